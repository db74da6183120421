//! The responses of a call, read here because tonic's decoder would copy every answer once more.

use bytes::{Buf, Bytes, BytesMut};
use http_body_util::BodyExt;
use prost::Message;
use tonic::body::Body;
use tonic::codegen::http;
use tonic::{Code, Status};

use super::framing::{PREFIX_BYTES, chunk_start};
use crate::net::transport::tuning::MAX_MESSAGE_BYTES;
use crate::net::transport::wire::MultiplyResponse;
use crate::net::transport::wire::multiply_response::Part;

/// The key and the length of a chunk that has 16 KiB or more. Shorter ones are left to prost.
const CHUNK_START_BYTES: usize = 4;

/// The gRPC messages in a response's body, which is not trusted.
pub(super) struct Responses {
    /// `None` once the worker has said that the call ended well.
    body: Option<Body>,
    /// What has come and has not been read.
    unread: Bytes,
    /// The bytes of the current chunk that have not been handed out.
    chunk_left: usize,
}

/// Whether these headers end the call. It fails if they say that the call did.
fn ends_well(headers: &http::HeaderMap) -> Result<bool, Status> {
    match Status::from_header_map(headers) {
        Some(status) if status.code() != Code::Ok => Err(status),
        status => Ok(status.is_some()),
    }
}

fn cut_short() -> Status {
    Status::unknown("its response stopped short")
}

impl Responses {
    /// Fails if the worker refused the call outright.
    pub fn new(response: http::Response<Body>) -> Result<Self, Status> {
        let has_ended = ends_well(response.headers())?;
        if !response.status().is_success() {
            return Err(Status::unknown(format!("HTTP status {}", response.status())));
        }
        let body = (!has_ended).then(|| response.into_body());
        Ok(Self { body, unread: Bytes::new(), chunk_left: 0 })
    }

    /// The next message, or `None` after the last. A long chunk may be given as several, in the
    /// pieces in which it came.
    pub async fn next(&mut self) -> Result<Option<MultiplyResponse>, Status> {
        if self.chunk_left == 0 {
            if !self.has_more().await? {
                return Ok(None);
            }
            let length = self.message_length().await?;
            let start = self.take(length.min(CHUNK_START_BYTES)).await?;
            let rest = length - start.len();
            if start != chunk_start(rest) {
                let message = start.chain(self.take(rest).await?);
                let decoded = MultiplyResponse::decode(message);
                return decoded.map(Some).map_err(|error| Status::internal(error.to_string()));
            }
            self.chunk_left = rest;
        }
        let piece = self.take_up_to(self.chunk_left).await?;
        self.chunk_left -= piece.len();
        Ok(Some(MultiplyResponse { part: Some(Part::Chunk(piece)) }))
    }

    /// Reads gRPC's prefix of a message.
    async fn message_length(&mut self) -> Result<usize, Status> {
        let mut prefix = self.take(PREFIX_BYTES).await?;
        if prefix.get_u8() != 0 {
            return Err(Status::internal("it sent a compressed message"));
        }
        match prefix.get_u32() as usize {
            length @ ..=MAX_MESSAGE_BYTES => Ok(length),
            length => {
                Err(Status::out_of_range(format!("its message of {length} bytes is too long")))
            }
        }
    }

    /// Waits until there is something to read. False if the call has ended well instead.
    async fn has_more(&mut self) -> Result<bool, Status> {
        while self.unread.is_empty() {
            let Some(body) = &mut self.body else { return Ok(false) };
            match body.frame().await.ok_or_else(cut_short)??.into_data() {
                Ok(data) => self.unread = data,
                Err(frame) if frame.trailers_ref().map_or(Ok(false), ends_well)? => {
                    self.body = None
                }
                Err(_) => {}
            }
        }
        Ok(true)
    }

    /// At least one byte and at most `most`, with no copy.
    async fn take_up_to(&mut self, most: usize) -> Result<Bytes, Status> {
        if !self.has_more().await? {
            return Err(cut_short());
        }
        Ok(self.unread.split_to(most.min(self.unread.len())))
    }

    /// Exactly `count` bytes. They are copied only if they did not come together.
    async fn take(&mut self, count: usize) -> Result<Bytes, Status> {
        if count <= self.unread.len() {
            return Ok(self.unread.split_to(count));
        }
        let mut gathered = BytesMut::with_capacity(count);
        while gathered.len() < count {
            gathered.extend_from_slice(&self.take_up_to(count - gathered.len()).await?);
        }
        Ok(gathered.freeze())
    }
}

#[cfg(test)]
mod tests {
    use futures_util::{FutureExt, stream};
    use http_body::Frame;
    use http_body_util::StreamBody;

    use super::*;
    use crate::net::transport::wire::Mark;

    /// A message as prost writes it, under gRPC's prefix.
    fn framed(message: &[u8]) -> Vec<u8> {
        [&[0], &(message.len() as u32).to_be_bytes()[..], message].concat()
    }

    fn encoded(part: Part) -> Vec<u8> {
        MultiplyResponse { part: Some(part) }.encode_to_vec()
    }

    /// Reads a body that comes in frames of `size`, and gives all of its chunks' bytes and its marks.
    fn read(body: &[u8], size: usize, end: Option<Status>) -> Result<(Vec<u8>, usize), Code> {
        let data = body.chunks(size).map(|piece| Frame::data(Bytes::copy_from_slice(piece)));
        let trailers = end.map(|end| Frame::trailers(end.into_http::<()>().into_parts().0.headers));
        let frames: Vec<_> = data.chain(trailers).map(Ok::<_, Status>).collect();
        let body = Body::new(StreamBody::new(stream::iter(frames)));
        let mut responses = Responses::new(http::Response::new(body)).unwrap();
        let (mut bytes, mut marks) = (vec![], 0);
        while let Some(message) = responses.next().now_or_never().unwrap().map_err(|s| s.code())? {
            match message.part {
                Some(Part::Chunk(chunk)) => bytes.extend(chunk),
                _ => marks += 1,
            }
        }
        Ok((bytes, marks))
    }

    #[test]
    fn messages_survive_being_cut_anywhere() {
        let lengths = [0, 1, 2, 127, 128, 16_383, 16_384, 70_000];
        let chunks = lengths.map(|length| Vec::from_iter((0..length).map(|at| (at % 251) as u8)));
        let mut body = framed(&encoded(Part::Mark(Mark {})));
        for chunk in &chunks {
            let message = encoded(Part::Chunk(chunk.clone().into()));
            body.extend(framed(&message));
            // A later release may add a field, here number 9.
            body.extend(framed(&[&message[..], &[0x48, 1]].concat()));
        }
        let expected: Vec<u8> = chunks.iter().flat_map(|chunk| chunk.repeat(2)).collect();
        for size in [1, 2, 3, 5, 7, 9, 4096, body.len()] {
            assert_eq!(read(&body, size, Some(Status::ok(""))), Ok((expected.clone(), 1)));
        }
    }

    #[test]
    fn a_response_that_does_not_end_well_is_a_fault() {
        let body = framed(&encoded(Part::Chunk(vec![7; 20_000].into())));
        let well = || Some(Status::ok(""));
        assert_eq!(read(&body, 999, None), Err(Code::Unknown));
        assert_eq!(read(&body, 999, Some(Status::not_found(""))), Err(Code::NotFound));
        for length in [1, 5, 8, 9, body.len() - 1] {
            assert_eq!(read(&body[..length], 999, well()), Err(Code::Unknown));
        }
        assert_eq!(read(&[0, 0xff, 0xff, 0xff, 0xff], 999, well()), Err(Code::OutOfRange));
        assert_eq!(read(&[1, 0, 0, 0, 0], 999, well()), Err(Code::Internal));
        assert_eq!(read(&framed(&[0x12, 9, 1]), 999, well()), Err(Code::Internal));
    }
}

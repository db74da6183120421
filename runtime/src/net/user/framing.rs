//! The body of a call, framed here because tonic's encoder would copy every share once
//! more. The bytes are those that it would send.

use std::convert::Infallible;

use bytes::{BufMut, Bytes};
use futures_util::{Stream, StreamExt, stream};
use http_body::Frame;
use http_body_util::StreamBody;
use prost::Message;
use prost::encoding::{WireType, encode_key, encode_varint};
use tonic::body::Body;

use crate::net::transport::wire::{MultiplyRequest, multiply_request::Part};

/// The number of `chunk` in `MultiplyRequest`.
const CHUNK_FIELD: u32 = 2;

/// gRPC's prefix (not compressed, then the length), and the `start` of a message that goes on for
/// `more` bytes.
fn framed(start: &[u8], more: usize) -> Bytes {
    let mut bytes = vec![0];
    bytes.put_u32((start.len() + more) as u32);
    bytes.put_slice(start);
    bytes.into()
}

/// One whole message.
pub(super) fn message(part: Part) -> Bytes {
    framed(&MultiplyRequest { part: Some(part), share: None }.encode_to_vec(), 0)
}

/// The message that tells a worker which share it is to keep. Older workers see an empty chunk.
pub(super) fn share_number(number: usize) -> Bytes {
    let part = Some(Part::Chunk(Bytes::new()));
    framed(&MultiplyRequest { part, share: Some(number as u32) }.encode_to_vec(), 0)
}

/// A message for each chunk, in two pieces so that the chunk is not copied.
pub(super) fn chunks(chunks: impl Stream<Item = Bytes>) -> impl Stream<Item = Bytes> {
    chunks.flat_map(|chunk| {
        let mut start = Vec::new();
        encode_key(CHUNK_FIELD, WireType::LengthDelimited, &mut start);
        encode_varint(chunk.len() as u64, &mut start);
        stream::iter([framed(&start, chunk.len()), chunk])
    })
}

/// A request's body, from messages that are framed already.
pub(super) fn body(messages: impl Stream<Item = Bytes> + Send + 'static) -> Body {
    Body::new(StreamBody::new(messages.map(|bytes| Ok::<_, Infallible>(Frame::data(bytes)))))
}

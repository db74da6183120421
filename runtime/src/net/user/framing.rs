//! The request of a call, framed here because tonic's encoder would copy every share once
//! more. The bytes are those that it would send.

use std::convert::Infallible;

use bytes::{BufMut, Bytes};
use futures_util::{Stream, StreamExt, stream};
use http_body::Frame;
use http_body_util::StreamBody;
use prost::Message;
use prost::encoding::{WireType, encode_key, encode_varint};
use tonic::body::Body;
use tonic::codegen::http::header::{CONTENT_TYPE, TE};
use tonic::codegen::http::{self, HeaderValue, Uri};

use crate::net::transport::header::Method;
use crate::net::transport::wire::{MultiplyRequest, multiply_request::Part};

/// The number of `chunk` in `MultiplyRequest` and in `MultiplyResponse`.
const CHUNK_FIELD: u32 = 2;
/// The length of gRPC's prefix to a message.
pub(super) const PREFIX_BYTES: usize = 5;

/// gRPC's prefix (not compressed, then the length), and the `start` of a message that goes on for
/// `more` bytes.
fn framed(start: &[u8], more: usize) -> Bytes {
    let mut bytes = Vec::with_capacity(PREFIX_BYTES + start.len());
    bytes.put_u8(0);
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

/// What comes before the chunk's bytes, in a message that is only a chunk of this length.
pub(super) fn chunk_start(length: usize) -> Vec<u8> {
    let mut start = Vec::new();
    encode_key(CHUNK_FIELD, WireType::LengthDelimited, &mut start);
    encode_varint(length as u64, &mut start);
    start
}

/// A message for each chunk, in two pieces so that the chunk is not copied.
pub(super) fn chunks(chunks: impl Stream<Item = Bytes>) -> impl Stream<Item = Bytes> {
    chunks.flat_map(|chunk| stream::iter([framed(&chunk_start(chunk.len()), chunk.len()), chunk]))
}

/// A request of this method, from messages that are framed already.
pub(super) fn request(
    method: Method,
    messages: impl Stream<Item = Bytes> + Send + 'static,
) -> http::Request<Body> {
    let frames = messages.map(|bytes| Ok::<_, Infallible>(Frame::data(bytes)));
    http::Request::post(Uri::from_static(method.path()))
        .version(http::Version::HTTP_2)
        .header(TE, HeaderValue::from_static("trailers"))
        .header(CONTENT_TYPE, HeaderValue::from_static("application/grpc"))
        .body(Body::new(StreamBody::new(frames)))
        .expect("all of its parts are valid")
}

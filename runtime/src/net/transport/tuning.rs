//! The sizes and times that both ends give to HTTP/2.

use std::time::Duration;

/// The most bytes of a matrix in one message, as `worker.proto` promises.
const MAX_CHUNK_BYTES: usize = 1 << 20;
const _: () = assert!(sdmm_phases::online::CHUNK_WORDS * 8 <= MAX_CHUNK_BYTES);
/// The largest chunk, with its field's key and length.
pub const MAX_MESSAGE_BYTES: usize = MAX_CHUNK_BYTES + 16;
/// How long HTTP/2 waits for the answer to a ping, which is in effect for ever. That answer may
/// wait behind minutes of data, so silence is timed in bytes instead.
pub const PING_PATIENCE: Duration = Duration::from_secs(365 * 24 * 3600);
/// The largest HTTP/2 frame.
pub const FRAME_BYTES: u32 = 1 << 20;
/// The buffer under TLS. Left to itself, rustls makes a system call for every 16 KiB record.
pub const READ_BYTES: usize = 1 << 17;

/// What one side may send before the other has taken it. A link carries at most about two thirds
/// of this in a round trip, so it is as wide as the `memory` for it allows.
pub fn window(memory: u64) -> u32 {
    memory.clamp(4 << 20, 64 << 20) as u32
}

//! The workers' shares as streams. Chunks are encoded only a little ahead of what a worker has
//! taken, so a slow or frozen worker holds up nobody else and costs little memory.
//!
//! Encoding a chunk reads that stretch of every block. So when one worker needs a chunk, its
//! neighbours' are encoded too, while the stretch is in cache.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Instant;

use bytes::Bytes;
use futures_util::{StreamExt, stream};
use sdmm_algebra::PackedMatrix;
use sdmm_phases::online::{AnswerCheck, CHUNK_WORDS, ShareStream};
use tokio::sync::Mutex;

use super::driver::Feed;
use super::link::WorkerFault;
use crate::compute::Compute;

/// The most workers whose chunks are encoded in one pass.
const NEIGHBOURS: usize = 32;
/// The most chunks that may wait for all workers together.
const CHUNKS_AHEAD: usize = (64 << 20) / (8 * CHUNK_WORDS);

/// Takes the number of a share, and the answer to it that has passed its check.
pub(super) type Sink = Arc<dyn Fn(usize, PackedMatrix) + Send + Sync>;

/// Buffers to be used again. It is a stack, because the last one freed is likeliest to be in cache.
type SpareBuffers = Arc<std::sync::Mutex<Vec<Vec<u64>>>>;

/// A piece of a share. Its buffer is used again once it is sent, which saves clearing fresh memory.
struct Chunk {
    words: Vec<u64>,
    spare_buffers: SpareBuffers,
}

impl AsRef<[u8]> for Chunk {
    fn as_ref(&self) -> &[u8] {
        bytemuck::cast_slice(&self.words)
    }
}

impl Drop for Chunk {
    fn drop(&mut self) {
        if let Ok(mut spare) = self.spare_buffers.lock() {
            spare.push(std::mem::take(&mut self.words));
        }
    }
}

/// One worker's stream, and the chunks that it has not taken yet.
struct Queue {
    /// `None` once it is finished, so that the masks go with the last chunk.
    source: Option<ShareStream>,
    /// How many chunks have been made.
    made: usize,
    waiting: VecDeque<Bytes>,
}

/// Neighbours, whose chunks are encoded together.
struct Group {
    queues: Vec<Queue>,
    most_waiting: usize,
    spare_buffers: SpareBuffers,
    encode_nanos: Arc<AtomicU64>,
}

impl Group {
    /// Encodes the next chunk of `queue`, and of the others that are level with it and have room.
    fn encode_with(&mut self, queue: usize) {
        let started = Instant::now();
        let position = self.queues[queue].made;
        let level = self
            .queues
            .iter_mut()
            .filter(|queue| queue.made == position && queue.waiting.len() < self.most_waiting);
        let taken = level.filter_map(|queue| queue.source.take().map(|source| (source, queue)));
        let (mut sources, queues): (Vec<_>, Vec<_>) = taken.unzip();
        let mut chunks: Vec<_> = queues
            .iter()
            .map(|_| {
                self.spare_buffers.lock().ok().and_then(|mut spare| spare.pop()).unwrap_or_default()
            })
            .collect();
        ShareStream::next_chunks(&mut sources, &mut chunks);
        for ((queue, source), words) in queues.into_iter().zip(sources).zip(chunks) {
            queue.waiting.push_back(Bytes::from_owner(Chunk {
                words,
                spare_buffers: self.spare_buffers.clone(),
            }));
            queue.made += 1;
            queue.source = Some(source).filter(|source| !source.is_finished());
        }
        self.encode_nanos.fetch_add(started.elapsed().as_nanos() as u64, Relaxed);
    }
}

/// The next chunk of a queue, which is encoded now if none is waiting. `None` after the last.
async fn next_chunk(
    group: Arc<Mutex<Group>>,
    queue: usize,
    compute: &Compute,
) -> Result<Option<Bytes>, WorkerFault> {
    let mut group = group.lock_owned().await;
    if !group.queues[queue].waiting.is_empty() || group.queues[queue].source.is_none() {
        return Ok(group.queues[queue].waiting.pop_front());
    }
    // Vector instructions do about four of these multiply-adds at once.
    let each = group.queues[queue].source.as_ref().map_or(0, ShareStream::effort);
    let effort = each * group.queues.len() / 4;
    let encode = move || {
        group.encode_with(queue);
        group.queues[queue].waiting.pop_front()
    };
    compute
        .run_if_long("User", effort, encode)
        .await
        .map_err(|error| WorkerFault::new(format!("got no shares: {error}")))
}

/// A feed for each share, in the same order. The time spent on encoding is added to `encode_nanos`.
pub(super) fn feeds(
    sources: Vec<(ShareStream, AnswerCheck)>,
    compute: &Compute,
    sink: &Sink,
    encode_nanos: &Arc<AtomicU64>,
) -> Vec<Feed> {
    let count = sources.len();
    let spare_buffers = SpareBuffers::default();
    let mut sources = sources.into_iter();
    let mut feeds = Vec::new();
    while sources.len() > 0 {
        let queue = |(source, check)| {
            (Queue { source: Some(source), made: 0, waiting: VecDeque::new() }, check)
        };
        let (queues, checks): (_, Vec<_>) = sources.by_ref().take(NEIGHBOURS).map(queue).unzip();
        let most_waiting = (CHUNKS_AHEAD / count).clamp(1, 8);
        let group = Arc::new(Mutex::new(Group {
            queues,
            most_waiting,
            spare_buffers: spare_buffers.clone(),
            encode_nanos: encode_nanos.clone(),
        }));
        let first = feeds.len();
        feeds.extend(checks.into_iter().enumerate().map(|(queue, check)| {
            let shares = stream::try_unfold(
                (group.clone(), compute.clone()),
                move |(group, compute)| async move {
                    Ok(next_chunk(group.clone(), queue, &compute)
                        .await?
                        .map(|chunk| (chunk, (group, compute))))
                },
            );
            let sink = sink.clone();
            let judge = move |answer| {
                check
                    .accepts(&answer)
                    .then(|| sink(first + queue, answer))
                    .ok_or(WorkerFault::WrongAnswer)
            };
            Feed { shares: shares.boxed(), judge: Box::new(judge) }
        }));
    }
    feeds
}

//! A worker's shares as a stream. A chunk is encoded only when the worker can take it, so a slow
//! or frozen worker holds up nobody else and costs no memory.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Instant;

use bytes::Bytes;
use futures_util::{StreamExt, stream};
use sdmm_phases::online::{AnswerCheck, ShareStream};
use tokio::sync::oneshot;

use super::link::{Shares, WorkerFault};
use crate::Progress;
use crate::compute::Compute;

/// Totals over all the workers of one job.
#[derive(Default)]
pub(super) struct Meter {
    pub bytes: AtomicU64,
    pub encode_nanos: AtomicU64,
    pub expected_bytes: u64,
    pub progress: Option<Progress>,
}

struct Words(Vec<u64>);

impl AsRef<[u8]> for Words {
    fn as_ref(&self) -> &[u8] {
        bytemuck::cast_slice(&self.0)
    }
}

/// The check for the worker's answer arrives when the last chunk has been made.
pub(super) fn feed(
    source: ShareStream,
    compute: Compute,
    meter: Arc<Meter>,
) -> (Shares, oneshot::Receiver<AnswerCheck>) {
    let (finished, check) = oneshot::channel();
    let next = move |state: Option<(ShareStream, oneshot::Sender<AnswerCheck>)>| {
        let (compute, meter) = (compute.clone(), meter.clone());
        async move {
            let Some((mut source, finished)) = state else { return Ok(None) };
            let encode = move || {
                let started = Instant::now();
                let chunk = Bytes::from_owner(Words(source.next_chunk()?));
                meter.encode_nanos.fetch_add(started.elapsed().as_nanos() as u64, Relaxed);
                let sent = meter.bytes.fetch_add(chunk.len() as u64, Relaxed) + chunk.len() as u64;
                meter
                    .progress
                    .iter()
                    .for_each(|progress| progress("sending shares", sent, meter.expected_bytes));
                if !source.is_finished() {
                    return Some((chunk, Some((source, finished))));
                }
                let _ = finished.send(source.into_check()?);
                Some((chunk, None))
            };
            compute
                .run("User", encode)
                .await
                .map_err(|error| WorkerFault::new(format!("got no shares: {error}")))
        }
    };
    (stream::try_unfold(Some((source, finished)), next).boxed(), check)
}

//! What a worker counts.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// A total that any thread may add to.
#[derive(Default)]
pub(super) struct Counter(AtomicU64);

impl Counter {
    pub fn add(&self, amount: usize) {
        self.0.fetch_add(amount as u64, Relaxed);
    }

    pub fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

/// The totals since the worker started.
#[derive(Default)]
pub(super) struct Counters {
    pub jobs_done: Counter,
    pub jobs_failed: Counter,
    pub jobs_refused: Counter,
    pub connections_refused: Counter,
    pub bundles_reused: Counter,
    pub shares_expired: Counter,
    pub shares_lost: Counter,
    pub bytes_received: Counter,
    pub bytes_sent: Counter,
}

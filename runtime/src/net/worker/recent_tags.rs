//! Which job first announced each of the latest tags, so that a job that repeats its own is not
//! taken for a second use of its bundle.

use std::collections::VecDeque;
use std::io;
use std::sync::{Mutex, PoisonError};

use sdmm_storage::worker_state::SeenTags;

/// How many announcements are remembered with their nonces. A repeat comes within seconds.
const REMEMBERED: usize = 1 << 14;

/// A tag, and the nonce of the job that it came from.
#[derive(Clone, Copy, PartialEq)]
struct Announcement {
    tag: [u8; 16],
    nonce: [u8; 16],
}

/// The tags that a worker has seen, with the nonces of the latest.
pub(super) struct RecentTags {
    pub seen: SeenTags,
    /// The newest first.
    firsts: Mutex<VecDeque<Announcement>>,
}

impl RecentTags {
    pub fn new(seen: SeenTags) -> Self {
        Self { seen, firsts: Mutex::default() }
    }

    /// Remembers a tag, and returns whether another job has announced it. Older users give no nonce.
    pub fn record(&self, tag: [u8; 16], nonce: Option<[u8; 16]>) -> io::Result<bool> {
        let mut firsts = self.firsts.lock().unwrap_or_else(PoisonError::into_inner);
        let is_known = self.seen.record(tag)?;
        let Some(nonce) = nonce else { return Ok(is_known) };
        let announcement = Announcement { tag, nonce };
        if is_known {
            return Ok(!firsts.contains(&announcement));
        }
        firsts.truncate(REMEMBERED - 1);
        firsts.push_front(announcement);
        Ok(false)
    }
}

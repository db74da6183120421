//! The memory that a worker allows for placed shares, in all and for each user.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use super::error::StateError;
use super::mutex::locked;

/// Whom a share belongs to: the digest of a user's public key.
pub type Owner = [u8; 32];

/// What the smallest segment counts for, so that the quota bounds their number too.
const LEAST_BYTES: u64 = 4096;

/// A number of bytes to share out, and how many of them each owner has taken.
pub(super) struct Quota {
    total: u64,
    taken: Mutex<HashMap<Owner, u64>>,
}

/// A part of the quota, which is free again when this is dropped.
pub(super) struct Room {
    pub bytes: u64,
    owner: Owner,
    quota: Arc<Quota>,
}

impl Quota {
    pub fn new(total: u64) -> Arc<Self> {
        Arc::new(Self { total, taken: Mutex::default() })
    }

    /// The bytes that nobody has taken.
    pub fn free(&self) -> u64 {
        self.total - locked(&self.taken).values().sum::<u64>()
    }

    /// The bytes that `owner` has taken.
    pub fn taken_by(&self, owner: Owner) -> u64 {
        locked(&self.taken).get(&owner).copied().unwrap_or(0)
    }

    /// Sets `bytes` aside, unless they are not free or `owner` would then have more than `cap`.
    pub fn take(self: &Arc<Self>, owner: Owner, bytes: u64, cap: u64) -> Result<Room, StateError> {
        let needed = bytes.max(LEAST_BYTES);
        let mut taken = locked(&self.taken);
        let free = self.total - taken.values().sum::<u64>();
        let own = taken.entry(owner).or_default();
        let allowed = cap.saturating_sub(*own);
        if needed > allowed && allowed < free {
            return Err(StateError::OverUserQuota { needed, free: allowed });
        }
        if needed > free {
            return Err(StateError::OverQuota { needed, free });
        }
        *own += needed;
        Ok(Room { bytes: needed, owner, quota: self.clone() })
    }
}

impl Drop for Room {
    fn drop(&mut self) {
        locked(&self.quota.taken).entry(self.owner).and_modify(|own| *own -= self.bytes);
    }
}

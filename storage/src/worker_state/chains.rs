//! Which segments a worker has, and which follows which. Nothing here touches the disk.
//!
//! A share is a chain of segments, and the first one's id is the matrix's. An interrupted append
//! can leave a segment that its user has abandoned, so a chain may branch.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use sdmm_algebra::PackedMatrix;

use super::error::StateError;
use super::quota::{Owner, Room};

/// The random name that a user gives to a segment.
pub type SegmentId = [u8; 16];

/// What a segment is looked up by. No owner can name another's.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Key {
    pub owner: Owner,
    pub id: SegmentId,
}

impl Key {
    /// The key of another segment of the same owner.
    pub fn with(self, id: SegmentId) -> Self {
        Self { id, ..self }
    }
}

/// A segment's entries in memory, with the part of the quota that they take.
pub(super) struct Loaded {
    pub entries: Arc<PackedMatrix>,
    pub room: Room,
}

/// An idle worker should not look full. Entries that a product is still using go the usual way.
impl Drop for Loaded {
    fn drop(&mut self) {
        if let Some(entries) = Arc::get_mut(&mut self.entries) {
            entries.discard();
        }
    }
}

/// Where a segment's entries are.
pub(super) enum Contents {
    Loaded(Loaded),
    /// The entries are in a file that was not read, and that a later start may read.
    OnDisk,
    /// The entries are in a file that failed its checksum.
    Damaged,
    /// The entries are given up, though their file may still have to be removed.
    Dropped,
}

/// A confirmed run of rows of a share.
pub(super) struct Segment {
    /// The segment that it follows, unless it is the first.
    pub after: Option<SegmentId>,
    pub contents: Contents,
}

impl Segment {
    pub fn loaded(&self) -> Option<&Loaded> {
        if let Contents::Loaded(loaded) = &self.contents { Some(loaded) } else { None }
    }
}

/// What is kept once for a whole chain.
pub(super) struct Head {
    /// Which share of its sharing this is, if the user said.
    pub number: Option<usize>,
    /// When the lease was last renewed.
    pub used: SystemTime,
    /// The last use that the first segment's file records.
    pub touched: SystemTime,
}

impl Head {
    pub fn new(number: Option<usize>, used: SystemTime) -> Self {
        Self { number, used, touched: used }
    }

    /// The time until the lease runs out, or `None` if it has.
    pub fn lease_left(&self, lease: Duration) -> Option<Duration> {
        lease.checked_sub(self.used.elapsed().unwrap_or_default())
    }
}

/// Every confirmed segment of a worker, whether or not its entries are in memory.
#[derive(Default)]
pub(super) struct Chains {
    pub segments: HashMap<Key, Segment>,
    /// What is known of each whole share, by the key of its first segment.
    pub heads: HashMap<Key, Head>,
    /// The segments that directly follow each one.
    followers: HashMap<Key, Vec<SegmentId>>,
}

impl Chains {
    pub fn insert(&mut self, key: Key, segment: Segment) {
        if let Some(after) = segment.after {
            self.followers.entry(key.with(after)).or_default().push(key.id);
        }
        self.segments.insert(key, segment);
    }

    /// Forgets a segment that no other follows.
    pub fn remove(&mut self, key: Key) {
        let after = self.segments.remove(&key).and_then(|segment| segment.after);
        if let Some(siblings) = after.and_then(|after| self.followers.get_mut(&key.with(after))) {
            siblings.retain(|id| *id != key.id);
        }
        self.followers.remove(&key);
        self.heads.remove(&key);
    }

    /// A segment and all that follow it, each before its followers. Empty if there is none such.
    pub fn onward(&self, key: Key) -> Vec<Key> {
        let mut found = Vec::from_iter(self.segments.contains_key(&key).then_some(key));
        let mut visited = 0;
        while let Some(followers) = found.get(visited).map(|next| self.followers.get(next)) {
            let followers = followers.into_iter().flatten().filter(|id| **id != key.id);
            found.extend(followers.map(|&id| key.with(id)));
            visited += 1;
        }
        found
    }

    /// The key of the first segment of the chain that ends in `last`, and the chain's entries in
    /// order. Only `abandoned` segments may follow `last`.
    pub fn ending_in(
        &self,
        last: Key,
        abandoned: &[SegmentId],
    ) -> Result<(Key, Vec<Arc<PackedMatrix>>), StateError> {
        let mut entries = vec![];
        let mut key = last;
        loop {
            let segment = self.segments.get(&key).ok_or(StateError::NotKept)?;
            entries.push(segment.loaded().ok_or(StateError::NotKept)?.entries.clone());
            let Some(after) = segment.after else { break };
            key = key.with(after);
        }
        if self.onward(last)[1..].iter().any(|later| !abandoned.contains(&later.id)) {
            return Err(StateError::Superseded);
        }
        entries.reverse();
        Ok((key, entries))
    }
}

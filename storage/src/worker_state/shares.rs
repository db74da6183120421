//! A worker's shares of placed matrices, each for its owner alone, within a quota and a lease.

use std::collections::HashMap;
use std::io;
use std::sync::{Arc, Mutex, Weak};
use std::time::{Duration, SystemTime};

use sdmm_algebra::{Field, PackedMatrix};
use tempfile::TempPath;

use super::chains::{Chains, Contents, Head, Key, Loaded, Segment, SegmentId};
use super::error::StateError;
use super::folder::StateFolder;
use super::mutex::locked;
use super::quota::{Owner, Quota, Room};
use super::share_file;
use super::share_folders::ShareFolders;

/// A file's time of change is its chain's last use, to within this part of the lease.
const TOUCHES_PER_LEASE: u32 = 100;

/// All the shares that one worker keeps: in memory and, if it has a state folder, on disk too.
pub struct Shares {
    folders: Option<ShareFolders>,
    lease: Duration,
    quota: Arc<Quota>,
    /// The most of the quota that one owner may take.
    owner_cap: u64,
    /// All the segments. Every product needs them, so this is never locked while a disk is synced.
    chains: Mutex<Chains>,
    /// Locked throughout each confirmation and removal, so that they take turns.
    changing: Mutex<()>,
    /// The keys of the drafts that may still be confirmed. Each lives as long as its draft.
    drafts: Mutex<Vec<Weak<Key>>>,
    /// What could not be loaded at the start, until the first sweep reports it.
    unloaded: Mutex<Vec<Loss>>,
}

/// One share as a product sees it: the segments of a chain, stacked in order.
pub struct Share {
    /// Which share of its sharing this is, if the user said when placing it.
    pub number: Option<usize>,
    /// The share's segments from the top: at least one, all over one field and equally wide.
    pub segments: Vec<Arc<PackedMatrix>>,
}

impl Share {
    pub fn field(&self) -> Field {
        self.segments[0].field()
    }

    pub fn rows(&self) -> usize {
        self.segments.iter().map(|segment| segment.rows()).sum()
    }

    pub fn cols(&self) -> usize {
        self.segments[0].cols()
    }
}

/// What a worker tells an owner about one of their shares.
#[derive(Clone, Debug, PartialEq)]
pub struct Listed {
    /// The matrix's id, which is that of the first segment.
    pub id: SegmentId,
    /// The rows of the share's longest chain. Zero if its files are not loaded.
    pub rows: usize,
    pub cols: usize,
    /// What all its segments take of the quota.
    pub bytes: u64,
    pub lease_left: Duration,
    /// Which share of its sharing it is, if the user said when placing it.
    pub share: Option<usize>,
}

/// A share, or the end of one, that went without being released.
#[derive(Debug, PartialEq)]
pub enum Loss {
    /// Its lease ran out.
    Expired { file: String },
    /// It could not be loaded when the worker started.
    Unloaded { file: String, reason: String },
}

/// A segment that a user wants kept.
pub struct NewSegment {
    pub owner: Owner,
    pub id: SegmentId,
    /// The last segment of the chain that it is to extend, or `None` if it starts one.
    pub after: Option<SegmentId>,
    /// Segments that may already follow `after`, because their appends were interrupted.
    pub abandoned: Vec<SegmentId>,
    pub field: Field,
    pub rows: usize,
    pub cols: usize,
}

/// What a matrix takes of the quota.
fn bytes_in_memory(field: Field, rows: usize, cols: usize) -> u64 {
    (rows as u64)
        .saturating_mul(cols as u64)
        .saturating_mul(PackedMatrix::held_entry_bytes(field) as u64)
}

impl Shares {
    /// Loads and checks what the folder holds, within a `quota` of bytes in memory. No share is
    /// removed before the first [`Self::sweep`], so a worker that fails to start loses nothing.
    pub fn open(
        folder: Option<&StateFolder>,
        quota: u64,
        lease: Duration,
    ) -> Result<Self, StateError> {
        let (folders, chains) = folder.map(ShareFolders::open).transpose()?.unzip();
        let shares = Self {
            folders,
            lease,
            quota: Quota::new(quota),
            owner_cap: u64::MAX,
            chains: Mutex::new(chains.unwrap_or_default()),
            changing: Mutex::default(),
            drafts: Mutex::default(),
            unloaded: Mutex::default(),
        };
        shares.folders.iter().for_each(|folders| shares.load_all(folders));
        Ok(shares)
    }

    /// Refuses an owner room beyond `bytes`. What they have already stays.
    pub fn with_owner_cap(self, bytes: u64) -> Self {
        Self { owner_cap: bytes, ..self }
    }

    /// Loads each chain whose lease still runs, as far as its segments can be read.
    fn load_all(&self, folders: &ShareFolders) {
        let mut chains = locked(&self.chains);
        let running = chains.heads.iter().filter(|(_, head)| head.lease_left(self.lease).is_some());
        let keys: Vec<_> = running.flat_map(|(first, _)| chains.onward(*first)).collect();
        for key in keys {
            let contents = self.load(folders, &mut chains, key).unwrap_or_else(|error| {
                let file = share_file::name(key, chains.segments[&key].after);
                locked(&self.unloaded).push(Loss::Unloaded { file, reason: error.to_string() });
                let is_damaged = error.kind() == io::ErrorKind::InvalidData;
                if is_damaged { Contents::Damaged } else { Contents::OnDisk }
            });
            chains.segments.entry(key).and_modify(|segment| segment.contents = contents);
        }
    }

    /// Reads one segment, unless the one before it could not be read.
    fn load(&self, folders: &ShareFolders, chains: &mut Chains, key: Key) -> io::Result<Contents> {
        let after = chains.segments[&key].after;
        let field = match after.map(|after| chains.segments[&key.with(after)].loaded()) {
            Some(None) => return Ok(Contents::OnDisk),
            before => before.flatten().map(|before| before.entries.field()),
        };
        let file = folders.read(key, after, field)?;
        let bytes = bytes_in_memory(file.field, file.rows, file.cols);
        let room = self.quota.take(key.owner, bytes, u64::MAX).map_err(io::Error::other)?;
        let number = file.number;
        let entries = Arc::new(file.entries()?);
        chains.heads.entry(key).and_modify(|head| head.number = number);
        Ok(Contents::Loaded(Loaded { entries, room }))
    }

    /// The part of the quota that nobody has taken.
    pub fn free_bytes(&self) -> u64 {
        self.quota.free()
    }

    /// The part of the quota that this owner could still take.
    pub fn free_bytes_for(&self, owner: Owner) -> u64 {
        self.free_bytes().min(self.owner_cap.saturating_sub(self.quota.taken_by(owner)))
    }

    /// How many shares are in memory, however many segments each has.
    pub fn count(&self) -> usize {
        let chains = locked(&self.chains);
        chains.heads.keys().filter(|first| chains.segments[first].loaded().is_some()).count()
    }

    /// Tests that a share could be written now, and that a restart would find it.
    pub fn probe(&self) -> io::Result<()> {
        self.folders.as_ref().map_or(Ok(()), ShareFolders::probe)
    }

    /// Returns the chain that ends in the segment `last`, and renews its lease. It is refused if
    /// a segment follows `last` that is not among the `abandoned`.
    pub fn get(
        &self,
        owner: Owner,
        last: SegmentId,
        abandoned: &[SegmentId],
    ) -> Result<Share, StateError> {
        let mut chains = locked(&self.chains);
        let (first, segments) = chains.ending_in(Key { owner, id: last }, abandoned)?;
        let head = chains.heads.get_mut(&first);
        let head = head.filter(|head| head.lease_left(self.lease).is_some());
        let head = head.ok_or(StateError::NotKept)?;
        head.used = SystemTime::now();
        if let Some(folders) = &self.folders
            && head.touched.elapsed().unwrap_or_default() > self.lease / TOUCHES_PER_LEASE
        {
            head.touched = head.used;
            folders.touch(first, head.used);
        }
        Ok(Share { number: head.number, segments })
    }

    /// Tests that a segment may be kept, and returns the number of the share that it extends.
    fn admit(&self, new: &NewSegment) -> Result<Option<usize>, StateError> {
        let share =
            new.after.map(|after| self.get(new.owner, after, &new.abandoned)).transpose()?;
        if share
            .as_ref()
            .is_some_and(|share| share.field() != new.field || share.cols() != new.cols)
        {
            return Err(StateError::NotKept);
        }
        if locked(&self.chains).segments.contains_key(&Key { owner: new.owner, id: new.id }) {
            return Err(StateError::AlreadyKept);
        }
        Ok(share.and_then(|share| share.number))
    }

    /// Sets room aside for a segment that is about to be sent.
    pub fn reserve(self: &Arc<Self>, new: NewSegment) -> Result<Draft, StateError> {
        let number = self.admit(&new)?;
        let needed = (new.rows * new.cols) as u64 * new.field.entry_bytes() as u64;
        let free = self.folders.as_ref().and_then(|folders| folders.first.free_bytes());
        if let Some(free) = free.filter(|&free| free < needed) {
            return Err(StateError::DiskFull { needed, free });
        }
        let key = Arc::new(Key { owner: new.owner, id: new.id });
        let mut drafts = locked(&self.drafts);
        drafts.retain(|draft| draft.strong_count() > 0);
        let is_repeated = drafts.iter().any(|draft| draft.upgrade().as_ref() == Some(&key));
        let bytes = bytes_in_memory(new.field, new.rows, new.cols);
        let room = self.quota.take(new.owner, bytes, self.owner_cap);
        let room =
            room.map_err(|error| if is_repeated { StateError::StillReserved } else { error })?;
        drafts.push(Arc::downgrade(&key));
        Ok(Draft { shares: self.clone(), new, number, room, written: None, key })
    }

    /// This owner's shares whose leases still run, in the order of their ids. None is renewed.
    pub fn list(&self, owner: Owner) -> Vec<Listed> {
        let chains = locked(&self.chains);
        let describe = |(first, head): (&Key, &Head)| {
            let lease_left = head.lease_left(self.lease)?;
            let mut listed =
                Listed { id: first.id, rows: 0, cols: 0, bytes: 0, lease_left, share: head.number };
            let mut rows_up_to = HashMap::new();
            for key in chains.onward(*first) {
                let segment = &chains.segments[&key];
                let Some(Loaded { entries, room }) = segment.loaded() else { continue };
                let before = segment.after.and_then(|after| rows_up_to.get(&after).copied());
                let rows = before.unwrap_or(0) + entries.rows();
                rows_up_to.insert(key.id, rows);
                listed.rows = listed.rows.max(rows);
                listed.cols = entries.cols();
                listed.bytes += room.bytes;
            }
            Some(listed)
        };
        let own = chains.heads.iter().filter(|(first, _)| first.owner == owner);
        let mut all: Vec<_> = own.filter_map(describe).collect();
        all.sort_by_key(|listed| listed.id);
        all
    }

    /// Frees a segment and all that follow it, and returns whether there was one. A draft of it
    /// can no longer be confirmed. After an error the files that remain are still known, so it is
    /// safe to call again.
    pub fn release(&self, owner: Owner, id: SegmentId) -> Result<bool, StateError> {
        let _turn = locked(&self.changing);
        let key = Key { owner, id };
        locked(&self.drafts).retain(|draft| draft.upgrade().is_some_and(|draft| *draft != key));
        self.remove_onward(key)
    }

    fn remove_onward(&self, key: Key) -> Result<bool, StateError> {
        let mut chains = locked(&self.chains);
        let mut dropped = vec![];
        for key in chains.onward(key) {
            chains.segments.entry(key).and_modify(|segment| {
                segment.contents = Contents::Dropped;
                dropped.push((key, segment.after));
            });
        }
        drop(chains);
        // The last go first, so that whatever stops this leaves the rest linked to `key`.
        for &(key, after) in dropped.iter().rev() {
            self.folders.iter().try_for_each(|folders| folders.remove(key, after))?;
            locked(&self.chains).remove(key);
        }
        self.folders.iter().try_for_each(ShareFolders::sync)?;
        Ok(!dropped.is_empty())
    }

    /// Removes what is expired, damaged or cut off from its chain. Returns each loss once.
    pub fn sweep(&self) -> Vec<Loss> {
        let _turn = locked(&self.changing);
        let mut losses = std::mem::take(&mut *locked(&self.unloaded));
        let mut useless = vec![];
        let chains = locked(&self.chains);
        for (&key, segment) in &chains.segments {
            let file = || share_file::name(key, segment.after);
            let is_missing = |id| !chains.segments.contains_key(&key.with(id));
            let is_expired = |head: &Head| head.lease_left(self.lease).is_none();
            match segment.contents {
                Contents::Damaged | Contents::Dropped => {}
                _ if chains.heads.get(&key).is_some_and(is_expired) => {
                    losses.push(Loss::Expired { file: file() });
                }
                _ if segment.after.is_some_and(is_missing) => {
                    let reason = "the segment before it is gone".into();
                    losses.push(Loss::Unloaded { file: file(), reason });
                }
                _ => continue,
            }
            useless.push(key);
        }
        drop(chains);
        for key in useless {
            // What cannot be removed now is tried again by the next sweep.
            let _ = self.remove_onward(key);
        }
        losses
    }
}

/// A segment that has room set aside and is not yet confirmed. Nothing but its holder knows of it,
/// and dropping it, or a kill, leaves nothing behind.
pub struct Draft {
    shares: Arc<Shares>,
    new: NewSegment,
    /// The number of the share that it belongs to, once that is known.
    number: Option<usize>,
    room: Room,
    /// The entries once they have come, with their file if the worker has a state folder.
    written: Option<(PackedMatrix, Option<TempPath>)>,
    /// The segment's key, whose copy in the list of drafts lives as long as this does.
    key: Arc<Key>,
}

impl Draft {
    /// The number of the share that this segment extends, if it is known.
    pub fn number(&self) -> Option<usize> {
        self.number
    }

    /// Takes the entries, of the shape that was reserved, and writes them to disk. A first segment
    /// also keeps the `number` of its share.
    pub fn write(
        &mut self,
        number: Option<usize>,
        entries: PackedMatrix,
    ) -> Result<(), StateError> {
        let NewSegment { after, field, rows, cols, .. } = self.new;
        assert!(entries.field() == field && entries.rows() == rows && entries.cols() == cols);
        if after.is_none() {
            self.number = number;
        }
        let write =
            |folders: &ShareFolders| folders.write_draft(*self.key, after, self.number, &entries);
        let file = self.shares.folders.as_ref().map(write).transpose()?;
        self.written = Some((entries, file));
        Ok(())
    }

    /// Makes the written segment part of its share. With a folder, that survives a power cut by
    /// the time this returns.
    pub fn confirm(self) -> Result<(), StateError> {
        let Self { shares, new, number, room, written, key } = self;
        let _turn = locked(&shares.changing);
        let own = Arc::downgrade(&key);
        let is_wanted = locked(&shares.drafts).iter().any(|draft| draft.ptr_eq(&own));
        let (entries, file) = written.filter(|_| is_wanted).ok_or(StateError::NotKept)?;
        // Another append may have been confirmed since this one was admitted.
        shares.admit(&new)?;
        if let Some((folders, file)) = shares.folders.as_ref().zip(file) {
            folders.confirm(file, *key, new.after)?;
        }
        let contents = Contents::Loaded(Loaded { entries: Arc::new(entries), room });
        let mut chains = locked(&shares.chains);
        chains.insert(*key, Segment { after: new.after, contents });
        if new.after.is_none() {
            chains.heads.insert(*key, Head::new(number, SystemTime::now()));
        }
        Ok(())
    }
}

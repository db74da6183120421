//! A lane: a key file with a slot for each of a run of a batch's bundles, which are spent in order.
//!
//! A job locks one lane, so a batch serves as many jobs at once as it has lanes. The file is named
//! `NEXT-END` for the bundles that are left, and renamed at each spending. So a backup that is
//! copied over the store cannot refill the slots: it makes a new file, which is not at home.

use std::fs::{self, File, OpenOptions};
use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use zeroize::Zeroizing;

use crate::files;
use crate::store::error::DatabaseFailure;
use crate::store::key::{HEADER_BYTES, KEY_BYTES, Key, KeyFile};
use crate::store::state::ALTERED;

/// The most lanes that a batch has, and so the most jobs that it serves at once.
pub(super) const LANES: usize = 8;
/// The folder in a batch that holds its lanes.
pub(super) const FOLDER: &str = "keys";

/// A lane as its file's name describes it.
#[derive(Clone)]
pub(super) struct Lane {
    /// The batch's folder.
    batch: PathBuf,
    /// The number in the batch of the next bundle to be spent.
    pub next: usize,
    /// The number after that of the lane's last bundle.
    pub end: usize,
}

impl Lane {
    /// Makes a lane's file, with the keys of the bundles from `next` on.
    pub fn create(batch: &Path, next: usize, keys: &[Key]) -> io::Result<()> {
        let mut slots = Zeroizing::new(Vec::with_capacity(keys.len() * KEY_BYTES));
        keys.iter().rev().for_each(|key| slots.extend_from_slice(&key[..]));
        let lane = Self { batch: batch.into(), next, end: next + keys.len() };
        lane.file().create(&Key::default(), &slots)
    }

    /// The lanes of a batch, in order. Of two with one end, the one that is further on comes first.
    pub fn all(batch: &Path) -> io::Result<Vec<Self>> {
        let parse = |name: String| {
            let (next, end) = name.split_once('-')?;
            let number = |digits: &str| digits.parse::<u32>().ok().map(|number| number as usize);
            let lane = Self { batch: batch.into(), next: number(next)?, end: number(end)? };
            (lane.next < lane.end && lane.file().path.ends_with(&name)).then_some(lane)
        };
        let names = files::names(&batch.join(FOLDER))?;
        let mut lanes: Vec<_> = names.into_iter().filter_map(parse).collect();
        lanes.sort_by_key(|lane| (lane.end, lane.left()));
        Ok(lanes)
    }

    /// How many bundles the lane has left.
    pub fn left(&self) -> usize {
        self.end - self.next
    }

    /// The lane's file, under its present name.
    pub fn file(&self) -> KeyFile {
        let path = self.batch.join(FOLDER).join(format!("{}-{}", self.next, self.end));
        KeyFile { folder: self.batch.clone(), path }
    }

    /// Where in the file a bundle's key is. The last bundle has the first slot.
    fn slot_offset(&self, bundle: usize) -> u64 {
        (HEADER_BYTES + KEY_BYTES * (self.end - 1 - bundle)) as u64
    }

    /// Reads the key in a bundle's slot. Returns `None` if the bundle is spent.
    pub fn key(&self, bundle: usize) -> Result<Option<Key>, DatabaseFailure> {
        let mut key = Key::default();
        if File::open(self.file().path)?.read_at(&mut key[..], self.slot_offset(bundle))?
            < key.len()
        {
            return Err(DatabaseFailure::Damage(ALTERED.into()));
        }
        Ok(Some(key).filter(|key| key[..] != [0; KEY_BYTES]))
    }

    /// Overwrites the keys of the next `count` bundles, durably.
    pub fn destroy(&self, count: usize) -> io::Result<()> {
        let file = OpenOptions::new().write(true).open(self.file().path)?;
        file.write_all_at(&vec![0; count * KEY_BYTES], self.slot_offset(self.next + count - 1))?;
        file.sync_data()
    }

    /// Moves past a destroyed key. A power cut may undo this, but the slot stays empty.
    pub fn advance(&mut self) -> io::Result<()> {
        let old = self.file().path;
        self.next += 1;
        if self.left() == 0 { fs::remove_file(old) } else { fs::rename(old, self.file().path) }
    }
}

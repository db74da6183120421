//! A stream of sealed bytes in sled, of any length.
//!
//! The stream is cut into values. Each has a tree to itself, because sled rewrites a whole page,
//! and keeps the old copy, whenever values that share the page are added. A few values make a
//! volume, which is a database of its own, because sled's cache keeps a page in each of 256 shards
//! whatever its capacity, and every new tree rewrites the list of all the others.

use std::borrow::Cow;
use std::ops::Range;
use std::path::{Path, PathBuf};

use sled::IVec;

use super::database::{SEGMENT_BYTES, with_database};
use super::error::DatabaseFailure;
use crate::files;

/// The length of every value but a stream's last: one sealed chunk, which is 1 MiB and its tag.
pub(super) const VALUE_BYTES: usize = (1 << 20) + 16;
/// The most values in one volume.
const VOLUME_VALUES: u32 = 16;
/// The key under which a tree holds its one value.
const VALUE_KEY: &[u8] = b"";

/// The name of the database that holds the value with this index.
fn volume_name(value: u32) -> String {
    match value / VOLUME_VALUES {
        0 => "sled".into(),
        volume => format!("sled-{volume}"),
    }
}

/// The index of the value that holds this byte of the stream.
fn value_index(offset: u64) -> u32 {
    (offset / VALUE_BYTES as u64) as u32
}

/// Writes a stream into a folder, a volume at a time.
pub(super) struct VolumeWriter {
    folder: PathBuf,
    /// How many values are on disk already.
    written: u32,
    /// The values of the volume that is being filled.
    values: Vec<Vec<u8>>,
}

impl VolumeWriter {
    pub fn new(folder: &Path) -> Self {
        Self { folder: folder.into(), written: 0, values: vec![] }
    }

    /// Appends bytes to the stream.
    pub fn push(&mut self, mut bytes: &[u8]) -> Result<(), DatabaseFailure> {
        while !bytes.is_empty() {
            if let Some(value) = self.values.last_mut().filter(|value| value.len() < VALUE_BYTES) {
                let (now, later) = bytes.split_at(bytes.len().min(VALUE_BYTES - value.len()));
                value.extend_from_slice(now);
                bytes = later;
            } else if self.values.len() == VOLUME_VALUES as usize {
                self.write_volume()?;
            } else {
                self.values.push(Vec::with_capacity(VALUE_BYTES));
            }
        }
        Ok(())
    }

    /// Writes the last volume. The files are not yet synced.
    pub fn finish(mut self) -> Result<(), DatabaseFailure> {
        self.write_volume()
    }

    fn write_volume(&mut self) -> Result<(), DatabaseFailure> {
        let first = self.written;
        let values = std::mem::take(&mut self.values);
        self.written += values.len() as u32;
        with_database(&self.folder, &volume_name(first), move |database| {
            let is_large = values.len() > 1;
            for (index, value) in (first..).zip(values) {
                database.get()?.open_tree(index.to_be_bytes())?.insert(VALUE_KEY, value)?;
            }
            // Every opening reads all the values that the last segments of the log point to,
            // several times over. So the log of a large volume ends in segments of filler.
            if is_large {
                for filler in 1..=12 {
                    database.get()?.flush()?;
                    database.get()?.insert(VALUE_KEY, &[filler; SEGMENT_BYTES / 5][..])?;
                }
            }
            database.get()?.flush()?;
            database.close();
            // Opening replays the log and takes a snapshot. Better now than in the online phase.
            database.get().map(drop)
        })
    }
}

/// Consecutive values of a stream, which were read at one opening of their volume.
#[derive(Clone, Default)]
pub(super) struct VolumeWindow {
    first: u32,
    values: Vec<IVec>,
}

impl VolumeWindow {
    /// The index of the window's first value.
    pub fn first(&self) -> u32 {
        self.first
    }

    /// The bytes from `offset` in the stream to the end of that value, if the window has them.
    pub fn at(&self, offset: u64) -> Option<&[u8]> {
        let value = self.values.get(value_index(offset).checked_sub(self.first)? as usize)?;
        value.get((offset % VALUE_BYTES as u64) as usize..).filter(|rest| !rest.is_empty())
    }
}

/// Reads ranges of a stream, and reads ahead, since opening a volume is slow.
#[derive(Clone)]
pub(super) struct VolumeReader {
    pub folder: PathBuf,
    /// Whether all values are in one database, as in version 1.
    pub one_volume: bool,
    /// Whether the folder's lock is taken for each opening, because the caller does not hold it.
    pub takes_lock: bool,
    /// The offset in the stream beyond which nothing is read ahead.
    pub end: u64,
    /// The values that were read last.
    pub window: VolumeWindow,
}

impl VolumeReader {
    /// Makes a reader that reads ahead as far as `end`, for a caller that does not hold the
    /// folder's lock.
    pub fn new(folder: &Path, end: u64) -> Self {
        let window = VolumeWindow::default();
        Self { folder: folder.into(), one_volume: false, takes_lock: true, end, window }
    }

    /// Returns these bytes of the stream, which are copied only if they span values.
    pub fn read(&mut self, range: Range<u64>) -> Result<Cow<'_, [u8]>, DatabaseFailure> {
        let length = (range.end - range.start) as usize;
        if self.rest(range.start)?.len() >= length {
            return Ok(Cow::Borrowed(&self.rest(range.start)?[..length]));
        }
        let mut joined = Vec::with_capacity(length);
        while joined.len() < length {
            let rest = self.rest(range.start + joined.len() as u64)?;
            joined.extend_from_slice(&rest[..rest.len().min(length - joined.len())]);
        }
        Ok(Cow::Owned(joined))
    }

    /// The bytes from `offset` to the end of that value, which is loaded if need be.
    fn rest(&mut self, offset: u64) -> Result<&[u8], DatabaseFailure> {
        let index = value_index(offset);
        if self.window.at(offset).is_none() {
            self.load(index)?;
        }
        self.window
            .at(offset)
            .ok_or_else(|| DatabaseFailure::Damage(format!("chunk {index} is short")))
    }

    /// Replaces the window by the values from `first` to the end of their volume, or to `self.end`.
    fn load(&mut self, first: u32) -> Result<(), DatabaseFailure> {
        self.window = VolumeWindow::default();
        let end = (first + 1).next_multiple_of(VOLUME_VALUES).min(value_index(self.end - 1) + 1);
        let _lock = self.takes_lock.then(|| files::lock_when_free(&self.folder)).transpose()?;
        let name = volume_name(if self.one_volume { 0 } else { first });
        let values = with_database(&self.folder, &name, move |database| {
            let value = |index: u32| {
                let stored = database.get()?.open_tree(index.to_be_bytes())?.get(VALUE_KEY)?;
                stored.ok_or_else(|| DatabaseFailure::Damage(format!("chunk {index} is missing")))
            };
            (first..end).map(value).collect()
        })?;
        self.window = VolumeWindow { first, values };
        Ok(())
    }
}

//! A handle's file, which any number of processes may read while one changes it.
//!
//! Version 2 is a head of 96 bytes, and then [records](super::records).
//!
//! | Bytes | What the head holds |
//! |---|---|
//! | 30 | `sdmm placed matrix, version 2` and a line end |
//! | 2 | Zeros. Anything else marks a feature of a later release. |
//! | 16, 8 | The lineage and the generation, so that a copy can see at a glance that it is stale |
//! | 8 | Where the records end |
//! | 32 | Their digest: for each in turn, SHA-256 of the digest so far and the record |
//!
//! A change is written after the last record and synced, and only then is the head moved on, in one
//! small write. So a kill leaves the old handle or the new one, and a file that was cut short is
//! seen to be damaged.

use std::fs::{self, File, OpenOptions};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use aws_lc_rs::digest::{Context, SHA256, digest};
use sdmm_algebra::Scratch;
use sdmm_phases::placed::HANDLE_START;
use tempfile::NamedTempFile;
use zeroize::Zeroizing;

use super::contents::{Change, Handle};
use super::error::{Flaw, HandleError};
use super::records::{self, Record};
use super::version_1;
use crate::files::{self, Claim, Lock};
use crate::store::PlacementId;

const VERSION_1: &[u8] = b"1\n";
const VERSION_2: &[u8] = b"2\n\0\0";
const HEAD_BYTES: usize = 96;
/// Changes may take this much, and a quarter of the first record, before the file is written anew.
const CHANGE_BYTES: u64 = 1 << 20;

/// The start of a handle's file, of any version. It changes whenever the handle does.
type RawHead = [u8; HEAD_BYTES];

/// The head of a version-2 file.
#[derive(Clone, Copy, PartialEq)]
struct Head {
    lineage: PlacementId,
    generation: u64,
    end: u64,
    digest: [u8; 32],
}

impl Head {
    /// The head of a file that has no record yet.
    const BLANK: Self =
        Self { lineage: [0; 16], generation: 0, end: HEAD_BYTES as u64, digest: [0; 32] };

    fn parse(bytes: &[u8]) -> Option<Self> {
        let rest = bytes.strip_prefix(HANDLE_START)?.strip_prefix(VERSION_2)?;
        let (&lineage, rest) = rest.split_first_chunk()?;
        let (&generation, rest) = rest.split_first_chunk()?;
        let (&end, rest) = rest.split_first_chunk()?;
        let [generation, end] = [generation, end].map(u64::from_le_bytes);
        Some(Self { lineage, generation, end, digest: *rest.first_chunk()? })
    }

    fn to_bytes(self) -> RawHead {
        let [generation, end] = [self.generation, self.end].map(u64::to_le_bytes);
        let parts = [HANDLE_START, VERSION_2, &self.lineage, &generation, &end, &self.digest];
        parts.concat().try_into().expect("the parts fill a head")
    }

    /// The head once `record` follows the others.
    fn after(self, record: &[u8]) -> Self {
        let mut sum = Context::new(&SHA256);
        sum.update(&self.digest);
        sum.update(record);
        let digest = sum.finish().as_ref().try_into().expect("SHA-256 has 32 bytes");
        Self { end: self.end + record.len() as u64, digest, ..self }
    }

    fn of(self, handle: &Handle) -> Self {
        Self { lineage: handle.lineage, generation: handle.generation, ..self }
    }

    /// Splits `bytes` into the records that lead from this head to `goal`.
    fn records_up_to(mut self, goal: Self, bytes: &[u8]) -> Result<Vec<Record<'_>>, Flaw> {
        let length = goal.end.checked_sub(self.end).ok_or(Flaw::Damaged)?;
        let mut rest = bytes.get(..length as usize).ok_or(Flaw::Damaged)?;
        let mut records = vec![];
        while !rest.is_empty() {
            let record = Record::take(&mut rest)?;
            self = self.after(record.bytes);
            records.push(record);
        }
        if self.digest == goal.digest { Ok(records) } else { Err(Flaw::Damaged) }
    }
}

/// Reads a file's first bytes. Only a plain file is opened, since reading a pipe would take them away.
fn start_of<const BYTES: usize>(path: &Path) -> Option<[u8; BYTES]> {
    let mut start = [0; BYTES];
    File::open(path.is_file().then_some(path)?).ok()?.read_exact(&mut start).ok()?;
    Some(start)
}

/// Whether the file at `path` begins as a handle does.
pub fn is_handle(path: &Path) -> bool {
    start_of::<{ HANDLE_START.len() }>(path).is_some_and(|start| start == HANDLE_START)
}

/// The folder in which a file can take the place of `path`.
fn folder_of(path: &Path) -> io::Result<PathBuf> {
    if path.is_dir() {
        return Err(io::ErrorKind::IsADirectory.into());
    }
    Ok(std::path::absolute(path)?.parent().unwrap_or(path).into())
}

/// A file beside `path` that only its owner can read, and that goes if it is dropped. Its name
/// follows from the handle's, so that the next turn removes a secret that a kill has left there.
fn draft(path: &Path) -> io::Result<NamedTempFile> {
    let folder = folder_of(path)?;
    let sum = digest(&SHA256, path.file_name().unwrap_or_default().as_encoded_bytes());
    let name = format!(".sdmm-handle-{}", hex::encode(&sum.as_ref()[..8]));
    files::if_there(fs::remove_file(folder.join(&name)))?;
    tempfile::Builder::new().prefix(&name).rand_bytes(0).tempfile_in(folder)
}

fn unwritable(path: &Path) -> impl Fn(io::Error) -> HandleError {
    move |source| HandleError::Unwritable { path: path.into(), source }
}

/// A slip such as `place a.npy -o a.npy` would destroy the only copy of the matrix.
fn check_replaceable(path: &Path) -> Result<(), HandleError> {
    let holds_nothing =
        |found: fs::Metadata| found.is_dir() || (found.is_file() && found.len() == 0);
    if fs::metadata(path).map_or(true, holds_nothing) || is_handle(path) {
        return Ok(());
    }
    Err(HandleError::Occupied(path.into()))
}

/// The right to change one handle's file. Other threads and processes wait for it.
pub struct Turn {
    /// The file's path with symbolic links followed, so that writing anew replaces the file and not the
    /// link.
    path: PathBuf,
    _lock: Lock,
}

impl Turn {
    /// Takes the turn if it is free. [`Claim::Gone`] if there is no such file.
    pub fn try_take(path: &Path) -> Result<Claim<Self>, HandleError> {
        let found = files::if_there(path.canonicalize()).map_err(unwritable(path))?;
        let Some(path) = found else { return Ok(Claim::Gone) };
        Ok(match files::try_lock(&path).map_err(unwritable(&path))? {
            Claim::Held(lock) => Claim::Held(Self { path, _lock: lock }),
            // It may have been written anew between being opened and being locked.
            Claim::Busy | Claim::Gone => Claim::Busy,
        })
    }

    /// As [`Self::try_take`], for a new matrix's handle. If there is no file, an empty one is made.
    pub fn try_take_for_new(path: &Path) -> Result<Claim<Self>, HandleError> {
        HandleFile::check_writable(path)?;
        if !path.exists() {
            let mut options = OpenOptions::new();
            options.append(true).create(true).mode(0o600).open(path).map_err(unwritable(path))?;
        }
        Self::try_take(path)
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Replaces the file with one that holds `handle`, and makes this its home. It is done whole or
    /// not at all.
    pub fn write(&mut self, handle: &mut Handle) -> Result<HandleFile, HandleError> {
        handle.home = Some(self.path.clone());
        self.write_copy(handle)
    }

    /// As [`Self::write`], but the handle's home stays where it is.
    pub fn write_copy(&mut self, handle: &Handle) -> Result<HandleFile, HandleError> {
        let path = self.path.clone();
        let mut write = || -> io::Result<HandleFile> {
            let record = records::of_handle(handle)?;
            let head = Head::BLANK.after(&record).of(handle);
            let mut file = draft(&path)?;
            file.write_all(&head.to_bytes())?;
            file.write_all(&record)?;
            file.as_file().sync_all()?;
            // The turn passes to the new file before anyone else can find it.
            let Claim::Held(lock) = files::try_lock(file.path())? else {
                return Err(io::ErrorKind::ResourceBusy.into());
            };
            file.persist(&path)?;
            self._lock = lock;
            files::sync(path.parent().unwrap_or(&path))?;
            Ok(HandleFile { path: path.clone(), head: head.to_bytes(), first_record_end: head.end })
        };
        write().map_err(unwritable(&path))
    }

    /// Records a change in `file`, which must be up to date. `handle` has the change in it already.
    pub fn record(
        &mut self,
        file: &HandleFile,
        change: &Change,
        handle: &mut Handle,
    ) -> Result<HandleFile, HandleError> {
        let has_room = |head: &Head| {
            head.end - file.first_record_end < CHANGE_BYTES + file.first_record_end / 4
        };
        let is_at_home = handle.home.as_ref() == Some(&self.path);
        let head = Head::parse(&file.head).filter(|head| is_at_home && has_room(head));
        let (Some(head), Ok(out)) = (head, OpenOptions::new().write(true).open(&self.path)) else {
            return self.write(handle);
        };
        let write = || -> io::Result<HandleFile> {
            let record = records::of_change(change)?;
            out.write_all_at(&record, head.end)?;
            out.sync_data()?;
            let head = head.after(&record).of(handle).to_bytes();
            out.write_all_at(&head, 0)?;
            out.sync_data()?;
            Ok(HandleFile { head, ..file.clone() })
        };
        write().map_err(unwritable(&self.path))
    }

    /// Removes the file, as when the first placing into it has failed.
    pub fn remove(self) {
        let _ = fs::remove_file(&self.path);
    }
}

/// A handle's file, as it was when it was last read or written.
#[derive(Clone)]
pub struct HandleFile {
    path: PathBuf,
    head: RawHead,
    first_record_end: u64,
}

impl HandleFile {
    /// Finds out, before a matrix is placed, whether its handle could be written to `path`.
    pub fn check_writable(path: &Path) -> Result<(), HandleError> {
        check_replaceable(path)?;
        folder_of(path).and_then(tempfile::tempfile_in).map(drop).map_err(unwritable(path))
    }

    /// Reads a handle of any version.
    pub fn read(path: &Path) -> Result<(Self, Handle), HandleError> {
        let unreadable = |source| HandleError::Unreadable { path: path.into(), source };
        File::open(path).map_err(unreadable)?;
        if !is_handle(path) {
            return Err(HandleError::NotAHandle(path.into()));
        }
        let own_path = path.canonicalize().map_err(unreadable)?;
        loop {
            let bytes = Scratch::from(fs::read(path).map_err(unreadable)?);
            let head = *bytes.first_chunk().ok_or_else(|| Flaw::Damaged.in_file(path))?;
            match parse(&bytes) {
                Ok((handle, first_record_end)) => {
                    return Ok((Self { path: own_path, head, first_record_end }, handle));
                }
                // Another process was moving the head on.
                Err(_) if start_of(path).is_some_and(|now| now != head) => {}
                Err(flaw) => return Err(flaw.in_file(path)),
            }
        }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Whether the file is as 0.1.0 wrote it, and so can still be opened by that release.
    pub fn is_version_1(&self) -> bool {
        self.head[HANDLE_START.len()..].starts_with(VERSION_1)
    }

    /// Whether the file is still there, and is just as it was.
    pub fn is_up_to_date(&self) -> bool {
        start_of(&self.path) == Some(self.head)
    }

    /// Reads what has become of `known`, which is what this file held. `None` if the file is gone, or
    /// has been replaced by another matrix's or by an older copy.
    pub fn follow(&self, known: &Handle) -> Result<Option<(Self, Handle)>, HandleError> {
        let head = start_of::<HEAD_BYTES>(&self.path).and_then(|head| Head::parse(&head));
        let is_later =
            |head: &Head| head.lineage == known.lineage && head.generation >= known.generation;
        let Some(head) = head.filter(is_later) else { return Ok(None) };
        if let Some(handle) = self.with_changes_up_to(head, known) {
            return Ok(Some((Self { head: head.to_bytes(), ..self.clone() }, handle)));
        }
        Ok(Some(Self::read(&self.path)?).filter(|(_, handle)| handle.lineage == known.lineage))
    }

    /// Reads only the records that were added. `None` if the file was written anew instead.
    fn with_changes_up_to(&self, goal: Head, known: &Handle) -> Option<Handle> {
        let head = Head::parse(&self.head)?;
        let mut file = File::open(&self.path).ok()?;
        file.seek(SeekFrom::Start(head.end)).ok()?;
        let mut bytes = Zeroizing::new(vec![]);
        file.read_to_end(&mut bytes).ok()?;
        let mut handle = known.clone();
        for record in head.records_up_to(goal, &bytes).ok()? {
            record.apply_to(&mut handle).ok()?;
        }
        Some(handle)
    }

    /// Refuses a copy whose original has been changed since it was made.
    pub fn check_fresh(&self, handle: &Handle) -> Result<(), HandleError> {
        let Some(home) = handle.home.as_ref().filter(|home| **home != self.path) else {
            return Ok(());
        };
        match start_of::<HEAD_BYTES>(home).and_then(|head| Head::parse(&head)) {
            Some(head) if head.lineage == handle.lineage && head.generation > handle.generation => {
                Err(HandleError::Stale { copy: self.path.clone(), original: home.clone() })
            }
            _ => Ok(()),
        }
    }
}

/// Reads a whole file. Also returns where its first record ends.
fn parse(bytes: &[u8]) -> Result<(Handle, u64), Flaw> {
    let (handle, first_record_end) = if bytes[HANDLE_START.len()..].starts_with(VERSION_1) {
        (version_1::read(bytes, HANDLE_START.len() + VERSION_1.len())?, 0)
    } else {
        let head = Head::parse(bytes).ok_or(Flaw::Newer)?;
        let records = Head::BLANK.records_up_to(head, &bytes[HEAD_BYTES..])?;
        let (first, changes) = records.split_first().ok_or(Flaw::Damaged)?;
        let mut handle = first.to_handle()?;
        changes.iter().try_for_each(|change| change.apply_to(&mut handle))?;
        if head.of(&handle) != head {
            return Err(Flaw::Damaged);
        }
        (handle, (HEAD_BYTES + first.bytes.len()) as u64)
    };
    let is_sound = handle.matrix.as_deref().is_none_or(records::holds_together)
        && handle.leftovers.iter().all(|leftover| !leftover.location.segments.is_empty());
    if is_sound { Ok((handle, first_record_end)) } else { Err(Flaw::Damaged) }
}

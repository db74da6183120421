//! What a worker remembers: the tags of spent bundles, and its shares of placed matrices. With a
//! folder it remembers them across restarts.

mod chains;
mod quota;
mod share_file;
mod share_folders;
mod shares;
mod tags;

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use sdmm_schemes::problem::{Blame, Problem, Terms};

use crate::files::{self, Claim, Lock};
pub use chains::{Owner, SegmentId};
pub use shares::{Draft, Listed, Loss, NewSegment, Share, Shares};
pub use tags::SeenTags;

/// The format's version is in this name.
const STATE: &str = "state-v1";

/// Why a worker cannot keep, find or free something.
#[derive(Debug, thiserror::Error)]
pub enum StateError {
    #[error("another worker keeps its state in {}", .0.display())]
    InUse(PathBuf),
    #[error("the state in {} was made by a newer sdmm; upgrade sdmm", .0.display())]
    Newer(PathBuf),
    #[error("cannot keep state in {}: {source}; check the disk's free space and the folder's permissions", path.display())]
    Disk { path: PathBuf, source: io::Error },
    #[error(
        "the share takes {needed} bytes, and the worker's quota for placed shares has {free} free"
    )]
    OverQuota { needed: u64, free: u64 },
    #[error(
        "the share takes {needed} bytes, and the worker's quota for each user has {free} free for \
         this one"
    )]
    OverUserQuota { needed: u64, free: u64 },
    #[error("the share takes {needed} bytes, and the disk of the worker's state has {free} free")]
    DiskFull { needed: u64, free: u64 },
    #[error("the room is still set aside for an earlier try at keeping the same segment")]
    StillReserved,
    #[error("the worker already keeps a share of this matrix")]
    AlreadyKept,
    #[error("the worker keeps no such share")]
    NotKept,
    #[error("rows have since been appended to this share")]
    Superseded,
}

impl Problem for StateError {
    fn blame(&self) -> Blame {
        match self {
            Self::InUse(_) | Self::Newer(_) => Blame::Input,
            Self::Disk { .. } => Blame::System,
            _ => Blame::Workers,
        }
    }

    fn cure(&self, terms: &dyn Terms) -> Option<String> {
        matches!(self, Self::InUse(_))
            .then(|| format!("give each worker its own {}", terms.option("state")))
    }
}

fn disk(path: &Path) -> impl Fn(io::Error) -> StateError {
    move |source| StateError::Disk { path: path.into(), source }
}

/// Locks a mutex whose contents stay sound even if a holder panicked.
fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A worker's folder, locked for as long as anything opened from it lives.
#[derive(Clone)]
pub struct StateFolder {
    path: PathBuf,
    /// The folder as it was opened, to tell it from another that is put in its place.
    opened: Arc<File>,
    _lock: Arc<Lock>,
}

impl StateFolder {
    /// Makes the folder if need be. Nothing in it is changed.
    pub fn open(root: &Path) -> Result<Self, StateError> {
        let names = files::names(root).map_err(disk(root))?;
        if names.iter().any(|name| name.starts_with("state-v") && name != STATE) {
            return Err(StateError::Newer(root.into()));
        }
        let path = std::path::absolute(root).map_err(disk(root))?.join(STATE);
        let lock = || {
            files::create_folder(&path)?;
            files::make_private(&path)?;
            files::sync(root)?;
            files::try_lock(&path)
        };
        match lock().map_err(disk(root))? {
            Claim::Held(lock) => {
                let opened = Arc::new(File::open(&path).map_err(disk(root))?);
                Ok(Self { path, opened, _lock: Arc::new(lock) })
            }
            Claim::Busy | Claim::Gone => Err(StateError::InUse(root.into())),
        }
    }

    /// A folder inside, and what is in it.
    fn part(&self, name: &str) -> Result<(Self, Vec<String>), StateError> {
        let path = self.path.join(name);
        let made = files::create_folder(&path).and_then(|()| files::sync(&self.path));
        let names = made.and_then(|()| files::names(&path)).map_err(disk(&path))?;
        let opened = Arc::new(File::open(&path).map_err(disk(&path))?);
        Ok((Self { path, opened, ..self.clone() }, names))
    }

    /// The bytes that are free on the folder's disk, unless its file system does not count them.
    pub fn free_bytes(&self) -> Option<u64> {
        let disk = rustix::fs::statvfs(&self.path).ok().filter(|disk| disk.f_blocks > 0)?;
        Some(disk.f_bavail.saturating_mul(disk.f_frsize))
    }

    /// Tests that the folder is still where it was, and that a file can be written in it.
    fn probe(&self) -> io::Result<()> {
        let identity = |facts: fs::Metadata| (facts.dev(), facts.ino());
        if identity(fs::metadata(&self.path)?) != identity(self.opened.metadata()?) {
            return Err(io::ErrorKind::NotFound.into());
        }
        tempfile::tempfile_in(&self.path)?.write_all(&[0; 4096])
    }
}

//! The folder in which a worker keeps its state.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustix::fs::AtFlags;

use super::error::{StateError, disk};
use crate::files::{self, Claim, Lock};

/// The format's version is in this name.
const STATE: &str = "state-v1";

/// A worker's folder, locked for as long as anything opened from it lives.
#[derive(Clone)]
pub struct StateFolder {
    pub(super) path: PathBuf,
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

    /// Opens a folder inside, which is made if need be, and returns it with the names in it.
    pub(super) fn part(&self, name: &str) -> Result<(Self, Vec<String>), StateError> {
        let path = self.path.join(name);
        let made = files::create_folder(&path).and_then(|()| files::sync(&self.path));
        let names = made.and_then(|()| files::names(&path)).map_err(disk(&path))?;
        let opened = Arc::new(File::open(&path).map_err(disk(&path))?);
        Ok((Self { path, opened, ..self.clone() }, names))
    }

    /// The bytes that are free on the folder's disk, unless its file system does not count them.
    pub fn free_bytes(&self) -> Option<u64> {
        files::free_bytes(&self.path).ok().flatten()
    }

    /// Removes a file if it is there, even if the folder has been moved since it was opened.
    pub(super) fn remove(&self, name: &str) -> Result<(), StateError> {
        let removed = rustix::fs::unlinkat(&*self.opened, name, AtFlags::empty());
        files::if_there(removed.map_err(io::Error::from)).map(drop).map_err(disk(&self.path))
    }

    /// Makes the names that were given and removed so far survive a power cut.
    pub(super) fn sync(&self) -> Result<(), StateError> {
        self.opened.sync_all().map_err(disk(&self.path))
    }

    /// Tests that the folder is still where it was, so that a restart would find what is in it.
    pub(super) fn check_in_place(&self) -> io::Result<()> {
        if is_at(&self.opened, &self.path)? { Ok(()) } else { Err(io::ErrorKind::NotFound.into()) }
    }

    /// Tests that the folder is still where it was, and that a file can be written in it.
    pub(super) fn probe(&self) -> io::Result<()> {
        self.check_in_place()?;
        tempfile::tempfile_in(&self.path)?.write_all(&[0; 4096])
    }
}

/// Whether `path` still names this open file or folder.
pub(super) fn is_at(opened: &File, path: &Path) -> io::Result<bool> {
    let identity = |facts: fs::Metadata| (facts.dev(), facts.ino());
    Ok(files::if_there(fs::metadata(path))?.map(identity) == Some(identity(opened.metadata()?)))
}

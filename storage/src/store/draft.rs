//! Folders come and go whole: each is written under a scratch name and renamed, and renamed back
//! before it is removed.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};
use std::time::{SystemTime, UNIX_EPOCH};

use sdmm_phases::offline::system_seed;

use super::error::{AtPath, StoreError};
use super::key::MANIFEST;
use crate::files::{self, Claim, Lock};

/// The beginning of the name of a folder that is being written or removed.
const SCRATCH: &str = "scratch-";
/// The length of a serial.
pub(super) const SERIAL_DIGITS: usize = 20;

/// Makes a serial for a folder's name: digits that sort by time, and never come again.
pub(super) fn new_serial() -> Result<String, StoreError> {
    let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
    Ok(format!("{:012x}{}", now.as_millis(), hex::encode(&system_seed()?[..4])))
}

fn scratch_path(parent: &Path) -> Result<PathBuf, StoreError> {
    Ok(parent.join(format!("{SCRATCH}{}", new_serial()?)))
}

/// A folder being written. Dropping it removes it.
pub(super) struct DraftFolder {
    pub path: PathBuf,
    _lock: Lock,
}

impl DraftFolder {
    /// Makes and locks an empty folder in `parent`, under a scratch name.
    pub fn new(parent: &Path) -> Result<Self, StoreError> {
        // Another process's sweep can take the folder before it is locked.
        loop {
            let path = scratch_path(parent)?;
            files::create_folder(&path).at(parent)?;
            if let Claim::Held(_lock) = files::try_lock(&path).at(parent)? {
                return Ok(Self { path, _lock });
            }
        }
    }

    pub fn write_manifest(&self, manifest: &[u8]) -> io::Result<()> {
        files::create_file(&self.path.join(MANIFEST), manifest)
    }

    /// Makes the folder durable, and then gives it its name in `parent`, where other jobs find it.
    pub fn publish(self, parent: &Path, name: &str) -> io::Result<()> {
        // sled neither syncs its large values nor sets permissions.
        files::visit_tree(&self.path, &files::make_private)?;
        files::visit_tree(&self.path, &files::sync)?;
        fs::rename(&self.path, parent.join(name))?;
        files::sync(parent)
    }
}

impl Drop for DraftFolder {
    fn drop(&mut self) {
        let _ = fs::remove_dir_all(&self.path);
    }
}

/// Removes a folder whose key is destroyed. What fails here, a later [`sweep`] of `parent` does.
pub(super) fn discard(folder: &Path, parent: &Path) {
    if let Some(scratch) = set_aside(folder, parent) {
        let _ = fs::remove_dir_all(scratch);
    }
}

/// Gives a folder a scratch name in `parent`, and returns the path by which to remove it.
fn set_aside(folder: &Path, parent: &Path) -> Option<PathBuf> {
    let scratch = scratch_path(parent).ok()?;
    match fs::rename(folder, &scratch) {
        Ok(()) => Some(scratch),
        // overlayfs does not rename a folder of an image's layer.
        Err(error) if error.kind() == io::ErrorKind::CrossesDevices => Some(folder.into()),
        Err(_) => None,
    }
}

/// Removes what killed processes left half written or half removed in `parent`, and returns the
/// other names there.
pub(super) fn sweep(parent: &Path) -> Result<Vec<String>, StoreError> {
    let mut names = files::names(parent).at(parent)?;
    for name in names.extract_if(.., |name| name.starts_with(SCRATCH)) {
        let folder = parent.join(name);
        let Ok(Claim::Held(lock)) = files::try_lock(&folder) else { continue };
        // Under a new name it is safe from a writer that has made it and is about to lock it. The
        // lock then goes first, because NFS does not remove a folder with an open file in it.
        let scratch = set_aside(&folder, parent);
        drop(lock);
        if let Some(scratch) = scratch {
            let _ = fs::remove_dir_all(scratch);
        }
    }
    Ok(names)
}

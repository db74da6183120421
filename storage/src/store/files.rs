//! Files and folders that only their owner can read, and that survive a power cut.

use std::fs::{self, DirBuilder, File, OpenOptions, Permissions, TryLockError};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt, PermissionsExt};
use std::path::Path;

pub(super) fn create_folder(path: &Path) -> io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(path)
}

pub(super) fn create_file(path: &Path, contents: &[u8]) -> io::Result<()> {
    OpenOptions::new().write(true).create_new(true).mode(0o600).open(path)?.write_all(contents)
}

pub(super) fn sync(path: &Path) -> io::Result<()> {
    File::open(path)?.sync_all()
}

pub(super) fn make_private(path: &Path) -> io::Result<()> {
    fs::set_permissions(path, Permissions::from_mode(if path.is_dir() { 0o700 } else { 0o600 }))
}

/// Visits everything under `path`, and each folder after what is in it.
pub(super) fn visit_tree(path: &Path, visit: &impl Fn(&Path) -> io::Result<()>) -> io::Result<()> {
    if fs::symlink_metadata(path)?.is_dir() {
        fs::read_dir(path)?.try_for_each(|entry| visit_tree(&entry?.path(), visit))?;
    }
    visit(path)
}

/// An exclusive lock on a folder. The system lifts it when the process ends, however it ends.
pub(super) struct Lock(#[expect(dead_code, reason = "held, never read")] File);

pub(super) enum Attempt {
    Locked(Lock),
    Busy,
    Gone,
}

pub(super) fn try_lock(folder: &Path) -> io::Result<Attempt> {
    let file = match File::open(folder) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Attempt::Gone),
        opened => opened?,
    };
    match file.try_lock() {
        // Names are never reused, so if this one still exists it is the folder that was locked.
        Ok(()) if folder.exists() => Ok(Attempt::Locked(Lock(file))),
        Ok(()) => Ok(Attempt::Gone),
        Err(TryLockError::WouldBlock) => Ok(Attempt::Busy),
        Err(TryLockError::Error(error)) => Err(error),
    }
}

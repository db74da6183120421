//! Files and folders that only their owner can read and that survive a power cut, and locks on
//! them.

use std::fs::{self, DirBuilder, File, OpenOptions, Permissions, TryLockError};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::Path;
use std::time::{Duration, Instant};

/// The file in a folder that is locked where a lock on the folder itself will not do.
const LOCK_FILE: &str = "lock";
/// How long [`lock_when_free`] waits in all, and between two tries.
const LOCK_PATIENCE: Duration = Duration::from_secs(60);
const LOCK_PAUSE: Duration = Duration::from_millis(2);

/// Makes a private folder, and any above it that are missing.
pub(crate) fn create_folder(path: &Path) -> io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(path)
}

/// Makes a private file, which must not exist yet. It is not synced.
pub(crate) fn create_file(path: &Path, contents: &[u8]) -> io::Result<()> {
    OpenOptions::new().write(true).create_new(true).mode(0o600).open(path)?.write_all(contents)
}

/// Returns once the disk has a file's contents, or a folder's list of names.
pub(crate) fn sync(path: &Path) -> io::Result<()> {
    File::open(path)?.sync_all()
}

/// Leaves a file or folder to its owner alone. One that is so already is not touched, which keeps
/// its time of last change.
pub(crate) fn make_private(path: &Path) -> io::Result<()> {
    let facts = fs::metadata(path)?;
    let mode = if facts.is_dir() { 0o700 } else { 0o600 };
    if facts.permissions().mode() & 0o777 == mode {
        return Ok(());
    }
    fs::set_permissions(path, Permissions::from_mode(mode))
}

/// Turns "not found" into `None`, since in a shared folder that is seldom an error.
pub(crate) fn if_there<T>(outcome: io::Result<T>) -> io::Result<Option<T>> {
    match outcome {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        outcome => outcome.map(Some),
    }
}

/// The names in a folder, in no order. A folder that is missing has none.
pub(crate) fn names(folder: &Path) -> io::Result<Vec<String>> {
    let name = |entry: io::Result<fs::DirEntry>| {
        Ok(entry?.file_name().into_string().unwrap_or_else(|name| name.display().to_string()))
    };
    if_there(fs::read_dir(folder))?.into_iter().flatten().map(name).collect()
}

/// Visits everything under `path`, and each folder after what is in it.
pub(crate) fn visit_tree(path: &Path, visit: &impl Fn(&Path) -> io::Result<()>) -> io::Result<()> {
    if fs::symlink_metadata(path)?.is_dir() {
        fs::read_dir(path)?.try_for_each(|entry| visit_tree(&entry?.path(), visit))?;
    }
    visit(path)
}

/// The bytes that may still be written under `path`, or `None` if its file system reports no size,
/// as ramfs does.
pub(crate) fn free_bytes(path: &Path) -> io::Result<Option<u64>> {
    let disk = rustix::fs::statvfs(path)?;
    Ok((disk.f_blocks > 0).then(|| disk.f_bavail.saturating_mul(disk.f_frsize)))
}

/// The magic number by which `statfs` names the kind of file system that a file is on.
pub(crate) fn file_system_type(file: &File) -> io::Result<u32> {
    Ok(rustix::fs::fstatfs(file)?.f_type as u32)
}

/// Opens a file to read, and to write as well unless that is forbidden.
pub(crate) fn open_writable_if_allowed(path: &Path) -> io::Result<File> {
    use io::ErrorKind::{PermissionDenied, ReadOnlyFilesystem};
    match OpenOptions::new().read(true).write(true).open(path) {
        Err(error) if matches!(error.kind(), PermissionDenied | ReadOnlyFilesystem) => {
            File::open(path)
        }
        opened => opened,
    }
}

/// The outcome of trying to take something that one job may have at a time.
pub enum Claim<T> {
    /// The caller has it, until this value is dropped.
    Held(T),
    /// Another job holds it, and may or may not spend it.
    Busy,
    /// It does not exist, or no longer does.
    Gone,
}

/// An exclusive lock on a file or folder. The system lifts it when the process ends, however it
/// ends.
///
/// NFS grants an exclusive `flock` only on a descriptor that is open for writing, which a folder's
/// never is. There a file inside the folder is locked. The folder itself always gets the strongest
/// lock that is granted, because that is the only one that sdmm 0.1.0 looks at.
pub(crate) struct Lock {
    /// The descriptors that are locked, in the order in which they were.
    held: Vec<File>,
    /// The process that took the lock.
    process: u32,
}

/// A forked child shares the lock. Closing alone would leave it with the child, and a child that
/// unlocked would take it from the parent.
impl Drop for Lock {
    fn drop(&mut self) {
        if self.process == std::process::id() {
            for file in &self.held {
                let _ = file.unlock();
            }
        }
    }
}

impl Lock {
    /// Locks what is at `path` when it is opened. By the time that is locked, it may have moved.
    fn take(path: &Path) -> Result<Self, TryLockError> {
        let mut lock = Self { held: vec![], process: std::process::id() };
        match open_writable_if_allowed(path) {
            Err(error) if error.kind() == io::ErrorKind::IsADirectory => lock.add_folder(path)?,
            opened => lock.add_file(opened)?,
        }
        Ok(lock)
    }

    fn add_file(&mut self, opened: io::Result<File>) -> Result<(), TryLockError> {
        let file = opened.map_err(TryLockError::Error)?;
        file.try_lock()?;
        self.held.push(file);
        Ok(())
    }

    fn add_folder(&mut self, path: &Path) -> Result<(), TryLockError> {
        const NFS_MAGIC: u32 = 0x6969;
        let folder = File::open(path).map_err(TryLockError::Error)?;
        let is_enough = match folder.try_lock() {
            // If NFS grants it, it is without telling the server.
            Ok(()) => file_system_type(&folder).map_err(TryLockError::Error)? != NFS_MAGIC,
            Err(TryLockError::WouldBlock) => return Err(TryLockError::WouldBlock),
            Err(TryLockError::Error(_)) => match folder.try_lock_shared() {
                Err(TryLockError::WouldBlock) => return Err(TryLockError::WouldBlock),
                _ => false,
            },
        };
        self.held.push(folder);
        if is_enough {
            return Ok(());
        }
        let mut options = OpenOptions::new();
        self.add_file(options.write(true).create(true).mode(0o600).open(path.join(LOCK_FILE)))
    }

    /// Whether what was locked still has this name.
    fn is_at(&self, path: &Path) -> io::Result<bool> {
        let identity = |facts: fs::Metadata| (facts.dev(), facts.ino());
        let named = if_there(fs::metadata(path))?;
        Ok(named.map(identity) == Some(identity(self.held[0].metadata()?)))
    }
}

/// Locks the file or folder at `path`, without waiting for whoever holds it.
pub(crate) fn try_lock(path: &Path) -> io::Result<Claim<Lock>> {
    loop {
        match Lock::take(path) {
            Ok(lock) if lock.is_at(path)? => return Ok(Claim::Held(lock)),
            // Its last holder has renamed or replaced it.
            Ok(_) => {}
            Err(TryLockError::WouldBlock) => return Ok(Claim::Busy),
            Err(TryLockError::Error(error)) if error.kind() == io::ErrorKind::NotFound => {
                return Ok(Claim::Gone);
            }
            Err(TryLockError::Error(error)) => return Err(error),
        }
    }
}

/// Locks the file or folder at `path`, waiting for up to a minute. Returns `None` if there is
/// nothing to lock any more.
pub(crate) fn lock_when_free(path: &Path) -> io::Result<Option<Lock>> {
    let started = Instant::now();
    while started.elapsed() < LOCK_PATIENCE {
        match try_lock(path)? {
            Claim::Held(lock) => return Ok(Some(lock)),
            Claim::Gone => return Ok(None),
            Claim::Busy => std::thread::sleep(LOCK_PAUSE),
        }
    }
    Err(io::Error::other("another process has held it for a minute"))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A folder and a file, which are the two things that get locked.
    fn lockable() -> (tempfile::TempDir, [std::path::PathBuf; 2]) {
        let root = tempfile::tempdir().unwrap();
        let paths = ["folder", "file"].map(|name| root.path().join(name));
        create_folder(&paths[0]).unwrap();
        create_file(&paths[1], b"").unwrap();
        (root, paths)
    }

    fn is_busy(path: &Path) -> bool {
        matches!(try_lock(path).unwrap(), Claim::Busy)
    }

    #[test]
    fn a_lock_excludes_and_is_excluded_by_ours_and_by_that_of_the_first_releases() {
        let (root, paths) = lockable();
        for path in &paths {
            let released = File::open(path).unwrap();
            released.try_lock().unwrap();
            assert!(is_busy(path));
            released.unlock().unwrap();

            let ours = lock_when_free(path).unwrap().unwrap();
            assert!(is_busy(path));
            assert!(matches!(released.try_lock(), Err(TryLockError::WouldBlock)));
            drop(ours);
            released.try_lock().unwrap();
        }
        assert!(matches!(try_lock(&root.path().join("nothing")), Ok(Claim::Gone)));
    }

    /// NFS would refuse it otherwise.
    #[test]
    fn a_file_is_locked_through_a_descriptor_that_is_open_for_writing() {
        let (_root, [_, file]) = lockable();
        let lock = lock_when_free(&file).unwrap().unwrap();
        (&lock.held[0]).write_all(b"x").unwrap();
    }

    #[test]
    fn a_lock_on_a_file_that_was_replaced_is_not_the_lock_on_its_name() {
        let (root, [_, file]) = lockable();
        let lock = lock_when_free(&file).unwrap().unwrap();
        create_file(&root.path().join("new"), b"").unwrap();
        fs::rename(root.path().join("new"), &file).unwrap();
        assert!(!lock.is_at(&file).unwrap());
    }
}

//! Replaces a file whole or not at all.

use std::fs::{self, File, Permissions};
use std::io::{self, BufWriter, ErrorKind, Read, Write};
use std::os::fd::AsRawFd;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use rustix::fs::{AtFlags, CWD, linkat};
use rustix::io::Errno;
use sdmm_phases::placed::HANDLE_START;
use tempfile::TempPath;

use super::access;
use super::error::{Fault, FileError};

const BUFFER_BYTES: usize = 1 << 18;

/// Lets `fill` write a temporary file beside `path`, then syncs it and renames it to `path`.
///
/// On failure nothing is left and an existing file is untouched. An existing file keeps its
/// permissions, ACL, owner and group, and a link to one is followed; a new file gets the
/// permissions that the umask allows.
pub fn write_atomically(
    path: &Path,
    fill: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> Result<(), FileError> {
    Draft::beside(path)
        .and_then(|mut draft| {
            fill(draft.out()).and_then(|()| draft.publish()).map_err(Fault::Write)
        })
        .map_err(|fault| FileError::new(path, fault))
}

/// A temporary file that is to replace its target. It is removed when dropped.
pub(super) struct Draft {
    out: BufWriter<File>,
    /// Its name. Where the system allows, it has none until it is whole, so a kill leaves nothing.
    path: Option<TempPath>,
    target: PathBuf,
}

impl Draft {
    /// Makes an empty draft in the folder of `path`. It fails if the draft could not be renamed to
    /// `path`, so that no work is done for a file that cannot be delivered.
    pub fn beside(path: &Path) -> Result<Self, Fault> {
        let target = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
        let ends_in_separator = path.to_string_lossy().ends_with(std::path::is_separator);
        let existing = match fs::metadata(&target) {
            _ if ends_in_separator => return Err(Fault::NotAFile),
            Ok(metadata) if !metadata.is_file() => return Err(Fault::NotAFile),
            Ok(_) if is_handle(&target) => return Err(Fault::IsAHandle),
            Ok(metadata) if metadata.permissions().readonly() => return Err(Fault::ReadOnly),
            Ok(metadata) => Some(metadata),
            Err(error) if error.kind() == ErrorKind::NotFound => None,
            Err(error) => return Err(Fault::Write(error)),
        };
        let folder = folder_of(&target);
        if !folder.is_dir() {
            return Err(Fault::MissingFolder);
        }
        check_attributes(&target, folder)?;
        if existing.is_some() {
            check_removable(&target)?;
        }
        let mode = if existing.is_some() { 0o600 } else { 0o666 };
        let (file, path) = match unnamed_file(folder, mode) {
            Some(file) => (file, None),
            None => {
                let draft =
                    draft_names().permissions(Permissions::from_mode(mode)).tempfile_in(folder);
                // Only the kind is kept, as the message would name the temporary file.
                let (file, path) =
                    draft.map_err(|error| Fault::Write(error.kind().into()))?.into_parts();
                (file, Some(path))
            }
        };
        if let Some(existing) = existing {
            access::inherit(&file, &target, &existing).map_err(Fault::Write)?;
        }
        Ok(Self { out: BufWriter::with_capacity(BUFFER_BYTES, file), path, target })
    }

    /// Where the content goes.
    pub fn out(&mut self) -> &mut BufWriter<File> {
        &mut self.out
    }

    /// Discards the draft, and fails if its disk or its owner's quota is full.
    pub fn check_space(self) -> Result<(), Fault> {
        self.out.get_ref().write_all(b"\n").map_err(Fault::Write)
    }

    /// Syncs the draft and renames it to its target.
    pub fn publish(self) -> io::Result<()> {
        let file = self.out.into_inner().map_err(io::IntoInnerError::into_error)?;
        file.sync_all()?;
        let path = self.path.map_or_else(|| give_name(&file, folder_of(&self.target)), Ok)?;
        path.persist(&self.target).map_err(|failure| failure.error)?;
        // The file is whole either way, and not every system can sync a folder.
        let _ = File::open(folder_of(&self.target)).and_then(|folder| folder.sync_all());
        Ok(())
    }
}

/// What makes the hidden names of drafts.
fn draft_names() -> tempfile::Builder<'static, 'static> {
    let mut builder = tempfile::Builder::new();
    builder.prefix(".sdmm-").suffix(".tmp");
    builder
}

/// Makes a file with no name in `folder`. `None` unless such a file can be given a name there.
#[cfg(target_os = "linux")]
fn unnamed_file(folder: &Path, mode: u32) -> Option<File> {
    use rustix::fs::{Mode, OFlags};

    let flags = OFlags::TMPFILE | OFlags::WRONLY | OFlags::CLOEXEC;
    let open = || rustix::fs::open(folder, flags, Mode::from_raw_mode(mode)).map(File::from).ok();
    give_name(&open()?, folder).ok()?;
    open()
}

#[cfg(not(target_os = "linux"))]
fn unnamed_file(_folder: &Path, _mode: u32) -> Option<File> {
    None
}

/// Links a file that has no name into its folder, as a draft.
fn give_name(file: &File, folder: &Path) -> io::Result<TempPath> {
    let source = format!("/proc/self/fd/{}", file.as_raw_fd());
    let link = |name: &Path| Ok(linkat(CWD, &source, CWD, name, AtFlags::SYMLINK_FOLLOW)?);
    Ok(draft_names().make_in(folder, link)?.into_temp_path())
}

/// Refuses a file of this many bytes at `path`, if its disk is sure to have no room for it.
pub(super) fn check_free_space(path: &Path, bytes: u64) -> Result<(), Fault> {
    let target = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
    // Some file systems, such as ramfs, count no blocks at all.
    let disk = rustix::fs::statvfs(folder_of(&target)).ok().filter(|disk| disk.f_blocks > 0);
    match disk.map(|disk| disk.f_bfree.saturating_mul(disk.f_frsize)) {
        Some(free) if free < bytes => Err(Fault::Write(Errno::NOSPC.into())),
        _ => Ok(()),
    }
}

/// Whether a plain file is the handle of a placed matrix.
fn is_handle(file: &Path) -> bool {
    let mut start = [0; HANDLE_START.len()];
    File::open(file).and_then(|mut file| file.read_exact(&mut start)).is_ok()
        && start == HANDLE_START
}

/// Refuses the mounts and `chattr` flags that forbid a rename whatever the permissions are.
#[cfg(target_os = "linux")]
fn check_attributes(target: &Path, folder: &Path) -> Result<(), Fault> {
    use rustix::fs::{StatxAttributes, StatxFlags, statx};

    let has = |path: &Path, wanted| {
        statx(CWD, path, AtFlags::empty(), StatxFlags::empty())
            .is_ok_and(|status| status.stx_attributes.intersects(wanted))
    };
    let locked = StatxAttributes::IMMUTABLE | StatxAttributes::APPEND;
    if has(target, StatxAttributes::MOUNT_ROOT) {
        Err(Fault::MountedFile)
    } else if has(target, locked) {
        Err(Fault::Locked("file"))
    } else if has(folder, locked) {
        Err(Fault::Locked("folder"))
    } else {
        Ok(())
    }
}

#[cfg(not(target_os = "linux"))]
fn check_attributes(_target: &Path, _folder: &Path) -> Result<(), Fault> {
    Ok(())
}

/// Refuses a file whose name may not be taken from it, such as another user's in a sticky folder.
fn check_removable(file: &Path) -> Result<(), Fault> {
    // `rmdir` never removes a file, but Linux first makes the checks that it makes for a rename.
    match rustix::fs::rmdir(file) {
        Err(Errno::PERM) if cfg!(target_os = "linux") => Err(Fault::NotReplaceable),
        _ => Ok(()),
    }
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

//! A key's *home*: a digest of the identity of the files that it was written to.
//!
//! A home is what a rename, a remount and a reboot keep, and what no copy has. That is how the
//! store tells a bundle from its copy, which may have been spent already.

use std::fs::{File, Metadata};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::time::UNIX_EPOCH;

use aws_lc_rs::digest::{Digest, SHA256, digest};

use crate::files;

/// Whether a key is in the files that it was written to.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Whereabouts {
    Home,
    /// The files are in a copy, a snapshot or a container image's layer.
    Elsewhere,
}

/// What identifies a key file, the manifest beside it and their folder.
pub(super) struct Identity {
    /// The inode number and time of birth of the folder, then of the key file. Inode numbers alone
    /// are soon used again, and device numbers can change at a reboot.
    inodes: Vec<u8>,
    /// The subvolume, on a file system whose snapshots keep inode numbers and times of birth.
    subvolume: Option<u64>,
}

impl Identity {
    /// Finds the identity of these files, which the caller has opened for writing if it may.
    ///
    /// A file in an image's layer looks the same in every container. Opening it for writing makes
    /// overlayfs copy it up into this container, and the copy has a time of birth of its own.
    pub fn of(folder: &Metadata, key: &File, manifest: &File) -> io::Result<Self> {
        // Where births are not recorded, the last change of a file that never changes will do.
        let manifest = manifest.metadata()?;
        let changed =
            i128::from(manifest.ctime()) * 1_000_000_000 + i128::from(manifest.ctime_nsec());
        let mut inodes = vec![];
        for file in [folder, &key.metadata()?] {
            inodes.extend(i128::from(file.ino()).to_le_bytes());
            inodes.extend(birth(file).unwrap_or(changed).to_le_bytes());
        }
        Ok(Self { inodes, subvolume: subvolume(key)? })
    }

    /// The home of a key that is written to these files now.
    pub fn home(&self) -> Digest {
        let mut facts = self.inodes.clone();
        facts.extend(self.subvolume.iter().flat_map(|id| id.to_le_bytes()));
        digest(&SHA256, &facts)
    }

    /// Says whether these files are `home`. A home that sdmm 0.1.0 wrote names no subvolume.
    pub fn whereabouts(&self, home: &[u8]) -> Whereabouts {
        let is_home =
            home == self.home().as_ref() || home == digest(&SHA256, &self.inodes).as_ref();
        if is_home { Whereabouts::Home } else { Whereabouts::Elsewhere }
    }
}

/// When a file was made, in nanoseconds since 1970, if its file system records that.
fn birth(file: &Metadata) -> Option<i128> {
    Some(file.created().ok()?.duration_since(UNIX_EPOCH).ok()?.as_nanos() as i128)
}

/// The id of the btrfs subvolume or ZFS dataset that a file is in. Other file systems have an
/// `f_fsid` too, but some derive it from the device's number, which a reboot can change.
fn subvolume(file: &File) -> io::Result<Option<u64>> {
    const BTRFS_MAGIC: u32 = 0x9123_683e;
    const ZFS_MAGIC: u32 = 0x2fc1_2fc1;
    match files::file_system_type(file)? {
        BTRFS_MAGIC | ZFS_MAGIC => Ok(Some(rustix::fs::fstatvfs(file)?.f_fsid)),
        _ => Ok(None),
    }
}

//! The two folders in which a worker keeps the segments of its shares.

use std::fs::{self, File};
use std::io;
use std::path::PathBuf;
use std::time::SystemTime;

use sdmm_algebra::{Field, PackedMatrix};
use tempfile::{NamedTempFile, TempPath};

use super::chains::{Chains, Contents, Head, Key, Segment, SegmentId};
use super::error::{StateError, disk};
use super::folder::StateFolder;
use super::share_file::{self, ShareFile};

/// Where the files of a worker's segments are.
pub(super) struct ShareFolders {
    /// Holds the first segment of each chain, and the drafts, whose names start with a dot.
    pub first: StateFolder,
    /// Holds the appended segments, of which older workers know nothing.
    later: StateFolder,
}

impl ShareFolders {
    /// Returns the folders and the segments in them, none of which is read yet. Only drafts are
    /// removed, which a killed worker leaves and which were never confirmed.
    pub fn open(state: &StateFolder) -> Result<(Self, Chains), StateError> {
        let (first, first_names) = state.part("shares")?;
        let (later, later_names) = state.part("segments-v1")?;
        for draft in first_names.iter().filter(|name| name.starts_with('.')) {
            let _ = fs::remove_file(first.path.join(draft));
        }
        let folders = Self { first, later };
        let mut chains = Chains::default();
        let names = first_names.iter().chain(&later_names);
        for (key, after) in names.filter_map(|name| share_file::parse_name(name)) {
            if chains.segments.contains_key(&key) {
                continue;
            }
            chains.insert(key, Segment { after, contents: Contents::OnDisk });
            if after.is_none() {
                let used = fs::metadata(folders.path(key, None)).and_then(|file| file.modified());
                chains.heads.insert(key, Head::new(None, used.unwrap_or(SystemTime::now())));
            }
        }
        Ok((folders, chains))
    }

    fn folder(&self, after: Option<SegmentId>) -> &StateFolder {
        if after.is_none() { &self.first } else { &self.later }
    }

    fn path(&self, key: Key, after: Option<SegmentId>) -> PathBuf {
        self.folder(after).path.join(share_file::name(key, after))
    }

    /// Opens a segment's file, which is `likely` to be over the given field.
    pub fn read(
        &self,
        key: Key,
        after: Option<SegmentId>,
        likely: Option<Field>,
    ) -> io::Result<ShareFile> {
        ShareFile::open(&self.folder(after).path, &share_file::name(key, after), likely)
    }

    /// Writes a segment under a name that no restart heeds. Dropping the path removes the file.
    pub fn write_draft(
        &self,
        key: Key,
        after: Option<SegmentId>,
        number: Option<usize>,
        entries: &PackedMatrix,
    ) -> Result<TempPath, StateError> {
        let write = || {
            let draft = NamedTempFile::new_in(&self.first.path)?;
            share_file::write(draft.as_file(), &share_file::name(key, after), number, entries)?;
            Ok(draft.into_temp_path())
        };
        write().map_err(disk(&self.first.path))
    }

    /// Gives a draft its true name, so that it survives a power cut.
    pub fn confirm(
        &self,
        draft: TempPath,
        key: Key,
        after: Option<SegmentId>,
    ) -> Result<(), StateError> {
        let folder = self.folder(after);
        let path = self.path(key, after);
        draft.persist(&path).map_err(|failed| disk(&folder.path)(failed.error))?;
        folder.sync().inspect_err(|_| drop(fs::remove_file(&path)))
    }

    /// Records a chain's last use. If that fails, a restart only finds the lease shorter.
    pub fn touch(&self, first: Key, used: SystemTime) {
        let _ = File::open(self.path(first, None)).and_then(|file| file.set_modified(used));
    }

    /// Removes a segment's file, if it is there.
    pub fn remove(&self, key: Key, after: Option<SegmentId>) -> Result<(), StateError> {
        self.folder(after).remove(&share_file::name(key, after))
    }

    /// Makes the removals so far survive a power cut.
    pub fn sync(&self) -> Result<(), StateError> {
        self.later.sync().and_then(|()| self.first.sync())
    }

    /// Tests that both folders are still there, and can be written.
    pub fn probe(&self) -> io::Result<()> {
        self.first.probe().and_then(|()| self.later.probe())
    }
}

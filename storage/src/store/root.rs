//! A store's own folder: opening and making it, its notes, and the errors that name it.

use std::path::{Path, PathBuf};

use super::error::{AtPath, DatabaseFailure, StoreError};
use super::state::{self, Entry, State};
use super::{database, draft};
use crate::files;

// The folders in a store. The format's version is in their names, because making a folder is
// atomic.
const BUNDLES: &str = "bundles-v1";
const PLACED: &str = "placed-v1";
const NOTES: &str = "dealt-for-v1";

/// A folder of bundles and masks, which any number of processes may share. This value holds only
/// its paths.
#[derive(Clone, Debug)]
pub struct Store {
    /// The store's path as the user gave it, for messages.
    pub(super) root: PathBuf,
    /// The absolute path of the folder with the bundles of whole products.
    pub(super) bundles: PathBuf,
    /// The absolute path of the folder with the placed matrices.
    pub(super) placed: PathBuf,
}

impl Store {
    /// Checks that `root` is a store that this version can read. One that does not exist yet is
    /// empty, and is made when the first bundle is added.
    pub fn open(root: &Path) -> Result<Self, StoreError> {
        if root.is_file() {
            return Err(StoreError::NotAStore(root.into()));
        }
        let names = files::names(root).at(root)?;
        let is_newer = |name: &String| {
            [BUNDLES, PLACED].iter().any(|ours| {
                name != ours && name.starts_with(ours.trim_end_matches(char::is_numeric))
            })
        };
        if names.iter().any(is_newer) {
            return Err(StoreError::Newer(root.into()));
        }
        if !names.iter().any(|name| name == BUNDLES || name == PLACED)
            && names.iter().any(|name| name != "lost+found")
        {
            return Err(StoreError::NotAStore(root.into()));
        }
        let absolute = std::path::absolute(root).at(root)?;
        Ok(Self {
            root: root.into(),
            bundles: absolute.join(BUNDLES),
            placed: absolute.join(PLACED),
        })
    }

    /// The store's path as the user gave it.
    pub fn path(&self) -> &Path {
        &self.root
    }

    /// Makes the store and this folder in it, if they are missing.
    pub(super) fn create(&self, folder: &Path) -> Result<(), StoreError> {
        self.check_not_forked()?;
        let root = self.bundles.parent().unwrap_or(&self.root);
        for folder in [&self.bundles, folder].into_iter().filter(|folder| !folder.exists()) {
            files::create_folder(folder).at(&self.root)?;
            files::make_private(root).and_then(|()| files::sync(root)).at(&self.root)?;
        }
        Ok(())
    }

    /// Fails if this process can neither add nor spend, because it was forked from one that had.
    pub fn check_not_forked(&self) -> Result<(), StoreError> {
        database::check_not_forked().at(&self.root)
    }

    /// Fails if the disk has no room for `needed` bytes of bundles, so that a dealer learns of it
    /// before it does the work.
    pub fn check_space(&self, needed: u64) -> Result<(), StoreError> {
        /// What sled and the small files take, besides a 64th of the blocks.
        const OVERHEAD_BYTES: u64 = 1 << 18;
        self.create(&self.bundles)?;
        draft::sweep(&self.bundles)?;
        draft::sweep(&self.placed)?;
        match files::free_bytes(&self.bundles).at(&self.root)? {
            Some(free) if free < needed.saturating_add(needed / 64 + OVERHEAD_BYTES) => {
                Err(StoreError::NoSpace { path: self.root.clone(), needed, free })
            }
            _ => Ok(()),
        }
    }

    /// Keeps a fact that must outlive the bundles, as the name of an empty folder.
    pub fn note(&self, fact: &str) -> Result<(), StoreError> {
        let notes = self.bundles.with_file_name(NOTES);
        if notes.join(fact).exists() {
            return Ok(());
        }
        self.create(&notes)?;
        files::create_folder(&notes.join(fact)).and_then(|()| files::sync(&notes)).at(&self.root)
    }

    /// The facts that [`Self::note`] has kept, in no order.
    pub fn notes(&self) -> Result<Vec<String>, StoreError> {
        files::names(&self.bundles.with_file_name(NOTES)).at(&self.root)
    }

    /// Fails if any of these entries is damaged, naming all that are, or else if any is a copy.
    pub fn judge<L>(&self, entries: &[Entry<L>]) -> Result<(), StoreError> {
        let damage = entries.iter().filter_map(|entry| match &entry.state {
            State::Damaged(reason) => Some((&*entry.id, reason)),
            _ => None,
        });
        let (ids, reasons): (Vec<_>, Vec<_>) = damage.unzip();
        if let Some(reason) = reasons.first() {
            return Err(self.damaged(&ids.join(", and also "), reason));
        }
        let is_copy = entries.iter().any(|entry| matches!(entry.state, State::Copied(_)));
        if is_copy { Err(StoreError::Copied(self.root.clone())) } else { Ok(()) }
    }

    fn damaged(&self, id: &str, reason: &str) -> StoreError {
        StoreError::Damaged { store: self.root.clone(), id: id.into(), reason: reason.into() }
    }

    /// Returns the label of what can be spent, or else the error that says why it cannot.
    pub(super) fn usable<'a, L>(&self, id: &str, state: &'a State<L>) -> Result<&'a L, StoreError> {
        match state {
            State::Available(label) => Ok(label),
            State::Copied(_) => Err(StoreError::Copied(self.root.clone())),
            State::Damaged(reason) | State::Foreign(reason) => Err(self.damaged(id, reason)),
        }
    }

    /// Passes on the outcome of reading `folder`. Damage also leaves a mark there, so that later
    /// jobs pass over it.
    pub(super) fn mark_if_damaged<T>(
        &self,
        id: &str,
        folder: &Path,
        read: Result<T, DatabaseFailure>,
    ) -> Result<T, StoreError> {
        if let Err(DatabaseFailure::Damage(reason)) = &read {
            state::mark_damage(folder, reason);
            return Err(self.damaged(id, reason));
        }
        read.at(folder)
    }
}

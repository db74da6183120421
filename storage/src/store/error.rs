//! What can go wrong with a store.

use std::io;
use std::path::{Path, PathBuf};

use rustix::io::Errno;
use sdmm_schemes::problem::{Blame, Problem, Terms};

/// Why a store could not be opened, added to or spent from.
#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    #[error("{} holds other files and is not a store; name a new or empty folder", .0.display())]
    NotAStore(PathBuf),
    #[error("the store {} was made by a newer sdmm; upgrade sdmm", .0.display())]
    Newer(PathBuf),
    #[error("the disk under {} is too full: there is no space for {needed} bytes of bundles ({free} are free); free some, or ask for less", path.display())]
    NoSpace { path: PathBuf, needed: u64, free: u64 },
    #[error("cannot use {}: {source}; {}", path.display(), disk_cure(source))]
    Disk { path: PathBuf, source: io::Error },
    #[error("the bundle {id} is damaged ({reason})")]
    Damaged { store: PathBuf, id: String, reason: String },
    #[error("the store {} is a copy or was restored from a backup, or is part of a container image or a snapshot, so its bundles may have been spent elsewhere, and a bundle used twice gives the inputs away", .0.display())]
    Copied(PathBuf),
    #[error("the store {} does not hold the masks of this placed matrix", .0.display())]
    NotPlaced(PathBuf),
    #[error(
        "this process was forked from one that had used a store, and the store's database does not survive a fork; start processes with `spawn`, as in multiprocessing.get_context(\"spawn\").Pool()"
    )]
    Forked,
    #[error(transparent)]
    Phases(#[from] sdmm_phases::Error),
}

/// What to do about an error in using the store's files.
fn disk_cure(error: &io::Error) -> &'static str {
    match Errno::from_io_error(error) {
        Some(Errno::MFILE) => "raise `ulimit -n`",
        _ => "check the disk's free space and the folder's permissions",
    }
}

impl Problem for StoreError {
    fn blame(&self) -> Blame {
        match self {
            Self::NotAStore(_) => Blame::Input,
            Self::Phases(error) => error.blame(),
            _ => Blame::Store,
        }
    }

    fn cure(&self, terms: &dyn Terms) -> Option<String> {
        match self {
            Self::Damaged { store, .. } => {
                let settings = [("damaged", "true"), ("store", &*store.to_string_lossy())];
                Some(format!("remove it with `{}`", terms.command("store purge", &settings)))
            }
            Self::Copied(store) => {
                let settings = [("store", &*store.to_string_lossy())];
                Some(format!(
                    "if it was moved, and no other copy has been or will be used, run `{}`; if in doubt, run `{}` and deal again",
                    terms.command("store adopt", &settings),
                    terms.command("store purge", &settings)
                ))
            }
            Self::NotPlaced(_) => Some(format!(
                "name the store that it was placed with, or make new shares and masks with `{}`",
                terms.command("placed reshare", &[])
            )),
            Self::Phases(error) => error.cure(terms),
            _ => None,
        }
    }
}

/// Why stored blocks could not be written or read.
pub(super) enum DatabaseFailure {
    /// The machine's fault: the blocks may be sound.
    Disk(io::Error),
    /// What is stored is not what was written, for this reason.
    Damage(String),
    /// This process was forked from one that had started sled.
    Forked,
}

impl From<io::Error> for DatabaseFailure {
    fn from(error: io::Error) -> Self {
        Self::Disk(error)
    }
}

/// Turns a failure that names no path into a [`StoreError`].
pub(super) trait AtPath<T> {
    /// Says that the failure, if there is one, happened at `path`.
    fn at(self, path: &Path) -> Result<T, StoreError>;
}

impl<T, E: Into<DatabaseFailure>> AtPath<T> for Result<T, E> {
    fn at(self, path: &Path) -> Result<T, StoreError> {
        self.map_err(|failure| match failure.into() {
            DatabaseFailure::Disk(source) => StoreError::Disk { path: path.into(), source },
            DatabaseFailure::Damage(reason) => {
                StoreError::Disk { path: path.into(), source: io::Error::other(reason) }
            }
            DatabaseFailure::Forked => StoreError::Forked,
        })
    }
}

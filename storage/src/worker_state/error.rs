//! What can go wrong with a worker's state.

use std::io;
use std::path::{Path, PathBuf};

use sdmm_schemes::problem::{Blame, Problem, Terms};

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

/// Makes the error for a failure of the disk at `path`.
pub(super) fn disk(path: &Path) -> impl Fn(io::Error) -> StateError {
    move |source| StateError::Disk { path: path.into(), source }
}

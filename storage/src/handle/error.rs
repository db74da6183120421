//! Why a handle cannot be read, written or used.

use std::io;
use std::path::PathBuf;

use sdmm_schemes::problem::{Blame, Problem};

/// What is wrong with a handle's file. Each message names its cure.
#[derive(Debug, thiserror::Error)]
pub enum HandleError {
    #[error("cannot read the handle {}: {source}; check the path", path.display())]
    Unreadable { path: PathBuf, source: io::Error },
    #[error("cannot write the handle {}: {source}; name a file in a folder that you can write to", path.display())]
    Unwritable { path: PathBuf, source: io::Error },
    #[error("{} is not the handle of a placed matrix; name a file that `sdmm place` wrote", .0.display())]
    NotAHandle(PathBuf),
    #[error("{} is not a handle, and would be lost; name another file, or delete that one", .0.display())]
    Occupied(PathBuf),
    #[error("the handle {} was made by a newer sdmm; upgrade sdmm", .0.display())]
    Newer(PathBuf),
    #[error(
        "the handle {} is damaged; use a backup of it, or place the matrix again (`sdmm placed list` \
         finds the old shares, to release them)", .0.display()
    )]
    Damaged(PathBuf),
    #[error("the handle {} cannot be used by this program: {source}", path.display())]
    Foreign { path: PathBuf, source: sdmm_schemes::Error },
    #[error(
        "the handle {} is a stale copy: the matrix has been changed or released since it was made; \
         use {}, or copy that again", copy.display(), original.display()
    )]
    Stale { copy: PathBuf, original: PathBuf },
    #[error(
        "the handle {} was removed, or replaced by another matrix's, so a change would be lost; save \
         this matrix's handle again first", .0.display()
    )]
    Gone(PathBuf),
}

impl Problem for HandleError {
    fn blame(&self) -> Blame {
        Blame::Input
    }
}

/// What is wrong with a handle's bytes, before the file is named.
pub(super) enum Flaw {
    Damaged,
    Newer,
    Foreign(sdmm_schemes::Error),
}

impl Flaw {
    pub fn in_file(self, path: impl Into<PathBuf>) -> HandleError {
        match self {
            Self::Damaged => HandleError::Damaged(path.into()),
            Self::Newer => HandleError::Newer(path.into()),
            Self::Foreign(source) => HandleError::Foreign { path: path.into(), source },
        }
    }
}

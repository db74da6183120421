//! What can go wrong with a placed matrix, on the user's side.

use std::path::PathBuf;

use sdmm_phases::numbers::NumberError;
use sdmm_phases::numbers::placed::Held;
use sdmm_schemes::problem::{Blame, Problem, Terms};

use crate::failure::{FaultyWorker, listed};

/// Why something cannot be done with a placed matrix.
#[derive(Debug, thiserror::Error)]
pub enum PlacedError {
    #[error("the scheme ({0}) is not one for placing")]
    WrongScheme(String),
    #[error("a matrix is placed with precomputation exactly when it is placed with a store")]
    StoreMismatch { has_store: bool },
    #[error("without a store, this T takes more workers than there are")]
    WantsStore { workers: usize },
    #[error(
        "this matrix was placed without a store, so its masks are forgotten and it takes no bundles"
    )]
    NoPrecomputation,
    #[error(
        "the matrix was placed with a scheme ({0}) that offers less than this job or its cluster asks for"
    )]
    OffersLess(String),
    #[error("the matrix was placed as {}, and cannot be taken as another kind of number", match .0 {
        Held::Residues => "residues",
        Held::Integers => "integers",
        Held::WholeDecimals | Held::Decimals => "decimals",
    })]
    OtherNumbers(Held),
    /// The field was fixed when the matrix was placed.
    #[error(transparent)]
    FieldTooSmall(NumberError),
    #[error("sharing again does not round the matrix again, so it cannot find a narrower field")]
    NoFitting,
    #[error("a band of {0}x{1} entries was asked for, and another size was given")]
    WrongBand(usize, usize),
    #[error(
        "the matrix has {wanted} columns, and the new rows have {found}; give rows of that length"
    )]
    WrongWidth { wanted: usize, found: usize },
    #[error(
        "only {found} of the workers that hold this matrix are in the cluster, and a product needs {needed}"
    )]
    HoldersMissing { found: usize, needed: usize, can_recover: bool },
    #[error(
        "it takes {needed} good shares to get this matrix back, and at most {found} can be had; mend \
         these workers, list in the cluster file any that hold the others, or use the original if this \
         handle is a stale copy{}",
        listed(faulty)
    )]
    TooFewShares { found: usize, needed: usize, faulty: Vec<FaultyWorker> },
    #[error("{good} of the matrix's {shares} shares are good")]
    Decayed { good: usize, shares: usize, can_recover: bool, faulty: Vec<FaultyWorker> },
    #[error("the store {} has no bundle for this placed matrix, this direction and {columns} column{}", store.display(), if *columns == 1 { "" } else { "s" })]
    NoBundle { store: PathBuf, handle: Option<PathBuf>, transposed: bool, columns: usize },
    #[error("the masks in the store {} are not this placed matrix's", .0.display())]
    OtherMasks(PathBuf),
    #[error("this matrix was released; place it again")]
    ReleasedHere,
    #[error("this handle's matrix was released; place the matrix again")]
    ReleasedElsewhere,
    #[error("the placing into this handle has not finished")]
    Unfinished,
    #[error(
        "this handle is a stale copy: the workers keep rows that were appended after it was made; use \
         the handle that they were appended with"
    )]
    Stale,
    /// A release through a stale copy was refused. The text is the matrix's id, for the advice.
    #[error(
        "this handle is a stale copy: the workers keep rows that were appended after it was made, so \
         nothing was released"
    )]
    StaleRelease(String),
    #[error("the handle {} has been moved, or holds another matrix now", .0.display())]
    HandleReplaced(PathBuf),
    #[error("too few of the matrix's workers can do this, and nothing was changed{}", listed(.0))]
    WorkersTooOld(Vec<FaultyWorker>),
    #[error("the matrix was shared again while it was being fetched; fetch it again")]
    SharedAgain,
    #[error(
        "not all of it could be released, so keep the handle, mend this, and release again; there remain{}",
        listed(remains)
    )]
    NotReleased { remains: Vec<String>, faulty: Vec<FaultyWorker> },
    #[error("the shares of this matrix are in this process, and would not outlast it")]
    NotRemote,
    #[error(
        "workers list nothing over plaintext links: they cannot tell users apart there, so a matrix's \
         id is all that guards it; use a cluster with keys"
    )]
    ListingNeedsTls,
    #[error("some workers could not list their shares, so the list may be incomplete{}", listed(.0))]
    NotListed(Vec<FaultyWorker>),
    #[error("no worker of this cluster keeps a matrix of that id for this user")]
    UnknownId,
}

impl PlacedError {
    /// The workers at fault, if the error is theirs.
    pub(crate) fn faulty(&self) -> &[FaultyWorker] {
        match self {
            Self::TooFewShares { faulty, .. }
            | Self::Decayed { faulty, .. }
            | Self::NotReleased { faulty, .. }
            | Self::WorkersTooOld(faulty)
            | Self::NotListed(faulty) => faulty,
            _ => &[],
        }
    }
}

impl Problem for PlacedError {
    fn blame(&self) -> Blame {
        match self {
            Self::NoBundle { .. } | Self::OtherMasks(_) => Blame::Store,
            Self::TooFewShares { .. }
            | Self::Decayed { .. }
            | Self::ReleasedElsewhere
            | Self::NotReleased { .. }
            | Self::NotListed(_)
            | Self::WorkersTooOld(_)
            | Self::UnknownId => Blame::Workers,
            _ => Blame::Input,
        }
    }

    fn cure(&self, terms: &dyn Terms) -> Option<String> {
        let reshare = || terms.command("placed reshare", &[]);
        Some(match self {
            Self::WrongScheme(_) => {
                let [t, k] = ["colluders", "a_blocks"].map(|name| terms.option(name));
                format!("leave {} out, and give {t} and {k}", terms.option("scheme"))
            }
            Self::StoreMismatch { has_store: true } => {
                format!("leave {} out", terms.option("store"))
            }
            Self::StoreMismatch { has_store: false } => format!("give {}", terms.option("store")),
            Self::WantsStore { workers } => {
                format!("add workers, or give {}, with which {workers} do", terms.option("store"))
            }
            Self::NoPrecomputation => {
                let store = terms.option("store");
                format!("leave {store} out, or share it again with `{}` and {store}", reshare())
            }
            Self::OffersLess(_) => {
                format!("share it again with `{}`, or place it again", reshare())
            }
            Self::OtherNumbers(_) => {
                format!("leave {} out, or place it again", terms.option("numbers"))
            }
            Self::FieldTooSmall(error) if error.wants_room_alone() => {
                let cure = error.cure(terms)?;
                format!("run `{}` or place the matrix again, and in either case {cure}", reshare())
            }
            Self::FieldTooSmall(error) => {
                format!("place the matrix again, and {}", error.cure(terms)?)
            }
            Self::NoFitting => format!("name a {}, or leave it out", terms.option("field")),
            Self::HoldersMissing { can_recover: true, .. } => format!(
                "use the cluster that it was placed on, or make new shares from these with `{}`",
                reshare()
            ),
            Self::HoldersMissing { .. } => {
                "use the cluster that it was placed on, or place it again".into()
            }
            Self::Decayed { can_recover: true, faulty, .. } => {
                format!(
                    "mend their workers, or make new shares with `{}`{}",
                    reshare(),
                    listed(faulty)
                )
            }
            Self::Decayed { faulty, .. } => format!(
                "that is too few to get it back, so mend these workers, or use the original if this \
                 handle is a stale copy{}",
                listed(faulty)
            ),
            Self::NoBundle { store, handle, transposed, columns } => {
                let handle = handle.as_ref().map_or("HANDLE".into(), |path| path.to_string_lossy());
                let store = store.to_string_lossy();
                let columns = columns.to_string();
                let mut settings =
                    vec![("store", &*store), ("placed", &*handle), ("columns", &*columns)];
                settings.extend(transposed.then_some(("transpose_a", "true")));
                format!("make one with:\n  {}", terms.command("precompute", &settings))
            }
            Self::OtherMasks(_) => format!("make new shares and masks with `{}`", reshare()),
            Self::Unfinished => format!(
                "wait for it or, if it was interrupted, free what it left with `{}` and place the matrix \
                 again",
                terms.command("release", &[])
            ),
            Self::NotRemote => {
                format!("place it on a {} to save its handle", terms.option("cluster"))
            }
            Self::StaleRelease(id) => format!(
                "to be rid of the copy, delete it; to free the matrix with all its rows, use the \
                 handle that they were appended with, or `{}`",
                terms.command("release", &[("cluster", "FILE"), ("id", id)])
            ),
            Self::HandleReplaced(_) => "start again with the handle that you mean".into(),
            Self::UnknownId => format!("`{}` shows the ids", terms.command("placed list", &[])),
            _ => return None,
        })
    }
}

//! Every way that a session can fail, and whose fault each is.

use sdmm_formats::matrix_files::FileError;
use sdmm_formats::toml_file::TomlError;
use sdmm_storage::handle::HandleError;
use sdmm_storage::store::StoreError;
use sdmm_storage::worker_state::StateError;

use crate::failure::{Failure, FaultyWorker, listed};
use crate::net::{self, NetError};
use crate::placed::PlacedError;
use crate::supply::SupplyError;
use sdmm_phases::numbers::NumberError;
use sdmm_schemes::problem::{Blame, Problem, Terms};

/// Why a session's call failed.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Phases(#[from] sdmm_phases::Error),
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error(transparent)]
    File(#[from] FileError),
    #[error(transparent)]
    Toml(#[from] TomlError),
    #[error(
        "{what} is too large: it needs about {} of memory, and {} is free; split the job into \
         smaller products, or use a smaller scheme",
        size(*needed), size(*usable)
    )]
    OutOfMemory { what: String, needed: u64, usable: u64 },
    #[error("the scheme ({scheme}) needs {needed} workers, and the cluster has {size}")]
    ClusterTooSmall { scheme: String, needed: usize, size: usize },
    #[error(
        "the scheme is private against {colluders} workers, and {floor} of this cluster's may collude"
    )]
    BelowFloor { colluders: usize, floor: usize },
    #[error("there is no worker {worker}; they are numbered 0 to {}", count - 1)]
    NoSuchWorker { worker: usize, count: usize },
    #[error("the timeout must be above zero and at most a year")]
    Timeout,
    #[error(transparent)]
    Net(#[from] NetError),
    #[error(transparent)]
    Supply(#[from] SupplyError),
    #[error(transparent)]
    Workers(#[from] Failure),
    #[error(
        "{reporter}, so the store was copied, restored or rolled back, or that worker lies; {}",
        if *has_sent { "other workers already had their shares" } else { "no share was sent" }
    )]
    BundleReused { reporter: FaultyWorker, has_sent: bool },
    #[error(
        "after an earlier job had ended, {0}, so the store was copied, restored or rolled back, or that \
         worker lies; this job has spent nothing"
    )]
    EarlierBundleReused(FaultyWorker),
    #[error("some workers are unwell{}", listed(.0))]
    Unwell(Vec<FaultyWorker>),
    #[error(transparent)]
    Placed(#[from] PlacedError),
    #[error(
        "the result might not fit the 64-bit integers of the output's format; write a .csv file"
    )]
    TooWideForOutput,
    #[error(transparent)]
    Handle(#[from] HandleError),
    #[error(transparent)]
    State(#[from] StateError),
    #[error("the {0} actor failed; this is a bug in sdmm, so please report it")]
    Actor(&'static str),
    #[error("{0}: {1}")]
    System(String, #[source] std::io::Error),
    #[error("interrupted")]
    Interrupted,
}

/// A number of bytes, for people to read.
fn size(bytes: u64) -> String {
    if bytes < 1_000_000_000 {
        return format!("{} MB", bytes / 1_000_000);
    }
    format!("{:.1} GB", bytes as f64 / 1e9)
}

impl From<sdmm_schemes::Error> for Error {
    fn from(error: sdmm_schemes::Error) -> Self {
        Self::Phases(error.into())
    }
}

impl From<NumberError> for Error {
    fn from(error: NumberError) -> Self {
        Self::Phases(error.into())
    }
}

impl Error {
    /// The workers at fault, if the error is theirs.
    pub fn faulty(&self) -> &[FaultyWorker] {
        match self {
            Self::Workers(Failure { faulty, .. }) | Self::Unwell(faulty) => faulty,
            Self::Placed(error) => error.faulty(),
            _ => &[],
        }
    }

    /// The error of a lower layer that this one stands for.
    fn inner(&self) -> Option<&dyn Problem> {
        match self {
            Self::Phases(error) => Some(error),
            Self::Store(error) => Some(error),
            Self::File(error) => Some(error),
            Self::Toml(error) => Some(error),
            Self::Placed(error) => Some(error),
            Self::Handle(error) => Some(error),
            Self::State(error) => Some(error),
            Self::Net(error) => Some(error),
            Self::Supply(error) => Some(error),
            _ => None,
        }
    }
}

impl Problem for Error {
    fn blame(&self) -> Blame {
        match self {
            Self::OutOfMemory { .. }
            | Self::ClusterTooSmall { .. }
            | Self::BelowFloor { .. }
            | Self::NoSuchWorker { .. }
            | Self::TooWideForOutput
            | Self::Timeout => Blame::Input,
            Self::Workers(_) | Self::Unwell(_) => Blame::Workers,
            Self::BundleReused { .. } | Self::EarlierBundleReused(_) => Blame::Store,
            Self::Interrupted => Blame::Interrupted,
            _ => self.inner().map_or(Blame::System, Problem::blame),
        }
    }

    fn faulty_workers(&self) -> Vec<usize> {
        self.faulty().iter().map(|faulty| faulty.worker).collect()
    }

    fn explain(&self, terms: &dyn Terms) -> String {
        let remedies = net::remedies(self.faulty(), terms);
        let cure = match self {
            Self::Workers(failure) => failure.cure(terms),
            Self::BundleReused { .. } | Self::EarlierBundleReused(_) => {
                format!(
                    "trust none of its bundles: run `{}`, and deal anew",
                    terms.command("store purge", &[("store", "DIR")])
                )
            }
            Self::ClusterTooSmall { size, .. } => {
                format!("add workers, or ask for {}", terms.setting("workers", size))
            }
            Self::BelowFloor { floor, .. } => {
                format!("use one for {}", terms.setting("colluders", floor))
            }
            _ => {
                let told = self.inner().map_or_else(|| self.to_string(), |it| it.explain(terms));
                return told + &remedies;
            }
        };
        format!("{self}; {cure}{remedies}")
    }
}

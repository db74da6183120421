//! Every way that a session can fail, and whose fault each is.

use sdmm_storage::TomlError;
use sdmm_storage::matrix_files::FileError;
use sdmm_storage::store::StoreError;

use crate::FaultyWorker;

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
    /// Keys, a cluster or a job that cannot work as given.
    #[error("{0}")]
    Setup(String),
    #[error("{0}")]
    NoBundle(String),
    #[error("{summary}{}", faulty.iter().map(|worker| format!("\n  {worker}")).collect::<String>())]
    Workers { summary: String, faulty: Vec<FaultyWorker> },
    #[error("the {0} actor failed; this is a bug in sdmm, so please report it")]
    Actor(&'static str),
    #[error("{0}: {1}")]
    System(String, std::io::Error),
    #[error("interrupted")]
    Interrupted,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Blame {
    Input,
    Audit,
    Store,
    Workers,
    System,
    Interrupted,
}

impl Error {
    pub fn blame(&self) -> Blame {
        use sdmm_phases::Error as Phases;
        match self {
            Self::Phases(error) | Self::Store(StoreError::Phases(error)) => match error {
                Phases::NotCleared(_) => Blame::Audit,
                Phases::TooFewAnswers => Blame::Workers,
                Phases::NoRandomness(_) => Blame::System,
                Phases::Field(_)
                | Phases::Scheme(_)
                | Phases::Input(_)
                | Phases::FieldTooSmall(_) => Blame::Input,
            },
            Self::Store(StoreError::NotAStore(_)) | Self::Toml(_) | Self::Setup(_) => Blame::Input,
            Self::File(error) if error.is_bad_input() => Blame::Input,
            Self::Store(_) | Self::NoBundle(_) => Blame::Store,
            Self::Workers { .. } => Blame::Workers,
            Self::File(_) | Self::Actor(_) | Self::System(..) => Blame::System,
            Self::Interrupted => Blame::Interrupted,
        }
    }
}

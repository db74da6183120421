//! What can be wrong with keys, a cluster or a worker's settings.

use std::io;
use std::path::PathBuf;

use sdmm_formats::matrix_files::FileError;
use sdmm_schemes::problem::{Blame, Problem, Terms};
use sdmm_schemes::scheme::MAX_WORKERS;

use super::validity::{Lapse, MOST_DAYS, Role};

/// Why a PEM file was no use. The parser's own errors can quote it, and it may be a private key.
#[derive(Debug, thiserror::Error)]
pub enum PemFault {
    #[error(transparent)]
    Unreadable(io::Error),
    #[error("it holds no such PEM section")]
    NoSection,
    #[error("it cannot be parsed")]
    Malformed,
}

impl From<rustls::pki_types::pem::Error> for PemFault {
    fn from(error: rustls::pki_types::pem::Error) -> Self {
        match error {
            rustls::pki_types::pem::Error::Io(error) => Self::Unreadable(error),
            rustls::pki_types::pem::Error::NoItemsFound => Self::NoSection,
            _ => Self::Malformed,
        }
    }
}

/// What can be wrong before any worker is contacted, or before one serves.
#[derive(Debug, thiserror::Error)]
pub enum NetError {
    #[error("{} is not a certificate ({source})", path.display())]
    NotCertificate { path: PathBuf, source: PemFault },
    #[error("{} is not a private key ({source})", path.display())]
    NotKey { path: PathBuf, source: PemFault },
    #[error(
        "{} is a {found}'s certificate, and a {needed}'s is needed here; the certificates look swapped",
        path.display()
    )]
    WrongRole { path: PathBuf, found: Role, needed: Role },
    #[error(
        "the key {} does not belong to the certificate {}; use a pair made together",
        key.display(), certificate.display()
    )]
    NotPair { key: PathBuf, certificate: PathBuf },
    #[error("this {role}'s own certificate {} {lapse}", path.display())]
    Lapsed { path: PathBuf, role: Role, lapse: Lapse },
    #[error("a certificate lasts at most {MOST_DAYS} days")]
    TooManyDays,
    #[error("{} already exists; choose another name, or renew its certificate with `sdmm keys renew`", .0.display())]
    NameTaken(PathBuf),
    #[error("cannot make a key: {0}")]
    NoKey(#[source] rcgen::Error),
    #[error(transparent)]
    NotReplaced(#[from] FileError),
    #[error("cannot write {}: {source}", path.display())]
    Unwritable { path: PathBuf, source: io::Error },
    #[error(
        "workers {first} and {second} are the same worker listed twice ({evidence}), and with two \
         shares it would count as two colluders; list it once"
    )]
    ListedTwice { first: usize, second: usize, evidence: &'static str },
    #[error("the cluster lists more than the limit of {MAX_WORKERS} workers")]
    TooManyWorkers,
    #[error("`{0}` is not an address; write HOST:PORT, such as 127.0.0.1:7001")]
    NotAddress(String),
    #[error("cannot listen on {address}; choose another address or port: {source}")]
    CannotListen { address: String, source: io::Error },
    #[error("a worker's limits must all be above zero, and its timeouts at most a year")]
    Limits,
    #[error("this worker would admit nobody")]
    NoUsers,
}

impl Problem for NetError {
    fn blame(&self) -> Blame {
        match self {
            Self::NoKey(_) | Self::Unwritable { .. } | Self::CannotListen { .. } => Blame::System,
            Self::NotReplaced(error) => error.blame(),
            _ => Blame::Input,
        }
    }

    fn cure(&self, terms: &dyn Terms) -> Option<String> {
        let keys = || terms.command("keys", &[]);
        Some(match self {
            Self::NotCertificate { .. } => format!("name a .crt file made by `{}`", keys()),
            Self::NotKey { .. } => format!("make one with `{}`", keys()),
            Self::Lapsed { path, lapse: Lapse::Expired(_), .. } => {
                let command = terms
                    .command(&format!("keys renew {}", path.with_extension("").display()), &[]);
                format!(
                    "run `{command}`, which keeps the key and what is placed, and hand out the new file"
                )
            }
            Self::Lapsed { .. } => "check the clock".into(),
            Self::NoUsers => format!("give {} each user's .crt file", terms.option("allow")),
            _ => return None,
        })
    }
}

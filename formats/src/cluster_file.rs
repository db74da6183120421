//! Cluster files: where the workers are, and who they must prove to be.

mod roster;

use std::path::{Path, PathBuf};

pub use roster::Roster;

use crate::toml_file::{TomlError, TomlFile, invisible_name};

const VERSION: u32 = 1;

/// What a cluster file says. Its paths are resolved, and none of them has been read.
#[derive(Clone, Debug, PartialEq)]
pub struct ClusterFile {
    pub members: Members,
    /// How many of the workers may collude: the default T of every job, and the least.
    pub colluders: Option<usize>,
}

/// The workers, in order, and how the links to them are secured.
#[derive(Clone, Debug, PartialEq)]
pub enum Members {
    Tls {
        /// The user's `.key` and `.crt`, without the ending.
        identity: PathBuf,
        /// Each worker's address and certificate.
        workers: Vec<(String, PathBuf)>,
    },
    InsecurePlaintext {
        workers: Vec<String>,
    },
}

/// Reads a cluster file, and refuses one that mixes TLS with plaintext.
pub fn read(path: &Path) -> Result<ClusterFile, TomlError> {
    let file = TomlFile::read(path)?;
    let mut root = file.root(VERSION)?;
    let plaintext = root.take_flag("insecure_plaintext")?;
    let identity = root.take_path("identity")?;
    let colluders = root.take_spanned::<usize>("colluders")?;
    let entries = root.take_list("workers")?;
    root.finish()?;
    if let Some((_, span)) = colluders.as_ref().filter(|(t, _)| !(1..entries.len()).contains(t)) {
        return Err(
            file.error_at(span, "`colluders` must be at least 1, and fewer than the workers")
        );
    }
    let mut addresses = Vec::new();
    let mut pinned = Vec::new();
    for entry in entries {
        let span = entry.span();
        let (address, certificate): (String, _) = if entry.get_ref().is_str() {
            (file.parse(entry)?, None)
        } else {
            let mut table = file.table(entry)?;
            let address = table.take("address")?;
            let certificate = table.take_path("certificate")?;
            table.finish()?;
            (table.require("address", address)?, certificate)
        };
        if address.chars().any(|character| invisible_name(character).is_some()) {
            return Err(file.error_at(&span, "this is not an address"));
        }
        match (certificate, plaintext) {
            (Some(certificate), false) => pinned.push((address, certificate)),
            (None, true) => addresses.push(address),
            (None, false) => {
                let message = "this worker has no `certificate`; write { address = \"…\", certificate = \"….crt\" } \
                     (see `sdmm keys`), or set insecure_plaintext = true if nobody can watch the links";
                return Err(file.error_at(&span, message));
            }
            (Some(_), true) => {
                return Err(file.error_at(
                    &span,
                    "insecure_plaintext would ignore this certificate; remove one of them",
                ));
            }
        }
    }
    if addresses.is_empty() && pinned.is_empty() {
        return Err(file.error("there are no `workers`; list at least two"));
    }
    let members = match identity {
        None if plaintext => Members::InsecurePlaintext { workers: addresses },
        Some(identity) if !plaintext => Members::Tls { identity, workers: pinned },
        Some(_) => {
            let message = "insecure_plaintext would ignore the `identity`; remove one of them";
            return Err(file.error(message));
        }
        None => {
            let message = "there is no `identity`; make one with `sdmm keys user NAME` and add \
                           identity = \"NAME\"";
            return Err(file.error(message));
        }
    };
    Ok(ClusterFile { members, colluders: colluders.map(|(t, _)| t) })
}

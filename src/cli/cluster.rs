//! `sdmm cluster`.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::Subcommand;
use serde_json::json;

use super::{Output, trial};
use crate::report::{cluster::checked, note};
use crate::{Certificate, Result, WorkerHealth};

#[derive(Subcommand)]
pub(super) enum ClusterCommand {
    /// Run TLS workers on this machine until stopped, for trying things out
    Up(trial::Up),
    /// List one more worker in a cluster file, which is made if need be
    Add {
        /// The cluster file
        file: PathBuf,
        /// The worker's HOST:PORT
        address: String,
        /// The .crt file that its operator sent
        certificate: PathBuf,
        /// Your NAME.key and NAME.crt, from `sdmm keys user NAME`, if the file does not name them
        #[arg(long, value_name = "NAME")]
        identity: Option<PathBuf>,
    },
    /// Take a worker out of a cluster file
    Remove {
        /// The cluster file
        file: PathBuf,
        /// The worker's HOST:PORT, as the file has it
        address: String,
    },
    /// Show each worker's round trip, version, free room and expiry; spends nothing
    Check {
        /// The cluster file
        file: PathBuf,
    },
}

impl ClusterCommand {
    /// Runs the subcommand. `words` are the arguments that led here.
    pub fn run(self, output: Output, words: &[OsString]) -> Result<()> {
        match self {
            Self::Up(up) => up.run(words),
            Self::Add { file, address, certificate, identity } => {
                let fingerprint = Certificate::read(&certificate)?.fingerprint();
                let added = crate::Cluster::add_and_report(
                    &file,
                    &address,
                    &certificate,
                    identity.as_deref(),
                )?;
                let worker = added.worker;
                output.report((
                    format!("worker {worker} is {address}\nfingerprint {fingerprint}"),
                    json!({ "worker": worker, "address": address, "fingerprint": fingerprint }),
                ));
                if !added.names_user {
                    note(
                        "the file does not name your keys yet; give --identity NAME with the next worker, or write identity = \"NAME\" at its top",
                    );
                }
                Ok(())
            }
            Self::Remove { file, address } => {
                let worker = crate::Cluster::remove(file, &address)?;
                output.report((
                    format!("removed worker {worker}, {address}"),
                    json!({ "worker": worker, "address": address }),
                ));
                note(
                    "it keeps any placed shares until their leases run out; `sdmm placed reshare HANDLE` \
                     gives a matrix new ones on the workers that are left",
                );
                Ok(())
            }
            Self::Check { file } => {
                let cluster = crate::Cluster::read(file)?;
                let workers = cluster.check()?;
                let warnings = cluster.warnings();
                output.report(checked(&workers, &warnings));
                warnings.iter().for_each(note);
                WorkerHealth::verdict(&workers)
            }
        }
    }
}

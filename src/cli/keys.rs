//! `sdmm keys`.

use std::path::PathBuf;

use clap::{Args, Subcommand};
use serde_json::json;

use super::Output;
use crate::report::note;
use crate::{Certificate, Result};

/// How long a certificate lasts unless told otherwise.
const DAYS: u32 = 730;

#[derive(Subcommand)]
pub(super) enum KeysCommand {
    /// Make a user's key and certificate, on the user's machine
    User(New),
    /// Make a worker's key and certificate, on the worker's machine
    Worker(New),
    /// Make a new certificate for the same key, which keeps placed matrices
    Renew {
        /// Reads NAME.key, and replaces NAME.crt
        name: PathBuf,
        /// Days until the new certificate expires
        #[arg(long, default_value_t = DAYS)]
        days: u32,
    },
    /// Show a certificate's fingerprint and expiry
    Show {
        /// A .crt file
        certificate: PathBuf,
    },
}

#[derive(Args)]
pub(super) struct New {
    /// Writes NAME.key, which stays here, and NAME.crt, which is handed out
    name: PathBuf,
    /// Days until the certificate expires
    #[arg(long, default_value_t = DAYS)]
    days: u32,
}

impl KeysCommand {
    pub fn run(self, output: Output) -> Result<()> {
        let (certificate, next_step) = match self {
            Self::User(New { name, days }) => (
                Certificate::create_for_user(name, days)?,
                "each operator, for `sdmm worker --allow`",
            ),
            Self::Worker(New { name, days }) => {
                (Certificate::create_for_worker(name, days)?, "each user, for their cluster file")
            }
            Self::Renew { name, days } => (
                Certificate::renew(name, days)?,
                "all who have the old one, to put in its place before that expires",
            ),
            Self::Show { certificate } => {
                show(&Certificate::read(certificate)?, output);
                return Ok(());
            }
        };
        show(&certificate, output);
        note(format_args!(
            "keep {} on this machine; send {} to {next_step}",
            certificate.path().with_extension("key").display(),
            certificate.path().display()
        ));
        Ok(())
    }
}

fn show(certificate: &Certificate, output: Output) {
    let path = certificate.path().display().to_string();
    let certificate = &certificate.parsed;
    let name = &certificate.name;
    let fingerprint = certificate.fingerprint();
    let key = certificate.key_fingerprint();
    let expires = certificate.expires();
    let role = certificate.role.map_or("any".into(), |role| role.to_string());
    let validity =
        certificate.lapse().map_or(format!("valid until {expires}"), |lapse| lapse.to_string());
    output.report((
        format!("{role} {name}, {validity}\nfingerprint {fingerprint}\nkey {key}"),
        json!({
            "name": name,
            "role": role,
            "certificate": path,
            "fingerprint": fingerprint,
            "key_fingerprint": key,
            "expires": expires,
        }),
    ));
}

//! `sdmm keys`.

use std::path::{Path, PathBuf};

use clap::{Args, Subcommand};
use sdmm_runtime::{Certificate, Identity, Role};
use serde_json::json;

use super::Output;
use crate::error::{Lift, Result};
use crate::report::note;

#[derive(Subcommand)]
pub(super) enum Keys {
    /// Make a user's key and certificate, on the user's machine
    User(New),
    /// Make a worker's key and certificate, on the worker's machine
    Worker(New),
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
    #[arg(long, default_value_t = 730)]
    days: u32,
}

impl Keys {
    pub fn run(self, output: Output) -> Result<()> {
        let (New { name, days }, role, next_step) = match self {
            Self::User(new) => (new, Role::User, "each operator, for `sdmm worker --allow`"),
            Self::Worker(new) => (new, Role::Worker, "each user, for their cluster file"),
            Self::Show { certificate } => return show(&certificate, output),
        };
        Identity::create(&name, role, days).lift()?;
        let [key, certificate] = Identity::paths(&name);
        show(&certificate, output)?;
        note(format_args!(
            "keep {} on this machine; send {} to {next_step}",
            key.display(),
            certificate.display()
        ));
        Ok(())
    }
}

fn show(path: &Path, output: Output) -> Result<()> {
    let certificate = Certificate::read(path).lift()?;
    let (name, fingerprint, expires) =
        (&certificate.name, certificate.fingerprint(), certificate.expires());
    let role = certificate.role.map_or("any".into(), |role| role.to_string());
    let validity = certificate.lapse().unwrap_or(format!("valid until {expires}"));
    output.report((
        format!("{role} {name}, {validity}\nfingerprint {fingerprint}"),
        json!({ "name": name, "role": role, "certificate": path.display().to_string(), "fingerprint": fingerprint, "expires": expires }),
    ));
    Ok(())
}

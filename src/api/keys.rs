//! Keys and certificates for mutual TLS.

use std::path::{Path, PathBuf};

use sdmm_runtime::net::{self, Identity, Role};

use crate::error::Result;

/// The public half of a user's or a worker's keys, which the other side pins.
///
/// ```
/// # let folder = tempfile::tempdir().unwrap();
/// let made = sdmm::Certificate::create_for_user(folder.path().join("me"), 30)?;
/// assert_eq!(sdmm::Certificate::read(made.path())?.fingerprint(), made.fingerprint());
/// # Ok::<(), sdmm::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Certificate {
    pub(crate) parsed: net::Certificate,
    path: PathBuf,
}

impl Certificate {
    fn create(name: &Path, role: Role, days: u32) -> Result<Self> {
        Identity::create(name, role, days)?;
        Self::read(&Identity::paths(name)[1])
    }

    /// Writes NAME.key, which stays on the user's machine, and NAME.crt. It never overwrites.
    pub fn create_for_user(name: impl AsRef<Path>, days: u32) -> Result<Self> {
        Self::create(name.as_ref(), Role::User, days)
    }

    /// The same for a worker.
    pub fn create_for_worker(name: impl AsRef<Path>, days: u32) -> Result<Self> {
        Self::create(name.as_ref(), Role::Worker, days)
    }

    /// Reads a `.crt` file.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        Ok(Self { parsed: net::Certificate::read(path.as_ref())?, path: path.as_ref().into() })
    }

    /// Its file.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Its SHA-256 in hexadecimal, for comparing over the phone.
    pub fn fingerprint(&self) -> String {
        self.parsed.fingerprint()
    }

    /// Its last day, as YYYY-MM-DD.
    pub fn expires(&self) -> String {
        self.parsed.expires()
    }
}

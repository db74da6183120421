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

    /// Writes NAME.key, which stays on the worker's machine, and NAME.crt. It never overwrites.
    pub fn create_for_worker(name: impl AsRef<Path>, days: u32) -> Result<Self> {
        Self::create(name.as_ref(), Role::Worker, days)
    }

    /// Replaces NAME.crt, expired or not, by a new certificate for NAME.key. The key stays, and
    /// with it every placed matrix.
    ///
    /// Peers trust a key for as long as their copy of its certificate says. So each must put the
    /// new file in place of the old, and may do so at any time: meanwhile both work.
    pub fn renew(name: impl AsRef<Path>, days: u32) -> Result<Self> {
        Identity::renew(name.as_ref(), days)?;
        Self::read(&Identity::paths(name.as_ref())[1])
    }

    /// Reads a `.crt` file.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        Ok(Self { parsed: net::Certificate::read(path.as_ref())?, path: path.as_ref().into() })
    }

    /// The file that it was read from or written to.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The certificate's SHA-256 in hexadecimal, for comparing over the phone.
    pub fn fingerprint(&self) -> String {
        self.parsed.fingerprint()
    }

    /// The SHA-256 of its public key, in hexadecimal. A renewed certificate has the same.
    pub fn key_fingerprint(&self) -> String {
        self.parsed.key_fingerprint()
    }

    /// The last day on which the certificate is valid, as YYYY-MM-DD.
    pub fn expires(&self) -> String {
        self.parsed.expires()
    }
}

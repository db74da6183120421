//! The users that a worker admits, which may change while it runs.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use rustls::pki_types::CertificateDer;

use super::identity::{Certificate, public_key};
use crate::net::error::NetError;
use crate::net::validity::Role;

type ByFile = BTreeMap<PathBuf, Vec<Certificate>>;

/// The certificates of the users that a worker admits, and where they come from.
#[derive(Debug)]
pub struct Users {
    /// Files, and folders of `.crt` files.
    paths: Vec<PathBuf>,
    admitted: Mutex<ByFile>,
}

/// The `.crt` files in a folder, or the path itself if it is none.
fn files(path: impl AsRef<Path>) -> Vec<PathBuf> {
    let Ok(entries) = std::fs::read_dir(&path) else { return vec![path.as_ref().into()] };
    let paths = entries.flatten().map(|entry| entry.path());
    paths.filter(|path| path.extension().is_some_and(|ending| ending == "crt")).collect()
}

fn is_gone_or_blank(file: &Path) -> bool {
    std::fs::read(file).map_or_else(
        |error| error.kind() == std::io::ErrorKind::NotFound,
        |text| text.trim_ascii().is_empty(),
    )
}

impl Users {
    /// Reads files of certificates, and folders of such files. Somebody must be admitted.
    pub fn read(paths: &[PathBuf]) -> Result<Self, NetError> {
        let read = |file: PathBuf| Certificate::read_all(&file, Role::User).map(|all| (file, all));
        let admitted: ByFile = paths.iter().flat_map(files).map(read).collect::<Result<_, _>>()?;
        if admitted.is_empty() {
            return Err(NetError::NoUsers);
        }
        Ok(Self { paths: paths.into(), admitted: Mutex::new(admitted) })
    }

    /// Reads the files again. One that cannot be read admits whom it did before, so that a slip
    /// locks nobody out, and does not stop a user in another file from being removed. The first
    /// such fault is returned.
    pub(in crate::net) fn reload(&self) -> Result<(), NetError> {
        let mut admitted = ByFile::new();
        let mut fault = None;
        for file in self.paths.iter().flat_map(files) {
            let users = Certificate::read_all(&file, Role::User).unwrap_or_else(|error| {
                if is_gone_or_blank(&file) {
                    return vec![];
                }
                tracing::error!(%error, "a file of users is left as it was");
                fault.get_or_insert(error);
                self.admitted().get(&file).cloned().unwrap_or_default()
            });
            admitted.insert(file, users);
        }
        *self.admitted() = admitted;
        tracing::info!(users = self.count(), "reloaded the list of users");
        fault.map_or(Ok(()), Err)
    }

    pub(in crate::net) fn admitted(&self) -> MutexGuard<'_, ByFile> {
        self.admitted.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(in crate::net) fn count(&self) -> usize {
        self.admitted().values().map(Vec::len).sum()
    }

    /// The name of each user whose last certificate expires within 30 days, and when it does.
    pub(in crate::net) fn notices(&self) -> Vec<(String, String)> {
        let admitted = self.admitted();
        let mut all: Vec<_> = admitted.values().flatten().collect();
        all.sort_by_key(|user| (&user.public_key, std::cmp::Reverse(user.not_after)));
        all.dedup_by_key(|user| &user.public_key);
        all.iter().filter_map(|user| Some((user.name.clone(), user.notice()?))).collect()
    }

    /// The certificate that is listed for a public key: a valid one, if there are several.
    pub(in crate::net) fn listed(&self, public_key: &[u8]) -> Option<Certificate> {
        let admitted = self.admitted();
        let own = admitted.values().flatten().filter(|user| user.public_key == public_key);
        own.min_by_key(|user| user.lapse().is_some()).cloned()
    }

    /// The same, for the key in a certificate that a user shows.
    pub(in crate::net) fn listed_for(&self, shown: &CertificateDer) -> Option<Certificate> {
        self.listed(&public_key(shown)?)
    }
}

//! The users that a worker admits, which may change while it runs.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use rustls::pki_types::CertificateDer;

use super::identity::{Certificate, Role};
use crate::net::error::NetError;

type ByFile = BTreeMap<PathBuf, Vec<Certificate>>;

#[derive(Debug)]
pub struct Users {
    /// Files, and folders of `.crt` files.
    paths: Vec<PathBuf>,
    admitted: Mutex<ByFile>,
}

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
    pub fn read(paths: &[PathBuf]) -> Result<Self, NetError> {
        let read = |file: PathBuf| Certificate::read_all(&file, Role::User).map(|all| (file, all));
        let admitted: ByFile = paths.iter().flat_map(files).map(read).collect::<Result<_, _>>()?;
        if admitted.is_empty() {
            return Err(NetError::NoUsers);
        }
        Ok(Self { paths: paths.into(), admitted: Mutex::new(admitted) })
    }

    /// A file that cannot be read admits whom it did before, so that a slip locks nobody out, and
    /// does not stop a user in another file from being removed. The first such fault is returned.
    pub(in crate::net) fn reload(&self) -> Result<(), NetError> {
        let (mut admitted, mut fault) = (ByFile::new(), None);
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

    /// `None` if it is not listed.
    pub(in crate::net) fn is_valid(&self, shown: &CertificateDer) -> Option<bool> {
        let admitted = self.admitted();
        let user = admitted.values().flatten().find(|user| user.der == *shown)?;
        Some(user.lapse().is_none())
    }
}

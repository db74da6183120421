//! The remote workers that a user has chosen.

use std::collections::HashMap;
use std::hash::Hash;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustls::ClientConfig;
use sdmm_formats::cluster_file::{self, ClusterFile, Members, Roster};
use sdmm_schemes::plan::Pool;
use sdmm_schemes::scheme::MAX_WORKERS;

use crate::Error;
use crate::net::error::NetError;
use crate::net::trust::identity::{Certificate, Identity, Role, hex, sha256};
use crate::net::trust::tls;

#[derive(Clone, Debug)]
pub struct Cluster {
    addresses: Arc<[String]>,
    /// The user, and each worker's pinned certificate. `None` means plaintext.
    tls: Option<(Identity, Arc<[Certificate]>)>,
    /// Each worker's `name` and `ends`, which every product asks for.
    labels: Arc<[(String, [u8; 32])]>,
    colluders: Option<usize>,
    /// The file that it was read from, as an absolute path.
    pub path: PathBuf,
}

pub(crate) fn listed_twice(first: usize, second: usize, evidence: &'static str) -> Error {
    NetError::ListedTwice { first, second, evidence }.into()
}

fn check_distinct<T: Eq + Hash>(
    items: impl Iterator<Item = T>,
    evidence: &'static str,
) -> Result<(), Error> {
    let mut seen = HashMap::new();
    items.enumerate().try_for_each(|(worker, item)| {
        seen.insert(item, worker).map_or(Ok(()), |twin| Err(listed_twice(twin, worker, evidence)))
    })
}

/// `pins` is empty if there is no TLS.
fn check_members(addresses: &[String], pins: &[Certificate]) -> Result<(), Error> {
    if addresses.len() > MAX_WORKERS {
        return Err(NetError::TooManyWorkers.into());
    }
    let is_address = |text: &str| {
        text.rsplit_once(':').is_some_and(|(host, port)| {
            let is_odd = |c: char| c == '/' || c.is_whitespace();
            !host.is_empty() && !host.contains(is_odd) && port.parse::<u16>().is_ok()
        })
    };
    if let Some(bad) = addresses.iter().find(|address| !is_address(address)) {
        return Err(NetError::NotAddress(bad.clone()).into());
    }
    check_distinct(
        addresses.iter().map(|address| address.to_lowercase()),
        "they have one address",
    )?;
    check_distinct(pins.iter().map(|pin| &pin.public_key), "they have one key")
}

fn read_pins(workers: &[(String, PathBuf)]) -> Result<(Vec<String>, Vec<Certificate>), NetError> {
    let read = |(address, path): &(String, PathBuf)| {
        Ok((address.clone(), Certificate::read_for(path, Role::Worker)?))
    };
    workers.iter().map(read).collect()
}

impl Cluster {
    /// Lists one more worker in a file, which is made if need be. Returns the worker's number, and
    /// whether the file names the user's keys.
    pub fn add(
        path: &Path,
        (address, certificate): (&str, &Path),
        identity: Option<&Path>,
    ) -> Result<(usize, bool), Error> {
        let mut roster = Roster::open(path)?;
        if let Some(name) = identity {
            Identity::read(name, Role::User)?;
            roster.name_user(name)?;
        }
        roster.add(address, certificate)?;
        let (workers, has_identity) = roster.members()?;
        let (addresses, pins) = read_pins(&workers)?;
        check_members(&addresses, &pins)?;
        roster.save()?;
        Ok((workers.len() - 1, has_identity))
    }

    pub fn read(path: &Path) -> Result<Self, Error> {
        let ClusterFile { members, colluders } = cluster_file::read(path)?;
        let cluster = match members {
            Members::InsecurePlaintext { workers } => Self::new(workers, None),
            Members::Tls { identity, workers } => {
                let (addresses, pins) = read_pins(&workers)?;
                Self::new(addresses, Some((Identity::read(&identity, Role::User)?, pins.into())))
            }
        }?;
        Ok(Self { colluders, path: std::path::absolute(path).unwrap_or(path.into()), ..cluster })
    }

    pub(in crate::net) fn new(
        addresses: Vec<String>,
        tls: Option<(Identity, Arc<[Certificate]>)>,
    ) -> Result<Self, Error> {
        check_members(&addresses, tls.as_ref().map_or(&[], |(_, pins)| pins))?;
        let label = |(worker, address): (usize, &String)| {
            let Some((user, pins)) = &tls else {
                return (address.clone(), sha256(address.as_bytes()));
            };
            let ends = [&user.certificate.der[..], &pins[worker].der, address.as_bytes()].concat();
            (hex(&pins[worker].key_digest()), sha256(&ends))
        };
        let labels = addresses.iter().enumerate().map(label).collect();
        Ok(Self { addresses: addresses.into(), tls, labels, colluders: None, path: PathBuf::new() })
    }

    pub fn pool(&self) -> Pool {
        Pool { size: self.addresses.len(), colluders: self.colluders }
    }

    /// Raises the floor on T, and never lowers it.
    pub fn with_colluders(self, least: usize) -> Self {
        Self { colluders: self.colluders.max(Some(least)), ..self }
    }

    pub fn is_plaintext(&self) -> bool {
        self.tls.is_none()
    }

    pub fn address(&self, worker: usize) -> &str {
        &self.addresses[worker]
    }

    /// What a worker is known by wherever it is listed: its key or, with none, its address.
    pub(crate) fn name(&self, worker: usize) -> String {
        self.labels[worker].0.clone()
    }

    /// What the workers know this user by: the digest of their key. In plaintext all users are one.
    pub fn user_name(&self) -> Option<String> {
        self.tls.as_ref().map(|(user, _)| hex(&user.certificate.key_digest()))
    }

    /// A digest of all that a connection to this worker rests on.
    pub(super) fn ends(&self, worker: usize) -> [u8; 32] {
        self.labels[worker].1
    }

    pub(super) fn pin(&self, worker: usize) -> Option<&Certificate> {
        self.tls.as_ref().map(|(_, pins)| &pins[worker])
    }

    fn certificates(&self, worker: usize) -> impl Iterator<Item = &Certificate> {
        self.tls.iter().flat_map(move |(user, pins)| [&user.certificate, &pins[worker]])
    }

    pub(super) fn has_lapsed(&self, worker: usize) -> bool {
        self.certificates(worker).any(|certificate| certificate.lapse().is_some())
    }

    pub(super) fn tls_config(&self, worker: usize) -> Option<Arc<ClientConfig>> {
        self.tls.as_ref().map(|(user, pins)| tls::client_config(user, pins.clone(), worker))
    }
}

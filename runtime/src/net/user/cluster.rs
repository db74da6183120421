//! The remote workers that a user has chosen.

use std::collections::{BTreeMap, HashMap};
use std::hash::Hash;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustls::ClientConfig;
use sdmm_formats::cluster_file::{self, ClusterFile, Members, Roster};
use sdmm_schemes::plan::Pool;
use sdmm_schemes::scheme::MAX_WORKERS;

use crate::Error;
use crate::net::error::NetError;
use crate::net::trust::identity::{Certificate, Identity, sha256};
use crate::net::trust::tls;
use crate::net::validity::Role;

/// What adding a worker to a cluster file has led to.
pub struct Added {
    /// The new worker's number.
    pub worker: usize,
    /// Whether the file names the user's keys, without which it cannot be used.
    pub names_user: bool,
}

/// The digests by which one worker is known. Every product asks for them.
#[derive(Debug)]
struct Label {
    name: String,
    ends: [u8; 32],
}

/// Where a user's workers are, and who they must prove to be. They are numbered from 0.
#[derive(Clone, Debug)]
pub struct Cluster {
    addresses: Arc<[String]>,
    /// The user, and each worker's pinned certificate. `None` means plaintext.
    tls: Option<(Identity, Arc<[Certificate]>)>,
    labels: Arc<[Label]>,
    /// How many of the workers may collude: the default T of every job, and the least.
    colluders: Option<usize>,
    /// The file that it was read from, as an absolute path.
    pub path: PathBuf,
}

/// The error that two entries of a cluster are one worker, and how that shows.
pub(crate) fn listed_twice(first: usize, second: usize, evidence: &'static str) -> Error {
    NetError::ListedTwice { first, second, evidence }.into()
}

/// Refuses the first two workers that have the same item.
fn check_distinct<T: Eq + Hash>(
    items: impl Iterator<Item = T>,
    evidence: &'static str,
) -> Result<(), Error> {
    let mut seen = HashMap::new();
    items.enumerate().try_for_each(|(worker, item)| {
        seen.insert(item, worker).map_or(Ok(()), |twin| Err(listed_twice(twin, worker, evidence)))
    })
}

/// Refuses too many workers, a bad address, and a worker that is listed twice. `pins` is empty if
/// there is no TLS.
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

/// Returns the workers' addresses, and the certificates that their files hold.
fn read_pins(workers: &[(String, PathBuf)]) -> Result<(Vec<String>, Vec<Certificate>), NetError> {
    let read = |(address, path): &(String, PathBuf)| {
        Ok((address.clone(), Certificate::read_for(path, Role::Worker)?))
    };
    workers.iter().map(read).collect()
}

impl Cluster {
    /// Lists one more worker in a file, which is made if need be. `identity` names the user's keys.
    pub fn add(
        path: &Path,
        address: &str,
        certificate: &Path,
        identity: Option<&Path>,
    ) -> Result<Added, Error> {
        let mut roster = Roster::open(path)?;
        if let Some(name) = identity {
            Identity::read(name, Role::User)?;
            roster.name_user(name)?;
        }
        roster.add(address, certificate)?;
        let workers = roster.workers()?;
        let added = Added { worker: workers.len() - 1, names_user: roster.names_user()? };
        let (addresses, pins) = read_pins(&workers)?;
        check_members(&addresses, &pins)?;
        roster.save()?;
        Ok(added)
    }

    /// Takes a worker out of a file, and returns the number that it had. No key is read, so this
    /// works when the worker's certificate is lost or has expired.
    pub fn remove(path: &Path, address: &str) -> Result<usize, Error> {
        let mut roster = Roster::read(path)?;
        let worker = roster.remove(address)?;
        roster.save()?;
        Ok(worker)
    }

    /// Reads a cluster file and the keys that it names. Nothing is contacted.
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
                return Label { name: address.clone(), ends: sha256(address.as_bytes()) };
            };
            let ends = [&user.certificate.der[..], &pins[worker].der, address.as_bytes()].concat();
            Label { name: pins[worker].key_fingerprint(), ends: sha256(&ends) }
        };
        let labels = addresses.iter().enumerate().map(label).collect();
        Ok(Self { addresses: addresses.into(), tls, labels, colluders: None, path: PathBuf::new() })
    }

    /// What the planner needs to know of the cluster.
    pub fn pool(&self) -> Pool {
        Pool { size: self.addresses.len(), colluders: self.colluders }
    }

    /// Raises the floor on T, and never lowers it.
    pub fn with_colluders(self, least: usize) -> Self {
        Self { colluders: self.colluders.max(Some(least)), ..self }
    }

    /// A warning for the user's certificate, and for the workers', if they expire within 30 days.
    pub fn warnings(&self) -> Vec<String> {
        let Some((user, pins)) = &self.tls else { return vec![] };
        let own = user.certificate.notice().map(|notice| {
            let name = user.name.display();
            format!(
                "your certificate {notice}; run `sdmm keys renew {name}`, and send the new .crt \
                 file to every operator"
            )
        });
        let mut by_notice = BTreeMap::<_, Vec<_>>::new();
        for (worker, pin) in pins.iter().enumerate() {
            let Some(notice) = pin.notice() else { continue };
            by_notice
                .entry(notice)
                .or_default()
                .push(format!("{worker} ({})", self.address(worker)));
        }
        let theirs = by_notice.into_iter().map(|(notice, workers)| {
            let whose = if workers.len() == 1 { "worker" } else { "each of workers" };
            format!(
                "the certificate of {whose} {} {notice}; its operator runs `sdmm keys renew`, and \
                 you put the new .crt file in place of the old",
                workers.join(", ")
            )
        });
        own.into_iter().chain(theirs).collect()
    }

    pub fn is_plaintext(&self) -> bool {
        self.tls.is_none()
    }

    pub fn address(&self, worker: usize) -> &str {
        &self.addresses[worker]
    }

    /// What a worker is known by wherever it is listed: its key or, with none, its address.
    pub(crate) fn name(&self, worker: usize) -> String {
        self.labels[worker].name.clone()
    }

    /// What the workers know this user by: the digest of their key. In plaintext all users are one.
    pub fn user_name(&self) -> Option<String> {
        self.tls.as_ref().map(|(user, _)| user.certificate.key_fingerprint())
    }

    /// A digest of all that a connection to this worker rests on.
    pub(super) fn ends(&self, worker: usize) -> [u8; 32] {
        self.labels[worker].ends
    }

    pub(super) fn pin(&self, worker: usize) -> Option<&Certificate> {
        self.tls.as_ref().map(|(_, pins)| &pins[worker])
    }

    /// The certificates of both ends of the link to a worker.
    fn certificates(&self, worker: usize) -> impl Iterator<Item = &Certificate> {
        self.tls.iter().flat_map(move |(user, pins)| [&user.certificate, &pins[worker]])
    }

    /// Whether either end of the link to a worker has a certificate that is not valid now.
    pub(super) fn has_lapsed(&self, worker: usize) -> bool {
        self.certificates(worker).any(|certificate| certificate.lapse().is_some())
    }

    pub(super) fn tls_config(&self, worker: usize) -> Option<Arc<ClientConfig>> {
        self.tls.as_ref().map(|(user, pins)| tls::client_config(user, pins.clone(), worker))
    }
}

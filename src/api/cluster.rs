//! Workers on other machines.

use std::path::{Path, PathBuf};
use std::time::Duration;

use sdmm_formats::cluster_file::{self, Members, Roster};
use sdmm_runtime::net::{Added, Checkup};

use crate::error::Result;

/// Workers on other machines.
///
/// ```
/// use sdmm::{Certificate, Cluster, Worker};
///
/// # let folder = tempfile::tempdir().unwrap();
/// # let [me, north, file] = ["me", "north", "cluster.toml"].map(|name| folder.path().join(name));
/// let user = Certificate::create_for_user(&me, 30)?;
/// let pin = Certificate::create_for_worker(&north, 30)?;
/// let worker = Worker::new("127.0.0.1:0").identity(north).allow(user.path()).start()?;
/// Cluster::add(&file, &worker.address().to_string(), pin.path(), Some(&me))?;
/// let health = Cluster::read(file)?.check()?;
/// assert_eq!(health[0].fault(), None);
/// # Ok::<(), sdmm::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Cluster(pub(crate) sdmm_runtime::Cluster);

impl Cluster {
    /// Reads a cluster file and the keys that it names. Nothing is contacted yet.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        Ok(Self(sdmm_runtime::Cluster::read(path.as_ref())?))
    }

    /// Lists one more worker in a cluster file, which is made if need be, and returns its number.
    /// `identity` names the user's keys, for a file that does not yet.
    pub fn add(
        file: impl AsRef<Path>,
        address: &str,
        certificate: impl AsRef<Path>,
        identity: Option<&Path>,
    ) -> Result<usize> {
        Ok(Self::add_and_report(file.as_ref(), address, certificate.as_ref(), identity)?.worker)
    }

    /// As [`Self::add`], but it also tells whether the file names the user's keys.
    pub(crate) fn add_and_report(
        file: &Path,
        address: &str,
        certificate: &Path,
        identity: Option<&Path>,
    ) -> Result<Added> {
        Ok(sdmm_runtime::Cluster::add(file, address, certificate, identity)?)
    }

    /// Reads a cluster file, and none of the keys that it names.
    pub(crate) fn outline(file: &Path) -> Result<ClusterOutline> {
        let file = cluster_file::read(file)?;
        let pinned = match file.members {
            Members::Tls { workers, .. } => Some(workers),
            Members::InsecurePlaintext { .. } => None,
        };
        Ok(ClusterOutline { pinned, colluders: file.colluders })
    }

    /// Writes a cluster file, in place of any other, from each worker's address and certificate.
    pub(crate) fn write(
        file: &Path,
        identity: &Path,
        workers: &[(String, PathBuf)],
        colluders: Option<usize>,
    ) -> Result<()> {
        let mut roster = Roster::new(file, colluders);
        roster.name_user(identity)?;
        workers.iter().try_for_each(|(address, certificate)| roster.add(address, certificate))?;
        Ok(roster.save()?)
    }

    /// Takes the worker at `address` out of a cluster file, and returns the number that it had.
    ///
    /// The worker is not contacted, and keeps any placed shares until their leases run out. This is
    /// refused if no more workers would be left than the file's `colluders`.
    pub fn remove(file: impl AsRef<Path>, address: &str) -> Result<usize> {
        Ok(sdmm_runtime::Cluster::remove(file.as_ref(), address)?)
    }

    /// Names each certificate, the user's or a worker's, that expires within 30 days, and says how
    /// to renew it. Products and placed matrices have these among their own warnings.
    pub fn warnings(&self) -> Vec<String> {
        self.0.warnings()
    }

    /// Asks every worker how it is, and waits 10 seconds for each. Nothing is spent.
    pub fn check(&self) -> Result<Vec<WorkerHealth>> {
        Ok(self.0.check()?.into_iter().map(WorkerHealth).collect())
    }

    /// Says that this many of its workers may collude, as `colluders` does in the file: the
    /// default T of every job on it, and the least. A higher number in the file stands.
    #[must_use]
    pub fn colluders(self, t: usize) -> Self {
        Self(self.0.with_colluders(t))
    }
}

/// What a cluster file says of its workers.
pub(crate) struct ClusterOutline {
    /// Each worker's address and certificate, unless the file is for plaintext.
    pub pinned: Option<Vec<(String, PathBuf)>>,
    pub colluders: Option<usize>,
}

/// What [`Cluster::check`] found of one worker. An older worker tells neither its version nor its
/// room.
#[derive(Clone, Debug)]
pub struct WorkerHealth(Checkup);

impl WorkerHealth {
    /// An error that names those who are unwell, if any is.
    pub(crate) fn verdict(all: &[Self]) -> Result<()> {
        let faulty: Vec<_> = all.iter().filter_map(|health| health.0.fault.clone()).collect();
        if faulty.is_empty() { Ok(()) } else { Err(sdmm_runtime::Error::Unwell(faulty).into()) }
    }

    /// The worker's address in the cluster file.
    pub fn address(&self) -> &str {
        &self.0.address
    }

    /// Why it could not take a job or keep its state, or `None` if it is well.
    pub fn fault(&self) -> Option<&str> {
        self.0.fault.as_ref().map(|fault| &*fault.reason)
    }

    /// The time that one request took, on a connection that was already open.
    pub fn round_trip(&self) -> Option<Duration> {
        self.0.round_trip
    }

    /// The last day of its certificate, as YYYY-MM-DD.
    pub fn expires(&self) -> Option<&str> {
        self.0.expires.as_deref()
    }

    /// The worker's version of sdmm, if it answered.
    pub fn version(&self) -> Option<&str> {
        self.0.description.as_ref().map(|told| &*told.version)
    }

    /// How many more jobs it would take now.
    pub fn free_jobs(&self) -> Option<u64> {
        self.0.description.as_ref().map(|told| told.free_jobs)
    }

    /// Memory that no job has set aside.
    pub fn free_memory_bytes(&self) -> Option<u64> {
        self.0.description.as_ref().map(|told| told.free_memory_bytes)
    }

    /// The room that it has left for this user's placed shares.
    pub fn free_placed_bytes(&self) -> Option<u64> {
        self.0.description.as_ref().map(|told| told.free_placed_bytes)
    }

    /// The free space on the disk of its state folder, if it has one and the disk tells.
    pub fn free_state_bytes(&self) -> Option<u64> {
        self.0.description.as_ref()?.free_state_bytes
    }
}

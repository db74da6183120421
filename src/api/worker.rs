//! Hosting a worker.

use std::fmt;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use sdmm_runtime::net::{Identity, Limits, Role, Security, Server, Serving, Users};

use crate::error::{Error, Result};

/// A worker to host in this process, for users elsewhere.
///
/// ```
/// use sdmm::{Certificate, Worker};
///
/// # let folder = tempfile::tempdir().unwrap();
/// # let (user, name) = (folder.path().join("user"), folder.path().join("worker"));
/// let user = Certificate::create_for_user(user, 30)?;
/// Certificate::create_for_worker(&name, 30)?;
/// let worker = Worker::new("127.0.0.1:0").identity(name).allow(user.path()).start()?;
/// assert_ne!(worker.address().port(), 0);
/// worker.stop();
/// worker.wait()?;
/// # Ok::<(), sdmm::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Worker {
    address: String,
    identity: Option<PathBuf>,
    users: Vec<PathBuf>,
    is_plaintext: bool,
    state: Option<PathBuf>,
    metrics: Option<String>,
    limits: Limits,
}

impl Worker {
    /// A worker that is to listen on HOST:PORT. With port 0, a free one is chosen.
    pub fn new(address: impl Into<String>) -> Self {
        Self {
            address: address.into(),
            identity: None,
            users: vec![],
            is_plaintext: false,
            state: None,
            metrics: None,
            limits: Limits::default(),
        }
    }

    /// Names the worker's NAME.key and NAME.crt.
    pub fn identity(self, name: impl Into<PathBuf>) -> Self {
        Self { identity: Some(name.into()), ..self }
    }

    /// Admits every user in a `.crt` file, or in each of a folder.
    pub fn allow(mut self, path: impl Into<PathBuf>) -> Self {
        self.users.push(path.into());
        self
    }

    /// Serves anyone, without TLS. Whoever sees all of a user's links sees the inputs.
    pub fn insecure_plaintext(self) -> Self {
        Self { is_plaintext: true, ..self }
    }

    /// The most jobs at once.
    pub fn max_jobs(mut self, count: u16) -> Self {
        self.limits.jobs = count;
        self
    }

    /// Memory for all jobs together, in MiB, and so the size of the largest.
    pub fn max_memory(mut self, mib: u32) -> Self {
        self.limits.memory_mib = mib;
        self
    }

    /// Drops a job whose user is silent, or slower than 1 kB/s, for this long.
    pub fn idle_timeout(mut self, time: Duration) -> Self {
        self.limits.idle = time;
        self
    }

    /// Drops a job that takes this long.
    pub fn job_timeout(mut self, time: Duration) -> Self {
        self.limits.job_time = time;
        self
    }

    /// Remembers spent bundles and placed shares in this folder, across restarts.
    pub fn state(self, folder: impl Into<PathBuf>) -> Self {
        Self { state: Some(folder.into()), ..self }
    }

    /// Room for all placed shares together, in MiB. They are held in memory.
    pub fn max_placed(mut self, mib: u32) -> Self {
        self.limits.placed_mib = mib;
        self
    }

    /// The part of that room, in MiB, which one user may take. In plaintext all users are one.
    pub fn max_placed_per_user(mut self, mib: u32) -> Self {
        self.limits.placed_mib_per_user = Some(mib);
        self
    }

    /// How long a placed share is kept after its last use.
    pub fn lease(mut self, time: Duration) -> Self {
        self.limits.lease = time;
        self
    }

    /// Serves Prometheus metrics to anyone, at `http://HOST:PORT/metrics`.
    pub fn metrics(self, address: impl Into<String>) -> Self {
        Self { metrics: Some(address.into()), ..self }
    }

    /// Starts serving, on threads of its own.
    pub fn start(&self) -> Result<RunningWorker> {
        let server =
            Server::bind(&self.address, self.security()?, self.limits, self.state.as_deref())?;
        let server = server.with_metrics(self.metrics.as_deref())?;
        Ok(RunningWorker(server.start()?))
    }

    fn security(&self) -> Result<Security> {
        if self.is_plaintext {
            return Ok(Security::InsecurePlaintext);
        }
        let Some(name) = &self.identity else {
            return Err(Error::curable("a worker needs TLS keys", |terms| {
                format!(
                    "run `sdmm keys worker NAME`, then give {} and {}; or {} if nobody can watch the links",
                    terms.setting("identity", &"NAME"),
                    terms.setting("allow", &"USER.crt"),
                    terms.setting("insecure_plaintext", &true),
                )
            }));
        };
        let identity = Identity::read(name, Role::Worker)?;
        Ok(Security::Tls { identity, users: Users::read(&self.users)? })
    }
}

/// A worker that is serving. Dropping it stops it at once.
pub struct RunningWorker(pub(crate) Serving);

impl RunningWorker {
    /// Where it listens.
    pub fn address(&self) -> SocketAddr {
        self.0.address
    }

    /// Where it serves metrics, if it does.
    pub fn metrics_address(&self) -> Option<SocketAddr> {
        self.0.metrics_address
    }

    /// Reads the files of its users again. Those who are no longer there lose their connections.
    /// It also takes up its own certificate, if that has been renewed.
    ///
    /// A damaged file is an error, and admits whom it did before; the other files take effect.
    pub fn reload(&self) -> Result<()> {
        Ok(self.0.reload()?)
    }

    /// Tells it to take no more jobs, and to end when the running ones have.
    pub fn stop(&self) {
        self.0.stop();
    }

    /// Returns when it has ended.
    pub fn wait(&self) -> Result<()> {
        Ok(self.0.wait()?)
    }
}

impl fmt::Debug for RunningWorker {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "RunningWorker({})", self.address())
    }
}

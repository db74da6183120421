//! `sdmm worker`.

mod log;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use clap::Args;
use serde_json::json;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::iterator::Signals;
use tracing_subscriber::filter::LevelFilter;

use super::{Output, options};
use crate::error::{Error, Result};
use log::Log;

#[derive(Args)]
pub(super) struct WorkerCommand {
    /// HOST:PORT; with port 0 a free one is chosen and printed
    #[arg(long, value_name = "ADDRESS")]
    listen: String,
    /// This worker's NAME.key and NAME.crt, from `sdmm keys worker NAME`
    #[arg(long, value_name = "NAME")]
    identity: Option<PathBuf>,
    /// A .crt file of one or more users, or a folder of them; may be repeated; SIGHUP reads them again
    #[arg(long, value_name = "PATH")]
    allow: Vec<PathBuf>,
    /// Serve anyone, without TLS; whoever sees all of a user's links sees the inputs
    #[arg(long, conflicts_with_all = ["identity", "allow"])]
    insecure_plaintext: bool,
    #[command(flatten)]
    limits: Limits,
    /// Remember spent bundles and placed shares in this folder, across restarts
    #[arg(long, value_name = "DIR")]
    state: Option<PathBuf>,
    /// Serve Prometheus metrics to anyone, at http://HOST:PORT/metrics
    #[arg(long, value_name = "ADDRESS")]
    metrics: Option<String>,
    /// off, error, warn, info, or debug for a line on every job
    #[arg(long, value_name = "LEVEL", default_value = "info")]
    log: LevelFilter,
    /// Stop at once when standard input closes, so as not to outlive a supervisor
    #[arg(long)]
    stop_with_stdin: bool,
}

/// What a worker takes on.
#[derive(Args)]
pub(super) struct Limits {
    /// The most jobs at once [default: 16]
    #[arg(long, value_name = "COUNT")]
    max_jobs: Option<u16>,
    /// Memory for all jobs together, and so the size of the largest [default: half the machine's,
    /// at most 8192]
    #[arg(long, value_name = "MIB")]
    max_memory: Option<u32>,
    /// Further memory for all placed shares together [default: a quarter of the machine's]
    #[arg(long, value_name = "MIB")]
    max_placed: Option<u32>,
    /// The part of that which one user may take [default: all]
    #[arg(long, value_name = "MIB")]
    max_placed_per_user: Option<u32>,
    /// Drop a job whose user is silent, or slower than 1 kB/s, for this long [default: 60]
    #[arg(long, value_name = "SECONDS", value_parser = options::seconds)]
    idle_timeout: Option<Duration>,
    /// Drop a job that takes this long [default: 3600]
    #[arg(long, value_name = "SECONDS", value_parser = options::seconds)]
    job_timeout: Option<Duration>,
    /// Drop a placed share that is not used for this long [default: 604800, a week]
    #[arg(long, value_name = "SECONDS", value_parser = options::seconds)]
    lease: Option<Duration>,
}

impl Limits {
    fn apply(&self, mut worker: crate::Worker) -> crate::Worker {
        worker = self.max_jobs.into_iter().fold(worker, crate::Worker::max_jobs);
        worker = self.max_memory.into_iter().fold(worker, crate::Worker::max_memory);
        worker = self.max_placed.into_iter().fold(worker, crate::Worker::max_placed);
        worker =
            self.max_placed_per_user.into_iter().fold(worker, crate::Worker::max_placed_per_user);
        worker = self.idle_timeout.into_iter().fold(worker, crate::Worker::idle_timeout);
        worker = self.job_timeout.into_iter().fold(worker, crate::Worker::job_timeout);
        self.lease.into_iter().fold(worker, crate::Worker::lease)
    }

    /// The flags that were given, to pass on to a worker's process.
    pub fn flags(&self) -> impl Iterator<Item = String> {
        let seconds = |time: Option<Duration>| time.as_ref().map(Duration::as_secs_f64);
        let values = [
            ("max-jobs", self.max_jobs.map(f64::from)),
            ("max-memory", self.max_memory.map(f64::from)),
            ("max-placed", self.max_placed.map(f64::from)),
            ("max-placed-per-user", self.max_placed_per_user.map(f64::from)),
            ("idle-timeout", seconds(self.idle_timeout)),
            ("job-timeout", seconds(self.job_timeout)),
            ("lease", seconds(self.lease)),
        ];
        values.into_iter().filter_map(|(name, value)| Some(format!("--{name}={}", value?)))
    }
}

/// From now on SIGHUP reloads the worker's users, and SIGTERM and SIGINT stop it.
fn obey(mut signals: Signals, running: &Arc<crate::RunningWorker>) -> std::io::Result<()> {
    signals.add_signal(SIGTERM)?;
    signals.add_signal(SIGINT)?;
    let running = Arc::downgrade(running);
    let listen = move || {
        for (signal, running) in
            signals.forever().map_while(|signal| Some((signal, running.upgrade()?)))
        {
            if signal == SIGHUP {
                // It logs its own faults.
                let _ = running.reload();
            } else {
                running.stop();
            }
        }
    };
    std::thread::Builder::new().name("sdmm-signals".into()).spawn(listen).map(drop)
}

impl WorkerCommand {
    pub fn run(self, output: Output) -> Result<()> {
        // Loading the state can take long. A SIGHUP meanwhile is kept for when the worker is up.
        let no_signals = |error| Error::system("cannot handle signals", error);
        let signals = Signals::new([SIGHUP]).map_err(no_signals)?;
        let log =
            Log::start(self.log).map_err(|error| Error::system("cannot start a thread", error))?;
        let mut worker =
            self.allow.iter().fold(crate::Worker::new(self.listen), crate::Worker::allow);
        worker = self.identity.into_iter().fold(worker, crate::Worker::identity);
        worker = self.state.into_iter().fold(worker, crate::Worker::state);
        worker = self.metrics.into_iter().fold(worker, crate::Worker::metrics);
        worker = self.limits.apply(worker);
        if self.insecure_plaintext {
            log.note(
                "serving without TLS: anyone who can connect can use this worker, and shares travel in the clear",
            );
            worker = worker.insecure_plaintext();
        }
        let running = Arc::new(worker.start()?);
        obey(signals, &running).map_err(no_signals)?;
        let address = running.address().to_string();
        let metrics = running.metrics_address().map(|at| format!("http://{at}/metrics"));
        metrics.iter().for_each(|url| log.note(format_args!("metrics are at {url}")));
        let report = json!({ "address": address, "metrics": metrics });
        output.report((format!("listening on {address}"), report));
        if self.stop_with_stdin {
            let running = running.clone();
            std::thread::spawn(move || {
                let _ = std::io::copy(&mut std::io::stdin(), &mut std::io::sink());
                running.0.abort();
            });
        }
        running.wait()
    }
}

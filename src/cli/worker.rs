//! `sdmm worker`.

use std::path::PathBuf;
use std::time::Duration;

use clap::Args;
use sdmm_runtime::{Certificate, Identity, Limits, Role, Security, Server};
use serde_json::json;
use tracing_subscriber::filter::LevelFilter;

use super::{Output, options};
use crate::error::{Error, Lift, Result};
use crate::report::note;

#[derive(Args)]
pub(super) struct Worker {
    /// HOST:PORT; with port 0 a free one is chosen and printed
    #[arg(long, value_name = "ADDRESS")]
    listen: String,
    /// This worker's NAME.key and NAME.crt, from `sdmm keys worker NAME`
    #[arg(long, value_name = "NAME")]
    identity: Option<PathBuf>,
    /// A user's .crt file, or a folder of them; may be repeated
    #[arg(long, value_name = "PATH")]
    allow: Vec<PathBuf>,
    /// Serve anyone, without TLS; whoever sees all of a user's links sees the inputs
    #[arg(long, conflicts_with_all = ["identity", "allow"])]
    insecure_plaintext: bool,
    /// The most jobs at once
    #[arg(long, value_name = "COUNT", default_value_t = Limits::default().jobs)]
    max_jobs: u16,
    /// Memory for all jobs together, and so the size of the largest
    #[arg(long, value_name = "MIB", default_value_t = Limits::default().memory_mib)]
    max_memory: u32,
    /// Drop a job whose user is silent for this long [default: 60]
    #[arg(long, value_name = "SECONDS", value_parser = options::seconds)]
    idle_timeout: Option<Duration>,
    /// Drop a job that takes this long [default: 3600]
    #[arg(long, value_name = "SECONDS", value_parser = options::seconds)]
    job_timeout: Option<Duration>,
    /// off, error, warn or info
    #[arg(long, value_name = "LEVEL", default_value = "info")]
    log: LevelFilter,
    /// Stop at once when standard input closes, so as not to outlive a supervisor
    #[arg(long)]
    stop_with_stdin: bool,
}

impl Worker {
    pub fn run(self, output: Output) -> Result<()> {
        let defaults = Limits::default();
        let limits = Limits {
            jobs: self.max_jobs,
            memory_mib: self.max_memory,
            idle: self.idle_timeout.unwrap_or(defaults.idle),
            job_time: self.job_timeout.unwrap_or(defaults.job_time),
        };
        let server = Server::bind(&self.listen, self.security()?, limits).lift()?;
        // Below `info` only the HTTP/2 library speaks, and it may quote what it carries.
        let level = self.log.min(LevelFilter::INFO);
        let _ = tracing_subscriber::fmt()
            .with_max_level(level)
            .with_target(false)
            .with_writer(std::io::stderr)
            .log_internal_errors(false)
            .try_init();
        let ready = move |address| {
            output.report((
                format!("listening on {address}"),
                json!({ "address": format!("{address}") }),
            ))
        };
        let stdin_closed = move || {
            self.stop_with_stdin
                && std::io::copy(&mut std::io::stdin(), &mut std::io::sink()).is_ok()
        };
        server.run(ready, stdin_closed).lift()
    }

    fn security(&self) -> Result<Security> {
        if self.insecure_plaintext {
            note(
                "serving without TLS: anyone who can connect can use this worker, and shares travel in the clear",
            );
            return Ok(Security::InsecurePlaintext);
        }
        let Some(name) = &self.identity else {
            return Err(Error::input(
                "a worker needs TLS keys: run `sdmm keys worker NAME`, then pass --identity NAME --allow USER.crt; \
                 or pass --insecure-plaintext if nobody can watch the links",
            ));
        };
        let (identity, mut users) = (Identity::read(name, Role::Worker).lift()?, Vec::new());
        for path in &self.allow {
            let files = match std::fs::read_dir(path) {
                Ok(entries) => entries
                    .flatten()
                    .map(|entry| entry.path())
                    .filter(|path| path.extension().is_some_and(|ending| ending == "crt"))
                    .collect(),
                Err(_) => vec![path.clone()],
            };
            for file in files {
                users.push(Certificate::read_for(&file, Role::User).lift()?);
            }
        }
        if users.is_empty() {
            return Err(Error::input(
                "this worker would admit nobody; pass --allow with each user's .crt file",
            ));
        }
        Ok(Security::Tls { identity, users })
    }
}

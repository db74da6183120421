//! `sdmm cluster up`: worker processes on this machine, with their keys and cluster file.

use std::ffi::OsString;
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use clap::Args;
use serde_json::json;
use signal_hook::consts::{SIGINT, SIGTERM};

use super::worker::Limits;
use crate::report::{note, print};
use crate::{Certificate, Cluster, Error, ErrorKind, Result};

const HOST: &str = "127.0.0.1";
const KEY_DAYS: u32 = 3650;
/// How often the workers' processes are looked at.
const WATCH_INTERVAL: Duration = Duration::from_millis(100);

#[derive(Args)]
pub(super) struct Up {
    /// How many workers
    #[arg(value_name = "N", value_parser = clap::value_parser!(u16).range(1..=256))]
    count: u16,
    /// The folder for cluster.toml, the keys and each worker's state; what is there already is used
    /// again
    #[arg(long, value_name = "DIR")]
    dir: PathBuf,
    #[command(flatten, next_help_heading = "For each worker")]
    limits: Limits,
}

/// A worker's process, which is killed when this is dropped. It holds a pipe from this process, and
/// so ends with it even after a kill.
struct Process(Child);

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// The way that this command was started, which may be through Python, up to its own `words`.
fn this_command(words: &[OsString]) -> Command {
    let all: Vec<_> = std::env::args_os().collect();
    let (program, before) = match all.strip_suffix(words) {
        Some([name]) => (std::env::current_exe().map_or(name.clone(), Into::into), &[][..]),
        Some([interpreter, script @ ..]) => (interpreter.clone(), script),
        _ => ("sdmm".into(), &[][..]),
    };
    let mut command = Command::new(program);
    command.args(before);
    command
}

/// The certificate of NAME, which is made with its key if there is none.
fn keys(name: PathBuf, create: fn(PathBuf, u32) -> Result<Certificate>) -> Result<Certificate> {
    let certificate = name.with_extension("crt");
    if certificate.exists() { Certificate::read(certificate) } else { create(name, KEY_DAYS) }
}

impl Up {
    /// The floor on T in the file of an earlier run. Any other file is not to be replaced.
    fn earlier_floor(&self, file: &Path) -> Result<Option<usize>> {
        if !file.exists() {
            return Ok(None);
        }
        let earlier = Cluster::outline(file)?;
        let is_ours = |(number, (address, certificate)): (usize, &(String, PathBuf))| {
            address.starts_with(HOST) && certificate.ends_with(format!("worker-{number}.crt"))
        };
        match earlier.colluders {
            Some(t) if t >= self.count.into() => Err(Error::input(format!(
                "{} says that {t} workers may collude; start more than that",
                file.display()
            ))),
            floor if earlier.pinned.is_some_and(|all| all.iter().enumerate().all(is_ours)) => {
                Ok(floor)
            }
            _ => Err(Error::input(format!(
                "{} lists other workers, and would be replaced; choose another --dir",
                file.display()
            ))),
        }
    }

    /// Starts one worker, and returns it with its address once it listens.
    fn start(
        &self,
        name: &Path,
        user: &Certificate,
        words: &[OsString],
    ) -> Result<(Process, String)> {
        let mut command = this_command(words);
        command.args(["worker", "--stop-with-stdin", "--log=error", &format!("--listen={HOST}:0")]);
        command.arg("--identity").arg(name).arg("--allow").arg(user.path());
        command.arg("--state").arg(name.with_extension("state")).args(self.limits.flags());
        let child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn();
        let mut process =
            Process(child.map_err(|error| Error::system("cannot start a worker", error))?);
        let line = process.0.stdout.take().and_then(|out| BufReader::new(out).lines().next()?.ok());
        if let Some(address) = line.as_ref().and_then(|line| line.strip_prefix("listening on ")) {
            return Ok((process, address.into()));
        }
        let is_usage = process.0.wait().is_ok_and(|status| status.code() == Some(2));
        let kind = if is_usage { ErrorKind::Input } else { ErrorKind::System };
        Err(Error::new(kind, format!("{} did not start, for the reason above", name.display())))
    }

    /// Runs the workers until this process is told to stop. `words` are the arguments that led
    /// here.
    pub fn run(self, words: &[OsString]) -> Result<()> {
        let is_stopped = Arc::new(AtomicBool::new(false));
        for signal in [SIGTERM, SIGINT] {
            signal_hook::flag::register(signal, is_stopped.clone())
                .map_err(|error| Error::system("cannot handle signals", error))?;
        }
        let folder = std::path::absolute(&self.dir).unwrap_or(self.dir.clone());
        let file = folder.join("cluster.toml");
        let floor = self.earlier_floor(&file)?;
        let user = keys(folder.join("user"), Certificate::create_for_user)?;
        let mut processes = vec![];
        let mut members = vec![];
        for number in (0..self.count).take_while(|_| !is_stopped.load(Relaxed)) {
            let name = folder.join(format!("worker-{number}"));
            let certificate = keys(name.clone(), Certificate::create_for_worker)?;
            let (process, address) = self.start(&name, &user, words)?;
            processes.push((number, process));
            members.push((address, certificate.path().to_owned()));
        }
        if is_stopped.load(Relaxed) {
            return Ok(());
        }
        Cluster::write(&file, &folder.join("user"), &members, floor)?;

        note(
            "workers on one machine give no privacy, since it sees every share; stop them with Ctrl-C",
        );
        let pids: Vec<_> = processes.iter().map(|(_, process)| process.0.id()).collect();
        print(
            json!({ "cluster": file.display().to_string(), "workers": self.count, "pids": pids }),
        );
        while !is_stopped.load(Relaxed) {
            if processes.is_empty() {
                return Err(Error::new(ErrorKind::Workers, "every worker has ended"));
            }
            processes.retain_mut(|(number, process)| {
                let ended = process.0.try_wait().ok().flatten();
                ended
                    .inspect(|status| note(format_args!("worker {number} ended ({status})")))
                    .is_none()
            });
            std::thread::sleep(WATCH_INTERVAL);
        }
        Ok(())
    }
}

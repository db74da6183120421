//! `sdmm placed`: looking after matrices that have been placed.

use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, Subcommand};

use super::Output;
use super::options::{self, GateFlags, NumberFlags, SchemeFlags};
use super::progress::Bar;
use super::reading::Reading;
use crate::api::Side;
use crate::report::note;
use crate::{Client, Cluster, Job, Options, Placed, PlacedReport, Result};

/// A handle, and the places that it names if they have moved.
#[derive(Args)]
pub(super) struct HandleFlags {
    /// What `sdmm place` wrote
    handle: PathBuf,
    /// The cluster file, if it has moved
    #[arg(long, value_name = "FILE")]
    cluster: Option<PathBuf>,
    /// The longest to wait for the workers
    #[arg(long, value_name = "SECONDS", value_parser = options::seconds)]
    timeout: Option<Duration>,
}

impl HandleFlags {
    /// Opens the handle with these flags, and any others in `options`.
    fn open(&self, options: Options, bar: &Bar) -> Result<Placed> {
        let options = Options { cluster: self.cluster.clone(), timeout: self.timeout, ..options };
        Client::new().open_placed(&options.job(bar.watch(Job::new()))?, &self.handle)
    }
}

#[derive(Subcommand)]
pub(super) enum PlacedCommand {
    /// Test every share, renew its lease, and say how many more workers can be lost
    Check(HandleFlags),
    /// List the matrices that a cluster's workers keep for this user
    List {
        /// The workers to ask, over TLS
        #[arg(long, value_name = "FILE")]
        cluster: PathBuf,
    },
    /// Get the matrix back from its shares
    Fetch {
        #[command(flatten)]
        handle: HandleFlags,
        /// Where it goes: .csv, .tsv, .txt, .npy or .mtx
        #[arg(short, long, value_name = "A")]
        output: PathBuf,
    },
    /// Make new shares from the old ones: to repair, refresh, move, compact or change T
    Reshare(Box<ReshareFlags>),
    /// Add rows below the others
    Append(Box<AppendFlags>),
    /// Delete rows; those below move up
    Delete {
        #[command(flatten)]
        handle: HandleFlags,
        /// The rows, counted from 0, such as 3,7
        #[arg(long, value_name = "ROWS", value_delimiter = ',', required = true)]
        rows: Vec<usize>,
        /// The store, if it has moved
        #[arg(long, value_name = "DIR")]
        store: Option<PathBuf>,
    },
}

#[derive(Args)]
pub(super) struct ReshareFlags {
    #[command(flatten)]
    handle: HandleFlags,
    /// The workers that are to keep the new shares [default: the same cluster]
    #[arg(long, value_name = "CLUSTER")]
    to: Option<PathBuf>,
    /// Keep the new masks here [default: where the old ones are, if they are kept]
    #[arg(long, value_name = "DIR")]
    store: Option<PathBuf>,
    #[command(flatten)]
    numbers: NumberFlags,
    #[command(flatten)]
    scheme: SchemeFlags,
    #[command(flatten)]
    gate: GateFlags,
}

#[derive(Args)]
pub(super) struct AppendFlags {
    #[command(flatten)]
    handle: HandleFlags,
    /// The new rows; a .npy, safetensors or Parquet file is read in bands
    rows: PathBuf,
    /// The store, if it has moved
    #[arg(long, value_name = "DIR")]
    store: Option<PathBuf>,
    #[command(flatten)]
    numbers: NumberFlags,
    #[command(flatten)]
    reading: Reading,
}

impl ReshareFlags {
    fn run(self, bar: &Bar) -> Result<PlacedReport> {
        let target = Options { cluster: self.to, store: self.store, ..Options::default() };
        let target = self.scheme.fill(self.numbers.fill(self.gate.fill(target)))?;
        self.handle.open(Options::default(), bar)?.reshare(&target.job(Job::new())?)
    }
}

impl AppendFlags {
    fn run(self, bar: &Bar) -> Result<PlacedReport> {
        let options = self.numbers.fill(Options { store: self.store, ..Options::default() });
        let numbers = options.numbers.unwrap_or_default();
        let placed = self.handle.open(options, bar)?;
        self.reading.idle_flags(Side::B).iter().for_each(note);
        placed.append_opened(self.reading.open_parts(&self.rows, numbers)?)
    }
}

impl PlacedCommand {
    pub fn run(self, output: Output) -> Result<()> {
        let bar = Bar::new();
        let done = match self {
            Self::Check(handle) => {
                let health = handle.open(Options::default(), &bar)?.check()?;
                health.warnings().iter().for_each(note);
                output.report(health.report());
                return health.verdict();
            }
            Self::List { cluster } => {
                let list = Client::new().list_placed(&Cluster::read(cluster)?)?;
                output.report(list.report());
                return list.verdict();
            }
            Self::Fetch { handle, output } => {
                handle.open(Options::default(), &bar)?.fetch_to(output)
            }
            Self::Reshare(flags) => flags.run(&bar),
            Self::Append(flags) => flags.run(&bar),
            Self::Delete { handle, rows, store } => {
                handle.open(Options { store, ..Options::default() }, &bar)?.delete(&rows)
            }
        }?;
        drop(bar);
        done.warnings().iter().for_each(note);
        output.report(done.report);
        Ok(())
    }
}

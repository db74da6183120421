//! `sdmm precompute` and `sdmm store`.

use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use clap::{Args, Subcommand};
use serde_json::json;
use signal_hook::consts::{SIGINT, SIGTERM};

use super::Output;
use super::options::{GateFlags, SchemeFlags};
use super::progress::Bar;
use crate::api::Shape;
use crate::api::options::Optionally;
use crate::error::{Error, Result};
use crate::report::note;
use crate::report::store::plural;
use crate::{Client, Job, Options, Precompute, Refill, Store};

/// How long a refill that is told to stop may take to finish the bundle that it is writing.
const STOP_PATIENCE: Duration = Duration::from_secs(3);

#[derive(Args)]
pub(super) struct PrecomputeCommand {
    /// The store's folder, made if it is missing
    #[arg(long, value_name = "DIR")]
    store: PathBuf,
    /// The largest job to serve: an MxN matrix times an NxP one
    #[arg(long, value_name = "MxNxP", required_unless_present = "placed")]
    shape: Option<Shape>,
    /// Deal for products by this placed matrix instead
    #[arg(long, value_name = "HANDLE", conflicts_with_all = ["shape", "evaluated"])]
    placed: Option<PathBuf>,
    /// The most columns that the other operand has [default: 1]
    #[arg(long, value_name = "B", conflicts_with = "shape")]
    columns: Option<usize>,
    /// Deal for products by its transpose
    #[arg(long, conflicts_with = "shape")]
    transpose_a: bool,
    /// Deal for the workers in this file, and for its `colluders`
    #[arg(long, value_name = "FILE")]
    cluster: Option<PathBuf>,
    /// How many bundles; each serves one job
    #[arg(long, value_name = "C", default_value_t = 1)]
    count: usize,
    /// Also store the masks' part of each share: larger, but encoding no longer grows with T
    #[arg(long)]
    evaluated: bool,
    /// Keep C such bundles in the store, until stopped
    #[arg(long)]
    refill: bool,
    #[command(flatten)]
    scheme: SchemeFlags,
    #[command(flatten)]
    gate: GateFlags,
}

impl PrecomputeCommand {
    fn options(&self) -> Result<Options> {
        let own = Options {
            store: Some(self.store.clone()),
            cluster: self.cluster.clone(),
            ..Options::default()
        };
        self.scheme.fill(self.gate.fill(own))
    }

    pub fn run(self, output: Output) -> Result<()> {
        let bar = Bar::new();
        let job = self.options()?.job(bar.watch(Job::new()))?;
        let report = match (self.shape, &self.placed) {
            (Some(Shape { m, n, p }), _) => {
                let order = Precompute::new(m, n, p)
                    .for_job(&job)
                    .count(self.count)
                    .when(self.evaluated, Precompute::evaluated);
                let stocking = Client::new().stocking(&order, &Store::open(&self.store)?)?;
                if self.refill {
                    let kind = stocking.stock.kind();
                    let what = format!("{}, on {}", kind.shape, kind.scheme);
                    let start = || stocking.refill_telling(tell_dealt);
                    return keep_up(self.count, &what, start, || Ok(()));
                }
                stocking.fill_reported()?
            }
            (None, Some(handle)) => {
                let placed = Client::new()
                    .open_placed(&job, handle)?
                    .when(self.transpose_a, |placed| placed.transposed());
                placed.warnings().iter().for_each(note);
                let columns = self.columns.unwrap_or(1);
                if self.refill {
                    let start = || placed.refill_telling(columns, self.count, tell_dealt);
                    let what = handle.display().to_string();
                    return keep_up(self.count, &what, start, || placed.check_handle());
                }
                placed.precompute_reported(columns, self.count)?
            }
            (None, None) => unreachable!("the parser requires --shape or --placed"),
        };
        drop(bar);
        output.report(report);
        Ok(())
    }
}

fn tell_dealt(id: &str) {
    note(format_args!("dealt the bundle {id}"));
}

/// Runs the refill that `start` begins, of `count` bundles for `what`, until SIGTERM or Ctrl-C, or until
/// `check` fails.
fn keep_up(
    count: usize,
    what: &str,
    start: impl FnOnce() -> Result<Refill>,
    check: impl Fn() -> Result<()>,
) -> Result<()> {
    let stopped = Arc::new(AtomicBool::new(false));
    for signal in [SIGTERM, SIGINT] {
        signal_hook::flag::register(signal, stopped.clone())
            .map_err(|error| Error::system("cannot listen for signals", error))?;
    }
    let refill = start()?;
    note(format_args!("keeping {count} in the store, for {what}; stop with Ctrl-C"));
    while !stopped.load(Relaxed) && refill.is_running()? {
        check()?;
        std::thread::sleep(Duration::from_millis(50));
    }
    // A large bundle is not waited for. What is half written is never offered.
    let (done, outcome) = mpsc::channel();
    std::thread::spawn(move || done.send(refill.stop()));
    outcome.recv_timeout(STOP_PATIENCE).unwrap_or(Ok(()))
}

#[derive(Args)]
pub(super) struct Folder {
    /// The store's folder
    #[arg(long, value_name = "DIR")]
    store: PathBuf,
}

#[derive(Subcommand)]
pub(super) enum StoreCommand {
    /// Show the bundles that are not spent
    List(Folder),
    /// Read every bundle to check it for damage, spending none
    Verify(Folder),
    /// Accept a store that was moved by copying as the only one left
    Adopt(Folder),
    /// Destroy all bundles, and the masks of placed matrices
    Purge {
        #[command(flatten)]
        folder: Folder,
        /// Only those that are damaged
        #[arg(long)]
        damaged: bool,
    },
}

impl StoreCommand {
    pub fn run(self, output: Output) -> Result<()> {
        let (Self::List(folder)
        | Self::Verify(folder)
        | Self::Adopt(folder)
        | Self::Purge { folder, .. }) = &self;
        if !folder.store.exists() {
            note(format_args!("there is no store at {} yet", folder.store.display()));
        }
        let store = Store::open(&folder.store)?;
        let count = |done: &str, key: &str, count: usize| {
            (format!("{done} {count} bundle{}", plural(count)), json!({ key: count }))
        };
        match self {
            Self::List(_) => output.report(store.list()?.shown()),
            Self::Verify(_) => {
                let inventory = store.read_all()?;
                output.report(inventory.shown());
                store.require_intact(&inventory)?;
            }
            Self::Adopt(_) => output.report(count("adopted", "adopted", store.adopt()?)),
            Self::Purge { damaged, .. } => {
                let removed = if damaged { store.purge_damaged()? } else { store.purge()? };
                output.report(count("destroyed", "removed", removed));
            }
        }
        Ok(())
    }
}

//! `sdmm place` and `sdmm release`.

use std::path::PathBuf;
use std::time::Duration;

use clap::Args;
use serde_json::json;

use super::Output;
use super::options::{self, GateFlags, NumberFlags, SchemeFlags};
use super::progress::Bar;
use super::reading::Reading;
use crate::api::Side;
use crate::report::note;
use crate::report::store::plural;
use crate::{Client, Job, Options, Result};

#[derive(Args)]
pub(super) struct PlaceCommand {
    /// The matrix; a .npy, safetensors or Parquet file is read in bands, and may be larger than memory
    a: PathBuf,
    /// The handle, which `sdmm multiply` then takes instead of the matrix; it is secret
    #[arg(short, long, value_name = "HANDLE")]
    output: PathBuf,
    /// The workers that are to keep the shares
    #[arg(long, value_name = "FILE")]
    cluster: PathBuf,
    /// Keep the masks here, for fewer workers; each product then spends a bundle
    #[arg(long, value_name = "DIR")]
    store: Option<PathBuf>,
    /// The longest that a worker may take nothing [default: 300]
    #[arg(long, value_name = "SECONDS", value_parser = options::seconds)]
    timeout: Option<Duration>,
    #[command(flatten)]
    numbers: NumberFlags,
    #[command(flatten)]
    reading: Reading,
    #[command(flatten)]
    scheme: SchemeFlags,
    #[command(flatten)]
    gate: GateFlags,
}

impl PlaceCommand {
    fn options(&self) -> Result<Options> {
        let own = Options {
            cluster: Some(self.cluster.clone()),
            store: self.store.clone(),
            timeout: self.timeout,
            ..Options::default()
        };
        self.scheme.fill(self.numbers.fill(self.gate.fill(own)))
    }

    pub fn run(self, output: Output) -> Result<()> {
        let client = Client::new();
        let bar = Bar::new();
        let job = self.options()?.job(bar.watch(Job::new()))?;
        let open = || self.reading.open_parts(&self.a, job.numbers);
        let placed = client.place_with_handle(&job, &self.output, open)?;
        drop(bar);
        placed.warnings().iter().for_each(note);
        self.reading.idle_flags(Side::B).iter().for_each(note);
        output.report(placed.report());
        Ok(())
    }
}

#[derive(Args)]
pub(super) struct ReleaseCommand {
    /// What `sdmm place` wrote
    #[arg(required_unless_present = "id")]
    handle: Option<PathBuf>,
    /// The matrix's id from `sdmm placed list`, when its handle is lost
    #[arg(long, conflicts_with = "handle", requires = "cluster")]
    id: Option<String>,
    /// The cluster file, if it has moved or there is no handle
    #[arg(long, value_name = "FILE")]
    cluster: Option<PathBuf>,
    /// The store, if it has moved or there is no handle
    #[arg(long, value_name = "DIR")]
    store: Option<PathBuf>,
}

impl ReleaseCommand {
    pub fn run(self, output: Output) -> Result<()> {
        let has_store = self.store.is_some();
        let options = Options { cluster: self.cluster, store: self.store, ..Options::default() };
        let job = options.job(Job::new())?;
        let released = match &self.handle {
            Some(handle) => Client::new().open_placed(&job, handle)?.release_reported()?,
            None => Client::new().release_id_reported(&job, &self.id.unwrap_or_default())?,
        };
        released.warnings.iter().for_each(note);
        match self.handle {
            Some(handle) => note(format_args!("{} is of no more use; delete it", handle.display())),
            None if has_store => {}
            None => note(
                "if it was placed with a store, run this again with --store to destroy its masks",
            ),
        }
        output.report((
            format!("released {} share{}", released.shares, plural(released.shares)),
            json!({ "released": released.shares, "warnings": released.warnings }),
        ));
        Ok(())
    }
}

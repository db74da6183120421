//! `sdmm place` and `sdmm release`.

use std::path::PathBuf;
use std::time::Duration;

use clap::Args;
use sdmm_schemes::Side;
use serde_json::json;

use super::Output;
use super::options::{self, GateOptions, SchemeOptions};
use super::progress::Bar;
use super::reading::Reading;
use crate::api::placed::{Handle, is_handle};
use crate::report::note;
use crate::report::store::plural;
use crate::{Client, Cluster, Job, Numbers, Result, Store};

#[derive(Args)]
pub(super) struct PlaceCommand {
    /// The matrix; a .npy file is read in bands, and may be larger than memory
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
    /// auto, integer, decimal or modular
    #[arg(long, value_name = "KIND", default_value = "auto")]
    numbers: Numbers,
    /// The largest error to accept in any entry of a product
    #[arg(long, value_name = "ERROR")]
    tolerance: Option<f64>,
    #[command(flatten)]
    reading: Reading,
    #[command(flatten)]
    scheme: SchemeOptions,
    #[command(flatten)]
    gate: GateOptions,
}

impl PlaceCommand {
    pub fn run(self, output: Output) -> Result<()> {
        let (client, bar) = (Client::new(), Bar::new());
        let job = bar
            .watch(self.gate.job())
            .scheme(self.scheme.scheme()?)
            .cluster(&Cluster::read(&self.cluster)?)
            .numbers(self.numbers)
            .with(self.store.as_ref().map(Store::open).transpose()?.as_ref(), Job::store)
            .with(self.timeout, Job::timeout)
            .with(self.tolerance, Job::tolerance);
        Handle::check_writable(&self.output)?;
        let replaces_one = is_handle(&self.output);
        let streamed = self
            .reading
            .takes_all(Side::A)
            .then(|| client.place_npy(&job, &self.a, self.reading.transpose_a));
        let placed = match streamed.transpose()?.flatten() {
            Some(placed) => placed,
            None => client.place(&job, &self.reading.read(&self.a, Side::A, self.numbers)?)?,
        };
        drop(bar);
        placed.save(&self.output).inspect_err(|_| drop(placed.release()))?;
        placed.warnings().iter().for_each(note);
        if replaces_one {
            note(
                "this replaced another handle; if that was not released, its shares stay until their lease runs out",
            );
        }
        output.report(placed.report());
        Ok(())
    }
}

#[derive(Args)]
pub(super) struct ReleaseCommand {
    /// What `sdmm place` wrote
    handle: PathBuf,
    /// The cluster file, if it has moved
    #[arg(long, value_name = "FILE")]
    cluster: Option<PathBuf>,
    /// The store, if it has moved
    #[arg(long, value_name = "DIR")]
    store: Option<PathBuf>,
}

impl ReleaseCommand {
    pub fn run(self, output: Output) -> Result<()> {
        let job = Job::new()
            .with(self.cluster.map(Cluster::read).transpose()?.as_ref(), Job::cluster)
            .with(self.store.map(Store::open).transpose()?.as_ref(), Job::store);
        let released = Client::new().open_placed(&job, &self.handle)?.release()?;
        note(format_args!(
            "{} is of no more use, and holds a sketch of the matrix; delete it",
            self.handle.display()
        ));
        output.report((
            format!("released {released} share{}", plural(released)),
            json!({ "released": released }),
        ));
        Ok(())
    }
}

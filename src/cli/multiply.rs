//! `sdmm multiply`.

use std::path::PathBuf;
use std::time::Duration;

use clap::Args;

use super::Output;
use super::options::{self, GateFlags, NumberFlags, SchemeFlags};
use super::progress::Bar;
use super::reading::Reading;
use crate::api::Side;
use crate::api::options::Optionally;
use crate::api::placed::is_handle;
use crate::report::note;
use crate::{Client, Error, Job, Options, Product, Result};

#[derive(Args)]
pub(super) struct MultiplyCommand {
    /// The left matrix: CSV or other text, .npy or Matrix Market; or the handle of a placed one
    a: PathBuf,
    /// The right matrix
    b: PathBuf,
    /// The result: .csv, .tsv, .txt, .npy or .mtx
    #[arg(short, long, value_name = "OUT")]
    output: PathBuf,
    /// Spend a bundle from this store, instead of dealing one now
    #[arg(long, value_name = "DIR")]
    store: Option<PathBuf>,
    /// Use the remote workers in this file, instead of workers in this process
    #[arg(long, value_name = "FILE")]
    cluster: Option<PathBuf>,
    /// Write what each worker received; together the files reveal the inputs
    #[arg(long, value_name = "DIR")]
    transcript: Option<PathBuf>,
    /// The longest to wait for the workers [default: 60, and more for large jobs]
    #[arg(long, value_name = "SECONDS", value_parser = options::seconds)]
    timeout: Option<Duration>,
    /// Write an error bound for each entry, in any format that the result may have
    #[arg(long, value_name = "FILE")]
    bounds: Option<PathBuf>,
    #[command(flatten)]
    numbers: NumberFlags,
    #[command(flatten)]
    reading: Reading,
    #[command(flatten)]
    scheme: SchemeFlags,
    #[command(flatten)]
    gate: GateFlags,
}

impl MultiplyCommand {
    fn options(&self) -> Result<Options> {
        let own = Options {
            output: Some(self.output.clone()),
            store: self.store.clone(),
            cluster: self.cluster.clone(),
            transcript: self.transcript.clone(),
            timeout: self.timeout,
            bounds: self.bounds.clone(),
            ..Options::default()
        };
        self.scheme.fill(self.numbers.fill(self.gate.fill(own)))
    }

    pub fn run(self, output: Output) -> Result<()> {
        let bar = Bar::new();
        let job = self.options()?.job(bar.watch(Job::new()))?;
        // A mistake in the scheme is found before large files are read.
        job.asked().choice()?;
        let product = self.multiply(&job)?;
        drop(bar);
        product.warnings().iter().for_each(note);
        output.report((product.report.text(), product.report.json()));
        Ok(())
    }

    fn multiply(&self, job: &Job) -> Result<Product> {
        let read = |path, side| self.reading.read(path, side, job.numbers);
        if is_handle(&self.b) {
            return Err(Error::input(
                "a placed matrix goes on the left; give it first, and --transpose-a --transpose-b \
                 then gives the transpose of this product",
            ));
        }
        if !is_handle(&self.a) {
            return job.multiply(&read(&self.a, Side::A)?, &read(&self.b, Side::B)?);
        }
        let placed = Client::new()
            .open_placed(job, &self.a)?
            .when(self.reading.transpose_a, |placed| placed.transposed());
        let mut product = placed.multiply(&read(&self.b, Side::B)?)?;
        product.report.warnings.extend(placed.warnings());
        product.report.warnings.extend(self.reading.idle_flags(Side::A));
        Ok(product)
    }
}

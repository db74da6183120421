//! `sdmm audit`.

use std::path::PathBuf;

use clap::Args;

use super::Output;
use super::options::{self, SchemeFlags};
use super::progress::Bar;
use crate::api::audit::DEFAULT_BUDGET;
use crate::api::options::Optionally;
use crate::error::{Error, ErrorKind, Result};
use crate::report::note;
use crate::report::pictures::check_svg_path;
use crate::{Client, Examination, Job, Options, Scheme};

#[derive(Args)]
#[command(
    after_help = "With --scheme FILE, -T asks about coalitions of that size instead of the scheme's own."
)]
pub(super) struct AuditCommand {
    /// List every bad coalition
    #[arg(long)]
    all: bool,
    /// The most coalitions to examine on each side before the verdict is `unproven`
    #[arg(long, value_name = "COUNT", default_value_t = DEFAULT_BUDGET, value_parser = options::count)]
    budget: u64,
    /// Threads that examine coalitions [default: all cores]
    #[arg(long, value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,
    /// On a tiny field, put every value of the masks through the encoder and count the shares
    #[arg(long)]
    enumerate: bool,
    /// Run this many jobs on made-up data, and test what the workers received
    #[arg(long, value_name = "JOBS", value_parser = clap::value_parser!(u8).range(1..=32))]
    live: Option<u8>,
    /// Deal those jobs badly, to see the tests notice: biased, repeats-mask or reuses-masks
    #[arg(long, value_name = "FLAW", requires = "live")]
    insecure_dealer: Option<String>,
    /// Write a scheme file that passes: the repaired scheme, or this one if it is sound
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Draw how much each size of coalition learns, as SVG
    #[arg(long, value_name = "FILE")]
    figure: Option<PathBuf>,
    #[command(flatten)]
    scheme: SchemeFlags,
}

impl AuditCommand {
    fn examination(&self) -> Result<Examination> {
        let how = Examination::new()
            .budget(self.budget)
            .when(self.all, Examination::list_all)
            .when(self.enumerate, Examination::enumerate)
            .with(self.threads.map(usize::from), Examination::threads)
            .with(self.live.map(usize::from), Examination::live);
        self.insecure_dealer.as_deref().into_iter().try_fold(how, Examination::insecure_dealer)
    }

    pub fn run(self, output: Output) -> Result<()> {
        self.figure.as_deref().map_or(Ok(()), check_svg_path)?;
        let mut how = self.examination()?;
        let bar = Bar::new();
        how.job = bar.watch(Job::new());
        let scheme = self.scheme.fill(Options::default())?.scheme(Scheme::new())?;
        let audit = Client::new().examine(&scheme, &how)?;
        drop(bar);
        let mut text = audit.to_string();
        let mut json = audit.0.json();
        if let Some(path) = &self.output {
            audit.write(path)?;
            match audit.0.sound() {
                Some(sound) => {
                    text += &format!("\nwrote    {}: {sound}", path.display());
                    json["output"] = path.display().to_string().into();
                }
                None => {
                    note(format_args!("there is no repair, so {} was not written", path.display()))
                }
            }
        }
        self.figure.iter().try_for_each(|path| audit.draw(path))?;
        output.report((text, json));
        if audit.passed() {
            Ok(())
        } else {
            Err(Error::new(ErrorKind::Audit, "the audit did not pass"))
        }
    }
}

//! `sdmm run`.

use std::path::PathBuf;

use clap::Args;
use serde_json::json;

use super::Output;
use super::progress::Bar;
use crate::report::print;
use crate::script::{self, Setting, StepReport};
use crate::{Cluster, Job, Result};

#[derive(Args)]
pub(super) struct RunCommand {
    /// A TOML script
    script: PathBuf,
    /// Use this store instead of the script's
    #[arg(long, value_name = "DIR")]
    store: Option<PathBuf>,
    /// Use the remote workers in this file, instead of workers in this process
    #[arg(long, value_name = "FILE")]
    cluster: Option<PathBuf>,
}

impl RunCommand {
    pub fn run(self, output: Output) -> Result<()> {
        let bar = Bar::new();
        let mut steps = Vec::new();
        let cluster = self.cluster.as_deref().map(Cluster::read).transpose()?;
        let setting = Setting { store: self.store, cluster, job: bar.watch(Job::new()) };
        let outcome = script::run(&self.script, setting, |StepReport { title, text, json }| {
            bar.clear();
            if !output.json {
                let body: String = text.lines().map(|line| format!("\n    {line}")).collect();
                print(format_args!("[{}] {title}{body}", steps.len() + 1));
            }
            steps.push(json);
        });
        if output.json && !steps.is_empty() {
            print(json!({ "passed": outcome.is_ok(), "steps": steps }));
        }
        outcome
    }
}

//! Running a script: everything is checked first, and only then does any step run.

mod check;
mod expect;
mod parse;
mod runner;
mod stop;

use std::path::{Path, PathBuf};

use serde_json::Value;

use crate::error::{Error, Result};
use crate::report::note;
use crate::{Client, Cluster, Job, Store, Wording};
use check::{Checker, Surroundings};
use parse::Action;
use runner::Runner;
use stop::StopSignal;

/// What the command line adds to a script.
pub(crate) struct Setting {
    pub store: Option<PathBuf>,
    pub cluster: Option<Cluster>,
    /// The job that every step starts from, which carries the progress bar.
    pub job: Job,
}

/// What one step did, for people and as JSON.
pub(crate) struct StepReport {
    pub title: String,
    pub text: String,
    pub json: Value,
}

/// Checks the script and then runs it. `report` hears of each step as it ends.
pub(crate) fn run(path: &Path, setting: Setting, mut report: impl FnMut(StepReport)) -> Result<()> {
    let script = parse::read(path)?;
    let named_store = setting.store.or(script.store);
    let precomputes = script
        .steps
        .iter()
        .any(|step| matches!(step.action, Action::Precompute(_) | Action::PrecomputeFor(_)));
    let deals_badly = script.options.insecure_dealer.is_some();
    if deals_badly && (setting.cluster.is_some() || named_store.is_some() || precomputes) {
        let message = "insecure_dealer is for showing attacks on this machine; it takes no store, precompute step or cluster";
        return Err(Error::input(message).at(path.display()));
    }
    if deals_badly || script.options.insecure_skip_audit {
        note("this script is insecure on purpose: its workers may learn the inputs");
    }
    let scratch = (named_store.is_none() && precomputes).then(tempfile::tempdir).transpose();
    let scratch = scratch.map_err(|error| Error::system("cannot make a temporary store", error))?;
    let folder = named_store.as_deref().or(scratch.as_ref().map(|folder| folder.path()));
    let store = folder.map(Store::open).transpose()?;
    let mut job = script.options.job(setting.job)?;
    let stop = StopSignal::default();
    let has_remains = setting.cluster.is_some() || named_store.is_some();
    if has_remains && script.steps.iter().any(|step| matches!(step.action, Action::Place(_))) {
        job = stop.watch(job)?;
    }

    let at = |line: usize, error: Error| {
        error.at(format_args!("{}, line {line}", path.display())).worded(Wording::Script)
    };
    let client = Client::new();
    let mut checker = Checker::new(Surroundings {
        client: &client,
        job: &job,
        store: store.clone(),
        is_store_named: named_store.is_some(),
        cluster: setting.cluster,
    });
    for step in script.steps {
        checker.add(step).map_err(|error| at(checker.line, error))?;
    }
    let mut runner = Runner::new(&client, &job, store);
    let outcome = checker.steps.into_iter().try_for_each(|(line, step)| {
        stop.check()?;
        runner.run(line, step, &mut report).map_err(|error| at(line, error))
    });
    stop.after(|| outcome.and(runner.finish()))
}

//! Running a script: everything is checked first, and only then does any step run.

mod check;
mod expect;
mod parse;
mod plain;
mod runner;

use std::path::{Path, PathBuf};

use serde_json::Value;

use crate::error::{Error, Result};
use crate::report::note;
use crate::{Client, Cluster, Job, Store, Wording};
use check::Checker;
use parse::Action;
use runner::Runner;

/// What the command line adds to a script.
pub(crate) struct Setting {
    pub store: Option<PathBuf>,
    pub cluster: Option<Cluster>,
    /// What every step starts from.
    pub job: Job,
}

pub(crate) struct StepReport {
    pub title: String,
    pub text: String,
    pub json: Value,
}

pub(crate) fn run(path: &Path, setting: Setting, mut report: impl FnMut(StepReport)) -> Result<()> {
    let script = parse::read(path)?;
    let named_store = setting.store.or(script.store);
    let precomputes = script
        .steps
        .iter()
        .any(|step| matches!(step.action, Action::Precompute(_) | Action::PrecomputeFor(_)));
    if script.insecure_dealer.is_some()
        && (setting.cluster.is_some() || named_store.is_some() || precomputes)
    {
        let message = "insecure_dealer is for showing attacks on this machine; it takes no store, precompute step or cluster";
        return Err(Error::input(message).at(path.display()));
    }
    if script.insecure_dealer.is_some() || script.insecure_skip_audit {
        note("this script is insecure on purpose: its workers may learn the inputs");
    }
    let scratch = (named_store.is_none() && precomputes).then(tempfile::tempdir).transpose();
    let scratch = scratch.map_err(|error| Error::system("cannot make a temporary store", error))?;
    let folder = named_store.as_deref().or(scratch.as_ref().map(|folder| folder.path()));
    let store = folder.map(Store::open).transpose()?;
    let job = setting
        .job
        .with(script.insecure_skip_audit.then_some(()), |job, ()| job.insecure_skip_audit())
        .insecure_dealer(script.insecure_dealer)?;

    let at = |line: usize, error: Error| {
        error.at(format_args!("{}, line {line}", path.display())).worded(Wording::Script)
    };
    let client = Client::new();
    let mut checker =
        Checker::new(&client, &job, store.clone(), named_store.is_some(), setting.cluster);
    for step in script.steps {
        checker.add(step).map_err(|error| at(checker.line, error))?;
    }
    let mut runner = Runner::new(&client, &job, store);
    let outcome = checker.steps.into_iter().try_for_each(|(line, step)| {
        runner.run(line, step, &mut report).map_err(|error| at(line, error))
    });
    outcome.and(runner.finish())
}

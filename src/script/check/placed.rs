//! The steps that place a matrix, and those that then refer to it.

use std::path::PathBuf;

use super::{Argument, Checked, Checker};
use crate::api::options::Optionally;
use crate::api::scheme::BuiltScheme;
use crate::api::{Shape, Side};
use crate::script::parse::{PlaceStep, PrecomputeForStep, SchemeAt, UpkeepStep, UpkeepTask};
use crate::{Cluster, Error, Job, Precompute, Result, Scheme};

/// A `place` step that is ready to run.
pub(in crate::script) struct CheckedPlace {
    pub name: String,
    pub job: Job,
    pub matrix: Argument,
    /// The rows and columns of the matrix, after the steps that have been checked so far.
    pub(super) size: (usize, usize),
    /// The matrix's scheme at this point of the script. Of one that `reshare` is to settle, only T
    /// is sure.
    pub(super) scheme: BuiltScheme,
    /// Whether its masks are kept, so that each product by it spends a bundle.
    pub(super) has_store: bool,
}

impl CheckedPlace {
    /// The job that later steps on the matrix start from.
    pub(super) fn later_job(&self) -> Job {
        self.job.clone().after_placing()
    }
}

/// A step on a placed matrix that is ready to run.
pub(in crate::script) struct CheckedUpkeep {
    /// The position of the step that placed the matrix.
    pub placed: usize,
    pub job: Job,
    pub task: Task,
}

/// What a [`CheckedUpkeep`] does.
pub(in crate::script) enum Task {
    /// If a later step says what it `is_expected` to find, faults do not end the script.
    Check {
        is_expected: bool,
    },
    Fetch {
        name: Option<String>,
        output: Option<PathBuf>,
        size: (usize, usize),
    },
    /// The job says what is to change.
    Reshare(Box<Job>),
    Append(Argument),
    Delete(Vec<usize>),
}

impl Task {
    /// The step's `do`.
    pub fn verb(&self) -> &'static str {
        match self {
            Self::Check { .. } => "check",
            Self::Fetch { .. } => "fetch",
            Self::Reshare(_) => "reshare",
            Self::Append(_) => "append",
            Self::Delete(_) => "delete",
        }
    }
}

impl Checker<'_> {
    /// The step at this position, if it places a matrix.
    pub(super) fn placement(&self, step: usize) -> Option<&CheckedPlace> {
        if let (_, Checked::Place(place)) = self.steps.get(step)? { Some(place) } else { None }
    }

    /// What the step at this position does to a placed matrix, if that is its kind.
    pub(super) fn task(&mut self, step: usize) -> Option<&mut Task> {
        match self.steps.get_mut(step)? {
            (_, Checked::Upkeep(upkeep)) => Some(&mut upkeep.task),
            _ => None,
        }
    }

    fn placement_mut(&mut self, step: usize) -> Result<&mut CheckedPlace> {
        match self.steps.get_mut(step) {
            Some((_, Checked::Place(place))) => Ok(place),
            _ => Err(Error::input("`placed` must name a place step")),
        }
    }

    pub(super) fn place(&mut self, step: PlaceStep) -> Result<CheckedPlace> {
        let numbers = step.options.numbers.unwrap_or_default();
        let (matrix, size) = self.operand(step.a, Side::A, numbers)?;
        let store = self.store.as_ref().filter(|_| !step.fresh);
        let has_store = store.is_some();
        let job =
            step.options.job(self.dealing_job(step.scheme.scheme)?.with(store, Job::store))?;
        let scheme = self.at(step.scheme.line, |this| this.client.rehearse_placing(&job, size))?;
        if has_store {
            self.colluders_dealt = self.colluders_dealt.max(Some(scheme.colluders()));
        }
        self.define(&Some(step.name.clone()))?;
        Ok(CheckedPlace { name: step.name, job, matrix, size, scheme, has_store })
    }

    pub(super) fn precompute_for(&mut self, step: PrecomputeForStep) -> Result<Checked> {
        let PrecomputeForStep { transpose, columns, count, refill, .. } = step;
        let placed = self.named(&step.placed)?;
        let Some(place) = self.placement(placed).filter(|place| place.has_store) else {
            return Err(Error::input("`placed` must name a place step that is not `fresh`"));
        };
        Precompute::new(place.size.0.max(place.size.1), 1, columns).count(count).check()?;
        Ok(Checked::PrecomputeFor { placed, transpose, columns, count, refill })
    }

    pub(super) fn upkeep(&mut self, step: UpkeepStep) -> Result<CheckedUpkeep> {
        let UpkeepStep { options, faults, .. } = step;
        let placed = self.named(&step.placed)?;
        let place = self.placement_mut(placed)?;
        let size = place.size;
        let job = options.job(place.later_job())?;
        let job = self.with_faults(job, faults)?;
        job.order()?;
        let task = match step.task {
            UpkeepTask::Check => Task::Check { is_expected: false },
            UpkeepTask::Fetch { name } => {
                self.define(&name)?;
                self.written.extend(options.output.clone().map(|path| (path, self.steps.len())));
                Task::Fetch { name, output: options.output, size }
            }
            UpkeepTask::Reshare(asked) => {
                self.rehearse_resharing(placed, &asked)?;
                Task::Reshare(Box::new(options.job(self.job.clone().scheme(asked.scheme))?))
            }
            UpkeepTask::Append(rows) => {
                let (rows, (count, cols)) = self.operand(*rows, Side::A, job.numbers)?;
                if cols != size.1 {
                    return Err(Error::input(format!(
                        "the new rows have {cols} columns, and the matrix has {}; make them agree",
                        size.1
                    )));
                }
                self.placement_mut(placed)?.size.0 += count;
                Task::Append(rows)
            }
            UpkeepTask::Delete(mut rows) => {
                rows.sort_unstable();
                rows.dedup();
                if rows.len() >= size.0 || rows.last().is_some_and(|&last| last >= size.0) {
                    return Err(Error::input(format!(
                        "`rows` must be from 0 to {}, and leave at least one row",
                        size.0 - 1
                    )));
                }
                self.placement_mut(placed)?.size.0 -= rows.len();
                Task::Delete(rows)
            }
        };
        Ok(CheckedUpkeep { placed, job, task })
    }

    /// Finds what would refuse the scheme that a `reshare` step asks for, and notes that scheme.
    fn rehearse_resharing(&mut self, placed: usize, asked: &SchemeAt) -> Result<()> {
        if asked.line.is_none() {
            return Ok(());
        }
        let place = self.placement_mut(placed)?;
        let before = Scheme::exactly(place.scheme.clone());
        let job = place.later_job().scheme(asked.scheme.clone().within(&before));
        let size = place.size;
        let scheme = self.at(asked.line, |this| this.client.rehearse_placing(&job, size))?;
        if self.placement_mut(placed)?.has_store {
            self.colluders_dealt = self.colluders_dealt.max(Some(scheme.colluders()));
        }
        self.placement_mut(placed)?.scheme = scheme;
        Ok(())
    }

    /// The cluster that a `list` step asks.
    pub(super) fn listed_cluster(&self) -> Result<Cluster> {
        let missing = || Error::input("`list` asks a cluster's workers; run with --cluster");
        self.cluster.clone().ok_or_else(missing)
    }

    /// Has the workers of a step keep what they receive, and returns the steps that are watched: a
    /// placement goes together with all its products and changes so far.
    pub(super) fn watch(&mut self, step: usize) -> Result<Vec<usize>> {
        if self.placement(step).is_none() {
            self.product(step)?.job.watch();
            return Ok(vec![step]);
        }
        let watch = |(position, (_, checked)): (usize, &mut (usize, Checked))| {
            match checked {
                Checked::Place(place) if position == step => place.job.watch(),
                Checked::Multiply(product) if product.placed.is_some_and(|(by, _)| by == step) => {
                    product.job.watch()
                }
                Checked::Upkeep(upkeep) if upkeep.placed == step => upkeep.job.watch(),
                _ => return None,
            }
            Some(position)
        };
        Ok(self.steps.iter_mut().enumerate().filter_map(watch).collect())
    }

    /// The shape of a whole job, and the scheme of any step whose scheme is known by now.
    pub(super) fn job_step(&mut self, step: usize) -> Result<(Option<Shape>, Option<BuiltScheme>)> {
        if let Some(place) = self.placement(step) {
            return Ok((None, Some(place.scheme.clone())));
        }
        let product = self.product(step)?;
        Ok((product.placed.is_none().then_some(product.shape), product.scheme.clone()))
    }
}

//! Finds a script's mistakes before it runs: reads its files, follows its names and shapes, and
//! plans and audits its schemes.

mod placed;

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::Arc;

use sdmm_schemes::proof::AuditOptions;
use sdmm_schemes::scheme::Scheme;
use sdmm_schemes::{Shape, Side};

use super::parse::{
    Action, AttackStep, AuditStep, ExpectStep, MatrixSource, MultiplyStep, PrecomputeStep, Source,
    Step,
};
use crate::api::job::Behaviour;
use crate::api::store::Stocking;
use crate::error::{Error, Result};
use crate::report::note;
use crate::{Client, Cluster, Job, Matrix, Numbers, Precompute, ReadOptions, Store};
pub(super) use placed::CheckedPlace;

/// Steps are referred to by their position.
pub(super) enum Argument {
    Known(Matrix),
    Result { step: usize, transpose: bool },
}

pub(super) struct CheckedMultiply {
    pub name: Option<String>,
    pub job: Job,
    pub operands: [Argument; 2],
    /// The step that placed the left operand, and whether that is transposed.
    pub placed: Option<(usize, bool)>,
    shape: Shape,
    /// The bundle of a stored job brings its own.
    scheme: Option<Arc<Scheme>>,
}

pub(super) struct CheckedAudit {
    pub scheme: Arc<Scheme>,
    pub options: AuditOptions,
    pub enumerate: bool,
    pub jobs: Vec<usize>,
    /// A later step says what the outcome should be, so a failure does not end the script.
    pub is_expected: bool,
}

pub(super) struct Expect {
    pub keys: ExpectStep,
    pub equals: Option<Argument>,
    /// The step whose matrix is meant.
    pub result: Option<usize>,
}

pub(super) enum Checked {
    Precompute { stocking: Box<Stocking>, refill: bool },
    PrecomputeFor { placed: usize, transpose: bool, columns: usize, count: usize },
    Place(Box<CheckedPlace>),
    Multiply(Box<CheckedMultiply>),
    Audit(CheckedAudit),
    Attack { workers: Vec<usize>, jobs: Vec<usize> },
    Expect(Box<Expect>),
}

pub(super) struct Checker<'a> {
    client: &'a Client,
    job: &'a Job,
    store: Option<Store>,
    /// Products take their bundles from the store from here on.
    stocked: bool,
    cluster: Option<Cluster>,
    names: HashMap<String, usize>,
    written: HashMap<PathBuf, usize>,
    generated: u64,
    /// The line being checked, to blame for an error.
    pub line: usize,
    pub steps: Vec<(usize, Checked)>,
}

impl<'a> Checker<'a> {
    pub fn new(
        client: &'a Client,
        job: &'a Job,
        store: Option<Store>,
        stocked: bool,
        cluster: Option<Cluster>,
    ) -> Self {
        Self {
            client,
            job,
            store,
            stocked,
            cluster,
            names: HashMap::new(),
            written: HashMap::new(),
            generated: 0,
            line: 0,
            steps: vec![],
        }
    }

    pub fn add(&mut self, Step { line, action }: Step) -> Result<()> {
        self.line = line;
        let checked = match action {
            Action::Precompute(step) => self.precompute(step)?,
            Action::PrecomputeFor(step) => self.precompute_for(step)?,
            Action::Place(step) => Checked::Place(Box::new(self.place(*step)?)),
            Action::Multiply(step) => Checked::Multiply(Box::new(self.multiply(*step)?)),
            Action::Audit(step) => Checked::Audit(self.audit(step)?),
            Action::Attack(step) => self.attack(step)?,
            Action::Expect(step) => Checked::Expect(Box::new(self.expect(*step)?)),
        };
        self.steps.push((line, checked));
        Ok(())
    }

    /// Blames `line` if `work` fails.
    fn at<T>(
        &mut self,
        line: Option<usize>,
        work: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let step_line = self.line;
        self.line = line.unwrap_or(step_line);
        work(self).inspect(|_| self.line = step_line)
    }

    fn define(&mut self, name: &Option<String>) -> Result<()> {
        match name
            .as_ref()
            .filter(|&name| self.names.insert(name.clone(), self.steps.len()).is_some())
        {
            Some(name) => Err(Error::input(format!(
                "an earlier step is already named `{name}`; choose another name"
            ))),
            None => Ok(()),
        }
    }

    fn named(&self, name: &str) -> Result<usize> {
        self.names.get(name).copied().ok_or_else(|| {
            Error::input(format!("no earlier step is named `{name}`; give one that `name`"))
        })
    }

    fn product(&mut self, step: usize) -> Result<&mut CheckedMultiply> {
        match self.steps.get_mut(step) {
            Some((_, Checked::Multiply(product))) => Ok(product),
            _ => {
                Err(Error::input("that name belongs to another kind of step; name a multiply step"))
            }
        }
    }

    fn latest(&self, verb: &str) -> Result<usize> {
        let is_wanted = |(_, step): &(usize, Checked)| match step {
            Checked::Multiply(_) => verb == "multiply",
            Checked::Audit(_) => verb == "audit",
            Checked::Attack { .. } => verb == "attack",
            _ => false,
        };
        self.steps
            .iter()
            .rposition(is_wanted)
            .ok_or_else(|| Error::input(format!("this needs an earlier `{verb}` step; add one")))
    }

    fn precompute(&mut self, step: PrecomputeStep) -> Result<Checked> {
        let store = self.store.clone().expect("a script that precomputes is given a store");
        let scheme = self.cluster.iter().fold(step.scheme.scheme, crate::Scheme::cluster);
        let Shape { m, n, p } = step.shape;
        let order = Precompute::new(m, n, p).scheme(scheme).count(step.count).run_as(self.job);
        let order = if step.evaluated { order.evaluated() } else { order };
        order.check()?;
        let stocking = self.at(step.scheme.line, |this| this.client.stocking(&order, &store))?;
        self.stocked = true;
        Ok(Checked::Precompute { stocking: Box::new(stocking), refill: step.refill })
    }

    /// With its rows and columns.
    fn operand(
        &mut self,
        matrix: MatrixSource,
        side: Side,
        numbers: Numbers,
    ) -> Result<(Argument, (usize, usize))> {
        let MatrixSource { source, transpose, line } = matrix;
        self.at(Some(line), |this| {
            let file = match source {
                Source::Result(name) => return this.earlier(this.named(&name)?, transpose),
                Source::File(path, _) if this.written.contains_key(&path) => {
                    return this.earlier(this.written[&path], transpose);
                }
                Source::File(path, options) => {
                    let matrix = ReadOptions(options).numbers(numbers).read(&path)?;
                    matrix
                        .notes()
                        .iter()
                        .for_each(|text| note(format_args!("{}: {text}", path.display())));
                    matrix
                }
                Source::Inline(matrix) => Matrix::unlabelled(matrix),
                Source::Random { rows, cols, least, greatest, seed } => {
                    this.generated += 1;
                    Matrix::random(
                        rows,
                        cols,
                        least..=greatest,
                        seed.unwrap_or(u64::MAX - this.generated),
                    )
                }
            };
            let file = if transpose { file.transposed() } else { file };
            let file = if side == Side::A { file.on_the_left() } else { file };
            let size = (file.rows(), file.cols());
            Ok((Argument::Known(file), size))
        })
    }

    fn earlier(&mut self, step: usize, transpose: bool) -> Result<(Argument, (usize, usize))> {
        let (m, p) = match self.placement(step) {
            Some(place) => place.size,
            None => self.product(step).map(|product| (product.shape.m, product.shape.p))?,
        };
        Ok((Argument::Result { step, transpose }, if transpose { (p, m) } else { (m, p) }))
    }

    fn multiply(&mut self, step: MultiplyStep) -> Result<CheckedMultiply> {
        let MultiplyStep { name, numbers, tolerance, timeout, faults, .. } = step;
        let ((a, a_size), (b, b_size)) =
            (self.operand(step.a, Side::A, numbers)?, self.operand(step.b, Side::B, numbers)?);
        let shape = Shape::of_product(a_size, b_size)?;
        let placed = match a {
            Argument::Result { step, transpose } => self.placement(step).map(|_| (step, transpose)),
            Argument::Known(_) => None,
        };
        if matches!(b, Argument::Result { step, .. } if self.placement(step).is_some()) {
            return Err(Error::input(
                "a placed matrix goes on the left; give it as `a`, transposed if need be",
            ));
        }
        let place = placed.and_then(|(step, _)| self.placement(step));
        let kinds = [
            (faults.slow, Behaviour::Slow),
            (faults.dead, Behaviour::Dead),
            (faults.lying, Behaviour::Lying),
        ];
        if self.cluster.is_some() && kinds.iter().any(|(workers, _)| !workers.is_empty()) {
            return Err(Error::input(
                "`faults` are for workers in this process; remove them, or run without --cluster",
            ));
        }
        let job = match place {
            Some(place) if step.has_own_scheme => place.job.clone().scheme(step.scheme.scheme),
            Some(place) => place.job.clone(),
            None => self.job_on(step.scheme.scheme, self.stocked && !step.fresh),
        };
        let mut job = job
            .numbers(numbers)
            .with(timeout, Job::timeout)
            .with(tolerance, Job::tolerance)
            .with(step.output.clone(), Job::output)
            .with(step.bounds, Job::bounds)
            .with(step.transcript, Job::transcript);
        for (workers, behaviour) in kinds {
            workers.into_iter().for_each(|worker| job.behave(worker, behaviour));
        }
        let scheme = match place {
            Some(place) => job.order().map(|_| Some(place.scheme.clone()))?,
            None => {
                // What is wrong with the scheme alone is blamed on the line that asks for it.
                let alone = self.job.clone().scheme(job.asked());
                self.at(step.scheme.line, |this| this.client.rehearse(&alone, shape, None))?;
                let inputs = match (&a, &b) {
                    (Argument::Known(a), Argument::Known(b)) => Some([a, b]),
                    _ => None,
                };
                self.client.rehearse(&job, shape, inputs)?
            }
        };
        self.define(&name)?;
        self.written.extend(step.output.map(|path| (path, self.steps.len())));
        Ok(CheckedMultiply { name, job, operands: [a, b], placed, shape, scheme })
    }

    fn job_on(&self, scheme: crate::Scheme, uses_store: bool) -> Job {
        let job = self.job.clone().scheme(scheme).with(self.cluster.as_ref(), Job::cluster);
        job.with(self.store.as_ref().filter(|_| uses_store), Job::store)
    }

    /// Has the workers of these products keep what they receive.
    fn watched(&mut self, names: &[String]) -> Result<Vec<usize>> {
        let mut steps = Vec::new();
        for name in names {
            let step = self.named(name)?;
            if steps.contains(&step) {
                return Err(Error::input(format!(
                    "the job `{name}` is named twice; name each once"
                )));
            }
            steps.extend(
                self.watch(step)?
                    .into_iter()
                    .filter(|step| !steps.contains(step))
                    .collect::<Vec<_>>(),
            );
        }
        Ok(steps)
    }

    fn audit(&mut self, step: AuditStep) -> Result<CheckedAudit> {
        let jobs = self.watched(&step.jobs)?;
        let first = jobs.first().map(|&job| self.job_step(job)).transpose()?;
        let (shape, placed) = first
            .map_or((None, None), |(shape, scheme)| (shape, scheme.filter(|_| shape.is_none())));
        let planned = |_: &mut Self| Ok(step.scheme.scheme.choice()?.scheme(shape)?);
        let scheme = placed.map_or_else(|| self.at(step.scheme.line, planned), Ok)?;
        let mut options = AuditOptions {
            coalition_size: step.coalition,
            list_all: step.all,
            ..AuditOptions::default()
        };
        options.budget = step.budget.unwrap_or(options.budget);
        options.check(&scheme)?;
        Ok(CheckedAudit { scheme, options, enumerate: step.enumerate, jobs, is_expected: false })
    }

    fn attack(&mut self, step: AttackStep) -> Result<Checked> {
        let mut jobs = self.watched(&step.jobs)?;
        if jobs.is_empty() {
            let latest = self.latest("multiply")?;
            let placement = self.product(latest)?.placed.map(|(step, _)| step);
            jobs = self.watch(placement.unwrap_or(latest))?;
        }
        let count = self.job_step(jobs[0])?.1.map_or(usize::MAX, |scheme| scheme.workers());
        let workers = step.workers;
        let is_wrong = |(index, worker): (usize, &usize)| {
            *worker >= count || workers[..index].contains(worker)
        };
        if workers.is_empty() || workers.iter().enumerate().any(is_wrong) {
            return Err(Error::input(
                "`workers` must name workers of that job, numbered from 0, each once",
            ));
        }
        self.define(&step.name)?;
        Ok(Checked::Attack { workers, jobs })
    }

    fn expect(&mut self, mut keys: ExpectStep) -> Result<Expect> {
        let equals = keys
            .equals
            .take()
            .map(|matrix| self.operand(matrix, Side::B, Numbers::AUTO))
            .transpose()?;
        let of_product =
            keys.plain_product || keys.workers.is_some() || keys.faulty_workers.is_some();
        let of_audit = keys.verdict.is_some()
            || keys.bad_coalitions.is_some()
            || keys.live_tests_pass.is_some();
        if !(of_product
            || of_audit
            || equals.is_some()
            || keys.leaks.is_some()
            || keys.available.is_some())
        {
            return Err(Error::input(
                "this step expects nothing; add a key such as plain_product = true",
            ));
        }
        let result = match &keys.result {
            Some(name) => Some(self.named(name)?),
            None => {
                (of_product || equals.is_some()).then(|| self.latest("multiply")).transpose()?
            }
        };
        if let Some(step) = result.filter(|_| of_product) {
            self.product(step)?;
        }
        if of_audit
            && let (_, Checked::Audit(audit)) = {
                let step = self.latest("audit")?;
                &mut self.steps[step]
            }
        {
            audit.is_expected = true;
            if keys.live_tests_pass.is_some() && audit.jobs.is_empty() {
                return Err(Error::input("the last audit runs no live tests; give it `jobs`"));
            }
        }
        keys.leaks.map(|_| self.latest("attack")).transpose()?;
        if keys.available.is_some() && self.store.is_none() {
            return Err(Error::input(
                "`available` needs a store; add `store` or a precompute step",
            ));
        }
        Ok(Expect { keys, equals: equals.map(|(operand, _)| operand), result })
    }
}

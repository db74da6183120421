//! Finds a script's mistakes before it runs: reads its files, follows its names and shapes, and
//! plans and audits its schemes.

mod placed;

use std::collections::HashMap;
use std::path::PathBuf;

use super::parse::{
    Action, AttackStep, AuditStep, ExpectStep, Faults, MatrixSource, MultiplyStep, PrecomputeStep,
    Source, Step,
};
use crate::api::audit::Inquiry;
use crate::api::cautions::Work;
use crate::api::job::Behaviour;
use crate::api::options::Optionally;
use crate::api::scheme::BuiltScheme;
use crate::api::store::Stocking;
use crate::api::{Shape, Side};
use crate::error::{Error, Result};
use crate::report::note;
use crate::{Client, Cluster, Examination, Job, Matrix, Numbers, Precompute, Scheme, Store};
pub(super) use placed::{CheckedPlace, CheckedUpkeep, Task};

/// A matrix that a step uses.
pub(super) enum Argument {
    /// Its entries are known before the script runs.
    Known(Matrix),
    /// It is what the step at this position gives.
    Result { step: usize, transpose: bool },
}

/// A `multiply` step that is ready to run.
pub(super) struct CheckedMultiply {
    pub name: Option<String>,
    pub job: Job,
    pub operands: [Argument; 2],
    /// The step that placed the left operand, and whether that is transposed.
    pub placed: Option<(usize, bool)>,
    /// Warnings about keys of the step that have no effect.
    pub warnings: Vec<String>,
    shape: Shape,
    /// The scheme that it will run on, unless a stored bundle is to bring that.
    scheme: Option<BuiltScheme>,
}

/// An `audit` step that is ready to run.
pub(super) struct CheckedAudit {
    pub inquiry: Inquiry,
    /// The positions of the steps whose views are put to the live tests.
    pub jobs: Vec<usize>,
    /// A later step says what the outcome should be, so a failure does not end the script.
    pub is_expected: bool,
}

/// An `expect` step that is ready to run.
pub(super) struct Expect {
    pub keys: ExpectStep,
    pub equals: Option<Argument>,
    /// The position of the step whose matrix is meant.
    pub result: Option<usize>,
    /// The step's `faulty_workers`, if those of the last check are meant and not a product's.
    pub faulty_in_check: Option<Vec<usize>>,
}

/// A step whose files are read, and in which other steps go by their positions and not their names.
pub(super) enum Checked {
    Precompute { stocking: Box<Stocking>, refill: bool },
    PrecomputeFor { placed: usize, transpose: bool, columns: usize, count: usize, refill: bool },
    Place(Box<CheckedPlace>),
    Upkeep(Box<CheckedUpkeep>),
    List(Cluster),
    Multiply(Box<CheckedMultiply>),
    Audit(CheckedAudit),
    Attack { workers: Vec<usize>, jobs: Vec<usize> },
    Expect(Box<Expect>),
}

/// What all the steps of a script share.
pub(super) struct Surroundings<'a> {
    pub client: &'a Client,
    /// The job that every step starts from.
    pub job: &'a Job,
    pub store: Option<Store>,
    /// Whether the user named the store. A temporary one is empty until a step fills it.
    pub is_store_named: bool,
    pub cluster: Option<Cluster>,
}

/// Takes a script's steps in order, and turns each into a [`Checked`] one.
pub(super) struct Checker<'a> {
    client: &'a Client,
    job: &'a Job,
    store: Option<Store>,
    /// Whether products take their bundles from the store from here on.
    stocked: bool,
    /// The highest T that the steps so far deal into the store.
    colluders_dealt: Option<usize>,
    cluster: Option<Cluster>,
    /// The position of the step that has each name.
    names: HashMap<String, usize>,
    /// The position of the last step so far that writes each file.
    written: HashMap<PathBuf, usize>,
    /// How many random matrices there have been, from which one with no seed gets its own.
    generated: u64,
    /// The line being checked, to blame for an error.
    pub line: usize,
    /// The steps so far, each with its line.
    pub steps: Vec<(usize, Checked)>,
}

impl<'a> Checker<'a> {
    pub fn new(surroundings: Surroundings<'a>) -> Self {
        let Surroundings { client, job, store, is_store_named, cluster } = surroundings;
        Self {
            client,
            job,
            store,
            stocked: is_store_named,
            colluders_dealt: None,
            cluster,
            names: HashMap::new(),
            written: HashMap::new(),
            generated: 0,
            line: 0,
            steps: vec![],
        }
    }

    /// Checks the next step. If that fails, [`Self::line`] is the line to blame.
    pub fn add(&mut self, Step { line, action }: Step) -> Result<()> {
        self.line = line;
        let checked = match action {
            Action::Precompute(step) => self.precompute(step)?,
            Action::PrecomputeFor(step) => self.precompute_for(step)?,
            Action::Place(step) => Checked::Place(Box::new(self.place(*step)?)),
            Action::Upkeep(step) => Checked::Upkeep(Box::new(self.upkeep(*step)?)),
            Action::List => Checked::List(self.listed_cluster()?),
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

    /// Gives the step being checked this name, if it has one.
    fn define(&mut self, name: &Option<String>) -> Result<()> {
        let Some(name) = name else { return Ok(()) };
        match self.names.insert(name.clone(), self.steps.len()) {
            Some(_) => Err(Error::input(format!(
                "an earlier step is already named `{name}`; choose another name"
            ))),
            None => Ok(()),
        }
    }

    /// The position of the earlier step that has this name.
    fn named(&self, name: &str) -> Result<usize> {
        self.names.get(name).copied().ok_or_else(|| {
            Error::input(format!("no earlier step is named `{name}`; give one that `name`"))
        })
    }

    /// The `multiply` step at this position.
    fn product(&mut self, step: usize) -> Result<&mut CheckedMultiply> {
        match self.steps.get_mut(step) {
            Some((_, Checked::Multiply(product))) => Ok(product),
            _ => {
                Err(Error::input("that name belongs to another kind of step; name a multiply step"))
            }
        }
    }

    /// The position of the last step so far that has this `do`.
    fn latest(&self, verb: &str) -> Result<usize> {
        let is_wanted = |(_, step): &(usize, Checked)| match step {
            Checked::Multiply(_) => verb == "multiply",
            Checked::Upkeep(upkeep) => verb == upkeep.task.verb(),
            Checked::Audit(_) => verb == "audit",
            Checked::Attack { .. } => verb == "attack",
            _ => false,
        };
        self.steps
            .iter()
            .rposition(is_wanted)
            .ok_or_else(|| Error::input(format!("this needs an earlier `{verb}` step; add one")))
    }

    /// The position of the last `multiply` step so far, or of a later one that has this `do`.
    fn latest_product_or(&self, verb: &str) -> Result<usize> {
        let product = self.latest("multiply");
        match self.latest(verb) {
            Ok(other) => Ok(product.map_or(other, |product| product.max(other))),
            Err(_) => product,
        }
    }

    fn precompute(&mut self, step: PrecomputeStep) -> Result<Checked> {
        let store = self.store.clone().expect("a script that precomputes is given a store");
        let Shape { m, n, p } = step.shape;
        let order = Precompute::new(m, n, p)
            .for_job(&self.dealing_job(step.scheme.scheme)?)
            .count(step.count)
            .when(step.evaluated, Precompute::evaluated);
        order.check()?;
        let stocking = self.at(step.scheme.line, |this| this.client.stocking(&order, &store))?;
        self.stocked = true;
        let colluders = stocking.stock.kind().scheme.colluders();
        self.colluders_dealt = self.colluders_dealt.max(Some(colluders));
        Ok(Checked::Precompute { stocking: Box::new(stocking), refill: step.refill })
    }

    /// Reads or makes the matrix that a step names, and returns it with its rows and columns.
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
                    let matrix = options.numbers(numbers).read(&path)?;
                    matrix
                        .notes()
                        .iter()
                        .for_each(|text| note(format_args!("{}: {text}", path.display())));
                    matrix
                }
                Source::Inline(matrix) => matrix,
                Source::Random { rows, cols, least, greatest, seed } => {
                    this.generated += 1;
                    let seed = seed.unwrap_or(u64::MAX - this.generated);
                    Matrix::random(rows, cols, least..=greatest, seed)
                }
            };
            let file = if transpose { file.transposed() } else { file };
            let file = if side == Side::A { file.on_the_left() } else { file };
            let size = (file.rows(), file.cols());
            Ok((Argument::Known(file), size))
        })
    }

    /// What the step at this position gives, with its rows and columns.
    fn earlier(&mut self, step: usize, transpose: bool) -> Result<(Argument, (usize, usize))> {
        let placed_size = self.placement(step).map(|place| place.size);
        let (m, p) = match (placed_size, self.task(step)) {
            (Some(size), _) | (_, Some(&mut Task::Fetch { size, .. })) => size,
            _ => self.product(step).map(|product| (product.shape.m, product.shape.p))?,
        };
        Ok((Argument::Result { step, transpose }, if transpose { (p, m) } else { (m, p) }))
    }

    fn multiply(&mut self, step: MultiplyStep) -> Result<CheckedMultiply> {
        let MultiplyStep { name, options, .. } = step;
        let numbers = options.numbers.unwrap_or_default();
        let (a, a_size) = self.operand(step.a, Side::A, numbers)?;
        let (b, b_size) = self.operand(step.b, Side::B, numbers)?;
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
        let mut warnings = vec![];
        let base = match place {
            Some(place) => {
                if let Some(own) = &step.own_scheme {
                    warnings = Job::new().scheme(own.clone()).idle_options(Work::PlacedProduct);
                }
                if step.fresh && place.has_store {
                    warnings.push(
                        "`fresh` has no effect, since the matrix was placed with the store".into(),
                    );
                }
                place.later_job().with(step.own_scheme, Job::scheme)
            }
            None if self.stocked && !step.fresh => {
                self.job_on(step.scheme.scheme).with(self.store.as_ref(), Job::store)
            }
            None => self.dealing_job(step.scheme.scheme)?,
        };
        let job = self.with_faults(options.job(base.numbers(numbers))?, step.faults)?;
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
        self.written.extend(options.output.map(|path| (path, self.steps.len())));
        Ok(CheckedMultiply { name, job, operands: [a, b], placed, warnings, shape, scheme })
    }

    /// Has the job's workers misbehave as the step asks.
    fn with_faults(&self, mut job: Job, faults: Faults) -> Result<Job> {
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
        for (workers, behaviour) in kinds {
            workers.into_iter().for_each(|worker| job.behave(worker, behaviour));
        }
        Ok(job)
    }

    /// The script's job on this scheme and on the cluster, with no store.
    fn job_on(&self, scheme: Scheme) -> Job {
        self.job.clone().scheme(scheme).with(self.cluster.as_ref(), Job::cluster)
    }

    /// The same for a step that deals new masks. If nothing declares its T, that is the highest
    /// which the store will have been dealt for by then.
    fn dealing_job(&self, scheme: Scheme) -> Result<Job> {
        let scheme = self.store.iter().try_fold(scheme, Scheme::adding_to)?;
        Ok(self.job_on(scheme.with(self.colluders_dealt, Scheme::after_dealing_for)))
    }

    /// Has the workers of these products keep what they receive, and returns the steps' positions.
    fn watched(&mut self, names: &[String]) -> Result<Vec<usize>> {
        let mut steps = Vec::new();
        for name in names {
            let step = self.named(name)?;
            if steps.contains(&step) {
                return Err(Error::input(format!(
                    "the job `{name}` is named twice; name each once"
                )));
            }
            let mut watched = self.watch(step)?;
            watched.retain(|step| !steps.contains(step));
            steps.extend(watched);
        }
        Ok(steps)
    }

    fn audit(&mut self, step: AuditStep) -> Result<CheckedAudit> {
        let jobs = self.watched(&step.jobs)?;
        let first = jobs.first().map(|&job| self.job_step(job)).transpose()?;
        let scheme = match first {
            Some((None, Some(of_placed))) => of_placed,
            _ => {
                let shape = first.and_then(|(shape, _)| shape);
                self.at(step.scheme.line, |_| Ok(step.scheme.scheme.choice()?.scheme(shape)?))?
            }
        };
        let inquiry = Examination::new()
            .with(step.budget, Examination::budget)
            .when(step.all, Examination::list_all)
            .when(step.enumerate, Examination::enumerate)
            .inquiry(scheme, step.coalition)?;
        Ok(CheckedAudit { inquiry, jobs, is_expected: false })
    }

    fn attack(&mut self, step: AttackStep) -> Result<Checked> {
        let mut jobs = self.watched(&step.jobs)?;
        if jobs.is_empty() {
            let latest = self.latest("multiply")?;
            let placement = self.product(latest)?.placed.map(|(step, _)| step);
            jobs = self.watch(placement.unwrap_or(latest))?;
        }
        // How many workers a new sharing has is known only once it is made.
        let is_reshared = jobs.iter().any(|&job| matches!(self.task(job), Some(Task::Reshare(_))));
        let scheme = self.job_step(jobs[0])?.1.filter(|_| !is_reshared);
        let count = scheme.map_or(usize::MAX, |scheme| scheme.workers());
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
        let are_faults_of_check = keys.faulty_workers.is_some()
            && keys.result.is_none()
            && self.latest("check").ok() == Some(self.latest_product_or("check")?);
        let faulty_in_check = keys.faulty_workers.take_if(|_| are_faults_of_check);
        let of_check = are_faults_of_check
            || keys.spare_for_products.is_some()
            || keys.spare_for_data.is_some();
        let of_product =
            keys.plain_product || keys.workers.is_some() || keys.faulty_workers.is_some();
        let of_audit = keys.verdict.is_some()
            || keys.bad_coalitions.is_some()
            || keys.live_tests_pass.is_some();
        if !(of_product
            || of_check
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
            None if of_product => Some(self.latest("multiply")?),
            None => equals.as_ref().map(|_| self.latest_product_or("fetch")).transpose()?,
        };
        if let Some(step) = result.filter(|_| of_product) {
            self.product(step)?;
        }
        if of_check {
            let latest = self.latest("check")?;
            if let Some(Task::Check { is_expected }) = self.task(latest) {
                *is_expected = true;
            }
        }
        if of_audit {
            let latest = self.latest("audit")?;
            if let (_, Checked::Audit(audit)) = &mut self.steps[latest] {
                audit.is_expected = true;
                if keys.live_tests_pass.is_some() && audit.jobs.is_empty() {
                    return Err(Error::input("the last audit runs no live tests; give it `jobs`"));
                }
            }
        }
        keys.leaks.map(|_| self.latest("attack")).transpose()?;
        if keys.available.is_some() && self.store.is_none() {
            return Err(Error::input(
                "`available` needs a store; add `store` or a precompute step",
            ));
        }
        Ok(Expect { keys, equals: equals.map(|(operand, _)| operand), result, faulty_in_check })
    }
}

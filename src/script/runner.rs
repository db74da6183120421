//! Runs checked steps, and remembers what later ones refer to.

use std::collections::HashMap;

use serde_json::{Value, json};

use super::StepReport;
use super::check::{Argument, Checked, CheckedAudit, CheckedMultiply, CheckedUpkeep, Task};
use crate::api::audit::Record;
use crate::api::matrix::aligned;
use crate::api::plain;
use crate::report::{merged, note};
use crate::{
    Audit, Client, Error, ErrorKind, Job, Matrix, Numbers, Placed, PlacedHealth, Product, Refill,
    Result, Store,
};

/// A product that has run, with all that an `expect` step needs to work it out again.
pub(super) struct Finished {
    pub operands: [Matrix; 2],
    pub numbers: Numbers,
    pub product: Product,
}

/// Takes a script's checked steps in order. What a step gave is kept under its position.
pub(super) struct Runner<'a> {
    client: &'a Client,
    job: &'a Job,
    refills: Vec<Refill>,
    placed: HashMap<usize, Placed>,
    /// What the workers received in each step that was watched.
    records: HashMap<usize, Vec<Record>>,
    /// The position of the step being run.
    position: usize,
    pub store: Option<Store>,
    /// For a placed matrix this is a plain copy, to which every change is also made.
    matrices: HashMap<usize, Matrix>,
    pub products: HashMap<usize, Finished>,
    pub last_check: Option<PlacedHealth>,
    pub last_audit: Option<Audit>,
    /// How many values the last attack recovered.
    pub last_leaks: usize,
}

impl<'a> Runner<'a> {
    pub fn new(client: &'a Client, job: &'a Job, store: Option<Store>) -> Self {
        Self {
            client,
            job,
            refills: vec![],
            placed: HashMap::new(),
            records: HashMap::new(),
            position: 0,
            store,
            matrices: HashMap::new(),
            products: HashMap::new(),
            last_check: None,
            last_audit: None,
            last_leaks: 0,
        }
    }

    /// Runs the next step, which starts on this line, and reports it.
    pub fn run(
        &mut self,
        line: usize,
        step: Checked,
        report: &mut impl FnMut(StepReport),
    ) -> Result<()> {
        let mut name = None;
        // What ends the script once this step has been reported.
        let mut verdict = Ok(());
        let (verb, (text, json)) = match step {
            Checked::Precompute { stocking, refill: true } => {
                let kind = stocking.stock.kind();
                let count = stocking.count;
                self.refills.push(stocking.refill()?);
                let text = format!(
                    "scheme   {}\nrefill   keeping {count} for {} in the store",
                    kind.scheme, kind.shape
                );
                ("precompute", (text, json!({ "refill": count })))
            }
            Checked::Precompute { stocking, refill: false } => {
                ("precompute", stocking.fill_reported()?)
            }
            Checked::PrecomputeFor { placed, transpose, columns, count, refill: true } => {
                let placed = self.placed(placed, transpose);
                self.refills.push(placed.refill_telling(columns, count, |_| ())?);
                let text = format!("refill   keeping {count} for a placed matrix in the store");
                ("precompute", (text, json!({ "refill": count })))
            }
            Checked::PrecomputeFor { placed, transpose, columns, count, refill: false } => {
                ("precompute", self.placed(placed, transpose).precompute_reported(columns, count)?)
            }
            Checked::Place(step) => {
                let matrix = self.operand(&step.matrix)?;
                let placed = self.client.place(&step.job, &matrix)?;
                placed.warnings().iter().for_each(note);
                name = Some(step.name);
                self.records.insert(self.position, placed.record().into_iter().collect());
                self.matrices.insert(self.position, matrix);
                ("place", self.placed.entry(self.position).or_insert(placed).report())
            }
            Checked::Upkeep(step) => {
                let shown = self.upkeep(&step)?;
                match (&step.task, &self.last_check) {
                    (Task::Check { is_expected: false }, Some(health)) => {
                        verdict = health.verdict()
                    }
                    (Task::Fetch { name: given, .. }, _) => name = given.clone(),
                    _ => {}
                }
                (step.task.verb(), shown)
            }
            Checked::List(cluster) => {
                let list = self.client.list_placed(&cluster)?;
                verdict = list.verdict();
                ("list", list.report())
            }
            Checked::Multiply(step) => {
                name = step.name.clone();
                ("multiply", self.multiply(*step)?)
            }
            Checked::Audit(step) => {
                let must_pass = !step.is_expected;
                let audit = self.audit(step)?;
                if must_pass && !audit.passed() {
                    verdict = Err(Error::new(ErrorKind::Audit, "the audit did not pass"));
                }
                let audit = self.last_audit.insert(audit);
                ("audit", (audit.to_string(), audit.0.json()))
            }
            Checked::Attack { workers, jobs } => ("attack", self.attack(workers, &jobs)?),
            Checked::Expect(step) => {
                let held = self.expect(&step)?;
                ("expect", (held.join("\n"), json!({ "held": held })))
            }
        };
        let title = name.as_ref().map_or(verb.into(), |name| format!("{verb} {name}"));
        report(StepReport {
            title,
            text,
            json: merged(json!({ "do": verb, "line": line, "name": name }), json),
        });
        self.position += 1;
        verdict
    }

    /// The matrix that the step at this position gave.
    pub fn matrix(&self, step: usize) -> Result<Matrix> {
        let missing = || {
            Error::new(ErrorKind::Expectation, "that attack recovered nothing, so it has no result")
        };
        self.matrices.get(&step).cloned().ok_or_else(missing)
    }

    pub fn operand(&self, operand: &Argument) -> Result<Matrix> {
        match operand {
            Argument::Known(file) => Ok(file.clone()),
            Argument::Result { step, transpose: false } => self.matrix(*step),
            Argument::Result { step, transpose: true } => Ok(self.matrix(*step)?.transposed()),
        }
    }

    fn placed(&self, step: usize, transpose: bool) -> Placed {
        if transpose { self.placed[&step].transposed() } else { self.placed[&step].clone() }
    }

    /// Stops what the steps left running, and takes back what they placed.
    pub fn finish(self) -> Result<()> {
        let stopped = self.refills.into_iter().try_for_each(Refill::stop);
        self.placed.values().filter_map(|placed| placed.release().err()).for_each(note);
        stopped
    }

    fn upkeep(&mut self, step: &CheckedUpkeep) -> Result<(String, Value)> {
        let placed = self.placed[&step.placed].with_job(|_| step.job.clone());
        let done = match &step.task {
            Task::Check { .. } => {
                let health = self.last_check.insert(placed.check()?);
                health.warnings().iter().for_each(note);
                return Ok(health.report());
            }
            Task::Fetch { output, .. } => {
                let (matrix, done) = placed.fetch()?;
                output.iter().try_for_each(|path| matrix.write(path))?;
                self.matrices.insert(self.position, matrix);
                done
            }
            Task::Reshare(target) => placed.reshare(target)?,
            Task::Append(rows) => {
                let rows = self.operand(rows)?;
                let done = placed.append(&rows)?;
                let grown = plain::appended(&self.matrix(step.placed)?, &rows)?;
                self.matrices.insert(step.placed, grown);
                done
            }
            Task::Delete(rows) => {
                let done = placed.delete(rows)?;
                let rest = plain::without_rows(&self.matrix(step.placed)?, rows);
                self.matrices.insert(step.placed, rest);
                done
            }
        };
        done.warnings().iter().for_each(note);
        self.records.insert(self.position, done.records);
        Ok(done.report)
    }

    fn multiply(&mut self, step: CheckedMultiply) -> Result<(String, Value)> {
        let a = self.operand(&step.operands[0])?;
        let b = self.operand(&step.operands[1])?;
        let mut product = match step.placed {
            Some((by, transpose)) => {
                self.placed(by, transpose).with_job(|_| step.job.clone()).multiply(&b)?
            }
            None => self.client.multiply(&step.job, &a, &b)?,
        };
        product.report.warnings.extend(step.warnings);
        product.warnings().iter().for_each(note);
        // A result has two dimensions in later steps, whatever it came from.
        self.matrices.insert(self.position, product.matrix().clone().two_dimensional());
        self.records.insert(self.position, product.record.take().into_iter().collect());
        let shown = (product.report.text(), product.report.json());
        let (operands, _) = aligned(&a, &b)?;
        self.products
            .insert(self.position, Finished { operands, numbers: step.job.numbers, product });
        Ok(shown)
    }

    /// What the workers received in the steps at these positions, each with its step's position.
    fn records(&self, jobs: &[usize]) -> (Vec<usize>, Vec<Record>) {
        let of_step = |&job| {
            let records = self.records.get(&job).into_iter().flatten();
            records.map(move |record| (job, record.clone()))
        };
        jobs.iter().flat_map(of_step).unzip()
    }

    /// Audits the schemes that the jobs really ran on, since a stored bundle or a new sharing brings
    /// its own. The report is on the first that does not pass, or else on the first.
    fn audit(&self, step: CheckedAudit) -> Result<Audit> {
        let (_, records) = self.records(&step.jobs);
        let mut schemes = vec![];
        for record in &records {
            if !schemes.contains(&record.scheme) {
                schemes.push(record.scheme.clone());
            }
        }
        let mut inquiry = step.inquiry;
        inquiry.scheme = schemes.first().cloned().unwrap_or(inquiry.scheme);
        if schemes.len() > 1 {
            for scheme in schemes {
                let mut trial = inquiry.clone();
                trial.scheme = scheme.clone();
                if !self.client.inquire(self.job, trial)?.passed() {
                    inquiry.scheme = scheme;
                    break;
                }
            }
        }
        inquiry.records = records;
        self.client.inquire(self.job, inquiry)
    }

    fn attack(&mut self, workers: Vec<usize>, jobs: &[usize]) -> Result<(String, Value)> {
        let (steps, records) = self.records(jobs);
        let attack = self.client.attack(records, workers)?;
        let shown = attack.shown(&steps);
        self.last_leaks = attack.leaks.len();
        self.matrices.extend(attack.into_first_value().map(|value| (self.position, value)));
        Ok(shown)
    }
}

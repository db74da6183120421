//! Runs checked steps, and remembers what later ones refer to.

use std::collections::HashMap;

use serde_json::{Value, json};

use super::StepReport;
use super::check::{Argument, Checked, CheckedAudit, CheckedMultiply};
use crate::api::audit::Record;
use crate::api::matrix::aligned;
use crate::report::{merged, note};
use crate::{
    Audit, Client, Error, ErrorKind, Job, Matrix, Numbers, Placed, Product, Refill, Result, Store,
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
    /// The position of the step being run.
    position: usize,
    pub store: Option<Store>,
    matrices: HashMap<usize, Matrix>,
    pub products: HashMap<usize, Finished>,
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
            position: 0,
            store,
            matrices: HashMap::new(),
            products: HashMap::new(),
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
        let mut must_pass = false;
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
            Checked::PrecomputeFor { placed, transpose, columns, count } => {
                ("precompute", self.placed(placed, transpose).precompute_reported(columns, count)?)
            }
            Checked::Place(step) => {
                let matrix = self.operand(&step.matrix)?;
                let placed = self.client.place(&step.job, &matrix)?;
                placed.warnings().iter().for_each(note);
                name = Some(step.name);
                self.matrices.insert(self.position, matrix);
                ("place", self.placed.entry(self.position).or_insert(placed).report())
            }
            Checked::Multiply(step) => {
                name = step.name.clone();
                ("multiply", self.multiply(*step)?)
            }
            Checked::Audit(step) => {
                must_pass = !step.is_expected;
                ("audit", self.audit(step)?)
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
        if must_pass && self.last_audit.as_ref().is_some_and(|audit| !audit.passed()) {
            return Err(Error::new(ErrorKind::Audit, "the audit did not pass"));
        }
        Ok(())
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
        self.placed.values().filter_map(|placed| placed.release().err()).for_each(note);
        self.refills.into_iter().try_for_each(Refill::stop)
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
        let shown = (product.report.text(), product.report.json());
        let (operands, _) = aligned(&a, &b)?;
        self.products
            .insert(self.position, Finished { operands, numbers: step.job.numbers, product });
        Ok(shown)
    }

    /// What the workers received in the steps at these positions.
    fn records(&self, jobs: &[usize]) -> Vec<Record> {
        let record = |job| match self.placed.get(job) {
            Some(placed) => placed.record(),
            None => self.products[job].product.record.clone(),
        };
        jobs.iter().filter_map(record).collect()
    }

    fn audit(&mut self, step: CheckedAudit) -> Result<(String, Value)> {
        let mut inquiry = step.inquiry;
        inquiry.records = self.records(&step.jobs);
        // A stored bundle brought its own scheme, which was not known when the step was checked.
        if let Some(record) = inquiry.records.first() {
            inquiry.scheme = record.scheme.clone();
        }
        let audit = self.last_audit.insert(self.client.inquire(self.job, inquiry)?);
        Ok((audit.to_string(), audit.0.json()))
    }

    fn attack(&mut self, workers: Vec<usize>, jobs: &[usize]) -> Result<(String, Value)> {
        let attack = self.client.attack(self.records(jobs), workers)?;
        let shown = attack.shown(jobs);
        self.last_leaks = attack.leaks.len();
        self.matrices.extend(attack.into_first_value().map(|value| (self.position, value)));
        Ok(shown)
    }
}

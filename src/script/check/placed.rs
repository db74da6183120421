//! The steps that place a matrix, and those that then refer to it.

use super::{Argument, Checked, Checker};
use crate::api::options::Optionally;
use crate::api::scheme::BuiltScheme;
use crate::api::{Shape, Side};
use crate::script::parse::{PlaceStep, PrecomputeForStep};
use crate::{Error, Job, Precompute, Result};

/// A `place` step that is ready to run.
pub(in crate::script) struct CheckedPlace {
    pub name: String,
    pub job: Job,
    pub matrix: Argument,
    /// The rows and columns of the matrix.
    pub(super) size: (usize, usize),
    pub(super) scheme: BuiltScheme,
    /// Whether its masks are kept, so that each product by it spends a bundle.
    pub(super) has_store: bool,
}

impl Checker<'_> {
    /// The step at this position, if it places a matrix.
    pub(super) fn placement(&self, step: usize) -> Option<&CheckedPlace> {
        if let (_, Checked::Place(place)) = self.steps.get(step)? { Some(place) } else { None }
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
        let PrecomputeForStep { transpose, columns, count, .. } = step;
        let placed = self.named(&step.placed)?;
        let Some(place) = self.placement(placed).filter(|place| place.has_store) else {
            return Err(Error::input("`placed` must name a place step that is not `fresh`"));
        };
        Precompute::new(place.size.0.max(place.size.1), 1, columns).count(count).check()?;
        Ok(Checked::PrecomputeFor { placed, transpose, columns, count })
    }

    /// Has the workers of a step keep what they receive, and returns the steps that are watched: a
    /// placement goes together with all its products so far.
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

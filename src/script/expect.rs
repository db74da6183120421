//! The `expect` step. A mismatch is reported by its place, never by its value.

use std::fmt::Debug;

use super::check::Expect;
use super::runner::Runner;
use crate::api::plain::{self, PlainProduct};
use crate::{Audit, Error, ErrorKind, Matrix, Numbers, PlacedHealth, Result};

fn unmet(message: String) -> Error {
    Error::new(ErrorKind::Expectation, message)
}

/// Notes in `held` that the figure is as expected, if anything is expected of it.
fn figure<T: PartialEq + Debug>(
    held: &mut Vec<String>,
    key: &str,
    expected: Option<T>,
    found: Option<T>,
) -> Result<()> {
    let Some(expected) = expected else { return Ok(()) };
    let wanted = format!("{key} = {expected:?}").to_lowercase();
    if found.as_ref() != Some(&expected) {
        let found = found
            .map_or("it is not known".into(), |found| format!("found {found:?}").to_lowercase());
        return Err(unmet(format!("expected {wanted}, but {found}")));
    }
    held.push(wanted);
    Ok(())
}

impl Runner<'_> {
    /// Checks an `expect` step, and returns a line for each thing that held.
    pub(super) fn expect(&self, step: &Expect) -> Result<Vec<String>> {
        let Expect { keys, equals, result, faulty_in_check } = step;
        let mut held = Vec::new();
        let finished = result.and_then(|step| self.products.get(&step));
        let product = finished.map(|finished| &finished.product);
        figure(&mut held, "workers", keys.workers, product.map(|product| product.workers()))?;
        let faulty = product.map(|product| product.faulty_workers());
        figure(&mut held, "faulty_workers", keys.faulty_workers.as_deref(), faulty)?;

        let health = self.last_check.as_ref();
        let faulty = health.map(PlacedHealth::faulty_workers);
        figure(&mut held, "faulty_workers", faulty_in_check.clone(), faulty)?;
        let spare = health.and_then(PlacedHealth::spare_for_products);
        figure(&mut held, "spare_for_products", keys.spare_for_products, spare)?;
        let spare = health.and_then(PlacedHealth::spare_for_data);
        figure(&mut held, "spare_for_data", keys.spare_for_data, spare)?;

        let audit = self.last_audit.as_ref();
        figure(&mut held, "verdict", keys.verdict, audit.map(Audit::verdict))?;
        let bad_count = audit.and_then(|audit| audit.0.bad_count());
        figure(&mut held, "bad_coalitions", keys.bad_coalitions, bad_count)?;
        let live_passed = audit.and_then(|audit| Some(audit.0.live.as_ref()?.passed));
        figure(&mut held, "live_tests_pass", keys.live_tests_pass, live_passed)?;
        figure(&mut held, "leaks", keys.leaks, Some(self.last_leaks))?;
        if let Some(store) = self.store.as_ref().filter(|_| keys.available.is_some()) {
            figure(&mut held, "available", keys.available, Some(store.available()?))?;
        }

        let allowed = keys.within.unwrap_or(product.map_or(0.0, |product| product.error_bound()));
        if let Some((step, equals)) = result.zip(equals.as_ref()) {
            let found = self.matrix(step)?;
            let expected = self.operand(equals)?;
            held.push(compare(&found, &expected, "the expected matrix", |_| allowed)?);
        }
        if let Some(finished) = finished.filter(|_| keys.plain_product) {
            let [a, b] = &finished.operands;
            let modulus = (finished.numbers == Numbers::MODULAR)
                .then(|| finished.product.report.scheme.field().modulus().into());
            let PlainProduct { matrix, roundings } = plain::product(a, b, modulus);
            let allowed = |index: usize| allowed + roundings.get(index).unwrap_or(&0.0);
            held.push(compare(finished.product.matrix(), &matrix, "the plain product", allowed)?);
        }
        Ok(held)
    }
}

/// Returns a line that says how well the matrices agree, or fails at the first entry that differs
/// by more than is `allowed` at its index. `what` names the expected one.
fn compare(
    found: &Matrix,
    expected: &Matrix,
    what: &str,
    allowed: impl Fn(usize) -> f64,
) -> Result<String> {
    let [size, expected_size] =
        [found, expected].map(|matrix| format!("{}x{}", matrix.rows(), matrix.cols()));
    if size != expected_size {
        return Err(unmet(format!("the result is {size}, and {what} is {expected_size}")));
    }
    let gaps = plain::gaps(found, expected);
    if let Some(index) =
        (0..gaps.len()).find(|&index| gaps[index].is_nan() || gaps[index] > allowed(index))
    {
        let row = index / found.cols() + 1;
        let col = index % found.cols() + 1;
        return Err(unmet(format!(
            "the result differs from {what}, first at row {row}, column {col}"
        )));
    }
    Ok(match gaps.into_iter().fold(0.0, f64::max) {
        0.0 => format!("the result equals {what}"),
        gap => format!("the result matches {what}: the largest difference is {gap:.2e}"),
    })
}

//! Choosing the workers' points for a degree table.

use std::collections::HashSet;

use ark_std::rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use sdmm_algebra::{Field, Scalar};

use crate::Error;
use crate::proof::{Coalitions, budget_for, might_pass, span};
use crate::scheme::{Blueprint, FieldChoice, MAX_WORKERS, Scheme, SchemeError};
use crate::tables::{DegreeTable, Precomputation};

/// Roughly the field operations that one search for points may take.
const SEARCH_WORK: f64 = 1e9;
/// The most sets of missing workers that are checked one by one.
const MOST_WAYS_TO_LOSE: u64 = 100_000_000;
/// The most sets of points that are tried in one field.
const MOST_ATTEMPTS: usize = 400;
/// How many of those are the powers of one element. The rest are random.
const GEOMETRIC_ATTEMPTS: u64 = 40;

impl Blueprint {
    /// The table at points where it decodes and no leak is found, if the bounded search finds any.
    /// The search is deterministic.
    pub(crate) fn with_good_points(&self, choice: FieldChoice) -> Result<Scheme, Error> {
        let field = choice.with_root_of_unity(self.table.order.unwrap_or(1))?;
        let points = self.points_needed(field.width());
        if points > MAX_WORKERS {
            return Err(SchemeError::TooManySpares.into());
        }
        let attempts = ((SEARCH_WORK / self.attempt_cost()) as usize).clamp(4, MOST_ATTEMPTS);
        let found = self.attempts(field).take(attempts).flatten().find(might_pass);
        found.ok_or_else(|| SchemeError::NoGoodPoints { field, points }.into())
    }

    fn points_needed(&self, words_per_element: usize) -> usize {
        self.table.workers_with_spares(self.offline.counted(), self.spare, words_per_element)
    }

    /// Roughly the field operations that judging one set of points takes.
    pub(crate) fn attempt_cost(&self) -> f64 {
        let points = self.points_needed(1);
        let scan = Coalitions::new(points, self.table.sizes().t).count().min(SEARCH_WORK / 4.0);
        (points as f64).powi(3) + if self.table.has_progression_masks() { 0.0 } else { scan }
    }

    /// The table at one promising set of points after another.
    pub(crate) fn attempts(&self, field: Field) -> impl Iterator<Item = Option<Scheme>> {
        let sets = candidates(&self.table, field, self.points_needed(field.width()));
        sets.map(move |points| self.at(field, points))
    }
}

/// Sets of points that are non-zero and stay distinct when raised to either mask's step.
fn candidates(
    table: &DegreeTable,
    field: Field,
    workers: usize,
) -> impl Iterator<Item = Vec<Scalar>> {
    let steps = [&table.alpha_mask, &table.beta_mask]
        .map(|masks| table.progression_step(masks).unwrap_or(1));
    let pick = move |pool: &mut dyn Iterator<Item = Scalar>| {
        let mut seen = [HashSet::new(), HashSet::new()];
        let fresh = pool.filter(|&x| {
            let images = steps.map(|step| field.pow(x, step));
            let fresh =
                !x.is_zero() && seen.iter().zip(&images).all(|(seen, image)| !seen.contains(image));
            if fresh {
                seen.iter_mut().zip(images).for_each(|(seen, image)| seen.extend([image]));
            }
            fresh
        });
        Some(fresh.take(workers).collect::<Vec<_>>()).filter(|points| points.len() == workers)
    };
    let root = table.order.and_then(|order| field.root_of_unity(order));
    // Powers of one element make the decoding matrix a Vandermonde matrix.
    let bases = root.map_or_else(
        || (3..3 + GEOMETRIC_ATTEMPTS).map(|b| field.reduce(b)).collect(),
        |w| vec![w],
    );
    let geometric = bases
        .into_iter()
        .map(move |base| pick(&mut (0..workers as u64).map(|i| field.pow(base, i))));
    let mut rng = ChaCha8Rng::seed_from_u64(0);
    let random = (0..MOST_ATTEMPTS).map(move |_| {
        let draw = |x: u64| root.map_or_else(|| field.reduce(x), |root| field.pow(root, x));
        pick(&mut (0..8 * workers + 64).map(|_| draw(rng.r#gen())))
    });
    geometric.chain(random).flatten()
}

impl DegreeTable {
    /// The points that let any `spare` workers be shown to be dispensable. If the ways to lose them
    /// are too many to check, the gaps between the exponents are filled, so that any others
    /// interpolate.
    pub(crate) fn workers_with_spares(
        &self,
        precompute: Precomputation,
        spare: usize,
        words_per_element: usize,
    ) -> usize {
        let sums = self.counted_sums(precompute);
        let ways = Coalitions::new(sums.len() + spare, spare).count();
        let can_check = ways <= budget_for(words_per_element, MOST_WAYS_TO_LOSE) as f64;
        spare.saturating_add(if can_check { sums.len() } else { span(&sums) })
    }
}

//! Statistical tests of the views that workers really received. They are evidence, not proof.
//!
//! Mixing with data hides a bad mask from a test but not from an attacker who can guess the data.
//! So the known inputs are also taken out of the views, and the masks solved for. Both steps are
//! one-to-one, so what they give is uniform exactly when the views are.
//!
//! Every p-value is a Chernoff or counting bound, valid at any sample size, and is multiplied by
//! the number of checks of its kind.

use std::ops::Range;
use std::sync::Arc;

use ark_std::rand::{SeedableRng, seq::index::sample};
use num_traits::ToPrimitive;
use rand_chacha::ChaCha8Rng;
use sdmm_algebra::{Echelon, Field, Matrix, Scalar};
use sdmm_schemes::Side;
use sdmm_schemes::proof::Coalitions;
use serde::Serialize;

use super::error::CannotExamine;
use super::record::{JobRecord, SharingRecord, check_alike, sharings};

/// The chance that a sound dealer fails any test of one report.
const FALSE_ALARM_RATE: f64 = 1e-6;
/// The most coalitions to test. Where there are more, so many are drawn at random.
const MOST_COALITIONS: usize = 200;
/// The most entries that are read of what one worker received, over all jobs.
const MOST_ENTRIES: usize = 1 << 16;
/// The most entries in which two masks are compared.
const COMPARED_ENTRIES: usize = 256;
/// How many others each mask is compared with. They are sorted first, which brings copies together.
const COMPARED_MASKS: usize = 256;
/// The most cells into which a coalition's joint view is counted.
const JOINT_CELLS: f64 = 1024.0;

/// The outcome of all the checks of one kind.
#[derive(Clone, Debug, Serialize)]
pub struct LiveTest {
    pub name: &'static str,
    pub checks: usize,
    /// An upper bound on the chance that a sound dealer gives a result this extreme in any of the
    /// checks.
    pub p_value: f64,
    pub passed: bool,
}

/// The outcome of all the live tests.
#[derive(Clone, Debug, Serialize)]
pub struct LiveReport {
    pub jobs: usize,
    pub coalitions: usize,
    pub false_alarm_rate: f64,
    pub passed: bool,
    pub tests: Vec<LiveTest>,
}

/// The p-values of the checks so far, and the masks that are to be compared with each other.
#[derive(Default)]
struct Evidence {
    ranks: Vec<f64>,
    fits: Vec<f64>,
    masks: Vec<Matrix>,
}

impl Evidence {
    /// Tests sharings that all have the same coefficients on their masks.
    fn add(
        &mut self,
        sharings: &[&SharingRecord],
        coalitions: &[Vec<usize>],
    ) -> Result<(), CannotExamine> {
        let Sample { views, hidden, spans } = Sample::of(sharings)?;
        for workers in coalitions {
            self.ranks.push(rank_p_value(&hidden.select_rows(workers)));
            self.fits.push(joint_fit_p_value(&views.select_rows(workers)));
        }
        // Where the masks cannot be told apart, independent combinations of them do as well.
        let on_masks = &sharings[0].encoder.masks;
        let echelon = Echelon::new(on_masks);
        let solved = match echelon.solve(&Matrix::identity(on_masks.field(), on_masks.cols())) {
            Some(unmix) => unmix.multiply(&hidden, 1),
            None => hidden.select_rows(&echelon.basis()),
        };
        for mask in (0..solved.rows()).map(|row| solved.select_rows(&[row])) {
            self.fits.extend([joint_fit_p_value(&mask), low_bits_p_value(&mask)]);
            let start_of =
                |span: &Range<usize>| span.start..span.end.min(span.start + COMPARED_ENTRIES);
            self.masks.extend(spans.iter().map(|span| mask.select_cols(start_of(span))));
        }
        Ok(())
    }
}

/// Tests whether what any T workers received in these jobs, taken together, looks uniform.
pub fn test_views(records: &[Arc<JobRecord>]) -> Result<LiveReport, CannotExamine> {
    check_alike(records)?;
    let mut evidence = Evidence::default();
    let mut coalition_count = 0;
    // Each scheme has its own coalitions. The masks of all are compared with each other.
    let mut rest = records.to_vec();
    while let Some(scheme) = rest.first().map(|record| record.scheme.clone()) {
        let alike: Vec<_> =
            rest.extract_if(.., |other| other.scheme.shares_like(&scheme)).collect();
        let coalitions = chosen_coalitions(scheme.workers(), scheme.colluders());
        coalition_count += coalitions.len();
        for side in Side::BOTH {
            let sharings: Vec<_> = sharings(&alike, side).into_iter().map(|(_, x)| x).collect();
            if !sharings.is_empty() {
                evidence.add(&sharings, &coalitions)?;
            }
        }
    }
    let Evidence { ranks, fits, mut masks } = evidence;
    masks.sort_by(|x, y| x.words().cmp(y.words()));
    let repeats = masks.iter().enumerate().flat_map(|(index, x)| {
        masks[index + 1..].iter().take(COMPARED_MASKS).map(move |y| repeat_p_value(x, y))
    });
    // The sorting has looked at every pair, so every pair counts as a check.
    let pairs = masks.len() * masks.len().saturating_sub(1) / 2;
    let tests = [
        summary("rank of the joint view", ranks.len(), ranks),
        summary("goodness of fit", fits.len(), fits),
        summary("repeats within and across jobs", pairs, repeats),
    ];
    Ok(LiveReport {
        jobs: records.len(),
        coalitions: coalition_count,
        false_alarm_rate: FALSE_ALARM_RATE,
        passed: tests.iter().all(|test| test.passed),
        tests: tests.into(),
    })
}

fn summary(name: &'static str, checks: usize, p_values: impl IntoIterator<Item = f64>) -> LiveTest {
    let least = p_values.into_iter().fold(1.0, f64::min);
    let p_value = (least * checks.max(1) as f64).min(1.0);
    LiveTest { name, checks, p_value, passed: p_value > FALSE_ALARM_RATE / 3.0 }
}

fn chosen_coalitions(workers: usize, size: usize) -> Vec<Vec<usize>> {
    let all = Coalitions::new(workers, size);
    if all.count() <= MOST_COALITIONS as f64 {
        return all.iter().collect();
    }
    let mut rng = ChaCha8Rng::seed_from_u64(0);
    (0..MOST_COALITIONS).map(|_| sample(&mut rng, workers, size).into_vec()).collect()
}

/// A row for each worker: the start of its share in every sharing, as received and less the data.
struct Sample {
    views: Matrix,
    hidden: Matrix,
    /// The columns of each sharing.
    spans: Vec<Range<usize>>,
}

impl Sample {
    fn of(sharings: &[&SharingRecord]) -> Result<Self, CannotExamine> {
        let field = sharings[0].encoder.masks.field();
        let workers = sharings[0].workers();
        let mut spans = Vec::new();
        let mut end = 0;
        for SharingRecord { blocks, .. } in sharings {
            let entries = blocks[0].rows() * blocks[0].cols();
            let start = end;
            end += entries.min(MOST_ENTRIES.div_ceil(sharings.len()));
            spans.push(start..end);
        }
        let mut views = Matrix::zeros(field, workers, end);
        let mut hidden = views.clone();
        for (sharing, span) in sharings.iter().zip(&spans) {
            let words = span.start * field.width()..span.end * field.width();
            for worker in 0..workers {
                let share = &sharing.share(worker)?.words()[..words.len()];
                views.row_mut(worker)[words.clone()].copy_from_slice(share);
                sharing.unmixed(
                    worker,
                    0..words.len(),
                    &mut hidden.row_mut(worker)[words.clone()],
                )?;
            }
        }
        Ok(Self { views, hidden, spans })
    }
}

fn size_of_field(field: Field) -> f64 {
    field.modulus().to_f64().unwrap_or(f64::MAX)
}

/// The p-value of these rows' rank. T uniform rows of length E are dependent with probability below
/// p^(T − E).
fn rank_p_value(rows: &Matrix) -> f64 {
    let start = rows.select_cols(0..rows.cols().min(rows.rows() + 64));
    if Echelon::rank_of(&start) == rows.rows() {
        return 1.0;
    }
    size_of_field(rows.field()).powf(rows.rows() as f64 - start.cols() as f64).min(1.0)
}

/// An upper bound on the chance of a count this far from its mean, on either side.
fn binomial_p_value(count: usize, trials: usize, chance: f64) -> f64 {
    let share = count as f64 / trials as f64;
    let term =
        |seen: f64, expected: f64| if seen > 0.0 { seen * (seen / expected).ln() } else { 0.0 };
    let divergence = term(share, chance) + term(1.0 - share, 1.0 - chance);
    (2.0 * (-(trials as f64) * divergence).exp()).min(1.0)
}

/// The p-value of the count that is furthest from what its cell's `chance` would give.
fn worst_cell(counts: &[usize], chance: impl Fn(usize) -> f64) -> f64 {
    let trials = counts.iter().sum();
    let cells = counts
        .iter()
        .enumerate()
        .map(|(cell, &count)| binomial_p_value(count, trials, chance(cell)));
    (cells.fold(1.0, f64::min) * counts.len() as f64).min(1.0)
}

/// Cuts the field into equal ranges, and counts which ranges the columns of `rows` fall in.
fn joint_fit_p_value(rows: &Matrix) -> f64 {
    let p = size_of_field(rows.field());
    let members = rows.rows().min(8);
    let ranges = JOINT_CELLS.powf(1.0 / members as f64).min(64.0).min(p) as usize;
    let range_size = (p / ranges as f64).ceil();
    let range_of = |x: Scalar| {
        let value =
            x.words().iter().rev().fold(0.0, |high, &word| high * 2f64.powi(64) + word as f64);
        ((value / range_size) as usize).min(ranges - 1)
    };
    let mut counts = vec![0; ranges.pow(members as u32)];
    for col in 0..rows.cols() {
        counts[(0..members).fold(0, |cell, row| cell * ranges + range_of(rows.get(row, col)))] += 1;
    }
    let range_chance = |range: usize| (p - range as f64 * range_size).clamp(0.0, range_size) / p;
    worst_cell(&counts, |cell| {
        (0..members as u32).map(|place| range_chance(cell / ranges.pow(place) % ranges)).product()
    })
}

/// The p-value of how the entries' lowest four bits are spread.
fn low_bits_p_value(row: &Matrix) -> f64 {
    const CELLS: usize = 16;
    let p = size_of_field(row.field());
    let mut counts = [0; CELLS];
    row.row_scalars(0).for_each(|x| counts[x.words()[0] as usize % CELLS] += 1);
    worst_cell(&counts, |cell| ((p - cell as f64) / CELLS as f64).ceil().max(0.0) / p)
}

/// The p-value of the number of places in which two masks agree.
fn repeat_p_value(x: &Matrix, y: &Matrix) -> f64 {
    let [xs, ys] = [x, y].map(|mask| mask.words().chunks(mask.field().width()));
    let equal = xs.zip(ys).filter(|(x, y)| x[0] == y[0] && x == y).count();
    binomial_p_value(equal, x.cols().min(y.cols()), 1.0 / size_of_field(x.field()))
}

//! Mending a table that leaks or does not decode at its points.

use sdmm_algebra::Field;

use crate::proof::{collision, might_pass, passes};
use crate::scheme::{FieldChoice, Scheme};

/// Roughly the field operations that the search through larger primes may take.
const SEARCH_WORK: f64 = 4e9;
/// The sets of points that are tried in each larger field.
const ATTEMPTS_PER_PRIME: usize = 8;
/// The most larger primes that are tried. Half are the next ones up, and the rest grow in equal
/// ratios to 61 bits.
const MOST_PRIMES: usize = 240;

/// The same table at points where it is proved private and decodes, in the smallest field in which
/// such points are found. It is no smaller than the scheme's own, so that the same numbers fit.
pub fn repair(scheme: &Scheme) -> Option<Scheme> {
    let blueprint = scheme.blueprint()?;
    if collision(scheme, &blueprint.table).is_some() {
        return None;
    }
    let order = blueprint.table.order.unwrap_or(1);
    let promising =
        |field| blueprint.attempts(field).take(ATTEMPTS_PER_PRIME).flatten().find(might_pass);
    // Points are least often unlucky in a large field, so what fails there is beyond repair.
    let large = promising(FieldChoice::AUTO.with_root_of_unity(order).ok()?)?;
    let primes = (SEARCH_WORK / blueprint.attempt_cost()) as usize / ATTEMPTS_PER_PRIME;
    let larger =
        larger_fields(scheme.field(), order, primes.min(MOST_PRIMES)).filter_map(promising);
    let own = blueprint.with_good_points(FieldChoice::Exactly(scheme.field()));
    // Whether the proof is within reach does not depend on the points, so one try at it will do.
    own.into_iter().chain(larger).chain([large]).next().filter(passes)
}

/// About `count` fields above this one with a root of unity of this order, ascending.
fn larger_fields(field: Field, order: u64, count: usize) -> impl Iterator<Item = Field> {
    const TOP: u64 = 1 << 60;
    let mut last = field.as_word().map_or(TOP, |word| word.modulus());
    (0..count).map_while(move |step| {
        let leap = (TOP as f64 / last as f64).powf(1.0 / (count - step) as f64);
        let above = if 2 * step < count { last } else { last.max((last as f64 * leap) as u64) };
        let mut candidates = (above.div_ceil(order)..TOP / order).map(|times| times * order + 1);
        let next = candidates.find_map(|number| Field::prime(number).ok())?;
        last = next.as_word()?.modulus();
        Some(next)
    })
}

//! Whether the answers determine the product, even with the spare ones missing.

use std::collections::{HashMap, HashSet};

use sdmm_algebra::Echelon;

use super::coalitions::Coalitions;
use super::leakage::Code;
use super::options::AuditOptions;
use super::rehearsal;
use super::scan::{self, Goal};
use super::structure::{self, Structure};
use crate::scheme::{Decoding, Offline, Scheme};
use crate::tables::DegreeTable;

/// The fault of a scheme that fails its rehearsal.
const MISMATCH: &str = "the matrices that encode do not match those that decode";

/// How many whole numbers lie from the first of these ascending exponents to the last.
pub(crate) fn span(exponents: &[u64]) -> usize {
    let gap = exponents.last().zip(exponents.first()).map_or(0, |(last, first)| last - first);
    usize::try_from(gap).unwrap_or(usize::MAX).saturating_add(1)
}

/// Why the scheme cannot be decoded, if it cannot.
pub(super) fn fault(scheme: &Scheme, options: &AuditOptions) -> Option<String> {
    let linear = scheme.linear();
    let spare = scheme.spare();
    let workers = linear.system.rows();
    let unknowns = linear.system.cols();
    let mut any_will_do = spare == 0;
    if let Some((table, points)) = scheme.table() {
        if let Some(collision) = collision(scheme, table) {
            return Some(collision);
        }
        // Any that many distinct points interpolate every exponent in the span.
        let own: HashSet<_> = scheme.dealer_points().iter().collect();
        let usable: HashSet<_> =
            points.iter().filter(|x| !x.is_zero() && !own.contains(x)).collect();
        let interpolates = usable.len().saturating_sub(spare) + own.len()
            >= span(&table.counted_sums(scheme.offline().counted()));
        // At powers of one element, the columns are the rows of a Vandermonde matrix.
        let has_full_rank = || {
            let by_column = structure::as_vandermonde(&linear.system.transposed(), unknowns);
            matches!(by_column, Structure::Independent)
                || Echelon::rank_of(&linear.system) == unknowns
        };
        if scheme.offline() != Offline::StandIn
            && (interpolates || spare == 0 && workers >= unknowns && has_full_rank())
        {
            return (!rehearsal::follows(scheme, table)).then(|| MISMATCH.into());
        }
        any_will_do |= interpolates;
    }
    let fault = match linear.decoding() {
        None => "the answers do not determine the product".into(),
        Some(decoding) if !rehearsal::decodes(scheme, decoding) => return Some(MISMATCH.into()),
        Some(_) if any_will_do => return None,
        Some(decoding) => spare_fault(decoding, spare, options)?,
    };
    Some(match scheme.table() {
        Some(_) if workers < unknowns + spare => {
            format!("too few points: the table needs {}, and there are {workers}", unknowns + spare)
        }
        _ => fault,
    })
}

/// The first term of the product that shares its exponent with anything but other terms of the same
/// block, as a fault.
pub(crate) fn collision(scheme: &Scheme, table: &DegreeTable) -> Option<String> {
    let partition = scheme.partition();
    let noise = table.noise_sums(scheme.offline().counted());
    let mut owners = HashMap::new();
    table.sums(&table.alpha_data, &table.beta_data).enumerate().find_map(|(index, sum)| {
        let a = index / table.beta_data.len();
        let b = index % table.beta_data.len();
        let output = partition.output_of(a, b);
        let is_shared = *owners.entry(sum).or_insert(output) != output;
        (is_shared || output.is_some() && noise.binary_search(&sum).is_ok()).then(|| {
            format!(
                "the data sum alpha_data[{a}] + beta_data[{b}] = {sum} collides with another sum"
            )
        })
    })
}

/// Why some `spare` answers cannot be done without, if so. They can be when relations cancel their
/// weights. That is the question of privacy again, with the relations as the masks and the weights
/// as the data that must not show.
fn spare_fault(decoding: &Decoding, spare: usize, options: &AuditOptions) -> Option<String> {
    let relations = decoding.relations.transposed();
    let weights = decoding.weights.transposed();
    let budget = scan::budget_for(weights.field().width(), options.budget);
    let sets = Coalitions::new(weights.rows(), spare).count();
    let unchecked = || {
        format!(
            "the {sets:.3e} ways to lose {spare} of the workers are too many to check; use fewer spares"
        )
    };
    let needed = |workers: &[usize]| {
        let workers = structure::filled(workers, spare);
        format!("the other workers cannot stand in for workers {workers:?}")
    };
    let code = Code { masks: &relations, data: &weights, independent: 0, is_decodable: false };
    let suspect = match structure::of(&relations, spare) {
        _ if relations.cols() < spare => return Some(needed(&code.any_that_learn())),
        Structure::Independent => return None,
        Structure::Dependent(workers) => workers,
        Structure::Unknown if sets > budget as f64 => return Some(unchecked()),
        Structure::Unknown => {
            let mut scan = scan::run(&relations, spare, Goal::FirstBad, options);
            let Some(workers) = scan.bad.pop() else { return (!scan.complete).then(unchecked) };
            workers
        }
    };
    if code.learns_anything(&suspect) {
        return Some(needed(&suspect));
    }
    let loss = code.leakage(spare, None, budget);
    match loss.smallest.filter(|workers| workers.len() <= spare) {
        Some(workers) => Some(needed(&workers)),
        None => (loss.most[spare - 1] > 0).then(unchecked),
    }
}

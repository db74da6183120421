//! Whether the answers determine the product, even with the spare ones missing.

use std::collections::HashSet;

use sdmm_algebra::{Echelon, Matrix};

use super::scan::{self, Goal};
use super::structure::{self, Structure};
use super::{AuditOptions, Coalitions, DEFAULT_BUDGET};
use crate::scheme::Scheme;

/// Why the scheme cannot be decoded, if it cannot.
pub(super) fn fault(scheme: &Scheme, options: &AuditOptions) -> Option<String> {
    let (table, _) = scheme.table()?;
    let mut taken: HashSet<u64> = table.noise_sums(scheme.precompute()).into_iter().collect();
    if let Some((index, sum)) = table
        .sums(&table.alpha_data, &table.beta_data)
        .enumerate()
        .find(|(_, sum)| !taken.insert(*sum))
    {
        let (k, l) = (index / table.beta_data.len(), index % table.beta_data.len());
        return Some(format!(
            "the data sum alpha_data[{k}] + beta_data[{l}] = {sum} collides with another sum"
        ));
    }

    let linear = scheme.linear();
    let (workers, unknowns, spare) = (linear.system.rows(), linear.system.cols(), scheme.spare());
    let vandermonde =
        |matrix: &Matrix| matches!(structure::of(matrix, unknowns), Structure::Independent);
    let enough = workers >= unknowns + spare;
    if enough
        && (vandermonde(&linear.system) || spare == 0 && vandermonde(&linear.system.transposed()))
    {
        return None;
    }
    if enough && spare == 0 && Echelon::rank_of(&linear.system) == unknowns {
        return None;
    }
    let too_few =
        || format!("too few points: the table needs {}, and there are {workers}", unknowns + spare);
    let echelon = Echelon::new(&linear.system);
    if echelon.solve(&linear.targets).is_none() {
        return Some(if enough {
            "the answers at these points do not determine the product".into()
        } else {
            too_few()
        });
    }
    if spare == 0 {
        return None;
    }
    // Answers can be done without when the relations among all answers can be solved for them.
    let relations = echelon.left_kernel().transposed();
    if relations.cols() < spare {
        return Some(too_few());
    }
    // However quick the audit of privacy is to be, a plan must know that it decodes.
    let options = &AuditOptions { budget: options.budget.max(DEFAULT_BUDGET), ..options.clone() };
    let sets = Coalitions::new(workers, spare).count();
    let unchecked = || {
        format!(
            "the {sets:.3e} ways to lose {spare} workers are too many to check; use fewer spares"
        )
    };
    if sets > scan::budget_for(scheme.field().width(), options.budget) as f64 {
        return Some(unchecked());
    }
    let scan = scan::run(&relations, spare, Goal::FirstBad, options);
    match scan.bad.first() {
        Some(missing) => Some(format!("the other workers cannot stand in for workers {missing:?}")),
        None => (!scan.complete).then(unchecked),
    }
}

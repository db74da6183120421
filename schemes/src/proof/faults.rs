//! Plain mistakes in a table or its points that bear on privacy.

use std::collections::HashMap;
use std::hash::Hash;

use crate::scheme::Scheme;

/// The positions of the first item that occurs twice.
fn first_repeat<T: Eq + Hash>(items: impl Iterator<Item = T>) -> Option<(usize, usize)> {
    let mut seen = HashMap::new();
    items
        .enumerate()
        .find_map(|(index, item)| seen.insert(item, index).map(|earlier| (earlier, index)))
}

/// Each kind of mistake that the scheme has, at its first occurrence.
pub(super) fn of(scheme: &Scheme) -> Vec<String> {
    let Some((table, points)) = scheme.table() else { return vec![] };
    let mut faults = Vec::new();
    for (name, masks) in [("alpha_mask", &table.alpha_mask), ("beta_mask", &table.beta_mask)] {
        if let Some((first, _)) = first_repeat(masks.iter().map(|&exponent| table.add(exponent, 0)))
        {
            faults.push(format!("repeated mask exponent: {name} has {} twice", masks[first]));
        }
    }
    if let Some(worker) = points.iter().position(|point| point.is_zero()) {
        faults.push(format!(
            "zero point: worker {worker} is at 0, where every positive power vanishes"
        ));
    }
    if let Some((first, second)) = first_repeat(points.iter()) {
        faults.push(format!(
            "repeated point: workers {first} and {second} are both at {}",
            points[first]
        ));
    }
    faults
}

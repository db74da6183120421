//! Grids, against plain counting and a search that skips nothing.

use std::collections::HashSet;

use sdmm_schemes::tables::{
    CyclicLimits, DegreeTable, Depth, GridSizes, Precomputation, cyclic_grid, integer_grid,
};

use crate::counting::{BOTH, has_provable_masks};

const ANY: CyclicLimits = CyclicLimits { max_workers: 2048, spare: 0, order_allowed: &|_| true };

/// The workers of `table`, or `None` unless each block of AB has a sum to itself.
fn workers(table: &DegreeTable, sizes: GridSizes, precompute: Precomputation) -> Option<usize> {
    let GridSizes { k, m, l, t } = sizes;
    let alphas = [&table.alpha_data[..], &table.alpha_mask].concat();
    let betas = [&table.beta_data[..], &table.beta_mask].concat();
    assert_eq!([alphas.len(), betas.len()], [k * m + t, m * l + t]);
    let mut wanted = vec![HashSet::new(); k * l];
    let mut noise = HashSet::new();
    for (a, alpha) in alphas.iter().enumerate() {
        for (b, beta) in betas.iter().enumerate() {
            let sum = table.order.map_or(alpha + beta, |order| (alpha + beta) % order);
            if a < k * m && b < m * l && a % m == b / l {
                wanted[a / m * l + b % l].insert(sum);
            } else if a < k * m || b < m * l || precompute == Precomputation::Without {
                noise.insert(sum);
            }
        }
    }
    let all: HashSet<_> = wanted.iter().flatten().chain(&noise).collect();
    let is_valid = wanted.iter().all(|sums| sums.len() == 1) && all.len() == noise.len() + k * l;
    is_valid.then_some(all.len())
}

#[test]
fn every_grid_is_valid_and_leaves_room_for_its_spares() {
    let sides = || (1..=4).flat_map(|k| (1..=4).map(move |l| (k, l)));
    for (m, t) in [(2, 1), (2, 9), (3, 3), (4, 2), (6, 4)] {
        for ((k, l), precompute) in sides().flat_map(|sides| BOTH.map(|it| (sides, it))) {
            let sizes = GridSizes { k, m, l, t };
            let integer = workers(&integer_grid(sizes, precompute), sizes, precompute).unwrap();
            assert!(integer < 2 * k * m * l + 2 * t);
            for spare in [0, 2] {
                let limits = CyclicLimits { spare, ..ANY };
                let Some(table) = cyclic_grid(sizes, precompute, &limits, Depth::Quick) else {
                    assert!(spare > 0 && k * l < 4, "{sizes:?}");
                    continue;
                };
                let cyclic = workers(&table, sizes, precompute).unwrap();
                assert!(
                    has_provable_masks(&table) && cyclic + spare <= table.order.unwrap() as usize
                );
                assert!(spare > 0 || cyclic <= integer, "{sizes:?}");
            }
        }
    }
}

/// Whether any table of three progressions, and masks in progression, is valid modulo `q`.
fn exists(GridSizes { k, m, l, t }: GridSizes, precompute: Precomputation, q: usize) -> bool {
    let shift = |set: u128, by: usize| (set << (by % q) | set >> (q - by % q)) & ((1 << q) - 1);
    let spread = |set, step: usize, len| (0..len).fold(0, |all, i| all | shift(set, step * i));
    let is_unit = |d: &usize| (1..q).any(|inverse| inverse * d % q == 1);
    let units: Vec<usize> = (1..q).filter(is_unit).collect();
    let triples = (0..q * q * q).map(|index| [index % q, index / q % q, index / q / q]);
    triples.into_iter().any(|[a, s, b]| {
        let wanted = spread(spread(1, a, k), b, l);
        if wanted.count_ones() as usize != k * l
            || (1..m).any(|j| shift(wanted, s * j) & wanted != 0)
        {
            return false;
        }
        let alpha_data = spread(spread(1, a, k), s, m);
        let beta_data = spread(spread(1, b, l), q - s, m);
        let misses = |set, start| shift(set, start) & wanted == 0;
        (0..q).filter(|&u| misses(spread(beta_data, 1, t), u)).any(|u| {
            units.iter().any(|&d| {
                let corner = if precompute == Precomputation::With { 0 } else { spread(1, 1, t) };
                let noise = spread(alpha_data | shift(corner, u), d, t);
                (0..q).any(|v| misses(noise, v))
            })
        })
    })
}

#[test]
fn no_smaller_order_has_a_grid_in_progression() {
    for [k, m, l, t] in
        [[2, 5, 2, 5], [5, 2, 2, 3], [3, 3, 3, 2], [2, 2, 4, 7], [5, 3, 1, 6], [4, 2, 4, 4]]
    {
        for precompute in BOTH {
            let sizes = GridSizes { k, m, l, t };
            let table = cyclic_grid(sizes, precompute, &ANY, Depth::Full).unwrap();
            let found = workers(&table, sizes, precompute).unwrap();
            assert!(!(k * m * l..found).any(|q| exists(sizes, precompute, q)), "{sizes:?}");
        }
    }
    assert!(exists(GridSizes { k: 2, m: 3, l: 2, t: 4 }, Precomputation::Without, 22));
}

#[test]
fn an_axis_of_two_digits_saves_workers() {
    let sizes = GridSizes { k: 3, m: 4, l: 2, t: 3 };
    let table = cyclic_grid(sizes, Precomputation::Without, &ANY, Depth::Full).unwrap();
    assert_eq!(workers(&table, sizes, Precomputation::Without), Some(33));
    assert!(!(24..35).any(|q| exists(sizes, Precomputation::Without, q)));
}

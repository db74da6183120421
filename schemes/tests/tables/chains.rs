//! GASP_rs and DOG_rs, against their formulas written out again.

use sdmm_schemes::plan::{Choice, Request};
use sdmm_schemes::proof::{Coalitions, DEFAULT_BUDGET};
use sdmm_schemes::tables::{ChainFamily, DegreeTable, Precomputation, Sizes};

use crate::counting::{all_sizes, sizes, valid_workers};

/// The tables of one family for every r and s, with K and L as given.
fn published(family: ChainFamily, Sizes { k, l, t }: Sizes) -> Vec<DegreeTable> {
    let [k, l, t] = [k, l, t].map(|size| size as u64);
    let gap = |start, x, r| (0..t).map(|i| start + x * (i / r) + i % r).collect();
    let table = |(r, s)| {
        let (x, alpha_start, beta_start) = match family {
            ChainFamily::GaspRs => (k, k * l, k * l),
            ChainFamily::DogRs => (k + r, k, (k + r) * (l - 1) + k),
        };
        (r <= x && s <= x).then(|| DegreeTable {
            alpha_data: (0..k).collect(),
            alpha_mask: gap(alpha_start, x, r),
            beta_data: (0..l).map(|i| x * i).collect(),
            beta_mask: gap(beta_start, x, s),
            order: None,
        })
    };
    (1..=t).flat_map(|r| (1..=t).map(move |s| (r, s))).filter_map(table).collect()
}

/// The fewest workers among those that `is_provable` allows, or whose masks are progressions.
fn fewest(family: ChainFamily, sizes: Sizes, is_provable: impl Fn(usize) -> bool) -> usize {
    let is_even = |masks: &[u64]| masks.windows(3).all(|x| x[0] + x[2] == 2 * x[1]);
    let counts = [sizes, sizes.swapped()].into_iter().flat_map(|sizes| {
        published(family, sizes).into_iter().map(move |table| {
            let workers = valid_workers(&table, sizes, Precomputation::Without);
            (workers, is_even(&table.alpha_mask) && is_even(&table.beta_mask))
        })
    });
    counts.filter(|&(workers, even)| even || is_provable(workers)).min().unwrap().0
}

#[test]
fn the_best_table_of_each_family_is_found() {
    for sizes in all_sizes(6, 7) {
        for family in [ChainFamily::GaspRs, ChainFamily::DogRs] {
            for provable in [true, false] {
                let best = family.best(sizes, Precomputation::Without, &|_| provable);
                let workers = valid_workers(&best, sizes, Precomputation::Without);
                assert_eq!(workers, fewest(family, sizes, |_| provable), "{family:?} {sizes:?}");
            }
        }
    }
    for (sizes, workers) in [(sizes(8, 4, 6), 65), (sizes(6, 6, 6), 72), (sizes(7, 7, 6), 88)] {
        assert_eq!(fewest(ChainFamily::DogRs, sizes, |_| true), workers);
    }
}

#[test]
fn the_planner_is_never_behind_a_table_that_can_be_proved() {
    for sizes @ Sizes { k, l, t } in all_sizes(8, 16).filter(|it| it.l <= it.k).step_by(5) {
        let [k, l] = [k, l].map(Some);
        let request = Request { k, l, t: Some(t), no_precompute: true, ..Request::default() };
        let planned = Choice::Planned(request).scheme(None).unwrap().workers();
        let is_provable = |workers| Coalitions::new(workers, t).count() <= DEFAULT_BUDGET as f64;
        for family in [ChainFamily::GaspRs, ChainFamily::DogRs] {
            assert!(planned <= fewest(family, sizes, is_provable), "{family:?} {sizes:?}");
        }
    }
}

use sdmm_schemes::tables::Precomputation::{With, Without};
use sdmm_schemes::tables::{
    CyclicLimits, Precomputation, Sizes, cyclic_table, gasp_variants, integer_table,
};

use crate::counting::{BOTH, EXTREMES, all_sizes, has_provable_masks, sizes, valid_workers};
use crate::reference;

const NO_LIMITS: CyclicLimits =
    CyclicLimits { max_workers: usize::MAX, spare: 0, order_allowed: &|_| true };

/// The workers of the table found, after asserting all that the search promises of it.
fn search(sizes: Sizes, precompute: Precomputation, limits: CyclicLimits) -> Option<usize> {
    let table = cyclic_table(sizes, precompute, &limits)?;
    let workers = valid_workers(&table, sizes, precompute);
    let order = table.order.unwrap();
    let exponents = [&table.alpha_data, &table.alpha_mask, &table.beta_data, &table.beta_mask];
    assert!(exponents.into_iter().flatten().all(|&exponent| exponent < order), "{table:?}");
    assert!(has_provable_masks(&table), "{table:?}");
    assert!(workers <= limits.max_workers, "{table:?}");
    assert!((workers + limits.spare) as u64 <= order && (limits.order_allowed)(order), "{table:?}");
    Some(workers)
}

#[test]
fn the_reference_is_met() {
    // The integer table settles the other rows, and the search starts from it.
    for row in reference::rows().iter().filter(|row| row.cyclic < row.integer) {
        assert!(search(row.sizes, With, NO_LIMITS).unwrap() <= row.cyclic, "{:?}", row.sizes);
    }
}

#[test]
fn every_size_gets_a_table_as_good_as_the_integer_one() {
    for sizes in all_sizes(4, 9).chain([sizes(10, 10, 100), sizes(16, 16, 40)]).chain(EXTREMES) {
        for precompute in BOTH {
            let integer = valid_workers(&integer_table(sizes, precompute), sizes, precompute);
            assert!(search(sizes, precompute, NO_LIMITS).unwrap() <= integer, "{sizes:?}");
        }
    }
}

#[test]
fn gasp_is_beaten_beyond_the_reference() {
    for (sizes, precompute) in [
        (sizes(10, 10, 20), With),
        (sizes(5, 20, 35), With),
        (sizes(20, 20, 30), With),
        (sizes(4, 4, 3), Without),
        (sizes(7, 5, 6), Without),
        (sizes(7, 7, 7), Without),
    ] {
        let gasp = gasp_variants(sizes, precompute)[0].workers;
        assert!(search(sizes, precompute, NO_LIMITS).unwrap() < gasp, "{sizes:?}");
    }
}

#[test]
fn max_workers_is_inclusive() {
    let within =
        |max_workers| search(sizes(4, 4, 4), With, CyclicLimits { max_workers, ..NO_LIMITS });
    assert_eq!([0, 25, 26].map(within), [None, None, Some(26)]);
}

#[test]
fn spares_and_fixed_primes_restrict_the_order() {
    for prime in [65537u64, (1 << 61) - 1] {
        let order_allowed = &|order| (prime - 1).is_multiple_of(order);
        for spare in [0, 3, 500] {
            for sizes in [sizes(1, 1, 1), sizes(3, 3, 4), sizes(4, 4, 11), sizes(5, 7, 6)] {
                for precompute in BOTH {
                    let limits = CyclicLimits { spare, order_allowed, ..NO_LIMITS };
                    assert!(search(sizes, precompute, limits).is_some(), "{sizes:?} {prime}");
                }
            }
        }
    }
}

#[test]
fn impossible_limits_give_nothing() {
    let no_order = CyclicLimits { order_allowed: &|_| false, ..NO_LIMITS };
    let too_many_spares = CyclicLimits { spare: usize::MAX, ..NO_LIMITS };
    assert_eq!(search(sizes(3, 3, 4), With, no_order), None);
    assert_eq!(search(sizes(3, 3, 4), With, too_many_spares), None);
}

#[test]
fn the_search_is_deterministic() {
    let table = || cyclic_table(sizes(9, 9, 7), Without, &NO_LIMITS).unwrap();
    assert_eq!(table(), table());
}

use std::cmp::Ordering;

use sdmm_schemes::tables::Precomputation::{With, Without};
use sdmm_schemes::tables::paper::{self, Comparison, PaperBounds, Tolerance};
use sdmm_schemes::tables::{PaperFacts, Precomputation, Sizes, gasp, lower_bound};

use crate::counting::{BOTH, EXTREMES, all_sizes, sizes, valid_workers};
use crate::reference;

fn counted(sizes: Sizes, r: usize, precompute: Precomputation) -> usize {
    valid_workers(&gasp(sizes, r), sizes, precompute)
}

fn small(sizes: Sizes) -> usize {
    counted(sizes, 1, With)
}

fn big(sizes: Sizes, precompute: Precomputation) -> usize {
    counted(sizes, sizes.k.min(sizes.t), precompute)
}

fn better_way_round(Sizes { k, l, t }: Sizes, workers: impl Fn(Sizes) -> usize) -> usize {
    workers(sizes(k, l, t)).min(workers(sizes(l, k, t)))
}

#[test]
fn theorem_1_equals_counting_and_respects_theorem_3() {
    for sizes in all_sizes(10, 30) {
        for r in 1..=sizes.k.min(sizes.t) {
            assert_eq!(paper::gasp_r_workers(sizes, r), counted(sizes, r, With), "{sizes:?} {r}");
            for precompute in BOTH {
                assert!(counted(sizes, r, precompute) >= lower_bound(sizes, precompute));
            }
        }
    }
}

#[test]
fn the_closed_forms_equal_counting() {
    for sizes in all_sizes(10, 30) {
        assert_eq!(paper::gasp_small_workers(sizes), small(sizes));
        assert_eq!(paper::gasp_small_symmetric_workers(sizes), better_way_round(sizes, small));
        for precompute in BOTH {
            assert_eq!(paper::gasp_big_workers(sizes, precompute), big(sizes, precompute));
            let symmetric = better_way_round(sizes, |sizes| big(sizes, precompute));
            assert_eq!(paper::gasp_big_symmetric_workers(sizes, precompute), symmetric);
        }
    }
}

#[test]
fn the_printed_symmetric_form_of_gasp_big_holds_where_it_applies() {
    for sizes @ Sizes { k, l, t } in all_sizes(10, 30) {
        let least = k.min(l);
        let most = k.max(l);
        let printed = match () {
            () if least == 1 => 2 * most + t - 1,
            () if t <= least => k * l + least * t + most - t,
            () if most <= t => 2 * k * l - most + t,
            () => continue,
        };
        assert_eq!(paper::gasp_big_symmetric_workers(sizes, With), printed);
    }
}

#[test]
fn theorem_2_agrees_with_counting() {
    for sizes in all_sizes(10, 120) {
        let Some(claim) = paper::compare_small_and_big(sizes) else { continue };
        let big = better_way_round(sizes, |sizes| big(sizes, With));
        let truth = match better_way_round(sizes, small).cmp(&big) {
            Ordering::Less => Comparison::SmallWins,
            Ordering::Equal => Comparison::Tie,
            Ordering::Greater => Comparison::BigWins,
        };
        assert_eq!(claim, truth, "{sizes:?}");
    }
    let claims = [4, 5, 20, 21].map(|t| paper::compare_small_and_big(sizes(4, 4, t)));
    assert_eq!(claims, [Some(Comparison::SmallWins), None, None, Some(Comparison::BigWins)]);
}

#[test]
fn no_middle_r_beats_both_ends_with_precomputation() {
    for sizes in all_sizes(20, 200) {
        let ends = paper::gasp_small_workers(sizes).min(paper::gasp_big_workers(sizes, With));
        assert!((1..=sizes.k.min(sizes.t)).all(|r| paper::gasp_r_workers(sizes, r) >= ends));
    }
}

#[test]
fn the_bounds_equal_the_reference_and_figure_1() {
    for row in reference::rows() {
        assert_eq!(lower_bound(row.sizes, With), row.lower_bound);
    }
    for t in 1..=15 {
        assert_eq!(lower_bound(sizes(4, 4, t), Without), 2 * t + 19);
        // The right half draws only the weakest inequality, though its caption says the strongest.
        assert_eq!(PaperBounds::new(sizes(4, 4, t)).sumset, t + 19);
        assert!(lower_bound(sizes(4, 4, t), With) > t + 19);
    }
}

#[test]
fn theorem_4_names_exactly_the_sizes_where_gasp_small_meets_the_bound() {
    for sizes in all_sizes(10, 30) {
        let meets = better_way_round(sizes, small) == lower_bound(sizes, With);
        assert_eq!(paper::gasp_small_is_optimal(sizes), meets, "{sizes:?}");
    }
    assert_eq!((small(sizes(3, 3, 2)), lower_bound(sizes(3, 3, 2), With)), (15, 14));
}

#[test]
fn gasp_big_meets_the_bound_when_one_side_has_two_blocks() {
    for sizes in all_sizes(10, 30).filter(|sizes| sizes.l == 2 && sizes.k >= 2) {
        assert_eq!(big(sizes, With), lower_bound(sizes, With));
    }
}

#[test]
fn collusion_follows_the_corrected_formulas() {
    let found = |fraction, precompute| paper::gasp_big_for_collusion(4, 4, fraction, precompute);
    // (2·16 − 4)/(1 − 0.6) and (2·16 − 1)/(1 − 2·0.4).
    assert_eq!(found(0.6, With), Some(Tolerance { colluders: 42, workers: 70 }));
    assert_eq!(found(0.4, Without), Some(Tolerance { colluders: 62, workers: 155 }));
    assert_eq!([0.5, 0.6].map(|fraction| found(fraction, Without)), [None; 2]);
    assert_eq!([1.0, 7.0, -0.1, f64::NAN].map(|fraction| found(fraction, With)), [None; 4]);
}

#[test]
fn collusion_finds_the_least_t() {
    for Sizes { k, l, .. } in all_sizes(6, 1) {
        for (precompute, limit) in [(With, 100), (Without, 50)] {
            for percent in 0..limit {
                let workers = |t| paper::gasp_big_symmetric_workers(sizes(k, l, t), precompute);
                let t = (1..).find(|&t| 100 * t >= percent * workers(t)).unwrap();
                let found = paper::gasp_big_for_collusion(k, l, percent as f64 / 100.0, precompute);
                assert_eq!(found, Some(Tolerance { colluders: t, workers: workers(t) }));
            }
        }
    }
}

#[test]
fn the_best_epsilon_gives_the_corollaries_and_no_other_does_better() {
    for omega in [2.0, 2.372, 2.807, 3.0] {
        let corollaries =
            [(Without, 5.0 - 12.0 / (omega + 2.0)), (With, 4.0 - 6.0 / (omega + 1.0))];
        for (precompute, expected) in corollaries {
            let exponent = |epsilon| paper::time_exponent(omega, epsilon, precompute);
            let best = exponent(paper::best_epsilon(omega, precompute));
            assert!((best - expected).abs() < 1e-12);
            assert!((0..=100).all(|step| exponent(f64::from(step) / 100.0) > best - 1e-12));
        }
    }
}

#[test]
fn the_summary_states_the_results() {
    let summary = PaperFacts::new(sizes(4, 4, 4), 3.0, Some(0.6)).to_string();
    for fact in [
        "28, 29, 30, 32",
        "at least 24 ",
        "gap of 4",
        "70 workers",
        "below 1/2",
        "n^2.600",
        "n^2.500",
    ] {
        assert!(summary.contains(fact), "{fact} is missing from {summary}");
    }
    for sizes in EXTREMES {
        let summary = PaperFacts::new(sizes, 2.807, None).to_string();
        assert!(summary.lines().all(|line| line.chars().count() <= 120), "{summary}");
        assert!(!summary.contains("Collusion"));
    }
}

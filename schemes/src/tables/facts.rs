//! Everything the paper says about one choice of sizes, for printing.

use std::fmt;

use serde::Serialize;

use super::paper::{self, Comparison, PaperBounds, Tolerance};
use super::{Precomputation, Sizes};

/// The paper's results at one K, L and T. Counts are with precomputation unless they say otherwise.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct PaperFacts {
    k: usize,
    l: usize,
    t: usize,
    /// The workers of GASP_r, for r = 1, 2 and so on.
    gasp_r_workers: Vec<usize>,
    gasp_r_workers_swapped: Vec<usize>,
    gasp_small: ClosedForm,
    gasp_big: ClosedForm,
    theorem_2: Option<Comparison>,
    bounds: PaperBounds,
    lower_bound: usize,
    lower_bound_without_precompute: usize,
    /// The best GASP_r's workers less the bound.
    gap: usize,
    gasp_small_is_optimal: bool,
    collusion: Option<Collusion>,
    time: Time,
}

/// The workers of a family with K and L as given, and in the better orientation.
#[derive(Clone, Debug, PartialEq, Serialize)]
struct ClosedForm {
    workers: usize,
    symmetric_workers: usize,
}

/// What GASP_big takes to tolerate a given fraction of colluders.
#[derive(Clone, Debug, PartialEq, Serialize)]
struct Collusion {
    fraction: f64,
    with_precompute: Option<Tolerance>,
    without_precompute: Option<Tolerance>,
}

/// The bounds on time of Theorems 5 and 6.
#[derive(Clone, Debug, PartialEq, Serialize)]
struct Time {
    omega: f64,
    with_precompute: BestTime,
    without_precompute: BestTime,
}

/// The ε at which the exponent of the time is least, and that exponent.
#[derive(Clone, Debug, PartialEq, Serialize)]
struct BestTime {
    epsilon: f64,
    exponent: f64,
}

impl BestTime {
    fn new(omega: f64, precompute: Precomputation) -> Self {
        let epsilon = paper::best_epsilon(omega, precompute);
        Self { epsilon, exponent: paper::time_exponent(omega, epsilon, precompute) }
    }
}

impl PaperFacts {
    /// `omega`, from 2 to 3, is the exponent of the workers' matrix multiplication.
    /// `collusion` is the fraction of workers that may collude.
    pub fn new(sizes: Sizes, omega: f64, collusion: Option<f64>) -> Self {
        let Sizes { k, l, t } = sizes;
        let every_r = |sizes: Sizes| -> Vec<usize> {
            (1..=sizes.k.min(t)).map(|r| paper::gasp_r_workers(sizes, r)).collect()
        };
        let gasp_r_workers = every_r(sizes);
        let gasp_r_workers_swapped = every_r(sizes.swapped());
        let lower_bound = paper::lower_bound(sizes, Precomputation::With);
        let fewest = gasp_r_workers.iter().chain(&gasp_r_workers_swapped).min();
        Self {
            k,
            l,
            t,
            gap: fewest.map_or(0, |fewest| fewest - lower_bound),
            gasp_r_workers,
            gasp_r_workers_swapped,
            gasp_small: ClosedForm {
                workers: paper::gasp_small_workers(sizes),
                symmetric_workers: paper::gasp_small_symmetric_workers(sizes),
            },
            gasp_big: ClosedForm {
                workers: paper::gasp_big_workers(sizes, Precomputation::With),
                symmetric_workers: paper::gasp_big_symmetric_workers(sizes, Precomputation::With),
            },
            theorem_2: paper::compare_small_and_big(sizes),
            bounds: PaperBounds::new(sizes),
            lower_bound,
            lower_bound_without_precompute: paper::lower_bound(sizes, Precomputation::Without),
            gasp_small_is_optimal: paper::gasp_small_is_optimal(sizes),
            collusion: collusion.map(|fraction| Collusion {
                fraction,
                with_precompute: paper::gasp_big_for_collusion(
                    k,
                    l,
                    fraction,
                    Precomputation::With,
                ),
                without_precompute: paper::gasp_big_for_collusion(
                    k,
                    l,
                    fraction,
                    Precomputation::Without,
                ),
            }),
            time: Time {
                omega,
                with_precompute: BestTime::new(omega, Precomputation::With),
                without_precompute: BestTime::new(omega, Precomputation::Without),
            },
        }
    }

    /// The lines to print, each with its label.
    fn rows(&self) -> Vec<(&'static str, String)> {
        let mut rows =
            vec![("Theorem 1", format!("GASP_r for r = 1, 2, …: {}", list(&self.gasp_r_workers)))];
        if self.k != self.l {
            rows.push((
                "",
                format!("with K and L swapped: {}", list(&self.gasp_r_workers_swapped)),
            ));
        }
        let comparison = match self.theorem_2 {
            Some(Comparison::SmallWins) => "GASP_small takes fewer workers than GASP_big",
            Some(Comparison::Tie) => "GASP_small and GASP_big take equally many workers",
            Some(Comparison::BigWins) => "GASP_big takes fewer workers than GASP_small",
            None => "does not compare GASP_small and GASP_big at these sizes",
        };
        let PaperBounds { sumset, strict_sumset, overlap } = self.bounds;
        let bounds: Vec<usize> =
            [Some(sumset), strict_sumset, Some(overlap)].into_iter().flatten().collect();
        let meets = if self.gasp_small_is_optimal { "meets" } else { "does not meet" };
        rows.extend([
            ("GASP_small", self.gasp_small.to_string()),
            ("GASP_big", self.gasp_big.to_string()),
            ("Theorem 2", comparison.to_string()),
            (
                "Theorem 3",
                format!(
                    "an integer table takes at least {} workers (bounds: {})",
                    self.lower_bound,
                    list(&bounds)
                ),
            ),
            ("", format!("the best GASP_r has a gap of {}", self.gap)),
            (
                "",
                format!("without precomputation, at least {}", self.lower_bound_without_precompute),
            ),
            ("Theorem 4", format!("GASP_small {meets} the bound")),
        ]);
        if let Some(Collusion { fraction, with_precompute, without_precompute }) = self.collusion {
            let with = tolerance(with_precompute, "1");
            let without = tolerance(without_precompute, "1/2");
            rows.push((
                "Collusion",
                format!("a fraction of {fraction} with precomputation: {with}"),
            ));
            rows.push(("", format!("without: {without}")));
        }
        let Time { omega, with_precompute, without_precompute } = &self.time;
        rows.push((
            "Theorem 5",
            format!("at ω = {omega} without precomputation: {without_precompute}"),
        ));
        rows.push(("Theorem 6", format!("at ω = {omega} with precomputation: {with_precompute}")));
        rows
    }
}

/// Counts with commas between, and the middle left out if there are many.
fn list(counts: &[usize]) -> String {
    const SHOWN: usize = 12;
    let mut words: Vec<String> = counts.iter().map(usize::to_string).collect();
    if words.len() > SHOWN {
        words.splice(SHOWN - 2..words.len() - 1, ["…".to_string()]);
    }
    words.join(", ")
}

fn tolerance(found: Option<Tolerance>, limit: &str) -> String {
    match found {
        Some(Tolerance { colluders, workers }) => {
            format!("GASP_big takes {workers} workers, T = {colluders}")
        }
        None => format!("not tolerated, the fraction must be below {limit}"),
    }
}

impl fmt::Display for ClosedForm {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{} workers, {} in the better orientation", self.workers, self.symmetric_workers)
    }
}

impl fmt::Display for BestTime {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "time O(n^{:.3}) with K = L = n^{:.3}", self.exponent, self.epsilon)
    }
}

impl fmt::Display for PaperFacts {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Self { k, l, t, .. } = self;
        write!(
            f,
            "arXiv 2405.06121 at K = {k}, L = {l}, T = {t}, with precomputation unless stated"
        )?;
        self.rows().iter().try_for_each(|(label, text)| write!(f, "\n  {label:<12}{text}"))
    }
}

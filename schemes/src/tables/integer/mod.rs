//! The search for integer tables: data with interleaved digits, masks in progression above them.

mod runs;

use super::exponents::{TwoDigits, digit_bases, gcd, progression, widen};
use super::{DegreeTable, Precomputation, Sizes, gasp};
use runs::Runs;

/// Above this T, ties go by the distinct mask sums, which take no time to count.
const MOST_MASKS_COUNTED: usize = 32;

/// The integer table with the fewest workers found, and among those the lightest dealer.
/// Both masks are ascending progressions. It is never worse than GASP_small or GASP_big.
pub fn integer_table(sizes: Sizes, precompute: Precomputation) -> DegreeTable {
    integer_table_and_workers(sizes, precompute).0
}

/// [`integer_table`] with its workers, which spares the caller a count that takes quadratic time.
pub(super) fn integer_table_and_workers(
    sizes: Sizes,
    precompute: Precomputation,
) -> (DegreeTable, usize) {
    let mut search = IntegerSearch::from_gasp_big(sizes, precompute);
    for (swapped, sizes) in [(false, sizes), (true, sizes.swapped())] {
        for k_base in digit_bases(sizes.k) {
            for l_base in digit_bases(sizes.l) {
                search.try_data(&Interleaving::new(sizes, k_base, l_base, swapped));
            }
        }
    }
    (search.best, sizes.k * sizes.l + search.best_noise)
}

/// Data exponents whose sums are distinct, because the digits of k and l alternate in them.
struct Interleaving {
    alpha: Vec<usize>,
    beta: Vec<usize>,
    /// The place values of the four digits, which are the mask steps worth trying.
    steps: Vec<usize>,
    swapped: bool,
}

impl Interleaving {
    fn new(Sizes { k, l, t }: Sizes, k_base: usize, l_base: usize, swapped: bool) -> Self {
        let alpha = TwoDigits { base: k_base, low_step: 1, high_step: k_base * l_base };
        let top_step = alpha.high_step * k.div_ceil(k_base);
        let beta = TwoDigits { base: l_base, low_step: k_base, high_step: top_step };
        // A single mask has no step to choose.
        let mut steps = if t == 1 { vec![1] } else { vec![1, k_base, alpha.high_step, top_step] };
        steps.dedup();
        let alpha = alpha.exponents(k).collect();
        let beta = beta.exponents(l).collect();
        Self { alpha, beta, steps, swapped }
    }

    /// The least number above all the data sums.
    fn above_data(&self) -> usize {
        self.alpha[self.alpha.len() - 1] + self.beta[self.beta.len() - 1] + 1
    }
}

/// Where two masks start, and how many noise sums that leaves.
struct MaskOffsets {
    noise: usize,
    alpha_start: usize,
    beta_start: usize,
}

impl MaskOffsets {
    fn swapped(self) -> Self {
        Self { noise: self.noise, alpha_start: self.beta_start, beta_start: self.alpha_start }
    }
}

/// The best table so far, with its noise sums and its dealer's products.
struct IntegerSearch {
    t: usize,
    precompute: Precomputation,
    best: DegreeTable,
    best_noise: usize,
    best_products: usize,
}

impl IntegerSearch {
    fn from_gasp_big(sizes: Sizes, precompute: Precomputation) -> Self {
        let Sizes { k, l, t } = sizes;
        let mut search = Self {
            t,
            precompute,
            best: gasp(sizes, k.min(t)),
            best_noise: gasp::gasp_workers(sizes, k.min(t), precompute) - k * l,
            best_products: 2 * t - 1,
        };
        if search.counts_products() {
            search.best_products = search.best.dealer_products();
        }
        search
    }

    /// Whether ties go by the dealer's true count of products.
    fn counts_products(&self) -> bool {
        self.precompute == Precomputation::With && self.t <= MOST_MASKS_COUNTED
    }

    /// Tries every pair of steps for the masks with these data exponents.
    fn try_data(&mut self, data: &Interleaving) {
        let noise_by_step = |side: &[usize]| -> Vec<Runs> {
            let sums = |&step| Runs::of_sums(side.iter().copied(), step, self.t, self.best_noise);
            data.steps.iter().filter_map(sums).collect()
        };
        let alpha_noises = noise_by_step(&data.alpha);
        let beta_noises = noise_by_step(&data.beta);
        for alpha_noise in &alpha_noises {
            for beta_noise in &beta_noises {
                self.try_steps(data, alpha_noise, beta_noise);
            }
        }
    }

    /// Slides two masks against each other, and keeps the table if it is the best so far.
    /// `alpha_noise` is A's data plus B's masks, and `beta_noise` is B's data plus A's masks.
    fn try_steps(&mut self, data: &Interleaving, alpha_noise: &Runs, beta_noise: &Runs) {
        let alpha_step = beta_noise.step;
        let beta_step = alpha_noise.step;
        let mask_products = mask_products(alpha_step, beta_step, self.t);
        // The T highest products of masks lie above all the noise.
        let fewest_products = if self.counts_products() { self.t } else { mask_products };
        let max_noise = self.best_noise - usize::from(fewest_products >= self.best_products);
        let apart = alpha_noise.len + beta_noise.len;
        if apart - alpha_noise.overlap_bound(beta_noise) > max_noise {
            return;
        }
        let floor = data.above_data();
        let placement = match self.precompute {
            Precomputation::With => Some(slide(alpha_noise, beta_noise, floor)),
            Precomputation::Without if mask_products > max_noise => None,
            Precomputation::Without => {
                let alpha_slides =
                    self.slide_with_corner(alpha_noise, &data.beta, alpha_step, floor);
                let beta_slides = self.slide_with_corner(beta_noise, &data.alpha, beta_step, floor);
                let both = alpha_slides.into_iter().chain(beta_slides.map(MaskOffsets::swapped));
                both.min_by_key(|placement| placement.noise)
            }
        };
        let Some(placement) = placement.filter(|placement| placement.noise <= max_noise) else {
            return;
        };
        let table = DegreeTable {
            alpha_data: widen(data.alpha.iter().copied()),
            alpha_mask: widen(progression(placement.alpha_start, alpha_step, self.t)),
            beta_data: widen(data.beta.iter().copied()),
            beta_mask: widen(progression(placement.beta_start, beta_step, self.t)),
            order: None,
        };
        let products = if self.counts_products() { table.dealer_products() } else { mask_products };
        if (placement.noise, products) < (self.best_noise, self.best_products) {
            self.best = if data.swapped { table.swapped() } else { table };
            self.best_noise = placement.noise;
            self.best_products = products;
        }
    }

    /// The best placement without precomputation. With B's masks held at `floor`, mask + mask moves
    /// with B's data + A's masks as one set.
    fn slide_with_corner(
        &self,
        alpha_noise: &Runs,
        beta_data: &[usize],
        alpha_step: usize,
        floor: usize,
    ) -> Option<MaskOffsets> {
        let beta = beta_data.iter().copied().chain(progression(floor, alpha_noise.step, self.t));
        let sliding = Runs::of_sums(beta, alpha_step, self.t, self.best_noise)?;
        let (overlap, shift) = alpha_noise.best_overlap(&sliding, 0);
        Some(MaskOffsets {
            noise: alpha_noise.len + sliding.len - overlap,
            alpha_start: floor + shift.unsigned_abs(),
            beta_start: floor,
        })
    }
}

/// The best placement with precomputation. Only the distance between the masks then matters, so the
/// lower starts at `floor`.
fn slide(alpha_noise: &Runs, beta_noise: &Runs, floor: usize) -> MaskOffsets {
    let (overlap, shift) = alpha_noise.best_overlap(beta_noise, isize::MIN);
    MaskOffsets {
        noise: alpha_noise.len + beta_noise.len - overlap,
        alpha_start: floor + shift.max(0).unsigned_abs(),
        beta_start: floor + shift.min(0).unsigned_abs(),
    }
}

/// The distinct sums of two masks. A pair repeats a sum exactly when one can go up and the other
/// down by the least common multiple of the steps.
fn mask_products(alpha_step: usize, beta_step: usize, t: usize) -> usize {
    let common = gcd(alpha_step, beta_step);
    t * t - t.saturating_sub(alpha_step / common) * t.saturating_sub(beta_step / common)
}

//! The degree table of a polynomial scheme.

/// Whether the products of the masks are worked out offline.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Precomputation {
    With,
    Without,
}

/// K row blocks of A, L column blocks of B and T colluders, each at least 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Sizes {
    pub k: usize,
    pub l: usize,
    pub t: usize,
}

impl Sizes {
    /// The same sizes with K and L exchanged.
    pub fn swapped(self) -> Self {
        Self { k: self.l, l: self.k, t: self.t }
    }
}

/// The exponents of the two polynomials whose values are the shares: alpha for A's and beta for
/// B's, first for the blocks and then for the masks.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DegreeTable {
    pub alpha_data: Vec<u64>,
    pub alpha_mask: Vec<u64>,
    pub beta_data: Vec<u64>,
    pub beta_mask: Vec<u64>,
    /// For a cyclic table, the q modulo which exponents add. Every point is a q-th root of unity.
    pub order: Option<u64>,
}

impl DegreeTable {
    /// The lengths of its lists. For a grid, `k` and `l` count all the blocks of A and of B.
    pub fn sizes(&self) -> Sizes {
        Sizes { k: self.alpha_data.len(), l: self.beta_data.len(), t: self.alpha_mask.len() }
    }

    /// The exponent of the product of two terms. Exponents are below 2^63, so this cannot overflow.
    pub fn add(&self, alpha: u64, beta: u64) -> u64 {
        self.order.map_or(alpha + beta, |order| (alpha + beta) % order)
    }

    /// Every sum of one of `alphas` and one of `betas`, in row-major order.
    pub fn sums<'a>(
        &'a self,
        alphas: &'a [u64],
        betas: &'a [u64],
    ) -> impl Iterator<Item = u64> + 'a {
        alphas.iter().flat_map(move |&alpha| betas.iter().map(move |&beta| self.add(alpha, beta)))
    }

    /// The sums that count and involve a mask, ascending. No data sum may be among them.
    pub fn noise_sums(&self, precompute: Precomputation) -> Vec<u64> {
        let corner = if precompute == Precomputation::With { &[][..] } else { &self.beta_mask };
        distinct(
            self.sums(&self.alpha_data, &self.beta_mask)
                .chain(self.sums(&self.alpha_mask, &self.beta_data))
                .chain(self.sums(&self.alpha_mask, corner)),
        )
    }

    /// The exponents whose coefficients the user solves for, ascending.
    pub fn counted_sums(&self, precompute: Precomputation) -> Vec<u64> {
        distinct(self.sums(&self.alpha_data, &self.beta_data).chain(self.noise_sums(precompute)))
    }

    /// One worker for each sum that counts.
    pub fn workers(&self, precompute: Precomputation) -> usize {
        self.counted_sums(precompute).len()
    }

    /// The exponents of f_R·g_R, ascending.
    pub fn mask_sums(&self) -> Vec<u64> {
        distinct(self.sums(&self.alpha_mask, &self.beta_mask))
    }

    /// The pairs of masks whose product does not land among the ascending `noise`, where decoding
    /// would remove it anyway.
    pub(crate) fn missed_pairs<'a>(
        &'a self,
        noise: &'a [u64],
    ) -> impl DoubleEndedIterator<Item = (usize, usize)> + 'a {
        let pairs =
            (0..self.alpha_mask.len()).flat_map(|t| (0..self.beta_mask.len()).map(move |u| (t, u)));
        pairs.filter(|&(t, u)| {
            noise.binary_search(&self.add(self.alpha_mask[t], self.beta_mask[u])).is_err()
        })
    }

    /// The exponents whose coefficients are solved for and thrown away, ascending, given those on
    /// which the blocks of AB gather.
    pub(crate) fn unwanted_sums(&self, mut wanted: Vec<u64>) -> Vec<u64> {
        wanted.sort_unstable();
        let mut sums = self.counted_sums(Precomputation::With);
        sums.retain(|sum| wanted.binary_search(sum).is_err());
        sums
    }

    /// The block products that the dealer does if every data sum is a block of AB: one for each
    /// missed pair, or one for each coefficient of f_R·g_R if those are fewer.
    pub fn dealer_products(&self) -> usize {
        self.dealer_products_for(self.sums(&self.alpha_data, &self.beta_data).collect())
    }

    /// The same if the blocks of AB gather on the `wanted` sums alone.
    pub(crate) fn dealer_products_for(&self, wanted: Vec<u64>) -> usize {
        let noise = self.unwanted_sums(wanted);
        self.missed_pairs(&noise).rev().take(self.mask_sums().len()).count()
    }

    /// Whether the masks of both sides are progressions, so that privacy can be proved by structure.
    pub fn has_progression_masks(&self) -> bool {
        let sides = [&self.alpha_mask, &self.beta_mask];
        sides.iter().all(|masks| self.progression_step(masks).is_some())
    }

    /// The step of `masks`, if in the order given they are an arithmetic progression
    /// (modulo the order of a cyclic table, ascending otherwise).
    pub fn progression_step(&self, masks: &[u64]) -> Option<u64> {
        let step = match (masks, self.order) {
            ([first, second, ..], Some(order)) => (second % order + order - first % order) % order,
            ([first, second, ..], None) => second.checked_sub(*first)?,
            _ => return Some(1),
        };
        masks.windows(2).all(|pair| self.add(pair[0], step) == self.add(pair[1], 0)).then_some(step)
    }

    /// The same table with the roles of A and B exchanged.
    pub fn swapped(self) -> Self {
        Self {
            alpha_data: self.beta_data,
            alpha_mask: self.beta_mask,
            beta_data: self.alpha_data,
            beta_mask: self.alpha_mask,
            order: self.order,
        }
    }
}

/// The distinct sums, ascending. A large table has a million, but they are small, so they are
/// marked off rather than sorted.
fn distinct(sums: impl Iterator<Item = u64>) -> Vec<u64> {
    const SMALL: u64 = 1 << 20;
    let mut seen = Vec::new();
    let mut large = Vec::new();
    sums.for_each(|sum| {
        if sum >= SMALL {
            return large.push(sum);
        }
        seen.resize(seen.len().max(sum as usize + 1), false);
        seen[sum as usize] = true;
    });
    large.sort_unstable();
    large.dedup();
    (0..seen.len() as u64).filter(|&sum| seen[sum as usize]).chain(large).collect()
}

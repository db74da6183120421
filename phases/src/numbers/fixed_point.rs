//! Shares a field's room between the decimals of A and of B, and takes the scales off the product.
//!
//! By Cauchy–Schwarz no entry of the product exceeds the two scaled lines' norms multiplied, so
//! the scales are the largest that keep that below p/2. They never leave the user.

use num_bigint::BigUint;
use num_traits::ToPrimitive;
use sdmm_algebra::{Field, Matrix};

use super::bounds::ErrorBounds;
use super::decimals::{Decimals, Fit, Scaled};
use super::floats::{SLACK, power_of_two, scale};
use super::integers::{centre, centred_floats};
use super::{NumberError, NumberOptions, Shortfall, Values};

/// The most that the scaled norms of a row and a column may multiply to.
pub(super) fn room(modulus: &BigUint) -> f64 {
    (modulus / 2u8).to_f64().unwrap_or(f64::MAX) / SLACK
}

/// The scales of both sides of a product of decimals, and the error bounds that they give.
pub(super) struct Scales {
    /// How A and B are each scaled to fit.
    fits: [Fit; 2],
    pub bounds: ErrorBounds,
}

impl Scales {
    /// Joins the scales of two sides whose lines have `terms` entries.
    fn new(fits: [Fit; 2], terms: usize) -> Self {
        let [rows, cols] = fits.each_ref().map(|fit| fit.factors.clone());
        Self { fits, bounds: ErrorBounds::new(rows, cols, terms) }
    }

    /// The scales in this field. It is refused if they do not meet the options.
    pub fn within(
        sides: &[Decimals; 2],
        field: Field,
        options: NumberOptions,
    ) -> Result<Self, NumberError> {
        let meets = |scales: &Self| options.is_met_by(&scales.bounds);
        let in_field = |field: Field| {
            let scales = Self::choose(sides, &field.modulus())?;
            if meets(&scales) {
                return Some(scales);
            }
            // A little more room can move a bit from one side to the other, for the worse.
            let narrower = Self::narrowest(sides, options);
            let narrower = narrower.filter(|(modulus, _)| *modulus <= field.modulus());
            Some(narrower.map_or(scales, |(_, scales)| scales))
        };
        let own_bounds = match in_field(field) {
            Some(scales) if scales.bounds.could_overflow() => return Err(NumberError::Overflow),
            Some(scales) if meets(&scales) => return Ok(scales),
            scales => scales.map(|scales| scales.bounds),
        };
        let mut best = None;
        for wider in Field::by_size().into_iter().filter(|wider| wider.bits() >= 61) {
            let Some(scales) = in_field(wider) else { continue };
            if meets(&scales) {
                return Err(match own_bounds {
                    Some(bounds) => options.shortfall(&bounds, field, wider).into(),
                    None => Shortfall::Decimals { field, wider }.into(),
                });
            }
            best = Some(scales.bounds);
        }
        Err(options.out_of_reach(&best.expect("the widest field has room for any decimals")))
    }

    /// A modulus of the fewest bits that meets the options, and its scales. It is a little below
    /// a power of two, as the primes that we choose are.
    pub fn narrowest(sides: &[Decimals; 2], options: NumberOptions) -> Option<(BigUint, Self)> {
        let mut too_few = 3;
        let mut enough = 256;
        let mut found = None;
        while enough - too_few > 1 {
            let bits = (too_few + enough) / 2;
            let modulus = BigUint::from(15u8) << (bits - 4);
            match Self::choose(sides, &modulus) {
                Some(scales) if options.is_met_by(&scales.bounds) => {
                    enough = bits;
                    found = Some((modulus, scales));
                }
                _ => too_few = bits,
            }
        }
        found
    }

    /// The scales that share the room under this modulus. `None` if it has too little.
    fn choose([a, b]: &[Decimals; 2], modulus: &BigUint) -> Option<Self> {
        let room = room(modulus);
        // A side that is exact in fewer bits than its half leaves the rest to the other.
        let fit_a = a.fit(room / b.fit(room.sqrt())?.scaled_norm)?;
        let fit_b = b.fit(room / fit_a.scaled_norm)?;
        assert!(fit_a.scaled_norm * fit_b.scaled_norm <= room * (1.0 + 1e-12));
        Some(Self::new([fit_a, fit_b], a.terms()))
    }

    /// Both sides under these scales, which must have been chosen for them in this field.
    pub fn apply(&self, sides: &[Decimals; 2], field: Field) -> [Scaled; 2] {
        [0, 1].map(|side| sides[side].scaled(&self.fits[side], field))
    }

    /// The floats that a product of scaled lines stands for.
    pub fn restore(&self, product: Matrix) -> Values {
        let [rows, cols] = self.fits.each_ref().map(|fit| &*fit.exponents);
        let are_moderate = rows.iter().chain(cols).all(|exponent| exponent.abs() <= 500);
        if let Some(p) = product.field().as_word().map(|word| word.modulus())
            && are_moderate
        {
            // In one pass, and in the product's own memory.
            let mut words = product.into_words();
            for (words, row) in words.chunks_mut(cols.len()).zip(rows) {
                for (word, col) in words.iter_mut().zip(cols) {
                    *word = (centre(*word, p) as f64 * power_of_two(-row - col)).to_bits();
                }
            }
            return Values::Float(words.into_iter().map(f64::from_bits).collect());
        }
        let mut floats = centred_floats(product);
        for (floats, row) in floats.chunks_mut(cols.len()).zip(rows) {
            floats.iter_mut().zip(cols).for_each(|(x, col)| *x = scale(*x, -row - col));
        }
        Values::Float(floats)
    }
}

//! Uniformity by counting: every value of the masks, through the real encoder.

use std::sync::Arc;

use ark_std::rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use sdmm_algebra::{Matrix, Scalar};
use sdmm_schemes::Side;
use sdmm_schemes::proof::Coalitions;
use sdmm_schemes::scheme::Scheme;
use serde::Serialize;

use super::error::{CannotExamine, MOST_MASK_VALUES, MOST_TUPLES};
use crate::offline::{Contents, SecretBlocks};
use crate::online::blocks::Blocks;
use crate::online::rule::Encoder;
use crate::online::share::Sharing;

/// What counting the shares under every value of the masks found.
#[derive(Clone, Debug, Serialize)]
pub struct Enumeration {
    pub mask_values: u64,
    /// Inputs tried for each side: all of them if `every_input`, else zero and a seeded sample.
    pub inputs: u64,
    pub every_input: bool,
    /// Coalitions for which some T-tuple of shares was more frequent than another.
    pub uneven: Vec<(Side, Vec<usize>)>,
}

/// Puts every value of the masks through the encoder, and counts what each coalition receives.
///
/// Entries of a share do not interact, so one long block carries every value of the masks at
/// once, beside a constant input.
pub fn enumerate_masks(scheme: &Arc<Scheme>) -> Result<Enumeration, CannotExamine> {
    let field = scheme.field();
    let t = scheme.colluders();
    let coalitions = Coalitions::new(scheme.workers(), t);
    let p = field.as_word().map_or(u64::MAX, |word| word.modulus());
    let places = t.max(scheme.masks(Side::A)).max(scheme.masks(Side::B));
    let values = p.checked_pow(places as u32).filter(|&values| values <= MOST_MASK_VALUES);
    let affordable = values
        .map_or(0, |values| (MOST_TUPLES / 2.0 / (values as f64 * coalitions.count())) as u64);
    let mask_values = values.filter(|_| affordable > 0).ok_or(CannotExamine::TooManyMaskValues)?;
    let most_blocks =
        Side::BOTH.map(|side| scheme.partition().blocks(side)).into_iter().max().unwrap_or(1);
    let all_inputs = p.saturating_pow(most_blocks as u32);
    let inputs = all_inputs.min(affordable).min(MOST_MASK_VALUES / 16);
    let digit = |number: u64, place: usize| field.reduce(number / p.saturating_pow(place as u32));

    let n = mask_values as usize;
    let tuples = p.pow(t as u32) as usize;
    let fair_count = (n / tuples) as u32;
    let block =
        |entry: &dyn Fn(u64) -> Scalar| Matrix::from_fn(field, 1, n, |_, at| entry(at as u64));
    let encoders = Side::BOTH.map(|side| Arc::new(Encoder::of(scheme, side)));
    let masks = Side::BOTH.map(|side| {
        let mask = |place| block(&|value| digit(value, place));
        SecretBlocks::new((0..scheme.masks(side)).map(mask).collect())
    });

    let mut rng = ChaCha8Rng::seed_from_u64(0);
    let mut uneven = Vec::new();
    for input in 0..inputs {
        let is_counted = input == 0 || inputs == all_inputs;
        let entry =
            |place| if is_counted { digit(input, place) } else { field.reduce(rng.r#gen()) };
        let data: Vec<Scalar> = (0..most_blocks).map(entry).collect();
        for side in Side::BOTH {
            let data = &data[..scheme.partition().blocks(side)];
            let blocks = SecretBlocks::new(data.iter().map(|&x| block(&|_| x)).collect());
            let sharing = Sharing::new(
                encoders[side as usize].clone(),
                Blocks::Held(blocks),
                masks[side as usize].clone(),
                Contents::MasksOnly,
            );
            let shares = sharing.shares();
            for workers in coalitions.iter() {
                let mut counts = vec![0u32; tuples];
                let tuple = |at: usize| {
                    workers.iter().fold(0, |index, &w| index * p + shares[w].words()[at])
                };
                let is_too_frequent = |at| {
                    let count = &mut counts[tuple(at) as usize];
                    *count += 1;
                    *count > fair_count
                };
                if (0..n).any(is_too_frequent) {
                    uneven.push((side, workers));
                }
            }
        }
        uneven.sort_unstable_by(|x, y| (x.0 as u8, &x.1).cmp(&(y.0 as u8, &y.1)));
        uneven.dedup();
    }
    Ok(Enumeration { mask_values, inputs, every_input: inputs == all_inputs, uneven })
}

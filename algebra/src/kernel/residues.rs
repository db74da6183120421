//! The product over a wide field, through a residue number system of one-plane primes.

use num_bigint::BigUint;

use super::dense;
use super::window::{Window, WindowMut};
use crate::instructions::Kernel;
use crate::matrix::Matrix;
use crate::memory::Scratch;
use crate::primes::primes_below;
use crate::scalar::Scalar;
use crate::wide::{WideField, add_word_multiple};
use crate::word::WordField;

/// The small primes are below this, so that each of their products takes one plane of floats.
const PRIME_LIMIT: u64 = 1 << 23;

/// Writes a·b to `product`: modulo each small prime q, and then by the Chinese remainder theorem
/// over their product M.
pub(super) fn multiply(
    kernel: Kernel,
    field: &dyn WideField,
    a: &Matrix,
    b: &Matrix,
    product: &mut Matrix,
    threads: usize,
) {
    // With M above twice any entry, Σ y/q is an integer plus less than 1/2.
    let bound = field.modulus().to_biguint().pow(2) * a.cols() * 2u8;
    let mut primes = Vec::new();
    let mut all = BigUint::from(1u8);
    for prime in primes_below(PRIME_LIMIT, 1) {
        primes.push(prime);
        all *= prime;
        if all > bound {
            break;
        }
    }
    assert!(primes.len() < 32);

    // Each entry's Chinese remainder sum Σ y·(M/q), with each M/q reduced modulo p, and Σ y/q.
    // Fewer than 32 terms below 2^23·2^256 fit five words.
    let mut sums = Scratch::<[u64; 5]>::zeroed(a.rows() * b.cols());
    let mut wraps = Scratch::<f64>::zeroed(sums.len());
    let mut left = Scratch::zeroed(a.rows() * a.cols());
    let mut right = Scratch::zeroed(b.rows() * b.cols());
    let mut remainders = Scratch::zeroed(sums.len());
    for prime in primes {
        let small = WordField::new(prime);
        let others = &all / prime;
        let others_mod_prime = (&others % prime).iter_u64_digits().next().unwrap_or(0);
        // Scaling the left operand makes the small product y itself.
        reduce(&small, a.words(), small.inverse(others_mod_prime), &mut left);
        reduce(&small, b.words(), 1, &mut right);
        let left = Window::new(&left, a.cols());
        let right = Window::new(&right, b.cols());
        dense::multiply(
            kernel,
            &small,
            left,
            right,
            WindowMut::new(&mut remainders, b.cols()),
            threads,
        );
        let weight = field.reduce(&others.to_u64_digits());
        let reciprocal = 1.0 / prime as f64;
        for ((sum, wraps), &y) in sums.iter_mut().zip(&mut *wraps).zip(&*remainders) {
            add_word_multiple(sum, y, &weight.0);
            *wraps += y as i64 as f64 * reciprocal;
        }
    }
    let minus_all = field.sub(Scalar::ZERO, field.reduce(&all.to_u64_digits()));
    let outs = product.words_mut().as_chunks_mut::<4>().0;
    for ((out, sum), wraps) in outs.iter_mut().zip(&mut *sums).zip(&*wraps) {
        add_word_multiple(sum, (wraps + 0.25) as u64, &minus_all.0);
        *out = field.reduce(sum).0;
    }
}

/// `scale` times each element, modulo the small prime. Four words times weights below 2^23 sum
/// to less than 2^89; folding the top word in once more brings that below q·2^64.
fn reduce(small: &WordField, words: &[u64], scale: u64, out: &mut [u64]) {
    let mut weight = scale;
    let weights: [u64; 4] = std::array::from_fn(|_| {
        weight = small.times_r(weight);
        weight
    });
    let r = small.times_r(1);
    for (out, element) in out.iter_mut().zip(words.as_chunks::<4>().0) {
        let sum: u128 =
            element.iter().zip(weights).map(|(&x, w)| u128::from(x) * u128::from(w)).sum();
        *out = small.divide_by_r(u128::from(sum as u64) + u128::from((sum >> 64) as u64 * r));
    }
}

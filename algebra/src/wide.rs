//! Fields of 65 to 256 bits, with the arithmetic of arkworks.

use std::marker::PhantomData;
use std::sync::{LazyLock, Mutex, PoisonError};

use ark_ff::PrimeField;

use crate::scalar::Scalar;
use crate::word::widening;

/// The operations of a wide field that need its arkworks type.
pub(crate) trait WideField: Send + Sync {
    fn modulus(&self) -> Scalar;
    fn sub(&self, a: Scalar, b: Scalar) -> Scalar;
    fn inverse(&self, a: Scalar) -> Option<Scalar>;
    /// The residue of a number of any length.
    fn reduce(&self, words: &[u64]) -> Scalar;
}

/// The [`WideField`] of the arkworks type `F`.
struct Arkworks<F> {
    /// The words in one digit of a long number. A digit is certainly below the modulus.
    digit_words: usize,
    /// 2^(64·digit_words), the weight of a digit against the one below it.
    digit_base: F,
    field: PhantomData<F>,
}

impl<F: PrimeField> Arkworks<F> {
    /// Makes the field, to last as long as the process.
    fn leak() -> &'static dyn WideField {
        let digit_words = (F::MODULUS_BIT_SIZE as usize - 1) / 64;
        let digit_base = F::from(2u8).pow([64 * digit_words as u64]);
        Box::leak(Box::new(Self { digit_words, digit_base, field: PhantomData }))
    }

    fn element(words: &[u64]) -> F {
        let mut number = F::BigInt::default();
        number.as_mut().iter_mut().zip(words).for_each(|(limb, &word)| *limb = word);
        F::from_bigint(number).expect("residues are checked where they enter")
    }

    fn scalar(number: F::BigInt) -> Scalar {
        Scalar(std::array::from_fn(|index| number.as_ref().get(index).copied().unwrap_or(0)))
    }
}

impl<F: PrimeField> WideField for Arkworks<F> {
    fn modulus(&self) -> Scalar {
        Self::scalar(F::MODULUS)
    }

    fn sub(&self, a: Scalar, b: Scalar) -> Scalar {
        Self::scalar((Self::element(&a.0) - Self::element(&b.0)).into_bigint())
    }

    fn inverse(&self, a: Scalar) -> Option<Scalar> {
        Self::element(&a.0).inverse().map(|inverse| Self::scalar(inverse.into_bigint()))
    }

    fn reduce(&self, words: &[u64]) -> Scalar {
        let digits = words.chunks(self.digit_words).rev().map(Self::element);
        let value = digits.reduce(|high, digit| high * self.digit_base + digit);
        Self::scalar(value.unwrap_or_default().into_bigint())
    }
}

/// The wide fields that this process has met. Stores and workers name one only by its modulus.
static KNOWN: LazyLock<Mutex<Vec<&'static dyn WideField>>> = LazyLock::new(|| {
    Mutex::new(vec![Arkworks::<ark_bn254::Fr>::leak(), Arkworks::<ark_bls12_381::Fr>::leak()])
});

/// The known field with this modulus.
pub(crate) fn find(modulus: Scalar) -> Option<&'static dyn WideField> {
    let known = KNOWN.lock().unwrap_or_else(PoisonError::into_inner);
    known.iter().copied().find(|field| field.modulus() == modulus)
}

/// The field of `F`, which [`find`] knows from now on.
pub(crate) fn register<F: PrimeField>() -> &'static dyn WideField {
    find(Arkworks::<F>::scalar(F::MODULUS)).unwrap_or_else(|| {
        let field = Arkworks::<F>::leak();
        KNOWN.lock().unwrap_or_else(PoisonError::into_inner).push(field);
        field
    })
}

/// `sum += factor · x`. The caller leaves room in `sum` for the carry.
#[inline(always)]
pub(crate) fn add_word_multiple(sum: &mut [u64], factor: u64, x: &[u64; 4]) {
    let mut carry = 0u128;
    for (index, word) in sum.iter_mut().enumerate() {
        carry += u128::from(*word) + x.get(index).map_or(0, |&limb| widening(factor, limb));
        *word = carry as u64;
        carry >>= 64;
    }
    debug_assert_eq!(carry, 0);
}

/// `sum += x·y`. Nine words hold 2^64 products of 512 bits.
#[inline(always)]
pub(crate) fn add_product(sum: &mut [u64; 9], x: &[u64; 4], y: &[u64; 4]) {
    for (shift, &factor) in x.iter().enumerate() {
        add_word_multiple(&mut sum[shift..], factor, y);
    }
}

/// Σ x·y, reduced once.
pub(crate) fn sum_of_products<'a>(
    field: &dyn WideField,
    pairs: impl IntoIterator<Item = (&'a [u64; 4], &'a [u64; 4])>,
) -> Scalar {
    let mut sum = [0; 9];
    for (x, y) in pairs {
        add_product(&mut sum, x, y);
    }
    field.reduce(&sum)
}

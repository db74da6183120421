//! A prime field chosen at run time.

use std::fmt;
use std::str::FromStr;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use ark_ff::PrimeField;
use num_bigint::BigUint;

use crate::primes::{is_prime, prime_factors};
use crate::scalar::Scalar;
use crate::wide::{self, WideField, sum_of_products};
use crate::word::WordField;

/// Why a name or a modulus gives no field.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum FieldError {
    #[error("the modulus {0} is not an odd prime; use one, such as 65537 or m61")]
    NotOddPrime(u64),
    #[error("a modulus of {0} bits is not supported; use a prime below 2^64, bn254 or bls12-381")]
    TooWide(u64),
    #[error(
        "`{0}` is not a field; use auto, fit, a prime, m31, m61, goldilocks, bn254 or bls12-381"
    )]
    UnknownName(String),
}

/// A prime field. Two are equal if their moduli are. Its operations take and give residues.
#[derive(Clone, Copy)]
pub struct Field(pub(crate) Arithmetic);

/// How a field's elements are held and multiplied.
#[derive(Clone, Copy)]
pub(crate) enum Arithmetic {
    /// In one word, for a prime below 2^64.
    Word(WordField),
    /// In four words, by arkworks.
    Wide(&'static dyn WideField),
}
use Arithmetic::{Wide, Word};

/// A field's name, and the function that makes it.
type Named = (&'static str, fn() -> Field);
/// The fields that have names, from the smallest.
const NAMED: [Named; 5] = [
    ("m31", || Field::known_prime((1 << 31) - 1)),
    ("m61", Field::m61),
    ("goldilocks", || Field::known_prime(0xffff_ffff_0000_0001)),
    ("bn254", Field::bn254),
    ("bls12-381", Field::bls12_381),
];

impl Field {
    /// The field of an odd prime that needs no test.
    fn known_prime(p: u64) -> Self {
        Self(Word(WordField::new(p)))
    }

    /// The field of the Mersenne prime 2^61 − 1.
    pub fn m61() -> Self {
        Self::known_prime((1 << 61) - 1)
    }

    /// The scalar field of the curve BN254.
    pub fn bn254() -> Self {
        Self(Wide(wide::register::<ark_bn254::Fr>()))
    }

    /// The scalar field of the curve BLS12-381.
    pub fn bls12_381() -> Self {
        Self(Wide(wide::register::<ark_bls12_381::Fr>()))
    }

    /// The named fields, from the smallest.
    pub fn by_size() -> [Self; NAMED.len()] {
        NAMED.map(|(_, field)| field())
    }

    /// The field of `p`, which is tested to be an odd prime.
    pub fn prime(p: u64) -> Result<Self, FieldError> {
        // A worker is told the same prime with every product.
        static LAST_PROVED: AtomicU64 = AtomicU64::new(3);
        if p == LAST_PROVED.load(Relaxed) || p > 2 && is_prime(p) {
            LAST_PROVED.store(p, Relaxed);
            Ok(Self::known_prime(p))
        } else {
            Err(FieldError::NotOddPrime(p))
        }
    }

    /// Any arkworks prime field of up to 256 bits.
    pub fn arkworks<F: PrimeField>() -> Result<Self, FieldError> {
        match F::MODULUS_BIT_SIZE {
            ..=64 => Self::prime(F::MODULUS.as_ref()[0]),
            65..=256 => Ok(Self(Wide(wide::register::<F>()))),
            bits => Err(FieldError::TooWide(bits.into())),
        }
    }

    /// The field of an odd prime below 2^64, or a wide field that this process already knows.
    pub fn from_modulus(modulus: &BigUint) -> Result<Self, FieldError> {
        let too_wide = FieldError::TooWide(modulus.bits());
        match modulus.to_u64_digits().as_slice() {
            [] => Self::prime(0),
            [p] => Self::prime(*p),
            words if words.len() > 4 => Err(too_wide),
            words => wide::find(Scalar::from_words(words)).map(|f| Self(Wide(f))).ok_or(too_wide),
        }
    }

    /// The modulus as words. It is the one [`Scalar`] that is not a residue.
    pub(crate) fn modulus_words(&self) -> Scalar {
        match &self.0 {
            Word(field) => Scalar::word(field.p),
            Wide(field) => field.modulus(),
        }
    }

    pub fn modulus(&self) -> BigUint {
        self.modulus_words().to_biguint()
    }

    /// The bit length of the modulus.
    pub fn bits(&self) -> u64 {
        let words = self.modulus_words().0;
        let top = words.iter().rposition(|&word| word != 0).unwrap_or(0);
        64 * (top as u64 + 1) - u64::from(words[top].leading_zeros())
    }

    /// The words in one element.
    pub fn width(&self) -> usize {
        if self.as_word().is_some() { 1 } else { 4 }
    }

    /// The arithmetic on plain words, if the prime is below 2^64.
    pub fn as_word(&self) -> Option<&WordField> {
        match &self.0 {
            Word(field) => Some(field),
            Wide(_) => None,
        }
    }

    /// `value` as an element, if it is below the modulus.
    pub fn residue(&self, value: &BigUint) -> Option<Scalar> {
        let scalar = (value.bits() <= 256).then(|| Scalar::from_words(&value.to_u64_digits()))?;
        scalar.is_below(&self.modulus_words()).then_some(scalar)
    }

    /// `value` modulo the prime.
    pub fn reduce(&self, value: u64) -> Scalar {
        Scalar::word(self.as_word().map_or(value, |field| value % field.p))
    }

    /// A two-word `value` modulo the prime.
    pub fn reduce_double(&self, value: u128) -> Scalar {
        match &self.0 {
            Word(field) => Scalar::word((value % u128::from(field.p)) as u64),
            Wide(field) => field.reduce(&[value as u64, (value >> 64) as u64]),
        }
    }

    pub fn sub(&self, a: Scalar, b: Scalar) -> Scalar {
        match &self.0 {
            Word(field) => Scalar::word(field.sub(a.0[0], b.0[0])),
            Wide(field) => field.sub(a, b),
        }
    }

    pub fn neg(&self, a: Scalar) -> Scalar {
        self.sub(Scalar::ZERO, a)
    }

    pub fn add(&self, a: Scalar, b: Scalar) -> Scalar {
        self.sub(a, self.neg(b))
    }

    pub fn mul(&self, a: Scalar, b: Scalar) -> Scalar {
        match &self.0 {
            Word(field) => Scalar::word(field.mul(a.0[0], b.0[0])),
            Wide(field) => sum_of_products(*field, [(&a.0, &b.0)]),
        }
    }

    /// 1/a, or `None` for zero.
    pub fn inverse(&self, a: Scalar) -> Option<Scalar> {
        match &self.0 {
            Word(field) => (!a.is_zero()).then(|| Scalar::word(field.inverse(a.0[0]))),
            Wide(field) => field.inverse(a),
        }
    }

    pub fn pow(&self, base: Scalar, exponent: u64) -> Scalar {
        match &self.0 {
            Word(field) => Scalar::word(field.pow(base.0[0], exponent)),
            Wide(_) => self.pow_big(base, &exponent.into()),
        }
    }

    /// [`Self::pow`] with an exponent of any length.
    fn pow_big(&self, base: Scalar, exponent: &BigUint) -> Scalar {
        (0..exponent.bits()).rev().fold(Scalar::ONE, |power, bit| {
            let square = self.mul(power, power);
            if exponent.bit(bit) { self.mul(square, base) } else { square }
        })
    }

    /// Whether some element has exactly this multiplicative order.
    pub fn has_root_of_unity(&self, order: u64) -> bool {
        order > 0 && (self.modulus() - 1u8) % order == BigUint::ZERO
    }

    /// An element of exactly this order, always the same one. `order` is factored by trial.
    pub fn root_of_unity(&self, order: u64) -> Option<Scalar> {
        if !self.has_root_of_unity(order) {
            return None;
        }
        let cofactor = (self.modulus() - 1u8) / order;
        let factors = prime_factors(order);
        let mut roots = (1..).map(|base| self.pow_big(self.reduce(base), &cofactor));
        roots.find(|&root| {
            factors.iter().all(|factor| self.pow(root, order / factor) != Scalar::ONE)
        })
    }

    /// `target += factor · source`.
    pub fn add_multiple(&self, target: &mut [u64], factor: Scalar, source: &[u64]) {
        match &self.0 {
            Word(field) => field.add_multiple(target, factor.0[0], source),
            Wide(field) => {
                for (sum, x) in target.as_chunks_mut::<4>().0.iter_mut().zip(source.as_chunks().0) {
                    *sum = sum_of_products(*field, [(&factor.0, x), (&Scalar::ONE.0, sum)]).0;
                }
            }
        }
    }
}

impl PartialEq for Field {
    fn eq(&self, other: &Self) -> bool {
        self.modulus_words() == other.modulus_words()
    }
}

impl Eq for Field {}

/// Parses a field's name, in any case, or its modulus in decimal.
impl FromStr for Field {
    type Err = FieldError;

    fn from_str(text: &str) -> Result<Self, FieldError> {
        const LONGEST_MODULUS: usize = 200;
        if let Some((_, field)) = NAMED.iter().find(|(name, _)| name.eq_ignore_ascii_case(text)) {
            return Ok(field());
        }
        let modulus = (text.len() <= LONGEST_MODULUS).then(|| text.parse().ok()).flatten();
        let unknown = || FieldError::UnknownName(text.chars().take(40).collect());
        Self::from_modulus(&modulus.ok_or_else(unknown)?)
    }
}

/// The field's name if it has one, else its modulus. Both parse back.
impl fmt::Display for Field {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match NAMED.iter().find(|(_, field)| field() == *self) {
            Some((name, _)) => f.pad(name),
            None => fmt::Display::fmt(&self.modulus_words(), f),
        }
    }
}

impl fmt::Debug for Field {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Field({self})")
    }
}

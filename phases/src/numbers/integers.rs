//! Exact integers: into a field, and back when the result is sure not to have wrapped.

use std::iter::Sum;
use std::ops::AddAssign;

use num_bigint::{BigInt, BigUint};
use num_traits::{Euclid, FromPrimitive, Signed};
use sdmm_algebra::{Field, Matrix};
use sdmm_schemes::Side;

use super::{NumberError, NumberMatrix, Position, Shortfall, Values};

/// One side of a product as whole numbers, with their sizes.
pub(super) struct Integers {
    /// The entries, which are 64-bit integers or longer, and never floats.
    matrix: NumberMatrix,
    side: Side,
    sizes: Sizes,
}

/// What decides whether a field has room for one side's integers.
struct Sizes {
    any_negative: bool,
    /// The largest magnitude.
    largest: BigUint,
    /// The largest sum of magnitudes in a row of A, or in a column of B.
    largest_line: BigUint,
}

impl Sizes {
    /// Measures a matrix with this many columns. `split` tells whether a value is negative, and
    /// gives its magnitude. `Total` holds a sum of magnitudes.
    fn measure<V, M, Total>(
        values: &[V],
        cols: usize,
        side: Side,
        split: impl Fn(&V) -> (bool, M),
    ) -> Self
    where
        M: Default + Clone + Ord + Into<BigUint> + Into<Total>,
        Total: Default + Clone + Ord + AddAssign + Sum + Into<BigUint>,
    {
        let mut any_negative = false;
        let mut largest = M::default();
        let mut magnitude = |value: &V| -> Total {
            let (negative, magnitude) = split(value);
            any_negative |= negative;
            largest = std::mem::take(&mut largest).max(magnitude.clone());
            magnitude.into()
        };
        let rows = values.chunks(cols);
        let largest_line = if side == Side::A {
            rows.map(|row| row.iter().map(&mut magnitude).sum()).max()
        } else {
            let mut sums = vec![Total::default(); cols];
            rows.for_each(|row| sums.iter_mut().zip(row).for_each(|(sum, x)| *sum += magnitude(x)));
            sums.into_iter().max()
        };
        Self {
            any_negative,
            largest: largest.into(),
            largest_line: largest_line.unwrap_or_default().into(),
        }
    }
}

impl Integers {
    /// Measures a matrix. Floats are refused unless they are whole.
    pub fn new(matrix: &NumberMatrix, side: Side) -> Result<Self, NumberError> {
        let matrix = &matrix.widened();
        let matrix = match matrix.values() {
            Values::Float(floats) => matrix.with_values(from_floats(matrix, floats, side)?),
            _ => matrix.clone(),
        };
        let cols = matrix.cols();
        let sizes = match matrix.values() {
            Values::Signed(values) => {
                Sizes::measure::<_, _, u128>(values, cols, side, |&x| (x < 0, x.unsigned_abs()))
            }
            Values::Unsigned(values) => {
                Sizes::measure::<_, _, u128>(values, cols, side, |&x| (false, x))
            }
            other => {
                let split = |x: &BigInt| (x.is_negative(), x.magnitude().clone());
                Sizes::measure::<_, _, BigUint>(
                    &other.to_integers().unwrap_or_default(),
                    cols,
                    side,
                    split,
                )
            }
        };
        Ok(Self { matrix, side, sizes })
    }

    /// Refuses the first entry that is not a residue of this field.
    pub fn check_residues(&self, field: Field) -> Result<(), NumberError> {
        if !self.sizes.any_negative && self.sizes.largest < field.modulus() {
            return Ok(());
        }
        let residues = BigInt::ZERO..field.modulus().into();
        let index = self
            .matrix
            .values()
            .to_integers()
            .and_then(|all| all.iter().position(|x| !residues.contains(x)));
        let position = Position::of(self.side, self.matrix.cols(), index.unwrap_or(0));
        Err(Shortfall::Residues { field, position }.into())
    }

    /// The entries in a form that becomes residues quickly, if they are words of magnitude below a
    /// one-word modulus.
    pub fn words(&self, field: Field) -> Option<WordIntegers> {
        let p = field.as_word()?.modulus();
        let are_words = matches!(self.matrix.values(), Values::Signed(_) | Values::Unsigned(_));
        (are_words && self.sizes.largest < p.into())
            .then(|| WordIntegers { matrix: self.matrix.clone(), p })
    }

    /// Fills `out` with the residues of the entries from this row and column on.
    pub fn write(&self, field: Field, row: usize, col: usize, out: &mut [u64]) {
        let start = row * self.matrix.cols() + col;
        match self.matrix.values() {
            Values::Signed(values) => {
                write_signed(field, values[start..].iter().map(|&x| x.into()), out)
            }
            Values::Unsigned(values) => {
                write_signed(field, values[start..].iter().map(|&x| x.into()), out)
            }
            other => write_big(field, &other.to_integers().unwrap_or_default()[start..], out),
        }
    }

    /// The largest magnitude.
    pub fn largest(&self) -> &BigUint {
        &self.sizes.largest
    }

    /// The largest sum of magnitudes in a row of A, or in a column of B.
    pub fn largest_line(&self) -> &BigUint {
        &self.sizes.largest_line
    }
}

/// Fills `out` with the residues of integers of any length.
pub(super) fn write_big(field: Field, values: &[BigInt], out: &mut [u64]) {
    let modulus = BigInt::from(field.modulus());
    for (out, value) in out.chunks_mut(field.width()).zip(values) {
        let residue = field.residue(value.rem_euclid(&modulus).magnitude()).unwrap_or_default();
        out.copy_from_slice(&residue.words()[..field.width()]);
    }
}

/// 64-bit integers below p in magnitude, which become residues at the speed of a copy.
#[derive(Clone)]
pub(crate) struct WordIntegers {
    matrix: NumberMatrix,
    p: u64,
}

impl WordIntegers {
    /// Fills `out` with the residues of one row, from column `col` on.
    pub fn write(&self, row: usize, col: usize, out: &mut [u64]) {
        let start = row * self.matrix.cols() + col;
        let p = self.p;
        match self.matrix.values() {
            Values::Signed(values) => {
                for (out, &x) in out.iter_mut().zip(&values[start..]) {
                    *out = lift(x, p);
                }
            }
            Values::Unsigned(values) => out.copy_from_slice(&values[start..][..out.len()]),
            _ => unreachable!("these are not words"),
        }
    }
}

/// The integers that these floats, which are the matrix's entries, are equal to.
fn from_floats(matrix: &NumberMatrix, floats: &[f64], side: Side) -> Result<Values, NumberError> {
    if matrix.is_surely_integer() {
        return Ok(Values::Signed(floats.iter().map(|&x| x as i64).collect()));
    }
    if let Some(index) = floats.iter().position(|x| x.fract() != 0.0) {
        return Err(NumberError::NotAnInteger(Position::of(side, matrix.cols(), index)));
    }
    if matrix.is_rounded() {
        return Err(NumberError::RoundedToIntegers(side));
    }
    Ok(Values::narrowest(floats.iter().filter_map(|&x| BigInt::from_f64(x)).collect()))
}

/// The residue of x, for |x| < p.
#[inline(always)]
pub(super) fn lift(x: i64, p: u64) -> u64 {
    (x as u64).wrapping_add(p & (x >> 63) as u64)
}

/// The integer nearest to zero that has this residue.
#[inline(always)]
pub(super) fn centre(x: u64, p: u64) -> i64 {
    x.wrapping_sub(std::hint::select_unpredictable(x > p / 2, p, 0)) as i64
}

/// Fills `out` with the residues of these integers.
pub(super) fn write_signed(field: Field, values: impl Iterator<Item = i128>, out: &mut [u64]) {
    if let Some(word) = field.as_word() {
        let p = i128::from(word.modulus());
        for (out, value) in out.iter_mut().zip(values) {
            let lifted = value + (p & (value >> 127));
            *out = if (lifted as u128) < p as u128 { lifted } else { value.rem_euclid(p) } as u64;
        }
        return;
    }
    for (out, value) in out.as_chunks_mut::<4>().0.iter_mut().zip(values) {
        let magnitude = field.reduce_double(value.unsigned_abs());
        *out = *if value < 0 { field.neg(magnitude) } else { magnitude }.words();
    }
}

/// A magnitude that no entry of the product exceeds.
pub(super) fn product_bound([a, b]: &[Integers; 2]) -> BigUint {
    (&a.sizes.largest_line * &b.sizes.largest).min(&a.sizes.largest * &b.sizes.largest_line)
}

/// Refuses a field that does not hold results up to `bound` in magnitude. They are sums of `terms`
/// products, which the error tells.
pub(super) fn check_room(bound: &BigUint, terms: usize, field: Field) -> Result<(), NumberError> {
    let has_room = |field: Field| *bound <= field.modulus() / 2u8;
    if has_room(field) {
        return Ok(());
    }
    let wider = Field::by_size().into_iter().find(|&wider| has_room(wider));
    Err(Shortfall::Integers { field, half: field.modulus() / 2u8, terms, wider }.into())
}

/// The integer nearest to zero for each residue.
pub(super) fn centred(product: Matrix) -> Values {
    let field = product.field();
    if let Some(p) = field.as_word().map(|word| word.modulus()) {
        return Values::Signed(product.into_words().into_iter().map(|x| centre(x, p)).collect());
    }
    let modulus = BigInt::from(field.modulus());
    let half = &modulus / 2;
    Values::narrowest(
        wide_residues(&product).map(|x| if x > half { x - &modulus } else { x }).collect(),
    )
}

/// The float nearest to each of the integers that [`centred`] gives.
pub(super) fn centred_floats(product: Matrix) -> Vec<f64> {
    match centred(product) {
        Values::Signed(values) => values.into_iter().map(|x| x as f64).collect(),
        values => values.to_floats().into_owned(),
    }
}

/// The residues themselves, as whole numbers.
pub(super) fn residues(product: Matrix) -> Values {
    match product.field().width() {
        1 => Values::Unsigned(product.into_words()),
        _ => Values::Big(wide_residues(&product).collect()),
    }
}

/// The residues of a matrix over a four-word field, row after row.
fn wide_residues(matrix: &Matrix) -> impl Iterator<Item = BigInt> {
    (0..matrix.rows()).flat_map(|row| matrix.row_scalars(row)).map(|x| x.to_biguint().into())
}

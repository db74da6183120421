//! The numbers of a matrix that goes into the field alone, a band at a time, long before the
//! operands that it will meet.
//!
//! Whole numbers go in as they are. Each row of decimals is scaled to a fixed part of the field's
//! room, even where a smaller scale would be exact: a product by the transpose folds these scales
//! into its operand, where they must follow the rows' sizes.

use num_bigint::BigUint;
use num_traits::FromPrimitive;
use sdmm_algebra::{Field, Matrix, wipe};
use sdmm_schemes::{Shape, Side};
use zeroize::Zeroizing;

use super::bounds::{ErrorBounds, Factors, SideFactors};
use super::decimals::{Decimals, Fit};
use super::fixed_point::{Scales, room};
use super::floats::{SLACK, bit_span, power_of_two, scale};
use super::integers::{self, Integers};
pub use super::resident::Held;
use super::{NumberError, NumberMatrix, NumberMode, Shortfall, Values};

/// Rows so small that they would need more are rounded more coarsely, and their bounds say so.
const LARGEST_EXPONENT: i32 = 1000;
/// More than a float has, and less than an `i128` holds.
const LARGEST_NORM: f64 = (1u128 << 100) as f64;

/// A first look at the entries, to choose the field. Nothing that is promised rests on it.
pub struct FirstLook {
    mode: NumberMode,
    longest_line: usize,
    is_whole: bool,
    largest: f64,
}

impl FirstLook {
    pub fn new(mode: NumberMode, rows: usize, cols: usize) -> Self {
        Self { mode, longest_line: rows.max(cols), is_whole: true, largest: 0.0 }
    }

    /// Whether more entries could change the outcome.
    pub fn is_open(&self) -> bool {
        self.is_whole && self.mode != NumberMode::Modular
    }

    pub fn add(&mut self, band: &NumberMatrix) {
        self.is_whole &= self.mode == NumberMode::Integer || band.is_surely_integer();
        let floats = band.values().to_floats();
        self.largest = floats.iter().fold(self.largest, |largest, x| largest.max(x.abs()));
    }

    /// Whether the field has room for a product with entries as large as these.
    pub fn is_roomy(&self, field: Field) -> bool {
        self.largest * self.largest * self.longest_line as f64 <= room(&field.modulus())
    }

    pub fn held(&self, field: Field) -> Held {
        match self.mode {
            NumberMode::Modular => Held::Residues,
            NumberMode::Auto | NumberMode::Integer if self.is_whole => Held::Integers,
            _ if self.is_whole && self.is_roomy(field) => Held::WholeDecimals,
            _ => Held::Decimals,
        }
    }
}

/// The sizes of a placed matrix's lines, after scaling and before rounding.
#[derive(Clone)]
pub struct Measures {
    pub held: Held,
    field: Field,
    /// Of each row's scale.
    exponents: Vec<i32>,
    /// For the rows and for the columns: each one's sum of magnitudes, and of squares.
    lines: [Vec<[f64; 2]>; 2],
    largest: f64,
}

impl Measures {
    pub fn new(held: Held, field: Field, rows: usize, cols: usize) -> Self {
        let lines = [rows, cols].map(|count| vec![[0.0; 2]; count]);
        Self { held, field, exponents: vec![0; rows], lines, largest: 0.0 }
    }

    /// Takes the rows from `top` on, and writes their residues to the first rows of `out`.
    pub fn embed(
        &mut self,
        band: &NumberMatrix,
        top: usize,
        out: &mut Matrix,
    ) -> Result<(), NumberError> {
        let field = self.field;
        if self.held == Held::Decimals {
            let decimals = Decimals::new(band, Side::A)?;
            let fit = fill_room(&decimals, field)?;
            self.exponents[top..][..band.rows()].copy_from_slice(&fit.exponents);
            let scaled = decimals.scaled(&fit, field);
            (0..band.rows()).for_each(|row| scaled.write(row, 0, out.row_mut(row)));
        } else {
            write_integers(band, Side::A, self.held, out)?;
        }
        let ([rows, cols], floats) = (&mut self.lines, band.values().to_floats());
        for (row, values) in (top..).zip(floats.chunks(band.cols())) {
            let (factor, [sum, squares]) = (power_of_two(self.exponents[row] / 2), &mut rows[row]);
            let rest = power_of_two(self.exponents[row] - self.exponents[row] / 2);
            for (col, x) in cols.iter_mut().zip(values) {
                let x = x.abs() * factor * rest;
                (*sum, *squares, *col) = (*sum + x, *squares + x * x, [col[0] + x, col[1] + x * x]);
                self.largest = if x > self.largest { x } else { self.largest };
            }
        }
        match self.held {
            Held::Integers | Held::WholeDecimals => self.check_room(self.largest, 1),
            Held::Residues | Held::Decimals => Ok(()),
        }
    }

    fn check_room(&self, bound: f64, terms: usize) -> Result<(), NumberError> {
        let bound = BigUint::from_f64((bound * SLACK * SLACK).min(f64::MAX)).unwrap_or_default();
        integers::check_room(&bound, Shape { m: 1, n: terms, p: 1 }, self.field)
    }

    /// The words that [`Self::read_words`] takes.
    pub fn to_words(&self) -> impl Iterator<Item = u64> {
        let floats = self.lines.iter().flatten().flatten().chain([&self.largest]);
        self.exponents.iter().map(|&exponent| exponent as u64).chain(floats.map(|x| x.to_bits()))
    }

    pub fn read_words(&mut self, words: &mut impl Iterator<Item = u64>) -> Option<()> {
        for exponent in &mut self.exponents {
            *exponent = words.next()? as i32;
        }
        for float in self.lines.iter_mut().flatten().flatten().chain([&mut self.largest]) {
            *float = f64::from_bits(words.next()?);
        }
        Some(())
    }

    /// The left side of every product in one direction: the rows, or the columns if `transposed`.
    pub fn left_side(&self, transposed: bool) -> LeftSide {
        let lines = &self.lines[usize::from(transposed)];
        let terms = self.lines[usize::from(!transposed)].len();
        // The rows' scales, relative to the least, go into the operand.
        let least = self.exponents.iter().copied().min().unwrap_or(0);
        let exponents = if transposed { vec![least; lines.len()] } else { self.exponents.clone() };
        let is_folded = transposed && self.held == Held::Decimals;
        let folded = self.exponents.iter().filter(|_| is_folded).map(|exponent| least - exponent);
        let step = if self.held == Held::Decimals { 0.5 * SLACK } else { 0.0 };
        let factors = lines.iter().zip(&exponents).map(|([sum, squares], exponent)| {
            Factors::of_given(-exponent, sum * SLACK, squares.sqrt() * SLACK, step, terms)
        });
        let factors: Vec<_> = factors.collect();
        let largest = |of: fn(&Factors) -> f64| factors.iter().map(of).fold(0.0, f64::max);
        let scaled_norm = (largest(|line| line.norm) + step * (terms as f64).sqrt()).max(1.0);
        LeftSide {
            largest_sum: largest(|line| line.sum),
            folded: folded.collect(),
            fit: Fit {
                exponents: exponents.into(),
                factors: SideFactors::new(factors),
                scaled_norm,
            },
        }
    }

    /// Puts an operand in the field, with `padding` rows of zeros after it. `mode` must be one that
    /// this matrix takes.
    pub fn meet(
        &self,
        left: &LeftSide,
        operand: &NumberMatrix,
        (mode, tolerance): (NumberMode, Option<f64>),
        padding: usize,
    ) -> Result<(Zeroizing<Matrix>, Meaning), NumberError> {
        if tolerance.is_some_and(|tolerance| !(tolerance > 0.0 && tolerance.is_finite())) {
            return Err(NumberError::BadTolerance);
        }
        let (field, terms) = (self.field, operand.rows());
        let mut out = Zeroizing::new(Matrix::zeros(field, terms + padding, operand.cols()));
        let is_exact =
            mode == NumberMode::Integer || mode == NumberMode::Auto && operand.is_surely_integer();
        let meaning = match self.held {
            Held::Residues => {
                write_integers(operand, Side::B, self.held, &mut out).map(|()| Meaning::Residues)?
            }
            Held::Integers if is_exact => {
                write_integers(operand, Side::B, self.held, &mut out)?;
                let (mut sums, mut largest) = (vec![0.0; operand.cols()], 0f64);
                for row in operand.values().to_floats().chunks(operand.cols()) {
                    for (sum, x) in sums.iter_mut().zip(row) {
                        (*sum, largest) = (*sum + x.abs(), largest.max(x.abs()));
                    }
                }
                let largest_sum = sums.into_iter().fold(0.0, f64::max);
                let bound = (left.largest_sum * largest).min(self.largest * largest_sum);
                self.check_room(bound, terms)?;
                Meaning::Integers { fits_a_word: bound * SLACK < i64::MAX as f64 }
            }
            _ => {
                let decimals = left.decimals(operand)?;
                let wider = Field::bn254();
                let fit = decimals.fit(room(&field.modulus()) / left.fit.scaled_norm);
                let fit = fit.ok_or(Shortfall::Decimals { field, wider })?;
                let scaled = decimals.scaled(&fit, field);
                write_rows(&mut out, terms, |row, out| scaled.write(row, 0, out));
                let scales = Scales::new([left.fit.clone(), fit], terms);
                match scales.bounds.largest() {
                    _ if scales.bounds.could_overflow() => return Err(NumberError::Overflow),
                    bound if tolerance.is_none_or(|most| bound <= most) => {}
                    best if field.width() > 1 => {
                        return Err(NumberError::ToleranceOutOfReach { best });
                    }
                    bound => return Err(Shortfall::Tolerance { field, bound, wider }.into()),
                }
                Meaning::Decimals(Scaling(scales))
            }
        };
        Ok((out, meaning))
    }
}

/// They tell the sizes of an input's lines.
impl Drop for Measures {
    fn drop(&mut self) {
        self.lines.iter_mut().for_each(|lines| wipe(lines.as_flattened_mut()));
    }
}

/// The largest scale for each row that keeps its norm within the square root of the room.
fn fill_room(decimals: &Decimals, field: Field) -> Result<Fit, NumberError> {
    let limit = room(&field.modulus()).sqrt().min(LARGEST_NORM);
    let rounding = (decimals.terms() as f64).sqrt();
    let fit = decimals.fit(limit).filter(|_| limit >= 4.0 * rounding);
    let fit = fit.ok_or(Shortfall::Decimals { field, wider: Field::m61() })?;
    let exponent = |line: Factors| match line.norm {
        0.0 => LARGEST_EXPONENT,
        norm => (bit_span((limit - rounding) / norm).1 - 1 - line.unit).min(LARGEST_EXPONENT),
    };
    Ok(Fit { exponents: fit.factors.lines().map(exponent).collect(), scaled_norm: limit, ..fit })
}

fn write_rows(out: &mut Matrix, rows: usize, write: impl Fn(usize, &mut [u64])) {
    let row_words = out.cols() * out.field().width();
    out.words_mut()
        .chunks_mut(row_words)
        .take(rows)
        .enumerate()
        .for_each(|(row, out)| write(row, out));
}

fn write_integers(
    matrix: &NumberMatrix,
    side: Side,
    held: Held,
    out: &mut Matrix,
) -> Result<(), NumberError> {
    let (integers, field) = (Integers::new(matrix, side)?, out.field());
    if held == Held::Residues {
        integers.check_residues(field)?;
    }
    integers.write(
        field,
        0,
        0,
        &mut out.words_mut()[..matrix.rows() * matrix.cols() * field.width()],
    );
    Ok(())
}

/// What all products in one direction need to know of the placed matrix's numbers.
pub struct LeftSide {
    fit: Fit,
    largest_sum: f64,
    /// The exponent by which each row of the operand is scaled first, if it is.
    folded: Vec<i32>,
}

impl LeftSide {
    fn decimals(&self, operand: &NumberMatrix) -> Result<Decimals, NumberError> {
        if self.folded.is_empty() {
            return Decimals::new(operand, Side::B);
        }
        let mut floats = operand.values().to_floats().into_owned();
        for (row, &exponent) in floats.chunks_mut(operand.cols()).zip(&self.folded) {
            row.iter_mut().for_each(|x| *x = scale(*x, exponent));
        }
        // An entry may have underflowed, which counts as a rounding.
        Decimals::new(&operand.with_values(Values::Float(floats)).into_rounded(), Side::B)
    }
}

pub struct Scaling(Scales);

/// What the residues of one product stand for.
pub enum Meaning {
    Residues,
    Integers { fits_a_word: bool },
    Decimals(Scaling),
}

impl Meaning {
    /// Whether every entry is sure to be a float or a 64-bit integer.
    pub fn fits_a_word(&self, field: Field) -> bool {
        match self {
            Self::Residues => field.width() == 1,
            Self::Integers { fits_a_word } => *fits_a_word,
            Self::Decimals(_) => true,
        }
    }

    pub fn restore(self, product: Matrix) -> (NumberMatrix, ErrorBounds) {
        let (rows, cols) = (product.rows(), product.cols());
        let (values, bounds) = match self {
            Self::Residues => (integers::residues(product), ErrorBounds::exact(rows, cols)),
            Self::Integers { .. } => (integers::centred(product), ErrorBounds::exact(rows, cols)),
            Self::Decimals(Scaling(scales)) => (scales.restore(product), scales.bounds),
        };
        (NumberMatrix::new(rows, cols, values).expect("the shape was checked"), bounds)
    }
}

//! One product by a placed matrix: its operand into the field, and its result back out.

use std::iter::Sum;
use std::ops::{Range, Shl};
use std::sync::Arc;

use num_bigint::{BigInt, BigUint};
use num_traits::ToPrimitive;
use sdmm_algebra::{Field, Matrix, vectorised};
use sdmm_schemes::{Shape, Side};
use zeroize::Zeroizing;

use super::accuracy::{Budget, Split, check_room};
use super::operand::{FoldedOperand, LEFT_OUT, Rounding};
use super::sizes::{Column, Row, RowNorms, Sizes};
use super::{Held, PlacedNumbers};
use crate::Error;
use crate::numbers::bounds::{Factors, Lines, SideFactors};
use crate::numbers::floats::{LEAST_EXPONENT, SLACK, power_of_two, scale};
use crate::numbers::integers::{self, Integers, centre};
use crate::numbers::magnitude::Magnitude;
use crate::numbers::{
    Direction, ErrorBounds, NumberError, NumberMatrix, NumberMode, NumberOptions, Shortfall, Values,
};

/// Exponents within ± this can be added and applied with one multiplication.
const QUICK_EXPONENT: i32 = 450;

/// What all products in one direction need to know of the placed matrix.
pub(super) struct LeftSide {
    budget: Budget,
    /// The factors of the lines that give the result's rows.
    factors: Arc<SideFactors>,
    /// The same with the most that their given norms can be, if those are only bounded.
    hopeful_factors: Option<Arc<SideFactors>>,
    /// For each row of the result, the exponent of its unit.
    units: Zeroizing<Vec<i16>>,
    /// All of those are within [`QUICK_EXPONENT`].
    has_moderate_units: bool,
    /// For each row of the operand, the exponent of the power of two that is folded into it.
    folds: Zeroizing<Vec<i16>>,
    /// Where the user's rows of the operand are among its stored rows.
    operand_runs: Vec<Range<usize>>,
    /// Where the user's rows of the result are among its stored rows.
    result_runs: Vec<Range<usize>>,
}

/// The rows' factors, made from their compact form when they are asked for.
struct RowFactors {
    rows: Arc<Zeroizing<Vec<Row>>>,
    norms: RowNorms,
    root_terms: f64,
    step: f64,
}

impl Lines for RowFactors {
    fn count(&self) -> usize {
        self.rows.len()
    }

    fn line(&self, index: usize) -> Factors {
        self.rows[index].factors(self.norms, self.root_terms).with_step(self.step)
    }
}

impl LeftSide {
    fn new(numbers: &PlacedNumbers, direction: Direction) -> Self {
        let live = numbers.live_sizes();
        let step = numbers.step();
        let top_unit = live.row_summary().top_unit();
        let root_rows = (live.rows.len() as f64).sqrt();
        let factors = match direction {
            Direction::Forward => Self::row_factors(&live, step),
            Direction::Transposed => {
                let factors = |column: &Column| column.factors(top_unit, root_rows).with_step(step);
                SideFactors::new(live.columns.iter().map(factors).collect())
            }
        };
        let is_loose = |line: Factors| line.least_given * 1.01 < line.most_given;
        let may_be_loose =
            direction == Direction::Transposed || live.row_norms == RowNorms::Bounded;
        let hopeful_factors = (may_be_loose && factors.lines().any(is_loose)).then(|| {
            let hopeful = |line: Factors| Factors { least_given: line.most_given, ..line };
            SideFactors::new(factors.lines().map(hopeful).collect())
        });

        let row_units = |shift: i32, of_zeros: i16| {
            let unit = |row: &Row| if row.is_zero() { of_zeros } else { row.unit + shift as i16 };
            Zeroizing::new(live.rows.iter().map(unit).collect::<Vec<_>>())
        };
        let column_units = |shift: i32, of_zeros: i16| {
            let unit = |c: &Column| if c.is_zero() { of_zeros } else { (c.unit + shift) as i16 };
            Zeroizing::new(live.columns.iter().map(unit).collect::<Vec<_>>())
        };
        let (units, folds) = match direction {
            Direction::Forward => (row_units(0, 0), column_units(0, LEFT_OUT)),
            Direction::Transposed => (column_units(top_unit, 0), row_units(-top_unit, LEFT_OUT)),
        };
        let live_rows: Vec<_> = numbers.live_runs().collect();
        let all_columns = Vec::from_iter(Some(0..numbers.cols()));
        let (operand_runs, result_runs) = match direction {
            Direction::Forward => (all_columns, live_rows),
            Direction::Transposed => (live_rows, all_columns),
        };
        Self {
            budget: numbers.budget(),
            factors,
            hopeful_factors,
            has_moderate_units: units.iter().all(|&unit| i32::from(unit).abs() <= QUICK_EXPONENT),
            units,
            folds,
            operand_runs,
            result_runs,
        }
    }

    fn row_factors(sizes: &Sizes, step: f64) -> Arc<SideFactors> {
        let summary = sizes.row_summary().with_step(step);
        let lines = RowFactors {
            rows: Arc::clone(&sizes.rows),
            norms: sizes.row_norms,
            root_terms: (sizes.columns.len() as f64).sqrt(),
            step,
        };
        SideFactors::summed_up(lines, summary.worst, summary.relative)
    }
}

impl PlacedNumbers {
    fn left_side(&self, direction: Direction) -> &Arc<LeftSide> {
        self.left_sides[direction as usize].get_or_init(|| Arc::new(LeftSide::new(self, direction)))
    }

    /// How many columns workers are sent for each column of an operand. It depends on the matrix and
    /// the options, and never on the operand or on what was deleted.
    pub fn limbs(&self, direction: Direction, options: NumberOptions) -> usize {
        self.split(direction, options).columns()
    }

    fn split(&self, direction: Direction, options: NumberOptions) -> Split {
        let is_exact = self.held == Held::Residues || options.mode == NumberMode::Integer;
        self.left_side(direction).budget.split(direction, options.digits.filter(|_| !is_exact))
    }

    /// Puts an operand into the field. It has a row for each column of the matrix, or for each live
    /// row if the direction is `Transposed`. Its residues have one for each column or each stored row,
    /// and [`Self::limbs`] columns for each of its own. The mode must be one that [`Held::takes`].
    pub fn product(
        &self,
        direction: Direction,
        operand: &NumberMatrix,
        options: NumberOptions,
    ) -> Result<(Zeroizing<Matrix>, Restorer), Error> {
        options.check()?;
        let left = self.left_side(direction);
        let split = self.split(direction, options);
        if operand.rows() != left.folds.len() {
            let size = (left.units.len(), left.folds.len());
            Shape::of_product(size, (operand.rows(), operand.cols()))?;
        }
        // Only the operand and the result are ever held.
        let terms = left.budget.outline.terms(direction);
        let stored_rows = left.budget.outline.terms(direction.reversed());
        Shape::new(stored_rows.max(terms), 1, operand.cols() * split.columns())?.check_size()?;

        let is_exact = match options.mode {
            NumberMode::Auto => self.held == Held::Integers && operand.is_surely_integer(),
            NumberMode::Integer => self.held == Held::Integers,
            NumberMode::Decimal | NumberMode::Modular => false,
        };
        let product = Product { numbers: self, left, direction, operand, options, split };
        let (residues, result) = if is_exact || self.held == Held::Residues {
            product.of_integers()?
        } else {
            product.of_decimals()?
        };
        Ok((residues, Restorer { left: Arc::clone(left), field: self.field, split, result }))
    }
}

/// A product whose shapes have been checked.
struct Product<'a> {
    numbers: &'a PlacedNumbers,
    left: &'a LeftSide,
    direction: Direction,
    operand: &'a NumberMatrix,
    options: NumberOptions,
    split: Split,
}

impl Product<'_> {
    /// Room for the operand's residues, with zeros in the deleted rows.
    fn zeros(&self) -> Zeroizing<Matrix> {
        let rows = self.left.budget.outline.terms(self.direction);
        Zeroizing::new(Matrix::zeros(
            self.numbers.field,
            rows,
            self.operand.cols() * self.split.columns(),
        ))
    }

    /// An exact operand fills only its first limbs. The others are sent all the same, so that workers
    /// cannot tell it from decimals.
    fn of_integers(&self) -> Result<(Zeroizing<Matrix>, ResultKind), NumberError> {
        let field = self.numbers.field;
        let integers = Integers::new(self.operand, Side::B)?;
        let kind = if self.numbers.held == Held::Residues {
            integers.check_residues(field)?;
            ResultKind::Residues
        } else {
            let outline = &self.left.budget.outline;
            let float = |size: &BigUint| size.to_f64().unwrap_or(f64::MAX).min(f64::MAX);
            let bound = (outline.summary(self.direction).largest_sum * float(integers.largest()))
                .min(outline.largest * float(integers.largest_line()));
            check_room(bound, self.operand.rows(), field)?;
            ResultKind::Integers { fits_a_word: bound * SLACK < i64::MAX as f64 }
        };

        let mut out = self.zeros();
        let row_words = out.cols() * field.width();
        let mut row = 0;
        for run in &self.left.operand_runs {
            let out = &mut out.words_mut()[run.start * row_words..run.end * row_words];
            if self.split.columns() == 1 {
                integers.write(field, row, 0, out);
            } else {
                for (index, limbs) in
                    out.chunks_mut(self.split.columns() * field.width()).enumerate()
                {
                    integers.write(field, row, index, &mut limbs[..field.width()]);
                }
            }
            row += run.len();
        }
        Ok((out, kind))
    }

    fn of_decimals(&self) -> Result<(Zeroizing<Matrix>, ResultKind), NumberError> {
        let field = self.numbers.field;

        let folded = FoldedOperand::new(self.operand, &self.left.folds, self.split)?;
        let mut scaling = Scaling {
            exponents: folded.exponents().iter().map(|x| x - self.numbers.precision).collect(),

            operand_factors: SideFactors::new(vec![]),
            terms: self.operand.rows(),
            floor: 0.0,
            digits: self.options.digits,
        };
        // An entry of the matrix that was read as a float may have been below the least one.
        let given_sum = folded.largest_given_sum();
        if self.numbers.sizes.is_rounded && !given_sum.is_zero() {
            scaling.floor = (given_sum + Magnitude::of(1.0)).scaled(LEAST_EXPONENT).to_float();
        }

        let mut rounding = Rounding::Nearest;
        let (factors, is_exact) = folded.factors(rounding);
        if self.split.room.is_cramped && self.split.columns() == 1 && !is_exact {
            let wider = if field.bits() < 61 { Field::m61() } else { Field::bn254() };
            return Err(Shortfall::Operand { field, terms: self.operand.rows(), wider }.into());
        }
        scaling.operand_factors = SideFactors::new(factors);
        if scaling.bounds(&self.left.factors).relative_error().is_some_and(|error| error > 1.0) {
            rounding = Rounding::TowardZero;
            scaling.operand_factors = SideFactors::new(folded.factors(rounding).0);
        }
        // Where norms are only bounded, the result itself may yet show that they are large enough.
        let hopeful = self.left.hopeful_factors.as_ref().unwrap_or(&self.left.factors);
        self.check(&scaling.bounds(hopeful))?;

        let mut out = self.zeros();
        folded.write(rounding, &self.left.operand_runs, &mut out);
        Ok((out, ResultKind::Decimals(scaling)))
    }

    /// Refuses a product that could overflow, or that misses a demand.
    fn check(&self, bounds: &ErrorBounds) -> Result<(), NumberError> {
        let field = self.numbers.field;
        if bounds.could_overflow() {
            Err(NumberError::Overflow)
        } else if self.options.is_met_by(bounds) {
            Ok(())
        } else if field.width() > 1 {
            Err(self.options.out_of_reach(bounds))
        } else {
            Err(self.options.shortfall(bounds, field, Field::bn254()).into())
        }
    }
}

/// What the residues of a product stand for.
enum ResultKind {
    Residues,
    Integers { fits_a_word: bool },
    Decimals(Scaling),
}

/// How a product of decimals was scaled, and what its bounds are made from.
struct Scaling {
    /// For each column, the exponent that is added to a row's unit to give what its last limb counts.
    exponents: Vec<i32>,

    operand_factors: Arc<SideFactors>,
    terms: usize,
    /// What is added to every entry's bound.
    floor: f64,
    /// The digits that were demanded.
    digits: Option<u32>,
}

impl Scaling {
    fn bounds(&self, rows: &Arc<SideFactors>) -> ErrorBounds {
        ErrorBounds::new(Arc::clone(rows), Arc::clone(&self.operand_factors), self.terms)
            .raised_by(self.floor)
    }

    /// The bounds once the result is known. By Cauchy–Schwarz, each entry shows that its line's norm
    /// is at least the entry over its column's norm.
    fn bounds_given(&self, rows: &Arc<SideFactors>, result: &[f64]) -> ErrorBounds {
        let bounds = self.bounds(rows);
        let columns: Vec<_> = self.operand_factors.lines().collect();
        let improved = |(row, (line, entries)): (usize, (Factors, &[f64]))| {
            let mut least_given = line.least_given;
            for (col, (entry, column)) in entries.iter().zip(&columns).enumerate() {
                let sure = entry.abs() - bounds.at(row, col) * SLACK;
                if sure > 0.0 && column.most_given < 1e100 {
                    let norm = scale(sure, -line.unit - column.unit) / column.most_given;
                    least_given = least_given.max(norm / SLACK);
                }
            }
            Factors { least_given: least_given.min(line.most_given), ..line }
        };
        let lines = rows.lines().zip(result.chunks(columns.len())).enumerate();
        self.bounds(&SideFactors::new(lines.map(improved).collect()))
    }
}

/// Turns the residues of one product into the numbers that they stand for.
pub struct Restorer {
    left: Arc<LeftSide>,
    field: Field,
    split: Split,
    result: ResultKind,
}

impl Restorer {
    /// Whether every entry of the result is sure to be a float or a 64-bit integer.
    pub fn fits_a_word(&self) -> bool {
        match self.result {
            ResultKind::Residues => self.field.width() == 1,
            ResultKind::Integers { fits_a_word } => fits_a_word,
            ResultKind::Decimals(_) => true,
        }
    }

    /// Returns the result and its bounds. `product` is the matrix times the operand's residues, so it
    /// has a row for each stored row, or for each column if the direction is `Transposed`. Any rows
    /// after those are dropped.
    ///
    /// It fails only if digits were demanded, the matrix's norms are only bounded, as after a
    /// deletion, and the result does not show that they are large enough.
    pub fn restore(self, product: Matrix) -> Result<(NumberMatrix, ErrorBounds), NumberError> {
        let rows = self.left.units.len();
        let cols = product.cols() / self.split.columns();
        let product = self.live_rows(product);
        let (values, bounds) = match &self.result {
            ResultKind::Residues => (integers::residues(product), ErrorBounds::exact(rows, cols)),
            ResultKind::Integers { .. } => {
                (integers::centred(self.first_limbs(product)), ErrorBounds::exact(rows, cols))
            }
            ResultKind::Decimals(scaling) => {
                let floats = self.floats(product, scaling);
                let bounds = match self.left.hopeful_factors {
                    Some(_) => scaling.bounds_given(&self.left.factors, &floats),
                    None => scaling.bounds(&self.left.factors),
                };
                let missed = bounds.digits().filter(|&digits| Some(digits) < scaling.digits);
                if let Some(digits) = missed {
                    return Err(NumberError::DigitsUnknown { digits });
                }
                (Values::Float(floats), bounds)
            }
        };
        Ok((NumberMatrix::new(rows, cols, values).expect("the shape was checked"), bounds))
    }

    /// The product without its deleted rows, in its own memory.
    fn live_rows(&self, product: Matrix) -> Matrix {
        let cols = product.cols();
        let row_words = cols * self.field.width();
        let mut words = product.into_words();
        let mut kept = 0;
        for run in &self.left.result_runs {
            if run.start != kept {
                words.copy_within(run.start * row_words..run.end * row_words, kept * row_words);
            }
            kept += run.len();
        }
        words.truncate(kept * row_words);
        Matrix::from_words(self.field, kept, cols, words)
    }

    fn first_limbs(&self, product: Matrix) -> Matrix {
        if self.split.columns() == 1 {
            return product;
        }
        let first = |row, col| product.get(row, col * self.split.columns());
        Matrix::from_fn(self.field, product.rows(), product.cols() / self.split.columns(), first)
    }

    /// The floats that a product of scaled lines stands for.
    fn floats(&self, product: Matrix, scaling: &Scaling) -> Vec<f64> {
        let units = &self.left.units;
        let exponents = &scaling.exponents;
        let is_quick = self.split.columns() == 1
            && self.left.has_moderate_units
            && exponents.iter().all(|exponent| exponent.abs() <= QUICK_EXPONENT);
        if let Some(p) = self.field.as_word().map(|word| word.modulus()).filter(|_| is_quick) {
            let mut words = product.into_words();
            vectorised(
                #[inline(always)]
                || restore_in_place(&mut words, p, units, exponents),
            );
            return words.into_iter().map(f64::from_bits).collect();
        }
        let mut floats = join(product, self.split);
        for (floats, &unit) in floats.chunks_mut(exponents.len()).zip(units.iter()) {
            for (x, exponent) in floats.iter_mut().zip(exponents) {
                *x = scale(*x, i32::from(unit) + exponent);
            }
        }
        floats
    }
}

/// Replaces each residue by the bits of the float that it stands for, in one pass.
#[inline(always)]
fn restore_in_place(words: &mut [u64], p: u64, units: &[i16], exponents: &[i32]) {
    let factor = |unit: i16, exponent: i32| power_of_two(i32::from(unit) + exponent);
    match *exponents {
        // A search: this loop vectorises, since a word below 2^52 becomes a float by its bits alone.
        [exponent] if p < 1 << 52 => {
            let offset = power_of_two(52);
            let modulus = p as f64;
            for (word, &unit) in words.iter_mut().zip(units) {
                let residue = f64::from_bits(*word | offset.to_bits()) - offset;
                let centred = residue - if residue > modulus / 2.0 { modulus } else { 0.0 };
                *word = (centred * factor(unit, exponent)).to_bits();
            }
        }
        [exponent] => {
            for (word, &unit) in words.iter_mut().zip(units) {
                *word = (centre(*word, p) as f64 * factor(unit, exponent)).to_bits();
            }
        }
        _ => {
            for (words, &unit) in words.chunks_mut(exponents.len()).zip(units) {
                for (word, &exponent) in words.iter_mut().zip(exponents) {
                    *word = (centre(*word, p) as f64 * factor(unit, exponent)).to_bits();
                }
            }
        }
    }
}

/// Adds up each entry's parts and limbs exactly, since they may cancel, and gives the nearest floats.
fn join(product: Matrix, split: Split) -> Vec<f64> {
    /// The sum of one entry's parts, each of which is its limbs in a positional system.
    fn sum<T>(columns: impl Iterator<Item = T>, split: Split) -> T
    where
        T: Sum + Shl<usize, Output = T>,
    {
        let bits =
            |index: usize| (split.limbs - 1 - index % split.limbs) * split.room.limb_bits as usize;
        columns.enumerate().map(|(index, limb)| limb << bits(index)).sum()
    }

    let columns = split.columns();
    if columns == 1 {
        return integers::centred_floats(product);
    }
    let bits = product.field().bits() as u32 + split.later_bits() as u32 + split.parts.ilog2();
    match integers::centred(product) {
        Values::Signed(words) if bits < 126 => {
            let entry = |words: &[i64]| sum(words.iter().map(|&x| i128::from(x)), split) as f64;
            words.chunks(columns).map(entry).collect()
        }
        values => {
            let entry =
                |limbs: &[BigInt]| sum(limbs.iter().cloned(), split).to_f64().unwrap_or(0.0);
            values.to_integers().unwrap_or_default().chunks(columns).map(entry).collect()
        }
    }
}

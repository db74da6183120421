//! The sums that measure rows and columns.
//!
//! Nearly all rows are summed as plain floats, in loops that vectorise. A row with an entry whose
//! square could overflow or underflow is summed as [`Magnitude`]s.

use sdmm_algebra::vectorised;
use zeroize::Zeroizing;

use super::sizes::Column;
use crate::numbers::floats::power_of_two;
use crate::numbers::magnitude::Magnitude;

/// Running totals for one row are spread over this many places, so that the loop vectorises.
const LANES: usize = 8;
/// Entries and units within 2 to ± this power can be divided, squared and summed as floats.
pub(super) const MODERATE_EXPONENT: i32 = 200;

/// What one pass over a row finds.
pub(super) struct RowTotals {
    /// The sum of magnitudes.
    pub sum: Magnitude,
    /// The Euclidean norm.
    pub norm: Magnitude,
    /// Every entry is zero or within 2 to ± [`MODERATE_EXPONENT`].
    pub is_moderate: bool,
}

impl RowTotals {
    /// `None` if an entry is not finite.
    pub fn of(row: &[f64]) -> Option<Self> {
        let [sum, squares, tiny_sum] = vectorised(
            #[inline(always)]
            || float_totals(row),
        );
        if sum <= power_of_two(MODERATE_EXPONENT) && tiny_sum == 0.0 {
            let norm = Magnitude::of(squares.sqrt());
            return Some(Self { sum: Magnitude::of(sum), norm, is_moderate: true });
        }
        let is_finite = row.iter().all(|x| x.is_finite());
        is_finite.then(|| Self::of_magnitudes(row.iter().map(|&x| Magnitude::of(x))))
    }

    /// The same for entries of any size.
    pub fn of_magnitudes(row: impl Iterator<Item = Magnitude> + Clone) -> Self {
        let squares: Magnitude = row.clone().map(Magnitude::squared).sum();
        Self { sum: row.sum(), norm: squares.sqrt(), is_moderate: false }
    }
}

/// A row in pieces of [`LANES`] entries, and what is left of it with zeros after it.
#[inline(always)]
fn in_pieces(row: &[f64]) -> (&[[f64; LANES]], [f64; LANES]) {
    let (pieces, rest) = row.as_chunks();
    (pieces, std::array::from_fn(|lane| rest.get(lane).copied().unwrap_or(0.0)))
}

/// A row's sum of magnitudes, its sum of squares, and the sum of its magnitudes that are too small
/// to be moderate.
#[inline(always)]
fn float_totals(row: &[f64]) -> [f64; 3] {
    let tiny = power_of_two(-MODERATE_EXPONENT);
    let mut totals = [[0.0; LANES]; 3];
    let (pieces, last) = in_pieces(row);
    for pieces in [pieces, &[last]] {
        for piece in pieces {
            for (lane, x) in piece.iter().enumerate() {
                let x = x.abs();
                totals[0][lane] += x;
                totals[1][lane] += x * x;
                totals[2][lane] += if x < tiny { x } else { 0.0 };
            }
        }
    }
    totals.map(|lanes| lanes.iter().sum())
}

/// Running totals for each column, of rows that are each divided by their own unit.
pub(super) struct ColumnTotals {
    /// The moderate rows' largest magnitudes, sums of magnitudes, sums of squares, and sums of the
    /// squares as they were given.
    moderate: [Zeroizing<Vec<f64>>; 4],
    /// The totals of the other rows.
    extreme: Zeroizing<Vec<Column>>,
}

impl ColumnTotals {
    pub fn new(cols: usize) -> Self {
        Self {
            moderate: std::array::from_fn(|_| Zeroizing::new(vec![0.0; cols])),
            extreme: Zeroizing::new(vec![Column::default(); cols]),
        }
    }

    /// Adds a row whose totals are `totals` and whose unit is 2^unit.
    pub fn add(&mut self, row: &[f64], totals: &RowTotals, unit: i32) {
        if totals.is_moderate && unit.abs() <= MODERATE_EXPONENT {
            let [largest, sums, squares, given] = &mut self.moderate;
            let factor = power_of_two(-unit);
            return vectorised(
                #[inline(always)]
                || add_moderate(largest, sums, squares, given, row, factor),
            );
        }
        for (column, &x) in self.extreme.iter_mut().zip(row) {
            let given = Magnitude::of(x);
            let entry = given.scaled(-unit);
            *column = column.stacked(measured([entry, entry, entry.squared(), given.squared()]));
        }
    }

    /// The columns' sizes, each under the unit 1.
    pub fn finish(self) -> Zeroizing<Vec<Column>> {
        let mut columns = self.extreme;
        for (col, column) in columns.iter_mut().enumerate() {
            let totals = self.moderate.each_ref().map(|totals| Magnitude::of(totals[col]));
            *column = column.stacked(measured(totals));
        }
        columns
    }
}

/// A column whose totals are known exactly, under the unit 1.
fn measured([largest, sum, squares, given]: [Magnitude; 4]) -> Column {
    Column { unit: 0, largest, sum, squares, least_given: given, most_given: given }
}

/// Adds a row times `factor` to the columns' totals. Separate arguments tell the compiler that the
/// slices do not overlap.
#[inline(always)]
fn add_moderate(
    largest: &mut [f64],
    sums: &mut [f64],
    squares: &mut [f64],
    given_squares: &mut [f64],
    row: &[f64],
    factor: f64,
) {
    let totals = largest.iter_mut().zip(sums).zip(squares).zip(given_squares);
    for ((((largest, sum), squares), given_squares), x) in totals.zip(row) {
        let entry = x.abs() * factor;
        *largest = if *largest > entry { *largest } else { entry };
        *sum += entry;
        *squares += entry * entry;
        *given_squares += x * x;
    }
}

/// A checksum by which a row is recognised when it is read again. It is no defence against an
/// adversary: the source is the user's own.
pub(super) fn fingerprint(row: &[f64]) -> u32 {
    /// An odd number with no pattern in its bits.
    const MIXER: u64 = 0x9e37_79b9_7f4a_7c15;

    // Fletcher's sums: the second weighs each entry by its place.
    let mut sums = [0u64; LANES];
    let mut weighted = [0u64; LANES];
    let (pieces, last) = in_pieces(row);
    vectorised(
        #[inline(always)]
        || {
            for pieces in [pieces, &[last]] {
                for piece in pieces {
                    for (lane, x) in piece.iter().enumerate() {
                        // Adding 0 makes −0 the same as 0. The shift gives round numbers some low bits.
                        let bits = (x + 0.0).to_bits();
                        sums[lane] = sums[lane].wrapping_add(bits ^ (bits >> 29));
                        weighted[lane] = weighted[lane].wrapping_add(sums[lane]);
                    }
                }
            }
        },
    );
    let mix = |hash: u64, word: u64| (hash ^ word).wrapping_mul(MIXER).rotate_left(32);
    sums.into_iter().chain(weighted).chain([0]).fold(0, mix) as u32
}

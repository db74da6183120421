//! The sizes of each row of A, or each column of B, found in one pass over the floats.

use sdmm_schemes::Side;

use super::floats::{LEAST_EXPONENT, SLACK, exponent_above, lowest_exponent, scale};

/// Running totals for one row are spread over this many places, so that the loop vectorises.
const LANES: usize = 32;
/// While a line's largest entry is within 2 to ± this power, its squares need no scaling.
const MODERATE_EXPONENT: i32 = 400;

/// The sizes of a row of A or of a column of B.
#[derive(Clone, Copy)]
pub(super) struct LineSizes {
    /// Every entry is a multiple of 2^low.
    pub low: i32,
    /// Every entry's magnitude is below 2^high.
    pub high: i32,
    /// The sum of magnitudes, after dividing the entries by 2^high.
    pub sum: f64,
    /// The sum of squares, after the same division.
    pub squares: f64,
}

impl LineSizes {
    const ZERO: Self = Self { low: 0, high: LEAST_EXPONENT, sum: 0.0, squares: 0.0 };

    /// An upper bound on the Euclidean norm after scaling by 2^exponent.
    pub fn norm(&self, exponent: i32) -> f64 {
        scale(self.squares.sqrt() * SLACK, self.high + exponent)
    }

    /// Makes a line's sizes from its totals in [`Tallies`]. `None` if an entry is not finite.
    /// `entries` are looked at again only if their squares may be out of range.
    fn new<'a>(
        [lowest_bit, largest, sum, squares]: [f64; 4],
        entries: impl Iterator<Item = &'a f64>,
    ) -> Option<Self> {
        if sum.is_nan() || largest.is_infinite() {
            return None;
        }
        if largest == 0.0 {
            return Some(Self::ZERO);
        }
        let low = lowest_exponent(lowest_bit);
        let high = exponent_above(largest);
        let (sum, squares) = if high.abs() <= MODERATE_EXPONENT {
            (scale(sum, -high), scale(squares, -2 * high))
        } else {
            let scaled = entries.map(|x| scale(x.abs(), -high));
            scaled.fold((0.0, 0.0), |(sum, squares), x| (sum + x, squares + x * x))
        };
        Some(Self { low, high, sum, squares })
    }
}

/// Measures the lines of one side, whose rows are `cols` long. `None` if an entry is not finite.
pub(super) fn measure(values: &[f64], cols: usize, side: Side) -> Option<Vec<LineSizes>> {
    if side == Side::B {
        let mut tallies = Tallies::new(cols);
        values.chunks(cols).for_each(|row| tallies.add(row));
        let line = |col| LineSizes::new(tallies.take(col), values[col..].iter().step_by(cols));
        return (0..cols).map(line).collect();
    }
    let lanes = LANES.min(cols);
    let mut tallies = Tallies::new(lanes);
    let line = |row: &[f64]| {
        row.chunks(lanes).for_each(|piece| tallies.add(piece));
        let total = (0..lanes).map(|lane| tallies.take(lane)).fold(Tallies::EMPTY, Tallies::merge);
        LineSizes::new(total, row.iter())
    };
    values.chunks(cols).map(line).collect()
}

/// Running totals for some places: the lowest set bit, the largest magnitude, and the sums of
/// magnitudes and of squares.
struct Tallies([Vec<f64>; 4]);

impl Tallies {
    /// One place's totals before it has seen an entry.
    const EMPTY: [f64; 4] = [f64::INFINITY, 0.0, 0.0, 0.0];

    fn new(places: usize) -> Self {
        Self(Self::EMPTY.map(|start| vec![start; places]))
    }

    /// The totals of two places together. It compares by hand, since `min` and `max` would spend
    /// instructions on NaN, which the sum shows anyway.
    #[inline(always)]
    fn merge(a: [f64; 4], b: [f64; 4]) -> [f64; 4] {
        let lowest_bit = if a[0] < b[0] { a[0] } else { b[0] };
        let largest = if a[1] > b[1] { a[1] } else { b[1] };
        [lowest_bit, largest, a[2] + b[2], a[3] + b[3]]
    }

    /// Adds one value to each place.
    #[inline(always)]
    fn add(&mut self, values: &[f64]) {
        let [lowest_bits, largest, sums, squares] = &mut self.0;
        Self::add_to(lowest_bits, largest, sums, squares, values);
    }

    /// Does what [`Self::add`] says. Separate arguments tell the compiler that the slices do not
    /// overlap.
    #[inline]
    fn add_to(
        lowest_bits: &mut [f64],
        largest: &mut [f64],
        sums: &mut [f64],
        squares: &mut [f64],
        values: &[f64],
    ) {
        let places = lowest_bits.iter_mut().zip(largest).zip(sums).zip(squares);
        for ((((low, largest), sum), squares), x) in places.zip(values) {
            let x = x.abs();
            [*low, *largest, *sum, *squares] =
                Self::merge([*low, *largest, *sum, *squares], [lowest_bit(x), x, x, x * x]);
        }
    }

    /// Returns one place's totals, and empties it.
    fn take(&mut self, place: usize) -> [f64; 4] {
        std::array::from_fn(|kind| std::mem::replace(&mut self.0[kind][place], Self::EMPTY[kind]))
    }
}

/// The value of the lowest set bit of x ≥ 0, or infinity if there is none.
#[inline(always)]
fn lowest_bit(x: f64) -> f64 {
    let bits = x.to_bits();
    let is_power_of_two = f64::from_bits(bits & f64::INFINITY.to_bits()) == x;
    let rest = if is_power_of_two { 0.0 } else { f64::from_bits(bits & bits.wrapping_sub(1)) };
    if x == 0.0 { f64::INFINITY } else { x - rest }
}

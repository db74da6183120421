//! A placed matrix's numbers as a handle keeps them. All of it is part of the handle's format.
//!
//! One record says that rows were added, and gives the state that holds after them. The whole is
//! such a record of all rows. All numbers are little-endian.
//!
//! | Bytes | What |
//! |---|---|
//! | 1 | The version, which is 1 |
//! | 1 | What is held: residues, integers, whole decimals or decimals, from 0 |
//! | 1 | The precision |
//! | 1 | Flags: 1 if entries were rounded on reading, 2 if the rows' given norms are only bounded |
//! | 4 × 8 | The numbers of earlier rows, of new rows, of columns, and of deleted rows that follow |
//! | 2 × 8 | The limit on a new row's norm, and the rows' usual given norm |
//! | 42 a column | Its unit's exponent, and its five sizes |
//! | 11 a new row | Its unit's exponent, and its three sizes |
//! | 4 a deleted row | Its index among the stored rows. Only the whole has these. |

use sdmm_algebra::Field;
use zeroize::Zeroizing;

use super::accuracy::MOST_PRECISION;
use super::sizes::{Column, ROW_NORM_LIMIT, Row, RowNorms, ShortFloat, Sizes};
use super::{Held, PlacedNumbers};
use crate::numbers::fixed_point::room;
use crate::numbers::floats::{power_of_two, scale};
use crate::numbers::magnitude::Magnitude;

const VERSION: u8 = 1;
/// The kinds of number, in the order of their codes.
const KINDS: [Held; 4] = [Held::Residues, Held::Integers, Held::WholeDecimals, Held::Decimals];
const ROUNDED_FLAG: u8 = 1;
const BOUNDED_FLAG: u8 = 2;
const HEAD_BYTES: usize = 52;
const COLUMN_BYTES: usize = 42;
const ROW_BYTES: usize = 11;
const DELETED_BYTES: usize = 4;
/// No unit's exponent is past ± this, which keeps sums of them in range.
const LARGEST_UNIT: i32 = 8000;

/// A record that has been read, and found to make sense by itself.
struct Record {
    held: Held,
    precision: i32,
    flags: u8,
    earlier_rows: usize,
    norm_limit: f64,
    usual_given: f64,
    columns: Zeroizing<Vec<Column>>,
    rows: Zeroizing<Vec<Row>>,
    deleted: Vec<usize>,
}

/// Takes the next `N` bytes.
fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    let (first, rest) = bytes.split_first_chunk()?;
    *bytes = rest;
    Some(*first)
}

/// Takes the next `count` items of `N` bytes.
fn take_items<'a, const N: usize>(bytes: &mut &'a [u8], count: usize) -> Option<&'a [[u8; N]]> {
    Some(bytes.split_off(..count.checked_mul(N)?)?.as_chunks().0)
}

impl Record {
    fn read(mut bytes: &[u8]) -> Option<Self> {
        let [VERSION, kind, precision, flags] = take(&mut bytes)? else { return None };
        let mut count = || usize::try_from(u64::from_le_bytes(take(&mut bytes)?)).ok();
        let earlier_rows = count()?;
        let new_rows = count()?;
        let cols = count()?;
        let deleted_rows = count()?;
        let norm_limit = f64::from_le_bytes(take(&mut bytes)?);
        let usual_given = f64::from_le_bytes(take(&mut bytes)?);
        let columns = take_items(&mut bytes, cols)?.iter().map(read_column);
        let rows = take_items(&mut bytes, new_rows)?.iter().map(read_row);
        let deleted = take_items::<DELETED_BYTES>(&mut bytes, deleted_rows)?.iter();
        let record = Self {
            held: *KINDS.get(usize::from(kind))?,
            precision: precision.into(),
            flags,
            earlier_rows,
            norm_limit,
            usual_given,
            columns: Zeroizing::new(columns.collect()),
            rows: Zeroizing::new(rows.collect()),
            deleted: deleted.map(|&row| u32::from_le_bytes(row) as usize).collect(),
        };
        (bytes.is_empty() && record.makes_sense()).then_some(record)
    }

    fn makes_sense(&self) -> bool {
        let is_sound = |column: &Column| {
            let is_size = |size: Magnitude| size.exponent().unwrap_or(0) < 700;
            (-LARGEST_UNIT..=0).contains(&column.unit)
                && [column.largest, column.sum, column.squares].into_iter().all(is_size)
        };
        self.precision <= MOST_PRECISION
            && self.flags & !(ROUNDED_FLAG | BOUNDED_FLAG) == 0
            && self.norm_limit.is_normal()
            && self.norm_limit > 0.0
            && self.usual_given.is_finite()
            && !self.columns.is_empty()
            && !self.rows.is_empty()
            && self.columns.iter().all(is_sound)
            && self.rows.iter().all(|row| i32::from(row.unit).abs() <= LARGEST_UNIT)
            && self.deleted.is_sorted_by(|a, b| a < b)
            && self.deleted.len() < self.rows.len()
            && self.deleted.last().is_none_or(|&row| row < self.rows.len())
    }
}

fn read_column(bytes: &[u8; COLUMN_BYTES]) -> Column {
    let words = bytes[2..].as_chunks().0;
    let size = |index: usize| Magnitude::from_word(u64::from_le_bytes(words[index]));
    Column {
        unit: i16::from_le_bytes([bytes[0], bytes[1]]).into(),
        largest: size(0),
        sum: size(1),
        squares: size(2),
        least_given: size(3),
        most_given: size(4),
    }
}

fn read_row(bytes: &[u8; ROW_BYTES]) -> Row {
    let sizes = bytes[2..].as_chunks().0;
    Row {
        unit: i16::from_le_bytes([bytes[0], bytes[1]]),
        sum: ShortFloat(sizes[0]),
        norm: ShortFloat(sizes[1]),
        given: ShortFloat(sizes[2]),
    }
}

impl PlacedNumbers {
    /// All that [`Self::from_bytes`] needs but the field, deletions included.
    pub fn to_bytes(&self) -> Zeroizing<Vec<u8>> {
        self.record(0, &self.deleted)
    }

    /// What [`Self::read_appended`] needs to add the stored rows from `top` on to the matrix as it
    /// was before them. Deletions are no part of it.
    pub fn appended_bytes(&self, top: usize) -> Zeroizing<Vec<u8>> {
        self.record(top, &[])
    }

    fn record(&self, top: usize, deleted: &[usize]) -> Zeroizing<Vec<u8>> {
        let sizes = &self.sizes;
        let rows = &sizes.rows[top..];
        let length = HEAD_BYTES
            + self.cols() * COLUMN_BYTES
            + rows.len() * ROW_BYTES
            + deleted.len() * DELETED_BYTES;
        let mut bytes = Zeroizing::new(Vec::with_capacity(length));
        let kind = KINDS.iter().position(|&kind| kind == self.held).expect("all kinds are listed");
        let flags = u8::from(sizes.is_rounded) * ROUNDED_FLAG
            + u8::from(sizes.row_norms == RowNorms::Bounded) * BOUNDED_FLAG;
        bytes.extend([VERSION, kind as u8, self.precision as u8, flags]);
        for count in [top, rows.len(), self.cols(), deleted.len()] {
            bytes.extend((count as u64).to_le_bytes());
        }
        bytes.extend(sizes.norm_limit.to_le_bytes());
        bytes.extend(sizes.usual_given.to_le_bytes());
        for &Column { unit, largest, sum, squares, least_given, most_given } in &*sizes.columns {
            bytes.extend((unit as i16).to_le_bytes());
            for size in [largest, sum, squares, least_given, most_given] {
                bytes.extend(size.to_word().to_le_bytes());
            }
        }
        for row in rows {
            bytes.extend_from_slice(&row.unit.to_le_bytes());
            bytes.extend_from_slice([row.sum.0, row.norm.0, row.given.0].as_flattened());
        }
        bytes.extend(deleted.iter().flat_map(|&row| (row as u32).to_le_bytes()));
        bytes
    }

    /// `None` unless these are just the bytes that [`Self::to_bytes`] gives.
    pub fn from_bytes(field: Field, bytes: &[u8]) -> Option<Self> {
        let record = Record::read(bytes).filter(|record| record.earlier_rows == 0)?;
        let is_bounded = record.flags & BOUNDED_FLAG != 0;
        let row_norms = if is_bounded { RowNorms::Bounded } else { RowNorms::Measured };
        let mut sizes = Sizes::with_norms(record.rows, row_norms, record.columns);
        sizes.norm_limit = record.norm_limit;
        sizes.usual_given = record.usual_given;
        sizes.is_rounded = record.flags & ROUNDED_FLAG != 0;
        let mut numbers = Self::new(record.held, field, record.precision, sizes);
        numbers.deleted = record.deleted.into();
        Some(numbers)
    }

    /// Appends the rows that [`Self::appended_bytes`] describes. `None`, with nothing changed, unless
    /// they are the next rows of this matrix.
    pub fn read_appended(&mut self, bytes: &[u8]) -> Option<()> {
        let record = Record::read(bytes)?;
        let units = |columns: &[Column]| columns.iter().map(|c| c.unit).collect::<Vec<_>>();
        let follows = record.earlier_rows == self.stored_rows()
            && record.held == self.held
            && record.precision == self.precision
            && record.deleted.is_empty()
            && units(&record.columns) == units(&self.sizes.columns);
        follows.then(|| {
            self.left_sides = Default::default();
            self.sizes.push_rows(&record.rows);
            self.sizes.columns = record.columns;
            self.sizes.is_rounded |= record.flags & ROUNDED_FLAG != 0;
        })
    }

    /// How many words a handle of version 1 has for the numbers of a stored matrix of this size.
    pub fn version_1_words(rows: usize, cols: usize) -> usize {
        rows.saturating_mul(3).saturating_add(cols.saturating_mul(2)).saturating_add(1)
    }

    /// Reads the numbers of a handle of version 1, which scaled only rows. `None` unless there are
    /// just [`Self::version_1_words`] words, and they make sense.
    ///
    /// They are each row's scale as an exponent; the sums of magnitudes and of squares of each scaled
    /// row, and then of each column of the scaled rows; and the largest scaled magnitude.
    pub fn from_version_1(
        held: Held,
        field: Field,
        rows: usize,
        cols: usize,
        words: &[u64],
    ) -> Option<Self> {
        if words.len() != Self::version_1_words(rows, cols) || rows == 0 || cols == 0 {
            return None;
        }
        let (exponents, floats) = words.split_at(rows);
        let are_sizes = floats.iter().all(|&word| (0.0..1e200).contains(&f64::from_bits(word)));
        if !(are_sizes && exponents.iter().all(|&word| (word as i32).unsigned_abs() <= 2200)) {
            return None;
        }
        let (lines, largest) = floats.as_chunks::<2>();
        let largest = f64::from_bits(largest[0]);
        let (row_lines, col_lines) = lines.split_at(rows);

        // Rows of decimals were scaled to at most the square root of the room.
        let precision = match held {
            Held::Decimals => {
                (room(&field.modulus()).sqrt().log2() as i32).clamp(0, MOST_PRECISION)
            }
            _ => 0,
        };
        let factor = power_of_two(-precision);
        let row = |(&exponent, line): (&u64, &[u64; 2])| {
            let [sum, squares] = line.map(f64::from_bits);
            let norm = squares.sqrt() * factor;
            let unit = precision - exponent as i32;
            if sum == 0.0 { Row::default() } else { Row::new(unit, sum * factor, norm, norm) }
        };
        let rows = Zeroizing::new(exponents.iter().zip(row_lines).map(row).collect::<Vec<_>>());

        // Only the scaled columns were measured, so their given norms lie between two bounds.
        let units = rows.iter().filter(|row| !row.is_zero()).map(|row| i32::from(row.unit));
        let least_unit = units.clone().min().unwrap_or(0);
        let top_unit = units.max().unwrap_or(0);
        let count = rows.len() as f64;
        // Scaling a row down may have taken entries below the least float, unseen.
        let unseen =
            if top_unit > precision { Magnitude::of(scale(count, -1074)) } else { Magnitude::ZERO };
        let column = |line: &[u64; 2]| {
            let [sum, squares] = line.map(|word| Magnitude::of(f64::from_bits(word)));
            let most_sum = (sum + unseen).scaled(-precision);
            // Squares underflow long before entries do.
            let lost_squares = Magnitude::of(scale(count, -1074));
            let most_squares =
                (squares + lost_squares).scaled(-2 * precision).min(most_sum.squared());
            let by_sum = sum.saturating_sub(unseen).squared() * count.recip();
            let least_squares =
                squares.saturating_sub(lost_squares).max(by_sum).scaled(-2 * precision);
            Column {
                unit: 0,
                largest: most_squares.sqrt().min(Magnitude::of(largest * factor)),
                sum: most_sum,
                squares: most_squares,
                least_given: least_squares.scaled(2 * least_unit),
                most_given: most_squares.scaled(2 * top_unit),
            }
        };
        let mut sizes = Sizes::new(rows, Zeroizing::new(col_lines.iter().map(column).collect()));
        sizes.norm_limit = sizes.row_summary().largest_norm.max(ROW_NORM_LIMIT);
        sizes.is_rounded = held == Held::Decimals;
        Some(Self::new(held, field, precision, sizes))
    }
}

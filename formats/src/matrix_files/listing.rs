//! Entries listed line by line under a header that gives their shape, as Matrix Market, Octave
//! and LinBox files have them. They are expanded into a dense matrix.

use std::collections::BTreeMap;
use std::ops::Neg;

use num_bigint::BigInt;
use sdmm_phases::numbers::{NumberMatrix, Values};

use super::cell::plain_number;
use super::collector::Collector;
use super::error::{Fault, Located, Place};
use super::literal::{Exact, ExactSum, Literal};
use super::memory::{check_expansion, check_spare, entry_count, try_zeroed};
use super::options::ReadOptions;

/// A row and a column, from 0.
type Position = (usize, usize);
/// A line's number and its text.
pub(super) type NumberedLine<'a> = (usize, &'a str);

/// The order in which entries are listed.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Order {
    /// One entry on a line, column after column.
    Columns,
    /// One row on a line.
    Rows,
    /// One entry of the diagonal on a line.
    Diagonal,
    /// So many lines, each with a row, a column and a value.
    Coordinates(usize),
    /// A line for each column, with the row of its only 1.
    Permutation,
}

/// What the listed values are.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Content {
    /// 64-bit floats, each written with enough digits to tell it from the others.
    Double,
    /// 32-bit floats, written likewise.
    Single,
    /// Numbers that mean just what is written.
    Exact,
    /// Integers; a fraction is refused.
    Integer,
    /// No value is written, and each is 1.
    Pattern,
}

impl Content {
    /// The literal or, if it stands for a whole float with other digits, that float's, in `digits`.
    #[inline]
    fn meant<'a>(self, literal: Literal<'a>, digits: &'a mut String) -> Literal<'a> {
        if !matches!(self, Self::Double | Self::Single) || !literal.may_be_shortened() {
            return literal;
        }
        let Some(double) = literal.to_float(&mut Vec::new()) else { return literal };
        *digits =
            format!("{:.0}", if self == Self::Single { (double as f32).into() } else { double });
        Literal::parse(digits.as_bytes()).unwrap_or(literal)
    }
}

/// How the entries above the diagonal follow from those below it, which alone are then listed.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Symmetry {
    General,
    Symmetric,
    Skew,
}

/// What a header says of the entries that follow it.
#[derive(Clone, Copy)]
pub(super) struct Listing {
    pub rows: usize,
    pub cols: usize,
    pub order: Order,
    pub content: Content,
    pub symmetry: Symmetry,
}

/// The lines that are not blank, trimmed, whatever ends them.
pub(super) fn numbered_lines(text: &str) -> impl Iterator<Item = NumberedLine<'_>> + Clone {
    let lines = text.lines().flat_map(|line| line.split('\r'));
    (1..).zip(lines.map(str::trim)).filter(|(_, line)| !line.is_empty())
}

/// Parses bare digits. It saturates, so that a huge count is refused as huge.
pub(super) fn parse_count(word: &str) -> Option<usize> {
    let is_number = !word.is_empty() && word.bytes().all(|byte| byte.is_ascii_digit());
    is_number.then(|| word.parse().unwrap_or(usize::MAX))
}

impl Listing {
    /// Reads the matrix from the `lines` that follow the header, which ends on `header_line` of a
    /// file of `file_bytes`.
    pub fn read<'a>(
        &self,
        lines: impl Iterator<Item = NumberedLine<'a>> + Clone,
        header_line: usize,
        file_bytes: usize,
        options: &ReadOptions,
        notes: &mut Vec<String>,
    ) -> Result<NumberMatrix, Located> {
        let listed = self.count(file_bytes).map_err(|fault| fault.at(Place::Line(header_line)))?;
        let integers_only = options.integers_only || self.content == Content::Integer;
        let mut collector = Collector::new(listed, integers_only)?;
        let mut positions = Vec::new();
        let mut taken = Taken::new(self)?;
        let mut sums = BTreeMap::new();
        self.for_each(lines.clone(), listed, header_line, |position, literal, place| {
            if let Some(position) = position {
                if !taken.insert(position).map_err(|fault| fault.at(place.line()))? {
                    sums.entry(position).or_insert((ExactSum::default(), place));
                }
                positions.push(position);
            }
            collector.push(literal, place)
        })?;
        if !sums.is_empty() {
            notes.push(format!("summed the entries at {} repeated coordinate(s)", sums.len()));
            // Again from the text, since a sum of floats can lose every digit.
            collector = Collector::new(listed, integers_only)?;
            positions.clear();
            self.for_each(lines, listed, header_line, |position, literal, place| {
                if let Some((sum, _)) = position.and_then(|position| sums.get_mut(&position)) {
                    return sum.add(literal).ok_or_else(|| Fault::TooManyDigits.at(place));
                }
                positions.extend(position);
                collector.push(literal, place)
            })?;
            for (position, (sum, place)) in sums {
                let text = sum.to_string();
                collector
                    .push(Literal::parse(text.as_bytes()).expect("a sum is a number"), place)?;
                positions.push(position);
            }
        }
        let values = self.expand(collector.finish()?, positions, options)?;
        Ok(NumberMatrix::new(self.rows, self.cols, values).ok_or(Fault::NoNumbers)?)
    }

    /// The number of entries that the file must list.
    fn count(&self, file_bytes: usize) -> Result<usize, Fault> {
        let all = entry_count(self.rows, self.cols)?;
        if !matches!(self.order, Order::Columns | Order::Rows) {
            check_expansion::<u64>(all)?;
        }
        if self.symmetry != Symmetry::General && self.rows != self.cols {
            return Err(Fault::Expected("a square size, as the banner declares a symmetry"));
        }
        let listed = match (self.order, self.symmetry) {
            (Order::Coordinates(listed), _) => listed,
            (Order::Diagonal | Order::Permutation, _) => self.rows.min(self.cols),
            (_, Symmetry::General) => all,
            (_, Symmetry::Symmetric) => (all + self.rows) / 2,
            (_, Symmetry::Skew) => (all - self.rows) / 2,
        };
        // An entry takes at least a digit and a line end.
        if listed > file_bytes / 2 { Err(Fault::TooFewEntries(listed)) } else { Ok(listed) }
    }

    /// Visits each entry, with its position if the line gives that.
    fn for_each<'a>(
        &self,
        mut lines: impl Iterator<Item = NumberedLine<'a>>,
        listed: usize,
        mut last_line: usize,
        mut visit: impl FnMut(Option<Position>, Literal<'_>, Place) -> Result<(), Located>,
    ) -> Result<(), Located> {
        let per_line = if self.order == Order::Rows { self.cols } else { 1 };
        let mut plain = Vec::new();
        let mut digits = String::new();
        for index in 0..listed / per_line {
            let truncated = || Fault::TooFewEntries(listed).at(Place::Line(last_line));
            let (line, text) = lines.next().ok_or_else(truncated)?;
            last_line = line;
            // The usual line of a dense file needs no splitting.
            if self.order == Order::Columns
                && let Some(literal) = Literal::parse(text.as_bytes())
            {
                visit(
                    None,
                    self.content.meant(literal, &mut digits),
                    Place::Cell { line, column: 1 },
                )?;
                continue;
            }
            let mut words = text.split_whitespace();
            let position = self.position(index, &mut words).map_err(|f| f.at(Place::Line(line)))?;
            let first_column = if position.is_some() { 3 } else { 1 };
            for column in first_column..first_column + per_line {
                let place = Place::Cell { line, column };
                let word = if self.content == Content::Pattern { Some("1") } else { words.next() };
                let word = word.ok_or_else(|| Fault::Expected("a value").at(place))?;
                let literal = plain_number(word, &mut plain).map_err(|fault| fault.at(place))?;
                if self.symmetry == Symmetry::Skew
                    && position.is_some_and(|(row, col)| row == col)
                    && !matches!(literal.exact(), Exact::Word(0))
                {
                    return Err(Fault::Expected("zero on a skew-symmetric diagonal").at(place));
                }
                visit(position, self.content.meant(literal, &mut digits), place)?;
            }
            if words.next().is_some() {
                return Err(Fault::Expected("fewer values on the line").at(Place::Line(line)));
            }
        }
        let extra = Fault::Expected("no more entries than the header claims");
        lines.next().map_or(Ok(()), |(line, _)| Err(extra.at(Place::Line(line))))
    }

    /// Takes an entry's position from the start of its line, in the orders that write it there.
    fn position<'w>(
        &self,
        line_index: usize,
        words: &mut impl Iterator<Item = &'w str>,
    ) -> Result<Option<Position>, Fault> {
        let mut index = |limit: usize| {
            let index = words.next().and_then(parse_count).filter(|i| (1..=limit).contains(i));
            index.ok_or(Fault::Expected("a row and a column, from 1 and within the size"))
        };
        Ok(match self.order {
            Order::Coordinates(_) => Some((index(self.rows)? - 1, index(self.cols)? - 1)),
            Order::Permutation => Some((index(self.rows)? - 1, line_index)),
            _ => None,
        })
    }

    /// The dense matrix of the listed `values`. `written` has their positions, if the lines gave
    /// those.
    fn expand(
        &self,
        values: Values,
        written: Vec<Position>,
        options: &ReadOptions,
    ) -> Result<Values, Fault> {
        let first_row = |col| match self.symmetry {
            Symmetry::General => 0,
            Symmetry::Symmetric => col,
            Symmetry::Skew => col + 1,
        };
        let column = |col| (first_row(col)..self.rows).map(move |row| (row, col));
        let positions: Box<dyn Iterator<Item = Position>> = match self.order {
            Order::Rows => return Ok(values),
            Order::Columns => Box::new((0..self.cols).flat_map(column)),
            Order::Diagonal => Box::new((0..).map(|index| (index, index))),
            Order::Coordinates(_) | Order::Permutation => Box::new(written.into_iter()),
        };
        Ok(match values {
            // The least word has no opposite among words.
            Values::Signed(all) if self.symmetry == Symmetry::Skew && all.contains(&i64::MIN) => {
                let all = all.into_iter().map(BigInt::from).collect();
                Values::Big(self.scatter(all, positions, options)?)
            }
            Values::Signed(all) => Values::Signed(self.scatter(all, positions, options)?),
            Values::Big(all) => Values::Big(self.scatter(all, positions, options)?),
            Values::Float(all) => Values::Float(self.scatter(all, positions, options)?),
            _ => unreachable!("text is collected as no other kind"),
        })
    }

    /// Puts each value at its position, and at its mirror image if there is a symmetry.
    fn scatter<T: Clone + Default + Neg<Output = T>>(
        &self,
        values: Vec<T>,
        positions: impl Iterator<Item = Position>,
        options: &ReadOptions,
    ) -> Result<Vec<T>, Fault> {
        let Self { rows, cols, .. } = *self;
        if self.order != Order::Columns {
            check_expansion::<T>(rows * cols)?;
        }
        check_spare((rows * cols * size_of::<T>()) as u64, options)?;
        let mut dense = try_zeroed(rows * cols)?;
        for (value, (row, col)) in values.into_iter().zip(positions) {
            match self.symmetry {
                Symmetry::General => {}
                Symmetry::Symmetric => dense[col * cols + row] = value.clone(),
                Symmetry::Skew => dense[col * cols + row] = -value.clone(),
            }
            dense[row * cols + col] = value;
        }
        Ok(dense)
    }
}

/// A bit for each position that a list of coordinates has used.
struct Taken<'a> {
    listing: &'a Listing,
    bits: Vec<u8>,
}

impl<'a> Taken<'a> {
    fn new(listing: &'a Listing) -> Result<Self, Fault> {
        let has_positions = matches!(listing.order, Order::Coordinates(_) | Order::Permutation);
        let count = if has_positions { listing.rows * listing.cols } else { 0 };
        Ok(Self { listing, bits: try_zeroed(count.div_ceil(8))? })
    }

    /// Marks a position as used, and returns whether it is new.
    fn insert(&mut self, (row, col): Position) -> Result<bool, Fault> {
        let Listing { cols, symmetry, .. } = *self.listing;
        let is_set = |index: usize| self.bits[index / 8] >> (index % 8) & 1 == 1;
        // Its writer may have listed both triangles, or have meant a sum.
        if symmetry != Symmetry::General && row != col && is_set(col * cols + row) {
            return Err(Fault::MirroredEntry);
        }
        let index = row * cols + col;
        let is_new = !is_set(index);
        self.bits[index / 8] |= 1 << (index % 8);
        Ok(is_new)
    }
}

//! Reading the numbers that are to be placed or appended, a band of rows at a time.

use std::ops::Range;

use sdmm_phases::numbers::placed::{PlacedNumbers, Survey, Surveyor};
use sdmm_phases::numbers::{NumberMatrix, RowBand};
use sdmm_storage::handle::Labels;

use super::error::PlacedError;
use crate::error::Error;
use crate::session::Session;

/// The most entries that are read at a time, unless one row has more.
const BAND_ENTRIES: usize = 1 << 21;

/// Gives the entries in some rows and some columns.
type Read = dyn FnMut(Range<usize>, Range<usize>) -> Result<NumberMatrix, Error> + Send;

/// Where a source's entries are.
enum Entries {
    InMemory(NumberMatrix),
    Elsewhere(Box<Read>),
}

/// A matrix that is read from top to bottom, twice: to be surveyed, and to be shared.
pub struct Source {
    rows: usize,
    cols: usize,
    pub labels: Labels,
    entries: Entries,
    /// Whether it is read as its transpose.
    is_flipped: bool,
    /// Which of the columns comes in each place, if they are not in order.
    column_order: Option<Vec<usize>>,
    /// The band that was read last, and which rows it has.
    band: Option<(Range<usize>, NumberMatrix)>,
}

impl Source {
    /// A matrix that is in memory, and is not copied.
    pub fn of(matrix: NumberMatrix) -> Self {
        Self::new(matrix.rows(), matrix.cols(), Entries::InMemory(matrix))
    }

    /// A matrix that `read` gives parts of, and that need not fit in memory.
    pub fn in_parts(rows: usize, cols: usize, read: Box<Read>) -> Self {
        Self::new(rows, cols, Entries::Elsewhere(read))
    }

    fn new(rows: usize, cols: usize, entries: Entries) -> Self {
        Self {
            rows,
            cols,
            labels: Labels::default(),
            entries,
            is_flipped: false,
            column_order: None,
            band: None,
        }
    }

    /// The rows and columns of the matrix as it is read.
    pub fn size(&self) -> (usize, usize) {
        if self.is_flipped { (self.cols, self.rows) } else { (self.rows, self.cols) }
    }

    /// Reads the columns in this order from now on. It is for rows that are to be appended.
    pub fn reorder_columns(&mut self, order: Vec<usize>) {
        self.column_order = Some(order);
    }

    /// Reads the transpose from now on.
    pub(super) fn flip(&mut self) {
        self.is_flipped = true;
    }

    /// Reads the band that begins at this row.
    fn read_from(&mut self, top: usize) -> Result<(Range<usize>, NumberMatrix), Error> {
        let (height, width) = self.size();
        let band = top..height.min(top + (BAND_ENTRIES / width).max(1));
        let (rows, cols) =
            if self.is_flipped { (0..width, band.clone()) } else { (band.clone(), 0..width) };
        let wanted = (rows.len(), cols.len());
        let part = match &mut self.entries {
            Entries::InMemory(whole) if !self.is_flipped && self.column_order.is_none() => {
                return Ok((0..height, whole.clone()));
            }
            Entries::InMemory(whole) => whole.part(rows, cols),
            Entries::Elsewhere(read) => read(rows, cols)?,
        };
        if (part.rows(), part.cols()) != wanted {
            return Err(PlacedError::WrongBand(wanted.0, wanted.1).into());
        }
        let part = match &self.column_order {
            Some(order) => part.select_cols(order),
            None => part,
        };
        Ok((band, if self.is_flipped { part.transposed() } else { part }))
    }

    /// Calls `visit` on these rows, in one piece or in several, each with the number of its first row.
    fn visit(
        &mut self,
        mut rows: Range<usize>,
        mut visit: impl FnMut(RowBand, usize) -> Result<(), Error>,
    ) -> Result<(), Error> {
        while !rows.is_empty() {
            let held = self.band.take().filter(|(held, _)| held.contains(&rows.start));
            let (held, band) = held.map_or_else(|| self.read_from(rows.start), Ok)?;
            let end = rows.end.min(held.end);
            visit(band.band(rows.start - held.start..end - held.start), rows.start)?;
            rows.start = end;
            self.band = Some((held, band));
        }
        Ok(())
    }

    /// Writes the residues of some rows. They are stored from row `first_stored` on in `numbers`.
    pub(super) fn embed(
        &mut self,
        numbers: &PlacedNumbers,
        first_stored: usize,
        rows: Range<usize>,
        out: &mut [u64],
    ) -> Result<(), Error> {
        let row_words = numbers.cols() * numbers.field().width();
        self.visit(rows.clone(), |band, top| {
            Ok(numbers.embed(
                band,
                first_stored + top,
                &mut out[(top - rows.start) * row_words..],
            )?)
        })
    }
}

impl Session {
    /// Measures every entry. Whatever is wrong with one is found here, before any worker is greeted,
    /// so that where a placing stops says nothing of the data.
    pub(super) fn survey(
        &self,
        source: &mut Source,
        mut surveyor: Surveyor,
    ) -> Result<Survey, Error> {
        let (rows, cols) = source.size();
        let height = (BAND_ENTRIES / cols).max(1);
        for top in (0..rows).step_by(height) {
            self.check_interrupt()?;
            self.options.report("measuring", top as u64, rows as u64);
            source.visit(top..rows.min(top + height), |band, _| Ok(surveyor.add(band)?))?;
        }
        source.band = None;
        Ok(surveyor.finish())
    }
}

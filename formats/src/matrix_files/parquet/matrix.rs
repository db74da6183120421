//! The matrix in a Parquet table, read whole or in parts.

use std::ops::Range;

use sdmm_phases::numbers::{NumberMatrix, Values};

use super::column::{Batch, ColumnCursor, Levels};
use super::file::ParquetFile;
use super::labels;
use super::numbers::{BadValue, Entries, Slots, common_kind, decode};
use super::schema::{Choice, Column, Content, NumberType, choose};
use crate::matrix_files::error::{Fault, Located, Place};
use crate::matrix_files::limits::{MAX_PARQUET_GROWTH, MAX_UNPACKED_BYTES};
use crate::matrix_files::matrix_file::{Labels, MatrixFile};
use crate::matrix_files::memory::{check_spare, entry_count};
use crate::matrix_files::options::ReadOptions;
use crate::matrix_files::selection::column_name;
use crate::matrix_files::source::Source;
use crate::matrix_files::value::Precision;

/// About how many entries are decoded at a time.
const BATCH_ENTRIES: usize = 1 << 18;
/// The fewest rows of plain columns that are decoded at a time, so that a wide table's calls to the
/// decoders stay few.
const MIN_BATCH_ROWS: usize = 256;
/// The most bytes that all columns may hold between one part and the next. The other columns unpack
/// their page and their dictionary again for each part.
const MAX_HELD_BYTES: u64 = 256 << 20;
/// What one column holds at most, with the sizes of page and dictionary that writers default to.
const COLUMN_HELD_BYTES: u64 = 2 << 20;

/// The note on labels that pandas would match with a default index, which gives no labels here.
const SHUFFLED_NOTE: &str = "the row labels are 0, 1, 2, ... in another order; a table with \
    pandas' default index is matched with these rows by position, so save that one with index=True \
    to match them by label";

pub(in crate::matrix_files) fn read(
    source: Source,
    options: &ReadOptions,
) -> Result<MatrixFile, Located> {
    let mut table = ParquetMatrix::open(source, options, Precision::Wide)?;
    let count = entry_count(table.rows(), table.cols())?;
    let is_big = matches!(table.kind, Values::Big(_));
    let entry_bytes = if is_big { size_of::<num_bigint::BigInt>() + 16 } else { 8 };
    check_spare((count * entry_bytes) as u64, options)?;
    let matrix = table.read(0..table.rows(), 0..table.cols())?;
    let labels = table.labels()?;
    Ok(MatrixFile { notes: table.notes(&labels), labels, ..matrix.into() })
}

/// The chosen columns of an open table.
pub(in crate::matrix_files) struct ParquetMatrix {
    file: ParquetFile,
    choice: Choice,
    /// One for each column of entries.
    cursors: Vec<ColumnCursor>,
    /// The length of every list, if the entries are one column of lists.
    list_length: Option<usize>,
    /// No values, of the kind that the entries are read as.
    kind: Values,
    integers_only: bool,
}

impl ParquetMatrix {
    /// Opens a table, and checks its shape far enough that a caller may make room for each row and
    /// each column.
    pub fn open(
        source: Source,
        options: &ReadOptions,
        precision: Precision,
    ) -> Result<Self, Located> {
        let file = ParquetFile::open(source)?;
        if file.rows() == 0 {
            return Err(Fault::NoNumbers.into());
        }
        let choice = choose(file.metadata.file_metadata(), options)?;
        // A few bytes can stand for a run of any length.
        let counts = choice.entries.iter().map(|column| file.value_count(column.leaf));
        let limit = (MAX_UNPACKED_BYTES / 8).max(MAX_PARQUET_GROWTH * file.source.length());
        if counts.fold(0, u64::saturating_add) > limit {
            return Err(Fault::ParquetUnpacksTooFar.into());
        }
        let list_length = match &choice.entries[0] {
            column @ Column { content: Content::List(_), .. } => {
                Some(first_list_length(&file, column)?)
            }
            _ => None,
        };
        let types: Vec<_> = choice.entries.iter().map(number_type).collect();
        let mut table = Self {
            cursors: choice.entries.iter().map(|column| ColumnCursor::new(column.leaf)).collect(),
            kind: common_kind(&types, options.integers_only, precision),
            integers_only: options.integers_only,
            file,
            choice,
            list_length,
        };
        table.check_shape()?;
        Ok(table)
    }

    /// Compares the shape with the pages' headers. A table that is still in doubt is decoded once, a
    /// batch at a time, which finds any fault and its place in little memory.
    fn check_shape(&mut self) -> Result<(), Located> {
        let mut values = 0_u64;
        for column in &self.choice.entries {
            values = values.saturating_add(self.file.paged_value_count(column.leaf)?);
        }
        let fills_shape = values == (self.rows() as u64).saturating_mul(self.cols() as u64);
        // The headers can be wrong too, which costs little unless the rows outnumber the bytes.
        if fills_shape && self.rows() as u64 <= self.file.source.length() {
            return Ok(());
        }
        let step = BATCH_ENTRIES.div_ceil(self.cols());
        for top in (0..self.rows()).step_by(step) {
            self.read(top..self.rows().min(top + step), 0..self.cols())?;
        }
        Ok(())
    }

    pub fn rows(&self) -> usize {
        self.file.rows()
    }

    pub fn cols(&self) -> usize {
        self.list_length.unwrap_or(self.choice.entries.len())
    }

    pub fn has_lists(&self) -> bool {
        self.list_length.is_some()
    }

    pub fn labels(&self) -> Result<Labels, Fault> {
        let Choice { entries, labels, range } = &self.choice;
        let rows = match range {
            Some(range) => Some(labels::count(&self.file, range)?),
            None if labels.is_empty() => None,
            None => Some(labels::read(&self.file, labels)?),
        };
        let names = entries.iter().map(|column| column.name.clone());
        Ok(Labels { rows, cols: (!self.has_lists()).then(|| names.collect()) })
    }

    /// What was assumed in giving the table these labels.
    pub fn notes(&self, labels: &Labels) -> Vec<String> {
        let note = |column| format!("took the column `{}` as row labels", shown_name(column));
        let mut notes: Vec<_> = self.choice.labels.iter().map(note).collect();
        if self.choice.range.is_some() {
            notes.push("took pandas' RangeIndex as row labels".into());
        }
        if labels.rows.as_deref().is_some_and(labels::are_shuffled_positions) {
            notes.push(SHUFFLED_NOTE.into());
        }
        notes
    }

    /// The entries where these rows and columns meet.
    pub fn read(
        &mut self,
        rows: Range<usize>,
        cols: Range<usize>,
    ) -> Result<NumberMatrix, Located> {
        let integers_only = self.integers_only;
        let mut entries = Entries { values: self.kind.clone(), is_rounded: false, integers_only };
        entries.reserve(entry_count(rows.len(), cols.len())?)?;
        match self.list_length {
            Some(length) => self.read_lists(&rows, &cols, length, &mut entries)?,
            None => self.read_columns(&rows, &cols, &mut entries)?,
        }
        let values = match entries.values {
            Values::Big(all) => Values::narrowest(all),
            values => values,
        };
        let matrix =
            NumberMatrix::new(rows.len(), cols.len(), values).ok_or(Fault::DamagedParquet)?;
        Ok(if entries.is_rounded { matrix.into_rounded() } else { matrix })
    }

    fn read_columns(
        &mut self,
        rows: &Range<usize>,
        cols: &Range<usize>,
        entries: &mut Entries,
    ) -> Result<(), Located> {
        let held = self.columns_held(rows.start);
        // Columns that are not held are opened for each batch, so there should be few of those.
        let step = if cols.end > held { usize::MAX } else { BATCH_ENTRIES / cols.len() };
        for batch_rows in self.file.batches(rows.clone(), step.max(MIN_BATCH_ROWS)) {
            let first_slot = (batch_rows.start - rows.start) * cols.len();
            for col in cols.clone() {
                let column = &self.choice.entries[col];
                let refuse = |index, fault| refusal(column, batch_rows.start + index, fault);
                let Batch { values, levels } =
                    self.cursors[col].read(&self.file, batch_rows.clone())?;
                if col >= held {
                    self.cursors[col].close();
                }
                if let Some(index) = levels.first_null(column.defined_level) {
                    return Err(refuse(index, Fault::Null));
                }
                let number = number_type(column);
                let slots = Slots { start: first_slot + col - cols.start, stride: cols.len() };
                entries
                    .put(decode(values, number)?, number, slots)
                    .map_err(|BadValue(index, fault)| refuse(index, fault))?;
            }
        }
        Ok(())
    }

    /// How many of the columns, from the first, may keep their place in the row group of this row.
    fn columns_held(&self, row: usize) -> usize {
        let group = self.file.metadata.row_group(self.file.group_of(row).0);
        let mut held_bytes = 0;
        let fits = |column: &&Column| {
            held_bytes +=
                COLUMN_HELD_BYTES.min(group.column(column.leaf).uncompressed_size() as u64);
            held_bytes <= MAX_HELD_BYTES
        };
        self.choice.entries.iter().take_while(fits).count()
    }

    fn read_lists(
        &mut self,
        rows: &Range<usize>,
        cols: &Range<usize>,
        length: usize,
        entries: &mut Entries,
    ) -> Result<(), Located> {
        let column = &self.choice.entries[0];
        let number = number_type(column);
        for batch_rows in self.file.batches(rows.clone(), BATCH_ENTRIES.div_ceil(length)) {
            let refuse = |row, fault| refusal(column, batch_rows.start + row, fault);
            let Batch { values, levels } = self.cursors[0].read(&self.file, batch_rows.clone())?;
            check_lists(&levels, column, length).map_err(|BadValue(row, f)| refuse(row, f))?;
            let lists = NumberMatrix::new(batch_rows.len(), length, decode(values, number)?);
            let mut lists = lists.ok_or(Fault::DamagedParquet)?;
            if cols.len() < length {
                lists = lists.part(0..batch_rows.len(), cols.clone());
            }
            let slots = Slots { start: (batch_rows.start - rows.start) * cols.len(), stride: 1 };
            entries
                .put(lists.into_values(), number, slots)
                .map_err(|BadValue(index, fault)| refuse(index / cols.len(), fault))?;
        }
        Ok(())
    }
}

/// The length of the first row's list, which all must have.
fn first_list_length(file: &ParquetFile, column: &Column) -> Result<usize, Located> {
    let Batch { levels, .. } = ColumnCursor::new(column.leaf).read(file, 0..1)?;
    let length = levels.repetition.len();
    check_lists(&levels, column, length).map_err(|BadValue(row, f)| refusal(column, row, f))?;
    if length == 0 { Err(Fault::DamagedParquet.into()) } else { Ok(length) }
}

/// Finds the first row of a batch whose list has a null in it, or is not of this length.
fn check_lists(levels: &Levels, column: &Column, expected: usize) -> Result<(), BadValue> {
    let first_null = levels.first_null(column.defined_level).unwrap_or(usize::MAX);
    let mut end = 0;
    for (row, list) in levels.repetition.chunk_by(|_, &level| level != 0).enumerate() {
        end += list.len();
        if first_null < end {
            return Err(BadValue(row, Fault::NullInList));
        }
        if list.len() != expected {
            return Err(BadValue(row, Fault::RaggedList { found: list.len(), expected }));
        }
    }
    Ok(())
}

fn number_type(column: &Column) -> NumberType {
    match column.content {
        Content::Number(number) | Content::List(number) => number,
        _ => unreachable!("only numbers are chosen as entries"),
    }
}

fn shown_name(column: &Column) -> String {
    column_name(Some(&column.name), column.number)
}

fn refusal(column: &Column, row: usize, fault: Fault) -> Located {
    Fault::InColumn { name: shown_name(column), cause: Box::new(fault) }.at(Place::RowIndex(row))
}

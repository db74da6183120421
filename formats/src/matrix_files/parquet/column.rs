//! Decodes rows of one leaf column, and remembers where it stopped.
//!
//! A row group can be larger than memory, so only the page in hand and its dictionary are kept.

use std::ops::Range;

use parquet::column::reader::{ColumnReader, ColumnReaderImpl, get_column_reader};
use parquet::data_type::{ByteArray, DataType, Int96};
use parquet::errors::Result as ParquetResult;

use super::file::{ParquetFile, guarded};
use super::pages::Pages;
use crate::matrix_files::error::Fault;

/// The values of some rows that are not null, in one of Parquet's physical types.
pub(super) enum Physical {
    Bool(Vec<bool>),
    Int32(Vec<i32>),
    Int64(Vec<i64>),
    Int96(Vec<Int96>),
    Float(Vec<f32>),
    Double(Vec<f64>),
    Bytes(Vec<ByteArray>),
}

impl Physical {
    pub fn count(&self) -> usize {
        match self {
            Self::Bool(all) => all.len(),
            Self::Int32(all) => all.len(),
            Self::Int64(all) => all.len(),
            Self::Int96(all) => all.len(),
            Self::Float(all) => all.len(),
            Self::Double(all) => all.len(),
            Self::Bytes(all) => all.len(),
        }
    }
}

/// What Parquet stores beside each value or null, to say where it belongs.
#[derive(Default)]
pub(super) struct Levels {
    /// The column's greatest level for a value, and less for a null or an empty list. There are
    /// none if the column can hold neither.
    pub definition: Vec<i16>,
    /// Zero where a row starts. There are none unless the column holds lists.
    pub repetition: Vec<i16>,
}

impl Levels {
    /// The index of the first null or empty list, in a column whose values have `defined_level`.
    pub fn first_null(&self, defined_level: i16) -> Option<usize> {
        self.definition.iter().position(|&level| level != defined_level)
    }
}

/// Some rows of a column.
pub(super) struct Batch {
    pub values: Physical,
    pub levels: Levels,
}

/// A position in a leaf column. Going on from it is cheap, and going back starts its row group
/// anew.
pub(super) struct ColumnCursor {
    leaf: usize,
    open: Option<OpenChunk>,
}

/// The column's part of one row group.
struct OpenChunk {
    reader: ColumnReader,
    /// The rows that the reader has yet to give, counted in the whole file.
    rows_left: Range<usize>,
}

impl ColumnCursor {
    pub fn new(leaf: usize) -> Self {
        Self { leaf, open: None }
    }

    /// Decodes these rows, which lie in one row group.
    pub fn read(&mut self, file: &ParquetFile, rows: Range<usize>) -> Result<Batch, Fault> {
        guarded(|| {
            let mut chunk = match self.open.take() {
                Some(chunk) if chunk.rows_left.contains(&rows.start) => chunk,
                _ => OpenChunk::at(file, self.leaf, rows.start)?,
            };
            let batch = chunk.read(rows)?;
            self.open = Some(chunk).filter(|chunk| !chunk.rows_left.is_empty());
            Ok(batch)
        })
    }

    /// Frees the page and the dictionary.
    pub fn close(&mut self) {
        self.open = None;
    }
}

impl OpenChunk {
    /// Opens the chunk that has this row, at its start.
    fn at(file: &ParquetFile, leaf: usize, row: usize) -> ParquetResult<Self> {
        let (group, rows_left) = file.group_of(row);
        let chunk = file.metadata.row_group(group).column(leaf);
        let pages = Pages::open(&file.source, chunk, rows_left.len())?;
        Ok(Self { reader: get_column_reader(chunk.column_descr_ptr(), Box::new(pages)), rows_left })
    }

    fn read(&mut self, rows: Range<usize>) -> ParquetResult<Batch> {
        let mut step = Step {
            skipped: rows.start - self.rows_left.start,
            count: rows.len(),
            is_last: rows.end == self.rows_left.end,
            levels: Levels::default(),
        };
        self.rows_left.start = rows.end;
        let values = match &mut self.reader {
            ColumnReader::BoolColumnReader(reader) => Physical::Bool(step.take(reader)?),
            ColumnReader::Int32ColumnReader(reader) => Physical::Int32(step.take(reader)?),
            ColumnReader::Int64ColumnReader(reader) => Physical::Int64(step.take(reader)?),
            ColumnReader::Int96ColumnReader(reader) => Physical::Int96(step.take(reader)?),
            ColumnReader::FloatColumnReader(reader) => Physical::Float(step.take(reader)?),
            ColumnReader::DoubleColumnReader(reader) => Physical::Double(step.take(reader)?),
            ColumnReader::ByteArrayColumnReader(reader) => Physical::Bytes(step.take(reader)?),
            ColumnReader::FixedLenByteArrayColumnReader(reader) => {
                let values = step.take(reader)?.into_iter().map(ByteArray::from);
                Physical::Bytes(values.collect())
            }
        };
        Ok(Batch { values, levels: step.levels })
    }
}

/// One move of a reader: past `skipped` rows, and through `count` more.
struct Step {
    skipped: usize,
    count: usize,
    /// The chunk must end with these rows.
    is_last: bool,
    levels: Levels,
}

impl Step {
    fn take<T: DataType>(&mut self, reader: &mut ColumnReaderImpl<T>) -> ParquetResult<Vec<T::T>> {
        let Levels { definition, repetition } = &mut self.levels;
        let mut values = Vec::new();
        let skipped = reader.skip_records(self.skipped)?;
        // Asking for a row too many shows a chunk that has more rows than its group.
        let asked = self.count + usize::from(self.is_last);
        let (rows, _, _) =
            reader.read_records(asked, Some(definition), Some(repetition), &mut values)?;
        if skipped == self.skipped && rows == self.count {
            Ok(values)
        } else {
            Err(Fault::DamagedParquet.into())
        }
    }
}

//! An open Parquet file, whose footer has been checked against its length.

use std::cell::Cell;
use std::io::{BufReader, Read};
use std::ops::Range;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

use bytes::Bytes;
use parquet::errors::{ParquetError, Result as ParquetResult};
use parquet::file::metadata::{
    ColumnChunkMetaData, ParquetMetaData, ParquetMetaDataOptions, ParquetMetaDataReader,
    ParquetStatisticsPolicy,
};
use parquet::file::reader::{ChunkReader, Length};

use super::pages::Pages;
use crate::matrix_files::error::Fault;
use crate::matrix_files::source::{Source, Stream};

/// Enough for most page headers, which are all that is read through a buffer.
const HEADER_BUFFER_BYTES: usize = 1 << 10;

pub(super) struct ParquetFile {
    pub source: Source,
    pub metadata: ParquetMetaData,
    /// The first row of each row group, and then the number of rows.
    group_starts: Vec<usize>,
}

impl ParquetFile {
    pub fn open(source: Source) -> Result<Self, Fault> {
        let mut magic = [0; 4];
        source.read_at(&mut magic, source.length().saturating_sub(4)).map_err(Fault::Read)?;
        if &magic == b"PARE" {
            return Err(Fault::ForeignFormat("an encrypted Parquet file"));
        }
        let options = ParquetMetaDataOptions::new()
            .with_column_stats_policy(ParquetStatisticsPolicy::SkipAll)
            .with_size_stats_policy(ParquetStatisticsPolicy::SkipAll);
        let reader = ParquetMetaDataReader::new().with_metadata_options(Some(options));
        let metadata = guarded(|| reader.parse_and_finish(&source))?;

        let mut group_starts = vec![0];
        let mut rows = 0_usize;
        for group in metadata.row_groups() {
            let end = usize::try_from(group.num_rows()).ok().and_then(|n| n.checked_add(rows));
            rows = end.ok_or(Fault::DamagedParquet)?;
            group_starts.push(rows);
            let is_sound = |chunk: &ColumnChunkMetaData| {
                let is_flat = chunk.column_descr().max_rep_level() == 0;
                let spare = chunk.num_values().checked_sub(group.num_rows());
                spare.is_some_and(|spare| spare == 0 || spare > 0 && !is_flat)
                    && lies_within(chunk, source.length())
            };
            if !group.columns().iter().all(is_sound) {
                return Err(Fault::DamagedParquet);
            }
        }
        if usize::try_from(metadata.file_metadata().num_rows()) != Ok(rows) {
            return Err(Fault::DamagedParquet);
        }
        Ok(Self { source, metadata, group_starts })
    }

    pub fn rows(&self) -> usize {
        *self.group_starts.last().expect("it starts with a zero")
    }

    /// The number of the row group that has this row, and all of that group's rows.
    pub fn group_of(&self, row: usize) -> (usize, Range<usize>) {
        let group = self.group_starts.partition_point(|&start| start <= row) - 1;
        (group, self.group_starts[group]..self.group_starts[group + 1])
    }

    /// Cuts a range of rows into ranges of at most `step` rows, each within one row group.
    pub fn batches(&self, rows: Range<usize>, step: usize) -> impl Iterator<Item = Range<usize>> {
        let mut next = rows.start;
        std::iter::from_fn(move || {
            let start = Some(next).filter(|&start| start < rows.end)?;
            next = rows.end.min(self.group_of(start).1.end).min(start.saturating_add(step));
            Some(start..next)
        })
    }

    /// How many values a leaf column claims in all, with its nulls.
    pub fn value_count(&self, leaf: usize) -> u64 {
        let counts = self.metadata.row_groups().iter().map(|group| group.column(leaf).num_values());
        counts.fold(0, |sum, count| sum.saturating_add(count as u64))
    }

    /// How many values a leaf column has by its pages' headers, with its nulls. It is a fault if
    /// they are too few for the rows that the footer claims.
    pub fn paged_value_count(&self, leaf: usize) -> Result<u64, Fault> {
        let mut sum = 0_u64;
        for group in self.metadata.row_groups().iter().filter(|group| group.num_rows() > 0) {
            let rows = group.num_rows() as usize;
            let count =
                guarded(|| Pages::open(&self.source, group.column(leaf), rows)?.count_values())?;
            if count < rows as u64 {
                return Err(Fault::DamagedParquet);
            }
            sum = sum.saturating_add(count);
        }
        Ok(sum)
    }
}

/// Whether a column chunk's pages are all within a file of this length.
fn lies_within(chunk: &ColumnChunkMetaData, file_bytes: u64) -> bool {
    let start = chunk.dictionary_page_offset().unwrap_or(chunk.data_page_offset());
    start >= 0
        && chunk.compressed_size() >= 0
        && start as u64 + chunk.compressed_size() as u64 <= file_bytes
}

/// Runs a call into the `parquet` crate, which panics on some damaged files. Its messages are
/// dropped, since they may quote a value.
pub(super) fn guarded<T>(call: impl FnOnce() -> ParquetResult<T>) -> Result<T, Fault> {
    thread_local! {
        static IS_GUARDED: Cell<bool> = const { Cell::new(false) };
    }
    // A panic that is caught here is bad input, so it is not printed. All others are, as before.
    static QUIETEN: Once = Once::new();
    QUIETEN.call_once(|| {
        let report = panic::take_hook();
        panic::set_hook(Box::new(move |info| {
            if !IS_GUARDED.get() {
                report(info);
            }
        }));
    });
    IS_GUARDED.set(true);
    let outcome = panic::catch_unwind(AssertUnwindSafe(call));
    IS_GUARDED.set(false);
    match outcome {
        Ok(Ok(result)) => Ok(result),
        Ok(Err(ParquetError::External(cause))) => {
            Err(cause.downcast().map_or(Fault::DamagedParquet, |fault| *fault))
        }
        _ => Err(Fault::DamagedParquet),
    }
}

/// Lets a fault pass through the `parquet` crate, for [`guarded`] to take out again.
impl From<Fault> for ParquetError {
    fn from(fault: Fault) -> Self {
        Self::External(Box::new(fault))
    }
}

impl Length for Source {
    fn len(&self) -> u64 {
        self.length()
    }
}

impl ChunkReader for Source {
    type T = BufReader<Stream>;

    fn get_read(&self, start: u64) -> ParquetResult<Self::T> {
        Ok(BufReader::with_capacity(HEADER_BUFFER_BYTES, self.stream(start)))
    }

    fn get_bytes(&self, start: u64, length: usize) -> ParquetResult<Bytes> {
        if start.saturating_add(length as u64) > self.length() {
            return Err(Fault::DamagedParquet.into());
        }
        let mut bytes = vec![0; length];
        self.stream(start).read_exact(&mut bytes).map_err(Fault::Read)?;
        Ok(bytes.into())
    }
}

//! Reads any rows and columns of an array where they lie in the file.

use std::io::{self, Read};
use std::ops::Range;

use sdmm_phases::numbers::NumberMatrix;

use super::items::Items;
use super::layout::ArrayLayout;
use crate::matrix_files::error::{Fault, Located};
use crate::matrix_files::options::{ReadOptions, Selection};
use crate::matrix_files::source::Source;
use crate::matrix_files::value::Precision;

/// How many columns may be read for each one that is chosen, which bounds a band's memory.
const MAX_SPAN_RATIO: usize = 16;

/// A two-dimensional array in a file that is known to hold all of it.
pub(in crate::matrix_files) struct ArrayBands {
    source: Source,
    layout: ArrayLayout,
    /// The array's columns that make up the matrix, unless that is all of them.
    selected: Option<Vec<usize>>,
    integers_only: bool,
}

impl ArrayBands {
    /// `None` unless the array has two dimensions, or if the chosen columns are too far apart for
    /// the columns between them to be read as well.
    pub fn new(
        source: Source,
        layout: ArrayLayout,
        options: &ReadOptions,
    ) -> Result<Option<Self>, Fault> {
        let [_, cols] = layout.shape[..] else { return Ok(None) };
        let selected = match &options.selection {
            Selection::All => None,
            selection => Some(selection.kept(None, 0, cols)?),
        };
        if let Some(selected) = &selected
            && span_of(selected).len() > MAX_SPAN_RATIO * selected.len()
        {
            return Ok(None);
        }
        Ok(Some(Self { source, layout, selected, integers_only: options.integers_only }))
    }

    pub fn rows(&self) -> usize {
        self.layout.shape[0]
    }

    pub fn cols(&self) -> usize {
        self.selected.as_ref().map_or(self.layout.shape[1], Vec::len)
    }

    /// The entries where these rows and columns of the matrix meet.
    pub fn read(&self, rows: Range<usize>, cols: Range<usize>) -> Result<NumberMatrix, Located> {
        let Some(selected) = &self.selected else { return self.read_block(rows, cols) };
        let wanted = &selected[cols];
        let span = span_of(wanted);
        let within_span: Vec<_> = wanted.iter().map(|col| col - span.start).collect();
        Ok(self.read_block(rows, span)?.select_cols(&within_span))
    }

    /// The entries where these rows and columns of the array meet.
    fn read_block(&self, rows: Range<usize>, cols: Range<usize>) -> Result<NumberMatrix, Located> {
        let layout = &self.layout;
        // A line is a row or a column, whichever is stored in one piece.
        let (lines, within_line, line_length) = if layout.fortran_order {
            (&cols, &rows, layout.shape[0])
        } else {
            (&rows, &cols, layout.shape[1])
        };
        let bytes = |items: usize| items as u64 * layout.element.bytes() as u64;
        let has_whole_lines = within_line.len() == line_length;
        let run = if has_whole_lines { lines.len() * line_length } else { within_line.len() };
        let mut stream = Runs {
            source: &self.source,
            start: layout.data_offset + bytes(lines.start * line_length + within_line.start),
            run: bytes(run),
            stride: bytes(line_length),
            done: 0,
        };
        let integers_only = self.integers_only;
        let precision = Precision::Stored;
        Items { stream: &mut stream, layout, rows, cols, integers_only, precision }.read()
    }
}

/// The shortest range that has all these columns in it.
fn span_of(cols: &[usize]) -> Range<usize> {
    cols.iter().min().map_or(0, |&first| first)..cols.iter().max().map_or(0, |last| last + 1)
}

/// Runs of `run` bytes, one every `stride` bytes from `start`, as one stream.
struct Runs<'a> {
    source: &'a Source,
    start: u64,
    run: u64,
    stride: u64,
    /// How many bytes have been read.
    done: u64,
}

impl Read for Runs<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let whole_runs = self.done / self.run;
        let within_run = self.done % self.run;
        let wanted = (self.run - within_run).min(buffer.len() as u64) as usize;
        let offset = self.start + whole_runs * self.stride + within_run;
        let length = self.source.read_at(&mut buffer[..wanted], offset)?;
        self.done += length as u64;
        Ok(length)
    }
}

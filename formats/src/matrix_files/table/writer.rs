//! Writes a text table that reads back with no flags.

use std::io::{self, Write};

use sdmm_phases::numbers::NumberMatrix;

use super::cursor::BLANKS;
use super::label::{self, Quoting};
use crate::matrix_files::matrix_file::Labels;
use crate::matrix_files::value::append_value;

/// How the rows of one table are written.
pub(in crate::matrix_files) struct TableWriter<'a> {
    pub labels: &'a Labels,
    pub delimiter: u8,
    /// The number of rows in the whole table.
    pub rows: usize,
}

impl TableWriter<'_> {
    /// Writes what comes before the first row, if anything does.
    pub fn write_header(&self, out: &mut dyn Write) -> io::Result<()> {
        let Self { labels, delimiter, .. } = *self;
        let mut names = labels.rows.iter().chain(&labels.cols).flatten();
        if delimiter == b',' && names.any(|name| !name.is_ascii()) {
            // Without a byte-order mark, Excel reads a CSV file in the local code page.
            out.write_all("\u{FEFF}".as_bytes())?;
        }
        let Some(names) = &labels.cols else { return Ok(()) };
        let corner = if delimiter == BLANKS { "\"\"" } else { "" };
        let corner = labels.rows.as_ref().map(|_| corner.to_owned());
        let names = names.iter().map(|name| label::to_cell(name, Quoting::WhereNeeded));
        let cells: Vec<_> = corner.into_iter().chain(names).collect();
        writeln!(out, "{}", cells.join(&char::from(delimiter).to_string()))
    }

    /// Writes a band whose first row is `first_row` of the table.
    pub fn write_rows(
        &self,
        out: &mut dyn Write,
        band: &NumberMatrix,
        first_row: usize,
    ) -> io::Result<()> {
        let Self { labels, delimiter, rows } = *self;
        let cols = band.cols();
        // With no header above them, quotes are what tells labels from stray words.
        let quoting = if labels.cols.is_none() { Quoting::Always } else { Quoting::WhereNeeded };
        let mut line = Vec::new();
        for row in 0..band.rows() {
            line.clear();
            if let Some(names) = &labels.rows {
                line.extend(label::to_cell(&names[first_row + row], quoting).bytes());
                line.push(delimiter);
            }
            for col in 0..cols {
                append_value(&mut line, band.values(), row * cols + col)?;
                line.push(if col + 1 == cols { b'\n' } else { delimiter });
            }
            if rows == 1 && cols == 2 && *labels == Labels::default() {
                keep_apart(&mut line);
            }
            out.write_all(&line)?;
        }
        Ok(())
    }
}

/// Turns a line such as `1,234` into `1, 234`, since a file with only the first could be one
/// number.
fn keep_apart(line: &mut Vec<u8>) {
    let unsigned = line.strip_prefix(b"-").unwrap_or(line);
    if let [high @ .., b',', _, _, _, b'\n'] = unsigned
        && high.len() <= 3
        && high != b"0"
        && unsigned.iter().all(|byte| !b".-e".contains(byte))
    {
        line.insert(line.len() - 4, b' ');
    }
}

//! Checks that a matrix suits a format, and hands it to that format's writer.

use std::io::{self, Write};
use std::path::Path;

use num_traits::ToPrimitive;
use sdmm_phases::numbers::{NumberMatrix, Values};

use super::atomic::{Draft, write_atomically};
use super::error::{Fault, FileError, Located, Place};
use super::{Labels, market, npy, table};

/// The formats that can be written, each chosen by its extension.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OutputFormat {
    /// `.csv`
    Csv,
    /// `.tsv`
    Tsv,
    /// `.txt`, separated by spaces
    Text,
    /// `.npy`
    Npy,
    /// `.mtx`
    MatrixMarket,
}

impl OutputFormat {
    /// False for the formats whose integers NumPy and SciPy read into 64 bits.
    pub fn holds_any_integer(self) -> bool {
        !matches!(self, Self::Npy | Self::MatrixMarket)
    }

    pub(super) fn of(path: &Path) -> Option<Self> {
        match path.extension()?.to_str()?.to_ascii_lowercase().as_str() {
            "csv" => Some(Self::Csv),
            "tsv" => Some(Self::Tsv),
            "txt" => Some(Self::Text),
            "npy" => Some(Self::Npy),
            "mtx" => Some(Self::MatrixMarket),
            _ => None,
        }
    }
}

/// Checks that a result could be written to `path`, and leaves nothing behind.
pub fn check_output(path: &Path) -> Result<OutputFormat, FileError> {
    Draft::beside(path)
        .and_then(|_| OutputFormat::of(path).ok_or(Fault::UnknownExtension))
        .map_err(|fault| FileError::new(path, fault))
}

/// Writes `matrix` atomically, in the format that the extension names.
///
/// Only text tables hold `labels`. `as_vector` makes a `.npy` file 1-D and affects no other format.
pub fn write(
    path: &Path,
    matrix: &NumberMatrix,
    labels: &Labels,
    as_vector: bool,
) -> Result<(), FileError> {
    let refuse = |fault| FileError::new(path, fault);
    let format = OutputFormat::of(path).ok_or(Fault::UnknownExtension).map_err(refuse)?;
    check_content(matrix, labels).map_err(|problem| FileError::new(path, problem))?;
    let delimiter = match format {
        OutputFormat::Csv => b',',
        OutputFormat::Tsv => b'\t',
        OutputFormat::Text => b' ',
        OutputFormat::Npy if as_vector && matrix.rows() > 1 && matrix.cols() > 1 => {
            return Err(refuse(Fault::NotAVector));
        }
        OutputFormat::Npy => {
            let word = WordType::of(matrix.values()).map_err(refuse)?;
            return write_atomically(path, |out| npy::write(out, matrix, word, as_vector));
        }
        OutputFormat::MatrixMarket => {
            let word = WordType::of(matrix.values()).map_err(refuse)?;
            return write_atomically(path, |out| market::write(out, matrix, word));
        }
    };
    write_atomically(path, |out| table::write(out, matrix, labels, delimiter))
}

fn check_content(matrix: &NumberMatrix, labels: &Labels) -> Result<(), Located> {
    let (rows, cols) = (matrix.rows(), matrix.cols());
    for (names, expected, axis) in [(&labels.rows, rows, "rows"), (&labels.cols, cols, "columns")] {
        if let Some(found) = names.as_ref().map(Vec::len).filter(|&found| found != expected) {
            return Err(Fault::LabelCount { found, expected, axis }.into());
        }
    }
    if let Values::Float(values) = matrix.widened().values()
        && let Some(index) = npy::first_not_finite(values)
    {
        return Err(Fault::NotFinite.at(Place::Index { row: index / cols, col: index % cols }));
    }
    Ok(())
}

/// The 64-bit type that holds every value of a matrix.
#[derive(Clone, Copy)]
pub(super) enum WordType {
    Signed,
    Unsigned,
    Float,
}

impl WordType {
    fn of(values: &Values) -> Result<Self, Fault> {
        match values {
            Values::Signed(_) | Values::Int8(_) => Ok(Self::Signed),
            Values::Unsigned(_) => Ok(Self::Unsigned),
            Values::Float(_) | Values::Float32(_) => Ok(Self::Float),
            Values::Big(all) if all.iter().all(|v| v.to_i64().is_some()) => Ok(Self::Signed),
            Values::Big(all) if all.iter().all(|v| v.to_u64().is_some()) => Ok(Self::Unsigned),
            Values::Big(_) => Err(Fault::IntegersTooWide),
        }
    }
}

/// Appends one value as text; a float in the shortest form that reads back the same.
pub(super) fn append_value(line: &mut Vec<u8>, values: &Values, index: usize) -> io::Result<()> {
    match values {
        Values::Signed(all) => line.write_all(itoa::Buffer::new().format(all[index]).as_bytes()),
        Values::Unsigned(all) => line.write_all(itoa::Buffer::new().format(all[index]).as_bytes()),
        Values::Float(all) => line.write_all(ryu::Buffer::new().format(all[index]).as_bytes()),
        Values::Float32(all) => {
            line.write_all(ryu::Buffer::new().format(f64::from(all[index])).as_bytes())
        }
        Values::Int8(all) => line.write_all(itoa::Buffer::new().format(all[index]).as_bytes()),
        Values::Big(all) => write!(line, "{}", all[index]),
    }
}

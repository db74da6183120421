//! Reads parts of a matrix that may be too large for memory.

use std::ops::Range;
use std::path::{Path, PathBuf};

use sdmm_phases::numbers::NumberMatrix;
use sdmm_schemes::Side;

use super::array::ArrayBands;
use super::error::{FileError, Located};
use super::format::BinaryFormat;
use super::input::open_binary;
use super::matrix_file::Labels;
use super::options::ReadOptions;
use super::parquet::ParquetMatrix;
use super::value::Precision;
use super::{npy, safetensors};

/// An open matrix in a `.npy`, safetensors or Parquet file, which is read a part at a time.
pub struct BandReader {
    /// The names of its rows and columns.
    pub labels: Labels,
    /// What was skipped or assumed, one short line each.
    pub notes: Vec<String>,
    path: PathBuf,
    side: Option<Side>,
    matrix: Stored,
}

enum Stored {
    Array(ArrayBands),
    Parquet(ParquetMatrix),
}

impl BandReader {
    /// `None` unless the path is a regular file in one of those formats, not packed with gzip,
    /// whose matrix has two dimensions. Nothing is then taken from it, so it can still be read
    /// whole.
    pub fn open(path: &Path, options: &ReadOptions) -> Result<Option<Self>, FileError> {
        Self::try_open(path, options)
            .map_err(|fault| FileError::new(path, fault).of_side(options.side))
    }

    fn try_open(path: &Path, options: &ReadOptions) -> Result<Option<Self>, Located> {
        let Some((format, source)) = open_binary(path)? else { return Ok(None) };
        let reader = |matrix, labels, notes| Self {
            labels,
            notes,
            path: path.to_owned(),
            side: options.side,
            matrix,
        };
        let layout = match format {
            BinaryFormat::Npy => npy::open(&source)?,
            BinaryFormat::Safetensors => safetensors::open(&source, options)?,
            BinaryFormat::Npz => return Ok(None),
            BinaryFormat::Parquet => {
                let matrix = ParquetMatrix::open(source, options, Precision::Stored)?;
                let labels = matrix.labels()?;
                let notes = matrix.notes(&labels);
                return Ok(Some(reader(Stored::Parquet(matrix), labels, notes)));
            }
        };
        let array = ArrayBands::new(source, layout, options)?;
        Ok(array.map(|array| reader(Stored::Array(array), Labels::default(), vec![])))
    }

    pub fn rows(&self) -> usize {
        match &self.matrix {
            Stored::Array(array) => array.rows(),
            Stored::Parquet(table) => table.rows(),
        }
    }

    pub fn cols(&self) -> usize {
        match &self.matrix {
            Stored::Array(array) => array.cols(),
            Stored::Parquet(table) => table.cols(),
        }
    }

    /// Whether a few columns take as long to read as all of them, as in a Parquet column of lists.
    pub fn decodes_whole_rows(&self) -> bool {
        matches!(&self.matrix, Stored::Parquet(table) if table.has_lists())
    }

    /// The entries where these rows and columns meet. Both ranges must lie within the matrix.
    /// Parquet is read fastest from top to bottom.
    ///
    /// Floats of up to 32 bits come as `Values::Float32`, and an array's 8-bit signed integers and
    /// bools as `Values::Int8`.
    pub fn read(
        &mut self,
        rows: Range<usize>,
        cols: Range<usize>,
    ) -> Result<NumberMatrix, FileError> {
        assert!(rows.end <= self.rows() && cols.end <= self.cols());
        let part = match &mut self.matrix {
            Stored::Array(array) => array.read(rows, cols),
            Stored::Parquet(table) => table.read(rows, cols),
        };
        part.map_err(|fault| FileError::new(&self.path, fault).of_side(self.side))
    }
}

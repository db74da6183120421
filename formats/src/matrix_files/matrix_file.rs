//! What reading a file gives.

use std::fmt;

use sdmm_phases::numbers::NumberMatrix;

use super::doubt::Doubt;

/// A matrix, and what else its file held.
#[derive(Clone, Debug)]
pub struct MatrixFile {
    pub matrix: NumberMatrix,
    pub labels: Labels,
    /// What was skipped or assumed, one short line each. Empty for a clean file.
    pub notes: Vec<String>,
    /// The lines that may mean something other than what they were read as.
    pub doubts: Vec<Doubt>,
    /// The file was a 1-D array, read as one column.
    pub is_vector: bool,
}

impl From<NumberMatrix> for MatrixFile {
    fn from(matrix: NumberMatrix) -> Self {
        Self { matrix, labels: Labels::default(), notes: vec![], doubts: vec![], is_vector: false }
    }
}

/// The names of the rows and of the columns.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Labels {
    pub rows: Option<Vec<String>>,
    pub cols: Option<Vec<String>>,
}

// Labels are part of the input, and may name people.
impl fmt::Debug for Labels {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let count = |names: &Option<Vec<String>>| names.as_ref().map_or(0, Vec::len);
        write!(f, "Labels({} rows, {} columns, text hidden)", count(&self.rows), count(&self.cols))
    }
}

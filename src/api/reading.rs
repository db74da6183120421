//! Reading matrices from files.

use std::path::Path;

use sdmm_formats::matrix_files::{self, DecimalMark, Presence, Selection};
use sdmm_phases::numbers::NumberMode;

use super::client::check_memory;
use crate::error::Result;
use crate::{Matrix, Numbers};

/// How to read a matrix file. Whatever is left unset is worked out from the file.
///
/// ```
/// let folder = tempfile::tempdir()?;
/// let path = folder.path().join("iris.csv");
/// std::fs::write(&path, "id,length,width,species\n1,5.1,3.5,setosa\n2,7.0,3.2,versicolor\n")?;
/// let features = sdmm::ReadOptions::new().drop(["id", "species"]).read(&path)?;
/// assert_eq!(features.to_floats(), [5.1, 3.5, 7.0, 3.2]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct ReadOptions(pub(crate) matrix_files::ReadOptions);

fn presence(is_there: bool) -> Presence {
    if is_there { Presence::Yes } else { Presence::No }
}

impl ReadOptions {
    /// Nothing set.
    pub fn new() -> Self {
        Self::default()
    }

    /// Whether the first row is a header.
    pub fn header(mut self, is_there: bool) -> Self {
        self.0.header = presence(is_there);
        self
    }

    /// Whether the first column holds labels.
    pub fn labels(mut self, are_there: bool) -> Self {
        self.0.labels = presence(are_there);
        self
    }

    /// Whether the mark before a fraction is a comma, and not a point.
    pub fn decimal_comma(mut self, is_comma: bool) -> Self {
        self.0.decimal = if is_comma { DecimalMark::Comma } else { DecimalMark::Point };
        self
    }

    /// The ASCII character between columns. A space stands for any run of spaces and tabs.
    pub fn delimiter(mut self, delimiter: u8) -> Self {
        self.0.delimiter = Some(delimiter);
        self
    }

    /// The text encoding, such as `shift_jis`, of a file that is not Unicode.
    pub fn encoding(mut self, name: &str) -> Self {
        self.0.encoding = Some(name.into());
        self
    }

    /// Reads only these columns, in this order. Each is a name in the header or, failing that, a
    /// column's number in the file, from 1. It replaces any earlier choice of columns.
    pub fn columns(mut self, names: impl IntoIterator<Item: ToString>) -> Self {
        self.0.selection = Selection::Only(names.into_iter().map(|n| n.to_string()).collect());
        self
    }

    /// Reads all columns but these, which go as for [`columns`](Self::columns).
    pub fn drop(mut self, names: impl IntoIterator<Item: ToString>) -> Self {
        self.0.selection = Selection::Without(names.into_iter().map(|n| n.to_string()).collect());
        self
    }

    /// The job's kind of number. If that is whole, other entries are refused by their line.
    pub fn numbers(mut self, numbers: Numbers) -> Self {
        self.0.integers_only = matches!(numbers.0, NumberMode::Integer | NumberMode::Modular);
        self
    }

    /// Reads a matrix with its labels. A 1-D array is a row on the left of a product, and a column
    /// on the right.
    pub fn read(&self, path: impl AsRef<Path>) -> Result<Matrix> {
        let has_memory = |bytes| bytes < 1 << 24 || check_memory("the matrix", bytes).is_ok();
        let options = matrix_files::ReadOptions { has_memory: Some(has_memory), ..self.0.clone() };
        Ok(Matrix(matrix_files::read(path.as_ref(), &options)?))
    }
}

//! Scheme files.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use sdmm_schemes::Error;
use sdmm_schemes::scheme::{Scheme, SchemeError, SchemeSpec};

use crate::matrix_files::{FileError, write_atomically};
use crate::toml_file::{TomlError, TomlFile};

/// A scheme as it was written. One that names no field can be built in any.
pub struct SchemeFile {
    path: PathBuf,
    file: TomlFile,
    pub spec: Arc<SchemeSpec>,
}

impl SchemeFile {
    /// Reads the keys of a scheme file. What they say is checked when the scheme is built.
    pub fn read(path: &Path) -> Result<Self, TomlError> {
        let file = TomlFile::read(path)?;
        let spec = Arc::new(file.root(SchemeSpec::VERSION)?.into_rest()?);
        Ok(Self { path: path.into(), file, spec })
    }

    /// The file, with the line of the key or of the worker's row that an error is about.
    pub fn place_of(&self, error: &Error) -> String {
        let (key, row) = match *error {
            Error::Scheme(SchemeError::Miswritten { key, row, .. }) => (key, row),
            _ => ("field", None),
        };
        let span = || {
            let value = self.file.root(SchemeSpec::VERSION).ok()?.take_raw(key)?;
            let item = row.and_then(|row| value.get_ref().as_array()?.get(row));
            Some(item.unwrap_or(&value).span())
        };
        let line = span().map(|span| format!(", line {}", self.file.line(&span)));
        format!("{}{}", self.path.display(), line.unwrap_or_default())
    }
}

/// Writes the scheme with its field and points, so that the file means exactly this one.
pub fn write(path: &Path, scheme: &Scheme) -> Result<(), FileError> {
    write_atomically(path, |out| {
        let text = toml::to_string(&scheme.to_given_spec()).map_err(std::io::Error::other)?;
        // A matrix gets a line for each worker.
        let text = text
            .replace("= [[", "= [\n    [")
            .replace("], [", "],\n    [")
            .replace("]]\n", "],\n]\n");
        write!(out, "# {scheme}\n{text}")
    })
}

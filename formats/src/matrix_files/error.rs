//! A fault, with its file and its place there.

use std::fmt;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use sdmm_schemes::Side;
use sdmm_schemes::problem::{Blame, Problem, Terms};

pub(super) use super::fault::Fault;

/// A file could not be read or written. The message gives the file, the place and the cause.
#[derive(Debug)]
pub struct FileError {
    path: PathBuf,
    located: Located,
    /// Which input it is, if that has options of its own.
    side: Option<Side>,
}

impl FileError {
    pub(super) fn new(path: &Path, located: impl Into<Located>) -> Self {
        Self { path: path.to_owned(), located: located.into(), side: None }
    }

    /// Says which input the file is, so that the cure names that input's own options.
    pub(super) fn of_side(self, side: Option<Side>) -> Self {
        Self { side, ..self }
    }

    /// True if the user must change a file, a path or an option; false if the machine failed.
    pub fn is_bad_input(&self) -> bool {
        match &*self.located.fault {
            Fault::Read(error) | Fault::Write(error) => matches!(
                error.kind(),
                ErrorKind::NotFound
                    | ErrorKind::PermissionDenied
                    | ErrorKind::IsADirectory
                    | ErrorKind::NotADirectory
                    | ErrorKind::InvalidFilename
                    | ErrorKind::InvalidInput
                    | ErrorKind::ReadOnlyFilesystem
            ),
            _ => true,
        }
    }
}

impl fmt::Display for FileError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}: {}", self.path.display(), self.located.place, self.located.fault)
    }
}

impl std::error::Error for FileError {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        self.located.fault.source()
    }
}

impl Problem for FileError {
    fn blame(&self) -> Blame {
        if self.is_bad_input() { Blame::Input } else { Blame::System }
    }

    fn cure(&self, terms: &dyn Terms) -> Option<String> {
        self.located.fault.cure(terms, self.side)
    }
}

/// A fault and its place. The fault is boxed, so that results stay small in the loops that run once
/// per cell.
#[derive(Debug)]
pub(super) struct Located {
    place: Place,
    fault: Box<Fault>,
}

impl Located {
    /// Another fault at the same place.
    pub(super) fn map_fault(self, change: impl FnOnce(Fault) -> Fault) -> Self {
        change(*self.fault).at(self.place)
    }
}

impl Fault {
    pub(super) fn at(self, place: Place) -> Located {
        Located { place, fault: Box::new(self) }
    }
}

impl From<Fault> for Located {
    fn from(fault: Fault) -> Self {
        fault.at(Place::WholeFile)
    }
}

/// Where in a file a fault is. Lines and columns count from 1, as editors do;
/// indices from 0, as NumPy does.
#[derive(Clone, Copy, Debug)]
pub(super) enum Place {
    WholeFile,
    Header,
    Line(usize),
    Cell { line: usize, column: usize },
    VectorIndex(usize),
    Index { row: usize, col: usize },
    RowIndex(usize),
}

impl Place {
    /// The whole line of a cell.
    pub(super) fn line(self) -> Self {
        if let Self::Cell { line, .. } = self { Self::Line(line) } else { self }
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::WholeFile => Ok(()),
            Self::Header => write!(f, ", header"),
            Self::Line(line) => write!(f, ", line {line}"),
            Self::Cell { line, column } => write!(f, ", line {line}, column {column}"),
            Self::VectorIndex(index) => write!(f, ", index [{index}]"),
            Self::RowIndex(row) => write!(f, ", row index {row}"),
            Self::Index { row, col } => write!(f, ", index [{row}, {col}]"),
        }
    }
}

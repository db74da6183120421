//! Reading matrices from files.

use std::ops::Range;
use std::path::Path;

use sdmm_formats::matrix_files::{self, BandReader, FileError, Labels, MatrixFile, Selection};
pub(crate) use sdmm_formats::matrix_files::{DecimalMark, Presence, parse_delimiter};
use sdmm_phases::numbers::{NumberMatrix, NumberMode};
use sdmm_runtime::memory;
use sdmm_schemes::Side;
use serde::de::Error as _;
use serde::{Deserialize, Deserializer};

use super::options::{from_json, parsed};
use crate::error::{Error, Result};
use crate::{Matrix, Numbers, Wording};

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
pub struct ReadOptions {
    options: matrix_files::ReadOptions,
    /// The front end whose options the notes name, unless it is the library.
    wording: Option<Wording>,
}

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
        self.options.header = presence(is_there);
        self
    }

    /// How many rows the header has. It overrules [`header`](Self::header).
    pub fn header_rows(mut self, count: usize) -> Self {
        self.options.header_rows = Some(count);
        self
    }

    /// Whether a quote at the start of a cell always opens it, or is always an ordinary character.
    pub fn quotes(mut self, open_cells: bool) -> Self {
        self.options.quotes = presence(open_cells);
        self
    }

    /// The array to read from a `.npz`, safetensors or Octave file that has several.
    pub fn array(mut self, name: &str) -> Self {
        self.options.array = Some(name.into());
        self
    }

    /// Whether the first column holds labels.
    pub fn labels(mut self, are_there: bool) -> Self {
        self.options.labels = presence(are_there);
        self
    }

    /// Whether the mark before a fraction is a comma, and not a point.
    pub fn decimal_comma(mut self, is_comma: bool) -> Self {
        self.options.decimal = if is_comma { DecimalMark::Comma } else { DecimalMark::Point };
        self
    }

    /// The ASCII character between columns. A space stands for any run of spaces and tabs.
    pub fn delimiter(mut self, delimiter: u8) -> Self {
        self.options.delimiter = Some(delimiter);
        self
    }

    /// The text encoding, such as `shift_jis`, of a file that is not Unicode.
    pub fn encoding(mut self, name: &str) -> Self {
        self.options.encoding = Some(name.into());
        self
    }

    /// Reads only these columns, in this order. Each is a name in the header or, failing that, a
    /// column's number in the file, from 1. It replaces any earlier choice of columns.
    pub fn columns(mut self, names: impl IntoIterator<Item: ToString>) -> Self {
        self.options.selection =
            Selection::Only(names.into_iter().map(|n| n.to_string()).collect());
        self
    }

    /// Reads all columns but these, which go as for [`columns`](Self::columns).
    pub fn drop(mut self, names: impl IntoIterator<Item: ToString>) -> Self {
        self.options.selection =
            Selection::Without(names.into_iter().map(|n| n.to_string()).collect());
        self
    }

    /// The job's kind of number. If that is whole, other entries are refused by their line.
    pub fn numbers(mut self, numbers: Numbers) -> Self {
        self.options.integers_only = matches!(numbers.0, NumberMode::Integer | NumberMode::Modular);
        self
    }

    /// Reads a JSON object with the keys of a file in a script, for the Python package.
    #[doc(hidden)]
    pub fn from_json(text: &str) -> Result<Self> {
        Ok(from_json::<FileOptions>(text)?.read_options()?.worded_for(Wording::Python))
    }

    /// Says which of a command's operands the file is, so that advice names that one's own flags.
    pub(crate) fn side(mut self, side: Side) -> Self {
        self.options.side = Some(side);
        self.worded_for(Wording::CommandLine)
    }

    /// Says which front end's options the notes are to name.
    pub(crate) fn worded_for(self, wording: Wording) -> Self {
        Self { wording: Some(wording), ..self }
    }

    /// Reads a matrix with its labels. A 1-D array is a row on the left of a product, and a column
    /// on the right.
    pub fn read(&self, path: impl AsRef<Path>) -> Result<Matrix> {
        let options =
            matrix_files::ReadOptions { has_memory: Some(has_memory), ..self.options.clone() };
        let mut file = matrix_files::read(path.as_ref(), &options)?;
        let wording = self.wording.unwrap_or(Wording::Library);
        let warnings = file.doubts.drain(..).map(|doubt| doubt.explain(&wording, options.side));
        file.notes.extend(warnings);
        Ok(Matrix(file))
    }

    /// Opens a matrix that is to be placed or appended. It is read in bands where its format
    /// allows, and otherwise whole.
    pub(crate) fn open_parts(&self, path: &Path, orientation: Orientation) -> Result<MatrixParts> {
        let is_transposed = orientation == Orientation::Transposed;
        // Each band of columns would decode the whole file, so that is the last resort.
        let is_better_whole = |file: &BandReader| {
            let is_read_by_columns = is_transposed != (file.cols() > file.rows());
            file.decodes_whole_rows()
                && is_read_by_columns
                && Matrix::check_size(file.rows(), file.cols()).is_ok()
        };
        let Some(mut file) = BandReader::open(path, &self.options)?.filter(|f| !is_better_whole(f))
        else {
            let matrix = self.read(path)?;
            let notes = matrix.notes().to_vec();
            let matrix = if is_transposed { matrix.transposed() } else { matrix };
            return Ok(MatrixParts { notes, ..MatrixParts::of(matrix) });
        };
        let labels = std::mem::take(&mut file.labels);
        let notes = std::mem::take(&mut file.notes);
        Ok(match orientation {
            Orientation::AsStored => MatrixParts {
                rows: file.rows(),
                cols: file.cols(),
                labels,
                notes,
                read: Box::new(move |rows, cols| file.read(rows, cols)),
            },
            Orientation::Transposed => MatrixParts {
                rows: file.cols(),
                cols: file.rows(),
                labels: Labels { rows: labels.cols, cols: labels.rows },
                notes,
                read: Box::new(move |rows, cols| Ok(file.read(cols, rows)?.transposed())),
            },
        })
    }
}

/// Whether the machine has so many bytes to spare. It is not asked about small amounts.
fn has_memory(bytes: u64) -> bool {
    bytes < 1 << 24 || memory::check("the matrix", bytes).is_ok()
}

/// Whether a file's rows are to be the matrix's rows or its columns.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Orientation {
    AsStored,
    Transposed,
}

/// Gives the entries where some rows and columns meet.
type ReadPart =
    dyn FnMut(Range<usize>, Range<usize>) -> std::result::Result<NumberMatrix, FileError> + Send;

/// A matrix that is read a part at a time, and need not fit in memory.
pub(crate) struct MatrixParts {
    pub rows: usize,
    pub cols: usize,
    pub labels: Labels,
    /// What was skipped or assumed in its file.
    pub notes: Vec<String>,
    pub read: Box<ReadPart>,
}

impl MatrixParts {
    /// The parts of a matrix in memory. A vector is one row.
    pub fn of(matrix: Matrix) -> Self {
        let MatrixFile { matrix, labels, .. } = matrix.on_the_left().0;
        Self {
            rows: matrix.rows(),
            cols: matrix.cols(),
            labels,
            notes: vec![],
            read: Box::new(move |rows, cols| Ok(matrix.part(rows, cols))),
        }
    }
}

/// The options for one matrix file, as the command line, scripts and Python all fill them. Each
/// has the meaning of the method of that name on [`ReadOptions`].
#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct FileOptions {
    #[serde(deserialize_with = "switch_or_word")]
    pub header: Presence,
    pub header_rows: Option<usize>,
    #[serde(deserialize_with = "switch_or_word")]
    pub quotes: Presence,
    pub array: Option<String>,
    #[serde(deserialize_with = "switch_or_word")]
    pub labels: Presence,
    #[serde(deserialize_with = "parsed")]
    pub decimal: Option<DecimalMark>,
    #[serde(deserialize_with = "delimiter")]
    pub delimiter: Option<u8>,
    pub encoding: Option<String>,
    #[serde(deserialize_with = "column_names")]
    pub columns: Option<Vec<String>>,
    #[serde(deserialize_with = "column_names")]
    pub drop: Option<Vec<String>>,
}

impl FileOptions {
    /// Turns them into what the readers take. It fails if they contradict each other.
    pub fn read_options(self) -> Result<ReadOptions> {
        let selection = match (self.columns, self.drop) {
            (None, None) => Selection::All,
            (Some(names), None) => Selection::Only(names),
            (None, Some(names)) => Selection::Without(names),
            _ => return Err(Error::input("give `columns` or `drop`, and not both")),
        };
        let options = matrix_files::ReadOptions {
            header: self.header,
            header_rows: self.header_rows,
            quotes: self.quotes,
            array: self.array,
            labels: self.labels,
            decimal: self.decimal.unwrap_or_default(),
            delimiter: self.delimiter,
            encoding: self.encoding,
            selection,
            ..Default::default()
        };
        Ok(ReadOptions { options, wording: None })
    }
}

/// Reads `true` or `false`, or one of the command line's words.
fn switch_or_word<'de, D: Deserializer<'de>>(
    deserializer: D,
) -> std::result::Result<Presence, D::Error> {
    #[derive(Deserialize)]
    #[serde(untagged, expecting = "expected true or false")]
    enum Written {
        Switch(bool),
        Word(String),
    }
    match Written::deserialize(deserializer)? {
        Written::Switch(is_there) => Ok(presence(is_there)),
        Written::Word(word) => word.parse().map_err(D::Error::custom),
    }
}

fn delimiter<'de, D: Deserializer<'de>>(
    deserializer: D,
) -> std::result::Result<Option<u8>, D::Error> {
    parse_delimiter(&String::deserialize(deserializer)?).map(Some).map_err(D::Error::custom)
}

/// Reads a column's name or number, or a list of them. A name that is not in a list may hold
/// several with commas between, as on the command line.
fn column_names<'de, D: Deserializer<'de>>(
    deserializer: D,
) -> std::result::Result<Option<Vec<String>>, D::Error> {
    #[derive(Deserialize)]
    #[serde(untagged, expecting = "expected a list of the columns' names or numbers")]
    enum Written {
        Number(usize),
        Name(String),
        List(Vec<Self>),
    }
    fn names(written: Written) -> Vec<String> {
        match written {
            Written::Number(number) => vec![number.to_string()],
            Written::Name(name) => vec![name],
            Written::List(columns) => columns.into_iter().flat_map(names).collect(),
        }
    }
    Ok(Some(match Written::deserialize(deserializer)? {
        Written::Name(names) => names.split(',').map(String::from).collect(),
        other => names(other),
    }))
}

//! What can be wrong with a file, and the options that cure it. Nothing here holds an entry.

use std::io;

use sdmm_schemes::Side;
use sdmm_schemes::problem::Terms;

use super::limits::{MAX_DIGITS, MAX_PADDING_ZEROS, MAX_PARQUET_GROWTH, MAX_UNPACKED_BYTES};
use super::options::{Selection, option_for};

/// The most columns that one message names.
const MOST_COLUMNS: usize = 30;
/// The most arrays that one message names. A model's file has hundreds.
const MOST_ARRAYS: usize = 1000;

/// The first `most` of these names, each in backquotes.
fn listed(names: &[String], most: usize) -> String {
    let more = if names.len() > most { ", and more" } else { "" };
    format!("`{}`{more}", names.get(..most).unwrap_or(names).join("`, `"))
}

/// Why a file cannot be read or written. A cure that needs no option is part of the message.
#[derive(Debug, thiserror::Error)]
pub(super) enum Fault {
    #[error("cannot read the file: {0}; check the path and its permissions")]
    Read(#[source] io::Error),
    #[error("cannot write the file: {0}; check the folder's permissions and free space")]
    Write(#[source] io::Error),
    #[error("the matrix is too large: there is not enough memory for it; split it or free some")]
    OutOfMemory,
    #[error("the file is empty or holds no numbers; a matrix needs at least one")]
    NoNumbers,
    #[error("the shape is too large, over {limit} entries; check the file, or split the matrix")]
    TooLarge { limit: usize },
    #[error(
        "this is {0}, which is not read; save the matrix as .csv, .npy, .mtx, .safetensors or .parquet"
    )]
    ForeignFormat(&'static str),
    #[error("the file is compressed with {0}; unpack it first, or use gzip")]
    Compressed(&'static str),
    #[error("this is a tar archive, which is not read; unpack it first")]
    TarArchive,
    #[error("the gzip data is cut short or damaged; copy or pack the file again")]
    DamagedGzip,
    #[error(
        "the unpacked file is too large, over the limit of {limit} GiB for {0}; unpack it first",
        limit = MAX_UNPACKED_BYTES >> 30
    )]
    UnpacksTooFar(&'static str),
    #[error("the zip archive is cut short or damaged; copy or save the file again")]
    DamagedZip,
    #[error("the encoding is unknown")]
    UnknownEncoding,
    #[error("the text is cut short or is not valid {0}")]
    Undecodable(&'static str),
    #[error("that character cannot separate columns")]
    UnusableDelimiter,

    #[error("the cell is empty; fill it in, or remove its row or column")]
    EmptyCell,
    #[error("the value is NaN, infinite or marked as missing; replace it with a finite number")]
    NotFinite,
    #[error("the cell is not a number; write it like -1234.5, with no words, units or brackets")]
    NotANumber,
    #[error(
        "the cells are lists, not numbers; give each number a column of its own, or save the table \
         as Parquet, whose lists are read"
    )]
    ListCell,
    #[error(
        "the cells are `index:value` pairs, as in LIBSVM's sparse form, which is not read; save the \
         matrix as .mtx or .npz"
    )]
    IndexValuePairs,
    #[error("the number's decimal mark is not the one in use")]
    OtherDecimalMark,
    #[error("the value is not an integer; correct it, or read the file as decimals")]
    NotAnInteger,
    #[error("the value is too large for a 64-bit float; scale the matrix down")]
    FloatOverflow,
    #[error(
        "the number is too long, over {MAX_DIGITS} digits or with an exponent that adds over \
         {MAX_PADDING_ZEROS} zeros; correct it"
    )]
    TooManyDigits,
    #[error("a quote opens here and never closes; close it, or check that the file is whole")]
    OpenQuote,
    #[error("the row has {found} cell(s) where line {model} has {expected}")]
    Ragged { found: usize, expected: usize, model: usize },
    /// A fault that would be none under a `condition`, which the user can state by giving `option`
    /// this `value`.
    #[error("{cause}")]
    Unless { cause: Box<Fault>, option: &'static str, value: String, condition: &'static str },
    /// A fault in a table's first cell, which may be above labels, in a header, or both.
    #[error("{0}")]
    InCorner(Box<Fault>),
    #[error("the first column mixes text and numbers")]
    MixedLabels,
    #[error("the first column holds words, but this one may mark a missing value; correct it")]
    MissingLabel,
    #[error(
        "the cell is not a number: there are words in the column(s) {}",
        listed(.names, MOST_COLUMNS)
    )]
    ColumnsOfWords { names: Vec<String>, selection: Selection },
    #[error("this comment starts {0}, which is not a part of the table; give it a file of its own")]
    EmbeddedFormat(&'static str),

    #[error(
        "there is no column `{name}`: the columns are numbered 1 to {last}{}",
        if *.has_header { ", and the header lacks that name" } else { ", and have no header" }
    )]
    NoSuchColumn { name: String, last: usize, has_header: bool, option: &'static str },
    #[error("more than one column is named `{0}`; give its number")]
    SharedName(String),
    #[error("column {column} is listed twice")]
    ListedTwice { column: usize, option: &'static str },
    #[error("no column of numbers is left")]
    NoColumnsLeft(&'static str),

    #[error(
        "ambiguous: this is either pandas' numbered header and index, or data with an empty cell"
    )]
    AmbiguousCorner,
    #[error("ambiguous: this row may be a header made of numbers, or data")]
    AmbiguousHeader,
    #[error(
        "ambiguous: this row has no values, so it may name the index below a header of \
         {header_rows} rows, as pandas writes, or be data with empty cells"
    )]
    AmbiguousEmptyRow { header_rows: usize },
    #[error("ambiguous: the first column has no name, so it may be an index or data")]
    AmbiguousIndex,
    #[error("ambiguous: the {0} may be a decimal mark or a thousands separator")]
    AmbiguousMark(&'static str),
    #[error("ambiguous: the comma may separate columns or be part of one number")]
    AmbiguousComma,
    #[error(
        "ambiguous: this may be a comment or a labelled row; put the label in quotes, or delete \
         the line"
    )]
    AmbiguousComment,

    #[error("this is not a whole, valid .npy header; save the array again with numpy.save")]
    NpyHeader,
    #[error("the array holds {0}; convert it to an integer, float or bool type")]
    ArrayType(&'static str),
    #[error(
        "the array holds long doubles that may be in a layout other than x86's; save it as float64"
    )]
    NpyLongDoubles,
    #[error("the array has {0} dimensions; reshape it to one or two")]
    Dimensions(usize),
    #[error(
        "the file is truncated: its header claims {claimed} bytes of data and {found} follow; \
         copy or save it again"
    )]
    Truncated { claimed: u64, found: u64 },
    #[error("{0} bytes follow the array; save one array to a file")]
    TrailingBytes(u64),
    #[error("this is not a whole, valid safetensors header; copy or save the file again")]
    SafetensorsHeader,
    #[error("the file has {} arrays: {}", .0.len(), listed(.0, MOST_ARRAYS))]
    SeveralArrays(Vec<String>),
    #[error("there is no array `{name}`: the file has {}", listed(.names, MOST_ARRAYS))]
    NoSuchArray { name: String, names: Vec<String> },
    #[error(
        "the arrays of this sparse matrix do not fit together; save it again with \
         scipy.sparse.save_npz"
    )]
    DamagedSparse,

    #[error("the Parquet file is cut short or damaged; copy or save it again")]
    DamagedParquet,
    #[error(
        "the unpacked file is too large, at over {MAX_PARQUET_GROWTH} times its size; check the \
         file, or save the matrix as .npy"
    )]
    ParquetUnpacksTooFar,
    #[error("there are no plain numbers in the column(s) {}", listed(.names, MOST_COLUMNS))]
    ColumnsOfOtherTypes { names: Vec<String>, selection: Selection },
    #[error(
        "the column `{0}` holds lists, so it is a matrix by itself, but there are other columns"
    )]
    ListsAmongOthers(String),
    #[error("in the column `{name}`, {cause}")]
    InColumn { name: String, cause: Box<Fault> },
    #[error("the value is null; fill it in, or remove its row or column")]
    Null,
    #[error("the list is null or empty, or has a null in it; fill it in, or remove its row")]
    NullInList,
    #[error(
        "the lists are ragged: this one has {found} number(s) where the first has {expected}; make \
         them equally long"
    )]
    RaggedList { found: usize, expected: usize },

    #[error("expected {0}; correct this line")]
    Expected(&'static str),
    #[error("complex matrices are not supported; save the real and imaginary parts apart")]
    MarketComplex,
    #[error(
        "the file is truncated: its header claims {0} entries and fewer follow; copy or save it \
         again"
    )]
    TooFewEntries(usize),
    #[error(
        "this position already has an entry, from the other triangle; list one triangle, or \
         declare the matrix `general`"
    )]
    MirroredEntry,
    #[error("Octave's type `{0}` is not read; save a real matrix, such as `full(real(A))`")]
    OctaveType(String),
    #[error("the Octave file has more than one variable ({})", listed(.0, MOST_ARRAYS))]
    SeveralVariables(Vec<String>),
    #[error(
        "the file is truncated: a sparse matrix in LinBox's form ends with `0 0 0`; copy or save it \
         again"
    )]
    LinboxTruncated,
    #[error("this line starts a sparse matrix in LinBox's form; delete the text above it")]
    LinboxBelowText,

    #[error("the extension names no output format; use .csv, .tsv, .txt, .npy or .mtx")]
    UnknownExtension,
    #[error("the folder does not exist; create it, or choose another path")]
    MissingFolder,
    #[error("this is a directory or a device, not a file; give a file's name")]
    NotAFile,
    #[error(
        "this is a handle, and would be lost with its matrix; name another file, or delete this"
    )]
    IsAHandle,
    #[error("the file is read-only; make it writable, or choose another path")]
    ReadOnly,
    #[error(
        "the file is a mount point, so it cannot be replaced; mount its folder instead, or choose \
         another path"
    )]
    MountedFile,
    #[error(
        "the {0} is immutable or append-only, so the file cannot be put in place; clear that flag \
         with chattr, or choose another path"
    )]
    Locked(&'static str),
    #[error(
        "the file cannot be replaced: it is another user's, in a folder with the sticky bit; have \
         it removed, or choose another path"
    )]
    NotReplaceable,
    #[error("this format holds only integers that fit one 64-bit type; write .csv, .tsv or .txt")]
    IntegersTooWide,
    #[error("there are {found} labels for {expected} {axis}; give one for each, or none")]
    LabelCount { found: usize, expected: usize, axis: &'static str },
    #[error("a vector has one row or one column; write this result as a matrix")]
    NotAVector,
}

impl Fault {
    /// Adds the advice to give `option` this `value`, if a condition holds that only the user
    /// knows.
    pub(super) fn unless(
        self,
        option: &'static str,
        value: impl ToString,
        condition: &'static str,
    ) -> Self {
        Self::Unless { cause: Box::new(self), option, value: value.to_string(), condition }
    }

    /// What to do, where that takes an option. `side` is the input that the file is, if that has
    /// options of its own.
    pub(super) fn cure(&self, terms: &dyn Terms, side: Option<Side>) -> Option<String> {
        let own = |name: &str| option_for(name, side);
        let yes = |name| terms.setting(&own(name), &"yes");
        let either = |name| format!("pass {} or {}", yes(name), terms.setting(&own(name), &"no"));
        let [point, comma] = ["point", "comma"].map(|mark| terms.setting("decimal", &mark));
        let [encoding, delimiter] = ["encoding", "delimiter"].map(|name| terms.option(name));
        Some(match self {
            Self::UnknownEncoding => {
                format!("give {encoding} a name such as utf-8, cp1252 or shift_jis")
            }
            Self::Undecodable(_) => format!("name its encoding with {encoding}"),
            Self::UnusableDelimiter => {
                format!(
                    "{delimiter} must be a tab, a space, or punctuation other than . + - and \""
                )
            }
            Self::OtherDecimalMark => {
                format!("write all numbers alike, or pass {point} or {comma}")
            }
            Self::Ragged { .. } => format!(
                "make the rows equally long, or pass {delimiter} or {comma} if they were split \
                 wrongly"
            ),
            Self::Unless { cause, option, value, condition } => {
                let first = cause.cure(terms, side).map_or(String::new(), |cure| cure + "; ");
                format!("{first}or pass {} if {condition}", terms.setting(&own(option), value))
            }
            Self::InCorner(_) => format!(
                "or pass {} {} if this row is the header and this column holds labels, with `no` \
                 for either that is not so",
                yes("header"),
                yes("labels")
            ),
            Self::MixedLabels => {
                format!("correct it, or pass {} if it holds labels", yes("labels"))
            }
            Self::SeveralArrays(_) | Self::SeveralVariables(_) => {
                format!("name one with {}", terms.option(&own("array")))
            }
            Self::NoSuchArray { .. } => {
                format!("name one of those with {}", terms.option(&own("array")))
            }
            Self::ListsAmongOthers(name) => format!(
                "read it alone with {}, or leave it out with {}",
                terms.setting(&own("columns"), name),
                terms.option(&own("drop"))
            ),
            Self::OpenQuote => {
                format!("or pass {} if it is an ordinary character", terms.setting("quotes", &"no"))
            }
            Self::ColumnsOfWords { names, selection }
            | Self::ColumnsOfOtherTypes { names, selection } => {
                let dropped = match selection {
                    Selection::All => &[][..],
                    Selection::Without(dropped) => dropped,
                    Selection::Only(_) => {
                        return Some(format!("take them out of {}", terms.option(&own("columns"))));
                    }
                };
                if names.len() > MOST_COLUMNS {
                    let columns = terms.option(&own("columns"));
                    return Some(format!("correct them, or name those of numbers with {columns}"));
                }
                let list = [dropped, names].concat().join(",");
                format!(
                    "correct them, or leave them out with {}",
                    terms.setting(&own("drop"), &list)
                )
            }
            Self::NoSuchColumn { option, has_header, .. } => {
                let header = format!(", or pass {} if the first row is one", yes("header"));
                let header = if *has_header { "" } else { &header };
                let apart = side.map(|side| {
                    let [a, b] = ["a", "b"].map(|side| terms.option(&format!("{option}_{side}")));
                    format!(" for {side} ({a} and {b} are each for one input)")
                });
                format!("correct {}{}{header}", terms.option(option), apart.unwrap_or_default())
            }
            Self::ListedTwice { option, .. } | Self::NoColumnsLeft(option) => {
                format!("correct {}", terms.option(option))
            }
            Self::AmbiguousCorner => {
                format!("pass {} {}, or fill in the cell", yes("header"), yes("labels"))
            }
            Self::AmbiguousHeader => either("header"),
            Self::AmbiguousEmptyRow { header_rows } => format!(
                "pass {} if the rows above it are the header, or else remove it",
                terms.setting(&own("header_rows"), header_rows)
            ),
            Self::AmbiguousIndex => either("labels"),
            Self::AmbiguousMark(_) => {
                format!("pass {point} or {comma} to say which is the decimal mark")
            }
            Self::AmbiguousComma => format!(
                "pass {} for two columns, {comma} for a fraction, or {point} if it groups thousands",
                terms.setting("delimiter", &",")
            ),
            _ => return None,
        })
    }
}

//! What the user can say about a file.

use std::str::FromStr;

use sdmm_schemes::Side;

/// Whether a table has some feature, such as a header. `Auto` judges that from the file.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Presence {
    #[default]
    Auto,
    Yes,
    No,
}

/// The mark before a fraction. The other mark may group thousands.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum DecimalMark {
    #[default]
    Auto,
    Point,
    Comma,
}

/// Which of a file's columns to read. They go by their names in the header or, failing that, by
/// their numbers in the file, from 1.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Selection {
    #[default]
    All,
    /// These columns, in this order.
    Only(Vec<String>),
    /// All columns but these.
    Without(Vec<String>),
}

/// How to read a file. The default works everything out from the file.
#[derive(Clone, Debug, Default)]
pub struct ReadOptions {
    /// Whether a text table has a header.
    pub header: Presence,
    /// How many rows the header has. It overrules `header`, and 0 means that there is none.
    pub header_rows: Option<usize>,
    /// Whether the first column holds labels.
    pub labels: Presence,
    /// Whether a quote at the start of a cell opens it. If not, quotes are ordinary characters.
    pub quotes: Presence,
    pub decimal: DecimalMark,
    /// The character between columns. A space stands for any run of spaces and tabs.
    pub delimiter: Option<u8>,
    /// A WHATWG encoding label or a Windows code page such as `cp932`. A byte-order mark wins.
    pub encoding: Option<String>,
    /// Refuse a value that is not an integer.
    pub integers_only: bool,
    pub selection: Selection,
    /// The array to read from a file that names its arrays. Other files ignore it.
    pub array: Option<String>,
    /// Which input this is, so that messages name its own options.
    pub side: Option<Side>,
    /// Whether the machine has so many bytes to spare.
    pub has_memory: Option<fn(u64) -> bool>,
}

/// The name of an option for one input alone, such as `header_a`, if the input has its own.
pub(super) fn option_for(name: &str, side: Option<Side>) -> String {
    side.map_or(name.into(), |side| format!("{name}_{side}").to_lowercase())
}

impl FromStr for Presence {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text {
            "auto" => Ok(Self::Auto),
            "yes" => Ok(Self::Yes),
            "no" => Ok(Self::No),
            _ => Err("use auto, yes or no"),
        }
    }
}

impl FromStr for DecimalMark {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text {
            "auto" => Ok(Self::Auto),
            "point" => Ok(Self::Point),
            "comma" => Ok(Self::Comma),
            _ => Err("the decimal mark is auto, point or comma"),
        }
    }
}

/// The delimiter that a user means by this text.
pub fn parse_delimiter(text: &str) -> Result<u8, &'static str> {
    match text.as_bytes() {
        b"tab" | b"\\t" => Ok(b'\t'),
        b"space" => Ok(b' '),
        [byte] => Ok(*byte),
        _ => Err("a delimiter is one ASCII character, `tab` or `space`"),
    }
}

//! Tells formats apart, by a file's name and by its first bytes.

use std::path::Path;

/// The first bytes of a `.npy` file.
pub(super) const NPY_MAGIC: &[u8] = b"\x93NUMPY";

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

    /// The format that the path's extension names.
    pub(super) fn of(path: &Path) -> Option<Self> {
        match extension(path)?.as_str() {
            "csv" => Some(Self::Csv),
            "tsv" => Some(Self::Tsv),
            "txt" => Some(Self::Text),
            "npy" => Some(Self::Npy),
            "mtx" => Some(Self::MatrixMarket),
            _ => None,
        }
    }
}

/// The formats that are read and are not text.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum BinaryFormat {
    Npy,
    Npz,
    Safetensors,
    Parquet,
}

impl BinaryFormat {
    /// The format of a file that starts with these bytes.
    pub fn of_content(start: &[u8]) -> Option<Self> {
        match start {
            _ if start.starts_with(NPY_MAGIC) => Some(Self::Npy),
            [b'P', b'K', 3, 4, ..] => Some(Self::Npz),
            // A page header follows or, in a file with no rows, the footer.
            [b'P', b'A', b'R', b'1', 0x15, ..] => Some(Self::Parquet),
            // There is no magic number, only the length of the JSON that follows.
            [_, _, _, _, _, 0, 0, 0, b'{', ..] => Some(Self::Safetensors),
            _ => None,
        }
    }

    /// The format that a file's name promises, whose reader can best say what is wrong with it.
    /// Text under a `.npz` or `.parquet` name is left to be read as text.
    pub fn of_name(path: &Path, start: &[u8]) -> Option<Self> {
        match extension(path)?.as_str() {
            "npy" => Some(Self::Npy),
            "safetensors" if start.get(8) == Some(&b'{') || start.contains(&0) => {
                Some(Self::Safetensors)
            }
            "parquet" if start.starts_with(b"PAR") => Some(Self::Parquet),
            _ => None,
        }
    }
}

/// A path's extension, in lower case.
pub(super) fn extension(path: &Path) -> Option<String> {
    Some(path.extension()?.to_str()?.to_ascii_lowercase())
}

//! Matrices in files: text tables, NumPy, safetensors, Parquet, Matrix Market, Octave, word2vec and
//! LinBox. `docs/files.md` has the rules.

mod access;
mod archive;
mod array;
mod atomic;
mod bands;
mod cell;
mod collector;
mod doubt;
mod encoding;
mod error;
mod fault;
mod format;
mod input;
mod limits;
mod linbox;
mod listing;
mod literal;
mod market;
mod matrix_file;
mod memory;
mod npy;
mod npz;
mod octave;
mod options;
mod output;
mod parquet;
mod safetensors;
mod selection;
mod source;
mod table;
mod value;
mod word2vec;

pub use atomic::write_atomically;
pub use bands::BandReader;
pub use doubt::Doubt;
pub use error::FileError;
pub use format::OutputFormat;
pub use input::{parse, read};
pub use matrix_file::{Labels, MatrixFile};
pub use options::{DecimalMark, Presence, ReadOptions, Selection, parse_delimiter};
pub use output::{BandWriter, check_output, check_room, write};

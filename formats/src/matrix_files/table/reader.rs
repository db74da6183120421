//! Reads a table in three steps: its delimiter, its layout, and its rows.

use super::{body, delimiter, layout};
use crate::matrix_files::error::Located;
use crate::matrix_files::format::OutputFormat;
use crate::matrix_files::matrix_file::MatrixFile;
use crate::matrix_files::options::{Presence, ReadOptions};

/// `named_format` is what the file's extension suggests, and `notes` are those made so far.
pub(in crate::matrix_files) fn read(
    text: &str,
    named_format: Option<OutputFormat>,
    options: &ReadOptions,
    mut notes: Vec<String>,
) -> Result<MatrixFile, Located> {
    let header = match options.header_rows {
        None => options.header,
        Some(0) => Presence::No,
        Some(_) => Presence::Yes,
    };
    let options = &ReadOptions { header, ..options.clone() };
    let start = delimiter::choose(text, named_format, options, &mut notes)?;
    let layout = layout::detect(start, options, &mut notes)?;
    body::read(start, layout, options, notes)
}

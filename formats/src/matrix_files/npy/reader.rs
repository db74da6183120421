//! Reads a `.npy` file: a header, then one array and nothing more.

use std::io::Read;

use super::header::read_header;
use crate::matrix_files::array::{ArrayLayout, read_whole};
use crate::matrix_files::error::{Fault, Located, Place};
use crate::matrix_files::matrix_file::MatrixFile;
use crate::matrix_files::options::ReadOptions;
use crate::matrix_files::source::Source;

/// Reads the array from a stream of `file_bytes` bytes.
pub(in crate::matrix_files) fn read(
    stream: &mut dyn Read,
    file_bytes: u64,
    options: &ReadOptions,
) -> Result<MatrixFile, Located> {
    let layout = read_header(stream)?;
    layout.check_size()?;
    check_length(&layout, file_bytes)?;
    read_whole(stream, &layout, options)
}

/// The layout of the array, which may have more entries than a matrix in memory.
pub(in crate::matrix_files) fn open(source: &Source) -> Result<ArrayLayout, Located> {
    let layout = read_header(&mut source.stream(0))?;
    check_length(&layout, source.length())?;
    Ok(layout)
}

/// Checks that a file of this many bytes holds the array, and nothing more.
pub(in crate::matrix_files) fn check_length(
    layout: &ArrayLayout,
    file_bytes: u64,
) -> Result<(), Located> {
    let claimed = layout.data_bytes();
    let found = file_bytes.saturating_sub(layout.data_offset);
    match found.checked_sub(claimed) {
        _ if claimed == 0 => Err(Fault::NoNumbers.at(Place::Header)),
        Some(0) => Ok(()),
        Some(extra) => Err(Fault::TrailingBytes(extra).into()),
        None => {
            let [rows, cols] = layout.matrix_shape()?;
            let first_missing = found as usize / layout.element.bytes();
            let place = layout.place(first_missing, &(0..rows), &(0..cols));
            Err(Fault::Truncated { claimed, found }.at(place))
        }
    }
}

//! NumPy's `.npz` format, a zip archive of `.npy` files, and the sparse matrices that SciPy keeps
//! in it.

mod members;
mod sparse;

use members::Members;

use super::error::Located;
use super::matrix_file::MatrixFile;
use super::npy;
use super::options::ReadOptions;
use super::selection::choose_array;
use super::source::Source;

/// Reads the archive's sparse matrix, its only array, or the array that the options name.
pub(super) fn read(source: &Source, options: &ReadOptions) -> Result<MatrixFile, Located> {
    let mut members = Members::open(source)?;
    let names_a_member = options.array.as_ref().is_some_and(|name| members.has(name));
    if sparse::is_sparse(&members) && !names_a_member {
        return sparse::read(&mut members, options);
    }
    let name = choose_array(members.names(), options)?.to_owned();
    members.read(&name, |stream, length| npy::read(stream, length, options))
}

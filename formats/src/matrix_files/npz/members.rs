//! The `.npy` files in a zip archive, unpacked within the limits and checked against their sums.

use std::io::{self, BufReader, Read};

use zip::result::ZipError;
use zip::{CompressionMethod, ZipArchive};

use crate::matrix_files::error::{Fault, Located};
use crate::matrix_files::limits::MAX_UNPACKED_BYTES;
use crate::matrix_files::npy;
use crate::matrix_files::source::{Source, Stream};

/// Deflate cannot pack data to less than this fraction of its size.
const MAX_DEFLATE_RATIO: u64 = 1032;
const SUFFIX: &str = ".npy";

/// An open archive that has at least one array.
pub(super) struct Members {
    archive: ZipArchive<BufReader<Stream>>,
    archive_bytes: u64,
    /// The arrays' names, which are their files' without the suffix.
    names: Vec<String>,
}

impl Members {
    pub fn open(source: &Source) -> Result<Self, Fault> {
        let archive = ZipArchive::new(BufReader::new(source.stream(0))).map_err(fault_of)?;
        let arrays = archive.file_names().filter_map(|name| name.strip_suffix(SUFFIX));
        let names: Vec<_> = arrays.map(String::from).collect();
        if names.is_empty() {
            let is_pickle = archive.file_names().any(|name| name.ends_with("data.pkl"));
            return Err(Fault::ForeignFormat(if is_pickle {
                "a PyTorch checkpoint"
            } else {
                "a zip archive with no NumPy array in it, such as .xlsx or .ods"
            }));
        }
        Ok(Self { archive, archive_bytes: source.length(), names })
    }

    pub fn names(&self) -> &[String] {
        &self.names
    }

    pub fn has(&self, name: &str) -> bool {
        self.names.iter().any(|other| other == name)
    }

    /// The shape that an array's header claims. None of its items is unpacked.
    pub fn shape(&mut self, name: &str) -> Result<Vec<usize>, Located> {
        let mut member = self.archive.by_name(&format!("{name}{SUFFIX}")).map_err(fault_of)?;
        Ok(npy::read_header(&mut member).map_err(in_archive)?.shape)
    }

    /// Calls `read` with a reader of `NAME.npy` and that file's unpacked length in bytes. `read` must
    /// reach the end, or the archive is reported as damaged.
    pub fn read<T>(
        &mut self,
        name: &str,
        read: impl FnOnce(&mut dyn Read, u64) -> Result<T, Located>,
    ) -> Result<T, Located> {
        let mut member = self.archive.by_name(&format!("{name}{SUFFIX}")).map_err(fault_of)?;
        let length = member.size();
        let is_compressed = member.compression() != CompressionMethod::Stored;
        if is_compressed && length > MAX_UNPACKED_BYTES {
            return Err(Fault::UnpacksTooFar("an array that is packed in a .npz file").into());
        }
        let compressed_bytes = member.compressed_size().min(self.archive_bytes);
        if length > compressed_bytes * if is_compressed { MAX_DEFLATE_RATIO } else { 1 } {
            return Err(Fault::DamagedZip.into());
        }
        let result = read(&mut member, length).map_err(in_archive)?;
        // The sum is checked only when a read finds the end.
        match member.read(&mut [0]) {
            Ok(0) => Ok(result),
            Ok(_) => Err(Fault::DamagedZip.into()),
            Err(error) => Err(fault_of(error.into()).into()),
        }
    }
}

/// Blames the archive for a failure to read one of its files, unless the system failed.
fn in_archive(located: Located) -> Located {
    located.map_fault(|fault| match fault {
        Fault::Read(error) => fault_of(error.into()),
        other => other,
    })
}

fn fault_of(error: ZipError) -> Fault {
    let is_from_system = |error: &io::Error| {
        error.raw_os_error().is_some() && error.kind() != io::ErrorKind::InvalidInput
    };
    match error {
        ZipError::Io(error) if is_from_system(&error) => Fault::Read(error),
        ZipError::UnsupportedArchive(_) | ZipError::CompressionMethodNotSupported(_) => {
            Fault::ForeignFormat("a zip archive that is encrypted, or packed in an unusual way")
        }
        _ => Fault::DamagedZip,
    }
}

//! Unpacks gzip, and names the archives and other formats that are not read.

use std::io::{self, Read};

use flate2::bufread::GzDecoder;

use super::error::Fault;
use super::limits::{MAX_UNPACKED_BYTES, SMALL_UNPACKED_BYTES};
use super::memory::{check_spare, try_zeroed};
use super::options::ReadOptions;

/// The first bytes of a gzip file.
pub(super) const GZIP_MAGIC: &[u8] = b"\x1F\x8B";
/// As much of a file's start as [`check_format`] looks at.
pub(super) const TELLING_BYTES: usize = 512;

/// The first bytes of files that are packed in other ways, and the names of those.
const COMPRESSED: [(&[u8], &str); 10] = [
    (b"\xFD7zXZ\0", "xz"),
    (b"\x28\xB5\x2F\xFD", "zstd"),
    (b"\x04\x22\x4D\x18", "lz4"),
    (b"\x1F\x9D", "Unix compress"),
    (b"\x5D\0\0", "lzma"),
    (b"LZIP\x01", "lzip"),
    (b"\xFF\x06\0\0sNaPpY", "snappy"),
    (b"7z\xBC\xAF\x27\x1C", "7z"),
    (b"Rar!\x1A\x07", "rar"),
    (GZIP_MAGIC, "gzip twice"),
];

/// The first bytes of the formats that are not read, and what to call a file of each.
const FOREIGN: [(&[u8], &str); 19] = [
    (b"PK\x05\x06", "an empty zip archive"),
    (b"\xD0\xCF\x11\xE0", "an Excel workbook"),
    (b"\x89HDF", "an HDF5 file"),
    (b"CDF\x01", "a NetCDF file"),
    (b"CDF\x02", "a NetCDF file"),
    (b"MATLAB 5.0 MAT", "a MATLAB file"),
    (b"MATLAB 7.3 MAT", "a MATLAB file"),
    (b"Octave-1-", "a binary Octave file"),
    (b"X\n\0\0\0", "an R data file"),
    (b"RDX2\n", "an R data file"),
    (b"RDX3\n", "an R data file"),
    (b"GGUF\x03\0", "a GGUF model"),
    (b"ARROW1\0", "an Arrow or Feather file"),
    (b"SQLite format 3\0", "an SQLite database"),
    (b"%PDF-", "a PDF document"),
    // Its lines of sizes or coordinates would pass for rows.
    (b"ARMA_", "an Armadillo file"),
    (b"\x80\x04\x95", "a Python pickle"),
    (b"\xFF\xFE\0\0", "UTF-32 text"),
    (b"\0\0\xFE\xFF", "UTF-32 text"),
];

/// Refuses a file that starts as one of a format that is not read.
pub(super) fn check_format(start: &[u8]) -> Result<(), Fault> {
    let among = |formats: &[(&[u8], &'static str)]| {
        formats.iter().find(|(magic, _)| start.starts_with(magic)).map(|(_, name)| *name)
    };
    let has_at = |at: usize, magic| start.get(at..).is_some_and(|rest| rest.starts_with(magic));
    let is_bzip2 = has_at(0, b"BZh") && (has_at(4, b"1AY&SY") || has_at(4, b"\x17rE8P"));
    if let Some(method) = among(&COMPRESSED).or(is_bzip2.then_some("bzip2")) {
        return Err(Fault::Compressed(method));
    }
    if has_at(257, b"ustar\0") || has_at(257, b"ustar  \0") {
        return Err(Fault::TarArchive);
    }
    among(&FOREIGN).map_or(Ok(()), |format| Err(Fault::ForeignFormat(format)))
}

/// Unpacks a gzip file. A large one is measured before it is kept, so that refusing it takes little
/// memory.
pub(super) fn gunzip(packed: &[u8], options: &ReadOptions) -> Result<Vec<u8>, Fault> {
    let damaged = |error: io::Error| match error.kind() {
        io::ErrorKind::OutOfMemory => Fault::OutOfMemory,
        _ => Fault::DamagedGzip,
    };
    let mut source = Members(GzDecoder::new(packed)).take(MAX_UNPACKED_BYTES + 1);
    let mut start = Vec::new();
    source.by_ref().take(SMALL_UNPACKED_BYTES).read_to_end(&mut start).map_err(damaged)?;
    let rest = io::copy(&mut source, &mut io::sink()).map_err(damaged)?;
    if rest == 0 {
        return Ok(start);
    }
    drop(start);
    let length = SMALL_UNPACKED_BYTES + rest;
    if length > MAX_UNPACKED_BYTES {
        return Err(Fault::UnpacksTooFar("gzip"));
    }
    check_spare(length, options)?;
    let mut bytes = try_zeroed(length as usize)?;
    Members(GzDecoder::new(packed)).read_exact(&mut bytes).map_err(damaged)?;
    Ok(bytes)
}

/// The contents of one gzip member after another. As gzip does, it ignores zeros after the last,
/// which tapes and block devices leave.
struct Members<'a>(GzDecoder<&'a [u8]>);

impl Read for Members<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let length = self.0.read(buffer)?;
            let rest = *self.0.get_ref();
            if length > 0 || buffer.is_empty() || rest.iter().all(|&byte| byte == 0) {
                return Ok(length);
            }
            self.0 = GzDecoder::new(rest);
        }
    }
}

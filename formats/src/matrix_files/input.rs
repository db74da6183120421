//! Opens a file and hands it to the reader of its format.

use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use super::archive::{GZIP_MAGIC, TELLING_BYTES, check_format, gunzip};
use super::error::{Fault, FileError, Located};
use super::format::{BinaryFormat, OutputFormat, extension};
use super::matrix_file::MatrixFile;
use super::memory::try_zeroed;
use super::options::ReadOptions;
use super::source::Source;
use super::{encoding, linbox, market, npy, npz, octave, parquet, safetensors, table, word2vec};

/// Reads a matrix in any of the formats, which are told apart by their content. Any of them may be
/// packed with gzip.
pub fn read(path: &Path, options: &ReadOptions) -> Result<MatrixFile, FileError> {
    read_file(path, options).map_err(|fault| FileError::new(path, fault).of_side(options.side))
}

/// As [`read`], for a file of that name that holds `bytes`.
pub fn parse(name: &Path, bytes: &[u8], options: &ReadOptions) -> Result<MatrixFile, FileError> {
    read_bytes(name, bytes.to_vec(), options)
        .map_err(|fault| FileError::new(name, fault).of_side(options.side))
}

/// The format and the bytes of a regular file in a binary format, which is read in place. Any other
/// file gives `None`, and nothing is taken from a pipe.
pub(super) fn open_binary(path: &Path) -> Result<Option<(BinaryFormat, Source)>, Fault> {
    if !path.metadata().map_err(Fault::Read)?.is_file() {
        return Ok(None);
    }
    let file = File::open(path).map_err(Fault::Read)?;
    let length = file.metadata().map_err(Fault::Read)?.len();
    let format = BinaryFormat::of_content(&read_start(&file)?);
    Ok(format.map(|format| (format, Source::Disk { file: Arc::new(file), length })))
}

/// As much of a file's start as tells its format.
fn read_start(file: &File) -> Result<Vec<u8>, Fault> {
    let mut start = Vec::new();
    file.take(TELLING_BYTES as u64).read_to_end(&mut start).map_err(Fault::Read)?;
    Ok(start)
}

/// The format of an unpacked file, or `None` for text. A format that is not read is refused.
fn binary_format(name: &Path, start: &[u8]) -> Result<Option<BinaryFormat>, Fault> {
    if let Some(format) = BinaryFormat::of_content(start) {
        return Ok(Some(format));
    }
    check_format(start)?;
    Ok(BinaryFormat::of_name(name, start))
}

fn read_file(path: &Path, options: &ReadOptions) -> Result<MatrixFile, Located> {
    if let Some((format, source)) = open_binary(path)? {
        return read_binary(format, source, options);
    }
    let file = File::open(path).map_err(Fault::Read)?;
    let metadata = file.metadata().map_err(Fault::Read)?;
    if metadata.is_dir() {
        return Err(Fault::NotAFile.into());
    }
    let start = read_start(&file)?;
    if !start.starts_with(GZIP_MAGIC) {
        // A pipe that holds something else is refused before the rest of it is read.
        binary_format(path, &start)?;
    }
    let mut source = start.as_slice().chain(file);
    let mut bytes = try_zeroed(usize::try_from(metadata.len()).map_err(|_| Fault::OutOfMemory)?)?;
    source.read_exact(&mut bytes).map_err(Fault::Read)?;
    // A pipe reports no length.
    source.read_to_end(&mut bytes).map_err(Fault::Read)?;
    read_bytes(path, bytes, options)
}

fn read_bytes(name: &Path, bytes: Vec<u8>, options: &ReadOptions) -> Result<MatrixFile, Located> {
    let has_suffix = extension(name).is_some_and(|suffix| suffix == "gz");
    let name = if has_suffix { name.with_extension("") } else { name.into() };
    // A safetensors file starts with a length, which can look like any magic number.
    let is_packed = bytes.starts_with(GZIP_MAGIC) && BinaryFormat::of_content(&bytes).is_none();
    let bytes = if is_packed { gunzip(&bytes, options)? } else { bytes };
    if bytes.is_empty() {
        return Err(Fault::NoNumbers.into());
    }
    match binary_format(&name, &bytes[..bytes.len().min(TELLING_BYTES)])? {
        Some(format) => read_binary(format, Source::Memory(bytes.into()), options),
        None => read_text(&bytes, OutputFormat::of(&name), options),
    }
}

fn read_binary(
    format: BinaryFormat,
    source: Source,
    options: &ReadOptions,
) -> Result<MatrixFile, Located> {
    let file = match format {
        BinaryFormat::Npy => npy::read(&mut source.stream(0), source.length(), options)?,
        BinaryFormat::Npz => npz::read(&source, options)?,
        BinaryFormat::Safetensors => safetensors::read(&source, options)?,
        // Its columns have names, and those that are not chosen are never decoded.
        BinaryFormat::Parquet => return parquet::read(source, options),
    };
    options.selection.apply(file)
}

fn read_text(
    bytes: &[u8],
    named_format: Option<OutputFormat>,
    options: &ReadOptions,
) -> Result<MatrixFile, Located> {
    let mut notes = Vec::new();
    let text = encoding::decode(bytes, options.encoding.as_deref(), &mut notes)?;
    let select = |file| options.selection.apply(file);
    let file = if linbox::has_header(&text) {
        linbox::read(&text, options, notes).and_then(select)
    } else if market::has_banner(&text) || named_format == Some(OutputFormat::MatrixMarket) {
        // Without its banner, a list of coordinates would pass for a table of three columns.
        market::read(&text, options, notes).and_then(select)
    } else if octave::has_header(&text) {
        octave::read(&text, options, notes).and_then(select)
    } else if let Some(sizes) = word2vec::sizes(&text, options) {
        word2vec::read(&text, sizes, options, notes)
    } else {
        table::read(&text, named_format, options, notes)
    };
    let file = file.map_err(|fault| {
        let has_nul = text.bytes().take(TELLING_BYTES).any(|byte| byte == 0);
        if has_nul { Fault::ForeignFormat("a binary file").into() } else { fault }
    })?;
    Ok(MatrixFile { matrix: file.matrix.into_rounded(), ..file })
}

//! The header of a `.npy` file: a Python dictionary with three known keys.

use std::io::{ErrorKind, Read};

use crate::matrix_files::array::{ArrayLayout, Element, SmallFloat};
use crate::matrix_files::error::{Fault, Located, Place};
use crate::matrix_files::format::NPY_MAGIC;

/// The longest header that is read. NumPy itself reads no more than 10,000 bytes.
const MAX_HEADER_BYTES: u32 = 1 << 16;

/// The values of the header's keys.
struct Dictionary<'a> {
    descr: &'a str,
    fortran_order: bool,
    shape: Vec<usize>,
}

/// Reads the header, and leaves the stream at the array's first item.
pub(in crate::matrix_files) fn read_header(stream: &mut dyn Read) -> Result<ArrayLayout, Located> {
    read_layout(stream).map_err(|fault| fault.at(Place::Header))
}

fn read_layout(stream: &mut dyn Read) -> Result<ArrayLayout, Fault> {
    let mut fill = |buffer: &mut [u8]| {
        stream.read_exact(buffer).map_err(|error| match error.kind() {
            ErrorKind::UnexpectedEof => Fault::NpyHeader,
            _ => Fault::Read(error),
        })
    };
    let mut start = [0; 8];
    fill(&mut start)?;
    let length_bytes = match start.strip_prefix(NPY_MAGIC) {
        Some([1, 0]) => 2,
        Some([2 | 3, 0]) => 4,
        _ => return Err(Fault::NpyHeader),
    };
    let mut length = [0; 4];
    fill(&mut length[..length_bytes])?;
    let length = u32::from_le_bytes(length);
    if length > MAX_HEADER_BYTES {
        return Err(Fault::NpyHeader);
    }
    let mut text = vec![0; length as usize];
    fill(&mut text)?;
    let data_offset = (start.len() + length_bytes + text.len()) as u64;

    text.retain(|byte| !byte.is_ascii_whitespace());
    let text = String::from_utf8_lossy(&text).replace('"', "'");
    if text.contains("'descr':[") {
        return Err(Fault::ArrayType("records"));
    }
    let Dictionary { descr, fortran_order, shape } =
        parse_dictionary(&text).ok_or(Fault::NpyHeader)?;
    let big_endian = match descr.as_bytes().first() {
        Some(b'<') => false,
        Some(b'>') => true,
        _ => cfg!(target_endian = "big"),
    };
    let element = parse_type(descr.strip_prefix(['<', '>', '|', '=']).unwrap_or(descr))?;
    Ok(ArrayLayout { element, big_endian, fortran_order, shape, data_offset })
}

/// Parses the header's text, once it has no whitespace and only single quotes.
fn parse_dictionary(text: &str) -> Option<Dictionary<'_>> {
    let mut rest = text.strip_prefix('{')?.strip_suffix('}')?;
    let mut descr = None;
    let mut fortran_order = None;
    let mut shape = None;
    while !rest.is_empty() {
        let (key, value) = rest.split_once(':')?;
        let (text, after) = match key {
            "'descr'" => value.strip_prefix('\'')?.split_once('\'')?,
            "'shape'" => value.strip_prefix('(')?.split_once(')')?,
            _ => value.split_at(value.find(',').unwrap_or(value.len())),
        };
        match (key, text) {
            ("'descr'", _) => descr = Some(text),
            ("'shape'", _) => shape = text.split_terminator(',').map(parse_dimension).collect(),
            ("'fortran_order'", "True" | "False") => fortran_order = Some(text == "True"),
            _ => return None,
        }
        rest = after.strip_prefix(',').unwrap_or(after);
    }
    Some(Dictionary { descr: descr?, fortran_order: fortran_order?, shape: shape? })
}

/// Parses one length of the shape, which Python 2 wrote as `3L`. It saturates, so that a huge shape
/// is refused as huge.
fn parse_dimension(text: &str) -> Option<usize> {
    let digits = text.strip_suffix('L').unwrap_or(text);
    let is_number = !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit());
    is_number.then(|| digits.parse().unwrap_or(usize::MAX))
}

/// The type that a code such as `f8` stands for.
fn parse_type(code: &str) -> Result<Element, Fault> {
    let size = code.get(1..).and_then(|size| size.parse().ok());
    match (code.bytes().next(), size) {
        (Some(b'b'), Some(1)) => Ok(Element::Bool),
        (Some(b'i'), Some(size @ (1 | 2 | 4 | 8))) => Ok(Element::Signed(size)),
        (Some(b'u'), Some(size @ (1 | 2 | 4 | 8))) => Ok(Element::Unsigned(size)),
        (Some(b'f'), Some(2)) => Ok(Element::Small(SmallFloat::Half)),
        (Some(b'f'), Some(4)) => Ok(Element::Float32),
        (Some(b'f'), Some(8)) => Ok(Element::Float64),
        (Some(b'f'), Some(16)) => Ok(Element::LongDouble),
        (Some(b'c'), _) => Err(Fault::ArrayType("complex numbers")),
        (Some(b'O'), _) => Err(Fault::ArrayType("pickled Python objects")),
        (Some(b'S' | b'U'), _) => Err(Fault::ArrayType("strings")),
        (Some(b'M' | b'm'), _) => Err(Fault::ArrayType("dates or durations")),
        (Some(b'V'), _) => Err(Fault::ArrayType("untyped bytes, as NumPy saves bfloat16")),
        _ => Err(Fault::ArrayType("an unsupported type")),
    }
}

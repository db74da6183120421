//! The safetensors format: the length of a JSON header, the header, and the arrays that it lists.

use std::io::Read;

use safetensors::Dtype;
use safetensors::tensor::Metadata;

use super::array::{ArrayLayout, Element, SmallFloat, read_whole};
use super::error::{Fault, Located, Place};
use super::matrix_file::MatrixFile;
use super::options::ReadOptions;
use super::selection::choose_array;
use super::source::Source;

/// The size of the number that starts the file.
const LENGTH_BYTES: u64 = 8;
/// The longest header that the format allows.
const MAX_HEADER_BYTES: u64 = 100_000_000;

/// Reads the file's only array, or the one that the options name.
pub(super) fn read(source: &Source, options: &ReadOptions) -> Result<MatrixFile, Located> {
    let layout = open(source, options)?;
    layout.check_size()?;
    read_whole(&mut source.stream(layout.data_offset), &layout, options)
}

/// The layout of the array that [`read`] would read, in a file that is known to be whole.
pub(super) fn open(source: &Source, options: &ReadOptions) -> Result<ArrayLayout, Located> {
    let header = read_header(source).map_err(|fault| fault.at(Place::Header))?;
    // This checks that the arrays follow one another, each as long as its type and shape say.
    let metadata: Metadata =
        serde_json::from_slice(&header).map_err(|_| Fault::SafetensorsHeader.at(Place::Header))?;
    let data_start = LENGTH_BYTES + header.len() as u64;
    let claimed = metadata.data_len() as u64;
    let found = source.length() - data_start;
    if found < claimed {
        return Err(Fault::Truncated { claimed, found }.into());
    }
    if found > claimed {
        return Err(Fault::TrailingBytes(found - claimed).into());
    }

    let mut names = metadata.offset_keys();
    names.sort();
    let name = choose_array(&names, options)?;
    let info = metadata.info(name).expect("the name is one of the header's");
    if info.shape.contains(&0) {
        return Err(Fault::NoNumbers.at(Place::Header));
    }
    Ok(ArrayLayout {
        element: element_of(info.dtype).map_err(|fault| fault.at(Place::Header))?,
        big_endian: false,
        fortran_order: false,
        shape: info.shape.clone(),
        data_offset: data_start + info.data_offsets.0 as u64,
    })
}

/// The header's JSON text.
fn read_header(source: &Source) -> Result<Vec<u8>, Fault> {
    let available = source.length().checked_sub(LENGTH_BYTES).ok_or(Fault::SafetensorsHeader)?;
    let mut stream = source.stream(0);
    let mut length = [0; LENGTH_BYTES as usize];
    stream.read_exact(&mut length).map_err(Fault::Read)?;
    let length = u64::from_le_bytes(length);
    if length > available.min(MAX_HEADER_BYTES) {
        return Err(Fault::SafetensorsHeader);
    }
    let mut header = vec![0; length as usize];
    stream.read_exact(&mut header).map_err(Fault::Read)?;
    Ok(header)
}

fn element_of(dtype: Dtype) -> Result<Element, Fault> {
    let bytes = dtype.bitsize() / 8;
    Ok(match dtype {
        Dtype::BOOL => Element::Bool,
        Dtype::I8 | Dtype::I16 | Dtype::I32 | Dtype::I64 => Element::Signed(bytes),
        Dtype::U8 | Dtype::U16 | Dtype::U32 | Dtype::U64 => Element::Unsigned(bytes),
        Dtype::F8_E5M2 => Element::Small(SmallFloat::E5M2),
        Dtype::F8_E4M3 => Element::Small(SmallFloat::E4M3),
        Dtype::F8_E5M2FNUZ => Element::Small(SmallFloat::E5M2Fnuz),
        Dtype::F8_E4M3FNUZ => Element::Small(SmallFloat::E4M3Fnuz),
        Dtype::F8_E8M0 => Element::Small(SmallFloat::E8M0),
        Dtype::F16 => Element::Small(SmallFloat::Half),
        Dtype::BF16 => Element::Small(SmallFloat::Brain),
        Dtype::F32 => Element::Float32,
        Dtype::F64 => Element::Float64,
        Dtype::C64 => return Err(Fault::ArrayType("complex numbers")),
        _ if bytes == 0 => return Err(Fault::ArrayType("floats of fewer than 8 bits")),
        _ => return Err(Fault::ArrayType("an unsupported type")),
    })
}

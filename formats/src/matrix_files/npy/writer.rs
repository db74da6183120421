//! Writes a `.npy` file straight from the matrix, in C order and this machine's byte order.

use std::io::{self, Write};

use num_bigint::Sign;
use sdmm_phases::numbers::Values;

use crate::matrix_files::format::NPY_MAGIC;
use crate::matrix_files::value::WordType;

/// Room for any shape, and a multiple of the 64 bytes that NumPy aligns data to.
const DATA_OFFSET: usize = 128;
const VERSION: [u8; 2] = [1, 0];

/// Writes as many bytes as [`write_header`] will later write over.
pub(in crate::matrix_files) fn leave_room_for_header(out: &mut dyn Write) -> io::Result<()> {
    out.write_all(&[0; DATA_OFFSET])
}

/// Writes the header of an array of one or two dimensions.
pub(in crate::matrix_files) fn write_header(
    out: &mut dyn Write,
    shape: &[usize],
    word: WordType,
) -> io::Result<()> {
    let order = if cfg!(target_endian = "big") { '>' } else { '<' };
    let kind = match word {
        WordType::Signed => 'i',
        WordType::Unsigned => 'u',
        WordType::Float => 'f',
    };
    let shape = match shape {
        [rows, cols] => format!("{rows}, {cols}"),
        _ => format!("{},", shape[0]),
    };
    let header =
        format!("{{'descr': '{order}{kind}8', 'fortran_order': False, 'shape': ({shape}), }}");
    let length = DATA_OFFSET - NPY_MAGIC.len() - VERSION.len() - size_of::<u16>();
    out.write_all(&[NPY_MAGIC, &VERSION, &(length as u16).to_le_bytes()].concat())?;
    writeln!(out, "{header:width$}", width = length - 1)
}

/// Writes each value as 64 bits. The caller has checked that they fit.
pub(in crate::matrix_files) fn write_values(
    out: &mut dyn Write,
    values: &Values,
) -> io::Result<()> {
    match values {
        Values::Signed(values) => out.write_all(bytemuck::cast_slice(values)),
        Values::Unsigned(values) => out.write_all(bytemuck::cast_slice(values)),
        Values::Float(values) => out.write_all(bytemuck::cast_slice(values)),
        Values::Float32(values) => {
            values.iter().try_for_each(|&x| out.write_all(&f64::from(x).to_ne_bytes()))
        }
        Values::Int8(values) => {
            values.iter().try_for_each(|&x| out.write_all(&i64::from(x).to_ne_bytes()))
        }
        Values::Big(values) => values.iter().try_for_each(|value| {
            let magnitude = value.iter_u64_digits().next().unwrap_or(0);
            let negative = value.sign() == Sign::Minus;
            let bits = if negative { magnitude.wrapping_neg() } else { magnitude };
            out.write_all(&bits.to_ne_bytes())
        }),
    }
}

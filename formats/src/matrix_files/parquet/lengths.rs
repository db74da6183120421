//! Checks the lists of lengths that start a page of text in one of the delta encodings.
//!
//! Each list says how many numbers it has, and the `parquet` crate makes room for them all.

use parquet::basic::Encoding;

/// Whether each list of lengths at the start of a page's `values` has at most `most` numbers.
pub(super) fn are_plausible(mut values: &[u8], encoding: Encoding, most: u64) -> bool {
    let lists = match encoding {
        Encoding::DELTA_LENGTH_BYTE_ARRAY => 1,
        // The lengths of what each text shares with the one before, and of the rest.
        Encoding::DELTA_BYTE_ARRAY => 2,
        _ => 0,
    };
    values.is_empty() || (0..lists).all(|_| skip_list(&mut values, most).is_some())
}

/// Moves past a list in the encoding `DELTA_BINARY_PACKED`, if it has at most `most` numbers.
fn skip_list(bytes: &mut &[u8], most: u64) -> Option<()> {
    let block_length = varint(bytes)?;
    let miniblocks = varint(bytes)?;
    let miniblock_length = block_length.checked_div(miniblocks).filter(|&length| length > 0)?;
    let count = varint(bytes).filter(|&count| count <= most)?;
    let _first_number = varint(bytes)?;
    let mut deltas_left = count.saturating_sub(1);
    while deltas_left > 0 {
        let _least_delta = varint(bytes)?;
        for &bits in bytes.split_off(..miniblocks as usize)? {
            if deltas_left > 0 {
                let length = miniblock_length.checked_mul(bits.into())? / 8;
                // Some writers do not pad a page's last miniblock.
                *bytes = bytes.get(length as usize..).unwrap_or_default();
                deltas_left = deltas_left.saturating_sub(miniblock_length);
            }
        }
    }
    Some(())
}

/// Reads a number that is written seven bits to a byte, the lowest first.
fn varint(bytes: &mut &[u8]) -> Option<u64> {
    let mut number = 0;
    for shift in (0..64).step_by(7) {
        let byte = *bytes.split_off_first()?;
        number |= u64::from(byte & 0x7F) << shift;
        if byte < 0x80 {
            return Some(number);
        }
    }
    None
}

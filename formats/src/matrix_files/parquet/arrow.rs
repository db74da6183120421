//! The types that only Arrow's schema tells. pyarrow, pandas and Polars store that schema beside
//! Parquet's own, in which a duration or a period is a plain integer.
//!
//! The schema is a FlatBuffer. The slots and the codes here are from Arrow's `Message.fbs` and
//! `Schema.fbs`.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;

use super::times::Period;

const MESSAGE_HEADER: usize = 2;
const SCHEMA_FIELDS: usize = 1;
const FIELD_NAME: usize = 0;
const FIELD_TYPE_CODE: usize = 2;
const FIELD_TYPE: usize = 3;
const FIELD_CHILDREN: usize = 5;
const FIELD_METADATA: usize = 6;
const INTEGER_BITS: usize = 0;
const INTEGER_IS_SIGNED: usize = 1;
const DURATION_UNIT: usize = 0;
const ENTRY_KEY: usize = 0;
const ENTRY_VALUE: usize = 1;

const INTEGER_CODE: u8 = 2;
const DURATION_CODE: u8 = 18;

/// How many entries of a field's metadata are searched. All fields could share one long list.
const MOST_ENTRIES: usize = 16;
/// The longest description of a period that is parsed, for the same reason.
const LONGEST_DESCRIPTION: usize = 100;

/// A type of value for which Parquet has no name.
#[derive(Clone, Copy)]
pub(super) enum ArrowType {
    /// A length of time, in units of which so many make a second.
    Duration { per_second: i64 },
    /// One of pandas' periods. It is `None` if their length is not one that is known here.
    Period(Option<Period>),
    /// An integer of 16 bytes, the lowest first, as Polars writes it.
    Integer128 { is_signed: bool },
}

/// For each of the columns with these names, the type of its values or of its lists' items, if
/// Parquet has no name for that. `encoded` is the schema as a Parquet file keeps it, in Base64.
pub(super) fn types(encoded: &str, names: &[&str]) -> Option<Vec<Option<ArrowType>>> {
    let bytes = BASE64_STANDARD.decode(encoded).ok()?;
    // The message follows its length, which newer writers put after a marker.
    let message = bytes.strip_prefix(&[0xFF; 4]).unwrap_or(&bytes).get(4..)?;
    let schema = Table::pointed_to(message, 0)?.table(MESSAGE_HEADER)?;
    let type_of = |(field, name): (Table, &&str)| {
        if field.text(FIELD_NAME)? != name.as_bytes() {
            return None;
        }
        value_type(field.tables(FIELD_CHILDREN).next().unwrap_or(field))
    };
    Some(schema.tables(SCHEMA_FIELDS).zip(names).map(type_of).collect())
}

fn value_type(field: Table) -> Option<ArrowType> {
    let metadata = |key: &str| {
        let mut entries = field.tables(FIELD_METADATA).take(MOST_ENTRIES);
        entries.find(|entry| entry.text(ENTRY_KEY) == Some(key.as_bytes()))?.text(ENTRY_VALUE)
    };
    if metadata("ARROW:extension:name") == Some(b"pandas.period") {
        return Some(ArrowType::Period(metadata("ARROW:extension:metadata").and_then(period)));
    }
    let details = field.table(FIELD_TYPE)?;
    match field.scalar(FIELD_TYPE_CODE)? {
        [DURATION_CODE] => {
            // The units are seconds, milliseconds (the default), microseconds and nanoseconds.
            let unit = details.scalar(DURATION_UNIT).map_or(1, u16::from_le_bytes);
            Some(ArrowType::Duration { per_second: 1000_i64.pow(unit.min(3).into()) })
        }
        [INTEGER_CODE] if details.scalar(INTEGER_BITS) == Some(128_u32.to_le_bytes()) => {
            Some(ArrowType::Integer128 {
                is_signed: details.scalar(INTEGER_IS_SIGNED) == Some([1]),
            })
        }
        _ => None,
    }
}

/// The length of the periods that pandas describes with JSON such as `{"freq": "M"}`.
fn period(description: &[u8]) -> Option<Period> {
    if description.len() > LONGEST_DESCRIPTION {
        return None;
    }
    let description: serde_json::Value = serde_json::from_slice(description).ok()?;
    Period::of_frequency(description["freq"].as_str()?)
}

/// A record in a FlatBuffer, whose members are in numbered slots. A member that is left out, or
/// that lies outside the buffer, is `None`.
#[derive(Clone, Copy)]
struct Table<'a> {
    buffer: &'a [u8],
    start: usize,
}

impl<'a> Table<'a> {
    fn pointed_to(buffer: &'a [u8], pointer: usize) -> Option<Self> {
        Some(Self { buffer, start: follow(buffer, pointer)? })
    }

    /// Where in the buffer a slot's member is. The table starts with the distance back to a list
    /// of two lengths and then each slot's offset.
    fn position(self, slot: usize) -> Option<usize> {
        let distance = i32::from_le_bytes(bytes_at(self.buffer, self.start)?);
        let list = self.start.checked_add_signed(-(distance as isize))?;
        let short = |at| bytes_at(self.buffer, list + at).map(u16::from_le_bytes).map(usize::from);
        let at = 4 + 2 * slot;
        let offset = if at < short(0)? { short(at)? } else { 0 };
        (offset > 0).then_some(self.start + offset)
    }

    fn scalar<const BYTES: usize>(self, slot: usize) -> Option<[u8; BYTES]> {
        bytes_at(self.buffer, self.position(slot)?)
    }

    fn table(self, slot: usize) -> Option<Self> {
        Self::pointed_to(self.buffer, self.position(slot)?)
    }

    /// Where the items of a slot's vector start, and how many it claims.
    fn vector(self, slot: usize) -> Option<(usize, usize)> {
        let start = follow(self.buffer, self.position(slot)?)?;
        Some((start + 4, u32::from_le_bytes(bytes_at(self.buffer, start)?) as usize))
    }

    fn text(self, slot: usize) -> Option<&'a [u8]> {
        let (start, length) = self.vector(slot)?;
        self.buffer.get(start..)?.get(..length)
    }

    fn tables(self, slot: usize) -> impl Iterator<Item = Self> {
        let (start, count) = self.vector(slot).unwrap_or_default();
        (0..count).map_while(move |index| Self::pointed_to(self.buffer, start + 4 * index))
    }
}

/// The position that a pointer leads to. It holds a distance from itself.
fn follow(buffer: &[u8], pointer: usize) -> Option<usize> {
    pointer.checked_add(u32::from_le_bytes(bytes_at(buffer, pointer)?) as usize)
}

fn bytes_at<const BYTES: usize>(buffer: &[u8], start: usize) -> Option<[u8; BYTES]> {
    buffer.get(start..)?.first_chunk().copied()
}

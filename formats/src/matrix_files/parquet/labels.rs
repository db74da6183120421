//! The labels of a Parquet table's rows, spelled as pandas spells them in a text table.

use super::column::{Batch, ColumnCursor, Physical};
use super::file::ParquetFile;
use super::numbers::decode;
use super::pandas::RangeIndex;
use super::schema::{Column, Content, NumberType};
use super::times::{SECONDS_PER_DAY, duration, moment};
use crate::matrix_files::error::Fault;
use crate::matrix_files::limits::{MAX_PARQUET_GROWTH, SMALL_UNPACKED_BYTES};
use crate::matrix_files::value::append_value;

const BATCH_ROWS: usize = 1 << 12;

/// The most bytes that a file's labels may take. A dictionary or a range lets a few bytes stand for
/// any number of them.
fn room_for_labels(file: &ParquetFile) -> usize {
    SMALL_UNPACKED_BYTES.max(MAX_PARQUET_GROWTH * file.source.length()) as usize
}

/// One label for each row: its number in this range.
pub(super) fn count(file: &ParquetFile, range: &RangeIndex) -> Result<Vec<String>, Fault> {
    if file.rows() > room_for_labels(file) / size_of::<String>() {
        return Err(Fault::ParquetUnpacksTooFar.unless("labels", "no", "its rows need no labels"));
    }
    Ok((0..file.rows()).map(|row| range.label(row)).collect())
}

/// Whether these are the labels that pandas gives rows by default, in another order.
pub(super) fn are_shuffled_positions(labels: &[String]) -> bool {
    let mut is_seen = vec![false; labels.len()];
    let is_new_position = |label: &String| {
        let seen = label.parse().ok().and_then(|position: usize| is_seen.get_mut(position));
        seen.is_some_and(|seen| !std::mem::replace(seen, true))
    };
    labels.iter().all(is_new_position)
        && labels.iter().zip(0_usize..).any(|(label, row)| label.parse() != Ok(row))
}

/// One label for each row: its values in these columns, with spaces between them.
pub(super) fn read(file: &ParquetFile, columns: &[Column]) -> Result<Vec<String>, Fault> {
    let mut room = room_for_labels(file);
    let mut cursors: Vec<_> = columns.iter().map(|column| ColumnCursor::new(column.leaf)).collect();
    let mut labels = Vec::new();
    for rows in file.batches(0..file.rows(), BATCH_ROWS) {
        labels.resize(rows.end, String::new());
        for (level, (column, cursor)) in columns.iter().zip(&mut cursors).enumerate() {
            let Batch { values, levels } = cursor.read(file, rows.clone())?;
            let text_bytes = match &values {
                Physical::Bytes(all) => all.iter().map(|text| text.len()).sum(),
                _ => 0,
            };
            room = room
                .checked_sub(text_bytes + rows.len() * size_of::<String>())
                .ok_or(Fault::ParquetUnpacksTooFar)?;
            let mut texts = spell(values, column.content)?.into_iter();
            for (index, label) in labels[rows.clone()].iter_mut().enumerate() {
                label.extend((level > 0).then_some(' '));
                if levels.definition.get(index).is_none_or(|&at| at == column.defined_level) {
                    label.extend(texts.next());
                }
            }
        }
    }
    Ok(labels)
}

/// Each value as text.
fn spell(values: Physical, content: Content) -> Result<Vec<String>, Fault> {
    Ok(match (values, content) {
        (Physical::Bytes(all), Content::Text) => {
            all.iter().map(|text| String::from_utf8_lossy(text.data()).into_owned()).collect()
        }
        (Physical::Int32(all), Content::Date) => {
            all.into_iter().map(|days| moment(i64::from(days) * SECONDS_PER_DAY, 1)).collect()
        }
        (Physical::Int64(all), Content::Timestamp { per_second }) => {
            all.into_iter().map(|ticks| moment(ticks, per_second)).collect()
        }
        (Physical::Int96(all), Content::Timestamp { per_second }) => {
            all.iter().map(|ticks| moment(ticks.to_nanos(), per_second)).collect()
        }
        (Physical::Int64(all), Content::Duration { per_second }) => {
            all.into_iter().map(|ticks| duration(ticks, per_second)).collect()
        }
        (Physical::Int64(all), Content::Period(period)) => {
            all.into_iter().map(|number| period.spell(number)).collect()
        }
        (values, Content::Number(number)) => {
            let count = values.count();
            let numbers = decode(values, number)?;
            let spell_one = |index| {
                let mut text = Vec::new();
                append_value(&mut text, &numbers, index).map_err(Fault::Read)?;
                if let NumberType::Decimal { scale: scale @ 1.. } = number {
                    text.extend(format!("e-{scale}").bytes());
                }
                Ok(String::from_utf8_lossy(&text).into_owned())
            };
            (0..count).map(spell_one).collect::<Result<_, Fault>>()?
        }
        _ => return Err(Fault::DamagedParquet),
    })
}

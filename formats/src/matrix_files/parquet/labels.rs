//! The labels of a Parquet table's rows, spelled as pandas spells them in a text table.

use chrono::{DateTime, NaiveTime};

use super::column::{Batch, ColumnCursor, Physical};
use super::file::ParquetFile;
use super::numbers::decode;
use super::schema::{Column, Content, NumberType};
use crate::matrix_files::error::Fault;
use crate::matrix_files::limits::{MAX_PARQUET_GROWTH, SMALL_UNPACKED_BYTES};
use crate::matrix_files::value::append_value;

const BATCH_ROWS: usize = 1 << 12;
const SECONDS_PER_DAY: i64 = 24 * 60 * 60;
const NANOSECONDS_PER_SECOND: i64 = 1_000_000_000;

/// One label for each row: its values in these columns, with spaces between them.
pub(super) fn read(file: &ParquetFile, columns: &[Column]) -> Result<Vec<String>, Fault> {
    // A dictionary lets a few bytes repeat a long text any number of times.
    let mut room = SMALL_UNPACKED_BYTES.max(MAX_PARQUET_GROWTH * file.source.length()) as usize;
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

/// A time since 1970 as `2024-01-31 12:30:00`, or as a date if it is midnight.
fn moment(ticks: i64, per_second: i64) -> String {
    let nanoseconds = ticks.rem_euclid(per_second) * (NANOSECONDS_PER_SECOND / per_second);
    match DateTime::from_timestamp(ticks.div_euclid(per_second), nanoseconds as u32) {
        Some(moment) if moment.time() == NaiveTime::MIN => moment.date_naive().to_string(),
        Some(moment) => moment.naive_utc().to_string(),
        None => ticks.to_string(),
    }
}

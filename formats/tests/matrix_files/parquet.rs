//! What a Parquet file says of itself outside its pages: its size, pandas' index and Arrow's types.
//! `fixtures/make.py` wrote the files.

use sdmm_formats::matrix_files::{BandReader, Presence, ReadOptions, Selection};
use sdmm_schemes::problem::Problem;

use crate::support::*;

/// The shape that a reader in bands reports before it is asked for any entry, or its refusal.
fn shape_in_bands(bytes: &[u8]) -> Result<(usize, usize), String> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    let bands = BandReader::open(file.path(), &ReadOptions::default());
    let bands = bands.map_err(|error| error.explain(&Flags))?.unwrap();
    Ok((bands.rows(), bands.cols()))
}

/// A fixture with 12345 values, which claims a million in its footer and perhaps in its page's
/// header. Thrift writes both counts in three bytes.
fn inflated(fixture: &str, in_page: bool) -> Vec<u8> {
    let mut bytes = fixture_bytes(fixture);
    let end = bytes.len() - 8;
    let footer = end - u32::from_le_bytes(*bytes[end..].first_chunk().unwrap()) as usize;
    for at in if in_page { 1..end } else { footer..end } {
        // In a page the same bytes are also the length of a run, which has no field's tag before it.
        let is_count = at >= footer || bytes[at - 1] == 0x15;
        if is_count && bytes[at..].starts_with(&[0xF2, 0xC0, 0x01]) {
            bytes[at..at + 3].copy_from_slice(&[0x80, 0x89, 0x7A]);
        }
    }
    assert_ne!(bytes, fixture_bytes(fixture));
    bytes
}

#[test]
fn a_reader_in_bands_reports_no_shape_that_the_pages_do_not_fill() {
    assert_eq!(shape_in_bands(&fixture_bytes("run.parquet")), Ok((12345, 1)));
    for (bytes, expected) in [
        (inflated("run.parquet", false), "damaged"),
        (inflated("run.parquet", true), "damaged"),
        (fixture_bytes("run_to_null.parquet"), "row index 12344: in the column `v`, the value is"),
        (fixture_bytes("long_first_list.parquet"), "row index 1: in the column `v`, the lists are"),
    ] {
        let message = shape_in_bands(&bytes).unwrap_err();
        assert!(message.contains(expected), "{message}");
    }
}

#[test]
fn a_list_is_as_long_as_its_pages_say() {
    let bytes = inflated("run_in_list.parquet", false);
    assert_eq!(shape_in_bands(&bytes), Ok((1, 12345)));
    assert_eq!(accepted(bytes).matrix, signed(1, &[1; 12345]));
}

#[test]
fn a_range_labels_the_rows_unless_it_is_the_default() {
    for (fixture, labels, last_note) in [
        ("range_default.parquet", None, ""),
        ("range_stale.parquet", None, ""),
        ("range_named.parquet", names(&["1", "2", "3"]), "RangeIndex"),
        ("range_reversed.parquet", names(&["2", "1", "0"]), "index=True"),
        ("range_shuffled.parquet", names(&["2", "0", "1"]), "index=True"),
    ] {
        let file = accepted(fixture_bytes(fixture));
        assert_eq!((file.matrix.cols(), &file.labels.rows), (1, &labels), "{fixture}");
        assert_eq!(file.notes.is_empty(), labels.is_none(), "{fixture}");
        assert!(file.notes.last().is_none_or(|note| note.contains(last_note)), "{fixture}");
    }
    let no_labels = ReadOptions { labels: Presence::No, ..Default::default() };
    let file = read_with(fixture_bytes("range_named.parquet"), &no_labels).unwrap();
    assert_eq!(file.labels.rows, None);
}

#[test]
fn periods_and_durations_are_spelled_as_pandas_spells_them() {
    let expected: Vec<String> = serde_json::from_slice(&fixture_bytes("times.json")).unwrap();
    assert_eq!(accepted(fixture_bytes("times.parquet")).labels.rows, Some(expected));
}

#[test]
fn times_and_records_are_not_numbers() {
    let bytes = fixture_bytes("others.parquet");
    let others = "duration,period,durations,record_of_list,list_of_records";
    assert_refused(&bytes, &format!("--drop {others}"));
    let selection = Selection::Without(others.split(',').map(String::from).collect());
    let file = read_with(&bytes, &ReadOptions { selection, ..Default::default() }).unwrap();
    assert_eq!(file.matrix, signed(2, &[1, 2]));
    assert_eq!(file.labels.rows, names(&["0 days 00:00:01", "0 days 00:00:02"]));
}

#[test]
fn integers_of_128_bits_are_exact() {
    let expected = big(2, &[&i128::MIN.to_string(), &u128::MAX.to_string(), "5", "6"]);
    assert_eq!(accepted(fixture_bytes("int128.parquet")).matrix, expected);
}

//! `.npz`, safetensors and Parquet. `fixtures/make.py` wrote the files; the Python tests compare
//! every type and compression with the libraries that write them.

use std::io::Write;
use std::path::Path;

use sdmm_formats::matrix_files::{BandReader, Labels, Presence, ReadOptions, Selection, parse};
use sdmm_phases::numbers::Values;

use crate::support::*;

fn named(array: &str) -> ReadOptions {
    ReadOptions { array: Some(array.into()), ..Default::default() }
}

fn bands_of(fixture: &str, options: &ReadOptions) -> BandReader {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/matrix_files/fixtures");
    BandReader::open(&folder.join(fixture), options).unwrap().unwrap()
}

fn safetensors(header: &str, data: &[u8]) -> Vec<u8> {
    [&(header.len() as u64).to_le_bytes()[..], header.as_bytes(), data].concat()
}

#[test]
fn one_of_several_arrays_is_named() {
    let weight = [1.0, -2.0, 3.0, -4.0, 5.0, 127.0];
    for fixture in ["two.npz", "two.safetensors"] {
        let bytes = fixture_bytes(fixture);
        for expected in ["has 2 arrays", "`bias`", "`weight`", "name one with --array"] {
            assert_refused(&bytes, expected);
        }
        assert_refused_with(&bytes, &named("weights"), "no array `weights`: the file has `");
        let matrix = read_with(&bytes, &named("weight")).unwrap().matrix;
        assert_eq!((matrix.rows(), &matrix.values().to_floats()[..]), (2, &weight[..]));
        assert!(read_with(&bytes, &named("bias")).unwrap().is_vector);
    }
    assert_eq!(read_with("1,2", &named("weight")).unwrap().matrix, signed(1, &[1, 2]));
    assert_eq!(accepted(fixture_bytes("csr.npz")).matrix, signed(2, &[0, 5, 7, 0]));
}

#[test]
fn a_safetensors_length_is_not_taken_for_another_format() {
    // These lengths start as gzip's and lzma's magic numbers do.
    for length in [0x8B1F, 0x5D] {
        let header = r#"{"w":{"dtype":"U8","shape":[1,1],"data_offsets":[0,1]}}"#;
        assert_eq!(
            accepted(safetensors(&format!("{header:length$}"), &[7])).matrix,
            signed(1, &[7])
        );
    }
}

#[test]
fn pandas_index_is_labels_and_not_a_column() {
    let bytes = fixture_bytes("indexed.parquet");
    let file = accepted(&bytes);
    assert_eq!(file.matrix, floats(2, &[1.0, 0.5, 2.0, 1.5]));
    assert_eq!(file.labels, Labels { rows: names(&["70", "30"]), cols: names(&["x", "y"]) });
    let no_labels = ReadOptions { labels: Presence::No, ..Default::default() };
    assert_eq!(read_with(&bytes, &no_labels).unwrap().matrix.cols(), 3);
    let selection = Selection::Only(vec!["id".into(), "1".into()]);
    let chosen = read_with(&bytes, &ReadOptions { selection, ..Default::default() }).unwrap();
    assert_eq!(chosen.matrix, signed(2, &[70, 1, 30, 2]));
    let integers = ReadOptions { integers_only: true, ..Default::default() };
    assert_refused_with(&bytes, &integers, "row index 0: in the column `y`, the value is not an");
}

#[test]
fn bands_in_any_order_are_the_parts_of_the_whole() {
    let mut below = generator(3);
    for fixture in ["lists.parquet", "columns.parquet"] {
        let mut bands = bands_of(fixture, &ReadOptions::default());
        assert_eq!((bands.rows(), bands.cols()), (23, 4));
        for _ in 0..300 {
            let top = below(23);
            let rows = top..top + 1 + below(23 - top);
            let left = below(4);
            let cols = left..left + 1 + below(4 - left);
            let row = |row| cols.clone().map(move |col| (10 * row + col) as f64);
            let expected: Vec<_> = rows.clone().flat_map(row).collect();
            assert_eq!(bands.read(rows, cols).unwrap().values().to_floats(), expected);
        }
    }
    let mut lists = bands_of("lists.parquet", &ReadOptions::default());
    assert_eq!(lists.labels.rows.as_ref().unwrap()[22], "w22");
    assert!(matches!(lists.read(0..1, 0..4).unwrap().values(), Values::Float32(_)));

    let selection = Selection::Only(vec!["3".into(), "1".into()]);
    let mut weight = bands_of("two.safetensors", &ReadOptions { selection, ..named("weight") });
    assert_eq!(weight.read(1..2, 0..2).unwrap(), matrix(1, 2, Values::Float32(vec![127.0, -4.0])));
}

#[test]
fn every_truncation_is_refused() {
    for fixture in ["two.npz", "csr.npz", "two.safetensors", "lists.parquet", "indexed.parquet"] {
        let whole = fixture_bytes(fixture);
        assert!(parse(Path::new(fixture), &whole, &named("weight")).is_ok());
        for length in 0..whole.len() {
            let result = parse(Path::new(fixture), &whole[..length], &named("weight"));
            assert!(result.unwrap_err().is_bad_input(), "{fixture} {length}");
        }
    }
}

#[test]
fn a_changed_entry_fails_the_sum_of_its_archive() {
    let mut bytes = fixture_bytes("csr.npz");
    let entries = [5_i64, 7].map(i64::to_le_bytes).concat();
    let at = bytes.windows(16).position(|window| window == entries).unwrap();
    bytes[at] = 6;
    assert_refused(bytes, "damaged");
}

#[test]
fn huge_claims_are_refused_before_memory_is_asked_for() {
    let options = ReadOptions { has_memory: Some(|_| panic!("it was believed")), ..named("w") };
    let vast = r#"{"w":{"dtype":"F32","shape":[30000,30000],"data_offsets":[0,3600000000]}}"#;
    assert_refused_with(safetensors(vast, &[0; 8]), &options, "truncated");
    assert_refused_with(safetensors(&vast.replace("3600000000", "8"), &[0; 8]), &options, "header");
    assert_refused_with([&99_999_999_u64.to_le_bytes()[..], b"{}"].concat(), &options, "header");

    let npz = |claimed_bytes: u32| {
        let mut archive = zip::ZipWriter::new(std::io::Cursor::new(vec![]));
        archive.start_file("w.npy", zip::write::SimpleFileOptions::default()).unwrap();
        archive.write_all(&fixture_bytes("int64.npy")).unwrap();
        let mut bytes = archive.finish().unwrap().into_inner();
        let directory = bytes.windows(4).position(|magic| magic == b"PK\x01\x02").unwrap();
        bytes[directory + 24..][..4].copy_from_slice(&claimed_bytes.to_le_bytes());
        bytes
    };
    assert_refused_with(npz(1 << 29), &options, "damaged");
    assert_refused_with(npz(1 << 31), &options, "1 GiB");
}

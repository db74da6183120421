use sdmm_formats::matrix_files::{BandReader, ReadOptions};
use sdmm_phases::numbers::Values;

use crate::support::*;

fn npy(descr: &str, fortran_order: &str, shape: &str, data: &[u8]) -> Vec<u8> {
    let header =
        format!("{{'descr': '{descr}', 'fortran_order': {fortran_order}, 'shape': ({shape})}}\n");
    [b"\x93NUMPY\x02\0", &(header.len() as u32).to_le_bytes()[..], header.as_bytes(), data].concat()
}

#[test]
fn files_saved_by_numpy_are_read() {
    let integers = signed(2, &[1, -2, 3, -4, 5, 127]);
    for (name, expected) in [
        ("int64.npy", integers.clone()),
        ("int16_big_fortran.npy", integers),
        ("bool_vector.npy", signed(3, &[1, 0, 1])),
        ("float16.npy", floats(2, &[0.5, -2.25, 3.0, 1.0 / 16777216.0, 0.0, 65504.0])),
        ("longdouble.npy", floats(2, &[1.0 / 3.0, -2.25, 3.0, 1e-323, 0.0, 65504.0])),
    ] {
        let file = accepted(fixture_bytes(name));
        assert_eq!(file.matrix, expected, "{name}");
        assert_eq!(file.is_vector, name.contains("vector"));
    }
}

#[test]
fn each_type_keeps_its_kind_in_both_byte_orders() {
    for (code, little, expected) in [
        ("i1", vec![0xFE], signed(1, &[-2])),
        ("i4", (-2_i32).to_le_bytes().into(), signed(1, &[-2])),
        ("i8", i64::MIN.to_le_bytes().into(), signed(1, &[i64::MIN])),
        ("u1", vec![0xFE], signed(1, &[254])),
        ("u2", vec![0xFE, 0xFF], signed(1, &[65534])),
        ("u4", vec![0xFE, 0xFF, 0xFF, 0xFF], signed(1, &[4294967294])),
        ("u8", (1_u64 << 63).to_le_bytes().into(), matrix(1, 1, Values::Unsigned(vec![1 << 63]))),
        ("f4", 0.1_f32.to_le_bytes().into(), floats(1, &[0.1_f32.into()])),
        ("f8", 3.0_f64.to_le_bytes().into(), floats(1, &[3.0])),
    ] {
        let big: Vec<u8> = little.iter().rev().copied().collect();
        assert_eq!(accepted(npy(&format!("<{code}"), "False", "1, 1", &little)).matrix, expected);
        assert_eq!(accepted(npy(&format!(">{code}"), "False", "", &big)).matrix, expected);
    }
}

#[test]
fn bad_values_are_refused_at_their_index() {
    let with = |value: f64| [0.0, value, 0.0, 0.0].map(f64::to_le_bytes).concat();
    assert_refused(npy("<f8", "False", "2, 2", &with(f64::NAN)), "index [0, 1]: the value is NaN");
    assert_refused(npy("<f8", "True", "2, 2", &with(f64::INFINITY)), "index [1, 0]");
    assert_refused(npy("<f2", "False", "1,", &[0, 0x7C]), "index [0]");
    let options = ReadOptions { integers_only: true, ..Default::default() };
    assert_refused_with(
        npy("<f8", "False", "4,", &with(1.5)),
        &options,
        "[1]: the value is not an",
    );
}

#[test]
fn bad_headers_are_refused() {
    for (descr, shape, expected) in [
        ("<i8", "30000, 30000", "truncated"),
        ("<i8", "99999999999999999999999, 2", "too large"),
        ("<i8", "0, 3", "no numbers"),
        ("<i8", "1, 1, 2", "3 dimensions"),
        ("<i8", "-2,", "valid .npy header"),
        ("<i8", "1,", "8 bytes follow"),
        ("<c16", "1,", "complex"),
        ("|O", "2,", "pickled"),
    ] {
        assert_refused(npy(descr, "False", shape, &[0; 16]), expected);
    }
}

fn long_doubles(items: &[u128]) -> Vec<u8> {
    let data: Vec<u8> = items.iter().flat_map(|item| item.to_le_bytes()).collect();
    npy("<f16", "False", &format!("{},", items.len()), &data)
}

/// A normal float as aarch64 widens it.
fn quadruple(x: f64) -> u128 {
    let bits = u128::from(x.to_bits());
    (bits >> 63 << 127) | (((bits & (u128::MAX >> 65)) << 60) + ((16383 - 1023) << 112))
}

/// A positive integer times 2^exponent, as x86 holds it.
fn extended(integer: u64, exponent: i32) -> u128 {
    let shift = integer.leading_zeros();
    ((16383 + 63 + exponent - shift as i32) as u128) << 64 | u128::from(integer << shift)
}

#[test]
fn long_doubles_of_other_machines_are_refused() {
    let cause = "layout other than x86's";
    assert_refused(long_doubles(&[quadruple(1.0)]), cause);
    assert_refused(long_doubles(&[quadruple(1.0), 0x7FFF << 112]), cause);
    for thousandths in 1..1000 {
        let x = f64::from(thousandths) / 1000.0;
        assert_refused(long_doubles(&[1.0, 2.0, 3.0, x].map(quadruple)), cause);
        assert_refused(long_doubles(&[0, quadruple(-x)]), cause);
        // PowerPC's are a float and the float that it left over.
        let pair = u128::from((x * 3e-17).to_bits()) << 64 | u128::from((-x).to_bits());
        assert_refused(long_doubles(&[pair]), cause);
    }
}

#[test]
fn whole_long_doubles_are_exact() {
    let odd = (1 << 53) + 1;
    let old_memory = 0x7F12_3456 << 80;
    let whole = long_doubles(&[extended(odd, 0) | old_memory, extended(1, 0) | 1 << 79, 0]);
    assert_eq!(accepted(whole).matrix, signed(3, &[odd as i64, -1, 0]));
    let options = ReadOptions { integers_only: true, ..Default::default() };
    let vast = long_doubles(&[extended(u64::MAX, 1)]);
    assert_eq!(read_with(&vast, &options).unwrap().matrix, big(1, &["36893488147419103230"]));
    assert!(accepted(vast).matrix.is_rounded());
    assert_refused_with(long_doubles(&[extended(2 * odd + 1, -1)]), &options, "not an integer");
    assert_refused(long_doubles(&[extended(1, 2000)]), "too large for a 64-bit float");
}

#[test]
fn bands_are_the_parts_of_the_whole() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("a.npy");
    let open = |content: &[u8]| {
        std::fs::write(&path, content).unwrap();
        BandReader::open(&path, &ReadOptions::default())
    };
    let data: Vec<u8> = (0..35_i16).flat_map(i16::to_be_bytes).collect();
    for (order, row_step, col_step) in [("False", 7, 1), ("True", 1, 5)] {
        let mut bands = open(&npy(">i2", order, "5, 7", &data)).unwrap().unwrap();
        assert_eq!((bands.rows(), bands.cols()), (5, 7));
        for (rows, cols) in [(0..5, 0..7), (1..4, 0..7), (0..5, 2..3), (3..5, 4..7)] {
            let row = |row| cols.clone().map(move |col| (row * row_step + col * col_step) as i64);
            let expected = signed(rows.len(), &rows.clone().flat_map(row).collect::<Vec<_>>());
            assert_eq!(bands.read(rows, cols).unwrap(), expected);
        }
    }
    assert!(open(b"1,2\n3,4\n").unwrap().is_none());
    assert!(open(&npy(">i2", "False", "35,", &data)).unwrap().is_none());
    assert!(open(&npy(">i2", "False", "6, 7", &data)).is_err());

    // Past the limit on entries, in a file that is all one hole.
    let header = npy("<f4", "False", "40000, 40000", &[]);
    std::fs::write(&path, &header).unwrap();
    let file = std::fs::File::options().write(true).open(&path).unwrap();
    let last = header.len() as u64 + 4 * (40000 * 40000 - 1);
    std::os::unix::fs::FileExt::write_all_at(&file, &f32::NAN.to_le_bytes(), last).unwrap();
    let mut bands = BandReader::open(&path, &ReadOptions::default()).unwrap().unwrap();
    assert_eq!(bands.read(39998..40000, 5..7).unwrap().widened(), floats(2, &[0.0; 4]));
    let error = bands.read(39998..40000, 39990..40000).unwrap_err();
    assert!(error.to_string().contains("index [39999, 39999]"));
}

#[test]
fn every_truncation_is_refused() {
    let whole = fixture_bytes("int64.npy");
    for length in 6..whole.len() {
        assert_refused(&whole[..length], "header");
    }
}

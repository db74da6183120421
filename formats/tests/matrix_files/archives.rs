use std::io::Write;
use std::path::Path;

use flate2::Compression;
use flate2::write::GzEncoder;
use sdmm_formats::matrix_files::{ReadOptions, parse};

use crate::support::*;

fn gzip(content: impl AsRef<[u8]>) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(content.as_ref()).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn any_format_may_be_packed_with_gzip() {
    for content in [b"x,y\n1,2".into(), fixture_bytes("skew.mtx"), fixture_bytes("int64.npy")] {
        assert_eq!(accepted(gzip(&content)).matrix, accepted(content).matrix);
    }
    assert_eq!(accepted([gzip("1,2\n"), gzip("3,4\n")].concat()).matrix, signed(2, &[1, 2, 3, 4]));
    let no_banner = parse(Path::new("a.mtx.gz"), &gzip("2 2 1\n1 1 5"), &ReadOptions::default());
    assert!(no_banner.unwrap_err().to_string().contains("banner"));
}

#[test]
fn a_file_that_is_measured_before_it_is_kept_is_read_whole() {
    let comment = gzip(format!("#{}\n", "-".repeat(1 << 20)));
    let packed = [gzip("1,2\n"), comment.repeat(65), gzip("3,4\n")].concat();
    assert_eq!(accepted(packed).matrix, signed(2, &[1, 2, 3, 4]));
}

#[test]
fn damaged_gzip_is_never_read_in_part() {
    let whole = gzip("1,2\n3,4\n".repeat(9));
    for length in 2..whole.len() {
        assert_refused(&whole[..length], "cut short or damaged");
    }
    let mut wrong_sum = whole.clone();
    wrong_sum[whole.len() - 6] ^= 1;
    assert_refused(wrong_sum, "damaged");
}

#[test]
fn zeros_after_gzip_are_ignored_and_nothing_else_is() {
    let two_members = [gzip("1,2\n"), gzip("3,4\n")].concat();
    for zeros in [1, 3, 10_240] {
        let padded = [&two_members[..], &vec![0; zeros]].concat();
        assert_eq!(accepted(&padded).matrix, signed(2, &[1, 2, 3, 4]));
        assert_refused([padded, gzip("5,6\n")].concat(), "damaged");
    }
}

#[test]
fn other_archives_are_refused_by_name() {
    let tar = [&[b'a'; 257][..], b"ustar\0", &[0; 249]].concat();
    for (content, expected) in [
        (&b"BZh91AY&SY1,2\n3,4"[..], "compressed with bzip2"),
        (b"\xFD7zXZ\0\0\x041,2\n3,4", "compressed with xz"),
        (b"\x28\xB5\x2F\xFD1,2\n3,4", "compressed with zstd"),
        (&gzip(gzip("1,2")), "gzip twice"),
        (&gzip(&tar), "tar archive"),
        (&gzip("X\n\0\0\0\x03"), "R data file"),
        (b"ARMA_MAT_TXT_FN008\n2 2\n1 2\n3 4", "Armadillo"),
        (&[1.5_f64, 0.1, 3.0].map(f64::to_le_bytes).concat(), "binary file"),
    ] {
        assert_refused(content, expected);
    }
    let misnamed = parse(Path::new("a.npy"), b"PK\x03\x04", &ReadOptions::default());
    assert!(misnamed.unwrap_err().to_string().contains("zip archive"));
}

//! What must hold for each parser on any bytes. Each check says whether the bytes were accepted.
//!
//! The end-to-end tests include this file, and run it on mutations of the seeds.

use std::path::Path;

use num_bigint::BigUint;
use sdmm_algebra::Field;
use sdmm_formats::matrix_files::{
    DecimalMark, MatrixFile, Presence, ReadOptions, Selection, parse,
};
use sdmm_phases::online::Assembly;
use sdmm_schemes::Shape;
use sdmm_schemes::problem::{Problem, TomlKeys};
use sdmm_storage::store::Label;

/// The first two bytes choose the options, and `00` leaves them all unset.
pub fn table(bytes: &[u8]) -> bool {
    let [first, second, text @ ..] = bytes else { return false };
    let [first, second] = [first, second].map(|byte| usize::from(byte ^ b'0'));
    let presences = [Presence::Auto, Presence::Yes, Presence::No];
    let names = |list: &str| list.split(',').map(String::from).collect();
    let options = ReadOptions {
        header: presences[first % 3],
        labels: presences[first / 3 % 3],
        decimal: [DecimalMark::Auto, DecimalMark::Point, DecimalMark::Comma][first / 9 % 3],
        selection: match second % 5 {
            0 => Selection::All,
            1 => Selection::Without(names("1")),
            2 => Selection::Without(names("3,x")),
            3 => Selection::Only(names("3,2")),
            _ => Selection::Only(names("x")),
        },
        delimiter: [None, Some(b','), Some(b' '), Some(b'\t')][second / 5 % 4],
        integers_only: second / 20 % 2 == 1,
        header_rows: [None, Some(1), Some(2)][second / 40 % 3],
        quotes: presences[first / 27 % 3],
        ..ReadOptions::default()
    };
    text_file("a.csv", text, options)
}

pub fn octave(bytes: &[u8]) -> bool {
    text_file("a.txt", bytes, ReadOptions::default())
}

pub fn market(bytes: &[u8]) -> bool {
    text_file("a.mtx", bytes, ReadOptions::default())
}

pub fn word2vec(bytes: &[u8]) -> bool {
    text_file("a.vec", bytes, ReadOptions::default())
}

pub fn linbox(bytes: &[u8]) -> bool {
    text_file("a.sms", bytes, ReadOptions::default())
}

pub fn npy(bytes: &[u8]) -> bool {
    binary_file("a.npy", bytes)
}

pub fn safetensors(bytes: &[u8]) -> bool {
    binary_file("a.safetensors", bytes)
}

pub fn parquet(bytes: &[u8]) -> bool {
    binary_file("a.parquet", bytes)
}

/// Mutations seldom get past an archive's sums, so the arrays are also read under sums that fit.
pub fn npz(bytes: &[u8]) -> bool {
    let is_read = matrix_file("a.npz", bytes, array_named_w()).is_some();
    let is_read_mended = with_right_sums(bytes)
        .is_some_and(|mended| matrix_file("a.npz", &mended, array_named_w()).is_some());
    is_read || is_read_mended
}

/// The archive with the CRC-32 in its directory set to that of each member's bytes as stored.
fn with_right_sums(archive: &[u8]) -> Option<Vec<u8>> {
    let number = |at: usize, size: usize| {
        Some(archive.get(at..at + size)?.iter().rfold(0, |high, &low| high << 8 | usize::from(low)))
    };
    let crc_step = |crc: u32, _| crc >> 1 ^ ((crc & 1) * 0xEDB8_8320);
    let mut mended = archive.to_vec();
    for entry in (0..archive.len()).filter(|&at| archive[at..].starts_with(b"PK\x01\x02")) {
        let header = number(entry + 42, 4)?;
        let start = header + 30 + number(header + 26, 2)? + number(header + 28, 2)?;
        let stored = archive.get(start..start + number(entry + 20, 4)?)?;
        let crc = stored.iter().fold(!0, |crc, &byte| (0..8).fold(crc ^ u32::from(byte), crc_step));
        mended[entry + 16..][..4].copy_from_slice(&(!crc).to_le_bytes());
    }
    Some(mended)
}

fn array_named_w() -> ReadOptions {
    ReadOptions { array: Some("w".into()), ..ReadOptions::default() }
}

/// Checks a format that says how long it is, so that no part of a file may pass for the whole.
fn binary_file(name: &str, bytes: &[u8]) -> bool {
    if matrix_file(name, bytes, array_named_w()).is_none() {
        return false;
    }
    // Under any name, a few bytes of text are a table.
    let is_text = bytes.len() < 9 || !bytes.contains(&0);
    let part = matrix_file(name, &bytes[..bytes.len() - 1], array_named_w());
    assert!(is_text || part.is_none(), "a part passed for the whole");
    true
}

/// Checks a text format, which must read the same with either kind of line end.
fn text_file(name: &str, bytes: &[u8], options: ReadOptions) -> bool {
    let Some(file) = matrix_file(name, bytes, options.clone()) else { return false };
    let is_plain = |byte: &u8| byte.is_ascii_graphic() || b" \t\n".contains(byte);
    if bytes.iter().all(is_plain) {
        let windows = String::from_utf8_lossy(bytes).replace('\n', "\r\n");
        let again = matrix_file(name, windows.as_bytes(), options);
        assert!(again.is_some_and(|again| again.matrix == file.matrix), "line ends matter");
    }
    true
}

/// Checks what holds for every format: a sound matrix, or a refusal that blames the input.
fn matrix_file(name: &str, bytes: &[u8], options: ReadOptions) -> Option<MatrixFile> {
    let options = ReadOptions { has_memory: Some(|bytes| bytes < 1 << 20), ..options };
    match parse(Path::new(name), bytes, &options) {
        Ok(file) => {
            let MatrixFile { matrix, labels, .. } = &file;
            assert!(labels.rows.as_ref().is_none_or(|names| names.len() == matrix.rows()));
            assert!(labels.cols.as_ref().is_none_or(|names| names.len() == matrix.cols()));
            let values = matrix.values();
            assert!(
                values.to_integers().is_some() || values.to_floats().iter().all(|x| x.is_finite())
            );
            Some(file)
        }
        Err(error) => {
            let message = error.explain(&TomlKeys);
            assert!(error.is_bad_input(), "{message}");
            // Such as "the row has 2 cell(s) where line 1 has 3".
            if let Some((_, counts)) = message.split_once(": the row has ") {
                let words: Vec<_> = counts.split([' ', ';']).collect();
                assert!(words.get(6).is_none_or(|expected| *expected != words[0]), "{message}");
            }
            None
        }
    }
}

/// A store's label must be written back as it was read.
pub fn label(bytes: &[u8]) -> bool {
    let Ok(label) = Label::from_bytes(bytes) else { return false };
    let written = label.to_bytes();
    assert!(Label::from_bytes(&written).is_ok_and(|again| again.to_bytes() == written));
    true
}

/// Three bytes choose the field, the shape, whether residues are packed, and the chunks' size.
pub fn shares(bytes: &[u8]) -> bool {
    let [field, shape, chunk, stream @ ..] = bytes else { return false };
    let names = ["29", "65537", "m31", "m61", "goldilocks", "bn254"];
    let field: Field = names[usize::from(*field) % names.len()].parse().unwrap();
    let [m, n, p] = [0, 1, 2].map(|bit| usize::from(shape >> bit & 1) + 1);
    let is_packed = shape & 8 != 0;
    let size = if is_packed { field.entry_bytes() } else { 8 * field.width() };
    let bytes = |words: &[u64]| words.iter().flat_map(|w| w.to_le_bytes()).collect::<Vec<_>>();
    let mut unpacked = stream.to_vec();
    if is_packed {
        let (whole, rest) = stream.split_at(stream.len() / size * size);
        let mut words = vec![0; whole.len() / size * field.width()];
        field.unpack(whole, &mut words);
        unpacked = [&bytes(&words), rest].concat();
    }
    let mut assembly = Assembly::for_shares(field, Shape { m, n, p });
    let pushed = unpacked.chunks(usize::from(*chunk) + 1).try_for_each(|part| assembly.push(part));
    let view = pushed.and_then(|()| assembly.finish()).ok();

    let sent: Vec<_> = stream.chunks(size).map(BigUint::from_bytes_le).collect();
    let is_valid = stream.len() == (m + p) * n * size && sent.iter().all(|x| *x < field.modulus());
    let received = view.map(|shares| {
        let entries = shares.iter().flat_map(|share| share.words().chunks(field.width()));
        entries.map(|words| BigUint::from_bytes_le(&bytes(words))).collect::<Vec<_>>()
    });
    assert_eq!(received, is_valid.then_some(sent));
    is_valid
}

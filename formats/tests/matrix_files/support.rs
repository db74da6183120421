use std::fmt::Display;
use std::fs;
use std::path::Path;

use sdmm_formats::matrix_files::{FileError, MatrixFile, ReadOptions, read};
use sdmm_phases::numbers::{NumberMatrix, Values};
use sdmm_schemes::problem::{Problem, Terms};

/// Options as the command line spells them.
pub struct Flags;

impl Terms for Flags {
    fn option(&self, name: &str) -> String {
        format!("--{}", name.replace('_', "-"))
    }

    fn setting(&self, name: &str, value: &dyn Display) -> String {
        format!("{} {value}", self.option(name))
    }

    fn command(&self, words: &str, _: &[(&str, &str)]) -> String {
        words.into()
    }
}

pub fn read_with(
    content: impl AsRef<[u8]>,
    options: &ReadOptions,
) -> Result<MatrixFile, FileError> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("input.dat");
    fs::write(&path, content).unwrap();
    read(&path, options)
}

pub fn accepted(content: impl AsRef<[u8]>) -> MatrixFile {
    read_with(&content, &ReadOptions::default())
        .unwrap_or_else(|error| panic!("{:?}: {error}", String::from_utf8_lossy(content.as_ref())))
}

#[track_caller]
pub fn assert_refused(content: impl AsRef<[u8]>, expected: &str) {
    assert_refused_with(content, &ReadOptions::default(), expected);
}

#[track_caller]
pub fn assert_refused_with(content: impl AsRef<[u8]>, options: &ReadOptions, expected: &str) {
    let shown = String::from_utf8_lossy(content.as_ref()).into_owned();
    let error = read_with(content, options).expect_err(&format!("{shown:?}"));
    let message = error.explain(&Flags);
    assert!(!error.to_string().contains("--"), "the cause names a flag: {error}");
    assert!(message.contains("input.dat") && message.contains(expected), "{shown:?}: {message}");
    assert!(error.is_bad_input());
}

pub fn fixture_bytes(name: &str) -> Vec<u8> {
    fs::read(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/matrix_files/fixtures").join(name))
        .unwrap()
}

pub fn matrix(rows: usize, count: usize, values: Values) -> NumberMatrix {
    NumberMatrix::new(rows, count / rows, values).unwrap()
}

pub fn signed(rows: usize, values: &[i64]) -> NumberMatrix {
    matrix(rows, values.len(), Values::Signed(values.to_vec()))
}

pub fn floats(rows: usize, values: &[f64]) -> NumberMatrix {
    matrix(rows, values.len(), Values::Float(values.to_vec()))
}

pub fn big(rows: usize, values: &[&str]) -> NumberMatrix {
    matrix(rows, values.len(), Values::Big(values.iter().map(|v| v.parse().unwrap()).collect()))
}

pub fn names(names: &[&str]) -> Option<Vec<String>> {
    Some(names.iter().map(|&name| name.to_owned()).collect())
}

/// A file's text, from one line in which ` / ` is a line end.
pub fn lines(text: &str) -> String {
    text.replace(" / ", "\n")
}

/// A seeded generator of numbers below a bound.
pub fn generator(mut state: u64) -> impl FnMut(usize) -> usize {
    move |bound| {
        state = state.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        (state >> 33) as usize % bound
    }
}

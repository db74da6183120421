//! SciPy's sparse `.npz` files, made by hand so that their arrays need not fit together.

use std::io::{Cursor, Write};

use sdmm_formats::matrix_files::ReadOptions;

use crate::support::*;

/// An array's name, its shape as Python writes it, and its items.
type Array<'a> = (&'a str, &'a str, &'a [i64]);

fn npz(form: &str, size: i64, arrays: &[Array]) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(Cursor::new(vec![]));
    let mut add = |name: &str, dtype: &str, shape: &str, items: &[u8]| {
        let header = format!("{{'descr': '{dtype}', 'fortran_order': False, 'shape': {shape}}}\n");
        let length = (header.len() as u16).to_le_bytes();
        let options = zip::write::SimpleFileOptions::default();
        archive.start_file(format!("{name}.npy"), options).unwrap();
        archive
            .write_all(&[b"\x93NUMPY\x01\0", &length[..], header.as_bytes(), items].concat())
            .unwrap();
    };
    add("format", "|S3", "()", form.as_bytes());
    for (name, shape, items) in [&[("shape", "(2,)", &[size; 2][..])], arrays].concat() {
        add(
            name,
            "<i8",
            shape,
            &items.iter().flat_map(|item| item.to_le_bytes()).collect::<Vec<_>>(),
        );
    }
    archive.finish().unwrap().into_inner()
}

const DATA: Array = ("data", "(1,)", &[7]);
const INDICES: Array = ("indices", "(1,)", &[0]);
const ONE_LINE: Array = ("indptr", "(2,)", &[0, 1]);
const TWO_LINES: Array = ("indptr", "(3,)", &[0, 1, 1]);

#[test]
fn arrays_that_do_not_fit_the_shape_are_refused_before_memory_is_asked_for() {
    let file = accepted(npz("csr", 2, &[DATA, INDICES, TWO_LINES]));
    assert_eq!(file.matrix, signed(2, &[7, 0, 0, 0]));

    let options = ReadOptions {
        has_memory: Some(|bytes| bytes < 32 || panic!("it was believed")),
        ..Default::default()
    };
    let cases: &[(&str, i64, &[Array])] = &[
        ("csr", 3, &[DATA, INDICES, ONE_LINE]),
        ("csr", 16000, &[DATA, INDICES, ONE_LINE]),
        ("csc", 16000, &[DATA, INDICES, ONE_LINE]),
        ("csr", 1, &[DATA, INDICES, TWO_LINES]),
        ("csr", 2, &[DATA, INDICES]),
        ("csr", 2, &[("data", "(1, 1)", &[7]), INDICES, TWO_LINES]),
        ("csr", 2, &[("data", "(100000000,)", &[7]), INDICES, TWO_LINES]),
        ("bsr", 4, &[("data", "(1, 2, 2)", &[7; 4]), INDICES, ONE_LINE]),
        ("bsr", 3, &[("data", "(1, 2, 2)", &[7; 4]), INDICES, ONE_LINE]),
        ("bsr", 2, &[("data", "(1, 0, 2)", &[]), INDICES, ONE_LINE]),
        ("coo", 2, &[DATA, ("row", "(1,)", &[0]), ("col", "(2,)", &[0, 1])]),
        ("coo", 2, &[DATA, ("coords", "(1, 2)", &[0, 1])]),
        ("dia", 2, &[("data", "(1, 2)", &[7; 2]), ("offsets", "(2,)", &[0, 1])]),
    ];
    for (form, size, arrays) in cases {
        assert_refused_with(npz(form, *size, arrays), &options, "do not fit together");
    }
}

#[test]
fn a_diagonal_is_listed_once() {
    let arrays: [Array; 2] = [("data", "(2, 2)", &[7; 4]), ("offsets", "(2,)", &[0, 0])];
    assert_refused(npz("dia", 2, &arrays), "do not fit together");
}

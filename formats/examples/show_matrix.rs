//! Prints the matrix in a file as it is read, and writes it to a second file if one is named.
//!
//!     cargo run -p sdmm-formats --example show_matrix -- IN [OUT]

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use sdmm_formats::matrix_files::{FileError, ReadOptions, read, write};
use sdmm_phases::numbers::Values;
use sdmm_schemes::problem::{Problem, TomlKeys};

fn main() -> ExitCode {
    let paths: Vec<PathBuf> = std::env::args_os().skip(1).map(PathBuf::from).collect();
    let Some(input) = paths.first() else {
        eprintln!("usage: show_matrix IN [OUT]");
        return ExitCode::from(2);
    };
    match show(input, paths.get(1)) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {}", error.explain(&TomlKeys));
            ExitCode::from(if error.is_bad_input() { 2 } else { 1 })
        }
    }
}

fn show(input: &Path, output: Option<&PathBuf>) -> Result<(), FileError> {
    let file = read(input, &ReadOptions::default())?;
    for note in &file.notes {
        eprintln!("note: {note}");
    }
    for doubt in &file.doubts {
        eprintln!("note: {}", doubt.explain(&TomlKeys, None));
    }
    print!("{}x{} ", file.matrix.rows(), file.matrix.cols());
    match file.matrix.values() {
        Values::Signed(values) => println!("signed {values:?}"),
        Values::Unsigned(values) => println!("unsigned {values:?}"),
        Values::Float32(values) => println!("float {values:?}"),
        Values::Int8(values) => println!("signed {values:?}"),
        Values::Big(values) => println!("big {values:?}"),
        Values::Float(values) => println!("float {values:?}"),
    }
    output.map_or(Ok(()), |output| write(output, &file.matrix, &file.labels, file.is_vector))
}

//! Writes a dense Matrix Market file, column by column.

use std::io::{self, Write};

use sdmm_phases::numbers::NumberMatrix;

use crate::matrix_files::value::{WordSurvey, WordType, append_value};

/// Writes the matrix that these bands of rows make up. `words` has seen them all.
pub(in crate::matrix_files) fn write(
    out: &mut dyn Write,
    bands: &[NumberMatrix],
    words: &WordSurvey,
) -> io::Result<()> {
    let field = match words.word_type() {
        WordType::Float => "real",
        // SciPy's extension, without which it overflows.
        _ if words.exceeds_signed => "unsigned-integer",
        _ => "integer",
    };
    let rows: usize = bands.iter().map(NumberMatrix::rows).sum();
    let cols = bands.first().map_or(0, NumberMatrix::cols);
    writeln!(out, "%%MatrixMarket matrix array {field} general\n{rows} {cols}")?;
    let mut column = Vec::new();
    for col in 0..cols {
        column.clear();
        for band in bands {
            for row in 0..band.rows() {
                append_value(&mut column, band.values(), row * cols + col)?;
                column.push(b'\n');
            }
        }
        out.write_all(&column)?;
    }
    Ok(())
}

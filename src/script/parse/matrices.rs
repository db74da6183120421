//! The ways that a script names a matrix.

use std::path::PathBuf;

use toml::Spanned;
use toml::de::DeValue;

use super::options::{FILE_KEYS, take_fields};
use crate::api::reading::FileOptions;
use crate::api::toml_file::{Table, TomlError, TomlFile};
use crate::{BigInt, Matrix, ReadOptions, Wording};

/// The most entries that a `random` matrix may have.
const MOST_GENERATED: usize = 1 << 26;

/// Where the entries of a matrix come from.
#[derive(Debug)]
pub enum Source {
    File(PathBuf, ReadOptions),
    Inline(Matrix),
    /// Whole numbers from `least` to `greatest`, the same for the same seed.
    Random {
        rows: usize,
        cols: usize,
        least: i64,
        greatest: i64,
        seed: Option<u64>,
    },
    /// What an earlier step of this name gave.
    Result(String),
}

/// A matrix as a step names it, with the line to blame if it cannot be had.
#[derive(Debug)]
pub struct MatrixSource {
    pub source: Source,
    pub transpose: bool,
    pub line: usize,
}

/// Takes the matrix under this key, if the table has one.
pub(super) fn take(
    parent: &mut Table,
    key: &'static str,
) -> Result<Option<MatrixSource>, TomlError> {
    let Some(value) = parent.take_raw(key) else { return Ok(None) };
    let file = parent.file;
    let span = value.span();
    let mut transpose = false;
    let source = match value.get_ref() {
        DeValue::String(path) => {
            Source::File(file.resolve(&**path), ReadOptions::default().worded_for(Wording::Script))
        }
        DeValue::Array(rows) if !rows.is_empty() => Source::Inline(inline(file, rows)?),
        DeValue::Table(_) => {
            let mut table = file.table(value)?;
            transpose = table.take_flag("transpose")?;
            described(table)?
        }
        _ => {
            let forms = "a path, rows such as [[1, 2], [3, 4]], { random = \"3x4\" } or { result = \"name\" }";
            return Err(file.error_at(&span, format!("`{key}` must be {forms}")));
        }
    };
    Ok(Some(MatrixSource { source, transpose, line: file.line(&span) }))
}

/// Reads the form of a matrix that is in braces.
fn described(mut table: Table) -> Result<Source, TomlError> {
    let source = if let Some(path) = table.take_path("file")? {
        let options: FileOptions = take_fields(&mut table, FILE_KEYS)?;
        let options = options.read_options().map_err(|error| table.error(error))?;
        Some(Source::File(path, options.worded_for(Wording::Script)))
    } else if let Some((rows, cols)) = table.take_with("random", random_size)? {
        let least = table.take("min")?.unwrap_or(-100);
        let greatest = table.take("max")?.unwrap_or(100);
        if least > greatest {
            return Err(table.error("`min` is above `max`; they are -100 and 100 unless given"));
        }
        Some(Source::Random { rows, cols, least, greatest, seed: table.take("seed")? })
    } else {
        table.take("result")?.or(table.take("placed")?).map(Source::Result)
    };
    table.finish()?;
    source.ok_or_else(|| {
        table.error("a matrix needs one of the keys `file`, `random`, `result` and `placed`")
    })
}

/// Parses a size such as `3x4` into rows and columns.
fn random_size(text: String) -> Result<(usize, usize), String> {
    let size = text
        .split_once('x')
        .and_then(|(rows, cols)| Some((rows.parse().ok()?, cols.parse().ok()?)));
    size.filter(|&(rows, cols): &(usize, usize)| {
        (1..=MOST_GENERATED).contains(&rows.saturating_mul(cols))
    })
    .ok_or_else(|| {
        format!(
            "`random` must be ROWSxCOLUMNS, such as \"3x4\", with 1 to {MOST_GENERATED} entries"
        )
    })
}

/// Reads a matrix that is written out as rows. It is of integers if every entry is one.
fn inline(file: &TomlFile, rows: &[Spanned<DeValue>]) -> Result<Matrix, TomlError> {
    let cols = rows[0].get_ref().as_array().map_or(0, |row| row.len());
    let mut integers = Vec::new();
    let mut floats = Vec::new();
    for (index, row) in rows.iter().enumerate() {
        let Some(cells) = row.get_ref().as_array().filter(|cells| cells.len() == cols && cols > 0)
        else {
            let message =
                format!("row {} must be a list of numbers, as long as every other row", index + 1);
            return Err(file.error_at(&row.span(), message));
        };
        for (col, cell) in cells.iter().enumerate() {
            let Some((integer, float)) = number(cell.get_ref()) else {
                let message = format!(
                    "row {}, column {} is not a finite number; correct it",
                    index + 1,
                    col + 1
                );
                return Err(file.error_at(&cell.span(), message));
            };
            integers.push(integer);
            floats.push(float);
        }
    }
    let matrix = match integers.into_iter().collect() {
        Some(integers) => Matrix::narrowest(rows.len(), cols, integers),
        None => Matrix::from_floats(rows.len(), cols, floats).ok(),
    };
    Ok(matrix.expect("the rows were counted, and a script is small").rounded())
}

/// Reads one cell: its exact value if it is written as a whole number, and its nearest float.
fn number(cell: &DeValue) -> Option<(Option<BigInt>, f64)> {
    const LONGEST: usize = 300;
    let text = match cell {
        DeValue::Integer(integer) => {
            BigInt::parse_bytes(integer.as_str().as_bytes(), integer.radix())?.to_string()
        }
        DeValue::Float(float) => float.as_str().into(),
        DeValue::String(text) => text.to_string(),
        _ => return None,
    };
    let float =
        text.parse().ok().filter(|float: &f64| float.is_finite() && text.len() <= LONGEST)?;
    let whole = text.split_once('.').filter(|(_, zeros)| zeros.bytes().all(|digit| digit == b'0'));
    Some((whole.map_or(&*text, |(whole, _)| whole).parse().ok(), float))
}

//! Reads a Matrix Market file, whose first line says how its entries are listed.

use crate::matrix_files::error::{Fault, Located, Place};
use crate::matrix_files::listing::{
    Content, Listing, Order, Symmetry, numbered_lines, parse_count,
};
use crate::matrix_files::matrix_file::MatrixFile;
use crate::matrix_files::options::ReadOptions;

/// The banner's first word, after its percent signs and in lower case.
const TAG: &str = "matrixmarket";

/// Whether any of the leading comments is a banner. A table's reader would skip a misplaced one.
pub(in crate::matrix_files) fn has_banner(text: &str) -> bool {
    let mut rest = text.trim_start();
    while rest.starts_with(['%', '#', '`']) {
        let word = rest.trim_start_matches(['%', ' ']).get(..TAG.len());
        if word.is_some_and(|word| word.eq_ignore_ascii_case(TAG)) {
            return true;
        }
        rest = rest.split_once(['\n', '\r']).map_or("", |(_, after)| after.trim_start());
    }
    false
}

pub(in crate::matrix_files) fn read(
    text: &str,
    options: &ReadOptions,
    mut notes: Vec<String>,
) -> Result<MatrixFile, Located> {
    let mut lines = numbered_lines(text);
    let (banner_line, banner) = lines.next().ok_or(Fault::NoNumbers)?;
    let Banner { has_coordinates, content, symmetry } =
        parse_banner(banner).map_err(|fault| fault.at(Place::Line(banner_line)))?;
    let mut lines = lines.filter(|(_, line)| !line.starts_with('%'));
    let (size_line, size) = lines.next().ok_or(Fault::NoNumbers)?;
    let expected = |what| Err(Fault::Expected(what).at(Place::Line(size_line)));
    let numbers: Vec<_> = size.split_whitespace().take(4).map(parse_count).collect();
    let (rows, cols, order) = match (has_coordinates, &numbers[..]) {
        (false, &[Some(rows), Some(cols)]) => (rows, cols, Order::Columns),
        (false, _) => return expected("the size as `ROWS COLUMNS`"),
        (true, &[Some(rows), Some(cols), Some(listed)]) => (rows, cols, Order::Coordinates(listed)),
        (true, _) => return expected("the size as `ROWS COLUMNS ENTRIES`"),
    };
    let listing = Listing { rows, cols, order, content, symmetry };
    let matrix = listing.read(lines, size_line, text.len(), options, &mut notes)?;
    Ok(MatrixFile { notes, ..matrix.into() })
}

/// What a file's first line says.
struct Banner {
    /// Each entry comes with its row and column.
    has_coordinates: bool,
    content: Content,
    symmetry: Symmetry,
}

fn parse_banner(line: &str) -> Result<Banner, Fault> {
    let line = line.trim_start_matches('%').to_ascii_lowercase();
    let words: Vec<_> = line.split_whitespace().take(6).collect();
    let [TAG, "matrix", storage, field, symmetry] = words[..] else {
        return Err(Fault::Expected("a banner such as `%%MatrixMarket matrix array real general`"));
    };
    let has_coordinates = match storage {
        "array" => false,
        "coordinate" => true,
        _ => return Err(Fault::Expected("`array` or `coordinate`")),
    };
    let content = match field {
        "real" | "double" => Content::Double,
        "integer" | "unsigned-integer" => Content::Integer,
        "pattern" if has_coordinates => Content::Pattern,
        "complex" => return Err(Fault::MarketComplex),
        _ => return Err(Fault::Expected("`real`, `integer` or, for coordinates, `pattern`")),
    };
    let symmetry = match symmetry {
        "general" => Symmetry::General,
        "symmetric" | "hermitian" => Symmetry::Symmetric,
        "skew-symmetric" => Symmetry::Skew,
        _ => return Err(Fault::Expected("`general`, `symmetric` or `skew-symmetric`")),
    };
    Ok(Banner { has_coordinates, content, symmetry })
}

//! LinBox's sparse form, SMS: the size and a letter, a line for each entry, and then `0 0 0`.

use super::cell::is_comment;
use super::error::{Fault, Located, Place};
use super::listing::{Content, Listing, Order, Symmetry, numbered_lines, parse_count};
use super::matrix_file::MatrixFile;
use super::options::ReadOptions;

/// The letters that say what the entries are: modular, integer, real or a pattern of ones.
const KINDS: [&str; 8] = ["M", "I", "R", "P", "m", "i", "r", "p"];

/// The rows and columns that a line such as `2 3 M` gives.
fn sizes(line: &str) -> Option<[usize; 2]> {
    match line.split_whitespace().take(4).collect::<Vec<_>>()[..] {
        [rows, cols, kind] if KINDS.contains(&kind) => {
            Some([parse_count(rows)?, parse_count(cols)?])
        }
        _ => None,
    }
}

/// The lines that are neither blank nor comments, with their numbers.
fn content_lines(text: &str) -> impl Iterator<Item = (usize, &str)> + Clone {
    numbered_lines(text).filter(|(_, line)| !is_comment(line))
}

/// Whether these are a line of sizes and an entry. A table whose third column holds such letters
/// has one on its second line too.
pub(super) fn is_start(first: &str, second: &str) -> bool {
    let is_entry = || match second.split_whitespace().take(4).collect::<Vec<_>>()[..] {
        [row, col, value] => {
            parse_count(row).and(parse_count(col)).is_some()
                && value.starts_with(|c: char| c.is_ascii_digit() || "+-.".contains(c))
        }
        _ => false,
    };
    sizes(first).is_some() && is_entry()
}

/// Whether `text` starts in this form, after any comments.
pub(super) fn has_header(text: &str) -> bool {
    let mut lines = content_lines(text).map(|(_, line)| line);
    lines.next().zip(lines.next()).is_some_and(|(first, second)| is_start(first, second))
}

/// Reads a text that [`has_header`].
pub(super) fn read(
    text: &str,
    options: &ReadOptions,
    mut notes: Vec<String>,
) -> Result<MatrixFile, Located> {
    let mut lines = content_lines(text);
    let (size_line, size) = lines.next().ok_or(Fault::NoNumbers)?;
    let [rows, cols] = sizes(size).ok_or(Fault::NoNumbers)?;
    let (listed, (last_line, last)) = lines.clone().enumerate().last().ok_or(Fault::NoNumbers)?;
    if !last.split_whitespace().eq(["0"; 3]) {
        return Err(Fault::LinboxTruncated.at(Place::Line(last_line)));
    }
    let listing = Listing {
        rows,
        cols,
        order: Order::Coordinates(listed),
        content: Content::Exact,
        symmetry: Symmetry::General,
    };
    notes.push("read as a sparse matrix in LinBox's form".into());
    let matrix = listing.read(lines.take(listed), size_line, text.len(), options, &mut notes)?;
    Ok(MatrixFile { notes, ..matrix.into() })
}

//! The text form of word2vec and fastText: a line of sizes, then a word and its vector on each
//! line.
//!
//! A word may be anything without a blank in it, such as `"`, `#`, `nan` or `2010`, so none of a
//! table's rules on quotes, comments and labels apply.

use sdmm_phases::numbers::NumberMatrix;

use super::cell::{Kind, is_comment, plain_number};
use super::collector::Collector;
use super::error::{Fault, Located, Place};
use super::listing::parse_count;
use super::matrix_file::{Labels, MatrixFile};
use super::memory::entry_count;
use super::options::{Presence, ReadOptions};

/// The line of sizes lies within this many bytes.
const START_BYTES: usize = 128;
/// How many rows are searched for a word that is not a number.
const SAMPLED_ROWS: usize = 100;

/// What the first line claims.
#[derive(Clone, Copy)]
pub(super) struct Sizes {
    words: usize,
    dimensions: usize,
}

/// The lines that are not blank, with their numbers. Only ASCII counts as blank, since a no-break
/// space can be a word.
fn lines(text: &str) -> impl Iterator<Item = (usize, &str)> + Clone {
    let lines = text.lines().flat_map(|line| line.split('\r'));
    (1..).zip(lines.map(str::trim_ascii)).filter(|(_, line)| !line.is_empty())
}

/// The sizes on the first line, if the text is in this form and not a table.
pub(super) fn sizes(text: &str, options: &ReadOptions) -> Option<Sizes> {
    let (_, first) = lines(&text[..text.floor_char_boundary(START_BYTES)]).next()?;
    let [words, dimensions] = first.split_ascii_whitespace().collect::<Vec<_>>()[..] else {
        return None;
    };
    let sizes = Sizes { words: parse_count(words)?, dimensions: parse_count(dimensions)? };
    let rows = lines(text).skip(1);
    // In a table of two columns, a comment could have any number of words.
    let first_row = rows.clone().find(|(_, line)| !is_comment(line))?;
    let mut cells = first_row.1.split_ascii_whitespace().skip(1);
    let has_blanks = options.delimiter.is_none_or(|delimiter| delimiter == b' ');
    if !has_blanks || sizes.dimensions == 0 || cells.clone().count() != sizes.dimensions {
        return None;
    }
    let starts_with_word = |(_, line): (usize, &str)| {
        line.split_ascii_whitespace().next().is_some_and(|word| Kind::of(word) == Kind::Word)
    };
    // Above so few columns, two numbers could also be a header or a row.
    if sizes.dimensions <= 2 {
        let is_described = options.header != Presence::Auto
            || options.header_rows.is_some()
            || options.labels != Presence::Auto;
        // No table has a row of two numbers above a word and two numbers, unless as its header.
        let is_no_row = sizes.dimensions == 2 && starts_with_word(first_row);
        if is_described || !is_no_row && rows.clone().count() != sizes.words {
            return None;
        }
    }
    // The "words" of node2vec are the numbers of nodes.
    let has_numbered_rows = sizes.dimensions > 1 && cells.all(|cell| cell.contains(['.', 'e']));
    (has_numbered_rows || rows.take(SAMPLED_ROWS).any(starts_with_word)).then_some(sizes)
}

/// Adds that the sizes may be the names of two columns, if there are two.
fn unless_header(fault: Fault, dimensions: usize) -> Fault {
    match dimensions {
        2 => fault.unless("header", "yes", "the first line names the columns"),
        _ => fault,
    }
}

pub(super) fn read(
    text: &str,
    Sizes { words, dimensions }: Sizes,
    options: &ReadOptions,
    mut notes: Vec<String>,
) -> Result<MatrixFile, Located> {
    let mut lines = lines(text);
    let (size_line, _) = lines.next().ok_or(Fault::NoNumbers)?;
    let count = entry_count(words, dimensions).map_err(|fault| fault.at(Place::Line(size_line)))?;
    // A number and the blank before it take two bytes.
    let mut collector = Collector::new(count.min(text.len() / 2), options.integers_only)?;
    let mut labels = Vec::new();
    let mut plain = Vec::new();
    let mut last_line = size_line;
    for (line, row) in lines {
        if labels.len() == words {
            let fault = Fault::Expected("no more words than the first line claims");
            return Err(unless_header(fault, dimensions).at(Place::Line(line)));
        }
        let mut cells = row.split_ascii_whitespace();
        labels.extend(cells.next().map(String::from));
        let wrong_length = || {
            Fault::Expected("a word, and as many numbers as the first line claims")
                .at(Place::Line(line))
        };
        for column in 2..dimensions + 2 {
            let place = Place::Cell { line, column };
            let cell = cells.next().ok_or_else(wrong_length)?;
            collector.push(plain_number(cell, &mut plain).map_err(|f| f.at(place))?, place)?;
        }
        if cells.next().is_some() {
            return Err(wrong_length());
        }
        last_line = line;
    }
    if labels.len() < words {
        return Err(
            unless_header(Fault::TooFewEntries(count), dimensions).at(Place::Line(last_line))
        );
    }
    let mut matrix =
        NumberMatrix::new(words, dimensions, collector.finish()?).ok_or(Fault::NoNumbers)?;

    // As in a table, the words are column 1.
    let kept = options.selection.kept(None, 0, dimensions + 1)?;
    let columns: Vec<_> = kept.iter().filter_map(|column| column.checked_sub(1)).collect();
    if columns.is_empty() {
        return Err(options.selection.nothing_left().into());
    }
    if !columns.iter().copied().eq(0..dimensions) {
        matrix = matrix.select_cols(&columns);
    }
    let has_labels = options.selection.keeps_labels(&kept, 0);
    notes.push(format!("took line {size_line} as the sizes of word2vec's text form"));
    notes.extend(has_labels.then(|| "took column 1 as row labels".into()));
    let labels = Labels { rows: has_labels.then_some(labels), cols: None };
    Ok(MatrixFile { labels, notes, ..matrix.into() })
}

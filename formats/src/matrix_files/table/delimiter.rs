//! Chooses the delimiter under which the first rows look most like numbers.

use super::columns;
use super::cursor::{BLANKS, Cursor};
use super::sample::{Row, first_rows};
use crate::matrix_files::cell::Kind;
use crate::matrix_files::error::{Fault, Located, Place};
use crate::matrix_files::format::OutputFormat;
use crate::matrix_files::options::{DecimalMark, Presence, ReadOptions};

/// The delimiters that are tried. The earlier wins a tie, as it is less likely to occur inside a
/// cell.
const CANDIDATES: [u8; 5] = [b'\t', b';', b'|', b',', BLANKS];

/// A cursor at the start of the table, with the delimiter that is given, declared or detected.
pub(super) fn choose<'a>(
    text: &'a str,
    named_format: Option<OutputFormat>,
    options: &ReadOptions,
    notes: &mut Vec<String>,
) -> Result<Cursor<'a>, Located> {
    let mut start = Cursor::new(text, b',');
    start.quotes = options.quotes;
    let mut given = options.delimiter;
    if let Some(declared) = declared_by(start.rest_of_line()) {
        notes.push("skipped line 1, which names the delimiter".into());
        start.skip_line();
        given = given.or(Some(declared));
    }
    let delimiter = match given {
        Some(delimiter) if is_usable(delimiter) => delimiter,
        Some(_) => return Err(Fault::UnusableDelimiter.into()),
        None => detect(start, named_format, options)?,
    };
    Ok(start.with_delimiter(delimiter))
}

/// The delimiter that a line such as Excel's `sep=;` declares.
fn declared_by(line: &str) -> Option<u8> {
    match line.as_bytes() {
        [b's' | b'S', b'e' | b'E', b'p' | b'P', b'=', delimiter] => {
            Some(*delimiter).filter(|&delimiter| is_usable(delimiter))
        }
        _ => None,
    }
}

fn is_usable(delimiter: u8) -> bool {
    matches!(delimiter, b'\t' | b' ')
        || (delimiter.is_ascii_punctuation() && !b".+-\"".contains(&delimiter))
}

/// The candidate under which the most rows are numbers or, if none are, the most rows split.
fn detect(
    start: Cursor<'_>,
    named_format: Option<OutputFormat>,
    options: &ReadOptions,
) -> Result<u8, Located> {
    // A single column has no delimiter to find. Taking the comma makes a stray one a fault.
    let default = if options.decimal == DecimalMark::Comma { b';' } else { b',' };
    let named = match named_format {
        Some(OutputFormat::Csv) => Some(b','),
        Some(OutputFormat::Tsv) => Some(b'\t'),
        _ => None,
    };
    let mut best = default;
    let mut best_score = (0, 0);
    for candidate in CANDIDATES {
        // Blanks also occur inside cells, so they do not overrule the file's extension.
        if candidate == BLANKS && named == Some(best) && best_score.0 > 0 {
            break;
        }
        if candidate != default && memchr::memchr(candidate, start.rest()).is_none() {
            continue;
        }
        let rows = first_rows(start.with_delimiter(candidate));
        let words = columns::of_words(&rows);
        let numeric: usize = rows.iter().map(|row| score(row, &words, candidate == default)).sum();
        let split =
            if numeric == 0 { rows.iter().filter(|row| row.width() > 1).count() } else { 0 };
        if (numeric, split) > best_score {
            best = candidate;
            best_score = (numeric, split);
        }
    }
    if best != b',' || best_score.0 == 0 {
        return Ok(best);
    }
    match (doubtful_comma(&first_rows(start), options), options.decimal) {
        (Some(doubt), DecimalMark::Auto) => {
            Err(Fault::AmbiguousComma.at(Place::Cell { line: doubt.line, column: 1 }))
        }
        (Some(CommaDoubt { may_group_thousands: true, .. }), _) => Ok(b'\t'),
        _ => Ok(b','),
    }
}

/// How much a row looks like data: 2 for numbers alone, 1 with a label or other words, and else 0.
fn score(row: &Row<'_>, columns_of_words: &[bool], is_default: bool) -> usize {
    let is_split = row.width() > 1 || (row.cells.len() > 1 && !row.cells[0].text.contains(','));
    let is_record = || {
        let mut cells = row.kinds.iter().zip(columns_of_words).skip(1);
        row.kinds.contains(&Kind::Number)
            && row.words() > usize::from(row.kinds[0] == Kind::Word)
            && cells.all(|(&kind, &of_words)| of_words || kind != Kind::Word)
    };
    match row.kinds[0] {
        _ if is_record() => 1,
        _ if !row.looks_like_data() || !(is_split || is_default) => 0,
        Kind::Number | Kind::Empty => 2,
        _ => 1,
    }
}

/// A table of two columns that may be one column of numbers with commas in them.
struct CommaDoubt {
    line: usize,
    may_group_thousands: bool,
}

/// Two columns of integers are what they seem, unless something points to one column of numbers
/// with commas in them: a lone `1,234`, a group such as `1,050`, or one name right above both.
fn doubtful_comma(rows: &[Row<'_>], options: &ReadOptions) -> Option<CommaDoubt> {
    let (name, rows) = match rows {
        [first, rest @ ..] if first.kinds == [Kind::Word] => (Some(first), rest),
        _ => (None, rows),
    };
    let pairs: Vec<_> = rows.iter().map(integer_pair).collect::<Option<_>>()?;
    let line = rows.first()?.line;
    let may_group_thousands =
        pairs.iter().all(|(high, low)| high.len() <= 3 && !high.starts_with('0') && low.len() == 3);
    let has_padded_group = pairs.iter().any(|(_, low)| low.starts_with('0'));
    let has_one_name = name.is_some_and(|name| {
        let is_phrase = name.cells[0].text.contains(' ');
        options.header != Presence::No && !name.gap_follows && !is_phrase
    });
    (has_one_name || (may_group_thousands && (pairs.len() == 1 || has_padded_group)))
        .then_some(CommaDoubt { line, may_group_thousands })
}

/// The digits on both sides of a row such as `-12,345`, which has no quotes or inner padding.
fn integer_pair<'a>(row: &Row<'a>) -> Option<(&'a str, &'a str)> {
    let (high, low) = row.first_line.trim().trim_start_matches(['-', '+']).split_once(',')?;
    let is_digits = |part: &str| !part.is_empty() && part.bytes().all(|b| b.is_ascii_digit());
    (is_digits(high) && is_digits(low)).then_some((high, low))
}

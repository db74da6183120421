//! What a cell holds, and numbers as people spell them.

use super::error::Fault;
use super::literal::Literal;

/// What programs and people write for a value that is missing or not finite.
const MISSING_WORDS: [&str; 19] = [
    "", "?", ".", "∞", "nan", "nan(ind)", "qnan", "snan", "inf", "infinity", "na", "n/a", "n.a.",
    "<na>", "nat", "null", "none", "nil", "missing",
];
/// The errors of Excel, in English and German, and of Google Sheets.
const SPREADSHEET_ERRORS: [&str; 14] = [
    "#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!", "#SPILL!", "#CALC!", "#NV",
    "#WERT!", "#ZAHL!", "#BEZUG!", "#ERROR!",
];
const COMMENT_MARKS: [&str; 4] = ["#", "%", "//", "```"];
const MINUS_SIGNS: [char; 6] = ['-', '\u{2212}', '\u{2013}', '\u{2010}', '\u{2011}', '\u{FF0D}'];
/// What may group thousands, besides the point and the comma.
const GROUP_MARKS: [char; 5] = ['\u{A0}', '\u{202F}', '\u{2009}', '\'', '\u{2019}'];

/// What a cell holds, as far as the layout of a table depends on it.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Empty,
    Number,
    /// NaN, infinity, NA or a spreadsheet's error.
    Missing,
    /// Meant as a value but not readable as one, such as `5%`, `(3)`, `1..2` or `TRUE`.
    Malformed,
    /// Text that is fit to be a name, which includes dates and times.
    Word,
}

impl Kind {
    pub(super) fn of(text: &str) -> Self {
        let text = trim(text);
        if text.is_empty() {
            Self::Empty
        } else if Literal::parse(text.as_bytes()).is_some()
            || [b'.', b','].iter().any(|&mark| respell(text, mark, &mut Vec::new()).is_some())
        {
            Self::Number
        } else if is_missing(text) {
            Self::Missing
        } else if is_malformed(text) {
            Self::Malformed
        } else {
            Self::Word
        }
    }

    /// Whether the cell is meant as an entry, even if it is not a valid one.
    pub(super) fn is_value(self) -> bool {
        !matches!(self, Self::Empty | Self::Word)
    }
}

/// Why a cell could not be read as a number.
pub(super) fn fault_of(text: &str) -> Fault {
    match Kind::of(text) {
        Kind::Malformed | Kind::Word if is_list(text) => Fault::ListCell,
        Kind::Empty => Fault::EmptyCell,
        Kind::Missing => Fault::NotFinite,
        Kind::Number => Fault::OtherDecimalMark,
        Kind::Malformed | Kind::Word => Fault::NotANumber,
    }
}

/// Whether a cell is a list of numbers or the start of one: `[1, 2]`, `(1, 2)`, `{1,2}`, `[[1`,
/// `array([1, 2])` or `0.5;0.25`.
pub(super) fn is_list(text: &str) -> bool {
    let text = trim(text);
    let inside = match text.split_once(['[', '{', '(']) {
        Some((name, inside)) if name.chars().all(|c| c.is_ascii_alphabetic()) => inside,
        Some(_) => return false,
        None => text,
    };
    let items = inside.split(|c: char| c.is_whitespace() || ",;|[]{}()".contains(c));
    let mut items = items.filter(|item| !item.is_empty());
    let is_number =
        |item: Option<&str>| item.is_some_and(|i| Literal::parse(i.as_bytes()).is_some());
    // `(5)` is a negative amount, and `1 234` one number with its thousands set apart.
    let is_marked =
        inside.len() < text.len() || text.matches('.').count() > 1 || text.contains([';', '|']);
    is_number(items.next()) && (text.starts_with('[') || is_marked && is_number(items.next()))
}

/// A number in a format that has only the decimal point, and no thousands separators. It may be
/// respelled in `plain`.
pub(super) fn plain_number<'a>(
    text: &'a str,
    plain: &'a mut Vec<u8>,
) -> Result<Literal<'a>, Fault> {
    Literal::parse(text.as_bytes())
        .or_else(|| respell(text, b'.', plain).filter(|n| !n.grouped).map(|n| n.literal))
        .ok_or_else(|| fault_of(text))
}

/// A cell's text without the blanks and invisible characters around it.
pub(super) fn trim(text: &str) -> &str {
    // Nearly every cell is bare, which shows without decoding it.
    let is_bare = |end: Option<&u8>| end.is_some_and(u8::is_ascii_graphic);
    if is_bare(text.as_bytes().first()) && is_bare(text.as_bytes().last()) {
        return text;
    }
    text.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\u{200B}' | '\u{FEFF}'))
}

/// Whether a line, without its padding, starts as a comment does.
pub(super) fn is_comment(line: &str) -> bool {
    COMMENT_MARKS.iter().any(|mark| line.starts_with(mark)) && !is_spreadsheet_error(line)
}

fn is_spreadsheet_error(text: &str) -> bool {
    SPREADSHEET_ERRORS.iter().any(|error| text.starts_with(error))
}

fn is_missing(text: &str) -> bool {
    let unsigned = text.trim_start_matches(|c| matches!(c, '+' | '—') || MINUS_SIGNS.contains(&c));
    MISSING_WORDS.iter().any(|word| unsigned.eq_ignore_ascii_case(word))
        || is_spreadsheet_error(text)
        || unsigned.starts_with("1.#")
}

pub(super) fn is_truth_value(text: &str) -> bool {
    ["true", "false"].iter().any(|word| text.eq_ignore_ascii_case(word))
}

/// Whether text that is no number was meant as one: it has digits and no letters, and is no date.
fn is_malformed(text: &str) -> bool {
    if is_truth_value(text) {
        return true;
    }
    // A leading apostrophe is how spreadsheets, and our own output, mark text.
    let has_letters = text.starts_with('\'')
        || text.starts_with(['e', 'E'])
        || text.chars().any(|c| c.is_alphabetic() && !matches!(c, 'e' | 'E'));
    !has_letters && text.chars().any(char::is_numeric) && !is_date_or_time(text)
}

fn is_date_or_time(text: &str) -> bool {
    let is_digits = |part: &str| !part.is_empty() && part.bytes().all(|b| b.is_ascii_digit());
    let first = text.split(' ').next().unwrap_or(text);
    let lengths = |separator: char| -> Option<Vec<usize>> {
        first.split(separator).map(|part| is_digits(part).then_some(part.len())).collect()
    };
    matches!(lengths('-').as_deref(), Some([_, _] | [_, _, _]))
        || matches!(lengths('/').as_deref(), Some([_, _, _] | [4, 2] | [2, 4]))
        || matches!(lengths('.').as_deref(), Some([1 | 2, 1 | 2, 4] | [2, 2, 2] | [4, 2, 2]))
        || first.split_once(':').is_some_and(|(hours, _)| is_digits(hours))
}

/// A number that [`respell`] has read.
pub(super) struct Respelled<'a> {
    pub(super) literal: Literal<'a>,
    /// Whether thousands separators were removed.
    pub(super) grouped: bool,
}

/// Reads a number whose decimal mark is `mark`, allowing grouped thousands, a typographic minus,
/// full-width digits and Fortran's `D` exponent. Its plain spelling is left in `plain`.
pub(super) fn respell<'a>(text: &str, mark: u8, plain: &'a mut Vec<u8>) -> Option<Respelled<'a>> {
    plain.clear();
    let other_mark = if mark == b'.' { ',' } else { '.' };
    let mut separator = None;
    let mut in_whole_part = true;
    let mut group_length = 0;
    let mut chars = text.chars().map(to_ascii).peekable();
    while let Some(c) = chars.next() {
        let digit_follows = chars.peek().is_some_and(char::is_ascii_digit);
        let last_group_is_full = separator.is_none() || group_length == 3;
        if c.is_ascii_digit() {
            group_length += usize::from(in_whole_part);
            plain.push(c as u8);
        } else if in_whole_part && (c == other_mark || GROUP_MARKS.contains(&c)) {
            let opens_number =
                (1..=3).contains(&group_length) && plain[plain.len() - group_length] != b'0';
            if !separator.map_or(opens_number, |first| first == c && group_length == 3) {
                return None;
            }
            separator = Some(c);
            group_length = 0;
        } else if !last_group_is_full {
            return None;
        } else {
            in_whole_part &= plain.is_empty() && matches!(c, '+' | '-');
            plain.push(match c {
                '.' if mark == b'.' => b'.',
                // `1,` and `,5` are more likely pieces of a row that was split wrongly.
                ',' if mark == b',' && group_length > 0 && digit_follows => b'.',
                // Fortran signs its exponents, which tells them from names such as `3D1`.
                'd' | 'D' if !digit_follows => b'e',
                '+' | '-' | 'e' | 'E' => c as u8,
                _ => return None,
            });
        }
    }
    let grouped = separator.is_some();
    let literal = Literal::parse(plain).filter(|_| !grouped || group_length == 3)?;
    Some(Respelled { literal, grouped })
}

/// The ASCII character that a full-width one or a typographic minus stands for.
fn to_ascii(c: char) -> char {
    const FULL_WIDTH_OFFSET: u32 = 0xFEE0;
    match c {
        '\u{FF01}'..='\u{FF5E}' => char::from((u32::from(c) - FULL_WIDTH_OFFSET) as u8),
        _ if MINUS_SIGNS.contains(&c) => '-',
        _ => c,
    }
}

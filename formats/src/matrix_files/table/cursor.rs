//! Splits text into rows and cells.
//!
//! A CSV crate would not do: cells may be padded outside their quotes or separated by runs of
//! blanks, and numbers are parsed where they lie rather than found first and copied.

use memchr::{memchr, memchr2};

use super::quote::{OpenQuote, Quote};
use crate::matrix_files::cell::{is_comment, trim};
use crate::matrix_files::error::{Fault, Located, Place};
use crate::matrix_files::options::Presence;

/// The delimiter that stands for any run of spaces and tabs.
pub(super) const BLANKS: u8 = b' ';

/// The text between two delimiters.
#[derive(Clone, Copy)]
pub(super) struct Cell<'a> {
    /// The text without its quotes or the padding outside them. Inner quotes are still doubled.
    pub(super) text: &'a str,
    pub(super) quoted: bool,
}

impl<'a> Cell<'a> {
    pub(super) fn trimmed(&self) -> &'a str {
        trim(self.text)
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum LineKind {
    Blank,
    Comment,
    Row,
}

/// A position in a table's text. A copy can look ahead.
#[derive(Clone, Copy)]
pub(super) struct Cursor<'a> {
    text: &'a str,
    offset: usize,
    pub(super) delimiter: u8,
    /// The line that it is on, from 1.
    pub(super) line: usize,
    /// Whether the last cell was followed by a delimiter and not by a line end.
    pub(super) row_continues: bool,
    /// Whether quotes open cells. By default they do, unless they are stray.
    pub(super) quotes: Presence,
    /// The line of the first stray quote that has been passed.
    pub(super) first_stray_quote: Option<usize>,
    /// The line of the first quote that has been passed and that joins what could be whole rows.
    pub(super) first_doubtful_quote: Option<usize>,
}

impl<'a> Cursor<'a> {
    pub(super) fn new(text: &'a str, delimiter: u8) -> Self {
        Self {
            text,
            offset: 0,
            delimiter,
            line: 1,
            row_continues: false,
            quotes: Presence::Auto,
            first_stray_quote: None,
            first_doubtful_quote: None,
        }
    }

    pub(super) fn with_delimiter(self, delimiter: u8) -> Self {
        Self { delimiter, ..self }
    }

    #[inline(always)]
    pub(super) fn rest(&self) -> &'a [u8] {
        &self.text.as_bytes()[self.offset..]
    }

    pub(super) fn rest_of_line(&self) -> &'a str {
        let length = memchr2(b'\n', b'\r', self.rest()).unwrap_or(self.rest().len());
        &self.text[self.offset..self.offset + length]
    }

    /// The text from here through `count` line ends.
    pub(super) fn next_lines(&self, count: usize) -> &'a str {
        let mut end = *self;
        (0..count).for_each(|_| end.skip_line());
        &self.text[self.offset..end.offset]
    }

    pub(super) fn skip_line(&mut self) {
        self.end_cell(self.rest_of_line().len());
    }

    /// What the line that starts here is, or `None` at the end of the text.
    #[inline]
    pub(super) fn line_kind(&self) -> Option<LineKind> {
        let first = *self.rest().first()?;
        if first.is_ascii_alphanumeric() || first == b'-' {
            return Some(LineKind::Row);
        }
        let line = trim(self.rest_of_line());
        if is_comment(line) {
            return Some(LineKind::Comment);
        }
        let mut cells = line.split(char::from(self.delimiter)).map(trim);
        // A lone `""` is how a missing value is written in a table of one column.
        let is_blank = line != "\"\"" && cells.all(|cell| matches!(cell, "" | "\"\""));
        Some(if is_blank { LineKind::Blank } else { LineKind::Row })
    }

    #[inline(always)]
    fn is_padding(&self, byte: u8) -> bool {
        byte == b' ' || (byte == b'\t' && self.delimiter != b'\t')
    }

    #[inline(always)]
    pub(super) fn skip_padding(&mut self) {
        while self.text.as_bytes().get(self.offset).is_some_and(|&byte| self.is_padding(byte)) {
            self.offset += 1;
        }
    }

    /// If the cell ends after `length` bytes, moves past it and its delimiter or line end.
    #[inline(always)]
    pub(super) fn end_cell(&mut self, length: usize) -> bool {
        let bytes = self.text.as_bytes();
        let mut end = self.offset + length;
        if self.delimiter != BLANKS && bytes.get(end) == Some(&self.delimiter) {
            self.offset = end + 1;
            self.row_continues = true;
            return true;
        }
        while bytes.get(end).is_some_and(|&byte| self.is_padding(byte)) {
            end += 1;
        }
        let (next, row_continues) = match bytes.get(end) {
            None => (end, false),
            Some(b'\r') if bytes.get(end + 1) == Some(&b'\n') => (end + 2, false),
            Some(b'\n' | b'\r') => (end + 1, false),
            Some(&byte) if byte == self.delimiter => (end + 1, true),
            Some(_) if self.delimiter == BLANKS && end > self.offset + length => (end, true),
            Some(_) => return false,
        };
        self.line += usize::from(!row_continues);
        self.offset = next;
        self.row_continues = row_continues;
        true
    }

    /// Reads a cell, and moves past its delimiter or line end.
    pub(super) fn cell(&mut self) -> Result<Cell<'a>, Located> {
        self.skip_padding();
        let rest = &self.text[self.offset..];
        if rest.starts_with('"')
            && self.quotes != Presence::No
            && let Some(cell) = self.quoted_cell()?
        {
            return Ok(cell);
        }
        let other_delimiter = if self.delimiter == BLANKS { b'\t' } else { self.delimiter };
        let ends = [self.delimiter, other_delimiter, b'\n', b'\r'];
        let length = rest.bytes().position(|byte| ends.contains(&byte)).unwrap_or(rest.len());
        self.end_cell(length);
        Ok(Cell { text: trim(&rest[..length]), quoted: false })
    }

    /// Reads the cell that the quote here opens, unless it is an ordinary character after all.
    fn quoted_cell(&mut self) -> Result<Option<Cell<'a>>, Located> {
        let inside = &self.text[self.offset + 1..];
        let length = closing_quote(inside.as_bytes());
        let line_ends = length.map(|length| count_line_ends(&inside.as_bytes()[..length]));
        if line_ends != Some(0) && self.quotes == Presence::Auto {
            match self.judge_quote(length) {
                Quote::Opening => {}
                Quote::Doubtful => {
                    self.first_doubtful_quote.get_or_insert(self.line);
                }
                Quote::Stray => {
                    self.first_stray_quote.get_or_insert(self.line);
                    return Ok(None);
                }
            }
        }
        let length = length.ok_or_else(|| Fault::OpenQuote.at(Place::Line(self.line)))?;
        if !self.end_cell(length + 2) {
            return Ok(None);
        }
        self.line += line_ends.unwrap_or(0);
        Ok(Some(Cell { text: &inside[..length], quoted: true }))
    }

    /// How to read the quote here, which does not close on its line. The next quote, if there is
    /// one, comes after `length` bytes.
    fn judge_quote(&self, length: Option<usize>) -> Quote {
        let mut ahead = *self;
        let quote = OpenQuote {
            text: self.text,
            delimiter: self.delimiter,
            offset: self.offset,
            closing: length.map(|length| self.offset + 1 + length),
            closes_a_cell: length.is_some_and(|length| ahead.end_cell(length + 2)),
        };
        quote.judge()
    }

    /// The cells up to the next line end.
    pub(super) fn row(&mut self) -> Result<Vec<Cell<'a>>, Located> {
        let mut cells = vec![self.cell()?];
        while self.row_continues {
            cells.push(self.cell()?);
        }
        Ok(cells)
    }
}

/// Where the first quote is that is not doubled.
fn closing_quote(inside: &[u8]) -> Option<usize> {
    let mut offset = 0;
    loop {
        offset += memchr(b'"', &inside[offset..])?;
        if inside.get(offset + 1) != Some(&b'"') {
            return Some(offset);
        }
        offset += 2;
    }
}

/// Counts LF, CR and CR LF, each as one.
pub(super) fn count_line_ends(bytes: &[u8]) -> usize {
    let is_lone = |&at: &usize| bytes.get(at + 1) != Some(&b'\n');
    memchr::memchr_iter(b'\n', bytes).count()
        + memchr::memchr_iter(b'\r', bytes).filter(is_lone).count()
}

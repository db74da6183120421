//! Tells a quote that opens a cell of several lines from one that is just a character in a word.

use memchr::{memchr2, memrchr2};

use super::cursor::{BLANKS, Cursor, count_line_ends};
use crate::matrix_files::cell::Kind;
use crate::matrix_files::options::Presence;

/// How to read a quote that starts a cell and does not close on its line.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Quote {
    Opening,
    /// It opens a cell, although the lines that it joins would be whole rows without it.
    Doubtful,
    /// It is an ordinary character.
    Stray,
}

/// A quote that starts a cell and does not close on its line.
pub(super) struct OpenQuote<'a> {
    /// The whole table.
    pub text: &'a str,
    pub delimiter: u8,
    /// Where the quote is in the text.
    pub offset: usize,
    /// Where the next quote is that is not doubled, if there is one.
    pub closing: Option<usize>,
    /// Whether that next quote is at the end of a cell, so that the quoting is valid.
    pub closes_a_cell: bool,
}

impl<'a> OpenQuote<'a> {
    /// Valid quoting is believed, unless it swallows whole rows of a list of words. Invalid quoting
    /// is stray if its line is a whole row like one nearby.
    pub fn judge(&self) -> Quote {
        let numbers = self.numbers_in(self.line_at(self.offset));
        if !numbers.contains(&true) {
            return Quote::Opening;
        }
        let is_alike = |line: &str| self.numbers_in(line) == numbers;
        let closes_on_a_row = self.closing.is_some_and(|at| is_alike(self.line_at(at)));
        match self.closing.filter(|_| self.closes_a_cell) {
            Some(_) if !closes_on_a_row => Quote::Opening,
            Some(closing) if self.swallows_words(closing, is_alike) => Quote::Stray,
            Some(_) => Quote::Doubtful,
            None if closes_on_a_row || self.lines_around(self.offset).any(is_alike) => Quote::Stray,
            None => Quote::Opening,
        }
    }

    /// Whether the cell would hold whole rows of a table that is separated by blanks or tabs and
    /// does not quote its labels. Lists of words are written so.
    fn swallows_words(&self, closing: usize, is_row: impl Fn(&str) -> bool) -> bool {
        let inside = &self.text[self.offset..closing];
        let line_ends = count_line_ends(inside.as_bytes());
        if !matches!(self.delimiter, BLANKS | b'\t') || line_ends < 2 {
            return false;
        }
        let lines = inside.split(['\n', '\r']).filter(|line| !line.is_empty());
        lines.skip(1).take(line_ends - 1).all(is_row)
            && !self.lines_around(closing).any(|line| self.starts_with_quoted_cell(line))
    }

    /// For each cell of a line, whether it is a number when quotes are ordinary characters.
    fn numbers_in(&self, line: &str) -> Vec<bool> {
        let mut cursor = Cursor::new(line, self.delimiter);
        cursor.quotes = Presence::No;
        let cells = cursor.row().unwrap_or_default();
        cells.iter().map(|cell| Kind::of(cell.text) == Kind::Number).collect()
    }

    fn starts_with_quoted_cell(&self, line: &str) -> bool {
        let mut cursor = Cursor::new(line, self.delimiter);
        cursor.quotes = Presence::Yes;
        cursor.cell().is_ok_and(|cell| cell.quoted)
    }

    /// The line before the quote's and the line after the offset `last`, as far as there are any.
    fn lines_around(&self, last: usize) -> impl Iterator<Item = &'a str> {
        let before = self.text[..self.line_start(self.offset)].trim_end_matches(['\n', '\r']);
        let after = self.text[self.line_end(last)..].trim_start_matches(['\n', '\r']);
        let lines = [self.line_at(before.len()), self.line_at(self.text.len() - after.len())];
        let exist = [!before.is_empty(), !after.is_empty()];
        lines.into_iter().zip(exist).filter_map(|(line, exists)| exists.then_some(line))
    }

    fn line_at(&self, offset: usize) -> &'a str {
        &self.text[self.line_start(offset)..self.line_end(offset)]
    }

    fn line_start(&self, offset: usize) -> usize {
        memrchr2(b'\n', b'\r', &self.text.as_bytes()[..offset]).map_or(0, |at| at + 1)
    }

    fn line_end(&self, offset: usize) -> usize {
        let rest = &self.text.as_bytes()[offset..];
        offset + memchr2(b'\n', b'\r', rest).unwrap_or(rest.len())
    }
}

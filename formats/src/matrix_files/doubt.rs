//! Warnings of lines that can be read in two ways, where the usual way is likely enough that the
//! file is not refused.

use sdmm_schemes::Side;
use sdmm_schemes::problem::Terms;

use super::options::option_for;

/// A line that may mean something other than what it was read as.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Doubt {
    /// The first row was read as data, and looks like a header made of numbers.
    NumberHeader { line: usize },
    /// The first two rows were read as data, and look like a header made of numbers.
    TwoNumberHeaders { line: usize },
    /// The first column was read as data, and the header on `line` suggests that it holds labels.
    NumberLabels { line: usize, column: usize },
    /// The first row of data looks like the last row of a header of `header_rows` rows.
    HeaderLevel { line: usize, header_rows: usize },
    /// A row of numbers was read as the last row of a header of `header_rows` rows.
    TakenAsHeaderLevel { line: usize, header_rows: usize },
    /// A line that starts with a comment mark was read as a labelled row. Others may follow.
    MarkedRow { line: usize },
    /// A quote was read as an ordinary character, though it could open a cell of several lines.
    StrayQuote { line: usize },
    /// A quote was read as opening a cell of several lines, though those could be whole rows.
    JoinedRows { line: usize },
}

impl Doubt {
    /// The warning, with the options that settle it. `side` is the input that the file is, if that
    /// has options of its own.
    pub fn explain(self, terms: &dyn Terms, side: Option<Side>) -> String {
        let own = |name, value| terms.setting(&option_for(name, side), &value);
        let rows = |count: usize| terms.setting(&option_for("header_rows", side), &count);
        match self {
            Self::NumberHeader { line } => format!(
                "warning: read line {line} as data, but it may be a header made of numbers; pass \
                 {} if it is one, or {} if not",
                own("header", "yes"),
                own("header", "no")
            ),
            Self::TwoNumberHeaders { line } => format!(
                "warning: read line {line} and the next row as data, but they may be a header made \
                 of numbers; pass {} if both are, {} if only the first is, or {} if neither",
                rows(2),
                rows(1),
                own("header", "no")
            ),
            Self::NumberLabels { line, column } => format!(
                "warning: read column {column} as data, but it may hold labels, since it alone has \
                 a word for its name on line {line}; pass {} if it does, or {} if not",
                own("labels", "yes"),
                own("labels", "no")
            ),
            Self::HeaderLevel { line, header_rows } => format!(
                "warning: read line {line} as data, but it may be another row of the header; pass \
                 {} if it is one, or {} if not",
                rows(header_rows),
                rows(header_rows - 1)
            ),
            Self::TakenAsHeaderLevel { line, header_rows } => format!(
                "warning: took line {line} as another row of the header, but it may be data; pass \
                 {} if it is a header's row, or {} if it is data",
                rows(header_rows),
                rows(header_rows - 1)
            ),
            Self::MarkedRow { line } => format!(
                "warning: read line {line} and any like it as rows, under {}, though they start \
                 with a comment mark; delete those that are comments",
                own("labels", "yes")
            ),
            Self::StrayQuote { line } => format!(
                "warning: read the quote on line {line} as an ordinary character, since that line \
                 is a whole row; pass {} if it opens a cell of several lines, or {} if not",
                terms.setting("quotes", &"yes"),
                terms.setting("quotes", &"no")
            ),
            Self::JoinedRows { line } => format!(
                "warning: read the quote on line {line} as opening a cell of several lines, but \
                 those may be rows; pass {} if it opens one, or {} if it is an ordinary character",
                terms.setting("quotes", &"yes"),
                terms.setting("quotes", &"no")
            ),
        }
    }
}

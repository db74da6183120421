//! Which of a file's arrays, and which of its columns, to read.

use std::collections::HashMap;

use super::error::{Fault, Located};
use super::matrix_file::MatrixFile;
use super::options::{ReadOptions, Selection};

/// A column with a longer name is shown in a message by its number.
const LONGEST_COLUMN_NAME: usize = 60;
/// An array's name is cut to this many characters in a message.
const LONGEST_ARRAY_NAME: usize = 200;

/// The array that the options name, or else the only one.
pub(super) fn choose_array<'n>(
    names: &'n [String],
    options: &ReadOptions,
) -> Result<&'n str, Fault> {
    let shown = || {
        let printable = |c: char| if c.is_control() { '?' } else { c };
        let shown = |name: &String| name.chars().take(LONGEST_ARRAY_NAME).map(printable).collect();
        names.iter().map(shown).collect()
    };
    match (names, &options.array) {
        ([], _) => Err(Fault::NoNumbers),
        ([only], None) => Ok(only),
        (_, None) => Err(Fault::SeveralArrays(shown())),
        (_, Some(wanted)) => match names.iter().find(|name| *name == wanted) {
            Some(name) => Ok(name),
            None => Err(Fault::NoSuchArray { name: wanted.clone(), names: shown() }),
        },
    }
}

/// How a message names a column: by its name if a selection could use that, or else by its number.
pub(super) fn column_name(name: Option<&str>, number: usize) -> String {
    let is_usable = |name: &&str| {
        (1..=LONGEST_COLUMN_NAME).contains(&name.len())
            && !name.contains(|c: char| c == ',' || c.is_control())
    };
    name.filter(is_usable).map_or_else(|| number.to_string(), String::from)
}

impl Selection {
    /// The option that makes such a selection.
    pub(super) fn option(&self) -> &'static str {
        if self.lists_kept() { "columns" } else { "drop" }
    }

    /// Whether it names the columns to read, and not those to leave out.
    pub(super) fn lists_kept(&self) -> bool {
        matches!(self, Self::Only(_))
    }

    /// Whether a column of labels is still read. Choosing among the numbers leaves the rows their
    /// labels, so only dropping it takes them away.
    pub(super) fn keeps_labels(&self, kept: &[usize], label_column: usize) -> bool {
        self.lists_kept() || kept.contains(&label_column)
    }

    /// The fault of a file in which this selection leaves no column of numbers.
    pub(super) fn nothing_left(&self) -> Fault {
        if *self == Self::All { Fault::NoNumbers } else { Fault::NoColumnsLeft(self.option()) }
    }

    /// Which of `width` columns are kept, from 0 and in order. `margin` empty columns come before
    /// them. `names`, if there are any, are those of the last columns.
    pub(super) fn kept(
        &self,
        names: Option<&[String]>,
        margin: usize,
        width: usize,
    ) -> Result<Vec<usize>, Fault> {
        let (Self::Only(listed) | Self::Without(listed)) = self else {
            return Ok((0..width).collect());
        };
        let mut by_name = HashMap::new();
        for (column, name) in (0..width).rev().zip(names.unwrap_or_default().iter().rev()) {
            by_name.entry(name.trim()).and_modify(|twin| *twin = None).or_insert(Some(column));
        }
        let option = self.option();
        let mut is_listed = vec![false; width];
        let mut columns = vec![];
        for name in listed.iter().map(|name| name.trim()) {
            let numbered = || name.parse::<usize>().ok()?.checked_sub(margin + 1);
            let column = match by_name.get(name) {
                Some(column) => column.ok_or_else(|| Fault::SharedName(name.into()))?,
                None => numbered().filter(|&column| column < width).ok_or_else(|| {
                    let has_header = names.is_some();
                    Fault::NoSuchColumn {
                        name: name.into(),
                        last: margin + width,
                        has_header,
                        option,
                    }
                })?,
            };
            if std::mem::replace(&mut is_listed[column], true) {
                return Err(Fault::ListedTwice { column: margin + column + 1, option });
            }
            columns.push(column);
        }
        if matches!(self, Self::Without(_)) {
            columns = (0..width).filter(|&column| !is_listed[column]).collect();
        }
        if columns.is_empty() { Err(Fault::NoColumnsLeft(option)) } else { Ok(columns) }
    }

    /// Keeps the selected columns of a matrix whose columns have numbers and no names.
    pub(super) fn apply(&self, file: MatrixFile) -> Result<MatrixFile, Located> {
        if *self == Self::All {
            return Ok(file);
        }
        let kept = self.kept(None, 0, file.matrix.cols())?;
        Ok(MatrixFile { matrix: file.matrix.select_cols(&kept), ..file })
    }
}

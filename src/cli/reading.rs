//! The flags for reading matrix files.

use std::path::Path;

use clap::Args;

use crate::api::Side;
use crate::api::reading::{
    DecimalMark, FileOptions, MatrixParts, Orientation, Presence, parse_delimiter,
};
use crate::report::note;
use crate::{Matrix, Numbers, ReadOptions, Result};

/// The flags that say how the operands' files are read.
#[derive(Args)]
#[command(next_help_heading = "Reading")]
pub(super) struct Reading {
    /// Use the transpose of A
    #[arg(long)]
    pub transpose_a: bool,
    /// Use the transpose of B
    #[arg(long)]
    transpose_b: bool,
    /// The array to read from a .npz, safetensors or Octave file that has several
    #[arg(long, value_name = "NAME")]
    array: Option<String>,
    /// The same, for A alone
    #[arg(long, value_name = "NAME")]
    array_a: Option<String>,
    /// The same, for B alone
    #[arg(long, value_name = "NAME")]
    array_b: Option<String>,
    /// Whether the first row is a header: auto, yes or no
    #[arg(long, value_name = "WHETHER", default_value = "auto")]
    header: Presence,
    /// The same, for A alone
    #[arg(long, value_name = "WHETHER")]
    header_a: Option<Presence>,
    /// The same, for B alone
    #[arg(long, value_name = "WHETHER")]
    header_b: Option<Presence>,
    /// How many rows the header has
    #[arg(long, value_name = "N")]
    header_rows: Option<usize>,
    /// The same, for A alone
    #[arg(long, value_name = "N")]
    header_rows_a: Option<usize>,
    /// The same, for B alone
    #[arg(long, value_name = "N")]
    header_rows_b: Option<usize>,
    /// Whether the first column holds labels: auto, yes or no
    #[arg(long, value_name = "WHETHER", default_value = "auto")]
    labels: Presence,
    /// The same, for A alone
    #[arg(long, value_name = "WHETHER")]
    labels_a: Option<Presence>,
    /// The same, for B alone
    #[arg(long, value_name = "WHETHER")]
    labels_b: Option<Presence>,
    /// Read only these columns: header names, or numbers from 1, separated by commas
    #[arg(long, value_name = "NAMES", value_delimiter = ',', conflicts_with = "drop")]
    columns: Vec<String>,
    /// The same, for A alone
    #[arg(long, value_name = "NAMES", value_delimiter = ',', conflicts_with = "drop_a")]
    columns_a: Vec<String>,
    /// The same, for B alone
    #[arg(long, value_name = "NAMES", value_delimiter = ',', conflicts_with = "drop_b")]
    columns_b: Vec<String>,
    /// Read all columns but these
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    drop: Vec<String>,
    /// The same, for A alone
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    drop_a: Vec<String>,
    /// The same, for B alone
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    drop_b: Vec<String>,
    /// The decimal mark: auto, point or comma
    #[arg(long, value_name = "MARK", default_value = "auto")]
    decimal: DecimalMark,
    /// The character between columns, or `tab` or `space`
    #[arg(long, value_name = "C", value_parser = parse_delimiter)]
    delimiter: Option<u8>,
    /// Whether a quote at the start of a cell opens it: auto, yes or no
    #[arg(long, value_name = "WHETHER", default_value = "auto")]
    quotes: Presence,
    /// The text encoding, such as shift_jis, for files that are not Unicode
    #[arg(long, value_name = "NAME")]
    encoding: Option<String>,
}

/// The flags that are about one operand alone.
struct OwnFlags<'a> {
    transpose: bool,
    array: Option<&'a str>,
    header: Option<Presence>,
    header_rows: Option<usize>,
    labels: Option<Presence>,
    columns: &'a [String],
    drop: &'a [String],
}

impl Reading {
    fn own(&self, side: Side) -> OwnFlags<'_> {
        match side {
            Side::A => OwnFlags {
                transpose: self.transpose_a,
                array: self.array_a.as_deref(),
                header: self.header_a,
                header_rows: self.header_rows_a,
                labels: self.labels_a,
                columns: &self.columns_a,
                drop: &self.drop_a,
            },
            Side::B => OwnFlags {
                transpose: self.transpose_b,
                array: self.array_b.as_deref(),
                header: self.header_b,
                header_rows: self.header_rows_b,
                labels: self.labels_b,
                columns: &self.columns_b,
                drop: &self.drop_b,
            },
        }
    }

    /// How to read one operand's file. Its own flags replace those for both.
    fn options(&self, side: Side) -> Result<ReadOptions> {
        let own = self.own(side);
        let has_own_columns = !(own.columns.is_empty() && own.drop.is_empty());
        let given = |own: &[String], of_both: &[String]| {
            let names = if has_own_columns { own } else { of_both };
            (!names.is_empty()).then(|| names.to_vec())
        };
        let options = FileOptions {
            array: own.array.or(self.array.as_deref()).map(String::from),
            header: own.header.unwrap_or(self.header),
            header_rows: own.header_rows.or(self.header_rows.filter(|_| own.header.is_none())),
            quotes: self.quotes,
            labels: own.labels.unwrap_or(self.labels),
            decimal: Some(self.decimal),
            delimiter: self.delimiter,
            encoding: self.encoding.clone(),
            columns: given(own.columns, &self.columns),
            drop: given(own.drop, &self.drop),
        };
        Ok(options.read_options()?.side(side))
    }

    /// Reads one operand, and says what was skipped.
    pub fn read(&self, path: &Path, side: Side, numbers: Numbers) -> Result<Matrix> {
        let matrix = self.options(side)?.numbers(numbers).read(path)?;
        print_notes(path, matrix.notes());
        Ok(if self.own(side).transpose { matrix.transposed() } else { matrix })
    }

    /// Opens A, which is to be placed or appended, and says what was skipped.
    pub fn open_parts(&self, path: &Path, numbers: Numbers) -> Result<MatrixParts> {
        let orientation =
            if self.transpose_a { Orientation::Transposed } else { Orientation::AsStored };
        let parts = self.options(Side::A)?.numbers(numbers).open_parts(path, orientation)?;
        print_notes(path, &parts.notes);
        Ok(parts)
    }

    /// A warning for each flag that was given for an operand which is not read from a file: A when
    /// it is a handle, or B when A is being placed.
    pub fn idle_flags(&self, side: Side) -> Vec<String> {
        let own = self.own(side);
        let (letter, reason) = match side {
            Side::A => ('a', "A is already placed"),
            Side::B => ('b', "placing has no B"),
        };
        let flags = [
            // A placed matrix can be transposed.
            ("transpose", own.transpose && side == Side::B),
            ("array", own.array.is_some()),
            ("header", own.header.is_some()),
            ("header-rows", own.header_rows.is_some()),
            ("labels", own.labels.is_some()),
            ("columns", !own.columns.is_empty()),
            ("drop", !own.drop.is_empty()),
        ];
        let given = flags.into_iter().filter(|&(_, is_given)| is_given);
        given.map(|(name, _)| format!("--{name}-{letter} has no effect, since {reason}")).collect()
    }
}

fn print_notes(path: &Path, notes: &[String]) {
    notes.iter().for_each(|text| note(format_args!("{}: {text}", path.display())));
}

//! The flags for reading matrix files.

use std::path::Path;

use clap::Args;

use crate::api::Side;
use crate::api::reading::{DecimalMark, FileOptions, Presence, parse_delimiter};
use crate::report::note;
use crate::{Matrix, Numbers, ReadOptions, Result};

#[derive(Args)]
#[command(next_help_heading = "Reading")]
pub(super) struct Reading {
    /// Use the transpose of A
    #[arg(long)]
    pub transpose_a: bool,
    /// Use the transpose of B
    #[arg(long)]
    transpose_b: bool,
    /// Whether the first row is a header: auto, yes or no
    #[arg(long, value_name = "WHETHER", default_value = "auto")]
    header: Presence,
    /// The same, for A alone
    #[arg(long, value_name = "WHETHER")]
    header_a: Option<Presence>,
    /// The same, for B alone
    #[arg(long, value_name = "WHETHER")]
    header_b: Option<Presence>,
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
    /// The text encoding, such as shift_jis, for files that are not Unicode
    #[arg(long, value_name = "NAME")]
    encoding: Option<String>,
}

/// The flags that are about one operand alone.
struct OwnFlags<'a> {
    transpose: bool,
    header: Option<Presence>,
    labels: Option<Presence>,
    columns: &'a [String],
    drop: &'a [String],
}

impl Reading {
    fn own(&self, side: Side) -> OwnFlags<'_> {
        match side {
            Side::A => OwnFlags {
                transpose: self.transpose_a,
                header: self.header_a,
                labels: self.labels_a,
                columns: &self.columns_a,
                drop: &self.drop_a,
            },
            Side::B => OwnFlags {
                transpose: self.transpose_b,
                header: self.header_b,
                labels: self.labels_b,
                columns: &self.columns_b,
                drop: &self.drop_b,
            },
        }
    }

    /// How to read one operand's file. Its own flags replace those for both.
    pub fn options(&self, side: Side) -> Result<ReadOptions> {
        let own = self.own(side);
        let has_own_columns = !(own.columns.is_empty() && own.drop.is_empty());
        let given = |own: &[String], of_both: &[String]| {
            let names = if has_own_columns { own } else { of_both };
            (!names.is_empty()).then(|| names.to_vec())
        };
        let options = FileOptions {
            header: own.header.unwrap_or(self.header),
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
        matrix.notes().iter().for_each(|text| note(format_args!("{}: {text}", path.display())));
        Ok(if self.own(side).transpose { matrix.transposed() } else { matrix })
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
            ("header", own.header.is_some()),
            ("labels", own.labels.is_some()),
            ("columns", !own.columns.is_empty()),
            ("drop", !own.drop.is_empty()),
        ];
        let given = flags.into_iter().filter(|&(_, is_given)| is_given);
        given.map(|(name, _)| format!("--{name}-{letter} has no effect, since {reason}")).collect()
    }
}

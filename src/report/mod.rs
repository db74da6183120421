//! What is reported, for people and as JSON. JSON keys are part of the supported interface.

mod attack;
mod audit;
pub(crate) mod cluster;
mod job;
pub(crate) mod pictures;
pub(crate) mod placed;
mod plan;
pub(crate) mod store;
mod sweep;

use std::fmt::Display;
use std::io::{self, Write};
use std::sync::{Mutex, PoisonError};

use sdmm_schemes::scheme::{Partition, Scheme};
use sdmm_schemes::tables::Precomputation;
use serde_json::{Value, json};

pub(crate) use attack::AttackReport;
pub(crate) use audit::AuditReport;
pub(crate) use job::JobReport;
pub(crate) use plan::PlanReport;
pub(crate) use sweep::SweepReport;

/// The first error in printing results, until the command asks for it.
static PRINTING_ERROR: Mutex<Option<io::Error>> = Mutex::new(None);

/// Prints a line of results. A failure stops no work, and is kept for [`check_printed`]. A closed
/// pipe is no failure, since its reader has had all that it wanted.
pub(crate) fn print(text: impl Display) {
    let printed = writeln!(io::stdout(), "{text}");
    if let Some(error) = printed.err().filter(|error| error.kind() != io::ErrorKind::BrokenPipe) {
        PRINTING_ERROR.lock().unwrap_or_else(PoisonError::into_inner).get_or_insert(error);
    }
}

/// Fails if any results could not be printed since this was last called.
pub(crate) fn check_printed() -> io::Result<()> {
    PRINTING_ERROR.lock().unwrap_or_else(PoisonError::into_inner).take().map_or(Ok(()), Err)
}

/// Prints a warning or a remark on standard error.
pub(crate) fn note(text: impl Display) {
    let _ = writeln!(io::stderr(), "note: {text}");
}

/// One JSON object with the keys of `first` and then those of `second`.
pub(crate) fn merged(mut first: Value, second: Value) -> Value {
    if let (Value::Object(first), Value::Object(second)) = (&mut first, second) {
        first.extend(second);
    }
    first
}

fn partition_json(partition: Partition) -> Value {
    let (k, l) = partition.k_and_l();
    let m = l.map(|_| partition.grid()[1]);
    json!({ "K": k, "M": m, "L": l, "blocks": partition.grid() })
}

/// The keys that every report on a scheme has.
fn scheme_json(scheme: &Scheme) -> Value {
    let summary = json!({
        "T": scheme.colluders(),
        "workers": scheme.workers(),
        "spare": scheme.spare(),
        "family": scheme.family(),
        "precompute": scheme.precompute() == Precomputation::With,
        "field": scheme.field().modulus().to_string(),
    });
    merged(partition_json(scheme.partition()), summary)
}

/// The workers' evaluation points in decimal, if the scheme is a table.
fn points(scheme: &Scheme) -> Vec<String> {
    scheme.table().iter().flat_map(|(_, points)| *points).map(ToString::to_string).collect()
}

/// A number as three digits and a prefix, such as "1.23 G".
fn scaled(value: f64) -> String {
    const PREFIXES: [&str; 7] = ["", "k", "M", "G", "T", "P", "E"];
    let step = ((value * 1.0005).max(1.0).log10() as usize / 3).min(PREFIXES.len() - 1);
    let value = value / 1000f64.powi(step as i32);
    let decimals = if step == 0 || value >= 99.95 {
        0
    } else if value >= 9.995 {
        1
    } else {
        2
    };
    format!("{value:.decimals$} {}", PREFIXES[step])
}

fn bytes(count: f64) -> String {
    scaled(count) + "B"
}

fn seconds(time: f64) -> String {
    if time < 1.0 { format!("{:.1} ms", time * 1e3) } else { format!("{time:.2} s") }
}

/// Lays rows out in columns as wide as their widest cell, the first to the left and the rest to the
/// right.
fn columns(rows: &[Vec<String>]) -> String {
    let width = |col: usize| rows.iter().map(|row| row[col].chars().count()).max().unwrap_or(0);
    let widths: Vec<usize> = (0..rows[0].len()).map(width).collect();
    let line = |row: &Vec<String>| {
        let rest =
            row.iter().zip(&widths).skip(1).map(|(cell, &width)| format!("  {cell:>width$}"));
        format!("{:<1$}{2}", row[0], widths[0], rest.collect::<String>()).trim_end().to_string()
    };
    rows.iter().map(line).collect::<Vec<_>>().join("\n")
}

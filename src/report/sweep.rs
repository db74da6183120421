//! Many plans, a row each.

use sdmm_schemes::plan::{Ranking, Request};
use serde_json::{Value, json};

use super::plan::ranked_json;
use super::{bytes, columns, merged, scheme_json, seconds};

/// The columns of the CSV form, each a key of a row or of its cost. Programs may read them by
/// position, so a new one goes last.
const COLUMNS: [&str; 16] = [
    "K",
    "L",
    "T",
    "workers",
    "spare",
    "family",
    "precompute",
    "dealer_products",
    "lower_bound",
    "bytes_up",
    "bytes_down",
    "online_seconds",
    "offline_seconds",
    "field",
    "error",
    "M",
];

/// The plans of a sweep, each as the JSON object that it is reported as.
#[derive(Clone, Debug)]
pub(crate) struct SweepReport(Vec<Value>);

fn cell<'a>(row: &'a Value, column: &str) -> &'a Value {
    row.get(column).unwrap_or(&row["cost"][column])
}

/// A value as it stands in a cell: without quotes, and empty if there is none.
fn plain(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => text.clone(),
        other => other.to_string(),
    }
}

impl SweepReport {
    pub fn new(rows: &[(Request, Result<Ranking, sdmm_schemes::Error>)]) -> Self {
        let row = |(request, plan): &(Request, Result<Ranking, sdmm_schemes::Error>)| match plan {
            Ok(Ranking { scheme, ranking, .. }) => {
                let bound = json!({ "lower_bound": scheme.lower_bound() });
                merged(merged(scheme_json(scheme), bound), ranked_json(&ranking[0]))
            }
            Err(error) => json!({
                "K": request.k,
                "M": request.m,
                "L": request.l,
                "T": request.fixed_colluders(),
                "workers": null,
                "spare": request.spares(),
                "error": error.to_string(),
            }),
        };
        Self(rows.iter().map(row).collect())
    }

    pub fn json(&self) -> Value {
        json!({ "plans": self.0 })
    }

    pub fn csv(&self) -> String {
        let quoted = |text: String| match text.contains([',', '"']) {
            true => format!("\"{}\"", text.replace('"', "\"\"")),
            false => text,
        };
        let line = |row| COLUMNS.map(|column| quoted(plain(cell(row, column)))).join(",") + "\n";
        COLUMNS.join(",") + "\n" + &self.0.iter().map(line).collect::<String>()
    }

    /// A table for people, with M beside K, and each error after its row.
    pub fn text(&self) -> String {
        let shown = [&["K", "M"], &COLUMNS[1..COLUMNS.len() - 3]].concat();
        let show = |row, column: &str| match (cell(row, column).as_f64(), column) {
            (Some(count), "bytes_up" | "bytes_down") => bytes(count),
            (Some(time), "online_seconds" | "offline_seconds") => seconds(time),
            _ => plain(cell(row, column)),
        };
        let header = shown.iter().map(|name| name.trim_end_matches("_seconds").replace('_', " "));
        let rows = self.0.iter().map(|row| shown.iter().map(|column| show(row, column)).collect());
        let table = columns(&Vec::from_iter([header.collect()].into_iter().chain(rows)));
        let errors = [&Value::Null].into_iter().chain(self.0.iter().map(|row| &row["error"]));
        let line = |(line, error)| format!("{line}  {}", plain(error)).trim_end().to_string();
        table.lines().zip(errors).map(line).collect::<Vec<_>>().join("\n")
    }
}

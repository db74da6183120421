//! What pandas says of a frame's index, in the metadata of the file that it wrote.

use serde::Deserialize;

/// A frame's index, which has a level for each of the labels of a row.
#[derive(Default, Deserialize)]
pub(super) struct Index {
    #[serde(rename = "index_columns")]
    levels: Vec<Level>,
}

#[derive(Deserialize)]
#[serde(untagged)]
enum Level {
    /// The name of a column. It looks like any other, and comes last.
    Stored(String),
    Range(RangeIndex),
    Unknown(serde::de::IgnoredAny),
}

/// Labels that count in even steps, as Python's `range` does. No column holds them.
#[derive(Clone, Deserialize)]
pub(super) struct RangeIndex {
    name: Option<serde_json::Value>,
    start: i64,
    stop: i64,
    step: i64,
}

impl Index {
    /// The index in pandas' description of a frame. It has no levels if that is not understood.
    pub fn described_by(json: &str) -> Self {
        serde_json::from_str(json).unwrap_or_default()
    }

    /// The places of the index's columns among those with these names.
    pub fn columns(&self, names: &[String]) -> Vec<usize> {
        let place = |level: &Level| match level {
            Level::Stored(stored) => names.iter().position(|name| name == stored),
            _ => None,
        };
        self.levels.iter().filter_map(place).collect()
    }

    /// The range that labels a table of so many rows. The one that every frame starts with only
    /// says where each row is, so it does not count. Nor does one of another length, which is left
    /// over from before the table was cut or joined.
    pub fn range(&self, rows: i64) -> Option<RangeIndex> {
        let [Level::Range(range)] = &self.levels[..] else { return None };
        let is_default = range.start == 0 && range.step == 1 && range.name.is_none();
        (!is_default && range.length() == Some(rows.into())).then(|| range.clone())
    }
}

impl RangeIndex {
    fn length(&self) -> Option<i128> {
        let step = i128::from(self.step);
        (i128::from(self.stop) - i128::from(self.start) + step - step.signum()).checked_div(step)
    }

    pub fn label(&self, row: usize) -> String {
        (i128::from(self.start) + row as i128 * i128::from(self.step)).to_string()
    }
}

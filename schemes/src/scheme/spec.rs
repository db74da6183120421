//! A scheme as it is written down, in scheme files and in the store.

use std::fmt;

use sdmm_algebra::{Matrix, Scalar};
use serde::{Deserialize, Deserializer, Serialize, de};

use super::{Construction, Offline, Partition, Recipe, Scheme};
use crate::tables::Precomputation;

/// A number or a field's name, written bare or as a string.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Number(pub String);

impl<'de> Deserialize<'de> for Number {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Visitor;
        impl de::Visitor<'_> for Visitor {
            type Value = Number;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a whole number, or a string")
            }

            fn visit_i64<E>(self, value: i64) -> Result<Number, E> {
                Ok(Number(value.to_string()))
            }

            fn visit_u64<E>(self, value: u64) -> Result<Number, E> {
                Ok(Number(value.to_string()))
            }

            fn visit_str<E>(self, value: &str) -> Result<Number, E> {
                Ok(Number(value.into()))
            }
        }
        deserializer.deserialize_any(Visitor)
    }
}

/// Reads a list of exponents, each written bare or as a string.
fn exponents<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<i64>, D::Error> {
    let mistake =
        |_| de::Error::custom("an exponent must be a whole number from −2^63 to 2^63 − 1");
    let numbers = Vec::<Number>::deserialize(deserializer)?;
    numbers.into_iter().map(|Number(text)| text.parse().map_err(mistake)).collect()
}

/// The keys of a scheme file, before any of them is checked. `docs/schemes.md` explains each.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct SchemeSpec {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub version: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub family: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub field: Option<Number>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub precompute: Option<bool>,
    pub spare: usize,
    #[serde(rename = "K", skip_serializing_if = "Option::is_none")]
    pub k: Option<usize>,
    #[serde(rename = "T", skip_serializing_if = "Option::is_none")]
    pub t: Option<usize>,
    /// K, M and L.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub blocks: Option<Vec<usize>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub order: Option<u64>,
    #[serde(deserialize_with = "exponents", skip_serializing_if = "Vec::is_empty")]
    pub alpha_data: Vec<i64>,
    #[serde(deserialize_with = "exponents", skip_serializing_if = "Vec::is_empty")]
    pub alpha_mask: Vec<i64>,
    #[serde(deserialize_with = "exponents", skip_serializing_if = "Vec::is_empty")]
    pub beta_data: Vec<i64>,
    #[serde(deserialize_with = "exponents", skip_serializing_if = "Vec::is_empty")]
    pub beta_mask: Vec<i64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub points: Option<Vec<Number>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub dealer_points: Option<Vec<Number>>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub a_data: Vec<Vec<Number>>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub a_mask: Vec<Vec<Number>>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub b_data: Vec<Vec<Number>>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub b_mask: Vec<Vec<Number>>,
}

impl SchemeSpec {
    /// The version of scheme files, which leave the dealer's recipe open. In the store it means
    /// that a table's bundle has one product for each coefficient of f_R·g_R.
    pub const VERSION: u32 = 1;
    /// A version that only the store has: the bundle has the fewest products that its scheme
    /// allows.
    pub(crate) const LIGHT_DEALER: u32 = 2;

    /// The field that the scheme names, unless it leaves that open.
    pub fn named_field(&self) -> Option<&str> {
        self.field.as_ref().map(|Number(name)| name.as_str()).filter(|&name| name != "auto")
    }
}

fn numbers(scalars: impl IntoIterator<Item = Scalar>) -> Vec<Number> {
    scalars.into_iter().map(|scalar| Number(scalar.to_string())).collect()
}

/// Exponents as they are written. None is lost, since those of a table are below 2^63.
fn signed(exponents: &[u64]) -> Vec<i64> {
    exponents.iter().map(|&exponent| exponent as i64).collect()
}

fn rows(matrix: &Matrix) -> Vec<Vec<Number>> {
    (0..matrix.rows()).map(|row| numbers(matrix.row_scalars(row))).collect()
}

impl Scheme {
    /// What to build it from in another field, if that is allowed.
    pub fn fitted_from(&self) -> Option<&SchemeSpec> {
        self.fitted_from.as_deref()
    }

    /// The scheme as the store keeps it. Whatever a reader of version 1 would deal or decode
    /// otherwise has version 2.
    pub fn to_spec(&self) -> SchemeSpec {
        let spec = self.to_given_spec();
        let is_light = self.recipe == Recipe::Pairs
            || self.offline == Offline::StandIn
            || spec.blocks.is_some();
        SchemeSpec {
            version: is_light.then_some(SchemeSpec::LIGHT_DEALER).or(spec.version),
            ..spec
        }
    }

    /// The scheme as a scheme file has it.
    pub fn to_given_spec(&self) -> SchemeSpec {
        let grid = Some(self.partition.grid().to_vec());
        let t = Some(self.colluders);
        let common = SchemeSpec {
            version: Some(SchemeSpec::VERSION),
            family: Some(self.family.clone()),
            field: Some(Number(self.field.modulus().to_string())),
            precompute: Some(self.precompute() == Precomputation::With),
            spare: self.spare,
            ..SchemeSpec::default()
        };
        match self.construction.clone() {
            Construction::Inner => SchemeSpec { k: Some(self.partition.k_and_l().0), t, ..common },
            Construction::Matrices(encoders) => {
                let [a_data, b_data] = encoders.data.each_ref().map(rows);
                let [a_mask, b_mask] = encoders.masks.each_ref().map(rows);
                SchemeSpec { t, blocks: grid, a_data, a_mask, b_data, b_mask, ..common }
            }
            Construction::Table { table, mut points } => {
                let own = points.split_off(self.workers());
                SchemeSpec {
                    blocks: grid.filter(|_| matches!(self.partition, Partition::Grid { .. })),
                    order: table.order,
                    alpha_data: signed(&table.alpha_data),
                    alpha_mask: signed(&table.alpha_mask),
                    beta_data: signed(&table.beta_data),
                    beta_mask: signed(&table.beta_mask),
                    points: Some(numbers(points)),
                    dealer_points: (!own.is_empty()).then(|| numbers(own)),
                    ..common
                }
            }
        }
    }
}

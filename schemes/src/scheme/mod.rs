//! A scheme: who gets which combination of blocks and masks, and how the answers are decoded.

mod decoding;
mod encoders;
mod error;
mod field_choice;
mod inner;
mod linear;
mod matrices;
mod polynomial;
mod recipe;
mod spec;
#[cfg(test)]
mod tests;

use std::fmt;
use std::sync::{Arc, OnceLock};

use sdmm_algebra::{Field, Scalar};

pub use crate::partition::Partition;
use crate::tables::{DegreeTable, Precomputation, Sizes, lower_bound};
use crate::{Error, Side};
pub use decoding::Decoding;
pub(crate) use encoders::Encoders;
pub use error::{Mistake, SchemeError};
pub use field_choice::FieldChoice;
pub(crate) use inner::workers as inner_workers;
pub use linear::LinearScheme;
pub(crate) use matrices::beside;
pub use polynomial::Offline;
pub(crate) use polynomial::{Blueprint, dealer_products};
pub use recipe::MaskProducts;
use recipe::Recipe;
pub use spec::{Number, SchemeSpec};

/// The most workers of a scheme. Finding its decoder takes time cubic in their number.
pub const MAX_WORKERS: usize = 2048;
/// The limit on a scheme given as matrices: its workers, times A's blocks and masks, times B's. Its
/// decoder is derived from a system of that size.
pub const MAX_PRODUCTS: usize = 1 << 22;

/// What a scheme's matrices are made from.
#[derive(Clone, PartialEq, Eq)]
enum Construction {
    /// A degree table at these points: the workers', and then the dealer's if it stands in.
    Table {
        table: DegreeTable,
        points: Vec<Scalar>,
    },
    Inner,
    Matrices(Box<Encoders>),
}

/// A scheme that is well formed, but not yet known to be private or decodable: see
/// [`crate::proof`].
#[derive(Clone)]
pub struct Scheme {
    family: String,
    field: Field,
    partition: Partition,
    colluders: usize,
    offline: Offline,
    spare: usize,
    construction: Construction,
    recipe: Recipe,
    /// What it was built from, if a job may build it again in the narrowest field that will do.
    fitted_from: Option<Arc<SchemeSpec>>,
    linear: OnceLock<LinearScheme>,
    /// Why it does not decode, if the auditor found that. It is kept because planning and the gate
    /// both ask.
    pub(crate) decoding_fault: OnceLock<Option<String>>,
}

impl Scheme {
    /// A scheme with no spares, which is named after its construction.
    fn new(
        construction: Construction,
        field: Field,
        partition: Partition,
        colluders: usize,
        offline: Offline,
    ) -> Self {
        let family = match construction {
            Construction::Table { .. } => "custom",
            Construction::Inner => "inner",
            Construction::Matrices(_) => "linear",
        };
        Self {
            family: family.into(),
            field,
            partition,
            colluders,
            offline,
            spare: 0,
            construction,
            recipe: Recipe::Sums,
            fitted_from: None,
            linear: OnceLock::new(),
            decoding_fault: OnceLock::new(),
        }
    }

    /// The inner partition into K parts, in a field that suits it.
    pub(crate) fn inner(
        k: usize,
        t: usize,
        precompute: Precomputation,
        field: FieldChoice,
    ) -> Result<Self, Error> {
        let field = inner::suitable_field(inner::workers(k, t, precompute), precompute, field)?;
        Ok(Self::new(Construction::Inner, field, Partition::Inner { k }, t, precompute.into()))
    }

    /// A scheme that is given as its four matrices.
    pub(crate) fn of_encoders(
        encoders: Encoders,
        partition: Partition,
        t: usize,
        precompute: Precomputation,
        spare: usize,
    ) -> Self {
        let field = encoders.data[0].field();
        let matrices = Construction::Matrices(Box::new(encoders));
        Self { spare, ..Self::new(matrices, field, partition, t, precompute.into()) }
    }

    /// The same scheme as the first release dealt it: a product for each coefficient of f_R·g_R.
    pub(crate) fn dealt_by_sums(self) -> Self {
        Self { recipe: Recipe::Sums, ..self }
    }

    /// The same scheme, which a job may build again from `spec` in a narrower field.
    pub(crate) fn refittable_from(self, spec: Option<Arc<SchemeSpec>>) -> Self {
        Self { fitted_from: spec, ..self }
    }

    pub fn field(&self) -> Field {
        self.field
    }

    /// The dealer's part in the scheme.
    pub fn offline(&self) -> Offline {
        self.offline
    }

    pub fn precompute(&self) -> Precomputation {
        self.offline.precompute()
    }

    /// The name of its family, which for a written scheme may be any text.
    pub fn family(&self) -> &str {
        &self.family
    }

    /// How many workers get shares, spares included.
    pub fn workers(&self) -> usize {
        match &self.construction {
            Construction::Table { points, .. } => points.len() - self.dealer_points().len(),
            Construction::Inner => {
                inner::workers(self.partition.blocks(Side::A), self.colluders, self.precompute())
            }
            Construction::Matrices(encoders) => encoders.data[0].rows(),
        }
    }

    /// How many of the workers may be missing.
    pub fn spare(&self) -> usize {
        self.spare
    }

    /// T: how many workers may pool what they saw.
    pub fn colluders(&self) -> usize {
        self.colluders
    }

    pub fn partition(&self) -> Partition {
        self.partition
    }

    /// The table and each worker's point, if the scheme is made from one.
    pub fn table(&self) -> Option<(&DegreeTable, &[Scalar])> {
        match &self.construction {
            Construction::Table { table, points } => Some((table, &points[..self.workers()])),
            _ => None,
        }
    }

    /// The points at which the dealer stands in for workers.
    pub fn dealer_points(&self) -> &[Scalar] {
        match (&self.construction, self.offline) {
            (Construction::Table { points, .. }, Offline::StandIn) => {
                &points[points.len() - self.colluders..]
            }
            _ => &[],
        }
    }

    /// The paper's bound for integer tables of these sizes; for any other scheme, its own count.
    pub fn lower_bound(&self) -> usize {
        match (self.partition, &self.construction) {
            (Partition::Outer { k, l }, Construction::Table { .. }) => {
                lower_bound(Sizes { k, l, t: self.colluders }, self.precompute())
            }
            _ => self.workers() - self.spare,
        }
    }

    /// How many masks hide one side.
    pub fn masks(&self, side: Side) -> usize {
        match &self.construction {
            Construction::Matrices(encoders) => encoders.masks[side as usize].cols(),
            _ => self.colluders,
        }
    }

    /// How many block products the dealer does for one bundle.
    pub fn dealer_products(&self) -> usize {
        self.linear().mask_products().left.rows()
    }

    /// [`Self::dealer_products`] at all but unlucky points, without the elimination that makes
    /// sure.
    pub(crate) fn likely_dealer_products(&self) -> usize {
        match (self.table(), self.offline, self.recipe) {
            (Some((table, points)), Offline::Products, Recipe::Sums) => {
                table.mask_sums().len().min(points.len())
            }
            _ => self.dealer_products(),
        }
    }

    /// The scheme's matrices, which are worked out on first use.
    pub fn linear(&self) -> &LinearScheme {
        self.linear.get_or_init(|| match &self.construction {
            Construction::Table { table, points } => polynomial::linear(self, table, points),
            Construction::Inner => {
                let k = self.partition.blocks(Side::A);
                inner::linear(k, self.colluders, self.precompute(), self.field)
            }
            Construction::Matrices(encoders) => encoders.linear(self.partition, self.precompute()),
        })
    }

    /// Whether the workers get the same shares from both, however the dealer goes about its part.
    pub fn shares_like(&self, other: &Self) -> bool {
        let sizes = |s: &Self| (s.field, s.partition, s.colluders, s.offline, s.spare);
        sizes(self) == sizes(other) && self.construction == other.construction
    }
}

/// Schemes are equal when their bundles are interchangeable, whatever their family is called.
impl PartialEq for Scheme {
    fn eq(&self, other: &Self) -> bool {
        self.recipe == other.recipe && self.shares_like(other)
    }
}

impl fmt::Display for Scheme {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let family = &self.family;
        let partition = self.partition;
        let t = self.colluders;
        write!(f, "{family} {partition} T={t} on {} workers", self.workers())?;
        if self.spare > 0 {
            write!(f, " ({} spare)", self.spare)?;
        }
        if self.precompute() == Precomputation::Without {
            write!(f, " without precomputation")?;
        }
        write!(f, ", field {}", self.field)
    }
}

impl fmt::Debug for Scheme {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Scheme({self})")
    }
}

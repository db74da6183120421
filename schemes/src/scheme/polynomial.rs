//! Schemes made from a degree table: shares are the values of two polynomials.

use sdmm_algebra::{Echelon, Field, Matrix, Scalar};

use super::linear::LinearScheme;
use super::matrices::{columns, powers};
use super::recipe::{MaskTerms, Recipe};
use super::{Construction, Partition, Scheme};
use crate::tables::{DegreeTable, Precomputation};

/// What the dealer does, besides drawing masks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Offline {
    /// The dealer takes the products of masks out of the answers.
    Products,
    /// The dealer answers for T workers of a scheme without precomputation.
    StandIn,
    /// The dealer multiplies nothing: the scheme has no precomputation.
    Nothing,
}

impl Offline {
    /// Whether the dealer multiplies anything.
    pub fn precompute(self) -> Precomputation {
        if self == Self::Nothing { Precomputation::Without } else { Precomputation::With }
    }

    /// Whether the table is one with precomputation. One in which the dealer stands in is not.
    pub fn counted(self) -> Precomputation {
        if self == Self::Products { Precomputation::With } else { Precomputation::Without }
    }

    /// How many of the table's points are not a worker's.
    pub(crate) fn dealer_points(self, t: usize) -> usize {
        if self == Self::StandIn { t } else { 0 }
    }
}

impl From<Precomputation> for Offline {
    fn from(precompute: Precomputation) -> Self {
        if precompute == Precomputation::With { Self::Products } else { Self::Nothing }
    }
}

/// A scheme, but for its field and points.
pub(crate) struct Blueprint {
    pub family: String,
    pub table: DegreeTable,
    pub partition: Partition,
    pub offline: Offline,
    pub spare: usize,
}

impl Blueprint {
    /// The scheme at these points, with whichever recipe leaves the dealer less to do. `None` if
    /// the dealer must stand in at the last T points, and cannot.
    pub fn at(&self, field: Field, points: Vec<Scalar>) -> Option<Scheme> {
        let Self { table, partition, offline, .. } = self;
        let t = table.sizes().t;
        if *offline == Offline::StandIn {
            let own = &points[points.len() - t..];
            let is_regular = |masks| Echelon::rank_of(&powers(field, own, masks)) == t;
            if own.contains(&Scalar::ZERO)
                || !(is_regular(&table.alpha_mask) && is_regular(&table.beta_mask))
            {
                return None;
            }
        }
        let has_fewer_pairs = || {
            let sums = table.mask_sums().len().min(points.len());
            table.missed_pairs(&unwanted_sums(table, *partition)).rev().take(sums).count() < sums
        };
        let by_pairs = *offline == Offline::Products && has_fewer_pairs();
        let construction = Construction::Table { table: table.clone(), points };
        Some(Scheme {
            family: self.family.clone(),
            spare: self.spare,
            recipe: if by_pairs { Recipe::Pairs } else { Recipe::Sums },
            ..Scheme::new(construction, field, *partition, t, *offline)
        })
    }
}

impl Scheme {
    /// The scheme without its field and points, if it is made from a table.
    pub(crate) fn blueprint(&self) -> Option<Blueprint> {
        let Self { partition, offline, spare, .. } = *self;
        let family = self.family.clone();
        let table = self.table()?.0.clone();
        Some(Blueprint { family, table, partition, offline, spare })
    }
}

/// Each block of the product, with an exponent at which a term of it lies.
fn wanted_sums(table: &DegreeTable, partition: Partition) -> impl Iterator<Item = (usize, u64)> {
    (0..partition.outputs()).flat_map(move |output| {
        let sum = move |(a, b)| (output, table.add(table.alpha_data[a], table.beta_data[b]));
        partition.terms(output).map(sum)
    })
}

/// The exponents whose coefficients are solved for and thrown away, ascending.
fn unwanted_sums(table: &DegreeTable, partition: Partition) -> Vec<u64> {
    table.unwanted_sums(wanted_sums(table, partition).map(|(_, sum)| sum).collect())
}

/// The block products that the dealer does for this table, if it takes the masks' products out.
pub(crate) fn dealer_products(table: &DegreeTable, partition: Partition) -> usize {
    table.dealer_products_for(wanted_sums(table, partition).map(|(_, sum)| sum).collect())
}

/// The matrices of a scheme that is this table at these points.
pub(super) fn linear(scheme: &Scheme, table: &DegreeTable, points: &[Scalar]) -> LinearScheme {
    let Scheme { field, partition, offline, recipe, .. } = *scheme;
    let at_points = |exponents: &[u64]| powers(field, points, exponents);
    let unknowns = table.counted_sums(offline.counted());
    let place = |sum| unknowns.binary_search(&sum).expect("it is a counted sum");
    let mut targets = Matrix::zeros(field, partition.outputs(), unknowns.len());
    wanted_sums(table, partition).for_each(|(row, sum)| targets.set(row, place(sum), Scalar::ONE));
    let mask_terms = match (offline, recipe) {
        (Offline::Products, Recipe::Sums) => {
            MaskTerms::Polynomial { exponents: table.mask_sums(), points: points.to_vec() }
        }
        (Offline::Products, Recipe::Pairs) => {
            MaskTerms::Pairs(table.missed_pairs(&unwanted_sums(table, partition)).collect())
        }
        (Offline::StandIn | Offline::Nothing, _) => MaskTerms::NotPrecomputed,
    };
    let plain = LinearScheme::new(
        [at_points(&table.alpha_data), at_points(&table.beta_data)],
        [at_points(&table.alpha_mask), at_points(&table.beta_mask)],
        at_points(&unknowns),
        targets,
        mask_terms,
    );
    if offline != Offline::StandIn {
        return plain;
    }
    let noise: Vec<_> = table.sums(&table.alpha_mask[..1], &table.beta_mask).map(place).collect();
    stand_in(&plain, &noise)
}

/// Changes the basis of each side so that the last T shares are the masks themselves. Their answers
/// are then R_t·S_t, which take the place of the T unknowns in `noise`.
fn stand_in(plain: &LinearScheme, noise: &[usize]) -> LinearScheme {
    let [(a_masks, a_data), (b_masks, b_data)] =
        [0, 1].map(|side| substitute(&plain.masks[side], &plain.data[side]));
    let kept: Vec<_> = (0..plain.system.cols()).filter(|col| !noise.contains(col)).collect();
    let (in_answers, system) =
        substitute(&columns(&plain.system, noise), &columns(&plain.system, &kept));
    let targets = columns(&plain.targets, &kept);
    let mask_terms = MaskTerms::StandIn(in_answers);
    LinearScheme::new([a_data, b_data], [a_masks, b_masks], system, targets, mask_terms)
}

/// Rewrites the rows `old`·x + `rest`·y in terms of y and the values of the last rows, of which
/// there are as many as x has entries. Gives the other rows' coefficients on those values and on y.
fn substitute(old: &Matrix, rest: &Matrix) -> (Matrix, Matrix) {
    let rows: Vec<usize> = (0..old.rows()).collect();
    let (others, last) = rows.split_at(old.rows() - old.cols());
    let on_last = Echelon::new(&old.select_rows(last)).solve(&old.select_rows(others));
    let on_last = on_last.expect("the dealer's points were checked");
    let through_last = on_last.multiply(&rest.select_rows(last), 1);
    let minus_one = old.field().neg(Scalar::ONE);
    let direct = rest.select_rows(others);
    (on_last, Matrix::combination([(Scalar::ONE, &direct), (minus_one, &through_last)]))
}

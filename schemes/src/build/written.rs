//! From a written scheme to a well-formed one. Sizes are checked before any work depends on them.

use std::sync::Arc;

use num_bigint::BigInt;
use sdmm_algebra::{Field, Matrix, Scalar};

use crate::scheme::{
    Blueprint, Encoders, FieldChoice, MAX_PRODUCTS, MAX_WORKERS, Mistake, Number, Offline,
    Partition, Scheme, SchemeError, SchemeSpec, inner_workers,
};
use crate::tables::{DegreeTable, Precomputation};
use crate::{Error, Side};

/// The largest order of a cyclic table. An order is factored by trial division.
const MAX_ORDER: u64 = 1 << 32;
/// The keys that any scheme made from a table may have.
const TABLE_KEYS: &str = "K T blocks order alpha_data alpha_mask beta_data beta_mask points spare";

/// The error for a wrong key, or for one worker's entry in it.
fn mistake(key: &'static str, row: impl Into<Option<usize>>, mistake: Mistake) -> Error {
    SchemeError::Miswritten { key, row: row.into(), mistake }.into()
}

fn in_range(key: &'static str, value: usize, least: usize, most: usize) -> Result<usize, Error> {
    let range = Mistake::OutOfRange { least: least as u64, most: most as u64 };
    (least..=most).contains(&value).then_some(value).ok_or_else(|| mistake(key, None, range))
}

/// The mistake of having `found` things where `needed` are, unless the two are equal.
fn counted(
    found: usize,
    needed: usize,
    things: &'static str,
    why: &'static str,
) -> Option<Mistake> {
    (found != needed).then_some(Mistake::Length { found, needed, things, why })
}

/// The integer in this text. A very long one is refused, since parsing takes quadratic time.
fn whole(text: &str) -> Option<BigInt> {
    (text.len() <= 100).then(|| text.parse().ok()).flatten()
}

/// The number as an element of the field, if it is from 0 to p − 1.
fn residue(number: BigInt, field: Field) -> Option<Scalar> {
    field.residue(&number.try_into().ok()?)
}

impl SchemeSpec {
    /// The scheme of a stored bundle, with the recipe that it was dealt by.
    pub fn build(&self) -> Result<Scheme, Error> {
        match self.version.unwrap_or(Self::VERSION) {
            Self::VERSION => Ok(self.build_in(None)?.dealt_by_sums()),
            Self::LIGHT_DEALER => self.build_in(None),
            version => Err(SchemeError::Version(version).into()),
        }
    }

    /// A scheme that a user wrote. `field` applies unless the scheme names its own.
    pub fn build_given(&self, field: Option<FieldChoice>) -> Result<Scheme, Error> {
        match self.version.unwrap_or(Self::VERSION) {
            Self::VERSION => self.build_in(field),
            version => Err(SchemeError::Version(version).into()),
        }
    }

    /// The same, but a job may move it to the narrowest field that holds its numbers.
    pub fn build_to_fit(self: &Arc<Self>) -> Result<Scheme, Error> {
        let spec = self.named_field().is_none().then(|| self.clone());
        Ok(self.build_given(None)?.refittable_from(spec))
    }

    /// Checks every key, whatever the version. A field that the scheme names wins over `field`.
    fn build_in(&self, field: Option<FieldChoice>) -> Result<Scheme, Error> {
        let named = self.named_field().map(str::parse).transpose()?.map(FieldChoice::Exactly);
        let field = named.or(field);
        if self.points.is_some() && field.is_none() {
            return Err(mistake("points", None, Mistake::NeedField));
        }
        let field = field.unwrap_or(FieldChoice::AUTO);
        let precompute = if self.precompute.unwrap_or(true) {
            Precomputation::With
        } else {
            Precomputation::Without
        };
        match self.family.as_deref().unwrap_or("custom") {
            "inner" => self.build_inner(precompute, field),
            "linear" => self.build_linear(precompute, field),
            "stand-in" if precompute == Precomputation::Without => {
                Err(mistake("precompute", None, Mistake::OutOfPlace("a stand-in scheme")))
            }
            family @ "stand-in" => self.build_table(family, Offline::StandIn, field),
            family => self.build_table(family, precompute.into(), field),
        }
    }

    /// Refuses every key that is not among the words of `allowed`.
    fn only(&self, allowed: &str, kind: &'static str) -> Result<(), Error> {
        let lists = self.exponent_lists().map(|(key, list)| (key, !list.is_empty()));
        let matrices = self.matrices().map(|(key, rows)| (key, !rows.is_empty()));
        let others = [
            ("K", self.k.is_some()),
            ("blocks", self.blocks.is_some()),
            ("order", self.order.is_some()),
            ("points", self.points.is_some()),
            ("dealer_points", self.dealer_points.is_some()),
            ("spare", self.spare > 0),
        ];
        let stray = (matrices.into_iter().chain(lists).chain(others))
            .find(|&(key, given)| given && allowed.split(' ').all(|word| word != key));
        stray.map_or(Ok(()), |(key, _)| Err(mistake(key, None, Mistake::OutOfPlace(kind))))
    }

    fn exponent_lists(&self) -> [(&'static str, &Vec<i64>); 4] {
        [
            ("alpha_data", &self.alpha_data),
            ("alpha_mask", &self.alpha_mask),
            ("beta_data", &self.beta_data),
            ("beta_mask", &self.beta_mask),
        ]
    }

    fn matrices(&self) -> [(&'static str, &Vec<Vec<Number>>); 4] {
        [
            ("a_data", &self.a_data),
            ("a_mask", &self.a_mask),
            ("b_data", &self.b_data),
            ("b_mask", &self.b_mask),
        ]
    }

    /// The partition that `blocks` gives, if it is there.
    fn grid(&self) -> Result<Option<Partition>, Error> {
        let Some(blocks) = &self.blocks else { return Ok(None) };
        if let Some(wrong) = counted(blocks.len(), 3, "numbers", "K, M and L") {
            return Err(mistake("blocks", None, wrong));
        }
        blocks.iter().try_for_each(|&size| in_range("blocks", size, 1, MAX_WORKERS).map(drop))?;
        Ok(Some(Partition::of_grid([blocks[0], blocks[1], blocks[2]])))
    }

    fn build_inner(&self, precompute: Precomputation, field: FieldChoice) -> Result<Scheme, Error> {
        self.only("K", "an inner scheme")?;
        let k = in_range("K", self.k.unwrap_or(0), 1, MAX_WORKERS)?;
        let t = in_range("T", self.t.unwrap_or(0), 1, MAX_WORKERS)?;
        if inner_workers(k, t, precompute) > MAX_WORKERS {
            return Err(mistake("T", None, Mistake::TooManyWorkers));
        }
        Scheme::inner(k, t, precompute, field)
    }

    fn build_linear(
        &self,
        precompute: Precomputation,
        field: FieldChoice,
    ) -> Result<Scheme, Error> {
        self.only("blocks spare a_data a_mask b_data b_mask", "a linear scheme")?;
        let missing = |key, what| mistake(key, None, Mistake::Missing(what));
        let partition = self.grid()?.ok_or_else(|| missing("blocks", "K, M and L, as a list"))?;
        let t = self.t.ok_or_else(|| missing("T", "the number of workers that may collude"))?;
        let workers = self.a_data.len();
        if !(1..=MAX_WORKERS).contains(&workers) {
            return Err(mistake("a_data", None, Mistake::WorkerCount(workers)));
        }
        let t = in_range("T", t, 1, workers)?;
        let spare = in_range("spare", self.spare, 0, workers - 1)?;

        let [a, b] = Side::BOTH.map(|side| partition.blocks(side));
        let [r, s] = [&self.a_mask, &self.b_mask].map(|rows| rows.first().map_or(0, Vec::len));
        let of_blocks = "one for each block";
        let of_masks = "as many as worker 0 has";
        let widths = [(a, of_blocks), (r, of_masks), (b, of_blocks), (s, of_masks)];
        for ((key, rows), (width, why)) in self.matrices().into_iter().zip(widths) {
            if let Some(wrong) = counted(rows.len(), workers, "rows", "one for each worker") {
                return Err(mistake(key, None, wrong));
            }
            for (worker, row) in rows.iter().enumerate() {
                let wrong = counted(row.len(), width, "entries", why);
                wrong.map_or(Ok(()), |wrong| Err(mistake(key, worker, wrong)))?;
            }
        }
        let products = workers.saturating_mul(a + r.max(1)).saturating_mul(b + s.max(1));
        if products > MAX_PRODUCTS {
            return Err(mistake("a_data", None, Mistake::TooManyProducts(products)));
        }

        let field = field.with_root_of_unity(1)?;
        let [a, r, b, s] = self.matrices().map(|(key, rows)| self.matrix(key, rows, field));
        let encoders = Encoders { data: [a?, b?], masks: [r?, s?] };
        Ok(Scheme::of_encoders(encoders, partition, t, precompute, spare))
    }

    /// One of the matrices of a linear scheme, whose rows are known to be equally long.
    fn matrix(
        &self,
        key: &'static str,
        rows: &[Vec<Number>],
        field: Field,
    ) -> Result<Matrix, Error> {
        // A side with no masks has one that no share uses, so that nothing later is a special case.
        let mut matrix = Matrix::zeros(field, rows.len(), rows[0].len().max(1));
        let p = BigInt::from(field.modulus());
        for (worker, row) in rows.iter().enumerate() {
            for (col, Number(text)) in row.iter().enumerate() {
                // A scheme with no field of its own has integers, which mean something in any.
                let entry = whole(text).and_then(|number| match self.named_field() {
                    Some(_) => residue(number, field),
                    None => residue((number % &p + &p) % &p, field),
                });
                let outside = || {
                    let modulus = p.to_string();
                    mistake(key, worker, Mistake::OutsideField { column: col + 1, modulus })
                };
                matrix.set(worker, col, entry.ok_or_else(outside)?);
            }
        }
        Ok(matrix)
    }

    fn build_table(
        &self,
        family: &str,
        offline: Offline,
        choice: FieldChoice,
    ) -> Result<Scheme, Error> {
        let own_keys = if offline == Offline::StandIn { "dealer_points" } else { "" };
        let kind = "this family (matrices are for `family = \"linear\"`)";
        self.only(&format!("{TABLE_KEYS} {own_keys}"), kind)?;
        let (table, partition) = self.table(offline)?;
        let order = table.order;
        let t = table.sizes().t;
        let needed = (table.workers(offline.counted()) + self.spare) as u64;
        let blueprint =
            Blueprint { family: family.into(), table, partition, offline, spare: self.spare };
        let field = choice.with_root_of_unity(order.unwrap_or(1))?;
        let points = match (&self.points, &self.dealer_points) {
            (Some(points), own) => {
                if !(self.spare + 1..=MAX_WORKERS).contains(&points.len()) {
                    return Err(mistake("points", None, Mistake::WorkerCount(points.len())));
                }
                let own = own.as_deref().unwrap_or_default();
                if let Some(wrong) = counted(own.len(), offline.dealer_points(t), "points", "T") {
                    return Err(mistake("dealer_points", None, wrong));
                }
                let points = self.parse_points("points", points, field)?;
                [points, self.parse_points("dealer_points", own, field)?].concat()
            }
            (None, Some(_)) => {
                return Err(mistake("points", None, Mistake::Missing("one for each worker")));
            }
            // A table that no points can mend still gets some, so that the audit can say why.
            (None, None) => match (blueprint.with_good_points(choice), order) {
                (Err(_), None) if field.modulus() > needed.into() => {
                    (1..=needed).map(|point| field.reduce(point)).collect()
                }
                (Err(_), Some(order)) if order >= needed => {
                    let root = field.root_of_unity(order).unwrap_or_default();
                    (0..needed).map(|exponent| field.pow(root, exponent)).collect()
                }
                (chosen, _) => return chosen,
            },
        };
        let has_workers = points.len() > offline.dealer_points(t) + self.spare;
        let scheme = has_workers.then(|| blueprint.at(field, points)).flatten();
        scheme.ok_or_else(|| mistake("dealer_points", None, Mistake::CannotStandIn))
    }

    /// The degree table and its partition, once their sizes agree and are within the limits.
    fn table(&self, offline: Offline) -> Result<(DegreeTable, Partition), Error> {
        for (key, list) in self.exponent_lists() {
            match list.len() {
                0 => return Err(mistake(key, None, Mistake::Missing("it at least one exponent"))),
                1..=MAX_WORKERS => {}
                _ => return Err(mistake(key, None, Mistake::TooManyWorkers)),
            }
        }
        let k = self.alpha_data.len();
        let l = self.beta_data.len();
        let t = self.alpha_mask.len();
        let partition = self.grid()?.unwrap_or(Partition::Outer { k, l });
        let lengths = [
            ("alpha_data", k, partition.blocks(Side::A), "one for each block"),
            ("beta_data", l, partition.blocks(Side::B), "one for each block"),
            ("beta_mask", self.beta_mask.len(), t, "T, as `alpha_mask` has"),
        ];
        for (key, found, needed, why) in lengths {
            let wrong = counted(found, needed, "exponents", why);
            wrong.map_or(Ok(()), |wrong| Err(mistake(key, None, wrong)))?;
        }
        for (key, given, found) in [("K", self.k, partition.grid()[0]), ("T", self.t, t)] {
            if let Some(given) = given.filter(|&given| given != found) {
                return Err(mistake(key, None, Mistake::Contradicts { given, found }));
            }
        }
        if self.order.is_some_and(|order| !(1..=MAX_ORDER).contains(&order)) {
            return Err(mistake("order", None, Mistake::OutOfRange { least: 1, most: MAX_ORDER }));
        }
        let [alpha_data, alpha_mask] = self.natural_exponents(Side::A)?;
        let [beta_data, beta_mask] = self.natural_exponents(Side::B)?;
        let table = DegreeTable { alpha_data, alpha_mask, beta_data, beta_mask, order: self.order };
        let too_many = |workers: usize| workers.saturating_add(self.spare) > MAX_WORKERS;
        if too_many(partition.outputs() + t) || too_many(table.workers(offline.counted())) {
            return Err(mistake("alpha_data", None, Mistake::TooManyWorkers));
        }
        Ok((table, partition))
    }

    /// One side's exponents for its data and for its masks, with none below 0. A cyclic table's are
    /// reduced modulo the order. Any other's are all raised alike, which multiplies each share by a
    /// power of its point, and so changes neither what workers learn nor what can be decoded.
    fn natural_exponents(&self, side: Side) -> Result<[Vec<u64>; 2], Error> {
        let lists = &self.exponent_lists()[2 * side as usize..][..2];
        let least = lists.iter().flat_map(|(_, list)| *list).copied().fold(0, i64::min);
        let natural = |exponent: i64| match self.order {
            Some(order) if exponent < 0 => Some(exponent.rem_euclid(order as i64) as u64),
            Some(_) => Some(exponent as u64),
            None => exponent.checked_sub(least).map(|raised| raised as u64),
        };
        let [data, masks] = [lists[0], lists[1]].map(|(key, list)| {
            let list: Option<Vec<u64>> = list.iter().copied().map(natural).collect();
            list.ok_or_else(|| mistake(key, None, Mistake::TooFarApart))
        });
        let mut masks = masks?;
        // The proof by structure reads the masks in order, and which mask has which exponent is
        // of no consequence.
        if self.order.is_none() {
            masks.sort_unstable();
        }
        Ok([data?, masks])
    }

    /// The points under this key, each checked to be one at which the table makes sense.
    fn parse_points(
        &self,
        key: &'static str,
        points: &[Number],
        field: Field,
    ) -> Result<Vec<Scalar>, Error> {
        let mut exponents = self.exponent_lists().into_iter().flat_map(|(_, list)| list);
        let has_negative_exponent = exponents.any(|&exponent| exponent < 0);
        let parse = |(worker, Number(text)): (usize, &Number)| {
            let outside = || mistake(key, worker, Mistake::NotResidue(field.modulus().to_string()));
            let point =
                whole(text).and_then(|number| residue(number, field)).ok_or_else(outside)?;
            if point.is_zero() && has_negative_exponent {
                return Err(mistake(key, worker, Mistake::ZeroToNegativePower));
            }
            match self.order.filter(|&order| field.pow(point, order) != Scalar::ONE) {
                Some(order) => Err(mistake(key, worker, Mistake::NotRootOfUnity(order))),
                None => Ok(point),
            }
        };
        points.iter().enumerate().map(parse).collect()
    }
}

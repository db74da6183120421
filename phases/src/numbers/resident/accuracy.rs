//! How a field's room is shared between a placed matrix and its operands, and what accuracy that
//! leaves. Nothing here depends on an operand's entries, since workers see what is decided.

use std::sync::Arc;

use num_bigint::BigUint;
use num_traits::FromPrimitive;
use sdmm_algebra::Field;
use sdmm_schemes::Shape;

use super::sizes::{Outline, Sizes, Summary};
use super::survey::{Fingerprints, Survey};
use super::{Held, PlacedNumbers};
use crate::numbers::bounds::{Factors, digits_of};
use crate::numbers::fixed_point::room;
use crate::numbers::floats::{SLACK, bit_span, power_of_two};
use crate::numbers::{Direction, NumberError, NumberMode, NumberOptions, Shortfall, integers};

/// The most precision that a matrix is given: more than a float has, and less than an `i128` holds.
pub(super) const MOST_PRECISION: i32 = 100;
/// The largest norm that an operand's limb is given, which must fit an `i128` too.
const LARGEST_LIMB: f64 = (1u128 << 120) as f64;
/// The most limbs that an operand is split into.
const MOST_LIMBS: usize = 64;
/// The most bits that all the limbs after the first may hold together.
const MOST_LIMB_BITS: i32 = 192;
/// With more limbs than this, a four-word field moves fewer bytes.
const MOST_CHEAP_LIMBS: usize = 4;

/// How large a limb of an operand may be, so that its product with no line can wrap.
#[derive(Clone, Copy)]
pub(super) struct Room {
    /// A limb is safe if its Euclidean norm before rounding is at most this.
    pub norm: f64,
    /// A limb is also safe if no entry's magnitude is above this whole number.
    pub entry: f64,
    /// The bits that each limb after the first holds. There can be none if this is 0.
    pub limb_bits: i32,
    /// A single limb would lose about all of an operand that it does not hold exactly.
    pub is_cramped: bool,
}

/// A matrix in a field, as far as the room and the accuracy of its products go.
#[derive(Clone, Copy)]
pub(super) struct Budget {
    pub outline: Outline,
    pub held: Held,
    pub precision: i32,
    /// The largest magnitude that an entry of a product may have in the field.
    pub room: f64,
}

impl Budget {
    /// The most that rounding moved an entry of the normalised matrix.
    fn step(&self) -> f64 {
        if self.held == Held::Decimals { power_of_two(-self.precision - 1) } else { 0.0 }
    }

    /// The summary of the lines that give the rows of a product in this direction.
    fn summary(&self, direction: Direction) -> Summary {
        self.outline.summary(direction).with_step(self.step())
    }

    /// At least the largest magnitude among the stored integers.
    pub fn largest_entry(&self) -> f64 {
        (self.outline.largest + self.step()) * power_of_two(self.precision)
    }

    /// The room for an operand in this direction.
    pub fn operand_room(&self, direction: Direction) -> Room {
        let summary = self.outline.summary(direction);
        let terms = self.outline.terms(direction) as f64;
        // Rounding to the nearest integer at most doubles an entry.
        let stored = |size: f64, rounding: f64| {
            ((size + rounding.min(size)) * power_of_two(self.precision) * SLACK).max(1.0)
        };
        let line_norm = stored(summary.largest_norm, self.step() * terms.sqrt());
        let line_sum = stored(summary.largest_sum, self.step() * terms);

        // The first is by Cauchy–Schwarz, and the second by the triangle inequality.
        let rounded_norm = (self.room / line_norm).min(LARGEST_LIMB);
        let entry = (self.room / line_sum).min(LARGEST_LIMB).floor();
        let rounding = terms.sqrt() / 2.0 * SLACK;
        let norm = (rounded_norm - rounding).max(rounded_norm / 2.0);
        // What a limb leaves is at most 1/2 in each entry.
        let growth = (norm / rounding).max(2.0 * entry);
        Room {
            norm,
            entry,
            limb_bits: if growth >= 2.0 { bit_span(growth).1 - 1 } else { 0 },
            is_cramped: rounded_norm < 4.0 * rounding && entry < 4.0,
        }
    }

    /// The factors of an operand with norm 1 that fares worst when it is split into `limbs`. With
    /// `None` it is not rounded at all.
    fn worst_operand(&self, direction: Direction, limbs: Option<usize>) -> Factors {
        let room = self.operand_room(direction);
        // A power of two fills at least half of the room.
        let first_step = SLACK / room.norm.max(room.entry);
        let step = |limbs: usize| first_step * power_of_two(-room.limb_bits * (limbs as i32 - 1));
        let step = limbs.map_or(0.0, step);
        let terms = self.outline.terms(direction) as f64;
        Factors {
            unit: 0,
            sum: self.outline.summary(direction.reversed()).unit_squares.sqrt() * SLACK,
            norm: 1.0,
            step,
            drift: step * terms.sqrt(),
            least_given: 1.0,
            most_given: 1.0,
        }
    }

    /// The largest error that any operand can meet with, as a part of the norms.
    fn worst_error(&self, direction: Direction, limbs: Option<usize>) -> f64 {
        let operand = self.worst_operand(direction, limbs);
        let terms = self.outline.terms(direction) as f64;
        // The slack covers what is added to the factors of a real operand.
        self.summary(direction).relative.error(&operand, terms) * SLACK.powi(8)
    }

    /// The most limbs that there can be in this direction.
    fn most_limbs(&self, direction: Direction) -> usize {
        let later = MOST_LIMB_BITS.checked_div(self.operand_room(direction).limb_bits);
        (1 + later.unwrap_or(0) as usize).min(MOST_LIMBS)
    }

    /// The fewest limbs with which every operand has these digits, or `None` if no number will do.
    pub fn sure_limbs(&self, direction: Direction, digits: u32) -> Option<usize> {
        let has_digits = |limbs| digits_of(self.worst_error(direction, limbs)) >= digits;
        let most = if has_digits(None) { self.most_limbs(direction) } else { 0 };
        (1..=most).find(|&limbs| has_digits(Some(limbs)))
    }

    /// The limbs that an operand is split into for these digits. Where not every operand can have
    /// them, there are as many as leave little but the matrix's own rounding.
    pub fn limbs(&self, direction: Direction, digits: u32) -> usize {
        let own_error = self.worst_error(direction, None);
        let leaves_little =
            |&limbs: &usize| self.worst_error(direction, Some(limbs)) <= own_error * 1.05;
        let enough = || (1..=self.most_limbs(direction)).find(leaves_little);
        self.sure_limbs(direction, digits).or_else(enough).unwrap_or(1)
    }

    /// The digits that every operand can have in this direction.
    pub fn sure_digits(&self, direction: Direction) -> u32 {
        digits_of(self.worst_error(direction, Some(self.most_limbs(direction))))
    }

    /// The error bound with this many limbs, for an operand with no entry above 1 in magnitude.
    fn bound_for_unit_entries(&self, direction: Direction, limbs: usize) -> f64 {
        let terms = self.outline.terms(direction) as f64;
        let worst = self.worst_operand(direction, Some(limbs));
        // Folding the units in leaves such an operand with at most this norm.
        let norm = worst.sum;
        let operand = Factors {
            sum: norm * terms.sqrt(),
            norm,
            most_given: terms.sqrt(),
            ..worst.with_step(norm)
        };
        self.summary(direction).worst.times(&operand, terms)
    }

    /// How well the options are met in this direction.
    fn verdict(&self, direction: Direction, options: &NumberOptions) -> Verdict {
        let limbs = options.digits.map_or(Some(1), |digits| self.sure_limbs(direction, digits));
        let misses_tolerance = options.tolerance.is_some_and(|tolerance| {
            self.bound_for_unit_entries(direction, limbs.unwrap_or(1)) > tolerance
                || self.operand_room(direction).is_cramped
        });
        Verdict { misses_digits: limbs.is_none(), misses_tolerance, limbs: limbs.unwrap_or(0) }
    }

    /// Whether there is room for a product with entries as large as the matrix's own.
    fn is_roomy(&self) -> bool {
        let longest = Direction::BOTH.map(|direction| self.outline.terms(direction));
        self.outline.largest.powi(2) * longest[0].max(longest[1]) as f64 <= self.room
    }

    /// Refuses whole numbers that the field cannot tell apart.
    pub fn check_whole(&self, field: Field) -> Result<(), NumberError> {
        check_room(self.outline.largest, 1, field)
    }
}

/// Refuses a field in which a sum of `terms` products, of magnitude up to about `bound`, could wrap.
pub(super) fn check_room(bound: f64, terms: usize, field: Field) -> Result<(), NumberError> {
    let bound = BigUint::from_f64((bound * SLACK).min(f64::MAX)).unwrap_or_default();
    integers::check_room(&bound, Shape { m: 1, n: terms, p: 1 }, field)
}

/// How well the options are met in one direction. The least is the best.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Verdict {
    misses_digits: bool,
    misses_tolerance: bool,
    /// The limbs that the digits take, or 0 if they are missed.
    limbs: usize,
}

impl Verdict {
    /// All is met, with one limb.
    const BEST: Self = Self { misses_digits: false, misses_tolerance: false, limbs: 1 };

    fn misses(&self) -> [bool; 2] {
        [self.misses_digits, self.misses_tolerance]
    }
}

/// Why a field is being tried, which says how much is asked of it.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum FieldRole {
    /// It is the narrowest so far, and must meet the options for A·x with one limb.
    Narrowest,
    /// It is the usual one, and must do about as well as a wide one would.
    Usual,
    /// There is no other. It is refused only if it cannot hold the matrix or give A·x its digits.
    Fixed,
}

impl Survey {
    /// Whether the matrix stands for the same numbers in another field.
    pub fn may_change_field(&self) -> bool {
        self.options.mode != NumberMode::Modular
    }

    /// Whether anything says how narrow the field may be: the size of integers, or a demand.
    pub(crate) fn can_be_fitted(&self) -> bool {
        self.may_change_field() && (self.scaled.is_none() || self.options.has_demand())
    }

    /// The least modulus, to a whole byte, of a field that `fit` may take. `None` for residues, and
    /// for decimals with no demand or with one that no field of one word meets.
    pub fn least_modulus(&self) -> Option<BigUint> {
        if !self.can_be_fitted() {
            return None;
        }
        // The primes that we choose are a little below a power of two.
        let modulus = |bytes: u32| BigUint::from(255u8) << (8 * bytes - 8);
        let budget = |bytes| {
            let budget = self.budget(room(&modulus(bytes)), FieldRole::Narrowest);
            budget.filter(|budget| self.suits(budget, FieldRole::Narrowest))
        };
        // No number of limbs makes up for the matrix's own rounding. That is worth one more byte.
        let leaves_digits = |budget: Budget| {
            let own_digits = digits_of(budget.worst_error(self.a_times_x.reversed(), None));
            self.options.digits.is_none_or(|digits| own_digits >= digits)
        };
        let least = (1..=8).find(|&bytes| budget(bytes).is_some())?;
        let better = (least..=least + 1).find(|&bytes| budget(bytes).is_some_and(leaves_digits));
        Some(modulus(better.unwrap_or(least)))
    }

    /// The matrix's numbers in this field. It is refused if it cannot hold the matrix, or cannot give
    /// A·x the digits that were asked for.
    pub fn in_field(&self, field: Field) -> Result<PlacedNumbers, NumberError> {
        self.numbers(field, FieldRole::Fixed)
    }

    /// The same, but `None` if the field does not do all that its role asks.
    pub(crate) fn in_field_as(&self, field: Field, role: FieldRole) -> Option<PlacedNumbers> {
        let numbers = self.numbers(field, role).ok()?;
        self.suits(&numbers.budget(), role).then_some(numbers)
    }

    fn numbers(&self, field: Field, role: FieldRole) -> Result<PlacedNumbers, NumberError> {
        let budget = self.budget(room(&field.modulus()), role);
        let budget = budget.ok_or(Shortfall::Decimals { field, wider: Field::m61() })?;
        match budget.held {
            Held::Residues => self.extremes.check_residues(field)?,
            Held::Integers | Held::WholeDecimals => budget.check_whole(field)?,
            Held::Decimals => {}
        }
        let digits = self.options.digits.filter(|_| self.scaled.is_some());
        if digits.is_some_and(|digits| budget.sure_limbs(self.a_times_x, digits).is_none()) {
            return Err(self.too_few_digits(field, &budget));
        }
        let sizes = if budget.held == Held::Decimals { &self.scaled } else { &self.whole };
        let sizes = Sizes::clone(sizes.as_ref().expect("the budget is for sizes that exist"));
        let mut numbers = PlacedNumbers::new(budget.held, field, budget.precision, sizes);
        numbers.surveyed = Some(Fingerprints { top: 0, each: Arc::clone(&self.fingerprints) });
        Ok(numbers)
    }

    /// The error for a field in which A·x cannot be sure of its digits.
    fn too_few_digits(&self, field: Field, budget: &Budget) -> NumberError {
        let digits = |budget: Budget| budget.sure_digits(self.a_times_x);
        let in_field = |field: Field| self.budget(room(&field.modulus()), FieldRole::Fixed);
        let will_do = |wider: &Field| in_field(*wider).map(digits) >= self.options.digits;
        match [Field::m61(), Field::bn254()].into_iter().find(will_do) {
            Some(wider) => Shortfall::Digits { field, digits: digits(*budget), wider }.into(),
            None => {
                NumberError::DigitsOutOfReach { best: in_field(Field::bn254()).map_or(0, digits) }
            }
        }
    }

    /// Whether a field with this budget does all that its role asks.
    fn suits(&self, budget: &Budget, role: FieldRole) -> bool {
        let verdict = |budget: &Budget, direction| budget.verdict(direction, &self.options);
        let has_room = budget.held != Held::Integers || budget.is_roomy();
        match role {
            FieldRole::Fixed => true,
            _ if budget.held == Held::Residues => true,
            FieldRole::Narrowest => has_room && verdict(budget, self.a_times_x) == Verdict::BEST,
            FieldRole::Usual => {
                let wide = self.budget(room(&Field::bn254().modulus()), FieldRole::Fixed);
                let is_as_good = |direction| {
                    let own = verdict(budget, direction);
                    let best = wide.map_or(own, |wide| verdict(&wide, direction));
                    // Smaller operands may meet a tolerance that is out of reach for the assumed one.
                    !own.misses_tolerance
                        && (best.misses_digits || !own.misses_digits)
                        && own.limbs <= MOST_CHEAP_LIMBS
                };
                has_room && Direction::BOTH.into_iter().all(is_as_good)
            }
        }
    }

    /// How the matrix is best held in a field with this room. `None` if decimals have too little.
    fn budget(&self, room: f64, role: FieldRole) -> Option<Budget> {
        let held = match self.options.mode {
            NumberMode::Modular => Held::Residues,
            NumberMode::Decimal => Held::WholeDecimals,
            NumberMode::Auto | NumberMode::Integer => Held::Integers,
        };
        let whole = self.whole.as_ref().map(Sizes::outline);
        let whole = whole.map(|outline| Budget { outline, held, precision: 0, room });
        let Some(scaled) = &self.scaled else { return whole };
        whole.filter(Budget::is_roomy).or_else(|| self.decimal_budget(scaled.outline(), room, role))
    }

    /// Chooses the precision of decimals. The matrix gets half of the field's bits, unless another
    /// share meets the options better.
    fn decimal_budget(&self, outline: Outline, room: f64, role: FieldRole) -> Option<Budget> {
        let half_room = room.sqrt();
        if half_room < 4.0 * (outline.terms(Direction::Forward) as f64).sqrt() {
            return None;
        }
        let norm = outline.summary(Direction::Forward).largest_norm;
        let norm = if norm > 0.0 { norm } else { 1.0 };
        let even = ((half_room / norm).log2().round() as i32).clamp(0, MOST_PRECISION);
        let budget = |precision| Budget { outline, held: Held::Decimals, precision, room };
        if !self.options.has_demand() {
            return Some(budget(even));
        }
        let cost = |budget: &Budget| {
            let wanted = budget.verdict(self.a_times_x, &self.options);
            let other = budget.verdict(self.a_times_x.reversed(), &self.options);
            let splits_for_fit = role == FieldRole::Narrowest && wanted.limbs > 1;
            let unevenness = (budget.precision - even).abs();
            (wanted.misses(), splits_for_fit, other.misses(), wanted.limbs, other.limbs, unevenness)
        };
        let budgets = (0..=MOST_PRECISION).map(budget);
        budgets.filter(|budget| budget.largest_entry() <= room).min_by_key(cost)
    }
}

impl PlacedNumbers {
    /// The budget of all stored rows. It ignores deletions, of which workers must learn nothing.
    pub(super) fn budget(&self) -> Budget {
        self.budget_for(self.sizes.outline())
    }

    /// The budget that a matrix with this outline would have, if it were held as this one is.
    pub(super) fn budget_for(&self, outline: Outline) -> Budget {
        let room = room(&self.field.modulus());
        Budget { outline, held: self.held, precision: self.precision, room }
    }
}

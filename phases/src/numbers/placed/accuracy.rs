//! How a field's room is shared between a placed matrix and its operands, and what accuracy that
//! leaves. Nothing here depends on an operand's entries, since workers see what is decided.

use std::sync::Arc;

use num_bigint::BigUint;
use num_traits::FromPrimitive;
use sdmm_algebra::Field;

use super::sizes::{Outline, Sizes, Summary};
use super::survey::{Fingerprints, Survey};
use super::{Held, PlacedNumbers};
use crate::numbers::bounds::{Factors, digits_of};
use crate::numbers::fixed_point::room;
use crate::numbers::floats::{SLACK, exponent_above, power_of_two};
use crate::numbers::{Direction, NumberError, NumberMode, NumberOptions, Shortfall, integers};

/// The most precision that a matrix is given: more than a float has, and less than an `i128` holds.
pub(super) const MOST_PRECISION: i32 = 100;
/// The largest norm that an operand's limb is given, which must fit an `i128` too.
const LARGEST_LIMB: f64 = (1u128 << 120) as f64;
/// The most columns that one column of an operand is sent as.
const MOST_COLUMNS: usize = 128;
/// The most bits that all the limbs after the first may hold together.
const MOST_LIMB_BITS: i32 = 192;
/// With more columns than this for each of an operand's, a four-word field moves fewer bytes.
const MOST_CHEAP_COLUMNS: usize = 4;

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

/// How one column of an operand is sent as several.
#[derive(Clone, Copy)]
pub(super) struct Split {
    /// The room for each column that is sent.
    pub room: Room,
    /// The rows are dealt in turn to this many parts, each with zeros in the others' rows. There is
    /// more than one only where a line is so long that even entries of ±1 could wrap.
    pub parts: usize,
    /// Each part is the sum of this many limbs, each of which holds the next bits of its entries.
    pub limbs: usize,
}

impl Split {
    /// How many columns are sent.
    pub fn columns(&self) -> usize {
        self.parts * self.limbs
    }

    /// The bits that the limbs after the first hold together.
    pub fn later_bits(&self) -> i32 {
        self.room.limb_bits * (self.limbs as i32 - 1)
    }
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

    /// An upper bound on the largest magnitude among the stored integers.
    pub fn largest_entry(&self) -> f64 {
        (self.outline.largest + self.step()) * power_of_two(self.precision)
    }

    /// An upper bound on the largest Euclidean norm of a line of the stored integers, and the largest
    /// sum of magnitudes in one.
    fn largest_line(&self, direction: Direction) -> [f64; 2] {
        let summary = self.outline.summary(direction);
        let terms = self.outline.terms(direction) as f64;
        // Rounding to the nearest integer at most doubles an entry.
        let stored = |size: f64, rounding: f64| {
            ((size + rounding.min(size)) * power_of_two(self.precision) * SLACK).max(1.0)
        };
        [
            stored(summary.largest_norm, self.step() * terms.sqrt()),
            stored(summary.largest_sum, self.step() * terms),
        ]
    }

    /// The room for an operand in this direction.
    pub fn operand_room(&self, direction: Direction) -> Room {
        let [line_norm, line_sum] = self.largest_line(direction);
        let terms = self.outline.terms(direction) as f64;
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
            limb_bits: if growth >= 2.0 { exponent_above(growth) - 1 } else { 0 },
            is_cramped: rounded_norm < 4.0 * rounding && entry < 4.0,
        }
    }

    /// An operand that is sent as it is.
    fn unsplit(&self, direction: Direction) -> Split {
        Split { room: self.operand_room(direction), parts: 1, limbs: 1 }
    }

    /// The ways in which an operand can be sent, from the fewest columns up.
    fn splits(&self, direction: Direction) -> impl Iterator<Item = Split> {
        let unsplit = self.unsplit(direction);
        let mut first = unsplit;
        if unsplit.room.limb_bits == 0 {
            // A part with this many entries, none above 1 in magnitude, is safe.
            let [line_norm, _] = self.largest_line(direction);
            let by_entries = self.room / (self.largest_entry() * SLACK);
            let entries = (self.room / line_norm).powi(2).max(by_entries) as usize;
            let terms = self.outline.terms(direction);
            first.parts = if entries == 0 { usize::MAX } else { terms.div_ceil(entries) };
            first.room = Room { entry: 1.0, limb_bits: 1, ..unsplit.room };
        }
        let later_limbs = (MOST_LIMB_BITS / first.room.limb_bits) as usize;
        let most_limbs = (1 + later_limbs).min(MOST_COLUMNS / first.parts);
        [unsplit].into_iter().chain((2..=most_limbs).map(move |limbs| Split { limbs, ..first }))
    }

    /// The factors of an operand with norm 1 that fares worst when it is sent in this way. With
    /// `None` it is not rounded at all.
    fn worst_operand(&self, direction: Direction, split: Option<Split>) -> Factors {
        // A power of two fills at least half of the room.
        let step = |split: Split| {
            SLACK / split.room.norm.max(split.room.entry) * power_of_two(-split.later_bits())
        };
        let step = split.map_or(0.0, step);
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
    fn worst_error(&self, direction: Direction, split: Option<Split>) -> f64 {
        let operand = self.worst_operand(direction, split);
        let terms = self.outline.terms(direction) as f64;
        // The slack covers what is added to the factors of a real operand.
        self.summary(direction).relative.error(&operand, terms) * SLACK.powi(8)
    }

    /// The narrowest split with which every operand has these digits, or `None` if none will do.
    pub fn sure_split(&self, direction: Direction, digits: u32) -> Option<Split> {
        let has_digits = |split| digits_of(self.worst_error(direction, split)) >= digits;
        let mut splits = has_digits(None).then(|| self.splits(direction))?;
        splits.find(|&split| has_digits(Some(split)))
    }

    /// How an operand is sent if these digits are demanded. Where not every operand can have them,
    /// it is split until little is left but the matrix's own rounding.
    pub fn split(&self, direction: Direction, digits: Option<u32>) -> Split {
        let Some(digits) = digits else { return self.unsplit(direction) };
        let own_error = self.worst_error(direction, None);
        let leaves_little =
            |&split: &Split| self.worst_error(direction, Some(split)) <= own_error * 1.05;
        self.sure_split(direction, digits)
            .or_else(|| self.splits(direction).find(leaves_little))
            .unwrap_or_else(|| self.unsplit(direction))
    }

    /// The digits that every operand can have in this direction.
    pub fn sure_digits(&self, direction: Direction) -> u32 {
        digits_of(self.worst_error(direction, self.splits(direction).last()))
    }

    /// The error bound under this split, for an operand with no entry above 1 in magnitude.
    fn bound_for_unit_entries(&self, direction: Direction, split: Split) -> f64 {
        let terms = self.outline.terms(direction) as f64;
        let worst = self.worst_operand(direction, Some(split));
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

    /// Whether every operand with no entry above 1 in magnitude meets the options' tolerance.
    pub fn has_tolerance(&self, direction: Direction, options: &NumberOptions) -> bool {
        !self.verdict(direction, options).misses_tolerance
    }

    /// How well the options are met in this direction.
    fn verdict(&self, direction: Direction, options: &NumberOptions) -> Verdict {
        let unsplit = self.unsplit(direction);
        let sure =
            options.digits.map_or(Some(unsplit), |digits| self.sure_split(direction, digits));
        let split = sure.unwrap_or(unsplit);
        let misses_tolerance = options.tolerance.is_some_and(|tolerance| {
            self.bound_for_unit_entries(direction, split) > tolerance
                || split.room.is_cramped && split.limbs == 1
        });
        Verdict { misses_digits: sure.is_none(), misses_tolerance, columns: split.columns() }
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
    integers::check_room(&bound, terms, field)
}

/// How well the options are met in one direction.
#[derive(Clone, Copy, PartialEq)]
struct Verdict {
    misses_digits: bool,
    misses_tolerance: bool,
    /// How many columns are sent for each of an operand's.
    columns: usize,
}

impl Verdict {
    /// All is met, with one limb.
    const BEST: Self = Self { misses_digits: false, misses_tolerance: false, columns: 1 };

    fn misses(&self) -> [bool; 2] {
        [self.misses_digits, self.misses_tolerance]
    }
}

/// Why a field is being tried, which says how much is asked of it.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum FieldRole {
    /// The field is the narrowest so far, and must meet the options for A·x with one limb.
    Narrowest,
    /// The field is the usual one, and must do about as well as a wide one would.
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
        // No number of limbs makes up for the matrix's own rounding. That is worth more bytes.
        let leaves_digits = |budget: Budget| {
            let own_digits = digits_of(budget.worst_error(self.a_times_x.reversed(), None));
            self.options.digits.is_none_or(|digits| own_digits >= digits)
        };
        let least = (1..=8).find(|&bytes| budget(bytes).is_some())?;
        let better = (least..=8).find(|&bytes| budget(bytes).is_some_and(leaves_digits));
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
        if digits.is_some_and(|digits| budget.sure_split(self.a_times_x, digits).is_none()) {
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
                        && own.columns <= MOST_CHEAP_COLUMNS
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
            let splits_for_fit = role == FieldRole::Narrowest && wanted.columns > 1;
            let unevenness = (budget.precision - even).abs();
            (
                wanted.misses(),
                splits_for_fit,
                other.misses(),
                wanted.columns,
                other.columns,
                unevenness,
            )
        };
        let budgets = (0..=MOST_PRECISION).map(budget);
        budgets.filter(|budget| budget.largest_entry() <= room).min_by_key(cost)
    }
}

impl PlacedNumbers {
    /// Refuses digits that products in this direction cannot be sure of, as the matrix is held.
    pub fn check_digits(
        &self,
        direction: Direction,
        digits: Option<u32>,
    ) -> Result<(), NumberError> {
        let budget = self.budget();
        let is_missed = |digits| budget.sure_split(direction, digits).is_none();
        if self.held == Held::Decimals && digits.is_some_and(is_missed) {
            return Err(NumberError::HeldTooCoarsely { digits: budget.sure_digits(direction) });
        }
        Ok(())
    }

    /// A warning if a new `tolerance` will refuse products in this direction with operands of an
    /// ordinary size. `options` are all that hold for every product.
    pub fn tolerance_warning(
        &self,
        direction: Direction,
        tolerance: Option<f64>,
        options: NumberOptions,
    ) -> Option<String> {
        let is_new = self.held == Held::Decimals && tolerance.is_some();
        (is_new && !self.budget().has_tolerance(direction, &options)).then(|| {
            "the matrix is held too coarsely for the tolerance, so a product whose operand has \
             entries near 1 may be refused"
                .into()
        })
    }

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

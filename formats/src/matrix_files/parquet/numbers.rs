//! From the numbers that Parquet stores, in a type for each column, to a matrix's one kind of
//! value.

use num_bigint::BigInt;
use num_traits::{FromPrimitive, Zero};
use sdmm_phases::numbers::Values;

use super::column::Physical;
use super::schema::{MAX_DECIMAL_BYTES, NumberType};
use crate::matrix_files::array::SmallFloat;
use crate::matrix_files::error::Fault;
use crate::matrix_files::value::{Precision, first_fraction, first_not_finite};

/// A fault, and the index of the value that has it.
pub(super) struct BadValue(pub usize, pub Fault);

/// No values yet, of the kind that holds columns of all these types: exactly, unless some have
/// fractions that are allowed.
pub(super) fn common_kind(
    types: &[NumberType],
    integers_only: bool,
    precision: Precision,
) -> Values {
    use NumberType::{Decimal, Float32, Float64, Signed, Unsigned32, Unsigned64};

    let all = |wanted: fn(&NumberType) -> bool| types.iter().all(wanted);
    if all(|number| matches!(number, Signed | Unsigned32)) {
        Values::Signed(vec![])
    } else if all(|number| *number == Unsigned64) {
        Values::Unsigned(vec![])
    } else if all(|number| *number == Float32) && precision == Precision::Stored {
        Values::Float32(vec![])
    } else if all(|number| matches!(number, Float32 | Float64)) {
        Values::Float(vec![])
    } else if integers_only || all(|n| !matches!(n, Float32 | Float64 | Decimal { scale: 1.. })) {
        Values::Big(vec![])
    } else {
        Values::Float(vec![])
    }
}

/// The numbers that these stored values stand for. A decimal is still without its scale.
pub(super) fn decode(stored: Physical, number: NumberType) -> Result<Values, Fault> {
    fn widen<T: Into<i64>>(all: Vec<T>) -> Values {
        Values::Signed(all.into_iter().map(Into::into).collect())
    }
    Ok(match (stored, number) {
        (Physical::Bool(all), _) => widen(all),
        (Physical::Int32(all), NumberType::Unsigned32) => widen::<u32>(bytemuck::cast_vec(all)),
        (Physical::Int32(all), _) => widen(all),
        (Physical::Int64(all), NumberType::Unsigned64) => Values::Unsigned(bytemuck::cast_vec(all)),
        (Physical::Int64(all), _) => Values::Signed(all),
        (Physical::Float(all), _) => Values::Float32(all),
        (Physical::Double(all), _) => Values::Float(all),
        (Physical::Bytes(all), NumberType::Float32) => {
            let half = |bytes: &[u8]| {
                Some(SmallFloat::Half.to_f32(u16::from_le_bytes(bytes.try_into().ok()?)))
            };
            let halves = all.iter().map(|bytes| half(bytes.data())).collect::<Option<_>>();
            Values::Float32(halves.ok_or(Fault::DamagedParquet)?)
        }
        (Physical::Bytes(all), NumberType::Integer128 { is_signed }) => {
            let integer = |bytes: &[u8]| {
                let bits = u128::from_le_bytes(bytes.try_into().ok()?);
                Some(if is_signed { BigInt::from(bits.cast_signed()) } else { BigInt::from(bits) })
            };
            let integers = all.iter().map(|bytes| integer(bytes.data())).collect::<Option<_>>();
            Values::Big(integers.ok_or(Fault::DamagedParquet)?)
        }
        (Physical::Bytes(all), _) if all.iter().all(|bytes| bytes.len() <= MAX_DECIMAL_BYTES) => {
            Values::Big(
                all.iter().map(|bytes| BigInt::from_signed_bytes_be(bytes.data())).collect(),
            )
        }
        _ => return Err(Fault::DamagedParquet),
    })
}

/// Gathers a matrix's entries in row-major order, a column of a batch of rows at a time.
pub(super) struct Entries {
    pub values: Values,
    /// Some float is only the nearest to the number stored.
    pub is_rounded: bool,
    pub integers_only: bool,
}

/// Where a column's values go: the first to `start`, and each next one `stride` further.
#[derive(Clone, Copy)]
pub(super) struct Slots {
    pub start: usize,
    pub stride: usize,
}

impl Entries {
    /// Makes room for this many entries in all. Memory is touched only as they are put.
    pub fn reserve(&mut self, count: usize) -> Result<(), Fault> {
        match &mut self.values {
            Values::Signed(all) => all.try_reserve_exact(count),
            Values::Unsigned(all) => all.try_reserve_exact(count),
            Values::Big(all) => all.try_reserve_exact(count),
            Values::Float(all) => all.try_reserve_exact(count),
            Values::Float32(all) => all.try_reserve_exact(count),
            Values::Int8(all) => all.try_reserve_exact(count),
        }
        .map_err(|_| Fault::OutOfMemory)
    }

    /// Converts what [`decode`] gave for a column of this type, and puts it in its slots.
    pub fn put(
        &mut self,
        column: Values,
        number: NumberType,
        slots: Slots,
    ) -> Result<(), BadValue> {
        let not_finite = match &column {
            Values::Float(all) => first_not_finite(all),
            Values::Float32(all) => first_not_finite(all),
            _ => None,
        };
        if let Some(index) = not_finite {
            return Err(BadValue(index, Fault::NotFinite));
        }
        if self.integers_only
            && let Some(index) = first_fraction(&column)
        {
            return Err(BadValue(index, Fault::NotAnInteger));
        }
        let scale = if let NumberType::Decimal { scale } = number { scale } else { 0 };
        match (&mut self.values, column) {
            (Values::Signed(all), Values::Signed(column)) => slots.fill(all, column),
            (Values::Unsigned(all), Values::Unsigned(column)) => slots.fill(all, column),
            (Values::Float32(all), Values::Float32(column)) => slots.fill(all, column),
            (Values::Float(all), Values::Float(column)) => slots.fill(all, column),
            (Values::Float(all), column) if scale == 0 => {
                let floats = column.to_floats().into_owned();
                let may_have_lost_digits = |float: &f64| float.abs() >= (1_u64 << 53) as f64;
                self.is_rounded |=
                    number != NumberType::Float32 && floats.iter().any(may_have_lost_digits);
                slots.fill(all, floats);
            }
            (Values::Float(all), column) => {
                let nearest = |digits| format!("{digits}e-{scale}").parse().expect("it is a float");
                self.is_rounded = true;
                slots.fill(all, integers(column).into_iter().map(nearest).collect());
            }
            (Values::Big(all), column) => slots.fill(all, scaled_down(integers(column), scale)?),
            _ => unreachable!("the common kind holds every column"),
        }
        Ok(())
    }
}

impl Slots {
    fn fill<T: Clone + Default>(self, all: &mut Vec<T>, mut column: Vec<T>) {
        if self.stride == 1 && self.start == all.len() {
            return all.append(&mut column);
        }
        let row_start = self.start - self.start % self.stride;
        all.resize(all.len().max(row_start + column.len() * self.stride), T::default());
        let slots = all[self.start..].iter_mut().step_by(self.stride);
        slots.zip(column).for_each(|(slot, value)| *slot = value);
    }
}

/// Integers, or floats that are known to be whole, as integers of any length.
fn integers(column: Values) -> Vec<BigInt> {
    match column.to_integers() {
        Some(integers) => integers.into_owned(),
        None => column.to_floats().iter().filter_map(|&float| BigInt::from_f64(float)).collect(),
    }
}

/// Divides each integer by ten to this power, which must leave nothing over.
fn scaled_down(integers: Vec<BigInt>, scale: i32) -> Result<Vec<BigInt>, BadValue> {
    if scale == 0 {
        return Ok(integers);
    }
    let divisor = BigInt::from(10).pow(scale as u32);
    match integers.iter().position(|digits| !(digits % &divisor).is_zero()) {
        Some(index) => Err(BadValue(index, Fault::NotAnInteger)),
        None => Ok(integers.into_iter().map(|digits| digits / &divisor).collect()),
    }
}

//! Reads the items of an array straight into the matrix.

use std::io::Read;
use std::ops::Range;

use bytemuck::Pod;
use num_traits::Float;
use sdmm_phases::numbers::{NumberMatrix, Values};

use super::floats::SmallFloat;
use super::layout::{ArrayLayout, Element};
use super::long_double::{LongDouble, are_surely_x86};
use crate::matrix_files::error::{Fault, Located};
use crate::matrix_files::matrix_file::MatrixFile;
use crate::matrix_files::memory::{check_spare, entry_count, try_zeroed};
use crate::matrix_files::options::ReadOptions;
use crate::matrix_files::value::{Precision, first_fraction, first_not_finite};

/// Few enough that a chunk is still in cache when it is converted or checked.
const CHUNK_ITEMS: usize = 1 << 15;

/// Reads a whole array from a stream that is at its first item.
pub(in crate::matrix_files) fn read_whole(
    stream: &mut dyn Read,
    layout: &ArrayLayout,
    options: &ReadOptions,
) -> Result<MatrixFile, Located> {
    let [rows, cols] = layout.matrix_shape()?;
    check_spare(8 * entry_count(rows, cols)? as u64, options)?;
    let items = Items {
        stream,
        layout,
        rows: 0..rows,
        cols: 0..cols,
        integers_only: options.integers_only,
        precision: Precision::Wide,
    };
    let matrix = items.read()?;
    let rounded = matrix.is_rounded().then(|| "rounded long doubles to 64-bit floats".into());
    let is_vector = layout.shape.len() == 1;
    Ok(MatrixFile { notes: rounded.into_iter().collect(), is_vector, ..matrix.into() })
}

/// The items of some rows and columns of an array, which `stream` gives in the order stored.
pub(super) struct Items<'a> {
    pub stream: &'a mut dyn Read,
    pub layout: &'a ArrayLayout,
    pub rows: Range<usize>,
    pub cols: Range<usize>,
    pub integers_only: bool,
    pub precision: Precision,
}

impl Items<'_> {
    /// The items as a matrix, in row-major order.
    pub fn read(mut self) -> Result<NumberMatrix, Located> {
        let rows = self.rows.len();
        let cols = self.cols.len();
        entry_count(rows, cols)?;
        let values = self.read_values()?;
        if self.integers_only
            && let Some(index) = first_fraction(&values)
        {
            return Err(self.fault_at(Fault::NotAnInteger, index));
        }
        let matrix = if self.layout.fortran_order {
            NumberMatrix::new(cols, rows, values).map(|stored| stored.transposed())
        } else {
            NumberMatrix::new(rows, cols, values)
        };
        let matrix = matrix.ok_or(Fault::NoNumbers)?;
        Ok(if self.layout.element == Element::LongDouble { matrix.into_rounded() } else { matrix })
    }

    fn count(&self) -> usize {
        self.rows.len() * self.cols.len()
    }

    /// The fault of the item that comes at `index` in the stream.
    fn fault_at(&self, fault: Fault, index: usize) -> Located {
        fault.at(self.layout.place(index, &self.rows, &self.cols))
    }

    fn read_values(&mut self) -> Result<Values, Located> {
        use Element::{Bool, Float32, Float64, LongDouble, Signed, Small, Unsigned};

        let stays_narrow = self.precision == Precision::Stored;
        Ok(match self.layout.element {
            Bool if stays_narrow => Values::Int8(self.convert(|[byte]| (byte != 0).into())?),
            Signed(1) if stays_narrow => Values::Int8(self.in_place(|_| None)?),
            Small(float) if stays_narrow => Values::Float32(self.small_floats(float)?),
            Float32 if stays_narrow => Values::Float32(self.in_place(first_not_finite)?),
            Bool => Values::Signed(self.convert(|[byte]| (byte != 0).into())?),
            Signed(1) => Values::Signed(self.convert(|item| i8::from_le_bytes(item).into())?),
            Signed(2) => Values::Signed(self.convert(|item| i16::from_le_bytes(item).into())?),
            Signed(4) => Values::Signed(self.convert(|item| i32::from_le_bytes(item).into())?),
            Signed(_) => Values::Signed(self.in_place(|_| None)?),
            Unsigned(1) => Values::Signed(self.convert(|[byte]| byte.into())?),
            Unsigned(2) => Values::Signed(self.convert(|item| u16::from_le_bytes(item).into())?),
            Unsigned(4) => Values::Signed(self.convert(|item| u32::from_le_bytes(item).into())?),
            Unsigned(_) => Values::Unsigned(self.in_place(|_| None)?),
            Small(float) => Values::Float(self.small_floats(float)?),
            Float32 => Values::Float(self.floats(|item| f32::from_le_bytes(item).into())?),
            Float64 => Values::Float(self.in_place(first_not_finite)?),
            LongDouble => self.long_doubles()?,
        })
    }

    /// Reads items that are stored as the type `T`, with no copy.
    fn in_place<T: Pod + Default>(
        &mut self,
        first_not_finite: fn(&[T]) -> Option<usize>,
    ) -> Result<Vec<T>, Located> {
        let mut values = try_zeroed::<T>(self.count())?;
        for (number, chunk) in values.chunks_mut(CHUNK_ITEMS).enumerate() {
            let bytes = bytemuck::cast_slice_mut(chunk);
            self.stream.read_exact(bytes).map_err(Fault::Read)?;
            if self.layout.big_endian != cfg!(target_endian = "big") {
                bytes.chunks_exact_mut(size_of::<T>()).for_each(<[u8]>::reverse);
            }
            if let Some(index) = first_not_finite(chunk) {
                return Err(self.fault_at(Fault::NotFinite, number * CHUNK_ITEMS + index));
            }
        }
        Ok(values)
    }

    /// Reads items of another type than `T`. `convert` gets their bytes in little-endian order.
    fn convert<T: Clone + Default, const BYTES: usize>(
        &mut self,
        mut convert: impl FnMut([u8; BYTES]) -> T,
    ) -> Result<Vec<T>, Fault> {
        let mut values = try_zeroed(self.count())?;
        let mut buffer = vec![[0; BYTES]; CHUNK_ITEMS.min(self.count())];
        for chunk in values.chunks_mut(CHUNK_ITEMS) {
            let items = &mut buffer[..chunk.len()];
            self.stream.read_exact(items.as_flattened_mut()).map_err(Fault::Read)?;
            if self.layout.big_endian {
                items.iter_mut().for_each(|item| item.reverse());
            }
            for (value, item) in chunk.iter_mut().zip(items) {
                *value = convert(*item);
            }
        }
        Ok(values)
    }

    fn small_floats<T: Float + Default + From<f32>>(
        &mut self,
        float: SmallFloat,
    ) -> Result<Vec<T>, Located> {
        match float.bytes() {
            1 => self.floats(|[byte]| float.to_f32(byte.into()).into()),
            _ => self.floats(|item| float.to_f32(u16::from_le_bytes(item)).into()),
        }
    }

    /// As [`Self::convert`], for floats, which must be finite.
    fn floats<T: Float + Default, const BYTES: usize>(
        &mut self,
        convert: impl FnMut([u8; BYTES]) -> T,
    ) -> Result<Vec<T>, Located> {
        let values = self.convert(convert)?;
        match first_not_finite(&values) {
            Some(index) => Err(self.fault_at(Fault::NotFinite, index)),
            None => Ok(values),
        }
    }

    /// Reads long doubles: as integers if all are whole, since a float might not hold them.
    fn long_doubles(&mut self) -> Result<Values, Located> {
        let items = self.convert(|item| LongDouble(u128::from_le_bytes(item)))?;
        if !are_surely_x86(&items) {
            return Err(Fault::NpyLongDoubles.into());
        }
        let floats: Vec<f64> = items.iter().map(|item| item.to_float()).collect();
        if let Some(index) = first_not_finite(&floats) {
            let is_finite = items[index].is_finite();
            let fault = if is_finite { Fault::FloatOverflow } else { Fault::NotFinite };
            return Err(self.fault_at(fault, index));
        }
        let is_integer =
            if self.integers_only { LongDouble::is_whole } else { LongDouble::is_surely_integer };
        match items.iter().position(|&item| !is_integer(item)) {
            None => Ok(Values::narrowest(items.iter().map(|item| item.to_integer()).collect())),
            Some(index) if self.integers_only => Err(self.fault_at(Fault::NotAnInteger, index)),
            Some(_) => Ok(Values::Float(floats)),
        }
    }
}

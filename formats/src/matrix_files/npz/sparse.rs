//! The sparse matrices that SciPy's `save_npz` writes, expanded into dense ones.

use std::collections::{HashMap, HashSet};
use std::io::Read;

use num_bigint::BigInt;
use num_traits::{Float, Zero};
use sdmm_phases::numbers::{NumberMatrix, Values};

use super::members::Members;
use crate::matrix_files::array::{ArrayLayout, Element, read_whole};
use crate::matrix_files::error::{Fault, Located};
use crate::matrix_files::matrix_file::MatrixFile;
use crate::matrix_files::memory::{check_expansion, check_spare, entry_count, try_zeroed};
use crate::matrix_files::npy;
use crate::matrix_files::options::ReadOptions;
use crate::matrix_files::value::first_not_finite;

/// Whether the archive has the arrays that SciPy saves for every sparse matrix.
pub(super) fn is_sparse(members: &Members) -> bool {
    ["format", "shape", "data"].iter().all(|name| members.has(name))
}

pub(super) fn read(members: &mut Members, options: &ReadOptions) -> Result<MatrixFile, Located> {
    let mut parts = Parts { members, options };
    let form = parts.form()?;
    let shape = match parts.shape_of("shape")?[..] {
        [1 | 2] => parts.indices("shape")?,
        [dimensions] => return Err(Fault::Dimensions(dimensions).into()),
        _ => return Err(Fault::DamagedSparse.into()),
    };
    let grid = match shape[..] {
        // SciPy indexes a vector as it does one row.
        [cols] => Grid { rows: 1, cols },
        [rows, cols] => Grid { rows, cols },
        _ => return Err(Fault::DamagedSparse.into()),
    };
    let count = entry_count(grid.rows, grid.cols)?;
    check_expansion::<u64>(count)?;
    parts.check_shapes(form, grid, shape.len())?;
    check_spare(8 * count as u64, options)?;

    let data = parts.array("data")?;
    let targets = match form {
        Form::Csr => parts.compressed()?.map(|(row, col)| grid.index(row, col)).collect(),
        Form::Csc => parts.compressed()?.map(|(col, row)| grid.index(row, col)).collect(),
        Form::Coo => parts.coordinates(grid, shape.len())?,
        Form::Bsr => parts.blocks(grid, [data.shape[1], data.shape[2]])?,
        Form::Dia => parts.diagonals(grid, data.shape[1])?,
    };
    let mut file = expand(data, &targets, grid)?;
    if shape.len() == 1 {
        file.matrix = file.matrix.transposed();
        file.is_vector = true;
    }
    Ok(file)
}

/// The ways in which SciPy saves a sparse matrix, by its names for them.
#[derive(Clone, Copy)]
enum Form {
    Csr,
    Csc,
    Coo,
    Bsr,
    Dia,
}

/// The shape of the dense matrix.
#[derive(Clone, Copy)]
struct Grid {
    rows: usize,
    cols: usize,
}

/// Where a stored entry goes in the dense matrix.
#[derive(Clone, Copy)]
enum Target {
    /// The entry's index in the matrix, in row-major order.
    At(usize),
    /// It only pads a diagonal to the length of the others.
    Padding,
    Outside,
}

impl Grid {
    fn index(self, row: usize, col: usize) -> Target {
        let is_inside = row < self.rows && col < self.cols;
        if is_inside { Target::At(row * self.cols + col) } else { Target::Outside }
    }
}

/// One of the archive's arrays, of any number of dimensions.
struct Part {
    shape: Vec<usize>,
    element: Element,
    /// The items in row-major order, as one column. `None` if there are none.
    items: Option<NumberMatrix>,
}

/// Reads the arrays that say where the stored entries go.
struct Parts<'a> {
    members: &'a mut Members,
    options: &'a ReadOptions,
}

impl Parts<'_> {
    /// The matrix's form, whose name is saved as a string of bytes or of UTF-32.
    fn form(&mut self) -> Result<Form, Located> {
        const MAX_BYTES: u64 = 1 << 10;
        self.members.read("format", |stream, _| {
            let mut bytes = Vec::new();
            stream.take(MAX_BYTES).read_to_end(&mut bytes).map_err(Fault::Read)?;
            let after_header = bytes.rsplit(|&byte| byte == b'\n').next().unwrap_or_default();
            match &String::from_utf8_lossy(after_header).replace('\0', "")[..] {
                "csr" => Ok(Form::Csr),
                "csc" => Ok(Form::Csc),
                "coo" => Ok(Form::Coo),
                "bsr" => Ok(Form::Bsr),
                "dia" => Ok(Form::Dia),
                _ => Err(Fault::DamagedSparse.into()),
            }
        })
    }

    fn shape_of(&mut self, name: &str) -> Result<Vec<usize>, Located> {
        if !self.members.has(name) {
            return Err(Fault::DamagedSparse.into());
        }
        self.members.shape(name)
    }

    /// Refuses arrays that are missing, or whose shapes do not fit each other and the matrix's. It
    /// reads only their headers, and all that reads their items relies on it.
    fn check_shapes(&mut self, form: Form, grid: Grid, dimensions: usize) -> Result<(), Located> {
        let compressed =
            |lines: usize, count| vec![("indptr", vec![lines + 1]), ("indices", vec![count])];
        let divides = |block: usize, length: usize| length.is_multiple_of(block);
        let expected = match (form, &self.shape_of("data")?[..]) {
            (Form::Csr, &[count]) => compressed(grid.rows, count),
            (Form::Csc, &[count]) => compressed(grid.cols, count),
            (Form::Coo, &[count]) if self.members.has("coords") => {
                vec![("coords", vec![dimensions, count])]
            }
            (Form::Coo, &[count]) => vec![("row", vec![count]), ("col", vec![count])],
            (Form::Bsr, &[count, height, width])
                if divides(height, grid.rows) && divides(width, grid.cols) =>
            {
                compressed(grid.rows / height, count)
            }
            (Form::Dia, &[count, _]) => vec![("offsets", vec![count])],
            _ => return Err(Fault::DamagedSparse.into()),
        };
        for (name, shape) in expected {
            if self.shape_of(name)? != shape {
                return Err(Fault::DamagedSparse.into());
            }
        }
        Ok(())
    }

    fn array(&mut self, name: &str) -> Result<Part, Located> {
        self.members.read(name, |stream, length| {
            let layout = npy::read_header(stream)?;
            let mut part =
                Part { shape: layout.shape.clone(), element: layout.element, items: None };
            let count = layout.data_bytes() as usize / layout.element.bytes();
            if count > 0 {
                let flat = ArrayLayout { shape: vec![count], fortran_order: false, ..layout };
                npy::check_length(&flat, length)?;
                let items = read_whole(stream, &flat, self.options)?.matrix;
                part.items = Some(match layout.fortran_order {
                    true => items.select_rows(&fortran_positions(&part.shape)),
                    false => items,
                });
            }
            Ok(part)
        })
    }

    fn integers(&mut self, name: &str) -> Result<Vec<i64>, Located> {
        match self.array(name)?.items.map(NumberMatrix::into_values) {
            None => Ok(vec![]),
            Some(Values::Signed(all)) => Ok(all),
            Some(Values::Unsigned(all)) => Ok(bytemuck::cast_vec(all)),
            Some(_) => Err(Fault::DamagedSparse.into()),
        }
    }

    fn indices(&mut self, name: &str) -> Result<Vec<usize>, Located> {
        let indices = self.integers(name)?.into_iter().map(usize::try_from);
        Ok(indices.collect::<Result<_, _>>().map_err(|_| Fault::DamagedSparse)?)
    }

    /// For each stored entry of a compressed form, its line (a row in `csr`, a column in `csc`) and
    /// its index within that line.
    fn compressed(&mut self) -> Result<impl Iterator<Item = (usize, usize)> + use<>, Located> {
        let starts = self.indices("indptr")?;
        let indices = self.indices("indices")?;
        let spans_all = starts.first() == Some(&0) && starts.last() == Some(&indices.len());
        if !spans_all || !starts.is_sorted() {
            return Err(Fault::DamagedSparse.into());
        }
        let lines = (0..starts.len() - 1)
            .flat_map(move |line| std::iter::repeat_n(line, starts[line + 1] - starts[line]));
        Ok(lines.zip(indices))
    }

    /// The targets of the form `coo`, which lists each entry's coordinates.
    fn coordinates(&mut self, grid: Grid, dimensions: usize) -> Result<Vec<Target>, Located> {
        let (rows, cols) = if !self.members.has("coords") {
            (self.indices("row")?, self.indices("col")?)
        } else if dimensions == 1 {
            let cols = self.indices("coords")?;
            (vec![0; cols.len()], cols)
        } else {
            let mut rows = self.indices("coords")?;
            let cols = rows.split_off(rows.len() / 2);
            (rows, cols)
        };
        Ok(rows.into_iter().zip(cols).map(|(row, col)| grid.index(row, col)).collect())
    }

    /// The targets of the form `bsr`, which is `csr` with a dense block for each entry.
    fn blocks(&mut self, grid: Grid, [height, width]: [usize; 2]) -> Result<Vec<Target>, Located> {
        let start = |block: usize, size: usize| block.saturating_mul(size).min(usize::MAX / 2);
        let targets = self.compressed()?.flat_map(|(block_row, block_col)| {
            let top = start(block_row, height);
            let left = start(block_col, width);
            (0..height * width).map(move |at| grid.index(top + at / width, left + at % width))
        });
        Ok(targets.collect())
    }

    /// The targets of the form `dia`, which has `length` entries for each diagonal, by column.
    fn diagonals(&mut self, grid: Grid, length: usize) -> Result<Vec<Target>, Located> {
        let offsets = self.integers("offsets")?;
        let mut seen = HashSet::new();
        if !offsets.iter().all(|&offset| seen.insert(offset)) {
            return Err(Fault::DamagedSparse.into());
        }
        let target = |offset: i64, col: usize| {
            let row = usize::try_from(col as i128 - i128::from(offset)).unwrap_or(usize::MAX);
            match grid.index(row, col) {
                Target::Outside => Target::Padding,
                inside => inside,
            }
        };
        let diagonal = |offset| (0..length).map(move |col| target(offset, col));
        Ok(offsets.into_iter().flat_map(diagonal).collect())
    }
}

/// For each item of an array in row-major order, its position in Fortran order.
fn fortran_positions(shape: &[usize]) -> Vec<usize> {
    let mut positions = vec![0];
    let mut stride = 1;
    for &length in shape.iter().filter(|&&length| length > 1) {
        let along_axis = |&start: &usize| (0..length).map(move |index| start + index * stride);
        positions = positions.iter().flat_map(along_axis).collect();
        stride *= length;
    }
    positions
}

/// The dense matrix. Entries with one target are summed exactly, and then rounded if need be.
fn expand(data: Part, targets: &[Target], grid: Grid) -> Result<MatrixFile, Fault> {
    let is_outside = |target: &Target| matches!(target, Target::Outside);
    let stored = data.items.as_ref().map_or(0, NumberMatrix::rows);
    if targets.len() != stored || targets.iter().any(is_outside) {
        return Err(Fault::DamagedSparse);
    }
    let count = grid.rows * grid.cols;
    let mut is_rounded = data.items.as_ref().is_some_and(NumberMatrix::is_rounded);
    let mut summed = 0;
    let values = match data.items.map(NumberMatrix::into_values) {
        None => Values::Signed(try_zeroed(count)?),
        Some(Values::Float(stored)) => {
            let Scattered { mut dense, repeated } = scatter(stored, targets, count)?;
            summed = repeated.len();
            is_rounded |= summed > 0;
            repeated.into_iter().for_each(|(index, terms)| dense[index] = rounded_sum(&terms));
            if first_not_finite(&dense).is_some() {
                return Err(Fault::FloatOverflow);
            }
            Values::Float(dense)
        }
        // As in SciPy, the sum of bools is their "or".
        Some(Values::Signed(stored)) if data.element == Element::Bool => {
            Values::Signed(scatter(stored, targets, count)?.dense)
        }
        Some(Values::Signed(stored)) => {
            integer_sums(scatter(stored, targets, count)?, Values::Signed, &mut summed)?
        }
        Some(Values::Unsigned(stored)) => {
            integer_sums(scatter(stored, targets, count)?, Values::Unsigned, &mut summed)?
        }
        Some(other) => {
            check_expansion::<BigInt>(count)?;
            let stored = other.to_integers().expect("only integers are left").into_owned();
            integer_sums(scatter(stored, targets, count)?, Values::Big, &mut summed)?
        }
    };
    let matrix = NumberMatrix::new(grid.rows, grid.cols, values).ok_or(Fault::NoNumbers)?;
    let note = format!("summed the entries at {summed} repeated coordinate(s)");
    Ok(MatrixFile {
        notes: (summed > 0).then_some(note).into_iter().collect(),
        ..if is_rounded { matrix.into_rounded() } else { matrix }.into()
    })
}

/// Stored entries in their places.
struct Scattered<T> {
    /// Each place has the first entry that is not zero.
    dense: Vec<T>,
    /// All the entries that are not zero, for each index that has several.
    repeated: HashMap<usize, Vec<T>>,
}

fn scatter<T: Clone + Default + Zero>(
    stored: Vec<T>,
    targets: &[Target],
    count: usize,
) -> Result<Scattered<T>, Fault> {
    let mut dense = try_zeroed::<T>(count)?;
    let mut repeated = HashMap::<_, Vec<T>>::new();
    for (value, target) in stored.into_iter().zip(targets) {
        match *target {
            Target::At(index) if dense[index].is_zero() => dense[index] = value,
            Target::At(index) if !value.is_zero() => {
                repeated.entry(index).or_insert_with(|| vec![dense[index].clone()]).push(value);
            }
            _ => {}
        }
    }
    Ok(Scattered { dense, repeated })
}

/// Sums the repeated integers, and counts their places in `summed`. The values are of the kind that
/// `wrap` makes, unless a sum does not fit it.
fn integer_sums<T: Into<BigInt> + TryFrom<BigInt>>(
    Scattered { mut dense, repeated }: Scattered<T>,
    wrap: fn(Vec<T>) -> Values,
    summed: &mut usize,
) -> Result<Values, Fault> {
    *summed = repeated.len();
    let mut too_wide = vec![];
    for (index, terms) in repeated {
        let sum: BigInt = terms.into_iter().map(Into::into).sum();
        match T::try_from(sum.clone()) {
            Ok(sum) => dense[index] = sum,
            Err(_) => too_wide.push((index, sum)),
        }
    }
    if too_wide.is_empty() {
        return Ok(wrap(dense));
    }
    check_expansion::<BigInt>(dense.len())?;
    let mut dense: Vec<BigInt> = dense.into_iter().map(Into::into).collect();
    too_wide.into_iter().for_each(|(index, sum)| dense[index] = sum);
    Ok(Values::Big(dense))
}

/// The float nearest to the exact sum, which is infinite if it is out of range.
fn rounded_sum(terms: &[f64]) -> f64 {
    let parts = || terms.iter().map(|term| term.integer_decode());
    // Every term is a whole multiple of 2^-places, which is 5^places / 10^places.
    let places = parts().map(|(_, exponent, _)| -exponent).fold(0, i16::max);
    let multiples: BigInt = parts()
        .map(|(significand, exponent, sign)| {
            (BigInt::from(significand) * sign) << (exponent + places)
        })
        .sum();
    let digits = multiples * BigInt::from(5).pow(places as u32);
    format!("{digits}e-{places}").parse().expect("it is written as a float")
}

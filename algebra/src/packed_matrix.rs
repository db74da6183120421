//! A matrix that takes no more memory than a narrow field needs.

use std::fmt;
use std::ops::Range;

use zeroize::{Zeroize, Zeroizing};

use crate::combination::{Combination, Write};
use crate::field::Field;
use crate::instructions::Kernel;
use crate::kernel::narrow;
use crate::matrix::Matrix;
use crate::memory::{give_back, wipe, zeroed};
use crate::rows::Rows;
use crate::scalar::Scalar;
use crate::word::WordField;

/// The most words that are unpacked at once for a product, unless one row is longer.
const BAND_WORDS: usize = 1 << 22;
/// The most rows that are unpacked at once. More make a product no faster.
const BAND_ROWS: usize = 2048;

/// A row-major matrix that is large and only read, such as a worker's placed share or its answer.
///
/// Modulo a prime below 2^32 it holds its entries as [`Field::pack`] writes them, and otherwise as
/// words. Its `Debug` output shows the shape only.
#[derive(Clone, PartialEq, Eq)]
pub struct PackedMatrix {
    field: Field,
    rows: usize,
    cols: usize,
    entries: Entries,
}

/// The entries of a [`PackedMatrix`], row after row.
#[derive(Clone, PartialEq, Eq)]
enum Entries {
    Packed(Vec<u8>),
    Words(Matrix),
}
use Entries::{Packed, Words};

/// Whether this field's entries are held packed.
pub(crate) fn is_held_packed(field: Field) -> bool {
    field.as_word().is_some_and(WordField::is_narrow)
}

impl PackedMatrix {
    pub fn zeros(field: Field, rows: usize, cols: usize) -> Self {
        let entries = match is_held_packed(field) {
            true => Packed(zeroed(rows * cols * field.entry_bytes())),
            false => Words(Matrix::zeros(field, rows, cols)),
        };
        Self { field, rows, cols, entries }
    }

    /// Takes all the entries of a field that is held packed.
    pub(crate) fn from_packed(field: Field, rows: usize, cols: usize, bytes: Vec<u8>) -> Self {
        assert!(is_held_packed(field) && bytes.len() == rows * cols * field.entry_bytes());
        Self { field, rows, cols, entries: Packed(bytes) }
    }

    /// The bytes of memory that one entry of this field takes.
    pub fn held_entry_bytes(field: Field) -> usize {
        if is_held_packed(field) { field.entry_bytes() } else { 8 * field.width() }
    }

    pub fn field(&self) -> Field {
        self.field
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    pub fn cols(&self) -> usize {
        self.cols
    }

    /// The entries as they are held, in [`Self::held_entry_bytes`] each.
    pub fn bytes(&self) -> &[u8] {
        match &self.entries {
            Packed(bytes) => bytes,
            Words(matrix) => matrix.bytes(),
        }
    }

    /// [`Self::bytes`], to write to. The caller checks the result with [`Self::are_residues`].
    pub fn bytes_mut(&mut self) -> &mut [u8] {
        match &mut self.entries {
            Packed(bytes) => bytes,
            Words(matrix) => matrix.bytes_mut(),
        }
    }

    /// Whether every entry is below the modulus.
    pub fn are_residues(&self) -> bool {
        match &self.entries {
            Packed(bytes) => self.field.are_packed_residues(bytes),
            Words(matrix) => self.field.are_residues(matrix.words()),
        }
    }

    /// Overwrites entries, from number `first` in row-major order, with whole entries as
    /// [`Field::pack`] writes them. Returns whether all are residues; if not, the matrix is
    /// unusable.
    #[must_use]
    pub fn write_packed(&mut self, first: usize, packed: &[u8]) -> bool {
        let field = self.field;
        let span = self.span_of(first, packed);
        match &mut self.entries {
            Packed(bytes) => {
                bytes[span].copy_from_slice(packed);
                field.are_packed_residues(packed)
            }
            Words(matrix) => field.unpack_residues(packed, &mut matrix.words_mut()[span]),
        }
    }

    /// Fills `packed` with whole entries, from number `first` in row-major order, as
    /// [`Field::pack`] writes them.
    pub fn read_packed(&self, first: usize, packed: &mut [u8]) {
        let span = self.span_of(first, packed);
        match &self.entries {
            Packed(bytes) => packed.copy_from_slice(&bytes[span]),
            Words(matrix) => self.field.pack(&matrix.words()[span], packed),
        }
    }

    /// The held bytes or words that match `packed`, if that starts at entry number `first`.
    fn span_of(&self, first: usize, packed: &[u8]) -> Range<usize> {
        let size = self.field.entry_bytes();
        assert!(packed.len().is_multiple_of(size), "part of an entry");
        let unit = if is_held_packed(self.field) { size } else { self.field.width() };
        first * unit..(first + packed.len() / size) * unit
    }

    /// Fills `words` with entries, from number `first` in row-major order.
    pub fn read_words(&self, first: usize, words: &mut [u64]) {
        match &self.entries {
            Packed(bytes) => {
                let size = self.field.entry_bytes();
                self.field.unpack(&bytes[first * size..][..words.len() * size], words);
            }
            Words(matrix) => {
                words.copy_from_slice(&matrix.words()[first * self.field.width()..][..words.len()]);
            }
        }
    }

    /// The matrix itself, if its entries are held as words.
    pub fn as_words(&self) -> Option<&Matrix> {
        match &self.entries {
            Packed(_) => None,
            Words(matrix) => Some(matrix),
        }
    }

    /// The whole matrix, unpacked.
    pub fn to_matrix(&self) -> Matrix {
        let mut matrix = Matrix::zeros(self.field, self.rows, self.cols);
        self.read_words(0, matrix.words_mut());
        matrix
    }

    /// The listed rows, in the list's order.
    pub fn select_rows(&self, rows: &[usize]) -> Matrix {
        let mut selected = Matrix::zeros(self.field, rows.len(), self.cols);
        for (index, &row) in rows.iter().enumerate() {
            self.read_words(row * self.cols, selected.row_mut(index));
        }
        selected
    }

    /// The listed columns, in the list's order.
    pub fn select_cols(&self, cols: &[usize]) -> Matrix {
        assert!(cols.iter().all(|&col| col < self.cols), "a column outside {self:?}");
        let size = Self::held_entry_bytes(self.field);
        let mut selected = Matrix::zeros(self.field, self.rows, cols.len());
        let mut elements = selected.bytes_mut().chunks_exact_mut(8 * self.field.width());
        for row in 0..self.rows {
            for (col, element) in cols.iter().zip(&mut elements) {
                element[..size]
                    .copy_from_slice(&self.bytes()[(row * self.cols + col) * size..][..size]);
            }
        }
        selected
    }

    /// Leaves the matrix with no rows, and returns its memory to the system at once.
    pub fn discard(&mut self) {
        match &mut self.entries {
            Packed(bytes) => give_back(&mut std::mem::take(bytes)),
            Words(matrix) => matrix.discard(),
        }
        self.rows = 0;
    }

    /// [`Field::combine_many`] of the same stretch of several matrices, which begins at entry number
    /// `first` in row-major order. `factors` and `write` are as in a [`Combination`].
    pub fn combine_many(
        sources: &[&Self],
        first: usize,
        factors: &[Scalar],
        write: Write,
        outs: &mut [&mut [u64]],
    ) {
        let field = sources.first().expect("a combination has a source").field;
        let size = Self::held_entry_bytes(field);
        let count = outs.first().map_or(0, |out| out.len()) / field.width();
        let stretches =
            sources.iter().map(|source| &source.bytes()[first * size..][..count * size]);
        if is_held_packed(field) {
            let sources = &Vec::from_iter(stretches);
            field.combine_from_packed(&Combination { factors, sources, write }, outs);
        } else {
            let sources = &Vec::from_iter(stretches.map(bytemuck::cast_slice));
            field.combine_many(&Combination { factors, sources, write }, outs);
        }
    }

    /// self·other.
    pub fn multiply(&self, other: &Matrix, threads: usize) -> Matrix {
        Self::stack_multiply(&[self], other, threads)
    }

    /// selfᵀ·other.
    pub fn transposed_multiply(&self, other: &Matrix, threads: usize) -> Matrix {
        Self::stack_transposed_multiply(&[self], other, threads)
    }

    /// S·other, where S has the rows of all the segments in turn. There must be a segment.
    pub fn stack_multiply(segments: &[&Self], other: &Matrix, threads: usize) -> Matrix {
        let stack = Stack::new(segments);
        assert!(
            other.field() == stack.field && other.rows() == stack.cols,
            "{:?} times {other:?}",
            segments[0]
        );
        if let [Self { entries: Words(matrix), .. }] = segments {
            return matrix.multiply(other, threads);
        }
        if let Some(field) = stack.narrow_field_for(other) {
            return narrow::multiply(&field, &stack.held_rows(), other, threads);
        }
        let mut product = Matrix::zeros(stack.field, stack.rows, other.cols());
        let row_words = other.cols() * stack.field.width();
        stack.for_each_band(|top, band| {
            let part = Zeroizing::new(band.multiply(other, threads));
            product.words_mut()[top * row_words..][..part.words().len()]
                .copy_from_slice(part.words());
        });
        product
    }

    /// Sᵀ·other, where S has the rows of all the segments in turn. There must be a segment.
    pub fn stack_transposed_multiply(segments: &[&Self], other: &Matrix, threads: usize) -> Matrix {
        let stack = Stack::new(segments);
        let field = stack.field;
        assert!(
            other.field() == field && other.rows() == stack.rows,
            "{} rows transposed times {other:?}",
            stack.rows
        );
        if let [Self { entries: Words(matrix), .. }] = segments {
            return matrix.transposed_multiply(other, threads);
        }
        if let Some(field) = stack.narrow_field_for(other) {
            return narrow::transposed_multiply(&field, &stack.held_rows(), other, threads);
        }
        // The transpose of the product is summed, so that only the sum has to be turned.
        let mut sum = Zeroizing::new(Matrix::zeros(field, other.cols(), stack.cols));
        let row_words = other.cols() * field.width();
        stack.for_each_band(|top, band| {
            let words = other.words()[top * row_words..][..band.rows() * row_words].to_vec();
            let factors =
                Zeroizing::new(Matrix::from_words(field, band.rows(), other.cols(), words));
            let part = Zeroizing::new(Zeroizing::new(factors.transposed()).multiply(band, threads));
            field.add_multiple(sum.words_mut(), Scalar::ONE, part.words());
        });
        sum.transposed()
    }
}

/// Segments of one field and one number of columns, taken as one matrix.
struct Stack<'a> {
    segments: &'a [&'a PackedMatrix],
    field: Field,
    rows: usize,
    cols: usize,
}

impl<'a> Stack<'a> {
    fn new(segments: &'a [&'a PackedMatrix]) -> Self {
        let PackedMatrix { field, cols, .. } = **segments.first().expect("a stack has a segment");
        assert!(segments.iter().all(|segment| segment.field == field && segment.cols == cols));
        Self { segments, field, rows: segments.iter().map(|segment| segment.rows).sum(), cols }
    }

    /// The field's arithmetic, if a product with `other` is best made without unpacking.
    fn narrow_field_for(&self, other: &Matrix) -> Option<WordField> {
        narrow::field_of(Kernel::best(), self.field)
            .filter(|_| other.cols() <= narrow::MOST_VECTORS)
    }

    /// The rows as they lie in memory.
    fn held_rows(&self) -> Rows<'a> {
        let segments = self.segments.iter().map(|segment| segment.bytes()).collect();
        Rows::new(segments, self.rows, self.cols, PackedMatrix::held_entry_bytes(self.field))
    }

    /// Goes through the rows in bands of words, and gives `visit` each with its first row's number.
    /// A large segment of words is a band as it lies; all others are copied into one buffer.
    fn for_each_band(&self, mut visit: impl FnMut(usize, &Matrix)) {
        let row_words = self.cols * self.field.width();
        let most_rows = (BAND_WORDS / row_words.max(1)).clamp(1, BAND_ROWS);
        let in_place = |segment: &'a PackedMatrix| match &segment.entries {
            Words(matrix) if matrix.rows() >= most_rows => Some(matrix),
            _ => None,
        };
        let mut buffer = Zeroizing::new(Matrix::zeros(self.field, 0, self.cols));
        let mut top = 0;
        for run in self.segments.chunk_by(|a, b| in_place(a).or(in_place(b)).is_none()) {
            if let Some(matrix) = in_place(run[0]) {
                visit(top, matrix);
                top += matrix.rows();
                continue;
            }
            let end = top + run.iter().map(|segment| segment.rows).sum::<usize>();
            let mut rows =
                run.iter().flat_map(|segment| (0..segment.rows).map(move |row| (segment, row)));
            while top < end {
                let height = most_rows.min(end - top);
                if buffer.rows() != height {
                    buffer = Zeroizing::new(Matrix::zeros(self.field, height, self.cols));
                }
                for (index, (segment, row)) in rows.by_ref().take(height).enumerate() {
                    segment.read_words(row * self.cols, buffer.row_mut(index));
                }
                visit(top, &buffer);
                top += height;
            }
        }
    }
}

/// Packs the matrix if its field is narrow, and then wipes its words.
impl From<Matrix> for PackedMatrix {
    fn from(mut matrix: Matrix) -> Self {
        let field = matrix.field();
        if !is_held_packed(field) {
            return Self {
                field,
                rows: matrix.rows(),
                cols: matrix.cols(),
                entries: Words(matrix),
            };
        }
        let mut packed = Self::zeros(field, matrix.rows(), matrix.cols());
        field.pack(matrix.words(), packed.bytes_mut());
        matrix.zeroize();
        matrix.discard();
        packed
    }
}

impl Zeroize for PackedMatrix {
    fn zeroize(&mut self) {
        wipe(self.bytes_mut());
    }
}

impl fmt::Debug for PackedMatrix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "PackedMatrix({}x{} over {}, entries hidden)", self.rows, self.cols, self.field)
    }
}

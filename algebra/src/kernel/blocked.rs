//! The cache-blocked loops around the tiles.

use super::planes::{DEPTH, Operand, Planes};
use super::strassen::{Leaf, Sign, add_rows};
use super::tiles::{LEFT_STRIDE, TILE_ROWS, Tiles};
use super::window::{Window, WindowMut};
use crate::combination::Write;
use crate::memory::Scratch;
use crate::word::WordField;

/// The left rows in a block. One plane of them stays in the second-level cache.
const BLOCK_ROWS: usize = 11 * TILE_ROWS;
/// The right columns in a block. All planes of them stay in the last-level cache.
const BLOCK_COLS: usize = 512;

/// The [`Leaf`] that multiplies planes of floats, with its buffers for one block of each operand
/// and of their product.
pub(super) struct Blocked<T> {
    tiles: T,
    planes: Planes,
    left: Scratch<f64>,
    right: Scratch<f64>,
    sums: Scratch<i64>,
}

impl<T: Tiles> Blocked<T> {
    pub fn new(field: &WordField, tiles: T) -> Self {
        Self {
            tiles,
            planes: Planes::new(field),
            left: Scratch::default(),
            right: Scratch::default(),
            sums: Scratch::default(),
        }
    }
}

impl<T: Tiles> Leaf for Blocked<T> {
    fn smallest_split(&self) -> usize {
        if self.planes.count() >= 3 { 512 } else { 1024 }
    }

    fn add(&self, out: &mut [u64], left: Option<&[u64]>, sign: Sign, right: Option<&[u64]>) {
        let field = self.planes.field;
        self.tiles.vectorised(
            #[inline(always)]
            move || add_rows(field, out, left, sign, right),
        );
    }

    /// Writes or adds a·b, block by block. Edge tiles are multiplied whole. What their spare rows
    /// and columns hold is left over from earlier blocks, and only reaches sums that are never
    /// read.
    fn multiply(&mut self, a: Window, b: Window, mut c: WindowMut, write: Write) {
        let tiles = self.tiles;
        let planes = &self.planes;
        let most_rows = a.rows.min(BLOCK_ROWS).next_multiple_of(TILE_ROWS);
        let most_cols = b.cols.min(BLOCK_COLS).next_multiple_of(T::COLS);
        let panel = (a.cols.min(DEPTH) + 1) * T::COLS;
        let sums_stride = most_cols + 8;
        let left_plane = most_rows * LEFT_STRIDE;
        let right_plane = most_cols / T::COLS * panel + 8;
        let sums_plane = most_rows * sums_stride;
        let left = self.left.aligned(planes.count() * left_plane);
        let right = self.right.aligned(planes.count() * right_plane);
        let sums = self.sums.aligned(planes.count() * sums_plane);

        for first_col in (0..b.cols).step_by(BLOCK_COLS) {
            for first_term in (0..b.rows).step_by(DEPTH) {
                let b = b.rows_from(first_term, DEPTH).cols_from(first_col, BLOCK_COLS);
                pack_right(tiles, planes, b, right, right_plane, panel);
                let write = if first_term == 0 { write } else { Write::Add };
                for first_row in (0..a.rows).step_by(BLOCK_ROWS) {
                    let a = a.rows_from(first_row, BLOCK_ROWS).cols_from(first_term, DEPTH);
                    pack_left(tiles, planes, a, left, left_plane);
                    for (plane, &run) in planes.exact_runs.iter().enumerate() {
                        let left = &left[plane * left_plane..];
                        let right = &right[plane * right_plane..];
                        let sums = &mut sums[plane * sums_plane..];
                        for col in (0..b.cols).step_by(T::COLS) {
                            let terms = &right[col / T::COLS * panel..][..b.rows * T::COLS];
                            for (index, terms) in terms.chunks(run * T::COLS).enumerate() {
                                for row in (0..a.rows).step_by(TILE_ROWS) {
                                    let left = &left[row * LEFT_STRIDE + index * run..];
                                    let sums = &mut sums[row * sums_stride + col..];
                                    tiles.tile(left, terms, sums, sums_stride, index > 0);
                                }
                            }
                        }
                    }
                    for (row, out) in c.0[first_row..][..a.rows].iter_mut().enumerate() {
                        let out = &mut out[first_col..][..b.cols];
                        planes.interpolate(&sums[row * sums_stride..], sums_plane, out, write);
                    }
                }
            }
        }
    }
}

/// Writes the planes of `a` to `packed`, `plane` values apart.
fn pack_left(tiles: impl Tiles, planes: &Planes, a: Window, packed: &mut [f64], plane: usize) {
    tiles.vectorised(
        #[inline(always)]
        || {
            for row in 0..a.rows {
                planes.evaluate(Operand::Left, a.row(row), &mut packed[row * LEFT_STRIDE..], plane);
            }
        },
    );
}

/// Writes the planes of `b` to `packed`, `plane` values apart. Within a plane, each `panel` values
/// hold `T::COLS` columns, term after term.
fn pack_right<T: Tiles>(
    tiles: T,
    planes: &Planes,
    b: Window,
    packed: &mut [f64],
    plane: usize,
    panel: usize,
) {
    // A few rows at a time, so that both reading and writing touch consecutive lines.
    const BAND: usize = 8;
    tiles.vectorised(
        #[inline(always)]
        || {
            for first_row in (0..b.rows).step_by(BAND) {
                for col in (0..b.cols).step_by(T::COLS) {
                    for row in first_row..b.rows.min(first_row + BAND) {
                        let residues = &b.row(row)[col..b.cols.min(col + T::COLS)];
                        let out = &mut packed[col / T::COLS * panel + row * T::COLS..];
                        planes.evaluate(Operand::Right, residues, out, plane);
                    }
                }
            }
        },
    );
}

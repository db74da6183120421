//! The cache-blocked loops and the tile for planes of bytes, on AVX-512 VNNI.
//!
//! One instruction sums four terms into each 32-bit lane. Of each `LINE` terms, step i takes terms
//! i, i + 16, i + 32 and i + 48, an order that needs no shuffling of either operand.

use std::arch::x86_64::*;
use std::array::from_fn;

use super::moduli::{DEPTH, LANES, LINE, Moduli, Reducer, SUM_OFFSET};
use super::planes::Planes;
use super::strassen::{Leaf, Sign, add_rows};
use super::tiles::{Avx512, TILE_ROWS, Tiles};
use super::window::{Window, WindowMut};
use crate::combination::Write;
use crate::memory::Scratch;
use crate::word::WordField;

/// The vectors that hold one row of a tile, which has `LINE` columns.
const VECTORS: usize = LINE / LANES;
/// The left rows in a block. While their tiles use one panel of the right operand, they fetch the
/// next.
const BLOCK_ROWS: usize = LANES * TILE_ROWS;
/// The most right columns in a block.
const BLOCK_COLS: usize = 1024;

/// Whether bytes are faster than planes of floats for a·b, by measurement. One plane of floats
/// never loses.
pub(super) fn wins(field: &WordField, a: Window, b: Window) -> bool {
    let sides = a.rows.min(b.cols);
    a.rows * a.cols * b.cols >= 1 << 20
        && match Planes::new(field).count() {
            1 => false,
            2 => sides.min(a.cols) >= 512,
            3 => sides.min(a.cols) >= 64,
            _ => sides >= 15 && a.cols >= 32,
        }
}

/// The [`Leaf`] that multiplies planes of bytes, with its buffers for one block of each operand and
/// of their product.
pub(super) struct Bytes {
    moduli: Moduli,
    left: Scratch<__m512i>,
    right: Scratch<__m512i>,
    sums: Scratch<__m512i>,
}

impl Bytes {
    /// # Safety
    /// The processor must have AVX-512 F, DQ, BW and VNNI.
    pub unsafe fn new(field: &WordField) -> Self {
        Self {
            moduli: Moduli::new(field),
            left: Scratch::default(),
            right: Scratch::default(),
            sums: Scratch::default(),
        }
    }

    /// Writes or adds a·b, block by block. Edge tiles are multiplied whole. Their spare rows only
    /// reach sums that are never read.
    #[target_feature(enable = "avx512f,avx512dq,avx512bw,avx512vnni")]
    fn multiply_blocks(&mut self, a: Window, b: Window, mut c: WindowMut, write: Write) {
        let moduli = &self.moduli;
        let count = self.moduli.count();
        let even = |length: usize, most| length.div_ceil(length.div_ceil(most)).div_ceil(LINE);
        let lines = even(a.cols, DEPTH);
        let panels = even(b.cols, BLOCK_COLS);
        let most_rows = a.rows.min(BLOCK_ROWS).next_multiple_of(TILE_ROWS);
        // The extra lines keep the planes from competing for the same cache sets.
        let left_tile = lines * TILE_ROWS;
        let panel = lines * LINE;
        let left_plane = most_rows * lines + 1;
        let right_plane = panels * panel + 1;
        let left = self.left.aligned(count * left_plane);
        let right = self.right.aligned(count * right_plane);
        let sums = self.sums.aligned(most_rows * panels * count);

        for first_col in (0..b.cols).step_by(panels * LINE) {
            for first_term in (0..b.rows).step_by(lines * LINE) {
                let b = b.rows_from(first_term, lines * LINE).cols_from(first_col, panels * LINE);
                pack_right(moduli, b, right, right_plane, panel);
                let used = b.rows.div_ceil(LINE);
                let add = first_term > 0 || write == Write::Add;
                for first_row in (0..a.rows).step_by(BLOCK_ROWS) {
                    let a = a.rows_from(first_row, BLOCK_ROWS).cols_from(first_term, b.rows);
                    pack_left(moduli, a, left, left_plane, left_tile);
                    for (plane, reducer) in moduli.sums.iter().enumerate() {
                        for col in 0..b.cols.div_ceil(LINE) {
                            let terms = &right[plane * right_plane + col * panel..][..used * LINE];
                            for index in 0..a.rows.div_ceil(TILE_ROWS) {
                                let left = &left[plane * left_plane + index * left_tile..];
                                let ahead =
                                    terms.as_ptr().wrapping_add(panel + index * used * VECTORS);
                                let at = (index * TILE_ROWS * panels + col) * count + plane;
                                tile(left, terms, ahead, reducer, &mut sums[at..], panels * count);
                            }
                        }
                    }
                    let outs = &mut c.0[first_row..][..a.rows];
                    for (out, sums) in outs.iter_mut().zip(sums.chunks(panels * count)) {
                        let pieces = out[first_col..][..b.cols].chunks_mut(LINE);
                        for (out, planes) in pieces.zip(sums.chunks(count)) {
                            moduli.join(planes, out, add);
                        }
                    }
                }
            }
        }
    }
}

impl Leaf for Bytes {
    fn smallest_split(&self) -> usize {
        2 * DEPTH
    }

    fn add(&self, out: &mut [u64], left: Option<&[u64]>, sign: Sign, right: Option<&[u64]>) {
        let field = self.moduli.field;
        // SAFETY: the promise made to `new`.
        unsafe { Avx512::new() }.vectorised(
            #[inline(always)]
            move || add_rows(field, out, left, sign, right),
        );
    }

    fn multiply(&mut self, a: Window, b: Window, c: WindowMut, write: Write) {
        // SAFETY: the promise made to `new`.
        unsafe { self.multiply_blocks(a, b, c, write) }
    }
}

/// Writes the planes of `a` to `packed`, `plane` vectors apart. Within a plane, each `tile` vectors
/// hold, for each `LINE` terms, a line for each of `TILE_ROWS` rows.
#[target_feature(enable = "avx512f,avx512dq,avx512bw,avx512vnni")]
fn pack_left(moduli: &Moduli, a: Window, packed: &mut [__m512i], plane: usize, tile: usize) {
    for top in (0..a.rows).step_by(TILE_ROWS) {
        for line in 0..a.cols.div_ceil(LINE) {
            for row in top..a.rows.min(top + TILE_ROWS) {
                let terms = &a.row(row)[line * LINE..];
                let quarters = from_fn(|quarter| terms.get(quarter * LANES..).unwrap_or_default());
                let out = &mut packed[top / TILE_ROWS * tile + line * TILE_ROWS + row - top..];
                moduli.split::<true>(quarters, out, plane);
            }
        }
    }
}

/// Writes the planes of `b` to `packed`, `plane` vectors apart. Within a plane, each `panel`
/// vectors hold `LINE` columns, step after step.
#[target_feature(enable = "avx512f,avx512dq,avx512bw,avx512vnni")]
fn pack_right(moduli: &Moduli, b: Window, packed: &mut [__m512i], plane: usize, panel: usize) {
    // A few steps at a time, so that both reading and writing touch consecutive lines.
    const BAND: usize = 4;
    for first_step in (0..b.rows.div_ceil(LINE) * LANES).step_by(BAND) {
        for index in 0..b.cols.div_ceil(LINE) {
            for step in first_step..first_step + BAND {
                let rows: [_; 4] = from_fn(|quarter| {
                    let row = step / LANES * LINE + quarter * LANES + step % LANES;
                    if row < b.rows { &b.row(row)[index * LINE..] } else { &[] }
                });
                for vector in 0..VECTORS {
                    let quarters = rows.map(|row| row.get(vector * LANES..).unwrap_or_default());
                    let out = &mut packed[index * panel + step * VECTORS + vector..];
                    moduli.split::<false>(quarters, out, plane);
                }
            }
        }
    }
}

/// Multiplies `TILE_ROWS` rows by a panel, and writes row i, reduced, to `sums[i * stride]`.
/// Meanwhile it fetches a sixteenth of a panel from `ahead`.
#[inline(never)]
#[target_feature(enable = "avx512f,avx512dq,avx512bw,avx512vnni")]
fn tile(
    left: &[__m512i],
    right: &[__m512i],
    mut ahead: *const __m512i,
    reducer: &Reducer,
    sums: &mut [__m512i],
    stride: usize,
) {
    let left = bytemuck::cast_slice::<_, [i32; LANES]>(left).as_chunks::<TILE_ROWS>().0;
    let right = right.as_chunks::<VECTORS>().0.as_chunks::<LANES>().0;
    let mut tile = [[[_mm512_set1_epi32(SUM_OFFSET as i32)]; VECTORS]; TILE_ROWS];
    for (rows, steps) in left.iter().zip(right) {
        for _ in 0..VECTORS {
            _mm_prefetch::<_MM_HINT_T1>(ahead.cast());
            ahead = ahead.wrapping_add(1);
        }
        for (step, vectors) in steps.iter().enumerate() {
            for (totals, row) in tile.iter_mut().zip(rows) {
                let factor = _mm512_set1_epi32(row[step]);
                for ([total], &vector) in totals.iter_mut().zip(vectors) {
                    *total = _mm512_dpbusd_epi32(*total, factor, vector);
                }
            }
        }
    }
    for (row, totals) in tile.into_iter().enumerate() {
        sums[row * stride] = reducer.reduce(&totals);
    }
}

//! Strassen–Winograd: seven half-size products for eight. Sums are reduced as they are made, so
//! the recursion puts no bound on the kernels below it.

use super::window::{Window, WindowMut};
use crate::combination::Write;
use crate::memory::Scratch;
use crate::word::WordField;

/// Whether the right term of a sum is added or taken away.
#[derive(Clone, Copy)]
pub(super) enum Sign {
    Plus,
    Minus,
}
use Sign::{Minus, Plus};

/// The arithmetic under the recursion.
pub(super) trait Leaf {
    /// The least dimension at which one more level saves time.
    fn smallest_split(&self) -> usize;
    /// [`add_rows`], compiled for the leaf's instructions.
    fn add(&self, out: &mut [u64], left: Option<&[u64]>, sign: Sign, right: Option<&[u64]>);
    /// Writes a·b to `c`, or adds it, with no further splitting.
    fn multiply(&mut self, a: Window, b: Window, c: WindowMut, write: Write);
}

/// `out = left ± right`, where `None` stands for `out` itself.
#[inline(always)]
pub(super) fn add_rows(
    field: WordField,
    out: &mut [u64],
    left: Option<&[u64]>,
    sign: Sign,
    right: Option<&[u64]>,
) {
    let apply = |x, y| match sign {
        Plus => field.add(x, y),
        Minus => field.sub(x, y),
    };
    match (left, right) {
        (Some(left), Some(right)) => {
            for ((out, &x), &y) in out.iter_mut().zip(left).zip(right) {
                *out = apply(x, y);
            }
        }
        (Some(left), None) => {
            for (out, &x) in out.iter_mut().zip(left) {
                *out = apply(x, *out);
            }
        }
        (None, right) => {
            for (out, &y) in out.iter_mut().zip(right.unwrap_or_default()) {
                *out = apply(*out, y);
            }
        }
    }
}

/// `c = a·b`, halved for as long as the leaf says that it pays.
pub(super) fn multiply(leaf: &mut dyn Leaf, a: Window, b: Window, c: WindowMut) {
    let mut rows = a.rows;
    let mut depth = a.cols;
    let mut cols = b.cols;
    let mut scratch = 0;
    while rows.min(depth).min(cols) >= leaf.smallest_split() {
        rows /= 2;
        depth /= 2;
        cols /= 2;
        scratch += rows * depth.max(cols) + depth * cols;
    }
    recurse(leaf, a, b, c, &mut Scratch::zeroed(scratch));
}

/// [`multiply`], given the room for the temporaries of every level.
fn recurse(leaf: &mut dyn Leaf, a: Window, b: Window, mut c: WindowMut, scratch: &mut [u64]) {
    if a.rows.min(a.cols).min(b.cols) < leaf.smallest_split() {
        return leaf.multiply(a, b, c, Write::Replace);
    }
    // An odd last row, column or term is peeled off and multiplied directly.
    let (a, last_row) = a.split_rows(a.rows & !1);
    let (mut c, c_last_row) = c.split_rows(a.rows);
    if last_row.rows > 0 {
        leaf.multiply(last_row, b, c_last_row, Write::Replace);
    }
    let (b, last_col) = b.split_cols(b.cols & !1);
    let (mut c, c_last_col) = c.split_cols(b.cols);
    if last_col.cols > 0 {
        leaf.multiply(a, last_col, c_last_col, Write::Replace);
    }
    let (a, a_last) = a.split_cols(a.cols & !1);
    let (b, b_last) = b.split_rows(b.rows & !1);
    seven_products(leaf, a, b, c.reborrow(), scratch);
    if a_last.cols > 0 {
        leaf.multiply(a_last, b_last, c, Write::Add);
    }
}

/// One level for even sides, in the schedule of Douglas, Heroux, Slishman and Smith, which needs
/// two temporaries.
fn seven_products(
    leaf: &mut dyn Leaf,
    a: Window,
    b: Window,
    mut c: WindowMut,
    scratch: &mut [u64],
) {
    let [a11, a12, a21, a22] = a.quarters();
    let [b11, b12, b21, b22] = b.quarters();
    let rows = a11.rows;
    let depth = a11.cols;
    let cols = b11.cols;
    let (mut top, mut bottom) = c.split_rows(rows);
    let (mut c11, mut c12) = top.split_cols(cols);
    let (mut c21, mut c22) = bottom.split_cols(cols);
    let (first, scratch) = scratch.split_at_mut(rows * depth.max(cols));
    let (y, scratch) = scratch.split_at_mut(depth * cols);
    let x = &mut first[..rows * depth];

    sum(leaf, x, Some(a11), Minus, Some(a21));
    sum(leaf, y, Some(b22), Minus, Some(b12));
    recurse(leaf, Window::new(x, depth), Window::new(y, cols), c21.reborrow(), scratch);
    sum(leaf, x, Some(a21), Plus, Some(a22));
    sum(leaf, y, Some(b12), Minus, Some(b11));
    recurse(leaf, Window::new(x, depth), Window::new(y, cols), c22.reborrow(), scratch);
    sum(leaf, x, None, Minus, Some(a11));
    sum(leaf, y, Some(b22), Minus, None);
    recurse(leaf, Window::new(x, depth), Window::new(y, cols), c12.reborrow(), scratch);
    sum(leaf, x, Some(a12), Minus, None);
    recurse(leaf, Window::new(x, depth), b22, c11.reborrow(), scratch);
    let z = &mut first[..rows * cols];
    recurse(leaf, a11, b11, WindowMut::new(z, cols), scratch);
    for (row, z) in z.chunks_exact(cols).enumerate() {
        leaf.add(c12.0[row], None, Plus, Some(z));
        leaf.add(c21.0[row], None, Plus, Some(c12.0[row]));
        leaf.add(c12.0[row], None, Plus, Some(c22.0[row]));
        leaf.add(c22.0[row], None, Plus, Some(c21.0[row]));
        leaf.add(c12.0[row], None, Plus, Some(c11.0[row]));
    }
    sum(leaf, y, None, Minus, Some(b21));
    recurse(leaf, a22, Window::new(y, cols), c11.reborrow(), scratch);
    for (out, product) in c21.0.iter_mut().zip(&c11.0) {
        leaf.add(out, None, Minus, Some(product));
    }
    recurse(leaf, a12, b21, c11.reborrow(), scratch);
    for (out, z) in c11.0.iter_mut().zip(z.chunks_exact(cols)) {
        leaf.add(out, None, Plus, Some(z));
    }
}

/// [`add_rows`] for whole windows, into a matrix of their shape.
fn sum(leaf: &dyn Leaf, out: &mut [u64], left: Option<Window>, sign: Sign, right: Option<Window>) {
    let cols = left.or(right).map_or(1, |window| window.cols);
    for (row, out) in out.chunks_exact_mut(cols).enumerate() {
        leaf.add(
            out,
            left.map(|window| window.row(row)),
            sign,
            right.map(|window| window.row(row)),
        );
    }
}

//! Matrix multiplication. Every path is exact and gives the same result.
//!
//! A wide field is reduced to small primes (`residues`). A word-size product is split between
//! threads, then by Strassen–Winograd (`strassen`), and each piece is multiplied in floating
//! point (`planes`, `blocked`, `tiles`) or in plain integers (`portable`).

#[cfg(target_arch = "x86_64")]
mod blocked;
#[cfg(target_arch = "x86_64")]
mod planes;
mod portable;
mod residues;
mod strassen;
#[cfg(target_arch = "x86_64")]
mod tiles;
mod view;

use crate::field::Arithmetic;
use crate::{Matrix, WordField};
use strassen::Leaf;
use view::{View, ViewMut};

/// Below this many scalar products, a thread costs more than it saves.
const WORK_PER_THREAD: usize = 1 << 21;

/// A kernel that this processor can run: there is no other way to get one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Kernel(Instructions);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Instructions {
    Portable,
    #[cfg(target_arch = "x86_64")]
    Avx2,
    #[cfg(target_arch = "x86_64")]
    Avx512,
}

pub fn available_threads() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

impl Kernel {
    /// From the slowest to the fastest.
    pub fn available() -> Vec<Self> {
        #[allow(unused_mut)]
        let mut kernels = vec![Self(Instructions::Portable)];
        #[cfg(target_arch = "x86_64")]
        if is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma") {
            kernels.push(Self(Instructions::Avx2));
            if is_x86_feature_detected!("avx512f") && is_x86_feature_detected!("avx512dq") {
                kernels.push(Self(Instructions::Avx512));
            }
        }
        kernels
    }

    pub fn best() -> Self {
        Self::available().pop().unwrap_or(Self(Instructions::Portable))
    }

    pub fn name(self) -> &'static str {
        match self.0 {
            Instructions::Portable => "portable",
            #[cfg(target_arch = "x86_64")]
            Instructions::Avx2 => "avx2",
            #[cfg(target_arch = "x86_64")]
            Instructions::Avx512 => "avx512",
        }
    }

    pub fn multiply(self, a: &Matrix, b: &Matrix, threads: usize) -> Matrix {
        assert!(a.field() == b.field() && a.cols() == b.rows(), "{a:?} times {b:?}");
        let mut product = Matrix::zeros(a.field(), a.rows(), b.cols());
        if a.words().is_empty() || b.words().is_empty() {
            return product;
        }
        match a.field().0 {
            Arithmetic::Word(field) => self.multiply_words(
                &field,
                View::new(a.words(), a.cols()),
                View::new(b.words(), b.cols()),
                ViewMut::new(product.words_mut(), b.cols()),
                threads,
            ),
            Arithmetic::Wide(field) => residues::multiply(self, field, a, b, &mut product, threads),
        }
        product
    }

    fn multiply_words(self, field: &WordField, a: View, b: View, mut c: ViewMut, threads: usize) {
        let (rows, depth, cols) = (a.rows, a.cols, b.cols);
        let threads = threads.min((rows * depth).saturating_mul(cols) / WORK_PER_THREAD);
        if threads < 2 || rows.max(cols) < threads {
            return self.multiply_on_this_thread(field, a, b, c);
        }
        let given = threads / 2;
        let ((a1, b1), (a2, b2), (c1, c2)) = if rows >= cols {
            let (top, bottom) = a.split_rows(rows * given / threads);
            ((top, b), (bottom, b), c.split_rows(top.rows))
        } else {
            let (left, right) = b.split_cols(cols * given / threads);
            ((a, left), (a, right), c.split_cols(left.cols))
        };
        std::thread::scope(|scope| {
            scope.spawn(|| self.multiply_words(field, a1, b1, c1, given));
            self.multiply_words(field, a2, b2, c2, threads - given);
        });
    }

    fn multiply_on_this_thread(self, field: &WordField, a: View, b: View, c: ViewMut) {
        // Packing costs more than it saves for tiny products and for vectors.
        let packing_pays = a.rows.min(b.cols) >= 4 && a.rows * a.cols * b.cols >= 1 << 13;
        let instructions = if packing_pays { self.0 } else { Instructions::Portable };
        let mut leaf: Box<dyn Leaf> = match instructions {
            Instructions::Portable => Box::new(portable::Portable(*field)),
            #[cfg(target_arch = "x86_64")]
            Instructions::Avx2 => {
                // SAFETY: a `Kernel` names only instructions that `available` detected.
                Box::new(blocked::Blocked::new(field, unsafe { tiles::Avx2::new() }))
            }
            #[cfg(target_arch = "x86_64")]
            Instructions::Avx512 => {
                // SAFETY: as above.
                Box::new(blocked::Blocked::new(field, unsafe { tiles::Avx512::new() }))
            }
        };
        strassen::multiply(leaf.as_mut(), a, b, c);
    }
}

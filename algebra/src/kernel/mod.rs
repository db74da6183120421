//! Matrix multiplication. Every path is exact and gives the same result.
//!
//! A wide field is reduced to small primes (`residues`). A word-size product is split between
//! threads (`dense`), then by Strassen–Winograd (`strassen`), and each piece is multiplied in
//! floating point (`planes`, `blocked`, `tiles`), in bytes (`moduli`, `bytes`) or in plain integers
//! (`portable`). A product with a few rows or columns reads its large operand in place instead
//! (`thin`, `limbs`, and `narrow` for primes below 2^32).
//!
//! Every buffer is a [`Scratch`](crate::Scratch), and every thread wipes its stack.

#[cfg(target_arch = "x86_64")]
mod blocked;
#[cfg(target_arch = "x86_64")]
mod bytes;
mod dense;
#[cfg(target_arch = "x86_64")]
mod lanes;
#[cfg(target_arch = "x86_64")]
mod limbs;
#[cfg(target_arch = "x86_64")]
mod moduli;
pub(crate) mod narrow;
#[cfg(target_arch = "x86_64")]
mod planes;
mod portable;
mod residues;
mod strassen;
mod thin;
mod threads;
#[cfg(target_arch = "x86_64")]
mod tiles;
mod window;

use zeroize::Zeroizing;

use crate::field::Arithmetic::{Wide, Word};
use crate::instructions::Kernel;
use crate::matrix::Matrix;
use crate::memory::wiping_stack;
use crate::rows::Rows;
use window::{Window, WindowMut};

/// The threads that this process can run at once.
pub fn available_threads() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

impl Matrix {
    /// self·other, on the best kernel that this processor has and at most this many threads.
    pub fn multiply(&self, other: &Self, threads: usize) -> Self {
        Kernel::best().multiply(self, other, threads)
    }

    /// selfᵀ·other, with no copy of `self`.
    pub fn transposed_multiply(&self, other: &Self, threads: usize) -> Self {
        Kernel::best().transposed_multiply(self, other, threads)
    }
}

impl Kernel {
    /// a·b, on at most this many threads. Panics if the fields or the shapes do not agree.
    pub fn multiply(self, a: &Matrix, b: &Matrix, threads: usize) -> Matrix {
        assert!(a.field() == b.field() && a.cols() == b.rows(), "{a:?} times {b:?}");
        if let Some(field) = narrow::field_of(self, a.field()) {
            // AVX-512 floats overtake sooner, since a left operand costs them little to prepare.
            let most_cols = if self.has_avx512() { 14 } else { narrow::MOST_VECTORS };
            if b.cols() <= a.rows().min(most_cols) {
                return narrow::multiply(&field, &rows_of(a), b, threads);
            }
            if a.rows() <= narrow::MOST_VECTORS {
                return narrow::left_multiply(&field, a, &rows_of(b), threads);
            }
        }
        let mut product = Matrix::zeros(a.field(), a.rows(), b.cols());
        if !a.words().is_empty() && !b.words().is_empty() {
            wiping_stack(|| self.multiply_into(a, b, &mut product, threads));
        }
        product
    }

    /// aᵀ·b, computed as (bᵀ·a)ᵀ so that only `b` and the product are copied.
    pub fn transposed_multiply(self, a: &Matrix, b: &Matrix, threads: usize) -> Matrix {
        assert!(a.field() == b.field() && a.rows() == b.rows(), "{a:?} transposed times {b:?}");
        if let Some(field) = narrow::field_of(self, a.field())
            && b.cols() <= narrow::MOST_VECTORS
        {
            return narrow::transposed_multiply(&field, &rows_of(a), b, threads);
        }
        let left = Zeroizing::new(b.transposed());
        Zeroizing::new(self.multiply(&left, a, threads)).transposed()
    }

    /// Writes a·b over the zeros of `product`, by the path that suits the field and the shapes.
    fn multiply_into(self, a: &Matrix, b: &Matrix, product: &mut Matrix, threads: usize) {
        // The limits are measured. Preparing a large right operand costs more than a left one.
        let is_thin = |rows, cols| a.rows() <= rows || b.cols() <= cols;
        match a.field().0 {
            #[cfg(target_arch = "x86_64")]
            Word(field) if self.has_avx512() && is_thin(24, 14) => {
                // SAFETY: a `Kernel` names only instructions that the processor has.
                let limbs = limbs::Limbs::new(field, unsafe { tiles::Avx512::new() });
                thin::multiply(&limbs, a, b, product, threads)
            }
            #[cfg(target_arch = "x86_64")]
            Word(field) if self.has_avx2() && is_thin(24, 7) => {
                // SAFETY: as above.
                let limbs = limbs::Limbs::new(field, unsafe { tiles::Avx2::new() });
                thin::multiply(&limbs, a, b, product, threads)
            }
            Word(field) => dense::multiply(
                self,
                &field,
                Window::new(a.words(), a.cols()),
                Window::new(b.words(), b.cols()),
                WindowMut::new(product.words_mut(), b.cols()),
                threads,
            ),
            Wide(field) if is_thin(8, 8) => thin::multiply(&field, a, b, product, threads),
            Wide(field) => residues::multiply(self, field, a, b, product, threads),
        }
    }
}

/// The rows of a matrix over a one-word field.
fn rows_of(matrix: &Matrix) -> Rows<'_> {
    Rows::new(vec![matrix.bytes()], matrix.rows(), matrix.cols(), size_of::<u64>())
}

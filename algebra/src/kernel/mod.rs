//! Matrix multiplication. Every path is exact and gives the same result.
//!
//! A wide field is reduced to small primes (`residues`). A word-size product is split between
//! threads, then by Strassen–Winograd (`strassen`), and each piece is multiplied in floating
//! point (`planes`, `blocked`, `tiles`), in bytes (`moduli`, `bytes`) or in plain integers
//! (`portable`). A product with a few rows or columns reads its large operand in place instead
//! (`thin`, `limbs`).
//!
//! Every buffer is a [`Scratch`](crate::Scratch), and every thread wipes its stack.

#[cfg(target_arch = "x86_64")]
mod blocked;
#[cfg(target_arch = "x86_64")]
mod bytes;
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

use crate::field::Arithmetic;
use crate::instructions::Instructions;
use crate::memory::wiping_stack;
use crate::rows::Rows;
use crate::{Field, Matrix, WordField, vector};
use strassen::Leaf;
use window::{Window, WindowMut};

/// Below this many scalar products, a thread costs more than it saves.
const WORK_PER_THREAD: usize = 1 << 21;

/// A kernel that this processor can run: there is no other way to get one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Kernel(Instructions);

pub fn available_threads() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

impl Kernel {
    /// From the slowest to the fastest.
    pub fn available() -> Vec<Self> {
        Instructions::detected().map(Self).collect()
    }

    pub fn best() -> Self {
        Self(Instructions::best())
    }

    /// For tests and benchmarks: from now on, this process computes products, combinations and
    /// dot products as if the processor had nothing faster than this kernel.
    pub fn make_best(self) {
        self.0.make_best();
    }

    #[cfg(target_arch = "x86_64")]
    fn has_avx2(self) -> bool {
        self.0 >= Instructions::Avx2
    }

    #[cfg(target_arch = "x86_64")]
    fn has_avx512(self) -> bool {
        self.0 >= Instructions::Avx512
    }

    pub fn name(self) -> &'static str {
        match self.0 {
            Instructions::Portable => "portable",
            #[cfg(target_arch = "x86_64")]
            Instructions::Avx2 => "avx2",
            #[cfg(target_arch = "x86_64")]
            Instructions::Avx512 => "avx512",
            #[cfg(target_arch = "x86_64")]
            Instructions::Vnni => "vnni",
        }
    }

    pub fn multiply(self, a: &Matrix, b: &Matrix, threads: usize) -> Matrix {
        assert!(a.field() == b.field() && a.cols() == b.rows(), "{a:?} times {b:?}");
        if let Some(field) = self.narrow_field(a.field()) {
            if b.cols() <= a.rows().min(narrow::MOST_VECTORS) {
                return narrow::multiply(
                    &field,
                    &Rows::of_words(a.words(), a.rows(), a.cols()),
                    b,
                    threads,
                );
            }
            if a.rows() <= narrow::MOST_VECTORS {
                return narrow::left_multiply(
                    &field,
                    a,
                    &Rows::of_words(b.words(), b.rows(), b.cols()),
                    threads,
                );
            }
        }
        let mut product = Matrix::zeros(a.field(), a.rows(), b.cols());
        if a.words().is_empty() || b.words().is_empty() {
            return product;
        }
        wiping_stack(|| self.multiply_into(a, b, &mut product, threads));
        product
    }

    /// aᵀ·b, computed as (bᵀ·a)ᵀ so that only `b` and the product are copied.
    pub fn transposed_multiply(self, a: &Matrix, b: &Matrix, threads: usize) -> Matrix {
        assert!(a.field() == b.field() && a.rows() == b.rows(), "{a:?} transposed times {b:?}");
        if let Some(field) =
            self.narrow_field(a.field()).filter(|_| b.cols() <= narrow::MOST_VECTORS)
        {
            return narrow::transposed_multiply(
                &field,
                &Rows::of_words(a.words(), a.rows(), a.cols()),
                b,
                threads,
            );
        }
        let left = Zeroizing::new(b.transposed());
        Zeroizing::new(self.multiply(&left, a, threads)).transposed()
    }

    /// The field's arithmetic, if this kernel has thin products of its own for it.
    pub(crate) fn narrow_field(self, field: Field) -> Option<WordField> {
        let field = *field.as_word()?;
        (self.0 != Instructions::Portable && vector::has_narrow_paths(&field)).then_some(field)
    }

    fn multiply_into(self, a: &Matrix, b: &Matrix, product: &mut Matrix, threads: usize) {
        // The limits are measured. Packing a large right operand costs more than a left one.
        let is_thin = |rows, cols| a.rows() <= rows || b.cols() <= cols;
        match a.field().0 {
            #[cfg(target_arch = "x86_64")]
            Arithmetic::Word(field) if self.has_avx512() && is_thin(24, 14) => {
                // SAFETY: a `Kernel` names only instructions that `available` detected.
                let limbs = limbs::Limbs::new(field, unsafe { tiles::Avx512::new() });
                thin::multiply(&limbs, a, b, product, threads)
            }
            #[cfg(target_arch = "x86_64")]
            Arithmetic::Word(field) if self.has_avx2() && is_thin(24, 7) => {
                // SAFETY: as above.
                let limbs = limbs::Limbs::new(field, unsafe { tiles::Avx2::new() });
                thin::multiply(&limbs, a, b, product, threads)
            }
            Arithmetic::Wide(field) if is_thin(8, 8) => {
                thin::multiply(&field, a, b, product, threads)
            }
            Arithmetic::Word(field) => self.multiply_words(
                &field,
                Window::new(a.words(), a.cols()),
                Window::new(b.words(), b.cols()),
                WindowMut::new(product.words_mut(), b.cols()),
                threads,
            ),
            Arithmetic::Wide(field) => residues::multiply(self, field, a, b, product, threads),
        }
    }

    fn multiply_words(
        self,
        field: &WordField,
        a: Window,
        b: Window,
        mut c: WindowMut,
        threads: usize,
    ) {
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
            scope.spawn(|| wiping_stack(|| self.multiply_words(field, a1, b1, c1, given)));
            self.multiply_words(field, a2, b2, c2, threads - given);
        });
    }

    fn multiply_on_this_thread(self, field: &WordField, a: Window, b: Window, c: WindowMut) {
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
            Instructions::Vnni if bytes::wins(field, a, b) => {
                // SAFETY: as above.
                Box::new(unsafe { bytes::Bytes::new(field) })
            }
            #[cfg(target_arch = "x86_64")]
            Instructions::Avx512 | Instructions::Vnni => {
                // SAFETY: as above.
                Box::new(blocked::Blocked::new(field, unsafe { tiles::Avx512::new() }))
            }
        };
        strassen::multiply(leaf.as_mut(), a, b, c);
    }
}

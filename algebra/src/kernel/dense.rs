//! The product of one-word residues when no side is short: split between threads, then by
//! Strassen–Winograd, and multiplied on the kernel's instructions.

use super::portable;
use super::strassen::{self, Leaf};
use super::window::{Window, WindowMut};
#[cfg(target_arch = "x86_64")]
use super::{blocked, bytes, tiles};
use crate::instructions::{Instructions, Kernel};
use crate::memory::wiping_stack;
use crate::word::WordField;

/// Below this many scalar products, a thread costs more than it saves.
const WORK_PER_THREAD: usize = 1 << 21;

/// `c = a·b`. The longer side of `c` is cut in two until each thread has a piece.
pub(super) fn multiply(
    kernel: Kernel,
    field: &WordField,
    a: Window,
    b: Window,
    mut c: WindowMut,
    threads: usize,
) {
    let threads = threads.min((a.rows * a.cols).saturating_mul(b.cols) / WORK_PER_THREAD);
    if threads < 2 || a.rows.max(b.cols) < threads {
        return multiply_on_this_thread(kernel, field, a, b, c);
    }
    let given = threads / 2;
    let multiply_both =
        |[a1, a2]: [Window; 2], [b1, b2]: [Window; 2], (c1, c2): (WindowMut, WindowMut)| {
            std::thread::scope(|scope| {
                scope.spawn(|| wiping_stack(|| multiply(kernel, field, a1, b1, c1, given)));
                multiply(kernel, field, a2, b2, c2, threads - given);
            });
        };
    if a.rows >= b.cols {
        let (top, bottom) = a.split_rows(a.rows * given / threads);
        multiply_both([top, bottom], [b, b], c.split_rows(top.rows));
    } else {
        let (left, right) = b.split_cols(b.cols * given / threads);
        multiply_both([a, a], [left, right], c.split_cols(left.cols));
    }
}

/// `c = a·b`, with the leaf that suits the kernel and the shapes.
fn multiply_on_this_thread(kernel: Kernel, field: &WordField, a: Window, b: Window, c: WindowMut) {
    // Packing costs more than it saves for tiny products and for vectors.
    let packing_pays = a.rows.min(b.cols) >= 4 && a.rows * a.cols * b.cols >= 1 << 13;
    let instructions = if packing_pays { kernel.instructions() } else { Instructions::Portable };
    let mut leaf: Box<dyn Leaf> = match instructions {
        Instructions::Portable => Box::new(portable::Portable(*field)),
        #[cfg(target_arch = "x86_64")]
        Instructions::Avx2 => {
            // SAFETY: a `Kernel` names only instructions that the processor has.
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

//! Allocating large buffers, and wiping those that have held a secret.

use std::ops::{Deref, DerefMut};

use bytemuck::Pod;

/// The stack that is wiped after a call. It is more than the deepest call in this crate uses.
const STACK_BYTES: usize = 16 << 10;

/// Overwrites with zeros at the speed of `memset`, even if nothing reads `values` again.
pub fn wipe<T: Pod>(values: &mut [T]) {
    bytemuck::fill_zeroes(values);
    zeroize::optimization_barrier(values);
}

/// A buffer that is wiped when dropped. It cannot grow, since growing would leave a copy behind.
pub struct Scratch<T: Pod>(Vec<T>);

impl<T: Pod> Scratch<T> {
    pub fn zeroed(len: usize) -> Self {
        let mut buffer = vec![T::zeroed(); len];
        advise_huge_pages(&mut buffer);
        Self(buffer)
    }

    /// `len` values that start on a cache line. A buffer that is too short is replaced.
    #[cfg(target_arch = "x86_64")]
    pub(crate) fn aligned(&mut self, len: usize) -> &mut [T] {
        const LINE: usize = 64;
        if self.len() < len + LINE {
            *self = Self::zeroed(len + LINE);
        }
        let skip = self.as_ptr().align_offset(LINE).min(LINE);
        &mut self[skip..skip + len]
    }
}

impl<T: Pod> Default for Scratch<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T: Pod> From<Vec<T>> for Scratch<T> {
    fn from(values: Vec<T>) -> Self {
        Self(values)
    }
}

impl<T: Pod> Deref for Scratch<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        &self.0
    }
}

impl<T: Pod> DerefMut for Scratch<T> {
    fn deref_mut(&mut self) -> &mut [T] {
        &mut self.0
    }
}

impl<T: Pod> Drop for Scratch<T> {
    fn drop(&mut self) {
        wipe(&mut self.0);
    }
}

/// Runs `work`, then wipes the stack that it used: its arrays, and the registers that it spilled.
pub(crate) fn wiping_stack<R>(work: impl FnOnce() -> R) -> R {
    wiping_stack_to::<STACK_BYTES, R>(work)
}

/// [`wiping_stack`] for short calls that use less than `BYTES`.
pub(crate) fn wiping_stack_to<const BYTES: usize, R>(work: impl FnOnce() -> R) -> R {
    // Not inlined, so that its frame starts where the wiping does.
    #[inline(never)]
    fn run<R>(work: impl FnOnce() -> R) -> R {
        work()
    }
    let result = run(work);
    zeroize::zeroize_stack::<BYTES>();
    result
}

/// A vector of zeros. Large ones ask for huge pages: with 4 KiB pages, the faults on fresh memory
/// cost more than the arithmetic done on it.
pub fn zeroed<T: Clone + Default>(len: usize) -> Vec<T> {
    let mut buffer = vec![T::default(); len];
    advise_huge_pages(&mut buffer);
    buffer
}

/// An empty vector with room for `len` values, in huge pages as for [`zeroed`].
pub(crate) fn with_room<T>(len: usize) -> Vec<T> {
    let mut buffer = Vec::with_capacity(len);
    advise_huge_pages(buffer.spare_capacity_mut());
    buffer
}

/// Has glibc serve all threads from one arena. Each further one takes 64 MiB of address space, which
/// counts against `ulimit -v`. It suits a program whose own buffers come from another allocator.
pub fn use_one_arena() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: this only sets a number that glibc reads when it would make another arena.
    unsafe {
        libc::mallopt(libc::M_ARENA_MAX, 1);
    }
}

/// Gives a large buffer's memory back to the system now, where an allocator would hold on to it.
/// Its values are then unspecified.
pub(crate) fn give_back<T: Pod>(_buffer: &mut [T]) {
    #[cfg(target_os = "linux")]
    if let Some((start, length)) = whole_huge_pages(_buffer) {
        // SAFETY: the range lies inside `_buffer`, which is ours alone, and zeros are valid values.
        unsafe { libc::madvise(start, length, libc::MADV_DONTNEED) };
    }
}

/// The start and the length in bytes of the whole huge pages within `buffer`, if there are any.
#[cfg(target_os = "linux")]
fn whole_huge_pages<T>(buffer: &mut [T]) -> Option<(*mut libc::c_void, usize)> {
    const HUGE_PAGE: usize = 2 << 20;
    let start = buffer.as_mut_ptr().cast::<u8>();
    let skip = start.align_offset(HUGE_PAGE);
    let length = size_of_val(buffer).saturating_sub(skip) / HUGE_PAGE * HUGE_PAGE;
    (length > 0).then(|| (start.wrapping_add(skip).cast(), length))
}

/// Asks the system to back `buffer` with huge pages.
#[cfg(target_os = "linux")]
fn advise_huge_pages<T>(buffer: &mut [T]) {
    if let Some((start, length)) = whole_huge_pages(buffer) {
        // SAFETY: the range lies inside `buffer`, and this advice does not change its contents.
        unsafe { libc::madvise(start, length, libc::MADV_HUGEPAGE) };
    }
}

#[cfg(not(target_os = "linux"))]
fn advise_huge_pages<T>(_: &mut [T]) {}

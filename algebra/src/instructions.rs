//! The vector instructions that this processor has, and the kernel that each set allows.

use std::sync::atomic::{AtomicUsize, Ordering};

/// A set of instructions. Each includes those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd)]
pub(crate) enum Instructions {
    /// Plain integers, on any processor.
    Portable,
    /// AVX2 and FMA.
    #[cfg(target_arch = "x86_64")]
    Avx2,
    /// AVX-512 F and DQ.
    #[cfg(target_arch = "x86_64")]
    Avx512,
    /// AVX-512 BW and VNNI.
    #[cfg(target_arch = "x86_64")]
    Vnni,
}

/// How many sets, from the slowest, may be used.
static LIMIT: AtomicUsize = AtomicUsize::new(usize::MAX);

/// A kernel that this processor can run: there is no other way to get one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Kernel(Instructions);

impl Instructions {
    /// The sets that this processor has, from the slowest to the fastest.
    fn detected() -> impl Iterator<Item = Self> {
        let all = [
            (Self::Portable, true),
            #[cfg(target_arch = "x86_64")]
            (Self::Avx2, is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma")),
            #[cfg(target_arch = "x86_64")]
            (
                Self::Avx512,
                is_x86_feature_detected!("avx512f") && is_x86_feature_detected!("avx512dq"),
            ),
            #[cfg(target_arch = "x86_64")]
            (
                Self::Vnni,
                is_x86_feature_detected!("avx512bw") && is_x86_feature_detected!("avx512vnni"),
            ),
        ];
        all.into_iter().map_while(|(instructions, found)| found.then_some(instructions))
    }
}

impl Kernel {
    /// The kernels that this processor can run, from the slowest to the fastest.
    pub fn available() -> Vec<Self> {
        Instructions::detected().map(Self).collect()
    }

    /// The fastest kernel that this processor can run and may use.
    pub fn best() -> Self {
        let allowed = Instructions::detected().take(LIMIT.load(Ordering::Relaxed));
        Self(allowed.last().unwrap_or(Instructions::Portable))
    }

    /// For tests and benchmarks: from now on, this process does all its arithmetic as if the
    /// processor had nothing faster than this kernel.
    pub fn make_best(self) {
        LIMIT.store(self.0 as usize + 1, Ordering::Relaxed);
    }

    /// The name by which a user asks for this kernel.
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

    pub(crate) fn instructions(self) -> Instructions {
        self.0
    }

    pub(crate) fn has_avx2(self) -> bool {
        self.0 > Instructions::Portable
    }

    pub(crate) fn has_avx512(self) -> bool {
        #[cfg(target_arch = "x86_64")]
        return self.0 >= Instructions::Avx512;
        #[cfg(not(target_arch = "x86_64"))]
        false
    }
}

/// Runs `work` compiled for AVX2 if the best kernel has it, and plainly if not. The result is the
/// same. Only inlined code gains, so mark the closure and what it calls `#[inline(always)]`.
#[inline(always)]
pub fn vectorised<R>(work: impl FnOnce() -> R) -> R {
    #[cfg(target_arch = "x86_64")]
    if Kernel::best().has_avx2() {
        #[target_feature(enable = "avx2,fma")]
        fn run<R>(work: impl FnOnce() -> R) -> R {
            work()
        }
        // SAFETY: a `Kernel` names only instructions that the processor has.
        return unsafe { run(work) };
    }
    work()
}

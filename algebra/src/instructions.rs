//! The vector instructions that this processor has.

use std::sync::atomic::{AtomicUsize, Ordering};

/// A set of instructions. Each includes those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd)]
pub(crate) enum Instructions {
    Portable,
    #[cfg(target_arch = "x86_64")]
    Avx2,
    #[cfg(target_arch = "x86_64")]
    Avx512,
    #[cfg(target_arch = "x86_64")]
    Vnni,
}

/// How many sets, from the slowest, may be used.
static LIMIT: AtomicUsize = AtomicUsize::new(usize::MAX);

impl Instructions {
    /// The sets that this processor has, from the slowest to the fastest.
    pub fn detected() -> impl Iterator<Item = Self> {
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

    /// The fastest set that this processor has and may use.
    pub fn best() -> Self {
        Self::detected().take(LIMIT.load(Ordering::Relaxed)).last().unwrap_or(Self::Portable)
    }

    /// Keeps this process from using any faster set.
    pub fn make_best(self) {
        LIMIT.store(self as usize + 1, Ordering::Relaxed);
    }
}

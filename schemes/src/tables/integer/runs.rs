//! Sets of integers kept as a few progressions, so that working on them costs little at large T.

use std::ops::Range;

/// Disjoint progressions with a common step. Each range's end is one step past its last term.
pub(super) struct Runs {
    pub step: usize,
    runs: Vec<Range<usize>>,
    pub len: usize,
    /// No term reaches this.
    end: usize,
}

impl Runs {
    /// The sums of the ascending `data` and `t` masks `step` apart that start at 0,
    /// unless there are more than `max_len`.
    pub fn of_sums(
        data: impl Iterator<Item = usize>,
        step: usize,
        t: usize,
        max_len: usize,
    ) -> Option<Self> {
        let mut runs: Vec<Range<usize>> = Vec::new();
        let mut latest_by_residue = vec![usize::MAX; step];
        let mut covered = 0;
        let mut end = 0;
        for start in data {
            end = start + step * t;
            let latest = &mut latest_by_residue[start % step];
            match runs.get_mut(*latest) {
                Some(run) if start <= run.end => {
                    covered += end - run.end;
                    run.end = end;
                }
                _ => {
                    covered += end - start;
                    *latest = runs.len();
                    runs.push(start..end);
                }
            }
            if covered > max_len * step {
                return None;
            }
        }
        Some(Self { step, runs, len: covered / step, end })
    }

    /// No shift makes the two sets share more terms than this.
    pub fn overlap_bound(&self, other: &Self) -> usize {
        let within = |a: &Self, b: &Self| a.len.min(a.runs.len() * b.end.div_ceil(a.step));
        within(self, other).min(within(other, self))
    }

    /// The most terms shared with `sliding` when it is shifted by `least_shift` or more,
    /// and the least shift that does it.
    pub fn best_overlap(&self, sliding: &Self, least_shift: isize) -> (usize, isize) {
        // Differencing a set by its step leaves only the ends of its runs. So correlate the ends,
        // and sum twice to get the overlap at every shift.
        let origin = sliding.end - sliding.step;
        let mut overlaps = vec![0i32; self.end + sliding.end + 1];
        for fixed in &self.runs {
            for moving in &sliding.runs {
                let low = sliding.end - moving.end;
                let high = sliding.end - moving.start;
                overlaps[fixed.start + low] += 1;
                overlaps[fixed.start + high] -= 1;
                overlaps[fixed.end + low] -= 1;
                overlaps[fixed.end + high] += 1;
            }
        }
        for step in [self.step, sliding.step] {
            for index in step..overlaps.len() {
                overlaps[index] += overlaps[index - step];
            }
        }
        let first = origin.saturating_add_signed(least_shift).min(overlaps.len());
        let most = overlaps[first..].iter().max().copied().unwrap_or(0);
        match overlaps[first..].iter().position(|&overlap| overlap == most) {
            Some(index) => (most as usize, (first + index) as isize - origin as isize),
            None => (0, least_shift),
        }
    }
}

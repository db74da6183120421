//! Sets of workers of one size.

/// All the sets of `size` among `workers` workers.
#[derive(Clone, Copy)]
pub struct Coalitions {
    workers: usize,
    size: usize,
}

impl Coalitions {
    pub fn new(workers: usize, size: usize) -> Self {
        Self { workers, size }
    }

    /// How many there are: exact while below 2^53 / workers, and at most the largest float.
    pub fn count(self) -> f64 {
        let Some(left_out) = self.workers.checked_sub(self.size) else { return 0.0 };
        let steps = 0..self.size.min(left_out);
        steps
            .fold(1.0, |count, step| count * (self.workers - step) as f64 / (step + 1) as f64)
            .min(f64::MAX)
    }

    /// Each coalition, in lexicographic order.
    pub fn iter(self) -> impl Iterator<Item = Vec<usize>> {
        let Self { workers, size } = self;
        std::iter::successors(
            (size <= workers).then(|| (0..size).collect()),
            move |last: &Vec<usize>| {
                let moved = (0..size).rev().find(|&place| last[place] < workers - size + place)?;
                Some(last[..moved].iter().copied().chain(last[moved] + 1..).take(size).collect())
            },
        )
    }
}

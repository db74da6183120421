//! How much leaks: for each size of coalition, the most independent combinations of data blocks
//! that one of that size can free of masks.
//!
//! A coalition learns the rank of its whole rows less the rank of their masks. So the best ones
//! take a few workers with independent masks, and then others whose masks lie in that span. The
//! search goes through such spans, by their rank.

use sdmm_algebra::{Echelon, Matrix, Scalar};

use super::structure::{self, Structure};
use crate::scheme::beside;

/// The auditor's budget is divided by this, since a step here costs more than a coalition of the
/// privacy scan.
const BUDGET_SHARE: u64 = 16;
/// The most elements that the stack of eliminated rows may hold.
const MOST_ELEMENTS: usize = 1 << 22;
/// What a step costs beside its multiplications.
const OVERHEAD: usize = 8;

/// How many independent combinations of one side's blocks coalitions learn.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Leakage {
    /// The most that any coalition found learns, for each size from 1 on.
    pub least: Vec<usize>,
    /// No coalition learns more. It is above `least` only where the budget ran out.
    pub most: Vec<usize>,
    /// The smallest coalition found that learns anything, unless structure gave the figures.
    pub(super) smallest: Option<Vec<usize>>,
}

/// One side's encoder, with a row for each worker, and what is already known of it.
pub(super) struct Code<'a> {
    pub masks: &'a Matrix,
    pub data: &'a Matrix,
    /// The masks of any so many workers are proved independent.
    pub independent: usize,
    /// Whether all the workers together are known to learn every block.
    pub is_decodable: bool,
}

/// What one set of workers learns.
struct Find {
    /// The rank of their masks.
    rank: usize,
    /// The independent combinations of blocks that they can free of masks.
    learned: usize,
    /// As few of the workers as learn one combination.
    core: Vec<usize>,
}

impl Code<'_> {
    fn examine(&self, workers: &[usize]) -> Find {
        let spanning = Echelon::new(&self.masks.select_rows(workers)).basis();
        let others = (0..workers.len()).filter(|at| spanning.binary_search(at).is_err());
        let order: Vec<_> = spanning.iter().copied().chain(others).map(|at| workers[at]).collect();
        let rows = beside(&self.masks.select_rows(&order), &self.data.select_rows(&order));
        let rank = spanning.len();
        let basis = Echelon::new(&rows).basis();
        let core = basis.iter().take(rank + 1).map(|&at| order[at]).collect();
        Find { rank, learned: basis.len() - rank, core }
    }

    /// Whether these workers can free any combination of blocks of its masks.
    pub fn learns_anything(&self, workers: &[usize]) -> bool {
        self.examine(workers).learned > 0
    }

    /// Some workers who learn data, if all together do.
    pub fn any_that_learn(&self) -> Vec<usize> {
        self.examine(&Vec::from_iter(0..self.masks.rows())).core
    }

    /// The leakage for sizes up to `largest`. A `suspect` coalition counts even if the search never
    /// gets to it.
    pub fn leakage(&self, largest: usize, suspect: Option<&[usize]>, budget: u64) -> Leakage {
        let workers = self.masks.rows();
        let cols = self.masks.cols();
        let full = cols.min(workers);
        let is_mds = self.independent >= full
            || matches!(structure::of(self.masks, full), Structure::Independent);
        let all = if is_mds && self.is_decodable {
            Find { rank: full, learned: self.data.cols(), core: vec![] }
        } else {
            self.examine(&Vec::from_iter(0..workers))
        };
        let ceiling = all.learned;
        let last = all.rank.min(largest);
        let mut finds = Vec::from_iter(suspect.map(|workers| self.examine(workers)));
        let mut rank = if is_mds { last } else { self.independent.min(last) };
        let mut walk = Walk { code: self, work: budget / BUDGET_SHARE, taken: vec![], best: None };
        let entries =
            || (0..workers).flat_map(|row| self.masks.row_scalars(row)).collect::<Vec<_>>();
        let mut is_settled = rank == last || ceiling == 0;
        while !is_settled && workers * cols * rank <= MOST_ELEMENTS {
            if walk.visit(&Vec::from_iter(0..workers), &entries(), 0, rank).is_none() {
                break;
            }
            rank += 1;
            is_settled = rank == last || walk.learned() == ceiling;
            finds.extend(walk.best.as_ref().map(|best| Find { core: best.core.clone(), ..*best }));
        }
        finds.extend(walk.best.into_iter().chain([all]));

        let at_least = |size: usize| {
            finds.iter().map(|find| find.learned.min(size.saturating_sub(find.rank))).max()
        };
        let least: Vec<usize> = (1..=largest).filter_map(at_least).collect();
        let unsearched = |size: usize| if is_settled { 0 } else { size.saturating_sub(rank) };
        let at_most = |(size, least)| unsearched(size).min(ceiling).max(least);
        let most = (1..).zip(least.iter().copied()).map(at_most).collect();
        let telling = finds.into_iter().filter(|find| find.learned > 0 && !find.core.is_empty());
        Leakage {
            least,
            most,
            smallest: telling.min_by_key(|find| find.rank).map(|find| find.core),
        }
    }
}

/// The search through the spans of workers' masks.
struct Walk<'a> {
    code: &'a Code<'a>,
    /// The field operations that it may still take.
    work: u64,
    /// The workers chosen, and those whose masks lie in their span.
    taken: Vec<usize>,
    best: Option<Find>,
}

impl Walk<'_> {
    fn learned(&self) -> usize {
        self.best.as_ref().map_or(0, |best| best.learned)
    }

    /// Pays for a step, or returns `None` if the budget has run out.
    fn charge(&mut self, work: usize) -> Option<()> {
        self.work = self.work.checked_sub((work + OVERHEAD) as u64)?;
        Some(())
    }

    /// Goes through every span of this rank, by way of its first basis. `entries` are the masks of
    /// the `later` workers, less their part in the span of the `depth` chosen so far.
    fn visit(
        &mut self,
        later: &[usize],
        entries: &[Scalar],
        depth: usize,
        rank: usize,
    ) -> Option<()> {
        let field = self.code.masks.field();
        let width = self.code.masks.cols() - depth;
        self.charge(entries.len())?;
        let before = self.taken.len();
        let (spanned, free): (Vec<_>, Vec<_>) = (later.iter().copied().zip(entries.chunks(width)))
            .partition(|(_, row)| row.iter().all(Scalar::is_zero));
        self.taken.extend(spanned.iter().map(|(worker, _)| worker));
        if depth == rank && self.taken.len() - rank > self.learned() {
            let whole_width = self.code.masks.cols() + self.code.data.cols();
            self.charge(self.taken.len().pow(2) * whole_width)?;
            let find = self.code.examine(&self.taken);
            if find.learned > self.learned() {
                self.best = Some(find);
            }
        }
        let choices = if depth < rank { (free.len() + depth + 1).saturating_sub(rank) } else { 0 };
        for (index, &(worker, chosen)) in free.iter().enumerate().take(choices) {
            let pivot = chosen.iter().position(|entry| !entry.is_zero())?;
            let (rest, rows): (Vec<_>, Vec<&[Scalar]>) = free[index + 1..].iter().copied().unzip();
            let reduced = rows.into_iter().flat_map(|row| {
                (0..width).filter(move |&col| col != pivot).map(move |col| {
                    field
                        .sub(field.mul(row[col], chosen[pivot]), field.mul(row[pivot], chosen[col]))
                })
            });
            self.taken.push(worker);
            self.visit(&rest, &reduced.collect::<Vec<_>>(), depth + 1, rank)?;
            self.taken.pop();
        }
        self.taken.truncate(before);
        Some(())
    }
}

//! Choosing K, M and L for a number of workers. A search for a table takes time, so only the
//! partitions that promise most get one.

use super::candidates::{Candidate, Finder};
use super::cost::{Counts, Model};
use super::family::Family;
use super::request::Request;
use crate::scheme::{Offline, Partition};
use crate::tables::paper::{gasp_big_symmetric_workers, gasp_small_symmetric_workers};
use crate::tables::{Depth, GridSizes, Precomputation, Sizes, lower_bound};

/// On more workers than this, a full search takes too long to be run for several partitions.
pub(super) const MOST_WORKERS_SEARCHED: usize = 200;
/// The most grids of one kind that get a quick search.
const QUICK_GRID_SEARCHES: usize = 96;
/// The most that then get a full one.
const FULL_GRID_SEARCHES: usize = 8;

/// What a search must find. The best scheme is the same either way.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Survey {
    /// Only the best scheme.
    Best,
    /// Also the best of each kind, and some to fall back on in a tiny field.
    Rivals,
}

/// The search for schemes of one kind on at most so many workers.
#[derive(Clone, Copy)]
pub(super) struct Shortlist<'a> {
    pub finder: Finder<'a>,
    pub model: Model,
    pub workers: usize,
    pub t: usize,
}

/// A partition of the outer dimensions, as the closed forms judge it.
#[derive(Clone, Copy)]
struct Estimate {
    sizes: Sizes,
    /// The workers of the better of GASP_small and GASP_big, without spares.
    workers: usize,
    /// The time with that many workers, or with all that there are if those are fewer.
    seconds: f64,
}

impl Shortlist<'_> {
    fn seconds(&self, candidate: &Candidate) -> f64 {
        self.model.seconds(candidate.counts)
    }

    fn fits(&self, candidate: &Candidate) -> bool {
        candidate.counts.workers <= self.workers
    }

    /// The time of a table on this many workers, if its dealer had as little to do as can be.
    fn least_seconds(&self, partition: Partition, workers: usize) -> f64 {
        let dealer_products = self.finder.offline.dealer_points(self.t);
        self.model.seconds(Counts { partition, masks: [self.t; 2], workers, dealer_products })
    }

    /// The workers, spares included, below which no table of these sizes is sought.
    fn fewest_workers(&self, sizes: GridSizes) -> usize {
        let Finder { request, offline, .. } = self.finder;
        sizes.fewest_workers(offline.counted()) + request.spares() - offline.dealer_points(self.t)
    }

    /// The best few inner partitions, and the smallest for when the field is tiny.
    pub fn inner_partitions(&self) -> Vec<Candidate> {
        let Finder { request, field, .. } = self.finder;
        let mut found: Vec<Candidate> = sizes_up_to(request.k, self.workers)
            .filter(|_| request.allows_inner())
            .flat_map(|k| self.finder.candidates(Partition::Inner { k }, self.t, Depth::Quick))
            .filter(|found| self.fits(found))
            .filter(|found| {
                found.offline == Offline::Products
                    || request.no_precompute
                    || field.allows_order(found.counts.workers as u64)
            })
            .collect();
        let smallest = found.first().cloned();
        found.sort_by(|x, y| self.seconds(x).total_cmp(&self.seconds(y)));
        found.truncate(3);
        let is_new = |new: &Candidate| found.iter().all(|x| x.counts.workers != new.counts.workers);
        found.extend(smallest.filter(is_new));
        found
    }

    /// Adds the grids that could beat what has been found of this kind, and the smallest.
    pub fn add_grids(&self, found: &mut Vec<Candidate>) {
        let possible = self.possible_grids();
        let smallest = possible.iter().min_by_key(|&&sizes| self.fewest_workers(sizes));
        let of_this_kind = found.iter().filter(|other| other.offline == self.finder.offline);
        let mut to_beat = of_this_kind.map(|it| self.seconds(it)).fold(f64::INFINITY, f64::min);
        let mut grids: Vec<Candidate> = vec![];
        let full = if self.workers <= MOST_WORKERS_SEARCHED { FULL_GRID_SEARCHES } else { 0 };

        for (depth, searches) in [(Depth::Quick, QUICK_GRID_SEARCHES), (Depth::Full, full)] {
            for &sizes in possible.iter().take(searches) {
                let partition = grid(sizes);
                let counts = self.fewest_workers(sizes)..=self.workers;
                let could_win =
                    |&workers: &usize| self.least_seconds(partition, workers) <= to_beat;
                let Some(most) = counts.take_while(could_win).last() else { break };
                let mut tables = self.finder.grids(sizes, most, depth);
                tables.retain(|table| table.counts.workers <= most);
                if !tables.is_empty() {
                    to_beat = tables.iter().map(|it| self.seconds(it)).fold(to_beat, f64::min);
                    grids.retain(|earlier| earlier.counts.partition != partition);
                    grids.extend(tables);
                }
            }
        }
        // Nothing else may fit, or have points in a tiny field.
        if let Some(&sizes) = smallest.filter(|_| self.finder.request.demands_grid()) {
            grids.extend(self.finder.grids(sizes, self.workers, Depth::Full));
        }
        found.extend(grids.into_iter().filter(|table| self.fits(table)));
    }

    /// The grids that the request allows and the workers might hold, the most promising first.
    fn possible_grids(&self) -> Vec<GridSizes> {
        let Self { workers, t, .. } = *self;
        let request = self.finder.request;
        // With K = L = 1 the inner partition does as well, in any field.
        let is_wanted = |sizes: &GridSizes| sizes.k * sizes.l > 1 || !request.allows_inner();
        let mut possible: Vec<(f64, GridSizes)> = sizes_up_to(request.m, workers)
            .filter(|&m| m > 1 && request.allows_grids())
            .flat_map(|m| sizes_up_to(request.k, workers / m).map(move |k| (k, m)))
            .flat_map(|(k, m)| {
                sizes_up_to(request.l, workers / m / k).map(move |l| GridSizes { k, m, l, t })
            })
            .filter(|sizes| is_wanted(sizes) && self.fewest_workers(*sizes) <= workers)
            .map(|sizes| (self.least_seconds(grid(sizes), self.fewest_workers(sizes)), sizes))
            .collect();
        possible.sort_by(|x, y| x.0.total_cmp(&y.0));
        possible.into_iter().map(|(_, sizes)| sizes).collect()
    }

    /// Adds tables that leave the shared dimension whole. The cyclic search is left out where even
    /// the bound could not win.
    pub fn add_outer_tables(&self, survey: Survey, found: &mut Vec<Candidate>) {
        let Self { finder, t, .. } = *self;
        for Sizes { k, l, .. } in self.promising_outer_sizes() {
            let partition = Partition::Outer { k, l };
            let at_best =
                self.least_seconds(partition, self.fewest_workers(GridSizes { k, m: 1, l, t }));
            let is_beaten = found.iter().any(|other| {
                (survey == Survey::Best || other.offline == finder.offline)
                    && self.seconds(other) < at_best
                    && other.proof_size() <= finder.provable()
            });
            if is_beaten && survey == Survey::Best {
                continue;
            }
            let is_worthwhile = !is_beaten && self.workers <= MOST_WORKERS_SEARCHED;
            let depth = if is_worthwhile { Depth::Full } else { Depth::Quick };
            let tables = finder.candidates(partition, t, depth);
            found.extend(tables.into_iter().filter(|table| self.fits(table)));
        }
    }

    /// The sizes that the closed forms make promising, and the smallest.
    fn promising_outer_sizes(&self) -> Vec<Sizes> {
        let Finder { request, offline, .. } = self.finder;
        let t = self.t;
        let room = self.workers.saturating_sub(request.spares());
        let most_points = room + offline.dealer_points(t);
        let mut estimates: Vec<Estimate> = sizes_up_to(request.k, room)
            .filter(|&k| request.allows_outer() && request.chain.is_none_or(|r| r <= k))
            .flat_map(|k| sizes_up_to(request.l, room / k).map(move |l| Sizes { k, l, t }))
            .filter(|&sizes| lower_bound(sizes, offline.counted()) <= most_points + 1)
            .map(|sizes| self.estimate(sizes, room))
            .collect();
        estimates.sort_by(|x, y| x.seconds.total_cmp(&y.seconds));
        let smallest = estimates.iter().min_by_key(|it| it.workers).map(|it| it.sizes);

        // The kinds share the time for searches.
        let searches = match self.workers {
            ..=40 => 6,
            41..=MOST_WORKERS_SEARCHED => 6 / request.offlines().len(),
            _ => 1,
        };
        // A hopeful size fits only if a search beats the closed forms.
        let (mut likely, mut hopeful): (Vec<_>, Vec<_>) =
            estimates.into_iter().partition(|it| it.workers <= room);
        likely.truncate(searches);
        hopeful.retain(|it| likely.first().is_none_or(|best| it.seconds < best.seconds));
        hopeful.sort_by_key(|it| it.workers);
        hopeful.truncate(searches);
        let mut chosen: Vec<Sizes> = likely.iter().chain(&hopeful).map(|it| it.sizes).collect();
        chosen.extend(smallest.filter(|sizes| !chosen.contains(sizes)));
        chosen
    }

    /// `room` is the workers there are, less the spares.
    fn estimate(&self, sizes: Sizes, room: usize) -> Estimate {
        let Finder { request: request @ Request { family, .. }, offline, .. } = self.finder;
        let Sizes { k, l, t } = sizes;
        let corner = if offline.counted() == Precomputation::With { 0 } else { 2 * t };
        let big = gasp_big_symmetric_workers(sizes, offline.counted());
        let small = gasp_small_symmetric_workers(sizes) + corner;
        let workers = match family {
            Family::GaspBig => big,
            Family::GaspSmall => small,
            _ => big.min(small) - offline.dealer_points(t),
        };
        let counts = Counts {
            partition: Partition::Outer { k, l },
            masks: [t; 2],
            workers: workers.min(room) + request.spares(),
            dealer_products: match offline {
                Offline::Products => 2 * t - 1,
                _ => offline.dealer_points(t),
            },
        };
        Estimate { sizes, workers, seconds: self.model.seconds(counts) }
    }
}

fn grid(GridSizes { k, m, l, .. }: GridSizes) -> Partition {
    Partition::Grid { k, m, l }
}

/// The size that a request fixed, or else every one up to `most`.
fn sizes_up_to(fixed: Option<usize>, most: usize) -> impl Iterator<Item = usize> {
    fixed.map_or(1..=most, |size| size..=size)
}

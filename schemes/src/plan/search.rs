//! From a request to its candidates in order: settling T, and which partitions compete.

use super::candidates::{Candidate, Finder};
use super::cost::{Counts, Model};
use super::error::PlanError;
use super::family::Family;
use super::request::{Request, fraction_of};
use super::shortlist::{MOST_WORKERS_SEARCHED, Shortlist, Survey};
use crate::Shape;
use crate::scheme::{FieldChoice, MAX_WORKERS, Offline, Partition};
use crate::tables::Depth;

/// The planner's work on one request, for one shape and one choice of field.
#[derive(Clone, Copy)]
pub(super) struct Search<'a> {
    /// The finder of the kind of scheme that is meant where the planner is not free to choose.
    pub finder: Finder<'a>,
    pub model: Model,
}

impl<'a> Search<'a> {
    pub fn new(request: &'a Request, field: FieldChoice, shape: Shape) -> Self {
        // Fitting changes the field of a job, and not its scheme.
        let is_fitted = request.fit_field && field.words_per_element() == 1;
        let model = Model::new(request, if is_fitted { FieldChoice::AUTO } else { field }, shape);
        Self { finder: Finder { request, field, offline: request.offline() }, model }
    }

    /// The candidates from the best to the worst. The list is never empty.
    pub fn ranked(&self, survey: Survey) -> Result<Vec<Candidate>, PlanError> {
        let request = self.finder.request;
        let t = match request.fixed_colluders() {
            Some(t) => t,
            None => self.colluders_for_share(request.collusion.unwrap_or_default())?,
        };
        let mut found = match self.workers_to_fill() {
            Some(workers) => self.within(workers, t, survey),
            None => self.of_given_size(t, Depth::Full),
        };
        found.retain(|found| self.fits(found));
        if found.is_empty() { Err(self.nearest_possible(t)) } else { Ok(found) }
    }

    /// Where the request settled the kind of scheme, the best of the others at the same sizes.
    pub fn other_kinds(&self, best: &Candidate) -> Vec<Candidate> {
        if self.workers_to_fill().is_some() {
            return vec![];
        }
        let request = self.finder.request;
        let Counts { partition, masks: [t, _], .. } = best.counts;
        let is_small = partition.grid().iter().product::<usize>() + t <= MOST_WORKERS_SEARCHED;
        let depth = if is_small { Depth::Full } else { Depth::Quick };
        let meets_share = |found: &Candidate| {
            request.collusion.is_none_or(|share| t >= fraction_of(found.counts.workers, share))
        };
        let others = request.offlines().into_iter().filter(|&offline| offline != best.offline);
        let firsts = others.flat_map(|offline| {
            Finder { offline, ..self.finder }.candidates(partition, t, depth).into_iter().next()
        });
        let mut found: Vec<_> =
            firsts.filter(|found| self.fits(found) && meets_share(found)).collect();
        found.sort_by_key(|found| found.counts.workers);
        found
    }

    /// The workers for which the planner must choose sizes, unless the request has them all.
    fn workers_to_fill(&self) -> Option<usize> {
        let request = self.finder.request;
        request.most_workers().filter(|_| !request.has_every_size())
    }

    fn fits(&self, found: &Candidate) -> bool {
        self.finder.request.most_workers().is_none_or(|workers| found.counts.workers <= workers)
    }

    /// The candidates with this K and L, and the M that is asked for or else the least allowed.
    fn with_partition(&self, k: usize, l: usize, t: usize, depth: Depth) -> Vec<Candidate> {
        let request = self.finder.request;
        let partition = Partition::of_grid([k, request.least_inner_blocks(), l]);
        let inner = request.allows_inner().then_some(Partition::Inner { k });
        let partitions = inner.into_iter().chain([partition]);
        let mut found: Vec<_> =
            partitions.flat_map(|partition| self.finder.candidates(partition, t, depth)).collect();
        // At large T, standing in can leave a grid fewer workers than the best table that was found
        // with precomputation.
        let may_stand_in = request.offlines().contains(&Offline::StandIn);
        if request.demands_grid() && may_stand_in && self.finder.offline == Offline::Products {
            let finder = Finder { offline: Offline::StandIn, ..self.finder };
            found.extend(finder.candidates(partition, t, depth));
            found.sort_by_key(|found| found.counts.workers);
        }
        found
    }

    /// The sizes asked for. With none, a small scheme: two parts, or one if the field is tiny.
    fn of_given_size(&self, t: usize, depth: Depth) -> Vec<Candidate> {
        let Request { k, m, l, chain, .. } = *self.finder.request;
        if k.is_some() || l.is_some() || m.is_some_and(|m| m > 1) {
            return self.with_partition(k.or(chain).unwrap_or(1), l.unwrap_or(1), t, depth);
        }
        let mut found = self.with_partition(chain.unwrap_or(2).max(2), 1, t, depth);
        found.extend(self.with_partition(1, 1, t, depth));
        found
    }

    /// The least T that is the given share of its own scheme's workers.
    fn colluders_for_share(&self, share: f64) -> Result<usize, PlanError> {
        let workers =
            |t, depth| self.of_given_size(t, depth).first().map(|best| best.counts.workers);
        let growth = if self.finder.request.no_precompute { 2.0 } else { 1.0 };
        let mut t = self.finder.request.chain.unwrap_or(1);
        loop {
            let now = workers(t, Depth::Quick).ok_or(PlanError::ShareOutOfReach(share))?;
            if t >= fraction_of(now, share) {
                break;
            }
            // Each further colluder takes about `growth` further workers at the least.
            let further = (share * now as f64 - t as f64) / (1.0 - growth * share);
            t += (further as usize).clamp(1, MAX_WORKERS);
        }
        // A cyclic table has fewer workers, and so may meet the share with fewer colluders.
        let meets = |t: &usize| {
            *t > 0 && workers(*t, Depth::Full).is_some_and(|n| *t >= fraction_of(n, share))
        };
        Ok((t.saturating_sub(8)..t).rev().take_while(meets).last().unwrap_or(t))
    }

    /// The cheapest schemes of every kind allowed, on at most this many workers.
    fn within(&self, workers: usize, t: usize, survey: Survey) -> Vec<Candidate> {
        let Self { finder, model } = *self;
        let of_kind =
            |offline| Shortlist { finder: Finder { offline, ..finder }, model, workers, t };
        let kinds: Vec<Shortlist> = finder.request.offlines().into_iter().map(of_kind).collect();
        // The quicker searches come first, since what they find spares the slower ones.
        let mut found: Vec<_> = kinds.iter().flat_map(Shortlist::inner_partitions).collect();
        kinds.iter().for_each(|kind| kind.add_grids(&mut found));
        kinds.iter().for_each(|kind| kind.add_outer_tables(survey, &mut found));
        found.sort_by(|x, y| model.seconds(x.counts).total_cmp(&model.seconds(y.counts)));
        found.sort_by_key(|found| found.proof_size() > finder.provable());
        found
    }

    /// Why nothing was found, with the least that would do if more workers are the cure.
    fn nearest_possible(&self, t: usize) -> PlanError {
        let request = self.finder.request;
        let k = request.k.or(request.chain).unwrap_or(1);
        let l = request.l.unwrap_or(1);
        let partition = Partition::of_grid([k, request.least_inner_blocks(), l]);
        let found = self.with_partition(k, l, t, Depth::Full);
        let is_cyclic = matches!(request.family, Family::Cyclic | Family::Grid);
        match (found.iter().map(|found| found.counts.workers).min(), request.most_workers()) {
            (Some(needed), Some(workers)) => request.too_few_workers(workers, t, needed),
            _ if request.chain.is_some_and(|r| r > k.min(t)) => PlanError::ChainTooLong(k.min(t)),
            _ if is_cyclic && !request.demands_grid() && k * l + t < MAX_WORKERS / 2 => {
                PlanError::NoCyclicTable
            }
            _ => PlanError::TooLarge { partition, t },
        }
    }
}

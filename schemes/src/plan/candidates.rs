//! The schemes that a request allows for one partition, before a field and points are chosen.

use super::cost::Counts;
use super::family::Family;
use super::request::Request;
use crate::Error;
use crate::proof::{Coalitions, DEFAULT_BUDGET, budget_for};
use crate::scheme::{
    Blueprint, FieldChoice, MAX_WORKERS, Offline, Partition, Scheme, dealer_products, inner_workers,
};
use crate::tables::{
    ChainFamily, CyclicLimits, DegreeTable, Depth, GridSizes, Precomputation, Sizes, cyclic_grid,
    cyclic_table, gasp, gasp_variants, integer_grid, integer_table,
};

/// The most variants of GASP_r that are kept for one partition.
const MOST_VARIANTS: usize = 6;

/// A scheme that the planner may choose, as far as it must be known to be ranked.
#[derive(Clone, Debug)]
pub(super) struct Candidate {
    pub family: Family,
    pub offline: Offline,
    pub counts: Counts,
    /// The r of a GASP_r table.
    pub chain: Option<usize>,
    /// The inner partition has none.
    pub table: Option<DegreeTable>,
}

impl Candidate {
    /// The coalitions that its proof must examine: none, if it has one by structure.
    pub fn proof_size(&self) -> f64 {
        match &self.table {
            Some(table) if !table.has_progression_masks() => {
                Coalitions::new(self.counts.workers, table.sizes().t).count()
            }
            _ => 0.0,
        }
    }

    /// The points that it takes: the workers', and the dealer's if that stands in.
    fn points(&self) -> usize {
        self.counts.workers + self.offline.dealer_points(self.counts.masks[0])
    }
}

/// Finds the candidates of one kind, that is, with one part for the dealer.
#[derive(Clone, Copy)]
pub(super) struct Finder<'a> {
    pub request: &'a Request,
    pub field: FieldChoice,
    pub offline: Offline,
}

impl Finder<'_> {
    /// The candidates for this partition, from the fewest workers to the most.
    pub fn candidates(&self, partition: Partition, t: usize, depth: Depth) -> Vec<Candidate> {
        match partition {
            Partition::Inner { k } => self.sorted(Vec::from_iter(self.inner(k, t))),
            Partition::Outer { k, l } if k * l + t <= MAX_WORKERS => {
                self.sorted(self.outer_tables(Sizes { k, l, t }, depth))
            }
            Partition::Outer { .. } => vec![],
            Partition::Grid { k, m, l } => self.grids(GridSizes { k, m, l, t }, MAX_WORKERS, depth),
        }
    }

    /// The grids of these sizes, from the fewest workers to the most. No time is spent on a search
    /// for one with more than `most_workers`.
    pub fn grids(&self, sizes: GridSizes, most_workers: usize, depth: Depth) -> Vec<Candidate> {
        let GridSizes { k, m, l, t } = sizes;
        let precompute = self.offline.counted();
        if sizes.fewest_workers(precompute) > MAX_WORKERS {
            return vec![];
        }
        let candidate = |table| self.candidate(Family::Grid, Partition::Grid { k, m, l }, table);
        let integer = candidate(integer_grid(sizes, precompute));
        // An integer table suits every field, so a cyclic one must do better.
        let most_points = (most_workers + self.offline.dealer_points(t)).min(integer.points() - 1);
        let limits = CyclicLimits {
            max_workers: most_points.min(MAX_WORKERS).saturating_sub(self.request.spares()),
            spare: self.request.spares(),
            order_allowed: &|order| self.field.allows_order(order),
        };
        let cyclic = cyclic_grid(sizes, precompute, &limits, depth).map(candidate);
        self.sorted(cyclic.filter(has_enough_roots).into_iter().chain([integer]).collect())
    }

    /// The most coalitions that the gate examines by default, in this field.
    pub fn provable(&self) -> f64 {
        budget_for(self.field.words_per_element(), DEFAULT_BUDGET) as f64
    }

    /// Chooses a field and points for the candidate.
    pub fn realise(&self, candidate: &Candidate) -> Result<Scheme, Error> {
        let Candidate { family, offline, counts, .. } = *candidate;
        let Counts { partition, masks: [t, _], .. } = counts;
        let Some(table) = candidate.table.clone() else {
            return Scheme::inner(partition.k_and_l().0, t, offline.precompute(), self.field);
        };
        let family = family.name().into();
        let blueprint =
            Blueprint { family, table, partition, offline, spare: self.request.spares() };
        blueprint.with_good_points(self.field)
    }

    /// Drops those that are too large. Ties go to a proof by structure, then to the lighter dealer.
    fn sorted(&self, mut found: Vec<Candidate>) -> Vec<Candidate> {
        found.retain(|candidate| candidate.points() <= MAX_WORKERS);
        found.sort_by_key(|found| {
            (found.counts.workers, found.proof_size() > 0.0, found.counts.dealer_products)
        });
        found
    }

    fn inner(&self, k: usize, t: usize) -> Option<Candidate> {
        let offline = self.offline;
        let counts = Counts {
            partition: Partition::Inner { k },
            masks: [t; 2],
            workers: inner_workers(k, t, offline.precompute()),
            dealer_products: if offline == Offline::Products { t } else { 0 },
        };
        let candidate =
            Candidate { family: Family::Inner, offline, counts, chain: None, table: None };
        (offline != Offline::StandIn).then_some(candidate)
    }

    /// Counts what this table takes, with the spares that are asked for.
    fn candidate(&self, family: Family, partition: Partition, table: DegreeTable) -> Candidate {
        let offline = self.offline;
        let t = table.sizes().t;
        let words = self.field.words_per_element();
        let points = table.workers_with_spares(offline.counted(), self.request.spares(), words);
        let workers = points - offline.dealer_points(t);
        let dealer_products = match offline {
            Offline::Products => dealer_products(&table, partition).min(workers),
            Offline::StandIn => t,
            Offline::Nothing => 0,
        };
        Candidate {
            family: if offline == Offline::StandIn { Family::StandIn } else { family },
            offline,
            counts: Counts { partition, masks: [t; 2], workers, dealer_products },
            chain: None,
            table: Some(table),
        }
    }

    /// The same for a table that leaves the shared dimension whole.
    fn outer(&self, family: Family, table: DegreeTable) -> Candidate {
        let Sizes { k, l, .. } = table.sizes();
        self.candidate(family, Partition::Outer { k, l }, table)
    }

    /// The tables of the family that is asked for.
    fn outer_tables(&self, sizes: Sizes, depth: Depth) -> Vec<Candidate> {
        let Request { family, chain, .. } = *self.request;
        if let Some(r) = chain {
            let table = (r <= sizes.k.min(sizes.t)).then(|| gasp(sizes, r));
            return Vec::from_iter(
                table.map(|it| Candidate { chain, ..self.outer(Family::Gasp, it) }),
            );
        }
        let mut found = match family {
            Family::Auto | Family::StandIn => return self.of_every_family(sizes, depth),
            Family::Gasp | Family::GaspSmall | Family::GaspBig => self.gasps(family, family, sizes),
            Family::GaspRs => vec![self.chained(ChainFamily::GaspRs, sizes)],
            Family::DogRs => vec![self.chained(ChainFamily::DogRs, sizes)],
            Family::Integer => vec![self.integer(sizes)],
            // A grid with M = 1 is a cyclic table.
            Family::Cyclic | Family::Grid => {
                Vec::from_iter(self.cyclic(family, sizes, MAX_WORKERS))
            }
            Family::Inner => vec![],
        };
        // A named family means its best table, never a worse one that a small field happens to allow.
        let fewest = found.iter().map(|found| found.counts.workers).min();
        found.retain(|found| Some(found.counts.workers) == fewest);
        found
    }

    /// The best tables that can be proved private. Those that cost a search or a long proof, or
    /// narrow the choice of primes, are kept only if they save a worker.
    fn of_every_family(&self, sizes: Sizes, depth: Depth) -> Vec<Candidate> {
        let spare = self.request.spares();
        let mut found = self.gasps(Family::Gasp, Family::Gasp, sizes);
        found.retain(|found| found.proof_size() <= self.provable());
        found.push(self.integer(sizes));
        if spare > 0 {
            // Its exponents have the fewest gaps, which many spares must fill.
            found.extend(self.gasps(Family::GaspBig, Family::Gasp, sizes));
        }
        let fewest_points = |found: &[Candidate]| {
            found.iter().map(Candidate::points).min().expect("there is an integer table")
        };
        if depth == Depth::Full {
            let to_beat = (fewest_points(&found) - spare).min(MAX_WORKERS);
            found.extend(self.cyclic(Family::Cyclic, sizes, to_beat - 1));
        }
        if self.offline.counted() == Precomputation::Without {
            for family in [ChainFamily::GaspRs, ChainFamily::DogRs] {
                let chained = self.chained(family, sizes);
                if chained.points() < fewest_points(&found)
                    && chained.proof_size() <= self.provable()
                {
                    found.push(chained);
                }
            }
        }
        found
    }

    /// The best variants of GASP_r that belong to `family`, under the name of `label`.
    fn gasps(&self, family: Family, label: Family, sizes: Sizes) -> Vec<Candidate> {
        let mut variants = gasp_variants(sizes, self.offline.counted());
        variants.retain(|variant| match family {
            Family::GaspSmall => variant.chain == 1,
            Family::GaspBig => {
                variant.chain == sizes.t.min(if variant.swapped { sizes.l } else { sizes.k })
            }
            _ => true,
        });
        let best = variants.into_iter().take(MOST_VARIANTS);
        best.map(|it| Candidate { chain: Some(it.chain), ..self.outer(label, it.table) }).collect()
    }

    fn chained(&self, family: ChainFamily, sizes: Sizes) -> Candidate {
        let is_provable = |points: usize| {
            let workers = points + self.request.spares() - self.offline.dealer_points(sizes.t);
            Coalitions::new(workers, sizes.t).count() <= self.provable()
        };
        let label = if family == ChainFamily::DogRs { Family::DogRs } else { Family::GaspRs };
        self.outer(label, family.best(sizes, self.offline.counted(), &is_provable))
    }

    fn integer(&self, sizes: Sizes) -> Candidate {
        self.outer(Family::Integer, integer_table(sizes, self.offline.counted()))
    }

    fn cyclic(&self, label: Family, sizes: Sizes, max_workers: usize) -> Option<Candidate> {
        let limits = CyclicLimits {
            max_workers,
            spare: self.request.spares(),
            order_allowed: &|order| self.field.allows_order(order),
        };
        let table = cyclic_table(sizes, self.offline.counted(), &limits)?;
        Some(self.outer(label, table)).filter(has_enough_roots)
    }
}

/// Whether a cyclic table has a root of unity for each point, which many spares can prevent.
fn has_enough_roots(candidate: &Candidate) -> bool {
    let order = candidate.table.as_ref().and_then(|table| table.order);
    order.is_some_and(|order| candidate.points() as u64 <= order)
}

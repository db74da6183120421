//! What a user asks of a scheme.

use std::str::FromStr;

use sdmm_algebra::Field;

use super::error::PlanError;
use super::family::Family;
use crate::Error;
use crate::scheme::{FieldChoice, MAX_WORKERS, Offline, Partition, Scheme};
use crate::tables::{Precomputation, Sizes, gasp};

impl FromStr for Family {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let found = Self::ALL.into_iter().find(|family| family.name() == text);
        Ok(found.ok_or_else(|| PlanError::UnknownFamily(text.into()))?)
    }
}

/// When the dealer does its work.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Dealing {
    /// As part of the job, so that schemes with and without precomputation compete.
    #[default]
    OnTheClock,
    /// Into a store. The scheme has precomputation unless that is refused.
    Ahead,
}

/// What a scheme must offer. Whatever is left unset is the planner's to choose.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Request {
    /// K: the row blocks of A. Without L and M, it may also be the parts of an inner partition.
    pub k: Option<usize>,
    /// M: the parts of the shared dimension. If K or L is given and M is not, it is 1.
    pub m: Option<usize>,
    /// L: the column blocks of B.
    pub l: Option<usize>,
    /// T: how many workers may pool what they saw.
    pub t: Option<usize>,
    /// The most workers to use, spares included.
    pub workers: Option<usize>,
    /// T as a fraction of the workers.
    pub collusion: Option<f64>,
    pub family: Family,
    /// The r of GASP_r.
    pub chain: Option<usize>,
    /// Allows only schemes without precomputation.
    pub no_precompute: bool,
    /// Allows only schemes with it.
    pub must_precompute: bool,
    pub dealing: Dealing,
    /// How many workers may fail. If that is not said, a whole product has no spare, and a placed
    /// matrix has one where its cluster has room.
    pub spare: Option<usize>,
    pub field: Option<Field>,
    /// With no `field`, a job takes the narrowest that holds its numbers.
    pub fit_field: bool,
    /// The speed of the user's link in bits a second, for the cost model.
    pub link_speed: Option<f64>,
    /// The cluster that the job runs on.
    pub pool: Option<Pool>,
}

/// What a cluster says about every job on it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Pool {
    /// How many workers it has.
    pub size: usize,
    /// The default T, and the least.
    pub colluders: Option<usize>,
}

/// The least T that is this fraction of the workers. The margin keeps 0.07 of 100 at 7.
pub(super) fn fraction_of(workers: usize, collusion: f64) -> usize {
    ((workers as f64 * collusion - 1e-9).ceil() as usize).max(1)
}

impl Request {
    /// The field that is named, or else a 61-bit prime that suits the scheme.
    pub fn field_choice(&self) -> FieldChoice {
        self.field.map_or(FieldChoice::AUTO, FieldChoice::Exactly)
    }

    /// The spare workers that a scheme must have.
    pub fn spares(&self) -> usize {
        self.spare.unwrap_or(0)
    }

    /// The M that is asked for, or else the least that the family allows.
    pub(super) fn least_inner_blocks(&self) -> usize {
        self.m.unwrap_or(if self.family == Family::Grid { 2 } else { 1 })
    }

    /// Whether only a scheme with M above 1 will do.
    pub(super) fn demands_grid(&self) -> bool {
        self.least_inner_blocks() > 1
    }

    /// Whether grids compete. K or L alone keep the shared dimension whole.
    pub(super) fn allows_grids(&self) -> bool {
        let is_open = [self.k, self.m, self.l, self.chain].iter().all(Option::is_none);
        self.demands_grid() || is_open && self.family.has_grids()
    }

    /// Whether tables that leave the shared dimension whole compete.
    pub(super) fn allows_outer(&self) -> bool {
        self.family != Family::Inner && !self.demands_grid()
    }

    /// Whether the inner partition competes.
    pub(super) fn allows_inner(&self) -> bool {
        matches!(self.family, Family::Auto | Family::Inner)
            && [self.m, self.l, self.chain].iter().all(Option::is_none)
            && self.spares() == 0
    }

    /// Whether the partition is settled, so that the number of workers is only a limit.
    pub(super) fn has_every_size(&self) -> bool {
        self.k.is_some()
            && (self.l.is_some() || self.family == Family::Inner)
            && (self.m.is_some() || self.family != Family::Grid)
    }

    /// The kind of scheme meant where the planner is not free to choose.
    pub(super) fn offline(&self) -> Offline {
        match self.family {
            _ if self.no_precompute => Offline::Nothing,
            Family::StandIn => Offline::StandIn,
            _ => Offline::Products,
        }
    }

    /// The kinds of scheme that compete where the planner is free to choose.
    pub(super) fn offlines(&self) -> Vec<Offline> {
        let is_open = self.offline() == Offline::Products;
        let allowed = |&offline: &Offline| match offline {
            _ if offline == self.offline() => true,
            Offline::Nothing => {
                is_open && !self.must_precompute && self.dealing == Dealing::OnTheClock
            }
            _ => is_open && self.family == Family::Auto && self.chain.is_none(),
        };
        [Offline::Nothing, Offline::Products, Offline::StandIn]
            .into_iter()
            .filter(allowed)
            .collect()
    }

    /// The least T that the cluster allows.
    fn floor(&self) -> Option<usize> {
        self.pool?.colluders
    }

    /// Whether T was given by any means. If not, it is 1.
    pub fn declares_colluders(&self) -> bool {
        self.t.is_some() || self.collusion.is_some() || self.floor().is_some()
    }

    /// T, if it does not depend on the scheme. A fraction is of all the workers that there are, since
    /// the colluders may be the very ones that a job uses.
    pub fn fixed_colluders(&self) -> Option<usize> {
        let asked = match self.collusion {
            None => self.t.unwrap_or(1),
            Some(fraction) => {
                fraction_of(self.workers.max(self.pool.map(|pool| pool.size))?, fraction)
            }
        };
        Some(asked.max(self.floor().unwrap_or(1)))
    }

    /// The most workers to plan for. A request with neither K nor L is for the whole cluster.
    pub(super) fn most_workers(&self) -> Option<usize> {
        let is_unsized = self.k.is_none() && self.l.is_none();
        self.workers.or(self.pool.filter(|_| is_unsized).map(|pool| pool.size))
    }

    /// The error for a scheme that needs more than the `workers` that there are.
    pub(super) fn too_few_workers(&self, workers: usize, t: usize, needed: usize) -> PlanError {
        let is_cluster = self.pool.is_some_and(|pool| pool.size < needed);
        PlanError::TooFewWorkers {
            workers,
            t,
            needed,
            is_cluster,
            precomputes: !self.no_precompute,
        }
    }

    /// Refuses sizes that are out of range, and options that contradict each other.
    pub fn check(&self) -> Result<(), Error> {
        self.problem().map_or(Ok(()), |problem| Err(problem.into()))
    }

    fn problem(&self) -> Option<PlanError> {
        let sizes = [
            ("K", self.k),
            ("M", self.m),
            ("L", self.l),
            ("T", self.t),
            ("the number of workers", self.workers),
            ("the r of GASP_r", self.chain),
        ];
        for (what, size) in sizes {
            if let Some(size) = size.filter(|size| !(1..=MAX_WORKERS).contains(size)) {
                return Some(PlanError::OutOfRange { what, size });
            }
        }
        if let Some((t, floor)) = self.t.zip(self.floor()).filter(|(t, floor)| t < floor) {
            return Some(PlanError::BelowFloor { t, floor });
        }
        let inner = self.family == Family::Inner;
        Some(if self.spares() >= MAX_WORKERS {
            PlanError::TooManySpares(self.spares())
        } else if self.collusion.is_some_and(|share| !(share > 0.0 && share < 1.0)) {
            PlanError::ShareOutOfRange
        } else if self.collusion.is_some() && self.t.is_some() {
            PlanError::ColludersTwice
        } else if self.collusion.is_some_and(|share| share >= 0.5) && self.no_precompute {
            PlanError::MajorityWithoutPrecomputation
        } else if self.no_precompute && (self.must_precompute || self.family == Family::StandIn) {
            PlanError::PrecomputationRefused
        } else if inner && self.l.is_some() {
            PlanError::InnerTakesK { option: "b_blocks" }
        } else if inner && self.m.is_some() {
            PlanError::InnerTakesK { option: "inner_blocks" }
        } else if self.demands_grid() && !self.family.has_grids() {
            PlanError::GridOutsideFamily(self.family)
        } else if self.demands_grid() && self.chain.is_some() {
            PlanError::GridWithChain
        } else if inner && self.spares() > 0 {
            PlanError::InnerWithSpares
        } else if self.chain.is_some() && !matches!(self.family, Family::Auto | Family::Gasp) {
            PlanError::ChainOutsideGasp
        } else if self.link_speed.is_some_and(|speed| !(speed >= 1.0 && speed.is_finite())) {
            PlanError::LinkSpeed
        } else {
            return None;
        })
    }

    /// Whether a scheme that was planned earlier gives at least what is asked now.
    pub fn accepts(&self, scheme: &Scheme) -> bool {
        let [rows, m, columns] = scheme.partition().grid();
        // With M named, K is always A's row blocks, even of an inner partition.
        let (k, l) = match self.m {
            Some(_) => (rows, Some(columns)),
            None => scheme.partition().k_and_l(),
        };
        let t = scheme.colluders();
        let least_t = self
            .fixed_colluders()
            .or(self.collusion.map(|share| fraction_of(scheme.workers(), share)));
        let is_chain = |r| {
            r <= k.min(t)
                && scheme
                    .table()
                    .zip(l)
                    .is_some_and(|((table, _), l)| *table == gasp(Sizes { k, l, t }, r))
        };
        let is_of_family = match self.family {
            Family::Auto => true,
            Family::Grid if matches!(scheme.partition(), Partition::Grid { .. }) => true,
            Family::Gasp if scheme.family() == Family::GaspRs.name() => false,
            family => scheme.family().starts_with(family.name()),
        };
        self.k.is_none_or(|asked| asked == k)
            && self.m.is_none_or(|asked| asked == m)
            && self.l.is_none_or(|asked| Some(asked) == l)
            && least_t.is_none_or(|least| t >= least)
            && self.workers.is_none_or(|most| scheme.workers() <= most)
            && is_of_family
            && self.chain.is_none_or(is_chain)
            && (!self.no_precompute || scheme.precompute() == Precomputation::Without)
            && (!self.must_precompute || scheme.precompute() == Precomputation::With)
            && scheme.spare() >= self.spares()
            && self.field.is_none_or(|field| field == scheme.field())
    }

    /// What is asked of the scheme, by the options' Python names.
    pub fn settings(&self) -> Vec<(&'static str, String)> {
        let text = |size: Option<usize>| size.map(|size| size.to_string());
        let field = self.field.map(|field| field.to_string());
        let names_precompute = self.no_precompute || self.must_precompute;
        let settings = [
            ("a_blocks", text(self.k)),
            ("inner_blocks", text(self.m)),
            ("b_blocks", text(self.l)),
            ("colluders", text(self.t)),
            ("workers", text(self.workers)),
            ("collusion", self.collusion.map(|share| share.to_string())),
            ("family", (self.family != Family::Auto).then(|| self.family.name().into())),
            ("chain", text(self.chain)),
            ("spare", text(self.spare.filter(|&spare| spare > 0))),
            ("field", field),
            ("precompute", names_precompute.then(|| self.must_precompute.to_string())),
        ];
        settings.into_iter().filter_map(|(name, value)| Some((name, value?))).collect()
    }
}

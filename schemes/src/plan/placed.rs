//! The scheme of a matrix that stays with the workers, and what placing it costs and saves.

use std::sync::Arc;

use serde::Serialize;

use super::cost::{Counts, Model, Step};
use super::error::PlanError;
use super::family::Family;
use super::request::{Dealing, Request, fraction_of};
use crate::scheme::{Blueprint, FieldChoice, MAX_WORKERS, Offline, Partition, Scheme};
use crate::tables::DegreeTable;
use crate::{Error, Shape, Side};

/// From this K on, a block is given up to make room for a spare. That makes each share at most a
/// fifth larger.
const LEAST_K_TO_TRADE: usize = 6;

/// The sizes of a placed matrix's scheme.
#[derive(Clone, Copy)]
struct PlacedSizes {
    k: usize,
    t: usize,
    spare: usize,
    offline: Offline,
}

impl PlacedSizes {
    /// The sizes that the request asks for, and else the largest K that fits its workers. The
    /// matrix is cut along its `rows`.
    fn new(request: &Request, rows: usize) -> Result<Self, Error> {
        request.check()?;
        let strays = [
            ("inner_blocks", request.m.is_some_and(|m| m > 1)),
            ("b_blocks", request.l.is_some_and(|l| l > 1)),
            ("family", request.family != Family::Auto),
            ("chain", request.chain.is_some()),
        ];
        if let Some((option, _)) = strays.into_iter().find(|(_, given)| *given) {
            return Err(PlanError::NotForPlacing { option }.into());
        }
        let offline = if request.no_precompute { Offline::Nothing } else { Offline::Products };
        let sized = |k, t| Self { k, t, spare: request.spares(), offline };
        let most = most_workers(request);
        let fixed_t = request.fixed_colluders();
        let largest_k = || match most.zip(fixed_t) {
            Some((most, t)) => most.min(MAX_WORKERS).saturating_sub(sized(0, t).workers()) / 2,
            None => 2,
        };
        let k = request.k.unwrap_or_else(|| largest_k().min(rows).max(1));
        let share = request.collusion.unwrap_or_default();
        let least_t = || (1..MAX_WORKERS).find(|&t| t >= fraction_of(sized(k, t).workers(), share));
        let t = fixed_t.or_else(least_t).ok_or(PlanError::ShareOutOfReach(share))?;
        let needed = sized(k, t).workers();
        if needed > MAX_WORKERS {
            return Err(PlanError::TooLarge { partition: Partition::Outer { k, l: 1 }, t }.into());
        }
        match most.filter(|&most| most < needed) {
            Some(most) => Err(request.too_few_workers(most, t, needed).into()),
            None => Ok(sized(k, t)),
        }
    }

    /// The same with a spare, if the request leaves that open and its cluster has room for one at
    /// little cost: a worker would stay idle, or K is large and the planner's to lower.
    fn with_spare(self, request: &Request) -> Option<Self> {
        let is_open = request.spare.is_none() && request.pool.is_some();
        let most = most_workers(request).filter(|_| is_open)?;
        if self.workers() < most.min(MAX_WORKERS) {
            return Some(Self { spare: 1, ..self });
        }
        let may_trade = request.k.is_none() && self.k >= LEAST_K_TO_TRADE;
        may_trade.then(|| Self { k: self.k - 1, spare: 1, ..self })
    }

    fn workers(self) -> usize {
        let per_colluder = if self.offline == Offline::Nothing { 2 } else { 1 };
        2 * self.k + per_colluder * self.t - 1 + self.spare
    }

    fn counts(self) -> Counts {
        Counts {
            partition: Partition::Outer { k: self.k, l: 1 },
            masks: [self.t; 2],
            workers: self.workers(),
            dealer_products: if self.offline == Offline::Nothing { 0 } else { 2 * self.t - 1 },
        }
    }

    /// GASP_big with L = 1, at good points.
    fn scheme(self, field: FieldChoice) -> Result<Scheme, Error> {
        let Self { k, t, spare, offline } = self;
        let masks: Vec<u64> = (k as u64..(k + t) as u64).collect();
        let table = DegreeTable {
            alpha_data: (0..k as u64).collect(),
            alpha_mask: masks.clone(),
            beta_data: vec![0],
            beta_mask: masks,
            order: None,
        };
        let partition = Partition::Outer { k, l: 1 };
        Blueprint { family: "placed".into(), table, partition, offline, spare }
            .with_good_points(field)
    }
}

/// The most workers that the request and its cluster allow, if either says.
fn most_workers(request: &Request) -> Option<usize> {
    request.workers.into_iter().chain(request.pool.map(|pool| pool.size)).min()
}

/// The scheme that places a matrix of `rows` by `cols` in K row blocks. It has precomputation
/// unless the request turns that off.
pub fn placed(
    request: &Request,
    field: FieldChoice,
    rows: usize,
    cols: usize,
) -> Result<Arc<Scheme>, Error> {
    Shape::new(rows, cols, 1)?;
    let placement = PlacedSizes::new(request, rows)?;
    // A tiny field may have no point for a spare that nobody asked for.
    let with_spare = placement.with_spare(request).and_then(|it| it.scheme(field).ok());
    with_spare.map_or_else(|| placement.scheme(field), Ok).map(Arc::new)
}

/// What placing A costs, and then each product by it. Times are the user's CPU, dealing included.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct PlacingCost {
    #[serde(rename = "K")]
    pub k: usize,
    pub workers: usize,
    pub precompute: bool,
    pub place_bytes: f64,
    pub place_seconds: f64,
    pub product_bytes: f64,
    pub product_seconds: f64,
    /// The time of the same product in floats, on the user's own machine.
    pub plain_seconds: f64,
    /// The products after which placing has paid. `None` if a plain one is no dearer.
    pub pays_after: Option<u64>,
}

impl PlacingCost {
    /// The cost on the workers that the request has, at this T. `None` if they are too few.
    pub(super) fn new(request: &Request, t: usize, model: &Model) -> Option<Self> {
        let Request { k, workers, spare, pool, .. } = *request;
        let placement = |no_precompute| {
            let t = Some(t);
            let plain = Request { k, t, workers, spare, pool, no_precompute, ..Request::default() };
            let placement = PlacedSizes::new(&plain, model.shape.m).ok()?;
            let share = request.collusion.unwrap_or_default();
            let meets_share = |it: &PlacedSizes| it.t >= fraction_of(it.workers(), share);
            placement.with_spare(&plain).into_iter().chain([placement]).find(meets_share)
        };
        let wants_store = request.must_precompute || request.dealing == Dealing::Ahead;
        let placement = match (request.no_precompute, wants_store) {
            (false, false) => placement(true).or_else(|| placement(false)),
            (no_precompute, _) => placement(no_precompute),
        };
        let counts = placement?.counts();
        let place = model.cost_of(counts, Step::Placing);
        let product = model.cost_of(counts, Step::ProductByPlaced);
        let [place_seconds, product_seconds] =
            [place, product].map(|cost| cost.user_seconds + cost.offline_seconds);
        let plain_seconds = product.float_seconds;
        let saved = plain_seconds - product_seconds;
        Some(Self {
            k: counts.partition.blocks(Side::A),
            workers: counts.workers,
            precompute: counts.dealer_products > 0,
            place_bytes: place.bytes_up,
            place_seconds,
            product_bytes: product.bytes_up + product.bytes_down,
            product_seconds,
            plain_seconds,
            pays_after: (saved > 0.0).then(|| (place_seconds / saved).ceil() as u64),
        })
    }
}

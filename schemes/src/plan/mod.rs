//! The planner: from what a user has and fears, to a scheme.

mod candidates;
mod cost;
mod error;
mod family;
mod placed;
mod request;
mod search;
mod shortlist;

use std::sync::Arc;

use crate::scheme::{FieldChoice, Offline, Partition, Scheme};
use crate::{Error, Shape};
use candidates::Candidate;
pub use cost::{Cost, DEFAULT_LINK_SPEED};
use cost::{Counts, Model};
pub use error::PlanError;
pub use family::Family;
pub use placed::{PlacingCost, placed};
pub use request::{Dealing, Pool, Request};
use search::Search;
use shortlist::Survey;

/// The shape that schemes are ranked for when none is given.
pub const ASSUMED_SHAPE: Shape = Shape { m: 4096, n: 4096, p: 4096 };
/// The most runners-up in a ranking, not counting the best of each kind.
const MOST_ALTERNATIVES: usize = 5;

/// One row of a ranking: a scheme in outline, and what a job on it costs.
#[derive(Clone, Debug)]
pub struct Ranked {
    pub family: String,
    pub partition: Partition,
    pub offline: Offline,
    pub workers: usize,
    pub dealer_products: usize,
    pub cost: Cost,
}

impl Ranked {
    fn new(family: &str, offline: Offline, counts: Counts, model: &Model) -> Self {
        let Counts { partition, workers, dealer_products, .. } = counts;
        let cost = model.cost(counts);
        Self { family: family.into(), partition, offline, workers, dealer_products, cost }
    }
}

/// A scheme beside its rivals.
#[derive(Clone, Debug)]
pub struct Ranking {
    pub scheme: Arc<Scheme>,
    /// The r of a GASP_r table.
    pub chain: Option<usize>,
    /// The job that the costs are for.
    pub shape: Shape,
    /// The link that they assume, in bits a second.
    pub link_speed: f64,
    /// The scheme itself, then the runners-up, with the best of each kind among them.
    pub ranking: Vec<Ranked>,
    /// What placing A instead would cost, where the workers allow that.
    pub placing: Option<PlacingCost>,
}

/// A request for the planner, or a scheme to take as it is.
#[derive(Clone, Debug)]
pub enum Choice {
    Planned(Request),
    Given(Arc<Scheme>),
}

impl Default for Choice {
    fn default() -> Self {
        Self::Planned(Request::default())
    }
}

impl Choice {
    /// Whether a bundle for this scheme will do. The job must then run on the bundle's own.
    pub fn accepts(&self, scheme: &Scheme) -> bool {
        match self {
            Self::Planned(request) => request.accepts(scheme),
            Self::Given(given) => {
                let refitted = given.fitted_from().and_then(|spec| {
                    spec.build_given(Some(FieldChoice::Exactly(scheme.field()))).ok()
                });
                refitted.as_ref().unwrap_or(given).shares_like(scheme)
            }
        }
    }

    /// Refuses a request that can be met only once the numbers are known.
    fn check_without_numbers(&self) -> Result<(), PlanError> {
        match self {
            Self::Planned(Request { fit_field: true, dealing: Dealing::Ahead, .. }) => {
                Err(PlanError::FitWithoutNumbers)
            }
            _ => Ok(()),
        }
    }

    /// The scheme of [`Self::plan`], without the time that its rivals take.
    pub fn scheme(&self, shape: Option<Shape>) -> Result<Arc<Scheme>, Error> {
        self.check_without_numbers()?;
        match self {
            Self::Planned(request) => {
                choose(request, request.field_choice(), shape.unwrap_or(ASSUMED_SHAPE))
            }
            Self::Given(scheme) => Ok(scheme.clone()),
        }
    }

    /// The scheme and its rivals for a job of this shape, or else of [`ASSUMED_SHAPE`].
    pub fn plan(&self, shape: Option<Shape>) -> Result<Ranking, Error> {
        self.check_without_numbers()?;
        let shape = shape.unwrap_or(ASSUMED_SHAPE);
        match self {
            Self::Planned(request) => rank(request, request.field_choice(), shape),
            Self::Given(scheme) => Ok(Ranking::of(scheme.clone(), shape, &Request::default())),
        }
    }
}

impl Ranking {
    /// The costs of a scheme that is already chosen, on the request's link and workers.
    pub fn of(scheme: Arc<Scheme>, shape: Shape, request: &Request) -> Self {
        let model = Model::new(request, FieldChoice::Exactly(scheme.field()), shape);
        let own = Ranked::new(scheme.family(), scheme.offline(), Counts::of(&scheme), &model);
        let placing = PlacingCost::new(request, scheme.colluders(), &model);
        Self {
            scheme,
            chain: None,
            shape,
            link_speed: model.link_speed,
            ranking: vec![own],
            placing,
        }
    }

    /// Lists a rival if it is the first of its kind, or else if it is new and there is room.
    fn add(&mut self, rival: &Candidate, model: &Model) {
        let Counts { partition, workers, .. } = rival.counts;
        let mut of_its_kind = self.ranking.iter().filter(|other| other.offline == rival.offline);
        let is_new = self.ranking.iter().all(|x| (x.partition, x.workers) != (partition, workers));
        if of_its_kind.next().is_none() || is_new && self.ranking.len() <= MOST_ALTERNATIVES {
            self.ranking.push(Ranked::new(rival.family.name(), rival.offline, rival.counts, model));
        }
    }
}

/// The best scheme in a field of this choice, whatever field the request names.
pub fn choose(request: &Request, field: FieldChoice, shape: Shape) -> Result<Arc<Scheme>, Error> {
    request.check()?;
    let search = Search::new(request, field, shape);
    match search.finder.realise(&search.ranked(Survey::Best)?[0]) {
        Ok(scheme) => Ok(Arc::new(scheme)),
        Err(_) => rank(request, field, shape).map(|ranking| ranking.scheme),
    }
}

/// The best scheme that has good points in a field of this choice, and its rivals.
fn rank(request: &Request, field: FieldChoice, shape: Shape) -> Result<Ranking, Error> {
    request.check()?;
    let search = Search::new(request, field, shape);
    let ranked = search.ranked(Survey::Rivals)?;
    let mut first_problem = None;
    for (index, candidate) in ranked.iter().enumerate() {
        match search.finder.realise(candidate) {
            Ok(scheme) => {
                let ranking = Ranking::of(Arc::new(scheme), shape, request);
                let mut ranking = Ranking { chain: candidate.chain, ..ranking };
                for rival in ranked[index + 1..].iter().chain(&search.other_kinds(candidate)) {
                    ranking.add(rival, &search.model);
                }
                return Ok(ranking);
            }
            Err(problem) => first_problem = first_problem.or(Some(problem)),
        }
    }
    Err(first_problem.expect("the ranking is never empty"))
}

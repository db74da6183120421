//! The Dealer: makes bundles, stocks the store with them, and hands each out once.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};

use actix::{Actor, Context, Handler, ResponseFuture};
use sdmm_algebra::available_threads;
use sdmm_phases::offline::{BundleKind, Contents, MaskSource, Masks, PlacedKind};
use sdmm_schemes::Shape;
use sdmm_schemes::proof::Cleared;
use sdmm_schemes::scheme::Scheme;
use sdmm_storage::store::{PlacedReservation, PlacementId, Reservation};
use tokio::sync::watch;
use tokio::task::JoinHandle;

use super::messages::Party;
use crate::compute::Compute;
use crate::error::Error;

/// The least time between two counts of a store that is full.
const REFILL_CHECK: Duration = Duration::from_millis(100);

/// Told the id of each bundle that a refill adds.
pub type OnDealt = Arc<dyn Fn(&str) + Send + Sync>;

/// What a supply of bundles is for.
#[derive(Clone)]
pub(crate) enum Purpose {
    Whole(BundleKind),
    /// Products by the placed matrix whose last segment this is.
    Placed(PlacementId, PlacedKind),
}

/// One kind of bundle in one store, which the Dealer can count and add to.
pub(crate) trait Stocked: Send + Sync {
    /// What its bundles are for now, unless that cannot be told.
    fn purpose(&self) -> Option<Purpose>;
    /// How many such bundles the store has.
    fn count(&self) -> Result<usize, Error>;
    /// Deals as many of `wanted` bundles as suit one go, at least one, and returns their ids.
    fn add(&self, wanted: usize) -> Result<Vec<String>, Error>;
}

/// The actor that holds masks before they are used.
pub(crate) struct Dealer {
    compute: Compute,
    refills: Vec<(Arc<dyn Stocked>, JoinHandle<()>)>,
    /// The error that ended a refill, until somebody asks.
    refill_failure: Rc<RefCell<Option<Error>>>,
    stop_refills: watch::Sender<()>,
}

impl Dealer {
    pub fn new(compute: Compute) -> Self {
        Self {
            compute,
            refills: vec![],
            refill_failure: Rc::default(),
            stop_refills: watch::Sender::new(()),
        }
    }

    /// Replies with the outcome of `work`, which takes about so many multiply-adds.
    fn run<T: Send + 'static>(
        &self,
        effort: usize,
        work: impl FnOnce() -> Result<T, Error> + Send + 'static,
    ) -> ResponseFuture<Result<T, Error>> {
        let compute = self.compute.clone();
        Box::pin(async move { compute.run_if_long(Self::NAME, effort, work).await? })
    }
}

impl Actor for Dealer {
    type Context = Context<Self>;
}

impl Party for Dealer {
    const NAME: &'static str = "Dealer";
}

/// The product that a bundle is to be dealt for.
pub(crate) enum Order {
    Whole(Shape),
    /// One by a matrix that was placed without a store.
    Placed(PlacedKind),
}

/// Asks for the masks of one product that keeps nothing in a store.
pub(crate) struct DealNow {
    pub scheme: Cleared,
    pub source: MaskSource,
    pub order: Order,
}

/// A stored bundle that one job holds. Dropping it leaves the bundle in the store.
pub(crate) enum ReservedBundle {
    Whole(Box<Reservation>),
    /// A placed matrix's bundle, for an operand of `columns` columns under this scheme.
    Placed {
        reservation: Box<PlacedReservation>,
        scheme: Arc<Scheme>,
        columns: usize,
    },
}

impl ReservedBundle {
    /// What workers are told of the bundle, so that they notice its second use.
    pub fn tag(&self) -> [u8; 16] {
        match self {
            Self::Whole(reservation) => reservation.tag(),
            Self::Placed { reservation, .. } => reservation.tag(),
        }
    }

    /// Durably removes the bundle from its store, and only then returns its masks.
    fn spend(self) -> Result<Masks, Error> {
        Ok(match self {
            Self::Whole(reservation) => reservation.spend()?.into_masks(),
            Self::Placed { reservation, scheme, columns } => {
                reservation.spend()?.into_masks(&scheme, columns)
            }
        })
    }
}

/// Asks for a stored bundle to be spent. Every stored bundle is spent by this message.
pub(crate) struct Spend(pub ReservedBundle);
/// Asks for up to so many more bundles in a store. The reply has the new ones' ids.
pub(crate) struct Add(pub Arc<dyn Stocked>, pub usize);
/// Asks for a store to be kept at `level` bundles, until [`StopRefills`].
pub(crate) struct KeepUp {
    pub stock: Arc<dyn Stocked>,
    pub level: usize,
    pub on_dealt: OnDealt,
}
/// Asks what is being refilled. The reply is an error if one has ended a refill.
pub(crate) struct CheckRefills;
/// Ends every refill. The reply comes once the bundles being written are whole.
pub(crate) struct StopRefills;

replies! {
    DealNow => Result<Masks, Error>,
    Spend => Result<Masks, Error>,
    Add => Result<Vec<String>, Error>,
    KeepUp => Result<(), Error>,
    CheckRefills => Result<Vec<Arc<dyn Stocked>>, Error>,
    StopRefills => Result<(), Error>,
}

impl Handler<DealNow> for Dealer {
    type Result = ResponseFuture<Result<Masks, Error>>;

    fn handle(&mut self, deal: DealNow, _: &mut Context<Self>) -> Self::Result {
        let DealNow { scheme, source, order } = deal;
        match order {
            Order::Whole(shape) => self.run(usize::MAX, move || {
                let bundle = source.deal(&scheme, shape, Contents::MasksOnly, available_threads());
                Ok(bundle?.into_masks())
            }),
            Order::Placed(kind) => {
                let entries = kind.block.n * kind.block.p * scheme.scheme().colluders();
                self.run(entries, move || {
                    let bundles = source.deal_placed(&scheme, kind, 1)?.finish();
                    let bundle =
                        bundles.and_then(|mut all| all.pop()).ok_or(Error::Actor(Self::NAME))?;
                    Ok(bundle.into_masks(scheme.scheme(), kind.block.p))
                })
            }
        }
    }
}

impl Handler<Spend> for Dealer {
    type Result = ResponseFuture<Result<Masks, Error>>;

    fn handle(&mut self, Spend(reserved): Spend, _: &mut Context<Self>) -> Self::Result {
        self.run(usize::MAX, move || reserved.spend())
    }
}

impl Handler<Add> for Dealer {
    type Result = ResponseFuture<Result<Vec<String>, Error>>;

    fn handle(&mut self, Add(stock, wanted): Add, _: &mut Context<Self>) -> Self::Result {
        self.run(usize::MAX, move || stock.add(wanted))
    }
}

impl Handler<KeepUp> for Dealer {
    type Result = Result<(), Error>;

    fn handle(&mut self, refill: KeepUp, _: &mut Context<Self>) -> Self::Result {
        let stock = refill.stock.clone();
        let failure = self.refill_failure.clone();
        let keeping_up = refill.keep_up(self.compute.clone(), self.stop_refills.subscribe());
        let task = actix::spawn(async move {
            if let Err(error) = keeping_up.await {
                failure.replace(Some(error));
            }
        });
        self.refills.push((stock, task));
        Ok(())
    }
}

impl KeepUp {
    /// Counts the store and deals what is missing, until told to stop. Counting a large store is
    /// slow, so it is counted less often, and more is dealt in between.
    async fn keep_up(self, compute: Compute, mut stop: watch::Receiver<()>) -> Result<(), Error> {
        let mut is_stopped =
            async |pause: Duration| tokio::time::timeout(pause, stop.changed()).await.is_ok();
        loop {
            let stock = self.stock.clone();
            let started = Instant::now();
            let mut count = compute.run(Dealer::NAME, move || stock.count()).await??;
            if count >= self.level && is_stopped(REFILL_CHECK.max(10 * started.elapsed())).await {
                return Ok(());
            }
            let next_count = self.level.min(count + 1 + count / 16);
            while count < next_count {
                let stock = self.stock.clone();
                let wanted = self.level - count;
                let ids = compute.run(Dealer::NAME, move || stock.add(wanted)).await??;
                ids.iter().for_each(|id| (self.on_dealt)(id));
                count += ids.len();
                if is_stopped(Duration::ZERO).await {
                    return Ok(());
                }
            }
        }
    }
}

impl Handler<CheckRefills> for Dealer {
    type Result = Result<Vec<Arc<dyn Stocked>>, Error>;

    fn handle(&mut self, _: CheckRefills, _: &mut Context<Self>) -> Self::Result {
        let running = self.refills.iter().filter(|(_, task)| !task.is_finished());
        self.refill_failure
            .take()
            .map_or(Ok(running.map(|(stock, _)| stock.clone()).collect()), Err)
    }
}

impl Handler<StopRefills> for Dealer {
    type Result = ResponseFuture<Result<(), Error>>;

    fn handle(&mut self, _: StopRefills, _: &mut Context<Self>) -> Self::Result {
        self.stop_refills.send_replace(());
        let refills = std::mem::take(&mut self.refills);
        let failure = self.refill_failure.clone();
        Box::pin(async move {
            for (_, task) in refills {
                task.await.map_err(|_| Error::Actor(Self::NAME))?;
            }
            failure.take().map_or(Ok(()), Err)
        })
    }
}

//! One whole job, from its operands to its product.

use std::sync::Arc;
use std::time::Instant;

use sdmm_algebra::available_threads;
use sdmm_phases::numbers::Operands;
use sdmm_phases::offline::{BundleKind, Contents};
use sdmm_phases::online::{Inputs, Rule};
use sdmm_schemes::scheme::Scheme;
use sdmm_storage::store::Reservation;

use crate::actors::dealer::{DealNow, Order, ReservedBundle};
use crate::actors::link::{Assignment, Task};
use crate::actors::product::{Multiply, Supply};
use crate::actors::selection::{LOCAL_SHARE_BYTES, WorkerSelection};
use crate::error::Error;
use crate::job::{Job, Outcome, Seconds};
use crate::memory;
use crate::session::Session;

impl Session {
    /// The scheme for a job that has no store.
    pub fn scheme_for(&self, job: &Job, operands: &Operands) -> Result<Arc<Scheme>, Error> {
        Ok(self.actors().planner.scheme_for(&job.choice, operands)?)
    }

    /// Works out a whole product, in which both sides are shared now.
    pub fn multiply(&self, job: &Job, operands: &Operands) -> Result<Outcome, Error> {
        job.check()?;
        if let Some(store) = &job.store {
            return self.multiply_from(store, job, operands);
        }
        let started = Instant::now();
        let scheme = self.scheme_for(job, operands)?;
        let kind = BundleKind { scheme, shape: operands.shape(), contents: Contents::MasksOnly };
        self.multiply_on(job, operands, kind, None, started)
    }

    /// Multiplies on a bundle of this kind: the one that is reserved, or else one that is dealt now.
    pub(crate) fn multiply_on(
        &self,
        job: &Job,
        operands: &Operands,
        kind: BundleKind,
        reservation: Option<Reservation>,
        started: Instant,
    ) -> Result<Outcome, Error> {
        job.check_workers(&kind.scheme)?;
        let scheme = self.clear(kind.scheme.clone())?;
        memory::check("the job", peak_bytes(job, &kind))?;
        let plan = started.elapsed().as_secs_f64();
        let embedding = operands.embed(kind.scheme.field())?;
        let inputs = Inputs::whole(&kind.scheme, &embedding, kind.shape);
        self.check_interrupt()?;
        let source = self.options.masks.clone();
        let supply = match reservation {
            Some(reservation) => Supply::Stored(ReservedBundle::Whole(reservation.into())),
            None => Supply::Fresh(DealNow { scheme, source, order: Order::Whole(kind.shape) }),
        };
        let done = self.run(Multiply {
            selection: WorkerSelection::of(job),
            options: self.options.clone(),
            task: Task::Multiply,
            abandoned: vec![],
            supply,
            inputs,
        })?;
        let product = embedding.restore(done.matrix);
        let online = started.elapsed().as_secs_f64() - plan - done.seconds.offline;
        Ok(Outcome {
            product,
            error_bounds: embedding.error_bounds(),
            scheme: kind.scheme,
            bundle: None,
            seconds: Seconds { plan, online, ..done.seconds },
            traffic: done.traffic,
            warnings: vec![],
            record: done.record.map(Arc::new),
        })
    }
}

/// The most memory that a job takes: the bundle, the blocks, the answers, the product, and the
/// shares that this process holds.
fn peak_bytes(job: &Job, kind: &BundleKind) -> u64 {
    let BundleKind { scheme, shape, .. } = kind;
    let layout = kind.layout();
    let bytes = |entries: usize| entries as u64 * 8 * scheme.field().width() as u64;
    let one_worker =
        Assignment { task: Task::Multiply, field: scheme.field(), block: layout.block }.bytes();
    let shares = match (job.keep_views, &job.cluster) {
        (true, _) => 2 * one_worker * scheme.workers() as u64,
        (false, None) => {
            LOCAL_SHARE_BYTES.max(one_worker * available_threads().min(scheme.workers()) as u64)
        }
        (false, Some(_)) => 0,
    };
    let answers = bytes((Rule::most_held_for(scheme) + 2) * layout.download());
    let bundle = if job.store.is_some() { kind.bytes() } else { kind.bytes_while_dealing() };
    bundle + bytes((shape.m + shape.p) * shape.n + shape.m * shape.p) + answers + shares
}

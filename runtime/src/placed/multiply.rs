//! Products by a placed matrix: finding its workers and a bundle, for the one product operation.

use std::sync::Arc;
use std::time::{Duration, Instant};

use sdmm_phases::numbers::{Direction, NumberError, NumberMatrix, NumberOptions, Shortfall};
use sdmm_phases::offline::PlacedKind;
use sdmm_storage::handle::PlacedMatrix;
use sdmm_storage::store::{Claim, PlacedReservation, Store, StoreError};

use super::error::PlacedError;
use super::resident::{Resident, Snapshot};
use crate::actors::dealer::{DealNow, Order, Purpose, ReservedBundle};
use crate::actors::link::Task;
use crate::actors::product::{Multiply, Supply};
use crate::error::Error;
use crate::failure::{Failure, Symptoms};
use crate::job::{Job, Outcome, Seconds};
use crate::memory;
use crate::session::Session;
use crate::supply::BUSY_PATIENCE;

/// The pause between looks for a bundle that another job holds.
const BUSY_PAUSE: Duration = Duration::from_millis(1);
/// Asking the system about its memory would take a small product longer than its arithmetic.
const SURELY_AVAILABLE_BYTES: u64 = 64 << 20;

/// A product by a placed matrix, with the matrix and the job as they were when it was made.
pub struct ByPlaced {
    pub outcome: Outcome,
    pub matrix: Arc<PlacedMatrix>,
    pub job: Job,
}

/// One product that is asked of a placed matrix.
#[derive(Clone, Copy)]
struct Query<'a> {
    direction: Direction,
    operand: &'a NumberMatrix,
    options: NumberOptions,
}

/// Warns of how many spares are left, if any holder failed in a product or is no longer listed.
fn spare_warning(snapshot: &Snapshot, failed: usize) -> Option<String> {
    let scheme = snapshot.scheme();
    let lost = scheme.workers() - snapshot.seats.len() + failed;
    let advice = "`sdmm placed check` tells more, and `sdmm placed reshare` makes new shares";
    match scheme.spare().saturating_sub(lost) {
        _ if lost == 0 => None,
        0 => Some(format!(
            "the spares are used up, so products stop if one more worker is lost; {advice}"
        )),
        left => Some(format!("only {left} of the {} spares remain; {advice}", scheme.spare())),
    }
}

/// A wider field is no cure for one product, since the placing chose it.
pub(super) fn in_fixed_field(error: impl Into<sdmm_phases::Error>) -> Error {
    match error.into() {
        sdmm_phases::Error::Numbers(NumberError::FieldTooSmall(shortfall))
            if !matches!(*shortfall, Shortfall::Residues { .. }) =>
        {
            PlacedError::FieldTooSmall(NumberError::FieldTooSmall(shortfall)).into()
        }
        other => other.into(),
    }
}

impl Session {
    /// Works out the placed matrix, or its transpose, times `operand`.
    pub fn multiply_placed(
        &self,
        resident: &Resident,
        job: &Job,
        direction: Direction,
        operand: &NumberMatrix,
        options: NumberOptions,
    ) -> Result<ByPlaced, Error> {
        let started = Instant::now();
        let query = Query { direction, operand, options };
        let mut warnings = vec![];
        loop {
            let mut snapshot = resident.snapshot(job)?;
            snapshot.check_usable()?;
            if snapshot.may_have_moved() {
                self.test_shares(resident, &mut snapshot)?;
            }
            snapshot.check_holders()?;
            let error = match self.multiply_once(resident, &snapshot, query, started) {
                Ok(mut outcome) => {
                    if !outcome.traffic.faulty.is_empty() && resident.has_changed_since(&snapshot) {
                        // A worker that had already taken in the change was right to refuse.
                        outcome.traffic.faulty.clear();
                        outcome.traffic.symptoms = Symptoms::default();
                    }
                    self.clear_the_innocent(resident, &mut snapshot, &mut outcome)?;
                    warnings.extend(spare_warning(&snapshot, outcome.traffic.faulty.len()));
                    warnings.extend(snapshot.job.cluster.iter().flat_map(|it| it.warnings()));
                    outcome.warnings.extend(warnings);
                    return Ok(ByPlaced { outcome, matrix: snapshot.matrix, job: snapshot.job });
                }
                Err(error) => error,
            };
            match error {
                // No share has left, so the next bundle will do as well.
                Error::Store(damage @ StoreError::Damaged { .. })
                    if damage_is_a_bundles(&snapshot, &damage) =>
                {
                    warnings.push(damage.to_string())
                }
                // Another process changed the matrix meanwhile. The next try has masks of its own.
                Error::Workers(_)
                | Error::Store(_)
                | Error::Placed(PlacedError::NoBundle { .. })
                    if resident.has_changed_since(&snapshot) => {}
                Error::Workers(failure) => self.mend_seats(resident, snapshot, failure)?,
                error => return Err(error),
            }
        }
    }

    /// Returns the failure, unless it came of plaintext workers that are listed in a new order.
    fn mend_seats(
        &self,
        resident: &Resident,
        mut snapshot: Snapshot,
        failure: Failure,
    ) -> Result<(), Error> {
        if failure.symptoms.is_superseded {
            return Err(PlacedError::Stale.into());
        }
        let before = snapshot.seats.clone();
        if !snapshot.are_seats_sure
            && (failure.symptoms.has_mismatch || failure.symptoms.has_lost_share)
        {
            self.test_shares(resident, &mut snapshot)?;
        }
        if snapshot.seats == before { Err(failure.into()) } else { Ok(()) }
    }

    /// Takes back the blame from plaintext workers that only keep another share than was thought.
    fn clear_the_innocent(
        &self,
        resident: &Resident,
        snapshot: &mut Snapshot,
        outcome: &mut Outcome,
    ) -> Result<(), Error> {
        let symptoms = outcome.traffic.symptoms;
        if !snapshot.are_seats_sure && (symptoms.has_mismatch || symptoms.has_lost_share) {
            let before = snapshot.seats.clone();
            self.test_shares(resident, snapshot)?;
            let was_in_its_seat = |worker| {
                before.iter().any(|seat| seat.worker == worker && snapshot.seats.contains(seat))
            };
            outcome.traffic.faulty.retain(|faulty| was_in_its_seat(faulty.worker));
        }
        Ok(())
    }

    fn multiply_once(
        &self,
        resident: &Resident,
        snapshot: &Snapshot,
        query: Query,
        started: Instant,
    ) -> Result<Outcome, Error> {
        let Snapshot { matrix, job, .. } = snapshot;
        let PlacedMatrix { placement, location, .. } = &**matrix;
        let scheme = snapshot.scheme();
        let cleared = self.prove(resident, scheme)?;
        let options = matrix.options(query.options);
        if !placement.numbers().held().takes(options.mode) {
            return Err(PlacedError::OtherNumbers(placement.numbers().held()).into());
        }
        let kind = placement.bundle_kind(query.direction, query.operand.cols(), options);
        let bytes = kind.bytes(scheme) / scheme.colluders() as u64;
        let bytes = bytes.saturating_mul(2 * scheme.workers() as u64);
        if bytes > SURELY_AVAILABLE_BYTES {
            memory::check("the product", bytes)?;
        }
        let plan = started.elapsed().as_secs_f64();

        let (inputs, restorer) =
            placement.times(query.direction, query.operand, options).map_err(in_fixed_field)?;
        let mut bundle = None;
        let supply = match &job.store {
            Some(_) if job.words_only && !restorer.fits_a_word() => {
                return Err(Error::TooWideForOutput);
            }
            Some(store) => {
                let reservation = Box::new(self.claim(resident, snapshot, store, kind, query)?);
                bundle = Some(reservation.id().into());
                let scheme = scheme.clone();
                Supply::Stored(ReservedBundle::Placed {
                    reservation,
                    scheme,
                    columns: kind.block.p,
                })
            }
            None => {
                let source = self.options.masks.clone();
                Supply::Fresh(DealNow { scheme: cleared, source, order: Order::Placed(kind) })
            }
        };
        let transposed = kind.direction == Direction::Transposed;
        let done = self.run(Multiply {
            selection: snapshot.selection(),
            options: self.options.clone(),
            task: Task::Apply { placement: location.last_segment(), transposed },
            abandoned: location.abandoned.clone(),
            supply,
            inputs,
        })?;
        let (product, error_bounds) = restorer.restore(done.matrix)?;
        let online = started.elapsed().as_secs_f64() - plan - done.seconds.offline;
        Ok(Outcome {
            product,
            error_bounds,
            scheme: scheme.clone(),
            bundle,
            seconds: Seconds { plan, online, ..done.seconds },
            traffic: done.traffic,
            warnings: vec![],
            record: done.record.map(Arc::new),
        })
    }

    /// Holds a bundle that fits, waiting for one that is busy or that a refill is about to deal.
    fn claim(
        &self,
        resident: &Resident,
        snapshot: &Snapshot,
        store: &Store,
        kind: PlacedKind,
        query: Query,
    ) -> Result<PlacedReservation, Error> {
        let segment = snapshot.matrix.location.last_segment();
        let serves = |purpose| {
            matches!(purpose, Purpose::Placed(last, dealt)
                if last == segment && dealt.direction == kind.direction && dealt.block.p >= kind.block.p)
        };
        let started = Instant::now();
        loop {
            match store.claim_placed(
                segment,
                query.direction == Direction::Transposed,
                kind.block.p,
            )? {
                Claim::Held(reservation) => return Ok(reservation),
                Claim::Busy if started.elapsed() < BUSY_PATIENCE => {}
                Claim::Gone if self.is_refilling_for(serves)? => {}
                Claim::Busy | Claim::Gone => break,
            }
            self.check_interrupt()?;
            std::thread::sleep(BUSY_PAUSE);
        }
        let no_bundle = PlacedError::NoBundle {
            store: store.path().into(),
            handle: resident.path(),
            transposed: query.direction == Direction::Transposed,
            columns: query.operand.cols(),
        };
        Err(no_bundle.into())
    }
}

/// Whether what is damaged is a batch of bundles, which is passed over from now on, and not the masks.
fn damage_is_a_bundles(snapshot: &Snapshot, damage: &StoreError) -> bool {
    let masks = hex::encode(snapshot.matrix.location.last_segment());
    matches!(damage, StoreError::Damaged { id, .. } if *id != masks)
}

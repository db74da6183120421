//! Testing every share of a placed matrix, which also renews its lease.

use std::path::PathBuf;
use std::sync::Arc;

use futures_util::{FutureExt, StreamExt, stream};
use sdmm_phases::numbers::Direction;
use sdmm_phases::placed::ShareTest;
use sdmm_storage::handle::PlacedMatrix;
use sdmm_storage::store::StoreError;

use super::error::PlacedError;
use super::resident::{Resident, Snapshot};
use crate::actors::link::{Assignment, Greet, Link, Task, Work, WorkerFault, chunks_of, reply};
use crate::actors::placing::{PATIENCE, within};
use crate::actors::selection::Seat;
use crate::actors::user::AskEach;
use crate::error::Error;
use crate::failure::FaultyWorker;
use crate::job::Job;
use crate::session::Session;

/// What testing a placed matrix's shares found.
pub struct Health {
    pub matrix: Arc<PlacedMatrix>,
    /// The workers whose shares passed.
    pub(super) good: Vec<Seat>,
    /// The cluster's workers that should have a good share, and gave no proof of it.
    pub faulty: Vec<FaultyWorker>,
    /// How many shares are with workers that the cluster no longer lists.
    pub unlisted: usize,
    /// The store that should have the matrix's masks, if it has not.
    store_without_masks: Option<PathBuf>,
    pub warnings: Vec<String>,
}

impl Health {
    /// How many shares passed.
    pub fn good_shares(&self) -> usize {
        self.good.len()
    }

    /// How many more workers can be lost before products stop. `None` if they have stopped.
    pub fn losses_products_survive(&self) -> Option<usize> {
        let needed = self.matrix.placement.geometry().shares_to_multiply();
        self.good.len().checked_sub(needed).filter(|_| self.store_without_masks.is_none())
    }

    /// How many more workers can be lost before the matrix is gone. `None` if it cannot be had now.
    pub fn losses_data_survives(&self) -> Option<usize> {
        self.good.len().checked_sub(self.matrix.placement.geometry().shares_to_recover())
    }

    /// Fails if any share of the scheme is bad, missing or untested, or if the masks are gone.
    pub fn verdict(&self) -> Result<(), Error> {
        let shares = self.matrix.placement.geometry().scheme.workers();
        if self.faulty.is_empty() && self.unlisted == 0 && self.good.len() == shares {
            let store = self.store_without_masks.clone();
            return store.map_or(Ok(()), |store| Err(StoreError::NotPlaced(store).into()));
        }
        let decayed = PlacedError::Decayed {
            good: self.good.len(),
            shares,
            can_recover: self.losses_data_survives().is_some(),
            faulty: self.faulty.clone(),
        };
        Err(decayed.into())
    }
}

impl Snapshot {
    /// Whether plaintext workers may have come back at other addresses: a holder's is not listed,
    /// and one that is listed is no holder's.
    pub(super) fn may_have_moved(&self) -> bool {
        let holders = self.matrix.location.usable_shares();
        let listed = self.job.cluster.as_ref().map_or(0, |cluster| cluster.pool().size);
        !self.are_seats_sure && self.seats.len() < holders.min(listed)
    }

    /// Whether the cluster lists this worker as one that missed an append.
    fn is_behind(&self, worker: usize) -> bool {
        let name = self.job.cluster.as_ref().map(|cluster| cluster.name(worker));
        let mut behind = self.matrix.location.holders.iter().filter(|it| it.share.is_none());
        behind.any(|it| name.as_ref().map_or(it.position == worker, |name| it.name == *name))
    }
}

impl Session {
    /// Has each worker multiply its share by one random operand, and tests the answers. Plaintext
    /// workers are all asked, and the snapshot's seats are put right by what they turn out to keep.
    pub(super) fn test_shares(
        &self,
        resident: &Resident,
        snapshot: &mut Snapshot,
    ) -> Result<Health, Error> {
        let PlacedMatrix { placement, location, .. } = &*snapshot.matrix;
        let test = ShareTest::new(placement)?;
        let assignment = Assignment {
            task: Task::Apply { placement: location.last_segment(), transposed: false },
            field: placement.geometry().field(),
            block: placement.geometry().block(Direction::Forward, test.operand.cols()),
        };
        let selection = snapshot.selection();
        let listed = snapshot.job.cluster.as_ref().map(|cluster| cluster.pool().size);
        let is_plaintext = snapshot.job.cluster.as_ref().is_some_and(|it| it.is_plaintext());
        let workers: Vec<usize> = match listed.filter(|_| is_plaintext) {
            Some(listed) => (0..listed).collect(),
            None => snapshot.seats.iter().map(|seat| seat.worker).collect(),
        };
        let timeout = selection.timeout(assignment, workers.len());
        let abandoned = location.abandoned.clone();
        let greeting = Greet { abandoned, may_skip: false, ..Greet::new(assignment) };
        let operand = test.operand.clone();
        let question = move |link: Link| {
            let greeting = greeting.clone();
            let shares = stream::iter(chunks_of(operand.clone()).map(Ok)).boxed();
            async move {
                let greet =
                    |may_queue| reply(link.greet.send(Greet { may_queue, ..greeting.clone() }));
                match within(timeout.min(PATIENCE), greet(false)).await {
                    Err(WorkerFault::Busy) => within(timeout, greet(true)).await?,
                    greeted => greeted?,
                };
                let work = Work { assignment, share: None, shares, hold: None, turns: None };
                Ok(within(timeout, reply(link.work.send(work))).await?.matrix)
            }
            .boxed_local()
        };
        let question = Box::new(question);
        let answers =
            self.run(AskEach { selection: selection.clone(), workers: workers.clone(), question })?;
        let superseded = answers.iter().filter(|it| matches!(it, Err(WorkerFault::Superseded)));
        if superseded.count() > snapshot.scheme().colluders() {
            return Err(PlacedError::Stale.into());
        }

        let mut good: Vec<Seat> = vec![];
        let mut faults = vec![];
        for (worker, answer) in workers.into_iter().zip(answers) {
            let expected = snapshot.seats.iter().find(|seat| seat.worker == worker);
            let expected = expected.map(|seat| seat.share);
            let share = answer.and_then(|answer| {
                let share = test.share_behind(&answer, expected);
                share.filter(|_| is_plaintext || share == expected).ok_or(WorkerFault::DamagedShare)
            });
            match share {
                Ok(share) if good.iter().all(|seat| seat.share != share) => {
                    good.push(Seat { worker, share })
                }
                Ok(_) => {}
                Err(fault) => faults.push((worker, fault)),
            }
        }
        // A seat stays with its worker, good or not, unless either turned up elsewhere.
        let is_undisputed =
            |seat: &&Seat| good.iter().all(|it| it.worker != seat.worker && it.share != seat.share);
        let doubtful: Vec<Seat> = snapshot.seats.iter().filter(is_undisputed).copied().collect();
        faults.retain(|(worker, _)| doubtful.iter().any(|seat| seat.worker == *worker));
        let mut faulty: Vec<_> =
            faults.iter().map(|(worker, fault)| selection.blame(*worker, fault)).collect();
        let everyone = 0..listed.unwrap_or(snapshot.scheme().workers());
        let behind = everyone.filter(|&worker| snapshot.is_behind(worker));
        let behind = behind.filter(|&worker| good.iter().all(|seat| seat.worker != worker));
        faulty.extend(
            behind.map(|worker| {
                selection.blame(worker, "missed a change, so its share is of no use")
            }),
        );
        faulty.sort_by_key(|faulty| faulty.worker);

        let holders = location.usable_shares();
        if is_plaintext {
            let place =
                |seat: &Seat| location.holders.iter().position(|it| it.share == Some(seat.share));
            let mut seats = [&good[..], &doubtful].concat();
            seats.retain(|seat| place(seat).is_some());
            seats.sort_by_key(place);
            snapshot.seats = seats;
            snapshot.are_seats_sure = true;
            resident.remember_seats(snapshot);
        }
        let unlisted = holders - snapshot.seats.len();
        let matrix = snapshot.matrix.clone();
        Ok(Health { matrix, good, faulty, unlisted, store_without_masks: None, warnings: vec![] })
    }

    /// Refuses a change before it rewrites a handle that 0.1.0 can open, if fewer than `needed` of
    /// the holders are new enough for it. `operation` is a verb.
    pub(super) fn check_workers_are_new_enough(
        &self,
        resident: &Resident,
        snapshot: &Snapshot,
        operation: &'static str,
        needed: usize,
    ) -> Result<(), Error> {
        if !resident.has_version_1_file() {
            return Ok(());
        }
        let selection = snapshot.selection();
        let workers: Vec<usize> = snapshot.seats.iter().map(|seat| seat.worker).collect();
        // Listing came with the same release as appending and fetching.
        let replies = self.list_on(selection.clone(), workers.clone())?;
        let old: Vec<_> = (workers.iter().zip(replies))
            .filter(|(_, reply)| matches!(reply, Err(WorkerFault::TooOld(_))))
            .map(|(&worker, _)| selection.blame(worker, WorkerFault::TooOld(operation)))
            .collect();
        if old.is_empty() || workers.len() - old.len() >= needed {
            Ok(())
        } else {
            Err(PlacedError::WorkersTooOld(old).into())
        }
    }

    /// Tests every share of the matrix as it is now, and again if it changes meanwhile.
    pub(super) fn test_current_shares(
        &self,
        resident: &Resident,
        job: &Job,
    ) -> Result<(Snapshot, Health), Error> {
        job.check()?;
        loop {
            let mut snapshot = resident.snapshot(job)?;
            let health = self.test_shares(resident, &mut snapshot);
            let is_clean = health.as_ref().is_ok_and(|health| health.faulty.is_empty());
            if is_clean || !resident.has_changed_since(&snapshot) {
                return Ok((snapshot, health?));
            }
        }
    }

    /// Tests every share and renews its lease, and frees what earlier changes could not.
    pub fn check_placed(&self, resident: &Resident, job: &Job) -> Result<Health, Error> {
        let (snapshot, mut health) = self.test_current_shares(resident, job)?;
        // A copy that was made during a change lists the new sharing as unfinished. That is safe to
        // free only if the old one is still whole.
        if health.losses_data_survives().is_some()
            && let Some(mut editor) = self.edit_if_free(resident)?
            && !resident.has_changed_since(&snapshot)
        {
            health.warnings = self.tidy(resident, &mut editor, &snapshot.job);
        }
        let location = &snapshot.matrix.location;
        if let Some(store) = snapshot.job.store.as_ref().filter(|_| location.store.is_some())
            && matches!(store.masks(location.last_segment()), Err(StoreError::NotPlaced(_)))
            && !resident.has_changed_since(&snapshot)
        {
            health.store_without_masks = Some(store.path().into());
        }
        health.warnings.extend(snapshot.job.cluster.iter().flat_map(|it| it.warnings()));
        Ok(health)
    }
}

//! Sharing a placed matrix again, from its old shares alone. That is its repair, its refresh, its
//! change of T, its move to other workers and the erasure of its deleted rows.

use std::sync::Arc;
use std::time::Instant;

use sdmm_algebra::Scratch;
use sdmm_phases::numbers::{Direction, NumberOptions};
use sdmm_phases::placed::Placement;
use sdmm_schemes::plan::{Choice, Request};
use sdmm_schemes::tables::Precomputation;
use sdmm_storage::handle::{Handle, Leftover, Origin, PlacedMatrix};
use sdmm_storage::store::Store;

use super::error::PlacedError;
use super::keep::Sent;
use super::place::scheme_in;
use super::resident::{Editor, FileNeed, Resident, Snapshot};
use crate::error::Error;
use crate::failure::FaultyWorker;
use crate::job::Job;
use crate::session::Session;

/// The job that places the new sharing: what `target` asks, and otherwise what the matrix has now.
fn settled(target: &Job, now: &Snapshot) -> Result<Job, Error> {
    let scheme = now.scheme();
    let cluster = target.cluster.clone().or_else(|| now.job.cluster.clone());
    let mut job =
        Job { cluster, store: target.store.clone().or(now.job.store.clone()), ..target.clone() };
    let Choice::Planned(request) = &mut job.choice else {
        if matches!(&job.choice, Choice::Given(it) if it.precompute() == Precomputation::Without) {
            job.store = target.store.clone();
        }
        return Ok(job);
    };
    if request.fit_field {
        return Err(PlacedError::NoFitting.into());
    }
    if request.no_precompute {
        job.store = target.store.clone();
    }
    request.pool = job.cluster.as_ref().map(|cluster| cluster.pool());
    if request.t.is_none() && request.collusion.is_none() {
        let floor = request.pool.and_then(|pool| pool.colluders);
        let opened_with = if let Choice::Planned(own) = &now.job.choice { own.t } else { None };
        request.t = [Some(scheme.colluders()), floor, opened_with].into_iter().flatten().max();
    }
    request.spare.get_or_insert(scheme.spare());
    request.field.get_or_insert(scheme.field());
    match &job.cluster {
        // K is then the largest that the workers allow, and a dead one must not count.
        Some(cluster) if request.k.is_none() => {
            let checkups = cluster.check_within(target.patience())?;
            let well = checkups.iter().filter(|checkup| checkup.fault.is_none()).count();
            if well < cluster.pool().size {
                request.workers = Some(request.workers.unwrap_or(well).min(well).max(1));
            }
        }
        None if request.workers.is_none() => {
            request.k.get_or_insert(now.matrix.placement.geometry().blocks());
        }
        _ => {}
    }
    Ok(job)
}

/// How the new sharing is to lie.
#[derive(Clone, Copy, PartialEq)]
enum Orientation {
    AsItIs,
    /// The user's rows are the stored rows, even if the matrix is wide.
    ByRows,
}

impl Session {
    /// Makes new shares under new masks, for the workers and the scheme of `target`, and frees the old
    /// ones. `job` reaches the old shares. `options` may set new demands for every product.
    pub fn reshare(
        &self,
        resident: &Resident,
        job: &Job,
        target: &Job,
        options: NumberOptions,
    ) -> Result<Sent, Error> {
        options.check()?;
        target.check()?;
        let mut editor = self.edit(resident, FileNeed::Essential)?;
        let mut sent =
            self.share_again(resident, &mut editor, [job, target], options, Orientation::AsItIs)?;
        let cluster = resident.snapshot(job).ok().and_then(|now| now.job.cluster);
        sent.warnings.extend(cluster.iter().flat_map(|it| it.warnings()));
        Ok(sent)
    }

    /// Shares a matrix that is stored transposed again by rows, so that its rows can be changed.
    pub(super) fn turn_upright(
        &self,
        resident: &Resident,
        editor: &mut Editor,
        job: &Job,
    ) -> Result<Sent, Error> {
        let blocks = resident.matrix()?.placement.geometry().blocks();
        let choice = Choice::Planned(Request { k: Some(blocks), ..Request::default() });
        let target = Job { choice, cluster: None, store: None, ..job.clone() };
        self.share_again(
            resident,
            editor,
            [job, &target],
            NumberOptions::default(),
            Orientation::ByRows,
        )
    }

    fn share_again(
        &self,
        resident: &Resident,
        editor: &mut Editor,
        [job, target]: [&Job; 2],
        options: NumberOptions,
        orientation: Orientation,
    ) -> Result<Sent, Error> {
        let started = Instant::now();
        let now = resident.snapshot(job)?;
        let old = now.matrix.clone();
        if !old.placement.numbers().held().takes(options.mode) {
            return Err(PlacedError::OtherNumbers(old.placement.numbers().held()).into());
        }
        let target = settled(target, &now)?;
        let was_flipped = old.placement.geometry().is_flipped;
        let turns = was_flipped && orientation == Orientation::ByRows;
        let stored = old.placement.numbers();
        let size =
            if turns { (stored.cols(), stored.rows()) } else { (stored.rows(), stored.cols()) };
        let scheme = scheme_in(&target, None, size)?;
        if matches!(&job.choice, Choice::Planned(it) if it.t.is_some_and(|t| t > scheme.colluders()))
        {
            return Err(PlacedError::OffersLess(scheme.to_string()).into());
        }
        let geometry = self.geometry(&target, scheme, size, was_flipped && !turns)?;

        let needed = old.placement.geometry().shares_to_recover();
        self.check_workers_are_new_enough(resident, &now, "fetch", needed)?;
        let direction = if turns { Direction::Transposed } else { Direction::Forward };
        let mut fetcher = self.fetch_as(resident, job, |_| direction)?;
        let source = fetcher.numbers().clone();
        let field = geometry.field();
        let numbers = source.in_field(field)?;
        let demands = old.options(options);
        let a_times_x = geometry.as_stored(Direction::Forward);
        // A plain repair is never refused for a demand that the matrix has already.
        if options.digits.is_some() || field.bits() < source.field().bits() {
            numbers.check_digits(a_times_x, demands.digits)?;
        }
        let too_tight = numbers.tolerance_warning(a_times_x, options.tolerance, demands);
        let mut tally = numbers.column_tally();
        let mut read = |rows: std::ops::Range<usize>, out: &mut [u64]| {
            if field == source.field() {
                fetcher.next_residues(out)?;
            } else {
                let mut residues =
                    Scratch::zeroed(rows.len() * source.cols() * source.field().width());
                fetcher.next_residues(&mut residues)?;
                source.move_residues(&residues, field, out);
            }
            tally.iter_mut().for_each(|tally| tally.add(rows.start, out));
            Ok(())
        };
        let before = editor.handle();
        let (location, sketches, mut sent) =
            self.keep_sharing(resident, editor, &target, &geometry, &mut read)?;

        let numbers = tally.map_or(numbers, |tally| tally.finish());
        let NumberOptions { tolerance, digits, .. } = demands;
        let matrix = PlacedMatrix {
            placement: Placement::new(geometry, numbers, sketches),
            location,
            labels: old.labels.clone(),
            tolerance,
            digits,
        };
        // Where the old shares are now is where they were just fetched from.
        let mut retired = old.location.clone();
        retired.cluster = now.job.cluster.as_ref().map(|cluster| cluster.path.clone());
        let mut handle = Handle::clone(&before);
        handle.leftovers.push(Leftover { origin: Origin::Retired, location: retired });
        handle.matrix = Some(Arc::new(matrix));
        handle.generation += 1;
        // If this fails the handle may be either, and each names the other's sharing as a leftover.
        editor.replace(handle)?;

        if let Some(store) = &now.job.store {
            sent.bundles_destroyed =
                store.destroy_bundles(old.location.last_segment()).unwrap_or(0);
        }
        let is_named = |it: &FaultyWorker| sent.traffic.faulty.contains(it);
        let unused = fetcher.faulty().iter().filter(|faulty| !is_named(faulty));
        sent.warnings.extend(unused.map(|it| format!("{it}; its old share was not needed")));
        sent.warnings.extend(too_tight);
        // The store for the new masks may be the old one, where it has moved to.
        let has_old_masks = |store: &Store| store.masks(old.location.id()).is_ok();
        let store = target.store.clone().filter(has_old_masks).or(now.job.store.clone());
        sent.warnings.extend(self.tidy(resident, editor, &Job { store, ..now.job.clone() }));
        sent.traffic.bytes_down = fetcher.bytes_down();
        sent.seconds = started.elapsed().as_secs_f64();
        Ok(sent)
    }
}

//! Having the workers keep new shares: the step that placing, appending and sharing again all take.

use std::ops::Range;
use std::sync::Arc;

use sdmm_phases::audit::JobRecord;
use sdmm_phases::offline::fill_from_system;
use sdmm_phases::placed::{Band, Geometry, Placement, Placer, Segment, Sketches};
use sdmm_schemes::Shape;
use sdmm_schemes::proof::Cleared;
use sdmm_storage::handle::{Change, Holder, Leftover, Location, Origin, StoreName};
use sdmm_storage::store::{MATRIX_ID_BYTES, PlacementId};
use tokio::sync::mpsc;

use super::resident::{Editor, Resident};
use crate::actors::link::{Assignment, Greet, Task};
use crate::actors::placing::{Keep, Kept, Made};
use crate::actors::selection::WorkerSelection;
use crate::error::Error;
use crate::failure::Traffic;
use crate::job::Job;
use crate::session::Session;
use crate::{host, memory};

/// What sending a placed matrix, or a change to one, cost.
#[derive(Default)]
pub struct Sent {
    pub seconds: f64,
    pub traffic: Traffic,
    /// What the workers received of each new sharing, if the job kept that.
    pub records: Vec<Arc<JobRecord>>,
    /// Bundles that were dealt for the matrix as it was, and have been destroyed.
    pub bundles_destroyed: usize,
    pub warnings: Vec<String>,
}

/// Writes the residues of some of a segment's rows. It is asked for all of them, in order.
pub(super) type ReadResidues<'a> = &'a mut dyn FnMut(Range<usize>, &mut [u64]) -> Result<(), Error>;

/// A segment that is to be shared.
pub(super) struct NewSegment<'a> {
    pub scheme: &'a Cleared,
    pub geometry: &'a Geometry,
    pub segment: Segment,
    pub id: PlacementId,
    /// The matrix that it is appended to, and where that is. With none, it begins a sharing.
    pub above: Option<(&'a Placement, &'a Location)>,
}

/// Why a segment was not kept.
pub(super) struct NotKept {
    pub error: Error,
    /// Whether all of it was sent, so that some workers may have been told to keep it.
    pub may_be_kept: bool,
}

/// A random id. That of an appended segment begins as its matrix's does, so that a store can find
/// all the masks of a matrix by its id alone.
pub(super) fn new_id(matrix: Option<PlacementId>) -> Result<PlacementId, Error> {
    let mut id = matrix.unwrap_or_default();
    fill_from_system(&mut id[if matrix.is_some() { MATRIX_ID_BYTES } else { 0 }..])?;
    Ok(id)
}

/// Describes a job's worker as the holder of a share, or perhaps of nothing of use.
fn holder(job: &Job, worker: usize, share: Option<usize>) -> Holder {
    let cluster = job.cluster.as_ref();
    Holder {
        share,
        position: worker,
        name: cluster.map(|cluster| cluster.name(worker)).unwrap_or_default(),
        address: cluster.map(|cluster| cluster.address(worker).into()),
    }
}

/// Refuses a segment that this machine has no memory for, or the job's store no room.
pub(super) fn check_room(job: &Job, geometry: &Geometry, segment: Segment) -> Result<(), Error> {
    let field = geometry.field();
    let height = geometry.share_rows_of(segment) as u64;
    let share_entries = height * geometry.cols as u64;
    let copies = u64::from(job.cluster.is_none()) + 2 * u64::from(job.keep_views);
    let shares = share_entries.saturating_mul(geometry.scheme.workers() as u64 * copies);
    let sketches = (height + geometry.cols as u64) * 4 * (geometry.shares_to_recover() as u64 + 1);
    let bytes = shares.saturating_add(sketches).saturating_mul(8 * field.width() as u64);
    memory::check("the placed matrix", bytes)?;
    let masks =
        share_entries.saturating_mul((geometry.scheme.colluders() * field.entry_bytes()) as u64);
    Ok(job.store.iter().try_for_each(|store| store.check_space(masks))?)
}

impl Session {
    /// Shares a segment on this thread while the User sends it, and has the workers confirm it. With
    /// a store, its masks are kept there.
    pub(super) fn keep_segment(
        &self,
        selection: WorkerSelection,
        new: NewSegment,
        read: ReadResidues,
    ) -> Result<(Kept, Sketches), NotKept> {
        let mut may_be_kept = false;
        let kept = self.send_segment(selection, new, read, &mut may_be_kept);
        kept.map_err(|error| NotKept { error, may_be_kept })
    }

    fn send_segment(
        &self,
        selection: WorkerSelection,
        NewSegment { scheme, geometry, segment, id, above }: NewSegment,
        read: ReadResidues,
        may_be_kept: &mut bool,
    ) -> Result<(Kept, Sketches), Error> {
        let placement = above.map(|(placement, _)| placement);
        let mut placer = Placer::new(scheme, geometry, segment, placement, &self.options.masks)?;
        if selection.job.keep_views {
            placer.keep_blocks();
        }
        let mut masks =
            selection.job.store.as_ref().map(|store| store.keep_masks(id)).transpose()?;
        let (task, abandoned) = match above {
            None => (Task::Place(id), vec![]),
            Some((_, at)) => {
                (Task::Append { segment: id, after: at.last_segment() }, at.abandoned.clone())
            }
        };
        let block = Shape { m: geometry.share_rows_of(segment), n: geometry.cols, p: 1 };
        let assignment = Assignment { task, field: geometry.field(), block };
        let (demand, demands) = crossbeam_channel::unbounded();
        let (bands, made) = mpsc::unbounded_channel();
        let sending = self.start(Keep {
            selection,
            scheme: geometry.scheme.clone(),
            greeting: Greet { abandoned, ..Greet::new(assignment) },
            progress: self.options.progress.clone(),
            demand,
            made,
        });

        let interrupt = self.options.interrupt.as_ref();
        let mut last_check = std::time::Instant::now();
        loop {
            if host::receive(&demands, interrupt)?.is_none() {
                return Err(sending.wait(interrupt).err().unwrap_or(Error::Actor("User")));
            }
            if last_check.elapsed() > host::INTERRUPT_CHECK {
                last_check = std::time::Instant::now();
                self.check_interrupt()?;
            }
            let Some(Band { shares, masks: drawn }) = placer.next_band(&mut *read)? else { break };
            masks.iter_mut().try_for_each(|writer| writer.push(&drawn))?;
            let _ = bands.send(Made::Band(shares));
        }
        let (sketches, blocks) = placer.finish();
        let record = blocks.map(|blocks| JobRecord::of_segment(geometry.scheme.clone(), blocks));
        *may_be_kept = true;
        let _ = bands.send(Made::Done(record));
        let kept = sending.wait(interrupt)?;
        masks.map(|masks| masks.finish()).transpose()?;
        Ok((kept, sketches))
    }

    /// Has the job's workers keep a whole new sharing, whose one segment `geometry` has. The handle
    /// names it as unfinished before anything is sent, and the caller is to take it from there.
    pub(super) fn keep_sharing(
        &self,
        resident: &Resident,
        editor: &mut Editor,
        job: &Job,
        geometry: &Geometry,
        read: ReadResidues,
    ) -> Result<(Location, Sketches, Sent), Error> {
        let scheme = self.clear(geometry.scheme.clone())?;
        let segment = geometry.segments()[0];
        check_room(job, geometry, segment)?;
        let id = new_id(None)?;
        let listed = job.cluster.as_ref().map_or(geometry.scheme.workers(), |it| it.pool().size);
        let store = || job.store.as_ref().map(|store| StoreName::of(store.path()));
        job.store.iter().try_for_each(|store| store.prepare_for_masks())?;
        let mut location = Location {
            segments: vec![id],
            abandoned: vec![],
            holders: (0..listed).map(|worker| holder(job, worker, None)).collect(),
            cluster: job.cluster.as_ref().map(|cluster| cluster.path.clone()),
            user: job.cluster.as_ref().and_then(|cluster| cluster.user_name()),
            store: store(),
        };
        let mut leftovers = editor.handle().leftovers.clone();
        let unfinished = |location| Leftover { origin: Origin::Unfinished, location };
        editor.commit(Change::Leftovers(
            [&leftovers[..], &[unfinished(location.clone())]].concat(),
        ))?;

        let local_shares = resident.local_shares.clone();
        let selection = WorkerSelection { local_shares, ..WorkerSelection::of(job) };
        let new = NewSegment { scheme: &scheme, geometry, segment, id, above: None };
        let (kept, sketches) = match self.keep_segment(selection, new, read) {
            Ok(kept) => kept,
            Err(NotKept { error, may_be_kept }) => {
                if may_be_kept {
                    leftovers.extend(self.free(resident, job, location).rest.map(unfinished));
                }
                let _ = editor.commit(Change::Leftovers(leftovers));
                return Err(error);
            }
        };
        let sure = kept.seats.iter().map(|seat| holder(job, seat.worker, Some(seat.share)));
        let doubtful = kept.unconfirmed.iter().map(|&worker| holder(job, worker, None));
        location.holders = sure.chain(doubtful).collect();
        let records = kept.record.into_iter().map(Arc::new).collect();
        let mut sent = Sent { traffic: kept.traffic, records, ..Sent::default() };
        if job.cluster.is_some() && kept.seats.len() == geometry.shares_to_multiply() {
            sent.warnings.push(
                "there is no spare, so products stop if one worker is lost, until the matrix is shared \
                 again; a spare takes one more worker, or a smaller K"
                    .into(),
            );
        }
        Ok((location, sketches, sent))
    }
}

//! Holding and spending one bundle of a placed matrix.

use std::sync::{Mutex, PoisonError};

use sdmm_phases::offline::{PlacedBundle, SecretBlocks};

use super::batch::{Batch, BundleLayout};
use super::label::PlacementId;
use super::lane::Lane;
use crate::files::{self, Claim, Lock};
use crate::store::error::{AtPath, DatabaseFailure, StoreError};
use crate::store::key::{self, Key};
use crate::store::root::Store;
use crate::store::volumes::{VolumeReader, VolumeWindow};

/// Sealed bundles that were read ahead, by their batch's serial, since opening a database costs
/// more than a small product. They are useless without their keys, which stay on disk.
static READ_AHEAD: Mutex<Vec<(String, VolumeWindow)>> = Mutex::new(Vec::new());
/// The most windows that are kept read ahead, which bounds their memory.
const MOST_WINDOWS: usize = 4;

/// A bundle that this job holds. Dropping it leaves the bundle in the store.
pub struct PlacedReservation {
    id: String,
    batch: Batch,
    layout: BundleLayout,
    lane: Lane,
    key: Key,
    _lock: Lock,
}

impl Store {
    /// Holds the narrowest free bundle that has at least this many columns. [`Claim::Gone`] means
    /// that there is none.
    pub fn claim_placed(
        &self,
        placement: PlacementId,
        transposed: bool,
        least_columns: usize,
    ) -> Result<Claim<PlacedReservation>, StoreError> {
        let (_, masks_key) = self.usable_masks(placement)?;
        let mut busy = false;
        let mut unusable = None;
        let fits = |batch: &Batch| batch.transposed == transposed && batch.columns >= least_columns;
        for batch in self.batches(placement)?.into_iter().filter(fits) {
            for lane in batch.lanes()? {
                match batch.claim(lane, &masks_key) {
                    Ok(Claim::Held(reservation)) => return Ok(Claim::Held(reservation)),
                    Ok(Claim::Busy) => busy = true,
                    Ok(Claim::Gone) => {}
                    Err(error @ StoreError::Copied(_)) => unusable = Some(error),
                    Err(StoreError::Damaged { .. }) => {}
                    Err(error) => return Err(error),
                }
            }
        }
        if busy { Ok(Claim::Busy) } else { unusable.map_or(Ok(Claim::Gone), Err) }
    }
}

impl Batch {
    /// Holds the next bundle of a lane, passing over slots that a killed job had emptied.
    fn claim(
        &self,
        mut lane: Lane,
        masks_key: &Key,
    ) -> Result<Claim<PlacedReservation>, StoreError> {
        let store = &self.store;
        let folder = self.folder();
        // A lane that is gone has been renamed, and may have more.
        let Claim::Held(_lock) = files::try_lock(&lane.file().path).at(&folder)? else {
            return Ok(Claim::Busy);
        };
        let Some(state) = self.state(&lane)? else { return Ok(Claim::Busy) };
        let state = state.with_mark(&folder);
        let layout = store.usable(&self.id(), &state)?.clone();
        while lane.left() > 0 {
            if let Some(slot) = store.mark_if_damaged(&self.id(), &folder, lane.key(lane.next))? {
                let id = self.bundle_id(lane.next);
                let key = self.bundle_key(masks_key, &slot);
                let batch = self.clone();
                return Ok(Claim::Held(PlacedReservation { id, batch, layout, lane, key, _lock }));
            }
            lane.advance().at(&folder)?;
        }
        self.remove_if_spent().map(|()| Claim::Gone)
    }
}

impl PlacedReservation {
    /// The id by which a report names the bundle.
    pub fn id(&self) -> &str {
        &self.id
    }

    /// The most columns that the product's other factor may have.
    pub fn columns(&self) -> usize {
        self.batch.columns
    }

    /// The name of this bundle for the workers. It is the same in every copy of the store, so that
    /// they can tell a second use.
    pub fn tag(&self) -> [u8; 16] {
        key::tag(&self.key)
    }

    /// Reads and authenticates the bundle, from what was read ahead if that has it.
    fn read(&self) -> Result<SecretBlocks, DatabaseFailure> {
        let Self { batch, layout, lane, .. } = self;
        let windows = || READ_AHEAD.lock().unwrap_or_else(PoisonError::into_inner);
        let mut source = VolumeReader::new(&batch.folder(), layout.offset(lane.next + 1));
        // A process that spends one bundle and ends reads no more than that.
        for (_, window) in windows().iter().filter(|(serial, _)| *serial == batch.serial) {
            source.end = layout.offset(lane.end);
            if window.at(layout.offset(lane.next)).is_some() {
                source.window = window.clone();
            }
        }
        let began_at = source.window.first();
        let blocks = layout.read(lane.next, &self.key, &mut source)?;
        let mut windows = windows();
        let is_replaced =
            |window: &VolumeWindow| [began_at, source.window.first()].contains(&window.first());
        windows.retain(|(serial, window)| *serial != batch.serial || !is_replaced(window));
        windows.insert(0, (batch.serial.clone(), source.window));
        windows.truncate(MOST_WINDOWS);
        Ok(blocks)
    }

    /// Takes the bundle out of the store. By the time its blocks are returned, it is gone for good.
    pub fn spend(mut self) -> Result<PlacedBundle, StoreError> {
        let store = &self.batch.store;
        let folder = self.batch.folder();
        store.check_not_forked()?;
        let blocks = store.mark_if_damaged(&self.batch.id(), &folder, self.read())?;
        self.lane.destroy(1).and_then(|()| self.lane.advance()).at(&folder)?;
        if self.lane.left() == 0 {
            let _ = self.batch.remove_if_spent();
        }
        Ok(PlacedBundle::restore(blocks))
    }
}

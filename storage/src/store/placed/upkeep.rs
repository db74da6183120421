//! Listing, verifying, destroying and adopting what the store holds for placed matrices.

use super::batch::Batch;
use super::label::{MATRIX_ID_BYTES, PlacedLabel, PlacementId};
use crate::files::{self, if_there};
use crate::store::draft;
use crate::store::error::{AtPath, StoreError};
use crate::store::key::KeyFile;
use crate::store::root::Store;
use crate::store::state::{Entry, State};

/// How much of what it lists a survey reads.
#[derive(Clone, Copy)]
enum Depth {
    Labels,
    Everything,
}

fn usable_bundles(batch: &Batch) -> Result<usize, StoreError> {
    let count = |state: State<PlacedLabel>| match state {
        State::Available(label) => label.bundles(),
        _ => 0,
    };
    Ok(batch.states()?.into_iter().map(count).sum())
}

impl Store {
    /// The placed matrices that have a folder in the store, sorted.
    fn placements(&self) -> Result<Vec<PlacementId>, StoreError> {
        let parse = |name: String| hex::decode(name).ok()?.try_into().ok();
        let mut ids: Vec<_> = draft::sweep(&self.placed)?.into_iter().filter_map(parse).collect();
        ids.sort_unstable();
        Ok(ids)
    }

    /// Lists each placed matrix's masks and then its batches, whose ids are `PLACEMENT/BATCH`. This
    /// reads labels only.
    pub fn list_placed(&self) -> Result<Vec<Entry<PlacedLabel>>, StoreError> {
        self.survey_placed(Depth::Labels)
    }

    /// As [`Self::list_placed`], but it reads and authenticates everything.
    pub fn verify_placed(&self) -> Result<Vec<Entry<PlacedLabel>>, StoreError> {
        self.survey_placed(Depth::Everything)
    }

    fn survey_placed(&self, depth: Depth) -> Result<Vec<Entry<PlacedLabel>>, StoreError> {
        let mut entries = vec![];
        for placement in self.placements()? {
            let folder = self.placement_folder(placement);
            let Some((state, key)) = self.read_masks(placement)? else {
                // A killed process had begun to forget it.
                self.forget(placement)?;
                continue;
            };
            let state = state.map(|masks| PlacedLabel::Masks { bytes: masks.bytes });
            let state = match depth {
                Depth::Labels => state.with_mark(&folder),
                Depth::Everything => {
                    let bands = self.masks(placement);
                    let read =
                        bands.and_then(|mut bands| bands.try_for_each(|band| band.map(drop)));
                    state.verified(&folder, read)?
                }
            };
            entries.push(Entry { id: hex::encode(placement), state });
            for batch in self.batches(placement)? {
                let states = match depth {
                    Depth::Labels => batch.states()?,
                    Depth::Everything => batch.verify(&key)?,
                };
                entries.extend(states.into_iter().map(|state| Entry { id: batch.id(), state }));
            }
        }
        Ok(entries)
    }

    /// Makes the store's folders, if they are missing.
    pub fn prepare_for_masks(&self) -> Result<(), StoreError> {
        self.create(&self.placed)
    }

    /// How many usable bundles a matrix with this last segment has, for just this kind of product.
    pub fn count_placed(
        &self,
        placement: PlacementId,
        transposed: bool,
        columns: usize,
    ) -> Result<usize, StoreError> {
        let mut batches = self.batches(placement)?;
        batches.retain(|batch| (batch.transposed, batch.columns) == (transposed, columns));
        batches.iter().map(usable_bundles).sum()
    }

    /// Destroys the bundles of a matrix with this last segment, and returns how many were usable.
    pub fn destroy_bundles(&self, placement: PlacementId) -> Result<usize, StoreError> {
        let destroy = |batch: &Batch| {
            let count = usable_bundles(batch)?;
            batch.destroy().map(|()| count)
        };
        self.batches(placement)?.iter().map(destroy).sum()
    }

    /// Destroys the masks of every segment of a matrix, all their bundles, and any masks that a killed
    /// process left half written. Returns whether the store had any segment.
    pub fn forget_matrix(&self, matrix: PlacementId) -> Result<bool, StoreError> {
        let mut segments = self.placements()?;
        segments.retain(|id| id[..MATRIX_ID_BYTES] == matrix[..MATRIX_ID_BYTES]);
        segments.iter().try_for_each(|&segment| self.forget(segment).map(drop))?;
        Ok(!segments.is_empty())
    }

    /// Destroys one segment's masks and all their bundles. Returns whether the store had any.
    pub fn forget(&self, placement: PlacementId) -> Result<bool, StoreError> {
        let folder = self.placement_folder(placement);
        let Some(_lock) = files::lock_when_free(&folder).at(&folder)? else { return Ok(false) };
        // Every bundle's key depends on this one.
        if_there(KeyFile::of(&folder).destroy()).at(&folder)?;
        self.batches(placement)?.iter().try_for_each(|batch| batch.remove())?;
        draft::discard(&folder, &self.placed);
        Ok(true)
    }

    /// Destroys these masks and batches, and returns how many bundles went, counting one for each
    /// entry that cannot be read.
    pub fn purge_placed(&self, entries: &[Entry<PlacedLabel>]) -> Result<usize, StoreError> {
        let is_listed = |id: String| entries.iter().any(|entry| entry.id == id);
        for placement in self.placements()? {
            if is_listed(hex::encode(placement)) {
                self.forget(placement)?;
            }
            for batch in self.batches(placement)?.iter().filter(|batch| is_listed(batch.id())) {
                batch.destroy()?;
            }
        }
        let count = |entry: &Entry<PlacedLabel>| match &entry.state {
            State::Available(label) | State::Copied(label) => label.bundles(),
            State::Damaged(_) | State::Foreign(_) => 1,
        };
        Ok(entries.iter().map(count).sum())
    }

    /// Makes these files the home of all masks and batches that are copies, and returns how many
    /// bundles that makes usable.
    pub(in crate::store) fn adopt_placed(&self) -> Result<usize, StoreError> {
        let mut adopted = 0;
        for placement in self.placements()? {
            let folder = self.placement_folder(placement);
            let Some(_lock) = files::lock_when_free(&folder).at(&folder)? else { continue };
            if let Some((State::Copied(_), key)) = self.read_masks(placement)? {
                files::visit_tree(&folder, &files::make_private).at(&folder)?;
                KeyFile::of(&folder).adopt(&key).at(&folder)?;
            }
            for batch in self.batches(placement)? {
                adopted += batch.adopt()?;
            }
        }
        Ok(adopted)
    }
}

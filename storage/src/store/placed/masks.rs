//! The masks of a placed matrix: one sealed stream, written and read a band at a time.

use std::path::PathBuf;

use sdmm_algebra::{Field, Matrix};
use sdmm_phases::offline::SecretBlocks;
use serde::{Deserialize, Serialize};

use super::label::{PlacementId, VERSION};
use super::outline::Outline;
use crate::store::draft::{self, DraftFolder};
use crate::store::error::{AtPath, DatabaseFailure, StoreError};
use crate::store::key::{Key, KeyFile, KeyState, new_key};
use crate::store::root::Store;
use crate::store::sealed::{Sealer, Unsealer, sealed_bytes};
use crate::store::state::{ALTERED, MISPLACED, State, Unreadable, parse_manifest};
use crate::store::volumes::{VolumeReader, VolumeWriter};

/// What the folder of a placed matrix says of its masks, in JSON.
#[derive(Serialize, Deserialize)]
struct Manifest {
    version: u32,
    placement: String,
    /// The runs of equal bands: how many bands each has, and the outline of one.
    bands: Vec<(usize, Outline)>,
}

/// Consecutive bands whose masks have the same shapes.
#[derive(Clone)]
struct Run {
    count: usize,
    band: Outline,
    field: Field,
}

/// The shapes of a placed matrix's masks, as its manifest gives them.
#[derive(Clone)]
pub(super) struct Masks {
    runs: Vec<Run>,
    /// The size of all the masks before they are sealed.
    pub bytes: u64,
}

impl Masks {
    /// Reads a manifest, which must be that of this placement.
    fn from_bytes(manifest: &[u8], placement: PlacementId) -> Result<Self, Unreadable> {
        let manifest: Manifest = parse_manifest(manifest, VERSION)?;
        if manifest.placement != hex::encode(placement) {
            return Err(Unreadable::Damaged(MISPLACED));
        }
        let run =
            |(count, band): (usize, Outline)| band.field().map(|field| Run { count, band, field });
        let runs = manifest.bands.into_iter().map(run).collect::<Result<Vec<_>, _>>()?;
        let bytes = runs.iter().map(|run| run.count as u64 * run.band.bytes(run.field)).sum();
        Ok(Self { runs, bytes })
    }
}

/// Writes the masks of a matrix that is being placed. Nothing is kept unless it is finished.
pub struct MaskWriter {
    store: Store,
    manifest: Manifest,
    key: Key,
    sealer: Sealer,
    out: VolumeWriter,
    draft: DraftFolder,
}

impl MaskWriter {
    /// Appends the masks of the next band.
    pub fn push(&mut self, band: &[Matrix]) -> Result<(), StoreError> {
        let outline = Outline::of(band);
        match self.manifest.bands.last_mut() {
            Some((count, last)) if *last == outline => *count += 1,
            _ => self.manifest.bands.push((1, outline)),
        }
        band.iter().try_for_each(|mask| self.sealer.push(mask, &mut self.out)).at(&self.store.root)
    }

    /// Makes the masks durable, and part of the store.
    pub fn finish(self) -> Result<(), StoreError> {
        let Self { store, manifest, key, sealer, mut out, draft } = self;
        let write = || -> Result<(), DatabaseFailure> {
            sealer.finish(&mut out)?;
            out.finish()?;
            draft
                .write_manifest(&serde_json::to_vec(&manifest).expect("these are plain values"))?;
            KeyFile::of(&draft.path).create(&key, &[])?;
            Ok(draft.publish(&store.placed, &manifest.placement)?)
        };
        write().at(&store.root)
    }
}

/// An iterator over a placed matrix's masks, a band at a time as they were written. It ends at the
/// first error.
pub struct MaskBands {
    store: Store,
    id: String,
    folder: PathBuf,
    /// The bands that are still to be read, last first.
    runs: Vec<Run>,
    stream: Unsealer,
}

impl Iterator for MaskBands {
    type Item = Result<SecretBlocks, StoreError>;

    fn next(&mut self) -> Option<Self::Item> {
        self.runs.pop_if(|run| run.count == 0);
        let run = self.runs.last_mut()?;
        run.count -= 1;
        let band = run.band.read(run.field, &mut self.stream);
        if band.is_err() {
            self.runs.clear();
        }
        Some(self.store.mark_if_damaged(&self.id, &self.folder, band))
    }
}

impl Store {
    /// The folder with a placed matrix's masks and batches.
    pub(super) fn placement_folder(&self, placement: PlacementId) -> PathBuf {
        self.placed.join(hex::encode(placement))
    }

    /// Begins to store the masks of a matrix that is being placed.
    pub fn keep_masks(&self, placement: PlacementId) -> Result<MaskWriter, StoreError> {
        self.create(&self.placed)?;
        draft::sweep(&self.placed)?;
        let draft = DraftFolder::new(&self.placed)?;
        let key = new_key()?;
        Ok(MaskWriter {
            store: self.clone(),
            manifest: Manifest {
                version: VERSION,
                placement: hex::encode(placement),
                bands: vec![],
            },
            sealer: Sealer::new(&key, u64::MAX),
            out: VolumeWriter::new(&draft.path),
            key,
            draft,
        })
    }

    /// Begins to read the masks of a placed matrix.
    pub fn masks(&self, placement: PlacementId) -> Result<MaskBands, StoreError> {
        let (Masks { mut runs, bytes }, key) = self.usable_masks(placement)?;
        let folder = self.placement_folder(placement);
        let source = VolumeReader::new(&folder, sealed_bytes(bytes));
        runs.reverse();
        let stream = Unsealer::new(&key, source, 0, bytes);
        Ok(MaskBands { store: self.clone(), id: hex::encode(placement), folder, runs, stream })
    }

    /// The shapes and key of a placed matrix's masks, or the error that says why they cannot be
    /// used.
    pub(super) fn usable_masks(&self, placement: PlacementId) -> Result<(Masks, Key), StoreError> {
        self.check_not_forked()?;
        let (state, key) =
            self.read_masks(placement)?.ok_or_else(|| StoreError::NotPlaced(self.root.clone()))?;
        Ok((self.usable(&hex::encode(placement), &state)?.clone(), key))
    }

    /// Reads the state and key of a placed matrix's masks. Returns `None` if they were forgotten,
    /// or never kept.
    pub(super) fn read_masks(
        &self,
        placement: PlacementId,
    ) -> Result<Option<(State<Masks>, Key)>, StoreError> {
        let folder = self.placement_folder(placement);
        Ok(match KeyFile::of(&folder).read().at(&folder)? {
            KeyState::Spent => None,
            KeyState::Altered => Some((State::Damaged(ALTERED.into()), Key::default())),
            KeyState::Intact { key, manifest, whereabouts } => {
                let masks = Masks::from_bytes(&manifest, placement);
                Some((
                    masks.map_or_else(State::from, |masks| State::intact(masks, whereabouts)),
                    key,
                ))
            }
        })
    }
}

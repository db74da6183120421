//! A batch: bundles for one placed matrix, direction and width, end to end in one stream. Each is
//! sealed under a key of its own.

use std::fs;
use std::path::PathBuf;

use sdmm_algebra::Field;
use sdmm_phases::offline::{PlacedBundle, SecretBlocks};
use serde::{Deserialize, Serialize};

use super::label::{PlacedLabel, PlacementId, VERSION};
use super::lane::{self, LANES, Lane};
use super::outline::Outline;
use crate::files::{self, if_there};
use crate::store::draft::{self, DraftFolder, new_serial};
use crate::store::error::{AtPath, DatabaseFailure, StoreError};
use crate::store::key::{Key, KeyState, hash, new_key};
use crate::store::root::Store;
use crate::store::sealed::{Sealer, Unsealer, sealed_bytes};
use crate::store::state::{ALTERED, MISPLACED, State, Unreadable, parse_manifest};
use crate::store::volumes::{VolumeReader, VolumeWriter};

/// What the folder of a batch says of its bundles, in JSON.
#[derive(Serialize, Deserialize)]
struct Manifest {
    version: u32,
    id: String,
    bundle: Outline,
}

/// The shapes and size that all bundles of a batch have.
#[derive(Clone)]
pub(super) struct BundleLayout {
    outline: Outline,
    field: Field,
    /// The size of one bundle before it is sealed.
    bytes: u64,
}

impl BundleLayout {
    /// Where a bundle begins in the batch's stream.
    pub fn offset(&self, bundle: usize) -> u64 {
        bundle as u64 * sealed_bytes(self.bytes)
    }

    /// Reads and authenticates the bundle with this number, and leaves in `source` what was read
    /// ahead.
    pub fn read(
        &self,
        bundle: usize,
        key: &Key,
        source: &mut VolumeReader,
    ) -> Result<SecretBlocks, DatabaseFailure> {
        let mut stream = Unsealer::new(key, source.clone(), self.offset(bundle), self.bytes);
        // The stream has the window now. A second copy would stay in memory while it loads the next.
        source.window = Default::default();
        let blocks = self.outline.read(self.field, &mut stream);
        *source = stream.source;
        blocks
    }
}

/// A batch as its folder's name describes it.
#[derive(Clone)]
pub(super) struct Batch {
    pub store: Store,
    placement: PlacementId,
    /// Whether its bundles are for products by the matrix's transpose.
    pub transposed: bool,
    /// The most columns that a product's other factor may have.
    pub columns: usize,
    /// What tells it from other batches of the same direction and width.
    pub serial: String,
}

impl Batch {
    /// The name of the batch's folder.
    fn name(&self) -> String {
        format!("{}-{}-{}", if self.transposed { "t" } else { "a" }, self.columns, self.serial)
    }

    /// The batch's id in a listing, which is also its path under the placed matrices.
    pub fn id(&self) -> String {
        format!("{}/{}", hex::encode(self.placement), self.name())
    }

    /// The id by which a report names one of the batch's bundles.
    pub fn bundle_id(&self, bundle: usize) -> String {
        format!("{}-{bundle}", self.serial)
    }

    pub fn folder(&self) -> PathBuf {
        self.store.placed.join(self.id())
    }

    /// The key that seals a bundle, made from the key in its slot. It opens nothing under another
    /// placement, direction or width, and dies with the masks' key.
    pub fn bundle_key(&self, masks_key: &Key, slot: &Key) -> Key {
        hash(&[&slot[..], &masks_key[..], self.id().as_bytes()])
    }

    pub fn lanes(&self) -> Result<Vec<Lane>, StoreError> {
        Lane::all(&self.folder()).at(&self.store.root)
    }

    /// Reads the state of one lane. Returns `None` if a job has renamed or removed the lane since
    /// it was listed.
    pub fn state(&self, lane: &Lane) -> Result<Option<State<BundleLayout>>, StoreError> {
        let layout = |manifest: &[u8]| {
            let Manifest { id, bundle, .. } = parse_manifest(manifest, VERSION)?;
            if id != self.id() {
                return Err(Unreadable::Damaged(MISPLACED));
            }
            bundle.field().map(|field| BundleLayout {
                bytes: bundle.bytes(field),
                outline: bundle,
                field,
            })
        };
        let state = match lane.file().read().at(&self.store.root)? {
            KeyState::Spent | KeyState::Altered => State::Damaged(ALTERED.into()),
            KeyState::Intact { manifest, whereabouts, .. } => layout(&manifest)
                .map_or_else(State::from, |layout| State::intact(layout, whereabouts)),
        };
        Ok(lane.file().path.exists().then_some(state))
    }

    /// The batch's lines in a listing: one, or two if only some of its lanes are copies.
    pub fn states(&self) -> Result<Vec<State<PlacedLabel>>, StoreError> {
        Ok(self
            .unmarked_states()?
            .into_iter()
            .map(|state| state.with_mark(&self.folder()))
            .collect())
    }

    /// As [`Self::states`], but taking no account of a mark of damage.
    fn unmarked_states(&self) -> Result<Vec<State<PlacedLabel>>, StoreError> {
        let mut at_home = 0;
        let mut copied = 0;
        let mut bytes = 0;
        for lane in self.lanes()? {
            let (count, layout) = match self.state(&lane)? {
                // A job has renamed the lane, so the count begins again.
                None => return self.unmarked_states(),
                Some(State::Available(layout)) => (&mut at_home, layout),
                Some(State::Copied(layout)) => (&mut copied, layout),
                Some(State::Damaged(reason)) => return Ok(vec![State::Damaged(reason)]),
                Some(State::Foreign(reason)) => return Ok(vec![State::Foreign(reason)]),
            };
            *count += lane.left();
            bytes = layout.bytes;
        }
        if at_home + copied == 0 {
            self.remove_if_spent()?;
        }
        let Self { transposed, columns, .. } = *self;
        let label = |count| {
            (count > 0).then_some(PlacedLabel::Bundles { transposed, columns, count, bytes })
        };
        let states = [label(at_home).map(State::Available), label(copied).map(State::Copied)];
        Ok(states.into_iter().flatten().collect())
    }

    /// As [`Self::states`], but it reads and authenticates every bundle.
    pub fn verify(&self, masks_key: &Key) -> Result<Vec<State<PlacedLabel>>, StoreError> {
        let check = |state: State<PlacedLabel>| match state {
            State::Available(_) => state.verified(&self.folder(), self.read_all(masks_key)),
            _ => Ok(state),
        };
        self.unmarked_states()?.into_iter().map(check).collect()
    }

    /// Reads and authenticates every bundle that could be spent, and spends none.
    fn read_all(&self, masks_key: &Key) -> Result<(), StoreError> {
        for lane in self.lanes()? {
            let Some(_lock) = files::lock_when_free(&lane.file().path).at(&self.store.root)? else {
                continue;
            };
            let Some(State::Available(layout)) = self.state(&lane)? else { continue };
            let mut source = VolumeReader::new(&self.folder(), layout.offset(lane.end));
            let read = (lane.next..lane.end).try_for_each(|bundle| {
                let Some(slot) = lane.key(bundle)? else { return Ok(()) };
                layout.read(bundle, &self.bundle_key(masks_key, &slot), &mut source).map(drop)
            });
            self.store.mark_if_damaged(&self.id(), &self.folder(), read)?;
        }
        Ok(())
    }

    /// Makes these files the home of every lane that is a copy, and returns how many bundles that
    /// makes usable.
    pub fn adopt(&self) -> Result<usize, StoreError> {
        let mut adopted = 0;
        let mut last_end = None;
        for lane in self.lanes()? {
            let is_outdated = last_end.replace(lane.end) == Some(lane.end);
            let file = lane.file();
            let _lock = files::lock_when_free(&file.path).at(&file.path)?;
            match self.state(&lane)? {
                // A backup was copied over the store, which knows better.
                Some(State::Copied(_)) if is_outdated => {
                    lane.destroy(lane.left()).at(&file.path)?;
                    fs::remove_file(&file.path).at(&file.path)?;
                }
                Some(State::Copied(_)) => {
                    file.adopt(&Key::default()).at(&file.path)?;
                    adopted += lane.left();
                }
                _ => {}
            }
        }
        Ok(adopted)
    }

    /// Overwrites the keys of all the bundles that are left, and removes the batch.
    pub fn destroy(&self) -> Result<(), StoreError> {
        for lane in self.lanes()? {
            let _lock = files::lock_when_free(&lane.file().path).at(&self.store.root)?;
            if_there(lane.destroy(lane.left())).at(&self.store.root)?;
        }
        self.remove()
    }

    /// Removes the batch if it has no lane left. The test is to remove their folder, since a
    /// listing can miss a lane that is being renamed.
    pub fn remove_if_spent(&self) -> Result<(), StoreError> {
        match if_there(fs::remove_dir(self.folder().join(lane::FOLDER))) {
            Ok(_) => self.remove(),
            Err(_) => Ok(()),
        }
    }

    /// Removes the folder of a batch whose keys are destroyed.
    pub fn remove(&self) -> Result<(), StoreError> {
        if let Some(_lock) = files::lock_when_free(&self.folder()).at(&self.store.root)? {
            draft::discard(&self.folder(), &self.store.placed);
        }
        Ok(())
    }
}

/// Writes a batch of bundles. Nothing is kept unless it is finished.
pub struct BatchWriter {
    batch: Batch,
    masks_key: Key,
    /// The shapes of the bundles, which the first one sets.
    outline: Option<Outline>,
    /// The key for each bundle's slot, in order.
    slots: Vec<Key>,
    out: VolumeWriter,
    draft: DraftFolder,
}

impl BatchWriter {
    /// Appends a bundle. Panics unless its blocks have the same shapes as the first one's.
    pub fn push(&mut self, bundle: PlacedBundle) -> Result<(), StoreError> {
        let bundle = bundle.store();
        let outline = self.outline.get_or_insert_with(|| Outline::of(&bundle));
        assert!(*outline == Outline::of(&bundle), "the bundles of a batch are alike");
        let slot = new_key()?;
        let key = self.batch.bundle_key(&self.masks_key, &slot);
        self.slots.push(slot);
        let mut sealer = Sealer::new(&key, outline.bytes(bundle[0].field()));
        let pushed = bundle.iter().try_for_each(|block| sealer.push(block, &mut self.out));
        pushed.and_then(|()| sealer.finish(&mut self.out)).at(&self.batch.store.root)
    }

    /// Makes the batch durable and part of the store, and returns its bundles' ids.
    pub fn finish(self) -> Result<Vec<String>, StoreError> {
        let Self { batch, outline, slots, out, draft, .. } = self;
        let Some(bundle) = outline else { return Ok(vec![]) };
        let manifest = Manifest { version: VERSION, id: batch.id(), bundle };
        let write = || -> Result<(), DatabaseFailure> {
            out.finish()?;
            draft
                .write_manifest(&serde_json::to_vec(&manifest).expect("these are plain values"))?;
            files::create_folder(&draft.path.join(lane::FOLDER))?;
            let length = slots.len().div_ceil(LANES);
            for (index, keys) in slots.chunks(length).enumerate() {
                Lane::create(&draft.path, index * length, keys)?;
            }
            Ok(draft.publish(&batch.store.placement_folder(batch.placement), &batch.name())?)
        };
        let written = write().at(&batch.store.root);
        // It may have been forgotten meanwhile.
        batch.store.usable_masks(batch.placement)?;
        written.map(|()| (0..slots.len()).map(|bundle| batch.bundle_id(bundle)).collect())
    }
}

impl Store {
    /// Begins a batch of bundles for products with up to `columns` columns.
    pub fn add_placed(
        &self,
        placement: PlacementId,
        transposed: bool,
        columns: usize,
    ) -> Result<BatchWriter, StoreError> {
        let (_, masks_key) = self.usable_masks(placement)?;
        draft::sweep(&self.placed)?;
        let draft = DraftFolder::new(&self.placed)?;
        let serial = new_serial()?;
        let batch = Batch { store: self.clone(), placement, transposed, columns, serial };
        let out = VolumeWriter::new(&draft.path);
        Ok(BatchWriter { batch, masks_key, outline: None, slots: vec![], out, draft })
    }

    /// The batches of a placed matrix: the narrowest first, and of those the oldest.
    pub(super) fn batches(&self, placement: PlacementId) -> Result<Vec<Batch>, StoreError> {
        let parse = |name: String| {
            let (direction, rest) = name.split_once('-')?;
            let (columns, serial) = rest.split_once('-')?;
            let batch = Batch {
                store: self.clone(),
                placement,
                transposed: direction == "t",
                columns: columns.parse().ok()?,
                serial: serial.into(),
            };
            (batch.name() == name).then_some(batch)
        };
        let names = files::names(&self.placement_folder(placement)).at(&self.root)?;
        let mut batches: Vec<_> = names.into_iter().filter_map(parse).collect();
        batches.sort_by(|a, b| (a.columns, &a.serial).cmp(&(b.columns, &b.serial)));
        Ok(batches)
    }
}

//! The bundles of whole products, one to a folder.

use std::path::PathBuf;

use sdmm_phases::offline::Bundle;

use super::draft::{self, DraftFolder};
use super::error::{AtPath, DatabaseFailure, StoreError};
use super::key::{self, Key, KeyFile, KeyState};
use super::label::{KIND_DIGITS, Label, is_id};
use super::root::Store;
use super::sealed::{Sealer, Unsealer, sealed_bytes};
use super::state::{ALTERED, Entry, MISPLACED, State};
use super::volumes::{VolumeReader, VolumeWriter};
use crate::files::{self, Claim, Lock, if_there};

/// Bundles whose ids say that they are of one kind. Only the first one's label has been read.
pub struct Shelf {
    /// The label of the first bundle, which stands for them all.
    pub label: Label,
    /// The bundles' ids, oldest first.
    pub ids: Vec<String>,
}

impl Store {
    /// Stores a bundle durably, and returns its id.
    pub fn add(&self, bundle: Bundle) -> Result<String, StoreError> {
        self.create(&self.bundles)?;
        let label = Label::new(bundle.kind().clone())?;
        let key = key::new_key()?;
        let draft = DraftFolder::new(&self.bundles)?;
        let write = || -> Result<(), DatabaseFailure> {
            let mut sealer = Sealer::new(&key, label.bytes);
            let mut out = VolumeWriter::new(&draft.path);
            bundle.store(|block| sealer.push(block, &mut out))?;
            sealer.finish(&mut out)?;
            out.finish()?;
            draft.write_manifest(&label.to_bytes())?;
            KeyFile::of(&draft.path).create(&key, &[])?;
            Ok(draft.publish(&self.bundles, &label.id)?)
        };
        write().at(&self.root).map(|()| label.id)
    }

    /// The ids of all bundles, sorted, which puts those of a kind together and oldest first.
    fn ids(&self) -> Result<Vec<String>, StoreError> {
        let mut ids = draft::sweep(&self.bundles)?;
        ids.retain(|name| is_id(name));
        ids.sort_unstable();
        Ok(ids)
    }

    /// Reads a bundle's state and key, taking no account of a mark of damage. Returns `None` if the
    /// bundle is spent or gone.
    fn read_label(&self, id: &str) -> Result<Option<(State<Label>, Key)>, StoreError> {
        let folder = self.bundles.join(id);
        Ok(match KeyFile::of(&folder).read().at(&folder)? {
            KeyState::Spent => None,
            KeyState::Altered => Some((State::Damaged(ALTERED.into()), Key::default())),
            KeyState::Intact { key, manifest, whereabouts } => match Label::from_bytes(&manifest) {
                Ok(label) if label.id == id => Some((State::intact(label, whereabouts), key)),
                Ok(_) => Some((State::Damaged(MISPLACED.into()), key)),
                Err(unreadable) => Some((unreadable.into(), key)),
            },
        })
    }

    /// A bundle's line in the listing, or `None` if it is spent or gone.
    fn entry(&self, id: &str) -> Result<Option<Entry<Label>>, StoreError> {
        let Some((state, _)) = self.read_label(id)? else {
            // Claiming a spent bundle finishes removing it.
            return self.claim(id).map(|_| None);
        };
        Ok(Some(Entry { id: id.into(), state: state.with_mark(&self.bundles.join(id)) }))
    }

    /// Lists the bundles, oldest first. This reads labels only; [`Self::verify`] reads everything.
    pub fn list(&self) -> Result<Vec<Entry<Label>>, StoreError> {
        let entries = self.ids()?.into_iter().filter_map(|id| self.entry(&id).transpose());
        let mut entries = entries.collect::<Result<Vec<_>, _>>()?;
        entries.sort_by_key(|entry| entry.available().map(|label| label.created));
        Ok(entries)
    }

    /// Groups the available bundles by kind, at the cost of one label for each kind however many
    /// bundles there are.
    pub fn shelves(&self) -> Result<Vec<Shelf>, StoreError> {
        let mut shelves = vec![];
        let mut ids = self.ids()?.into_iter().peekable();
        while let Some(id) = ids.next() {
            let Some(Entry { state: State::Available(label), id }) = self.entry(&id)? else {
                continue;
            };
            let is_alike =
                |other: &String| label.version > 1 && other[..KIND_DIGITS] == id[..KIND_DIGITS];
            let rest = std::iter::from_fn(|| ids.next_if(is_alike));
            let ids = std::iter::once(id.clone()).chain(rest).collect();
            shelves.push(Shelf { label, ids });
        }
        Ok(shelves)
    }

    /// Holds a bundle against other jobs, without spending it.
    pub fn claim(&self, id: &str) -> Result<Claim<Reservation>, StoreError> {
        let folder = self.bundles.join(id);
        Ok(match files::try_lock(&folder).at(&folder)? {
            Claim::Held(lock) => self.reservation(id, lock)?.map_or(Claim::Gone, Claim::Held),
            Claim::Busy => Claim::Busy,
            Claim::Gone => Claim::Gone,
        })
    }

    /// Holds a bundle once no other job does. Returns `None` if it is spent or gone by then.
    fn claim_when_free(&self, id: &str) -> Result<Option<Reservation>, StoreError> {
        let folder = self.bundles.join(id);
        let lock = files::lock_when_free(&folder).at(&folder)?;
        lock.map_or(Ok(None), |lock| self.reservation(id, lock))
    }

    /// Reads the label of a bundle whose lock the caller has taken. One that is spent is removed
    /// instead.
    fn reservation(&self, id: &str, _lock: Lock) -> Result<Option<Reservation>, StoreError> {
        let folder = self.bundles.join(id);
        let Some((state, key)) = self.read_label(id)? else {
            draft::discard(&folder, &self.bundles);
            return Ok(None);
        };
        Ok(Some(Reservation { store: self.clone(), id: id.into(), folder, state, key, _lock }))
    }

    /// Reads and authenticates every bundle, and spends none.
    pub fn verify(&self) -> Result<Vec<Entry<Label>>, StoreError> {
        let mut entries = Vec::new();
        for Entry { id, .. } in self.list()? {
            let Some(held) = self.claim_when_free(&id)? else { continue };
            let state = held.state.clone().verified(&held.folder, held.read())?;
            entries.push(Entry { id, state });
        }
        Ok(entries)
    }

    /// Destroys these bundles, and returns how many were still there.
    pub fn purge(&self, entries: &[Entry<Label>]) -> Result<usize, StoreError> {
        let mut removed = 0;
        for entry in entries {
            let Some(held) = self.claim_when_free(&entry.id)? else { continue };
            if_there(KeyFile::of(&held.folder).destroy()).at(&held.folder)?;
            draft::discard(&held.folder, &self.bundles);
            removed += 1;
        }
        Ok(removed)
    }

    /// Makes these files the home of every bundle that is a copy, and returns how many were.
    pub(super) fn adopt_bundles(&self) -> Result<usize, StoreError> {
        let mut adopted = 0;
        for id in self.ids()? {
            let Some(held) = self.claim_when_free(&id)? else { continue };
            if let State::Copied(_) = held.state {
                files::visit_tree(&held.folder, &files::make_private).at(&held.folder)?;
                KeyFile::of(&held.folder).adopt(&held.key).at(&held.folder)?;
                adopted += 1;
            }
        }
        Ok(adopted)
    }
}

/// A bundle that this job holds. Dropping it leaves the bundle in the store.
pub struct Reservation {
    store: Store,
    id: String,
    folder: PathBuf,
    state: State<Label>,
    key: Key,
    _lock: Lock,
}

impl Reservation {
    /// The bundle's id, as [`Store::list`] gives it.
    pub fn id(&self) -> &str {
        &self.id
    }

    /// The bundle's state, as [`Store::list`] would give it.
    pub fn state(&self) -> State<Label> {
        self.state.clone().with_mark(&self.folder)
    }

    /// The name of this bundle for the workers. It is the same in every copy of the store, so that
    /// they can tell a second use.
    pub fn tag(&self) -> [u8; 16] {
        key::tag(&self.key)
    }

    /// Reads and authenticates the bundle, and leaves it in the store.
    fn read(&self) -> Result<Bundle, StoreError> {
        let Label { kind, version, .. } = self.store.usable(&self.id, &self.state)?;
        // Version 1 keeps its entries in whole words, and all of them in one volume.
        let is_version_one = *version == 1;
        let bytes = if is_version_one { kind.bytes() } else { kind.packed_bytes() };
        let source = VolumeReader {
            one_volume: is_version_one,
            takes_lock: false,
            ..VolumeReader::new(&self.folder, sealed_bytes(bytes))
        };
        let mut stream = Unsealer::new(&self.key, source, 0, bytes);
        let bundle = Bundle::restore(kind.clone(), |block| {
            if is_version_one { stream.fill_bytes(block.bytes_mut()) } else { stream.fill(block) }
        });
        self.store.mark_if_damaged(&self.id, &self.folder, bundle)
    }

    /// Takes the bundle out of the store, which is the only way to get its masks. By the time they
    /// are returned, it is gone for good.
    pub fn spend(self) -> Result<Bundle, StoreError> {
        let bundle = self.read()?;
        KeyFile::of(&self.folder).destroy().at(&self.folder)?;
        draft::discard(&self.folder, &self.store.bundles);
        Ok(bundle)
    }
}

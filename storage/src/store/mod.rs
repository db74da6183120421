//! The store of single-use bundles.
//!
//! Every bundle is a folder with its own sled database and its own key. So processes contend only
//! for the bundle they want, damage stays in one bundle, and removing the folder returns all its
//! space. A folder is written under a scratch name and renamed when whole; it is spent by zeroing
//! its key, and renamed back before it is removed. Whoever works on one holds its lock.

mod database;
mod error;
mod files;
mod guarded;
mod label;

use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime, UNIX_EPOCH};
use std::{fs, io};

use sdmm_phases::offline::{Bundle, system_seed};

use error::AtPath;
pub use error::StoreError;
use files::{Attempt, Lock};
use guarded::Failure;
use label::Key;
pub use label::{Label, State};

/// The format's version is in this name, because making a folder is atomic.
const BUNDLES: &str = "bundles-v1";
const SCRATCH: &str = "scratch-";
const ID_BYTES: usize = 8;
/// How long to sleep before asking again for a bundle that another process holds.
pub const BUSY_PAUSE: Duration = Duration::from_millis(20);
const BUSY_PATIENCE: u32 = 3000;

#[derive(Clone, Debug)]
pub struct Store {
    root: PathBuf,
    bundles: PathBuf,
}

#[derive(Clone, Debug)]
pub struct Entry {
    pub id: String,
    pub state: State,
}

impl Entry {
    pub fn available(&self) -> Option<&Label> {
        match &self.state {
            State::Available(label) => Some(label),
            _ => None,
        }
    }
}

pub enum Claim {
    Held(Reservation),
    /// Another job holds it, and may or may not spend it.
    Busy,
    Gone,
}

fn names(folder: &Path) -> Result<Vec<String>, StoreError> {
    let name =
        |entry: io::Result<fs::DirEntry>| Ok(entry?.file_name().to_string_lossy().into_owned());
    match fs::read_dir(folder) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(vec![]),
        entries => entries.and_then(|entries| entries.map(name).collect()).at(folder),
    }
}

fn is_id(name: &str) -> bool {
    name.len() == 2 * ID_BYTES && name.bytes().all(|byte| byte.is_ascii_hexdigit())
}

impl Store {
    /// A store that does not exist yet is empty, and is made when the first bundle is added.
    pub fn open(root: &Path) -> Result<Self, StoreError> {
        if root.is_file() {
            return Err(StoreError::NotAStore(root.into()));
        }
        let names = names(root)?;
        if names.iter().any(|name| name.starts_with("bundles-v") && name != BUNDLES) {
            return Err(StoreError::Newer(root.into()));
        }
        if !names.iter().any(|name| name == BUNDLES)
            && names.iter().any(|name| name != "lost+found")
        {
            return Err(StoreError::NotAStore(root.into()));
        }
        let bundles = std::path::absolute(root).at(root)?.join(BUNDLES);
        Ok(Self { root: root.into(), bundles })
    }

    pub fn path(&self) -> &Path {
        &self.root
    }

    fn create(&self) -> Result<(), StoreError> {
        if self.bundles.exists() {
            return Ok(());
        }
        files::create_folder(&self.bundles).at(&self.root)?;
        let root = self.bundles.parent().unwrap_or(&self.root);
        files::make_private(root).and_then(|()| files::sync(root)).at(&self.root)
    }

    /// Lets a dealer learn of a full disk before it does the work.
    pub fn check_space(&self, needed: u64) -> Result<(), StoreError> {
        const OVERHEAD: u64 = 1 << 18;
        self.create()?;
        self.sweep()?;
        let disk = rustix::fs::statvfs(&self.bundles).at(&self.root)?;
        let free = disk.f_bavail.saturating_mul(disk.f_frsize);
        if free < needed.saturating_add(needed / 64 + OVERHEAD) {
            return Err(StoreError::NoSpace { path: self.root.clone(), needed, free });
        }
        Ok(())
    }

    /// Stores a bundle durably, and returns its id.
    pub fn add(&self, bundle: Bundle) -> Result<String, StoreError> {
        self.create()?;
        let (id, _lock) = self.new_scratch_folder()?;
        let (scratch, key) = (self.scratch(&id), system_seed()?);
        let created =
            SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |since| since.as_secs());
        let label = Label { kind: bundle.kind().clone(), created, bytes: bundle.kind().bytes() };
        let written = database::write(&scratch, &key, bundle)
            .map_err(io::Error::from)
            .and_then(|()| label::write(&scratch, &id, &label, &key))
            // sled neither syncs its large values nor sets permissions.
            .and_then(|()| {
                files::visit_tree(&scratch, &|path| {
                    files::make_private(path).and_then(|()| files::sync(path))
                })
            })
            .and_then(|()| fs::rename(&scratch, self.bundles.join(&id)))
            .and_then(|()| files::sync(&self.bundles));
        if written.is_err() {
            let _ = fs::remove_dir_all(&scratch);
        }
        written.map(|()| id).at(&self.root)
    }

    fn scratch(&self, id: &str) -> PathBuf {
        self.bundles.join(format!("{SCRATCH}{id}"))
    }

    fn new_scratch_folder(&self) -> Result<(String, Lock), StoreError> {
        // Another process's sweep can take the folder before it is locked.
        loop {
            let id: String =
                system_seed()?[..ID_BYTES].iter().map(|byte| format!("{byte:02x}")).collect();
            files::create_folder(&self.scratch(&id)).at(&self.root)?;
            if let Attempt::Locked(lock) = files::try_lock(&self.scratch(&id)).at(&self.root)? {
                return Ok((id, lock));
            }
        }
    }

    /// Removes what killed processes left half written or half removed.
    fn sweep(&self) -> Result<(), StoreError> {
        for name in names(&self.bundles)?.iter().filter(|name| name.starts_with(SCRATCH)) {
            let folder = self.bundles.join(name);
            if let Ok(Attempt::Locked(_lock)) = files::try_lock(&folder) {
                let _ = fs::remove_dir_all(&folder);
            }
        }
        Ok(())
    }

    /// Oldest first. This reads labels only; [`Self::verify`] reads everything.
    pub fn list(&self) -> Result<Vec<Entry>, StoreError> {
        self.sweep()?;
        let mut entries = Vec::new();
        for id in names(&self.bundles)?.into_iter().filter(|name| is_id(name)) {
            let folder = self.bundles.join(&id);
            match label::read(&folder, &id).at(&folder)? {
                Some((state, _)) => entries.push(Entry {
                    state: label::marked_damage(&folder).map_or(state, State::Damaged),
                    id,
                }),
                // Claiming a spent bundle finishes removing it.
                None => drop(self.claim(&id)?),
            }
        }
        entries.sort_by_cached_key(|entry| {
            (entry.available().map(|label| label.created), entry.id.clone())
        });
        Ok(entries)
    }

    /// Holds a bundle against other jobs, without spending it.
    pub fn claim(&self, id: &str) -> Result<Claim, StoreError> {
        let folder = self.bundles.join(id);
        let lock = match files::try_lock(&folder).at(&folder)? {
            Attempt::Locked(lock) => lock,
            Attempt::Busy => return Ok(Claim::Busy),
            Attempt::Gone => return Ok(Claim::Gone),
        };
        let Some((state, key)) = label::read(&folder, id).at(&folder)? else {
            self.remove(id);
            return Ok(Claim::Gone);
        };
        Ok(Claim::Held(Reservation {
            store: self.clone(),
            id: id.into(),
            folder,
            state,
            key,
            _lock: lock,
        }))
    }

    fn claim_when_free(&self, id: &str) -> Result<Option<Reservation>, StoreError> {
        for _ in 0..BUSY_PATIENCE {
            match self.claim(id)? {
                Claim::Held(reservation) => return Ok(Some(reservation)),
                Claim::Gone => return Ok(None),
                Claim::Busy => std::thread::sleep(BUSY_PAUSE),
            }
        }
        Err(io::Error::other(format!("another process has held the bundle {id} for a minute")))
            .at(&self.root)
    }

    /// The key is already destroyed, and what fails here a later sweep does.
    fn remove(&self, id: &str) {
        let _ = fs::rename(self.bundles.join(id), self.scratch(id))
            .and_then(|()| fs::remove_dir_all(self.scratch(id)));
    }

    /// Reads and authenticates every bundle, and spends none.
    pub fn verify(&self) -> Result<Vec<Entry>, StoreError> {
        let mut entries = Vec::new();
        for Entry { id, .. } in self.list()? {
            let Some(held) = self.claim_when_free(&id)? else { continue };
            let state = match held.read() {
                Err(StoreError::Damaged { reason, .. }) if held.label().is_some() => {
                    State::Damaged(reason)
                }
                Ok(_) | Err(StoreError::Damaged { .. }) => held.state.clone(),
                Err(error) => return Err(error),
            };
            let _ = files::visit_tree(&held.folder, &files::make_private);
            entries.push(Entry { id, state });
        }
        Ok(entries)
    }

    /// Destroys these bundles, and returns how many were still there.
    pub fn purge(&self, entries: &[Entry]) -> Result<usize, StoreError> {
        let mut removed = 0;
        for entry in entries {
            let Some(held) = self.claim_when_free(&entry.id)? else { continue };
            match label::destroy_key(&held.folder) {
                Err(error) if error.kind() != io::ErrorKind::NotFound => {
                    return Err(error).at(&held.folder);
                }
                _ => self.remove(&entry.id),
            }
            removed += 1;
        }
        Ok(removed)
    }
}

/// A bundle that this job holds. Dropping it leaves the bundle in the store.
pub struct Reservation {
    store: Store,
    id: String,
    folder: PathBuf,
    state: State,
    key: Key,
    _lock: Lock,
}

impl Reservation {
    pub fn id(&self) -> &str {
        &self.id
    }

    fn label(&self) -> Option<&Label> {
        match &self.state {
            State::Available(label) => Some(label),
            _ => None,
        }
    }

    fn read(&self) -> Result<Bundle, StoreError> {
        let damaged =
            |reason: &str| StoreError::Damaged { id: self.id.clone(), reason: reason.into() };
        let outcome = match &self.state {
            State::Available(label) => database::read(&self.folder, &self.key, label.kind.clone()),
            State::Damaged(reason) | State::Foreign(reason) => return Err(damaged(reason)),
        };
        match outcome {
            Ok(bundle) => {
                label::mark_damage(&self.folder, None);
                Ok(bundle)
            }
            Err(Failure::Disk(error)) => Err(error).at(&self.folder),
            Err(Failure::Damage(reason)) => {
                label::mark_damage(&self.folder, Some(&reason));
                Err(damaged(&reason))
            }
        }
    }

    /// The only way to get masks out of a store. By the time it returns them, the bundle is gone
    /// for good.
    pub fn spend(self) -> Result<Bundle, StoreError> {
        let bundle = self.read()?;
        label::destroy_key(&self.folder).at(&self.folder)?;
        self.store.remove(&self.id);
        Ok(bundle)
    }
}

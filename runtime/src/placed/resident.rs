//! One process's hold on a placed matrix: its handle, kept in step with the file, and its workers.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, TryLockError};
use std::time::Duration;

use sdmm_schemes::plan::{Choice, Request};
use sdmm_schemes::proof::{Cleared, Gate};
use sdmm_schemes::scheme::Scheme;
use sdmm_storage::handle::{
    Change, Handle, HandleError, HandleFile, Leftover, Location, Origin, PlacedMatrix, Turn,
};
use sdmm_storage::store::{Claim, PlacementId, Store};
use sdmm_storage::worker_state::Shares;

use super::error::PlacedError;
use crate::actors::selection::{Seat, WorkerSelection};
use crate::error::Error;
use crate::job::Job;
use crate::net::Cluster;
use crate::session::Session;

/// The pause between tries for the turn to change a handle.
const TURN_PAUSE: Duration = Duration::from_millis(2);

/// A placed matrix, as one process knows it. Any number of threads may use it.
pub struct Resident {
    state: Mutex<State>,
    /// Held while this process changes the matrix.
    changing: Mutex<()>,
    /// What the workers keep, if they are in this process. It is here, and not with the actors, so
    /// that a forked child has it too.
    pub(super) local_shares: Option<Arc<Shares>>,
}

/// All of a [`Resident`] that changes.
struct State {
    handle: Arc<Handle>,
    file: Option<HandleFile>,
    /// The matrix as it was last known, even if it has been released since.
    last_matrix: Option<Arc<PlacedMatrix>>,
    was_released_here: bool,
    /// Where the handle first said that the matrix is. A job's cluster and store overrule those
    /// paths only, and not any that the matrix has moved to since.
    first_location: Option<Location>,
    /// The cluster as it was last read, with the bytes of its file.
    cluster: Option<(Vec<u8>, Cluster)>,
    store: Option<Store>,
    tested_seats: Option<TestedSeats>,
    proof: Option<Cleared>,
}

/// Who was found to keep which share of a sharing, among plaintext workers at these addresses.
struct TestedSeats {
    sharing: PlacementId,
    addresses: Vec<String>,
    seats: Vec<Seat>,
}

fn addresses(cluster: &Cluster) -> impl Iterator<Item = &str> {
    (0..cluster.pool().size).map(|worker| cluster.address(worker))
}

/// What each of a cluster's workers is known by, in order.
pub(super) fn names(cluster: &Cluster) -> Vec<String> {
    (0..cluster.pool().size).map(|worker| cluster.name(worker)).collect()
}

impl State {
    fn publish(&mut self, handle: Handle, file: Option<HandleFile>) {
        if let Some(matrix) = &handle.matrix {
            self.first_location.get_or_insert_with(|| matrix.location.clone());
            self.last_matrix = Some(matrix.clone());
        }
        self.handle = Arc::new(handle);
        self.file = file;
    }

    /// Takes in what other processes have done to the file. Returns whether it is still this matrix's.
    fn follow(&mut self) -> Result<bool, Error> {
        let Some(file) = &self.file else { return Ok(false) };
        if !file.is_up_to_date() {
            let Some((file, handle)) = file.follow(&self.handle)? else { return Ok(false) };
            self.publish(handle, Some(file));
        }
        self.file.iter().try_for_each(|file| file.check_fresh(&self.handle))?;
        Ok(true)
    }

    fn matrix(&self) -> Result<Arc<PlacedMatrix>, PlacedError> {
        self.handle.matrix.clone().ok_or(match self.handle.generation {
            _ if self.was_released_here => PlacedError::ReleasedHere,
            0 => PlacedError::Unfinished,
            _ => PlacedError::ReleasedElsewhere,
        })
    }

    /// The matrix's cluster as its file has it now, so that a raised T or a removed worker counts.
    fn cluster(&mut self, job: &Job, location: &Location) -> Result<Option<Cluster>, Error> {
        let Some(recorded) = &location.cluster else { return Ok(None) };
        let has_moved =
            self.first_location.as_ref().is_some_and(|it| it.cluster != location.cluster);
        let given = job.cluster.as_ref().filter(|_| !has_moved);
        let path = given.map_or(recorded, |given| &given.path);
        let known = self.cluster.as_ref().filter(|(_, known)| known.path == *path);
        let cluster = match (std::fs::read(path), known, given) {
            (Ok(bytes), Some((before, known)), _) if bytes == *before => known.clone(),
            (Ok(bytes), ..) => self.cluster.insert((bytes, Cluster::read(path)?)).1.clone(),
            // A program may have read its cluster from a temporary file.
            (Err(_), Some((_, known)), _) | (Err(_), _, Some(known)) => known.clone(),
            (Err(_), None, None) => Cluster::read(path)?,
        };
        let floor = given.and_then(|given| given.pool().colluders);
        Ok(Some(floor.into_iter().fold(cluster, Cluster::with_colluders)))
    }

    /// The store that has the matrix's masks, or that the job names in vain.
    fn store(&mut self, job: &Job, location: &Location) -> Result<Option<Store>, Error> {
        let has_moved = self.first_location.as_ref().is_some_and(|first| {
            first.store.as_ref().map(|it| &it.path) != location.store.as_ref().map(|it| &it.path)
        });
        if job.store.is_some() && !has_moved {
            return Ok(job.store.clone());
        }
        let Some(name) = &location.store else { return Ok(None) };
        if self.store.as_ref().is_none_or(|store| store.path() != name.path) {
            self.store = Some(Store::open(&name.path)?);
        }
        Ok(self.store.clone())
    }

    /// Who keeps which share. Workers with keys are found wherever they are listed. Those without are
    /// found by their addresses, unless their shares have been tested.
    fn seats(&self, location: &Location, cluster: Option<&Cluster>) -> (Vec<Seat>, bool) {
        let is_held = |seat: &&Seat| location.holders.iter().any(|it| it.share == Some(seat.share));
        if let Some((cluster, tested)) = cluster.zip(self.tested_seats.as_ref())
            && tested.sharing == location.id()
            && addresses(cluster).eq(&tested.addresses)
        {
            return (tested.seats.iter().filter(is_held).copied().collect(), true);
        }
        let names: Vec<String> = cluster.map(names).unwrap_or_default();
        let seats = location.holders.iter().filter_map(|holder| {
            let listed = || names.iter().position(|name| *name == holder.name);
            let worker = if cluster.is_some() { listed()? } else { holder.position };
            Some(Seat { worker, share: holder.share? })
        });
        (seats.collect(), cluster.is_none_or(|cluster| !cluster.is_plaintext()))
    }
}

/// A placed matrix at one moment, with the workers and the store that it has then.
#[derive(Clone)]
pub(super) struct Snapshot {
    pub matrix: Arc<PlacedMatrix>,
    /// The caller's job, on the matrix's cluster and store.
    pub job: Job,
    /// The holders that the cluster lists.
    pub seats: Vec<Seat>,
    /// Whether the seats rest on keys or on a test, and not on addresses alone.
    pub are_seats_sure: bool,
    local_shares: Option<Arc<Shares>>,
}

impl Snapshot {
    pub fn scheme(&self) -> &Arc<Scheme> {
        &self.matrix.placement.geometry().scheme
    }

    /// The holders, each for its own share.
    pub fn selection(&self) -> WorkerSelection {
        WorkerSelection {
            job: self.job.clone(),
            seats: Some(self.seats.clone()),
            local_shares: self.local_shares.clone(),
        }
    }

    /// Refuses to send anything under the matrix's scheme if the job or the cluster asks for more, or
    /// if the job names a store that the matrix has no use for.
    pub fn check_usable(&self) -> Result<(), Error> {
        let geometry = self.matrix.placement.geometry();
        self.job.check()?;
        let pool = self.job.cluster.as_ref().map(Cluster::pool);
        let is_enough = match &self.job.choice {
            Choice::Planned(request) => Request { pool, ..request.clone() }.accepts(self.scheme()),
            given => given.accepts(self.scheme()),
        };
        if !is_enough || self.job.check_floor(self.scheme()).is_err() {
            return Err(PlacedError::OffersLess(self.scheme().to_string()).into());
        }
        if self.job.store.is_some() && !geometry.has_precomputation() {
            return Err(PlacedError::NoPrecomputation.into());
        }
        Ok(())
    }

    /// Refuses a cluster that lists too few of the holders for a product.
    pub fn check_holders(&self) -> Result<(), PlacedError> {
        let geometry = self.matrix.placement.geometry();
        let found = self.seats.len();
        let needed = geometry.shares_to_multiply();
        let can_recover = found >= geometry.shares_to_recover();
        if found < needed {
            Err(PlacedError::HoldersMissing { found, needed, can_recover })
        } else {
            Ok(())
        }
    }
}

impl Resident {
    pub(super) fn new(
        handle: Handle,
        file: Option<HandleFile>,
        local_shares: Option<Arc<Shares>>,
    ) -> Self {
        let mut state = State {
            handle: Arc::new(Handle::empty(handle.lineage)),
            file: None,
            last_matrix: None,
            was_released_here: false,
            first_location: None,
            cluster: None,
            store: None,
            tested_seats: None,
            proof: None,
        };
        state.publish(handle, file);
        Self { state: state.into(), changing: Mutex::default(), local_shares }
    }

    /// Opens a handle's file, and follows it from now on. The cluster and the store that `job` is to
    /// use must open too.
    pub fn open(path: &Path, job: &Job) -> Result<Self, Error> {
        let (file, handle) = HandleFile::read(path)?;
        file.check_fresh(&handle)?;
        let matrix = handle.matrix.clone();
        let resident = Self::new(handle, Some(file), None);
        matrix.map(|matrix| resident.located(job, &matrix.location)).transpose()?;
        Ok(resident)
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The matrix as it is now, with what other processes have done to it.
    pub fn matrix(&self) -> Result<Arc<PlacedMatrix>, Error> {
        let mut state = self.state();
        state.follow()?;
        Ok(state.matrix()?)
    }

    /// The matrix as it is now or, if it has been released, as it last was. `None` if this process
    /// never knew it.
    pub fn last_matrix(&self) -> Option<Arc<PlacedMatrix>> {
        let mut state = self.state();
        let _ = state.follow();
        state.last_matrix.clone()
    }

    /// Fails if its file has been moved or holds another matrix, so that it follows no more changes.
    pub fn check_file(&self) -> Result<(), Error> {
        let is_its_file = self.state().follow()?;
        let lost = self.path().filter(|_| !is_its_file);
        lost.map_or(Ok(()), |path| Err(PlacedError::HandleReplaced(path).into()))
    }

    /// Whether its file is as 0.1.0 wrote it. Any change, even one that fails, rewrites such a file.
    pub(super) fn has_version_1_file(&self) -> bool {
        self.state().file.as_ref().is_some_and(HandleFile::is_version_1)
    }

    /// The handle's file, if it has one.
    pub(super) fn path(&self) -> Option<PathBuf> {
        self.state().file.as_ref().map(|file| file.path().into())
    }

    /// The job, on the cluster and the store that it is to use for the matrix at `location`.
    pub(super) fn located(&self, job: &Job, location: &Location) -> Result<Job, Error> {
        let mut state = self.state();
        Ok(Job {
            cluster: state.cluster(job, location)?,
            store: state.store(job, location)?,
            ..job.clone()
        })
    }

    /// The matrix as it is now, with the cluster and the store that `job` is to use for it.
    pub(super) fn snapshot(&self, job: &Job) -> Result<Snapshot, Error> {
        let matrix = self.matrix()?;
        let job = self.located(job, &matrix.location)?;
        let (seats, are_seats_sure) = self.state().seats(&matrix.location, job.cluster.as_ref());
        Ok(Snapshot { matrix, job, seats, are_seats_sure, local_shares: self.local_shares.clone() })
    }

    /// Whether the matrix has been changed since the snapshot was taken.
    pub(super) fn has_changed_since(&self, snapshot: &Snapshot) -> bool {
        !self.matrix().is_ok_and(|now| Arc::ptr_eq(&now, &snapshot.matrix))
    }

    /// Remembers who a test showed to keep which share, for as long as the cluster stays as it is.
    pub(super) fn remember_seats(&self, snapshot: &Snapshot) {
        let Some(cluster) = &snapshot.job.cluster else { return };
        self.state().tested_seats = Some(TestedSeats {
            sharing: snapshot.matrix.location.id(),
            addresses: addresses(cluster).map(String::from).collect(),
            seats: snapshot.seats.clone(),
        });
    }

    /// Makes this the hold on a matrix that has just been placed, whatever its file held before.
    pub(super) fn forget_earlier_matrix(&self) {
        let mut state = self.state();
        state.first_location = state.handle.matrix.as_ref().map(|matrix| matrix.location.clone());
    }
}

/// The right to change a placed matrix. Other threads and processes wait until it is dropped.
pub(super) struct Editor<'a> {
    resident: &'a Resident,
    turn: Option<Turn>,
    _changing: MutexGuard<'a, ()>,
}

impl Editor<'_> {
    /// The handle, with every change that has been made to it.
    pub fn handle(&self) -> Arc<Handle> {
        self.resident.state().handle.clone()
    }

    /// Makes a change, and returns once it would survive a power cut.
    pub fn commit(&mut self, change: Change) -> Result<(), Error> {
        let mut handle = Handle::clone(&self.handle());
        handle.apply(&change).ok_or(Error::Actor("User"))?;
        let file = self.resident.state().file.clone();
        let file = match (&mut self.turn, file) {
            (Some(turn), Some(file)) => Some(turn.record(&file, &change, &mut handle)?),
            (Some(turn), None) => Some(turn.write(&mut handle)?),
            (None, file) => file,
        };
        self.resident.state().publish(handle, file);
        Ok(())
    }

    /// Puts another handle in this one's place, whole or not at all.
    pub fn replace(&mut self, mut handle: Handle) -> Result<(), Error> {
        let file = self.turn.as_mut().map(|turn| turn.write(&mut handle)).transpose()?;
        self.resident.state().publish(handle, file);
        Ok(())
    }

    /// Records that the matrix is released, but for these leftovers. The file then holds no secret.
    pub fn mark_released(&mut self, leftovers: Vec<Leftover>) {
        let before = self.handle();
        let generation = before.generation + 1;
        let handle = Handle { matrix: None, leftovers, generation, ..Handle::clone(&before) };
        // A file that cannot be written still names all that might remain.
        if self.replace(handle.clone()).is_err() {
            self.resident.state().publish(handle, None);
        }
        self.resident.state().was_released_here = true;
    }

    /// Removes the handle's file, which a placing that failed has made.
    pub fn remove_file(self) {
        self.turn.into_iter().for_each(Turn::remove);
    }
}

/// Whether the handle in the file at `path` is a copy of one that is still at its home.
fn is_a_copy(handle: &Handle, path: &Path) -> bool {
    let original = handle.home.as_ref().filter(|home| *home != path);
    let original = original.and_then(|home| HandleFile::read(home).ok());
    original.is_some_and(|(_, original)| original.lineage == handle.lineage)
}

/// What a handle that is being written over still names, for the new one to take on.
pub(super) fn leftovers_of(replaced: &Handle, path: &Path) -> Vec<Leftover> {
    if is_a_copy(replaced, path) {
        // Its original answers for the matrix.
        return vec![];
    }
    let location = replaced.matrix.iter().map(|matrix| matrix.location.clone());
    let matrix = location.map(|location| Leftover { origin: Origin::Replaced, location });
    replaced.leftovers.iter().cloned().chain(matrix).collect()
}

/// What a change needs of the handle's file.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum FileNeed {
    /// The change would be lost without it.
    Essential,
    /// The change is worth making even if it cannot be recorded.
    IfThere,
}

impl Session {
    /// Tries until `take` has what it asks for, or finds it gone.
    fn wait_for<T>(
        &self,
        mut take: impl FnMut() -> Result<Claim<T>, HandleError>,
    ) -> Result<Option<T>, Error> {
        loop {
            match take()? {
                Claim::Held(held) => return Ok(Some(held)),
                Claim::Gone => return Ok(None),
                Claim::Busy => self.check_interrupt()?,
            }
            std::thread::sleep(TURN_PAUSE);
        }
    }

    /// Waits for the turn to write a new matrix's handle to `path`.
    pub(super) fn turn_for_new(&self, path: &Path) -> Result<Turn, Error> {
        let turn = self.wait_for(|| Turn::try_take_for_new(path))?;
        Ok(turn.ok_or_else(|| HandleError::Gone(path.into()))?)
    }

    /// Waits until no other thread is changing the matrix. `turn` is that of its file, if it has one.
    pub(super) fn edit_with<'a>(
        &self,
        resident: &'a Resident,
        turn: Option<Turn>,
    ) -> Result<Editor<'a>, Error> {
        let changing = self.wait_for(|| {
            Ok(match resident.changing.try_lock() {
                Ok(guard) => Claim::Held(guard),
                Err(TryLockError::Poisoned(guard)) => Claim::Held(guard.into_inner()),
                Err(TryLockError::WouldBlock) => Claim::Busy,
            })
        })?;
        Ok(Editor { resident, turn, _changing: changing.ok_or(Error::Actor("User"))? })
    }

    /// Waits for the turn to change a matrix, and takes in what others have done to it meanwhile.
    pub(super) fn edit<'a>(
        &self,
        resident: &'a Resident,
        need: FileNeed,
    ) -> Result<Editor<'a>, Error> {
        let mut editor = self.edit_with(resident, None)?;
        let Some(path) = resident.path() else { return Ok(editor) };
        let turn = self.wait_for(|| Turn::try_take(&path))?;
        let is_its_file = resident.state().follow()?;
        editor.turn = turn.filter(|_| is_its_file);
        if editor.turn.is_none() && need == FileNeed::Essential {
            return Err(HandleError::Gone(path).into());
        }
        Ok(editor)
    }

    /// Takes the turn to change a matrix that has leftovers, unless somebody is changing it now.
    pub(super) fn edit_if_free<'a>(
        &self,
        resident: &'a Resident,
    ) -> Result<Option<Editor<'a>>, Error> {
        let Ok(changing) = resident.changing.try_lock() else { return Ok(None) };
        let handle = resident.state().handle.clone();
        // What a copy takes for a leftover may be the sharing that its original is just now making.
        if handle.leftovers.is_empty() || resident.path().is_some_and(|it| is_a_copy(&handle, &it))
        {
            return Ok(None);
        }
        let turn = match resident.path().map(|path| Turn::try_take(&path)) {
            None => None,
            Some(Ok(Claim::Held(turn))) if resident.state().follow()? => Some(turn),
            Some(_) => return Ok(None),
        };
        Ok(Some(Editor { resident, turn, _changing: changing }))
    }

    /// Writes a matrix's handle to `path`. The first file that it is saved to is kept up to date, and
    /// any other is a copy. Returns the sharings of another matrix whose handle this replaced.
    pub fn save(&self, resident: &Resident, path: &Path) -> Result<Vec<Leftover>, Error> {
        if resident.matrix()?.location.cluster.is_none() {
            return Err(PlacedError::NotRemote.into());
        }
        let _editor = self.edit_with(resident, None)?;
        let mut turn = self.turn_for_new(path)?;
        let has_file = resident.state().follow()?;
        let mut handle = Handle::clone(&resident.state().handle);
        let mut inherited = vec![];
        match HandleFile::read(turn.path()) {
            Ok((_, there)) if there.lineage != handle.lineage => {
                inherited = leftovers_of(&there, turn.path());
                handle.leftovers.extend_from_slice(&inherited);
            }
            Ok((_, there)) if there.generation > handle.generation => {
                return Err(PlacedError::Stale.into());
            }
            _ => {}
        }
        if has_file && resident.path().is_some_and(|own| own != turn.path()) {
            turn.write_copy(&handle)?;
        } else {
            let file = turn.write(&mut handle)?;
            resident.state().publish(handle, Some(file));
        }
        Ok(inherited)
    }

    /// Passes a placed matrix's scheme through the gate, once in each process.
    pub(super) fn prove(
        &self,
        resident: &Resident,
        scheme: &Arc<Scheme>,
    ) -> Result<Cleared, Error> {
        let known = resident.state().proof.clone();
        if let Some(proof) = known.filter(|proof| proof.scheme() == scheme) {
            return Ok(proof);
        }
        let proof = self.clear(scheme.clone())?;
        if self.options.gate != Gate::InsecureSkipProof {
            resident.state().proof = Some(proof.clone());
        }
        Ok(proof)
    }
}

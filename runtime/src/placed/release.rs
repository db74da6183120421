//! Freeing shares and masks, and finding those whose handle is lost.
//!
//! Nothing counts as freed until the worker or the store that had it has said that it has it no
//! more. What is in doubt stays named in the handle, so that releasing is safe to run again.

use std::collections::BTreeMap;
use std::time::Duration;

use actix::Message;
use futures_util::FutureExt;
use sdmm_storage::handle::{Change, Holder, Leftover, Location, Origin, StoreName};
use sdmm_storage::store::{PlacementId, Store};

use super::error::PlacedError;
use super::resident::{Editor, FileNeed, Resident, names};
use crate::actors::link::{Link, List, Release, WorkerFault, reply};
use crate::actors::placing::within;
use crate::actors::selection::WorkerSelection;
use crate::actors::user::AskEach;
use crate::error::Error;
use crate::failure::{FaultyWorker, listed};
use crate::job::Job;
use crate::net::Cluster;
use crate::session::Session;

/// The longest that a release waits to hear whether its handle is stale. Workers say so at once.
const STALENESS_PATIENCE: Duration = Duration::from_secs(3);

/// How far freeing one sharing got.
#[derive(Default)]
pub(super) struct Freed {
    /// How many workers had a share, and have freed it.
    shares: usize,
    /// Where the rest is, if anything may remain.
    pub rest: Option<Location>,
    /// Each thing that may remain, with the reason and its cure.
    remains: Vec<String>,
    faulty: Vec<FaultyWorker>,
    /// Whether the cluster was one on which the sharing's holders could be asked at all.
    is_right_cluster: bool,
}

/// What a release freed.
pub struct Released {
    /// How many workers still had a share.
    pub shares: usize,
    /// What was looked for and not found, and so may be somewhere else.
    pub warnings: Vec<String>,
}

/// A matrix of which workers keep shares for this user.
pub struct ListedMatrix {
    pub id: PlacementId,
    /// The numbers of the workers that keep a share.
    pub workers: Vec<usize>,
    /// The rows and columns of one share.
    pub share_size: (usize, usize),
    /// What the shares take on all those workers together.
    pub bytes: u64,
    /// How long until the first of them drops its share, if it is not used.
    pub lease_left: Duration,
}

/// What a cluster's workers keep for this user.
pub struct Listing {
    pub matrices: Vec<ListedMatrix>,
    /// The workers that did not say.
    pub faulty: Vec<FaultyWorker>,
}

impl Listing {
    /// Fails if any worker did not say what it keeps.
    pub fn verdict(&self) -> Result<(), Error> {
        if self.faulty.is_empty() {
            Ok(())
        } else {
            Err(PlacedError::NotListed(self.faulty.clone()).into())
        }
    }
}

/// A warning for each matrix whose handle another has just been written over.
pub fn replacement_warnings(inherited: &[Leftover]) -> impl Iterator<Item = String> {
    let replaced = inherited.iter().filter(|leftover| leftover.origin == Origin::Replaced);
    replaced.map(|leftover| {
        format!(
            "this replaced another handle, whose matrix (id {}) stays on the workers until this one is \
             released, which frees both",
            hex::encode(leftover.location.id())
        )
    })
}

/// A warning if fewer shares were `freed` than were placed, and the rest may be elsewhere. A worker
/// with a key speaks for itself, but a plaintext one may only have taken a holder's address.
fn missing_shares(location: &Location, job: &Job, freed: usize) -> Option<String> {
    let placed = location.usable_shares();
    let missing = placed.checked_sub(freed).filter(|&missing| missing > 0)?;
    let mut causes = vec![];
    if freed == 0 {
        causes.push("this is a copy of the handle from before the matrix was shared again".into());
    }
    if job.cluster.as_ref()?.is_plaintext() {
        let id = hex::encode(location.id());
        causes.push(format!("their workers have other addresses now (release the id {id} there)"));
    }
    (!causes.is_empty()).then(|| {
        format!(
            "{missing} of its {placed} shares were not found; they were lost, expired or freed \
             before, unless {}",
            causes.join(", or ")
        )
    })
}

fn unlisted(holder: &Holder) -> String {
    let at = holder.address.as_ref().map(|address| format!(" at {address}")).unwrap_or_default();
    format!(
        "a share on what was worker {}{at}, which the cluster file does not list with that key or \
         address; list it, unless it is gone for good or its lease has run out",
        holder.position
    )
}

impl Session {
    /// Tells these workers to free a segment and all that follow it. Each says whether it had one.
    pub(super) fn release_on(
        &self,
        selection: WorkerSelection,
        workers: Vec<usize>,
        id: PlacementId,
    ) -> Result<Vec<Result<bool, WorkerFault>>, Error> {
        let patience = selection.job.patience();
        let question = move |link: Link| {
            async move { within(patience, reply(link.release.send(Release(id)))).await }
                .boxed_local()
        };
        self.run(AskEach { selection, workers, question: Box::new(question) })
    }

    /// Asks these workers what they keep for this user.
    pub(super) fn list_on(
        &self,
        selection: WorkerSelection,
        workers: Vec<usize>,
    ) -> Result<Vec<<List as Message>::Result>, Error> {
        let patience = selection.job.patience();
        let question = move |link: Link| {
            async move { within(patience, reply(link.list.send(List))).await }.boxed_local()
        };
        self.run(AskEach { selection, workers, question: Box::new(question) })
    }

    /// Refuses a copy of a handle from before an append, through which the live matrix would be freed.
    fn check_not_superseded(&self, resident: &Resident, job: &Job) -> Result<(), Error> {
        let job = Job { timeout: Some(job.patience().min(STALENESS_PATIENCE)), ..job.clone() };
        let mut snapshot = resident.snapshot(&job)?;
        match self.test_shares(resident, &mut snapshot) {
            Err(Error::Placed(PlacedError::Stale)) => {
                Err(PlacedError::StaleRelease(hex::encode(snapshot.matrix.location.id())).into())
            }
            _ => Ok(()),
        }
    }

    /// Frees a sharing's shares on one cluster, and takes their holders out of `location`.
    fn free_shares(&self, selection: WorkerSelection, location: &mut Location) -> Freed {
        let cluster = selection.job.cluster.clone();
        let user = cluster.as_ref().and_then(Cluster::user_name);
        let count = location.holders.len();
        if location.user.is_some() && location.user != user {
            let remains = format!(
                "{count} shares, which the workers keep for another key than the user's in the cluster \
                 file; name the identity that placed them"
            );
            return Freed { remains: vec![remains], ..Freed::default() };
        }
        let names = cluster.as_ref().map(names);
        let number = |holder: &Holder| match &names {
            Some(names) => names.iter().position(|name| *name == holder.name),
            None => Some(holder.position),
        };
        let holders: Vec<Option<usize>> = location.holders.iter().map(number).collect();
        // A plaintext worker may have come back at any address.
        let workers: Vec<usize> = match cluster.as_ref().filter(|it| it.is_plaintext()) {
            Some(cluster) => (0..cluster.pool().size).collect(),
            None => holders.iter().flatten().copied().collect(),
        };
        let replies = self.release_on(selection.clone(), workers.clone(), location.id());
        let stopped = |error: Error| {
            vec![Err(WorkerFault::new(format!("was not told: {error}"))); workers.len()]
        };
        let replies: BTreeMap<usize, _> =
            workers.iter().copied().zip(replies.unwrap_or_else(stopped)).collect();
        let had_one =
            replies.iter().filter(|(_, reply)| **reply == Ok(true)).map(|(worker, _)| *worker);
        let mut freed = Freed { shares: had_one.clone().count(), ..Freed::default() };
        let mut found_elsewhere =
            had_one.filter(|worker| !holders.contains(&Some(*worker))).count();

        if location.user.is_none() && user.is_some() {
            // A version-1 handle does not say whose the shares are.
            if freed.shares == 0 && replies.values().any(Result::is_ok) {
                freed.remains.push(format!(
                    "perhaps {count} shares: the workers keep none for this user's key, so they were placed \
                     with another identity, or else were released already or their lease has run out"
                ));
                return freed;
            }
            location.user = user.filter(|_| freed.shares > 0);
        }
        freed.is_right_cluster = freed.shares > 0 || holders.iter().any(Option::is_some);
        let mut numbers = holders.into_iter();
        location.holders.retain(|holder| match numbers.next().flatten() {
            Some(worker) => replies[&worker].as_ref().is_err_and(|fault| {
                let faulty = selection.blame(worker, fault);
                freed.remains.push(format!("a share, since {faulty}"));
                freed.faulty.push(faulty);
                true
            }),
            None if found_elsewhere > 0 => {
                found_elsewhere -= 1;
                false
            }
            None => {
                freed.remains.push(unlisted(holder));
                true
            }
        });
        freed
    }

    /// Frees a sharing on the first of these clusters, on the next what is still left, and so on. Its
    /// masks are looked for in the job's store and in the one that was recorded.
    fn free_on(
        &self,
        resident: &Resident,
        job: &Job,
        clusters: Vec<Result<Option<Cluster>, Error>>,
        mut location: Location,
    ) -> Freed {
        let mut freed = Freed { is_right_cluster: location.holders.is_empty(), ..Freed::default() };
        for cluster in clusters {
            if location.holders.is_empty() {
                break;
            }
            let tried = match cluster {
                Ok(cluster) => {
                    let job = Job { cluster, keep_views: false, ..job.clone() };
                    let local_shares = resident.local_shares.clone();
                    self.free_shares(
                        WorkerSelection { job, seats: None, local_shares },
                        &mut location,
                    )
                }
                Err(error) => {
                    Freed { remains: vec![format!("shares, since {error}")], ..Freed::default() }
                }
            };
            freed.shares += tried.shares;
            if tried.is_right_cluster || !freed.is_right_cluster {
                freed = Freed { shares: freed.shares, ..tried };
            }
        }
        if let Some(name) = location.store.as_ref().filter(|_| freed.is_right_cluster) {
            match destroy_masks(name, job.store.as_ref(), location.id()) {
                Ok(()) => location.store = None,
                Err(reason) => freed.remains.push(format!("its masks, since {reason}")),
            }
        } else if location.store.is_some() {
            freed.remains.push("its masks, which are kept until its workers are found".into());
        }
        freed.rest = Some(location).filter(|it| !it.holders.is_empty() || it.store.is_some());
        freed
    }

    /// Frees a sharing that is of no more use, on the cluster that it was placed on and on the job's.
    pub(super) fn free(&self, resident: &Resident, job: &Job, location: Location) -> Freed {
        let Some(path) = &location.cluster else {
            return self.free_on(resident, job, vec![Ok(None)], location);
        };
        let is_the_jobs = job.cluster.as_ref().is_some_and(|cluster| cluster.path == *path);
        let recorded = (!is_the_jobs).then(|| Cluster::read(path).map(Some));
        let clusters = recorded.into_iter().chain(job.cluster.clone().map(|it| Ok(Some(it))));
        self.free_on(resident, job, clusters.collect(), location)
    }

    /// Frees the sharings that earlier changes left behind, and returns a warning for each that stays.
    pub(super) fn tidy(&self, resident: &Resident, editor: &mut Editor, job: &Job) -> Vec<String> {
        let before = editor.handle().leftovers.clone();
        let mut warnings = vec![];
        let mut leftovers = vec![];
        for Leftover { origin, location } in before.clone() {
            if origin == Origin::Replaced {
                leftovers.push(Leftover { origin, location });
                continue;
            }
            let freed = self.free(resident, job, location);
            if let Some(location) = freed.rest {
                warnings.push(format!(
                    "an old sharing could not all be freed, and stays in the handle until a check or a \
                     release frees it; there remain{}",
                    listed(&freed.remains)
                ));
                leftovers.push(Leftover { origin, location });
            }
        }
        if leftovers != before {
            // If this is not recorded, they are only freed once more.
            let _ = editor.commit(Change::Leftovers(leftovers));
        }
        warnings
    }

    /// Frees every share and destroys every mask that a handle names. It fails if anything may remain.
    pub fn release(&self, resident: &Resident, job: &Job) -> Result<Released, Error> {
        let mut editor = self.edit(resident, FileNeed::IfThere)?;
        let handle = editor.handle();
        let mut job = job.clone();
        let mut outcomes = vec![];
        let mut warnings = vec![];
        if let Some(matrix) = &handle.matrix {
            if resident.path().is_some() {
                self.check_not_superseded(resident, &job)?;
            }
            job = resident.located(&job, &matrix.location)?;
            let clusters = vec![Ok(job.cluster.clone())];
            let freed = self.free_on(resident, &job, clusters, matrix.location.clone());
            if !freed.is_right_cluster {
                // Nothing was touched, so the matrix can still be used.
                return Err(PlacedError::NotReleased {
                    remains: freed.remains,
                    faulty: freed.faulty,
                }
                .into());
            }
            warnings.extend(missing_shares(&matrix.location, &job, freed.shares));
            outcomes.push(freed);
        }
        outcomes.extend(
            handle.leftovers.iter().map(|it| self.free(resident, &job, it.location.clone())),
        );

        let mut all = Freed::default();
        let mut leftovers = vec![];
        for Freed { shares, rest, remains, faulty, .. } in outcomes {
            all.shares += shares;
            if let Some(location) = rest {
                leftovers.push(Leftover { origin: Origin::Retired, location });
                all.remains.extend(remains);
                all.faulty.extend(faulty);
            }
        }
        let is_all_gone = leftovers.is_empty();
        editor.mark_released(leftovers);
        self.check_interrupt()?;
        if !is_all_gone {
            return Err(
                PlacedError::NotReleased { remains: all.remains, faulty: all.faulty }.into()
            );
        }
        Ok(Released { shares: all.shares, warnings })
    }

    /// Frees the matrix of this id on every worker of the job's cluster, and in its store if it has one.
    pub fn release_id(
        &self,
        job: &Job,
        cluster: &Cluster,
        id: PlacementId,
    ) -> Result<Released, Error> {
        let selection = WorkerSelection::of(&Job { cluster: Some(cluster.clone()), ..job.clone() });
        let replies = self.release_on(selection.clone(), (0..cluster.pool().size).collect(), id)?;
        let had_masks = job.store.as_ref().map(|store| store.forget_matrix(id)).transpose()?;
        let blame = |(worker, reply): (usize, &Result<_, _>)| {
            Some(selection.blame(worker, reply.as_ref().err()?))
        };
        let faulty: Vec<_> = replies.iter().enumerate().filter_map(blame).collect();
        if !faulty.is_empty() {
            let remains =
                faulty.iter().map(|faulty| format!("perhaps a share, since {faulty}")).collect();
            return Err(PlacedError::NotReleased { remains, faulty }.into());
        }
        let shares = replies.iter().filter(|reply| **reply == Ok(true)).count();
        if shares == 0 && had_masks != Some(true) {
            return Err(PlacedError::UnknownId.into());
        }
        let warning = match had_masks {
            _ if shares == 0 => Some(
                "its masks are destroyed, but no worker of this cluster had a share; if it was placed \
                 on another, release it there too",
            ),
            Some(false) => Some(
                "that store had no masks of it; if it was placed with another, release it again with that",
            ),
            _ => None,
        };
        Ok(Released { shares, warnings: Vec::from_iter(warning.map(String::from)) })
    }

    /// Asks every worker of a cluster what it keeps for this user.
    pub fn list_placed(&self, cluster: &Cluster) -> Result<Listing, Error> {
        if cluster.is_plaintext() {
            return Err(PlacedError::ListingNeedsTls.into());
        }
        let selection =
            WorkerSelection::of(&Job { cluster: Some(cluster.clone()), ..Job::default() });
        let replies = self.list_on(selection.clone(), (0..cluster.pool().size).collect())?;
        let mut matrices = BTreeMap::new();
        let mut faulty = vec![];
        for (worker, reply) in replies.into_iter().enumerate() {
            faulty.extend(reply.as_ref().err().map(|fault| selection.blame(worker, fault)));
            for share in reply.unwrap_or_default() {
                let matrix = matrices.entry(share.id).or_insert(ListedMatrix {
                    id: share.id,
                    workers: vec![],
                    share_size: (0, 0),
                    bytes: 0,
                    lease_left: Duration::MAX,
                });
                matrix.workers.push(worker);
                matrix.share_size = matrix.share_size.max((share.rows, share.cols));
                matrix.bytes = matrix.bytes.saturating_add(share.bytes);
                matrix.lease_left = matrix.lease_left.min(share.lease_left);
            }
        }
        Ok(Listing { matrices: matrices.into_values().collect(), faulty })
    }
}

/// Destroys a sharing's masks and bundles, in the store that is given or in the one that was recorded.
/// The error says why they may remain.
fn destroy_masks(name: &StoreName, given: Option<&Store>, id: PlacementId) -> Result<(), String> {
    let recorded = Store::open(&name.path).ok();
    let mut is_gone = false;
    for store in given.into_iter().chain(&recorded) {
        let had_any = store.forget_matrix(id).map_err(|error| error.to_string())?;
        // The very folder that had them has them no more, as after a purge.
        let is_theirs = name.folder.is_some() && StoreName::of(store.path()).folder == name.folder;
        is_gone |= had_any || is_theirs;
    }
    if is_gone {
        return Ok(());
    }
    Err(format!(
        "the store that had them is no longer at {}; name it where it is now, unless it was deleted",
        name.path.display()
    ))
}

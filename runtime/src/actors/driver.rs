//! Carries out what a [`Round`] decides, and tells it what the workers reply. It decides nothing.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use futures_util::future::LocalBoxFuture;
use futures_util::stream::FuturesUnordered;
use futures_util::{FutureExt, StreamExt, TryStreamExt};
use sdmm_algebra::PackedMatrix;
use sdmm_phases::audit::JobRecord;
use sdmm_phases::offline::fill_from_system;
use sdmm_phases::round::{
    Action, Candidate, Delivery, Event, Role, Round, Seating, Settings, Standing, Stop, TagReply,
};
use sdmm_schemes::scheme::Scheme;
use tokio::sync::Semaphore;
use tokio::time::{Instant, sleep_until, timeout_at};

use super::link::{
    Announce, Answer, Chunks, Greet, Greeting, Link, RevealView, Task, Work, WorkerFault, reply,
};
use super::selection::{Contacts, Lag, Linker, Seat, WorkerSelection};
use crate::error::Error;
use crate::failure::{Activity, Failure, FaultyWorker, Symptoms, Traffic};
use crate::job::Progress;

/// How long a worker that a job did without has to finish, before it is asked afresh.
const LINGER: Duration = Duration::from_secs(10);
const NO_GREETING: &str = "did not answer the greeting in time";

/// One worker's shares, and what tests and takes its answer.
pub(super) struct Feed {
    pub shares: Chunks,
    pub judge: Box<dyn FnOnce(PackedMatrix) -> Result<(), WorkerFault> + Send>,
}

/// What the driver holds for one of the round's workers.
struct Contact {
    /// The worker's number in the cluster.
    number: usize,
    candidate: Candidate,
    link: Option<Link>,
    /// How often it has been let go. A reply from before the last time is dropped.
    times_let_go: u32,
    fault: Option<WorkerFault>,
    /// What an entry takes on the way to it and back.
    entry_bytes: u64,
    /// Whether the worker's sdmm is too old to remember bundles' tags.
    is_forgetful: bool,
}

/// What a worker replied to a message.
enum Reply {
    Greeted(Greeting),
    Announced(Option<bool>),
    Answered,
}

/// A reply, with its worker's position and how often that had been let go.
type Pending = LocalBoxFuture<'static, (usize, u32, Result<Reply, WorkerFault>)>;

/// A round, with the links and the clock that it does without.
pub(super) struct Driver {
    round: Round,
    settings: Settings,
    colluders: usize,
    started: Instant,
    linker: Linker,
    contacts: Vec<Contact>,
    pending: FuturesUnordered<Pending>,
    greeting: Greet,
    /// Tells this job's announcements from those of any other.
    nonce: [u8; 16],
    is_spent: bool,
    tag: Option<[u8; 16]>,
    /// The feed of each share, by its number. Each is taken out for one worker, and is then gone.
    feeds: Vec<Option<Feed>>,
    /// Bounds the answers that are on their way in at once.
    pub answer_turns: Option<Arc<Semaphore>>,
    bytes_up: Arc<AtomicU64>,
    progress: Option<Progress>,
}

/// Each worker that a job may use or tell, with its part. Those with shares of their own come first.
fn roles(selection: &WorkerSelection, shares: usize) -> Vec<(usize, Role)> {
    let listed = selection.job.cluster.as_ref().map(|cluster| cluster.pool().size);
    let Some(seats) = &selection.seats else {
        let role =
            |worker| if worker < shares { Role::Takes(worker) } else { Role::InReserve(None) };
        return (0..listed.unwrap_or(shares)).map(|worker| (worker, role(worker))).collect();
    };
    let is_idle = |worker: &usize| seats.iter().all(|seat| seat.worker != *worker);
    let idle = (0..listed.unwrap_or(0)).filter(is_idle).map(|worker| (worker, Role::Listens));
    seats.iter().map(|seat| (seat.worker, Role::Takes(seat.share))).chain(idle).collect()
}

impl Driver {
    /// Makes ready a round in which each of the scheme's shares goes to a worker that is greeted so.
    pub fn new(
        selection: WorkerSelection,
        contacts: Contacts,
        scheme: &Scheme,
        greeting: Greet,
        progress: Option<Progress>,
    ) -> Result<Self, Error> {
        let mut nonce = [0; 16];
        fill_from_system(&mut nonce)?;
        let is_keeping = greeting.assignment.task.is_keeping();
        let timeout = selection.timeout(greeting.assignment, scheme.workers());
        let settings = Settings {
            shares: scheme.workers(),
            spare: scheme.spare(),
            seating: if selection.seats.is_some() { Seating::Fixed } else { Seating::Free },
            delivery: if is_keeping { Delivery::InStep } else { Delivery::Independent },
            is_bundle_stored: greeting.has_tag,
            timeout,
            answer_time: timeout,
            seed: u128::from_le_bytes(nonce) as u64,
        };
        // Products by a placed matrix are short and many, so they go by how each worker has kept up.
        let goes_by_lag = selection.seats.is_some() && !is_keeping && !selection.job.keep_views;
        let contact = |(number, role)| {
            let rank = selection.rank(number);
            let lag = contacts.lags.borrow().get(&rank).copied().unwrap_or_default();
            let (role, is_awaited) = match role {
                Role::Takes(_) if !goes_by_lag => (role, true),
                Role::Takes(share) if lag.is_straggling => (Role::InReserve(Some(share)), false),
                _ => (role, !lag.is_tardy),
            };
            Contact {
                number,
                candidate: Candidate { role, rank, is_awaited },
                link: None,
                times_let_go: 0,
                fault: None,
                entry_bytes: 0,
                is_forgetful: false,
            }
        };
        let workers: Vec<Contact> =
            roles(&selection, settings.shares).into_iter().map(contact).collect();
        let linker = Linker::new(selection, contacts, settings.shares);
        Ok(Self {
            round: Round::new(settings, workers.iter().map(|worker| worker.candidate)),
            settings,
            colluders: scheme.colluders(),
            started: Instant::now(),
            linker: linker.taking_turns_at(greeting.assignment),
            contacts: workers,
            pending: FuturesUnordered::new(),
            greeting,
            nonce,
            is_spent: false,
            tag: None,
            feeds: vec![],
            answer_turns: None,
            bytes_up: Arc::default(),
            progress,
        })
    }

    /// Runs the round until it calls for the bundle to be spent or, after [`Self::offer`], until it
    /// is finished. Dropping the future loses nothing.
    pub async fn run(&mut self) -> Result<(), Error> {
        while self.perform_actions()?.is_continue() {
            match self.round.wake_time().map(|time| self.started + time) {
                Some(wake) if self.pending.is_empty() => {
                    sleep_until(wake).await;
                    self.tell(Event::Time);
                }
                Some(wake) => {
                    if timeout_at(wake, self.hear_reply()).await.is_err() {
                        self.tell(Event::Time);
                    }
                }
                // Only the end of the shares that go in step is still to come.
                None if self.pending.is_empty() => std::future::pending().await,
                None => self.hear_reply().await,
            }
        }
        Ok(())
    }

    /// Does what the round has decided. It breaks off at a step that is the caller's to take.
    fn perform_actions(&mut self) -> Result<ControlFlow<()>, Error> {
        while let Some(action) = self.round.next_action() {
            match action {
                Action::Greet { worker, may_queue } => self.greet(worker, may_queue),
                Action::LetGo(worker) => self.let_go(worker),
                Action::Announce(worker) => self.announce(worker),
                Action::Give { share, worker } => self.give(share, worker),
                Action::Spend | Action::Finish => return Ok(ControlFlow::Break(())),
                Action::Fail(stop) => return Err(self.error(stop)),
            }
        }
        Ok(ControlFlow::Continue(()))
    }

    /// Reports that the bundle is spent, and hands over the shares that were made with it.
    pub fn offer(&mut self, tag: Option<[u8; 16]>, feeds: Vec<Feed>) {
        self.is_spent = true;
        self.tag = tag;
        self.feeds = feeds.into_iter().map(Some).collect();
        self.tell(Event::Spent { has_tag: tag.is_some() });
    }

    /// Passes an event to the round, with the time.
    pub fn tell(&mut self, event: Event) {
        self.round.handle(self.started.elapsed(), event);
    }

    /// Hands over shares that go in step. They are given out at once, and the rest are dropped, so
    /// that nothing waits for a worker that is not there.
    pub fn offer_in_step(&mut self, feeds: Vec<Feed>) -> Result<(), Error> {
        self.offer(None, feeds);
        let _ = self.perform_actions()?;
        self.feeds.clear();
        Ok(())
    }

    /// Waits for the next reply from any worker, and passes it to the round.
    async fn hear_reply(&mut self) {
        if let Some((worker, times_let_go, reply)) = self.pending.next().await
            && self.contacts[worker].times_let_go == times_let_go
        {
            let event = self.event_of(worker, reply);
            self.tell(event);
        }
    }

    fn event_of(&mut self, worker: usize, reply: Result<Reply, WorkerFault>) -> Event {
        let contact = &mut self.contacts[worker];
        let fault = match reply {
            Ok(Reply::Greeted(Greeting { instance, entry_bytes, share })) => {
                let own = contact.candidate.role.share();
                if self.settings.seating == Seating::Free || share.is_none() || share == own {
                    contact.entry_bytes = entry_bytes as u64;
                    return Event::Greeted { worker, instance };
                }
                WorkerFault::OtherShare
            }
            Ok(Reply::Announced(seen)) => {
                contact.is_forgetful =
                    seen.is_none() && self.linker.selection.job.cluster.is_some();
                let reply = if seen == Some(true) { TagReply::SeenBefore } else { TagReply::New };
                return Event::TagRecorded { worker, reply };
            }
            Ok(Reply::Answered) => {
                let done = 1 + self.with_standing(Standing::Answered).count() as u64;
                let needed = self.round.needed() as u64;
                self.progress.iter().for_each(|tell| tell("waiting for answers", done, needed));
                return Event::Answered(worker);
            }
            Err(WorkerFault::Busy) => return Event::Busy(worker),
            Err(fault) => fault,
        };
        contact.fault.get_or_insert(fault);
        Event::Failed(worker)
    }

    fn link(&mut self, worker: usize) -> &Link {
        let contact = &mut self.contacts[worker];
        contact.link.get_or_insert_with(|| self.linker.link(contact.number))
    }

    fn expect(
        &mut self,
        worker: usize,
        reply: impl Future<Output = Result<Reply, WorkerFault>> + 'static,
    ) {
        let times_let_go = self.contacts[worker].times_let_go;
        self.pending.push(reply.map(move |reply| (worker, times_let_go, reply)).boxed_local());
    }

    fn greet(&mut self, worker: usize, may_queue: bool) {
        let may_skip = self.greeting.may_skip && !may_queue;
        let greet = Greet { may_queue, may_skip, ..self.greeting.clone() };
        let greeting = reply(self.link(worker).greet.send(greet));
        self.expect(worker, greeting.map(|reply| reply.map(Reply::Greeted)));
    }

    fn let_go(&mut self, worker: usize) {
        self.contacts[worker].link = None;
        self.contacts[worker].times_let_go += 1;
    }

    fn announce(&mut self, worker: usize) {
        let tag = self.tag.expect("the round announces only a bundle that has a tag");
        let announce = Announce { tag, nonce: self.nonce };
        let seen = reply(self.link(worker).announce.send(announce));
        self.expect(worker, seen.map(|reply| reply.map(Reply::Announced)));
    }

    fn give(&mut self, share: usize, worker: usize) {
        let feed = self.feeds.get_mut(share).and_then(Option::take);
        let Some(Feed { shares, judge }) = feed else { return };
        let assignment = self.greeting.assignment;
        let entry_bytes = self.contacts[worker].entry_bytes;
        let total = assignment.upload() * entry_bytes * self.settings.shares as u64;
        let sent = self.bytes_up.clone();
        let progress = self.progress.clone();
        let shares = shares.inspect_ok(move |chunk| {
            let bytes = (chunk.len() / assignment.chunk_entry_bytes()) as u64 * entry_bytes;
            let sent = sent.fetch_add(bytes, Relaxed) + bytes;
            progress.iter().for_each(|tell| tell("sending shares", sent, total));
        });
        let turns = self.answer_turns.clone();
        let work =
            Work { assignment, share: Some(share), shares: shares.boxed(), hold: None, turns };
        let answer = reply(self.link(worker).work.send(work));
        let compute = self.linker.contacts.compute.clone();
        self.expect(worker, async move {
            let Answer { matrix, turn } = answer.await?;
            let effort = 4 * assignment.download() as usize;
            let judged = compute.run_if_long("User", effort, move || judge(matrix)).await;
            drop(turn);
            judged
                .map_err(|error| WorkerFault::new(format!("could not be checked: {error}")))??;
            Ok(Reply::Answered)
        });
    }

    fn with_standing(&self, standing: Standing) -> impl Iterator<Item = usize> {
        (0..self.contacts.len()).filter(move |&worker| self.round.standing(worker) == standing)
    }

    fn blame(&self, worker: usize, reason: impl ToString) -> FaultyWorker {
        self.linker.selection.blame(self.contacts[worker].number, reason)
    }

    /// The workers that have failed for certain.
    fn failed(&self) -> Vec<FaultyWorker> {
        let reason = |worker: usize| match self.round.standing(worker) {
            Standing::Failed => {
                Some(self.contacts[worker].fault.clone().unwrap_or(WorkerFault::Busy).to_string())
            }
            Standing::Twin(twin) => Some(format!(
                "is the same process as worker {}, and so got no share",
                self.contacts[twin].number
            )),
            _ => None,
        };
        let workers = 0..self.contacts.len();
        workers.filter_map(|worker| Some(self.blame(worker, reason(worker)?))).collect()
    }

    fn symptoms(&self) -> Symptoms {
        let count = |fault: WorkerFault| {
            self.contacts.iter().filter(|contact| contact.fault.as_ref() == Some(&fault)).count()
        };
        let faults = || self.contacts.iter().filter_map(|contact| contact.fault.as_ref());
        Symptoms {
            has_lost_share: count(WorkerFault::NotPlaced) > 0,
            has_mismatch: count(WorkerFault::WrongAnswer) + count(WorkerFault::OtherShare) > 0,
            // Up to T workers might say so falsely.
            is_superseded: count(WorkerFault::Superseded) > self.colluders,
            is_busy: self.with_standing(Standing::Busy).next().is_some(),
            is_full: faults().any(|fault| matches!(fault, WorkerFault::NoRoom(_))),
            is_too_old: faults().any(|fault| matches!(fault, WorkerFault::TooOld(_))),
        }
    }

    fn error(&self, stop: Stop) -> Error {
        let number = |worker: usize| self.contacts[worker].number;
        match stop {
            Stop::ListedTwice { first, second } => {
                crate::net::listed_twice(number(first), number(second), "they are one process")
            }
            Stop::BundleReused { reporter, has_sent } => {
                let reporter = self.blame(reporter, "has seen this bundle before");
                Error::BundleReused { reporter, has_sent }
            }
            Stop::TooFewWorkers { timed_out } => {
                let mut faulty = self.failed();
                // Of those that are silent, only a deadline shows which are at fault.
                let overdue = [
                    (Standing::Silent, NO_GREETING),
                    (Standing::Working, "did not answer before the deadline"),
                    (Standing::Busy, "was busy with other jobs for all of that time"),
                ];
                for (standing, reason) in overdue.into_iter().filter(|_| timed_out) {
                    faulty.extend(self.with_standing(standing).map(|at| self.blame(at, reason)));
                }
                // A greeting has a shorter limit of its own, which no timeout raises.
                let has_used_timeout = self.started.elapsed() >= self.settings.timeout;
                self.failure(faulty, timed_out && has_used_timeout).into()
            }
        }
    }

    /// The job's failure, with these workers at fault.
    pub fn failure(&self, mut faulty: Vec<FaultyWorker>, timed_out: bool) -> Failure {
        faulty.sort_by_key(|faulty| faulty.worker);
        let was_asked = |worker: &usize| {
            matches!(self.contacts[*worker].candidate.role, Role::Takes(_))
                || self.round.standing(*worker) != Standing::Unused
        };
        Failure {
            faulty,
            activity: match self.greeting.assignment.task {
                Task::Multiply => Activity::WholeProduct,
                Task::Apply { .. } => Activity::PlacedProduct,
                Task::Place(_) => Activity::Placing,
                Task::Append { .. } => Activity::Appending,
            },
            workers: (0..self.contacts.len()).filter(was_asked).count(),
            spare: self.settings.spare,
            is_spent: self.is_spent,
            timed_out,
            symptoms: self.symptoms(),
        }
    }

    /// What has passed between the user and the workers so far.
    pub fn traffic(&self) -> Traffic {
        let mut traffic = Traffic {
            bytes_up: self.bytes_up.load(Relaxed),
            faulty: self.failed(),
            symptoms: self.symptoms(),
            ..Traffic::default()
        };
        for (worker, contact) in self.contacts.iter().enumerate() {
            let has_share = contact.candidate.role.share().is_some();
            match self.round.standing(worker) {
                Standing::Silent => traffic.faulty.push(self.blame(worker, NO_GREETING)),
                Standing::Working => traffic.late.push(contact.number),
                Standing::Busy if has_share => traffic.late.push(contact.number),
                Standing::Unused if matches!(contact.candidate.role, Role::InReserve(Some(_))) => {
                    traffic.late.push(contact.number)
                }
                Standing::Answered => {
                    traffic.bytes_down += self.greeting.assignment.download() * contact.entry_bytes
                }
                _ => {}
            }
            traffic.forgetful.extend(contact.is_forgetful.then_some(contact.number));
        }
        traffic.faulty.sort_by_key(|faulty| faulty.worker);
        traffic
    }

    /// Each worker that has answered, with the link to it.
    pub fn answered(&self) -> impl Iterator<Item = (Seat, &Link)> {
        self.with_standing(Standing::Answered).filter_map(|worker| {
            let Contact { number, link, .. } = &self.contacts[worker];
            Some((
                Seat { worker: *number, share: self.round.share_given_to(worker)? },
                link.as_ref()?,
            ))
        })
    }

    /// Asks the curious workers what they received, and adds it to the record.
    pub async fn collect_views(&self, record: &mut JobRecord) {
        for (worker, contact) in self.contacts.iter().enumerate() {
            if let Some((share, link)) =
                self.round.share_given_to(worker).zip(contact.link.as_ref())
                && let Ok(Some(view)) = link.reveal.send(RevealView).await
            {
                record.add_view(share, view);
            }
        }
    }

    /// Whether a worker still owes the finished job a reply that is worth having.
    fn is_straggling(&self, worker: usize) -> bool {
        let is_at_work =
            matches!(self.round.standing(worker), Standing::Silent | Standing::Working);
        self.round.owes_tag(worker) || is_at_work && self.settings.seating == Seating::Fixed
    }

    /// Ends a finished job. Workers that it did without have a while to finish in the background, so
    /// that their connections are kept and a late word about the bundle is heard.
    pub fn finish(mut self) {
        let mut stragglers = vec![];
        for worker in 0..self.contacts.len() {
            let is_straggling = self.is_straggling(worker);
            let Contact { candidate, link, fault, .. } = &self.contacts[worker];
            if link.is_some() {
                let lag = Lag { is_tardy: is_straggling || fault.is_some(), is_straggling };
                self.linker.contacts.lags.borrow_mut().insert(candidate.rank, lag);
            }
            if is_straggling {
                stragglers.push(candidate.rank);
            } else {
                self.let_go(worker);
            }
        }
        if stragglers.is_empty() {
            return;
        }
        if self.settings.seating == Seating::Free {
            self.feeds.clear();
        }
        actix::spawn(async move {
            let outcome = tokio::time::timeout(LINGER, self.linger()).await;
            let contacts = &self.linker.contacts;
            if let Ok(Err(Error::BundleReused { reporter, .. })) = outcome {
                contacts.late_reporter.replace(Some(reporter));
            }
            for rank in stragglers {
                contacts.lags.borrow_mut().entry(rank).or_default().is_straggling = false;
            }
        });
    }

    /// Goes on with a finished round for as long as any worker owes it a reply.
    async fn linger(&mut self) -> Result<(), Error> {
        while !self.pending.is_empty() {
            self.hear_reply().await;
            let _ = self.perform_actions()?;
        }
        Ok(())
    }
}

//! One job's dealings with its workers, as decisions alone.
//!
//! A [`Round`] is told what happened, and answers with what to do. It has no socket and no clock, so
//! the rules that it keeps can be tested over any ordering of events:
//!
//! 1. No share leaves before the bundle is spent, nor goes to a worker that has not recorded the
//!    bundle's tag.
//! 2. No share goes to two workers, and no worker gets two shares.
//!
//! ```text
//! gather enough workers → spend the bundle → announce its tag → give out shares → collect answers
//! ```

mod gathering;
mod messages;
#[cfg(test)]
mod simulation;
mod worker;

use std::collections::{HashMap, VecDeque};
use std::time::Duration;

use gathering::Gathering;
pub use messages::{Action, Delivery, Event, Seating, Settings, Stop, TagReply};
pub use worker::{Candidate, Role, Standing};
use worker::{Stage, Tag, Worker};

/// The longest wait for a greeting, or for a tag to be recorded. Neither takes a worker any work.
const PATIENCE: Duration = Duration::from_secs(10);
/// Once enough workers have done a step, the others get this long. That finds a worker listed twice
/// before a bundle is spent, and names a liar that happens to come last.
const GRACE: Duration = Duration::from_millis(100);
/// Workers in reserve are greeted when another fails, or has been silent for this long.
const RESERVE_DELAY: Duration = Duration::from_millis(250);

/// The step that a round has reached.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
enum Step {
    Gathering,
    Spending,
    Announcing,
    Working,
    Finished,
    Failed,
}

/// The times at which the present step changes course by itself.
#[derive(Clone, Copy, Default)]
struct Timers {
    /// When the step fails, unless enough workers have done it.
    deadline: Option<Duration>,
    /// When the wait ends for workers that the step could do without.
    grace_ends: Option<Duration>,
    /// When the workers in reserve are greeted.
    reserve: Option<Duration>,
}

/// The state of one job's dealings with its workers. Times count from the round's start, and a
/// worker is known by its position among the candidates.
pub struct Round {
    settings: Settings,
    workers: Vec<Worker>,
    step: Step,
    now: Duration,
    timers: Timers,
    gathering: Gathering,
    /// Which worker first greeted as each process.
    instances: HashMap<Vec<u8>, usize>,
    has_tag: bool,
    /// The time until which the round's end waits for idle workers to record the tag.
    idle_tags_end: Duration,
    /// For each share, whether it may still be given to a worker. None is ever opened again.
    is_open: Vec<bool>,
    actions: VecDeque<Action>,
}

impl Round {
    /// Begins a round. Its first actions are the greetings.
    pub fn new(settings: Settings, candidates: impl IntoIterator<Item = Candidate>) -> Self {
        let mut round = Self {
            workers: candidates.into_iter().map(Worker::new).collect(),
            step: Step::Gathering,
            now: Duration::ZERO,
            timers: Timers::default(),
            gathering: Gathering::new(settings.seed),
            instances: HashMap::new(),
            has_tag: false,
            idle_tags_end: Duration::ZERO,
            is_open: vec![true; settings.shares],
            actions: VecDeque::new(),
            settings,
        };
        round.greet_together();
        round.decide();
        round
    }

    /// Takes the next thing to do, in the order in which they were decided.
    pub fn next_action(&mut self) -> Option<Action> {
        self.actions.pop_front()
    }

    /// When to send [`Event::Time`], if nothing else has happened by then.
    pub fn wake_time(&self) -> Option<Duration> {
        let Timers { deadline, grace_ends, reserve } = self.timers;
        let idle_tags = (self.step == Step::Working).then_some(self.idle_tags_end);
        let times = [deadline, grace_ends, reserve, idle_tags].into_iter().flatten();
        times.filter(|&time| time > self.now).min()
    }

    /// Takes what happened at the time `now`, and decides what follows from it.
    pub fn handle(&mut self, now: Duration, event: Event) {
        self.now = self.now.max(now);
        if self.step == Step::Failed {
            return;
        }
        match event {
            Event::Time => {}
            Event::Greeted { worker, instance } => self.greeted(worker, instance),
            Event::Busy(worker) if self.step == Step::Gathering => {
                self.workers[worker].advance(Stage::Busy)
            }
            Event::Busy(worker) => self.workers[worker].refused_for_room(),
            Event::Failed(worker) => self.workers[worker].advance(Stage::Failed),
            Event::Spent { has_tag } => self.spent(has_tag),
            Event::TagRecorded { worker, reply: TagReply::SeenBefore } => {
                let has_sent = self.step >= Step::Working;
                self.fail(Stop::BundleReused { reporter: worker, has_sent });
            }
            Event::TagRecorded { worker, .. } => self.workers[worker].tag = Tag::Recorded,
            Event::AllSent => self.timers.deadline = Some(self.now + self.settings.answer_time),
            Event::Answered(worker) => self.workers[worker].advance(Stage::Answered),
        }
        self.decide();
    }

    /// How a worker has fared so far.
    pub fn standing(&self, worker: usize) -> Standing {
        self.workers[worker].standing()
    }

    /// The share that a worker has been given, if any.
    pub fn share_given_to(&self, worker: usize) -> Option<usize> {
        self.workers[worker].given
    }

    /// Whether a worker has been told the tag, and has neither recorded it nor failed.
    pub fn owes_tag(&self, worker: usize) -> bool {
        self.workers[worker].owes_tag()
    }

    /// How many good answers the job needs.
    pub fn needed(&self) -> usize {
        self.settings.shares - self.settings.spare
    }

    fn count(&self, stages: &[Stage]) -> usize {
        self.workers.iter().filter(|worker| stages.contains(&worker.stage)).count()
    }

    fn open_shares(&self) -> usize {
        self.is_open.iter().filter(|&&is_open| is_open).count()
    }

    fn is_past(&self, time: Option<Duration>) -> bool {
        time.is_some_and(|time| self.now >= time)
    }

    /// Starts the wait for stragglers if it has not begun, and tells whether it is over.
    fn grace_is_over(&mut self, grace: Duration) -> bool {
        let ends = *self.timers.grace_ends.get_or_insert(self.now + grace);
        self.now >= ends || self.is_past(self.timers.deadline)
    }

    /// Moves to a step that may take `time`.
    fn begin(&mut self, step: Step, time: Duration) {
        self.step = step;
        self.timers = Timers {
            deadline: Some(self.now + time),
            grace_ends: None,
            reserve: Some(self.now + RESERVE_DELAY.min(time / 2)),
        };
    }

    /// Moves to a step that has no timers, and says so with `action`.
    fn conclude(&mut self, step: Step, action: Action) {
        self.step = step;
        self.timers = Timers::default();
        self.actions.push_back(action);
    }

    fn fail(&mut self, stop: Stop) {
        self.conclude(Step::Failed, Action::Fail(stop));
    }

    fn greeted(&mut self, worker: usize, instance: Vec<u8>) {
        let first = *self.instances.entry(instance).or_insert(worker);
        if first == worker {
            self.workers[worker].advance(Stage::Ready);
        } else if self.step == Step::Gathering {
            self.fail(Stop::ListedTwice { first: first.min(worker), second: first.max(worker) });
        } else {
            self.workers[worker].advance(Stage::Failed);
            self.workers[worker].twin = Some(first);
        }
    }

    fn spent(&mut self, has_tag: bool) {
        assert!(self.step == Step::Spending, "a bundle is spent only when the round says so");
        self.has_tag = has_tag;
        // An idle worker has a connection to make, which took the others this long.
        let connecting = self.gathering.greeting_time;
        self.idle_tags_end = self.now + GRACE.max(3 * connecting);
        self.begin(Step::Announcing, self.settings.timeout.min(PATIENCE));
    }

    fn decide(&mut self) {
        if self.step == Step::Gathering {
            self.gather();
        }
        if self.step == Step::Announcing {
            self.announce();
        }
        if self.step == Step::Working {
            self.collect();
        }
        // A spare that greets late still does its part, so that its connection can be used again.
        if self.step == Step::Finished && self.settings.seating == Seating::Fixed {
            self.send_tags();
            self.give_shares();
        }
    }

    /// Greets the workers in reserve, if the others have fallen short or are slow.
    fn call_reserve(&mut self) {
        let coming = self.count(&[Stage::Greeting, Stage::Ready]);
        let has_lost_one = self.workers.iter().any(Worker::has_dropped_out);
        let falls_short = has_lost_one && coming < self.open_shares();
        if self.open_shares() > 0 && (falls_short || self.is_past(self.timers.reserve)) {
            // Once the bundle is spent, waiting for room is better than failing.
            let may_queue = self.step > Step::Gathering;
            for worker in 0..self.workers.len() {
                if self.workers[worker].stage == Stage::InReserve {
                    self.greet(worker, may_queue);
                }
            }
        }
    }

    fn greet(&mut self, worker: usize, may_queue: bool) {
        self.workers[worker].begin_greeting(may_queue);
        self.actions.push_back(Action::Greet { worker, may_queue });
    }

    /// Tells the tag to every worker that is ready or idle, once. The idle ones may serve a copy of
    /// the store another day, and will then know the bundle.
    fn send_tags(&mut self) {
        for (index, worker) in self.workers.iter_mut().enumerate() {
            let listens =
                matches!(worker.stage, Stage::Ready | Stage::InReserve | Stage::Listening);
            if self.has_tag && listens && worker.tag == Tag::Unsent {
                worker.tag = Tag::Sent;
                self.actions.push_back(Action::Announce(index));
            }
        }
    }

    /// Rule 1: whether this worker may have a share, given that the bundle is spent.
    fn is_cleared(&self, worker: &Worker) -> bool {
        worker.stage == Stage::Ready && (!self.has_tag || worker.tag == Tag::Recorded)
    }

    fn announce(&mut self) {
        self.send_tags();
        self.call_reserve();
        let cleared = self.workers.iter().filter(|worker| self.is_cleared(worker)).count();
        let is_coming = |worker: &Worker| {
            let is_under_way = matches!(worker.stage, Stage::Greeting | Stage::Ready);
            self.has_tag && worker.is_awaited && is_under_way && !self.is_cleared(worker)
        };
        let more_are_coming = self.workers.iter().any(is_coming);
        if self.has_enough(cleared, more_are_coming, GRACE) {
            self.begin(Step::Working, self.settings.answer_time);
            if self.settings.delivery == Delivery::InStep {
                self.give_shares();
                self.is_open.fill(false);
                self.timers = Timers::default();
            }
        }
    }

    /// Rule 2: a share is closed as it is given, and its worker never becomes ready again.
    fn give_shares(&mut self) {
        // Those with shares of their own come first among the candidates, and so keep them.
        for index in 0..self.workers.len() {
            let worker = &self.workers[index];
            if !self.is_cleared(worker) {
                continue;
            }
            let own = worker.role.share().filter(|&share| self.is_open[share]);
            let any = || self.is_open.iter().position(|&is_open| is_open);
            let share =
                if self.settings.seating == Seating::Fixed { own } else { own.or_else(any) };
            if let Some(share) = share {
                self.is_open[share] = false;
                self.workers[index].take_share(share);
                self.actions.push_back(Action::Give { share, worker: index });
            }
        }
    }

    fn collect(&mut self) {
        self.send_tags();
        self.give_shares();
        self.call_reserve();
        let has_openings = self.open_shares() > 0;
        let is_coming = |worker: &Worker| match worker.stage {
            Stage::Working => worker.is_awaited,
            Stage::Greeting | Stage::Ready => worker.is_awaited && has_openings,
            _ => false,
        };
        let more_are_coming = self.workers.iter().any(is_coming);
        // A spare that is left out of a placing is lost to every product, so it is worth a wait.
        let is_placing = self.settings.delivery == Delivery::InStep;
        let grace = if is_placing { self.settings.answer_time } else { GRACE };
        let awaits_tags = self.now < self.idle_tags_end
            && self.workers.iter().any(|worker| worker.is_awaited && worker.owes_tag());
        if self.has_enough(self.count(&[Stage::Answered]), more_are_coming, grace) && !awaits_tags {
            self.conclude(Step::Finished, Action::Finish);
        }
    }

    /// Whether the present step is done, now that `done` workers have done it. If it never can be,
    /// or its time is up, the round fails.
    fn has_enough(&mut self, done: usize, more_are_coming: bool, grace: Duration) -> bool {
        if done >= self.needed() {
            return done >= self.settings.shares || !more_are_coming || self.grace_is_over(grace);
        }
        let without_share =
            self.count(&[Stage::InReserve, Stage::Greeting, Stage::Busy, Stage::Ready]);
        let with_share = self.count(&[Stage::Working, Stage::Answered]);
        if with_share + without_share.min(self.open_shares()) < self.needed() {
            // A short wait lets the report name the others that are about to fail.
            self.timers.grace_ends = self.timers.grace_ends.map(|end| end.min(self.now + GRACE));
            if self.count(&[Stage::Greeting, Stage::Working]) == 0 || self.grace_is_over(GRACE) {
                self.fail(Stop::TooFewWorkers { timed_out: false });
            }
        } else if self.is_past(self.timers.deadline) {
            self.fail(Stop::TooFewWorkers { timed_out: true });
        }
        false
    }
}

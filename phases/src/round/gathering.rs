//! The first step of a round: getting enough workers to take the job, before anything is spent.
//!
//! All are greeted together, which is quick. If too many are busy, holding the others while waiting
//! could deadlock with another user. So all are let go, and then waited for one by one, in an order
//! on which all users agree.

use std::time::Duration;

use super::worker::{Role, Stage};
use super::{Action, Delivery, GRACE, PATIENCE, Round, Seating, Step, Stop, Timers};

/// A spare that is left out of a placing is lost to every product, so it is worth this wait.
const PLACING_GRACE: Duration = Duration::from_secs(2);
/// A worker that took the job this long ago may have gone since, with no word of it.
const GREETING_LIFE: Duration = Duration::from_secs(1);
/// The pause before the second try is up to twice this. It doubles with each try.
const FIRST_PAUSE: Duration = Duration::from_millis(2);
const MOST_DOUBLINGS: u32 = 6;

/// How the workers are being greeted.
enum Approach {
    Together,
    /// Workers are greeted one at a time. These are still to be greeted, the next one last.
    InTurn(Vec<usize>),
    /// None is greeted until the deadline, because a worker that keeps no queue was busy.
    Pausing,
}

/// The state of the first step.
pub(super) struct Gathering {
    approach: Approach,
    /// When the workers were last greeted together.
    began: Duration,
    /// How long it took, the last time, until enough of them had answered.
    pub greeting_time: Duration,
    /// When the first of them took the job, the last time.
    first_ready: Option<Duration>,
    /// Whether they have all been greeted again because the first greetings had grown old.
    was_refreshed: bool,
    pauses: u32,
    random: u64,
}

impl Gathering {
    pub fn new(seed: u64) -> Self {
        Self {
            approach: Approach::Together,
            began: Duration::ZERO,
            greeting_time: Duration::ZERO,
            first_ready: None,
            was_refreshed: false,
            pauses: 0,
            random: seed,
        }
    }

    /// A pause of random length. Knuth's generator will do, since nothing secret rests on it.
    fn next_pause(&mut self) -> Duration {
        self.random = self.random.wrapping_mul(6364136223846793005).wrapping_add(1);
        let stretch = 1.0 + (self.random >> 40) as f64 / (1 << 24) as f64;
        let least = FIRST_PAUSE * (1 << self.pauses.min(MOST_DOUBLINGS));
        self.pauses += 1;
        least.mul_f64(stretch)
    }
}

impl Round {
    /// Begins a try, by greeting every worker that has a share meant for it and has not failed.
    pub(super) fn greet_together(&mut self) {
        self.gathering.approach = Approach::Together;
        self.gathering.began = self.now;
        self.gathering.first_ready = None;
        self.begin(Step::Gathering, self.settings.timeout.min(PATIENCE));
        for index in 0..self.workers.len() {
            let worker = &self.workers[index];
            if matches!(worker.role, Role::Takes(_)) && worker.stage == Stage::InReserve {
                self.greet(index, false);
            }
        }
    }

    pub(super) fn gather(&mut self) {
        match self.gathering.approach {
            Approach::Together => self.gather_together(),
            Approach::InTurn(_) => self.gather_in_turn(),
            Approach::Pausing if self.is_past(self.timers.deadline) => self.try_again(),
            Approach::Pausing => {}
        }
    }

    fn greeting_grace(&self) -> Duration {
        if self.settings.delivery == Delivery::InStep { PLACING_GRACE } else { GRACE }
    }

    fn gather_together(&mut self) {
        self.call_reserve();
        let ready = self.count(&[Stage::Ready]);
        let busy = self.count(&[Stage::Busy]);
        if self.timers.grace_ends.is_none() {
            self.gathering.greeting_time = self.now - self.gathering.began;
        }
        if ready > 0 {
            self.gathering.first_ready.get_or_insert(self.now);
        }
        let mut silent = self.workers.iter().filter(|worker| worker.stage == Stage::Greeting);
        let more_are_coming = silent.any(|worker| worker.is_awaited);
        let is_placing = self.settings.delivery == Delivery::InStep;
        let wanted = if is_placing { self.settings.shares } else { self.needed() };
        if busy > 0 && ready < wanted && ready + busy >= self.needed() {
            if !more_are_coming || self.grace_is_over(GRACE) {
                self.join_queues();
            }
        } else if self.has_enough(ready, more_are_coming, self.greeting_grace()) {
            if self.are_greetings_old() {
                self.gathering.was_refreshed = true;
                self.let_all_go();
                self.greet_together();
            } else {
                self.call_for_spending();
            }
        }
    }

    /// Whether a slow worker has kept the others waiting so long that they should be asked once more,
    /// before a stored bundle is spent on them.
    fn are_greetings_old(&self) -> bool {
        let Gathering { first_ready, was_refreshed, .. } = self.gathering;
        let is_old = first_ready.is_some_and(|time| self.now > time + GREETING_LIFE);
        self.settings.is_bundle_stored && is_old && !was_refreshed
    }

    /// Withdraws from every worker that holds room for the job, or is about to.
    fn let_all_go(&mut self) {
        for (index, worker) in self.workers.iter_mut().enumerate() {
            if matches!(worker.stage, Stage::Greeting | Stage::Busy | Stage::Ready) {
                worker.stage = Stage::InReserve;
                self.actions.push_back(Action::LetGo(index));
            }
        }
    }

    /// Lets all workers go, to wait in turn for those that have just shown that they are alive.
    fn join_queues(&mut self) {
        let is_alive =
            |&index: &usize| matches!(self.workers[index].stage, Stage::Ready | Stage::Busy);
        let alive = (0..self.workers.len()).filter(is_alive);
        let mut turns: Vec<usize> = alive.take(self.settings.shares).collect();
        turns.sort_by_key(|&index| std::cmp::Reverse(self.workers[index].rank));
        self.let_all_go();
        self.gathering.approach = Approach::InTurn(turns);
        // A worker that freezes looks like a long queue, so a try is bounded.
        let deadline = self.settings.timeout.min(self.now + PATIENCE);
        self.timers = Timers { deadline: Some(deadline), ..Timers::default() };
        self.gather_in_turn();
    }

    fn gather_in_turn(&mut self) {
        let has_enough = self.count(&[Stage::Ready]) >= self.needed();
        let is_waiting = self.count(&[Stage::Greeting]) > 0;
        let was_refused = self.count(&[Stage::Busy]) > 0;
        let is_late = self.is_past(self.timers.deadline);
        let Approach::InTurn(turns) = &mut self.gathering.approach else { return };
        let next = if is_waiting || was_refused || is_late { None } else { turns.pop() };
        if let Some(next) = next {
            self.greet(next, true);
        }
        let is_waiting = is_waiting || next.is_some();
        if has_enough {
            if !is_waiting || self.grace_is_over(self.greeting_grace()) {
                self.call_for_spending();
            }
        } else if was_refused {
            self.let_all_go();
            self.gathering.approach = Approach::Pausing;
            self.timers.deadline = Some(self.now + self.gathering.next_pause());
        } else if !is_waiting || is_late {
            self.try_again();
        }
    }

    fn try_again(&mut self) {
        if self.now >= self.settings.timeout {
            return self.fail(Stop::TooFewWorkers { timed_out: true });
        }
        self.let_all_go();
        self.greet_together();
        self.gather_together();
    }

    fn call_for_spending(&mut self) {
        for worker in &mut self.workers {
            match worker.stage {
                Stage::Busy => worker.stage = Stage::InReserve,
                // Products by a placed matrix are short, so a slow spare delays each only once.
                Stage::Greeting if self.settings.seating == Seating::Fixed => {
                    worker.is_awaited = false
                }
                _ => {}
            }
        }
        self.conclude(Step::Spending, Action::Spend);
    }
}

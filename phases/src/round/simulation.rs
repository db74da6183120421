//! Rounds against simulated workers, over seeded orderings of greetings, tags, answers, lies, deaths
//! and timeouts. A referee that knows nothing of the round's state watches its actions.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::time::Duration;

use ark_std::rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::*;

const SEEDS: u64 = 100_000;
const TIMEOUT: Duration = Duration::from_secs(60);
const MOST_EVENTS: usize = 20_000;

/// The message at which a worker goes wrong.
#[derive(Clone, Copy, Debug, PartialEq)]
enum At {
    Greeting,
    Tag,
    /// To the round, a lie is an answer that fails.
    Answer,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Conduct {
    Well,
    /// It has no room until this time. A worker of an earlier release keeps no queue.
    Busy {
        until: Duration,
        has_queue: bool,
    },
    Fails(At),
    Freezes(At),
    KnowsTheTag,
    /// It is the same process as worker 0.
    Twin,
}

/// A way to corrupt the round's actions, which the referee must notice.
#[derive(Clone, Copy, PartialEq)]
enum Sabotage {
    None,
    GiveBeforeSpending,
    GiveWithTheTag,
    ResendToAnother,
    GiveASecondShare,
}

/// An event that is on its way. It is dropped if its worker has been let go since.
struct Coming {
    event: Event,
    from: Option<(usize, u32)>,
}

#[derive(Clone, Default)]
struct Record {
    times_let_go: u32,
    has_greeted: bool,
    was_told_tag: bool,
    has_recorded_tag: bool,
    has_answered: bool,
}

struct World {
    rng: ChaCha8Rng,
    settings: Settings,
    candidates: Vec<Candidate>,
    conducts: Vec<Conduct>,
    has_tag: bool,
    now: Duration,
    queue: BinaryHeap<Reverse<(Duration, usize)>>,
    coming: Vec<Option<Coming>>,
    records: Vec<Record>,
    is_spent: bool,
    tag_was_known: bool,
    /// Each share that has left, with the process that got it.
    given: Vec<(usize, usize)>,
    ending: Option<Action>,
}

fn demand(holds: bool, rule: &'static str) -> Result<(), &'static str> {
    if holds { Ok(()) } else { Err(rule) }
}

impl World {
    fn new(seed: u64) -> Self {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let shares = rng.gen_range(1..=6);
        let mut settings = Settings {
            shares,
            spare: rng.gen_range(0..shares.min(3)),
            seating: if rng.r#gen() { Seating::Free } else { Seating::Fixed },
            delivery: if rng.gen_bool(0.2) { Delivery::InStep } else { Delivery::Independent },
            timeout: TIMEOUT,
            answer_time: TIMEOUT,
            seed,
            is_bundle_stored: false,
        };
        settings.is_bundle_stored = settings.delivery == Delivery::Independent && rng.r#gen();
        let count = shares + rng.gen_range(0..3);
        let candidate = |index| {
            let role = match (index < shares, settings.seating) {
                (true, Seating::Fixed) if rng.gen_bool(0.1) => Role::InReserve(Some(index)),
                (true, _) => Role::Takes(index),
                (false, Seating::Free) => Role::InReserve(None),
                (false, Seating::Fixed) => Role::Listens,
            };
            Candidate { role, rank: rng.r#gen(), is_awaited: rng.gen_bool(0.9) }
        };
        let candidates = (0..count).map(candidate).collect();
        let conduct = |index| {
            let at = [At::Greeting, At::Tag, At::Answer][rng.gen_range(0..3)];
            let until = Duration::from_millis(1 << rng.gen_range(0..15));
            match rng.gen_range(0..100) {
                0..10 => Conduct::Fails(at),
                10..18 => Conduct::Freezes(at),
                18..30 => Conduct::Busy { until, has_queue: rng.gen_bool(0.8) },
                30 => Conduct::Busy { until: 100 * TIMEOUT, has_queue: rng.gen_bool(0.8) },
                31 => Conduct::KnowsTheTag,
                32..34 if index > 0 => Conduct::Twin,
                _ => Conduct::Well,
            }
        };
        Self {
            conducts: (0..count).map(conduct).collect(),
            has_tag: settings.is_bundle_stored,
            rng,
            settings,
            candidates,
            now: Duration::ZERO,
            queue: BinaryHeap::new(),
            coming: vec![],
            records: vec![Record::default(); count],
            is_spent: false,
            tag_was_known: false,
            given: vec![],
            ending: None,
        }
    }

    fn process(&self, worker: usize) -> usize {
        if self.conducts[worker] == Conduct::Twin { 0 } else { worker }
    }

    /// Sends an event at `start` or later, with a delay of up to a quarter of a second.
    fn post(&mut self, start: Duration, worker: Option<usize>, event: Event) {
        let longest = 1 << self.rng.gen_range(4..=18);
        let delay = Duration::from_micros(self.rng.gen_range(0..longest));
        self.queue.push(Reverse((self.now.max(start) + delay, self.coming.len())));
        let from = worker.map(|worker| (worker, self.records[worker].times_let_go));
        self.coming.push(Some(Coming { event, from }));
    }

    fn reply(&mut self, worker: usize, at: At, event: Event) {
        match self.conducts[worker] {
            Conduct::Freezes(there) if there == at => {}
            Conduct::Fails(there) if there == at => {
                self.post(self.now, Some(worker), Event::Failed(worker))
            }
            _ => self.post(self.now, Some(worker), event),
        }
    }

    fn perform(&mut self, action: Action) -> Result<(), &'static str> {
        match action {
            Action::Greet { worker, may_queue } => self.greet(worker, may_queue)?,
            Action::LetGo(worker) => {
                demand(!self.is_spent, "a worker is let go only before the bundle is spent")?;
                self.records[worker].times_let_go += 1;
                self.records[worker].has_greeted = false;
            }
            Action::Spend => {
                let ready = self.records.iter().filter(|record| record.has_greeted).count();
                demand(ready + self.settings.spare >= self.settings.shares, "spent in vain")?;
                self.post(self.now, None, Event::Spent { has_tag: self.has_tag });
                if self.settings.delivery == Delivery::InStep {
                    self.post(self.now + Duration::from_secs(1), None, Event::AllSent);
                }
            }
            Action::Announce(worker) => {
                demand(self.is_spent, "a tag is announced only when its bundle is spent")?;
                demand(!self.records[worker].was_told_tag, "a tag is announced once")?;
                self.records[worker].was_told_tag = true;
                let knows = self.conducts[worker] == Conduct::KnowsTheTag;
                let reply = if knows { TagReply::SeenBefore } else { TagReply::New };
                self.reply(worker, At::Tag, Event::TagRecorded { worker, reply });
            }
            Action::Give { share, worker } => self.give(share, worker)?,
            Action::Finish => {
                let answers = self.records.iter().filter(|record| record.has_answered).count();
                demand(answers + self.settings.spare >= self.settings.shares, "finished early")?;
                demand(self.ending.replace(action).is_none(), "it ends once")?;
            }
            Action::Fail(stop) => {
                let is_reuse = matches!(stop, Stop::BundleReused { .. });
                demand(self.ending.replace(action).is_none() || is_reuse, "it ends once")?;
            }
        }
        Ok(())
    }

    fn greet(&mut self, worker: usize, may_queue: bool) -> Result<(), &'static str> {
        if may_queue && !self.is_spent {
            let is_held_out_of_turn = |(record, other): (&Record, &Candidate)| {
                record.has_greeted && other.rank > self.candidates[worker].rank
            };
            let could_deadlock = self.records.iter().zip(&self.candidates).any(is_held_out_of_turn);
            demand(!could_deadlock, "no worker is held while an earlier one is waited for")?;
        }
        let greeted = Event::Greeted { worker, instance: vec![self.process(worker) as u8] };
        match self.conducts[worker] {
            Conduct::Busy { until, has_queue: true } if may_queue => {
                self.post(until, Some(worker), greeted)
            }
            Conduct::Busy { until, .. } if self.now < until => {
                self.post(self.now, Some(worker), Event::Busy(worker))
            }
            _ => self.reply(worker, At::Greeting, greeted),
        }
        Ok(())
    }

    fn give(&mut self, share: usize, worker: usize) -> Result<(), &'static str> {
        let record = &self.records[worker];
        let process = self.process(worker);
        demand(self.is_spent, "rule 1: no share before the bundle is spent")?;
        demand(!self.has_tag || record.has_recorded_tag, "rule 1: no share before its tag")?;
        demand(!self.tag_was_known, "rule 1: no share of a bundle that was seen before")?;
        demand(self.given.iter().all(|gift| gift.0 != share), "rule 2: no share to two")?;
        demand(self.given.iter().all(|gift| gift.1 != process), "rule 2: no two shares to one")?;
        demand(record.has_greeted, "no share to a worker that has not taken the job")?;
        let is_own = share == worker || self.settings.seating == Seating::Free;
        demand(is_own, "a worker that keeps a share gets its own")?;
        self.given.push((share, process));
        self.reply(worker, At::Answer, Event::Answered(worker));
        Ok(())
    }

    /// The next event to happen, with the clock moved on to it. `None` if nothing ever will.
    fn next_event(&mut self, wake: Option<Duration>) -> Option<Event> {
        while let Some(&Reverse((time, index))) = self.queue.peek() {
            if wake.is_some_and(|wake| wake < time) {
                break;
            }
            self.queue.pop();
            let Coming { event, from } = self.coming[index].take().unwrap();
            if from.is_some_and(|(worker, times)| self.records[worker].times_let_go != times) {
                continue;
            }
            self.now = time;
            match event {
                Event::Greeted { worker, .. } => self.records[worker].has_greeted = true,
                Event::Spent { .. } => self.is_spent = true,
                Event::TagRecorded { reply: TagReply::SeenBefore, .. } => self.tag_was_known = true,
                Event::TagRecorded { worker, .. } => self.records[worker].has_recorded_tag = true,
                Event::Answered(worker) => self.records[worker].has_answered = true,
                _ => {}
            }
            return Some(event);
        }
        self.now = wake?;
        Some(Event::Time)
    }

    /// What a faulty round would do besides `action`.
    fn sabotaged(&self, sabotage: Sabotage, action: Action) -> Option<Action> {
        let is_ready = |&worker: &usize| {
            let record = &self.records[worker];
            record.has_greeted && (record.has_recorded_tag || !self.has_tag)
        };
        match (sabotage, action) {
            (Sabotage::GiveBeforeSpending, Action::Spend) => {
                Some(Action::Give { share: 0, worker: 0 })
            }
            (Sabotage::GiveWithTheTag, Action::Announce(worker)) => {
                Some(Action::Give { share: 0, worker })
            }
            (Sabotage::ResendToAnother, Action::Give { share, worker }) => {
                let other = (worker + 1..self.records.len()).find(is_ready)?;
                Some(Action::Give { share, worker: other })
            }
            (Sabotage::GiveASecondShare, Action::Give { worker, .. }) => {
                let is_unsent = |share: &usize| self.given.iter().all(|gift| gift.0 != *share);
                Some(Action::Give { share: (0..self.settings.shares).find(is_unsent)?, worker })
            }
            _ => None,
        }
    }

    /// Whether enough workers are well that the job must succeed. A share that a worker takes and
    /// does not answer is lost, since no other may have it.
    fn must_succeed(&self) -> bool {
        let usable = || {
            let all = self.conducts.iter().zip(&self.candidates);
            all.filter(|(_, candidate)| candidate.role != Role::Listens).map(|(conduct, _)| conduct)
        };
        let is_well = |conduct: &&Conduct| match **conduct {
            Conduct::Fails(At::Tag) | Conduct::Freezes(At::Tag) => !self.has_tag,
            // Once the bundle is spent, a worker with no queue cannot be waited for.
            Conduct::Busy { until, has_queue } => {
                let others_are_sound =
                    || usable().all(|other| matches!(other, Conduct::Well | Conduct::Busy { .. }));
                until < PATIENCE / 2 && (has_queue || others_are_sound())
            }
            conduct => conduct == Conduct::Well,
        };
        let wastes_a_share = |conduct: &&Conduct| {
            matches!(conduct, Conduct::Fails(At::Answer) | Conduct::Freezes(At::Answer))
        };
        let is_excused = |conduct: &Conduct| match *conduct {
            Conduct::KnowsTheTag | Conduct::Twin => true,
            // The order of turns can put a worker that never has room before those that would.
            Conduct::Busy { until, .. } => until >= PATIENCE / 2,
            _ => false,
        };
        let wasted = usable().filter(wastes_a_share).count();
        // Shares that go in step start without a worker that is slow to come.
        let may_start_short = self.settings.delivery == Delivery::InStep && wasted > 0;
        usable().filter(is_well).count() + self.settings.spare >= self.settings.shares
            && wasted <= self.settings.spare
            && !may_start_short
            && !self.conducts.iter().any(is_excused)
    }

    /// Runs a round until nothing more can happen. The error is the rule that it broke.
    fn run(&mut self, sabotage: Sabotage) -> Result<Action, &'static str> {
        let mut round = Round::new(self.settings, self.candidates.clone());
        for _ in 0..MOST_EVENTS {
            while let Some(action) = round.next_action() {
                self.perform(action)?;
                self.sabotaged(sabotage, action).map_or(Ok(()), |extra| self.perform(extra))?;
            }
            demand(self.ending.is_some() || self.now < 4 * TIMEOUT, "it ends in time")?;
            let has_failed = matches!(self.ending, Some(Action::Fail(_)));
            let event = if has_failed { None } else { self.next_event(round.wake_time()) };
            let Some(event) = event else { return self.verdict() };
            round.handle(self.now, event);
        }
        Err("it ends")
    }

    fn verdict(&self) -> Result<Action, &'static str> {
        let ending = self.ending.ok_or("it ends")?;
        let is_reuse = matches!(ending, Action::Fail(Stop::BundleReused { .. }));
        demand(is_reuse == self.tag_was_known, "a tag that was seen before is reported")?;
        demand(ending == Action::Finish || !self.must_succeed(), "it succeeds if it can")?;
        let was_left_out = |(record, candidate): (&Record, &Candidate)| {
            candidate.role == Role::Listens && !record.was_told_tag
        };
        let all_heard = !self.records.iter().zip(&self.candidates).any(was_left_out);
        demand(all_heard || !(self.has_tag && self.is_spent), "idle workers hear the tag")?;
        Ok(ending)
    }
}

#[test]
fn the_rules_hold_over_a_hundred_thousand_orderings() {
    let mut endings = [0; 5];
    let mut bound_to_succeed = 0;
    for seed in 0..SEEDS {
        let mut world = World::new(seed);
        let ending = world.run(Sabotage::None).unwrap_or_else(|rule| {
            let World { settings, conducts, candidates, ending, .. } = &world;
            panic!("seed {seed}: {rule}\n{settings:?}\n{conducts:?}\n{candidates:?}\n{ending:?}")
        });
        bound_to_succeed += u64::from(world.must_succeed());
        endings[match ending {
            Action::Fail(Stop::TooFewWorkers { timed_out }) => 1 + usize::from(timed_out),
            Action::Fail(Stop::ListedTwice { .. }) => 3,
            Action::Fail(Stop::BundleReused { .. }) => 4,
            _ => 0,
        }] += 1;
    }
    assert!(endings.iter().all(|&count| count > SEEDS / 200), "{endings:?}");
    assert!(bound_to_succeed > SEEDS / 3, "{bound_to_succeed}");
}

#[test]
fn the_referee_notices_each_rule_being_broken() {
    let cases = [
        (Sabotage::GiveBeforeSpending, "rule 1: no share before the bundle is spent"),
        (Sabotage::GiveWithTheTag, "rule 1: no share before its tag"),
        (Sabotage::ResendToAnother, "rule 2: no share to two"),
        (Sabotage::GiveASecondShare, "rule 2: no two shares to one"),
    ];
    for (sabotage, rule) in cases {
        assert!((0..100).any(|seed| World::new(seed).run(sabotage) == Err(rule)), "{rule}");
    }
}

#[test]
fn a_frozen_idle_worker_holds_a_job_no_longer_than_the_grace() {
    let settings = Settings {
        shares: 1,
        is_bundle_stored: true,
        spare: 0,
        seating: Seating::Fixed,
        delivery: Delivery::Independent,
        timeout: TIMEOUT,
        answer_time: TIMEOUT,
        seed: 0,
    };
    for is_awaited in [true, false] {
        let candidate = |role| Candidate { role, rank: 0, is_awaited };
        let mut round = Round::new(settings, [Role::Takes(0), Role::Listens].map(candidate));
        for event in [
            Event::Greeted { worker: 0, instance: vec![] },
            Event::Spent { has_tag: true },
            Event::TagRecorded { worker: 0, reply: TagReply::New },
            Event::Answered(0),
        ] {
            round.handle(Duration::ZERO, event);
        }
        if is_awaited {
            assert_eq!(round.wake_time(), Some(GRACE));
            round.handle(GRACE, Event::Time);
        }
        assert_eq!(std::iter::from_fn(|| round.next_action()).last(), Some(Action::Finish));
    }
}

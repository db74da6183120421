//! What a round is told, and what it answers.

use std::time::Duration;

/// Which worker may be given which share.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Seating {
    /// Any worker may have any share that has not left.
    Free,
    /// A worker may have only its own share, because it keeps that share of a placed matrix.
    Fixed,
}

/// How the shares travel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Delivery {
    /// Each at its worker's own pace, so that a worker may start late.
    Independent,
    /// All together, a band at a time, as when a matrix is placed. No worker can start late, and the
    /// time for answers starts at [`Event::AllSent`].
    InStep,
}

/// What a round is to achieve, and in what time.
#[derive(Clone, Copy, Debug)]
pub struct Settings {
    /// How many shares there are.
    pub shares: usize,
    /// How many of their answers the job can do without.
    pub spare: usize,
    pub seating: Seating,
    pub delivery: Delivery,
    /// Whether the bundle comes from a store, and so is worth some time not to lose.
    pub is_bundle_stored: bool,
    /// The longest to wait for workers that are busy with other jobs.
    pub timeout: Duration,
    /// The longest to wait for the answers.
    pub answer_time: Duration,
    /// Varies the pauses between tries, so that users who collided do not collide again.
    pub seed: u64,
}

/// What a worker says of a bundle's tag.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TagReply {
    New,
    SeenBefore,
}

/// Something that has happened.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Event {
    /// A worker took the job. `instance` tells its process from every other.
    Greeted { worker: usize, instance: Vec<u8> },
    /// A worker has no room for the job now, but may have later.
    Busy(usize),
    /// The bundle is durably spent. Only a stored one has a tag.
    Spent { has_tag: bool },
    /// A worker has recorded the bundle's tag.
    TagRecorded { worker: usize, reply: TagReply },
    /// The last band of shares that go in step has left.
    AllSent,
    /// A worker's answer has passed its check.
    Answered(usize),
    /// A worker could not be reached, refused, or gave a wrong answer.
    Failed(usize),
    /// Time has passed.
    Time,
}

/// Something to do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    /// Ask a worker to take the job. With `may_queue` it waits for room, and does not say "busy".
    Greet { worker: usize, may_queue: bool },
    /// Withdraw from a worker that has no share, and report nothing more of its greeting.
    LetGo(usize),
    /// Spend the bundle, and then report [`Event::Spent`].
    Spend,
    /// Tell a worker the bundle's tag.
    Announce(usize),
    /// Send a share to a worker, and check its answer.
    Give { share: usize, worker: usize },
    /// Enough answers have passed their checks.
    Finish,
    /// The job has failed. After [`Action::Finish`], only a bundle's second use is still reported.
    Fail(Stop),
}

/// Why a round failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stop {
    /// More workers failed, were busy or were silent than the job could do without.
    TooFewWorkers { timed_out: bool },
    /// Two candidates are one process, which would count as two colluders.
    ListedTwice { first: usize, second: usize },
    /// A worker had seen the bundle's tag before.
    BundleReused { reporter: usize, has_sent: bool },
}

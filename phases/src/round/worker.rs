//! What a round knows of one worker.

/// The part that a worker is meant to play.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// It is greeted at once, for this share.
    Takes(usize),
    /// It is greeted only if need be: for this share or, with none, to stand in for any worker.
    InReserve(Option<usize>),
    /// It can take no share, and only hears the bundle's tag.
    Listens,
}

impl Role {
    /// The share that is meant for the worker, if one is.
    pub fn share(self) -> Option<usize> {
        match self {
            Self::Takes(share) => Some(share),
            Self::InReserve(share) => share,
            Self::Listens => None,
        }
    }
}

/// A worker that a round may use.
#[derive(Clone, Copy, Debug)]
pub struct Candidate {
    pub role: Role,
    /// The worker's place in an order on which all users of the cluster agree. Busy workers are
    /// waited for in this order, so no two users can each hold a worker that the other waits for.
    pub rank: u64,
    /// Whether it is worth a short wait when the job could do without it.
    pub is_awaited: bool,
}

/// How a worker has fared, for the job's report.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Standing {
    /// The job did not need it.
    Unused,
    /// It had no room for the job.
    Busy,
    /// It has not answered its greeting, or has not recorded the tag.
    Silent,
    /// It is the same process as this other worker, and so got no share.
    Twin(usize),
    Failed,
    /// It has its share, and has not answered.
    Working,
    Answered,
}

/// How far a worker has got.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Stage {
    Listening,
    InReserve,
    Greeting,
    Busy,
    /// It has taken the job, and has no share yet.
    Ready,
    Working,
    Answered,
    Failed,
}

/// What a worker knows of the bundle's tag.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Tag {
    Unsent,
    Sent,
    Recorded,
}

/// A candidate, and how far it has got.
pub(super) struct Worker {
    pub role: Role,
    pub rank: u64,
    pub is_awaited: bool,
    pub stage: Stage,
    pub tag: Tag,
    /// The share that it was sent.
    pub given: Option<usize>,
    /// The worker that greeted earlier as the same process.
    pub twin: Option<usize>,
    was_greeted: bool,
    /// Whether the job's last greeting let the worker queue it until there is room.
    may_queue: bool,
    /// Whether the worker has had no room for the job, or may be waiting for room.
    is_short_of_room: bool,
}

impl Worker {
    pub fn new(Candidate { role, rank, is_awaited }: Candidate) -> Self {
        Self {
            role,
            rank,
            is_awaited,
            stage: if role == Role::Listens { Stage::Listening } else { Stage::InReserve },
            tag: Tag::Unsent,
            given: None,
            twin: None,
            was_greeted: false,
            may_queue: false,
            is_short_of_room: false,
        }
    }

    pub fn begin_greeting(&mut self, may_queue: bool) {
        self.stage = Stage::Greeting;
        self.was_greeted = true;
        self.may_queue = may_queue;
        self.is_short_of_room &= may_queue;
    }

    /// Moves it on to `stage`. A worker that has failed stays so, whatever it says later.
    pub fn advance(&mut self, stage: Stage) {
        if self.stage != Stage::Failed {
            self.stage = stage;
            self.is_short_of_room = stage == Stage::Busy;
        }
    }

    /// Takes a "busy" that comes when the job has gone ahead. The worker can be asked again, to wait
    /// for room, unless that is what it has just refused.
    pub fn refused_for_room(&mut self) {
        if self.stage == Stage::Greeting && !self.may_queue {
            self.advance(Stage::Busy);
            self.stage = Stage::InReserve;
        } else {
            self.advance(Stage::Failed);
        }
    }

    pub fn take_share(&mut self, share: usize) {
        self.stage = Stage::Working;
        self.given = Some(share);
    }

    /// Whether it was asked to take the job, and has failed or has no room.
    pub fn has_dropped_out(&self) -> bool {
        self.was_greeted && matches!(self.stage, Stage::Failed | Stage::Busy)
    }

    pub fn owes_tag(&self) -> bool {
        self.tag == Tag::Sent && self.stage != Stage::Failed
    }

    pub fn standing(&self) -> Standing {
        match self.stage {
            Stage::Answered => Standing::Answered,
            Stage::Working => Standing::Working,
            Stage::Failed if self.was_greeted => self.twin.map_or(Standing::Failed, Standing::Twin),
            _ if self.is_short_of_room => Standing::Busy,
            Stage::Greeting if self.role.share().is_some() => Standing::Silent,
            Stage::Ready if self.owes_tag() && self.role.share().is_some() => Standing::Silent,
            _ => Standing::Unused,
        }
    }
}

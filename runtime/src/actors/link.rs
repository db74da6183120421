//! The messages that a worker takes. One in this process and one across the network take the same.

use std::any::Any;
use std::ops::Range;
use std::sync::Arc;

use actix::{Actor, Addr, Context, Handler, Recipient};
use bytes::Bytes;
use futures_util::stream::BoxStream;
use sdmm_algebra::{Field, Matrix, PackedMatrix};
use sdmm_phases::online::{Assembly, CHUNK_WORDS, StreamFault};
use sdmm_schemes::Shape;
use sdmm_storage::store::PlacementId;
pub(crate) use sdmm_storage::worker_state::Listed;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

/// Why a worker gave no answer. It reads on from "worker 3 …".
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub(crate) enum WorkerFault {
    #[error("was sent {0}")]
    BadShares(#[from] StreamFault),
    #[error("has no share of this matrix: it was released, lost, or its lease ran out")]
    NotPlaced,
    /// It keeps a segment after the one that was named, so the fault is the handle's.
    #[error("keeps rows that were appended after this copy of the handle was made")]
    Superseded,
    #[error("gave a wrong answer")]
    WrongAnswer,
    #[error("has a damaged share of this matrix, or lies about it")]
    DamagedShare,
    #[error("keeps another share of this matrix than the handle says")]
    OtherShare,
    /// Other jobs are in the way, so waiting helps.
    #[error("refused the job: the worker is busy, at its limit of jobs or memory")]
    Busy,
    /// It cannot keep a share, and waiting does not help.
    #[error("has no room for its share ({0})")]
    NoRoom(String),
    /// It lacks an operation, which is named as a verb.
    #[error("runs an older sdmm that cannot {0}; have its operator upgrade it")]
    TooOld(&'static str),
    #[error("{0}")]
    Other(String),
}

impl WorkerFault {
    /// A fault that nothing acts on, beyond reporting it.
    pub fn new(reason: impl Into<String>) -> Self {
        Self::Other(reason.into())
    }
}

/// What a worker does with the shares that it is sent.
///
/// A placed share is a chain of segments, each a run of rows with a random id of its own. The first
/// one's id is the matrix's.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Task {
    /// Takes both factors, and answers with their product.
    Multiply,
    /// Takes the left factor, and keeps it as the first segment of a chain.
    Place(PlacementId),
    /// Takes the left factor, and keeps it as a new segment that follows the segment `after`.
    Append { segment: PlacementId, after: PlacementId },
    /// Takes the right factor. The left is the stack of the chain whose last segment is
    /// `placement`, or the transpose of that.
    Apply { placement: PlacementId, transposed: bool },
}

impl Task {
    /// Whether the worker keeps what it is sent, until [`Confirm`], and computes no answer.
    pub fn is_keeping(self) -> bool {
        matches!(self, Self::Place(_) | Self::Append { .. })
    }
}

/// What a worker is to do, with a product of what size.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Assignment {
    pub task: Task,
    pub field: Field,
    /// The worker's left factor is m×n, and its right one n×p.
    pub block: Shape,
}

impl Assignment {
    /// How many entries go to the worker.
    pub fn upload(&self) -> u64 {
        let Shape { m, n, p } = self.block;
        (match self.task {
            Task::Multiply => m * n + n * p,
            Task::Place(_) | Task::Append { .. } => m * n,
            Task::Apply { .. } => n * p,
        }) as u64
    }

    /// How many entries come back.
    pub fn download(&self) -> u64 {
        if self.task.is_keeping() { 0 } else { (self.block.m * self.block.p) as u64 }
    }

    /// The bytes that an entry takes in the [`Chunks`] of the upload.
    pub fn chunk_entry_bytes(&self) -> usize {
        if self.task.is_keeping() { self.field.entry_bytes() } else { 8 * self.field.width() }
    }

    /// The memory that the upload and the download take together, as words.
    pub fn bytes(&self) -> u64 {
        (self.upload() + self.download()).saturating_mul(8 * self.field.width() as u64)
    }

    /// An empty assembly for the matrices that go to the worker, as words.
    pub fn inbox(&self) -> Assembly {
        let Shape { m, n, p } = self.block;
        match self.task {
            Task::Multiply => Assembly::for_shares(self.field, self.block),
            Task::Place(_) | Task::Append { .. } => Assembly::for_one(self.field, m, n),
            Task::Apply { .. } => Assembly::for_one(self.field, n, p),
        }
    }
}

/// Matrices on their way to a worker. Each chunk holds whole residues: packed if they are of a
/// segment that is to be kept, and otherwise as words.
pub(crate) type Chunks = BoxStream<'static, Result<Bytes, WorkerFault>>;

/// Lends a vector of words to a chunk.
pub(crate) struct Words(pub Vec<u64>);

impl AsRef<[u8]> for Words {
    fn as_ref(&self) -> &[u8] {
        bytemuck::cast_slice(&self.0)
    }
}

/// Cuts a matrix into chunks that are small enough for one message each.
pub(crate) fn chunks_of(matrix: Matrix) -> impl Iterator<Item = Bytes> + Send {
    let mut rest = Bytes::from_owner(Words(matrix.into_words()));
    std::iter::from_fn(move || {
        (!rest.is_empty()).then(|| rest.split_to(rest.len().min(4 * CHUNK_WORDS)))
    })
}

/// The most packed entries of this field that go in one message.
pub(crate) fn chunk_entries(field: Field) -> usize {
    4 * CHUNK_WORDS / field.entry_bytes()
}

/// Asks a worker to prove who it is and to set room aside, before any bundle is spent. Dropping the
/// link gives the room back.
#[derive(Clone)]
pub(crate) struct Greet {
    pub assignment: Assignment,
    /// The ids of interrupted appends, which do not supersede the segment that the task names.
    pub abandoned: Vec<PlacementId>,
    /// Whether the greeting of the last product by the same share may be given again, which saves
    /// a round trip. Whatever the worker has against the job is then the reply to [`Work`], which
    /// waits for as long as the worker is busy.
    pub may_skip: bool,
    /// Whether a busy worker may hold the greeting until its turn comes, for as long as the link
    /// lasts. An older worker replies [`WorkerFault::Busy`] all the same.
    pub may_queue: bool,
    /// Whether the job will spend a stored bundle, whose tag the worker must be able to record.
    pub has_tag: bool,
}

impl Greet {
    /// A greeting that may be skipped, may not be queued, and knows of no abandoned segment.
    pub fn new(assignment: Assignment) -> Self {
        Self { assignment, abandoned: vec![], may_skip: true, may_queue: false, has_tag: false }
    }
}

/// A worker's word that it takes a job.
#[derive(Clone, Debug)]
pub(crate) struct Greeting {
    /// Tells this worker's process from every other.
    pub instance: Vec<u8>,
    /// The bytes that one entry takes on the way to this worker.
    pub entry_bytes: usize,
    /// The number of the placed share that the task uses, if the worker was told it when placing.
    pub share: Option<usize>,
}

/// Tells a worker, greeted or not, of a spent bundle. The reply is whether another job has told it
/// of the same one, if this worker keeps track.
pub(crate) struct Announce {
    pub tag: [u8; 16],
    /// Random for each job, so that a job that repeats itself is not taken for another.
    pub nonce: [u8; 16],
}

/// Gives a worker that has been greeted its shares.
pub(crate) struct Work {
    pub assignment: Assignment,
    /// Which share of the sharing this is. A worker that is to place it keeps the number too.
    pub share: Option<usize>,
    pub shares: Chunks,
    /// Anything that must live until the work is over, even if nobody waits for it any more.
    pub hold: Option<Arc<dyn Any + Send + Sync>>,
    /// Bounds how many answers are on their way in at once.
    pub turns: Option<Arc<Semaphore>>,
}

/// The reply to [`Work`].
pub(crate) struct Answer {
    /// The worker's product, which is empty if the task was to keep a share.
    pub matrix: PackedMatrix,
    /// The answer's place among [`Work::turns`], to be dropped once it has been dealt with.
    pub turn: Option<OwnedSemaphorePermit>,
}

impl Answer {
    /// The answer of a worker that has written a segment, and waits for [`Confirm`].
    pub fn placed(field: Field) -> Self {
        Self { matrix: PackedMatrix::zeros(field, 0, 0), turn: None }
    }
}

/// Makes the segment that was just sent a lasting part of its share. Without this, the segment
/// goes when the link does.
pub(crate) struct Confirm;

/// Some rows or some columns of a share.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Lines {
    Rows(Range<usize>),
    /// Columns, which come back as rows of the share's transpose.
    Columns(Range<usize>),
}

/// Asks for a part of a placed share back, and renews its lease. It needs no greeting, takes none
/// of the worker's job slots, and may be sent again and again on one link.
#[derive(Clone)]
pub(crate) struct Fetch {
    /// The last segment of the chain.
    pub placement: PlacementId,
    /// The matrix's appends that were never finished, as in [`Greet`].
    pub abandoned: Vec<PlacementId>,
    pub field: Field,
    /// The rows of all the chain's segments together.
    pub rows: usize,
    pub cols: usize,
    /// The rows or columns that are wanted, of which there is at least one.
    pub lines: Lines,
}

/// Asks which shares a worker keeps for this user.
pub(crate) struct List;

/// Frees a segment and all that follow it. The reply is whether there was such a segment.
pub(crate) struct Release(pub PlacementId);

/// Asks a curious worker for the matrices that it received, in the order that they were sent.
pub(crate) struct RevealView;

/// Stops a worker's actor, and all that it was doing.
pub(crate) struct Dismiss;

replies! {
    Greet => Result<Greeting, WorkerFault>,
    Announce => Result<Option<bool>, WorkerFault>,
    Work => Result<Answer, WorkerFault>,
    Confirm => Result<(), WorkerFault>,
    Fetch => Result<PackedMatrix, WorkerFault>,
    List => Result<Vec<Listed>, WorkerFault>,
    Release => Result<bool, WorkerFault>,
    RevealView => Option<Vec<Matrix>>,
    Dismiss => (),
}

/// The User's hold on one worker for one job. Dropping it stops the actor and all it was doing.
pub(crate) struct Link {
    pub greet: Recipient<Greet>,
    pub announce: Recipient<Announce>,
    pub work: Recipient<Work>,
    pub confirm: Recipient<Confirm>,
    pub fetch: Recipient<Fetch>,
    pub list: Recipient<List>,
    pub release: Recipient<Release>,
    pub reveal: Recipient<RevealView>,
    dismiss: Recipient<Dismiss>,
}

impl Link {
    pub fn new<A>(actor: Addr<A>) -> Self
    where
        A: Actor<Context = Context<A>> + Handler<Greet> + Handler<Announce> + Handler<Work>,
        A: Handler<Confirm> + Handler<Fetch> + Handler<List> + Handler<Release>,
        A: Handler<RevealView> + Handler<Dismiss>,
    {
        Self {
            greet: actor.clone().recipient(),
            announce: actor.clone().recipient(),
            work: actor.clone().recipient(),
            confirm: actor.clone().recipient(),
            fetch: actor.clone().recipient(),
            list: actor.clone().recipient(),
            release: actor.clone().recipient(),
            reveal: actor.clone().recipient(),
            dismiss: actor.recipient(),
        }
    }
}

impl Drop for Link {
    fn drop(&mut self) {
        self.dismiss.do_send(Dismiss);
    }
}

/// A worker's reply, or the fault that its actor has gone.
pub(crate) async fn reply<T>(
    request: impl Future<Output = Result<Result<T, WorkerFault>, actix::MailboxError>>,
) -> Result<T, WorkerFault> {
    request.await.map_err(|_| WorkerFault::new("stopped: its actor failed"))?
}

//! The first message of a streaming call, as the user writes it and as the worker reads it.

use bytes::Bytes;
use sdmm_algebra::Field;
use sdmm_schemes::Shape;
use sdmm_storage::store::PlacementId;
use tonic::Status;

use super::wire::Header;
use crate::actors::link::{Assignment, Fetch, Greet, Lines, Task};

/// The streaming calls that start with a header.
#[derive(Clone, Copy, PartialEq)]
pub enum Method {
    Multiply,
    Place,
    Append,
    Apply,
    Fetch,
}

impl Method {
    pub fn of(task: Task) -> Self {
        match task {
            Task::Multiply => Self::Multiply,
            Task::Place(_) => Self::Place,
            Task::Append { .. } => Self::Append,
            Task::Apply { .. } => Self::Apply,
        }
    }

    /// The call's name, for the log.
    pub fn name(self) -> &'static str {
        match self {
            Self::Multiply => "multiply",
            Self::Place => "place",
            Self::Append => "append",
            Self::Apply => "apply",
            Self::Fetch => "fetch",
        }
    }

    /// The path by which HTTP/2 names the call.
    pub fn path(self) -> &'static str {
        match self {
            Self::Multiply => "/sdmm.v1.Worker/Multiply",
            Self::Place => "/sdmm.v1.Worker/Place",
            Self::Append => "/sdmm.v1.Worker/Append",
            Self::Apply => "/sdmm.v1.Worker/Apply",
            Self::Fetch => "/sdmm.v1.Worker/Fetch",
        }
    }

    /// What the call does, as a verb.
    pub fn operation(self) -> &'static str {
        match self {
            Self::Multiply => "multiply",
            Self::Place => "place a matrix",
            Self::Append => "append rows",
            Self::Apply => "multiply by a placed matrix",
            Self::Fetch => "fetch a share, which fetching and resharing need",
        }
    }
}

/// Reads an id, a tag or a nonce.
pub fn sixteen_bytes(bytes: &[u8]) -> Result<[u8; 16], Status> {
    bytes.try_into().map_err(|_| Status::invalid_argument("a name must have 16 bytes"))
}

fn bytes_of(id: &PlacementId) -> Bytes {
    Bytes::copy_from_slice(id)
}

fn size(told: u64) -> usize {
    usize::try_from(told).unwrap_or(usize::MAX)
}

fn invalid(error: impl ToString) -> Status {
    Status::invalid_argument(error.to_string())
}

impl Header {
    fn new(field: Field, block: Shape, abandoned: &[PlacementId]) -> Self {
        Self {
            modulus: field.modulus().to_string(),
            rows: block.m as u64,
            inner: block.n as u64,
            cols: block.p as u64,
            packed: true,
            abandoned: abandoned.iter().map(bytes_of).collect(),
            ..Self::default()
        }
    }

    pub(in crate::net) fn of_greeting(greet: &Greet) -> Self {
        let Assignment { task, field, block } = greet.assignment;
        let header = Self {
            queued: greet.may_queue,
            has_tag: greet.has_tag,
            ..Self::new(field, block, &greet.abandoned)
        };
        match task {
            Task::Multiply => header,
            Task::Place(id) => Self { placement: bytes_of(&id), ..header },
            Task::Append { segment, after } => {
                Self { placement: bytes_of(&segment), after: bytes_of(&after), ..header }
            }
            Task::Apply { placement, transposed } => {
                Self { placement: bytes_of(&placement), transposed, ..header }
            }
        }
    }

    pub(in crate::net) fn of_fetch(fetch: &Fetch) -> Self {
        let (lines, block) = match &fetch.lines {
            Lines::Rows(rows) => (rows, Shape { m: fetch.rows, n: fetch.cols, p: 1 }),
            Lines::Columns(cols) => (cols, Shape { m: fetch.cols, n: fetch.rows, p: 1 }),
        };
        Self {
            placement: bytes_of(&fetch.placement),
            transposed: matches!(fetch.lines, Lines::Columns(_)),
            first: lines.start as u64,
            count: lines.len() as u64,
            ..Self::new(fetch.field, block, &fetch.abandoned)
        }
    }

    /// Undoes [`Self::of_greeting`], and refuses what no user could have meant.
    pub(in crate::net) fn to_greeting(&self, method: Method) -> Result<Greet, Status> {
        let placement = || sixteen_bytes(&self.placement);
        let task = match method {
            Method::Multiply => Task::Multiply,
            Method::Place => Task::Place(placement()?),
            Method::Append => {
                Task::Append { segment: placement()?, after: sixteen_bytes(&self.after)? }
            }
            Method::Apply | Method::Fetch => {
                Task::Apply { placement: placement()?, transposed: self.transposed }
            }
        };
        let field = self.modulus.parse().map_err(invalid)?;
        let block = Shape::new(size(self.rows), size(self.inner), size(self.cols));
        Ok(Greet {
            assignment: Assignment { task, field, block: block.map_err(invalid)? },
            abandoned: self
                .abandoned
                .iter()
                .map(|id| sixteen_bytes(id))
                .collect::<Result<_, _>>()?,
            may_skip: false,
            may_queue: self.queued,
            has_tag: self.has_tag,
        })
    }

    /// Undoes [`Self::of_fetch`].
    pub(in crate::net) fn to_fetch(&self) -> Result<Fetch, Status> {
        let Greet { assignment: Assignment { field, block, .. }, abandoned, .. } =
            self.to_greeting(Method::Fetch)?;
        let placement = sixteen_bytes(&self.placement)?;
        let range = size(self.first)..size(self.first.saturating_add(self.count));
        let (lines, rows, cols) = if self.transposed {
            (Lines::Columns(range), block.n, block.m)
        } else {
            (Lines::Rows(range), block.m, block.n)
        };
        Ok(Fetch { placement, abandoned, field, rows, cols, lines })
    }
}

//! The placed shares that a worker keeps for one user, and reading parts of them.

use std::io::ErrorKind;
use std::ops::Range;
use std::sync::Arc;

use sdmm_algebra::{Matrix, PackedMatrix};
use sdmm_schemes::Shape;
use sdmm_storage::store::PlacementId;
use sdmm_storage::worker_state::{Draft, Listed, NewSegment, Owner, Share, Shares, StateError};

use crate::actors::link::{Assignment, Fetch, Greet, Lines, WorkerFault};

/// One user's part of the shares that a worker keeps.
#[derive(Clone)]
pub(crate) struct UserShares {
    pub shares: Arc<Shares>,
    pub owner: Owner,
}

impl From<StateError> for WorkerFault {
    fn from(error: StateError) -> Self {
        match error {
            StateError::NotKept => Self::NotPlaced,
            StateError::Superseded => Self::Superseded,
            StateError::StillReserved => Self::Busy,
            StateError::Disk { ref source, .. } if source.kind() != ErrorKind::StorageFull => {
                Self::new(error.to_string())
            }
            _ => Self::NoRoom(error.to_string()),
        }
    }
}

/// Runs work that waits for the disk. It must not queue behind long products for a compute thread.
pub(crate) async fn on_disk<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, WorkerFault> {
    tokio::task::spawn_blocking(work).await.map_err(|_| WorkerFault::new("failed at its disk"))
}

impl UserShares {
    /// Sets room aside for the segment that a greeting announces.
    pub(super) fn reserve(
        &self,
        greet: Greet,
        id: PlacementId,
        after: Option<PlacementId>,
    ) -> Result<Draft, WorkerFault> {
        let Assignment { field, block: Shape { m: rows, n: cols, .. }, .. } = greet.assignment;
        let abandoned = greet.abandoned;
        let new = NewSegment { owner: self.owner, id, after, abandoned, field, rows, cols };
        Ok(self.shares.reserve(new)?)
    }

    /// The share that a product is greeted for, if it has the field and the size that are expected.
    pub(super) fn left_factor(
        &self,
        greet: &Greet,
        last: PlacementId,
        transposed: bool,
    ) -> Result<Share, WorkerFault> {
        let Assignment { field, block, .. } = greet.assignment;
        let size = if transposed { (block.n, block.m) } else { (block.m, block.n) };
        let share = self.shares.get(self.owner, last, &greet.abandoned)?;
        let fits = share.field() == field && (share.rows(), share.cols()) == size;
        if fits { Ok(share) } else { Err(WorkerFault::NotPlaced) }
    }

    /// The lines that are asked for, if their share has the field and the size that are expected.
    pub fn select(&self, fetch: Fetch) -> Result<Selection, WorkerFault> {
        let share = self.shares.get(self.owner, fetch.placement, &fetch.abandoned)?;
        if share.field() != fetch.field || (share.rows(), share.cols()) != (fetch.rows, fetch.cols)
        {
            return Err(WorkerFault::NotPlaced);
        }
        let (lines, available, length) = match &fetch.lines {
            Lines::Rows(rows) => (rows.clone(), fetch.rows, fetch.cols),
            Lines::Columns(cols) => (cols.clone(), fetch.cols, fetch.rows),
        };
        if lines.is_empty() || lines.end > available {
            return Err(WorkerFault::new("was asked for lines that its share does not have"));
        }
        Ok(Selection {
            share,
            is_of_columns: matches!(fetch.lines, Lines::Columns(_)),
            lines,
            length,
        })
    }

    pub fn list(&self) -> Vec<Listed> {
        self.shares.list(self.owner)
    }

    /// Frees a segment and all that follow it, and returns whether there was one.
    pub async fn release(self, id: PlacementId) -> Result<bool, WorkerFault> {
        let released = on_disk(move || self.shares.release(self.owner, id)).await?;
        released.map_err(|error| WorkerFault::new(format!("could not remove its share: {error}")))
    }
}

/// Some lines of a share, which are copied out only on demand.
pub(crate) struct Selection {
    pub share: Share,
    is_of_columns: bool,
    lines: Range<usize>,
    /// The entries in each line.
    length: usize,
}

/// Some entries of each of some lines.
pub(crate) struct Piece {
    lines: Range<usize>,
    entries: Range<usize>,
}

impl Selection {
    pub fn whole(&self) -> Piece {
        Piece { lines: self.lines.clone(), entries: 0..self.length }
    }

    /// Cuts the selection, in order, into pieces of at most so many entries.
    pub fn pieces(&self, most: usize) -> impl Iterator<Item = Piece> + use<> {
        let cut = |range: Range<usize>, step: usize| {
            range.clone().step_by(step).map(move |start| start..range.end.min(start + step))
        };
        let length = self.length;
        cut(self.lines.clone(), (most / length).max(1)).flat_map(move |lines| {
            cut(0..length, most).map(move |entries| Piece { lines: lines.clone(), entries })
        })
    }

    /// A copy of a piece, with a row for each line.
    pub fn copy(&self, Piece { lines, entries }: Piece) -> PackedMatrix {
        if self.is_of_columns {
            self.rectangle(entries, lines).to_matrix().transposed().into()
        } else {
            self.rectangle(lines, entries)
        }
    }

    fn rectangle(&self, rows: Range<usize>, cols: Range<usize>) -> PackedMatrix {
        let field = self.share.field();
        let row_bytes = cols.len() * field.entry_bytes();
        let mut packed = vec![0; rows.len() * row_bytes];
        let mut packed_rows = packed.chunks_exact_mut(row_bytes);
        let mut top = 0;
        for segment in &self.share.segments {
            let bottom = top + segment.rows();
            for (row, packed) in (rows.start.max(top)..rows.end.min(bottom)).zip(&mut packed_rows) {
                segment.read_packed((row - top) * segment.cols() + cols.start, packed);
            }
            top = bottom;
        }
        let mut copy = PackedMatrix::zeros(field, rows.len(), cols.len());
        // A share that has decayed in memory is for the user's check to find.
        let _ = copy.write_packed(0, &packed);
        copy
    }
}

/// The product of a share, or of its transpose, by `right`.
pub(super) fn apply(share: &Share, transposed: bool, right: &Matrix, threads: usize) -> Matrix {
    let segments: Vec<&PackedMatrix> = share.segments.iter().map(Arc::as_ref).collect();
    if transposed {
        PackedMatrix::stack_transposed_multiply(&segments, right, threads)
    } else {
        PackedMatrix::stack_multiply(&segments, right, threads)
    }
}

//! What a handle says, and the changes that can be made to it without writing it anew.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::UNIX_EPOCH;

use sdmm_phases::numbers::NumberOptions;
use sdmm_phases::placed::{Placement, Segment, Sketches};
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use crate::store::PlacementId;

/// A worker that was given a share, or may have been.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Holder {
    /// The number of its share. `None` if that is of no use, as when the worker missed an append.
    pub share: Option<usize>,
    /// The worker's number in the cluster when it was given the share.
    pub position: usize,
    /// What it is known by: a digest of its key or, with none, its address.
    pub name: String,
    /// The worker's address then, for messages. A version-1 handle has none.
    pub address: Option<String>,
}

/// The store that has a sharing's masks.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct StoreName {
    pub path: PathBuf,
    /// What tells its folder from another at the same path. A version-1 handle has none.
    pub folder: Option<String>,
}

impl StoreName {
    /// Names the store whose folder is at `path` now.
    pub fn of(path: &Path) -> Self {
        let folder = fs::metadata(path).ok().map(|facts| {
            let born = facts.created().ok().and_then(|time| time.duration_since(UNIX_EPOCH).ok());
            format!("{}-{}", facts.ino(), born.unwrap_or_default().as_nanos())
        });
        Self { path: std::path::absolute(path).unwrap_or_else(|_| path.into()), folder }
    }
}

/// Where the shares and the masks of one sharing are.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Location {
    /// The id of each segment in order. The first is the sharing's own.
    pub segments: Vec<PlacementId>,
    /// The ids of appends that were begun and not finished, which some workers may have kept.
    pub abandoned: Vec<PlacementId>,
    pub holders: Vec<Holder>,
    /// The cluster file. With none, the workers are in this process.
    pub cluster: Option<PathBuf>,
    /// A digest of the user's key that the workers keep the shares for, if that is known.
    pub user: Option<String>,
    pub store: Option<StoreName>,
}

impl Location {
    /// The id by which workers list and release the sharing.
    pub fn id(&self) -> PlacementId {
        self.segments[0]
    }

    /// How many of the holders have a share that is of use.
    pub fn usable_shares(&self) -> usize {
        self.holders.iter().filter(|holder| holder.share.is_some()).count()
    }

    /// The id by which a product names the sharing, and under which the store has its bundles.
    pub fn last_segment(&self) -> PlacementId {
        self.segments[self.segments.len() - 1]
    }
}

/// How a sharing came to be of no more use to a handle.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Origin {
    /// It is being placed, or its placing was interrupted.
    Unfinished,
    /// It was released or shared again, but not all of it could be reached.
    Retired,
    /// Another matrix's handle was written over its own. A copy of that may still be in use, so only
    /// a release frees it.
    Replaced,
}

/// A sharing that is still to be freed.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Leftover {
    pub origin: Origin,
    pub location: Location,
}

/// The names of the rows and of the columns of the user's matrix.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Labels {
    pub rows: Option<Vec<String>>,
    pub cols: Option<Vec<String>>,
}

/// A placed matrix that can be used.
#[derive(Clone)]
pub struct PlacedMatrix {
    pub placement: Placement,
    pub location: Location,
    pub labels: Arc<Labels>,
    /// The demands of every product that makes none of its own.
    pub tolerance: Option<f64>,
    pub digits: Option<u32>,
}

impl PlacedMatrix {
    /// A product's options, with the matrix's own where it has none.
    pub fn options(&self, asked: NumberOptions) -> NumberOptions {
        NumberOptions {
            tolerance: asked.tolerance.or(self.tolerance),
            digits: asked.digits.or(self.digits),
            ..asked
        }
    }
}

/// Rows that the workers have confirmed.
pub struct Appended {
    pub id: PlacementId,
    pub segment: Segment,
    /// The holders and the user's key, as they are from now on.
    pub holders: Vec<Holder>,
    pub user: Option<String>,
    /// The new rows' labels, if the matrix has them.
    pub labels: Option<Vec<String>>,
    /// What `PlacedNumbers::appended_bytes` gave for the new rows.
    pub numbers: Zeroizing<Vec<u8>>,
    pub sketches: Sketches,
}

/// A change that is small beside the handle, and is added to the end of its file.
pub enum Change {
    /// Workers are about to be sent a segment of this id.
    BeginAppend(PlacementId),
    Append(Box<Appended>),
    /// These rows are deleted, counted from 0 among those that the user sees.
    Delete(Vec<usize>),
    /// These are all the leftovers now.
    Leftovers(Vec<Leftover>),
}

/// All that a handle says. It names every sharing of which a worker may still keep a share.
#[derive(Clone)]
pub struct Handle {
    /// `None` before the first placing has finished, and after the matrix is released.
    pub matrix: Option<Arc<PlacedMatrix>>,
    pub leftovers: Vec<Leftover>,
    /// The id of the matrix's first sharing, which tells its handles from those of other matrices.
    pub lineage: PlacementId,
    /// How many times the matrix has been changed, shared again or released.
    pub generation: u64,
    /// The file in which changes are recorded. A copy elsewhere looks there, to see if it is stale.
    pub home: Option<PathBuf>,
}

impl Handle {
    /// The handle of a matrix that has just been placed.
    pub fn new(matrix: PlacedMatrix) -> Self {
        let lineage = matrix.location.id();
        Self { matrix: Some(Arc::new(matrix)), ..Self::empty(lineage) }
    }

    /// A handle with no matrix and no leftovers.
    pub fn empty(lineage: PlacementId) -> Self {
        Self { matrix: None, leftovers: vec![], lineage, generation: 0, home: None }
    }

    /// Makes a change. `None`, with the handle of no more use, if the change is not one of this matrix.
    pub fn apply(&mut self, change: &Change) -> Option<()> {
        match change {
            Change::Leftovers(leftovers) => self.leftovers.clone_from(leftovers),
            Change::BeginAppend(id) => self.matrix_mut()?.location.abandoned.push(*id),
            Change::Append(appended) => self.append(appended)?,
            Change::Delete(rows) => self.delete(rows)?,
        }
        Some(())
    }

    fn matrix_mut(&mut self) -> Option<&mut PlacedMatrix> {
        self.matrix.as_mut().map(Arc::make_mut)
    }

    fn append(&mut self, appended: &Appended) -> Option<()> {
        self.generation += 1;
        let PlacedMatrix { placement, location, labels, .. } = self.matrix_mut()?;
        placement.numbers_mut().read_appended(&appended.numbers)?;
        let rows = placement.geometry().stored_rows().checked_add(appended.segment.rows)?;
        (placement.numbers().stored_rows() == rows).then_some(())?;
        placement.append(appended.segment, appended.sketches.clone());
        location.segments.push(appended.id);
        location.abandoned.retain(|id| *id != appended.id);
        location.holders.clone_from(&appended.holders);
        location.user.clone_from(&appended.user);
        if let Some(new) = &appended.labels {
            Arc::make_mut(labels).rows.as_mut()?.extend_from_slice(new);
        }
        Some(())
    }

    fn delete(&mut self, rows: &[usize]) -> Option<()> {
        self.generation += 1;
        let PlacedMatrix { placement, labels, .. } = self.matrix_mut()?;
        placement.numbers_mut().delete(rows).ok()?;
        if labels.rows.is_some() {
            let names = Arc::make_mut(labels).rows.as_mut()?;
            let mut is_kept = vec![true; names.len()];
            for &row in rows {
                *is_kept.get_mut(row)? = false;
            }
            let mut is_kept = is_kept.into_iter();
            names.retain(|_| is_kept.next() == Some(true));
        }
        Some(())
    }
}

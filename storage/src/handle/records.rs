//! The records of a version-2 handle. The first is the whole handle, and each later one a change.
//!
//! A record is three parts, each after its length in 8 little-endian bytes: JSON, the numbers' bytes
//! and the sketches' packed entries. A part that a record has no use for is empty.

use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::sync::Arc;

use sdmm_algebra::Scratch;
use sdmm_phases::numbers::Direction;
use sdmm_phases::numbers::placed::PlacedNumbers;
use sdmm_phases::placed::{Geometry, Placement, Segment, Sketches};
use sdmm_schemes::MAX_ENTRIES;
use sdmm_schemes::scheme::SchemeSpec;
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::contents::{Appended, Change, Handle, Holder, Labels, Leftover, Location, PlacedMatrix};
use super::error::Flaw;
use crate::store::PlacementId;

/// The JSON of the first record.
#[derive(Serialize, Deserialize)]
struct Whole {
    matrix: Option<Described>,
    leftovers: Vec<Leftover>,
    lineage: PlacementId,
    generation: u64,
    /// A path in hexadecimal, since it need not be Unicode.
    home: Option<String>,
}

/// All of a placed matrix that is not in the binary parts.
#[derive(Serialize, Deserialize)]
struct Described {
    scheme: SchemeSpec,
    cols: usize,
    is_flipped: bool,
    segments: Vec<Segment>,
    location: Location,
    labels: Labels,
    tolerance: Option<f64>,
    digits: Option<u32>,
}

/// The JSON of a later record.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Later {
    BeginAppend(PlacementId),
    Append {
        id: PlacementId,
        segment: Segment,
        holders: Vec<Holder>,
        user: Option<String>,
        labels: Option<Vec<String>>,
    },
    Delete(Vec<usize>),
    Leftovers(Vec<Leftover>),
}

/// One record, as it lies in the file.
pub(super) struct Record<'a> {
    /// All of its bytes, lengths included.
    pub bytes: &'a [u8],
    json: &'a [u8],
    numbers: &'a [u8],
    sketches: &'a [u8],
}

fn encode(
    json: &impl Serialize,
    numbers: &[u8],
    sketches: Option<&Sketches>,
) -> serde_json::Result<Scratch<u8>> {
    let json = serde_json::to_vec(json)?;
    let sketch_bytes = sketches.map_or(0, Sketches::bytes);
    let total = 3 * 8 + json.len() + numbers.len() + sketch_bytes;
    let mut bytes = Vec::with_capacity(total);
    for part in [&json, numbers] {
        bytes.extend((part.len() as u64).to_le_bytes());
        bytes.extend_from_slice(part);
    }
    bytes.extend((sketch_bytes as u64).to_le_bytes());
    bytes.resize(total, 0);
    sketches.inspect(|sketches| sketches.write(&mut bytes[total - sketch_bytes..]));
    Ok(bytes.into())
}

/// The first record of a file.
pub(super) fn of_handle(handle: &Handle) -> serde_json::Result<Scratch<u8>> {
    let describe = |matrix: &PlacedMatrix| {
        let geometry = matrix.placement.geometry();
        Described {
            scheme: geometry.scheme.to_spec(),
            cols: geometry.cols,
            is_flipped: geometry.is_flipped,
            segments: geometry.segments().into(),
            location: matrix.location.clone(),
            labels: Labels::clone(&matrix.labels),
            tolerance: matrix.tolerance,
            digits: matrix.digits,
        }
    };
    let whole = Whole {
        matrix: handle.matrix.as_deref().map(describe),
        leftovers: handle.leftovers.clone(),
        lineage: handle.lineage,
        generation: handle.generation,
        home: handle.home.as_ref().map(|path| hex::encode(path.as_os_str().as_bytes())),
    };
    let placement = handle.matrix.as_ref().map(|matrix| &matrix.placement);
    let numbers = placement.map(|placement| placement.numbers().to_bytes()).unwrap_or_default();
    encode(&whole, &numbers, placement.map(Placement::sketches).as_ref())
}

/// The record of a change.
pub(super) fn of_change(change: &Change) -> serde_json::Result<Scratch<u8>> {
    match change {
        Change::BeginAppend(id) => encode(&Later::BeginAppend(*id), &[], None),
        Change::Delete(rows) => encode(&Later::Delete(rows.clone()), &[], None),
        Change::Leftovers(leftovers) => encode(&Later::Leftovers(leftovers.clone()), &[], None),
        Change::Append(appended) => {
            let json = Later::Append {
                id: appended.id,
                segment: appended.segment,
                holders: appended.holders.clone(),
                user: appended.user.clone(),
                labels: appended.labels.clone(),
            };
            encode(&json, &appended.numbers, Some(&appended.sketches))
        }
    }
}

fn is_sensible(segment: &Segment) -> bool {
    [segment.rows, segment.stripe_height].iter().all(|size| (1..=MAX_ENTRIES).contains(size))
}

/// Whether a matrix's parts agree with each other, as far as later code counts on it.
pub(super) fn holds_together(matrix: &PlacedMatrix) -> bool {
    let PlacedMatrix { placement, location, labels, .. } = matrix;
    let geometry = placement.geometry();
    let (rows, cols) = placement.size(Direction::Forward);
    let has = |names: &Option<Vec<_>>, count| names.as_ref().is_none_or(|it| it.len() == count);
    let mut shares: Vec<_> = location.holders.iter().filter_map(|holder| holder.share).collect();
    shares.sort_unstable();
    location.segments.len() == geometry.segments().len()
        && shares.is_sorted_by(|a, b| a < b)
        && shares.last().is_none_or(|&share| share < geometry.scheme.workers())
        && has(&labels.rows, rows)
        && has(&labels.cols, cols)
}

impl<'a> Record<'a> {
    /// Takes the next record off the front of `rest`.
    pub fn take(rest: &mut &'a [u8]) -> Result<Self, Flaw> {
        let start = *rest;
        let mut part = || {
            let length = u64::from_le_bytes(rest.split_off(..8)?.try_into().ok()?);
            rest.split_off(..usize::try_from(length).ok()?)
        };
        let [Some(json), Some(numbers), Some(sketches)] = [part(), part(), part()] else {
            return Err(Flaw::Damaged);
        };
        Ok(Self { bytes: &start[..start.len() - rest.len()], json, numbers, sketches })
    }

    /// Reads it as the first record.
    pub fn to_handle(&self) -> Result<Handle, Flaw> {
        let whole: Whole = serde_json::from_slice(self.json).map_err(|_| Flaw::Damaged)?;
        let home = whole.home.map(hex::decode).transpose().map_err(|_| Flaw::Damaged)?;
        Ok(Handle {
            matrix: whole.matrix.map(|matrix| self.to_matrix(matrix).map(Arc::new)).transpose()?,
            leftovers: whole.leftovers,
            lineage: whole.lineage,
            generation: whole.generation,
            home: home.map(|bytes| std::ffi::OsString::from_vec(bytes).into()),
        })
    }

    fn to_matrix(&self, described: Described) -> Result<PlacedMatrix, Flaw> {
        let Described { scheme, cols, is_flipped, segments, location, labels, tolerance, digits } =
            described;
        let scheme = Arc::new(scheme.build().map_err(Flaw::Foreign)?);
        let placement = || {
            let numbers = PlacedNumbers::from_bytes(scheme.field(), self.numbers)?;
            segments.iter().all(is_sensible).then_some(())?;
            let rows: usize = segments.iter().map(|segment| segment.rows).sum();
            ((numbers.stored_rows(), numbers.cols()) == (rows, cols)).then_some(())?;
            let mut geometry = Geometry::new(scheme, cols, is_flipped)?;
            segments.into_iter().for_each(|segment| geometry.push(segment));
            let sketches = Sketches::read(&geometry, geometry.share_rows(), self.sketches)?;
            Some(Placement::new(geometry, numbers, sketches))
        };
        let placement = placement().ok_or(Flaw::Damaged)?;
        Ok(PlacedMatrix { placement, location, labels: Arc::new(labels), tolerance, digits })
    }

    /// Reads it as a later record, and makes its change.
    pub fn apply_to(&self, handle: &mut Handle) -> Result<(), Flaw> {
        let change = match serde_json::from_slice(self.json).map_err(|_| Flaw::Newer)? {
            Later::BeginAppend(id) => Change::BeginAppend(id),
            Later::Delete(rows) => Change::Delete(rows),
            Later::Leftovers(leftovers) => Change::Leftovers(leftovers),
            Later::Append { id, segment, holders, user, labels } => {
                let matrix = handle.matrix.as_ref().filter(|_| is_sensible(&segment));
                let geometry = matrix.ok_or(Flaw::Damaged)?.placement.geometry();
                let height = geometry.share_rows_of(segment);
                let sketches =
                    Sketches::read(geometry, height, self.sketches).ok_or(Flaw::Damaged)?;
                let numbers = Zeroizing::new(self.numbers.into());
                let appended = Appended { id, segment, holders, user, labels, numbers, sketches };
                Change::Append(Box::new(appended))
            }
        };
        handle.apply(&change).ok_or(Flaw::Damaged)
    }
}

//! Reading a version-1 handle: a line that names the format, a line of JSON, the words of the
//! placement in little-endian order, and a SHA-256 of all that. Its first change makes it version 2.

use std::path::PathBuf;
use std::sync::Arc;

use aws_lc_rs::digest::{SHA256, SHA256_OUTPUT_LEN, digest};
use sdmm_phases::numbers::placed::{Held, PlacedNumbers};
use sdmm_phases::placed::{Geometry, Placement, Segment, Sketches};
use sdmm_schemes::scheme::SchemeSpec;
use serde::Deserialize;
use zeroize::Zeroizing;

use super::contents::{Handle, Holder, Labels, Location, PlacedMatrix, StoreName};
use super::error::Flaw;
use crate::store::PlacementId;

/// The line of JSON. The rows and columns are those of the user's matrix.
#[derive(Deserialize)]
struct Heading {
    rows: usize,
    cols: usize,
    numbers: Held,
    scheme: SchemeSpec,
    whereabouts: Whereabouts,
}

#[derive(Deserialize)]
struct Whereabouts {
    id: PlacementId,
    keepers: Vec<Holder>,
    cluster: Option<PathBuf>,
    store: Option<PathBuf>,
    tolerance: Option<f64>,
    labels: [Option<Vec<String>>; 2],
}

/// Reads a whole file, whose first line takes `first_line` bytes.
pub(super) fn read(bytes: &[u8], first_line: usize) -> Result<Handle, Flaw> {
    let (signed, sum) = bytes.split_last_chunk::<SHA256_OUTPUT_LEN>().ok_or(Flaw::Damaged)?;
    let rest = signed.get(first_line..).filter(|_| digest(&SHA256, signed).as_ref() == sum);
    let rest = rest.ok_or(Flaw::Damaged)?;
    let line_end = rest.iter().position(|&byte| byte == b'\n').ok_or(Flaw::Damaged)?;
    let (heading, words) = rest.split_at(line_end + 1);
    let heading: Heading = serde_json::from_slice(heading).map_err(|_| Flaw::Damaged)?;
    let scheme = Arc::new(heading.scheme.build().map_err(Flaw::Foreign)?);
    let words = words.as_chunks().0.iter().map(|word| u64::from_le_bytes(*word));
    let words = Zeroizing::new(words.collect::<Vec<_>>());

    // The longer side was cut, into K blocks that each lie in one piece.
    let rows = heading.rows.max(heading.cols);
    let cols = heading.rows.min(heading.cols);
    let placement = || {
        let (numbers, sketches) =
            words.split_at_checked(PlacedNumbers::version_1_words(rows, cols))?;
        let numbers =
            PlacedNumbers::from_version_1(heading.numbers, scheme.field(), rows, cols, numbers)?;
        let mut geometry = Geometry::new(scheme, cols, heading.rows < heading.cols)?;
        geometry.push(Segment { rows, stripe_height: rows.div_ceil(geometry.blocks()) });
        let sketches = Sketches::from_sketches_of_shares(&geometry, sketches)?;
        Some(Placement::new(geometry, numbers, sketches))
    };
    let placement = placement().ok_or(Flaw::Damaged)?;
    let Whereabouts { id, keepers, cluster, store, tolerance, labels: [rows, cols] } =
        heading.whereabouts;
    let location = Location {
        segments: vec![id],
        abandoned: vec![],
        holders: keepers,
        cluster,
        user: None,
        store: store.map(|path| StoreName { path, folder: None }),
    };
    let labels = Arc::new(Labels { rows, cols });
    Ok(Handle::new(PlacedMatrix { placement, location, labels, tolerance, digits: None }))
}

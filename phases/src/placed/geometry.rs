//! What is public about a placed matrix: its scheme, its size and how its rows are cut.

use std::sync::Arc;

use sdmm_algebra::Field;
use sdmm_schemes::scheme::Scheme;
use sdmm_schemes::tables::Precomputation;
use sdmm_schemes::{Shape, Side};
use serde::{Deserialize, Serialize};

use crate::numbers::Direction;
use crate::online::rows::RowMap;

/// The most words of one share in one stripe, so that placing finds a whole stripe in cache.
const STRIPE_WORDS: usize = 1 << 15;
/// The most words that one stripe's shares may take together, which bounds the memory for placing.
const ALL_SHARES_WORDS: usize = 1 << 22;
/// A stripe has at least this many rows of each block if memory allows, so that sketching it pays.
const LEAST_STRIPE_HEIGHT: usize = 16;

/// Rows that were placed or appended together. They are never changed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Segment {
    pub rows: usize,
    /// The rows of each block that one stripe fills: K times as many of the matrix's rows in a run.
    pub stripe_height: usize,
}

/// All that the workers may know of a placed matrix.
#[derive(Clone, Debug)]
pub struct Geometry {
    pub scheme: Arc<Scheme>,
    /// The columns of what is placed.
    pub cols: usize,
    /// Whether what is placed is the transpose of the user's matrix.
    pub is_flipped: bool,
    segments: Vec<Segment>,
    pub(super) rows: Arc<RowMap>,
}

impl Geometry {
    /// A geometry with no rows yet. `None` unless the scheme is one for placing.
    pub fn new(scheme: Arc<Scheme>, cols: usize, is_flipped: bool) -> Option<Self> {
        let (table, _) = scheme.table()?;
        let k = table.alpha_data.len();
        let t = scheme.colluders();
        let counts_from = |list: &[u64], first: usize, count: usize| {
            list.iter().copied().eq(first as u64..(first + count) as u64)
        };
        let is_for_placing = counts_from(&table.alpha_data, 0, k)
            && counts_from(&table.beta_data, 0, 1)
            && [&table.alpha_mask, &table.beta_mask].iter().all(|masks| counts_from(masks, k, t))
            && table.order.is_none()
            && scheme.family() == "placed";
        let geometry =
            Self { scheme, cols, is_flipped, segments: vec![], rows: Arc::new(RowMap::new(k)) };
        let needed = 2 * k + if geometry.has_precomputation() { t } else { 2 * t } - 1;
        (is_for_placing && needed + geometry.scheme.spare() <= geometry.scheme.workers())
            .then_some(geometry)
    }

    /// How this many new rows are to be cut.
    pub fn segment_of(&self, rows: usize) -> Segment {
        let row_words = self.cols * self.field().width();
        let in_cache = (STRIPE_WORDS / row_words).max(LEAST_STRIPE_HEIGHT);
        let in_memory = ALL_SHARES_WORDS / (self.scheme.workers() * row_words);
        Segment { rows, stripe_height: in_cache.min(in_memory).max(1) }
    }

    /// Adds a segment below the others.
    pub fn push(&mut self, segment: Segment) {
        self.segments.push(segment);
        Arc::make_mut(&mut self.rows).extend(segment.rows, segment.stripe_height);
    }

    pub fn segments(&self) -> &[Segment] {
        &self.segments
    }

    /// The rows of what is placed. Deleted ones count, since the workers still have them.
    pub fn stored_rows(&self) -> usize {
        self.rows.rows()
    }

    /// The rows of one worker's share.
    pub fn share_rows(&self) -> usize {
        self.rows.height()
    }

    /// The rows that a segment adds to each share.
    pub fn share_rows_of(&self, segment: Segment) -> usize {
        segment.rows.div_ceil(self.blocks())
    }

    pub fn field(&self) -> Field {
        self.scheme.field()
    }

    /// Whether a store keeps the matrix's masks, so that each product spends a bundle.
    pub fn has_precomputation(&self) -> bool {
        self.scheme.precompute() == Precomputation::With
    }

    /// K, the number of blocks.
    pub fn blocks(&self) -> usize {
        self.scheme.partition().blocks(Side::A)
    }

    /// How many good shares give the matrix back.
    pub fn shares_to_recover(&self) -> usize {
        self.blocks() + self.scheme.colluders()
    }

    /// How many good answers a product needs.
    pub fn shares_to_multiply(&self) -> usize {
        self.scheme.workers() - self.scheme.spare()
    }

    /// The direction in which workers multiply, when the user's matrix is wanted in `direction`.
    pub fn as_stored(&self, direction: Direction) -> Direction {
        let is_forward = (direction == Direction::Forward) != self.is_flipped;
        if is_forward { Direction::Forward } else { Direction::Transposed }
    }

    /// The size of one worker's product with an operand of this many columns.
    pub fn block(&self, stored: Direction, columns: usize) -> Shape {
        match stored {
            Direction::Forward => Shape { m: self.share_rows(), n: self.cols, p: columns },
            Direction::Transposed => Shape { m: self.cols, n: self.share_rows(), p: columns },
        }
    }
}

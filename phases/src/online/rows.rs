//! Which row of a matrix lies in which row of which block.
//!
//! The rows are taken in *stripes*. Each stripe is cut into K equal parts, padded with zeros, and
//! part k goes on the end of block k. A whole product has a single stripe. A placed matrix has many,
//! so that it can be shared and fetched from top to bottom, and so that rows can be appended.

use std::ops::Range;

/// Some consecutive rows of the matrix, which take the same rows of every block.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Stripe {
    /// The first of the matrix's rows, and how many there are.
    pub first_row: usize,
    pub rows: usize,
    /// The first of each block's rows, and how many there are.
    pub top: usize,
    pub height: usize,
}

impl Stripe {
    /// The rows of the matrix that go into one block. They may be none.
    pub fn rows_of(&self, block: usize) -> Range<usize> {
        let start = |block: usize| self.first_row + self.rows.min(block * self.height);
        start(block)..start(block + 1)
    }
}

/// `len` rows of the matrix from `row` on, which lie in one block from its row `top` on.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Run {
    pub block: usize,
    pub top: usize,
    pub row: usize,
    pub len: usize,
}

/// The stripes of a matrix, in order.
#[derive(Clone, Debug)]
pub(crate) struct RowMap {
    blocks: usize,
    stripes: Vec<Stripe>,
}

impl RowMap {
    /// A map of no rows yet, for this many blocks.
    pub fn new(blocks: usize) -> Self {
        Self { blocks, stripes: vec![] }
    }

    /// One stripe, whose blocks may be higher than its rows need.
    pub fn contiguous(blocks: usize, rows: usize, height: usize) -> Self {
        Self { blocks, stripes: vec![Stripe { first_row: 0, rows, top: 0, height }] }
    }

    /// Adds rows, in stripes of this height. The last stripe is only as high as it must be.
    pub fn extend(&mut self, rows: usize, height: usize) {
        let end = self.rows() + rows;
        while self.rows() < end {
            let rows = (end - self.rows()).min(self.blocks * height);
            let height = rows.div_ceil(self.blocks);
            self.stripes.push(Stripe { first_row: self.rows(), rows, top: self.height(), height });
        }
    }

    pub fn stripes(&self) -> &[Stripe] {
        &self.stripes
    }

    /// The rows of the matrix.
    pub fn rows(&self) -> usize {
        self.stripes.last().map_or(0, |last| last.first_row + last.rows)
    }

    /// The rows of each block, and so of each share.
    pub fn height(&self) -> usize {
        self.stripes.last().map_or(0, |last| last.top + last.height)
    }

    /// Everything but padding that lies in these rows of the blocks.
    pub fn runs(&self, band: Range<usize>) -> impl Iterator<Item = Run> {
        let first = self.stripes.partition_point(|stripe| stripe.top + stripe.height <= band.start);
        let stripes = self.stripes[first..].iter().take_while(move |stripe| stripe.top < band.end);
        stripes.flat_map(move |stripe| {
            (0..self.blocks).filter_map(move |block| {
                let rows = stripe.rows_of(block);
                let top = band.start.max(stripe.top);
                let bottom = band.end.min(stripe.top + rows.len());
                let row = rows.start + top - stripe.top;
                (top < bottom).then(|| Run { block, top, row, len: bottom - top })
            })
        })
    }

    /// The rows of the blocks to read for the matrix's rows from `row` on, at most `most` of them,
    /// and the matrix's rows that they give.
    pub fn band_from(&self, row: usize, most: usize) -> (Range<usize>, Range<usize>) {
        let first = self.stripes.partition_point(|stripe| stripe.first_row + stripe.rows <= row);
        let stripe = self.stripes[first];
        let fitting = self.stripes[first..].iter();
        let last = fitting.take_while(|next| next.top + next.height <= stripe.top + most).last();
        if let Some(last) = last {
            return (stripe.top..last.top + last.height, row..last.first_row + last.rows);
        }
        // A stripe that is too high is read one block at a time.
        let rows = stripe.rows_of((row - stripe.first_row) / stripe.height);
        let top = stripe.top + row - rows.start;
        let len = most.min(rows.end - row);
        (top..top + len, row..row + len)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_row_has_one_place_and_bands_of_any_height_find_it() {
        for (blocks, height, most) in
            (0..120).map(|case| (1 + case % 4, 1 + case % 5, 1 + case % 7))
        {
            let mut map = RowMap::new(blocks);
            [23, 1, 1, 6].into_iter().for_each(|rows| map.extend(rows, height));
            let mut places = vec![];
            for run in map.runs(0..map.height()) {
                assert_eq!(run.row, places.len());
                places.extend((run.top..run.top + run.len).map(|top| (run.block, top)));
            }
            let distinct: std::collections::HashSet<_> = places.iter().collect();
            assert_eq!((distinct.len(), map.rows()), (31, 31));
            for row in 0..31 {
                let (band, rows) = map.band_from(row, most);
                assert!(band.len() <= most && rows.start == row && !rows.is_empty());
                assert!(places[rows].iter().all(|(_, top)| band.contains(top)));
            }
        }
    }
}

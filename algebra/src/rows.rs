//! Borrowed entries of a one-word field, each a few little-endian bytes.
#![cfg_attr(not(target_arch = "x86_64"), expect(dead_code, reason = "vector paths read the rows"))]

use std::ops::Range;

/// The value of an entry of at most eight bytes.
#[inline(always)]
pub(crate) fn word_of(entry: &[u8]) -> u64 {
    let mut word = [0; 8];
    word[..entry.len()].copy_from_slice(entry);
    u64::from_le_bytes(word)
}

/// How many of a slice's first entries a vector path tested for being residues, and what it found.
/// The caller tests the rest.
pub(crate) struct TestedPrefix {
    /// How many were looked at.
    pub entries: usize,
    /// Whether each of those is below the modulus.
    pub are_residues: bool,
}

impl TestedPrefix {
    pub const NOTHING: Self = Self { entries: 0, are_residues: true };
}

/// The rows of a matrix that may lie in several segments of memory, each of whole rows.
pub(crate) struct Rows<'a> {
    segments: Vec<&'a [u8]>,
    count: usize,
    cols: usize,
    entry_size: usize,
}

impl<'a> Rows<'a> {
    /// `count` rows in all, each of `cols` entries of `entry_size` bytes.
    pub fn new(segments: Vec<&'a [u8]>, count: usize, cols: usize, entry_size: usize) -> Self {
        let bytes: usize = segments.iter().map(|segment| segment.len()).sum();
        assert_eq!(bytes, count * cols * entry_size);
        Self { segments, count, cols, entry_size }
    }

    /// The number of rows.
    pub fn count(&self) -> usize {
        self.count
    }

    pub fn cols(&self) -> usize {
        self.cols
    }

    /// The bytes in one entry.
    pub fn entry_size(&self) -> usize {
        self.entry_size
    }

    /// The rows in this range.
    pub fn band(&self, rows: Range<usize>) -> Self {
        let row_bytes = self.cols * self.entry_size;
        let mut wanted = rows.start * row_bytes..rows.end * row_bytes;
        let mut segments = Vec::new();
        for segment in &self.segments {
            let length = segment.len();
            segments.push(&segment[wanted.start.min(length)..wanted.end.min(length)]);
            wanted = wanted.start.saturating_sub(length)..wanted.end.saturating_sub(length);
        }
        Self::new(segments, rows.len(), self.cols, self.entry_size)
    }

    /// Each row in turn. `SIZE` must be the size of an entry, and there must be a column.
    #[inline(always)]
    pub fn iter<const SIZE: usize>(&self) -> impl Iterator<Item = &'a [[u8; SIZE]]> {
        assert_eq!(SIZE, self.entry_size);
        self.segments.iter().flat_map(|segment| segment.as_chunks().0.chunks(self.cols))
    }
}

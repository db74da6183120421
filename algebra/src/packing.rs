//! Residues in as few whole bytes as the prime needs, little-endian, and the test for residues.

use bytemuck::{cast_slice, cast_slice_mut};

use crate::field::Arithmetic::{Wide, Word};
use crate::field::Field;
use crate::rows::word_of;
use crate::scalar::Scalar;
use crate::vector;

/// The bytes of an element of a wide field in memory.
const WIDE_BYTES: usize = size_of::<Scalar>();

/// Calls `$function::<SIZE>`, where `SIZE` is `$size`, the bytes in an entry of a one-word field.
macro_rules! call_with_size {
    ($size:expr, $function:ident($($argument:expr),*)) => {
        match $size {
            1 => $function::<1>($($argument),*),
            2 => $function::<2>($($argument),*),
            3 => $function::<3>($($argument),*),
            4 => $function::<4>($($argument),*),
            5 => $function::<5>($($argument),*),
            6 => $function::<6>($($argument),*),
            7 => $function::<7>($($argument),*),
            _ => $function::<8>($($argument),*),
        }
    };
}
pub(crate) use call_with_size;

impl Field {
    /// The bytes in one packed element.
    pub fn entry_bytes(&self) -> usize {
        self.bits().div_ceil(8) as usize
    }

    /// Packs `words` into `out`, which has [`Self::entry_bytes`] for each of their elements.
    pub fn pack(&self, words: &[u64], out: &mut [u8]) {
        let size = self.checked_entry_bytes(words, out);
        if size == 8 * self.width() {
            out.copy_from_slice(cast_slice(words));
        } else if self.width() == 1 {
            let done = vector::pack(size, words, out);
            call_with_size!(size, pack_words(&words[done..], &mut out[done * size..]));
        } else {
            let elements = cast_slice::<_, u8>(words).chunks_exact(WIDE_BYTES);
            for (out, element) in out.chunks_exact_mut(size).zip(elements) {
                out.copy_from_slice(&element[..size]);
            }
        }
    }

    /// Undoes [`Self::pack`], for bytes that are known to be residues or will be tested later.
    pub fn unpack(&self, bytes: &[u8], words: &mut [u64]) {
        if self.checked_entry_bytes(words, bytes) == 8 * self.width() {
            cast_slice_mut(words).copy_from_slice(bytes);
        } else {
            // The test costs nothing beside the reading and writing.
            let _ = self.unpack_residues(bytes, words);
        }
    }

    /// Undoes [`Self::pack`], and returns whether every element is below the modulus.
    #[must_use]
    pub fn unpack_residues(&self, bytes: &[u8], words: &mut [u64]) -> bool {
        let size = self.checked_entry_bytes(words, bytes);
        if let Some(field) = self.as_word() {
            let first = vector::unpack(field, size, bytes, words);
            let bytes = &bytes[first.entries * size..];
            let words = &mut words[first.entries..];
            return first.are_residues & call_with_size!(size, unpack_words(field.p, bytes, words));
        }
        let elements = cast_slice_mut::<_, u8>(words).chunks_exact_mut(WIDE_BYTES);
        for (element, bytes) in elements.zip(bytes.chunks_exact(size)) {
            element[..size].copy_from_slice(bytes);
            element[size..].fill(0);
        }
        self.are_residues(words)
    }

    /// Whether `words` are whole elements, each below the modulus.
    pub fn are_residues(&self, words: &[u64]) -> bool {
        self.are_residues_of_size(8 * self.width(), cast_slice(words))
    }

    /// Whether `bytes` are whole packed elements, each below the modulus.
    pub fn are_packed_residues(&self, bytes: &[u8]) -> bool {
        self.are_residues_of_size(self.entry_bytes(), bytes)
    }

    /// Whether `bytes` are whole elements of `size` bytes, each below the modulus.
    fn are_residues_of_size(&self, size: usize, bytes: &[u8]) -> bool {
        if !bytes.len().is_multiple_of(size) {
            return false;
        }
        match &self.0 {
            Word(field) => {
                let first = vector::test(field, size, bytes);
                let rest = &bytes[first.entries * size..];
                first.are_residues & call_with_size!(size, are_below(field.p, rest))
            }
            Wide(field) => {
                let modulus = field.modulus();
                let modulus = &cast_slice::<_, u8>(&modulus.0)[..size];
                bytes.chunks_exact(size).all(|entry| entry.iter().rev().lt(modulus.iter().rev()))
            }
        }
    }

    /// [`Self::entry_bytes`]. Panics unless the slices hold the same number of whole elements.
    fn checked_entry_bytes(&self, words: &[u64], packed: &[u8]) -> usize {
        let size = self.entry_bytes();
        assert!(words.len().is_multiple_of(self.width()));
        assert_eq!(words.len() / self.width() * size, packed.len());
        size
    }
}

fn pack_words<const SIZE: usize>(words: &[u64], out: &mut [u8]) {
    for (out, word) in out.as_chunks_mut::<SIZE>().0.iter_mut().zip(words) {
        out.copy_from_slice(&word.to_le_bytes()[..SIZE]);
    }
}

/// Unpacks, and returns whether every entry is below `p`.
fn unpack_words<const SIZE: usize>(p: u64, bytes: &[u8], words: &mut [u64]) -> bool {
    let mut are_residues = true;
    for (word, entry) in words.iter_mut().zip(bytes.as_chunks::<SIZE>().0) {
        *word = word_of(entry);
        are_residues &= *word < p;
    }
    are_residues
}

/// Whether every entry of `SIZE` bytes is below `p`.
fn are_below<const SIZE: usize>(p: u64, bytes: &[u8]) -> bool {
    bytes.as_chunks::<SIZE>().0.iter().fold(true, |all, entry| all & (word_of(entry) < p))
}

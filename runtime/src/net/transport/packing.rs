//! Residues on the wire: as their words, or in as few whole bytes as the prime needs.

use bytes::Bytes;
use sdmm_algebra::Field;
use sdmm_phases::online::{CHUNK_WORDS, StreamFault};

use super::wire::Accepted;
use crate::actors::link::Words;

/// These words' entries, packed.
fn packed(field: Field, words: &[u64]) -> Bytes {
    let mut packed = vec![0; words.len() / field.width() * field.entry_bytes()];
    field.pack(words, &mut packed);
    packed.into()
}

/// The words of these whole packed entries.
fn unpacked(field: Field, packed: &[u8]) -> Bytes {
    let mut words = vec![0; packed.len() / field.entry_bytes() * field.width()];
    field.unpack(packed, &mut words);
    Bytes::from_owner(Words(words))
}

/// How entries are laid out in the chunks of one call, in one direction.
pub(in crate::net) struct Packing {
    field: Field,
    pub entry_bytes: usize,
    /// The start of an entry that a chunk ended in.
    carried: Vec<u8>,
}

impl Packing {
    /// The layout with as few bytes for each entry as the prime needs.
    pub fn packed(field: Field) -> Self {
        Self { field, entry_bytes: field.entry_bytes(), carried: vec![] }
    }

    /// What the worker agreed to when it accepted a call. Users and workers of the first release
    /// know only words.
    pub fn agreed(field: Field, accepted: &Accepted) -> Self {
        let entry_bytes = if accepted.packed { field.entry_bytes() } else { 8 * field.width() };
        Self { field, entry_bytes, carried: vec![] }
    }

    /// Whether entries travel as their words.
    fn is_plain(&self) -> bool {
        self.entry_bytes == 8 * self.field.width()
    }

    /// Whether entries travel in as few bytes as the prime needs. They may then be plain too.
    fn is_packed(&self) -> bool {
        self.entry_bytes == self.field.entry_bytes()
    }

    /// The most entries that go in one message of an answer.
    pub fn chunk_entries(&self) -> usize {
        4 * CHUNK_WORDS / self.entry_bytes
    }

    /// Turns a chunk of words, which holds whole residues and is aligned, into one for the wire.
    pub fn encode_words(&self, words: Bytes) -> Bytes {
        if self.is_plain() { words } else { packed(self.field, bytemuck::cast_slice(&words)) }
    }

    /// Turns a chunk of whole packed entries into one for the wire.
    pub fn encode_packed(&self, packed: Bytes) -> Bytes {
        if self.is_packed() { packed } else { unpacked(self.field, &packed) }
    }

    /// Returns the entries that this chunk completes, as they are laid out on the wire.
    fn whole_entries(&mut self, mut chunk: Bytes) -> Bytes {
        if !self.carried.is_empty() {
            chunk = [&self.carried[..], &chunk].concat().into();
        }
        let whole = chunk.split_to(chunk.len() - chunk.len() % self.entry_bytes);
        chunk[..].clone_into(&mut self.carried);
        whole
    }

    /// Returns the words of the entries that this chunk completes.
    pub fn decode_to_words(&mut self, chunk: Bytes) -> Bytes {
        if self.is_plain() { chunk } else { unpacked(self.field, &self.whole_entries(chunk)) }
    }

    /// Returns the entries that this chunk completes, packed. Words are tested first, since packing
    /// drops their high bytes.
    pub fn decode_to_packed(&mut self, chunk: Bytes) -> Result<Bytes, StreamFault> {
        let whole = self.whole_entries(chunk);
        if self.is_packed() {
            return Ok(whole);
        }
        let words: Vec<u64> = whole.as_chunks().0.iter().copied().map(u64::from_le_bytes).collect();
        if !self.field.are_residues(&words) {
            return Err(StreamFault::NotResidue);
        }
        Ok(packed(self.field, &words))
    }

    /// Tests that the last chunk did not end within an entry.
    pub fn finish(&self) -> Result<(), StreamFault> {
        if self.carried.is_empty() { Ok(()) } else { Err(StreamFault::TooLong) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn packed_entries_survive_being_cut_anywhere() {
        let field = Field::prime(16_777_213).unwrap();
        let words = Bytes::from_owner(Words(vec![1, 0x03_0201, 16_777_212]));
        let packed = Packing::packed(field).encode_words(words.clone());
        assert_eq!(packed[..], [1, 0, 0, 1, 2, 3, 0xfc, 0xff, 0xff]);
        for size in 1..=packed.len() {
            let mut packing = Packing::packed(field);
            let pieces =
                packed.chunks(size).map(|piece| packing.decode_to_words(packed.slice_ref(piece)));
            assert_eq!(pieces.collect::<Vec<_>>().concat(), words);
            assert_eq!(packing.finish(), Ok(()));
            packing.decode_to_words(packed.slice(..1));
            assert_eq!(packing.finish(), Err(StreamFault::TooLong));
        }
    }
}

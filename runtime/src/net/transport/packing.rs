//! Residues on the wire: as their words, or in as few whole bytes as the prime needs.

use bytes::Bytes;
use sdmm_algebra::Field;
use sdmm_phases::online::StreamFault;

use super::wire::Accepted;
use crate::actors::link::Words;

/// How entries are laid out in the chunks of one call, in one direction.
pub(in crate::net) struct Packing {
    field: Field,
    pub entry_bytes: usize,
    /// The start of an entry that a chunk ended in.
    carried: Vec<u8>,
}

impl Packing {
    /// As few bytes for each entry as the prime needs.
    pub fn packed(field: Field) -> Self {
        Self { field, entry_bytes: field.entry_bytes(), carried: vec![] }
    }

    /// What the worker agreed to when it accepted a call. Users and workers of the first release
    /// know only words.
    pub fn agreed(field: Field, accepted: &Accepted) -> Self {
        let entry_bytes = if accepted.packed { field.entry_bytes() } else { 8 * field.width() };
        Self { field, entry_bytes, carried: vec![] }
    }

    /// Whether entries travel just as they lie in memory.
    pub fn is_plain(&self) -> bool {
        self.entry_bytes == 8 * self.field.width()
    }

    /// Turns a chunk of words, which holds whole residues and is aligned, into one for the wire.
    pub fn pack(&self, words: Bytes) -> Bytes {
        if self.is_plain() {
            return words;
        }
        let words: &[u64] = bytemuck::cast_slice(&words);
        let mut packed = vec![0; words.len() / self.field.width() * self.entry_bytes];
        self.field.pack(words, &mut packed);
        packed.into()
    }

    /// Returns the entries that this chunk completes, as they are laid out on the wire.
    pub fn whole_entries(&mut self, mut chunk: Bytes) -> Bytes {
        if !self.carried.is_empty() {
            chunk = [&self.carried[..], &chunk].concat().into();
        }
        let whole = chunk.split_to(chunk.len() - chunk.len() % self.entry_bytes);
        chunk[..].clone_into(&mut self.carried);
        whole
    }

    /// Returns the words of the entries that this chunk completes.
    pub fn unpack(&mut self, chunk: Bytes) -> Bytes {
        if self.is_plain() {
            return chunk;
        }
        let whole = self.whole_entries(chunk);
        let entries = whole.len() / self.entry_bytes;
        let mut words = vec![0; entries * self.field.width()];
        self.field.unpack(&whole, &mut words);
        Bytes::from_owner(Words(words))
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
        let packed = Packing::packed(field).pack(words.clone());
        assert_eq!(packed[..], [1, 0, 0, 1, 2, 3, 0xfc, 0xff, 0xff]);
        for size in 1..=packed.len() {
            let mut packing = Packing::packed(field);
            let pieces = packed.chunks(size).map(|piece| packing.unpack(packed.slice_ref(piece)));
            assert_eq!(pieces.collect::<Vec<_>>().concat(), words);
            assert_eq!(packing.finish(), Ok(()));
            packing.unpack(packed.slice(..1));
            assert_eq!(packing.finish(), Err(StreamFault::TooLong));
        }
    }
}

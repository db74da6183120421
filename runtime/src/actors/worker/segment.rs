//! Gathering a segment from untrusted chunks, straight into the form in which it is kept.

use futures_util::TryStreamExt;
use sdmm_algebra::{Field, PackedMatrix};
use sdmm_phases::online::StreamFault;

use crate::actors::link::{Assignment, Chunks, WorkerFault};

/// How the whole entries in a chunk are laid out.
#[derive(Clone, Copy)]
pub(crate) enum Layout {
    Words,
    /// In as few bytes each as the prime needs.
    Packed,
}

/// Packs the words in a chunk. They are tested first, since packing drops their high bytes.
fn packed(field: Field, chunk: &[u8]) -> Result<Vec<u8>, StreamFault> {
    let words: Vec<u64> = chunk.as_chunks().0.iter().copied().map(u64::from_le_bytes).collect();
    if !field.are_residues(&words) {
        return Err(StreamFault::NotResidue);
    }
    let mut packed = vec![0; words.len() / field.width() * field.entry_bytes()];
    field.pack(&words, &mut packed);
    Ok(packed)
}

/// Returns the left factor of the assignment, which is all that the chunks may hold.
pub(super) async fn receive(
    Assignment { field, block, .. }: Assignment,
    layout: Layout,
    mut chunks: Chunks,
) -> Result<PackedMatrix, WorkerFault> {
    let mut segment = PackedMatrix::zeros(field, block.m, block.n);
    let mut filled = 0;
    while let Some(chunk) = chunks.try_next().await? {
        let chunk = match layout {
            Layout::Words if field.entry_bytes() < 8 * field.width() => {
                packed(field, &chunk)?.into()
            }
            _ => chunk,
        };
        let count = chunk.len() / field.entry_bytes();
        if filled + count > block.m * block.n {
            return Err(StreamFault::TooLong.into());
        }
        if !segment.write_packed(filled, &chunk) {
            return Err(StreamFault::NotResidue.into());
        }
        filled += count;
    }
    if filled < block.m * block.n { Err(StreamFault::TooShort.into()) } else { Ok(segment) }
}

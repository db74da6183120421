//! Blocks as one stream, in chunks under AES-256-GCM.
//!
//! A key seals one stream only, so a chunk's number is a safe nonce, and it also stops chunks from
//! changing places.

use std::ops::Range;

use aws_lc_rs::aead::{AES_256_GCM, Aad, LessSafeKey, Nonce, UnboundKey};
use sdmm_algebra::{Matrix, Scratch};
use zeroize::zeroize_stack;

use super::error::DatabaseFailure;
use super::key::Key;
use super::volumes::{VALUE_BYTES, VolumeReader, VolumeWriter};

/// The length of the authentication tag that follows each chunk.
const TAG_BYTES: usize = 16;
/// The plain length of every chunk but a stream's last.
const CHUNK_BYTES: usize = VALUE_BYTES - TAG_BYTES;
/// How much of the stack is wiped after each chunk. The cipher leaves a few plain bytes there, well
/// within this depth.
const CIPHER_STACK_BYTES: usize = 1 << 14;
/// How many entries are packed or unpacked at a time.
const RUN_ENTRIES: usize = 4096;

/// The length of a stream of `plain` bytes once it is sealed.
pub(super) fn sealed_bytes(plain: u64) -> u64 {
    plain + plain.div_ceil(CHUNK_BYTES as u64) * TAG_BYTES as u64
}

fn cipher(key: &Key) -> LessSafeKey {
    LessSafeKey::new(UnboundKey::new(&AES_256_GCM, &key[..]).expect("the key has 32 bytes"))
}

fn nonce(index: u32) -> Nonce {
    let mut nonce = [0; 12];
    nonce[..4].copy_from_slice(&index.to_le_bytes());
    Nonce::assume_unique_for_key(nonce)
}

/// A buffer, wiped when dropped, for one chunk of a stream of `plain` bytes.
fn chunk_buffer(plain: u64) -> Scratch<u8> {
    Scratch::zeroed(plain.min(CHUNK_BYTES as u64) as usize)
}

/// Whether a block's entries take fewer bytes in the stream than in memory.
fn packs_smaller(block: &Matrix) -> bool {
    block.field().entry_bytes() < 8 * block.field().width()
}

/// Encrypts blocks into one stream.
pub(super) struct Sealer {
    cipher: LessSafeKey,
    /// The plain chunk that is being filled, of which `filled` bytes are in use.
    chunk: Scratch<u8>,
    filled: usize,
    /// The number of that chunk in the stream.
    index: u32,
}

impl Sealer {
    /// Begins a stream of at most `plain` bytes, under a key that seals no other.
    pub fn new(key: &Key, plain: u64) -> Self {
        Self { cipher: cipher(key), chunk: chunk_buffer(plain), filled: 0, index: 0 }
    }

    /// Appends a block's entries, each in as few whole bytes as its field needs.
    pub fn push(&mut self, block: &Matrix, out: &mut VolumeWriter) -> Result<(), DatabaseFailure> {
        if !packs_smaller(block) {
            return self.push_bytes(block.bytes(), out);
        }
        let field = block.field();
        let mut packed = Scratch::<u8>::zeroed(RUN_ENTRIES * field.entry_bytes());
        block.words().chunks(RUN_ENTRIES * field.width()).try_for_each(|words| {
            let packed = &mut packed[..words.len() / field.width() * field.entry_bytes()];
            field.pack(words, packed);
            self.push_bytes(packed, out)
        })
    }

    fn push_bytes(
        &mut self,
        mut bytes: &[u8],
        out: &mut VolumeWriter,
    ) -> Result<(), DatabaseFailure> {
        while !bytes.is_empty() {
            let (now, later) = bytes.split_at(bytes.len().min(CHUNK_BYTES - self.filled));
            self.chunk[self.filled..][..now.len()].copy_from_slice(now);
            self.filled += now.len();
            bytes = later;
            if self.filled == CHUNK_BYTES {
                self.seal_chunk(out)?;
            }
        }
        Ok(())
    }

    fn seal_chunk(&mut self, out: &mut VolumeWriter) -> Result<(), DatabaseFailure> {
        let chunk = &mut self.chunk[..std::mem::take(&mut self.filled)];
        let tag = self.cipher.seal_in_place_separate_tag(nonce(self.index), Aad::empty(), chunk);
        zeroize_stack::<CIPHER_STACK_BYTES>();
        self.index += 1;
        out.push(chunk)?;
        out.push(tag.expect("the chunk is short").as_ref())
    }

    /// Seals the last chunk, which may be short.
    pub fn finish(mut self, out: &mut VolumeWriter) -> Result<(), DatabaseFailure> {
        if self.filled > 0 { self.seal_chunk(out) } else { Ok(()) }
    }
}

/// Authenticates and decrypts a stream into blocks.
pub(super) struct Unsealer {
    /// Where the sealed bytes come from.
    pub source: VolumeReader,
    cipher: LessSafeKey,
    /// The offsets in the source of the chunks that are still to be opened.
    sealed: Range<u64>,
    /// The last chunk that was opened, of which the `unread` bytes are still to be handed out.
    chunk: Scratch<u8>,
    unread: Range<usize>,
    /// The number of the next chunk to open.
    index: u32,
}

impl Unsealer {
    /// Begins to read the stream of `plain` bytes that starts at the offset `start` in the source.
    pub fn new(key: &Key, source: VolumeReader, start: u64, plain: u64) -> Self {
        let sealed = start..start + sealed_bytes(plain);
        let chunk = chunk_buffer(plain);
        Self { source, cipher: cipher(key), sealed, chunk, unread: 0..0, index: 0 }
    }

    /// Overwrites a block with the next entries of the stream.
    pub fn fill(&mut self, block: &mut Matrix) -> Result<(), DatabaseFailure> {
        if !packs_smaller(block) {
            return self.fill_bytes(block.bytes_mut());
        }
        let field = block.field();
        let mut packed = Scratch::<u8>::zeroed(RUN_ENTRIES * field.entry_bytes());
        block.words_mut().chunks_mut(RUN_ENTRIES * field.width()).try_for_each(|words| {
            let packed = &mut packed[..words.len() / field.width() * field.entry_bytes()];
            self.fill_bytes(packed).map(|()| field.unpack(packed, words))
        })
    }

    /// Overwrites `bytes` with the next bytes of the stream.
    pub fn fill_bytes(&mut self, mut bytes: &mut [u8]) -> Result<(), DatabaseFailure> {
        while !bytes.is_empty() {
            if self.unread.is_empty() {
                let damage = |what| DatabaseFailure::Damage(format!("chunk {} {what}", self.index));
                let end = self.sealed.end.min(self.sealed.start + VALUE_BYTES as u64);
                let stored = self.source.read(self.sealed.start..end)?;
                let (sealed, tag) =
                    stored.split_last_chunk::<TAG_BYTES>().ok_or_else(|| damage("is missing"))?;
                // A chunk that lies within one block is opened straight into it.
                let plain = match bytes.split_off_mut(..sealed.len()) {
                    Some(plain) => plain,
                    None => {
                        self.unread = 0..sealed.len();
                        &mut self.chunk[..sealed.len()]
                    }
                };
                self.cipher
                    .open_separate_gather(nonce(self.index), Aad::empty(), sealed, tag, plain)
                    .map_err(|_| damage("was altered"))?;
                zeroize_stack::<CIPHER_STACK_BYTES>();
                self.sealed.start = end;
                self.index += 1;
            }
            let (now, later) = bytes.split_at_mut(bytes.len().min(self.unread.len()));
            now.copy_from_slice(&self.chunk[self.unread.start..][..now.len()]);
            self.unread.start += now.len();
            bytes = later;
        }
        Ok(())
    }
}

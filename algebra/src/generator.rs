//! The generator that masks are drawn from.

use ark_std::rand::{CryptoRng, Error, RngCore};
use aws_lc_rs::cipher::{AES_256, EncryptingKey, EncryptionContext, UnboundCipherKey};

use crate::memory::{Scratch, wipe, wiping_stack};

/// The size of the buffer from which short draws are served.
const BUFFER_BYTES: usize = 4096;
/// The bytes of a long draw that are zeroed and encrypted at a time, within the first-level cache.
const PIECE_BYTES: usize = 16 << 10;

/// AES-256 in counter mode. It cannot be cloned, keeps nothing that it has handed out, and wipes
/// its key when dropped. The key and the buffer are on the heap, so a move leaves no copy.
pub struct Generator {
    stream: Stream,
    buffer: Scratch<u8>,
    /// The bytes at the end of `buffer` that have not been handed out.
    unread: usize,
}

/// The key, and the number of the first block that has not been used.
struct Stream {
    key: Box<EncryptingKey>,
    next_block: u128,
}

impl Stream {
    /// Fills `bytes` with the next blocks. What is left of the last block is never used.
    fn fill(&mut self, bytes: &mut [u8]) {
        wiping_stack(|| {
            for piece in bytes.chunks_mut(PIECE_BYTES) {
                let counter = EncryptionContext::Iv128(self.next_block.to_be_bytes().into());
                self.next_block += piece.len().div_ceil(AES_256.block_len()) as u128;
                piece.fill(0);
                self.key.less_safe_encrypt(piece, counter).expect("counter mode takes any length");
            }
        });
    }
}

impl Generator {
    /// The generator whose key is `seed`. One seed always gives the same stream.
    pub fn from_seed(seed: &[u8; 32]) -> Self {
        let key = wiping_stack(|| {
            let key = UnboundCipherKey::new(&AES_256, seed).and_then(EncryptingKey::ctr);
            Box::new(key.expect("any 32 bytes are a key"))
        });
        let stream = Stream { key, next_block: 0 };
        Self { stream, buffer: Scratch::zeroed(BUFFER_BYTES), unread: 0 }
    }
}

impl RngCore for Generator {
    fn next_u32(&mut self) -> u32 {
        self.next_u64() as u32
    }

    #[inline]
    fn next_u64(&mut self) -> u64 {
        let mut bytes = [0; 8];
        self.fill_bytes(&mut bytes);
        let word = u64::from_le_bytes(bytes);
        wipe(&mut bytes);
        word
    }

    #[inline]
    fn fill_bytes(&mut self, bytes: &mut [u8]) {
        if bytes.len() >= BUFFER_BYTES {
            return self.stream.fill(bytes);
        }
        if bytes.len() > self.unread {
            self.stream.fill(&mut self.buffer);
            self.unread = BUFFER_BYTES;
        }
        let taken = &mut self.buffer[BUFFER_BYTES - self.unread..][..bytes.len()];
        bytes.copy_from_slice(taken);
        taken.fill(0);
        self.unread -= bytes.len();
    }

    fn try_fill_bytes(&mut self, bytes: &mut [u8]) -> Result<(), Error> {
        self.fill_bytes(bytes);
        Ok(())
    }
}

impl CryptoRng for Generator {}

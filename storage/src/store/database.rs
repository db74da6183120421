//! One bundle's sled database: its blocks as one stream, in chunks under AES-256-GCM.
//!
//! The key belongs to this bundle alone, so a chunk's number is a safe nonce, and it also stops
//! chunks from changing places. Each chunk has a tree to itself, because sled rewrites a whole
//! page, and keeps the old copy, whenever values that share the page are added.

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::time::Duration;

use aws_lc_rs::aead::{AES_256_GCM, Aad, LessSafeKey, Nonce, UnboundKey};
use sdmm_algebra::Matrix;
use sdmm_phases::offline::{Bundle, BundleKind};
use zeroize::Zeroizing;

use super::label::Key;

const FOLDER: &str = "sled";
const CHUNK_BYTES: usize = 1 << 20;
/// Whatever its capacity, sled's cache keeps a page in each of 256 shards. Closing empties it.
const CHUNKS_PER_OPENING: u32 = 24;
const VALUE: &[u8] = b"";
/// sled's default would make the smallest bundle take half a megabyte.
const SEGMENT_BYTES: usize = 1 << 12;

pub(super) enum ReadFailure {
    /// The machine's fault: the bundle may be sound.
    Disk(io::Error),
    Damage(String),
}

impl From<sled::Error> for ReadFailure {
    fn from(error: sled::Error) -> Self {
        use io::ErrorKind::{InvalidData, NotFound, UnexpectedEof};
        match error {
            sled::Error::Io(error)
                if !matches!(error.kind(), NotFound | UnexpectedEof | InvalidData) =>
            {
                Self::Disk(error)
            }
            _ => Self::Damage("its database cannot be read".into()),
        }
    }
}

fn open(bundle_folder: &Path) -> sled::Result<sled::Db> {
    let config = || {
        let config = sled::Config::new().path(bundle_folder.join(FOLDER));
        config.segment_size(SEGMENT_BYTES).cache_capacity(1 << 20).flush_every_ms(None)
    };
    // Our own lock is held, but sled's can outlive the previous handle for a moment.
    for _ in 0..10_000 {
        match config().open() {
            Err(sled::Error::Io(error)) if error.to_string().contains("could not acquire lock") => {
                std::thread::sleep(Duration::from_millis(1));
            }
            opened => return opened,
        }
    }
    config().open()
}

fn cipher(key: &Key) -> LessSafeKey {
    LessSafeKey::new(UnboundKey::new(&AES_256_GCM, &key[..]).expect("the key has 32 bytes"))
}

fn nonce(index: u32) -> Nonce {
    let mut nonce = [0; 12];
    nonce[..4].copy_from_slice(&index.to_le_bytes());
    Nonce::assume_unique_for_key(nonce)
}

pub(super) fn write(bundle_folder: &Path, key: &Key, bundle: &Bundle) -> io::Result<()> {
    let write = || {
        let (database, cipher) = (open(bundle_folder)?, cipher(key));
        let mut chunk = Zeroizing::new(Vec::with_capacity(CHUNK_BYTES + AES_256_GCM.tag_len()));
        let (mut index, mut left) = (0, bundle.kind().bytes() as usize);
        for mut bytes in
            bundle.sections().iter().flat_map(|section| section.iter()).map(Matrix::bytes)
        {
            while !bytes.is_empty() {
                let (now, later) = bytes.split_at(bytes.len().min(CHUNK_BYTES - chunk.len()));
                chunk.extend_from_slice(now);
                (bytes, left) = (later, left - now.len());
                if chunk.len() == CHUNK_BYTES || left == 0 {
                    cipher
                        .seal_in_place_append_tag(nonce(index), Aad::empty(), &mut *chunk)
                        .expect("the chunk is short");
                    database.open_tree(index.to_be_bytes())?.insert(VALUE, &chunk[..])?;
                    chunk.clear();
                    index += 1;
                }
            }
        }
        // Every opening reads all the values that the last segments of the log point to, several
        // times over. So the log of a large bundle ends in segments of filler.
        for filler in (1..=12).filter(|_| index > 1) {
            database.flush()?;
            database.insert(VALUE, &[filler; SEGMENT_BYTES / 5][..])?;
        }
        database.flush()?;
        drop(database);
        // Opening replays the log and takes a snapshot. Better now than in the online phase.
        open(bundle_folder).map(drop)
    };
    let outcome = catch_unwind(AssertUnwindSafe(write))
        .map_err(|_| io::Error::other("the database failed"))?;
    Ok(outcome?)
}

pub(super) fn read(
    bundle_folder: &Path,
    key: &Key,
    kind: &BundleKind,
) -> Result<Bundle, ReadFailure> {
    let read = || {
        let (mut database, cipher, field) =
            (open(bundle_folder)?, cipher(key), kind.scheme.field());
        let mut sections = kind.sections().map(|section| {
            Zeroizing::new(
                (0..section.count)
                    .map(|_| Matrix::zeros(field, section.rows, section.cols))
                    .collect::<Vec<_>>(),
            )
        });
        let mut chunk = Zeroizing::new(Vec::with_capacity(CHUNK_BYTES + AES_256_GCM.tag_len()));
        let (mut index, mut unread) = (0u32, 0..0);
        for mut bytes in
            sections.iter_mut().flat_map(|section| section.iter_mut()).map(Matrix::bytes_mut)
        {
            while !bytes.is_empty() {
                if unread.is_empty() {
                    if index > 0 && index % CHUNKS_PER_OPENING == 0 {
                        drop(database);
                        database = open(bundle_folder)?;
                    }
                    let damage = |what| ReadFailure::Damage(format!("chunk {index} {what}"));
                    let stored = database.open_tree(index.to_be_bytes())?.get(VALUE)?;
                    chunk.clear();
                    chunk.extend_from_slice(&stored.ok_or_else(|| damage("is missing"))?);
                    let plain = cipher.open_in_place(nonce(index), Aad::empty(), &mut chunk);
                    unread = 0..plain.map_err(|_| damage("was altered"))?.len();
                    index += 1;
                }
                let (now, later) = bytes.split_at_mut(bytes.len().min(unread.len()));
                now.copy_from_slice(&chunk[unread.start..][..now.len()]);
                unread.start += now.len();
                bytes = later;
            }
        }
        Ok(Bundle::from_sections(kind.clone(), sections))
    };
    // sled asserts on some kinds of damage.
    catch_unwind(AssertUnwindSafe(read))
        .unwrap_or_else(|_| Err(ReadFailure::Damage("its database is corrupt".into())))
}

//! A key file: the key, a checksum, and the *home*, which ties it to the files it was written to.
//!
//! The checksum covers the key, the manifest beside it and the home. Version 1 has no home. A
//! spent key file is all zeros.

use std::fs::{self, File, OpenOptions};
use std::io::{self, Read};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use aws_lc_rs::digest::{Context, SHA256, SHA256_OUTPUT_LEN};
use sdmm_phases::offline::fill_from_system;
use zeroize::Zeroizing;

use super::error::StoreError;
use super::home::{Identity, Whereabouts};
use crate::files::{self, if_there};

/// The name of the file that says what a folder holds.
pub(super) const MANIFEST: &str = "manifest.json";

/// The length of a key.
pub(super) const KEY_BYTES: usize = 32;
/// The length of the key and the checksum, which is all that version 1 has.
const HOMELESS_BYTES: usize = KEY_BYTES + SHA256_OUTPUT_LEN;
/// The length of the key, the checksum and the home, with which a key file begins.
pub(super) const HEADER_BYTES: usize = HOMELESS_BYTES + SHA256_OUTPUT_LEN;

/// A secret key, or a digest that is kept like one. It is boxed, so that moving it leaves no copy
/// behind.
pub(super) type Key = Box<Zeroizing<[u8; KEY_BYTES]>>;

/// Draws a key from the system's generator.
pub(super) fn new_key() -> Result<Key, StoreError> {
    let mut key = Key::default();
    fill_from_system(&mut key[..])?;
    Ok(key)
}

/// The SHA-256 of these parts, end to end.
pub(super) fn hash(parts: &[&[u8]]) -> Key {
    let mut context = Context::new(&SHA256);
    parts.iter().for_each(|part| context.update(part));
    let mut digest = Key::default();
    digest.copy_from_slice(context.finish().as_ref());
    digest
}

/// The name of a bundle for the workers: the same in every copy, and no clue to the key.
pub(super) fn tag(key: &Key) -> [u8; 16] {
    *hash(&[b"sdmm bundle tag", &key[..]]).first_chunk().expect("a digest is longer")
}

/// What reading a key file finds.
pub(super) enum KeyState {
    /// The key is destroyed, or its folder is gone.
    Spent,
    /// The key file or the manifest is missing, or fails the checksum.
    Altered,
    /// The checksum holds.
    Intact { key: Key, manifest: Vec<u8>, whereabouts: Whereabouts },
}

/// Where a key file is, or is to be.
pub(super) struct KeyFile {
    /// The folder with the manifest that the checksum covers.
    pub folder: PathBuf,
    /// The key file itself.
    pub path: PathBuf,
}

/// A key file that is open, with what its checksum and its home are checked against.
struct OpenFiles {
    key_file: File,
    manifest: Vec<u8>,
    identity: Identity,
}

impl KeyFile {
    /// The key file of a whole product's bundle, or of a placed matrix's masks.
    pub fn of(folder: &Path) -> Self {
        Self { folder: folder.into(), path: folder.join("key") }
    }

    /// Makes the key file, with `slots` after its header. The manifest must be there already.
    pub fn create(&self, key: &Key, slots: &[u8]) -> io::Result<()> {
        files::create_file(&self.path, &[])?;
        let file = self.write_header(key)?;
        file.write_all_at(slots, HEADER_BYTES as u64)
    }

    /// Makes these files the key's home.
    pub fn adopt(&self, key: &Key) -> io::Result<()> {
        self.write_header(key)?.sync_all()
    }

    /// Writes the key, with these files as its home, and returns the open key file.
    fn write_header(&self, key: &Key) -> io::Result<File> {
        let OpenFiles { key_file, manifest, identity } = self.open()?;
        let home = identity.home();
        let checksum = hash(&[&key[..], &manifest, home.as_ref()]);
        let header = Zeroizing::new([&key[..], &checksum[..], home.as_ref()].concat());
        key_file.write_all_at(&header, 0)?;
        Ok(key_file)
    }

    /// Opens the key file and reads the manifest. Both are opened for writing even to be read,
    /// because only then does [`Identity`] tell an image's layer from a home.
    fn open(&self) -> io::Result<OpenFiles> {
        let mut manifest_file = files::open_writable_if_allowed(&self.folder.join(MANIFEST))?;
        let key_file = files::open_writable_if_allowed(&self.path)?;
        let identity = Identity::of(&fs::metadata(&self.folder)?, &key_file, &manifest_file)?;
        let mut manifest = vec![];
        manifest_file.read_to_end(&mut manifest)?;
        Ok(OpenFiles { key_file, manifest, identity })
    }

    /// Reads the key and the manifest, and checks them against the checksum and the home.
    pub fn read(&self) -> io::Result<KeyState> {
        let Some(OpenFiles { key_file, manifest, identity }) = if_there(self.open())? else {
            // A folder loses its key before its name, and its name before any file.
            let header = if_there(File::open(&self.path).and_then(read_header))?;
            let is_spent = header.is_some_and(|header| is_zeroed(&header)) || !self.folder.exists();
            return Ok(if is_spent { KeyState::Spent } else { KeyState::Altered });
        };
        let header = read_header(key_file)?;
        if is_zeroed(&header) {
            return Ok(KeyState::Spent);
        }
        let Some((key_and_checksum, home)) = header.split_at_checked(HOMELESS_BYTES) else {
            return Ok(KeyState::Altered);
        };
        let (secret, checksum) = key_and_checksum.split_at(KEY_BYTES);
        if hash(&[secret, &manifest, home])[..] != *checksum {
            return Ok(KeyState::Altered);
        }
        let mut key = Key::default();
        key.copy_from_slice(secret);
        let whereabouts =
            if home.is_empty() { Whereabouts::Home } else { identity.whereabouts(home) };
        Ok(KeyState::Intact { key, manifest, whereabouts })
    }

    /// Overwrites the key where it lies, durably. This is the moment at which a bundle is spent.
    pub fn destroy(&self) -> io::Result<()> {
        let file = OpenOptions::new().write(true).open(&self.path)?;
        let length = (file.metadata()?.len() as usize).clamp(HOMELESS_BYTES, HEADER_BYTES);
        file.write_all_at(&[0; HEADER_BYTES][..length], 0)?;
        file.sync_all()
    }
}

/// Reads as much of a header as the file has.
fn read_header(file: File) -> io::Result<Zeroizing<Vec<u8>>> {
    // With room to spare the vector never moves, which would leave a copy of the key behind.
    let mut header = Zeroizing::new(Vec::with_capacity(2 * HEADER_BYTES));
    file.take(HEADER_BYTES as u64).read_to_end(&mut header)?;
    Ok(header)
}

/// Whether this is the header of a spent key.
fn is_zeroed(header: &[u8]) -> bool {
    header.len() >= HOMELESS_BYTES && header.iter().all(|&byte| byte == 0)
}

//! What the bundle of a whole product is: its label, the manifest that holds it, and its id.

use std::sync::Arc;
use std::time::{SystemTime, UNIX_EPOCH};

use sdmm_phases::offline::{BundleKind, Contents};
use sdmm_schemes::Shape;
use sdmm_schemes::scheme::SchemeSpec;
use serde::{Deserialize, Serialize};

use super::draft::{SERIAL_DIGITS, new_serial};
use super::error::StoreError;
use super::key::hash;
use super::state::{ALTERED, Unreadable, parse_manifest};

/// The version of the bundles that are dealt now.
const VERSION: u32 = 2;
/// The length of an id of version 1.
const FIRST_ID_DIGITS: usize = 16;
/// The digits at the head of an id that stand for the bundle's kind.
pub(super) const KIND_DIGITS: usize = 8;

/// A [`Label`] as it is stored, in JSON.
#[derive(Serialize, Deserialize)]
struct Manifest {
    /// The format's version, which version 1 leaves out.
    version: Option<u32>,
    id: String,
    created: u64,
    bytes: u64,
    shape: Shape,
    /// Whether the bundle also holds the masks' part of every share.
    evaluated: bool,
    scheme: SchemeSpec,
}

/// What can be told of a stored bundle without reading its blocks.
#[derive(Clone, Debug)]
pub struct Label {
    /// The scheme and shape that it was dealt for.
    pub kind: BundleKind,
    /// When it was dealt, in seconds since 1970.
    pub created: u64,
    /// The size of its blocks before they are sealed.
    pub bytes: u64,
    /// The name of its folder: digits for its kind, then a serial.
    pub(super) id: String,
    /// The version of the format that it is stored in.
    pub(super) version: u32,
}

/// Whether this is a bundle's id, of either version. Programs that know only version 1 pass over
/// the longer ids.
pub(super) fn is_id(name: &str) -> bool {
    [FIRST_ID_DIGITS, KIND_DIGITS + SERIAL_DIGITS].contains(&name.len())
        && name.bytes().all(|c| c.is_ascii_hexdigit())
}

impl Label {
    /// Labels a bundle that is dealt now, with a new id.
    pub fn new(kind: BundleKind) -> Result<Self, StoreError> {
        let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
        let id = Self::id_prefix(&kind) + &new_serial()?;
        Ok(Self { bytes: kind.packed_bytes(), kind, created: now.as_secs(), id, version: VERSION })
    }

    /// The digits that the ids of all bundles of this kind begin with.
    fn id_prefix(kind: &BundleKind) -> String {
        let facts = (kind.shape, kind.contents == Contents::Evaluated, kind.scheme.to_spec());
        let facts = serde_json::to_vec(&facts).expect("these are plain values");
        hex::encode(&hash(&[&facts])[..KIND_DIGITS / 2])
    }

    /// Writes the label as a manifest.
    pub fn to_bytes(&self) -> Vec<u8> {
        let manifest = Manifest {
            version: Some(self.version),
            id: self.id.clone(),
            created: self.created,
            bytes: self.bytes,
            shape: self.kind.shape,
            evaluated: self.kind.contents == Contents::Evaluated,
            scheme: self.kind.scheme.to_spec(),
        };
        serde_json::to_vec(&manifest).expect("these are plain values")
    }

    /// Reads a manifest of any version up to this program's.
    pub fn from_bytes(manifest: &[u8]) -> Result<Self, Unreadable> {
        let Manifest { version, id, created, bytes, shape, evaluated, scheme } =
            parse_manifest(manifest, VERSION)?;
        shape.check_size().map_err(|_| Unreadable::Damaged(ALTERED))?;
        let scheme = scheme.build().map_err(|error| Unreadable::Foreign(error.to_string()))?;
        let contents = if evaluated { Contents::Evaluated } else { Contents::MasksOnly };
        let kind = BundleKind { scheme: Arc::new(scheme), shape, contents };
        Ok(Self { kind, created, bytes, id, version: version.unwrap_or(1) })
    }
}

//! Whether something in the store can be used, and the mark that damage leaves.

use std::fs;
use std::path::Path;

use serde::Deserialize;
use serde::de::DeserializeOwned;

use super::error::StoreError;
use super::home::Whereabouts;
use crate::files;

/// The file that marks a folder as damaged, and holds the reason.
const DAMAGE_MARK: &str = "damaged";

/// The reason given for a key file or manifest that fails its checksum.
pub(super) const ALTERED: &str = "its key or manifest is missing or altered";
/// The reason given for a folder whose manifest names another folder.
pub(super) const MISPLACED: &str = "it is a copy of another bundle";

/// One line of a store's listing, where `L` is the kind of label.
#[derive(Clone, Debug)]
pub struct Entry<L> {
    pub id: String,
    pub state: State<L>,
}

impl<L> Entry<L> {
    /// The label, if what it stands for can be used.
    pub fn available(&self) -> Option<&L> {
        self.state.available()
    }
}

/// Whether a bundle, a batch or a matrix's masks can be used, with its label `L` if that can be
/// read.
#[derive(Clone, Debug)]
pub enum State<L> {
    /// Intact, and in the files that it was dealt into.
    Available(L),
    /// Intact, but not in the files that it was dealt into. It may have been spent there.
    Copied(L),
    /// Altered or incomplete, for this reason.
    Damaged(String),
    /// Intact, but of a newer version, or its field is an arkworks type that this program has not
    /// named.
    Foreign(String),
}

impl<L> State<L> {
    /// The label, if what it stands for can be used.
    pub fn available(&self) -> Option<&L> {
        match self {
            Self::Available(label) => Some(label),
            _ => None,
        }
    }

    /// The state of something undamaged, which depends only on where it is.
    pub(super) fn intact(label: L, whereabouts: Whereabouts) -> Self {
        match whereabouts {
            Whereabouts::Home => Self::Available(label),
            Whereabouts::Elsewhere => Self::Copied(label),
        }
    }

    /// The same state with another label.
    pub(super) fn map<M>(self, convert: impl FnOnce(L) -> M) -> State<M> {
        match self {
            Self::Available(label) => State::Available(convert(label)),
            Self::Copied(label) => State::Copied(convert(label)),
            Self::Damaged(reason) => State::Damaged(reason),
            Self::Foreign(reason) => State::Foreign(reason),
        }
    }

    /// This state, or [`State::Damaged`] if an earlier job has marked `folder` as damaged.
    pub(super) fn with_mark(self, folder: &Path) -> Self {
        fs::read_to_string(folder.join(DAMAGE_MARK)).map_or(self, Self::Damaged)
    }

    /// The state once all of `folder` has been read, with this outcome. On the way it makes the
    /// files private again, and clears a mark of damage that has proved false.
    pub(super) fn verified<T>(
        self,
        folder: &Path,
        read: Result<T, StoreError>,
    ) -> Result<Self, StoreError> {
        let _ = files::visit_tree(folder, &files::make_private);
        match read {
            Ok(_) => clear_damage_mark(folder),
            Err(StoreError::Damaged { reason, .. }) if self.available().is_some() => {
                return Ok(Self::Damaged(reason));
            }
            Err(StoreError::Damaged { .. } | StoreError::Copied(_)) => {}
            Err(error) => return Err(error),
        }
        Ok(self)
    }
}

/// Why a manifest cannot be read. Each case is that of the same name in `State`.
#[derive(Clone, Debug)]
pub enum Unreadable {
    Damaged(&'static str),
    Foreign(String),
}

impl<L> From<Unreadable> for State<L> {
    fn from(unreadable: Unreadable) -> Self {
        match unreadable {
            Unreadable::Damaged(reason) => Self::Damaged(reason.into()),
            Unreadable::Foreign(reason) => Self::Foreign(reason),
        }
    }
}

/// Parses any kind of manifest, if its version is at most `newest`.
pub(super) fn parse_manifest<M: DeserializeOwned>(
    bytes: &[u8],
    newest: u32,
) -> Result<M, Unreadable> {
    #[derive(Deserialize)]
    struct Versioned {
        version: u32,
    }
    if serde_json::from_slice(bytes).is_ok_and(|Versioned { version }| version > newest) {
        return Err(Unreadable::Foreign("it was made by a newer sdmm; upgrade sdmm".into()));
    }
    serde_json::from_slice(bytes).map_err(|_| Unreadable::Damaged(ALTERED))
}

/// Marks a folder as damaged. The mark only saves reading it again, so a failure to make the mark
/// is of no account.
pub(super) fn mark_damage(folder: &Path, reason: &str) {
    clear_damage_mark(folder);
    let _ = files::create_file(&folder.join(DAMAGE_MARK), reason.as_bytes());
}

fn clear_damage_mark(folder: &Path) {
    let _ = fs::remove_file(folder.join(DAMAGE_MARK));
}

//! The store of single-use bundles, and of the masks of placed matrices.
//!
//! Every bundle is a folder with its own sled database and its own key. So processes contend only
//! for the bundle they want, damage stays in one bundle, and removing the folder returns all its
//! space. A bundle is spent by zeroing its key. Whoever works on one holds its lock.

mod bundles;
mod database;
mod draft;
mod error;
mod home;
mod key;
mod label;
mod placed;
mod root;
mod sealed;
mod state;
mod volumes;

use std::time::Duration;

pub use crate::files::Claim;
pub use bundles::{Reservation, Shelf};
pub use error::StoreError;
pub use label::Label;
pub use placed::{
    BatchWriter, MATRIX_ID_BYTES, MaskBands, MaskWriter, PlacedLabel, PlacedReservation,
    PlacementId,
};
pub use root::Store;
pub use state::Unreadable;

/// One line of a store's listing, by default for the bundle of a whole product.
pub type Entry<L = Label> = state::Entry<L>;
/// Whether something in the store can be used, by default the bundle of a whole product.
pub type State<L = Label> = state::State<L>;

/// How long to sleep before asking again for a bundle that another process holds.
pub const BUSY_PAUSE: Duration = Duration::from_millis(20);

/// What concerns whole products and placed matrices alike.
impl Store {
    /// Counts the bundles that could be spent, those of placed matrices included.
    pub fn available(&self) -> Result<usize, StoreError> {
        let placed = self.list_placed()?;
        let placed: usize =
            placed.iter().filter_map(Entry::available).map(PlacedLabel::bundles).sum();
        Ok(placed + self.list()?.iter().filter_map(Entry::available).count())
    }

    /// Accepts a copy as the only one left, and returns how many bundles that makes usable.
    pub fn adopt(&self) -> Result<usize, StoreError> {
        Ok(self.adopt_bundles()? + self.adopt_placed()?)
    }
}

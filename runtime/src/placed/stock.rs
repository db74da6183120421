//! Dealing the bundles of a matrix that was placed with a store.

use std::sync::Arc;

use sdmm_algebra::available_threads;
use sdmm_phases::numbers::{Direction, NumberOptions};
use sdmm_phases::offline::{MaskSource, PlacedKind};
use sdmm_schemes::Shape;
use sdmm_schemes::proof::{Gate, clear};
use sdmm_storage::store::Store;

use super::error::PlacedError;
use super::resident::{Resident, Snapshot};
use crate::actors::dealer::{KeepUp, OnDealt, Purpose, Stocked};
use crate::error::Error;
use crate::job::Job;
use crate::memory;
use crate::session::Session;

/// The most memory for the bundles that are dealt in one pass over the masks.
const BATCH_BYTES: u64 = 64 << 20;

/// The bundles for one kind of product by a placed matrix. It follows the matrix as that changes.
pub struct PlacedStock {
    pub resident: Arc<Resident>,
    pub job: Job,
    pub direction: Direction,
    /// The most columns that an operand may have.
    pub columns: usize,
    /// The products' options, which say into how many limbs each column is split.
    pub options: NumberOptions,
    pub gate: Gate,
}

impl PlacedStock {
    /// The matrix as it is now, its store, and what its bundles must be.
    fn now(&self) -> Result<(Snapshot, Store, PlacedKind), Error> {
        let snapshot = self.resident.snapshot(&self.job)?;
        snapshot.check_usable()?;
        let store = snapshot.job.store.clone().ok_or(PlacedError::NoPrecomputation)?;
        let matrix = &snapshot.matrix;
        let geometry = matrix.placement.geometry();
        Shape::new(geometry.stored_rows().max(geometry.cols), 1, self.columns)?.check_size()?;
        let kind = matrix.placement.bundle_kind(
            self.direction,
            self.columns,
            matrix.options(self.options),
        );
        Ok((snapshot, store, kind))
    }

    /// How the store files the bundles: by the user's direction, which for a wide matrix is not the
    /// one in which workers multiply.
    fn is_for_transpose(&self) -> bool {
        self.direction == Direction::Transposed
    }

    /// The bytes that one bundle takes in the store.
    pub fn bundle_bytes(&self) -> Result<u64, Error> {
        let (snapshot, _, kind) = self.now()?;
        Ok(kind.packed_bytes(snapshot.scheme()))
    }

    /// Refuses bundles that the memory, or the disk, has no room for.
    fn check_room(&self, count: usize) -> Result<(), Error> {
        let (snapshot, store, kind) = self.now()?;
        memory::check("the bundle", kind.bytes(snapshot.scheme()).saturating_mul(4))?;
        Ok(store.check_space(kind.packed_bytes(snapshot.scheme()).saturating_mul(count as u64))?)
    }

    /// Deals one batch, in a pass over the stored masks of every segment.
    fn deal(
        &self,
        snapshot: &Snapshot,
        store: &Store,
        kind: PlacedKind,
        wanted: usize,
    ) -> Result<Vec<String>, Error> {
        let location = &snapshot.matrix.location;
        let cleared = clear(snapshot.scheme().clone(), self.gate)?;
        let count = wanted.min((BATCH_BYTES / kind.bytes(snapshot.scheme())).max(1) as usize);
        let other_masks = || PlacedError::OtherMasks(store.path().into());
        let transposed = self.is_for_transpose();
        let mut batch = store.add_placed(location.last_segment(), transposed, kind.block.p)?;
        let mut dealing = MaskSource::default().deal_placed(&cleared, kind, count)?;
        for &segment in &location.segments {
            for band in store.masks(segment)? {
                dealing.add(&band?, available_threads()).ok_or_else(other_masks)?;
            }
        }
        dealing.finish().ok_or_else(other_masks)?.into_iter().try_for_each(|it| batch.push(it))?;
        Ok(batch.finish()?)
    }
}

impl Stocked for PlacedStock {
    fn purpose(&self) -> Option<Purpose> {
        let (snapshot, _, kind) = self.now().ok()?;
        Some(Purpose::Placed(snapshot.matrix.location.last_segment(), kind))
    }

    fn count(&self) -> Result<usize, Error> {
        let (snapshot, store, kind) = self.now()?;
        let transposed = self.is_for_transpose();
        Ok(store.count_placed(snapshot.matrix.location.last_segment(), transposed, kind.block.p)?)
    }

    fn add(&self, wanted: usize) -> Result<Vec<String>, Error> {
        loop {
            let (snapshot, store, kind) = self.now()?;
            let dealt = self.deal(&snapshot, &store, kind, wanted);
            let segment = snapshot.matrix.location.last_segment();
            if self.resident.matrix().is_ok_and(|now| now.location.last_segment() == segment) {
                return dealt;
            }
            // Rows were appended, or the matrix was shared again, while these were being dealt.
            store.destroy_bundles(segment)?;
        }
    }
}

impl Session {
    /// Adds `count` bundles for products by a placed matrix, and returns their ids.
    pub fn precompute_placed(
        &self,
        stock: Arc<PlacedStock>,
        count: usize,
    ) -> Result<Vec<String>, Error> {
        Self::check_count(count)?;
        stock.check_room(count)?;
        self.add_bundles(stock, count)
    }

    /// Has the Dealer keep `level` such bundles in the store from now on.
    pub fn refill_placed(
        &self,
        stock: Arc<PlacedStock>,
        level: usize,
        on_dealt: OnDealt,
    ) -> Result<(), Error> {
        Self::check_count(level)?;
        stock.check_room(1)?;
        self.ask(&self.actors().dealer, KeepUp { stock, level, on_dealt })
    }
}

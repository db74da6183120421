//! Stocking a store.

use std::sync::Arc;

use sdmm_algebra::available_threads;
use sdmm_phases::offline::{BundleKind, Contents, MaskSource};
use sdmm_schemes::Shape;
use sdmm_schemes::proof::Cleared;
use sdmm_storage::store::{Entry, Store};

use super::dealt_for::DealtFor;
use super::error::{MOST_BUNDLES, SupplyError};
use crate::actors::dealer::{self, OnDealt, Purpose, Stocked};
use crate::error::Error;
use crate::memory;
use crate::session::Session;

/// One kind of bundle for one store. Its masks always come from a sound source.
#[derive(Clone)]
pub struct Stock {
    pub store: Store,
    pub scheme: Cleared,
    pub shape: Shape,
    pub contents: Contents,
}

impl Stock {
    pub fn kind(&self) -> BundleKind {
        let Self { shape, contents, .. } = *self;
        BundleKind { scheme: self.scheme.scheme().clone(), shape, contents }
    }

    /// Refuses bundles that the memory, or the disk, has no room for.
    fn check_room(&self, count: usize) -> Result<(), Error> {
        self.shape.check_size()?;
        let kind = self.kind();
        memory::check("the bundle", kind.bytes_while_dealing())?;
        Ok(self.store.check_space(kind.packed_bytes().saturating_mul(count as u64))?)
    }
}

impl Stocked for Stock {
    fn purpose(&self) -> Option<Purpose> {
        Some(Purpose::Whole(self.kind()))
    }

    fn count(&self) -> Result<usize, Error> {
        let kind = self.kind();
        let entries = self.store.list()?;
        Ok(entries.iter().filter_map(Entry::available).filter(|label| label.kind == kind).count())
    }

    fn add(&self, _wanted: usize) -> Result<Vec<String>, Error> {
        self.check_room(1)?;
        let Self { store, scheme, shape, contents } = self;
        let bundle = MaskSource::default().deal(scheme, *shape, *contents, available_threads())?;
        Ok(vec![store.add(bundle)?])
    }
}

impl Session {
    /// Refuses a count of bundles that is out of range.
    pub fn check_count(count: usize) -> Result<(), Error> {
        if (1..=MOST_BUNDLES).contains(&count) {
            Ok(())
        } else {
            Err(SupplyError::Count(count).into())
        }
    }

    /// Makes sure that there is room for `count` bundles, and notes what the store is dealt for.
    fn begin_stocking(&self, stock: &Stock, count: usize) -> Result<(), Error> {
        stock.check_room(count)?;
        let dealt_for = DealtFor::new(stock.scheme.scheme(), stock.shape, self.options.gate);
        Ok(dealt_for.note_in(&stock.store)?)
    }

    /// Adds `count` bundles for whole products, and returns their ids.
    pub fn precompute(&self, stock: &Stock, count: usize) -> Result<Vec<String>, Error> {
        Self::check_count(count)?;
        self.begin_stocking(stock, count)?;
        self.add_bundles(Arc::new(stock.clone()), count)
    }

    /// Has the Dealer add `count` bundles of any kind, and returns their ids.
    pub(crate) fn add_bundles(
        &self,
        stock: Arc<dyn Stocked>,
        count: usize,
    ) -> Result<Vec<String>, Error> {
        let mut ids = vec![];
        while ids.len() < count {
            self.check_interrupt()?;
            self.options.report("dealing", ids.len() as u64, count as u64);
            let add = dealer::Add(stock.clone(), count - ids.len());
            ids.extend(self.ask(&self.actors().dealer, add)?);
        }
        Ok(ids)
    }

    /// Has the Dealer keep `level` bundles for whole products in the store from now on.
    pub fn refill(&self, stock: Stock, level: usize, on_dealt: OnDealt) -> Result<(), Error> {
        Self::check_count(level)?;
        self.begin_stocking(&stock, 1)?;
        self.ask(&self.actors().dealer, dealer::KeepUp { stock: Arc::new(stock), level, on_dealt })
    }

    /// Whether a refill is running, or the error that ended one.
    pub fn is_refilling(&self) -> Result<bool, Error> {
        Ok(!self.ask(&self.actors().dealer, dealer::CheckRefills)?.is_empty())
    }

    /// Ends this client's refills, once the bundles being written are whole.
    pub fn stop_refills(&self) -> Result<(), Error> {
        self.ask(&self.actors().dealer, dealer::StopRefills)
    }
}

//! Running a job on one of a store's bundles.

use std::time::{Duration, Instant};

use sdmm_phases::numbers::Operands;
use sdmm_phases::offline::BundleKind;
use sdmm_storage::store::{BUSY_PAUSE, Reservation, Store, StoreError};

use super::dealt_for::DealtFor;
use super::search::{BundleSearch, Found};
use crate::actors::dealer::{CheckRefills, Purpose};
use crate::error::Error;
use crate::job::{Job, Outcome};
use crate::session::Session;

/// How long a job waits for bundles that other jobs hold.
pub(crate) const BUSY_PATIENCE: Duration = Duration::from_secs(120);

impl Session {
    /// Works out a whole product on the bundle in `store` that suits it best.
    pub(crate) fn multiply_from(
        &self,
        store: &Store,
        job: &Job,
        operands: &Operands,
    ) -> Result<Outcome, Error> {
        let started = Instant::now();
        store.check_not_forked()?;
        if let sdmm_schemes::plan::Choice::Given(scheme) = &job.choice {
            self.clear(scheme.clone())?;
        }
        let mut search = BundleSearch::new(self, store, job, operands);
        loop {
            let (reservation, kind) = self.reserve(&mut search)?;
            if job.words_only && !operands.result_fits_a_word(kind.scheme.field()) {
                return Err(Error::TooWideForOutput);
            }
            // An earlier sdmm may have dealt it, and left no note.
            DealtFor::new(&kind.scheme, kind.shape, self.options.gate).note_in(store)?;
            let id = reservation.id().to_string();
            let cautions = search.cautions(&kind.scheme)?;
            match self.multiply_on(job, operands, kind, Some(reservation), started) {
                // No share has left, so the next bundle will do as well.
                Err(Error::Store(damage @ StoreError::Damaged { .. })) => {
                    search.warnings.push(format!("{damage}, and was passed over"));
                    search.skipped.push(id);
                }
                outcome => {
                    let mut outcome = Outcome { bundle: Some(id), ..outcome? };
                    outcome.warnings.splice(..0, search.warnings.into_iter().chain(cautions));
                    return Ok(outcome);
                }
            }
        }
    }

    /// Holds a bundle that fits, waiting for one that is busy or that a refill is about to deal.
    fn reserve(&self, search: &mut BundleSearch) -> Result<(Reservation, BundleKind), Error> {
        let started = Instant::now();
        loop {
            match search.look()? {
                Found::Bundle(reservation, kind) => return Ok((reservation, kind)),
                Found::Nothing(Some(refusal)) => return Err(refusal),
                Found::Busy if started.elapsed() < BUSY_PATIENCE => {}
                Found::Nothing(None) if self.refill_will_serve(search)? => {}
                Found::Busy | Found::Nothing(None) => return Err(search.no_bundle()?),
            }
            self.check_interrupt()?;
            std::thread::sleep(BUSY_PAUSE);
        }
    }

    fn refill_will_serve(&self, search: &BundleSearch) -> Result<bool, Error> {
        let serves = |kind: &BundleKind| {
            search.fits(kind) && search.operands.embed(kind.scheme.field()).is_ok()
        };
        self.is_refilling_for(|purpose| matches!(purpose, Purpose::Whole(kind) if serves(&kind)))
    }

    /// Whether this client's Dealer is keeping up a supply whose purpose `serves`.
    pub(crate) fn is_refilling_for(&self, serves: impl Fn(Purpose) -> bool) -> Result<bool, Error> {
        let refills = self.ask(&self.actors().dealer, CheckRefills)?;
        Ok(refills.iter().filter_map(|stock| stock.purpose()).any(serves))
    }
}

//! What to deal when a store has nothing for a job: what it was dealt for, as far as the job
//! allows, and never a lower T.

use sdmm_schemes::Shape;
use sdmm_schemes::plan::{Choice, Dealing, Family, Request};
use sdmm_storage::store::{Entry, State, StoreError};

use super::SupplyError;
use super::dealt_for::DealtFor;
use super::error::Shortage;
use super::search::BundleSearch;
use crate::{Error, Job};

impl BundleSearch<'_> {
    /// The error for a store that has nothing for this job, with the command that would deal for
    /// it.
    pub fn no_bundle(&mut self) -> Result<Error, Error> {
        let entries = self.store.list()?;
        let store = self.store.path().to_path_buf();
        if entries.iter().any(|entry| matches!(entry.state, State::Copied(_))) {
            return Ok(StoreError::Copied(store).into());
        }
        let damage = |entry: &Entry| match &entry.state {
            State::Damaged(reason) => Some((entry.id.clone(), reason.clone())),
            _ => None,
        };
        let shortage = Shortage {
            store,
            others: entries.iter().filter_map(Entry::available).count(),
            inherited_colluders: Some(self.highest_colluders).filter(|&t| t > 1),
            damaged: entries.iter().filter_map(damage).collect(),
            settings: self.settings()?,
        };
        Ok(SupplyError::NoBundle(shortage.into()).into())
    }

    /// The options of the `precompute` command to advise, by their Python names.
    fn settings(&mut self) -> Result<Vec<(&'static str, String)>, Error> {
        let shape = self.operands.shape();
        let Some(asked) = self.request() else {
            self.plan(self.job.choice.clone())?;
            return Ok(vec![("shape", shape.to_string()), ("scheme", "FILE".into())]);
        };
        let asked = Request { dealing: Dealing::Ahead, ..asked.clone() };
        let mut kinds = self.dealt_for(&self.store.shelves()?)?;
        let modulus = kinds.first().map(|kind| kind.field).filter(|_| self.inherits_modulus());
        let asked = Request { field: asked.field.or(modulus), ..asked };
        if kinds.is_empty() {
            // Even unproved bundles showed what T was meant.
            kinds = DealtFor::all_in(self.store)?;
        }
        let past = self.model(&asked, kinds);
        let mut requests = past.iter().flat_map(|past| repeating(&asked, past));
        let advice = match requests.find_map(|it| self.plan(Choice::Planned(it)).ok()) {
            Some(advice) => advice,
            None => {
                let planned = self.plan(Choice::Planned(asked.clone()))?;
                // The job's other options leave no room for the store's T, which stands.
                let higher = past.filter(|past| self.inherits_colluders() && past.t > planned.t);
                higher.map_or(planned, |past| DealtFor { shape, ..past })
            }
        };
        let mut settings = DealtFor { proved: true, ..advice }.settings();
        settings.extend(asked.chain.map(|chain| ("chain", chain.to_string())));
        Ok(settings)
    }

    /// The kind of bundle whose scheme the advice should repeat. A job with a T of its own follows
    /// a higher one only if that could have served it.
    fn model(&self, asked: &Request, mut kinds: Vec<DealtFor>) -> Option<DealtFor> {
        let Shape { m, n, p } = self.operands.shape();
        let holds = |kind: &DealtFor| m <= kind.shape.m && n <= kind.shape.n && p <= kind.shape.p;
        if asked.declares_colluders() {
            let least = asked.fixed_colluders()?;
            kinds.retain(|kind| kind.t == least || kind.t > least && holds(kind));
        }
        kinds.into_iter().max_by_key(|kind| (kind.t, holds(kind)))
    }

    /// Plans this choice as the job would, since advice is no use for a scheme that it would
    /// refuse.
    fn plan(&self, choice: Choice) -> Result<DealtFor, Error> {
        let scheme = self.session.scheme_for(&Job { choice, ..self.job.clone() }, self.operands)?;
        let scheme = self.session.clear(scheme)?;
        self.job.check_workers(scheme.scheme())?;
        Ok(DealtFor::new(scheme.scheme(), self.operands.shape(), self.session.options.gate))
    }
}

/// Requests for what is asked, with the rest as it was in the past: first all of that, and at last
/// only its T.
fn repeating(asked: &Request, past: &DealtFor) -> [Request; 4] {
    let only_t = Request { t: Some(past.t), collusion: None, ..asked.clone() };
    // The K of an inner partition counts parts of the shared dimension, which an M says anew.
    let past_k = Some(past.k).filter(|_| past.l.is_some() || asked.m.is_none());
    let k = asked.k.or(past_k);
    let l = asked.l.or(past.l);
    let sized = Request {
        k,
        m: asked.m.or(past.m.filter(|_| k == past_k && l == past.l)),
        l,
        spare: asked.spare.max(Some(past.spare)),
        no_precompute: asked.no_precompute || !past.precompute && !asked.must_precompute,
        ..only_t.clone()
    };
    let family = match (asked.family, past.family) {
        // The job's own K or L has ruled the grid out.
        (Family::Auto, Family::Grid) if sized.m.is_none() => Family::Auto,
        (Family::Auto, family) | (family, _) => family,
    };
    let alike = Request { family, ..sized.clone() };
    [Request { field: asked.field.or(Some(past.field)), ..alike.clone() }, alike, sized, only_t]
}

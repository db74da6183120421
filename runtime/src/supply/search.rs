//! Choosing among a store's bundles, never less privately than the store was meant for.

use std::cmp::Reverse;
use std::sync::Arc;

use sdmm_algebra::Field;
use sdmm_phases::numbers::Operands;
use sdmm_phases::offline::BundleKind;
use sdmm_schemes::plan::{Choice, Request};
use sdmm_schemes::problem::{Blame, Problem};
use sdmm_schemes::proof::Gate;
use sdmm_schemes::scheme::Scheme;
use sdmm_storage::store::{Claim, Reservation, Shelf, State, Store};

use super::SupplyError;
use super::dealt_for::DealtFor;
use crate::{Error, Job, Session};

/// What one look at the store found.
pub(super) enum Found {
    Bundle(Reservation, BundleKind),
    /// The bundles that fit are held by other jobs.
    Busy,
    /// No bundle will do. The error says why, if only the gate or the size of the numbers stood in
    /// the way.
    Nothing(Option<Error>),
}

/// One job's search for a bundle, which may take several looks.
pub(super) struct BundleSearch<'a> {
    pub session: &'a Session,
    pub store: &'a Store,
    pub job: &'a Job,
    pub operands: &'a Operands,
    /// The least T to accept. For a job that declares none, it is the highest that any look has
    /// seen in the store, and otherwise 0.
    pub highest_colluders: usize,
    /// The ids of bundles that turned out to be damaged.
    pub skipped: Vec<String>,
    /// Schemes that the gate has refused, so that no proof is tried twice.
    unsound: Vec<Arc<Scheme>>,
    pub warnings: Vec<String>,
}

impl<'a> BundleSearch<'a> {
    pub fn new(
        session: &'a Session,
        store: &'a Store,
        job: &'a Job,
        operands: &'a Operands,
    ) -> Self {
        Self {
            session,
            store,
            job,
            operands,
            highest_colluders: 0,
            skipped: vec![],
            unsound: vec![],
            warnings: vec![],
        }
    }

    /// What the job asks of a scheme, unless it names exactly one.
    pub fn request(&self) -> Option<&'a Request> {
        match &self.job.choice {
            Choice::Planned(request) => Some(request),
            Choice::Given(_) => None,
        }
    }

    /// Whether the job declares no T, and so takes the store's.
    pub fn inherits_colluders(&self) -> bool {
        self.request().is_some_and(|request| !request.declares_colluders())
    }

    /// Whether the job works on residues and names no field, and so takes the store's.
    pub fn inherits_modulus(&self) -> bool {
        !self.operands.may_change_field() && self.request().is_some_and(|it| it.field.is_none())
    }

    /// Whether bundles of this kind suit the job in shape and scheme. Their field may still lack
    /// room for the numbers.
    pub fn fits(&self, kind: &BundleKind) -> bool {
        kind.scheme.colluders() >= self.highest_colluders
            && kind.layout().holds(self.operands.shape())
            && self.job.choice.accepts(&kind.scheme)
            && self.job.check_workers(&kind.scheme).is_ok()
    }

    /// Whether the shelf's scheme passes this job's gate. A proof that fails is tried once.
    fn is_sound(&mut self, Shelf { label, ids }: &Shelf) -> Result<bool, Error> {
        let scheme = &label.kind.scheme;
        if self.unsound.contains(scheme) {
            return Ok(false);
        }
        match self.session.clear(scheme.clone()) {
            Err(refusal) if refusal.blame() == Blame::Audit => {
                let id = &ids[0];
                self.warnings
                    .push(format!("the bundle {id} and any like it were passed over: {refusal}"));
                self.unsound.push(scheme.clone());
                Ok(false)
            }
            cleared => cleared.map(|_| true),
        }
    }

    /// The kinds that the store has or had, and that this job's gate would let through.
    pub fn dealt_for(&mut self, shelves: &[Shelf]) -> Result<Vec<DealtFor>, Error> {
        let gate = self.session.options.gate;
        let mut kinds = DealtFor::all_in(self.store)?;
        kinds.retain(|kind| kind.proved || gate == Gate::InsecureSkipProof);
        for shelf in shelves {
            if self.is_sound(shelf)? {
                kinds.push(DealtFor::new(&shelf.label.kind.scheme, shelf.label.kind.shape, gate));
            }
        }
        Ok(kinds)
    }

    /// Refuses to guess the modulus of a store that has been dealt for more than one field.
    fn check_modulus(&mut self, shelves: &[Shelf]) -> Result<(), Error> {
        let mut fields: Vec<Field> = self.dealt_for(shelves)?.iter().map(|it| it.field).collect();
        fields.sort_by_cached_key(Field::modulus);
        fields.dedup();
        if fields.len() > 1 {
            let store = self.store.path().into();
            return Err(SupplyError::ModulusInDoubt { store, fields }.into());
        }
        Ok(())
    }

    /// Raises the least T to the highest among sound bundles. Busy ones and those of other shapes
    /// count, since they show what the store is meant for.
    fn raise_colluders(&mut self, shelves: &[Shelf]) -> Result<(), Error> {
        let mut shelves: Vec<_> = shelves.iter().collect();
        shelves.sort_by_key(|shelf| Reverse(shelf.label.kind.scheme.colluders()));
        for shelf in shelves {
            let colluders = shelf.label.kind.scheme.colluders();
            if colluders > self.highest_colluders && self.is_sound(shelf)? {
                self.highest_colluders = colluders;
            }
        }
        Ok(())
    }

    /// Reserves the smallest bundle that fits, and of those the oldest.
    pub fn look(&mut self) -> Result<Found, Error> {
        let mut shelves = self.store.shelves()?;
        if self.inherits_modulus() {
            self.check_modulus(&shelves)?;
        }
        if self.inherits_colluders() {
            self.raise_colluders(&shelves)?;
        }
        shelves.retain(|shelf| self.fits(&shelf.label.kind));
        shelves.sort_by_cached_key(|shelf| (shelf.label.kind.bytes(), shelf.label.created));
        let mut busy = false;
        let mut any_would_do = false;
        let mut too_small = None;
        let mut unsound = None;
        for shelf in &shelves {
            let kind = &shelf.label.kind;
            if let Err(problem) = self.operands.embed(kind.scheme.field()) {
                too_small = Some(problem.into());
                continue;
            }
            if !self.is_sound(shelf)? {
                unsound = Some(kind.scheme.clone());
                continue;
            }
            any_would_do = true;
            for id in shelf.ids.iter().filter(|id| !self.skipped.contains(id)) {
                match self.store.claim(id)? {
                    // Only the first label of a shelf has been read.
                    Claim::Held(held) => match held.state() {
                        State::Available(label) if label.kind == *kind => {
                            return Ok(Found::Bundle(held, label.kind));
                        }
                        _ => {}
                    },
                    Claim::Busy => busy = true,
                    Claim::Gone => {}
                }
            }
        }
        Ok(match (busy, any_would_do) {
            (true, _) => Found::Busy,
            (false, true) => Found::Nothing(None),
            (false, false) => Found::Nothing(
                too_small.or_else(|| unsound.and_then(|scheme| self.session.clear(scheme).err())),
            ),
        })
    }

    /// What the user should hear about a bundle that the store chose for them.
    pub fn cautions(&self, scheme: &Scheme) -> Result<Vec<String>, Error> {
        let mut cautions = vec![];
        let t = scheme.colluders();
        if self.inherits_colluders() {
            let kinds = DealtFor::all_in(self.store)?;
            let highest = kinds.iter().filter(|kind| kind.proved).map(|kind| kind.t).max();
            cautions.extend(highest.filter(|&highest| highest > t).map(|highest| {
                format!(
                    "no T was given, so this ran at T={t}, the highest left in the store, which was once dealt for T={highest}; give T to insist on it"
                )
            }));
        }
        if self.inherits_modulus() {
            cautions.push(format!(
                "no field was given, so the result is modulo {}, the prime of the store's bundles",
                scheme.field().modulus()
            ));
        }
        Ok(cautions)
    }
}

//! Planning in a field that has room for the numbers.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};

use num_bigint::BigUint;
use sdmm_algebra::Field;
use sdmm_schemes::Shape;
use sdmm_schemes::plan::{Choice, Request, choose};
use sdmm_schemes::proof::{Gate, clear};
use sdmm_schemes::scheme::{FieldChoice, Scheme};

use crate::Error;
use crate::numbers::Operands;
use crate::numbers::placed::{FieldRole, PlacedNumbers, Survey};

/// How many plans a planner remembers.
const REMEMBERED: usize = 48;
/// The widest field whose residues take one word.
const FULL_WORD: FieldChoice = FieldChoice::Below(u64::MAX);

/// The fields whose residues take four words, narrowest first.
fn wide_fields() -> [FieldChoice; 2] {
    [Field::bn254(), Field::bls12_381()].map(FieldChoice::Exactly)
}

/// What the user has left open about a job's field.
struct FieldSearch {
    /// The field that the job has if its numbers ask for no other.
    own: FieldChoice,
    /// Whether the field is to be as narrow as the numbers allow.
    narrows: bool,
    /// The field may be widened if the numbers need it.
    widens: bool,
    /// The size of the cluster, if the scheme is planned for one.
    most_workers: Option<usize>,
}

impl FieldSearch {
    fn new(choice: &Choice) -> Self {
        match choice {
            Choice::Planned(request) => Self {
                own: request.field_choice(),
                narrows: request.fit_field && request.field.is_none(),
                widens: request.field.is_none(),
                most_workers: request.pool.map(|pool| pool.size),
            },
            Choice::Given(scheme) => {
                let fits = scheme.fitted_from().is_some();
                Self { own: FieldChoice::AUTO, narrows: fits, widens: fits, most_workers: None }
            }
        }
    }

    /// The schemes that can run in fields of fewer than eight bytes, from that of `least` up.
    fn narrow<E>(
        &self,
        least: Option<BigUint>,
        mut in_field: impl FnMut(FieldChoice) -> Result<Arc<Scheme>, E>,
    ) -> impl Iterator<Item = Arc<Scheme>> {
        let widths = least.map(|least| least.bits().div_ceil(8).max(1)..8).unwrap_or_default();
        widths
            .filter_map(move |bytes| in_field(FieldChoice::Below(1 << (8 * bytes))).ok())
            // With few points to choose from, a scheme may need more workers than there are.
            .filter(|scheme| self.most_workers.is_none_or(|most| scheme.workers() <= most))
            .filter(|scheme| clear(scheme.clone(), Gate::default()).is_ok())
    }
}

/// The scheme for placing a surveyed matrix, and the matrix's numbers in that scheme's field.
///
/// `in_field` gives the scheme in a field. A field left to the planner is widened if the matrix or
/// its demands need it, or narrowed as far as they allow if that is asked for.
pub fn scheme_for_placing<E: From<Error>>(
    choice: &Choice,
    survey: &Survey,
    mut in_field: impl FnMut(FieldChoice) -> Result<Arc<Scheme>, E>,
) -> Result<(Arc<Scheme>, PlacedNumbers), E> {
    let search = FieldSearch::new(choice);
    let holding = |scheme: Arc<Scheme>, role| {
        survey.in_field_as(scheme.field(), role).map(|numbers| (scheme, numbers))
    };
    let least = search.narrows.then(|| survey.least_modulus()).flatten();
    let is_fitted = search.narrows && survey.can_be_fitted();
    let narrowest = |scheme| holding(scheme, FieldRole::Narrowest);
    if let Some(found) = search.narrow(least, &mut in_field).find_map(narrowest) {
        return Ok(found);
    }

    let mut scheme = in_field(search.own)?;
    if search.widens && survey.may_change_field() {
        // A full word adds too little to be worth its slower kernels, unless bytes are what counts.
        let found = if is_fitted {
            narrowest(scheme.clone()).or_else(|| narrowest(in_field(FULL_WORD).ok()?))
        } else {
            holding(scheme.clone(), FieldRole::Usual)
        };
        if let Some(found) = found {
            return Ok(found);
        }
        let wide = wide_fields().into_iter().filter_map(|field| in_field(field).ok());
        for wide in wide {
            scheme = wide;
            if let Some(found) = holding(scheme.clone(), FieldRole::Fixed) {
                return Ok(found);
            }
        }
    }
    let numbers = survey.in_field(scheme.field()).map_err(Error::from)?;
    Ok((scheme, numbers))
}

/// Chooses the schemes of whole products. It remembers its last plans, so that a series of small
/// jobs searches and proves once.
#[derive(Default)]
pub struct Planner {
    /// The latest plans, newest first. The lock is never waited for: a forked child may find it
    /// locked for good.
    plans: Mutex<VecDeque<Remembered>>,
}

/// A scheme, and the question to which it was the answer.
struct Remembered {
    asked: (Request, FieldChoice, Shape),
    scheme: Arc<Scheme>,
}

impl Planner {
    /// The scheme for these operands. A field left to the planner is widened until they fit, or
    /// narrowed as far as they allow if that is asked for.
    pub fn scheme_for(&self, choice: &Choice, operands: &Operands) -> Result<Arc<Scheme>, Error> {
        let search = FieldSearch::new(choice);
        let in_field = |field| match choice {
            Choice::Planned(request) => self.choose(request, field, operands.shape()),
            Choice::Given(scheme) => match scheme.fitted_from().filter(|_| field != search.own) {
                Some(spec) => Ok(Arc::new(spec.build_given(Some(field))?)),
                None => Ok(scheme.clone()),
            },
        };
        let holding = |scheme: Arc<Scheme>| operands.embed(scheme.field()).map(|_| scheme);

        let least = search.narrows.then(|| operands.least_modulus()).flatten();
        if let Some(scheme) = search.narrow(least, in_field).find_map(|s| holding(s).ok()) {
            return Ok(scheme);
        }
        let mut problem = match holding(in_field(search.own)?) {
            Err(problem) if search.widens && operands.may_change_field() => problem,
            outcome => return outcome,
        };
        // A field that does not suit the scheme is passed over, since the next may.
        let wider = [FULL_WORD].into_iter().chain(wide_fields());
        for scheme in wider.filter_map(|field| in_field(field).ok()) {
            match holding(scheme) {
                Ok(scheme) => return Ok(scheme),
                Err(still) => problem = still,
            }
        }
        Err(problem)
    }

    /// Plans a scheme in this field, unless the same was asked lately.
    fn choose(
        &self,
        request: &Request,
        field: FieldChoice,
        shape: Shape,
    ) -> Result<Arc<Scheme>, Error> {
        let asked = (request.clone(), field, shape);
        let recall = |plans: &VecDeque<Remembered>| {
            plans.iter().find(|plan| plan.asked == asked).map(|plan| plan.scheme.clone())
        };
        if let Some(scheme) = self.plans.try_lock().ok().and_then(|plans| recall(&plans)) {
            return Ok(scheme);
        }
        let scheme = choose(request, field, shape)?;
        if let Ok(mut plans) = self.plans.try_lock() {
            plans.truncate(REMEMBERED - 1);
            plans.push_front(Remembered { asked, scheme: scheme.clone() });
        }
        Ok(scheme)
    }
}

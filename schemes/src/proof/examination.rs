//! An audit from start to end: privacy on each side, decodability, and how much leaks.

use sdmm_algebra::Matrix;

use super::coalitions::Coalitions;
use super::findings::{Findings, Method, SideFindings, Verdict};
use super::leakage::{Code, Leakage};
use super::options::{AuditOptions, DEFAULT_BUDGET};
use super::scan::{self, Goal, Scan, budget_for};
use super::structure::{self, Structure};
use super::witness::Witness;
use super::{decodability, faults};
use crate::scheme::Scheme;
use crate::{Error, Side};

/// The most coalitions that take only a moment to examine.
const QUICK_BUDGET: u64 = 10_000_000;
/// Bad coalitions are counted without being asked for when there are at most this many in all.
const ALWAYS_COUNTED: f64 = 1e6;

/// How hard to look once a proof is out of reach.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Effort {
    /// Examine no coalition unless all of them can be.
    ProofOnly,
    /// Examine as many as the budget allows.
    SearchForLeaks,
}

/// The whole audit: privacy, decodability, and how much coalitions of every size learn.
pub fn audit(scheme: &Scheme, options: &AuditOptions) -> Result<Findings, Error> {
    options.check(scheme)?;
    let mut findings = examine(scheme, options, Effort::SearchForLeaks);
    let budget = budget_for(scheme.field().width(), options.budget);
    let leakage = Side::BOTH.map(|side| measure_leakage(scheme, side, budget, &mut findings));
    Ok(Findings { leakage: Some(leakage), ..findings })
}

/// What coalitions of every size learn of one side. If those of the size asked about learn data
/// and the witness in `findings` does not show that, it is replaced by one that does.
fn measure_leakage(scheme: &Scheme, side: Side, budget: u64, findings: &mut Findings) -> Leakage {
    let size = findings.coalition_size;
    let is_secure = findings.sides[side as usize].verdict == Verdict::Secure;
    let code = Code {
        masks: scheme.linear().masks(side),
        data: scheme.linear().data(side),
        independent: if is_secure { size } else { 0 },
        is_decodable: findings.decodable,
    };
    let suspect = findings.witness.as_ref().filter(|witness| witness.side == side);
    let leakage = code.leakage(scheme.workers(), suspect.map(|x| &x.workers[..]), budget);
    if leakage.least[size - 1] > 0 && !findings.witness.iter().any(Witness::reveals_data) {
        let core = leakage.smallest.clone().filter(|workers| workers.len() <= size);
        let core = core.unwrap_or_else(|| code.any_that_learn());
        findings.witness = Witness::find(scheme, side, &structure::filled(&core, size));
    }
    leakage
}

/// Settles privacy and decodability as far as the budget allows, and leaves the leakage out.
pub(super) fn examine(scheme: &Scheme, options: &AuditOptions, effort: Effort) -> Findings {
    let size = options.coalition_size.unwrap_or(scheme.colluders()).min(scheme.workers());
    let linear = scheme.linear();
    let sides =
        Side::BOTH.map(|side| examine_side(side, linear.masks(side), size, options, effort));
    let witnesses = sides.iter().flat_map(|side| {
        side.bad
            .iter()
            .take(if size <= 16 { 1000 } else { 1 })
            .filter_map(|bad| Witness::find(scheme, side.side, bad))
    });
    // One that shows data is more telling than one that only shows the shares are related.
    let mut witnesses = witnesses.peekable();
    let first = witnesses.peek().cloned();
    let witness = witnesses.find(Witness::reveals_data).or(first);
    let mut faults = faults::of(scheme);
    let decoding_fault = if options.budget > DEFAULT_BUDGET {
        decodability::fault(scheme, options)
    } else {
        // However quick the audit of privacy is to be, a plan must know that it decodes.
        let options = AuditOptions { budget: DEFAULT_BUDGET, ..options.clone() };
        scheme.decoding_fault.get_or_init(|| decodability::fault(scheme, &options)).clone()
    };
    let decodable = decoding_fault.is_none();
    faults.extend(decoding_fault);
    let coalitions = Coalitions::new(scheme.workers(), size).count();
    Findings { coalition_size: size, coalitions, sides, witness, decodable, faults, leakage: None }
}

/// Whether every `size` rows of one side's masks are independent: by structure if possible, and
/// else one coalition at a time.
fn examine_side(
    side: Side,
    masks: &Matrix,
    size: usize,
    options: &AuditOptions,
    effort: Effort,
) -> SideFindings {
    let total = Coalitions::new(masks.rows(), size).count();
    let count_all =
        options.list_all || (effort == Effort::SearchForLeaks && total <= ALWAYS_COUNTED);
    let mut found = SideFindings {
        side,
        verdict: Verdict::Secure,
        method: Method::Structure,
        examined: 0,
        bad_count: None,
        bad: vec![],
    };
    let known_bad = match structure::of(masks, size) {
        Structure::Independent => return SideFindings { bad_count: Some(0), ..found },
        Structure::Dependent(coalition) => Some(coalition),
        Structure::Unknown => None,
    };
    let out_of_reach = effort == Effort::ProofOnly
        && total > budget_for(masks.field().width(), options.budget) as f64;
    if count_all || (known_bad.is_none() && !out_of_reach) {
        let Scan { examined, complete, bad, bad_count } =
            scan::run(masks, size, if count_all { Goal::AllBad } else { Goal::FirstBad }, options);
        let method = if complete || !bad.is_empty() { Method::Exhaustive } else { Method::Partial };
        found = SideFindings {
            method,
            examined,
            bad_count: complete.then_some(bad_count),
            bad,
            ..found
        };
    } else if known_bad.is_none() {
        found.method = Method::Partial;
    }
    if let Some(coalition) = known_bad.filter(|_| found.bad.is_empty()) {
        found.bad = vec![coalition];
        found.method = Method::Structure;
    }
    found.verdict = match found.method {
        _ if !found.bad.is_empty() => Verdict::Insecure,
        Method::Partial => Verdict::Unproven,
        _ => Verdict::Secure,
    };
    found
}

/// An audit that examines coalitions only if that takes a moment.
pub fn quick_audit(scheme: &Scheme) -> Findings {
    examine(
        scheme,
        &AuditOptions { budget: QUICK_BUDGET, ..AuditOptions::default() },
        Effort::ProofOnly,
    )
}

/// Whether the scheme decodes and no leak is found. Each coalition is bad with a chance of about
/// 1/p, so in a large field a long search is left to the gate.
pub(crate) fn might_pass(scheme: &Scheme) -> bool {
    let found = if scheme.field().bits() > 50 {
        quick_audit(scheme)
    } else {
        examine(scheme, &AuditOptions::default(), Effort::ProofOnly)
    };
    found.decodable && found.verdict() != Verdict::Insecure
}

/// Whether the scheme decodes and is proved private within the default budget.
pub(crate) fn passes(scheme: &Scheme) -> bool {
    examine(scheme, &AuditOptions::default(), Effort::ProofOnly).passed()
}

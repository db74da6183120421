//! The auditor's findings.

use std::sync::{Arc, OnceLock};

use sdmm_phases::audit::{Enumeration, LiveReport};
use sdmm_runtime::Session;
use sdmm_schemes::Side;
use sdmm_schemes::build::repair;
use sdmm_schemes::proof::{
    AuditOptions, Findings, Gate, Leakage, Method, SideFindings, Verdict, clear,
};
use sdmm_schemes::scheme::Scheme;
use serde_json::{Value, json};

use super::pictures::{leak_bars, leak_figure};
use super::store::plural;
use super::{merged, points, scheme_json};
use crate::error::Result;

/// What `sdmm audit` reports.
#[derive(Debug)]
pub(crate) struct AuditReport {
    scheme: Arc<Scheme>,
    pub audit: Findings,
    /// Whether every bad coalition is listed.
    list_all: bool,
    /// The most coalitions that a proof may examine.
    budget: u64,
    /// Whether it failed at its own T, so that other points might help.
    needs_repair: bool,
    repair: Option<Scheme>,
    /// What [`Self::sound`] found, if the audit was of smaller coalitions than T.
    sound_at_own_t: OnceLock<Option<Scheme>>,
    pub enumeration: Option<Enumeration>,
    pub live: Option<LiveReport>,
}

/// A number of coalitions, in full unless it is huge.
fn count(coalitions: f64) -> String {
    if coalitions < 1e12 { format!("{coalitions}") } else { format!("{coalitions:.3e}") }
}

/// Such as "1 job" or "2 jobs".
fn counted(count: usize, thing: &str) -> String {
    format!("{count} {thing}{}", plural(count))
}

impl AuditReport {
    pub fn new(session: &Session, scheme: Arc<Scheme>, options: AuditOptions) -> Result<Self> {
        let AuditOptions { list_all, budget, .. } = options;
        let audit = session.audit(scheme.clone(), options)?;
        let leaks =
            audit.verdict() == Verdict::Insecure && audit.coalition_size <= scheme.colluders();
        // No choice of points hides the inputs from more workers than there are masks.
        let is_past_mending =
            audit.verdict() == Verdict::Insecure && audit.coalition_size > scheme.colluders();
        let needs_repair = (leaks || !audit.decodable) && !is_past_mending;
        let repair = needs_repair.then(|| repair(&scheme)).flatten();
        Ok(Self {
            scheme,
            audit,
            list_all,
            budget,
            needs_repair,
            repair,
            sound_at_own_t: OnceLock::new(),
            enumeration: None,
            live: None,
        })
    }

    pub fn passed(&self) -> bool {
        self.audit.passed() && self.live.as_ref().is_none_or(|live| live.passed)
    }

    /// How many coalitions are bad, over both sides. `None` unless every one was examined.
    pub fn bad_count(&self) -> Option<u64> {
        self.audit.sides.iter().map(|side| side.bad_count).sum()
    }

    /// A scheme that is fit to be saved: this one, or else its repair. Jobs run at the scheme's own
    /// T, so an audit of smaller coalitions is not enough, and the proof is then made here.
    pub fn sound(&self) -> Option<&Scheme> {
        if !self.audit.passed() {
            return self.repair.as_ref();
        }
        if self.covers_own_t() {
            return Some(&self.scheme);
        }
        let at_own_t = || match clear(self.scheme.clone(), Gate::Prove { budget: self.budget }) {
            Ok(cleared) => Some(Scheme::clone(cleared.scheme())),
            Err(_) => repair(&self.scheme),
        };
        self.sound_at_own_t.get_or_init(at_own_t).as_ref()
    }

    /// Whether the coalitions examined are at least as large as the scheme's T.
    fn covers_own_t(&self) -> bool {
        self.audit.coalition_size >= self.scheme.colluders().min(self.scheme.workers())
    }

    pub fn leakage(&self) -> &[Leakage; 2] {
        self.audit.leakage.as_ref().expect("a full audit measures it")
    }

    fn blocks(&self) -> [usize; 2] {
        Side::BOTH.map(|side| self.scheme.partition().blocks(side))
    }

    /// The leaks against the size of the coalition, as SVG.
    pub fn figure(&self) -> String {
        leak_figure(self.leakage(), self.blocks(), self.scheme.colluders())
    }

    pub fn json(&self) -> Value {
        let audit = &self.audit;
        let [a, b] = self.leakage();
        let leak = |at: usize| {
            let exact = (a.least[at], b.least[at]) == (a.most[at], b.most[at]);
            let found =
                json!({ "size": at + 1, "a": a.least[at], "b": b.least[at], "exact": exact });
            let bounds = json!({ "a_at_most": a.most[at], "b_at_most": b.most[at] });
            if exact { found } else { merged(found, bounds) }
        };
        let mut findings = json!({
            "verdict": audit.verdict(),
            "decodable": audit.decodable,
            "method": audit.method(),
            "coalition_size": audit.coalition_size,
            "coalitions": if audit.coalitions < 1e15 { json!(audit.coalitions as u64) } else { json!(audit.coalitions) },
            "sides": audit.sides,
            "faults": audit.faults,
            "reveals_data": audit.reveals_data(),
            "leakage": (0..self.scheme.workers()).map(leak).collect::<Vec<_>>(),
        });
        let bad = audit.sides.iter().flat_map(|side| {
            side.bad.iter().map(|bad| json!({ "side": side.side, "workers": bad }))
        });
        let repair = |repair: &Scheme| json!({ "field": repair.field().modulus().to_string(), "points": points(repair) });
        let optional = [
            ("witness", audit.witness.as_ref().map(|witness| json!(witness))),
            ("bad_coalitions", self.list_all.then(|| bad.collect())),
            ("repair", self.repair.as_ref().map(repair)),
            ("enumeration", self.enumeration.as_ref().map(|enumeration| json!(enumeration))),
            ("live", self.live.as_ref().map(|live| json!(live))),
        ];
        optional
            .into_iter()
            .filter_map(|(key, value)| Some((key, value?)))
            .for_each(|(key, value)| findings[key] = value);
        merged(findings, scheme_json(&self.scheme))
    }

    pub fn text(&self) -> String {
        let audit = &self.audit;
        let mut lines = vec![
            ("scheme", self.scheme.to_string()),
            (
                "verdict",
                format!("{}, against coalitions of {}", audit.verdict(), audit.coalition_size),
            ),
            ("side A", self.side(&audit.sides[0])),
            ("side B", self.side(&audit.sides[1])),
            ("decodes", if audit.decodable { "yes" } else { "no" }.into()),
        ];
        if !self.covers_own_t() {
            let t = self.scheme.colluders();
            lines.push((
                "caution",
                format!("jobs run this scheme at T={t}, which this audit does not cover"),
            ));
        }
        lines.extend(audit.faults.iter().map(|fault| ("fault", fault.clone())));
        if let Some(witness) = &audit.witness {
            let outcome = match audit.reveals_data() {
                _ if witness.reveals_data() => "learn a combination of the blocks",
                Some(false) => {
                    "learn no data, nor do any others; their shares are only not uniform"
                }
                _ => "learn no data this way, but their shares are related",
            };
            lines.push((
                "attack",
                format!(
                    "workers {:?} cancel the masks of {} and {outcome}:",
                    witness.workers, witness.side
                ),
            ));
            lines.push(("", witness.equation(&self.scheme)));
        }
        for side in audit.sides.iter().filter(|_| self.list_all) {
            lines.extend(
                side.bad.iter().map(|workers| ("bad", format!("{} {workers:?}", side.side))),
            );
        }
        lines.push((
            "leaks",
            "independent combinations of blocks that the best coalition of each size learns:"
                .into(),
        ));
        lines.extend(leak_bars(self.leakage(), self.blocks()).into_iter().map(|bar| ("", bar)));
        lines.extend(self.needs_repair.then(|| ("repair", self.repair_advice())));
        lines.extend(self.enumeration.as_ref().map(|found| ("counted", enumeration(found))));
        if let Some(live) = &self.live {
            let jobs = counted(live.jobs, "job");
            let coalitions = counted(live.coalitions, "coalition");
            let alarms = format!("false alarms at most {:e}", live.false_alarm_rate);
            lines.push(("live", format!("evidence, not proof: {jobs}, {coalitions}, {alarms}")));
            lines.extend(live.tests.iter().map(|test| {
                let outcome = if test.passed { "passed" } else { "FAILED" };
                (
                    "",
                    format!(
                        "{}: {outcome} ({}, p ≤ {:.1e})",
                        test.name,
                        counted(test.checks, "check"),
                        test.p_value
                    ),
                )
            }));
        }
        lines
            .iter()
            .map(|(label, text)| format!("{label:<8} {text}"))
            .collect::<Vec<_>>()
            .join("\n")
    }

    /// The verdict on one side, and how it was reached.
    fn side(&self, side: &SideFindings) -> String {
        let all = count(self.audit.coalitions);
        match (side.verdict, side.method, side.bad_count) {
            (Verdict::Secure, Method::Structure, _) => {
                format!("secure: proved for all {all} coalitions by the structure of the masks")
            }
            (Verdict::Secure, ..) => format!("secure: all {all} coalitions were examined"),
            (Verdict::Insecure, _, Some(bad)) => {
                format!("insecure: {bad} of {all} coalitions hold shares that are not uniform")
            }
            (Verdict::Insecure, _, None) => {
                "insecure: at least one coalition holds shares that are not uniform".into()
            }
            (Verdict::Unproven, ..) => format!(
                "unproven: no bad one among {} of {all} coalitions ({:.2e} of them); a larger budget examines more",
                side.examined,
                side.examined as f64 / self.audit.coalitions
            ),
        }
    }

    fn repair_advice(&self) -> String {
        let Some(repair) = &self.repair else {
            let none = match self.scheme.table() {
                Some(_) => "no points were found that mend this table",
                None => "only a degree table can be mended, by moving its points",
            };
            return format!("{none}; `sdmm plan` offers sound schemes");
        };
        let points = points(repair).join(", ");
        let place = if points.len() <= 200 {
            format!("at the points [{points}]")
        } else {
            "at other points".into()
        };
        format!(
            "the table is private and decodes in the field {} {place}; `sdmm audit -o FILE` saves that",
            repair.field()
        )
    }
}

/// What putting every value of the masks through the encoder showed.
fn enumeration(found: &Enumeration) -> String {
    let inputs = if found.every_input {
        format!("all {} inputs", found.inputs)
    } else {
        format!("{} sample inputs", found.inputs)
    };
    let outcome = match found.uneven.len() {
        0 => "every coalition saw each tuple of shares equally often".into(),
        uneven => {
            format!("{} saw some tuples more often than others", counted(uneven, "coalition"))
        }
    };
    format!(
        "all {} values of the masks through the encoder, for {inputs}: {outcome}",
        found.mask_values
    )
}

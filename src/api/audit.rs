//! Auditing a scheme.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use sdmm_formats::scheme_file;
use sdmm_phases::audit::JobRecord;
use sdmm_phases::offline::InsecureFlaw;
pub(crate) use sdmm_schemes::proof::DEFAULT_BUDGET;
use sdmm_schemes::proof::{self, AuditOptions};
use sdmm_schemes::scheme;

use crate::error::{Error, Result};
use crate::report::pictures::write_svg;
use crate::report::{AttackReport, AuditReport};
use crate::{Client, Job, Matrix, Numbers, Scheme};

/// The most jobs that the live tests may run, since all their views are held in memory.
const MOST_LIVE_JOBS: usize = 32;
const MOST_THREADS: usize = 1024;
/// Entries in each share of a live job, beyond the T that a rank needs.
const LIVE_ENTRIES: usize = 2048;

/// What every worker received in one job, with the inputs to hold an attack's findings against.
pub(crate) type Record = Arc<JobRecord>;

/// Whether any T workers' shares are uniform.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Verdict {
    /// Proved for every coalition.
    Secure,
    /// Some coalition's shares are not uniform.
    Insecure,
    /// There are too many coalitions to examine, and no bad one was found.
    Unproven,
}

/// The auditor's findings. They display as `sdmm audit` prints them.
#[derive(Debug)]
pub struct Audit(pub(crate) AuditReport);

/// How far an audit goes. The options are those of `sdmm audit`.
///
/// ```
/// use sdmm::{Client, Examination, Scheme, Verdict};
///
/// // Shamir's scheme on three workers, asked about pairs.
/// let shamir = Scheme::from_json(
///     r#"{"family": "linear", "field": 29, "blocks": [1, 1, 1], "T": 1, "precompute": false,
///         "a_data": [[1], [1], [1]], "a_mask": [[1], [2], [3]],
///         "b_data": [[1], [1], [1]], "b_mask": [[1], [2], [3]]}"#,
/// )?;
/// let audit = Client::new().examine(&shamir.colluders(2), &Examination::new().list_all())?;
/// assert_eq!((audit.verdict(), audit.leakage()[0]), (Verdict::Insecure, &[0, 1, 1][..]));
/// # Ok::<(), sdmm::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Examination {
    list_all: bool,
    budget: Option<u64>,
    threads: Option<usize>,
    enumerate: bool,
    live: Option<usize>,
    flaw: Option<InsecureFlaw>,
    /// The job whose progress and interrupt the audit uses.
    pub(crate) job: Job,
}

impl Examination {
    /// The proof, with a witness, a repair and how much leaks.
    pub fn new() -> Self {
        Self::default()
    }

    /// Lists every bad coalition.
    pub fn list_all(self) -> Self {
        Self { list_all: true, ..self }
    }

    /// The most coalitions to examine on each side before the verdict is [`Verdict::Unproven`].
    pub fn budget(self, coalitions: u64) -> Self {
        Self { budget: Some(coalitions), ..self }
    }

    /// Threads that examine coalitions. The default is all cores.
    pub fn threads(self, count: usize) -> Self {
        Self { threads: Some(count), ..self }
    }

    /// On a tiny field, puts every value of the masks through the encoder and counts the shares.
    pub fn enumerate(self) -> Self {
        Self { enumerate: true, ..self }
    }

    /// Runs so many jobs on made-up data, and tests what the workers received.
    pub fn live(self, jobs: usize) -> Self {
        Self { live: Some(jobs), ..self }
    }

    /// Deals those jobs badly, to see the tests notice: `biased`, `repeats-mask` or `reuses-masks`.
    pub fn insecure_dealer(self, flaw: &str) -> Result<Self> {
        let unknown = |_| {
            Error::input(format!(
                "`{flaw}` is not a flaw; use biased, repeats-mask or reuses-masks"
            ))
        };
        Ok(Self { flaw: Some(serde_json::from_value(flaw.into()).map_err(unknown)?), ..self })
    }

    /// As [`Job::interrupt_when`].
    pub fn interrupt_when(self, stop: impl Fn() -> bool + Send + Sync + 'static) -> Self {
        Self { job: self.job.interrupt_when(stop), ..self }
    }

    /// What this examination asks about `scheme`, with no jobs for the live tests yet. Without a
    /// `coalition_size`, that is the scheme's T.
    pub(crate) fn inquiry(
        &self,
        scheme: Arc<scheme::Scheme>,
        coalition_size: Option<usize>,
    ) -> Result<Inquiry> {
        let usual = AuditOptions::default();
        let options = AuditOptions {
            coalition_size,
            budget: self.budget.unwrap_or(usual.budget),
            threads: self.threads.unwrap_or(usual.threads),
            list_all: self.list_all,
            ..usual
        };
        options.check(&scheme)?;
        Ok(Inquiry { scheme, options, enumerate: self.enumerate, records: vec![] })
    }

    /// Refuses counts that are out of range, and a bad dealer with no live tests.
    fn check(&self) -> Result<()> {
        let counts = [
            ("budget", self.budget.map(|budget| budget as usize), 10usize.pow(15)),
            ("threads", self.threads, MOST_THREADS),
            ("live", self.live, MOST_LIVE_JOBS),
        ];
        for (name, count, most) in counts {
            if let Some(count) = count.filter(|count| !(1..=most).contains(count)) {
                return Err(Error::curable(
                    format!("a count of {count} is out of range"),
                    move |terms| format!("give {} from 1 to {most}", terms.option(name)),
                ));
            }
        }
        if self.flaw.is_some() && self.live.is_none() {
            let cause = "a bad dealer shows only in the live tests";
            return Err(Error::curable(cause, |terms| {
                format!("add {}", terms.setting("live", &2))
            }));
        }
        Ok(())
    }
}

impl Scheme {
    /// Proves the scheme private, or finds the attack. On a scheme from a file or a plan,
    /// [`Scheme::colluders`] asks about coalitions of another size.
    pub fn audit(&self) -> Result<Audit> {
        Client::new().audit(self)
    }

    /// The scheme to audit, and the size of coalition to ask about if that is not its own T.
    fn audited(&self) -> Result<(Arc<scheme::Scheme>, Option<usize>)> {
        let mut asked = self.clone();
        let coalition_size = asked.given.as_ref().and_then(|_| asked.request.t.take());
        Ok((asked.choice()?.scheme(None)?, coalition_size))
    }
}

/// All that one audit is to do.
#[derive(Clone)]
pub(crate) struct Inquiry {
    pub scheme: Arc<scheme::Scheme>,
    options: AuditOptions,
    enumerate: bool,
    /// Jobs whose views are put to the live tests.
    pub records: Vec<Record>,
}

impl Client {
    /// [`Scheme::audit`], on this client.
    pub fn audit(&self, scheme: &Scheme) -> Result<Audit> {
        self.examine(scheme, &Examination::new())
    }

    /// Audits a scheme as far as `how` asks.
    pub fn examine(&self, scheme: &Scheme, how: &Examination) -> Result<Audit> {
        how.check()?;
        let (scheme, coalition_size) = scheme.audited()?;
        let mut inquiry = how.inquiry(scheme, coalition_size)?;
        inquiry.records = self.live_jobs(&inquiry.scheme, how)?;
        self.inquire(&how.job, inquiry)
    }

    /// Carries out an inquiry, with the progress and the interrupt of `job`.
    pub(crate) fn inquire(&self, job: &Job, inquiry: Inquiry) -> Result<Audit> {
        let Inquiry { scheme, options, enumerate, records } = inquiry;
        let session = self.session(&job.session)?;
        let mut report = AuditReport::new(&session, scheme.clone(), options)?;
        report.enumeration = enumerate.then(|| session.enumerate_masks(scheme)).transpose()?;
        report.live = (!records.is_empty()).then(|| session.test_views(records)).transpose()?;
        Ok(Audit(report))
    }

    /// What `workers` recover by pooling their views of these jobs.
    pub(crate) fn attack(&self, records: Vec<Record>, workers: Vec<usize>) -> Result<AttackReport> {
        let leaks = self.session(&Default::default())?.attack(records.clone(), workers.clone())?;
        Ok(AttackReport { records, workers, leaks })
    }

    /// Runs the jobs for the live tests on made-up data, and returns what their workers received.
    /// There are none if the scheme does not decode.
    fn live_jobs(&self, scheme: &Arc<scheme::Scheme>, how: &Examination) -> Result<Vec<Record>> {
        let Some(count) = how.live else { return Ok(vec![]) };
        let job = how.job.clone().scheme(Scheme::exactly(scheme.clone())).numbers(Numbers::MODULAR);
        let mut job = job.insecure_skip_audit().insecure_dealer(how.flaw)?;
        job.watch();
        if self.session(&job.session)?.clear(scheme.clone()).is_err() {
            return Ok(vec![]);
        }
        let [m, parts, p] = scheme.partition().grid();
        let n = parts * (LIVE_ENTRIES + scheme.colluders());
        let mut records = Vec::new();
        for seed in 0..count as u64 {
            // 0, 1 and 2 are residues in every field.
            let a = Matrix::random(m, n, 0..=2, 2 * seed);
            let b = Matrix::random(n, p, 0..=2, 2 * seed + 1);
            records.extend(self.multiply(&job, &a, &b)?.record);
        }
        Ok(records)
    }
}

impl Audit {
    /// The verdict on privacy.
    pub fn verdict(&self) -> Verdict {
        match self.0.audit.verdict() {
            proof::Verdict::Secure => Verdict::Secure,
            proof::Verdict::Insecure => Verdict::Insecure,
            proof::Verdict::Unproven => Verdict::Unproven,
        }
    }

    /// Whether the answers determine the product.
    pub fn is_decodable(&self) -> bool {
        self.0.audit.decodable
    }

    /// A coalition whose shares are not uniform.
    pub fn bad_coalition(&self) -> Option<&[usize]> {
        self.0.audit.witness.as_ref().map(|witness| &witness.workers[..])
    }

    /// Whether it is secure and decodes, and any live tests passed.
    pub fn passed(&self) -> bool {
        self.0.passed()
    }

    /// Whether some coalition of the size asked about learns data, which shares that are not uniform
    /// need not show. `None` if the budget did not settle it.
    pub fn reveals_data(&self) -> Option<bool> {
        self.0.audit.reveals_data()
    }

    /// For A and for B, and for each size of coalition from 1 on: the most independent combinations
    /// of blocks that one was found to learn.
    pub fn leakage(&self) -> [&[usize]; 2] {
        self.0.leakage().each_ref().map(|side| &side.least[..])
    }

    /// The [`leakage`](Self::leakage) as an SVG picture.
    pub fn to_svg(&self) -> String {
        self.0.figure()
    }

    /// Writes [`to_svg`](Self::to_svg) to a file.
    pub fn draw(&self, path: impl AsRef<Path>) -> Result<()> {
        write_svg(path.as_ref(), || Ok(self.to_svg()))
    }

    /// Writes a scheme file that passes: the repaired scheme, or this one if it is sound. Says
    /// whether there was one.
    pub fn write(&self, path: impl AsRef<Path>) -> Result<bool> {
        let written = self.0.sound().map(|sound| scheme_file::write(path.as_ref(), sound));
        Ok(written.transpose()?.is_some())
    }

    /// What `sdmm audit --json` prints.
    pub fn to_json(&self) -> String {
        self.0.json().to_string()
    }
}

impl fmt::Display for Audit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.text())
    }
}

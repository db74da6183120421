//! Options that several commands share.

use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use clap::Args;
use sdmm_schemes::plan::{Family, Request};
use sdmm_schemes::proof::DEFAULT_BUDGET;

use crate::{Cluster, Error, Job, Result, Scheme};

/// A number, or for `plan` a range such as `1..16`, with both ends.
#[derive(Clone, Copy)]
struct Span {
    first: usize,
    last: usize,
    is_range: bool,
}

impl FromStr for Span {
    type Err = &'static str;

    fn from_str(text: &str) -> std::result::Result<Self, Self::Err> {
        let range = text.split_once("..=").or(text.split_once(".."));
        let (first, last) = range.unwrap_or((text, text));
        match (first.parse(), last.parse()) {
            (Ok(first), Ok(last)) if first <= last => {
                Ok(Self { first, last, is_range: range.is_some() })
            }
            _ => Err("give a whole number, or for `sdmm plan` a rising range such as 1..16"),
        }
    }
}

#[derive(Args)]
#[command(next_help_heading = "Scheme")]
pub(super) struct SchemeOptions {
    /// Blocks that A is cut into
    #[arg(short = 'K')]
    k: Option<Span>,
    /// Column blocks that B is cut into
    #[arg(short = 'L')]
    l: Option<Span>,
    /// Workers that may collude [default: 1]
    #[arg(short = 'T')]
    t: Option<Span>,
    /// The most workers to use, spares included
    #[arg(long, value_name = "N")]
    workers: Option<Span>,
    /// The share of the workers that may collude, such as 0.6
    #[arg(long, value_name = "SHARE")]
    collusion: Option<f64>,
    /// auto, gasp, gasp-small, gasp-big, integer, cyclic, inner or stand-in
    #[arg(long, default_value = "auto")]
    family: Family,
    /// Use GASP_r with this r
    #[arg(long, value_name = "R")]
    chain: Option<usize>,
    /// Use more workers instead of multiplying the masks offline
    #[arg(long)]
    no_precompute: bool,
    /// Use precomputation even where the planner would do without
    #[arg(long, conflicts_with = "no_precompute")]
    precompute: bool,
    /// Extra workers, to cover as many that are slow, dead or lying
    #[arg(long, value_name = "S", default_value = "0")]
    spare: Span,
    /// auto, fit (the narrowest that holds the result), an odd prime below 2^64, m31, m61,
    /// goldilocks, bn254 or bls12-381
    #[arg(long, default_value = "auto")]
    field: String,
    /// The user's link in Gbit/s, for ranking schemes [default: 10]
    #[arg(long, value_name = "GBITS")]
    link_speed: Option<f64>,
    /// A scheme file, such as `sdmm plan -o` writes
    #[arg(long, value_name = "FILE")]
    scheme: Option<PathBuf>,
}

impl SchemeOptions {
    /// For the cluster in this file, if there is one.
    pub fn scheme_on(&self, cluster: Option<&PathBuf>) -> Result<Scheme> {
        if self.has_range() {
            return Err(Error::input("only `sdmm plan` takes a range; give one number"));
        }
        self.first_on(cluster)
    }

    pub fn scheme(&self) -> Result<Scheme> {
        self.scheme_on(None)
    }

    fn spans(&self) -> [Option<Span>; 5] {
        [self.k, self.l, self.workers, Some(self.spare), self.t]
    }

    pub fn has_range(&self) -> bool {
        self.spans().iter().flatten().any(|span| span.is_range)
    }

    /// Every combination of the ranges, with T changing fastest.
    pub fn sweep_on(&self, cluster: Option<&PathBuf>) -> Result<impl Iterator<Item = Scheme>> {
        let setters =
            [Scheme::a_blocks, Scheme::b_blocks, Scheme::workers, Scheme::spare, Scheme::colluders];
        let mut all: Box<dyn Iterator<Item = Scheme>> =
            Box::new([self.first_on(cluster)?].into_iter());
        for (span, set) in self.spans().into_iter().zip(setters) {
            let Some(Span { first, last, .. }) = span else { continue };
            let vary =
                move |scheme: Scheme| (first..=last).map(move |size| set(scheme.clone(), size));
            all = Box::new(all.flat_map(vary));
        }
        Ok(all)
    }

    /// At the start of each range.
    fn first_on(&self, cluster: Option<&PathBuf>) -> Result<Scheme> {
        let cluster = cluster.map(Cluster::read).transpose()?;
        let [k, l, workers, _, t] = self.spans().map(|span| span.map(|span| span.first));
        let Self { collusion, family, chain, no_precompute, .. } = *self;
        let request = Request {
            k,
            l,
            t,
            workers,
            collusion,
            family,
            chain,
            no_precompute,
            must_precompute: self.precompute,
            spare: self.spare.first,
            ..Request::default()
        };
        let given = self.scheme.as_ref().map(Scheme::read).transpose()?.unwrap_or_default();
        let scheme = Scheme { request, ..given }.field_named(&self.field)?;
        let scheme = self.link_speed.into_iter().fold(scheme, Scheme::link_speed);
        Ok(cluster.iter().fold(scheme, Scheme::cluster))
    }
}

pub(super) fn field(name: &str) -> Result<Option<sdmm_algebra::Field>> {
    Ok((name != "auto").then(|| name.parse().map_err(sdmm_schemes::Error::Field)).transpose()?)
}

#[derive(Args)]
#[command(next_help_heading = "Audit")]
pub(super) struct GateOptions {
    /// The most coalitions to examine for a proof
    #[arg(long, value_name = "COUNT", default_value_t = DEFAULT_BUDGET, value_parser = count)]
    budget: u64,
    /// Go on even if the scheme leaks or is not proved private
    #[arg(long)]
    insecure_skip_audit: bool,
}

impl GateOptions {
    /// A job that has this gate, and nothing else yet.
    pub fn job(&self) -> Job {
        if self.insecure_skip_audit {
            crate::report::note(
                "the privacy proof is skipped, so the workers may learn the inputs",
            );
            return Job::new().insecure_skip_audit();
        }
        Job::new().budget(self.budget)
    }
}

/// Takes `1e10` too.
pub(super) fn count(text: &str) -> std::result::Result<u64, &'static str> {
    let count = text.parse::<f64>().ok().filter(|count| (1.0..=1e15).contains(count));
    count.map(|count| count as u64).ok_or("give a count from 1 to 1e15")
}

pub(super) fn seconds(text: &str) -> std::result::Result<Duration, &'static str> {
    let duration = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    duration.filter(|duration| !duration.is_zero()).ok_or("give a number of seconds above zero")
}

//! Flags that several commands share. Each group fills its part of one [`Options`].

use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use clap::Args;

use crate::api::audit::DEFAULT_BUDGET;
use crate::api::scheme::FieldOption;
use crate::report::note;
use crate::{Error, Family, Numbers, Options, Result, Scheme};

/// A number, or for `plan` a range such as `1..16`, with both ends.
#[derive(Clone, Copy)]
struct Span {
    first: usize,
    last: usize,
    is_range: bool,
}

/// A method that sets one of a scheme's counts.
type SetSize = fn(Scheme, usize) -> Scheme;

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

// The flags that say what a scheme must offer.
#[derive(Args)]
#[command(next_help_heading = "Scheme")]
pub(super) struct SchemeFlags {
    /// Blocks that A is cut into
    #[arg(short = 'K')]
    k: Option<Span>,
    /// Parts that the shared dimension is cut into, for a grid of KxM blocks by MxL
    #[arg(short = 'M')]
    m: Option<Span>,
    /// Column blocks that B is cut into
    #[arg(short = 'L')]
    l: Option<Span>,
    /// Workers that may collude [default: 1]
    #[arg(short = 'T')]
    t: Option<Span>,
    /// The most workers to use, spares included
    #[arg(long, value_name = "N")]
    workers: Option<Span>,
    /// The fraction of the workers that may collude, such as 0.6
    #[arg(long, value_name = "SHARE")]
    collusion: Option<f64>,
    /// auto, gasp, gasp-small, gasp-big, gasp-rs, dog-rs, integer, cyclic, grid, inner or stand-in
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
    #[arg(long, value_name = "S")]
    spare: Option<Span>,
    /// auto, fit (the narrowest that holds the result), an odd prime below 2^64, m31, m61,
    /// goldilocks, bn254 or bls12-381
    #[arg(long, default_value = "auto")]
    field: FieldOption,
    /// The user's link in Gbit/s, for ranking schemes [default: 10]
    #[arg(long, value_name = "GBITS")]
    link_speed: Option<f64>,
    /// A scheme file, such as `sdmm plan -o` writes
    #[arg(long, value_name = "FILE")]
    scheme: Option<PathBuf>,
}

impl SchemeFlags {
    /// Returns `rest` with these flags filled in. A range is refused.
    pub fn fill(&self, rest: Options) -> Result<Options> {
        if self.has_range() {
            return Err(Error::input("only `sdmm plan` takes a range; give one number"));
        }
        Ok(self.fill_with_firsts(rest))
    }

    /// The same, with the first number of each range.
    fn fill_with_firsts(&self, rest: Options) -> Options {
        let first = |span: Option<Span>| span.map(|span| span.first);
        Options {
            scheme: self.scheme.clone(),
            a_blocks: first(self.k),
            inner_blocks: first(self.m),
            b_blocks: first(self.l),
            colluders: first(self.t),
            workers: first(self.workers),
            spare: first(self.spare),
            collusion: self.collusion,
            family: Some(self.family),
            chain: self.chain,
            precompute: (self.precompute || self.no_precompute).then_some(self.precompute),
            field: Some(self.field),
            link_speed: self.link_speed,
            ..rest
        }
    }

    /// The flags that may be ranges, each with its setter, from the slowest to change in a sweep.
    fn spans(&self) -> Vec<(Span, SetSize)> {
        let spans: &[(_, SetSize)] = &[
            (self.k, Scheme::a_blocks),
            (self.m, Scheme::inner_blocks),
            (self.l, Scheme::b_blocks),
            (self.workers, Scheme::workers),
            (self.spare, Scheme::spare),
            (self.t, Scheme::colluders),
        ];
        spans.iter().filter_map(|&(span, set)| Some((span?, set))).collect()
    }

    pub fn has_range(&self) -> bool {
        self.spans().iter().any(|(span, _)| span.is_range)
    }

    /// A scheme for every combination of the ranges, with T changing fastest.
    pub fn sweep(&self, rest: Options) -> Result<impl Iterator<Item = Scheme>> {
        let first = self.fill_with_firsts(rest).scheme(Scheme::new())?;
        let mut all: Box<dyn Iterator<Item = Scheme>> = Box::new([first].into_iter());
        for (Span { first, last, .. }, set) in self.spans() {
            let vary =
                move |scheme: Scheme| (first..=last).map(move |size| set(scheme.clone(), size));
            all = Box::new(all.flat_map(vary));
        }
        Ok(all)
    }
}

// The flags that say how entries are understood, and how exact a product must be.
#[derive(Args)]
#[command(next_help_heading = "Numbers")]
pub(super) struct NumberFlags {
    /// auto, integer, decimal or modular
    #[arg(long, value_name = "KIND", default_value = "auto")]
    numbers: Numbers,
    /// The largest error to accept in any entry of a product
    #[arg(long, value_name = "ERROR")]
    tolerance: Option<f64>,
    /// The fewest correct digits to accept, relative to each entry's row and column
    #[arg(long, value_name = "D")]
    digits: Option<u32>,
}

impl NumberFlags {
    /// Returns `rest` with these flags filled in.
    pub fn fill(&self, rest: Options) -> Options {
        Options {
            numbers: Some(self.numbers),
            tolerance: self.tolerance,
            digits: self.digits,
            ..rest
        }
    }
}

// The flags of the proof that every scheme must pass before it is used.
#[derive(Args)]
#[command(next_help_heading = "Audit")]
pub(super) struct GateFlags {
    /// The most coalitions to examine for a proof
    #[arg(long, value_name = "COUNT", default_value_t = DEFAULT_BUDGET, value_parser = count)]
    budget: u64,
    /// Go on even if the scheme leaks or is not proved private
    #[arg(long)]
    insecure_skip_audit: bool,
}

impl GateFlags {
    /// Returns `rest` with these flags filled in, and warns if the proof is to be skipped.
    pub fn fill(&self, rest: Options) -> Options {
        if self.insecure_skip_audit {
            note("the privacy proof is skipped, so the workers may learn the inputs");
            if self.budget != DEFAULT_BUDGET {
                note("--budget has no effect, since there is no proof");
            }
        }
        Options { budget: Some(self.budget), insecure_skip_audit: self.insecure_skip_audit, ..rest }
    }
}

/// Parses a count, which may be written as `1e10`.
pub(super) fn count(text: &str) -> std::result::Result<u64, &'static str> {
    let count = text.parse::<f64>().ok().filter(|count| (1.0..=1e15).contains(count));
    count.map(|count| count as u64).ok_or("give a count from 1 to 1e15")
}

/// Parses a time in seconds, which may have a fraction.
pub(super) fn seconds(text: &str) -> std::result::Result<Duration, &'static str> {
    let duration = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    duration.filter(|duration| !duration.is_zero()).ok_or("give a number of seconds above zero")
}

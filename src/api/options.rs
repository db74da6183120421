//! What a user asks for, as one value that the command line, scripts and Python all fill.
//!
//! A new option is a field of [`Options`] and a line in [`Options::job`] or
//! [`Options::with_demands`]. Each front end then only lists it: as a flag in `cli/options.rs`, a
//! key in `script/parse/options.rs`, and a keyword in `python/sdmm/_options.py`.

use std::ffi::OsString;
use std::fmt::Display;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use sdmm_phases::offline::InsecureFlaw;
use sdmm_schemes::scheme::Number;
use serde::de::{DeserializeOwned, Error as _};
use serde::{Deserialize, Deserializer};

use super::scheme::FieldOption;
use crate::{Cluster, Error, Family, Job, Numbers, Result, Scheme, Store};

/// The options of a job, under their Python names. Each has the meaning of the method of that name
/// on [`Scheme`] or [`Job`], and `None` leaves what was there before.
///
/// It is public only for the Python package, and is no part of the supported interface.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Options {
    /// A scheme file, which the other demands must then agree with.
    #[serde(deserialize_with = "path")]
    pub(crate) scheme: Option<PathBuf>,
    #[serde(alias = "T")]
    pub(crate) colluders: Option<usize>,
    pub(crate) collusion: Option<f64>,
    pub(crate) workers: Option<usize>,
    #[serde(alias = "K")]
    pub(crate) a_blocks: Option<usize>,
    #[serde(alias = "M")]
    pub(crate) inner_blocks: Option<usize>,
    #[serde(alias = "L")]
    pub(crate) b_blocks: Option<usize>,
    #[serde(deserialize_with = "parsed")]
    pub(crate) family: Option<Family>,
    pub(crate) chain: Option<usize>,
    /// Whether the scheme must have precomputation, or must not.
    pub(crate) precompute: Option<bool>,
    pub(crate) spare: Option<usize>,
    #[serde(deserialize_with = "parsed")]
    pub(crate) field: Option<FieldOption>,
    pub(crate) link_speed: Option<f64>,

    #[serde(deserialize_with = "path")]
    pub(crate) cluster: Option<PathBuf>,
    /// The most of the cluster's workers that one host has. That host counts as so many colluders.
    pub(crate) shares_per_host: Option<usize>,
    #[serde(deserialize_with = "path")]
    pub(crate) store: Option<PathBuf>,
    #[serde(deserialize_with = "seconds")]
    pub(crate) timeout: Option<Duration>,

    #[serde(deserialize_with = "parsed")]
    pub(crate) numbers: Option<Numbers>,
    pub(crate) tolerance: Option<f64>,
    pub(crate) digits: Option<u32>,

    #[serde(deserialize_with = "path")]
    pub(crate) output: Option<PathBuf>,
    #[serde(deserialize_with = "path")]
    pub(crate) bounds: Option<PathBuf>,
    #[serde(deserialize_with = "path")]
    pub(crate) transcript: Option<PathBuf>,

    pub(crate) budget: Option<u64>,
    pub(crate) insecure_skip_audit: bool,
    pub(crate) insecure_dealer: Option<InsecureFlaw>,
}

impl Options {
    /// Reads a JSON object. A path that is not UTF-8 is given as a list of its bytes.
    pub fn from_json(text: &str) -> Result<Self> {
        from_json(text)
    }

    /// Returns `base` with these options set on it. This opens the files that they name.
    pub fn job(&self, base: Job) -> Result<Job> {
        let store = self.store.as_ref().map(Store::open).transpose()?;
        let cluster = self.open_cluster()?;
        let scheme = self.with_demands(base.scheme.clone())?;
        base.scheme(scheme)
            .with(store.as_ref(), Job::store)
            .with(cluster.as_ref(), Job::cluster)
            .with(self.timeout, Job::timeout)
            .with(self.numbers, Job::numbers)
            .with(self.tolerance, Job::tolerance)
            .with(self.digits, Job::digits)
            .with(self.output.as_ref(), Job::output)
            .with(self.bounds.as_ref(), Job::bounds)
            .with(self.transcript.as_ref(), Job::transcript)
            .with(self.budget, Job::budget)
            .when(self.insecure_skip_audit, Job::insecure_skip_audit)
            .insecure_dealer(self.insecure_dealer)
    }

    /// Returns `base` with what these options ask of a scheme, on their cluster if they name one.
    /// It is for planning, dealing and auditing, which run no job.
    pub fn scheme(&self, base: Scheme) -> Result<Scheme> {
        let cluster = self.open_cluster()?;
        Ok(self.with_demands(base)?.with(cluster.as_ref(), Scheme::cluster))
    }

    fn with_demands(&self, base: Scheme) -> Result<Scheme> {
        let file = self.scheme.as_ref().map(Scheme::read).transpose()?;
        Ok(file
            .unwrap_or(base)
            .with(self.colluders, Scheme::colluders)
            .with(self.collusion, Scheme::collusion)
            .with(self.workers, Scheme::workers)
            .with(self.a_blocks, Scheme::a_blocks)
            .with(self.inner_blocks, Scheme::inner_blocks)
            .with(self.b_blocks, Scheme::b_blocks)
            .with(self.family, Scheme::family)
            .with(self.chain, Scheme::chain)
            .when(self.precompute == Some(true), Scheme::with_precomputation)
            .when(self.precompute == Some(false), Scheme::without_precomputation)
            .with(self.spare, Scheme::spare)
            .with(self.field, Scheme::field_option)
            .with(self.link_speed, Scheme::link_speed))
    }

    fn open_cluster(&self) -> Result<Option<Cluster>> {
        let cluster = self.cluster.as_ref().map(Cluster::read).transpose()?;
        let crowding = self.shares_per_host.filter(|&shares| shares > 1);
        Ok(cluster.map(|cluster| cluster.with(crowding, Cluster::colluders)))
    }

    /// Every file and folder that the options name.
    pub(crate) fn paths_mut(&mut self) -> impl Iterator<Item = &mut PathBuf> {
        let Self { scheme, cluster, store, output, bounds, transcript, .. } = self;
        [scheme, cluster, store, output, bounds, transcript].into_iter().flatten()
    }
}

/// Lets any builder take options that may not have been given.
pub(crate) trait Optionally: Sized {
    /// Applies `set` if there is a value.
    fn with<T>(self, value: Option<T>, set: impl FnOnce(Self, T) -> Self) -> Self {
        match value {
            Some(value) => set(self, value),
            None => self,
        }
    }

    /// Applies `set` if the switch is on.
    fn when(self, is_on: bool, set: impl FnOnce(Self) -> Self) -> Self {
        if is_on { set(self) } else { self }
    }
}

impl<Builder> Optionally for Builder {}

/// Reads options from a JSON object. An error gives no position, since no user wrote the text.
pub(super) fn from_json<T: DeserializeOwned>(text: &str) -> Result<T> {
    serde_json::from_str(text)
        .and_then(serde_json::from_value)
        .map_err(|error| Error::input(error.to_string()))
}

/// Reads a word or a whole number as the command line would.
pub(super) fn parsed<'de, D: Deserializer<'de>, T: FromStr<Err: Display>>(
    deserializer: D,
) -> std::result::Result<Option<T>, D::Error> {
    let Number(text) = Number::deserialize(deserializer)?;
    text.parse().map(Some).map_err(D::Error::custom)
}

fn seconds<'de, D: Deserializer<'de>>(
    deserializer: D,
) -> std::result::Result<Option<Duration>, D::Error> {
    let duration = Duration::try_from_secs_f64(f64::deserialize(deserializer)?);
    duration.map(Some).map_err(|_| D::Error::custom(sdmm_runtime::Error::Timeout))
}

fn path<'de, D: Deserializer<'de>>(
    deserializer: D,
) -> std::result::Result<Option<PathBuf>, D::Error> {
    #[derive(Deserialize)]
    #[serde(untagged, expecting = "expected a path")]
    enum Written {
        Text(PathBuf),
        Bytes(Vec<u8>),
    }
    Ok(Some(match Written::deserialize(deserializer)? {
        Written::Text(path) => path,
        Written::Bytes(bytes) => OsString::from_vec(bytes).into(),
    }))
}

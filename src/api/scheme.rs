//! Asking for a scheme.

use std::path::Path;
use std::str::FromStr;
use std::sync::Arc;

use sdmm_schemes::plan::{self, Choice, Request};
use sdmm_schemes::scheme;

use crate::error::{Error, Result};
pub use plans::{Plan, Sweep};
use written::Written;

mod plans;
mod written;

/// A prime field. It parses from a prime below 2^64, or from `m31`, `m61`, `goldilocks`, `bn254`
/// or `bls12-381`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Field(sdmm_algebra::Field);

impl Field {
    /// Fails unless `modulus` is an odd prime.
    pub fn prime(modulus: u64) -> Result<Self> {
        Ok(Self(sdmm_algebra::Field::prime(modulus).map_err(sdmm_schemes::Error::Field)?))
    }

    /// Any arkworks 0.6 prime field of up to 256 bits. Above 64 bits, `sdmm worker` and the
    /// command line know only BN254 and BLS12-381.
    pub fn arkworks<F: ark_ff::PrimeField>() -> Result<Self> {
        Ok(Self(sdmm_algebra::Field::arkworks::<F>().map_err(sdmm_schemes::Error::Field)?))
    }

    /// The prime.
    pub fn modulus(&self) -> crate::BigInt {
        self.0.modulus().into()
    }
}

impl FromStr for Field {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Ok(Self(text.parse().map_err(sdmm_schemes::Error::Field)?))
    }
}

/// A family of schemes. It parses from the names that `--family` takes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Family(plan::Family);

impl Family {
    /// The best of all that can be proved private.
    pub const AUTO: Self = Self(plan::Family::Auto);
    /// GASP_r with the best r, in the better orientation.
    pub const GASP: Self = Self(plan::Family::Gasp);
    /// GASP_r with r = 1.
    pub const GASP_SMALL: Self = Self(plan::Family::GaspSmall);
    /// GASP_r with r = min(K, T).
    pub const GASP_BIG: Self = Self(plan::Family::GaspBig);
    /// Tables with interleaved digits.
    pub const INTEGER: Self = Self(plan::Family::Integer);
    /// Tables whose exponents add modulo the order of a root of unity.
    pub const CYCLIC: Self = Self(plan::Family::Cyclic);
    /// The inner partition, for small clusters.
    pub const INNER: Self = Self(plan::Family::Inner);
    /// The dealer answers for T workers of a table without precomputation, at T block products.
    pub const STAND_IN: Self = Self(plan::Family::StandIn);
}

impl FromStr for Family {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Ok(Self(text.parse()?))
    }
}

/// What a scheme must offer. The planner chooses whatever is left unset; T is then 1.
///
/// ```
/// use sdmm::{Family, Scheme};
///
/// let sizes = Scheme::new().a_blocks(4).b_blocks(4).colluders(4);
/// assert_eq!(sizes.plan()?.workers(), 26);
/// assert_eq!(sizes.family(Family::STAND_IN).plan()?.workers(), 30);
/// # Ok::<(), sdmm::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Scheme {
    pub(crate) request: Request,
    pub(crate) given: Option<Given>,
}

#[derive(Clone, Debug)]
pub(crate) enum Given {
    Built(Arc<scheme::Scheme>),
    /// It names no field, so the request may.
    Open(Arc<Written>),
}

impl Scheme {
    /// No demands.
    pub fn new() -> Self {
        Self::default()
    }

    /// Exactly the scheme in a scheme file. If that names no field, [`Scheme::field`] applies.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        Ok(Self { given: Some(Written::read(path.as_ref())?), ..Self::new() })
    }

    /// The same, from a JSON object with the keys of a scheme file.
    pub fn from_json(text: &str) -> Result<Self> {
        Ok(Self { given: Some(Written::from_json(text)?), ..Self::new() })
    }

    pub(crate) fn exactly(scheme: Arc<scheme::Scheme>) -> Self {
        Self { given: Some(Given::Built(scheme)), ..Self::new() }
    }

    fn with(mut self, change: impl FnOnce(&mut Request)) -> Self {
        change(&mut self.request);
        self
    }

    /// T: how many workers may pool what they saw.
    pub fn colluders(self, t: usize) -> Self {
        self.with(|request| request.t = Some(t))
    }

    /// T as a share of the workers, above 0 and below 1.
    pub fn collusion(self, share: f64) -> Self {
        self.with(|request| request.collusion = Some(share))
    }

    /// The most workers to use, spares included.
    pub fn workers(self, count: usize) -> Self {
        self.with(|request| request.workers = Some(count))
    }

    /// K: the blocks that A is cut into.
    pub fn a_blocks(self, k: usize) -> Self {
        self.with(|request| request.k = Some(k))
    }

    /// L: the column blocks that B is cut into.
    pub fn b_blocks(self, l: usize) -> Self {
        self.with(|request| request.l = Some(l))
    }

    /// The family to choose from.
    pub fn family(self, family: Family) -> Self {
        self.with(|request| request.family = family.0)
    }

    /// GASP_r with this r, and K and L as given.
    pub fn chain(self, r: usize) -> Self {
        self.with(|request| request.chain = Some(r))
    }

    /// More workers, in exchange for no products offline.
    pub fn without_precomputation(self) -> Self {
        self.with(|request| (request.no_precompute, request.must_precompute) = (true, false))
    }

    /// Only schemes with precomputation, even where the dealer's time counts against them.
    pub fn with_precomputation(self) -> Self {
        self.with(|request| (request.no_precompute, request.must_precompute) = (false, true))
    }

    /// How many workers may be slow, dead or lying.
    pub fn spare(self, count: usize) -> Self {
        self.with(|request| request.spare = count)
    }

    /// Unless set, a 61-bit prime that suits the scheme, or a wider one if the data needs it.
    pub fn field(self, field: Field) -> Self {
        self.with(|request| (request.field, request.fit_field) = (Some(field.0), false))
    }

    /// The narrowest field, in whole bytes, that holds a job's result or meets its tolerance. Its
    /// width tells the workers roughly how large the numbers are.
    pub fn fit_field(self) -> Self {
        self.with(|request| (request.field, request.fit_field) = (None, true))
    }

    /// `auto`, `fit`, or whatever a [`Field`] parses from.
    pub fn field_named(self, name: &str) -> Result<Self> {
        Ok(match name {
            "auto" => self.with(|request| (request.field, request.fit_field) = (None, false)),
            "fit" => self.fit_field(),
            _ => self.field(name.parse()?),
        })
    }

    /// The user's link in Gbit/s, for ranking schemes. It is 10 unless set.
    pub fn link_speed(self, gigabits: f64) -> Self {
        self.with(|request| request.link_speed = Some(gigabits * 1e9))
    }

    /// With what a cluster says about every job on it.
    pub(crate) fn on(self, cluster: Option<&sdmm_runtime::Cluster>) -> Self {
        self.with(|request| {
            request.pool = cluster.map(sdmm_runtime::Cluster::pool).or(request.pool)
        })
    }

    /// Plans for this cluster: for its size, and at least the T that it demands.
    pub fn cluster(self, cluster: &crate::Cluster) -> Self {
        self.on(Some(&cluster.0))
    }

    pub(crate) fn choice(&self) -> Result<Choice> {
        self.request.check()?;
        let given = match &self.given {
            None => return Ok(Choice::Planned(self.request.clone())),
            Some(Given::Built(scheme)) => scheme.clone(),
            Some(Given::Open(written)) => written.build(&self.request)?,
        };
        if self.request.accepts(&given) {
            return Ok(Choice::Given(given));
        }
        let least = self.request.fixed_colluders().filter(|&least| least > given.colluders());
        let settings = self.request.settings();
        Err(match least {
            Some(least) => Error::input(format!(
                "the scheme file ({given}) does not meet the T of {least} that was declared; plan a \
                 new scheme"
            )),
            None => Error::curable(
                format!("the scheme file ({given}) does not meet the other options"),
                move |terms| {
                    let is_about_t = |name: &str| matches!(name, "colluders" | "collusion");
                    let others = settings.iter().filter(|(name, _)| !is_about_t(name));
                    let drop: Vec<_> =
                        others.map(|(name, value)| terms.setting(name, value)).collect();
                    match drop.is_empty() {
                        true => "plan a new scheme".into(),
                        false => format!("drop {}, or plan a new scheme", drop.join(" ")),
                    }
                },
            ),
        })
    }
}

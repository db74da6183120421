//! Asking for a scheme.

use std::path::Path;
use std::str::FromStr;
use std::sync::Arc;

use sdmm_schemes::plan::{self, Choice, Request};
use sdmm_schemes::scheme;

use super::colluders::{OtherSources, resolve_colluders};
use crate::error::{Error, Result};
pub use plans::{Plan, Sweep};
use written::Written;

mod plans;
mod written;

/// A prime field. It parses from a prime below 2^64, or from `m31`, `m61`, `goldilocks`, `bn254`
/// or `bls12-381`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Field(pub(super) sdmm_algebra::Field);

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

/// A scheme with its field and its points settled, on which a job can run.
pub(crate) type BuiltScheme = Arc<scheme::Scheme>;

/// What the `field` option can say.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum FieldOption {
    /// The planner chooses.
    Auto,
    /// The narrowest field that holds the result.
    Fit,
    Exactly(Field),
}

impl FromStr for FieldOption {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text {
            "auto" => Ok(Self::Auto),
            "fit" => Ok(Self::Fit),
            _ => text.parse().map(Self::Exactly),
        }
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
    /// GASP with chains in the masks of both sides.
    pub const GASP_RS: Self = Self(plan::Family::GaspRs);
    /// The same with gaps between the data sums.
    pub const DOG_RS: Self = Self(plan::Family::DogRs);
    /// Tables with interleaved digits.
    pub const INTEGER: Self = Self(plan::Family::Integer);
    /// Tables whose exponents add modulo the order of a root of unity.
    pub const CYCLIC: Self = Self(plan::Family::Cyclic);
    /// Tables that cut the shared dimension as well as the outer ones.
    pub const GRID: Self = Self(plan::Family::Grid);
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
    /// The demands that were made of this very scheme.
    pub(super) request: Request,
    /// The scheme to use as it is, in place of planning one.
    pub(super) given: Option<Given>,
    pub(super) other_sources: OtherSources,
}

/// A scheme from a file or from an earlier plan.
#[derive(Clone, Debug)]
pub(super) enum Given {
    Built(Arc<scheme::Scheme>),
    /// A written scheme that names no field, so that the request may.
    Open(Arc<Written>),
}

impl Given {
    /// The T that the scheme claims.
    pub(super) fn colluders(&self) -> usize {
        match self {
            Self::Built(scheme) => scheme.colluders(),
            Self::Open(written) => written.colluders(),
        }
    }
}

impl Scheme {
    /// A scheme with no demands on it yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Exactly the scheme in a scheme file. If that names no field, [`Scheme::field`] applies.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        Ok(Self { given: Some(Written::read(path.as_ref())?), ..Self::new() })
    }

    /// Exactly the scheme in a JSON object that has the keys of a scheme file.
    pub fn from_json(text: &str) -> Result<Self> {
        Ok(Self { given: Some(Written::from_json(text)?), ..Self::new() })
    }

    pub(crate) fn exactly(scheme: Arc<scheme::Scheme>) -> Self {
        Self { given: Some(Given::Built(scheme)), ..Self::new() }
    }

    fn changing(mut self, change: impl FnOnce(&mut Request)) -> Self {
        change(&mut self.request);
        self
    }

    /// T: how many workers may pool what they saw.
    pub fn colluders(self, t: usize) -> Self {
        self.changing(|request| request.t = Some(t))
    }

    /// T as a fraction of the workers, above 0 and below 1.
    pub fn collusion(self, share: f64) -> Self {
        self.changing(|request| request.collusion = Some(share))
    }

    /// The most workers to use, spares included.
    pub fn workers(self, count: usize) -> Self {
        self.changing(|request| request.workers = Some(count))
    }

    /// K: the blocks that A is cut into.
    pub fn a_blocks(self, k: usize) -> Self {
        self.changing(|request| request.k = Some(k))
    }

    /// M: the parts that the shared dimension is cut into, so that A has K×M blocks and B has M×L.
    /// If K or L is given and M is not, that dimension stays whole.
    pub fn inner_blocks(self, m: usize) -> Self {
        self.changing(|request| request.m = Some(m))
    }

    /// L: the column blocks that B is cut into.
    pub fn b_blocks(self, l: usize) -> Self {
        self.changing(|request| request.l = Some(l))
    }

    /// The family to choose from.
    pub fn family(self, family: Family) -> Self {
        self.changing(|request| request.family = family.0)
    }

    /// GASP_r with this r, and K and L as given.
    pub fn chain(self, r: usize) -> Self {
        self.changing(|request| request.chain = Some(r))
    }

    /// More workers, in exchange for no products offline.
    pub fn without_precomputation(self) -> Self {
        self.changing(|request| {
            request.no_precompute = true;
            request.must_precompute = false;
        })
    }

    /// Only schemes with precomputation, even where the dealer's time counts against them.
    pub fn with_precomputation(self) -> Self {
        self.changing(|request| {
            request.no_precompute = false;
            request.must_precompute = true;
        })
    }

    /// How many workers may be slow, dead or lying. Unless set, none may, but a placed matrix gets
    /// one spare where its cluster has room.
    pub fn spare(self, count: usize) -> Self {
        self.changing(|request| request.spare = Some(count))
    }

    /// The field to work in. Unless set, it is a 61-bit prime that suits the scheme, or a wider one
    /// if the data needs it.
    pub fn field(self, field: Field) -> Self {
        self.field_option(FieldOption::Exactly(field))
    }

    /// The narrowest field, in whole bytes, that holds a job's result or meets its demands. Its
    /// width tells the workers roughly how large the numbers are.
    pub fn fit_field(self) -> Self {
        self.field_option(FieldOption::Fit)
    }

    /// `auto`, `fit`, or whatever a [`Field`] parses from.
    pub fn field_named(self, name: &str) -> Result<Self> {
        Ok(self.field_option(name.parse()?))
    }

    pub(crate) fn field_option(mut self, option: FieldOption) -> Self {
        self.request.fit_field = option == FieldOption::Fit;
        self.request.field =
            if let FieldOption::Exactly(field) = option { Some(field.0) } else { None };
        self
    }

    /// The user's link in Gbit/s, for ranking schemes. It is 10 unless set.
    pub fn link_speed(self, gigabits: f64) -> Self {
        self.changing(|request| request.link_speed = Some(gigabits * 1e9))
    }

    /// Refuses demands that are out of range or contradict each other.
    pub(crate) fn check(&self) -> Result<()> {
        Ok(self.request.check()?)
    }

    /// Whether the scheme is a file's or an earlier plan's, so that nothing is left to plan.
    pub(crate) fn is_given(&self) -> bool {
        self.given.is_some()
    }

    /// Returns the request for the planner, or the given scheme if that meets the request.
    pub(crate) fn choice(&self) -> Result<Choice> {
        let request = resolve_colluders(self);
        request.check()?;
        let given = match &self.given {
            None => return Ok(Choice::Planned(request)),
            Some(Given::Built(scheme)) => scheme.clone(),
            Some(Given::Open(written)) => written.build(&request)?,
        };
        if request.accepts(&given) {
            Ok(Choice::Given(given))
        } else {
            Err(unmet(&request, &given))
        }
    }
}

/// The error for a given scheme that offers less than the request. Its cure never lowers T.
fn unmet(request: &Request, given: &scheme::Scheme) -> Error {
    if let Some(least) = request.fixed_colluders().filter(|&least| least > given.colluders()) {
        return Error::input(format!(
            "the scheme file ({given}) does not meet the T of {least} that was declared; plan a new \
             scheme"
        ));
    }
    let mut others = request.settings();
    others.retain(|(name, _)| !matches!(*name, "colluders" | "collusion"));
    let cause = format!("the scheme file ({given}) does not meet the other options");
    Error::curable(cause, move |terms| {
        let spelt: Vec<_> = others.iter().map(|(name, value)| terms.setting(name, value)).collect();
        if spelt.is_empty() {
            "plan a new scheme".into()
        } else {
            format!("drop {}, or plan a new scheme", spelt.join(" "))
        }
    })
}

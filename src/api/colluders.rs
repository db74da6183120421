//! Where T, the number of workers that may collude, is decided.
//!
//! Front ends only record on a [`Scheme`] what each source says. [`resolve_colluders`] weighs
//! them, and every plan, bundle, placing and product goes through it.

use sdmm_schemes::plan::{Pool, Request};
use sdmm_schemes::scheme;

use crate::{Cluster, Result, Scheme, Store};

/// What is known of T beside a job's own options.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct OtherSources {
    /// What the script around this step, or the client around this call, declared.
    enclosing: Option<Declared>,
    /// The highest T that the job's store was dealt for.
    store: Option<usize>,
}

/// T as a user declared it.
#[derive(Clone, Copy, Debug)]
enum Declared {
    Count(usize),
    /// The T of a scheme file or a plan.
    OfScheme(usize),
    /// A fraction of the workers, with the count that it came to if their number was given.
    Fraction {
        fraction: f64,
        count: Option<usize>,
    },
}

/// Returns what `asked` demands of a scheme, with T settled. The first of these to give a T decides:
///
/// - The job's or the step's own `colluders` or `collusion`.
/// - That of the script or the Python client around it.
/// - The job's own scheme file, or else theirs. A file that offers less than either of the two
///   sources above is refused.
/// - The highest T that the job's store was dealt for.
/// - The cluster's `colluders`. It is also the least: a job that declares less is refused.
/// - T = 1, with a warning if the workers are remote.
///
/// For a fraction and for the last two, the request's `t` stays empty, so that messages can tell a
/// declared T from a default. [`Request::fixed_colluders`] turns those into the number.
///
/// Two kinds of product run on a scheme that was fixed earlier, and the request is then the least
/// that they accept. One by a placed matrix runs at its handle's T. One that spends a stored bundle,
/// with no T from any other source, takes only the highest T left in the store, which the runtime's
/// `BundleSearch` finds while it looks.
pub(super) fn resolve_colluders(asked: &Scheme) -> Request {
    let own = asked.request.clone();
    if own.t.is_some() || own.collusion.is_some() {
        return own;
    }
    let floor = own.pool.and_then(|pool| pool.colluders);
    let count = match asked.other_sources.enclosing {
        Some(Declared::Count(count)) => Some(count),
        Some(Declared::OfScheme(count)) => asked.given.is_none().then_some(count),
        // A step that says nothing of the workers still faces those that the script described.
        Some(Declared::Fraction { count: Some(count), .. }) if own.workers.is_none() => Some(count),
        Some(Declared::Fraction { fraction, .. }) => {
            return Request { collusion: Some(fraction), ..own };
        }
        None if asked.given.is_some() => None,
        None => asked.other_sources.store.filter(|&count| count > floor.unwrap_or(1)),
    };
    Request { t: count, ..own }
}

impl Scheme {
    /// Makes this the scheme of one step or call inside `outer`, a script's or a client's. It keeps
    /// the T of `outer` unless it declares its own.
    #[doc(hidden)]
    pub fn within(mut self, outer: &Scheme) -> Self {
        let Request { t, collusion, .. } = outer.request;
        let fraction = collusion.map(|fraction| Declared::Fraction {
            fraction,
            count: outer.request.fixed_colluders(),
        });
        let of_scheme = outer.given.as_ref().map(|given| given.colluders());
        self.other_sources.enclosing = match t {
            // Beside a scheme file, `colluders` is only the least that the file must offer.
            Some(t) if !self.is_given() => Some(Declared::Count(t.max(of_scheme.unwrap_or(1)))),
            Some(t) => Some(Declared::Count(t)),
            None => fraction.or(of_scheme.map(Declared::OfScheme)),
        };
        self
    }

    /// Records that the job's store was dealt for this T, or will be by the time that it runs.
    pub(crate) fn after_dealing_for(mut self, colluders: usize) -> Self {
        self.other_sources.store = self.other_sources.store.max(Some(colluders));
        self
    }

    /// Records what this store was dealt for, in a scheme that is to add to it or to do without it.
    #[doc(hidden)]
    pub fn adding_to(self, store: &Store) -> Result<Self> {
        let highest = sdmm_runtime::highest_colluders_dealt(&store.0)?;
        Ok(highest.into_iter().fold(self, Self::after_dealing_for))
    }

    /// Plans for this cluster: for its size, and at least the T that it demands.
    pub fn cluster(self, cluster: &Cluster) -> Self {
        self.on_pool(cluster.0.pool())
    }

    /// Records a cluster's size and T. The T of a cluster that was named earlier still holds.
    pub(super) fn on_pool(mut self, pool: Pool) -> Self {
        let earlier = self.request.pool.and_then(|pool| pool.colluders);
        self.request.pool = Some(Pool { colluders: pool.colluders.max(earlier), ..pool });
        self
    }

    /// Whether a job on this `scheme` ran at T = 1 only because no source gave a T.
    pub(super) fn fell_to_default(&self, scheme: &scheme::Scheme) -> bool {
        scheme.colluders() == 1
            && self.given.is_none()
            && !resolve_colluders(self).declares_colluders()
    }
}

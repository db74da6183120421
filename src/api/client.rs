//! The client, on which every job runs.

use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;

use sdmm_phases::numbers::Operands;
use sdmm_runtime::{Actors, Session, SessionOptions};

use super::cautions::Work;
use super::matrix::aligned;
use crate::error::Result;
use crate::{Job, Matrix, Product};

/// Runs jobs, and keeps its threads, its proofs and its connections from one to the next.
///
/// Clones share all of that, and any number of threads may use them at once: twelve jobs run
/// together, and more wait their turn. A lost connection is made again by the next job. In a forked
/// child, the client starts afresh and leaves the parent's connections alone. Every method blocks.
///
/// ```
/// use sdmm::{Client, Job, Matrix, Scheme};
///
/// let client = Client::new();
/// let job = Job::new().scheme(Scheme::new().colluders(2));
/// let mut power = Matrix::from_integers(2, 2, vec![1, 1, 1, 0])?;
/// for _ in 0..3 {
///     power = client.multiply(&job, &power, &power)?.into_matrix();
/// }
/// assert_eq!(power.as_integers(), Some(&[34, 21, 21, 13][..]));
/// # Ok::<(), sdmm::Error>(())
/// ```
#[derive(Clone, Default)]
pub struct Client(Arc<Actors>);

// A panic in an actor's work is caught there, and reported as an error.
impl UnwindSafe for Client {}
impl RefUnwindSafe for Client {}

impl Client {
    /// A client that starts and contacts nothing until it is needed.
    pub fn new() -> Self {
        Self::default()
    }

    /// This client's actors, started if need be, for one caller with these options.
    pub(crate) fn session(&self, options: &SessionOptions) -> Result<Session> {
        Ok(self.0.session(options.clone())?)
    }

    /// The product of `a` and `b`: right within its error bound, or refused.
    pub fn multiply(&self, job: &Job, a: &Matrix, b: &Matrix) -> Result<Product> {
        let order = job.order()?;
        let ([a, b], warnings) = aligned(a, b)?;
        let operands = Operands::with_options(a.numbers(), b.numbers(), job.number_options())?;
        job.outputs.check_room(a.rows(), b.cols())?;
        let mut outcome = self.session(&job.session)?.multiply(&order, &operands)?;
        outcome.warnings.extend(warnings);
        outcome.warnings.extend(job.cautions(Work::WholeProduct, &outcome.scheme));
        let product = Product::new(&order, outcome, &a, &b);
        job.outputs.write(product)
    }
}

impl fmt::Debug for Client {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Client")
    }
}

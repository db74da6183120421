//! The one error type of the library.

use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;

use sdmm_schemes::problem::{Blame, Problem, Terms};

use crate::Wording;

/// A result whose error is an [`Error`].
pub type Result<T> = std::result::Result<T, Error>;

/// Whose fault an [`Error`] is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The matrices, a file or an option. No bundle was spent.
    Input,
    /// The scheme is not proved private, or cannot be decoded. No bundle was spent.
    Audit,
    /// The store has no bundle that fits, or cannot be used.
    Store,
    /// Too many workers failed.
    Workers,
    /// A script's `expect` step did not hold.
    Expectation,
    /// The disk, the operating system, or a bug in sdmm.
    System,
    /// The caller asked to stop.
    Interrupted,
}

/// Why something was refused or failed. Its message names the cause and the cure, and never holds
/// an input or a mask.
///
/// ```
/// use sdmm::{ErrorKind, Job, Matrix, Scheme, Wording};
///
/// let large = Matrix::from_integers(1, 1, vec![1 << 20])?;
/// let job = Job::new().scheme(Scheme::new().field("m31".parse()?));
/// let error = job.multiply(&large, &large).unwrap_err();
/// assert_eq!(error.kind(), ErrorKind::Input);
/// assert!(error.worded(Wording::CommandLine).to_string().contains("--field m61"));
/// # Ok::<(), sdmm::Error>(())
/// ```
#[derive(Clone)]
pub struct Error {
    kind: ErrorKind,
    /// Where the mistake is, such as a script's line, worded to go before the message.
    place: String,
    problem: Arc<dyn Problem>,
    wording: Wording,
    faulty_workers: Vec<usize>,
}

// Nothing in a problem changes once it is made.
impl UnwindSafe for Error {}
impl RefUnwindSafe for Error {}

/// Words what to do about an error, in the terms of one front end.
type Cure = Box<dyn Fn(&dyn Terms) -> String + Send + Sync>;

/// A problem that this crate finds itself.
#[derive(thiserror::Error)]
#[error("{cause}")]
struct Refusal {
    cause: String,
    cure: Option<Cure>,
}

impl fmt::Debug for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.cause)
    }
}

impl Problem for Refusal {
    fn blame(&self) -> Blame {
        Blame::Input
    }

    fn cure(&self, terms: &dyn Terms) -> Option<String> {
        self.cure.as_ref().map(|cure| cure(terms))
    }
}

impl Error {
    /// Wraps a problem, as yet with no place and in the library's wording.
    fn of(kind: ErrorKind, problem: impl Problem) -> Self {
        Self {
            kind,
            place: String::new(),
            faulty_workers: problem.faulty_workers(),
            problem: Arc::new(problem),
            wording: Wording::Library,
        }
    }

    /// An error of any kind, whose message already says all there is to say.
    pub(crate) fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self::of(kind, Refusal { cause: message.into(), cure: None })
    }

    /// Makes an error for bad input. The message is shown as it is, so it must name no option.
    pub(crate) fn input(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Input, message)
    }

    /// Bad input, whose cure takes an option.
    pub(crate) fn curable(
        cause: impl Into<String>,
        cure: impl Fn(&dyn Terms) -> String + Send + Sync + 'static,
    ) -> Self {
        Self::of(ErrorKind::Input, Refusal { cause: cause.into(), cure: Some(Box::new(cure)) })
    }

    /// A failure of the operating system while `doing` something, such as "cannot make a folder".
    pub(crate) fn system(doing: &str, source: std::io::Error) -> Self {
        Self::of(ErrorKind::System, sdmm_runtime::Error::System(doing.into(), source))
    }

    /// The same error, with a file or a line to go before its message.
    pub(crate) fn at(self, place: impl fmt::Display) -> Self {
        Self { place: format!("{place}: {}", self.place), ..self }
    }

    /// The same error, with its cure in a front end's own terms. The first call decides.
    #[must_use]
    pub fn worded(self, wording: Wording) -> Self {
        if self.wording == Wording::Library { Self { wording, ..self } } else { self }
    }

    /// Whose fault it is.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// For [`ErrorKind::Workers`], the numbers of those at fault.
    pub fn faulty_workers(&self) -> &[usize] {
        &self.faulty_workers
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.place, self.problem.explain(&self.wording))
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Error")
            .field("kind", &self.kind)
            .field("message", &self.to_string())
            .finish_non_exhaustive()
    }
}

impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        self.problem.source()
    }
}

/// Lets `?` turn any inner crate's error into ours. Those types are no part of the interface.
#[doc(hidden)]
impl<P: Problem> From<P> for Error {
    fn from(problem: P) -> Self {
        let kind = match problem.blame() {
            Blame::Input => ErrorKind::Input,
            Blame::Audit => ErrorKind::Audit,
            Blame::Store => ErrorKind::Store,
            Blame::Workers => ErrorKind::Workers,
            Blame::System => ErrorKind::System,
            Blame::Interrupted => ErrorKind::Interrupted,
        };
        Self::of(kind, problem)
    }
}

//! What can go wrong without any I/O. No message holds an entry of an input or a mask.

use sdmm_algebra::FieldError;

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Field(#[from] FieldError),
    /// A scheme or a request for one makes no sense, or cannot be met.
    #[error("{0}")]
    Scheme(String),
    /// The matrices cannot be multiplied as asked, in any field.
    #[error("{0}")]
    Input(String),
    /// The matrices need a larger field than this one.
    #[error("{0}")]
    FieldTooSmall(String),
    /// The audit did not pass.
    #[error("{0}")]
    NotCleared(String),
    #[error("the answers that arrived do not determine the product; run the job again")]
    TooFewAnswers,
    #[error("the system's random generator failed ({0}), so no masks can be drawn")]
    NoRandomness(String),
}

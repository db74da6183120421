//! What can be wrong with a shape, a scheme or a request for one.

use sdmm_algebra::FieldError;

use crate::ShapeError;
use crate::plan::PlanError;
use crate::problem::{Blame, Problem, Terms};
use crate::proof::Refusal;
use crate::scheme::SchemeError;

/// Any error of this crate.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Field(#[from] FieldError),
    #[error(transparent)]
    Plan(#[from] PlanError),
    #[error(transparent)]
    Scheme(#[from] SchemeError),
    #[error(transparent)]
    Shape(#[from] ShapeError),
    #[error(transparent)]
    NotCleared(#[from] Refusal),
}

impl Problem for Error {
    fn blame(&self) -> Blame {
        if matches!(self, Self::NotCleared(_)) { Blame::Audit } else { Blame::Input }
    }

    fn cure(&self, terms: &dyn Terms) -> Option<String> {
        match self {
            Self::Plan(error) => error.cure(terms),
            Self::Scheme(error) => error.cure(terms),
            Self::NotCleared(refusal) => refusal.cure(terms),
            Self::Field(_) | Self::Shape(_) => None,
        }
    }
}

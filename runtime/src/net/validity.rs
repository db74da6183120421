//! What a certificate is good for, and for how long.

use std::fmt;

use time::Date;

/// The longest that a certificate may last.
pub(in crate::net) const MOST_DAYS: u32 = 36_500;

/// Which end of a link a certificate is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    User,
    Worker,
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(if *self == Self::User { "user" } else { "worker" })
    }
}

/// Why a certificate is not valid now.
#[derive(Clone, Copy, Debug, thiserror::Error)]
pub enum Lapse {
    #[error("expired on {0}")]
    Expired(Date),
    #[error("is not valid until {0}, by this machine's clock")]
    Early(Date),
}

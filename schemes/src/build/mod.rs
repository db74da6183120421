//! Making whole schemes: from what a user wrote, from a table that has no points yet, and from a
//! scheme that needs other points. Points are judged by [`crate::proof`].

mod points;
mod repair;
mod written;

pub use repair::repair;

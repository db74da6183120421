//! The four roles: [`user`], [`dealer`], [`worker`] and [`auditor`].
//!
//! Actors move messages and keep deadlines, and their arithmetic runs on
//! [`Compute`](crate::compute::Compute) threads. Every message goes by `send`, which respects the
//! bounded mailbox, except for dismissals. The User's operations are in [`product`] and [`placing`],
//! and both deal with the workers through the one [`driver`].

/// Declares each type to be a message, with the type of its reply.
macro_rules! replies {
    ($($message:ty => $result:ty),* $(,)?) => {
        $(impl actix::Message for $message {
            type Result = $result;
        })*
    };
}

pub(crate) mod auditor;
pub(crate) mod dealer;
mod driver;
mod feed;
pub(crate) mod link;
pub(crate) mod messages;
pub(crate) mod placing;
pub(crate) mod product;
pub(crate) mod selection;
pub(crate) mod user;
pub(crate) mod worker;

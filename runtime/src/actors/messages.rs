//! Sending a message to an actor on the data owner's side, and waiting for its reply.

use actix::dev::ToEnvelope;
use actix::{Actor, Addr, Handler, Message};

use crate::error::Error;

/// An actor on the data owner's side, with the name by which its failure is reported.
pub(crate) trait Party: Actor {
    const NAME: &'static str;
}

/// Sends a message and waits for the reply. If the actor has gone, the error names it.
pub(crate) async fn ask<A, M, T>(actor: Addr<A>, message: M) -> Result<T, Error>
where
    A: Party + Handler<M, Context: ToEnvelope<A, M>>,
    M: Message<Result = Result<T, Error>> + Send + 'static,
    T: Send,
{
    actor.send(message).await.map_err(|_| Error::Actor(A::NAME))?
}

//! Serving a call that brings shares. It drives a Worker actor of its own.

use std::sync::Arc;

use bytes::Bytes;
use futures_util::StreamExt;
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::Status;

use super::admission::Ticket;
use super::call::{Call, Requests, left};
use super::pace::Pace;
use crate::actors::link::{Assignment, Confirm, Greet, Work, reply};
use crate::actors::worker::Worker;
use crate::net::transport::status::status_of;
use crate::net::transport::wire::multiply_request::Part as Asked;
use crate::net::transport::wire::{Mark, multiply_response::Part};

/// Greets, takes the shares, and either answers or waits to be told to keep them.
pub(super) async fn serve(
    call: &Call,
    greet: Greet,
    ticket: Ticket,
    mut requests: Requests,
) -> Result<(), Status> {
    let assignment = greet.assignment;
    let is_queued = greet.may_queue;
    let worker = Worker::serving(call.shares.clone(), call.compute.clone());
    let link = worker.threads(ticket.threads).link();
    let ticket = Arc::new(ticket);
    let greeting = reply(link.greet.send(greet)).await.map_err(status_of)?;
    call.accept(greeting.share).await?;

    let socket = &call.peer.socket;
    let idle = call.limits.idle;
    let pace = if assignment.task.is_keeping() { Pace::OnAverage } else { Pace::Steady };
    let until_first = if is_queued { Pace::Waiting } else { pace };
    let first = until_first.keep(socket, idle, requests.peek()).await?.ok_or_else(left)?;
    let share = first.share.map(|share| share as usize);
    let (chunks, shares) = mpsc::channel(2);
    let shares = ReceiverStream::new(shares).map(Ok).boxed();
    let work = Work { assignment, share, shares, hold: Some(ticket.clone()), turns: None };
    let answer = async { reply(link.work.send(work)).await.map_err(status_of) };
    let receive = pace.keep(socket, idle, pass_on(call, assignment, &mut requests, chunks));
    let ((), answer) = tokio::try_join!(receive, answer)?;
    if !assignment.task.is_keeping() {
        return Pace::OnAverage.keep(socket, idle, call.send(answer.matrix)).await;
    }

    call.reply(Part::Mark(Mark {})).await?;
    // The slowest of the other workers decides when this comes.
    let Some(Asked::Mark(_)) = requests.next().await? else { return Err(left()) };
    reply(link.confirm.send(Confirm)).await.map_err(status_of)
}

/// Hands the actor the chunks of the call, up to their end.
async fn pass_on(
    call: &Call,
    assignment: Assignment,
    requests: &mut Requests,
    chunks: mpsc::Sender<Bytes>,
) -> Result<(), Status> {
    let mut packing = call.packing(assignment.field);
    let is_segment = assignment.task.is_keeping();
    loop {
        match requests.next().await? {
            Some(Asked::Chunk(chunk)) => {
                call.counters.bytes_received.add(chunk.len());
                let chunk = if is_segment {
                    packing.decode_to_packed(chunk).map_err(|fault| status_of(fault.into()))?
                } else {
                    packing.decode_to_words(chunk)
                };
                // If the actor takes no more, its reply says why.
                let _ = chunks.send(chunk).await;
            }
            Some(Asked::Mark(_)) if is_segment => break,
            None if is_segment => return Err(left()),
            None => break,
            _ => return Err(Status::invalid_argument("a message out of turn")),
        }
    }
    packing.finish().map_err(|fault| status_of(fault.into()))
}

//! Serving a call that takes some lines of a share back.

use std::sync::Arc;

use tonic::Status;

use super::admission::Ticket;
use super::call::Call;
use super::pace::Pace;
use crate::actors::link::Fetch;
use crate::net::transport::status::status_of;

/// The most words that are copied out of a share at a time, which bounds a fetch's memory.
const PIECE_WORDS: usize = 1 << 17;

/// Sends the lines that are asked for, a piece at a time.
pub(super) async fn serve(call: &Call, fetch: Fetch, _ticket: Ticket) -> Result<(), Status> {
    let most_entries = PIECE_WORDS / fetch.field.width();
    let selection = Arc::new(call.shares.select(fetch).map_err(status_of)?);
    call.accept(selection.share.number).await?;
    for piece in selection.pieces(most_entries) {
        let selection = selection.clone();
        let copy = call.compute.run("Worker", move || selection.copy(piece)).await;
        let copy = copy.map_err(|_| Status::aborted("failed while reading its share"))?;
        Pace::OnAverage.keep(&call.peer.socket, call.limits.idle, call.send(copy)).await?;
    }
    Ok(())
}

//! Signs of life, both ways, for as long as a connection lasts.
//!
//! A ping will not do on a slow link: it, or its answer, waits behind minutes of data. So each side
//! speaks unasked, and the one that is sending data hears the other at once. Time is counted in
//! ticks, so that a process that was suspended does not blame its peer.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use futures_util::stream::BoxStream;
use futures_util::{StreamExt, future, stream};
use tokio::sync::watch;
use tokio::time::sleep;
use tonic::transport::Channel;
use tonic::{Status, Streaming};

use super::socket::Socket;
use super::wire::Beat;
use super::wire::worker_client::WorkerClient;

/// A worker that says nothing for so many seconds has vanished.
pub(in crate::net) const SILENCE_SECONDS: u64 = 25;
/// A worker too old for beats only answers pings, and asks for more data after about this much.
const UNANSWERED_BYTES: u64 = 2 << 20;
/// The slowest link, in bytes a second, that such a worker is waited for. It refuses a slower one
/// anyway.
const UNANSWERED_RATE: u64 = 8000;

/// The time between beats that keeps a peer from seeming idle.
pub(in crate::net) fn interval(idle: Duration) -> Duration {
    bounded(idle / 4)
}

/// Keeps beats from being too many, or too few for the other end.
fn bounded(interval: Duration) -> Duration {
    interval.clamp(Duration::from_millis(50), Duration::from_secs(4))
}

/// Returns the worker's beats, which end with the `users` or when the worker has drained. It skips
/// one if it has heard nothing, so a link that is dead one way is silent.
pub(in crate::net) fn of_worker(
    users: Streaming<Beat>,
    socket: Arc<Socket>,
    interval: Duration,
    mut is_drained: watch::Receiver<bool>,
) -> BoxStream<'static, Result<Beat, Status>> {
    let beat = Beat { milliseconds: interval.as_millis() as u32 };
    let later = stream::unfold((socket.read(), socket), move |(before, socket)| async move {
        loop {
            sleep(interval).await;
            let heard = socket.heard();
            if heard > before {
                return Some((beat, (heard, socket)));
            }
        }
    });
    let ended = async move {
        tokio::select! {
            _ = users.take_while(|beat| future::ready(beat.is_ok())).count() => {}
            _ = is_drained.wait_for(|is| *is) => {}
        }
    };
    stream::iter([beat]).chain(later).map(Ok).take_until(ended).boxed()
}

/// Sends the user's beats, as often as the worker asks for them, and notes whether the worker has
/// beats at all.
async fn of_user(channel: Channel, is_answered: &AtomicBool) -> Result<(), Status> {
    let (beats, sent) = tokio::sync::mpsc::channel(1);
    let sent = tokio_stream::wrappers::ReceiverStream::new(sent);
    let mut workers = WorkerClient::new(channel).pulse(sent).await?.into_inner();
    let Some(first) = workers.message().await? else { return Ok(()) };
    is_answered.store(true, Relaxed);
    let send = async {
        while !beats.is_closed() {
            sleep(bounded(Duration::from_millis(first.milliseconds.into()))).await;
            let _ = beats.try_send(Beat::default());
        }
    };
    tokio::select! {
        () = send => {}
        _ = workers.take_while(|beat| future::ready(beat.is_ok())).count() => {}
    }
    Ok(())
}

/// Keeps the user's connection alive, and returns if the worker falls silent.
pub(in crate::net) async fn until_silent(channel: Channel, socket: &Socket) {
    let has_beats = AtomicBool::new(false);
    let beat = async {
        let _ = of_user(channel, &has_beats).await;
        future::pending().await
    };
    let listen = async {
        let mut before = socket.read();
        let mut seconds = 0;
        let unanswered = || if has_beats.load(Relaxed) { 0 } else { socket.written() };
        while seconds < SILENCE_SECONDS + unanswered().min(UNANSWERED_BYTES) / UNANSWERED_RATE {
            sleep(Duration::from_secs(1)).await;
            let heard = socket.heard();
            seconds = if heard > before { 0 } else { seconds + 1 };
            before = heard;
        }
    };
    tokio::select! {
        () = beat => {}
        () = listen => {}
    }
}

//! The User's part in having workers keep a segment of a placed matrix.
//!
//! The thread that asked for the placing makes the shares, a band at a time, and the User sends
//! them. No worker keeps anything until all have their whole share and are told to.

use std::sync::Arc;
use std::time::Duration;

use actix::Addr;
use bytes::Bytes;
use futures_util::StreamExt;
use futures_util::future::join_all;
use sdmm_algebra::Field;
use sdmm_phases::audit::JobRecord;
use sdmm_phases::round::Event;
use sdmm_schemes::scheme::Scheme;
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;

use super::dealer::Dealer;
use super::driver::{Driver, Feed};
use super::link::{Confirm, Greet, WorkerFault, chunk_entries, reply};
use super::selection::{Contacts, Seat, WorkerSelection};
use super::user::Operation;
use crate::error::Error;
use crate::failure::Traffic;
use crate::job::Progress;

/// The longest that a worker may take nothing. All shares go in step, so it holds the others up
/// until it is dropped. A slow link can take minutes to empty the buffers before it.
const STALL: Duration = Duration::from_secs(300);
/// The longest wait for a reply that takes the worker little work.
pub(crate) const PATIENCE: Duration = Duration::from_secs(10);
/// How many bands may be made before the first of them has been sent.
const BANDS_AHEAD: usize = 2;

/// What the thread that makes the shares hands over.
pub(crate) enum Made {
    /// The same rows of every share, packed.
    Band(Vec<Vec<u8>>),
    /// There are no more. The record is there if the workers' views are to be kept.
    Done(Option<JobRecord>),
}

/// Sends the workers a segment, and has them keep it.
pub(crate) struct Keep {
    pub selection: WorkerSelection,
    pub scheme: Arc<Scheme>,
    pub greeting: Greet,
    pub progress: Option<Progress>,
    /// Each message asks for one more band. The first comes when enough workers have taken the job.
    pub demand: crossbeam_channel::Sender<()>,
    pub made: mpsc::UnboundedReceiver<Made>,
}

/// A segment that enough workers have confirmed.
pub(crate) struct Kept {
    pub seats: Vec<Seat>,
    /// Workers that were told to keep it and did not reply, and so may have it.
    pub unconfirmed: Vec<usize>,
    pub traffic: Traffic,
    pub record: Option<JobRecord>,
}

/// A worker's reply, unless it takes longer than `time`.
pub(crate) async fn within<T>(
    time: Duration,
    reply: impl Future<Output = Result<T, WorkerFault>>,
) -> Result<T, WorkerFault> {
    tokio::time::timeout(time, reply)
        .await
        .map_err(|_| WorkerFault::new("did not answer in time"))?
}

/// Sends a share's rows down its queue. A queue that is closed, or stalls, is given up.
async fn pass_on(
    queue: &mut Option<mpsc::Sender<Bytes>>,
    field: Field,
    rows: Bytes,
    stall: Duration,
) {
    for chunk in rows.chunks(chunk_entries(field) * field.entry_bytes()) {
        let Some(open) = queue else { return };
        if open.send_timeout(rows.slice_ref(chunk), stall).await.is_err() {
            *queue = None;
        }
    }
}

impl Operation for Keep {
    type Outcome = Kept;

    async fn run(self, contacts: Contacts, _: Addr<Dealer>) -> Result<Kept, Error> {
        let Self { selection, scheme, greeting, progress, demand, mut made } = self;
        let stall = selection.job.timeout.unwrap_or(STALL);
        let mut driver = Driver::new(selection.clone(), contacts, &scheme, greeting, progress)?;
        driver.run().await?;

        let queue = |_| {
            let (queue, chunks) = mpsc::channel(4);
            let shares = ReceiverStream::new(chunks).map(Ok).boxed();
            (Some(queue), Feed { shares, judge: Box::new(|_| Ok(())) })
        };
        let (mut queues, feeds): (Vec<_>, _) = (0..scheme.workers()).map(queue).unzip();
        driver.offer_in_step(feeds)?;
        let field = scheme.field();
        let send = async move {
            (0..BANDS_AHEAD).for_each(|_| _ = demand.send(()));
            loop {
                match made.recv().await.ok_or(Error::Interrupted)? {
                    Made::Done(record) => return Ok::<_, Error>(record),
                    Made::Band(shares) => {
                        let queues = queues.iter_mut().zip(shares);
                        let pass = |(queue, rows)| pass_on(queue, field, Bytes::from(rows), stall);
                        join_all(queues.map(pass)).await;
                        let _ = demand.send(());
                    }
                }
            }
        };
        let mut record = tokio::select! {
            biased;
            sent = send => sent?,
            ended = driver.run() => return Err(ended.err().unwrap_or(Error::Actor("User"))),
        };
        driver.tell(Event::AllSent);
        driver.run().await?;
        if let Some(record) = &mut record {
            driver.collect_views(record).await;
        }

        let confirmations = driver.answered().map(|(seat, link)| {
            let confirmed = within(PATIENCE, reply(link.confirm.send(Confirm)));
            async move { (seat, confirmed.await) }
        });
        let mut traffic = driver.traffic();
        let mut seats = vec![];
        let mut unconfirmed = vec![];
        for (seat, confirmed) in join_all(confirmations).await {
            match confirmed {
                Ok(()) => seats.push(seat),
                Err(fault) => {
                    unconfirmed.push(seat.worker);
                    traffic.faulty.push(selection.blame(seat.worker, fault));
                }
            }
        }
        if seats.len() + scheme.spare() < scheme.workers() {
            return Err(driver.failure(traffic.faulty, false).into());
        }
        Ok(Kept { seats, unconfirmed, traffic, record })
    }
}

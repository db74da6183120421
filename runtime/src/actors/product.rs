//! The User's part in every product, whether A's shares are sent now or were placed.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use actix::Addr;
use sdmm_algebra::Matrix;
use sdmm_phases::audit::JobRecord;
use sdmm_phases::offline::Masks;
use sdmm_phases::online::{Decoder, Inputs, Shared};
use sdmm_storage::store::PlacementId;
use tokio::sync::Semaphore;

use super::dealer::{DealNow, Dealer, ReservedBundle, Spend};
use super::driver::Driver;
use super::feed::{Sink, feeds};
use super::link::{Assignment, Greet, Task};
use super::messages::{Party, ask};
use super::selection::{Contacts, WorkerSelection};
use super::user::{Operation, User};
use crate::error::Error;
use crate::failure::Traffic;
use crate::job::{Seconds, SessionOptions};

/// About this much of the answers is on its way in at once, where all of them are needed.
const INCOMING_BYTES: u64 = 128 << 20;

/// Where a product's bundle comes from.
pub(crate) enum Supply {
    /// It is dealt for this product alone, and never stored.
    Fresh(DealNow),
    /// It is held in a store, and is spent once enough workers have taken the job.
    Stored(ReservedBundle),
}

/// One product, from its bundle to its result in the field.
pub(crate) struct Multiply {
    pub selection: WorkerSelection,
    pub options: SessionOptions,
    pub task: Task,
    /// The placed matrix's appends that were never finished.
    pub abandoned: Vec<PlacementId>,
    pub supply: Supply,
    pub inputs: Inputs,
}

/// A product in the field, and what it cost.
pub(crate) struct Decoded {
    pub matrix: Matrix,
    pub seconds: Seconds,
    pub traffic: Traffic,
    /// What the workers received, if the job keeps that.
    pub record: Option<JobRecord>,
}

/// A product's masks: ready for use, or in a stored bundle that is still to be spent.
enum PendingMasks {
    Dealt(Masks),
    Reserved(ReservedBundle),
}

impl Operation for Multiply {
    type Outcome = Decoded;

    async fn run(self, contacts: Contacts, dealer: Addr<Dealer>) -> Result<Decoded, Error> {
        let Self { selection, options, task, abandoned, supply, inputs } = self;
        let scheme = inputs.rule().scheme().clone();
        let assignment = Assignment { task, field: scheme.field(), block: inputs.block() };
        let keep_views = selection.job.keep_views;
        let compute = contacts.compute.clone();
        let mut seconds = Seconds::default();

        // Deal. It comes before greeting, because workers set aside room for a job once greeted.
        let bundle = match supply {
            Supply::Stored(reserved) => match contacts.late_reporter.take() {
                Some(reporter) => return Err(Error::EarlierBundleReused(reporter)),
                None => PendingMasks::Reserved(reserved),
            },
            Supply::Fresh(order) => {
                options.report("dealing", 0, 1);
                let dealing = Instant::now();
                let masks = ask(dealer.clone(), order).await?;
                seconds.offline = dealing.elapsed().as_secs_f64();
                PendingMasks::Dealt(masks)
            }
        };

        // Greet. A worker that has lost its share must be noticed before a stored bundle is spent.
        let has_tag = !matches!(bundle, PendingMasks::Dealt(_));
        let greeting = Greet { abandoned, may_skip: !has_tag, has_tag, ..Greet::new(assignment) };
        let mut driver = Driver::new(selection, contacts, &scheme, greeting, options.progress)?;
        driver.run().await?;

        // Spend. From here on the bundle is gone, whatever becomes of the job.
        let (tag, masks) = match bundle {
            PendingMasks::Dealt(masks) => (None, masks),
            PendingMasks::Reserved(reserved) => {
                (Some(reserved.tag()), ask(dealer, Spend(reserved)).await?)
            }
        };

        // Share.
        let share = move || {
            let record = keep_views.then(|| JobRecord::of_product(&inputs));
            inputs.share(masks).map(|shared| (shared, record))
        };
        let effort = scheme.workers() * (assignment.upload() as usize + scheme.workers());
        let (Shared { shares, decoder }, mut record) =
            compute.run_if_long(User::NAME, effort, share).await??;

        // Send the shares, and check each answer as it comes.
        let decoder = Arc::new(Mutex::new(Some(decoder)));
        let encode_nanos = Arc::<AtomicU64>::default();
        let turns = INCOMING_BYTES / (assignment.download() * 8 * scheme.field().width() as u64);
        // With spares, a frozen worker could hold a turn that the others need.
        driver.answer_turns = (scheme.spare() == 0 && turns < scheme.workers() as u64)
            .then(|| Arc::new(Semaphore::new(turns.max(2) as usize)));
        let working = Instant::now();
        driver.offer(tag, feeds(shares, &compute, &sink(&decoder), &encode_nanos));
        driver.run().await?;
        seconds.workers = working.elapsed().as_secs_f64();
        seconds.encode = Duration::from_nanos(encode_nanos.load(Relaxed)).as_secs_f64();
        if let Some(record) = &mut record {
            driver.collect_views(record).await;
        }
        let traffic = driver.traffic();
        driver.finish();

        // Decode.
        let decoding = Instant::now();
        let finish = move || decoder.lock().ok()?.take().map(Decoder::finish);
        let effort = scheme.workers() * (assignment.download() as usize + scheme.workers().pow(2));
        let finished = compute.run_if_long(User::NAME, effort, finish).await?;
        let matrix = finished.ok_or(Error::Actor(User::NAME))??;
        seconds.decode = decoding.elapsed().as_secs_f64();
        Ok(Decoded { matrix, seconds, traffic, record })
    }
}

/// Passes checked answers to the decoder. Answers that come once decoding has begun are dropped.
fn sink(decoder: &Arc<Mutex<Option<Decoder>>>) -> Sink {
    let decoder = decoder.clone();
    Arc::new(move |share, answer| {
        if let Ok(Some(decoder)) = decoder.lock().as_deref_mut() {
            decoder.absorb(share, answer);
        }
    })
}

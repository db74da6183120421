//! The User's part in a whole job, from its bundle to its product.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use sdmm_algebra::Matrix;
use sdmm_phases::audit::JobRecord;
use sdmm_phases::offline::Bundle;
use sdmm_phases::online::{self, Blocks, Decoder};
use sdmm_schemes::Shape;
use sdmm_schemes::proof::Cleared;
use sdmm_storage::store::Reservation;
use tokio::sync::Semaphore;

use super::dealer::{DealNow, Spend};
use super::feed::{Sink, feeds};
use super::link::{Assignment, RevealView, Task};
use super::round::{Aim, Round, Stage};
use super::user::{Crew, Errand, User};
use super::{Party, ask};
use crate::{Error, Job, Seconds, SessionOptions, Traffic};

/// About this much of the answers is on its way in at once, where all of them are needed.
const INCOMING_BYTES: u64 = 128 << 20;

pub(crate) struct MultiplyErrand {
    pub job: Job,
    pub options: SessionOptions,
    pub scheme: Cleared,
    /// The shape that the bundle is for.
    pub shape: Shape,
    /// A bundle is dealt now if there is none.
    pub reservation: Option<Reservation>,
    pub inputs: Blocks,
}

/// A product in the field, and what it cost.
pub(crate) struct Decoded {
    pub matrix: Matrix,
    pub seconds: Seconds,
    pub traffic: Traffic,
    pub record: Option<JobRecord>,
}

enum Supply {
    Dealt(Bundle),
    Reserved(Reservation),
}

impl Errand for MultiplyErrand {
    type Outcome = Decoded;

    fn set_out(self, user: &mut User) -> impl Future<Output = Result<Decoded, Error>> + 'static {
        let Self { job, options, scheme: cleared, shape, reservation, inputs } = self;
        let scheme = cleared.scheme().clone();
        let assignment = Assignment {
            task: Task::Multiply,
            field: scheme.field(),
            block: inputs.layout().block,
        };
        let crew = Crew { job: &job, assignment, count: scheme.workers(), kept: None };
        let (candidates, timeout) = (user.anyone(&crew), crew.timeout());
        let (compute, dealer) = (user.compute.clone(), user.dealer.clone());
        async move {
            let mut seconds = Seconds::default();
            // Dealing comes before greeting, because workers set aside room for a job once greeted.
            let supply = match reservation {
                Some(reservation) => Supply::Reserved(reservation),
                None => {
                    options.report("dealing", 0, 1);
                    let started = Instant::now();
                    let bundle =
                        ask(dealer.clone(), DealNow(cleared, shape, options.masks)).await?;
                    seconds.offline = started.elapsed().as_secs_f64();
                    Supply::Dealt(bundle)
                }
            };
            let (shares, spare) = (scheme.workers(), scheme.spare());
            let goal = Aim { assignment, shares, spare, progress: options.progress };
            let (mut round, greeting) =
                (Round::new(candidates, goal, compute.clone()), Instant::now());
            round.gather(timeout).await?;
            let timeout = timeout.saturating_sub(greeting.elapsed());
            let bundle = match supply {
                Supply::Dealt(bundle) => bundle,
                Supply::Reserved(reservation) => {
                    let tag = reservation.tag();
                    let bundle = ask(dealer, Spend(reservation)).await?;
                    round.announce(tag, timeout).await?;
                    bundle
                }
            };

            let prepare = move || {
                let kept_inputs = job.keep_views.then(|| inputs.clone());
                let (streams, decoder) = online::encode(bundle, inputs);
                let checks = streams[0].checks()?;
                Ok::<_, Error>((kept_inputs, streams.into_iter().zip(checks).collect(), decoder))
            };
            let effort = shares * shares * assignment.upload() as usize;
            let (kept_inputs, streams, decoder) =
                compute.run_if_long(User::NAME, effort, prepare).await??;
            let (decoder, encode_nanos) =
                (Arc::new(Mutex::new(Some(decoder))), Arc::<AtomicU64>::default());
            // With spares, a frozen worker could hold a turn that the others need.
            let turns =
                INCOMING_BYTES / (assignment.download() * 8 * scheme.field().width() as u64);
            round.turns = (spare == 0).then(|| Arc::new(Semaphore::new(turns.max(2) as usize)));
            let working = Instant::now();
            round.offer(feeds(streams, &compute, &sink(&decoder), &encode_nanos));
            round.answers(timeout).await?;
            seconds.workers = working.elapsed().as_secs_f64();
            seconds.encode = Duration::from_nanos(encode_nanos.load(Relaxed)).as_secs_f64();

            let mut views = vec![None; if kept_inputs.is_some() { shares } else { 0 }];
            for worker in round.candidates.iter().filter(|worker| worker.stage != Stage::Greeting) {
                if let Some(view @ None) = worker.share.and_then(|share| views.get_mut(share)) {
                    let received = worker.link.reveal.send(RevealView).await.ok().flatten();
                    let factors = received.and_then(|all| <[_; 2]>::try_from(all).ok());
                    *view = factors.map(|[b, a]| sdmm_phases::online::View { a, b });
                }
            }
            let record = kept_inputs.map(|inputs| JobRecord::of_job(scheme, &inputs, views));
            let (traffic, decoding) = (round.traffic(), Instant::now());
            drop(round);
            let finish = move || decoder.lock().ok()?.take().map(Decoder::finish);
            let effort = shares * shares * (assignment.download() as usize + shares);
            let finished = compute.run_if_long(User::NAME, effort, finish).await?;
            let matrix = finished.ok_or(Error::Actor(User::NAME))??;
            seconds.decode = decoding.elapsed().as_secs_f64();
            Ok(Decoded { matrix, seconds, traffic, record })
        }
    }
}

/// An answer that comes after the decoder has been taken is not needed.
fn sink(decoder: &Arc<Mutex<Option<Decoder>>>) -> Sink {
    let decoder = decoder.clone();
    Arc::new(move |share, answer| {
        if let Ok(Some(decoder)) = decoder.lock().as_deref_mut() {
            decoder.absorb(share, answer);
        }
    })
}

//! The Auditor: the gate before every job, and the one who pools the workers' views.

use std::collections::VecDeque;
use std::sync::Arc;

use actix::{
    Actor, ActorFutureExt, Context, Handler, ResponseActFuture, ResponseFuture, WrapFuture, fut,
};
use sdmm_phases::audit::{self, Enumeration, JobRecord, Leak, LiveReport};
use sdmm_schemes::proof::{self, AuditOptions, Cleared, Findings, Gate};
use sdmm_schemes::scheme::Scheme;

use super::messages::Party;
use crate::compute::Compute;
use crate::error::Error;

const MOST_PROOFS_KEPT: usize = 64;

/// The actor that proves schemes private, and attacks what workers received.
pub(crate) struct Auditor {
    compute: Compute,
    /// The schemes proved so far, newest first. One that was let through unproved is never kept.
    proved: VecDeque<Cleared>,
}

impl Auditor {
    pub fn new(compute: Compute) -> Self {
        Self { compute, proved: VecDeque::new() }
    }
}

impl Actor for Auditor {
    type Context = Context<Self>;
}

impl Party for Auditor {
    const NAME: &'static str = "Auditor";
}

/// Asks for a scheme to be passed through the privacy gate.
pub(crate) struct Clear(pub Arc<Scheme>, pub Gate);
/// Asks for a full audit of a scheme.
pub(crate) struct Examine(pub Arc<Scheme>, pub AuditOptions);
/// Asks for every value of a tiny scheme's masks to be tried.
pub(crate) struct Enumerate(pub Arc<Scheme>);
/// Asks for the statistical tests of what workers received in these jobs.
pub(crate) struct TestViews(pub Vec<Arc<JobRecord>>);
/// Asks what these workers recover by pooling their views of these jobs.
pub(crate) struct Attack {
    pub records: Vec<Arc<JobRecord>>,
    pub workers: Vec<usize>,
}

replies! {
    Clear => Result<Cleared, Error>,
    Examine => Result<Findings, Error>,
    Enumerate => Result<Enumeration, Error>,
    TestViews => Result<LiveReport, Error>,
    Attack => Result<Vec<Leak>, Error>,
}

impl Handler<Clear> for Auditor {
    type Result = ResponseActFuture<Self, Result<Cleared, Error>>;

    fn handle(&mut self, Clear(scheme, gate): Clear, _: &mut Context<Self>) -> Self::Result {
        let is_same = |known: &&Cleared| {
            *known.scheme() == scheme && known.scheme().family() == scheme.family()
        };
        if let Some(known) = self.proved.iter().find(is_same) {
            return Box::pin(fut::ready(Ok(known.clone())));
        }
        let compute = self.compute.clone();
        let proof =
            async move { compute.run(Self::NAME, move || proof::clear(scheme, gate)).await };
        Box::pin(proof.into_actor(self).map(move |cleared, auditor, _| {
            let cleared = cleared??;
            if gate != Gate::InsecureSkipProof {
                auditor.proved.push_front(cleared.clone());
                auditor.proved.truncate(MOST_PROOFS_KEPT);
            }
            Ok(cleared)
        }))
    }
}

/// Implements handlers that only run a function on a compute thread.
macro_rules! computes {
    ($($message:ty, |$fields:pat_param| $work:expr;)*) => {
        $(impl Handler<$message> for Auditor {
            type Result = ResponseFuture<<$message as actix::Message>::Result>;

            fn handle(&mut self, $fields: $message, _: &mut Context<Self>) -> Self::Result {
                let compute = self.compute.clone();
                Box::pin(async move {
                    let outcome = compute.run(Self::NAME, move || $work).await?;
                    Ok(outcome.map_err(sdmm_phases::Error::from)?)
                })
            }
        })*
    };
}

computes! {
    Examine, |Examine(scheme, options)| proof::audit(&scheme, &options);
    Enumerate, |Enumerate(scheme)| audit::enumerate_masks(&scheme);
    TestViews, |TestViews(records)| audit::test_views(&records);
    Attack, |Attack { records, workers }| audit::attack(&records, &workers);
}

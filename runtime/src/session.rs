//! The actors that a client keeps, behind blocking calls.

use std::sync::{Arc, Mutex};

use actix::dev::ToEnvelope;
use actix::{Actor, Addr, Handler, Message};
use sdmm_algebra::available_threads;
use sdmm_phases::audit::{Enumeration, JobRecord, Leak, LiveReport};
use sdmm_phases::fitting::Planner;
use sdmm_schemes::proof::{AuditOptions, Cleared, Findings};
use sdmm_schemes::scheme::Scheme;
use tokio::sync::oneshot;

use crate::actors::auditor::{self, Auditor};
use crate::actors::dealer::Dealer;
use crate::actors::messages::{Party, ask};
use crate::actors::user::{Operation, Start, User};
use crate::compute::Compute;
use crate::error::Error;
use crate::host::{self, Host, Running};
use crate::job::SessionOptions;

/// The actors on the data owner's side, and the thread that they run on.
pub(crate) struct Started {
    user: Addr<User>,
    pub dealer: Addr<Dealer>,
    auditor: Addr<Auditor>,
    pub planner: Planner,
    host: Host,
}

impl Started {
    fn start() -> Result<Self, Error> {
        let host = Host::start()?;
        // At least two, so that a refill cannot starve a job.
        let compute = Compute::start(available_threads().max(2))?;
        let (user, dealer, auditor) = host.call("System", None, async move || {
            let dealer = Dealer::new(compute.clone()).start();
            let auditor = Auditor::new(compute.clone()).start();
            Ok((User::new(compute, dealer.clone()).start(), dealer, auditor))
        })?;
        Ok(Self { user, dealer, auditor, planner: Planner::default(), host })
    }
}

/// Actors, with the process that started them. A forked child has a copy of its parent's actors but
/// none of their threads. It must not wait for them, nor close the sockets that it shares with the
/// parent.
struct OfProcess {
    process: u32,
    running: Option<Started>,
}

impl Drop for OfProcess {
    fn drop(&mut self) {
        if self.process != std::process::id() {
            std::mem::forget(self.running.take());
        }
    }
}

/// A User, a Dealer and an Auditor, started on first use in each process.
#[derive(Default)]
pub struct Actors(Mutex<Option<Arc<OfProcess>>>);

impl Actors {
    /// Returns the means to call the actors with these options, starting them if need be.
    pub fn session(&self, options: SessionOptions) -> Result<Session, Error> {
        let process = std::process::id();
        let is_ours = |kept: &Arc<OfProcess>| kept.process == process;
        let actors = match self.with_kept(|kept| kept.clone().filter(is_ours)).flatten() {
            Some(actors) => actors,
            None => {
                let started = Arc::new(OfProcess { process, running: Some(Started::start()?) });
                let keep = |kept: &mut Option<_>| {
                    kept.take_if(|kept| !is_ours(kept));
                    kept.get_or_insert_with(|| started.clone()).clone()
                };
                self.with_kept(keep).unwrap_or(started)
            }
        };
        Ok(Session { actors, options })
    }

    /// Calls `visit` on the kept actors. The lock is only ever held for an instant, so if it stays
    /// held, a fork has copied it so, for good, and this gives up.
    fn with_kept<T>(&self, visit: impl FnOnce(&mut Option<Arc<OfProcess>>) -> T) -> Option<T> {
        let attempt = |_| self.0.try_lock().inspect_err(|_| std::thread::yield_now()).ok();
        (0..1000).find_map(attempt).map(|mut kept| visit(&mut kept))
    }
}

/// One caller's use of the actors. Its calls block, and may be made from any thread.
pub struct Session {
    actors: Arc<OfProcess>,
    pub(crate) options: SessionOptions,
}

impl Session {
    pub(crate) fn actors(&self) -> &Started {
        self.actors.running.as_ref().expect("they are taken only when dropped")
    }

    pub(crate) fn check_interrupt(&self) -> Result<(), Error> {
        host::check_interrupt(self.options.interrupt.as_ref())
    }

    /// Sends an actor a message, and waits for the reply.
    pub(crate) fn ask<A, M, T>(&self, actor: &Addr<A>, message: M) -> Result<T, Error>
    where
        A: Party + Handler<M, Context: ToEnvelope<A, M>>,
        M: Message<Result = Result<T, Error>> + Send + 'static,
        T: Send + 'static,
    {
        let actor = actor.clone();
        self.actors().host.call(A::NAME, self.options.interrupt.as_ref(), || ask(actor, message))
    }

    /// Has the User begin an operation, which is called off if the result of this is dropped.
    pub(crate) fn start<O: Operation>(&self, operation: O) -> Running<O::Outcome> {
        let user = self.actors().user.clone();
        self.actors().host.spawn(User::NAME, async move || {
            let (reply, outcome) = oneshot::channel();
            ask(user, Start(operation, reply)).await?;
            outcome.await.map_err(|_| Error::Actor(User::NAME))?
        })
    }

    /// Has the User run an operation, and waits for its outcome.
    pub(crate) fn run<O: Operation>(&self, operation: O) -> Result<O::Outcome, Error> {
        self.start(operation).wait(self.options.interrupt.as_ref())
    }

    /// Passes a scheme through the privacy gate, which proves it private and decodable.
    pub fn clear(&self, scheme: Arc<Scheme>) -> Result<Cleared, Error> {
        self.ask(&self.actors().auditor, auditor::Clear(scheme, self.options.gate))
    }

    /// Has the Auditor examine a scheme in full.
    pub fn audit(&self, scheme: Arc<Scheme>, mut options: AuditOptions) -> Result<Findings, Error> {
        if let Some(progress) = self.options.progress.clone() {
            options.progress =
                Some(Arc::new(move |done, total| progress("examining coalitions", done, total)));
        }
        self.ask(&self.actors().auditor, auditor::Examine(scheme, options))
    }

    /// Has the Auditor put every value of a tiny scheme's masks through the encoder.
    pub fn enumerate_masks(&self, scheme: Arc<Scheme>) -> Result<Enumeration, Error> {
        self.ask(&self.actors().auditor, auditor::Enumerate(scheme))
    }

    /// Has the Auditor test whether what the workers received in these jobs looks uniform.
    pub fn test_views(&self, records: Vec<Arc<JobRecord>>) -> Result<LiveReport, Error> {
        self.ask(&self.actors().auditor, auditor::TestViews(records))
    }

    /// Has the Auditor find what these workers recover by pooling their views of these jobs.
    pub fn attack(
        &self,
        records: Vec<Arc<JobRecord>>,
        workers: Vec<usize>,
    ) -> Result<Vec<Leak>, Error> {
        self.ask(&self.actors().auditor, auditor::Attack { records, workers })
    }
}

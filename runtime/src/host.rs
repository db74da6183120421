//! An actix system on a thread of its own, which can be called from any thread, even one that
//! belongs to a tokio runtime.

use std::cell::Cell;
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::Duration;

use actix::System;
use crossbeam_channel::{Receiver, RecvTimeoutError, bounded};
use tokio::sync::oneshot;

use crate::error::Error;

/// Asked on the calling thread, while it waits, whether to give up.
pub type Interrupt = Arc<dyn Fn() -> bool + Send + Sync>;

/// How often a waiting thread asks whether to give up.
pub(crate) const INTERRUPT_CHECK: Duration = Duration::from_millis(50);

/// Fails if the caller has asked to stop.
pub(crate) fn check_interrupt(interrupt: Option<&Interrupt>) -> Result<(), Error> {
    if interrupt.is_some_and(|asked| asked()) { Err(Error::Interrupted) } else { Ok(()) }
}

/// Waits for a message, unless the caller asks to stop. `None` if the sender has gone.
pub(crate) fn receive<T>(
    channel: &Receiver<T>,
    interrupt: Option<&Interrupt>,
) -> Result<Option<T>, Error> {
    loop {
        match channel.recv_timeout(INTERRUPT_CHECK) {
            Ok(message) => return Ok(Some(message)),
            Err(RecvTimeoutError::Timeout) => check_interrupt(interrupt)?,
            Err(RecvTimeoutError::Disconnected) => return Ok(None),
        }
    }
}

/// A future that is running among the actors. Dropping this drops the future.
pub(crate) struct Running<T> {
    /// The actor to name if the future dies.
    actor: &'static str,
    outcome: Receiver<Result<T, Error>>,
    _waiting: oneshot::Sender<()>,
}

impl<T> Running<T> {
    /// Waits for the future's outcome.
    pub fn wait(self, interrupt: Option<&Interrupt>) -> Result<T, Error> {
        receive(&self.outcome, interrupt)?.ok_or(Error::Actor(self.actor))?
    }
}

/// An actix system and its thread, which end when this is dropped.
pub(crate) struct Host {
    system: System,
    thread: Option<JoinHandle<()>>,
}

impl Host {
    pub fn start() -> Result<Self, Error> {
        let (started, system) = bounded(1);
        let run = move || {
            let runtime = match tokio::runtime::Builder::new_current_thread().enable_all().build() {
                Ok(runtime) => Cell::new(Some(runtime)),
                Err(error) => return drop(started.send(Err(error))),
            };
            let runner =
                System::with_tokio_rt(|| runtime.take().expect("a system takes one runtime"));
            let _ = started.send(Ok(System::current()));
            let _ = runner.run();
        };
        let thread = std::thread::Builder::new().name("sdmm-actors".into()).spawn(run);
        let thread =
            thread.map_err(|error| Error::System("cannot start a thread".into(), error))?;
        let system = system.recv().map_err(|_| Error::Actor("System"))?;
        let system =
            system.map_err(|error| Error::System("cannot start the actors".into(), error))?;
        Ok(Self { system, thread: Some(thread) })
    }

    /// Starts a future among the actors. If it dies, `actor` is named.
    pub fn spawn<T: Send + 'static, F: Future<Output = Result<T, Error>> + 'static>(
        &self,
        actor: &'static str,
        start: impl FnOnce() -> F + Send + 'static,
    ) -> Running<T> {
        let (reply, outcome) = bounded(1);
        let (_waiting, abandoned) = oneshot::channel::<()>();
        self.system.arbiter().spawn_fn(move || {
            actix::spawn(async move {
                tokio::select! {
                    outcome = start() => drop(reply.send(outcome)),
                    _ = abandoned => {}
                }
            });
        });
        Running { actor, outcome, _waiting }
    }

    /// Runs a future among the actors and waits for it. If the wait is interrupted, it is dropped.
    pub fn call<T: Send + 'static, F: Future<Output = Result<T, Error>> + 'static>(
        &self,
        actor: &'static str,
        interrupt: Option<&Interrupt>,
        start: impl FnOnce() -> F + Send + 'static,
    ) -> Result<T, Error> {
        self.spawn(actor, start).wait(interrupt)
    }
}

impl Drop for Host {
    fn drop(&mut self) {
        self.system.stop();
        let _ = self.thread.take().map(JoinHandle::join);
    }
}

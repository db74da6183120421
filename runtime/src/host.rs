//! An actix system on a thread of its own, which can be called from any thread, even one that
//! belongs to a tokio runtime.

use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::Duration;

use actix::System;
use crossbeam_channel::{RecvTimeoutError, bounded};

use crate::Error;

/// Asked on the calling thread, while it waits, whether to give up.
pub type Interrupt = Arc<dyn Fn() -> bool + Send + Sync>;

const INTERRUPT_CHECK: Duration = Duration::from_millis(50);

pub(crate) struct Host {
    system: System,
    thread: Option<JoinHandle<()>>,
    interrupt: Option<Interrupt>,
}

impl Host {
    pub fn start(interrupt: Option<Interrupt>) -> Result<Self, Error> {
        let (started, system) = bounded(1);
        let run = move || {
            let runner = System::new();
            let _ = started.send(System::current());
            let _ = runner.run();
        };
        let thread = std::thread::Builder::new().name("sdmm-actors".into()).spawn(run);
        let thread =
            thread.map_err(|error| Error::System("cannot start a thread".into(), error))?;
        let system = system.recv().map_err(|_| Error::Actor("System"))?;
        Ok(Self { system, thread: Some(thread), interrupt })
    }

    pub fn check_interrupt(&self) -> Result<(), Error> {
        if self.interrupt.as_ref().is_some_and(|asked| asked()) {
            Err(Error::Interrupted)
        } else {
            Ok(())
        }
    }

    /// Runs a future among the actors and waits for it. If it dies, `actor` is named.
    pub fn call<T: Send + 'static, F: Future<Output = Result<T, Error>> + 'static>(
        &self,
        actor: &'static str,
        start: impl FnOnce() -> F + Send + 'static,
    ) -> Result<T, Error> {
        let (reply, result) = bounded(1);
        self.system.arbiter().spawn_fn(move || {
            actix::spawn(async move { drop(reply.send(start().await)) });
        });
        loop {
            match result.recv_timeout(INTERRUPT_CHECK) {
                Ok(outcome) => return outcome,
                Err(RecvTimeoutError::Timeout) => self.check_interrupt()?,
                Err(RecvTimeoutError::Disconnected) => return Err(Error::Actor(actor)),
            }
        }
    }
}

impl Drop for Host {
    fn drop(&mut self) {
        self.system.stop();
        let _ = self.thread.take().map(JoinHandle::join);
    }
}

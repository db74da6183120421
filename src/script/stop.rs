//! Putting off Ctrl-C and SIGTERM until a script has released what it placed.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use signal_hook::consts::{SIGINT, SIGTERM};

use crate::{Error, ErrorKind, Job, Result};

/// The number of the signal that has asked the script to stop, or 0.
#[derive(Default)]
pub(super) struct StopSignal(Arc<AtomicUsize>);

impl StopSignal {
    /// Catches the signals from now on, and returns the job, which they interrupt.
    pub fn watch(&self, job: Job) -> Result<Job> {
        for signal in [SIGINT, SIGTERM] {
            signal_hook::flag::register_usize(signal, self.0.clone(), signal as usize)
                .map_err(|error| Error::system("cannot listen for signals", error))?;
        }
        let caught = self.0.clone();
        Ok(job.interrupt_when(move || caught.load(Relaxed) != 0))
    }

    /// Fails once a signal has come.
    pub fn check(&self) -> Result<()> {
        match self.0.load(Relaxed) {
            0 => Ok(()),
            _ => Err(Error::new(ErrorKind::Interrupted, "the script was stopped")),
        }
    }

    /// Runs `clean_up`, which only a second signal interrupts, and then lets the first end the process.
    pub fn after(self, clean_up: impl FnOnce() -> Result<()>) -> Result<()> {
        let signal = self.0.swap(0, Relaxed);
        let outcome = clean_up();
        if signal != 0 {
            let _ = signal_hook::low_level::emulate_default_handler(signal as i32);
        }
        outcome
    }
}

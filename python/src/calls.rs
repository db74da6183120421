//! Calling the library from Python: without the GIL, stopping on Ctrl-C, raising our exceptions.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{RecvTimeoutError, sync_channel};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use sdmm::{ErrorKind, Wording};

/// How often a waiting thread attends to Python's signals.
const SIGNAL_CHECK: Duration = Duration::from_millis(50);

/// Turns the library's errors into the package's exceptions.
pub(crate) trait OrRaise<T> {
    fn or_raise(self) -> PyResult<T>;
}

impl<T> OrRaise<T> for sdmm::Result<T> {
    fn or_raise(self) -> PyResult<T> {
        self.map_err(|error| {
            Python::attach(|py| {
                exception(py, &error).map_or_else(|failure| failure, PyErr::from_value)
            })
        })
    }
}

/// The exception for this kind of error, with its cure worded as keywords.
fn exception<'py>(py: Python<'py>, error: &sdmm::Error) -> PyResult<Bound<'py, PyAny>> {
    let errors = py.import("sdmm._errors")?;
    let message = error.clone().worded(Wording::Python).to_string();
    match error.kind() {
        ErrorKind::Input => errors.call_method1("InputError", (message,)),
        ErrorKind::Audit => errors.call_method1("AuditError", (message,)),
        ErrorKind::Store => errors.call_method1("StoreError", (message,)),
        ErrorKind::Workers => errors.call_method1("WorkerError", (message, error.faulty_workers())),
        _ => errors.call_method1("Error", (message,)),
    }
}

/// A function that work calls to learn whether its caller has been interrupted.
pub(crate) type Stop = Box<dyn Fn() -> bool + Send + Sync>;

/// Runs `work` on another thread, while this one attends to Python's signals.
pub(crate) fn interruptible<T: Send + 'static>(
    py: Python,
    work: impl FnOnce(Stop) -> sdmm::Result<T> + Send + 'static,
) -> PyResult<T> {
    let stopped = Arc::new(AtomicBool::new(false));
    let (reply, result) = sync_channel(1);
    let seen = stopped.clone();
    std::thread::Builder::new()
        .spawn(move || drop(reply.send(work(Box::new(move || seen.load(Relaxed))))))?;
    let wait = move || loop {
        match result.recv_timeout(SIGNAL_CHECK) {
            Ok(outcome) => return outcome.or_raise(),
            Err(RecvTimeoutError::Timeout) => Python::attach(|py| py.check_signals())?,
            Err(RecvTimeoutError::Disconnected) => {
                return Err(PyRuntimeError::new_err(
                    "sdmm failed; this is a bug, so please report it",
                ));
            }
        }
    };
    py.detach(wait).inspect_err(|_| stopped.store(true, Relaxed))
}

/// Runs `work` on this thread, which attends to Python's signals whenever `work` asks whether to
/// stop. It saves starting a thread, for work that asks often.
pub(crate) fn interruptible_here<T: Send>(
    py: Python,
    work: impl FnOnce(Stop) -> sdmm::Result<T> + Send,
) -> PyResult<T> {
    let raised = Arc::new(Mutex::new(None));
    let kept = raised.clone();
    let stop = move || {
        let signalled = Python::attach(|py| py.check_signals());
        signalled.map_err(|error| kept.lock().map(|mut kept| *kept = Some(error))).is_err()
    };
    let outcome = py.detach(|| work(Box::new(stop))).or_raise();
    raised.lock().ok().and_then(|mut raised| raised.take()).map_or(outcome, Err)
}

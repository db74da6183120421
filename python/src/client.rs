//! The client, and the options of its jobs.

use pyo3::prelude::*;
use sdmm::Options;

use crate::arrays::{Matrix, unpacked};
use crate::calls::{OrRaise, interruptible_here};
use crate::schemes::Scheme;

/// A job whose cluster file and keys have been read.
#[pyclass(frozen, module = "sdmm._native")]
pub(crate) struct Job(pub sdmm::Job);

#[pymethods]
impl Job {
    /// A job on this scheme, with `options` as a JSON object.
    #[new]
    fn new(py: Python, scheme: &Scheme, options: &str) -> PyResult<Self> {
        let base = sdmm::Job::new().scheme(scheme.0.clone());
        py.detach(|| Options::from_json(options)?.job(base)).map(Self).or_raise()
    }
}

#[pyclass(frozen, module = "sdmm._native")]
pub(crate) struct Client(pub sdmm::Client);

#[pymethods]
impl Client {
    #[new]
    fn new() -> Self {
        Self(sdmm::Client::new())
    }

    fn multiply(&self, py: Python, job: &Job, a: &Matrix, b: &Matrix) -> PyResult<Py<PyAny>> {
        let multiply = |stop| self.0.multiply(&job.0.clone().interrupt_when(stop), &a.0, &b.0);
        unpacked(py, interruptible_here(py, multiply)?)
    }
}

pub(crate) fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_class::<Client>()?;
    module.add_class::<Job>()
}

//! Stores of bundles.

use std::path::PathBuf;

use pyo3::prelude::*;
use sdmm::{Precompute, Store};

use crate::calls::interruptible;
use crate::client::Job;

#[pyfunction]
fn precompute(
    py: Python,
    store: PathBuf,
    shape: [usize; 3],
    job: &Job,
    count: usize,
    evaluated: bool,
) -> PyResult<Vec<String>> {
    let [m, n, p] = shape;
    let order = Precompute::new(m, n, p).for_job(&job.0).count(count);
    let order = if evaluated { order.evaluated() } else { order };
    interruptible(py, move |stop| order.interrupt_when(stop).fill(&Store::open(store)?))
}

#[pyfunction]
fn available(py: Python, store: PathBuf) -> PyResult<usize> {
    interruptible(py, move |_| Store::open(store)?.available())
}

#[pyfunction]
fn adopt(py: Python, store: PathBuf) -> PyResult<usize> {
    interruptible(py, move |_| Store::open(store)?.adopt())
}

/// What the store holds, as JSON.
#[pyfunction]
fn list_store(py: Python, store: PathBuf) -> PyResult<String> {
    interruptible(py, move |_| Ok(Store::open(store)?.list()?.to_json()))
}

/// What the store holds, as JSON, once all of it is found intact.
#[pyfunction]
fn verify(py: Python, store: PathBuf) -> PyResult<String> {
    interruptible(py, move |_| Ok(Store::open(store)?.verify()?.to_json()))
}

#[pyfunction]
fn purge(py: Python, store: PathBuf, only_damaged: bool) -> PyResult<usize> {
    let purge = if only_damaged { Store::purge_damaged } else { Store::purge };
    interruptible(py, move |_| purge(&Store::open(store)?))
}

pub(crate) fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(list_store, module)?)?;
    module.add_function(wrap_pyfunction!(purge, module)?)?;
    module.add_function(wrap_pyfunction!(verify, module)?)?;
    module.add_function(wrap_pyfunction!(adopt, module)?)?;
    module.add_function(wrap_pyfunction!(available, module)?)?;
    module.add_function(wrap_pyfunction!(precompute, module)?)
}

//! `sdmm._native`: the Rust library, for the Python code beside it. `sdmm/_native.pyi` has its types.
#![forbid(unsafe_code)]

mod calls;
mod schemes;

use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration;

use numpy::{IntoPyArray, PyArrayMethods, PyReadonlyArray1};
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use sdmm::{BigInt, Cluster, Entries, Job, Matrix, Precompute, Store};

use calls::{OrRaise, interruptible};
use schemes::{Plan, Scheme};

/// As in the `sdmm` command. Python's own allocations are not affected.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[derive(FromPyObject)]
enum Flat<'py> {
    Integers(PyReadonlyArray1<'py, i64>),
    Unsigned(PyReadonlyArray1<'py, u64>),
    Floats(PyReadonlyArray1<'py, f64>),
    BigIntegers(Vec<BigInt>),
}

/// A copy, since other Python threads may change the array while the job runs.
fn matrix((rows, cols, flat): (usize, usize, Flat)) -> PyResult<Matrix> {
    let entries = match flat {
        Flat::Integers(array) => Entries::Integers(array.to_vec()?),
        Flat::Unsigned(array) => Entries::Unsigned(array.to_vec()?),
        Flat::Floats(array) => Entries::Floats(array.to_vec()?),
        Flat::BigIntegers(values) => Entries::BigIntegers(values),
    };
    Matrix::new(rows, cols, entries).or_raise()
}

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
struct JobOptions {
    store: Option<PathBuf>,
    cluster: Option<PathBuf>,
    timeout: Option<f64>,
    numbers: String,
    tolerance: Option<f64>,
    insecure_skip_audit: bool,
}

impl JobOptions {
    fn job(self) -> sdmm::Result<Job> {
        let mut job = Job::new().numbers(self.numbers.parse()?);
        if let Some(path) = self.store {
            job = job.store(&Store::open(path)?);
        }
        if let Some(path) = self.cluster {
            job = job.cluster(&Cluster::read(path)?);
        }
        if let Some(seconds) = self.timeout {
            // The library refuses zero, and says what it takes.
            job = job.timeout(Duration::try_from_secs_f64(seconds).unwrap_or_default());
        }
        if let Some(tolerance) = self.tolerance {
            job = job.tolerance(tolerance);
        }
        Ok(if self.insecure_skip_audit { job.insecure_skip_audit() } else { job })
    }
}

/// The product's entries in one row, and its report as JSON.
#[pyfunction]
fn multiply(
    py: Python,
    a: (usize, usize, Flat),
    b: (usize, usize, Flat),
    scheme: &Scheme,
    options: JobOptions,
) -> PyResult<(Py<PyAny>, String)> {
    let (a, b, scheme) = (matrix(a)?, matrix(b)?, scheme.0.clone());
    let product = interruptible(py, move |stop| {
        options.job()?.scheme(scheme).interrupt_when(stop).multiply(&a, &b)
    })?;
    let report = product.to_json();
    let entries = match product.into_matrix().into_entries() {
        Entries::Integers(values) => values.into_pyarray(py).into_py_any(py),
        Entries::Unsigned(values) => values.into_pyarray(py).into_py_any(py),
        Entries::Floats(values) => values.into_pyarray(py).into_py_any(py),
        Entries::BigIntegers(values) => values.into_py_any(py),
        _ => unreachable!("both crates are built together"),
    };
    Ok((entries?, report))
}

#[pyfunction]
fn precompute(
    py: Python,
    store: PathBuf,
    shape: [usize; 3],
    scheme: &Scheme,
    count: usize,
    evaluated: bool,
    insecure_skip_audit: bool,
) -> PyResult<Vec<String>> {
    let order = Precompute::new(shape[0], shape[1], shape[2]).scheme(scheme.0.clone()).count(count);
    let order = if evaluated { order.evaluated() } else { order };
    let order = if insecure_skip_audit { order.insecure_skip_audit() } else { order };
    interruptible(py, move |stop| order.interrupt_when(stop).fill(&Store::open(store)?))
}

#[pyfunction]
fn available(py: Python, store: PathBuf) -> PyResult<usize> {
    interruptible(py, move |_| Store::open(store)?.available())
}

#[pyfunction]
fn run_command_line(py: Python, arguments: Vec<OsString>) -> u8 {
    py.detach(|| sdmm::run_command_line(arguments))
}

#[pymodule(name = "_native")]
mod native {
    #[pymodule_export]
    use super::{Plan, Scheme, available, multiply, precompute, run_command_line};

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}

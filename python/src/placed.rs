//! Matrices that stay with the workers.

use std::ops::Range;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;

use crate::arrays::{Matrix, entries, unpacked};
use crate::calls::{OrRaise, interruptible, interruptible_here};
use crate::client::{Client, Job};

#[pyclass(frozen, module = "sdmm._native")]
struct Placed(sdmm::Placed);

/// Where a matrix to be placed comes from.
#[derive(FromPyObject)]
enum Source<'py> {
    Whole(PyRef<'py, Matrix>),
    /// A path, and the options for reading it as a JSON object.
    File(PathBuf, String),
    /// Its rows, its columns, and a function from the corners of a part to that part.
    Parts(usize, usize, Py<PyAny>),
}

#[pymethods]
impl Placed {
    #[staticmethod]
    fn place(py: Python, client: &Client, job: &Job, source: Source) -> PyResult<Self> {
        let client = client.0.clone();
        let job = job.0.clone();
        let placed = match source {
            Source::Whole(a) => {
                let a = a.0.clone();
                interruptible_here(py, |stop| client.place(&job.interrupt_when(stop), &a))
            }
            Source::File(path, reading) => interruptible_here(py, |stop| {
                let reading = sdmm::ReadOptions::from_json(&reading)?;
                client.place_file_with(&job.interrupt_when(stop), path, &reading)
            }),
            Source::Parts(rows, cols, part) => {
                let raised = Arc::new(Mutex::new(None));
                let kept = raised.clone();
                let read = move |rows: Range<usize>, cols: Range<usize>| {
                    let read = |py: Python| {
                        let part =
                            part.bind(py).call1((rows.start, rows.end, cols.start, cols.end))?;
                        PyResult::Ok(part.cast::<Matrix>()?.get().0.clone())
                    };
                    Python::try_attach(read)?
                        .map_err(|error| kept.lock().map(|mut kept| *kept = Some(error)))
                        .ok()
                };
                interruptible_here(py, |stop| {
                    client.place_parts(&job.interrupt_when(stop), (rows, cols), read)
                })
                .map_err(|error| {
                    raised.lock().ok().and_then(|mut raised| raised.take()).unwrap_or(error)
                })
            }
        };
        Ok(Self(placed?.with_job(|job| job.interrupt_when(|| false))))
    }

    #[staticmethod]
    fn open(py: Python, client: &Client, job: &Job, path: PathBuf) -> PyResult<Self> {
        py.detach(|| client.0.open_placed(&job.0, path)).map(Self).or_raise()
    }

    fn shape(&self) -> (usize, usize) {
        (self.0.rows(), self.0.cols())
    }

    fn is_decimal(&self) -> bool {
        self.0.is_decimal()
    }

    fn transposed(&self) -> Self {
        Self(self.0.transposed())
    }

    /// Unless `reported`, only its warnings and its entries, which saves a small product much time.
    fn multiply(
        &self,
        py: Python,
        b: &Matrix,
        numbers: &str,
        reported: bool,
    ) -> PyResult<Py<PyAny>> {
        let product = interruptible_here(py, |stop| {
            let numbers = numbers.parse()?;
            self.0.with_job(|job| job.numbers(numbers).interrupt_when(stop)).multiply(&b.0)
        });
        match product? {
            product if reported => unpacked(py, product),
            product => (product.warnings().to_vec(), entries(py, product)?).into_py_any(py),
        }
    }

    fn precompute(&self, py: Python, columns: usize, count: usize) -> PyResult<Vec<String>> {
        let placed = self.0.clone();
        interruptible(py, move |stop| {
            placed.with_job(|job| job.interrupt_when(stop)).precompute(columns, count)
        })
    }

    fn save(&self, py: Python, path: PathBuf) -> PyResult<()> {
        py.detach(|| self.0.save(path)).or_raise()
    }

    fn release(&self, py: Python) -> PyResult<usize> {
        interruptible_here(py, |stop| self.0.with_job(|job| job.interrupt_when(stop)).release())
    }

    fn warnings(&self) -> Vec<String> {
        self.0.warnings()
    }

    fn text(&self) -> String {
        self.0.to_string()
    }

    fn json(&self) -> String {
        self.0.to_json()
    }
}

pub(crate) fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_class::<Placed>()
}

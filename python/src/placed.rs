//! Matrices that stay with the workers.

use std::ops::Range;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;

use crate::arrays::{Matrix, entries, unpacked};
use crate::calls::{OrRaise, Stop, interruptible, interruptible_here};
use crate::client::{Client, Job};

#[pyclass(frozen, module = "sdmm._native")]
struct Placed(sdmm::Placed);

/// Where rows that are to be placed or appended come from.
#[derive(FromPyObject)]
enum Source<'py> {
    Whole(PyRef<'py, Matrix>),
    /// A path, and the options for reading it as a JSON object.
    File(PathBuf, String),
    /// Its rows, its columns, and a function from the corners of a part to that part.
    Parts(usize, usize, Py<PyAny>),
}

/// Gives the entries in some rows and columns, or `None` if Python raised.
type ReadPart = Box<dyn FnMut(Range<usize>, Range<usize>) -> Option<sdmm::Matrix> + Send>;

/// A [`Source`] that can be read without the GIL.
enum Detached {
    Whole(sdmm::Matrix),
    File(PathBuf, sdmm::ReadOptions),
    Parts((usize, usize), ReadPart),
}

impl Source<'_> {
    /// Runs `work` on this source, interruptibly. What reading a part raises is raised from here.
    fn used_for<T: Send>(
        self,
        py: Python,
        work: impl FnOnce(Detached, Stop) -> sdmm::Result<T> + Send,
    ) -> PyResult<T> {
        let raised = Arc::new(Mutex::new(None));
        let source = match self {
            Self::Whole(matrix) => Detached::Whole(matrix.0.clone()),
            Self::File(path, reading) => {
                Detached::File(path, sdmm::ReadOptions::from_json(&reading).or_raise()?)
            }
            Self::Parts(rows, cols, part) => {
                Detached::Parts((rows, cols), part_reader(part, raised.clone()))
            }
        };
        interruptible_here(py, |stop| work(source, stop)).map_err(|error| {
            raised.lock().ok().and_then(|mut raised| raised.take()).unwrap_or(error)
        })
    }
}

/// Reads parts by calling the Python function `part`, and leaves any exception in `raised`.
fn part_reader(part: Py<PyAny>, raised: Arc<Mutex<Option<PyErr>>>) -> ReadPart {
    Box::new(move |rows, cols| {
        let read = |py: Python| {
            let part = part.bind(py).call1((rows.start, rows.end, cols.start, cols.end))?;
            PyResult::Ok(part.cast::<Matrix>()?.get().0.clone())
        };
        Python::try_attach(read)?
            .map_err(|error| raised.lock().map(|mut raised| *raised = Some(error)))
            .ok()
    })
}

impl Placed {
    /// The same matrix, whose work ends early once `stop` says so.
    fn until(&self, stop: Stop) -> sdmm::Placed {
        self.0.with_job(|job| job.interrupt_when(stop))
    }
}

#[pymethods]
impl Placed {
    #[staticmethod]
    fn place(py: Python, client: &Client, job: &Job, source: Source) -> PyResult<Self> {
        let placed = source.used_for(py, |source, stop| {
            let job = job.0.clone().interrupt_when(stop);
            match source {
                Detached::Whole(a) => client.0.place(&job, &a),
                Detached::File(path, reading) => client.0.place_file_with(&job, path, &reading),
                Detached::Parts(size, read) => client.0.place_parts(&job, size, read),
            }
        })?;
        Ok(Self(placed.with_job(|job| job.interrupt_when(|| false))))
    }

    #[staticmethod]
    fn open(py: Python, client: &Client, job: &Job, path: PathBuf) -> PyResult<Self> {
        py.detach(|| client.0.open_placed(&job.0, path)).map(Self).or_raise()
    }

    fn shape(&self) -> (usize, usize) {
        (self.0.rows(), self.0.cols())
    }

    fn cols(&self) -> usize {
        self.0.cols()
    }

    fn id(&self) -> PyResult<String> {
        self.0.id().or_raise()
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
            product => {
                (product.warnings().to_vec(), entries(py, product.into_matrix())?).into_py_any(py)
            }
        }
    }

    fn precompute(&self, py: Python, columns: usize, count: usize) -> PyResult<Vec<String>> {
        let placed = self.0.clone();
        interruptible(py, move |stop| {
            placed.with_job(|job| job.interrupt_when(stop)).precompute(columns, count)
        })
    }

    fn refill(&self, py: Python, columns: usize, count: usize) -> PyResult<Refill> {
        let refill = py.detach(|| self.0.refill(columns, count)).or_raise()?;
        Ok(Refill(Mutex::new(Some(refill))))
    }

    /// What it found, as text and as JSON, and whether that is a pass.
    fn check(&self, py: Python) -> PyResult<(String, String, bool)> {
        let health = interruptible_here(py, |stop| self.until(stop).check())?;
        Ok((health.to_string(), health.to_json(), health.passed()))
    }

    /// The warnings, the entries in one row, the shape, and the labels of the rows and the columns.
    fn fetch(&self, py: Python) -> PyResult<Py<PyAny>> {
        let (matrix, report) = interruptible_here(py, |stop| self.until(stop).fetch())?;
        let shape = (matrix.rows(), matrix.cols());
        let labels = (matrix.row_labels(), matrix.column_labels()).into_py_any(py)?;
        (report.warnings(), entries(py, matrix)?, shape, labels).into_py_any(py)
    }

    /// Returns its warnings, as the three methods below do.
    fn fetch_to(&self, py: Python, path: PathBuf) -> PyResult<Vec<String>> {
        interruptible_here(py, |stop| self.until(stop).fetch_to(path)).map(warnings_of)
    }

    fn reshare(&self, py: Python, target: &Job) -> PyResult<Vec<String>> {
        interruptible_here(py, |stop| self.until(stop).reshare(&target.0)).map(warnings_of)
    }

    fn append(&self, py: Python, rows: Source) -> PyResult<Vec<String>> {
        let report = rows.used_for(py, |rows, stop| match rows {
            Detached::Whole(rows) => self.until(stop).append(&rows),
            Detached::File(path, reading) => self.until(stop).append_file(path, &reading),
            Detached::Parts(size, read) => self.until(stop).append_parts(size, read),
        });
        report.map(warnings_of)
    }

    fn delete(&self, py: Python, rows: Vec<usize>) -> PyResult<Vec<String>> {
        interruptible_here(py, |stop| self.until(stop).delete(&rows)).map(warnings_of)
    }

    fn save(&self, py: Python, path: PathBuf) -> PyResult<()> {
        py.detach(|| self.0.save(path)).or_raise()
    }

    fn release(&self, py: Python) -> PyResult<usize> {
        interruptible_here(py, |stop| self.until(stop).release())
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

fn warnings_of(report: sdmm::PlacedReport) -> Vec<String> {
    report.warnings().to_vec()
}

/// A dealer at work in the background. It is empty once stopped.
#[pyclass(frozen, module = "sdmm._native")]
struct Refill(Mutex<Option<sdmm::Refill>>);

#[pymethods]
impl Refill {
    fn stop(&self, py: Python) -> PyResult<()> {
        let running = self.0.lock().ok().and_then(|mut running| running.take());
        py.detach(|| running.map_or(Ok(()), sdmm::Refill::stop)).or_raise()
    }
}

/// What a cluster's workers keep for this user, as JSON.
#[pyfunction]
fn list_placed(py: Python, cluster: PathBuf) -> PyResult<String> {
    interruptible(py, move |_| {
        Ok(sdmm::Client::new().list_placed(&sdmm::Cluster::read(cluster)?)?.to_json())
    })
}

#[pyfunction]
fn release_id(py: Python, job: &Job, id: &str) -> PyResult<usize> {
    interruptible_here(py, |stop| {
        sdmm::Client::new().release_id(&job.0.clone().interrupt_when(stop), id)
    })
}

pub(crate) fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(list_placed, module)?)?;
    module.add_function(wrap_pyfunction!(release_id, module)?)?;
    module.add_class::<Refill>()?;
    module.add_class::<Placed>()
}

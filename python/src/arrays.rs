//! Arrays into the library, and products out of it.

use numpy::{Element, IntoPyArray, PyArray1, PyArrayMethods};
use pyo3::IntoPyObjectExt;
use pyo3::exceptions::PyMemoryError;
use pyo3::prelude::*;
use sdmm::Entries;

use crate::calls::OrRaise;

/// A matrix that has been copied out of Python.
#[pyclass(frozen, module = "sdmm._native")]
pub(crate) struct Matrix(pub sdmm::Matrix);

#[pymethods]
impl Matrix {
    /// `flat` has the entries in row-major order: an array, or a list of integers of any length.
    #[new]
    #[pyo3(signature = (rows, cols, flat, is_rounded=false, row_labels=None, column_labels=None))]
    fn new(
        rows: usize,
        cols: usize,
        flat: &Bound<PyAny>,
        is_rounded: bool,
        row_labels: Option<Vec<String>>,
        column_labels: Option<Vec<String>>,
    ) -> PyResult<Self> {
        // A derived extraction would word an error for each type that it is not.
        let entries = if let Ok(array) = flat.cast() {
            Entries::Floats(copied(array)?)
        } else if let Ok(array) = flat.cast() {
            Entries::Integers(copied(array)?)
        } else if let Ok(array) = flat.cast() {
            Entries::Unsigned(copied(array)?)
        } else if let Ok(array) = flat.cast() {
            Entries::Floats32(copied(array)?)
        } else if let Ok(array) = flat.cast() {
            Entries::Integers8(copied(array)?)
        } else {
            Entries::BigIntegers(flat.extract()?)
        };
        let matrix = sdmm::Matrix::new(rows, cols, entries).or_raise()?;
        let matrix = if is_rounded { matrix.rounded() } else { matrix };
        matrix.labelled(row_labels, column_labels).map(Self).or_raise()
    }

    /// Raises if a matrix of this shape is too large, before Python expands one.
    #[staticmethod]
    fn check_size(rows: usize, cols: usize) -> PyResult<()> {
        sdmm::Matrix::check_size(rows, cols).or_raise()
    }
}

/// Copies an array, which other Python threads may change while the job runs.
fn copied<T: Element + Copy>(array: &Bound<PyArray1<T>>) -> PyResult<Vec<T>> {
    let array = array.try_readonly()?;
    let entries = array.as_slice()?;
    let mut copy = Vec::new();
    copy.try_reserve_exact(entries.len()).map_err(|_| PyMemoryError::new_err(()))?;
    copy.extend_from_slice(entries);
    Ok(copy)
}

/// A product's error bounds, which are worked out for each entry only if Python asks.
#[pyclass(frozen, module = "sdmm._native")]
struct Bounds(sdmm::Bounds);

#[pymethods]
impl Bounds {
    /// The bound of each entry, in one row.
    fn expanded<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<f64>> {
        let Entries::Floats(bounds) = py.detach(|| self.0.to_matrix().into_entries()) else {
            unreachable!("bounds are floats")
        };
        bounds.into_pyarray(py)
    }
}

/// The product's entries in one row, its report as JSON, and its bounds.
pub(crate) fn unpacked(py: Python, product: sdmm::Product) -> PyResult<Py<PyAny>> {
    let report = product.to_json();
    let bounds = Bounds(product.error_bounds());
    (entries(py, product.into_matrix())?, report, bounds).into_py_any(py)
}

/// A matrix's entries in one row. An array takes them over with no copy.
pub(crate) fn entries(py: Python, matrix: sdmm::Matrix) -> PyResult<Py<PyAny>> {
    match matrix.into_entries() {
        Entries::Integers(values) => values.into_pyarray(py).into_py_any(py),
        Entries::Unsigned(values) => values.into_pyarray(py).into_py_any(py),
        Entries::Floats(values) => values.into_pyarray(py).into_py_any(py),
        Entries::BigIntegers(values) => values.into_py_any(py),
        _ => unreachable!("both crates are built together"),
    }
}

pub(crate) fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_class::<Matrix>()
}

//! Schemes, plans and audits.

use std::path::PathBuf;

use pyo3::prelude::*;
use sdmm::{Examination, Options};

use crate::calls::{OrRaise, interruptible};

/// Applies a builder's `setter` if there is a value.
fn set<S, T>(builder: S, value: Option<T>, setter: fn(S, T) -> S) -> S {
    value.into_iter().fold(builder, setter)
}

/// What `scheme=` can be.
#[derive(FromPyObject)]
enum Given<'py> {
    Plan(PyRef<'py, Plan>),
    File(PathBuf),
    Written {
        #[pyo3(item)]
        json: String,
    },
}

/// The keywords of `sdmm.audit` that say how far it goes.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
struct Depth {
    all: bool,
    budget: Option<u64>,
    threads: Option<usize>,
    enumerate: bool,
    live: Option<usize>,
    insecure_dealer: Option<String>,
}

impl Depth {
    fn examination(self) -> sdmm::Result<Examination> {
        let how = set(Examination::new(), self.budget, Examination::budget);
        let how = set(how, self.threads, Examination::threads);
        let how = set(how, self.live, Examination::live);
        let how = if self.all { how.list_all() } else { how };
        let how = if self.enumerate { how.enumerate() } else { how };
        self.insecure_dealer.as_deref().into_iter().try_fold(how, Examination::insecure_dealer)
    }
}

/// What a scheme must offer, with any scheme file already read.
#[pyclass(frozen, module = "sdmm._native")]
pub(crate) struct Scheme(pub sdmm::Scheme);

#[pymethods]
impl Scheme {
    #[new]
    fn new(py: Python, given: Option<Given>) -> PyResult<Self> {
        let scheme = match given {
            Some(Given::Plan(plan)) => plan.0.scheme(),
            Some(Given::File(path)) => interruptible(py, |_| sdmm::Scheme::read(path))?,
            Some(Given::Written { json }) => {
                interruptible(py, move |_| sdmm::Scheme::from_json(&json))?
            }
            None => sdmm::Scheme::new(),
        };
        Ok(Self(scheme))
    }

    /// This scheme with further options, as a JSON object.
    fn with_options(&self, options: &str) -> PyResult<Self> {
        let options = Options::from_json(options).or_raise()?;
        options.scheme(self.0.clone()).map(Self).or_raise()
    }

    /// This scheme, at the T that a store was dealt for unless it has one from elsewhere.
    fn at_colluders_of(&self, py: Python, store: PathBuf) -> PyResult<Self> {
        py.detach(|| self.0.clone().adding_to(&sdmm::Store::open(store)?)).map(Self).or_raise()
    }

    /// This scheme for one call of a client, whose own scheme is `outer`.
    fn within(&self, outer: &Self) -> Self {
        Self(self.0.clone().within(&outer.0))
    }

    fn plan(&self, py: Python, shape: Option<[usize; 3]>, omega: Option<f64>) -> PyResult<Plan> {
        let scheme = self.0.clone();
        interruptible(py, move |_| {
            let plan = shape.map_or_else(|| scheme.plan(), |[m, n, p]| scheme.plan_for(m, n, p))?;
            omega.into_iter().try_fold(plan, sdmm::Plan::with_paper)
        })
        .map(Plan)
    }

    fn audit(&self, py: Python, depth: Depth) -> PyResult<Audit> {
        let scheme = self.0.clone();
        interruptible(py, move |stop| {
            sdmm::Client::new().examine(&scheme, &depth.examination()?.interrupt_when(stop))
        })
        .map(Audit)
    }
}

#[pyclass(frozen, module = "sdmm._native")]
pub(crate) struct Plan(sdmm::Plan);

#[pymethods]
impl Plan {
    fn text(&self) -> String {
        self.0.to_string()
    }

    fn json(&self) -> String {
        self.0.to_json()
    }

    fn table_html(&self) -> Option<String> {
        self.0.table_html()
    }

    fn write(&self, path: PathBuf) -> PyResult<()> {
        self.0.write(path).or_raise()
    }

    fn draw(&self, py: Python, path: PathBuf) -> PyResult<()> {
        let plan = self.0.clone();
        interruptible(py, move |_| plan.draw(path))
    }
}

#[pyclass(frozen, module = "sdmm._native")]
struct Sweep(sdmm::Sweep);

#[pymethods]
impl Sweep {
    #[new]
    fn new(py: Python, schemes: Vec<PyRef<Scheme>>, shape: Option<[usize; 3]>) -> PyResult<Self> {
        let schemes: Vec<_> = schemes.iter().map(|scheme| scheme.0.clone()).collect();
        interruptible(py, move |_| sdmm::Sweep::of(schemes, shape)).map(Self)
    }

    fn text(&self) -> String {
        self.0.to_string()
    }

    fn json(&self) -> String {
        self.0.to_json()
    }

    fn write(&self, path: PathBuf) -> PyResult<()> {
        self.0.write(path).or_raise()
    }
}

#[pyclass(frozen, module = "sdmm._native")]
struct Audit(sdmm::Audit);

#[pymethods]
impl Audit {
    fn text(&self) -> String {
        self.0.to_string()
    }

    fn json(&self) -> String {
        self.0.to_json()
    }

    fn svg(&self) -> String {
        self.0.to_svg()
    }

    fn passed(&self) -> bool {
        self.0.passed()
    }

    fn write(&self, path: PathBuf) -> PyResult<bool> {
        self.0.write(path).or_raise()
    }

    fn draw(&self, path: PathBuf) -> PyResult<()> {
        self.0.draw(path).or_raise()
    }
}

pub(crate) fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_class::<Audit>()?;
    module.add_class::<Plan>()?;
    module.add_class::<Sweep>()?;
    module.add_class::<Scheme>()
}

//! `sdmm._native`: the Rust library, for the Python code beside it. `sdmm/_native.pyi` has its types.
#![forbid(unsafe_code)]

mod arrays;
mod calls;
mod client;
mod placed;
mod schemes;
mod store;

use std::ffi::OsString;

use pyo3::prelude::*;

/// The `sdmm` command's allocator, which reuses freed blocks. Python's own is not affected.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[pyfunction]
fn run_command_line(py: Python, arguments: Vec<OsString>) -> u8 {
    py.detach(|| sdmm::run_command_line(arguments))
}

#[pymodule(name = "_native")]
fn native(module: &Bound<PyModule>) -> PyResult<()> {
    module.add("VERSION", env!("CARGO_PKG_VERSION"))?;
    module.add_function(wrap_pyfunction!(run_command_line, module)?)?;
    arrays::register(module)?;
    client::register(module)?;
    placed::register(module)?;
    schemes::register(module)?;
    store::register(module)
}

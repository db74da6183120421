//! Pictures of degree tables, worker counts and leaks, as text.

mod cells;
mod chart;
mod figure;
mod html;
mod leaks;
mod terminal;
#[cfg(test)]
mod tests;

use std::path::Path;

use sdmm_formats::matrix_files::write_atomically;

use crate::error::{Error, Result};
pub use cells::Drawing;
pub use figure::workers_figure;
pub use html::html_table;
pub use leaks::{leak_bars, leak_figure};
pub use terminal::{Colour, terminal_table};

/// Refuses a name that promises another kind of picture.
pub fn check_svg_path(path: &Path) -> Result<()> {
    match path.extension().filter(|extension| !extension.eq_ignore_ascii_case("svg")) {
        Some(other) => Err(Error::input(format!(
            "{}: a figure cannot be written as .{}; it is SVG, so end the name in .svg",
            path.display(),
            other.display()
        ))),
        None => Ok(()),
    }
}

/// Writes a figure. The name is checked before the picture is drawn, which may take long.
pub fn write_svg(path: &Path, draw: impl FnOnce() -> Result<String>) -> Result<()> {
    let svg = check_svg_path(path).and_then(|()| draw())?;
    Ok(write_atomically(path, |out| out.write_all(svg.as_bytes()))?)
}

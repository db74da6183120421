//! Reading the form of a script. `check` finds whether its steps make sense together.

mod matrices;
mod options;
mod steps;

use std::path::{Path, PathBuf};

use crate::Options;
use crate::api::toml_file::{TomlError, TomlFile};
pub use matrices::{MatrixSource, Source};
pub use options::SchemeAt;
use options::{SCRIPT_KEYS, take_options, take_scheme};
pub use steps::*;

/// The newest version of the script format.
const VERSION: u32 = 1;

/// A script as it is written.
#[derive(Debug)]
pub struct Script {
    pub store: Option<PathBuf>,
    /// The options that hold for every step.
    pub options: Options,
    pub steps: Vec<Step>,
}

/// Reads a script, and the scheme files that it names.
pub fn read(path: &Path) -> Result<Script, TomlError> {
    let file = TomlFile::read(path)?;
    let mut root = file.root(VERSION)?;
    let store = root.take_path("store")?;
    let options = take_options(&mut root, SCRIPT_KEYS)?;
    let scheme = take_scheme(&mut root)?.unwrap_or_default();
    let steps = root.take_list("steps")?;
    root.finish()?;
    if steps.is_empty() {
        return Err(file.error("the script has no steps; add [[steps]] with do = \"multiply\""));
    }
    let steps = steps
        .into_iter()
        .map(|step| steps::read(file.table(step)?, &scheme))
        .collect::<Result<_, _>>()?;
    Ok(Script { store, options, steps })
}

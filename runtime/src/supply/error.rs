//! Why a store cannot be stocked, or cannot serve a job.

use std::fmt;
use std::path::PathBuf;

use sdmm_algebra::Field;
use sdmm_schemes::problem::{Blame, Problem, Terms};

pub(super) const MOST_BUNDLES: usize = 100_000;

#[derive(Debug, thiserror::Error)]
pub enum SupplyError {
    #[error("{0}")]
    NoBundle(Box<Shortage>),
    #[error(
        "the modulus is in doubt: the store {} has been dealt for the fields {}, and each gives other residues",
        store.display(),
        fields.iter().map(Field::to_string).collect::<Vec<_>>().join(", ")
    )]
    ModulusInDoubt { store: PathBuf, fields: Vec<Field> },
    #[error("the count of bundles is {0}; it must be from 1 to {MOST_BUNDLES}")]
    Count(usize),
}

/// A store with no bundle for a job.
#[derive(Debug)]
pub struct Shortage {
    pub store: PathBuf,
    /// The bundles that do not fit.
    pub others: usize,
    /// The T that the job took from the store, having none of its own.
    pub inherited_colluders: Option<usize>,
    /// Each damaged bundle's id, and what is wrong with it.
    pub damaged: Vec<(String, String)>,
    /// The options, by name, with which `precompute` would deal a bundle that fits.
    pub settings: Vec<(&'static str, String)>,
}

impl fmt::Display for Shortage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let store = self.store.display();
        match self.others {
            0 => write!(f, "the store {store} is empty: it has no bundle to spend")?,
            others => write!(
                f,
                "no bundle in the store {store} fits this job's shape and scheme; `sdmm store list` shows its {others}"
            )?,
        }
        if let Some(t) = self.inherited_colluders.filter(|_| self.others > 0) {
            write!(f, "\nno T was given, so only the store's highest will do, which is T={t}")?;
        }
        self.damaged
            .iter()
            .try_for_each(|(id, reason)| write!(f, "\nthe bundle {id} is damaged ({reason})"))
    }
}

impl Shortage {
    /// Says how to get a bundle that fits. The last line is the command, ready to run.
    fn cure(&self, terms: &dyn Terms) -> String {
        let store = self.store.to_string_lossy();
        let mut settings = vec![("store", &*store)];
        let purge = terms.command("store purge", &[("damaged", "true"), settings[0]]);
        let purge = if self.damaged.is_empty() {
            String::new()
        } else {
            format!("`{purge}` removes what is damaged\n")
        };
        settings.extend(self.settings.iter().map(|(name, value)| (*name, &**value)));
        let deal = terms.command("precompute", &settings);
        format!("{purge}`sdmm precompute` deals bundles; make one with:\n  {deal}")
    }
}

impl Problem for SupplyError {
    fn blame(&self) -> Blame {
        match self {
            Self::NoBundle(_) => Blame::Store,
            _ => Blame::Input,
        }
    }

    fn cure(&self, terms: &dyn Terms) -> Option<String> {
        match self {
            Self::NoBundle(shortage) => Some(shortage.cure(terms)),
            Self::ModulusInDoubt { .. } => {
                Some(format!("say which with {}", terms.option("field")))
            }
            _ => None,
        }
    }

    fn explain(&self, terms: &dyn Terms) -> String {
        let gap = if matches!(self, Self::NoBundle(_)) { "\n" } else { "; " };
        self.cure(terms).map_or_else(|| self.to_string(), |cure| format!("{self}{gap}{cure}"))
    }
}

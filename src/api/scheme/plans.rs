//! The planner's answers.

use std::fmt;
use std::path::Path;

use sdmm_formats::matrix_files::write_atomically;
use sdmm_formats::scheme_file;
use sdmm_schemes::Shape;
use sdmm_schemes::plan::{ASSUMED_SHAPE, Choice, Ranking};
use sdmm_schemes::scheme::Partition;
use sdmm_schemes::tables::{PaperFacts, Sizes};

use super::{Field, Scheme};
use crate::error::{Error, Result};
use crate::report::pictures::{Colour, html_table, workers_figure, write_svg};
use crate::report::{PlanReport, SweepReport};

/// The largest K·L that the figure is drawn for, since each of its points takes a search.
const FIGURE_BLOCKS: usize = 100;
/// The range within which the figure's axis for T ends.
const FIGURE_COLLUDERS: std::ops::RangeInclusive<usize> = 15..=60;
/// The most rows that a sweep may have.
const MOST_PLANS: usize = 1024;

/// The shape to plan for: the one given if it is valid, or else the assumed one.
fn checked(shape: Option<[usize; 3]>) -> Result<Shape> {
    Ok(shape.map_or(Ok(ASSUMED_SHAPE), |[m, n, p]| Shape::new(m, n, p))?)
}

impl Scheme {
    /// The best scheme for 4096×4096 matrices.
    pub fn plan(&self) -> Result<Plan> {
        self.plan_shape(None)
    }

    /// The best scheme for an `m`×`n` matrix times an `n`×`p` one.
    pub fn plan_for(&self, m: usize, n: usize, p: usize) -> Result<Plan> {
        self.plan_shape(Some([m, n, p]))
    }

    pub(crate) fn plan_shape(&self, shape: Option<[usize; 3]>) -> Result<Plan> {
        let shape = checked(shape)?;
        let ranking = match self.choice()? {
            Choice::Given(scheme) => Ranking::of(scheme, shape, &self.request),
            planned => planned.plan(Some(shape))?,
        };
        Ok(Plan { report: PlanReport::new(ranking), collusion: self.request.collusion })
    }
}

/// A chosen scheme with its costs. It displays as `sdmm plan` prints it.
#[derive(Clone, Debug)]
pub struct Plan {
    pub(crate) report: PlanReport,
    collusion: Option<f64>,
}

impl Plan {
    /// Exactly this scheme, for a job.
    pub fn scheme(&self) -> Scheme {
        Scheme::exactly(self.report.plan.scheme.clone())
    }

    /// How many workers the scheme has, spares included.
    pub fn workers(&self) -> usize {
        self.report.plan.scheme.workers()
    }

    /// T: how many workers may pool what they saw.
    pub fn colluders(&self) -> usize {
        self.report.plan.scheme.colluders()
    }

    /// The field that the scheme works in.
    pub fn field(&self) -> Field {
        Field(self.report.plan.scheme.field())
    }

    /// Writes a scheme file.
    pub fn write(&self, path: impl AsRef<Path>) -> Result<()> {
        Ok(scheme_file::write(path.as_ref(), &self.report.plan.scheme)?)
    }

    /// What `sdmm plan --json` prints.
    pub fn to_json(&self) -> String {
        self.report.json().to_string()
    }

    /// The degree table as HTML, if the scheme has one.
    pub fn table_html(&self) -> Option<String> {
        self.report.drawing().map(html_table)
    }

    fn sizes(&self) -> Result<Sizes> {
        match self.report.plan.scheme.partition() {
            Partition::Outer { k, l } => Ok(Sizes { k, l, t: self.colluders() }),
            Partition::Grid { .. } => Err(Error::curable(
                "the paper and its figure are about tables that leave the shared dimension whole",
                |terms| format!("use {}", terms.setting("inner_blocks", &1)),
            )),
            Partition::Inner { .. } => {
                Err(Error::curable("the paper and its figure are about degree tables", |terms| {
                    format!("give {} and {}", terms.option("a_blocks"), terms.option("b_blocks"))
                }))
            }
        }
    }

    /// Adds what the paper's theorems say of this K, L and T. `omega` is the exponent of matrix
    /// multiplication in their time bounds.
    pub fn with_paper(mut self, omega: f64) -> Result<Self> {
        if !(2.0..=3.0).contains(&omega) {
            return Err(Error::curable(
                format!("matrices do not multiply in time n^{omega}"),
                |terms| format!("{} must be from 2 to 3", terms.option("omega")),
            ));
        }
        self.report.paper = Some(PaperFacts::new(self.sizes()?, omega, self.collusion));
        Ok(self)
    }

    /// Draws workers against T for this K and L, as SVG.
    pub fn draw(&self, path: impl AsRef<Path>) -> Result<()> {
        write_svg(path.as_ref(), || match self.sizes()? {
            Sizes { k, l, .. } if k * l > FIGURE_BLOCKS => Err(Error::input(format!(
                "the figure is for K·L up to {FIGURE_BLOCKS}; use smaller ones"
            ))),
            Sizes { k, l, t } => Ok(workers_figure(
                k,
                l,
                t.clamp(*FIGURE_COLLUDERS.start(), *FIGURE_COLLUDERS.end()),
            )),
        })
    }
}

impl fmt::Display for Plan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.report.text(Colour::Off))
    }
}

/// The plans for a series of requests, a row each. It displays as a table.
///
/// ```
/// use sdmm::{Scheme, Sweep};
///
/// let requests = (1..=4).map(|t| Scheme::new().a_blocks(4).b_blocks(4).colluders(t));
/// let csv = Sweep::of(requests, None)?.to_csv();
/// assert!(csv.lines().last().unwrap().starts_with("4,4,4,26,"));
/// # Ok::<(), sdmm::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Sweep(pub(crate) SweepReport);

impl Sweep {
    /// Plans each request for a job of `[m, n, p]`, or else 4096×4096 matrices. A request that
    /// cannot be met gets a row that says why, unless none can.
    pub fn of(
        schemes: impl IntoIterator<Item = Scheme>,
        shape: Option<[usize; 3]>,
    ) -> Result<Self> {
        let schemes: Vec<Scheme> = schemes.into_iter().take(MOST_PLANS + 1).collect();
        if !(1..=MOST_PLANS).contains(&schemes.len()) {
            return Err(Error::input(format!(
                "a sweep has from 1 to {MOST_PLANS} plans; change its ranges"
            )));
        }
        let shape = checked(shape)?;
        let choices: Vec<Choice> = schemes.iter().map(Scheme::choice).collect::<Result<_>>()?;
        let plan = |(Scheme { request, .. }, choice): (Scheme, Choice)| {
            let ranking =
                choice.scheme(Some(shape)).map(|found| Ranking::of(found, shape, &request));
            (request, ranking)
        };
        let rows: Vec<_> = schemes.into_iter().zip(choices).map(plan).collect();
        if rows.iter().all(|(_, ranking)| ranking.is_err()) {
            rows[0].1.clone()?;
        }
        Ok(Self(SweepReport::new(&rows)))
    }

    /// What `sdmm plan --csv` prints.
    pub fn to_csv(&self) -> String {
        self.0.csv()
    }

    /// What `sdmm plan --json` prints for a range.
    pub fn to_json(&self) -> String {
        self.0.json().to_string()
    }

    /// Writes a .csv or a .json file.
    pub fn write(&self, path: impl AsRef<Path>) -> Result<()> {
        let path = path.as_ref();
        let text = match path.extension().map(|end| end.to_ascii_lowercase()) {
            Some(end) if end == "csv" => self.to_csv(),
            Some(end) if end == "json" => self.to_json() + "\n",
            _ => {
                let cause = "a sweep is not one scheme; end the name in .csv or .json";
                return Err(Error::input(cause).at(path.display()));
            }
        };
        Ok(write_atomically(path, |out| out.write_all(text.as_bytes()))?)
    }
}

impl fmt::Display for Sweep {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.text())
    }
}

//! `sdmm plan`.

use std::io::IsTerminal;
use std::path::PathBuf;

use clap::Args;

use super::Output;
use super::options::SchemeFlags;
use crate::api::Shape;
use crate::report::pictures::{Colour, check_svg_path};
use crate::report::print;
use crate::{Error, Options, Result, Scheme, Sweep};

#[derive(Args)]
#[command(
    after_help = "-K, -M, -L, -T, --workers and --spare also take a range such as 1..16, for a row of each plan."
)]
pub(super) struct PlanCommand {
    /// The job to rank schemes for [default: 4096x4096x4096]
    #[arg(long, value_name = "MxNxP")]
    shape: Option<Shape>,
    /// Plan for the workers in this file, and for its `colluders`
    #[arg(long, value_name = "FILE")]
    cluster: Option<PathBuf>,
    /// Write the scheme to a file that --scheme takes, or the rows of a range to a .csv or .json file
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Print a row for each plan, as CSV
    #[arg(long, conflicts_with = "json")]
    csv: bool,
    /// Also show what the paper's theorems say of this K, L and T
    #[arg(long)]
    paper: bool,
    /// The exponent of matrix multiplication in the paper's time bounds; implies --paper [default: 3]
    #[arg(long)]
    omega: Option<f64>,
    /// Draw workers against T for this K and L, as SVG
    #[arg(long, value_name = "FILE")]
    figure: Option<PathBuf>,
    #[command(flatten)]
    scheme: SchemeFlags,
}

impl PlanCommand {
    /// The options that are not among the scheme's flags.
    fn own_options(&self) -> Options {
        Options { cluster: self.cluster.clone(), ..Options::default() }
    }

    pub fn run(self, output: Output) -> Result<()> {
        let shape = self.shape.map(|Shape { m, n, p }| [m, n, p]);
        if self.csv || self.scheme.has_range() {
            return self.sweep(shape, output);
        }
        self.figure.as_deref().map_or(Ok(()), check_svg_path)?;
        let scheme = self.scheme.fill(self.own_options())?.scheme(Scheme::new())?;
        let mut plan = scheme.plan_shape(shape)?;
        if let Some(omega) = self.omega.or(self.paper.then_some(3.0)) {
            plan = plan.with_paper(omega)?;
        }
        self.figure.iter().try_for_each(|path| plan.draw(path))?;
        let coloured = std::io::stdout().is_terminal() && std::env::var_os("NO_COLOR").is_none();
        let mut text = plan.report.text(if coloured { Colour::On } else { Colour::Off });
        let mut json = plan.report.json();
        if let Some(path) = &self.output {
            plan.write(path)?;
            text += &format!("\n\nwrote {}: {}", path.display(), plan.report.plan.scheme);
            json["output"] = path.display().to_string().into();
        }
        output.report((text, json));
        Ok(())
    }

    fn sweep(self, shape: Option<[usize; 3]>, output: Output) -> Result<()> {
        if self.paper || self.omega.is_some() || self.figure.is_some() {
            return Err(Error::input(
                "--paper and --figure are about one plan; drop the range and --csv",
            ));
        }
        let sweep = Sweep::of(self.scheme.sweep(self.own_options())?, shape)?;
        self.output.iter().try_for_each(|path| sweep.write(path))?;
        if self.csv && !output.json {
            print(sweep.to_csv().trim_end());
        } else {
            output.report((sweep.to_string(), sweep.0.json()));
        }
        Ok(())
    }
}

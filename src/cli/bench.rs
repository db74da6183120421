//! `sdmm bench`.

use std::hint::black_box;
use std::time::Instant;

use clap::Subcommand;
use sdmm_algebra::{Field, Generator, Kernel, Matrix};
use sdmm_schemes::Shape;
use serde_json::json;

use super::{Output, options};
use crate::api::client::check_memory;
use crate::error::{Error, Result};

#[derive(Subcommand)]
pub(super) enum BenchCommand {
    /// Time the product of two random matrices
    Kernel {
        /// Rows and columns of both
        #[arg(long, value_name = "N", default_value_t = 1024)]
        size: usize,
        /// Matrices that are not square
        #[arg(long, value_name = "MxNxP", conflicts_with = "size")]
        shape: Option<Shape>,
        /// Hold the left matrix transposed, as a worker does that multiplies a placed one
        #[arg(long)]
        transpose_a: bool,
        /// An odd prime below 2^64, m31, m61, goldilocks, bn254 or bls12-381
        #[arg(long, default_value = "m61")]
        field: String,
        /// Threads that share the product
        #[arg(long, default_value_t = 1, value_parser = clap::value_parser!(u16).range(1..=1024))]
        threads: u16,
        /// portable, avx2, avx512 or vnni [default: the fastest here]
        #[arg(long)]
        kernel: Option<String>,
        /// Products to take the median of
        #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u16).range(1..=1000))]
        repeats: u16,
    },
}

impl BenchCommand {
    pub fn run(self, output: Output) -> Result<()> {
        let Self::Kernel { size, shape, transpose_a, field, threads, kernel, repeats } = self;
        let shape @ Shape { m, n, p } = shape.map_or_else(|| Shape::new(size, size, size), Ok)?;
        shape.check_size()?;
        let field = options::field(&field)?.unwrap_or_else(Field::m61);
        check_memory("the benchmark", (m * n + n * p + m * p) as u64 * 16 * field.width() as u64)?;
        let kernels = Kernel::available();
        let chosen =
            kernels.iter().rfind(|found| kernel.as_ref().is_none_or(|name| name == found.name()));
        let kernel = chosen.ok_or_else(|| {
            let names: Vec<_> = kernels.iter().map(|kernel| kernel.name()).collect();
            Error::input(format!(
                "this processor has no such kernel; use one of {}",
                names.join(", ")
            ))
        })?;

        let mut rng = Generator::from_seed(&[0; 32]);
        let [a, b] = [if transpose_a { (n, m) } else { (m, n) }, (n, p)]
            .map(|(rows, cols)| Matrix::uniform(field, rows, cols, &mut rng));
        let multiply = if transpose_a { Kernel::transposed_multiply } else { Kernel::multiply };
        let time = |_| {
            let started = Instant::now();
            black_box(multiply(*kernel, &a, &b, threads.into()));
            started.elapsed()
        };
        let mut times: Vec<_> = (0..repeats).map(time).collect();
        times.sort();
        let (seconds, kernel) = (times[times.len() / 2].as_secs_f64(), kernel.name());
        output.report((
            format!("{shape} over {field}, kernel {kernel}, threads {threads}: {seconds:.4} s, the median of {repeats}"),
            json!({ "seconds": seconds, "kernel": kernel, "shape": shape, "field": field.modulus().to_string(), "threads": threads }),
        ));
        Ok(())
    }
}

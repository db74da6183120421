//! `sdmm bench`.

use clap::Subcommand;
use serde_json::json;

use super::Output;
use crate::Result;
use crate::api::Shape;
use crate::api::benchmark::{KernelBenchmark, Timing};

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
        let shape = shape.map_or_else(|| Shape::new(size, size, size), Ok)?;
        let field = if field == "auto" { "m61" } else { &field }.parse()?;
        let benchmark = KernelBenchmark {
            shape,
            transpose_a,
            field,
            threads: threads.into(),
            kernel,
            repeats: repeats.into(),
        };
        let Timing { seconds, kernel, field_name } = benchmark.run()?;
        output.report((
            format!("{shape} over {field_name}, kernel {kernel}, threads {threads}: {seconds:.4} s, the median of {repeats}"),
            json!({ "seconds": seconds, "kernel": kernel, "shape": shape, "field": field.modulus().to_string(), "threads": threads }),
        ));
        Ok(())
    }
}

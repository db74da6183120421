//! Timing the matrix product that workers compute.

use std::hint::black_box;
use std::time::Instant;

use sdmm_algebra::{Generator, Kernel, Matrix};
use sdmm_runtime::memory;
use sdmm_schemes::Shape;

use crate::{Error, Field, Result};

/// A product of two random matrices, to be timed on this machine.
pub(crate) struct KernelBenchmark {
    pub shape: Shape,
    /// Whether the left matrix is held transposed, as a placed share is for Aᵀ·Y.
    pub transpose_a: bool,
    pub field: Field,
    pub threads: usize,
    /// The name of the kernel to use. Without one, it is the fastest that this processor has.
    pub kernel: Option<String>,
    /// How many times to multiply, which must be at least once.
    pub repeats: usize,
}

/// What a [`KernelBenchmark`] measured, and on what.
pub(crate) struct Timing {
    /// The median time of one product.
    pub seconds: f64,
    pub kernel: &'static str,
    pub field_name: String,
}

impl KernelBenchmark {
    pub fn run(&self) -> Result<Timing> {
        let Shape { m, n, p } = self.shape;
        let field = self.field.0;
        self.shape.check_size()?;
        memory::check("the benchmark", (m * n + n * p + m * p) as u64 * 16 * field.width() as u64)?;
        let kernel = self.chosen_kernel()?;

        let mut rng = Generator::from_seed(&[0; 32]);
        let [a, b] = [if self.transpose_a { (n, m) } else { (m, n) }, (n, p)]
            .map(|(rows, cols)| Matrix::uniform(field, rows, cols, &mut rng));
        let multiply =
            if self.transpose_a { Kernel::transposed_multiply } else { Kernel::multiply };
        let time = |_| {
            let started = Instant::now();
            black_box(multiply(kernel, &a, &b, self.threads));
            started.elapsed()
        };
        let mut times: Vec<_> = (0..self.repeats).map(time).collect();
        times.sort();
        let seconds = times[times.len() / 2].as_secs_f64();
        Ok(Timing { seconds, kernel: kernel.name(), field_name: field.to_string() })
    }

    fn chosen_kernel(&self) -> Result<Kernel> {
        let kernels = Kernel::available();
        let is_asked =
            |kernel: &&Kernel| self.kernel.as_ref().is_none_or(|name| name == kernel.name());
        kernels.iter().rfind(is_asked).copied().ok_or_else(|| {
            let names: Vec<_> = kernels.iter().map(|kernel| kernel.name()).collect();
            let names = names.join(", ");
            Error::input(format!("this processor has no such kernel; use one of {names}"))
        })
    }
}

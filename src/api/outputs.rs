//! A job's product and transcript on disk.

use std::fs::DirBuilder;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use sdmm_formats::matrix_files;
use sdmm_phases::numbers::NumberMatrix;
use sdmm_runtime::Job;
use sdmm_runtime::placed::KeptShare;
use sdmm_schemes::Side;

use crate::error::{Error, Result};
use crate::{Matrix, Product};

/// Where a job's results go. They are checked before the job, so that no bundle is wasted.
#[derive(Clone, Default)]
pub(super) struct Outputs {
    pub product: Option<PathBuf>,
    pub bounds: Option<PathBuf>,
    pub transcript: Option<PathBuf>,
}

/// The file for the share of one operand that one worker received.
fn transcript_file(folder: &Path, worker: usize, side: Side) -> PathBuf {
    folder.join(format!("worker-{worker}-{side}.csv").to_lowercase())
}

/// A path that is the same for every way of naming a file, which need not exist yet.
fn located(path: &Path) -> Option<PathBuf> {
    let in_folder = || {
        let folder = std::path::absolute(path).ok()?.parent()?.canonicalize().ok()?;
        Some(folder.join(path.file_name()?))
    };
    path.canonicalize().ok().or_else(in_folder)
}

impl Outputs {
    /// Checks that every output can be written, and tells the job what they need of it.
    pub fn prepare(&self, job: &mut Job) -> Result<()> {
        if let Some(path) = &self.product {
            job.words_only = !matrix_files::check_output(path)?.holds_any_integer();
        }
        if let Some(path) = &self.bounds {
            matrix_files::check_output(path)?;
            if self.product.as_deref().is_some_and(|product| located(product) == located(path)) {
                return Err(Error::curable("the bounds would overwrite the product", |terms| {
                    format!("give {} a file of its own", terms.option("bounds"))
                }));
            }
        }
        if let Some(folder) = &self.transcript {
            if self.files().any(|file| located(file).is_some() && located(file) == located(folder))
            {
                return Err(Error::curable("the transcript and a result have one name", |terms| {
                    format!("give {} a folder of its own", terms.option("transcript"))
                }));
            }
            DirBuilder::new().recursive(true).mode(0o700).create(folder).map_err(|error| {
                Error::input(format!(
                    "cannot make the transcript folder {} ({error}); name another",
                    folder.display()
                ))
            })?;
            matrix_files::check_output(&transcript_file(folder, 0, Side::A))?;
            for entry in folder.read_dir().into_iter().flatten().flatten() {
                let name = entry.file_name().to_string_lossy().into_owned();
                if name.starts_with("worker-") && name.ends_with(".csv") {
                    matrix_files::check_output(&entry.path())?;
                }
            }
            job.keep_views = true;
        }
        Ok(())
    }

    /// The files for the product and for its bounds.
    fn files(&self) -> impl Iterator<Item = &PathBuf> {
        self.product.iter().chain(&self.bounds)
    }

    /// Refuses a product of this size that a disk is sure to have no room for.
    pub fn check_room(&self, rows: usize, cols: usize) -> Result<()> {
        let entries = (rows as u64).saturating_mul(cols as u64);
        Ok(self.files().try_for_each(|file| matrix_files::check_room(file, entries))?)
    }

    /// Adds to the transcript what the workers keep of a placed matrix, and warns of any gap in that.
    pub fn write_kept_shares(&self, shares: Vec<KeptShare>, product: &mut Product) -> Result<()> {
        let Some(folder) = &self.transcript else { return Ok(()) };
        for kept in shares {
            match kept {
                Ok((worker, share)) => Matrix::unlabelled(NumberMatrix::from_residues(share))
                    .write(transcript_file(folder, worker, Side::A))?,
                Err(faulty) => product
                    .report
                    .warnings
                    .push(format!("the transcript lacks a share of A: {faulty}")),
            }
        }
        Ok(())
    }

    /// Writes every output, and returns the product with any warning about them.
    pub fn write(&self, mut product: Product) -> Result<Product> {
        self.product.iter().try_for_each(|path| product.matrix().write(path))?;
        self.bounds.iter().try_for_each(|path| product.error_bounds().write(path))?;
        let Some((folder, record)) = self.transcript.as_ref().zip(product.record.as_ref()) else {
            return Ok(product);
        };
        for worker in 0..record.scheme.workers() {
            for side in Side::BOTH {
                let Ok(share) = record.share(worker, side) else { continue };
                Matrix::unlabelled(NumberMatrix::from_residues(share.clone()))
                    .write(transcript_file(folder, worker, side))?;
            }
        }
        product.report.warnings.push(format!(
            "the files in {} together reveal the inputs; guard them as you do those",
            folder.display()
        ));
        Ok(product)
    }
}

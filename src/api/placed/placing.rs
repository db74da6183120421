//! Placing a matrix, and opening one that was placed before.

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use sdmm_runtime::placed::{Resident, Source};
use sdmm_storage::handle::{HandleFile, Labels};

use super::matrix::Placed;
use super::upkeep::done_without;
use crate::api::cautions::Work;
use crate::api::reading::{MatrixParts, Orientation};
use crate::error::Result;
use crate::{Client, Job, Matrix, ReadOptions};

/// A matrix in memory, as something to place or to append. A vector is one row.
pub(super) fn source_of(matrix: &Matrix) -> Source {
    let file = matrix.clone().on_the_left().0;
    let mut source = Source::of(file.matrix);
    source.labels = Labels { rows: file.labels.rows, cols: file.labels.cols };
    source
}

/// An open file, as something to place or to append.
pub(super) fn source_in(parts: MatrixParts) -> Source {
    let MatrixParts { rows, cols, labels, mut read, .. } = parts;
    let mut source =
        Source::in_parts(rows, cols, Box::new(move |rows, cols| Ok(read(rows, cols)?)));
    source.labels = Labels { rows: labels.rows, cols: labels.cols };
    source
}

/// A matrix that a caller gives in parts, as something to place or to append.
pub(super) fn source_from(
    (rows, cols): (usize, usize),
    mut read: impl FnMut(Range<usize>, Range<usize>) -> Option<Matrix> + Send + 'static,
) -> Source {
    let read = Box::new(move |rows, cols| {
        read(rows, cols).map(|part| part.0.matrix).ok_or(sdmm_runtime::Error::Interrupted)
    });
    Source::in_parts(rows, cols, read)
}

/// Opens a matrix file for a job. Also returns what was skipped or assumed in it.
pub(super) fn open_file(
    job: &Job,
    path: &Path,
    reading: &ReadOptions,
) -> Result<(MatrixParts, Vec<String>)> {
    let parts = reading.clone().numbers(job.numbers).open_parts(path, Orientation::AsStored)?;
    let notes = parts.notes.iter().map(|note| format!("{}: {note}", path.display())).collect();
    Ok((parts, notes))
}

impl Client {
    /// Sends each worker its share of `a`. The job's options then hold for every product. With a
    /// store, fewer workers are needed, and each product spends a bundle from
    /// [`Placed::precompute`].
    pub fn place(&self, job: &Job, a: &Matrix) -> Result<Placed> {
        self.place_source(job, source_of(a), None, vec![])
    }

    /// [`Client::place`] for a file. A `.npy`, safetensors or Parquet file is read in bands, and may
    /// be of any size.
    pub fn place_file(&self, job: &Job, path: impl AsRef<Path>) -> Result<Placed> {
        self.place_file_with(job, path, &ReadOptions::new())
    }

    /// [`Client::place_file`], with options for reading. What was skipped or assumed in the file is
    /// among the [`Placed::warnings`].
    pub fn place_file_with(
        &self,
        job: &Job,
        path: impl AsRef<Path>,
        reading: &ReadOptions,
    ) -> Result<Placed> {
        let (parts, notes) = open_file(job, path.as_ref(), reading)?;
        self.place_source(job, source_in(parts), None, notes)
    }

    /// [`Client::place`] for a matrix that need not fit in memory. `read` is asked, on any thread
    /// and up to twice, for the entries in some rows and columns. If it returns `None`, placing
    /// ends as interrupted.
    pub fn place_parts(
        &self,
        job: &Job,
        size: (usize, usize),
        read: impl FnMut(Range<usize>, Range<usize>) -> Option<Matrix> + Send + 'static,
    ) -> Result<Placed> {
        self.place_source(job, source_from(size, read), None, vec![])
    }

    /// Places the matrix that `open` gives, and writes its handle before the workers keep anything,
    /// so that whatever a kill leaves can be released.
    pub(crate) fn place_with_handle(
        &self,
        job: &Job,
        handle: &Path,
        open: impl FnOnce() -> Result<MatrixParts>,
    ) -> Result<Placed> {
        HandleFile::check_writable(handle)?;
        self.place_source(job, source_in(open()?), Some(handle), vec![])
    }

    fn place_source(
        &self,
        job: &Job,
        source: Source,
        handle: Option<&Path>,
        notes: Vec<String>,
    ) -> Result<Placed> {
        let job = job.for_placing()?;
        let order = job.order()?;
        let session = self.session(&job.session)?;
        let (resident, mut sent) = session.place(&order, source, job.number_options(), handle)?;
        let scheme = resident.matrix()?.placement.geometry().scheme.clone();
        let cautions = job.cautions(Work::Placing, &scheme);
        sent.warnings =
            [notes, done_without(&sent.traffic.faulty), cautions, sent.warnings].concat();
        let placed = Placed::new(self, job.after_placing(), resident, Some(sent));
        if let Some(store) = &order.store {
            sdmm_runtime::note_colluders_placed(store, scheme.colluders())
                .inspect_err(|_| drop(placed.release()))?;
        }
        Ok(placed)
    }

    /// Finds what would refuse the placing of a matrix of this size, and returns its scheme.
    pub(crate) fn rehearse_placing(
        &self,
        job: &Job,
        (rows, cols): (usize, usize),
    ) -> Result<Arc<sdmm_schemes::scheme::Scheme>> {
        Ok(self.session(&job.session)?.rehearse_placing(
            &job.for_placing()?.order()?,
            rows,
            cols,
        )?)
    }

    /// Opens what [`Placed::save`] wrote. The handle knows its cluster file and its store; the job
    /// may name them if they have moved. A product is refused if the job asks for a higher T.
    pub fn open_placed(&self, job: &Job, handle: impl AsRef<Path>) -> Result<Placed> {
        let resident = Resident::open(handle.as_ref(), &job.job)?;
        Ok(Placed::new(self, job.clone(), resident, None))
    }
}

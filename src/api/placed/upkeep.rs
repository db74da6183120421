//! Looking after a placed matrix: checking it, getting it back, sharing it again, and changing its rows.

use std::fmt;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

use sdmm_formats::matrix_files::{self, BandWriter, MatrixFile};
use sdmm_phases::audit::JobRecord;
use sdmm_phases::numbers::Direction;
use sdmm_runtime::placed::{Fetcher, Health, Sent, Source};
use sdmm_runtime::{FaultyWorker, Traffic};
use serde_json::Value;

use super::matrix::Placed;
use super::placing::{open_file, source_from, source_in, source_of};
use crate::api::cautions::Work;
use crate::api::matrix::order_of;
use crate::api::reading::MatrixParts;
use crate::error::{Error, Result};
use crate::report::placed;
use crate::{Job, Matrix, ReadOptions};

/// The most entries that are held at a time while a matrix is fetched into a file.
const BAND_ENTRIES: usize = 1 << 21;

fn numbers_of(faulty: &[FaultyWorker]) -> Vec<usize> {
    faulty.iter().map(|faulty| faulty.worker).collect()
}

/// A warning for each worker that failed while shares were being sent or fetched.
pub(super) fn done_without(faulty: &[FaultyWorker]) -> Vec<String> {
    faulty.iter().map(|faulty| format!("{faulty}; it was done without")).collect()
}

/// What [`Placed::check`] found. It displays as `sdmm placed check` prints it.
pub struct PlacedHealth(Health);

impl PlacedHealth {
    /// Whether every share of the scheme is with its worker and is right, and any masks are in their
    /// store.
    pub fn passed(&self) -> bool {
        self.0.verdict().is_ok()
    }

    /// An error that names the faults and their cure, unless it [`passed`](Self::passed).
    pub(crate) fn verdict(&self) -> Result<()> {
        Ok(self.0.verdict()?)
    }

    /// The workers that could not be reached, have lost their shares, or have wrong ones.
    pub fn faulty_workers(&self) -> Vec<usize> {
        numbers_of(&self.0.faulty)
    }

    /// How many more workers can be lost before products stop. `None` if they have stopped.
    pub fn spare_for_products(&self) -> Option<usize> {
        self.0.losses_products_survive()
    }

    /// How many more workers can be lost before the matrix is gone. `None` if it cannot be had now.
    pub fn spare_for_data(&self) -> Option<usize> {
        self.0.losses_data_survives()
    }

    /// What the user should know besides, such as of old shares that could not be freed.
    pub fn warnings(&self) -> &[String] {
        &self.0.warnings
    }

    /// What `sdmm placed check --json` prints.
    pub fn to_json(&self) -> String {
        self.report().1.to_string()
    }

    pub(crate) fn report(&self) -> (String, Value) {
        placed::checked(&self.0)
    }
}

impl fmt::Display for PlacedHealth {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.report().0)
    }
}

impl fmt::Debug for PlacedHealth {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "PlacedHealth({} good shares)", self.0.good_shares())
    }
}

/// What fetching, sharing again, appending or deleting did. It displays as the command prints it.
#[derive(Clone, Debug)]
pub struct PlacedReport {
    pub(crate) report: (String, Value),
    warnings: Vec<String>,
    faulty_workers: Vec<usize>,
    bundles_destroyed: usize,
    /// What the workers received of each new sharing, if the job kept that.
    pub(crate) records: Vec<Arc<JobRecord>>,
}

impl PlacedReport {
    /// What the user should know, though it succeeded.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// The workers that failed or lied, and that it did without.
    pub fn faulty_workers(&self) -> &[usize] {
        &self.faulty_workers
    }

    /// How many stored bundles were destroyed, because they were dealt for the matrix as it was.
    pub fn bundles_destroyed(&self) -> usize {
        self.bundles_destroyed
    }

    /// What the command prints with `--json`.
    pub fn to_json(&self) -> String {
        self.report.1.to_string()
    }
}

impl fmt::Display for PlacedReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.report.0)
    }
}

fn labels_of(fetcher: &Fetcher) -> matrix_files::Labels {
    let labels = &fetcher.matrix().labels;
    matrix_files::Labels { rows: labels.rows.clone(), cols: labels.cols.clone() }
}

impl Placed {
    /// Reports on what was done, under the name of its command.
    fn reported(&self, verb: &'static str, mut sent: Sent) -> PlacedReport {
        sent.warnings.splice(..0, done_without(&sent.traffic.faulty));
        let matrix = self.resident.last_matrix();
        if sent.bundles_destroyed > 0 {
            let has_store = matrix.as_ref().is_some_and(|it| it.location.store.is_some());
            sent.warnings.push(format!(
                "the bundles that were dealt for the matrix as it was ({}) are destroyed{}",
                sent.bundles_destroyed,
                if has_store { "; deal new ones" } else { "" },
            ));
        }
        PlacedReport {
            report: placed::done(verb, matrix.as_deref(), &sent),
            faulty_workers: numbers_of(&sent.traffic.faulty),
            bundles_destroyed: sent.bundles_destroyed,
            warnings: sent.warnings,
            records: sent.records,
        }
    }

    /// Has `read` take the rows from a fetcher, and start over if the matrix is shared again meanwhile.
    fn fetch_with<T>(&self, read: impl Fn(&mut Fetcher) -> Result<T>) -> Result<(T, PlacedReport)> {
        let started = Instant::now();
        let session = self.session()?;
        loop {
            let mut fetcher = session.fetch(&self.resident, &self.job.job)?;
            match read(&mut fetcher) {
                Err(_) if fetcher.is_overtaken() => {}
                outcome => return Ok((outcome?, self.fetched(&fetcher, started))),
            }
        }
    }

    fn fetched(&self, fetcher: &Fetcher, started: Instant) -> PlacedReport {
        let mut traffic = Traffic::default();
        traffic.bytes_down = fetcher.bytes_down();
        traffic.faulty = fetcher.faulty().into();
        let seconds = started.elapsed().as_secs_f64();
        self.reported("fetch", Sent { seconds, traffic, ..Sent::default() })
    }

    /// Tests every share and renews its lease. It spends no bundle. Faults that it finds are in the
    /// result, and are no error.
    pub fn check(&self) -> Result<PlacedHealth> {
        Ok(PlacedHealth(self.session()?.check_placed(&self.resident, &self.job.job)?))
    }

    /// Gets the matrix back, with its labels, from any K + T good shares. Integers are exact, and
    /// decimals are as they were rounded when they were placed.
    ///
    /// ```
    /// use sdmm::{Client, Job, Matrix, Scheme};
    ///
    /// let row = |entries: [i64; 2]| Matrix::from_integers(1, 2, entries.into());
    /// let placed = Client::new().place(&Job::new(), &row([1, 2])?)?;
    /// placed.append(&row([3, 4])?)?;
    /// placed.append(&row([5, 6])?)?;
    /// placed.delete(&[1])?;
    /// placed.reshare(&Job::new().scheme(Scheme::new().workers(7).colluders(3)))?;
    /// // Seven workers have room for K = 1, so four shares give the matrix.
    /// assert_eq!(placed.check()?.spare_for_data(), Some(3));
    /// assert_eq!(placed.fetch()?.0.as_integers(), Some(&[1, 2, 5, 6][..]));
    /// # Ok::<(), sdmm::Error>(())
    /// ```
    pub fn fetch(&self) -> Result<(Matrix, PlacedReport)> {
        self.fetch_with(|fetcher| {
            let entries = fetcher.next_rows(fetcher.rows_left())?;
            let matrix = Matrix(MatrixFile { labels: labels_of(fetcher), ..entries.into() });
            Ok(if self.direction == Direction::Forward { matrix } else { matrix.transposed() })
        })
    }

    /// [`Placed::fetch`] into a file, which is written whole or not at all. The matrix passes in
    /// bands, and may be larger than memory unless it is fetched as its transpose or as `.mtx`.
    pub fn fetch_to(&self, path: impl AsRef<Path>) -> Result<PlacedReport> {
        let path = path.as_ref();
        matrix_files::check_output(path)?;
        if self.direction == Direction::Transposed {
            let (matrix, report) = self.fetch()?;
            return matrix.write(path).map(|()| report);
        }
        let write = |fetcher: &mut Fetcher| {
            let labels = labels_of(fetcher);
            let cols = fetcher.numbers().cols();
            let mut writer = BandWriter::create(path, fetcher.rows_left(), cols, &labels)?;
            while fetcher.rows_left() > 0 {
                let count = fetcher.rows_left().min((BAND_ENTRIES / cols).max(1));
                writer.push(&fetcher.next_rows(count)?)?;
            }
            Ok(writer.finish()?)
        };
        self.fetch_with(write).map(|((), report)| report)
    }

    /// Makes new shares under new masks, from the old shares alone, and frees the old ones. That
    /// repairs lost shares, refreshes any that may have been read, and erases deleted rows.
    ///
    /// `target` says what is to change: the cluster, the store, the scheme, or the tolerance and digits
    /// of every product. T, the spares and the field stay unless it names them.
    pub fn reshare(&self, target: &Job) -> Result<PlacedReport> {
        let mut order = target.order()?;
        order.timeout = order.timeout.or(self.job.job.timeout);
        order.keep_views |= self.job.job.keep_views;
        let session = self.client.session(&self.job.session.overruled_by(&target.session))?;
        let options = target.number_options();
        let mut sent = session.reshare(&self.resident, &self.job.order()?, &order, options)?;
        let matrix = self.resident.matrix()?;
        if let Some(store) = &matrix.location.store {
            let colluders = matrix.placement.geometry().scheme.colluders();
            let store = crate::Store::open(&store.path)?;
            sdmm_runtime::note_colluders_placed(&store.0, colluders)?;
        }
        sent.warnings.extend(target.idle_options(Work::Placing));
        Ok(self.reported("reshare", sent))
    }

    fn check_upright(&self) -> Result<()> {
        if self.direction == Direction::Forward {
            return Ok(());
        }
        Err(Error::input(
            "the rows of a transpose are columns, which cannot be changed; use the matrix itself",
        ))
    }

    /// Adds rows below the others, and sends only those. A vector is one row. If both have labelled
    /// columns, they are matched by label. Rows that the field has no room for change nothing.
    pub fn append(&self, rows: &Matrix) -> Result<PlacedReport> {
        self.append_source(source_of(rows), vec![])
    }

    /// [`Placed::append`] for a file, which is read as [`Client::place_file_with`] reads it.
    ///
    /// [`Client::place_file_with`]: crate::Client::place_file_with
    pub fn append_file(
        &self,
        path: impl AsRef<Path>,
        reading: &ReadOptions,
    ) -> Result<PlacedReport> {
        let (parts, notes) = open_file(&self.job, path.as_ref(), reading)?;
        self.append_source(source_in(parts), notes)
    }

    /// [`Placed::append`] for rows that are read as [`Client::place_parts`] reads them.
    ///
    /// [`Client::place_parts`]: crate::Client::place_parts
    pub fn append_parts(
        &self,
        size: (usize, usize),
        read: impl FnMut(Range<usize>, Range<usize>) -> Option<Matrix> + Send + 'static,
    ) -> Result<PlacedReport> {
        self.append_source(source_from(size, read), vec![])
    }

    /// [`Placed::append`] for a file that is open.
    pub(crate) fn append_opened(&self, parts: MatrixParts) -> Result<PlacedReport> {
        self.append_source(source_in(parts), vec![])
    }

    fn append_source(&self, mut source: Source, mut notes: Vec<String>) -> Result<PlacedReport> {
        self.check_upright()?;
        let labels = self.resident.matrix()?.labels.clone();
        if let Some((wanted, found)) = labels.cols.as_ref().zip(source.labels.cols.as_ref())
            && wanted != found
        {
            match order_of(wanted, found) {
                Some(order) => source.reorder_columns(order),
                None => notes.push(
                    "the new rows' column labels differ from the matrix's; they were matched by position".into(),
                ),
            }
        }
        let options = self.job.number_options();
        let mut sent =
            self.session()?.append(&self.resident, &self.job.order()?, source, options)?;
        sent.warnings.splice(..0, notes);
        Ok(self.reported("append", sent))
    }

    /// Deletes these rows, counted from 0. Those below move up, as with `numpy.delete`.
    ///
    /// Only the handle changes. Workers keep their shares of the rows until [`Placed::reshare`].
    pub fn delete(&self, rows: &[usize]) -> Result<PlacedReport> {
        self.check_upright()?;
        let sent = self.session()?.delete(&self.resident, &self.job.order()?, rows)?;
        Ok(self.reported("delete", sent))
    }
}

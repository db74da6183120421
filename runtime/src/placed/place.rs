//! Placing a matrix: choosing its field and scheme, and sending its shares.

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use sdmm_phases::fitting::scheme_for_placing;
use sdmm_phases::numbers::placed::Surveyor;
use sdmm_phases::numbers::{Direction, NumberOptions};
use sdmm_phases::placed::{Geometry, Placement};
use sdmm_schemes::Shape;
use sdmm_schemes::plan::{self, Choice, PlanError, Request};
use sdmm_schemes::scheme::{FieldChoice, Scheme};
use sdmm_storage::handle::{Handle, HandleFile, PlacedMatrix};
use sdmm_storage::worker_state::Shares;

use super::error::PlacedError;
use super::keep::{Sent, new_id};
use super::release::replacement_warnings;
use super::resident::{Resident, leftovers_of};
use super::source::Source;
use crate::error::Error;
use crate::job::Job;
use crate::session::Session;

/// The lease of workers in this process, whose shares go with the matrix's last handle.
const ENDLESS_LEASE: Duration = Duration::from_secs(100 * 365 * 24 * 3600);

/// The job's scheme for a stored matrix of this size, in this field or else the job's own.
pub(super) fn scheme_in(
    job: &Job,
    field: Option<FieldChoice>,
    (rows, cols): (usize, usize),
) -> Result<Arc<Scheme>, Error> {
    let has_store = job.store.is_some();
    let request = match &job.choice {
        Choice::Given(scheme) => return Ok(scheme.clone()),
        Choice::Planned(request) => request,
    };
    let contradicts_store = if has_store { request.no_precompute } else { request.must_precompute };
    if contradicts_store {
        return Err(PlacedError::StoreMismatch { has_store }.into());
    }
    let field = field.unwrap_or(request.field_choice());
    let planned = |no_precompute| {
        plan::placed(&Request { no_precompute, ..request.clone() }, field, rows, cols)
    };
    planned(!has_store).map_err(|error| match planned(false) {
        Ok(scheme) if !request.no_precompute && wants_workers(&error) => {
            PlacedError::WantsStore { workers: scheme.workers() }.into()
        }
        _ => error.into(),
    })
}

/// Whether the planner failed for want of workers, of which a store needs fewer.
fn wants_workers(error: &sdmm_schemes::Error) -> bool {
    use PlanError::{MajorityWithoutPrecomputation, TooFewWorkers};
    matches!(error, sdmm_schemes::Error::Plan(TooFewWorkers { .. } | MajorityWithoutPrecomputation))
}

impl Session {
    /// How a stored matrix of this size lies under a scheme, which must suit the job and pass the gate.
    pub(super) fn geometry(
        &self,
        job: &Job,
        scheme: Arc<Scheme>,
        (rows, cols): (usize, usize),
        is_flipped: bool,
    ) -> Result<Geometry, Error> {
        let mut geometry = Geometry::new(scheme.clone(), cols, is_flipped)
            .ok_or_else(|| PlacedError::WrongScheme(scheme.to_string()))?;
        if geometry.has_precomputation() != job.store.is_some() {
            return Err(PlacedError::StoreMismatch { has_store: job.store.is_some() }.into());
        }
        job.check_workers(&scheme)?;
        self.clear(scheme)?;
        geometry.push(geometry.segment_of(rows));
        Ok(geometry)
    }

    /// Finds what would refuse the placing of any matrix of this size, and returns its scheme in the
    /// field that is tried first.
    pub fn rehearse_placing(
        &self,
        job: &Job,
        rows: usize,
        cols: usize,
    ) -> Result<Arc<Scheme>, Error> {
        Shape::new(rows, cols, 1)?;
        job.check()?;
        let stored = (rows.max(cols), rows.min(cols));
        Ok(self.geometry(job, scheme_in(job, None, stored)?, stored, rows < cols)?.scheme)
    }

    /// Sends each of the job's workers its share of a matrix. With a `handle_path`, that file names
    /// the shares before they leave, and is the matrix's handle afterwards.
    pub fn place(
        &self,
        job: &Job,
        mut source: Source,
        options: NumberOptions,
        handle_path: Option<&Path>,
    ) -> Result<(Resident, Sent), Error> {
        let started = Instant::now();
        let (rows, cols) = source.size();
        self.rehearse_placing(job, rows, cols)?;
        handle_path.map(HandleFile::check_writable).transpose()?;
        // The longer side is cut, so that the workers' answers and operands are the smaller.
        let is_flipped = rows < cols;
        if is_flipped {
            source.flip();
        }
        let stored = source.size();
        let a_times_x = if is_flipped { Direction::Transposed } else { Direction::Forward };
        let survey =
            self.survey(&mut source, Surveyor::new(stored.0, stored.1, a_times_x, options)?)?;
        let in_field = |field| scheme_in(job, Some(field), stored);
        let (scheme, numbers) = scheme_for_placing(&job.choice, &survey, in_field)?;
        let geometry = self.geometry(job, scheme, stored, is_flipped)?;

        let was_there = handle_path.is_some_and(Path::exists);
        let turn = handle_path.map(|path| self.turn_for_new(path)).transpose()?;
        let earlier = turn.as_ref().and_then(|turn| HandleFile::read(turn.path()).ok());
        let inherited = earlier.as_ref().map(|(file, handle)| leftovers_of(handle, file.path()));
        let (file, earlier) = earlier.unzip();
        let local_shares = match job.cluster {
            Some(_) => None,
            None => Some(Arc::new(Shares::open(None, u64::MAX, ENDLESS_LEASE)?)),
        };
        let earlier = earlier.unwrap_or(Handle::empty(new_id(None)?));
        let resident = Resident::new(earlier, file, local_shares);
        let mut editor = self.edit_with(&resident, turn)?;

        let labels = Arc::new(std::mem::take(&mut source.labels));
        let mut read = |rows, out: &mut [u64]| source.embed(&numbers, 0, rows, out);
        let kept = self.keep_sharing(&resident, &mut editor, job, &geometry, &mut read);
        let (location, sketches, mut sent) = match kept {
            Err(error) if !was_there && editor.handle().leftovers.is_empty() => {
                editor.remove_file();
                return Err(error);
            }
            kept => kept?,
        };
        let NumberOptions { tolerance, digits, .. } = options;
        sent.warnings.extend(numbers.tolerance_warning(a_times_x, tolerance, options));
        let placement = Placement::new(geometry, numbers, sketches);
        let matrix =
            PlacedMatrix { placement, location: location.clone(), labels, tolerance, digits };
        let leftovers = inherited.unwrap_or_default();
        sent.warnings.extend(replacement_warnings(&leftovers));
        if let Err(error) = editor.replace(Handle { leftovers, ..Handle::new(matrix) }) {
            self.free(&resident, job, location);
            return Err(error);
        }
        resident.forget_earlier_matrix();
        sent.warnings.extend(self.tidy(&resident, &mut editor, job));
        drop(editor);
        sent.seconds = started.elapsed().as_secs_f64();
        Ok((resident, sent))
    }
}

//! Appending rows to a placed matrix, and deleting them.

use std::sync::Arc;
use std::time::Instant;

use sdmm_phases::numbers::placed::PlacedNumbers;
use sdmm_phases::numbers::{Direction, NumberOptions};
use sdmm_schemes::Shape;
use sdmm_storage::handle::{Appended, Change, Holder, PlacedMatrix};

use super::error::PlacedError;
use super::keep::{NewSegment, NotKept, Sent, check_room, new_id};
use super::multiply::in_fixed_field;
use super::resident::{FileNeed, Resident};
use super::source::Source;
use crate::error::Error;
use crate::job::Job;
use crate::session::Session;

/// The labels that new rows get in a matrix, and a warning if those are not their own.
fn labels_for(matrix: &PlacedMatrix, source: &mut Source) -> (Option<Vec<String>>, Option<String>) {
    let (rows, _) = source.size();
    match (&matrix.labels.rows, source.labels.rows.take()) {
        (Some(_), None) => (
            Some(vec![String::new(); rows]),
            Some(
                "the matrix's rows have labels and the new ones do not, so theirs are empty".into(),
            ),
        ),
        (None, Some(_)) => (
            None,
            Some("the matrix's rows have no labels, so those of the new ones were dropped".into()),
        ),
        (_, labels) => (labels, None),
    }
}

impl Session {
    /// Surveys new rows, and returns the matrix's numbers with them, and any warning of lost digits.
    /// `options` hold for every product, and `digits` are demanded by the append itself.
    fn grown(
        &self,
        mut numbers: PlacedNumbers,
        source: &mut Source,
        options: NumberOptions,
        digits: Option<u32>,
    ) -> Result<(PlacedNumbers, Option<String>), Error> {
        let (rows, _) = source.size();
        let survey = self.survey(source, numbers.surveyor(rows))?;
        let lost = numbers.grow(&survey, options).map_err(in_fixed_field)?;
        numbers.check_digits(Direction::Forward, digits)?;
        Ok((numbers, lost.map(|lost| lost.to_string())))
    }

    /// Adds rows below a matrix's others, as a new segment under new masks.
    pub fn append(
        &self,
        resident: &Resident,
        job: &Job,
        mut source: Source,
        options: NumberOptions,
    ) -> Result<Sent, Error> {
        let started = Instant::now();
        let mut editor = self.edit(resident, FileNeed::Essential)?;
        let mut snapshot = resident.snapshot(job)?;
        snapshot.check_usable()?;
        let asked = options;
        let options = snapshot.matrix.options(asked);
        let placement = &snapshot.matrix.placement;
        let (rows, found) = source.size();
        let (_, wanted) = placement.size(Direction::Forward);
        if found != wanted {
            return Err(PlacedError::WrongWidth { wanted, found }.into());
        }
        if !placement.numbers().held().takes(options.mode) {
            return Err(PlacedError::OtherNumbers(placement.numbers().held()).into());
        }
        Shape::new(rows, wanted, 1)?;
        Shape::new(placement.geometry().stored_rows() + rows, wanted, 1)?;
        let needed = placement.geometry().shares_to_multiply();
        self.check_workers_are_new_enough(resident, &snapshot, "append", needed)?;
        let mut sent = Sent::default();
        if placement.geometry().is_flipped {
            // Rows that would be refused must change nothing.
            self.grown(placement.numbers().transposed(), &mut source, options, asked.digits)?;
            sent = self.turn_upright(resident, &mut editor, job)?;
            snapshot = resident.snapshot(job)?;
        }
        let matrix = snapshot.matrix.clone();
        let PlacedMatrix { placement, location, .. } = &*matrix;
        let (numbers, lost) =
            self.grown(placement.numbers().clone(), &mut source, options, asked.digits)?;
        let too_tight = numbers.tolerance_warning(Direction::Forward, asked.tolerance, options);
        if !snapshot.are_seats_sure {
            // A segment that went to the wrong worker would spoil its share.
            self.test_shares(resident, &mut snapshot)?;
        }
        snapshot.check_holders()?;
        let geometry = placement.geometry();
        let scheme = self.prove(resident, &geometry.scheme)?;
        let segment = geometry.segment_of(rows);
        check_room(&snapshot.job, geometry, segment)?;
        // The store must be the one that has the other rows' masks.
        snapshot.job.store.iter().try_for_each(|store| store.masks(location.id()).map(drop))?;

        let id = new_id(Some(location.id()))?;
        editor.commit(Change::BeginAppend(id))?;
        let top = geometry.stored_rows();
        let mut read = |rows, out: &mut [u64]| source.embed(&numbers, top, rows, out);
        let new = NewSegment {
            scheme: &scheme,
            geometry,
            segment,
            id,
            above: Some((placement, location)),
        };
        let (kept, sketches) = match self.keep_segment(snapshot.selection(), new, &mut read) {
            Ok(kept) => kept,
            Err(NotKept { error: Error::Workers(failure), .. })
                if failure.symptoms.is_superseded =>
            {
                return Err(PlacedError::Stale.into());
            }
            Err(NotKept { error, may_be_kept }) => {
                if may_be_kept {
                    let workers = snapshot.seats.iter().map(|seat| seat.worker).collect();
                    let _ = self.release_on(snapshot.selection(), workers, id);
                }
                return Err(error);
            }
        };
        let is_kept = |share: &usize| kept.seats.iter().any(|seat| seat.share == *share);
        let update =
            |holder: &Holder| Holder { share: holder.share.filter(is_kept), ..holder.clone() };
        let (labels, relabelled) = labels_for(&matrix, &mut source);
        editor.commit(Change::Append(Box::new(Appended {
            id,
            segment,
            holders: location.holders.iter().map(update).collect(),
            user: snapshot.job.cluster.as_ref().and_then(|cluster| cluster.user_name()),
            labels,
            numbers: numbers.appended_bytes(top),
            sketches,
        })))?;

        // They lack the new rows' products and, for the transpose, the masks of its new entries.
        if let Some(store) = &snapshot.job.store {
            match store.destroy_bundles(location.last_segment()) {
                Ok(count) => sent.bundles_destroyed += count,
                Err(error) => {
                    sent.warnings.push(format!("the old bundles, now of no use, remain: {error}"))
                }
            }
        }
        let holders = location.usable_shares();
        let behind = (kept.seats.len() < holders).then(|| {
            "a worker that missed this append can no longer serve, until the matrix is shared again".into()
        });
        sent.warnings.extend([lost, too_tight, relabelled, behind].into_iter().flatten());
        sent.warnings.extend(snapshot.job.cluster.iter().flat_map(|it| it.warnings()));
        sent.records.extend(kept.record.map(Arc::new));
        sent.traffic.bytes_up += kept.traffic.bytes_up;
        sent.traffic.faulty = kept.traffic.faulty;
        sent.seconds = started.elapsed().as_secs_f64();
        Ok(sent)
    }

    /// Deletes rows, counted from 0. Only the handle changes: the workers keep their shares of those
    /// rows until the matrix is shared again.
    pub fn delete(&self, resident: &Resident, job: &Job, rows: &[usize]) -> Result<Sent, Error> {
        let started = Instant::now();
        let mut editor = self.edit(resident, FileNeed::Essential)?;
        let matrix = resident.matrix()?;
        let is_flipped = matrix.placement.geometry().is_flipped;
        let stored = matrix.placement.numbers();
        let mut trial = if is_flipped { stored.transposed() } else { stored.clone() };
        trial.delete(rows)?;
        let mut sent = Sent::default();
        if !rows.is_empty() {
            if is_flipped {
                sent = self.turn_upright(resident, &mut editor, job)?;
            }
            editor.commit(Change::Delete(rows.into()))?;
        }
        sent.seconds = started.elapsed().as_secs_f64();
        Ok(sent)
    }
}

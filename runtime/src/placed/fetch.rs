//! Getting a placed matrix back from its shares, a part at a time.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use futures_util::FutureExt;
use sdmm_algebra::{Matrix, PackedMatrix};
use sdmm_phases::numbers::placed::PlacedNumbers;
use sdmm_phases::numbers::{Direction, NumberMatrix};
use sdmm_phases::placed::Recovery;
use sdmm_schemes::Shape;
use sdmm_storage::handle::PlacedMatrix;
use sdmm_storage::store::PlacementId;
use zeroize::Zeroizing;

use super::error::PlacedError;
use super::resident::{Resident, Snapshot};
use crate::actors::link::{Assignment, Fetch, Lines, Link, Task, WorkerFault, reply};
use crate::actors::placing::within;
use crate::actors::selection::Seat;
use crate::actors::user::AskEach;
use crate::error::Error;
use crate::failure::FaultyWorker;
use crate::job::Job;
use crate::memory;
use crate::session::Session;

/// What a worker keeps of a matrix, with the number of that share, or the worker that did not give it.
pub type KeptShare = Result<(usize, Matrix), FaultyWorker>;

/// Reads a placed matrix's rows from top to bottom, passing over those that are deleted. Every piece
/// of a share is tested as it comes, and a worker that fails is replaced by another.
pub struct Fetcher<'a> {
    session: &'a Session,
    resident: &'a Resident,
    snapshot: Snapshot,
    /// The segments that workers may keep after the snapshot's last, and that are to be ignored.
    later_segments: Vec<PlacementId>,
    recovery: Recovery,
    /// Whether the stored rows are read (forward), or the stored columns as rows (transposed).
    direction: Direction,
    /// The numbers of what is read, which has no deleted rows.
    numbers: PlacedNumbers,
    /// The workers that have not failed. The first K + T are asked.
    seats: Vec<Seat>,
    faulty: Vec<FaultyWorker>,
    /// The stored lines that are still to be read.
    runs: VecDeque<Range<usize>>,
    rows_read: usize,
    /// The part that was decoded last, and which stored lines it has.
    part: Option<(Range<usize>, Zeroizing<Matrix>)>,
    bytes_down: u64,
}

impl Fetcher<'_> {
    /// The matrix that is being read.
    pub fn matrix(&self) -> &Arc<PlacedMatrix> {
        &self.snapshot.matrix
    }

    /// The numbers of the rows that are read.
    pub fn numbers(&self) -> &PlacedNumbers {
        &self.numbers
    }

    /// The workers that have been found to have no good share, or to lie.
    pub fn faulty(&self) -> &[FaultyWorker] {
        &self.faulty
    }

    /// The bytes of shares that have been received.
    pub fn bytes_down(&self) -> u64 {
        self.bytes_down
    }

    /// How many rows are still to be read.
    pub fn rows_left(&self) -> usize {
        self.numbers.rows() - self.rows_read
    }

    /// Whether another thread or process has shared the matrix again, so that the shares that are
    /// being read are going. A new fetch will read the new ones.
    pub fn is_overtaken(&self) -> bool {
        self.resident.matrix().is_ok_and(|now| now.location.id() != self.matrix().location.id())
    }

    /// Takes note of the appends since the fetch began, which leave its rows as they are. Returns
    /// whether there were new ones.
    fn catch_up(&mut self) -> Result<bool, Error> {
        let now = self.resident.matrix()?;
        let known = &self.snapshot.matrix.location.segments;
        let appended = now.location.segments.strip_prefix(&known[..]);
        let later = [appended.ok_or(PlacedError::SharedAgain)?, &now.location.abandoned].concat();
        Ok(std::mem::replace(&mut self.later_segments, later) != self.later_segments)
    }

    /// Reads the next `count` rows, as the numbers that they stand for.
    pub fn next_rows(&mut self, count: usize) -> Result<NumberMatrix, Error> {
        let top = self.rows_read;
        let cols = self.numbers.cols();
        Shape::new(count, cols, 1)?.check_size()?;
        memory::check("the matrix", (count * cols * 16 * self.numbers.field().width()) as u64)?;
        let mut residues = Matrix::zeros(self.numbers.field(), count, cols);
        self.next_residues(residues.words_mut())?;
        Ok(self.numbers.restore_rows(top, residues))
    }

    /// Fills `out` with the residues of the next rows.
    pub(super) fn next_residues(&mut self, mut out: &mut [u64]) -> Result<(), Error> {
        let row_words = self.numbers.cols() * self.numbers.field().width();
        while !out.is_empty() {
            let run = self.runs.pop_front().expect("no more rows are asked for than there are");
            let held = self.part.take().filter(|(lines, _)| lines.contains(&run.start));
            let (lines, part) = held.map_or_else(|| self.fetch_part(run.start), Ok)?;
            let end = run.end.min(lines.end).min(run.start + out.len() / row_words);
            let words = &part.words()[(run.start - lines.start) * row_words..]
                [..(end - run.start) * row_words];
            out.split_off_mut(..words.len()).expect("they were counted").copy_from_slice(words);
            self.rows_read += end - run.start;
            self.part = Some((lines, part));
            if end < run.end {
                self.runs.push_front(end..run.end);
            }
        }
        Ok(())
    }

    /// Fetches and decodes the part that begins at this stored line.
    fn fetch_part(&mut self, first: usize) -> Result<(Range<usize>, Zeroizing<Matrix>), Error> {
        self.session.check_interrupt()?;
        self.session.options.report("fetching", self.rows_read as u64, self.numbers.rows() as u64);
        let part = self.recovery.part_from(self.direction, first);
        let lines = match self.direction {
            Direction::Forward => Lines::Rows(part.of_shares.clone()),
            Direction::Transposed => Lines::Columns(part.of_shares.clone()),
        };
        let needed = self.snapshot.matrix.placement.geometry().shares_to_recover();
        let mut pieces = vec![];
        while pieces.len() < needed {
            let Some(asked) = self.seats.get(pieces.len()..needed).map(Vec::from) else {
                let faulty = std::mem::take(&mut self.faulty);
                return Err(
                    PlacedError::TooFewShares { found: self.seats.len(), needed, faulty }.into()
                );
            };
            let later = &self.later_segments;
            let replies = self.session.fetch_lines(&self.snapshot, later, &asked, lines.clone())?;
            if replies.iter().any(Result::is_err) && self.catch_up()? {
                continue;
            }
            for (seat, piece) in asked.into_iter().zip(replies) {
                let fault = match piece {
                    Ok(piece) if self.recovery.accepts(&part, seat.share, &piece) => {
                        self.bytes_down +=
                            (piece.rows() * piece.cols() * piece.field().entry_bytes()) as u64;
                        pieces.push((seat.share, piece));
                        continue;
                    }
                    Ok(_) => WorkerFault::DamagedShare,
                    Err(fault) => fault,
                };
                self.faulty.push(self.snapshot.selection().blame(seat.worker, fault));
                self.seats.retain(|other| *other != seat);
            }
        }
        Ok((part.of_matrix.clone(), self.recovery.decode(&part, pieces)?))
    }
}

impl Session {
    /// Asks these workers for the same lines of their shares.
    fn fetch_lines(
        &self,
        snapshot: &Snapshot,
        later_segments: &[PlacementId],
        seats: &[Seat],
        lines: Lines,
    ) -> Result<Vec<Result<PackedMatrix, WorkerFault>>, Error> {
        let PlacedMatrix { placement, location, .. } = &*snapshot.matrix;
        let geometry = placement.geometry();
        let block = match &lines {
            Lines::Rows(rows) => Shape { m: rows.len(), n: geometry.cols, p: 1 },
            Lines::Columns(cols) => Shape { m: cols.len(), n: geometry.share_rows(), p: 1 },
        };
        let selection = snapshot.selection();
        // It takes as long as sending the same lines would.
        let like_sending =
            Assignment { task: Task::Place(location.id()), field: geometry.field(), block };
        let timeout = selection.timeout(like_sending, seats.len());
        let fetch = Fetch {
            placement: location.last_segment(),
            abandoned: later_segments.into(),
            field: geometry.field(),
            rows: geometry.share_rows(),
            cols: geometry.cols,
            lines,
        };
        let question = move |link: Link| {
            let fetch = fetch.clone();
            async move { within(timeout, reply(link.fetch.send(fetch))).await }.boxed_local()
        };
        let workers = seats.iter().map(|seat| seat.worker).collect();
        self.run(AskEach { selection, workers, question: Box::new(question) })
    }

    /// Begins to read a matrix's stored rows, or its stored columns as rows. All the shares are tested
    /// first, so that even a liar whose share is not needed is named.
    pub(super) fn fetch_as<'a>(
        &'a self,
        resident: &'a Resident,
        job: &Job,
        direction: impl FnOnce(&PlacedMatrix) -> Direction,
    ) -> Result<Fetcher<'a>, Error> {
        let (snapshot, health) = self.test_current_shares(resident, job)?;
        let placement = &snapshot.matrix.placement;
        let needed = placement.geometry().shares_to_recover();
        if health.good.len() < needed {
            let found = health.good.len();
            return Err(PlacedError::TooFewShares { found, needed, faulty: health.faulty }.into());
        }
        let direction = direction(&snapshot.matrix);
        let stored = placement.numbers();
        let (numbers, runs) = match direction {
            Direction::Forward => (stored.compacted(), stored.live_runs().collect()),
            Direction::Transposed => {
                (stored.transposed(), std::iter::once(0..stored.cols()).collect())
            }
        };
        Ok(Fetcher {
            session: self,
            resident,
            later_segments: snapshot.matrix.location.abandoned.clone(),
            recovery: Recovery::new(placement.clone()),
            snapshot,
            direction,
            numbers,
            seats: health.good,
            faulty: health.faulty,
            runs,
            rows_read: 0,
            part: None,
            bytes_down: 0,
        })
    }

    /// Begins to read the user's matrix back from any K + T good shares.
    pub fn fetch<'a>(&'a self, resident: &'a Resident, job: &Job) -> Result<Fetcher<'a>, Error> {
        self.fetch_as(resident, job, |matrix| {
            matrix.placement.geometry().as_stored(Direction::Forward)
        })
    }

    /// Fetches what each worker keeps of a matrix, by the number of its share, for a transcript. The
    /// workers that do not give theirs are named.
    pub fn fetch_shares(&self, resident: &Resident, job: &Job) -> Result<Vec<KeptShare>, Error> {
        let (snapshot, health) = self.test_current_shares(resident, job)?;
        let geometry = snapshot.matrix.placement.geometry();
        Shape::new(geometry.share_rows(), geometry.cols, 1)?.check_size()?;
        let words = geometry.share_rows() * geometry.cols * geometry.field().width();
        memory::check("the transcript", 8 * words as u64 * (health.good.len() as u64 + 1))?;
        let abandoned = &snapshot.matrix.location.abandoned;
        let all_rows = Lines::Rows(0..geometry.share_rows());
        let shares = self.fetch_lines(&snapshot, abandoned, &health.good, all_rows)?;
        let named = |(seat, share): (&Seat, Result<PackedMatrix, WorkerFault>)| match share {
            Ok(share) => Ok((seat.share, share.to_matrix())),
            Err(fault) => Err(snapshot.selection().blame(seat.worker, fault)),
        };
        let fetched = health.good.iter().zip(shares).map(named);
        Ok(fetched.chain(health.faulty.iter().cloned().map(Err)).collect())
    }
}

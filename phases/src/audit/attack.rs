//! What a coalition can compute in fact, from its views.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;

use sdmm_algebra::{Matrix, Scalar, Scratch};
use sdmm_schemes::Side;
use sdmm_schemes::proof::Witness;

use super::error::CannotExamine;
use super::record::{JobRecord, SharingRecord, check_alike, sharings};

/// The most earlier jobs under the same mask that one job is compared with.
const MOST_TWINS: usize = 16;

/// A combination of data blocks that a coalition computed from its views alone.
#[derive(Debug)]
pub struct Leak {
    pub witness: Witness,
    /// The job, or the two jobs whose difference it is, by position among those attacked.
    pub job: usize,
    pub minus_job: Option<usize>,
    pub value: Matrix,
}

/// Pools the views of `workers`. They try every combination that cancels the masks of one job,
/// and the difference of each share between two jobs. A try is a leak if the true inputs bear it out.
pub fn attack(records: &[Arc<JobRecord>], workers: &[usize]) -> Result<Vec<Leak>, CannotExamine> {
    check_alike(records)?;
    let count = records.iter().map(|record| record.scheme.workers()).max().unwrap_or(0);
    if let Some(&worker) = workers.iter().find(|&&worker| worker >= count) {
        return Err(CannotExamine::NoView { worker, workers: count });
    }
    let mut leaks = Vec::new();
    for side in Side::BOTH {
        let sharings = sharings(records, side);
        let mut found = Vec::new();
        for &(job, sharing) in &sharings {
            // A matrix that was shared again may have had fewer workers before, or since.
            let mut members = workers.to_vec();
            members.retain(|&worker| worker < sharing.workers());
            if !members.is_empty() {
                found.extend(cancel_masks(job, sharing, &members)?);
            }
        }
        for &worker in workers {
            found.extend(subtract_twins(&sharings, worker)?);
        }
        found.sort_by_key(|leak| (leak.job, leak.minus_job));
        leaks.extend(found);
    }
    Ok(leaks)
}

/// The combinations of these workers' shares of one sharing that have data and no mask in them.
fn cancel_masks(
    job: usize,
    sharing: &SharingRecord,
    workers: &[usize],
) -> Result<Vec<Leak>, CannotExamine> {
    let shares: Vec<_> = workers.iter().map(|&w| sharing.share(w)).collect::<Result<_, _>>()?;
    let encoder = &sharing.encoder;
    let (witnesses, telling) = Witness::all(sharing.side, &encoder.data, &encoder.masks, workers);
    let borne_out = |witness: Witness| {
        let value = Matrix::combination(witness.combination.iter().copied().zip(shares.clone()));
        let truth = Matrix::combination(witness.reveals.iter().copied().zip(&*sharing.blocks));
        (value == truth).then_some(Leak { witness, job, minus_job: None, value })
    };
    Ok(witnesses.into_iter().take(telling).filter_map(borne_out).collect())
}

/// The differences of one worker's shares that have no mask in them. The difference of two shares is
/// that of their data exactly when the rest of them is the same.
fn subtract_twins(
    sharings: &[(usize, &SharingRecord)],
    worker: usize,
) -> Result<Vec<Leak>, CannotExamine> {
    let unmixed = |sharing: &SharingRecord| {
        let words = sharing.share(worker)?.words().len();
        let mut rest = Scratch::zeroed(words);
        sharing.unmixed(worker, 0..words, &mut rest).map(|()| rest)
    };
    let hasher = RandomState::new();
    let mut seen = HashMap::new();
    let mut leaks = Vec::new();
    for &(later, sharing) in sharings.iter().filter(|(_, sharing)| worker < sharing.workers()) {
        let share = sharing.share(worker)?;
        let rest = unmixed(sharing)?;
        let key = (share.rows(), share.cols(), hasher.hash_one(&rest[..]));
        let twins: &mut Vec<(usize, &SharingRecord)> = seen.entry(key).or_default();
        for &(job, twin) in twins.iter().take(MOST_TWINS) {
            if unmixed(twin)?[..] != rest[..] {
                continue;
            }
            let minus_one = share.field().neg(Scalar::ONE);
            let value =
                Matrix::combination([(Scalar::ONE, twin.share(worker)?), (minus_one, share)]);
            let witness = Witness {
                side: twin.side,
                workers: vec![worker],
                combination: vec![Scalar::ONE],
                reveals: twin.encoder.data.row_scalars(worker).collect(),
            };
            leaks.push(Leak { witness, job, minus_job: Some(later), value });
        }
        twins.push((later, sharing));
    }
    Ok(leaks)
}

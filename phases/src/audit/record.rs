//! What the workers received, and the inputs to judge it against.

use std::ops::Range;
use std::sync::Arc;

use sdmm_algebra::{Matrix, Scalar};
use sdmm_schemes::Side;
use sdmm_schemes::scheme::Scheme;
use zeroize::{Zeroize, Zeroizing};

use super::error::CannotExamine;
use crate::offline::SecretBlocks;
use crate::online::Inputs;
use crate::online::rule::Encoder;

/// One sharing as the auditor sees it: the true blocks, and the share that each worker received.
#[derive(Debug)]
pub(super) struct SharingRecord {
    pub side: Side,
    pub encoder: Arc<Encoder>,
    pub blocks: SecretBlocks,
    /// `None` for a worker that never got its share.
    shares: Vec<Option<Matrix>>,
}

impl SharingRecord {
    fn new(side: Side, encoder: Arc<Encoder>, blocks: SecretBlocks) -> Self {
        Self { side, shares: vec![None; encoder.data.rows()], encoder, blocks }
    }

    pub fn workers(&self) -> usize {
        self.shares.len()
    }

    pub fn share(&self, worker: usize) -> Result<&Matrix, CannotExamine> {
        let absent = CannotExamine::NoView { worker, workers: self.workers() };
        self.shares.get(worker).and_then(Option::as_ref).ok_or(absent)
    }

    /// Writes these words of a worker's share, less the data in them.
    pub fn unmixed(
        &self,
        worker: usize,
        span: Range<usize>,
        out: &mut [u64],
    ) -> Result<(), CannotExamine> {
        let share = self.share(worker)?;
        let field = share.field();
        let factors = self.encoder.data.row_scalars(worker).map(|factor| field.neg(factor));
        let terms = factors.zip(&*self.blocks).chain([(Scalar::ONE, share)]);
        field.combine(terms.map(|(factor, block)| (factor, &block.words()[span.clone()])), out);
        Ok(())
    }
}

/// Enough shares give the masks and the inputs away.
impl Drop for SharingRecord {
    fn drop(&mut self) {
        self.shares.iter_mut().flatten().for_each(Zeroize::zeroize);
    }
}

/// The sharings of one job. A whole product shares both sides. Placing, appending and resharing
/// share A alone, and a product by a placed matrix B alone.
#[derive(Debug)]
pub struct JobRecord {
    pub scheme: Arc<Scheme>,
    /// A record of each side that was shared, in the order in which a worker receives them.
    sharings: Vec<SharingRecord>,
}

impl JobRecord {
    /// The record of a product, which has no worker's view yet.
    pub fn of_product(inputs: &Inputs) -> Self {
        let rule = inputs.rule();
        let record =
            |(side, blocks)| SharingRecord::new(side, rule.encoder(side), Zeroizing::new(blocks));
        let sharings = inputs.copies().into_iter().map(record).collect();
        Self { scheme: rule.scheme().clone(), sharings }
    }

    /// The record of a placed segment with these blocks, which has no worker's view yet.
    pub fn of_segment(scheme: Arc<Scheme>, blocks: SecretBlocks) -> Self {
        let encoder = Arc::new(Encoder::of(&scheme, Side::A));
        Self { sharings: vec![SharingRecord::new(Side::A, encoder, blocks)], scheme }
    }

    /// Takes all that one worker received, in the order in which it did.
    pub fn add_view(&mut self, worker: usize, view: Vec<Matrix>) {
        for (sharing, share) in self.sharings.iter_mut().zip(view) {
            sharing.shares[worker] = Some(share);
        }
    }

    /// What a worker received of one side.
    pub fn share(&self, worker: usize, side: Side) -> Result<&Matrix, CannotExamine> {
        let sharing = self.sharings.iter().find(|sharing| sharing.side == side);
        sharing.ok_or(CannotExamine::NotShared(side))?.share(worker)
    }
}

/// Refuses records that cannot be examined together. Those of placed matrices may differ in scheme,
/// since sharing again can change K and T.
pub(super) fn check_alike(records: &[Arc<JobRecord>]) -> Result<(), CannotExamine> {
    let first = &records.first().ok_or(CannotExamine::NoJobs)?.scheme;
    let is_alike = |other: &Arc<JobRecord>| {
        let are_placed = [first, &other.scheme].iter().all(|scheme| scheme.family() == "placed");
        other.scheme.shares_like(first) || are_placed && other.scheme.field() == first.field()
    };
    records.iter().all(is_alike).then_some(()).ok_or(CannotExamine::SchemesDiffer)
}

/// Each sharing of one side, with its record's position.
pub(super) fn sharings(records: &[Arc<JobRecord>], side: Side) -> Vec<(usize, &SharingRecord)> {
    let all = records
        .iter()
        .enumerate()
        .flat_map(|(job, record)| record.sharings.iter().map(move |sharing| (job, sharing)));
    all.filter(|(_, sharing)| sharing.side == side).collect()
}

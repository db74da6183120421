//! The public coefficients of a product: how its shares are made, and how its answers are decoded.

use std::sync::{Arc, Mutex};

use sdmm_algebra::{Echelon, Matrix, Scalar};
use sdmm_schemes::Side;
use sdmm_schemes::scheme::Scheme;
use sdmm_schemes::tables::Precomputation;

use crate::numbers::Direction;

/// How the shares of one side are made. Each matrix has a row for each worker.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Encoder {
    /// The coefficients on the blocks of the input.
    pub data: Matrix,
    /// The coefficients on the masks.
    pub masks: Matrix,
}

impl Encoder {
    pub fn of(scheme: &Scheme, side: Side) -> Self {
        let linear = scheme.linear();
        Self { data: linear.data(side).clone(), masks: linear.masks(side).clone() }
    }

    /// Each worker's coefficients on the blocks, and then on the masks.
    pub fn coefficients(&self) -> Matrix {
        beside(&self.data, &self.masks)
    }
}

/// The columns of `left`, then those of `right`.
pub(crate) fn beside(left: &Matrix, right: &Matrix) -> Matrix {
    let words = (0..left.rows()).flat_map(|row| [left.row(row), right.row(row)]).flatten();
    let cols = left.cols() + right.cols();
    Matrix::from_words(left.field(), left.rows(), cols, words.copied().collect())
}

/// The combination of some workers' answers, and of the dealer's products, that is each block of the
/// result. Each matrix has a row for each such block.
pub(super) struct Weights {
    /// The workers whose answers are combined, in ascending order.
    pub workers: Vec<usize>,
    pub on_answers: Matrix,
    pub on_products: Matrix,
}

/// The linear scheme that one kind of product follows.
pub struct Rule {
    scheme: Arc<Scheme>,
    encoders: [Arc<Encoder>; 2],
    /// Row i gives answer i, less the dealer's part, in terms of the unknowns.
    system: Matrix,
    /// Each block of the result, in terms of the same unknowns.
    targets: Matrix,
    /// Row i is the dealer's part of answer i, in terms of the dealer's products.
    in_answers: Matrix,
    /// How many blocks of the result lie side by side.
    blocks_across: usize,
    /// The answers that the decoder may hold before it must fold them into the result.
    most_held: usize,
    /// The weights last worked out, since the same workers tend to answer again.
    remembered: Mutex<Option<Arc<Weights>>>,
}

impl Rule {
    /// The scheme's own rule, in which both sides are shared now.
    pub fn of_whole_product(scheme: &Arc<Scheme>) -> Self {
        let linear = scheme.linear();
        let [_, _, blocks_across] = scheme.partition().grid();
        let rule = Self {
            blocks_across,
            most_held: Self::most_held_for(scheme),
            ..Self::new(
                scheme,
                linear.system.clone(),
                linear.targets.clone(),
                linear.mask_products().in_answers.clone(),
            )
        };
        if let Some(decoding) = linear.decoding() {
            rule.remember((0..scheme.workers()).collect(), decoding.weights.clone());
        }
        rule
    }

    /// The rule of products by a matrix that was placed under this scheme. The unknowns are the
    /// coefficients of f·g, but for the top T, which the dealer knows if there is one.
    pub(crate) fn of_placed_product(scheme: &Arc<Scheme>, direction: Direction) -> Self {
        let field = scheme.field();
        let blocks = scheme.partition().blocks(Side::A);
        let all = 2 * blocks + 2 * scheme.colluders() - 1;
        let has_dealer = scheme.precompute() == Precomputation::With;
        let unknowns = if has_dealer { all - scheme.colluders() } else { all };
        let (_, points) = scheme.table().expect("a placed matrix has a table");
        let powers = Matrix::from_fn(field, points.len(), all, |worker, exponent| {
            field.pow(points[worker], exponent as u64)
        });
        let wanted: Vec<usize> = match direction {
            Direction::Forward => (0..blocks).collect(),
            Direction::Transposed => vec![blocks - 1],
        };
        let mut rule = Self::new(
            scheme,
            powers.select_cols(0..unknowns),
            Matrix::identity(field, unknowns).select_rows(&wanted),
            powers.select_cols(unknowns..all),
        );
        if direction == Direction::Transposed {
            // Y_k goes on x^(K−1−k), so that every A_kᵀ·Y_k gathers on x^(K−1).
            let reversed = |worker, block| powers.get(worker, blocks - 1 - block);
            let data = Matrix::from_fn(field, points.len(), blocks, reversed);
            rule.encoders[Side::B as usize] =
                Arc::new(Encoder { data, ..Encoder::of(scheme, Side::B) });
        }
        rule
    }

    /// The rule that gives a placed matrix's blocks back, where each worker answers with its share.
    pub(crate) fn of_recovery(scheme: &Arc<Scheme>) -> Self {
        let system = Encoder::of(scheme, Side::A).coefficients();
        let blocks: Vec<usize> = (0..scheme.partition().blocks(Side::A)).collect();
        let targets = Matrix::identity(scheme.field(), system.cols()).select_rows(&blocks);
        Self::new(scheme, system, targets, Matrix::zeros(scheme.field(), scheme.workers(), 0))
    }

    /// A rule with the scheme's encoders, whose result is one column of blocks.
    fn new(scheme: &Arc<Scheme>, system: Matrix, targets: Matrix, in_answers: Matrix) -> Self {
        Self {
            scheme: scheme.clone(),
            encoders: Side::BOTH.map(|side| Arc::new(Encoder::of(scheme, side))),
            system,
            targets,
            in_answers,
            blocks_across: 1,
            most_held: scheme.workers(),
            remembered: Mutex::default(),
        }
    }

    /// The most answers that decoding a whole product holds at once.
    ///
    /// With no spares, every answer's weights are known beforehand, so answers are folded in as they
    /// come. Each fold is a pass over the product, and waits for answers of that size in all.
    pub fn most_held_for(scheme: &Scheme) -> usize {
        if scheme.spare() > 0 { scheme.workers() } else { scheme.partition().outputs() }
    }

    pub fn scheme(&self) -> &Arc<Scheme> {
        &self.scheme
    }

    pub(crate) fn encoder(&self, side: Side) -> Arc<Encoder> {
        self.encoders[side as usize].clone()
    }

    pub(super) fn blocks_across(&self) -> usize {
        self.blocks_across
    }

    pub(super) fn most_held(&self) -> usize {
        self.most_held
    }

    /// The weights for the answers of just these workers, in ascending order. `None` if they do not
    /// determine the result.
    pub(super) fn weights(&self, workers: Vec<usize>) -> Option<Arc<Weights>> {
        // It is never waited for, since a forked child may find it locked for good.
        let known = self.remembered.try_lock().ok().and_then(|known| known.clone());
        if let Some(known) = known.filter(|known| known.workers == workers) {
            return Some(known);
        }
        let on_answers = Echelon::new(&self.system.select_rows(&workers)).solve(&self.targets)?;
        Some(self.remember(workers, on_answers))
    }

    fn remember(&self, workers: Vec<usize>, on_answers: Matrix) -> Arc<Weights> {
        let field = self.scheme.field();
        let dealers_part = on_answers.multiply(&self.in_answers.select_rows(&workers), 1);
        let on_products = Matrix::combination([(field.neg(Scalar::ONE), &dealers_part)]);
        let weights = Arc::new(Weights { workers, on_answers, on_products });
        if let Ok(mut remembered) = self.remembered.try_lock() {
            *remembered = Some(weights.clone());
        }
        weights
    }
}

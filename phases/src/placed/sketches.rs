//! What the user keeps of a placed matrix's sharing, to test answers and shares by.

use std::sync::{Arc, OnceLock};

use sdmm_algebra::{Echelon, Field, Matrix, Scalar};
use sdmm_schemes::Side;
use zeroize::Zeroizing;

use super::geometry::Geometry;
use crate::numbers::Direction;
use crate::offline::SecretBlocks;
use crate::online::check::{Sketch, probes_for};
use crate::online::rule::Encoder;

/// A wrong answer passes with a chance of about 2 to the minus this. A worker learns only whether it
/// passed, so a million tries leave the chance at about 2^−40.
const MISS_BITS: u64 = 60;

/// How many probes test a placed matrix in each direction.
pub(super) fn probe_count(field: Field) -> usize {
    probes_for(field, MISS_BITS)
}

/// The sketches of some rows of a placed matrix, for products in each direction. They are secret,
/// since they give the exact product of the matrix with a few vectors.
#[derive(Clone)]
pub struct Sketches {
    /// The sketch that tests A·B. Its probes have an entry for each row of a share.
    pub(super) forward: Arc<Sketch>,
    /// The sketch that tests Aᵀ·Y. Its probes have an entry for each column, and are the same for every
    /// segment.
    pub(super) transposed: Arc<Sketch>,
}

/// The length of the probes and of the parts, in each direction, for shares of this height.
fn lengths(geometry: &Geometry, share_rows: usize) -> [(usize, usize); 2] {
    [(share_rows, geometry.cols), (geometry.cols, share_rows)]
}

/// The bytes of a packed matrix that has a row of this length for each probe.
fn packed_bytes(field: Field, cols: usize) -> usize {
    probe_count(field) * cols * field.entry_bytes()
}

impl Sketches {
    fn matrices(&self) -> impl Iterator<Item = &Matrix> {
        let both = [&self.forward, &self.transposed].into_iter();
        both.flat_map(|sketch| [&*sketch.probes].into_iter().chain(&*sketch.parts))
    }

    /// How many bytes [`Self::write`] gives.
    pub fn bytes(&self) -> usize {
        self.matrices().map(|matrix| packed_bytes(matrix.field(), matrix.cols())).sum()
    }

    /// Fills `out` with the packed entries. Their order is part of a handle's format.
    pub fn write(&self, mut out: &mut [u8]) {
        for matrix in self.matrices() {
            let field = matrix.field();
            let length = packed_bytes(field, matrix.cols());
            field.pack(matrix.words(), out.split_off_mut(..length).expect("the room was counted"));
        }
    }

    /// Reads what [`Self::write`] gave for shares of this height. `None` if it is anything else.
    pub fn read(geometry: &Geometry, share_rows: usize, mut bytes: &[u8]) -> Option<Self> {
        let field = geometry.field();
        let mut matrix = |cols: usize| {
            let packed = bytes.split_off(..packed_bytes(field, cols))?;
            let mut matrix = Matrix::zeros(field, probe_count(field), cols);
            field.unpack_residues(packed, matrix.words_mut()).then_some(matrix)
        };
        let [forward, transposed] = lengths(geometry, share_rows).map(|(of_probes, of_parts)| {
            let probes = Zeroizing::new(matrix(of_probes)?);
            let parts = (0..geometry.shares_to_recover()).map(|_| matrix(of_parts));
            let parts = Zeroizing::new(parts.collect::<Option<_>>()?);
            Some(Arc::new(Sketch::new(probes, parts)))
        });
        bytes.is_empty().then_some(Self { forward: forward?, transposed: transposed? })
    }

    /// Reads the words of a version-1 handle, which has a sketch of every share. Any K + T of those
    /// give the sketches of the blocks and masks. `None` unless they are just such words.
    pub fn from_sketches_of_shares(geometry: &Geometry, mut words: &[u64]) -> Option<Self> {
        let field = geometry.field();
        let coefficients = Encoder::of(&geometry.scheme, Side::A).coefficients();
        let identity = Matrix::identity(field, coefficients.cols());
        let unmix = Echelon::new(&coefficients).solve(&identity)?;
        let mut matrix = |cols: usize| {
            let rows = probe_count(field);
            let own = words.split_off(..rows.checked_mul(cols)?.checked_mul(field.width())?)?;
            field.are_residues(own).then(|| Matrix::from_words(field, rows, cols, own.into()))
        };
        let sizes = lengths(geometry, geometry.share_rows());
        let [forward, transposed] = sizes.map(|(of_probes, of_parts)| {
            let probes = Zeroizing::new(matrix(of_probes)?);
            let shares = (0..coefficients.rows()).map(|_| matrix(of_parts));
            let shares = SecretBlocks::new(shares.collect::<Option<_>>()?);
            let part = |row| Matrix::combination(unmix.row_scalars(row).zip(&*shares));
            let parts = Zeroizing::new((0..unmix.rows()).map(part).collect());
            Some(Arc::new(Sketch::new(probes, parts)))
        });
        words.is_empty().then_some(Self { forward: forward?, transposed: transposed? })
    }
}

/// The matrices side by side.
fn joined<'a>(pieces: impl Iterator<Item = &'a Matrix> + Clone) -> Matrix {
    let first = pieces.clone().next().expect("there is a segment");
    let cols = pieces.clone().map(Matrix::cols).sum();
    let mut whole = Matrix::zeros(first.field(), first.rows(), cols);
    for row in 0..first.rows() {
        let mut rest = whole.row_mut(row);
        for words in pieces.clone().map(|piece| piece.row(row)) {
            rest.split_off_mut(..words.len()).expect("they were counted").copy_from_slice(words);
        }
    }
    whole
}

/// One direction's sketch of all the segments. Appending only adds a piece, and the pieces are joined
/// when they are next needed, so that many appends do not each copy the whole.
#[derive(Clone)]
pub(super) struct GrowingSketch {
    direction: Direction,
    pieces: Vec<Arc<Sketch>>,
    whole: OnceLock<Arc<Sketch>>,
}

impl GrowingSketch {
    pub fn new(direction: Direction, first: Arc<Sketch>) -> Self {
        Self { direction, pieces: vec![first.clone()], whole: first.into() }
    }

    pub fn first_piece(&self) -> &Sketch {
        &self.pieces[0]
    }

    pub fn push(&mut self, piece: Arc<Sketch>) {
        if let Some(whole) = self.whole.take() {
            self.pieces = vec![whole];
        }
        self.pieces.push(piece);
    }

    pub fn whole(&self) -> &Arc<Sketch> {
        self.whole.get_or_init(|| {
            let pieces = self.pieces.iter();
            let part = |index: usize| {
                let parts = pieces.clone().map(move |piece| &piece.parts[index]);
                match self.direction {
                    Direction::Forward => {
                        Matrix::combination(parts.map(|part| (Scalar::ONE, part)))
                    }
                    Direction::Transposed => joined(parts),
                }
            };
            let parts = Zeroizing::new((0..self.pieces[0].parts.len()).map(part).collect());
            let probes = match self.direction {
                Direction::Forward => Zeroizing::new(joined(pieces.map(|piece| &*piece.probes))),
                Direction::Transposed => self.pieces[0].probes.clone(),
            };
            Arc::new(Sketch::new(probes, parts))
        })
    }
}

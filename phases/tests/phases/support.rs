use std::sync::Arc;

use num_bigint::BigInt;
use sdmm_algebra::Matrix;
use sdmm_phases::Error;
use sdmm_phases::audit::JobRecord;
use sdmm_phases::fitting::Planner;
use sdmm_phases::numbers::{Embedding, NumberMatrix, Values};
use sdmm_phases::offline::{Contents, MaskSource};
use sdmm_phases::online::{AnswerCheck, Assembly, Decoder, Inputs, Shared};
use sdmm_schemes::Shape;
use sdmm_schemes::plan::{Choice, Request};
use sdmm_schemes::proof::{Gate, clear};
use sdmm_schemes::scheme::{Number, Scheme, SchemeSpec};

pub fn sizes(k: usize, l: usize, t: usize) -> Request {
    Request { k: Some(k), l: Some(l), t: Some(t), ..Request::default() }
}

pub fn plan(request: Request) -> Result<Arc<Scheme>, Error> {
    Ok(Choice::Planned(request).scheme(None)?)
}

/// A table without precomputation, at these points.
pub fn custom(
    p: u64,
    exponents: [&[u64]; 4],
    points: impl IntoIterator<Item = u64>,
) -> Arc<Scheme> {
    let [alpha_data, alpha_mask, beta_data, beta_mask] =
        exponents.map(|list| list.iter().map(|&exponent| exponent as i64).collect());
    let spec = SchemeSpec {
        field: Some(Number(p.to_string())),
        precompute: Some(false),
        points: Some(points.into_iter().map(|point| Number(point.to_string())).collect()),
        alpha_data,
        alpha_mask,
        beta_data,
        beta_mask,
        ..SchemeSpec::default()
    };
    Arc::new(spec.build().unwrap())
}

pub fn integers(
    rows: usize,
    cols: usize,
    values: impl IntoIterator<Item = impl Into<BigInt>>,
) -> NumberMatrix {
    NumberMatrix::new(rows, cols, Values::narrowest(values.into_iter().map(Into::into).collect()))
        .unwrap()
}

pub struct Run {
    pub record: JobRecord,
    pub answers: Vec<(usize, Matrix)>,
    pub checks: Vec<AnswerCheck>,
    pub decoder: Decoder,
}

pub trait Decode {
    /// From each worker's number and answer, all at once.
    fn decode(self, answers: &[(usize, Matrix)]) -> Result<Matrix, Error>;
}

impl Decode for Decoder {
    fn decode(mut self, answers: &[(usize, Matrix)]) -> Result<Matrix, Error> {
        answers.iter().for_each(|(worker, answer)| self.absorb(*worker, answer.clone().into()));
        self.finish()
    }
}

/// A job up to its answers, on a bundle for `shape`.
pub fn run(
    scheme: &Arc<Scheme>,
    inputs: &Embedding,
    shape: Shape,
    contents: Contents,
    masks: &MaskSource,
) -> Run {
    let cleared = clear(scheme.clone(), Gate::InsecureSkipProof).unwrap();
    let bundle = masks.deal(&cleared, shape, contents, 1).unwrap();
    let inputs = Inputs::whole(scheme, inputs, shape);
    let block = inputs.block();
    let mut record = JobRecord::of_product(&inputs);
    let Shared { shares, decoder } = inputs.share(bundle.into_masks()).unwrap();
    let (streams, checks): (Vec<_>, _) = shares.into_iter().unzip();
    let mut answers = vec![];
    for (worker, mut stream) in streams.into_iter().enumerate() {
        let mut assembly = Assembly::for_shares(scheme.field(), block);
        let bytes: Vec<u8> = stream.drain().iter().flat_map(|word| word.to_le_bytes()).collect();
        assembly.push(&bytes).unwrap();
        let view = assembly.finish().unwrap();
        answers.push((worker, view[1].multiply(&view[0], 1)));
        record.add_view(worker, view);
    }
    Run { record, answers, checks, decoder }
}

/// The whole protocol, on the small scheme that the planner picks.
pub fn multiply(
    operands: &sdmm_phases::numbers::Operands,
    field: Option<&str>,
) -> Result<(NumberMatrix, f64), Error> {
    let request = Request { field: field.map(|name| name.parse().unwrap()), ..Request::default() };
    let scheme = Planner::default().scheme_for(&Choice::Planned(request), operands)?;
    let inputs = operands.embed(scheme.field())?;
    let Run { answers, decoder, .. } =
        run(&scheme, &inputs, operands.shape(), Contents::MasksOnly, &MaskSource::default());
    Ok((inputs.restore(decoder.decode(&answers)?), inputs.error_bound()))
}

//! The product that `docs/architecture.md` works by hand. Each row of its tables is made again here
//! by the real phases, and must stand in that page.

use std::convert::Infallible;
use std::sync::Arc;

use sdmm_algebra::{Field, Matrix, Scalar};
use sdmm_phases::numbers::{NumberMode, Operands};
use sdmm_phases::offline::{Bundle, BundleKind, Contents, MaskSource};
use sdmm_phases::online::{Assembly, Inputs, Shared};
use sdmm_schemes::Shape;
use sdmm_schemes::proof::{Cleared, Gate, clear};
use sdmm_schemes::scheme::{Number, SchemeSpec};

use crate::support::integers;

const PRIME: u64 = 17;
const POINTS: [u64; 4] = [1, 2, 3, 4];
const SHAPE: Shape = Shape { m: 2, n: 2, p: 1 };
const A: [u64; 4] = [1, 2, 3, 4];
const B: [u64; 2] = [2, 1];
const R: [u64; 2] = [5, 9];
const S: [u64; 2] = [7, 3];

/// The scheme f = A₀ + A₁·x + R·x², g = B + S·x², once the gate has proved it private.
fn scheme() -> Cleared {
    let number = |value: u64| Number(value.to_string());
    let spec = SchemeSpec {
        field: Some(number(PRIME)),
        precompute: Some(true),
        points: Some(POINTS.map(number).into()),
        alpha_data: vec![0, 1],
        alpha_mask: vec![2],
        beta_data: vec![0],
        beta_mask: vec![2],
        ..SchemeSpec::default()
    };
    clear(Arc::new(spec.build().unwrap()), Gate::default()).unwrap()
}

/// Entries as the page writes them: a number alone, or a vector in brackets.
fn written(entries: &[u64]) -> String {
    let listed = entries.iter().map(u64::to_string).collect::<Vec<_>>().join(", ");
    if entries.len() == 1 { listed } else { format!("({listed})") }
}

/// Fails unless a table of the page has a row with this label, and then these cells.
#[track_caller]
fn assert_row(label: &str, cells: impl IntoIterator<Item = impl AsRef<[u64]>>) {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/architecture.md");
    let page = std::fs::read_to_string(path).unwrap();
    let cells: Vec<_> = cells.into_iter().map(|cell| written(cell.as_ref())).collect();
    let row = format!("| {label} | {} |", cells.join(" | "));
    assert!(page.lines().any(|line| line == row), "docs/architecture.md lacks the row {row}");
}

/// The dealer takes no seed, so the page's masks go in as a store's would.
fn bundle_of(kind: BundleKind, blocks: [&[u64]; 3]) -> Bundle {
    let mut blocks = blocks.into_iter();
    let read = |block: &mut Matrix| {
        block.words_mut().copy_from_slice(blocks.next().unwrap());
        Ok::<_, Infallible>(())
    };
    Bundle::restore(kind, read).unwrap()
}

fn dot(left: &[u64], right: &[u64]) -> u64 {
    left.iter().zip(right).map(|(x, y)| x * y).sum::<u64>() % PRIME
}

#[test]
fn the_dealer_makes_the_two_masks_and_their_product() {
    for _ in 0..20 {
        let bundle = MaskSource::default().deal(&scheme(), SHAPE, Contents::MasksOnly, 1).unwrap();
        let mut blocks = vec![];
        let keep = |block: &Matrix| {
            blocks.push(block.words().to_vec());
            Ok::<_, Infallible>(())
        };
        bundle.store(keep).unwrap();
        let [r, s, product] = &blocks[..] else { panic!("the page has three blocks") };
        assert_eq!(product, &[dot(r, s)]);
    }
}

#[test]
fn the_page_has_the_numbers_that_the_phases_give() {
    let field = Field::prime(PRIME).unwrap();
    let scheme = scheme().scheme().clone();
    let mask_product = dot(&R, &S);
    assert_row("The inputs", [&A[..2], &A[2..], &B]);
    assert_row("The bundle", [&R[..], &S, &[mask_product]]);
    assert_row("Its point x", POINTS.map(|point| [point]));

    let a = integers(SHAPE.m, SHAPE.n, A);
    let b = integers(SHAPE.n, SHAPE.p, B);
    let operands = Operands::new(&a, &b, NumberMode::Modular, None).unwrap();
    let inputs = Inputs::whole(&scheme, &operands.embed(field).unwrap(), SHAPE);
    let block = inputs.block();
    let kind = BundleKind { scheme: scheme.clone(), shape: SHAPE, contents: Contents::MasksOnly };
    let masks = bundle_of(kind, [&R, &S, &[mask_product]]).into_masks();
    let Shared { shares, mut decoder } = inputs.share(masks).unwrap();

    let mut shares_of_a = vec![];
    let mut shares_of_b = vec![];
    let mut answers = vec![];
    for (worker, (mut stream, check)) in shares.into_iter().enumerate() {
        let bytes: Vec<u8> = stream.drain().iter().flat_map(|word| word.to_le_bytes()).collect();
        let mut assembly = Assembly::for_shares(field, block);
        assembly.push(&bytes).unwrap();
        let [g, f] = &assembly.finish().unwrap()[..] else { panic!("a worker gets two shares") };
        let answer = f.multiply(g, 1);
        let wrong = Matrix::from_fn(field, 1, 1, |_, _| field.add(answer.get(0, 0), Scalar::ONE));
        assert!(check.accepts(&answer.clone().into()) && !check.accepts(&wrong.into()));
        shares_of_a.push(f.words().to_vec());
        shares_of_b.push(g.words().to_vec());
        answers.push(answer.words()[0]);
        decoder.absorb(worker, answer.into());
    }
    assert_row("Its share f(x)", shares_of_a);
    assert_row("Its share g(x)", shares_of_b);
    assert_row("Its answer f(x)·g(x)", answers.iter().map(|&answer| [answer]));

    let linear = scheme.linear();
    let dealers_parts = linear.mask_products().in_answers.words().iter();
    let dealers_parts: Vec<u64> =
        dealers_parts.map(|factor| factor * mask_product % PRIME).collect();
    let less = |(answer, part): (&u64, &u64)| (answer + PRIME - part) % PRIME;
    let rests: Vec<u64> = answers.iter().zip(&dealers_parts).map(less).collect();
    assert_row("The dealer's part R·S·x⁴", dealers_parts.chunks(1));
    assert_row("The answer less that", rests.chunks(1));
    let weights = &linear.decoding().unwrap().weights;
    assert_row("Its weight in A₀·B", weights.row(0).chunks(1));
    assert_row("Its weight in A₁·B", weights.row(1).chunks(1));

    let product = decoder.finish().unwrap();
    assert_eq!(product.words(), [dot(&A[..2], &B), dot(&A[2..], &B)]);
    assert_eq!(product.words(), [dot(weights.row(0), &rests), dot(weights.row(1), &rests)]);
    assert_row("The weighted sum, modulo 17", product.words().chunks(1));
}

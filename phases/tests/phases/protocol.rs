use ark_std::rand::{Rng, SeedableRng, rngs::StdRng, seq::SliceRandom};
use num_bigint::BigInt;
use sdmm_algebra::{Field, Matrix, Scalar};
use sdmm_phases::Error;
use sdmm_phases::numbers::{NumberMatrix, NumberMode, Operands};
use sdmm_phases::offline::{Contents, InsecureFlaw, MaskSource};
use sdmm_phases::online::{Assembly, CHUNK_WORDS, Rule, StreamFault};
use sdmm_schemes::Shape;
use sdmm_schemes::plan::{Family, Request};
use sdmm_schemes::proof::{Coalitions, Gate, clear};

use crate::support::{Decode, Run, integers, plan, run, sizes};

fn residues(field: Field, rows: usize, cols: usize, rng: &mut StdRng) -> NumberMatrix {
    let uniform = Matrix::uniform(field, 1, rows * cols, rng);
    let entry = |x| [Scalar::ZERO, field.neg(Scalar::ONE), x, x][rng.gen_range(0..4)].to_biguint();
    integers(rows, cols, uniform.row_scalars(0).map(entry))
}

fn reference(a: &NumberMatrix, b: &NumberMatrix, field: Field) -> Vec<BigInt> {
    let (x, y, n, p) =
        (a.values().to_integers().unwrap(), b.values().to_integers().unwrap(), a.cols(), b.cols());
    let modulus = BigInt::from(field.modulus());
    let entry = |at: usize| {
        (0..n).map(|k| &x[at / p * n + k] * &y[k * p + at % p]).sum::<BigInt>() % &modulus
    };
    (0..a.rows() * p).map(entry).collect()
}

#[test]
fn random_jobs_equal_the_big_integer_product() {
    use Family::*;
    let families = [Auto, Gasp, GaspSmall, GaspBig, Integer, Cyclic, Inner, StandIn];
    let fields = "auto auto 101 65537 m31 m61 goldilocks 18446744073709551557 bn254 bls12-381";
    let (mut rng, mut runs) = (StdRng::seed_from_u64(1), [0; 8]);
    for case in 0..480 {
        let family = families[case % 8];
        let [k, l, t] = [(); 3].map(|()| rng.gen_range(1..=4));
        let request = Request {
            family,
            l: (family != Inner).then_some(l),
            chain: (family == Gasp && rng.r#gen()).then(|| rng.gen_range(1..=k.min(t))),
            no_precompute: rng.gen_bool(0.3) && family != StandIn,
            spare: (family != Inner).then(|| [0, 0, 1, 2][rng.gen_range(0..4)]),
            field: fields.split(' ').nth(rng.gen_range(0..10)).unwrap().parse().ok(),
            ..sizes(k, l, t)
        };
        let scheme = match plan(request.clone()) {
            Err(Error::Schemes(_))
                if request.field.is_some() || family == Cyclic && request.spares() > 0 =>
            {
                continue;
            }
            planned => planned.unwrap(),
        };
        clear(scheme.clone(), Gate::default()).unwrap();
        assert!(request.accepts(&scheme) && scheme.to_spec().build().unwrap() == *scheme);

        let [m, n, p] = [(); 3].map(|()| *[1, 1, 2, 3, 5, 9, 70].choose(&mut rng).unwrap());
        let (a, b) = (
            residues(scheme.field(), m, n.min(9), &mut rng),
            residues(scheme.field(), n.min(9), p, &mut rng),
        );
        let operands = Operands::new(&a, &b, NumberMode::Modular, None).unwrap();
        let inputs = operands.embed(scheme.field()).unwrap();
        let [m, n, p] = [m, n, p].map(|size| size + [0, 0, 5][rng.gen_range(0..3)]);
        let contents = *[Contents::MasksOnly, Contents::Evaluated].choose(&mut rng).unwrap();
        let Run { mut answers, checks, decoder, .. } =
            run(&scheme, &inputs, Shape { m, n, p }, contents, &MaskSource::default());
        assert!(
            answers.iter().all(|(worker, answer)| checks[*worker].accepts(&answer.clone().into()))
        );
        answers.shuffle(&mut rng);
        let product = inputs.restore(decoder.decode(&answers[scheme.spare()..]).unwrap());
        assert_eq!(
            *product.values().to_integers().unwrap(),
            reference(&a, &b, scheme.field()),
            "{scheme}, case {case}"
        );
        runs[case % 8] += 1;
    }
    assert!(runs.iter().all(|&count| count >= 25), "{runs:?}");
}

#[test]
fn shares_longer_than_a_chunk_are_checked_and_decoded() {
    let mut rng = StdRng::seed_from_u64(2);
    for (field, m, n, p) in [
        (Field::m61(), 5, CHUNK_WORDS + 233, 3),
        (Field::m61(), 301, 3, 251),
        (Field::bn254(), 3, CHUNK_WORDS / 4 + 809, 3),
    ] {
        let scheme = plan(Request { field: Some(field), ..sizes(2, 2, 2) }).unwrap();
        let (a, b) = (residues(field, m, n, &mut rng), residues(field, n, p, &mut rng));
        let operands = Operands::new(&a, &b, NumberMode::Modular, None).unwrap();
        let inputs = operands.embed(field).unwrap();
        let Run { answers, checks, decoder, .. } =
            run(&scheme, &inputs, operands.shape(), Contents::Evaluated, &MaskSource::default());
        assert!(
            answers.iter().all(|(worker, answer)| checks[*worker].accepts(&answer.clone().into()))
        );
        let product = inputs.restore(decoder.decode(&answers).unwrap());
        assert!(*product.values().to_integers().unwrap() == reference(&a, &b, field));
    }
}

#[test]
fn signed_inputs_are_padded_rightly_where_rows_cross_chunks() {
    let (mut rng, field) = (StdRng::seed_from_u64(4), Field::m61());
    let inner = Request { family: Family::Inner, l: None, ..sizes(3, 1, 1) };
    for request in [sizes(2, 3, 1), inner] {
        let scheme = plan(Request { field: Some(field), ..request }).unwrap();
        let (m, n, p) = (5, CHUNK_WORDS / 3, 7);
        let [a, b] = [(m, n), (n, p)].map(|(rows, cols)| {
            integers(rows, cols, (0..rows * cols).map(|_| rng.gen_range(-1_000_000..1_000_000)))
        });
        let operands = Operands::new(&a, &b, NumberMode::Integer, None).unwrap();
        let inputs = operands.embed(field).unwrap();
        let larger = Shape { m: m + 4, n: n + 9001, p: p + 3 };
        let Run { answers, checks, decoder, .. } =
            run(&scheme, &inputs, larger, Contents::MasksOnly, &MaskSource::default());
        assert!(
            answers.iter().all(|(worker, answer)| checks[*worker].accepts(&answer.clone().into()))
        );
        let product = inputs.restore(decoder.decode(&answers).unwrap());
        assert_eq!(*product.values().to_integers().unwrap(), reference(&a, &b, field));
    }
}

#[test]
fn one_wrong_entry_fails_the_check_even_in_the_smallest_field() {
    let mut rng = StdRng::seed_from_u64(3);
    for field in [Field::prime(3).unwrap(), Field::m61(), Field::bn254()] {
        let scheme = plan(Request { field: Some(field), ..sizes(1, 1, 1) }).unwrap();
        let a = residues(field, 6, 6, &mut rng);
        let operands = Operands::new(&a, &a, NumberMode::Modular, None).unwrap();
        for _ in 0..20 {
            let job = run(
                &scheme,
                &operands.embed(field).unwrap(),
                operands.shape(),
                Contents::MasksOnly,
                &MaskSource::default(),
            );
            for at in 0..36 {
                let mut answer = job.answers[0].1.clone();
                answer.set(at / 6, at % 6, field.add(answer.get(at / 6, at % 6), Scalar::ONE));
                assert!(!job.checks[0].accepts(&answer.into()));
            }
        }
    }
}

#[test]
fn any_spares_can_be_missing_and_no_more() {
    let scheme =
        plan(Request { spare: Some(2), field: "101".parse().ok(), ..sizes(2, 2, 1) }).unwrap();
    let a = integers(2, 2, [1, 2, 3, 4]);
    let operands = Operands::new(&a, &a, NumberMode::Integer, None).unwrap();
    let inputs = operands.embed(scheme.field()).unwrap();
    for missing in Coalitions::new(scheme.workers(), 2).iter().chain([vec![0, 1, 2]]) {
        let Run { mut answers, decoder, .. } =
            run(&scheme, &inputs, operands.shape(), Contents::MasksOnly, &MaskSource::default());
        answers.retain(|(worker, _)| !missing.contains(worker));
        let expected = if missing.len() == 2 {
            Ok(integers(2, 2, [7, 10, 15, 22]))
        } else {
            Err(Error::TooFewAnswers)
        };
        assert_eq!(decoder.decode(&answers).map(|product| inputs.restore(product)), expected);
    }
}

#[test]
fn the_dealer_does_no_more_products_than_the_masks_have_sums() {
    let products = |request| plan(request).unwrap().dealer_products();
    assert_eq!(products(Request { family: Family::GaspBig, ..sizes(4, 4, 4) }), 2 * 4 - 1);
    assert_eq!(products(Request { family: Family::GaspSmall, ..sizes(4, 4, 4) }), 16 - 3);
    assert_eq!(products(Request { family: Family::Inner, l: None, ..sizes(4, 4, 3) }), 3);
    assert_eq!(products(Request { no_precompute: true, ..sizes(2, 2, 2) }), 0);
}

#[test]
fn answers_are_folded_in_any_order_across_bands_and_padding() {
    let (mut rng, field) = (StdRng::seed_from_u64(5), Field::m61());
    let inner = Request { family: Family::Inner, l: None, ..sizes(3, 1, 2) };
    for request in [sizes(2, 3, 2), Request { family: Family::StandIn, ..sizes(3, 2, 2) }, inner] {
        let scheme = plan(Request { field: Some(field), ..request }).unwrap();
        assert!(Rule::most_held_for(&scheme) < scheme.workers());
        let (a, b) = (residues(field, 131, 4, &mut rng), residues(field, 4, 601, &mut rng));
        let operands = Operands::new(&a, &b, NumberMode::Modular, None).unwrap();
        let inputs = operands.embed(field).unwrap();
        for missing in [0, 1] {
            let Run { mut answers, decoder, .. } = run(
                &scheme,
                &inputs,
                operands.shape(),
                Contents::MasksOnly,
                &MaskSource::default(),
            );
            answers.shuffle(&mut rng);
            let product = decoder.decode(&answers[missing..]).map(|x| inputs.restore(x));
            let product = product.map(|product| product.values().to_integers().unwrap().to_vec());
            let expected =
                if missing == 0 { Ok(reference(&a, &b, field)) } else { Err(Error::TooFewAnswers) };
            assert!(product == expected, "{scheme}, {missing} missing");
        }
    }
}

#[test]
fn a_value_outside_the_field_is_refused_wherever_the_chunks_are_cut() {
    for field in [Field::m61(), Field::bn254()] {
        let (shape, entry) = (Shape { m: 2, n: 1, p: 2 }, 8 * field.width());
        for (bad, size) in (0..=4).flat_map(|bad| (1..=4 * entry).map(move |size| (bad, size))) {
            let mut bytes = vec![1; 5 * entry];
            bytes[(bad + 1) * entry - 1] = 0xff;
            let mut answer = Assembly::for_one(field, shape.m, shape.p);
            let pushed = bytes[..4 * entry].chunks(size).try_for_each(|chunk| answer.push(chunk));
            let outcome = pushed.and_then(|()| answer.finish()).err();
            assert_eq!(outcome, (bad < 4).then_some(StreamFault::NotResidue));
        }
    }
}

#[test]
fn a_bundle_is_the_same_on_any_number_of_threads() {
    let masks = MaskSource::insecure(InsecureFlaw::ReusesMasks).unwrap();
    let cleared = clear(plan(sizes(4, 4, 4)).unwrap(), Gate::InsecureSkipProof).unwrap();
    let blocks = |threads| {
        let shape = Shape { m: 512, n: 128, p: 512 };
        let (bundle, mut blocks) =
            (masks.deal(&cleared, shape, Contents::MasksOnly, threads), vec![]);
        let keep = |block: &Matrix| {
            blocks.push(block.clone());
            Ok::<_, ()>(())
        };
        bundle.unwrap().store(keep).unwrap();
        blocks
    };
    let alone = blocks(1);
    assert_eq!(alone.len(), 4 + 4 + 8);
    assert!([2, 3, 4, 6].into_iter().all(|threads| blocks(threads) == alone));
}

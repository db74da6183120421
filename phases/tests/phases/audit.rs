use std::collections::HashSet;
use std::sync::Arc;

use ark_std::rand::{Rng, SeedableRng, rngs::StdRng};
use sdmm_algebra::Matrix;
use sdmm_phases::audit::*;
use sdmm_phases::numbers::{NumberMode, Operands};
use sdmm_phases::offline::{Contents, InsecureFlaw, MaskSource};
use sdmm_schemes::Side;
use sdmm_schemes::build::repair;
use sdmm_schemes::plan::{Family, Request};
use sdmm_schemes::proof::*;
use sdmm_schemes::scheme::Scheme;

use crate::support::{custom, integers, plan, run, sizes};

const GASP_332: [&[u64]; 4] = [&[0, 1, 2], &[9, 12], &[0, 3, 6], &[9, 10]];

fn listing() -> AuditOptions {
    AuditOptions { list_all: true, ..AuditOptions::default() }
}

fn power(x: u64, exponent: u64, p: u64) -> u64 {
    (0..exponent).fold(1, |power, _| power * x % p)
}

/// Whether the masks' part of these workers' shares takes every possible value.
fn is_uniform(p: u64, masks: &[u64], points: &[u64]) -> bool {
    let share = |x: u64, draw: u64| {
        (0..masks.len()).map(|t| draw / p.pow(t as u32) % p * power(x, masks[t], p)).sum::<u64>()
            % p
    };
    let seen: HashSet<Vec<u64>> = (0..p.pow(masks.len() as u32))
        .map(|draw| points.iter().map(|&x| share(x, draw)).collect())
        .collect();
    seen.len() as u64 == p.pow(points.len() as u32)
}

#[test]
fn verdicts_equal_brute_force() {
    let (mut rng, mut seen) = (StdRng::seed_from_u64(1), [0; 3]);
    for case in 0..600 {
        let (p, t) = ([5, 7, 11][case % 3], rng.gen_range(1..=if case % 3 == 0 { 4 } else { 3 }));
        let mut masks = || {
            let (start, step, regular) = (rng.gen_range(0..6), rng.gen_range(1..4), rng.r#gen());
            (0..t)
                .map(|i| if regular { start + step * i } else { rng.gen_range(0..9) })
                .collect::<Vec<u64>>()
        };
        let masks = [masks(), masks()];
        let workers = (t + rng.gen_range(0..3)) as usize;
        let tidy = rng.gen_bool(0.7);
        let points: Vec<u64> =
            (1..=workers as u64).map(|x| if tidy { x % p } else { rng.gen_range(0..p) }).collect();
        let scheme = custom(p, [&[0, 1], &masks[0], &[2], &masks[1]], points.clone());
        let size = if rng.gen_bool(0.7) { t as usize } else { rng.gen_range(1..=workers) };

        let options = AuditOptions { coalition_size: Some(size), ..listing() };
        let found = audit(&scheme, &options).unwrap();
        let expected = masks.each_ref().map(|masks| {
            let is_bad = |workers: &Vec<usize>| {
                !is_uniform(p, masks, &workers.iter().map(|&w| points[w]).collect::<Vec<_>>())
            };
            Coalitions::new(workers, size).iter().filter(is_bad).collect::<Vec<_>>()
        });
        assert_eq!(found.sides.each_ref().map(|side| side.bad.clone()), expected, "case {case}");
        let verdict =
            if expected.iter().all(Vec::is_empty) { Verdict::Secure } else { Verdict::Insecure };
        assert_eq!(found.verdict(), verdict);
        assert_eq!(found.witness.is_some(), verdict == Verdict::Insecure);
        if let Some(Witness { side, workers, combination, reveals }) = &found.witness {
            let combined = |&e: &u64| {
                workers
                    .iter()
                    .zip(combination)
                    .map(|(&w, c)| c.words()[0] * power(points[w], e, p))
                    .sum::<u64>()
                    % p
            };
            assert!(
                combination.iter().any(|c| !c.is_zero())
                    && masks[*side as usize].iter().all(|e| combined(e) == 0)
            );
            let data: &[u64] = if *side == Side::A { &[0, 1] } else { &[2] };
            assert!(data.iter().map(combined).eq(reveals.iter().map(|c| c.words()[0])));
        }
        if size == t as usize {
            assert_eq!(quick_audit(&scheme).verdict(), verdict);
            let uneven: Vec<_> = enumerate_masks(&scheme)
                .unwrap()
                .uneven
                .into_iter()
                .map(|(_, workers)| workers)
                .collect();
            assert_eq!(uneven, expected.concat());
        }
        seen[verdict as usize] += 1;
    }
    assert!(
        seen[Verdict::Secure as usize] > 100 && seen[Verdict::Insecure as usize] > 100,
        "{seen:?}"
    );
}

#[test]
fn one_table_is_private_over_f29_and_leaks_over_f31() {
    assert!(audit(&custom(29, GASP_332, 1..=18), &listing()).unwrap().passed());
    let leaky = custom(31, GASP_332, 1..=18);
    let found = audit(&leaky, &listing()).unwrap();
    assert!(found.decodable && found.sides[1].verdict == Verdict::Secure);
    assert_eq!((found.sides[0].bad.len(), &found.sides[0].bad[0]), (10, &vec![0, 4]));
    assert!(matches!(
        clear(leaky.clone(), Gate::default()),
        Err(sdmm_schemes::Error::NotCleared(_))
    ));
    assert_eq!(
        found.witness.unwrap().equation(&leaky),
        "-1·share[0] + 1·share[4] = 4·A[1] - 7·A[2]"
    );
    let repaired = repair(&leaky).unwrap();
    assert_eq!(repaired.field().to_string(), "41");
    assert!(
        audit(&repaired, &listing()).unwrap().passed()
            && repaired.table().unwrap().0 == leaky.table().unwrap().0
    );
}

#[test]
fn the_one_bad_coalition_in_a_large_field_is_found_and_a_short_search_proves_nothing() {
    let gasp_2: [&[u64]; 4] = [&[0, 1, 2, 3], &[16, 17, 20, 21], &[0, 4, 8, 12], &[16, 17, 18, 19]];
    let leaky = custom(65537, gasp_2, 1..=36);
    let found = audit(&leaky, &listing()).unwrap();
    assert_eq!((found.sides[0].bad_count, found.sides[0].examined), (Some(1), 58_905));
    assert_eq!(quick_audit(&leaky).sides[0].bad, found.sides[0].bad);

    let sound = custom((1 << 61) - 1, gasp_2, 1..=36);
    let short = audit(&sound, &AuditOptions { budget: 1000, ..AuditOptions::default() }).unwrap();
    assert!(
        short.verdict() == Verdict::Unproven && (1000..58_905).contains(&short.sides[0].examined)
    );
    assert!(
        clear(sound.clone(), Gate::Prove { budget: 1000 }).is_err()
            && clear(sound, Gate::default()).is_ok()
    );
}

#[test]
fn table_faults_are_named() {
    let [alpha_data, alpha_mask, beta_data, beta_mask] = GASP_332;
    let cases = [
        (
            custom(101, [alpha_data, &[9, 9], beta_data, beta_mask], 1..=18),
            "repeated mask exponent",
            true,
        ),
        (custom(101, [alpha_data, alpha_mask, &[0, 2, 6], beta_mask], 1..=18), "collides", false),
        (custom(101, GASP_332, 0..=18), "zero point", true),
        (custom(101, GASP_332, (1..=18).chain([7])), "repeated point", true),
        (custom(101, GASP_332, 1..=17), "too few points", false),
    ];
    for (scheme, fault, decodable) in cases {
        let found = audit(&scheme, &listing()).unwrap();
        assert!(
            found.faults.iter().any(|named| named.contains(fault)),
            "{fault}: {:?}",
            found.faults
        );
        assert!(!found.passed() && found.decodable == decodable, "{fault}");
        assert_eq!(clear(scheme, Gate::InsecureSkipProof).is_ok(), decodable);
    }
}

#[test]
fn inner_schemes_are_uniform_through_the_encoder() {
    for (no_precompute, field) in [(false, "11"), (true, "29")] {
        let request = Request {
            family: Family::Inner,
            l: None,
            no_precompute,
            field: field.parse().ok(),
            ..sizes(3, 1, 2)
        };
        let counted = enumerate_masks(&plan(request).unwrap()).unwrap();
        assert!(counted.uneven.is_empty() && counted.inputs > 1000);
    }
}

fn records(scheme: &Arc<Scheme>, masks: &MaskSource) -> Vec<Arc<JobRecord>> {
    let mut rng = StdRng::seed_from_u64(2);
    let job = |_| {
        let a = integers(48, 48, (0..48 * 48).map(|_| rng.gen_range(0..29)));
        let operands = Operands::new(&a, &a, NumberMode::Modular, None).unwrap();
        let inputs = operands.embed(scheme.field()).unwrap();
        Arc::new(run(scheme, &inputs, operands.shape(), Contents::MasksOnly, masks).record)
    };
    (0..3).map(job).collect()
}

#[test]
fn live_tests_catch_each_bad_dealer_and_pass_the_real_one() {
    let in_field =
        |name: &str, l| plan(Request { field: name.parse().ok(), l, ..sizes(2, 2, 2) }).unwrap();
    for scheme in [in_field("29", Some(2)), in_field("m61", Some(2)), in_field("bn254", None)] {
        assert!(test_views(&records(&scheme, &MaskSource::default())).unwrap().passed);
        for (flaw, test) in [
            (InsecureFlaw::RepeatsMask, 0),
            (InsecureFlaw::Biased, 1),
            (InsecureFlaw::ReusesMasks, 2),
        ] {
            let report =
                test_views(&records(&scheme, &MaskSource::insecure(flaw).unwrap())).unwrap();
            assert!(!report.tests[test].passed && !report.passed, "{flaw:?} on {scheme}");
        }
    }
}

#[test]
fn attacks_succeed_exactly_where_privacy_ends() {
    let scheme = plan(sizes(2, 2, 2)).unwrap();
    let sound = records(&scheme, &MaskSource::default());
    assert!(
        Coalitions::new(scheme.workers(), 2)
            .iter()
            .all(|pair| attack(&sound, &pair).unwrap().is_empty())
    );
    assert_eq!(attack(&sound[..1], &[0, 3, 5]).unwrap().len(), 2);
    let reused = records(&scheme, &MaskSource::insecure(InsecureFlaw::ReusesMasks).unwrap());
    assert!(attack(&reused[..2], &[3]).unwrap().iter().map(|leak| leak.minus_job).eq([Some(1); 2]));
}

#[test]
fn a_thousand_sharings_of_one_side_are_examined_and_one_reused_mask_is_found() {
    let scheme = plan(sizes(2, 1, 2)).unwrap();
    let (field, linear, mut rng) = (scheme.field(), scheme.linear(), StdRng::seed_from_u64(3));
    let (data, masks) = (linear.data(Side::A), linear.masks(Side::A));
    let draw = |job: usize| [(); 4].map(|()| Matrix::uniform(field, 20 + job % 3, 1, &mut rng));
    let drawn: Vec<_> = (0..1000).map(draw).collect();
    let record = |job: usize, masks_of: usize| {
        let blocks = &drawn[job][..2];
        let mut record = JobRecord::of_segment(scheme.clone(), blocks.to_vec().into());
        for worker in 0..scheme.workers() {
            let factors = data.row_scalars(worker).chain(masks.row_scalars(worker));
            let parts = blocks.iter().chain(&drawn[masks_of][2..]);
            record.add_view(worker, vec![Matrix::combination(factors.zip(parts))]);
        }
        Arc::new(record)
    };
    let mut records: Vec<_> = (0..1000).map(|job| record(job, job)).collect();
    assert!(attack(&records, &[0, 3]).unwrap().is_empty() && test_views(&records).unwrap().passed);
    assert_eq!(attack(&records, &[0, 1, 3]).unwrap().len(), 1000);
    records[907] = record(907, 7);
    let leaks = attack(&records, &[3]).unwrap();
    assert!(leaks.iter().map(|leak| (leak.job, leak.minus_job)).eq([(7, Some(907))]));
    assert!(!test_views(&records).unwrap().tests[2].passed);
}

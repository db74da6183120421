//! Placed matrices, against big integers, in this process and on real workers.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use ark_std::rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use sdmm::{
    BigInt, Client, Cluster, Entries, ErrorKind, Field, Job, Matrix, Numbers, Scheme, Store,
};
use serde_json::json;

use crate::support::{Folder, PRODUCT, examples, files_under};
use crate::workers::{pin, secure_workers, secure_workers_with};

const PLACE: &str = "place a.csv -o a.placed --cluster cluster.toml";
const BY_PLACED: &str = "multiply a.placed b.csv -o c.csv";

fn whole(matrix: &Matrix) -> Vec<BigInt> {
    match matrix.clone().into_entries() {
        Entries::Integers(entries) => entries.into_iter().map(Into::into).collect(),
        Entries::Unsigned(entries) => entries.into_iter().map(Into::into).collect(),
        Entries::BigIntegers(entries) => entries,
        _ => panic!("not integers"),
    }
}

fn schoolbook(a: &Matrix, b: &Matrix) -> Vec<BigInt> {
    let (n, p, x, y) = (a.cols(), b.cols(), whole(a), whole(b));
    (0..a.rows() * p)
        .map(|at| (0..n).map(|k| &x[at / p * n + k] * &y[k * p + at % p]).sum())
        .collect()
}

#[test]
fn products_equal_big_integers_in_both_directions_with_and_without_a_store() {
    let (folder, client, mut rng) = (Folder::new(), Client::new(), ChaCha8Rng::seed_from_u64(13));
    let store = Store::open(folder.path("s")).unwrap();
    for case in 0..60 {
        let name = ["29", "65537", "m31", "m61", "goldilocks", "bn254"][case % 6];
        let (field, has_store, is_modular) =
            (name.parse::<Field>().unwrap(), case / 6 % 2 == 1, case % 5 < 2 || name == "29");
        let [k, t, spare] = [1..=4, 1..=3, 0..=2].map(|range| rng.gen_range(range));
        let scheme = Scheme::new().a_blocks(k).colluders(t).spare(spare).field(field);
        let job = Job::new().scheme(scheme).numbers(if is_modular {
            Numbers::MODULAR
        } else {
            Numbers::AUTO
        });
        let job = if has_store { job.store(&store) } else { job };
        let [m, n, p] = [40, 40, 5].map(|most| rng.gen_range(1..=most));
        let (modulus, largest) = (field.modulus(), (field.modulus() / 82u8).sqrt());
        let mut random = |rows: usize, cols: usize| {
            let mut entry = |_| {
                let draw = BigInt::from(rng.r#gen::<u128>()).pow(3);
                if is_modular { draw % &modulus } else { draw % (&largest * 2 + 1) - &largest }
            };
            Matrix::new(
                rows,
                cols,
                Entries::BigIntegers((0..rows * cols).map(&mut entry).collect()),
            )
            .unwrap()
        };
        let a = random(m, n);
        let placed = client.place(&job, &a).unwrap();
        for (placed, a) in [(placed.clone(), a.clone()), (placed.transposed(), a.transposed())] {
            if has_store {
                placed.precompute(p + case % 2, 2).unwrap();
            }
            for b in [random(a.cols(), p), random(a.cols(), 1)] {
                let product = placed.multiply(&b).unwrap();
                let mut expected = schoolbook(&a, &b);
                expected.iter_mut().filter(|_| is_modular).for_each(|entry| *entry %= &modulus);
                assert_eq!(whole(product.matrix()), expected, "case {case}");
                assert_eq!(
                    product.workers(),
                    2 * k + if has_store { t } else { 2 * t } - 1 + spare
                );
                assert!(product.error_bound() == 0.0 && product.bundle().is_some() == has_store);
            }
        }
        assert_eq!(store.available().unwrap(), 0);
        placed.release().unwrap();
        assert_eq!(placed.multiply(&a.transposed()).unwrap_err().kind(), ErrorKind::Input);
    }
}

#[test]
fn a_matrix_of_many_bands_is_placed_and_dealt_for() {
    let folder = Folder::new();
    let job = Job::new()
        .scheme(Scheme::new().a_blocks(2).colluders(2))
        .store(&Store::open(folder.path("s")).unwrap());
    let (rows, cols) = (700, 4801);
    let entry = |row: usize, col: usize| ((row * 31 + col * 17) % 201) as i64 - 100;
    let part = move |rows: std::ops::Range<usize>, cols: std::ops::Range<usize>| {
        let entries = rows.clone().flat_map(|row| cols.clone().map(move |col| entry(row, col)));
        Matrix::from_integers(rows.len(), cols.len(), entries.collect()).ok()
    };
    let placed = Client::new().place_parts(&job, (rows, cols), part).unwrap();
    let counting =
        |count: usize| Matrix::from_integers(count, 1, (0..count as i64).collect()).unwrap();
    placed.precompute(1, 1).and(placed.transposed().precompute(1, 1)).unwrap();
    let by_row: Vec<i64> =
        (0..rows).map(|row| (0..cols).map(|col| entry(row, col) * col as i64).sum()).collect();
    let by_col: Vec<i64> =
        (0..cols).map(|col| (0..rows).map(|row| entry(row, col) * row as i64).sum()).collect();
    assert_eq!(placed.multiply(&counting(cols)).unwrap().matrix().as_integers().unwrap(), by_row);
    assert_eq!(
        placed.transposed().multiply(&counting(rows)).unwrap().matrix().as_integers().unwrap(),
        by_col
    );
}

#[test]
fn a_product_that_might_wrap_is_refused_and_spends_nothing() {
    let folder = Folder::new();
    let store = Store::open(folder.path("s")).unwrap();
    let one = |entry: i64| Matrix::from_integers(1, 1, vec![entry]).unwrap();
    let placed = Client::new().place(&Job::new().store(&store), &one(1 << 20)).unwrap();
    placed.precompute(1, 1).unwrap();
    let error = placed.multiply(&one(1 << 41)).unwrap_err();
    assert!(
        error.kind() == ErrorKind::Input && error.to_string().contains("place the matrix again")
    );
    assert_eq!(
        placed.multiply(&one(-1 << 39)).unwrap().matrix().as_integers().unwrap(),
        [-1 << 59]
    );
    // Left to itself, the field has room for an operand as large as the matrix.
    let large = Client::new().place(&Job::new(), &one(1 << 50)).unwrap();
    assert_eq!(
        whole(large.multiply(&one(1 << 50)).unwrap().matrix()),
        [BigInt::from(1u128 << 100)]
    );
}

#[test]
fn t_workers_learn_nothing_from_a_thousand_products_and_one_more_does() {
    let folder = Folder::new();
    let product = |number: usize| {
        let (transpose, rows) = if number.is_multiple_of(2) { (false, 3) } else { (true, 8) };
        format!(
            "[[steps]]\ndo = 'multiply'\na = {{ placed = 'A', transpose = {transpose} }}\nb = {{ random = '{rows}x1' }}\n"
        )
    };
    let attack = |workers: &str, leaks: usize| {
        format!(
            "[[steps]]\ndo = 'attack'\njobs = ['A']\nworkers = {workers}\n[[steps]]\ndo = 'expect'\nleaks = {leaks}\n"
        )
    };
    let script = [
        "[scheme]\nK = 2\nT = 2\n[[steps]]\ndo = 'place'\nname = 'A'\na = { random = '8x3' }\n".into(),
        (0..1000).map(product).collect(),
        attack("[0, 6]", 0),
        attack("[2, 3]", 0),
        attack("[1, 2, 5]", 1001),
        "[[steps]]\ndo = 'audit'\njobs = ['A']\n[[steps]]\ndo = 'expect'\nverdict = 'secure'\nlive_tests_pass = true".into(),
    ];
    folder.write("script.toml", script.concat());
    assert_eq!(folder.ok("run script.toml")["passed"], true);
}

#[test]
fn the_example_places_deals_and_survives_a_liar() {
    let folder = Folder::new();
    folder.copy_in(&examples(), "examples");
    assert_eq!(folder.ok("run examples/placed/session.toml")["passed"], true);
}

#[test]
fn a_handle_works_from_other_processes_after_restarts_and_for_its_owner_alone() {
    let folder = Folder::new();
    folder.ok("keys user other");
    let flags = |number| format!("--allow other.crt --state state{number}");
    let mut workers = secure_workers_with(&folder, 4, flags);
    let report = folder.ok(&format!("{PLACE} -T 1 --spare 1"));
    assert_eq!([&report["K"], &report["T"], &report["workers"]], [1, 1, 4]);
    assert_eq!(fs::metadata(folder.path("a.placed")).unwrap().permissions().mode() & 0o077, 0);
    let multiplies = |flags: &str, product: &str| {
        let report = folder.ok(&format!("{BY_PLACED} {flags}"));
        assert_eq!(folder.read("c.csv"), product);
        fs::remove_file(folder.path("c.csv")).unwrap();
        report
    };
    multiplies("", PRODUCT);
    multiplies("--transpose-a", "26,30\n38,44\n");
    folder.fails(&format!("{BY_PLACED} -T 2"), 2, "offers less");

    folder.write("theirs.toml", folder.read("cluster.toml").replace("'me'", "'other'"));
    folder.fails(&format!("{BY_PLACED} --cluster theirs.toml"), 1, "has no share");
    folder.fails("release a.placed --cluster theirs.toml", 1, "another key");

    let keys = |number| format!("--identity w{number} --allow me.crt");
    for (number, worker) in workers.iter_mut().enumerate() {
        worker.restart(&folder, &format!("{} {}", keys(number), flags(number)));
    }
    // Workers are known by their keys, wherever they are listed.
    pin(
        &folder,
        "me",
        workers.iter().map(|worker| &*worker.address).zip(["w0", "w1", "w2", "w3"]).rev(),
    );
    multiplies("", PRODUCT);
    workers[0].restart(&folder, &keys(0));
    assert_eq!(multiplies("", PRODUCT)["faulty_workers"], json!([3]));
    assert_eq!(folder.ok("release a.placed")["released"], 3);
    folder.fails(BY_PLACED, 1, "place the matrix again");
}

#[test]
fn a_bundle_serves_one_product_of_one_placement() {
    let folder = Folder::new();
    let _workers = secure_workers(&folder, 4);
    assert_eq!(folder.ok(&format!("{PLACE} --store s --collusion 0.75"))["T"], 3);
    folder.ok("place b.csv -o b.placed --cluster cluster.toml --store s -T 3");
    folder.ok("precompute --store s --placed b.placed --columns 2");
    folder.ok("precompute --store s --placed a.placed --columns 2 --transpose-a");
    folder.ok("precompute --store s --placed a.placed --columns 1");
    let advice = folder.fails(BY_PLACED, 1, "has no bundle");
    folder.ok(advice.lines().last().unwrap().trim().strip_prefix("sdmm ").unwrap());
    folder.copy_in(&folder.path("s"), "copy");
    assert!(folder.ok(BY_PLACED)["bundle"].is_string() && folder.read("c.csv") == PRODUCT);
    fs::remove_file(folder.path("c.csv")).unwrap();
    folder.fails(BY_PLACED, 1, "has no bundle");
    folder.fails(&format!("{BY_PLACED} --store copy"), 1, "store adopt");
    folder.ok("store adopt --store copy");
    folder.fails(&format!("{BY_PLACED} --store copy"), 1, "seen this bundle");
    assert_eq!(folder.available(), 3);
    for handle in ["a.placed", "b.placed"] {
        folder.ok(&format!("release {handle}"));
    }
    assert!(files_under(&folder.path("s")).is_empty());
}

#[test]
fn placing_that_fails_leaves_nothing_and_the_operator_sets_the_quota_and_the_lease() {
    let folder = Folder::new();
    let _workers = secure_workers_with(&folder, 3, |_| "--max-placed 12 --lease 4".into());
    let job = Job::new()
        .cluster(&Cluster::read(folder.path("cluster.toml")).unwrap())
        .numbers(Numbers::MODULAR);
    // It takes two bands, and most of the quota.
    let place = |bands: usize| {
        let read = AtomicUsize::new(0);
        Client::new().place_parts(&job, (1500, 1000), move |rows, cols| {
            let part =
                Matrix::from_integers(rows.len(), cols.len(), vec![1; rows.len() * cols.len()]);
            part.ok().filter(|_| read.fetch_add(1, Relaxed) < bands)
        })
    };
    let when_there_is_room = |time| {
        let deadline = Instant::now() + time;
        loop {
            match place(2) {
                Err(error) => assert!(Instant::now() < deadline, "{error}"),
                Ok(placed) => return placed,
            }
            std::thread::sleep(Duration::from_millis(50));
        }
    };
    assert_eq!(place(1).unwrap_err().kind(), ErrorKind::Interrupted);
    let placed = when_there_is_room(Duration::from_secs(30));
    assert!(place(2).unwrap_err().to_string().contains("no room"));
    when_there_is_room(Duration::from_secs(60));
    let error =
        placed.multiply(&Matrix::from_integers(1000, 1, vec![1; 1000]).unwrap()).unwrap_err();
    assert!(error.to_string().contains("lease ran out") && error.faulty_workers() == [0, 1, 2]);
}

#[test]
fn placing_names_the_store_as_a_cure_and_replaces_nothing_but_a_handle() {
    let folder = Folder::new();
    let _workers = secure_workers(&folder, 3);
    for demand in ["-T 2", "--collusion 0.6"] {
        folder.fails(&format!("{PLACE} {demand}"), 2, "give --store, with which 3 do");
    }
    folder.fails(&format!("{PLACE} -T 3"), 2, "too few");
    folder.fails("place a.csv -o a.csv --cluster cluster.toml -T 1", 2, "a.csv is not a handle");
    assert_eq!(folder.read("a.csv"), "1,2\n3,4\n");
    folder.write("a.placed", "");
    for _ in 0..2 {
        folder.ok(&format!("{PLACE} -T 1"));
    }
}

/// The fixture must never be made again: it stands for what users have stored.
#[test]
fn a_handle_of_format_one_still_multiplies_and_damage_to_it_is_named() {
    let folder = Folder::new();
    folder.copy_in(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/data/handle-v1"), "");
    let start = |number| {
        crate::workers::Worker::start(
            &folder,
            &format!("--insecure-plaintext --state state{number} --lease 31536000"),
        )
    };
    let workers: Vec<_> = (0..3).map(start).collect();
    crate::workers::list_all(&folder, &workers);
    let job = format!("{BY_PLACED} --cluster cluster.toml");
    let handle = fs::read(folder.path("a.placed")).unwrap();
    for (at, cause) in [(28, "newer sdmm"), (60, "damaged"), (handle.len() - 40, "damaged")] {
        let mut altered = handle.clone();
        altered[at] ^= 3;
        folder.write("a.placed", altered);
        folder.fails(&job, 2, cause);
    }
    folder.write("a.placed", handle);
    folder.ok(&job);
    assert_eq!(folder.read("c.csv"), "4.25,5.0\n43.0,50.0\n");
}

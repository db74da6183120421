//! Looking after a placed matrix as an operator would, on real workers.

mod crowds;
mod demands;
mod handles;
mod health;
mod kills;
mod releasing;
mod site;
mod stored;

use std::fs;

use ark_std::rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use sdmm::{Client, Cluster, Job, Matrix, Scheme};
use serde_json::json;

use self::site::{BY_PLACED, CHECK, Model, PLACE, RELEASE, Site, warns};
use crate::support::{Folder, PRODUCT};
use crate::workers::{Worker, eventually, list, list_all, plain_workers};

#[test]
fn a_matrix_outlives_its_source_and_three_of_its_eight_workers() {
    let mut site = Site::new(8);
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    let a = Model::random(&mut rng, 101, 7, 20);
    let b = Model::random(&mut rng, 7, 2, 20);
    site.write("a.csv", a.csv());
    site.write("b.csv", b.csv());
    assert_eq!(site.ok(&format!("{PLACE} -T 2 --spare 1"))["workers"], 8);
    fs::remove_file(site.path("a.csv")).unwrap();
    let margins = |site: &Site, status| {
        let health = site.report(CHECK, status);
        json!([health["spare_for_products"], health["spare_for_data"], health["faulty_workers"]])
    };
    assert_eq!(margins(&site, 0), json!([1, 4, []]));

    site.lose(1);
    assert_eq!(margins(&site, 1), json!([0, 3, [1]]));
    assert!(warns(&site.product("").1, "spares are used up"));
    site.lose(4);
    site.lose(6);
    assert_eq!(margins(&site, 1), json!([null, 1, [1, 4, 6]]));
    site.fails(BY_PLACED, 1, "placed reshare");

    site.add_workers(3);
    site.list([0, 2, 3, 5, 7, 8, 9, 10]);
    let reshared = site.ok("placed reshare a.placed -T 3");
    assert_eq!([&reshared["T"], &reshared["spare"], &reshared["workers"]], [3, 1, 8]);
    assert!(warns(&reshared, "could not all be freed"));
    assert_eq!(margins(&site, 0), json!([1, 4, []]));
    assert_eq!(site.share_files().len(), 8);
    assert_eq!(site.fetched(), a.csv());
    assert_eq!(site.product("").0, a.times(&b).csv());
    let remains = site.fails(RELEASE, 1, "gone for good");
    assert!([1, 4, 6].iter().all(|&lost| remains.contains(&site.workers[lost].address)));
    site.assert_empty();
}

#[test]
fn sharing_again_passes_over_dead_workers_and_moves_to_another_cluster() {
    let mut site = Site::new(6);
    assert_eq!(site.ok(&format!("{PLACE} -T 1 -K 2 --spare 1"))["workers"], 6);
    site.workers[0].kill();
    site.workers[3].kill();
    let reshared = site.ok("placed reshare a.placed");
    assert_eq!([&reshared["K"], &reshared["T"], &reshared["spare"]], [1, 1, 1]);
    assert_eq!(site.ok(CHECK)["spare_for_products"], 1);
    // They come back with their old shares, which the handle has not forgotten.
    site.restart(0);
    site.restart(3);
    assert_eq!(site.share_files().len(), 6);
    assert_eq!(site.ok(CHECK)["warnings"], json!([]));
    assert_eq!(site.share_files().len(), 4);

    let old = site.read("cluster.toml");
    site.add_workers(3);
    site.list(6..9);
    site.write("new.toml", site.read("cluster.toml"));
    site.write("cluster.toml", old);
    site.ok("placed reshare a.placed --to new.toml --spare 0");
    assert!(site.listed("cluster.toml").is_empty());
    assert_eq!(site.listed("new.toml").len(), 1);
    assert_eq!(site.product("").0, PRODUCT);
    site.ok(RELEASE);
    site.assert_empty();
}

#[test]
fn a_worker_with_a_wrong_share_is_named_and_spoils_nothing() {
    let mut site = Site::new(4);
    site.ok(&format!("{PLACE} -T 1 --spare 1"));
    let shares = site.share_files();
    fs::copy(&shares[1], &shares[0]).unwrap();
    site.restart(0);
    let fetched = site.ok("placed fetch a.placed -o back.csv");
    assert!(fetched["faulty_workers"] == json!([0]) && warns(&fetched, "lies"), "{fetched}");
    assert_eq!(site.read("back.csv"), site.read("a.csv"));
    assert_eq!(site.report(CHECK, 1)["faulty_workers"], json!([0]));
    site.ok("placed reshare a.placed");
    site.ok(CHECK);

    site.workers.truncate(1);
    site.fails("placed fetch a.placed -o c.csv", 1, "at most 1 can be had");
}

#[test]
fn decimals_and_labels_come_back_after_every_change() {
    let site = Site::new(3);
    site.write("a.csv", ",x,y,z\nfirst,0.5,-1.25,1000.0\nsecond,0.1,3.0,7.5\n");
    site.ok(&format!("{PLACE} -T 1"));
    let placed = site.fetched();
    let lines: Vec<&str> = placed.lines().collect();
    assert_eq!(lines[..2], [",x,y,z", "first,0.5,-1.25,1000.0"]);
    let tenth: f64 = lines[2].split(',').nth(1).unwrap().parse().unwrap();
    assert!((tenth - 0.1).abs() < 1e-6);
    site.write("rows.csv", ",z,x,y\nthird,2.0,0.25,-4.0\n");
    site.ok("placed append a.placed rows.csv");
    site.ok("placed delete a.placed --rows 0");
    let expected = format!("{}\n{}\nthird,0.25,-4.0,2.0\n", lines[0], lines[2]);
    assert_eq!(site.fetched(), expected);
    site.ok("placed reshare a.placed --field bn254");
    assert_eq!(site.fetched(), expected);
    site.write("b.csv", "4\n1\n2\n");
    let (product, _) = site.product("");
    let third: f64 = product.split_once("\"third\",").unwrap().1.trim().parse().unwrap();
    assert!((third - 1.0).abs() < 1e-6);
}

#[test]
fn a_change_that_is_refused_changes_nothing() {
    let site = Site::new(3);
    for matrix in ["1,2\n3,4\n5,6\n", "1,2\n"] {
        site.write("a.csv", matrix);
        site.ok(&format!("{PLACE} -T 1 --field 65537"));
        let state = || (fs::read(site.path("a.placed")).unwrap(), site.share_files());
        let before = state();
        let refusals = [("1,2\n40000,1\n", "field"), ("1,2,3\n", "2 columns"), ("nan,1\n", "")];
        for (rows, cause) in refusals {
            site.write("rows.csv", rows);
            site.fails("placed append a.placed rows.csv", 2, cause);
        }
        site.fails("placed delete a.placed --rows 0,3", 2, "row 3");
        let all = if matrix.len() > 4 { "0,1,2" } else { "0" };
        site.fails(&format!("placed delete a.placed --rows {all}"), 2, "");
        site.fails("placed reshare a.placed -T 2", 2, "workers");
        site.fails("placed reshare a.placed --field 3", 2, "");
        site.fails("placed fetch a.placed -o a.placed", 2, "is a handle");
        assert!(state() == before);
        assert_eq!(site.fetched(), matrix);
    }
}

#[test]
fn bundles_that_a_change_outdates_are_destroyed_and_counted_and_a_refill_follows() {
    let site = Site::new(3);
    site.ok(&format!("{PLACE} -T 2 --store s"));
    let deal = "precompute --store s --placed a.placed --columns 2";
    site.ok(&format!("{deal} --count 2"));
    site.ok(&format!("{deal} --transpose-a"));
    assert_eq!(site.ok("placed append a.placed b.csv")["bundles_destroyed"], 3);
    assert_eq!(site.available(), 0);
    site.ok(&format!("{deal} --count 2"));
    assert_eq!(site.ok("placed delete a.placed --rows 2,3")["bundles_destroyed"], 0);
    assert_eq!(site.product("").0, PRODUCT);
    assert_eq!(site.ok("placed reshare a.placed")["bundles_destroyed"], 1);

    let process = site.command(&format!("{deal} --count 2 --refill")).spawn().unwrap();
    let mut dealer = Worker { process, address: String::new() };
    let is_full = || site.available() == 2;
    eventually(is_full);
    assert_eq!(site.product("").0, PRODUCT);
    eventually(is_full);
    assert_eq!(site.ok("placed append a.placed a.csv")["bundles_destroyed"], 2);
    eventually(is_full);
    assert_eq!(site.product("").0, PRODUCT.repeat(2));
    dealer.signal("TERM");
    assert!(dealer.process.wait().unwrap().success());

    // The data outlives the masks too, and sharing again makes new ones.
    fs::remove_dir_all(site.path("s")).unwrap();
    assert_eq!(site.fetched(), site.read("a.csv").repeat(2));
    site.ok("placed reshare a.placed");
    site.ok(deal);
    assert_eq!(site.product("").0, PRODUCT.repeat(2));
}

#[test]
fn a_lost_share_is_noticed_before_a_bundle_is_spent() {
    let mut site = Site::new(2);
    site.ok(&format!("{PLACE} -T 1 --store s"));
    let placed = site.open();
    placed.precompute(2, 2).unwrap();
    let b = Matrix::read(site.path("b.csv")).unwrap();
    placed.multiply(&b).unwrap();
    site.lose(1);
    site.restart_in_place(1);
    let error = placed.multiply(&b).unwrap_err().to_string();
    assert!(error.contains("no bundle spent") && error.contains("has no share"), "{error}");
    assert_eq!(site.available(), 1);
}

#[test]
fn an_open_matrix_heeds_a_raised_t_and_a_removed_worker() {
    let site = Site::new(4);
    let cluster = Cluster::read(site.path("cluster.toml")).unwrap();
    let job = Job::new().cluster(&cluster).scheme(Scheme::new().spare(1));
    let a = Matrix::read(site.path("a.csv")).unwrap();
    let placed = Client::new().place(&job, &a).unwrap();
    placed.save(site.path("a.placed")).unwrap();
    let both = [placed, site.open()];
    let refuses = |cause: &str| {
        for placed in &both {
            for error in [placed.multiply(&a).unwrap_err(), placed.append(&a).unwrap_err()] {
                assert!(error.to_string().contains(cause), "{error}");
            }
        }
    };
    assert!(both.iter().all(|placed| placed.multiply(&a).is_ok()));
    site.write("cluster.toml", format!("colluders = 2\n{}", site.read("cluster.toml")));
    refuses("offers less");
    site.list(1..4);
    assert!(
        both.iter().all(|placed| placed.multiply(&a).unwrap().warnings()[0].contains("used up"))
    );
    site.list(2..4);
    refuses("only 2 of the workers");
}

#[test]
fn a_nan_at_the_end_of_a_large_file_is_found_before_any_worker_is_called() {
    let folder = Folder::new();
    let listeners = [(); 3].map(|()| std::net::TcpListener::bind("127.0.0.1:0").unwrap());
    let addresses = listeners.each_ref().map(|it| it.local_addr().unwrap().to_string());
    list(&folder, &addresses.each_ref().map(String::as_str));
    let header = "{'descr': '<f4', 'fortran_order': False, 'shape': (5000, 1000), }";
    let mut file = b"\x93NUMPY\x01\x00\x76\x00".to_vec();
    file.extend(format!("{header:<117}\n").bytes());
    file.extend(0.5f32.to_le_bytes().repeat(5_000_000 - 1));
    file.extend(f32::NAN.to_le_bytes());
    folder.write("a.npy", file);
    folder.fails("place a.npy -o a.placed --cluster cluster.toml -T 1 --timeout 2", 2, "finite");
    for listener in listeners {
        listener.set_nonblocking(true).unwrap();
        assert!(listener.accept().is_err());
    }
    assert!(!folder.path("a.placed").exists());
}

#[test]
fn plaintext_workers_in_a_new_order_are_not_blamed() {
    let folder = Folder::new();
    let flags = |number: usize| format!("--insecure-plaintext --state state{}", number % 4);
    let mut workers: Vec<_> = (0..4).map(|number| Worker::start(&folder, &flags(number))).collect();
    list_all(&folder, &workers);
    folder.ok(&format!("{PLACE} -T 1 --spare 1"));
    let is_well = |product: &str| {
        let report = folder.ok("multiply a.placed b.csv -o d.csv");
        assert!(!warns(&report, "wrong") && !warns(&report, "another share"), "{report}");
        assert_eq!(folder.read("d.csv"), product);
        folder.ok(CHECK);
    };
    workers.reverse();
    list_all(&folder, &workers);
    is_well(PRODUCT);
    // Each address now has another's share.
    workers.iter_mut().for_each(Worker::kill);
    for (number, worker) in workers.iter_mut().enumerate() {
        worker.restart(&folder, &flags(number + 1));
    }
    is_well(PRODUCT);
    folder.ok("placed append a.placed a.csv");
    is_well(&PRODUCT.repeat(2));
    assert_eq!(folder.ok(RELEASE)["released"], 4);
}

#[test]
fn an_adopted_copy_of_a_store_is_noticed_by_workers_that_were_idle() {
    let folder = Folder::new();
    let mut workers = plain_workers(&folder, 4);
    list_all(&folder, &workers);
    folder.ok("precompute --store s --shape 2x2x2 -K 1 -L 1 -T 1");
    folder.copy_in(&folder.path("s"), "copy");
    assert_eq!(folder.multiplies("--store s --cluster cluster.toml")["workers"], 2);
    folder.ok("store adopt --store copy");
    // Only those that were idle are left to tell.
    workers.drain(..2);
    list_all(&folder, &workers);
    let again = "multiply a.csv b.csv -o c.csv --store copy --cluster cluster.toml";
    assert!(folder.fails(again, 1, "seen this bundle").contains("no share was sent"));
}

#[test]
fn a_worker_that_knows_a_bundle_is_heard_even_after_the_job() {
    let folder = Folder::new();
    let mut workers = plain_workers(&folder, 4);
    list_all(&folder, &workers[2..]);
    folder.ok("precompute --store s --shape 2x2x2 -K 1 -L 1 -T 1");
    folder.copy_in(&folder.path("s"), "copy");
    folder.multiplies("--store s --cluster cluster.toml");
    folder.ok("store adopt --store copy");
    workers.truncate(3);
    list_all(&folder, &workers);
    let job = Job::new()
        .cluster(&Cluster::read(folder.path("cluster.toml")).unwrap())
        .store(&sdmm::Store::open(folder.path("copy")).unwrap());
    let a = Matrix::read(folder.path("a.csv")).unwrap();
    let client = Client::new();
    workers[2].signal("STOP");
    client.multiply(&job, &a, &a).unwrap();
    workers[2].signal("CONT");
    eventually(|| {
        folder.ok("precompute --store copy --shape 2x2x2 -K 1 -L 1 -T 1");
        let outcome = client.multiply(&job, &a, &a);
        outcome.is_err_and(|error| error.to_string().contains("has seen this bundle before"))
    });
}

//! Handles, masks and workers' state from earlier releases. The fixtures must never be made again:
//! they stand for what users have stored.

use std::path::Path;

use serde_json::json;

use crate::support::{Folder, files_under};
use crate::workers::{Worker, list_all};

/// A copy of a fixture, with plaintext workers on its state folders.
fn revived(fixture: &str, workers: usize) -> (Folder, Vec<Worker>) {
    let folder = Folder::new();
    folder.copy_in(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/data").join(fixture), "");
    let flags = |number| format!("--insecure-plaintext --state state{number} --lease 31536000");
    let workers: Vec<_> =
        (0..workers).map(|number| Worker::start(&folder, &flags(number))).collect();
    list_all(&folder, &workers);
    (folder, workers)
}

/// Runs a command on the workers of [`revived`], and returns the matrix that it writes.
#[track_caller]
fn written(folder: &Folder, command: &str) -> String {
    let report = folder.ok(&format!("{command} -o out.csv --cluster cluster.toml"));
    assert_eq!(report["faulty_workers"], json!([]));
    folder.read("out.csv")
}

#[track_caller]
fn assert_no_share(folder: &Folder) {
    let files = files_under(&folder.path(""));
    let is_a_share =
        |file: &Path| file.iter().any(|part| part == "shares" || part == "segments-v1");
    assert!(!files.iter().any(|file| is_a_share(file)), "{files:?}");
}

#[test]
fn a_handle_of_format_one_gets_every_operation() {
    let (folder, _workers) = revived("handle-v1", 3);
    let run = |command: &str| folder.ok(&format!("{command} --cluster cluster.toml"));
    assert_eq!(run("placed check a.placed")["good_shares"], 3);
    assert_eq!(written(&folder, "placed fetch a.placed"), "0.5,0.25\n3.0,4.0\n");
    run("placed append a.placed b.csv");
    run("placed delete a.placed --rows 1");
    for _ in 0..2 {
        assert_eq!(written(&folder, "placed fetch a.placed"), "0.5,0.25\n5.0,6.0\n7.0,8.0\n");
        let product = written(&folder, "multiply a.placed b.csv");
        assert_eq!(product, "4.25,5.0\n67.0,78.0\n91.0,106.0\n");
        assert!(!super::warns(&run("placed reshare a.placed"), "old sharing"));
    }
    assert_eq!(run("release a.placed")["released"], 3);
    assert_no_share(&folder);
}

/// The second release placed [[1, -2, 3], [4, 5, -6]] with a store, and dealt a bundle each way.
#[test]
fn a_wide_matrix_with_masks_of_format_one_gets_every_operation() {
    let (folder, _workers) = revived("handle-v1-with-masks", 4);
    let run = |command: &str| folder.ok(&format!("{command} --cluster cluster.toml"));
    folder.ok("store adopt --store s");
    let transposed = "multiply a.placed b.csv --transpose-a --store s";
    assert_eq!(written(&folder, transposed), "33,38\n25,28\n-27,-30\n");
    assert_eq!(written(&folder, "placed fetch a.placed"), "1,-2,3\n4,5,-6\n");
    folder.write("rows.csv", "7,8,9\n");
    assert_eq!(run("placed append a.placed rows.csv --store s")["bundles_destroyed"], 1);
    run("placed delete a.placed --rows 0");
    run("placed reshare a.placed");
    folder.ok("precompute --store s --placed a.placed --columns 2 --transpose-a");
    assert_eq!(written(&folder, transposed), "69,80\n81,94\n33,36\n");
    assert_eq!(run("release a.placed")["released"], 4);
    assert_no_share(&folder);
    assert!(files_under(&folder.path("s")).is_empty());
}

/// Two matrices of three rows were placed with K = 2. Each then had two rows appended, and row 1 deleted.
#[test]
fn handles_of_format_two_still_multiply_and_damage_to_them_is_named() {
    let (folder, _workers) = revived("handle-v2", 5);
    let integers = "1,-2\n5,6\n7,8\n-9,10\n";
    let decimals = ",x,y\na,0.5,-1.25\nc,1024.0,0.125\nd,3.0,0.75\ne,-0.25,2.5\n";
    assert_eq!(written(&folder, "placed fetch integers.placed"), integers);
    assert_eq!(written(&folder, "placed fetch decimals.placed"), decimals);
    let product = written(&folder, "multiply integers.placed b.csv");
    assert_eq!(product, "-9,-10\n67,78\n91,106\n25,26\n");
    folder.write("y.csv", "1\n0\n2\n4\n");
    let product = written(&folder, "multiply decimals.placed y.csv --transpose-a");
    assert_eq!(product, "\"x\",5.5\n\"y\",10.25\n");

    let handle = std::fs::read(folder.path("integers.placed")).unwrap();
    let mut altered = handle.clone();
    altered[handle.len() / 2] ^= 1;
    for damaged in [&altered, &handle[..handle.len() - 1]] {
        folder.write("damaged.placed", damaged);
        folder.fails("placed check damaged.placed --cluster cluster.toml", 2, "is damaged");
    }
    for handle in ["integers.placed", "decimals.placed"] {
        folder.ok(&format!("placed reshare {handle} --cluster cluster.toml"));
        assert_eq!(folder.ok(&format!("release {handle}"))["released"], 5);
    }
    assert_no_share(&folder);
}

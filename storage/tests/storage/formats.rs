//! The fixtures must never be made again: they stand for what users have stored.

use std::fs::{self, File};
use std::time::Duration;

use sdmm_algebra::Matrix;
use sdmm_storage::store::{Claim, Label, Store, Unreadable};
use sdmm_storage::worker_state::{SeenTags, Shares, StateFolder};
use tempfile::{TempDir, tempdir};

use crate::support::{copy_over, files_under, fixture};

fn copy_of(name: &str) -> TempDir {
    let folder = tempdir().unwrap();
    copy_over(&fixture(name), folder.path());
    folder
}

fn counting(from: u64) -> Matrix {
    Matrix::from_words(
        "m31".parse().unwrap(),
        2,
        3,
        (from..from + 6).map(|n| n << 20 | n).collect(),
    )
}

#[test]
fn placed_matrices_of_version_one_still_open() {
    let folder = copy_of("placed-v1");
    fs::create_dir(folder.path().join("bundles-v1")).unwrap();
    let store = Store::open(folder.path()).unwrap();
    assert_eq!(store.adopt().unwrap(), 3);
    let bands: Vec<_> = store.masks([7; 16]).unwrap().map(|band| band.unwrap().to_vec()).collect();
    assert_eq!(bands, [[counting(0), counting(10)], [counting(20), counting(30)]]);
    for from in [100, 200, 300] {
        let Ok(Claim::Held(held)) = store.claim_placed([7; 16], true, 3) else { panic!("{from}") };
        assert_eq!(*held.spend().unwrap().store(), [counting(from)]);
    }
}

#[test]
fn a_workers_state_of_version_one_still_opens() {
    let folder = copy_of("worker-state-v1");
    let state = StateFolder::open(folder.path()).unwrap();
    let tags = SeenTags::open(Some(&state)).unwrap();
    assert_eq!([1, 2, 3].map(|n| tags.record([n; 16]).unwrap()), [true, true, false]);
    let shares = Shares::open(Some(&state), 1 << 20, Duration::MAX).unwrap();
    assert_eq!(shares.get([1; 32], [7; 16], &[]).unwrap().segments[0].to_matrix(), counting(5));
}

#[test]
fn a_label_of_a_newer_version_is_foreign_and_not_damaged() {
    let newer = Label::from_bytes(br#"{"version": 3, "anything": "else"}"#);
    assert!(matches!(newer, Err(Unreadable::Foreign(_))));
}

/// As a child does that was forked while the database was open.
#[test]
fn a_bundle_is_spent_though_another_process_holds_sleds_lock() {
    let folder = copy_of("store-v1");
    let store = Store::open(folder.path()).unwrap();
    let logs = files_under(folder.path()).into_iter().filter(|file| file.ends_with("sled/db"));
    let logs: Vec<_> = logs.map(|log| File::open(log).unwrap()).collect();
    logs.iter().for_each(|log| log.lock().unwrap());
    let Ok(Claim::Held(held)) = store.claim(&store.list().unwrap()[0].id) else { panic!() };
    held.spend().unwrap();
    assert_eq!(store.available().unwrap(), 4);
}

use std::collections::HashSet;
use std::fs;
use std::os::unix::fs::PermissionsExt;

use sdmm_algebra::{Field, Matrix};
use sdmm_phases::offline::PlacedBundle;
use sdmm_storage::store::{Claim, PlacedReservation, PlacementId, State, Store, StoreError};
use tempfile::{TempDir, tempdir};

use crate::support::{copy_over, files_under, matrix};

const ID: PlacementId = [7; 16];

fn bundle(columns: usize, number: usize) -> Vec<Matrix> {
    let field = "m31".parse().unwrap();
    vec![matrix(field, 9, columns, 2 * number), matrix(field, 4, columns, 2 * number + 1)]
}

fn place(store: &Store, id: PlacementId) {
    let mut masks = store.keep_masks(id).unwrap();
    masks.push(&bundle(3, 0)).unwrap();
    masks.finish().unwrap();
}

fn placed() -> (TempDir, Store) {
    let folder = tempdir().unwrap();
    let store = Store::open(&folder.path().join("s")).unwrap();
    place(&store, ID);
    (folder, store)
}

fn deal(store: &Store, transposed: bool, columns: usize, count: usize) -> Vec<String> {
    let mut batch = store.add_placed(ID, transposed, columns).unwrap();
    (0..count).for_each(|number| {
        batch.push(PlacedBundle::restore(bundle(columns, number).into())).unwrap()
    });
    batch.finish().unwrap()
}

fn claim(store: &Store, transposed: bool, columns: usize) -> Option<PlacedReservation> {
    loop {
        match store.claim_placed(ID, transposed, columns).unwrap() {
            Claim::Held(reservation) => return Some(reservation),
            Claim::Busy => std::thread::yield_now(),
            Claim::Gone => return None,
        }
    }
}

fn spend_all(store: &Store) -> Vec<[u8; 16]> {
    let spend = |held: PlacedReservation| (held.tag(), held.spend().unwrap()).0;
    std::iter::from_fn(|| claim(store, false, 1)).map(spend).collect()
}

#[test]
fn masks_come_back_band_by_band_across_volumes() {
    for (field, rows) in [("m61", 700), ("65537", 150), ("bn254", 20)] {
        let (folder, field) = (tempdir().unwrap(), field.parse::<Field>().unwrap());
        let store = Store::open(folder.path()).unwrap();
        let band =
            |n: usize| [0, 1].map(|t| matrix(field, if n < 3 { rows } else { 1 }, 501, 2 * n + t));
        let mut writer = store.keep_masks(ID).unwrap();
        (0..4).for_each(|n| writer.push(&band(n)).unwrap());
        assert!(matches!(store.masks(ID), Err(StoreError::NotPlaced(_))));
        writer.finish().unwrap();
        let bands: Vec<_> = store.masks(ID).unwrap().map(|band| band.unwrap().to_vec()).collect();
        assert_eq!(bands, (0..4).map(band).collect::<Vec<_>>());
        let files = files_under(folder.path());
        assert_eq!(rows == 700, files.iter().any(|file| file.ends_with("sled-1/db")));
        assert!(files.iter().all(|file| file.metadata().unwrap().permissions().mode() & 0o77 == 0));
    }
}

#[test]
fn what_is_unfinished_or_forgotten_leaves_nothing() {
    let (_folder, store) = placed();
    deal(&store, false, 1, 20);
    let mut dropped = store.keep_masks([8; 16]).unwrap();
    dropped.push(&[matrix(Field::m61(), 2200, 1000, 0)]).unwrap();
    let mut late = store.add_placed(ID, false, 1).unwrap();
    late.push(PlacedBundle::restore(bundle(1, 0).into())).unwrap();
    let held = claim(&store, false, 1).unwrap();
    assert!(store.forget(ID).unwrap() && !store.forget(ID).unwrap());
    assert!(held.spend().is_err() && matches!(late.finish(), Err(StoreError::NotPlaced(_))));
    drop(dropped);
    assert!(files_under(store.path()).is_empty());
}

#[test]
fn a_claim_takes_the_narrowest_that_fits_and_spends_nothing() {
    let (_folder, store) = placed();
    for (transposed, columns) in [(false, 16), (false, 2), (true, 4), (false, 100)] {
        deal(&store, transposed, columns, 1);
    }
    let width = |transposed, least| claim(&store, transposed, least).map(|held| held.columns());
    assert_eq!([1, 3, 17, 101].map(|n| width(false, n)), [Some(2), Some(16), Some(100), None]);
    let held = claim(&store, true, 1).unwrap();
    assert!(matches!(store.claim_placed(ID, true, 1), Ok(Claim::Busy)));
    assert_eq!(store.available().unwrap(), 4);
    assert_eq!(*held.spend().unwrap().store(), bundle(4, 0));
    assert_eq!((width(true, 1), store.available().unwrap()), (None, 3));
}

#[test]
fn racing_threads_get_each_bundle_once() {
    for (columns, count) in [(1, 203), (9000, 45)] {
        let (_folder, store) = placed();
        let before = files_under(store.path()).len();
        let ids = deal(&store, false, columns, count);
        let race = || {
            let spend = |held: PlacedReservation| {
                let number = ids.iter().position(|id| id == held.id()).unwrap();
                assert_eq!(*held.spend().unwrap().store(), bundle(columns, number));
                number
            };
            std::iter::from_fn(|| claim(&store, false, 1)).map(spend).collect::<Vec<_>>()
        };
        let mut spent: Vec<_> = std::thread::scope(|scope| {
            [(); 4].map(|()| scope.spawn(race)).map(|racer| racer.join().unwrap()).concat()
        });
        spent.sort_unstable();
        assert_eq!(spent, (0..count).collect::<Vec<_>>());
        assert_eq!(files_under(store.path()).len(), before);
    }
}

#[test]
fn spending_destroys_that_bundles_key_where_it_lies() {
    let (folder, store) = placed();
    deal(&store, false, 1, 16);
    let lane = files_under(store.path()).into_iter().find(|file| file.ends_with("0-2")).unwrap();
    let (before, link) = (fs::read(&lane).unwrap(), folder.path().join("link"));
    fs::hard_link(lane, &link).unwrap();
    claim(&store, false, 1).unwrap().spend().unwrap();
    let (kept, spent) = before.split_at(before.len() - 32);
    assert!(spent != [0; 32] && fs::read(link).unwrap() == [kept, &[0; 32]].concat());
}

#[test]
fn a_copy_is_refused_until_it_is_adopted_and_keeps_its_tags() {
    let (folder, store) = placed();
    deal(&store, false, 1, 10);
    copy_over(store.path(), &folder.path().join("copy"));
    let copy = Store::open(&folder.path().join("copy")).unwrap();
    assert!(matches!(copy.claim_placed(ID, false, 1), Err(StoreError::Copied(_))));
    assert!(matches!(copy.masks(ID), Err(StoreError::Copied(_))));
    assert_eq!((copy.available().unwrap(), copy.adopt().unwrap()), (0, 10));
    fs::rename(store.path(), folder.path().join("moved")).unwrap();
    let tags = spend_all(&Store::open(&folder.path().join("moved")).unwrap());
    assert_eq!(tags.iter().collect::<HashSet<_>>().len(), 10);
    assert_eq!(spend_all(&copy), tags);
}

#[test]
fn a_backup_copied_over_the_store_brings_nothing_back() {
    let (folder, store) = placed();
    deal(&store, false, 1, 24);
    copy_over(store.path(), &folder.path().join("backup"));
    let first = claim(&store, false, 1).unwrap();
    let tag = first.tag();
    first.spend().unwrap();
    copy_over(&folder.path().join("backup"), store.path());
    assert_eq!((store.available().unwrap(), store.adopt().unwrap()), (23, 0));
    let rest = spend_all(&store);
    assert!(rest.len() == 23 && !rest.contains(&tag));
}

#[test]
fn a_bundle_of_one_placement_is_useless_for_another() {
    let (_folder, store) = placed();
    place(&store, [8; 16]);
    deal(&store, false, 1, 1);
    let [ours, other] = ["07", "08"].map(|id| store.path().join("placed-v1").join(id.repeat(16)));
    let is_batch = |name: &std::ffi::OsString| name.to_string_lossy().starts_with("a-1-");
    let batch =
        fs::read_dir(&ours).unwrap().map(|e| e.unwrap().file_name()).find(is_batch).unwrap();
    fs::rename(ours.join(&batch), other.join(&batch)).unwrap();
    assert!(matches!(store.claim_placed([8; 16], false, 1), Ok(Claim::Gone)));
    // Even under the same id, other masks do not open it.
    store.forget(ID).unwrap();
    place(&store, ID);
    fs::rename(other.join(&batch), ours.join(&batch)).unwrap();
    assert!(matches!(claim(&store, false, 1).unwrap().spend(), Err(StoreError::Damaged { .. })));
    assert!(claim(&store, false, 1).is_none());
}

#[test]
fn damage_to_any_file_is_harmless_or_found_and_purged() {
    let mut found = 0;
    for (file, truncate) in (0..13).flat_map(|file| [(file, false), (file, true)]) {
        let (_folder, store) = placed();
        deal(&store, false, 40, 2);
        let mut files = files_under(store.path());
        files.sort();
        let Some(file) = files.get(file) else { continue };
        let mut bytes = fs::read(file).unwrap();
        if truncate {
            bytes.truncate(bytes.len().saturating_sub(9));
        } else {
            bytes.iter_mut().step_by(13).for_each(|byte| *byte ^= 4);
        }
        fs::write(file, bytes).unwrap();
        let mut damaged = store.verify_placed().unwrap();
        damaged.retain(|entry| matches!(entry.state, State::Damaged(_)));
        if damaged.is_empty() {
            assert_eq!(*claim(&store, false, 1).unwrap().spend().unwrap().store(), bundle(40, 0));
            assert_eq!(*store.masks(ID).unwrap().next().unwrap().unwrap(), bundle(3, 0));
        } else {
            found += 1;
            store.purge_placed(&damaged).unwrap();
            assert!(!file.exists() && store.available().unwrap() == 0);
        }
    }
    assert!(found >= 14, "{found}");
}

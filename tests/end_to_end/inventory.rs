//! Listing, verifying and purging a store from the library.

use std::fs;

use sdmm::{ErrorKind, Precompute, Store};

use crate::support::Folder;

#[test]
fn the_library_lists_verifies_and_purges_as_the_command_does() {
    let folder = Folder::new();
    let store = Store::open(folder.path("s")).unwrap();
    let ids = Precompute::new(2, 2, 2).count(3).fill(&store).unwrap();
    let inventory = store.verify().unwrap();
    assert_eq!(inventory.available(), 3);
    assert_eq!(inventory.to_json(), folder.ok("store list --store s").to_string());

    fs::write(folder.path("s/bundles-v1").join(&ids[1]).join("manifest.json"), "{").unwrap();
    assert_eq!(store.verify().unwrap_err().kind(), ErrorKind::Store);
    assert_eq!(store.list().unwrap().unusable(), [&ids[1]]);
    assert_eq!(store.purge_damaged().unwrap(), 1);
    assert_eq!(store.verify().unwrap().available(), 2);
    assert_eq!(store.purge().unwrap(), 2);
    assert_eq!(folder.available(), 0);
}

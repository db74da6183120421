//! A check passes only if the matrix is as whole as its scheme says, and its cure works.

use super::site::{BY_PLACED, CHECK, PLACE, RELEASE, Site, warns};

#[test]
fn a_share_that_was_never_placed_fails_the_check_until_it_is_shared_again() {
    let mut site = Site::new(4);
    site.workers[0].kill();
    assert!(warns(&site.ok(&format!("{PLACE} -T 1 --spare 1")), "it was done without"));
    site.restart(0);
    site.fails(CHECK, 1, "3 of the matrix's 4 shares are good");
    site.ok("placed reshare a.placed");
    assert_eq!(site.ok(CHECK)["spare_for_products"], 1);
}

#[test]
fn masks_that_are_gone_fail_the_check_until_it_is_shared_again() {
    let site = Site::new(2);
    site.ok(&format!("{PLACE} -T 1 --store s"));
    site.ok("store purge --store s");
    for command in [CHECK, BY_PLACED] {
        site.fails(command, 1, "new shares and masks with `sdmm placed reshare`");
    }
    site.ok("placed reshare a.placed");
    site.ok(CHECK);
}

#[test]
fn sharing_again_destroys_the_old_masks_in_a_store_that_has_moved() {
    let site = Site::new(2);
    site.ok(&format!("{PLACE} -T 1 --store before"));
    std::fs::rename(site.path("before"), site.path("s")).unwrap();
    assert!(!warns(&site.ok("placed reshare a.placed --store s"), "old sharing"));
    site.ok(RELEASE);
    site.assert_empty();
}

#[test]
fn an_append_warns_of_a_holder_that_is_not_listed() {
    let site = Site::new(4);
    site.ok(&format!("{PLACE} -T 1 --spare 1"));
    site.list(1..4);
    assert!(warns(&site.ok("placed append a.placed b.csv"), "missed this append"));
}

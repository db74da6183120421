//! A release succeeds only when nothing remains, and nothing is left that cannot be released.

use std::fs;
use std::os::unix::process::ExitStatusExt;
use std::process::{Command, Stdio};

use serde_json::json;

use super::site::{PLACE, RELEASE, Site, warns};
use crate::support::{Folder, PRODUCT};
use crate::workers::{eventually, list_all, plain_workers};

/// Places a matrix with a store. Its release must fail for this cause after `upset`, as often as it is
/// tried, and free everything once the cluster file is as it was and the flags of `mend` are given.
#[track_caller]
fn release_fails(upset: impl Fn(&mut Site), cause: &str, mend: &str) {
    let mut site = Site::new(2);
    site.ok(&format!("{PLACE} -T 1 --store s"));
    site.ok("precompute --store s --placed a.placed --columns 1");
    upset(&mut site);
    for _ in 0..2 {
        assert!(!site.fails(RELEASE, 1, cause).contains("delete it"));
    }
    site.list(0..2);
    for _ in 0..2 {
        site.ok(&format!("{RELEASE} {mend}"));
    }
    site.assert_empty();
    assert!(!crate::support::files_under(&site.path("moved")).iter().any(|file| file.is_file()));
}

#[test]
fn a_release_names_the_share_of_a_worker_that_was_taken_out() {
    release_fails(|site| site.list([1]), "a share on what was worker 0", "");
}

#[test]
fn a_release_names_the_share_of_a_worker_with_a_new_key() {
    let with_new_key = |site: &mut Site| {
        site.add_workers(1);
        site.list([0, 2]);
    };
    release_fails(with_new_key, "a share on what was worker 1", "");
}

#[test]
fn a_release_names_the_shares_of_the_users_old_key() {
    let as_other = |site: &mut Site| {
        site.write("cluster.toml", site.read("cluster.toml").replace("'me'", "'other'"))
    };
    release_fails(as_other, "another key", "");
}

#[test]
fn a_release_on_another_cluster_names_the_shares_and_keeps_the_masks() {
    let elsewhere = |site: &mut Site| {
        site.add_workers(2);
        site.list(2..4);
    };
    release_fails(elsewhere, "its masks, which are kept", "");
}

#[test]
fn a_release_names_the_masks_of_a_store_that_was_renamed() {
    let rename = |site: &mut Site| fs::rename(site.path("s"), site.path("moved")).unwrap();
    release_fails(rename, "its masks", "--store moved");
}

#[test]
fn a_second_placing_into_one_handle_loses_no_shares() {
    let site = Site::new(3);
    site.ok("place b.csv -o a.placed --cluster cluster.toml -T 1 --store s");
    assert!(warns(&site.ok(&format!("{PLACE} -T 1")), "replaced another handle"));
    site.ok("placed reshare a.placed");
    assert_eq!(site.product("").0, PRODUCT);
    assert_eq!(site.listed("cluster.toml").len(), 2);
    site.ok(RELEASE);
    site.assert_empty();
}

#[test]
fn an_interrupted_placing_says_so_and_can_be_released() {
    let site = Site::new(3);
    site.workers[2].signal("STOP");
    let mut user = site.command(&format!("{PLACE} -T 2 --store s")).spawn().unwrap();
    eventually(|| site.path("a.placed").metadata().is_ok_and(|file| file.len() > 0));
    user.kill().unwrap();
    user.wait().unwrap();
    site.workers[2].signal("CONT");
    site.fails(super::BY_PLACED, 2, "has not finished");
    site.ok(RELEASE);
    site.assert_empty();
}

#[test]
fn a_user_lists_and_frees_only_their_own() {
    let site = Site::new(3);
    site.write("theirs.toml", site.read("cluster.toml").replace("'me'", "'other'"));
    let mine = site.ok(&format!("{PLACE} -T 1 --store s"))["id"].clone();
    let theirs = site.ok("place b.csv -o b.placed --cluster theirs.toml -T 1")["id"].clone();
    site.ok("placed append a.placed b.csv");
    assert_eq!(
        json!([site.listed("cluster.toml"), site.listed("theirs.toml")]),
        json!([[mine], [theirs]])
    );
    let release = |cluster, id: &serde_json::Value| {
        format!("release --cluster {cluster} --id {}", id.as_str().unwrap())
    };
    site.fails(&release("theirs.toml", &mine), 1, "no worker of this cluster keeps");
    site.fails("release --cluster cluster.toml --id 12", 2, "32 hexadecimal digits");
    fs::remove_file(site.path("a.placed")).unwrap();
    assert_eq!(site.ok(&(release("cluster.toml", &mine) + " --store s"))["released"], 3);
    assert_eq!(site.ok(&release("theirs.toml", &theirs))["released"], 3);
    site.assert_empty();
}

#[test]
fn plaintext_workers_list_nothing_and_say_why() {
    let folder = Folder::new();
    let workers = plain_workers(&folder, 1);
    list_all(&folder, &workers);
    folder.fails("placed list --cluster cluster.toml", 2, "cannot tell users apart");
}

#[test]
fn a_release_by_id_says_what_it_did_not_find() {
    let site = Site::new(4);
    site.list(0..2);
    let id = site.ok(&format!("{PLACE} -T 1 --store s"))["id"].clone();
    let release = format!("release --cluster cluster.toml --id {}", id.as_str().unwrap());
    assert!(warns(&site.ok(&format!("{release} --store typo")), "had no masks"));
    site.list(2..4);
    assert!(warns(&site.ok(&format!("{release} --store s")), "no worker of this cluster"));
    site.list(0..2);
    site.assert_empty();
}

#[test]
fn a_plaintext_release_gives_the_id_of_shares_that_it_did_not_find() {
    let folder = Folder::new();
    let mut workers = plain_workers(&folder, 3);
    list_all(&folder, &workers);
    let id = folder.ok(&format!("{PLACE} -T 1"))["id"].clone();
    workers[1].restart(&folder, "--insecure-plaintext");
    let report = folder.ok(RELEASE);
    assert!(warns(&report, "1 of its 3 shares") && warns(&report, id.as_str().unwrap()));
}

#[test]
fn a_script_that_is_told_to_stop_releases_what_it_placed() {
    let site = Site::new(3);
    let product = "[[steps]]\ndo = 'multiply'\na = { placed = 'a' }\nb = 'b.csv'\n".repeat(3000);
    let place = "version = 1\nscheme = { T = 1 }\n[[steps]]\ndo = 'place'\nname = 'a'\na = 'a.csv'";
    site.write("long.toml", format!("{place}\n{product}"));
    let mut script = site.command("run long.toml --cluster cluster.toml");
    let mut script = script.stdout(Stdio::null()).spawn().unwrap();
    eventually(|| !site.share_files().is_empty());
    Command::new("kill").arg(script.id().to_string()).status().unwrap();
    assert_eq!(script.wait().unwrap().signal(), Some(15));
    site.assert_empty();
}

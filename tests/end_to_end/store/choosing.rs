//! Which bundle a job takes, and what it advises when there is none.

use std::fs::{self, File};
use std::path::Path;

use serde_json::Value;

use crate::support::{Folder, MULTIPLY, examples};

fn deal(folder: &Folder, flags: &str) -> Value {
    folder.ok(&format!("precompute --store s --shape {flags}"))
}

fn follow_advice(folder: &Folder, flags: &str) -> Value {
    let message = folder.fails(&format!("{MULTIPLY} --store s {flags}"), 1, "sdmm precompute");
    folder.ok(message.lines().last().unwrap().trim().strip_prefix("sdmm ").unwrap());
    folder.multiplies(&format!("--store s {flags}"))
}

fn warns(report: &Value, text: &str) -> bool {
    report["warnings"].as_array().unwrap().iter().any(|it| it.as_str().unwrap().contains(text))
}

#[test]
fn with_no_t_given_only_the_highest_in_the_store_will_do() {
    let folder = Folder::new();
    deal(&folder, "2x2x2 -T 1 --count 2");
    deal(&folder, "9x9x9 -T 4");
    let first = folder.multiplies("--store s");
    assert!(first["T"] == 4 && !warns(&first, "T="));
    assert!(!warns(&folder.multiplies("--store s -T 1"), "T="));

    // Even one of another shape shows what the store is for.
    deal(&folder, "1x1x1 -T 3");
    folder.fails(&format!("{MULTIPLY} --store s"), 1, "T=3");
    assert_eq!(folder.available(), 2);
    folder.write("one.csv", "1\n");
    folder.ok("multiply one.csv one.csv -o square.csv --store s");
    let last = folder.multiplies("--store s");
    assert!(last["T"] == 1 && warns(&last, "T=4"));
}

#[test]
fn a_job_waits_for_a_busy_bundle_rather_than_lower_t() {
    let folder = Folder::new();
    deal(&folder, "2x2x2 -T 1");
    let id = deal(&folder, "2x2x2 -T 2")["bundles"][0].clone();
    let held = File::open(folder.path("s/bundles-v1").join(id.as_str().unwrap())).unwrap();
    held.lock().unwrap();
    let job = folder.command(&format!("{MULTIPLY} --store s --json")).spawn().unwrap();
    std::thread::sleep(std::time::Duration::from_millis(500));
    assert_eq!(folder.available(), 2);
    held.unlock().unwrap();
    let report: Value = serde_json::from_slice(&job.wait_with_output().unwrap().stdout).unwrap();
    assert_eq!(report["bundle"], id);
}

#[test]
fn advice_repeats_the_scheme_that_the_store_was_dealt_for() {
    let schemes = [
        "-T 4",
        "-K 2 -L 3 -T 2 --spare 1 --family gasp --field 65537",
        "-K 3 -L 3 -T 4",
        "-K 2 -T 2 --family inner --no-precompute",
        "-K 2 -L 2 -T 2 --family stand-in --field bn254",
    ];
    for scheme in schemes {
        let folder = Folder::new();
        let dealt = deal(&folder, &format!("2x2x2 {scheme}"));
        folder.ok("store purge --store s");
        for flags in ["", "-T 1"] {
            let again = follow_advice(&folder, flags);
            for key in ["K", "L", "T", "workers", "family", "field"] {
                assert_eq!(again[key], dealt[key], "{key} of {scheme}");
            }
        }
        assert_eq!(follow_advice(&folder, "-K 1")["T"], dealt["T"], "{scheme}");
        assert_eq!(follow_advice(&folder, "-T 5")["T"], 5);
    }
}

#[test]
fn advice_keeps_the_shared_dimension_whole_if_the_job_does() {
    let folder = Folder::new();
    deal(&folder, "2x3x2 -K 2 -M 3 -L 2 -T 2");
    assert_eq!(follow_advice(&folder, "-M 1")["blocks"][1], 1);
}

#[test]
fn advice_knows_the_t_of_bundles_from_an_earlier_version() {
    let folder = Folder::new();
    folder.copy_in(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/data/store-v1"), "s");
    let spent: Vec<_> = (0..5).map(|_| folder.multiplies("--store s")["T"].as_u64()).collect();
    assert!(spent.is_sorted_by(|earlier, later| earlier >= later) && spent[0] > Some(1));
    assert_eq!(follow_advice(&folder, "")["T"].as_u64(), spent[0]);
}

#[test]
fn a_modulus_is_stated_or_refused() {
    let folder = Folder::new();
    deal(&folder, "2x2x2 --field 65537 --count 3");
    assert!(warns(&folder.multiplies("--store s --numbers modular"), "modulo 65537"));
    deal(&folder, "2x2x2 --field 101");
    let job = format!("{MULTIPLY} --store s --numbers modular");
    folder.fails(&job, 2, "--field");
    assert_eq!(folder.available(), 3);
    folder.multiplies("--store s --numbers modular --field 101");
    folder.fails(&job, 2, "101, 65537");
}

#[test]
fn an_unsound_bundle_is_marked_and_blocks_nothing() {
    let folder = Folder::new();
    fs::copy(examples().join("schemes/f31.toml"), folder.path("f31.toml")).unwrap();
    let id = deal(&folder, "2x2x2 --scheme f31.toml --insecure-skip-audit")["bundles"][0].clone();
    deal(&folder, "30x30x30 -T 1 --count 2");
    let listed = folder.ok("store list --store s");
    for bundle in listed["bundles"].as_array().unwrap() {
        assert_eq!(bundle["insecure"] == true, bundle["id"] == id);
    }
    let text = folder.command("store list --store s").output().unwrap().stdout;
    assert_eq!(String::from_utf8(text).unwrap().matches("insecure").count(), 1);
    for flags in ["", "--numbers modular"] {
        let report = folder.multiplies(&format!("--store s {flags}"));
        assert!(report["T"] == 1 && warns(&report, id.as_str().unwrap()));
        assert!(!warns(&report, "once dealt"));
    }
}

#[test]
fn a_residue_is_stored_in_as_few_bytes_as_its_prime_needs() {
    let sizes = ["251", "65537", "m31", "m61"].map(|field| {
        let folder = Folder::new();
        deal(&folder, &format!("100x100x100 -K 1 -L 1 -T 1 --family gasp --field {field}"));
        let files = crate::support::files_under(&folder.path("s"));
        let size: u64 = files.iter().map(|file| file.metadata().unwrap().len()).sum();
        folder.multiplies(&format!("--store s --numbers modular --field {field}"));
        size / 30_000
    });
    assert_eq!(sizes, [1, 3, 4, 8]);
}

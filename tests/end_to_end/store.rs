mod choosing;
mod file_systems;
mod single_use;

use std::collections::HashSet;
use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::Command;
use std::time::Instant;

use serde_json::Value;

use crate::support::{Folder, MULTIPLY, PRODUCT, files_under};

#[test]
fn eight_processes_racing_for_five_bundles_make_five_products() {
    let folder = Folder::new();
    folder.ok("precompute --store s --shape 40x40x40 --count 5 -K 2 -L 2 -T 2");
    let start = |racer| {
        folder
            .command(&format!("multiply a.csv b.csv -o c{racer}.csv --store s --json"))
            .spawn()
            .unwrap()
    };
    let mut spent = vec![];
    for (racer, child) in (0..8).map(start).collect::<Vec<_>>().into_iter().enumerate() {
        let output = child.wait_with_output().unwrap();
        if output.status.success() {
            assert_eq!(folder.read(&format!("c{racer}.csv")), PRODUCT);
            spent.push(serde_json::from_slice::<Value>(&output.stdout).unwrap()["bundle"].clone());
        } else {
            assert!(
                output.status.code() == Some(1)
                    && String::from_utf8_lossy(&output.stderr).contains("sdmm precompute")
            );
        }
    }
    assert_eq!((spent.len(), spent.iter().collect::<HashSet<_>>().len()), (5, 5));
    assert!(files_under(&folder.path("s")).is_empty());
}

#[test]
fn a_kill_at_any_moment_leaves_only_whole_bundles() {
    let folder = Folder::new();
    let (deal, spend) =
        ("precompute --store s --shape 300x300x300", format!("{MULTIPLY} --store s"));
    for command in [deal, &spend] {
        folder.ok(deal);
        let started = Instant::now();
        folder.ok(command);
        let whole = started.elapsed();
        for step in 0..25 {
            let before = folder.available();
            let mut child = folder.command(command).spawn().unwrap();
            std::thread::sleep(whole * step / 22);
            child.kill().unwrap();
            child.wait().unwrap();
            let after = folder.ok("store verify --store s")["available"].as_u64().unwrap();
            assert!(after.abs_diff(before) <= 1);
            if after == 0 {
                folder.ok(deal);
            }
        }
    }
    for _ in 0..folder.available() {
        folder.multiplies("--store s");
    }
    assert!(files_under(&folder.path("s")).is_empty());
}

#[test]
fn the_printed_command_makes_a_bundle_that_fits() {
    let folder = Folder::new();
    folder.ok("precompute --store s --shape 1x1x1 -T 3");
    folder.ok("precompute --store s --shape 9x9x9 -T 1");
    let message = folder.fails(&format!("{MULTIPLY} --store s -T 2"), 1, "no bundle");
    folder.ok(message.lines().last().unwrap().trim().strip_prefix("sdmm ").unwrap());
    assert_eq!(folder.multiplies("--store s -T 2")["T"], 2);
    assert_eq!(folder.ok("store purge --store s")["removed"], 2);
    folder.fails(&format!("{MULTIPLY} --store s"), 1, "is empty");
}

#[test]
fn damage_to_any_file_is_harmless_or_named_and_stays_in_its_bundle() {
    let folder = Folder::new();
    folder.ok("precompute --store s --shape 20x20x20");
    let damages: [fn(&mut Vec<u8>); 4] = [
        |bytes| bytes.truncate(bytes.len() / 2),
        Vec::clear,
        |bytes| bytes.iter_mut().skip(40).step_by(97).for_each(|byte| *byte ^= 1),
        |bytes| bytes.iter_mut().for_each(|byte| *byte = byte.wrapping_mul(31).wrapping_add(7)),
    ];
    let mut named = 0;
    for (file, damage) in (0..6).flat_map(|file| damages.map(|damage| (file, damage))) {
        let id = folder.ok("precompute --store s --shape 16x16x16")["bundles"][0]
            .as_str()
            .unwrap()
            .to_string();
        let mut files = files_under(&folder.path("s/bundles-v1").join(&id));
        files.sort();
        let mut bytes = fs::read(&files[file]).unwrap();
        damage(&mut bytes);
        fs::write(&files[file], bytes).unwrap();
        if folder.command("store verify --store s").output().unwrap().status.success() {
            assert_eq!(folder.multiplies("--store s")["bundle"], id);
        } else {
            folder.fails("store verify --store s", 1, &id);
            assert_eq!(folder.ok("store purge --damaged --store s")["removed"], 1);
            named += 1;
        }
        assert_eq!(folder.available(), 1);
    }
    assert!(named >= 12, "{named}");
    folder.multiplies("--store s");
}

#[test]
fn a_job_passes_over_a_damaged_bundle_and_says_so() {
    let folder = Folder::new();
    folder.ok("precompute --store s --shape 16x16x16");
    let largest = files_under(&folder.path("s/bundles-v1"))
        .into_iter()
        .find(|path| path.parent().unwrap().ends_with("blobs"));
    fs::write(largest.unwrap(), "oops").unwrap();
    folder.ok("precompute --store s --shape 20x20x20");
    assert!(folder.multiplies("--store s")["warnings"][0].as_str().unwrap().contains("damaged"));
    folder.fails(&format!("{MULTIPLY} --store s"), 1, "damaged");
}

#[test]
fn a_failed_write_leaves_the_other_bundles() {
    let folder = Folder::new();
    folder.ok("precompute --store s --shape 2x2x2");
    let before = files_under(&folder.path("s")).len();
    for blocks in [0, 1, 200, 500] {
        let script =
            format!("ulimit -f {blocks}; exec \"$0\" precompute --store s --shape 200x200x200");
        let output = Command::new("sh")
            .args(["-c", &script, env!("CARGO_BIN_EXE_sdmm")])
            .current_dir(folder.path(""))
            .output()
            .unwrap();
        let message = String::from_utf8_lossy(&output.stderr);
        assert!(
            output.status.code() == Some(1)
                && message.contains("free space")
                && !message.contains("panicked"),
            "{message}"
        );
        assert_eq!(files_under(&folder.path("s")).len(), before);
    }
    folder.fails("precompute --store s --shape 4000x4000x4000 --count 100000", 1, "no space");
    folder.multiplies("--store s");
}

/// With K = L = T = 1 and A = 0, worker 0's share is the mask itself.
#[test]
fn masks_cannot_be_read_from_the_store_and_a_spent_key_is_destroyed() {
    let folder = Folder::new();
    folder.ok("precompute --store s --shape 1x64x1 -K 1 -L 1 -T 1");
    let files = files_under(&folder.path("s"));
    assert!(
        files.iter().chain([&folder.path("s")]).all(|path| fs::metadata(path)
            .unwrap()
            .permissions()
            .mode()
            & 0o077
            == 0)
    );
    let stored: Vec<u8> = files.iter().flat_map(|path| fs::read(path).unwrap()).collect();
    // Hard links keep the very blocks that a recovery tool would find after the files are removed.
    for file in &files {
        let link = folder.path("remains").join(file.strip_prefix(folder.path("s")).unwrap());
        fs::create_dir_all(link.parent().unwrap())
            .and_then(|()| fs::hard_link(file, link))
            .unwrap();
    }
    let key = fs::read(files.iter().find(|path| path.ends_with("key")).unwrap()).unwrap();
    folder.write("a.csv", ["0"; 64].join(","));
    folder.write("b.csv", "0\n".repeat(64));
    folder.ok(&format!("{MULTIPLY} --store s --transcript t"));

    let remains: Vec<u8> = files_under(&folder.path("remains"))
        .iter()
        .flat_map(|path| fs::read(path).unwrap())
        .collect();
    let holds = |bytes: &[u8], part: &[u8]| bytes.windows(part.len()).any(|window| window == part);
    for mask in folder.read("t/worker-0-a.csv").trim().split(',') {
        assert!(
            !holds(&stored, &mask.parse::<u64>().unwrap().to_le_bytes())
                && !holds(&stored, mask.as_bytes())
        );
    }
    assert!(holds(&stored, &key[..32]) && !holds(&remains, &key[..32]));
    assert!(files_under(&folder.path("s")).is_empty());
    assert_eq!(folder.ok("store list --store remains")["available"], 0);
}

/// The fixture must never be made again: it stands for what users have stored.
#[test]
fn a_store_of_format_one_is_still_spent_whole() {
    let folder = Folder::new();
    folder.copy_in(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/data/store-v1"), "s");
    assert_eq!(folder.ok("store verify --store s")["available"], 5);
    let families: HashSet<Value> =
        (0..5).map(|_| folder.multiplies("--store s")["family"].clone()).collect();
    assert_eq!(families.len(), 3);
    fs::create_dir(folder.path("s/bundles-v2")).unwrap();
    folder.fails("store list --store s", 1, "newer");
}

#[test]
#[cfg(target_os = "linux")]
fn a_bundle_that_is_too_large_for_a_ulimit_is_refused_and_a_small_one_is_dealt() {
    let folder = Folder::new();
    for limit in ["-v", "-d"] {
        let deal = |shape: &str| {
            let script = format!("ulimit {limit} 2000000; exec \"$0\" \"$@\"");
            let mut command = Command::new("sh");
            command.args(["-c", &script, env!("CARGO_BIN_EXE_sdmm")]).current_dir(folder.path(""));
            command.args(["precompute", "--store", "s", "-K", "1", "-L", "1", "--shape", shape]);
            command.output().unwrap()
        };
        let refused = deal("20000x20000x1");
        let message = String::from_utf8_lossy(&refused.stderr);
        assert!(refused.status.code() == Some(2) && message.contains("of memory"), "{message}");
        assert!(deal("2000x2000x1").status.success());
    }
}

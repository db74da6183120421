//! Stores in container images, in snapshots, in memory, and under the rules of NFS.

use std::path::Path;
use std::process::Command;

use crate::support::{Folder, MULTIPLY};

/// Shell functions for the scripts below. A store is `s` in the folder that they are given.
const FUNCTIONS: &str = r#"
# Three bundles of a placed matrix with its masks, and two of whole products.
deal() {
    cp -r placed "$1/s"; mkdir "$1/s/bundles-v1"; sdmm store adopt --store "$1/s"
    sdmm precompute --store "$1/s" --shape 2x2x2 --count 2
}
has() { sdmm store verify --store "$1/s" --json | tr -d ' \n' | grep "\"available\":$2[,}]"; }
spends() { sdmm $MULTIPLY --store "$1/s"; grep -x 43,50 c.csv; rm c.csv; }
refuses() {
    if sdmm $MULTIPLY --store "$1/s" 2>refusal; then exit 1; fi
    grep 'image or a snapshot.*store adopt' refusal
    # Both bundles, the masks and the batch.
    test "$(sdmm store list --store "$1/s" --json | grep -o '"copied"' | wc -l)" = 4
}
sdmm() { "$SDMM" "$@"; }
"#;

/// Runs a script in the namespaces that these flags of `unshare` ask for. Every command in it must
/// succeed.
#[track_caller]
fn run_unshared(flags: &str, script: &str) {
    let folder = Folder::new();
    folder.copy_in(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/data/placed-v1"), "placed");
    let output = Command::new("unshare")
        .args([flags, "sh", "-exc", &format!("{FUNCTIONS}{script}")])
        .envs([("SDMM", env!("CARGO_BIN_EXE_sdmm")), ("MULTIPLY", MULTIPLY)])
        .current_dir(folder.path(""))
        .output()
        .unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
}

#[test]
#[ignore = "needs overlayfs in a user namespace"]
fn a_store_in_an_images_layer_is_refused_in_every_container_needs_overlay() {
    let script = r#"
        start() {
            mkdir -p $1 $1.upper $1.work
            mount -t overlay -o userxattr,lowerdir=$2,upperdir=$1.upper,workdir=$1.work none $1
        }
        stop() { umount $1; rm -r $1.work; }

        # A container's own store is at home there, also after a restart.
        mkdir base; start build base; deal build; stop build
        start build base; has build 5; stop build

        # Its upper folder becomes a layer of an image.
        start one build.upper:base; start two build.upper:base
        refuses one; refuses two
        sdmm store adopt --store one/s; has one 5; spends one
        has one 4
        refuses two
        sdmm store purge --store two/s; test -z "$(find two/s -type f)"
        stop one; stop two

        # ramfs records no time of birth.
        mkdir ram; mount -t ramfs none ram; cd ram; cp -r ../placed ../?.csv .
        mkdir layer; deal layer; start three layer; refuses three; has layer 5
    "#;
    run_unshared("-rm", script);
}

#[test]
#[ignore = "needs root, a loop device and btrfs-progs"]
fn a_store_in_a_snapshot_is_refused_and_stays_usable_at_home_needs_btrfs() {
    let script = "
        truncate -s 128M disk; mkfs.btrfs -q disk; mkdir m; mount -o loop disk m
        btrfs subvolume create m/home; deal m/home
        btrfs subvolume snapshot m/home m/snapshot
        refuses m/snapshot; spends m/home
        mv m/home m/moved; umount m; mount -o loop disk m
        refuses m/snapshot; has m/moved 4; spends m/moved
        sdmm store adopt --store m/snapshot/s; has m/snapshot 5
    ";
    run_unshared("-m", script);
}

/// The key file is written again here as sdmm 0.1.0 wrote it, by a rule that must never change.
#[test]
#[ignore = "needs root, a loop device and btrfs-progs"]
fn a_bundle_whose_home_names_no_subvolume_is_still_spent_needs_btrfs() {
    let script = r#"
        truncate -s 128M disk; mkfs.btrfs -q disk; mkdir m; mount -o loop disk m
        sdmm precompute --store m/s --shape 2x2x2
        (cd m/s/bundles-v1/*; python3 -c '
import hashlib, pathlib, sys
facts = b"".join(int(n.replace(".", "")).to_bytes(16, "little") for n in sys.argv[1:])
home = hashlib.sha256(facts).digest()
file = pathlib.Path("key")
key = file.read_bytes()[:32]
assert file.read_bytes()[64:] != home
checksum = hashlib.sha256(key + pathlib.Path("manifest.json").read_bytes() + home).digest()
file.write_bytes(key + checksum + home)' $(LC_ALL=C stat -c '%i %.9W' . key))
        umount m; mount -o loop disk m; spends m
    "#;
    run_unshared("-m", script);
}

#[test]
#[ignore = "needs mounts in a user namespace"]
fn only_a_file_system_with_a_size_can_be_too_full_needs_mounts() {
    let script = "
        mkdir ram endless small
        mount -t ramfs none ram; deal ram; spends ram; has ram 4
        mount -t tmpfs -o size=0 none endless; deal endless; spends endless
        mount -o remount,bind,ro endless; sdmm store list --store endless/s
        mount -t tmpfs -o size=64k none small
        sdmm precompute --store small/s --shape 2x2x2 2>&1 | grep 'too full'
    ";
    run_unshared("-rm", script);
}

/// A library to preload, which gives `flock` the rule that it has on NFS.
const NFS_FLOCK: &str = "
#include <errno.h>
#include <fcntl.h>
#include <sys/file.h>
#include <sys/syscall.h>
#include <unistd.h>
int flock(int file, int how) {
    if (how & LOCK_EX && (fcntl(file, F_GETFL) & O_ACCMODE) == O_RDONLY) return errno = EBADF, -1;
    return syscall(SYS_flock, file, how);
}";

#[test]
fn under_the_locking_rule_of_nfs_a_store_and_a_state_folder_work_and_exclude() {
    let script = r#"
        cc -shared -fPIC -o nfs.so nfs.c
        sdmm() { LD_PRELOAD=$PWD/nfs.so "$SDMM" "$@"; }
        deal .; has . 5; spends .
        for racer in 1 2 3 4; do sdmm multiply a.csv b.csv -o c$racer.csv --store s & done; wait
        test "$(ls c?.csv | wc -l)" = 1
        sdmm store purge --store s; test -z "$(find s -type f)"

        worker() {
            sdmm worker --listen 127.0.0.1:0 --insecure-plaintext --state w --stop-with-stdin --json
        }
        # `flock` stands for sdmm 0.1.0. Each side holds the folder in turn.
        mkfifo stop ready; worker <stop >ready & exec 3>stop 4<ready; read line <&4
        worker 2>&1 | grep 'another worker'
        if flock -n w/state-v1 true; then exit 1; fi
        exec 3>&-; wait $!
        exec 5<w/state-v1; flock -n 5; worker 2>&1 | grep 'another worker'
    "#;
    run_unshared("--", &format!("cat >nfs.c <<'END'{NFS_FLOCK}\nEND{script}"));
}

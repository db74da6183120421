//! Certificates that run out, and workers that leave a cluster.

use std::fs;

use serde_json::json;

use crate::support::{Folder, MULTIPLY, PRODUCT};
use crate::workers::{Worker, eventually, pin, secure_workers};

#[test]
fn a_placed_matrix_outlives_its_certificates_and_only_a_peer_can_extend_its_trust() {
    let folder = Folder::new();
    fs::create_dir(folder.path("sent")).unwrap();
    let send =
        |name: &str| folder.write(&format!("sent/{name}.crt"), folder.read(&format!("{name}.crt")));
    let made = folder.ok("keys user me --days 29");
    send("me");
    let names = ["w0", "w1", "w2"];
    let workers = names.map(|name| {
        folder.ok(&format!("keys worker {name} --days {}", if name == "w1" { 29 } else { 32 }));
        send(name);
        Worker::start(&folder, &format!("--identity {name} --allow sent/me.crt"))
    });
    let pins = ["sent/w0", "sent/w1", "sent/w2"];
    pin(&folder, "me", workers.iter().map(|worker| &*worker.address).zip(pins));
    let reload = || workers.iter().for_each(|worker| worker.signal("HUP"));
    let by_placed = "multiply a.placed b.csv -o d.csv";
    for command in [
        "place a.csv -o a.placed --cluster cluster.toml -T 1",
        "multiply a.csv b.csv -o d.csv --cluster cluster.toml -T 1",
        "cluster check cluster.toml",
        by_placed,
        "placed append a.placed b.csv",
        "placed reshare a.placed",
        "placed check a.placed",
    ] {
        let warnings = folder.ok(command)["warnings"].to_string();
        assert!(warnings.contains("your certificate expires"), "{command}: {warnings}");
        assert!(warnings.contains("worker 1 (") && !warnings.contains("0 ("), "{warnings}");
    }

    folder.ok("placed delete a.placed --rows 2,3");

    // Renewing breaks nothing for those who still have the old file.
    let renewed = folder.ok("keys renew me");
    assert_eq!(renewed["key_fingerprint"], made["key_fingerprint"]);
    assert!(renewed["expires"].as_str() > made["expires"].as_str() && renewed["role"] == "user");
    folder.ok("keys renew w1");
    reload();
    folder.ok(by_placed);

    // Their copies run out, and what the other end shows does not help.
    for name in ["me", "w1"] {
        folder.ok(&format!("keys renew {name} --days 0"));
        send(name);
        folder.ok(&format!("keys renew {name}"));
    }
    let message = folder.fails(by_placed, 1, "a certificate that expired");
    assert!(message.contains("sdmm keys renew"), "{message}");
    send("w1");
    reload();
    let works = || folder.command(by_placed).output().unwrap().status.success();
    eventually(|| !works());
    folder.fails(by_placed, 1, "your certificate has expired");
    send("me");
    reload();
    eventually(works);
    assert_eq!(folder.read("d.csv"), PRODUCT);
    assert_eq!(folder.ok("cluster check cluster.toml")["warnings"], json!([]));
}

#[test]
fn renewing_needs_the_key_and_loses_nothing() {
    let folder = Folder::new();
    folder.ok("keys user me");
    folder.ok("keys user you");
    let both = folder.read("me.crt") + &folder.read("you.crt");
    folder.write("me.crt", &both);
    folder.write("mixed.crt", folder.read("me.crt"));
    folder.write("mixed.key", folder.read("you.key"));
    folder.fails("keys renew mixed", 2, "does not belong");
    folder.fails("keys renew nobody", 2, "nobody.crt");
    folder.fails("keys renew me --days 99999", 2, "at most");
    assert_eq!(folder.read("me.crt"), both);
    let key = folder.read("me.key");
    folder.ok("keys renew me.crt");
    assert!(
        folder.read("me.crt").ends_with(&folder.read("you.crt")) && folder.read("me.key") == key
    );
    assert_ne!(folder.read("me.crt"), both);
}

#[test]
fn a_lost_worker_is_removed_from_its_file() {
    let folder = Folder::new();
    let mut workers = secure_workers(&folder, 3);
    workers[0].kill();
    fs::remove_file(folder.path("w0.crt")).unwrap();
    folder.fails(&format!("{MULTIPLY} --cluster cluster.toml"), 2, "w0.crt");
    let remove = format!("cluster remove cluster.toml {}", workers[0].address);
    assert_eq!(folder.ok(&remove)["worker"], 0);
    folder.fails(&remove, 2, "lists no worker");
    folder.fails("cluster remove none.toml a:1", 2, "none.toml");
    assert_eq!(
        folder.ok("cluster check cluster.toml")["workers"][0]["address"],
        workers[1].address
    );
}

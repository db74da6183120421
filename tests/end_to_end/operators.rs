//! Setting up a cluster, and looking after its workers.

mod renewal;
mod surroundings;

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::path::Path;

use sdmm::{Certificate, Client, Cluster, Job, Matrix};
use serde_json::{Value, json};

use crate::support::{Folder, MULTIPLY, PRODUCT};
use crate::workers::{Worker, eventually, pin, secure_workers};

/// `sdmm cluster up`, and the line that it prints.
fn up(folder: &Folder, arguments: &str) -> (Worker, Value) {
    let mut command = folder.command(&format!("cluster up {arguments}"));
    let mut running = Worker { process: command.spawn().unwrap(), address: String::new() };
    let mut line = String::new();
    BufReader::new(running.process.stdout.as_mut().unwrap()).read_line(&mut line).unwrap();
    (running, serde_json::from_str(&line).unwrap())
}

#[test]
fn a_trial_cluster_serves_stops_with_its_command_and_comes_back_with_its_state() {
    let folder = Folder::new();
    let (mut first, report) = up(&folder, "3 --dir demo --max-placed 5 --max-jobs 2");
    assert!(Path::new(report["cluster"].as_str().unwrap()).ends_with("demo/cluster.toml"));
    folder.multiplies("--cluster demo/cluster.toml -T 1");
    let checked = folder.ok("cluster check demo/cluster.toml");
    let last = &checked["workers"][2];
    assert_eq!([&last["free_placed_bytes"], &last["free_jobs"]], [5 << 20, 2]);
    assert_eq!(last["version"], env!("CARGO_PKG_VERSION"));
    assert_eq!(last["expires"], folder.ok("keys show demo/worker-2.crt")["expires"]);
    folder.ok("place a.csv -o a.placed --cluster demo/cluster.toml -T 1");
    folder.fails("cluster up 3 --dir demo", 2, "did not start");
    first.signal("TERM");
    let mut notes = String::new();
    first.process.stderr.take().unwrap().read_to_string(&mut notes).unwrap();
    assert!(first.process.wait().unwrap().success() && notes.contains("no privacy"), "{notes}");
    let all_are_down = || {
        folder.report("cluster check demo/cluster.toml", 1)["faulty_workers"] == json!([0, 1, 2])
    };
    assert!(all_are_down());

    folder.write(
        "demo/cluster.toml",
        "colluders = 2\n".to_owned() + &folder.read("demo/cluster.toml"),
    );
    folder.fails("cluster up 2 --dir demo", 2, "start more");
    let (mut second, _) = up(&folder, "3 --dir demo");
    assert_eq!(folder.multiplies("--cluster demo/cluster.toml")["T"], 2);
    folder
        .write("demo/cluster.toml", folder.read("demo/cluster.toml").replace("colluders = 2", ""));
    folder.ok("multiply a.placed b.csv -o d.csv");
    assert_eq!(folder.read("d.csv"), PRODUCT);
    second.kill();
    // The workers share its standard error, which ends when they all have.
    second.process.stderr.take().unwrap().read_to_string(&mut notes).unwrap();
    eventually(all_are_down);
}

#[test]
fn workers_are_added_once_each_and_a_check_names_the_unwell() {
    let folder = Folder::new();
    let mut workers = secure_workers(&folder, 3);
    let add =
        |at: usize, rest: &str| format!("cluster add new.toml {} {rest}", workers[at].address);
    folder.ok(&add(0, "w0.crt"));
    assert_eq!(folder.ok(&add(1, "w1.crt --identity me"))["worker"], 1);
    let before = folder.read("new.toml");
    for (command, cause) in [
        (add(0, "w2.crt"), "one address"),
        (add(2, "w1.crt"), "one key"),
        (add(2, "me.crt"), "look swapped"),
        (add(2, "w2.key"), "not a certificate"),
        ("cluster add new.toml nowhere w2.crt".into(), "HOST:PORT"),
        ("cluster up 2 --dir .".into(), "would be replaced"),
    ] {
        folder.fails(&command, 2, cause);
    }
    assert_eq!(folder.read("new.toml"), before);
    let by_name = workers[2].address.replace("127.0.0.1", "localhost");
    folder.ok(&format!("cluster add new.toml {by_name} w2.crt"));
    folder.multiplies("--cluster new.toml -T 2");
    assert_eq!(folder.ok("cluster check new.toml")["faulty_workers"], json!([]));
    workers[1].kill();
    assert_eq!(folder.report("cluster check new.toml", 1)["faulty_workers"], json!([1]));
    folder.fails("cluster check new.toml", 1, "cannot be reached");
}

#[test]
fn a_reload_admits_and_removes_users_even_on_open_connections() {
    let folder = Folder::new();
    let workers = secure_workers(&folder, 2);
    folder.ok("keys user you");
    let job_of = |user| {
        pin(&folder, user, workers.iter().map(|worker| &*worker.address).zip(["w0", "w1"]));
        Job::new().cluster(&Cluster::read(folder.path("cluster.toml")).unwrap())
    };
    let (mine, yours, client) = (job_of("me"), job_of("you"), Client::new());
    let one = Matrix::from_integers(1, 1, vec![1]).unwrap();
    let is_served = |job| client.multiply(job, &one, &one).is_ok();
    let allow = |text: String| {
        folder.write("me.crt", text);
        workers.iter().for_each(|worker| worker.signal("HUP"));
    };
    assert!(is_served(&mine));
    folder.fails(&format!("{MULTIPLY} --cluster cluster.toml"), 1, "sdmm worker --allow");
    allow(folder.read("me.crt") + &folder.read("you.crt"));
    eventually(|| is_served(&yours));
    assert!(is_served(&mine));
    allow(folder.read("you.crt"));
    eventually(|| !is_served(&mine));
    let refusal = client.multiply(&mine, &one, &one).unwrap_err().to_string();
    assert!(refusal.contains("does not know this user") && is_served(&yours), "{refusal}");
}

#[test]
fn a_damaged_file_locks_nobody_out_and_metrics_count_without_naming() {
    let folder = Folder::new();
    std::fs::create_dir(folder.path("users")).unwrap();
    Certificate::create_for_user(folder.path("alice"), 1).unwrap();
    folder.write("users/alice.crt", folder.read("alice.crt"));
    let workers = ["w0", "w1"].map(|name| {
        let (pin, file) =
            (Certificate::create_for_worker(folder.path(name), 1), folder.path("c.toml"));
        let worker = sdmm::Worker::new("127.0.0.1:0").identity(folder.path(name));
        let worker = worker.allow(folder.path("users")).metrics("127.0.0.1:0").start().unwrap();
        let (address, user) = (worker.address().to_string(), folder.path("alice"));
        Cluster::add(file, &address, pin.unwrap().path(), Some(&user)).unwrap();
        worker
    });
    folder.write("users/alice.crt", "a slip");
    assert!(
        workers[0].reload().unwrap_err().to_string().contains("alice.crt is not a certificate")
    );
    folder.multiplies("--cluster c.toml -K 1 -L 1");
    std::fs::remove_file(folder.path("users/alice.crt")).unwrap();
    workers[0].reload().unwrap();
    assert_eq!(folder.report("cluster check c.toml", 1)["faulty_workers"], json!([0]));

    let get = |path: &str| {
        let mut socket = TcpStream::connect(workers[0].metrics_address().unwrap()).unwrap();
        socket.write_all(format!("GET {path} HTTP/1.1\r\nHost: here\r\n\r\n").as_bytes()).unwrap();
        std::io::read_to_string(socket).unwrap()
    };
    eventually(|| get("/metrics").contains("\nsdmm_worker_connections_refused_total 1\n"));
    let page = get("/metrics");
    for line in ["jobs_done_total 1", "jobs_running 0", "received_bytes_total 64", "users 0"] {
        assert!(page.contains(&format!("\nsdmm_worker_{line}\n")), "{page}");
    }
    assert!(!page.contains("alice") && get("/").starts_with("HTTP/1.1 404"));
}

#[test]
fn completions_know_the_commands_and_their_flags() {
    let folder = Folder::new();
    for shell in ["bash", "zsh", "fish"] {
        let output = folder.command(&format!("completions {shell}")).output().unwrap();
        let script = String::from_utf8(output.stdout).unwrap();
        assert!(script.contains("cluster") && script.contains("max-placed"), "{shell}");
    }
}

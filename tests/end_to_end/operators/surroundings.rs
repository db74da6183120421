//! A worker whose folder, log, signals or users misbehave.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::{Command, Stdio};
use std::time::{Duration, SystemTime};

use sdmm::{Client, Cluster, Job, Matrix};
use serde_json::{Value, json};

use crate::support::{Folder, files_under};
use crate::workers::{Worker, eventually, list, list_all, secure_workers_with};

const PLACE: &str = "place a.csv -o a.placed --cluster cluster.toml -T 1";
const STORED: &str = "multiply a.csv b.csv -o c.csv --cluster cluster.toml --store s";

/// Starts a worker that logs, and returns it before it listens.
fn spawn(mut command: Command) -> Worker {
    command.args(["--listen=127.0.0.1:0", "--stop-with-stdin", "--json"]);
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    Worker { process: command.spawn().unwrap(), address: String::new() }
}

/// Waits until the worker listens, and returns what it reports then.
fn listening(worker: &mut Worker) -> Value {
    let output = BufReader::new(worker.process.stdout.as_mut().unwrap());
    let report: Value =
        serde_json::Deserializer::from_reader(output).into_iter().next().unwrap().unwrap();
    worker.address = report["address"].as_str().unwrap().into();
    report
}

/// Stops the worker, and returns its log.
fn log_of(mut worker: Worker) -> String {
    worker.signal("TERM");
    std::io::read_to_string(worker.process.stderr.take().unwrap()).unwrap()
}

fn metric(report: &Value, name: &str) -> u64 {
    let url = report["metrics"].as_str().unwrap();
    let mut socket = TcpStream::connect(url.split('/').nth(2).unwrap()).unwrap();
    socket.write_all(b"GET /metrics HTTP/1.1\r\n\r\n").unwrap();
    let mut lines = BufReader::new(socket).lines().map(Result::unwrap);
    lines.find_map(|line| line.strip_prefix(&format!("sdmm_worker_{name} "))?.parse().ok()).unwrap()
}

#[test]
fn a_check_names_a_worker_whose_state_is_gone_or_replaced() {
    let folder = Folder::new();
    let _workers = secure_workers_with(&folder, 3, |number| format!("--state state{number}"));
    let well = folder.ok("cluster check cluster.toml");
    assert!(well["workers"][0]["free_state_bytes"].as_u64() > Some(0));
    fs::remove_dir_all(folder.path("state0")).unwrap();
    fs::remove_dir_all(folder.path("state2/state-v1/tags")).unwrap();
    fs::create_dir(folder.path("state2/state-v1/tags")).unwrap();
    assert_eq!(folder.report("cluster check cluster.toml", 1)["faulty_workers"], json!([0, 2]));
    folder.fails("cluster check cluster.toml", 1, "state folder is gone");
    folder.ok("precompute --store s --shape 2x2x2 -K 1 -L 1 -T 1");
    folder.fails(STORED, 1, "cannot record the bundle's tag, since its state folder is gone");
    assert_eq!(folder.available(), 1);
    assert!(!folder.fails(PLACE, 1, "cannot keep state").contains("no room"));
}

#[test]
fn a_worker_that_restarts_while_another_is_slow_costs_no_bundle() {
    let folder = Folder::new();
    let mut workers = secure_workers_with(&folder, 2, |_| String::new());
    folder.ok("precompute --store s --shape 2x2x2 -K 1 -L 1 -T 1");
    workers[1].signal("STOP");
    let user = folder.command(STORED).spawn().unwrap();
    // The user greets the first worker well within this time.
    std::thread::sleep(Duration::from_secs(2));
    workers[0].restart(&folder, "--identity w0 --allow me.crt");
    std::thread::sleep(Duration::from_millis(1100));
    workers[1].signal("CONT");
    let output = user.wait_with_output().unwrap();
    assert!(output.status.success() || folder.available() == 1, "{output:?}");
}

#[test]
fn a_longer_timeout_is_not_advised_where_it_would_not_help() {
    let folder = Folder::new();
    let workers = secure_workers_with(&folder, 2, |_| String::new());
    workers[1].signal("STOP");
    let multiply = "multiply a.csv b.csv -o c.csv --cluster cluster.toml -K 1 -L 1 -T 1";
    let advice = |seconds| folder.fails(&format!("{multiply} --timeout {seconds}"), 1, "greeting");
    assert!(advice(1).contains("--timeout") && !advice(120).contains("--timeout"));
}

#[test]
#[ignore = "needs mounts"]
fn a_check_names_a_worker_whose_disk_is_full_needs_mounts() {
    let folder = Folder::new();
    let start = |(name, mount): (&str, &str)| {
        let script = format!("mkdir {name} && mount {mount} none {name} && exec \"$@\"");
        let mut command = Command::new("unshare");
        command.args(["-rm", "sh", "-c", &script, "sh", env!("CARGO_BIN_EXE_sdmm"), "worker"]);
        command.args(["--insecure-plaintext", "--state", name]).current_dir(folder.path(""));
        let mut worker = spawn(command);
        listening(&mut worker);
        worker
    };
    // A ramfs tells of no free space, and is not full for that.
    let small = "-t tmpfs -o size=64k";
    let workers = [("s0", small), ("s1", "-t ramfs"), ("s2", small)].map(start);
    list_all(&folder, &workers);
    folder.ok(PLACE);
    folder.ok("precompute --store s --shape 2x2x2 -K 1 -L 1 -T 2");
    let filler = format!("/proc/{}/cwd/s0/filler", workers[0].process.id());
    assert!(fs::write(&filler, [1; 1 << 17]).is_err());
    assert_eq!(folder.report("cluster check cluster.toml", 1)["faulty_workers"], json!([0]));
    folder.fails("cluster check cluster.toml", 1, "is full");
    folder.fails("place a.csv -o b.placed --cluster cluster.toml -T 1", 1, "no room");
    folder.fails(STORED, 1, "cannot record the bundle's tag");
    assert_eq!(folder.available(), 1);
    fs::remove_file(filler).unwrap();
    folder.ok("cluster check cluster.toml");
}

#[test]
fn a_failed_start_removes_no_share_and_a_good_one_reports_those_that_it_loses() {
    let folder = Folder::new();
    let workers = secure_workers_with(&folder, 3, |number| format!("--state state{number}"));
    folder.ok(PLACE);
    folder.ok(&PLACE.replace("a.placed", "b.placed"));
    drop(workers);
    let shares = || files_under(&folder.path("state0/state-v1/shares"));
    let [old, damaged] = &shares()[..] else { panic!() };
    let hour_ago = SystemTime::now() - Duration::from_secs(3600);
    File::open(old).unwrap().set_modified(hour_ago).unwrap();
    fs::write(damaged, "damaged").unwrap();

    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let taken = taken.local_addr().unwrap();
    let worker = "worker --identity w0 --allow me.crt --state state0 --lease 600";
    for ports in [format!("--listen {taken}"), format!("--listen 127.0.0.1:0 --metrics {taken}")] {
        folder.fails(&format!("{worker} {ports}"), 1, "cannot listen");
        assert_eq!(shares().len(), 2);
    }

    let mut started = spawn(folder.command(&format!("{worker} --metrics 127.0.0.1:0")));
    let report = listening(&mut started);
    for name in ["shares_expired_total", "shares_lost_total", "state_writable"] {
        assert_eq!(metric(&report, name), 1, "{name}");
    }
    assert!(metric(&report, "state_free_bytes") > 0 && shares().is_empty());
    let log = log_of(started);
    assert!(log.contains("its lease ran out") && log.contains("it is damaged"), "{log}");
}

#[test]
fn a_worker_logs_no_product_and_goes_on_when_nobody_reads_its_log() {
    let folder = Folder::new();
    let mut workers = [(); 2].map(|()| spawn(folder.command("worker --insecure-plaintext")));
    workers.iter_mut().for_each(|worker| drop(listening(worker)));
    list(&folder, &[&workers[0].address, &workers[1].address]);
    let job = Job::new().cluster(&Cluster::read(folder.path("cluster.toml")).unwrap());
    let one = Matrix::from_integers(1, 1, vec![1]).unwrap();
    let client = Client::new();
    (0..20).for_each(|_| drop(client.multiply(&job, &one, &one).unwrap()));
    let [quiet, _] = workers;
    let log = log_of(quiet);
    assert!(log.lines().count() < 10, "{log}");

    // Each connection that is no TLS is logged, and together they overfill a pipe.
    folder.ok("keys user me");
    folder.ok("keys worker w --days 5");
    let mut unread = spawn(folder.command("worker --identity w --allow me.crt"));
    listening(&mut unread);
    for _ in 0..1000 {
        let mut socket = TcpStream::connect(&unread.address).unwrap();
        socket.set_read_timeout(Some(Duration::from_secs(20))).unwrap();
        socket.write_all(b"not TLS").unwrap();
        socket.read_to_end(&mut vec![]).unwrap();
    }
    let log = log_of(unread);
    assert!(log.len() > 1 << 16 && log.contains("this worker's certificate expires"));
}

#[test]
fn a_hangup_while_a_worker_starts_is_a_reload() {
    let folder = Folder::new();
    folder.ok("keys user me");
    folder.ok("keys worker w");
    // The worker waits in the middle of its start, for as long as this is not written.
    fs::create_dir_all(folder.path("state/state-v1/tags")).unwrap();
    let pipe = folder.path("state/state-v1/tags/0");
    assert!(Command::new("mkfifo").arg(&pipe).status().unwrap().success());
    folder.write("state/state-v1/tags/1", "");
    let mut worker = spawn(folder.command("worker --identity w --allow me.crt --state state"));
    let writer = File::create(&pipe).unwrap();
    worker.signal("HUP");
    drop(writer);
    listening(&mut worker);
    let log = BufReader::new(worker.process.stderr.take().unwrap());
    let reloaded =
        std::thread::spawn(|| log.lines().any(|line| line.unwrap().contains("reloaded")));
    eventually(|| reloaded.is_finished());
    assert!(reloaded.join().unwrap());
}

#[test]
fn one_user_cannot_take_all_the_room() {
    let folder = Folder::new();
    folder.ok("keys user you");
    let flags = |_| "--allow you.crt --max-placed 3 --max-placed-per-user 1".into();
    let _workers = secure_workers_with(&folder, 3, flags);
    folder.write("yours.toml", folder.read("cluster.toml").replace("'me'", "'you'"));
    let a = Matrix::from_integers(300, 300, vec![1; 90_000]).unwrap();
    let place = |file| {
        let job = Job::new().cluster(&Cluster::read(folder.path(file)).unwrap());
        Client::new().place(&job, &a)
    };
    let _mine = place("cluster.toml").unwrap();
    let refusal = place("cluster.toml").unwrap_err().to_string();
    assert!(refusal.contains("quota for each user"), "{refusal}");
    let free = |file| {
        folder.ok(&format!("cluster check {file}"))["workers"][0]["free_placed_bytes"].take()
    };
    assert_eq!([free("cluster.toml"), free("yours.toml")], [(1 << 20) - 720_000, 1 << 20]);
    place("yours.toml").unwrap();
}

//! Jobs over links that are slow, dead or cut.

use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use sdmm::{Client, Cluster, Job, Matrix, Scheme};
use serde_json::json;

use crate::relay::{GREETING, Link, Relay};
use crate::support::{Folder, MULTIPLY};
use crate::workers::{Worker, eventually, pin, secure_workers, secure_workers_with};

const SCHEME: &str = "-K 1 -L 1 -T 1 --cluster cluster.toml";

fn through(folder: &Folder, workers: &[Worker], links: &[Link]) -> Vec<Relay> {
    let relay = |(worker, link): (&Worker, &Link)| Relay::before(&worker.address, *link);
    let relays: Vec<_> = workers.iter().zip(links).map(relay).collect();
    pin(folder, "me", relays.iter().map(|relay| &*relay.address).zip(["w0", "w1", "w2"]));
    relays
}

/// A folder whose A and B are n×n and all ones, and the text of their product.
fn ones(n: usize) -> (Folder, String) {
    let (folder, square) =
        (Folder::new(), |entry: &str| (vec![entry; n].join(",") + "\n").repeat(n));
    ["a.csv", "b.csv"].iter().for_each(|name| folder.write(name, square("1")));
    (folder, square(&n.to_string()))
}

#[test]
fn a_black_holed_worker_is_covered_by_a_spare_or_named_long_before_the_deadline() {
    let (folder, product) = ones(60);
    let workers = secure_workers(&folder, 3);
    let _relays = through(&folder, &workers, &[Link::Sound, Link::BlackHole, Link::Sound]);
    let message = folder.fails(&format!("{MULTIPLY} {SCHEME} --timeout 90"), 1, "silent for 25 s");
    assert!(message.contains("worker 1 (") && !message.contains("worker 0 "), "{message}");
    let report = folder.ok(&format!("{MULTIPLY} {SCHEME} --spare 1"));
    assert_eq!((folder.read("c.csv"), &report["late_workers"]), (product, &json!([1])));
}

#[test]
fn a_slow_link_finishes_though_one_message_outlasts_the_idle_timeout() {
    let (folder, product) = ones(100);
    let workers = secure_workers_with(&folder, 2, |_| "--idle-timeout 1.5".into());
    let _relays =
        through(&folder, &workers, &[Link::Slow(25_000, 1 << 30), Link::Slow(1 << 30, 15_000)]);
    folder.ok(&format!("{MULTIPLY} {SCHEME}"));
    assert_eq!(folder.read("c.csv"), product);
}

#[test]
fn a_trickle_is_dropped_with_the_reason_and_frees_the_worker() {
    let (folder, _) = ones(100);
    let workers = secure_workers_with(&folder, 2, |_| "--idle-timeout 2 --max-jobs 1".into());
    let _relays = through(&folder, &workers, &[Link::Slow(200, 1 << 30), Link::Sound]);
    folder.fails(&format!("{MULTIPLY} {SCHEME}"), 1, "below 1 kB/s");
    assert_eq!(folder.ok("cluster check cluster.toml")["workers"][0]["free_jobs"], 1);
}

#[test]
fn a_call_that_waits_for_a_slower_worker_outlives_a_middlebox_and_the_idle_timeout() {
    let (folder, _) = ones(100);
    let workers = secure_workers_with(&folder, 3, |_| "--idle-timeout 1.5".into());
    let links = [Link::Middlebox(Duration::from_secs(2)), Link::Slow(16_000, 1 << 30), Link::Sound];
    let relays = through(&folder, &workers, &links);
    folder.ok("place a.csv -o a.placed -K 1 -T 1 --cluster cluster.toml");
    assert_eq!(relays[0].counts.opened.load(SeqCst), 1);
    folder.write("b.csv", "1\n".repeat(100));
    folder.ok("multiply a.placed b.csv -o c.csv");
    assert_eq!(folder.read("c.csv"), "100\n".repeat(100));
}

#[test]
fn a_share_whose_connection_is_cut_goes_to_nobody_again() {
    let (folder, _) = ones(100);
    let workers = secure_workers(&folder, 3);
    let relays = through(&folder, &workers, &[Link::Cut, Link::Sound, Link::Sound]);
    let message = folder.fails(&format!("{MULTIPLY} {SCHEME}"), 1, "worker 0 (");
    assert!(message.contains("dropped the connection") && !message.contains("h2"), "{message}");
    // A worker in reserve may have been greeted in time to take the other share, but not both.
    let served = relays[1..].iter().filter(|relay| relay.counts.bytes_up.load(SeqCst) > GREETING);
    assert!(served.count() <= 1 && relays[0].counts.opened.load(SeqCst) == 1);
}

#[test]
fn a_client_keeps_one_connection_to_each_worker_and_none_to_a_black_hole() {
    let folder = Folder::new();
    let workers = secure_workers(&folder, 3);
    let relays = through(&folder, &workers, &[Link::Sound, Link::BlackHole, Link::Sound]);
    let job = Job::new().scheme(Scheme::new().a_blocks(1).b_blocks(1).spare(1));
    let job = job.cluster(&Cluster::read(folder.path("cluster.toml")).unwrap());
    let (client, a) = (Client::new(), Matrix::from_integers(40, 40, vec![1; 1600]).unwrap());
    for _ in 0..4 {
        let product = client.multiply(&job, &a, &a).unwrap().into_matrix();
        assert_eq!(product.as_integers(), Some(&[40; 1600][..]));
    }
    let [sound, dead] = [&relays[0].counts, &relays[1].counts];
    eventually(|| dead.closed.load(SeqCst) == dead.opened.load(SeqCst));
    assert_eq!([sound.opened.load(SeqCst), sound.closed.load(SeqCst)], [1, 0]);
}

#[test]
fn a_frozen_stand_in_is_named_as_soon_as_a_worker_that_falls_silent() {
    let folder = Folder::new();
    let workers = secure_workers(&folder, 4);
    let job = Job::new().scheme(Scheme::new().a_blocks(1).colluders(1).spare(1));
    let job = job.cluster(&Cluster::read(folder.path("cluster.toml")).unwrap());
    let one = Matrix::from_integers(1, 1, vec![1]).unwrap();
    let placed = Client::new().place(&job, &one).unwrap();
    placed.multiply(&one).unwrap();
    workers[0].signal("STOP");
    placed.multiply(&one).unwrap();
    workers[1].signal("STOP");
    let message = placed.multiply(&one).unwrap_err().to_string();
    assert!(!message.contains("before the deadline"), "{message}");
}

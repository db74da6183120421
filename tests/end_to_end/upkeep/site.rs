//! Workers with keys and state folders, and the matrix that they should be keeping.

use std::fs;
use std::ops::Deref;
use std::path::PathBuf;

use ark_std::rand::Rng;
use sdmm::{BigInt, Client, Job, Placed};
use serde_json::Value;

use crate::support::{Folder, files_under};
use crate::workers::{Worker, eventually, pin};

pub const PLACE: &str = "place a.csv -o a.placed --cluster cluster.toml";
pub const BY_PLACED: &str = "multiply a.placed b.csv -o c.csv";
pub const CHECK: &str = "placed check a.placed";
pub const RELEASE: &str = "release a.placed";

/// A matrix of big integers, by rows, that does the plain way what a placed one does in shares.
#[derive(Clone, Debug, PartialEq)]
pub struct Model(pub Vec<Vec<BigInt>>);

impl Model {
    /// Entries of either sign and of up to `bits` bits.
    pub fn random(rng: &mut impl Rng, rows: usize, cols: usize, bits: u32) -> Self {
        let mut entry = |_| BigInt::from(rng.gen_range(-(1i128 << bits)..1 << bits));
        Self((0..rows).map(|_| (0..cols).map(&mut entry).collect()).collect())
    }

    pub fn rows(&self) -> usize {
        self.0.len()
    }

    pub fn cols(&self) -> usize {
        self.0[0].len()
    }

    pub fn transposed(&self) -> Self {
        let column = |col: usize| self.0.iter().map(|row| row[col].clone()).collect();
        Self((0..self.cols()).map(column).collect())
    }

    pub fn times(&self, other: &Self) -> Self {
        let columns = other.transposed().0;
        let dot = |row: &[BigInt], col: &[BigInt]| row.iter().zip(col).map(|(x, y)| x * y).sum();
        Self(self.0.iter().map(|row| columns.iter().map(|col| dot(row, col)).collect()).collect())
    }

    pub fn above(&self, other: &Self) -> Self {
        Self([&self.0[..], &other.0].concat())
    }

    pub fn without(&self, rows: &[usize]) -> Self {
        let kept = (0..self.rows()).filter(|row| !rows.contains(row));
        Self(kept.map(|row| self.0[row].clone()).collect())
    }

    pub fn csv(&self) -> String {
        let line = |row: &Vec<BigInt>| Vec::from_iter(row.iter().map(BigInt::to_string)).join(",");
        self.0.iter().map(|row| line(row) + "\n").collect()
    }
}

/// Whether any of a report's warnings has this text in it.
pub fn warns(report: &Value, text: &str) -> bool {
    report["warnings"].to_string().contains(text)
}

/// A folder with workers. Worker `n` has the keys `w{n}` and the state folder `state{n}`, and serves
/// the users `me` and `other`.
pub struct Site {
    pub workers: Vec<Worker>,
    folder: Folder,
}

impl Deref for Site {
    type Target = Folder;

    fn deref(&self) -> &Folder {
        &self.folder
    }
}

impl Site {
    /// Starts workers, and lists them in `cluster.toml`.
    pub fn new(count: usize) -> Self {
        let mut site = Self { workers: vec![], folder: Folder::new() };
        site.ok("keys user me");
        site.ok("keys user other");
        site.add_workers(count);
        site.list(0..count);
        site
    }

    fn flags(number: usize) -> String {
        format!("--identity w{number} --allow me.crt --allow other.crt --state state{number}")
    }

    /// Starts more workers, and does not list them.
    pub fn add_workers(&mut self, count: usize) {
        for number in self.workers.len()..self.workers.len() + count {
            self.ok(&format!("keys worker w{number}"));
            self.workers.push(Worker::start(&self.folder, &Self::flags(number)));
        }
    }

    /// Makes these the workers of `cluster.toml`.
    pub fn list(&self, numbers: impl IntoIterator<Item = usize>) {
        let named = |number: usize| (&*self.workers[number].address, format!("w{number}"));
        let named: Vec<_> = numbers.into_iter().map(named).collect();
        pin(self, "me", named.iter().map(|(address, name)| (*address, &**name)));
    }

    /// Kills a worker and starts it again at a new address, which `cluster.toml` is then given.
    pub fn restart(&mut self, number: usize) {
        self.workers[number].kill();
        let worker = Worker::start(&self.folder, &Self::flags(number));
        let entry = |worker: &Worker| format!("'{}'\ncertificate = 'w{number}.", worker.address);
        let listed =
            self.read("cluster.toml").replace(&entry(&self.workers[number]), &entry(&worker));
        self.write("cluster.toml", listed);
        self.workers[number] = worker;
    }

    /// Kills a worker and starts it again at the same address.
    pub fn restart_in_place(&mut self, number: usize) {
        self.workers[number].restart(&self.folder, &Self::flags(number));
    }

    /// Kills a worker, and removes all that it kept.
    pub fn lose(&mut self, number: usize) {
        self.workers[number].kill();
        fs::remove_dir_all(self.path(&format!("state{number}"))).unwrap();
    }

    /// Opens `a.placed` in this process.
    pub fn open(&self) -> Placed {
        Client::new().open_placed(&Job::new(), self.path("a.placed")).unwrap()
    }

    /// What `a.placed` fetches as.
    #[track_caller]
    pub fn fetched(&self) -> String {
        self.ok("placed fetch a.placed -o back.csv");
        self.read("back.csv")
    }

    /// Multiplies `a.placed` by `b.csv`, and returns the product and its report.
    #[track_caller]
    pub fn product(&self, flags: &str) -> (String, Value) {
        let report = self.ok(&format!("multiply a.placed b.csv -o product.csv {flags}"));
        (self.read("product.csv"), report)
    }

    /// Every file of a share, or of a part of one, on any worker.
    pub fn share_files(&self) -> Vec<PathBuf> {
        let kinds =
            |number| ["shares", "segments-v1"].map(|it| format!("state{number}/state-v1/{it}"));
        let folders = (0..self.workers.len()).flat_map(kinds).map(|folder| self.path(&folder));
        folders.flat_map(|folder| files_under(&folder)).filter(|file| file.is_file()).collect()
    }

    /// The ids that the workers of a cluster file list for its user.
    #[track_caller]
    pub fn listed(&self, cluster: &str) -> Vec<String> {
        let report = self.ok(&format!("placed list --cluster {cluster}"));
        let matrices = report["placed"].as_array().unwrap();
        matrices.iter().map(|matrix| matrix["id"].as_str().unwrap().into()).collect()
    }

    /// No worker may list or store a share, and the store `s` may hold no file.
    #[track_caller]
    pub fn assert_empty(&self) {
        assert_eq!(self.listed("cluster.toml"), [""; 0]);
        // A worker drops what a killed user was sending once it notices that the link has gone.
        eventually(|| self.share_files().is_empty());
        let stored = files_under(&self.path("s"));
        assert!(!stored.iter().any(|file| file.is_file()), "{stored:?}");
    }
}

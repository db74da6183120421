//! Random sequences of every operation on a placed matrix, with kills, against big integers.
//!
//! `SDMM_KILLS=1000` goes on until so many kills have hit a running command, and `SDMM_SEED` draws
//! other sequences.

use std::collections::BTreeMap;
use std::fs;
use std::time::{Duration, Instant};

use ark_std::rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::site::{CHECK, Model, PLACE, RELEASE, Site};
use crate::support::files_under;

const WORKERS: usize = 6;
const STEPS: usize = 8;
/// Without this, a random file such as `12,345` would be refused as ambiguous.
const COMMAS: &str = "--delimiter ,";

/// How a command ended.
#[derive(PartialEq)]
enum Ending {
    Done,
    /// It said that it failed, since a worker was killed.
    Failed,
    Killed,
}

/// One run of the test.
struct Trial {
    site: Site,
    rng: ChaCha8Rng,
    /// How long each command took when it was last left alone.
    times: BTreeMap<&'static str, Duration>,
    /// How many kills have hit each running command, by their victim.
    hits: BTreeMap<(&'static str, &'static str), usize>,
    /// The bits of the present matrix's entries.
    bits: u32,
    has_store: bool,
}

impl Trial {
    /// Runs a command, and mostly kills it or a worker at a random moment. A worker comes back.
    fn run(&mut self, verb: &'static str, command: &str) -> Ending {
        let is_spared = self.rng.gen_bool(0.15);
        // The first part of a command's time goes on starting, when a kill tests little.
        let moment = self.rng.gen_range(0.15..1.0);
        let victim = self.rng.gen_bool(0.4).then(|| self.rng.gen_range(0..WORKERS));
        let started = Instant::now();
        let Some(time) = self.times.get(verb).filter(|_| !is_spared) else {
            println!("{command}");
            self.site.ok(command);
            self.times.insert(verb, started.elapsed());
            return Ending::Done;
        };
        let delay = time.mul_f64(moment);
        println!("{command}, killing {victim:?} after {delay:?}");
        let mut user = self.site.command(command).spawn().unwrap();
        std::thread::sleep(delay);
        if user.try_wait().unwrap().is_none() {
            let whom = if victim.is_some() { "worker" } else { "user" };
            *self.hits.entry((verb, whom)).or_default() += 1;
        } else {
            self.times.insert(verb, delay);
        }
        match victim {
            Some(worker) => self.site.workers[worker].kill(),
            None => user.kill().unwrap(),
        }
        let output = user.wait_with_output().unwrap();
        let message = String::from_utf8_lossy(&output.stderr);
        print!("{message}");
        assert!(!["panicked", "wrong answer", " lies"].iter().any(|word| message.contains(word)));
        victim.into_iter().for_each(|worker| self.site.restart(worker));
        match output.status.code() {
            Some(0) => Ending::Done,
            Some(1) if victim.is_some() => Ending::Failed,
            None => Ending::Killed,
            Some(status) => panic!("status {status}"),
        }
    }

    /// Runs a command that should turn `old` into `new`, and returns the one that it has left.
    fn change(&mut self, verb: &'static str, command: &str, old: Model, new: Model) -> Model {
        let ending = self.run(verb, command);
        let found = self.site.fetched();
        let is_new = ending == Ending::Done || ending == Ending::Killed && found == new.csv();
        let now = if is_new { new } else { old };
        assert_eq!(found, now.csv());
        self.repair();
        now
    }

    /// Makes new shares if a killed worker has missed a change, as its operator would.
    fn repair(&mut self) {
        let health = self.site.open().check().unwrap();
        assert!(health.spare_for_products().is_some(), "{health}");
        if !health.passed() {
            self.site.ok("placed reshare a.placed");
            self.site.ok(CHECK);
        }
    }

    /// Flags for a scheme that the workers suffice for.
    fn scheme_flags(&mut self) -> String {
        let colluders = self.rng.gen_range(1..=2);
        let spare = self.rng.gen_range(0..=1);
        let for_masks = if self.has_store { colluders } else { 2 * colluders };
        let blocks = self.rng.gen_range(1..=(WORKERS + 1 - spare - for_masks) / 2);
        format!("-T {colluders} -K {blocks} --spare {spare}")
    }

    /// Writes a new matrix to `a.csv`, and returns it with the command that places it.
    fn placing(&mut self) -> (Model, String) {
        let [rows, cols] = [(); 2].map(|()| self.rng.gen_range(1..=9));
        let model = Model::random(&mut self.rng, rows, cols, self.bits);
        self.site.write("a.csv", model.csv());
        let store = if self.has_store { "--store s" } else { "" };
        let field = if self.bits > 20 { "bn254" } else { "m61" };
        (model, format!("{PLACE} {COMMAS} {store} --field {field} {}", self.scheme_flags()))
    }

    fn multiply(&mut self, model: &Model) {
        let is_transposed = self.rng.r#gen();
        let left = if is_transposed { model.transposed() } else { model.clone() };
        let direction = if is_transposed { "--transpose-a" } else { "" };
        let right = Model::random(&mut self.rng, left.cols(), 2, self.bits);
        self.site.write("b.csv", right.csv());
        let deal = format!("precompute --store s --placed a.placed --columns 2 {direction}");
        if self.has_store && self.run("precompute", &deal) != Ending::Done {
            self.site.ok(&deal);
        }
        let multiply = format!("multiply a.placed b.csv -o product.csv {COMMAS} {direction}");
        if self.run("multiply", &multiply) != Ending::Done {
            if self.has_store {
                self.site.ok(&deal);
            }
            self.site.ok(&multiply);
        }
        assert_eq!(self.site.read("product.csv"), left.times(&right).csv());
    }

    /// Does one random thing to the matrix, and returns what it should be afterwards.
    fn step(&mut self, model: Model) -> Model {
        match self.rng.gen_range(0..13) {
            0..4 => {
                let count = self.rng.gen_range(1..=5);
                let rows = Model::random(&mut self.rng, count, model.cols(), self.bits);
                self.site.write("rows.csv", rows.csv());
                let longer = model.above(&rows);
                let command = format!("placed append a.placed rows.csv {COMMAS}");
                self.change("append", &command, model, longer)
            }
            4..6 if model.rows() > 2 => {
                let rows = [(); 2].map(|()| self.rng.gen_range(0..model.rows()));
                let command = format!("placed delete a.placed --rows {},{}", rows[0], rows[1]);
                let shorter = model.without(&rows);
                self.change("delete", &command, model, shorter)
            }
            4..9 => {
                let command = format!("placed reshare a.placed {}", self.scheme_flags());
                self.change("reshare", &command, model.clone(), model)
            }
            9 => {
                let (other, command) = self.placing();
                self.change("place", &command, model, other)
            }
            10 => self.change("check", CHECK, model.clone(), model),
            11 => self.change("fetch", "placed fetch a.placed -o f.csv", model.clone(), model),
            _ => {
                self.multiply(&model);
                model
            }
        }
    }

    /// Places a matrix, changes and uses it, and releases it.
    fn life_of_a_matrix(&mut self) {
        self.has_store = !self.has_store;
        self.bits = if self.rng.gen_bool(0.25) { 90 } else { 12 };
        let (mut model, command) = self.placing();
        let handle = self.site.path("a.placed");
        if self.run("place", &command) == Ending::Done {
            self.repair();
            for _ in 0..STEPS {
                model = self.step(model);
            }
            self.multiply(&model);
        }
        let was_written = handle.metadata().is_ok_and(|file| file.len() > 0);
        if was_written && self.run("release", RELEASE) != Ending::Done {
            self.site.ok(RELEASE);
        }
        self.site.assert_empty();
        let _ = fs::remove_file(handle);
        let handles = files_under(&self.site.path("")).into_iter().filter(|file| {
            fs::read(file).is_ok_and(|bytes| bytes.starts_with(b"sdmm placed matrix"))
        });
        // A kill in the very first write leaves a draft until the next placing. It has no secret yet.
        assert!(handles.count() <= usize::from(!was_written), "a draft of the handle remains");
    }
}

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |value| value.parse().unwrap())
}

#[test]
fn any_kill_leaves_the_old_matrix_or_the_new_and_nothing_after_a_release() {
    let mut trial = Trial {
        site: Site::new(WORKERS),
        rng: ChaCha8Rng::seed_from_u64(setting("SDMM_SEED", 22)),
        times: BTreeMap::new(),
        hits: BTreeMap::new(),
        bits: 0,
        has_store: false,
    };
    while (trial.hits.values().sum::<usize>() as u64) < setting("SDMM_KILLS", 12) {
        trial.life_of_a_matrix();
        println!("{} kills have hit: {:?}", trial.hits.values().sum::<usize>(), trial.hits);
    }
}

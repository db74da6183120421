//! What a placed matrix's bundles cost to deal and to spend, beside one disk sync, and the memory
//! that keeping its masks takes. The argument is a new folder on the disk to measure.

use std::error::Error;
use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::time::Instant;

use sdmm_algebra::{Field, Matrix};
use sdmm_phases::offline::PlacedBundle;
use sdmm_storage::store::{Claim, Store};

const COUNT: usize = 500;

fn milliseconds(work: impl FnOnce() -> Result<(), Box<dyn Error>>) -> Result<f64, Box<dyn Error>> {
    let started = Instant::now();
    work().map(|()| started.elapsed().as_secs_f64() * 1e3)
}

fn main() -> Result<(), Box<dyn Error>> {
    let folder = PathBuf::from(std::env::args().nth(1).ok_or("name a new folder")?);
    fs::create_dir(&folder)?;
    let (store, id) = (Store::open(&folder)?, [0; 16]);
    let zeros = |rows, cols| Matrix::zeros(Field::m61(), rows, cols);

    let (mut masks, band) = (store.keep_masks(id)?, [zeros(64, 8192), zeros(64, 8192)]);
    let write = milliseconds(|| {
        (0..64).try_for_each(|_| masks.push(&band))?;
        Ok(masks.finish()?)
    })?;
    let read = milliseconds(|| Ok(store.masks(id)?.try_for_each(|band| band.map(drop))?))?;
    let status = fs::read_to_string("/proc/self/status")?;
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap_or("?").trim();
    println!("512 MiB of masks: written in {write:.0} ms, read in {read:.0} ms, peak {peak}");

    let probe = File::create(folder.join("probe"))?;
    for rows in [600, 8192] {
        let mut batch = store.add_placed(id, false, 1)?;
        let deal = milliseconds(|| {
            (0..COUNT).try_for_each(|_| {
                batch.push(PlacedBundle::restore(vec![zeros(rows, 1); 3].into()))
            })?;
            Ok(batch.finish().map(drop)?)
        })?;
        let (mut spend, mut sync) = (0.0, 0.0);
        for _ in 0..COUNT {
            sync += milliseconds(|| Ok(probe.write_all_at(&[1], 0).and(probe.sync_data())?))?;
            spend += milliseconds(|| match store.claim_placed(id, false, 1)? {
                Claim::Held(held) => Ok(held.spend().map(drop)?),
                _ => Err("a bundle is missing".into()),
            })?;
        }
        let [deal, spend, sync] = [deal, spend, sync].map(|time| time / COUNT as f64);
        let size = 3 * rows * 8 / 1000;
        println!(
            "{size} kB a bundle: store {deal:.3} ms, spend {spend:.3} ms, a sync {sync:.3} ms"
        );
    }
    Ok(fs::remove_dir_all(folder)?)
}

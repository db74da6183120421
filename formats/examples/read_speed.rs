//! Measures reading CSV files of 1000x1000 and ten times that, and a large `.npy`, in CPU time.
//!
//!     cargo run --release -p sdmm-formats --example read_speed

use std::error::Error;
use std::path::Path;
use std::process::Command;
use std::{env, fs};

use cpu_time::ProcessTime;
use sdmm_formats::matrix_files::{Labels, ReadOptions, read, write};
use sdmm_phases::numbers::{NumberMatrix, Values};

type Outcome<T> = Result<T, Box<dyn Error>>;
type Generator = fn(usize) -> Values;

const RUNS: usize = 5;
const NPY_SIZE: usize = 4096;

fn main() -> Outcome<()> {
    if let Some(path) = env::args_os().nth(1) {
        print!("{}", cpu_seconds(|| Ok(read(Path::new(&path), &ReadOptions::default())?))?);
        return Ok(());
    }
    let folder = tempfile::tempdir()?;
    let kinds: [(&str, Generator); 4] = [
        ("one-digit integers", |count| integers(count, |word| (word % 10) as i64)),
        ("signed 3-digit integers", |count| integers(count, |word| (word % 1999) as i64 - 999)),
        ("61-bit integers", |count| integers(count, |word| (word >> 3) as i64)),
        ("17-digit decimals", decimals),
    ];
    println!("{:<24} {:>14} {:>14} {:>11}", "CSV", "1000x1000", "10000x1000", "time ratio");
    for (name, generate) in kinds {
        let path = folder.path().join("matrix.csv");
        let (small_rate, small_seconds) = measure_csv(&path, 1000, generate)?;
        let (large_rate, large_seconds) = measure_csv(&path, 10_000, generate)?;
        let ratio = large_seconds / small_seconds;
        println!("{name:<24} {small_rate:>9.0} MB/s {large_rate:>9.0} MB/s {ratio:>11.1}");
    }
    measure_npy(&folder.path().join("matrix.npy"))
}

/// Megabytes per second, and seconds.
fn measure_csv(path: &Path, rows: usize, generate: Generator) -> Outcome<(f64, f64)> {
    let matrix = NumberMatrix::new(rows, 1000, generate(rows * 1000)).ok_or("bad shape")?;
    write(path, &matrix, &Labels::default(), false)?;
    assert_eq!(read(path, &ReadOptions::default())?.matrix, matrix);
    let seconds = median(|| seconds_to_read(path))?;
    Ok((fs::metadata(path)?.len() as f64 / 1e6 / seconds, seconds))
}

fn measure_npy(path: &Path) -> Outcome<()> {
    let values = decimals(NPY_SIZE * NPY_SIZE);
    let matrix = NumberMatrix::new(NPY_SIZE, NPY_SIZE, values).ok_or("bad shape")?;
    let writing =
        1e3 * median(|| cpu_seconds(|| Ok(write(path, &matrix, &Labels::default(), false)?)))?;
    let reading = 1e3 * median(|| seconds_to_read(path))?;
    let copying = 1e3 * median(|| cpu_seconds(|| Ok(matrix.clone())))?;
    println!(
        "\n{NPY_SIZE}x{NPY_SIZE} float64 .npy: read {reading:.0} ms, write {writing:.0} ms; \
         a copy in memory {copying:.0} ms"
    );
    Ok(())
}

/// Times a read in a new process, as in real use: here the allocator would reuse pages for the
/// small files only.
fn seconds_to_read(path: &Path) -> Outcome<f64> {
    let output = Command::new(env::current_exe()?).arg(path).output()?;
    Ok(String::from_utf8(output.stdout)?.parse()?)
}

fn cpu_seconds<T>(work: impl FnOnce() -> Outcome<T>) -> Outcome<f64> {
    let start = ProcessTime::now();
    let _kept_until_timed = std::hint::black_box(work()?);
    Ok(start.elapsed().as_secs_f64())
}

fn median(measure: impl Fn() -> Outcome<f64>) -> Outcome<f64> {
    let mut samples = (0..RUNS).map(|_| measure()).collect::<Outcome<Vec<_>>>()?;
    samples.sort_by(f64::total_cmp);
    Ok(samples[RUNS / 2])
}

fn integers(count: usize, from_word: fn(u64) -> i64) -> Values {
    Values::Signed(xorshift().take(count).map(from_word).collect())
}

fn decimals(count: usize) -> Values {
    Values::Float(xorshift().take(count).map(|word| word.cast_signed() as f64 / 7e18).collect())
}

fn xorshift() -> impl Iterator<Item = u64> {
    std::iter::successors(Some(0x9E37_79B9_7F4A_7C15_u64), |&word| {
        let word = word ^ (word << 13);
        let word = word ^ (word >> 7);
        Some(word ^ (word << 17))
    })
}

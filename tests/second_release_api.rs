//! A program that uses all that the second release added to the Rust interface. If it stops
//! compiling, so does somebody's code: add to the interface, and leave this file as it is.
#![allow(clippy::type_complexity)]

use std::fmt::{Debug, Display};
use std::net::SocketAddr;
use std::ops::Range;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::path::{Path, PathBuf};
use std::time::Duration;

use sdmm::{
    Audit, Bounds, Certificate, Client, Cluster, Error, Examination, Family, Job, Matrix, Numbers,
    Placed, Plan, Precompute, Product, ReadOptions, Result, RunningWorker, Scheme, Store, Sweep,
    Wording, Worker, WorkerHealth,
};

macro_rules! implement {
    ([$($bounds:tt)+] for $($name:ty),+) => {
        const _: () = {
            const fn check<T: $($bounds)+>() {}
            $(check::<$name>();)+
        };
    };
}

implement!([Debug + Send + Sync + Unpin + 'static] for
    Bounds, Certificate, Client, Examination, Placed, ReadOptions, RunningWorker, Sweep, Worker,
    WorkerHealth, Wording);
implement!([UnwindSafe + RefUnwindSafe] for Client, ReadOptions, Wording);
implement!([Clone] for
    Bounds, Certificate, Client, Examination, Placed, ReadOptions, Sweep, Worker, WorkerHealth);
implement!([Copy + Eq] for Wording);
implement!([Default] for Client, Examination, ReadOptions);
implement!([Display] for Placed, Sweep);

macro_rules! signatures {
    ($($function:expr => $signature:ty;)+) => { $(const _: $signature = $function;)+ };
}

signatures! {
    Audit::passed => fn(&Audit) -> bool;
    Audit::reveals_data => fn(&Audit) -> Option<bool>;
    Audit::leakage => fn(&Audit) -> [&[usize]; 2];
    Audit::to_svg => fn(&Audit) -> String;

    Bounds::at => fn(&Bounds, usize, usize) -> f64;
    Bounds::digits => fn(&Bounds) -> Option<u32>;
    Bounds::to_matrix => fn(&Bounds) -> Matrix;

    Certificate::path => fn(&Certificate) -> &Path;
    Certificate::fingerprint => fn(&Certificate) -> String;
    Certificate::expires => fn(&Certificate) -> String;

    Client::audit => fn(&Client, &Scheme) -> Result<Audit>;
    Client::examine => fn(&Client, &Scheme, &Examination) -> Result<Audit>;
    Client::new => fn() -> Client;
    Client::multiply => fn(&Client, &Job, &Matrix, &Matrix) -> Result<Product>;
    Client::place => fn(&Client, &Job, &Matrix) -> Result<Placed>;
    Client::precompute => fn(&Client, &Precompute, &Store) -> Result<Vec<String>>;

    Cluster::check => fn(&Cluster) -> Result<Vec<WorkerHealth>>;
    Cluster::colluders => fn(Cluster, usize) -> Cluster;

    Error::worded => fn(Error, Wording) -> Error;

    Examination::new => fn() -> Examination;
    Examination::list_all => fn(Examination) -> Examination;
    Examination::budget => fn(Examination, u64) -> Examination;
    Examination::threads => fn(Examination, usize) -> Examination;
    Examination::enumerate => fn(Examination) -> Examination;
    Examination::live => fn(Examination, usize) -> Examination;
    Examination::insecure_dealer => fn(Examination, &str) -> Result<Examination>;

    Job::budget => fn(Job, u64) -> Job;

    Matrix::notes => fn(&Matrix) -> &[String];
    Matrix::check_size => fn(usize, usize) -> Result<()>;
    Matrix::rounded => fn(Matrix) -> Matrix;
    Matrix::labelled => fn(Matrix, Option<Vec<String>>, Option<Vec<String>>) -> Result<Matrix>;

    Placed::rows => fn(&Placed) -> usize;
    Placed::cols => fn(&Placed) -> usize;
    Placed::is_decimal => fn(&Placed) -> bool;
    Placed::transposed => fn(&Placed) -> Placed;
    Placed::multiply => fn(&Placed, &Matrix) -> Result<Product>;
    Placed::precompute => fn(&Placed, usize, usize) -> Result<Vec<String>>;
    Placed::release => fn(&Placed) -> Result<usize>;
    Placed::warnings => fn(&Placed) -> Vec<String>;
    Placed::to_json => fn(&Placed) -> String;

    Plan::with_paper => fn(Plan, f64) -> Result<Plan>;

    Product::error_bounds => fn(&Product) -> Bounds;
    Product::colluders => fn(&Product) -> usize;
    Product::warnings => fn(&Product) -> &[String];

    ReadOptions::new => fn() -> ReadOptions;
    ReadOptions::header => fn(ReadOptions, bool) -> ReadOptions;
    ReadOptions::labels => fn(ReadOptions, bool) -> ReadOptions;
    ReadOptions::decimal_comma => fn(ReadOptions, bool) -> ReadOptions;
    ReadOptions::delimiter => fn(ReadOptions, u8) -> ReadOptions;
    ReadOptions::encoding => fn(ReadOptions, &str) -> ReadOptions;
    ReadOptions::numbers => fn(ReadOptions, Numbers) -> ReadOptions;

    RunningWorker::address => fn(&RunningWorker) -> SocketAddr;
    RunningWorker::metrics_address => fn(&RunningWorker) -> Option<SocketAddr>;
    RunningWorker::reload => fn(&RunningWorker) -> Result<()>;
    RunningWorker::stop => fn(&RunningWorker);
    RunningWorker::wait => fn(&RunningWorker) -> Result<()>;

    Scheme::from_json => fn(&str) -> Result<Scheme>;
    Scheme::with_precomputation => fn(Scheme) -> Scheme;
    Scheme::fit_field => fn(Scheme) -> Scheme;
    Scheme::field_named => fn(Scheme, &str) -> Result<Scheme>;
    Scheme::link_speed => fn(Scheme, f64) -> Scheme;
    Scheme::cluster => fn(Scheme, &Cluster) -> Scheme;

    Store::adopt => fn(&Store) -> Result<usize>;

    Sweep::to_csv => fn(&Sweep) -> String;
    Sweep::to_json => fn(&Sweep) -> String;

    Worker::insecure_plaintext => fn(Worker) -> Worker;
    Worker::max_jobs => fn(Worker, u16) -> Worker;
    Worker::max_memory => fn(Worker, u32) -> Worker;
    Worker::idle_timeout => fn(Worker, Duration) -> Worker;
    Worker::job_timeout => fn(Worker, Duration) -> Worker;
    Worker::max_placed => fn(Worker, u32) -> Worker;
    Worker::lease => fn(Worker, Duration) -> Worker;
    Worker::start => fn(&Worker) -> Result<RunningWorker>;

    WorkerHealth::address => fn(&WorkerHealth) -> &str;
    WorkerHealth::fault => fn(&WorkerHealth) -> Option<&str>;
    WorkerHealth::round_trip => fn(&WorkerHealth) -> Option<Duration>;
    WorkerHealth::expires => fn(&WorkerHealth) -> Option<&str>;
    WorkerHealth::version => fn(&WorkerHealth) -> Option<&str>;
    WorkerHealth::free_jobs => fn(&WorkerHealth) -> Option<u64>;
    WorkerHealth::free_memory_bytes => fn(&WorkerHealth) -> Option<u64>;
    WorkerHealth::free_placed_bytes => fn(&WorkerHealth) -> Option<u64>;

    generic::<PathBuf, PathBuf, String, Vec<u8>, Vec<Scheme>> => fn();
    callbacks::<fn() -> bool, fn(&str, u64, u64), fn(Job) -> Job, ReadPart> => fn();
}

type ReadPart = fn(Range<usize>, Range<usize>) -> Option<Matrix>;

/// Each parameter has only its released bounds, so a further bound is an error here.
fn generic<P, Owned, Text, Names, Schemes>()
where
    P: AsRef<Path>,
    Owned: Into<PathBuf>,
    Text: Into<String>,
    Names: IntoIterator<Item: ToString>,
    Schemes: IntoIterator<Item = Scheme>,
{
    let _: fn(&Audit, P) -> Result<()> = Audit::draw;
    let _: fn(&Audit, P) -> Result<bool> = Audit::write;
    let _: fn(P, &str, P, Option<&Path>) -> Result<usize> = Cluster::add;
    let _: fn(Job, Owned) -> Job = Job::output;
    let _: fn(Job, Owned) -> Job = Job::bounds;
    let _: fn(Job, Owned) -> Job = Job::transcript;
    let _: fn(P, u32) -> Result<Certificate> = Certificate::create_for_user;
    let _: fn(P, u32) -> Result<Certificate> = Certificate::create_for_worker;
    let _: fn(P) -> Result<Certificate> = Certificate::read;
    let _: fn(&Client, &Job, P) -> Result<Placed> = Client::place_file;
    let _: fn(&Client, &Job, P) -> Result<Placed> = Client::open_placed;
    let _: fn(&Placed, P) -> Result<()> = Placed::save;
    let _: fn(&Bounds, P) -> Result<()> = Bounds::write;
    let _: fn(ReadOptions, Names) -> ReadOptions = ReadOptions::columns;
    let _: fn(ReadOptions, Names) -> ReadOptions = ReadOptions::drop;
    let _: fn(&ReadOptions, P) -> Result<Matrix> = ReadOptions::read;
    let _: fn(&Plan, P) -> Result<()> = Plan::draw;
    let _: fn(Schemes, Option<[usize; 3]>) -> Result<Sweep> = Sweep::of;
    let _: fn(&Sweep, P) -> Result<()> = Sweep::write;
    let _: fn(Text) -> Worker = Worker::new;
    let _: fn(Worker, Owned) -> Worker = Worker::identity;
    let _: fn(Worker, Owned) -> Worker = Worker::allow;
    let _: fn(Worker, Owned) -> Worker = Worker::state;
    let _: fn(Worker, Text) -> Worker = Worker::metrics;
}

/// The same for the methods that take a function.
fn callbacks<Stop, Tell, Change, Read>()
where
    Stop: Fn() -> bool + Send + Sync + 'static,
    Tell: Fn(&str, u64, u64) + Send + Sync + 'static,
    Change: FnOnce(Job) -> Job,
    Read: FnMut(Range<usize>, Range<usize>) -> Option<Matrix> + Send + 'static,
{
    let _: fn(Examination, Stop) -> Examination = Examination::interrupt_when;
    let _: fn(Job, Tell) -> Job = Job::on_progress;
    let _: fn(&Client, &Job, (usize, usize), Read) -> Result<Placed> = Client::place_parts;
    let _: fn(&Placed, Change) -> Placed = Placed::with_job;
}

#[test]
fn variants_and_constants_keep_their_numbers_and_names() {
    let wordings = [Wording::Library, Wording::CommandLine, Wording::Script, Wording::Python];
    assert_eq!(wordings.map(|wording| wording as u8), [0, 1, 2, 3]);
    assert!(matches!("stand-in".parse(), Ok(Family::STAND_IN)));
}

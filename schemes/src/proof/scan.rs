//! Tests every set of rows of one size for independence.
//!
//! Sets are walked as a tree. Choosing a row eliminates it from all later rows once, for every set
//! below it, so that a leaf costs about two multiplications.

use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed};

use sdmm_algebra::{Field, Matrix, Scalar, WordField};

use super::coalitions::Coalitions;
use super::options::AuditOptions;

/// The most bad coalitions that are listed. All are counted.
const MOST_LISTED: usize = 100_000;
/// The most elements that one thread's stack of eliminated rows may hold.
const MOST_ELEMENTS: usize = 1 << 25;
/// Multiplications allowed for each coalition of the budget.
const WORK_PER_COALITION: u64 = 64;
/// How many times longer a coalition takes in a field of several words.
const WIDE_FIELD_SLOWDOWN: u64 = 100;
/// The steps that a thread takes between adding its counts to the shared ones.
const REPORT_EVERY: u64 = 1 << 16;

/// Whether a scan stops at the first bad coalition.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Goal {
    FirstBad,
    AllBad,
}

/// What a scan found.
#[derive(Default)]
pub(super) struct Scan {
    pub examined: u64,
    /// Whether every coalition was examined.
    pub complete: bool,
    pub bad: Vec<Vec<usize>>,
    pub bad_count: u64,
}

/// The one operation that a scan needs of a field.
trait Elimination: Sync {
    type Element: Copy + Default + PartialEq + Sync;
    /// a·b − c·d, times a non-zero constant.
    fn cross(&self, factors: [Self::Element; 4]) -> Self::Element;
}

impl Elimination for WordField {
    type Element = u64;

    #[inline(always)]
    fn cross(&self, [a, b, c, d]: [u64; 4]) -> u64 {
        self.scaled_cross(a, b, c, d)
    }
}

impl Elimination for Field {
    type Element = Scalar;

    fn cross(&self, [a, b, c, d]: [Scalar; 4]) -> Scalar {
        self.sub(self.mul(a, b), self.mul(c, d))
    }
}

/// The coalitions that a budget covers in a field of this width.
pub fn budget_for(words_per_element: usize, budget: u64) -> u64 {
    if words_per_element == 1 { budget } else { budget / WIDE_FIELD_SLOWDOWN }
}

/// Looks for sets of `size` rows of the matrix that are dependent, within the budget.
pub(super) fn run(matrix: &Matrix, size: usize, goal: Goal, options: &AuditOptions) -> Scan {
    let rows = matrix.rows();
    let cols = matrix.cols();
    if (0..size.min(cols)).map(|depth| (rows - depth) * (cols - depth)).sum::<usize>()
        > MOST_ELEMENTS
    {
        return Scan::default();
    }
    let shared = Shared {
        rows,
        cols,
        size,
        goal,
        options,
        total: Coalitions::new(rows, size).count(),
        budget: budget_for(matrix.field().width(), options.budget),
        next_task: AtomicUsize::new(0),
        first_bad_task: AtomicUsize::new(usize::MAX),
        examined: AtomicU64::new(0),
        work: AtomicU64::new(0),
        cut_short: AtomicBool::new(false),
    };
    match matrix.field().as_word() {
        Some(field) => shared.run(field, matrix.words()),
        None => shared.run(
            &matrix.field(),
            &(0..rows).flat_map(|row| matrix.row_scalars(row)).collect::<Vec<_>>(),
        ),
    }
}

/// What the threads of one scan have in common.
struct Shared<'a> {
    rows: usize,
    cols: usize,
    size: usize,
    goal: Goal,
    options: &'a AuditOptions,
    total: f64,
    budget: u64,
    next_task: AtomicUsize,
    first_bad_task: AtomicUsize,
    examined: AtomicU64,
    work: AtomicU64,
    cut_short: AtomicBool,
}

impl Shared<'_> {
    fn run<E: Elimination>(&self, field: &E, entries: &[E::Element]) -> Scan {
        // A task fixes the first rows of a set, and tasks are taken in lexicographic order.
        let fixed = (self.size - 1).min(if self.size > 3 { 2 } else { 1 });
        let tasks: Vec<Vec<usize>> =
            Coalitions::new(self.rows - (self.size - fixed), fixed).iter().collect();
        let walk = || Walker::new(self, field, entries).take_tasks(&tasks);
        let threads = if self.total > REPORT_EVERY as f64 { self.options.threads } else { 1 };
        let found: Vec<Scan> = std::thread::scope(|scope| {
            let others: Vec<_> = (1..threads).map(|_| scope.spawn(walk)).collect();
            let own = walk();
            others
                .into_iter()
                .map(|other| other.join().expect("a scan does not panic"))
                .chain([own])
                .collect()
        });
        let bad_count = found.iter().map(|scan| scan.bad_count).sum();
        let mut bad: Vec<_> = found.into_iter().flat_map(|scan| scan.bad).collect();
        bad.sort_unstable();
        bad.truncate(if self.goal == Goal::FirstBad { 1 } else { MOST_LISTED });
        // Completeness is decided by the count, not by trusting the walk to have covered all.
        let examined = self.examined.load(Relaxed);
        Scan { examined, complete: examined as f64 == self.total, bad, bad_count }
    }
}

/// One thread's place in the tree of sets.
struct Walker<'a, E: Elimination> {
    shared: &'a Shared<'a>,
    field: &'a E,
    /// Level d holds the rows after the d-th chosen one, in the columns that are left.
    levels: Vec<Vec<E::Element>>,
    chosen: Vec<usize>,
    task: usize,
    found: Scan,
    /// The sets examined since the last report.
    examined: u64,
    /// The multiplications done since then.
    work: u64,
}

/// The walk ended early.
struct Stop;

impl<'a, E: Elimination> Walker<'a, E> {
    fn new(shared: &'a Shared<'a>, field: &'a E, entries: &[E::Element]) -> Self {
        let mut levels = vec![Vec::new(); shared.size];
        levels[0] = entries.to_vec();
        Self {
            shared,
            field,
            levels,
            chosen: vec![],
            task: 0,
            found: Scan::default(),
            examined: 0,
            work: 0,
        }
    }

    /// Walks one task after another, until there are none left or the scan must stop.
    fn take_tasks(mut self, tasks: &[Vec<usize>]) -> Scan {
        loop {
            self.task = self.shared.next_task.fetch_add(1, Relaxed);
            let Some(prefix) = tasks.get(self.task) else { break };
            self.chosen.clear();
            if self.walk(prefix).and_then(|()| self.report()).is_err() {
                break;
            }
        }
        self.shared.examined.fetch_add(self.examined, Relaxed);
        self.found
    }

    /// Adds to the shared counts, and stops if the budget is used up or an earlier task has found a
    /// bad set.
    fn report(&mut self) -> Result<(), Stop> {
        let shared = self.shared;
        let examined = std::mem::take(&mut self.examined);
        let work = std::mem::take(&mut self.work);
        let examined = shared.examined.fetch_add(examined, Relaxed) + examined;
        let work = shared.work.fetch_add(work, Relaxed) + work;
        if let Some(progress) = &shared.options.progress {
            progress(examined, shared.budget.min(shared.total as u64));
        }
        if examined > shared.budget || work / WORK_PER_COALITION > shared.budget {
            shared.cut_short.store(true, Relaxed);
        }
        let stop =
            shared.cut_short.load(Relaxed) || shared.first_bad_task.load(Relaxed) < self.task;
        if stop { Err(Stop) } else { Ok(()) }
    }

    /// Notes that the chosen rows and `last` are dependent.
    fn record_bad(&mut self, last: usize) -> Result<(), Stop> {
        self.found.bad_count += 1;
        if self.found.bad.len() < MOST_LISTED {
            self.found.bad.push(self.chosen.iter().copied().chain([last]).collect());
        }
        if self.shared.goal == Goal::AllBad {
            return Ok(());
        }
        self.shared.first_bad_task.fetch_min(self.task, Relaxed);
        Err(Stop)
    }

    /// Visits every set that extends the chosen rows, first by `prefix`.
    fn walk(&mut self, prefix: &[usize]) -> Result<(), Stop> {
        let Shared { rows, cols, size, budget, .. } = *self.shared;
        let depth = self.chosen.len();
        let first = self.chosen.last().map_or(0, |last| last + 1);
        let width = cols.saturating_sub(depth);
        if depth + 1 == size {
            for row in first..rows {
                self.examined += 1;
                let entries = &self.levels[depth][(row - first) * width..][..width];
                if entries.iter().all(|&entry| entry == E::Element::default()) {
                    self.record_bad(row)?;
                }
            }
            return if self.examined + self.work > REPORT_EVERY.min(budget) {
                self.report()
            } else {
                Ok(())
            };
        }
        let (choices, rest) = match prefix.split_first() {
            Some((&row, rest)) => (row..row + 1, rest),
            None => (first..rows + 1 + depth - size, prefix),
        };
        for row in choices {
            self.eliminate(depth, row - first, rows - row - 1, width);
            self.chosen.push(row);
            self.walk(rest)?;
            self.chosen.pop();
        }
        Ok(())
    }

    /// Fills the next level. A row that is already zero makes every later one zero too, since
    /// every set that contains it is dependent.
    fn eliminate(&mut self, depth: usize, index: usize, later: usize, width: usize) {
        let (done, next) = self.levels.split_at_mut(depth + 1);
        let next = &mut next[0];
        let zero = E::Element::default();
        let length = later * width.saturating_sub(1);
        if next.len() < length {
            next.resize(length, zero);
        }
        self.work += length as u64;
        let (pivot_row, others) = done[depth][index * width..].split_at(width);
        let pivot = pivot_row.iter().position(|&entry| entry != zero).filter(|_| width > 1);
        let Some(pivot) = pivot else { return next[..length].fill(zero) };
        for (out, row) in next[..length].chunks_exact_mut(width - 1).zip(others.chunks_exact(width))
        {
            for (slot, out) in out.iter_mut().enumerate() {
                let col = slot + usize::from(slot >= pivot);
                *out = self.field.cross([row[col], pivot_row[pivot], row[pivot], pivot_row[col]]);
            }
        }
    }
}

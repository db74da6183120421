//! Calling sled without trusting it to return. It asserts on some kinds of damage, and after a
//! failed write it can wait for ever, above all while closing. So it gets a thread of its own,
//! which is left behind if it falls silent.

use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::time::{Duration, Instant};

use super::error::DatabaseFailure;
use crate::files;

/// The size of a segment of sled's log. Its default would make the smallest bundle take half a
/// megabyte.
pub(super) const SEGMENT_BYTES: usize = 1 << 12;
/// How long sled may be silent before it is taken to be stuck.
const PATIENCE: Duration = Duration::from_secs(60);
/// The free disk that any use of a database needs, since opening and closing write too.
const HEADROOM_BYTES: usize = 1 << 16;
/// How long sled's lock may outlive the previous handle before it is taken to be a child's.
const LOCK_PATIENCE: Duration = Duration::from_millis(500);

/// The process in which sled started its threads. They are global, and a fork leaves them behind.
static SLED_PROCESS: AtomicU32 = AtomicU32::new(0);

/// Fails if sled was started in a process that this one was forked from.
pub(super) fn check_not_forked() -> Result<(), DatabaseFailure> {
    let is_ours = [0, std::process::id()].contains(&SLED_PROCESS.load(SeqCst));
    if is_ours { Ok(()) } else { Err(DatabaseFailure::Forked) }
}

impl From<sled::Error> for DatabaseFailure {
    fn from(error: sled::Error) -> Self {
        use io::ErrorKind::{InvalidData, NotFound, UnexpectedEof};
        match error {
            sled::Error::Io(error)
                if !matches!(error.kind(), NotFound | UnexpectedEof | InvalidData) =>
            {
                Self::Disk(error)
            }
            _ => Self::Damage("its database cannot be read".into()),
        }
    }
}

/// What sled's thread tells the thread that waits for it.
enum News<T> {
    StillWorking,
    Done(Result<T, DatabaseFailure>),
}

/// A sled database that is opened on demand, for work whose result is a `T`.
pub(super) struct Database<T> {
    path: PathBuf,
    open: Option<sled::Db>,
    news: Sender<News<T>>,
}

impl<T> Database<T> {
    /// Returns the database, opening it if need be, and tells the waiting thread that the work goes
    /// on.
    pub fn get(&mut self) -> Result<&sled::Db, DatabaseFailure> {
        let _ = self.news.send(News::StillWorking);
        let database = self.open.take().map_or_else(|| open(&self.path), Ok)?;
        Ok(self.open.insert(database))
    }

    /// Closes the database until the next [`Self::get`].
    pub fn close(&mut self) {
        self.open = None;
    }
}

/// Opens or makes the database at `path`, even if a handle that is no longer used holds sled's
/// lock.
fn open(path: &Path) -> sled::Result<sled::Db> {
    let open = || {
        let config = sled::Config::new().path(path).segment_size(SEGMENT_BYTES);
        config.cache_capacity(1 << 20).flush_every_ms(None).open()
    };
    // Our own lock is held, so nobody else is using the database.
    let started = Instant::now();
    while started.elapsed() < LOCK_PATIENCE {
        match open() {
            Err(sled::Error::Io(error)) if error.to_string().contains("could not acquire lock") => {
                std::thread::sleep(Duration::from_millis(1));
            }
            opened => return opened,
        }
    }
    shed_lock(&path.join("db"))?;
    open()
}

/// Frees a database from sled's lock, which a child that was forked while it was open holds for as
/// long as it lives. The lock is on the log, which is small, so a copy takes its place.
fn shed_lock(log: &Path) -> io::Result<()> {
    let copy = log.with_extension("unlocked");
    fs::copy(log, &copy)?;
    files::sync(&copy)?;
    fs::rename(copy, log)
}

/// Does `work` on the database `name` in `folder`, on a thread of its own, and waits for it. The
/// caller holds the lock on `folder`.
pub(super) fn with_database<T: Send + 'static>(
    folder: &Path,
    name: &str,
    work: impl FnOnce(&mut Database<T>) -> Result<T, DatabaseFailure> + Send + 'static,
) -> Result<T, DatabaseFailure> {
    check_not_forked()?;
    SLED_PROCESS.store(std::process::id(), SeqCst);
    // A full disk is best met here, where it is an ordinary error.
    tempfile::tempfile_in(folder)?.write_all(&[0; HEADROOM_BYTES])?;
    let (news, inbox) = mpsc::channel();
    let mut database = Database { path: folder.join(name), open: None, news };
    let run = move || {
        let outcome = work(&mut database);
        // After a failed write, closing may never return. So the outcome is sent first.
        if !matches!(outcome, Err(DatabaseFailure::Disk(_))) {
            database.close();
        }
        let _ = database.news.send(News::Done(outcome));
    };
    std::thread::Builder::new().name("sdmm-sled".into()).spawn(run)?;
    loop {
        match inbox.recv_timeout(PATIENCE) {
            Ok(News::StillWorking) => {}
            Ok(News::Done(outcome)) => return outcome,
            Err(RecvTimeoutError::Timeout) => {
                return Err(DatabaseFailure::Disk(io::Error::other(
                    "the database stopped responding",
                )));
            }
            Err(RecvTimeoutError::Disconnected) => {
                return Err(DatabaseFailure::Damage("its database is corrupt".into()));
            }
        }
    }
}

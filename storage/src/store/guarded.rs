//! Calling sled without trusting it to return. It asserts on some kinds of damage, and after a
//! failed write it can wait for ever, above all while closing. So it gets a thread of its own,
//! which is left behind if it falls silent.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::time::Duration;

/// sled's default would make the smallest bundle take half a megabyte.
pub(super) const SEGMENT_BYTES: usize = 1 << 12;
const FOLDER: &str = "sled";
const PATIENCE: Duration = Duration::from_secs(60);
/// Opening and closing write too, even when the work only reads.
const HEADROOM_BYTES: usize = 1 << 16;

pub(super) enum Failure {
    /// The machine's fault: the bundle may be sound.
    Disk(io::Error),
    Damage(String),
}

impl From<sled::Error> for Failure {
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

impl From<Failure> for io::Error {
    fn from(failure: Failure) -> Self {
        match failure {
            Failure::Disk(error) => error,
            Failure::Damage(reason) => Self::other(reason),
        }
    }
}

pub(super) struct Database<T> {
    path: PathBuf,
    open: Option<sled::Db>,
    /// `None` is a sign of life.
    news: Sender<Option<Result<T, Failure>>>,
}

impl<T> Database<T> {
    /// Opens it if need be.
    pub fn get(&mut self) -> Result<&sled::Db, Failure> {
        let _ = self.news.send(None);
        let database = self.open.take().map_or_else(|| open(&self.path), Ok)?;
        Ok(self.open.insert(database))
    }

    pub fn close(&mut self) {
        self.open = None;
    }
}

fn open(path: &Path) -> sled::Result<sled::Db> {
    let open = || {
        let config = sled::Config::new().path(path).segment_size(SEGMENT_BYTES);
        config.cache_capacity(1 << 20).flush_every_ms(None).open()
    };
    // Our own lock is held, but sled's can outlive the previous handle for a moment.
    for _ in 0..10_000 {
        match open() {
            Err(sled::Error::Io(error)) if error.to_string().contains("could not acquire lock") => {
                std::thread::sleep(Duration::from_millis(1));
            }
            opened => return opened,
        }
    }
    open()
}

pub(super) fn with_database<T: Send + 'static>(
    bundle_folder: &Path,
    work: impl FnOnce(&mut Database<T>) -> Result<T, Failure> + Send + 'static,
) -> Result<T, Failure> {
    // A full disk is best met here, where it is an ordinary error.
    tempfile::tempfile_in(bundle_folder)
        .and_then(|mut probe| probe.write_all(&[0; HEADROOM_BYTES]))
        .map_err(Failure::Disk)?;
    let (news, inbox) = mpsc::channel();
    let mut database = Database { path: bundle_folder.join(FOLDER), open: None, news };
    let run = move || {
        let outcome = work(&mut database);
        if !matches!(outcome, Err(Failure::Disk(_))) {
            database.close();
        }
        let _ = database.news.send(Some(outcome));
    };
    std::thread::Builder::new().name("sdmm-sled".into()).spawn(run).map_err(Failure::Disk)?;
    loop {
        match inbox.recv_timeout(PATIENCE) {
            Ok(None) => {}
            Ok(Some(outcome)) => return outcome,
            Err(RecvTimeoutError::Timeout) => {
                return Err(Failure::Disk(io::Error::other("the database stopped responding")));
            }
            Err(RecvTimeoutError::Disconnected) => {
                return Err(Failure::Damage("its database is corrupt".into()));
            }
        }
    }
}

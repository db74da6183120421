//! A worker's log. A thread of its own writes it to standard error, so that the worker goes on
//! when nobody reads that.

use std::fmt::Display;
use std::io::{self, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::time::Duration;

use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::prelude::*;

/// How many lines may wait to be written. Further ones are dropped, and counted.
const MOST_WAITING: usize = 4096;
/// How long a worker that has ended waits for its last lines to be written.
const LAST_LINES: Duration = Duration::from_secs(2);

enum Entry {
    Line(Vec<u8>),
    /// A marker, whose sender is dropped once all that came before has been written.
    Flush(mpsc::Sender<()>),
}

/// The end of the queue into which lines are put. It never blocks.
#[derive(Clone)]
struct Queue {
    entries: SyncSender<Entry>,
    dropped: Arc<AtomicU64>,
}

impl Write for Queue {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        if self.entries.try_send(Entry::Line(line.into())).is_err() {
            self.dropped.fetch_add(1, Relaxed);
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn write_all(entries: Receiver<Entry>, dropped: &AtomicU64) {
    for entry in entries {
        match entry {
            Entry::Line(line) => drop(io::stderr().write_all(&line)),
            Entry::Flush(written) => drop(written),
        }
        if let count @ 1.. = dropped.swap(0, Relaxed) {
            let _ = writeln!(
                io::stderr(),
                "note: {count} lines were dropped while nobody read this log"
            );
        }
    }
}

/// The log of this process. Dropping it waits a moment for what is still to be written.
pub(super) struct Log(Queue);

impl Log {
    pub fn start(level: LevelFilter) -> io::Result<Self> {
        let (entries, waiting) = mpsc::sync_channel(MOST_WAITING);
        let queue = Queue { entries, dropped: Arc::default() };
        let dropped = queue.dropped.clone();
        let writer = std::thread::Builder::new().name("sdmm-log".into());
        writer.spawn(move || write_all(waiting, &dropped))?;
        // Below `info` the HTTP/2 library may quote what it carries.
        let filter =
            Targets::new().with_target("sdmm", level).with_default(level.min(LevelFilter::INFO));
        let log = Self(queue.clone());
        let lines = tracing_subscriber::fmt::layer()
            .with_target(false)
            .with_writer(move || queue.clone())
            .log_internal_errors(false);
        let _ = tracing_subscriber::registry().with(filter).with(lines).try_init();
        Ok(log)
    }

    /// Writes a note, whatever the level.
    pub fn note(&self, text: impl Display) {
        let _ = self.0.clone().write_all(format!("note: {text}\n").as_bytes());
    }
}

impl Drop for Log {
    fn drop(&mut self) {
        let (written, done) = mpsc::channel();
        let _ = self.0.entries.try_send(Entry::Flush(written));
        let _ = done.recv_timeout(LAST_LINES);
    }
}

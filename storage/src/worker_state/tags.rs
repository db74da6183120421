//! The tags of the bundles that a worker has seen spent.
//!
//! They are kept in generations, each a set and a numbered file of bare tags, and the oldest
//! generation goes whole. So damage to a file loses only the tags that it touches.

use std::collections::{HashSet, VecDeque};
use std::fs::{self, File, OpenOptions};
use std::io;
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::sync::mpsc::{self, SyncSender};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use rustix::fs::{FallocateFlags, fallocate};
use rustix::io::Errno;

use super::error::{StateError, disk};
use super::folder::{StateFolder, is_at};
use super::mutex::locked;
use crate::files;

type Tag = [u8; 16];

/// The tags in a full generation, which is as many as a table of 2^18 places holds.
const GENERATION_TAGS: usize = 229_376;
/// How many generations are kept. All but the newest are full, which makes over a million tags.
const GENERATIONS: usize = 6;
/// The least time between two syncs of the newest file.
const SYNC_PAUSE: Duration = Duration::from_millis(200);
/// The disk that is set aside past the end of the newest file, for the jobs that are being greeted.
const ROOM_AHEAD_BYTES: u64 = 4096;

/// Tags that were seen in one stretch of time, and are forgotten together.
#[derive(Default)]
struct Generation {
    number: u64,
    tags: HashSet<Tag>,
    /// How many tags its file holds, which is more than the set does if damage made some equal.
    count: usize,
}

/// The newest generation's file, and the way to the thread that syncs it.
struct Log {
    folder: StateFolder,
    file: Arc<File>,
    to_sync: SyncSender<Arc<File>>,
}

struct Generations {
    /// The newest first.
    sets: VecDeque<Generation>,
    log: Option<Log>,
}

/// The newest million or more tags that a worker has been told.
pub struct SeenTags(Mutex<Generations>);

fn open_file(folder: &StateFolder, number: u64) -> io::Result<Arc<File>> {
    let path = folder.path.join(number.to_string());
    let file =
        OpenOptions::new().write(true).create(true).truncate(false).mode(0o600).open(path)?;
    files::sync(&folder.path).map(|()| Arc::new(file))
}

/// Reads the newest generations, and starts the thread that syncs their file.
fn load(folder: StateFolder, names: &[String]) -> io::Result<Generations> {
    let mut numbers: Vec<u32> = names.iter().filter_map(|name| name.parse().ok()).collect();
    numbers.sort_unstable_by(|a, b| b.cmp(a));
    let mut sets = VecDeque::new();
    for number in numbers {
        let path = folder.path.join(number.to_string());
        if sets.len() == GENERATIONS {
            fs::remove_file(path)?;
            continue;
        }
        let bytes = fs::read(path)?;
        let (tags, _torn) = bytes.as_chunks();
        let count = tags.len();
        let tags = tags.iter().copied().collect();
        sets.push_back(Generation { number: number.into(), tags, count });
    }
    if sets.is_empty() {
        sets.push_back(Generation::default());
    }
    let (to_sync, written) = mpsc::sync_channel::<Arc<File>>(1);
    std::thread::Builder::new().name("sdmm-tags".into()).spawn(move || {
        for file in written {
            let _ = file.sync_data();
            std::thread::sleep(SYNC_PAUSE);
        }
    })?;
    let file = open_file(&folder, sets[0].number)?;
    Ok(Generations { sets, log: Some(Log { folder, file, to_sync }) })
}

impl SeenTags {
    /// Loads what the folder holds. With none, the tags are kept in memory alone.
    pub fn open(folder: Option<&StateFolder>) -> Result<Self, StateError> {
        let generations = match folder {
            None => Generations { sets: [Generation::default()].into(), log: None },
            Some(state) => {
                let (folder, names) = state.part("tags")?;
                load(folder, &names).map_err(disk(&state.path))?
            }
        };
        Ok(Self(Mutex::new(generations)))
    }

    /// Makes sure that a tag could be written now, and that a restart would find it.
    pub fn make_ready(&self) -> io::Result<()> {
        locked(&self.0).make_ready()
    }

    /// Tests that a tag could be written now, and that the next generation's file could be made.
    pub fn probe(&self) -> io::Result<()> {
        self.make_ready()?;
        let folder = locked(&self.0).log.as_ref().map(|log| log.folder.clone());
        folder.as_ref().map_or(Ok(()), StateFolder::probe)
    }

    /// Remembers a tag, and returns whether it was seen before. Once this returns the tag survives
    /// a killed process, and a moment later a power cut.
    pub fn record(&self, tag: Tag) -> io::Result<bool> {
        let mut generations = locked(&self.0);
        if generations.sets.iter().any(|generation| generation.tags.contains(&tag)) {
            return Ok(true);
        }
        if generations.sets[0].count >= GENERATION_TAGS {
            generations.begin_next()?;
        }
        generations.restore_file()?;
        let Generations { sets, log } = &mut *generations;
        if let Some(Log { file, to_sync, .. }) = log {
            file.write_all_at(&tag, (sets[0].count * tag.len()) as u64)?;
            // If the channel is full, a sync is coming anyway.
            let _ = to_sync.try_send(file.clone());
        }
        sets[0].tags.insert(tag);
        sets[0].count += 1;
        Ok(false)
    }
}

impl Generations {
    /// Writes the newest generation's file again if it has been removed or replaced. It fails if the
    /// folder has been, since another worker may then be using what is at its path.
    fn restore_file(&mut self) -> io::Result<()> {
        let Some(log) = &mut self.log else { return Ok(()) };
        let newest = &mut self.sets[0];
        log.folder.check_in_place()?;
        if !is_at(&log.file, &log.folder.path.join(newest.number.to_string()))? {
            let file = open_file(&log.folder, newest.number)?;
            file.write_all_at(&Vec::from_iter(newest.tags.iter().flatten().copied()), 0)?;
            file.sync_data()?;
            newest.count = newest.tags.len();
            log.file = file;
        }
        Ok(())
    }

    /// Restores the file if need be, and sets aside disk for the next tags.
    fn make_ready(&mut self) -> io::Result<()> {
        self.restore_file()?;
        let Some(log) = &self.log else { return Ok(()) };
        let end = (self.sets[0].count * size_of::<Tag>()) as u64;
        match fallocate(&*log.file, FallocateFlags::KEEP_SIZE, end, ROOM_AHEAD_BYTES) {
            Err(Errno::OPNOTSUPP | Errno::NOSYS | Errno::INVAL) => Ok(()),
            outcome => Ok(outcome?),
        }
    }

    /// Starts a new generation, and forgets the oldest if there are then too many.
    fn begin_next(&mut self) -> io::Result<()> {
        let number = self.sets[0].number + 1;
        if let Some(log) = &mut self.log {
            log.file.sync_data()?;
            log.file = open_file(&log.folder, number)?;
            if let Some(oldest) = self.sets.get(GENERATIONS - 1) {
                let _ = fs::remove_file(log.folder.path.join(oldest.number.to_string()));
            }
        }
        self.sets.truncate(GENERATIONS - 1);
        self.sets.push_front(Generation { number, ..Generation::default() });
        Ok(())
    }
}

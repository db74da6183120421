//! A file's bytes, which can be read from any offset whether they are on disk or in memory.

use std::fs::File;
use std::io::{self, ErrorKind, Read, Seek, SeekFrom};
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use bytes::Bytes;

/// Where a binary format's bytes are. Clones share them.
#[derive(Clone)]
pub(super) enum Source {
    Disk {
        file: Arc<File>,
        length: u64,
    },
    /// What came through a pipe, or out of gzip.
    Memory(Bytes),
}

impl Source {
    pub fn length(&self) -> u64 {
        match self {
            Self::Disk { length, .. } => *length,
            Self::Memory(bytes) => bytes.len() as u64,
        }
    }

    /// Reads some of the bytes at `offset`, and returns how many: none at the end.
    pub fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        match self {
            _ if offset >= self.length() => Ok(0),
            Self::Disk { file, .. } => file.read_at(buffer, offset),
            Self::Memory(bytes) => (&bytes[offset as usize..]).read(buffer),
        }
    }

    /// A stream of the bytes from `offset` on.
    pub fn stream(&self, offset: u64) -> Stream {
        Stream { source: self.clone(), offset }
    }
}

/// A position in a [`Source`], which moves as it is read.
pub(super) struct Stream {
    source: Source,
    offset: u64,
}

impl Read for Stream {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.source.read_at(buffer, self.offset)?;
        self.offset += length as u64;
        Ok(length)
    }
}

impl Seek for Stream {
    fn seek(&mut self, position: SeekFrom) -> io::Result<u64> {
        let offset = match position {
            SeekFrom::Start(offset) => Some(offset),
            SeekFrom::End(step) => self.source.length().checked_add_signed(step),
            SeekFrom::Current(step) => self.offset.checked_add_signed(step),
        };
        self.offset = offset.ok_or(ErrorKind::InvalidInput)?;
        Ok(self.offset)
    }
}

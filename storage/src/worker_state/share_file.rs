//! One segment of a placed share on disk: a line of JSON, the packed entries, and a CRC-32 of the
//! file's name and both of those.
//!
//! A chain's first segment is `shares/OWNER-ID`, and its time of change is the chain's last use.
//! Each later one is `segments-v1/OWNER-ID-AFTER`, so the names alone tell how they are linked.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::path::Path;

use hex::FromHex;
use sdmm_algebra::{Field, PackedMatrix};
use serde::{Deserialize, Serialize};

use super::chains::{Key, SegmentId};

/// How many entries are read or written at a time.
const RUN: usize = 1 << 16;
const LONGEST_HEADER: u64 = 512;

#[derive(Serialize, Deserialize)]
struct Header {
    field: String,
    rows: usize,
    cols: usize,
    /// Which share of its sharing this is. Older workers neither write nor read it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    share: Option<usize>,
}

/// The name of a segment's file.
pub(super) fn name(key: Key, after: Option<SegmentId>) -> String {
    let after = after.map(|after| format!("-{}", hex::encode(after))).unwrap_or_default();
    format!("{}-{}{after}", hex::encode(key.owner), hex::encode(key.id))
}

/// Undoes [`name`].
pub(super) fn parse_name(name: &str) -> Option<(Key, Option<SegmentId>)> {
    let mut parts = name.splitn(3, '-');
    let owner = FromHex::from_hex(parts.next()?).ok()?;
    let id = FromHex::from_hex(parts.next()?).ok()?;
    Some((Key { owner, id }, parts.next().map(FromHex::from_hex).transpose().ok()?))
}

fn checksum(name: &str, header: &[u8]) -> crc32fast::Hasher {
    let mut sum = crc32fast::Hasher::new();
    sum.update(name.as_bytes());
    sum.update(header);
    sum
}

/// Writes and syncs a file that is to be given this `name`.
pub(super) fn write(
    mut file: &File,
    name: &str,
    number: Option<usize>,
    entries: &PackedMatrix,
) -> io::Result<()> {
    let field = entries.field();
    let header = Header {
        field: field.to_string(),
        rows: entries.rows(),
        cols: entries.cols(),
        share: number,
    };
    let header = serde_json::to_string(&header)? + "\n";
    file.write_all(header.as_bytes())?;
    let mut sum = checksum(name, header.as_bytes());
    let mut packed = vec![];
    let count = entries.rows() * entries.cols();
    for first in (0..count).step_by(RUN) {
        packed.resize(RUN.min(count - first) * field.entry_bytes(), 0);
        entries.read_packed(first, &mut packed);
        sum.update(&packed);
        file.write_all(&packed)?;
    }
    file.write_all(&sum.finalize().to_le_bytes())?;
    file.sync_all()
}

/// A file whose header has been read. Damage is reported as [`io::ErrorKind::InvalidData`].
pub(super) struct ShareFile {
    pub field: Field,
    pub rows: usize,
    pub cols: usize,
    pub number: Option<usize>,
    rest: BufReader<File>,
    sum: crc32fast::Hasher,
}

fn damaged() -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, "it is damaged")
}

impl ShareFile {
    /// `likely` is the field of the segment before, which saves proving its prime again.
    pub fn open(folder: &Path, name: &str, likely: Option<Field>) -> io::Result<Self> {
        let file = File::open(folder.join(name))?;
        let length = file.metadata()?.len();
        let mut rest = BufReader::new(file);
        let mut line = vec![];
        rest.by_ref().take(LONGEST_HEADER).read_until(b'\n', &mut line)?;
        let Header { field, rows, cols, share } =
            serde_json::from_slice(&line).map_err(|_| damaged())?;
        let field = match likely.filter(|likely| likely.to_string() == field) {
            Some(likely) => likely,
            None => field.parse().map_err(io::Error::other)?,
        };
        let entries = (rows as u64).saturating_mul(cols as u64);
        let body = entries.saturating_mul(field.entry_bytes() as u64);
        if length.checked_sub(line.len() as u64 + 4) != Some(body) {
            return Err(damaged());
        }
        Ok(Self { field, rows, cols, number: share, rest, sum: checksum(name, &line) })
    }

    /// Reads the entries, and tests them against the checksum.
    pub fn entries(self) -> io::Result<PackedMatrix> {
        let Self { field, rows, cols, mut rest, mut sum, .. } = self;
        let mut entries = PackedMatrix::zeros(field, rows, cols);
        let mut packed = vec![];
        for first in (0..rows * cols).step_by(RUN) {
            packed.resize(RUN.min(rows * cols - first) * field.entry_bytes(), 0);
            rest.read_exact(&mut packed)?;
            sum.update(&packed);
            if !entries.write_packed(first, &packed) {
                return Err(damaged());
            }
        }
        let mut stored = [0; 4];
        rest.read_exact(&mut stored)?;
        if stored == sum.finalize().to_le_bytes() { Ok(entries) } else { Err(damaged()) }
    }
}

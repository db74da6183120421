//! The pages of a column chunk, unpacked within the limits.
//!
//! The `parquet` crate's own codecs fill as much memory as a page claims or unpacks to. So that
//! crate is told that the chunk is not compressed, and its pages are unpacked here.

use std::io::Read;
use std::sync::Arc;

use bytes::Bytes;
use flate2::bufread::MultiGzDecoder;
use lz4_flex::block::{DecompressError, decompress_into};
use parquet::basic::{Compression, Encoding};
use parquet::column::page::{Page, PageMetadata, PageReader};
use parquet::errors::Result as ParquetResult;
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::serialized_reader::SerializedPageReader;
use ruzstd::decoding::StreamingDecoder;

use super::lengths;
use crate::matrix_files::error::Fault;
use crate::matrix_files::limits::{MAX_PARQUET_GROWTH, MAX_UNPACKED_BYTES, SMALL_UNPACKED_BYTES};
use crate::matrix_files::source::Source;

const BROTLI_BUFFER_BYTES: usize = 1 << 15;

/// The pages of one column chunk, in order.
pub(super) struct Pages {
    packed: SerializedPageReader<Source>,
    /// The next page, still packed, if it has been looked at.
    peeked: Option<Page>,
    codec: Compression,
    /// How many lists of levels start a page of version 1: for repetition, and for definition.
    level_lists: usize,
    /// How many more values the chunk claims to have.
    values_left: u64,
    has_dictionary: bool,
}

impl Pages {
    /// The pages of a chunk that has this many rows.
    pub fn open(source: &Source, chunk: &ColumnChunkMetaData, rows: usize) -> ParquetResult<Self> {
        let as_stored = chunk.clone().into_builder().set_compression(Compression::UNCOMPRESSED);
        let source = Arc::new(source.clone());
        let leaf = chunk.column_descr();
        Ok(Self {
            packed: SerializedPageReader::new(source, &as_stored.build()?, rows, None)?,
            peeked: None,
            codec: chunk.compression(),
            level_lists: usize::from(leaf.max_rep_level() > 0)
                + usize::from(leaf.max_def_level() > 0),
            values_left: chunk.num_values() as u64,
            has_dictionary: false,
        })
    }

    /// How many values the pages claim in all, with their nulls. Only their headers are read.
    pub fn count_values(mut self) -> ParquetResult<u64> {
        let mut count = 0_u64;
        while let Some(header) = self.packed.peek_next_page()? {
            let values = header.num_levels.unwrap_or(0) as u64;
            self.values_left = self.values_left.checked_sub(values).ok_or(Fault::DamagedParquet)?;
            count += values;
            self.packed.skip_next_page()?;
        }
        Ok(count)
    }

    /// The next page that has any values, still packed.
    fn next_packed(&mut self) -> ParquetResult<Option<Page>> {
        if let Some(page) = self.peeked.take() {
            return Ok(Some(page));
        }
        while let Some(page) = self.packed.get_next_page()? {
            if page.is_dictionary_page() {
                self.has_dictionary = true;
                return Ok(Some(page));
            }
            let values_left = self.values_left.checked_sub(page.num_values().into());
            self.values_left = values_left.ok_or(Fault::DamagedParquet)?;
            // Arrow writes empty pages, which the `parquet` crate takes for the chunk's end.
            if page.num_values() > 0 {
                return Ok(Some(page));
            }
        }
        Ok(None)
    }

    /// Unpacks a page in place, and refuses one for which the decoders would panic or take more
    /// memory than it can fill.
    fn unpack_page(&self, page: &mut Page) -> Result<(), Fault> {
        let value_count = u64::from(page.num_values());
        let encoding = page.encoding();
        let uses_dictionary =
            matches!(encoding, Encoding::RLE_DICTIONARY | Encoding::PLAIN_DICTIONARY);
        let is_sound = match page {
            Page::DictionaryPage { buf, .. } => {
                *buf = self.unpack(buf.clone(), 0)?;
                // Each value takes a byte at least, but for the two bools.
                value_count <= buf.len() as u64 + 2
            }
            _ if uses_dictionary && !self.has_dictionary => false,
            Page::DataPage { buf, .. } => {
                *buf = self.unpack(buf.clone(), 0)?;
                let values = (0..self.level_lists).try_fold(&buf[..], |rest, _| after_levels(rest));
                lengths::are_plausible(values.unwrap_or_default(), encoding, value_count)
            }
            Page::DataPageV2 {
                buf,
                def_levels_byte_len,
                rep_levels_byte_len,
                is_compressed,
                ..
            } => {
                // The levels come first, and are never compressed.
                let levels = *def_levels_byte_len as usize + *rep_levels_byte_len as usize;
                if levels > buf.len() {
                    return Err(Fault::DamagedParquet);
                }
                if *is_compressed {
                    *buf = self.unpack(buf.clone(), levels)?;
                }
                lengths::are_plausible(&buf[levels..], encoding, value_count)
            }
        };
        if is_sound { Ok(()) } else { Err(Fault::DamagedParquet) }
    }

    /// A page with all but its first `plain_bytes` unpacked.
    fn unpack(&self, page: Bytes, plain_bytes: usize) -> Result<Bytes, Fault> {
        let (plain, packed) = page.split_at(plain_bytes);
        let growth = MAX_PARQUET_GROWTH * packed.len() as u64;
        let limit = growth.clamp(SMALL_UNPACKED_BYTES, MAX_UNPACKED_BYTES) as usize;
        let unpacked = match self.codec {
            Compression::UNCOMPRESSED => return Ok(page),
            _ if packed.is_empty() => return Ok(page),
            Compression::SNAPPY => unsnap(packed, limit)?,
            Compression::GZIP(_) => read_within(MultiGzDecoder::new(packed), limit)?,
            Compression::BROTLI(_) => {
                let stream = brotli_decompressor::Decompressor::new(packed, BROTLI_BUFFER_BYTES);
                read_within(stream, limit)?
            }
            Compression::ZSTD(_) => unzstd(packed, limit)?,
            Compression::LZ4_RAW => unlz4(packed, limit)?,
            // Writers disagree on whether this codec has Hadoop's frames.
            Compression::LZ4 => unlz4_frames(packed, limit).or_else(|_| unlz4(packed, limit))?,
            Compression::LZO => return Err(Fault::ForeignFormat("a Parquet file packed with LZO")),
        };
        Ok(if plain.is_empty() { unpacked } else { [plain, &unpacked].concat() }.into())
    }
}

/// What follows a list of levels that starts with its length in bytes.
fn after_levels(page: &[u8]) -> Option<&[u8]> {
    let (length, rest) = page.split_first_chunk()?;
    rest.get(u32::from_le_bytes(*length) as usize..)
}

/// Unpacks a stream to its end, unless that is past `limit` bytes.
fn read_within(stream: impl Read, limit: usize) -> Result<Vec<u8>, Fault> {
    let mut bytes = Vec::new();
    stream.take(limit as u64 + 1).read_to_end(&mut bytes).map_err(|_| Fault::DamagedParquet)?;
    if bytes.len() > limit { Err(Fault::ParquetUnpacksTooFar) } else { Ok(bytes) }
}

fn unsnap(packed: &[u8], limit: usize) -> Result<Vec<u8>, Fault> {
    // Snappy cannot grow this much, so the length that it starts with is wrong.
    if !snap::raw::decompress_len(packed).is_ok_and(|length| length <= limit) {
        return Err(Fault::DamagedParquet);
    }
    snap::raw::Decoder::new().decompress_vec(packed).map_err(|_| Fault::DamagedParquet)
}

/// Unpacks one Zstandard frame after another.
fn unzstd(mut packed: &[u8], limit: usize) -> Result<Vec<u8>, Fault> {
    let mut bytes = Vec::new();
    while !packed.is_empty() {
        let mut frame = StreamingDecoder::new(&mut packed).map_err(|_| Fault::DamagedParquet)?;
        bytes.append(&mut read_within(&mut frame, limit - bytes.len())?);
        let sum = frame.decoder.get_checksum_from_data();
        if sum.is_some() && sum != frame.decoder.get_calculated_checksum() {
            return Err(Fault::DamagedParquet);
        }
    }
    Ok(bytes)
}

/// Unpacks a bare LZ4 block, which does not say how long it is.
fn unlz4(packed: &[u8], limit: usize) -> Result<Vec<u8>, Fault> {
    let mut room = packed.len();
    loop {
        room = limit.min(4 * room + 64);
        let mut bytes = vec![0; room];
        match decompress_into(packed, &mut bytes) {
            Ok(length) => {
                bytes.truncate(length);
                bytes.shrink_to_fit();
                return Ok(bytes);
            }
            Err(DecompressError::OutputTooSmall { .. }) if room < limit => {}
            Err(_) => return Err(Fault::DamagedParquet),
        }
    }
}

/// Unpacks LZ4 blocks that each follow their unpacked and their packed length.
fn unlz4_frames(mut packed: &[u8], limit: usize) -> Result<Vec<u8>, Fault> {
    let mut bytes = Vec::new();
    while let Some((lengths, rest)) = packed.split_first_chunk() {
        let lengths = u64::from_be_bytes(*lengths);
        let (block, rest) =
            rest.split_at_checked(lengths as u32 as usize).ok_or(Fault::DamagedParquet)?;
        let mut block = unlz4(block, limit - bytes.len())?;
        if block.len() as u64 != lengths >> 32 {
            return Err(Fault::DamagedParquet);
        }
        bytes.append(&mut block);
        packed = rest;
    }
    if packed.is_empty() { Ok(bytes) } else { Err(Fault::DamagedParquet) }
}

impl PageReader for Pages {
    fn get_next_page(&mut self) -> ParquetResult<Option<Page>> {
        let mut page = self.next_packed()?;
        page.iter_mut().try_for_each(|page| self.unpack_page(page))?;
        Ok(page)
    }

    // The `parquet` crate's own peeking panics on a page whose header is of another type's.
    fn peek_next_page(&mut self) -> ParquetResult<Option<PageMetadata>> {
        self.peeked = self.next_packed()?;
        Ok(self.peeked.as_ref().map(|page| PageMetadata {
            num_rows: match page {
                Page::DataPageV2 { num_rows, .. } => Some(*num_rows as usize),
                _ => None,
            },
            num_levels: page.is_data_page().then_some(page.num_values() as usize),
            is_dict: page.is_dictionary_page(),
        }))
    }

    fn skip_next_page(&mut self) -> ParquetResult<()> {
        self.next_packed().map(drop)
    }
}

impl Iterator for Pages {
    type Item = ParquetResult<Page>;

    fn next(&mut self) -> Option<Self::Item> {
        self.get_next_page().transpose()
    }
}

//! Checks that a matrix suits a format, and hands it to that format's writer.

use std::io::{self, Seek};
use std::path::{Path, PathBuf};

use sdmm_phases::numbers::{NumberMatrix, Values};

use super::atomic::{Draft, check_free_space};
use super::error::{Fault, FileError, Located, Place};
use super::format::OutputFormat;
use super::matrix_file::Labels;
use super::table::TableWriter;
use super::value::{WordSurvey, first_not_finite};
use super::{market, npy};

/// Checks that a result could be written to `path`, and leaves nothing behind.
pub fn check_output(path: &Path) -> Result<OutputFormat, FileError> {
    Draft::beside(path)
        .and_then(Draft::check_space)
        .and_then(|()| OutputFormat::of(path).ok_or(Fault::UnknownExtension))
        .map_err(|fault| FileError::new(path, fault))
}

/// Checks that the disk has room for the least that a result of this many entries takes at `path`.
pub fn check_room(path: &Path, entries: u64) -> Result<(), FileError> {
    // In text, an entry takes at least a digit and a separator.
    let entry_bytes = if matches!(OutputFormat::of(path), Some(OutputFormat::Npy)) { 8 } else { 2 };
    check_free_space(path, entries.saturating_mul(entry_bytes))
        .map_err(|fault| FileError::new(path, fault))
}

/// Writes `matrix` atomically, in the format that the extension names.
///
/// Only text tables hold `labels`. `as_vector` makes a `.npy` file 1-D and affects no other format.
pub fn write(
    path: &Path,
    matrix: &NumberMatrix,
    labels: &Labels,
    as_vector: bool,
) -> Result<(), FileError> {
    let mut writer = BandWriter::create(path, matrix.rows(), matrix.cols(), labels)?;
    if as_vector && let Encoder::Npy { shape } = &mut writer.encoder {
        if matrix.rows() > 1 && matrix.cols() > 1 {
            return Err(FileError::new(path, Fault::NotAVector));
        }
        *shape = vec![matrix.rows() * matrix.cols()];
    }
    writer.push(matrix)?;
    writer.finish()
}

/// Writes a matrix from top to bottom, a band of whole rows at a time, in the format that the
/// extension names. The file appears when it is finished, and dropping the writer leaves nothing.
pub struct BandWriter<'a> {
    path: PathBuf,
    draft: Draft,
    encoder: Encoder<'a>,
    words: WordSurvey,
    rows: usize,
    cols: usize,
    rows_written: usize,
}

/// What each format keeps between bands.
enum Encoder<'a> {
    Table(TableWriter<'a>),
    Npy {
        shape: Vec<usize>,
    },
    /// The format lists columns, so the bands wait in memory.
    Market(Vec<NumberMatrix>),
}

impl<'a> BandWriter<'a> {
    /// Starts a matrix of this shape. Only text tables hold `labels`.
    pub fn create(
        path: &Path,
        rows: usize,
        cols: usize,
        labels: &'a Labels,
    ) -> Result<Self, FileError> {
        let refuse = |fault| FileError::new(path, fault);
        let format = OutputFormat::of(path).ok_or(Fault::UnknownExtension).map_err(refuse)?;
        check_label_count(&labels.rows, rows, "rows").map_err(refuse)?;
        check_label_count(&labels.cols, cols, "columns").map_err(refuse)?;
        let table = |delimiter| Encoder::Table(TableWriter { labels, delimiter, rows });
        let encoder = match format {
            OutputFormat::Csv => table(b','),
            OutputFormat::Tsv => table(b'\t'),
            OutputFormat::Text => table(b' '),
            OutputFormat::Npy => Encoder::Npy { shape: vec![rows, cols] },
            OutputFormat::MatrixMarket => Encoder::Market(vec![]),
        };
        let mut draft = Draft::beside(path).map_err(refuse)?;
        match &encoder {
            Encoder::Table(table) => table.write_header(draft.out()),
            Encoder::Npy { .. } => npy::leave_room_for_header(draft.out()),
            Encoder::Market(_) => Ok(()),
        }
        .map_err(|error| refuse(Fault::Write(error)))?;
        let words = WordSurvey::default();
        Ok(Self { path: path.to_owned(), draft, encoder, words, rows, cols, rows_written: 0 })
    }

    /// Adds the next rows. The bands of one matrix must be all integers or all floats.
    pub fn push(&mut self, band: &NumberMatrix) -> Result<(), FileError> {
        assert!(band.cols() == self.cols && self.rows_written + band.rows() <= self.rows);
        self.encode(band).map_err(|fault| FileError::new(&self.path, fault))?;
        self.rows_written += band.rows();
        Ok(())
    }

    fn encode(&mut self, band: &NumberMatrix) -> Result<(), Located> {
        let not_finite = match band.values() {
            Values::Float(values) => first_not_finite(values),
            Values::Float32(values) => first_not_finite(values),
            _ => None,
        };
        if let Some(index) = not_finite {
            let row = self.rows_written + index / self.cols;
            return Err(Fault::NotFinite.at(Place::Index { row, col: index % self.cols }));
        }
        let written = match &mut self.encoder {
            Encoder::Table(table) => table.write_rows(self.draft.out(), band, self.rows_written),
            Encoder::Npy { .. } => {
                self.words.add(band.values())?;
                npy::write_values(self.draft.out(), band.values())
            }
            Encoder::Market(bands) => {
                self.words.add(band.values())?;
                bands.push(band.clone());
                Ok(())
            }
        };
        Ok(written.map_err(Fault::Write)?)
    }

    /// Syncs the file and gives it its name. Panics if rows are still to come.
    pub fn finish(self) -> Result<(), FileError> {
        assert_eq!(self.rows_written, self.rows);
        let Self { path, mut draft, encoder, words, .. } = self;
        let publish = || -> io::Result<()> {
            match encoder {
                Encoder::Table(_) => {}
                Encoder::Npy { shape } => {
                    // Only now is it known which type holds every band.
                    draft.out().rewind()?;
                    npy::write_header(draft.out(), &shape, words.word_type())?;
                }
                Encoder::Market(bands) => market::write(draft.out(), &bands, &words)?,
            }
            draft.publish()
        };
        publish().map_err(|error| FileError::new(&path, Fault::Write(error)))
    }
}

fn check_label_count(
    labels: &Option<Vec<String>>,
    expected: usize,
    axis: &'static str,
) -> Result<(), Fault> {
    match labels.as_ref().map(Vec::len) {
        Some(found) if found != expected => Err(Fault::LabelCount { found, expected, axis }),
        _ => Ok(()),
    }
}

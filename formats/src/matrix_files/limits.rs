//! How far a small file may grow in memory. `docs/files.md` states these limits.

/// The most digits that an integer may have. Conversion time is quadratic in this.
pub(super) const MAX_DIGITS: usize = 10_000;
/// The most zeros that an exponent may add, so that a short cell cannot take much memory.
pub(super) const MAX_PADDING_ZEROS: i64 = 1000;
/// The most bytes that a gzip file, an array in a `.npz` file or a Parquet page may unpack to.
pub(super) const MAX_UNPACKED_BYTES: u64 = 1 << 30;
/// The most bytes that a sparse matrix may expand to: 2^28 words. It is lower than for a dense
/// matrix, as a few bytes can claim any shape.
pub(super) const MAX_EXPANDED_BYTES: usize = 1 << 31;
/// Data may unpack to this many bytes without being measured first or compared with its packed
/// size.
pub(super) const SMALL_UNPACKED_BYTES: u64 = 64 << 20;
/// How many times its packed size a large part of a Parquet file may grow to.
pub(super) const MAX_PARQUET_GROWTH: u64 = 256;

//! Borrowed rectangles of one-word elements.

/// A rectangle within a row-major matrix of words.
#[derive(Clone, Copy)]
pub(super) struct Window<'a> {
    words: &'a [u64],
    /// The words from the start of one row to the start of the next.
    stride: usize,
    pub rows: usize,
    pub cols: usize,
}

impl<'a> Window<'a> {
    /// The whole of a matrix with this many columns, which must not be zero.
    pub fn new(words: &'a [u64], cols: usize) -> Self {
        Self { words, stride: cols, rows: words.len() / cols, cols }
    }

    #[inline(always)]
    pub fn row(&self, row: usize) -> &'a [u64] {
        &self.words[row * self.stride..][..self.cols]
    }

    /// The same shape, moved on by this many words.
    fn skip(self, words: usize) -> Self {
        Self { words: self.words.get(words..).unwrap_or_default(), ..self }
    }

    /// The rows before number `at`, and the rest.
    pub fn split_rows(self, at: usize) -> (Self, Self) {
        (Self { rows: at, ..self }, Self { rows: self.rows - at, ..self.skip(at * self.stride) })
    }

    /// The columns before number `at`, and the rest.
    pub fn split_cols(self, at: usize) -> (Self, Self) {
        (Self { cols: at, ..self }, Self { cols: self.cols - at, ..self.skip(at) })
    }

    /// At most `count` rows, from number `first`.
    pub fn rows_from(self, first: usize, count: usize) -> Self {
        Self { rows: count.min(self.rows - first), ..self.skip(first * self.stride) }
    }

    /// At most `count` columns, from number `first`.
    pub fn cols_from(self, first: usize, count: usize) -> Self {
        Self { cols: count.min(self.cols - first), ..self.skip(first) }
    }

    /// The four quarters of a window with even sides, in reading order.
    pub fn quarters(self) -> [Self; 4] {
        let (top, bottom) = self.split_rows(self.rows / 2);
        let (top_left, top_right) = top.split_cols(self.cols / 2);
        let (bottom_left, bottom_right) = bottom.split_cols(self.cols / 2);
        [top_left, top_right, bottom_left, bottom_right]
    }
}

/// A rectangle to write to. It has one slice a row, so that side-by-side parts can be written at
/// once without `unsafe`.
pub(super) struct WindowMut<'a>(pub Vec<&'a mut [u64]>);

impl<'a> WindowMut<'a> {
    pub fn new(words: &'a mut [u64], cols: usize) -> Self {
        Self(words.chunks_exact_mut(cols).collect())
    }

    /// The same rectangle, lent for a while.
    pub fn reborrow(&mut self) -> WindowMut<'_> {
        WindowMut(self.0.iter_mut().map(|row| &mut **row).collect())
    }

    /// The rows before number `at`, and the rest.
    pub fn split_rows(&mut self, at: usize) -> (WindowMut<'_>, WindowMut<'_>) {
        let mut top = self.reborrow();
        let bottom = WindowMut(top.0.split_off(at));
        (top, bottom)
    }

    /// The columns before number `at`, and the rest.
    pub fn split_cols(&mut self, at: usize) -> (WindowMut<'_>, WindowMut<'_>) {
        let (left, right) = self.0.iter_mut().map(|row| row.split_at_mut(at)).unzip();
        (WindowMut(left), WindowMut(right))
    }
}

//! The search's bound: a count of work, so that its result does not depend on the machine.

/// The operations on 64-bit words that a search may still do.
pub(super) struct Allowance {
    words_left: usize,
}

impl Allowance {
    pub fn new(words: usize) -> Self {
        Self { words_left: words }
    }

    /// Pays for operations on sets of `W` words, and says whether the search may go on.
    pub fn charge<const W: usize>(&mut self, operations: usize) -> bool {
        const OVERHEAD_IN_WORDS: usize = 2;
        self.words_left = self.words_left.saturating_sub(operations * (W + OVERHEAD_IN_WORDS));
        !self.is_spent()
    }

    pub fn is_spent(&self) -> bool {
        self.words_left == 0
    }
}

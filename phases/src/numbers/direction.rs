//! The two ways in which a placed matrix is multiplied.

/// Which way a placed matrix P, as it is stored, multiplies an operand.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Direction {
    /// P·X, where X has a row for each column of P.
    Forward,
    /// Pᵀ·Y, where Y has a row for each row of P.
    Transposed,
}

impl Direction {
    /// Both directions, in the order of their discriminants.
    pub const BOTH: [Self; 2] = [Self::Forward, Self::Transposed];

    /// The other direction.
    pub fn reversed(self) -> Self {
        match self {
            Self::Forward => Self::Transposed,
            Self::Transposed => Self::Forward,
        }
    }
}

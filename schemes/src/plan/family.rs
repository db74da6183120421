//! The families of schemes that a user can ask for by name.

/// A family of schemes, or `Auto` for the best of them all.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Family {
    #[default]
    Auto,
    /// GASP_r with the best r.
    Gasp,
    /// GASP_r with r = 1.
    GaspSmall,
    /// GASP_r with r = min(K, T).
    GaspBig,
    /// GASP with chains in the masks of both sides.
    GaspRs,
    /// The same with gaps between the data sums.
    DogRs,
    /// Tables with interleaved digits.
    Integer,
    /// Tables whose exponents add modulo the order of a root of unity.
    Cyclic,
    /// Tables that cut the shared dimension as well as the outer ones.
    Grid,
    /// The inner partition, which cuts only the shared dimension.
    Inner,
    /// A table without precomputation, in which the dealer answers for T of the workers.
    StandIn,
}

impl Family {
    /// Every family, in the order in which messages list them.
    pub(super) const ALL: [Self; 11] = [
        Self::Auto,
        Self::Gasp,
        Self::GaspSmall,
        Self::GaspBig,
        Self::GaspRs,
        Self::DogRs,
        Self::Integer,
        Self::Cyclic,
        Self::Grid,
        Self::Inner,
        Self::StandIn,
    ];

    /// The name that options, scheme files and reports use.
    pub fn name(self) -> &'static str {
        match self {
            Self::Auto => "auto",
            Self::Gasp => "gasp",
            Self::GaspSmall => "gasp-small",
            Self::GaspBig => "gasp-big",
            Self::GaspRs => "gasp-rs",
            Self::DogRs => "dog-rs",
            Self::Integer => "integer",
            Self::Cyclic => "cyclic",
            Self::Grid => "grid",
            Self::Inner => "inner",
            Self::StandIn => "stand-in",
        }
    }

    /// Whether the family has schemes with M above 1.
    pub(super) fn has_grids(self) -> bool {
        matches!(self, Self::Auto | Self::Grid | Self::StandIn)
    }
}

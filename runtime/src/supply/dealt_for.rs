//! What a store has been dealt for. It outlives the bundles, so that advice can repeat it.

use sdmm_algebra::Field;
use sdmm_schemes::Shape;
use sdmm_schemes::plan::Family;
use sdmm_schemes::proof::Gate;
use sdmm_schemes::scheme::Scheme;
use sdmm_schemes::tables::Precomputation;
use sdmm_storage::store::{Store, StoreError};

/// The highest T that a store has been dealt for, by bundles that it has or had, or by matrices
/// that were placed with it.
pub fn highest_colluders_dealt(store: &Store) -> Result<Option<usize>, StoreError> {
    let noted =
        store.notes()?.into_iter().filter_map(|note| setting(&note, "colluders")?.parse().ok());
    // The first release left no notes.
    let shelved = store.shelves()?.into_iter().map(|shelf| shelf.label.kind.scheme.colluders());
    Ok(noted.chain(shelved).max())
}

/// Notes that a matrix was placed with this store at this T. The note has no shape, so advice on
/// whole bundles passes over it.
pub fn note_colluders_placed(store: &Store, colluders: usize) -> Result<(), StoreError> {
    store.note(&format!("colluders={colluders},placed=true"))
}

/// The value of one setting in a note, which is a list such as `shape=2x2x2,colluders=3`.
fn setting<'a>(note: &'a str, name: &str) -> Option<&'a str> {
    note.split(',').find_map(|setting| setting.strip_prefix(name)?.strip_prefix('='))
}

/// One kind of bundle that a store was dealt for, as the options that would deal it again.
#[derive(Clone, Debug)]
pub(super) struct DealtFor {
    pub shape: Shape,
    pub k: usize,
    /// M, which only a grid has.
    pub m: Option<usize>,
    /// L, which the inner partition lacks.
    pub l: Option<usize>,
    pub t: usize,
    pub spare: usize,
    /// The family to ask for, which is `Auto` for a scheme that the planner does not make.
    pub family: Family,
    pub field: Field,
    pub precompute: bool,
    /// Whether the scheme was proved private, and not let through by `insecure_skip_audit`.
    pub proved: bool,
}

impl DealtFor {
    /// Describes bundles of this shape, whose scheme has passed this gate.
    pub fn new(scheme: &Scheme, shape: Shape, gate: Gate) -> Self {
        let (k, l) = scheme.partition().k_and_l();
        // The family `grid` with no M means an M of 2 or more.
        let is_grid = scheme.family() == Family::Grid.name();
        Self {
            shape,
            k,
            m: Some(scheme.partition().grid()[1]).filter(|&m| is_grid || m > 1 && l.is_some()),
            l,
            t: scheme.colluders(),
            spare: scheme.spare(),
            family: scheme.family().parse().unwrap_or_default(),
            field: scheme.field(),
            precompute: scheme.precompute() == Precomputation::With,
            proved: gate != Gate::InsecureSkipProof,
        }
    }

    /// The options that deal it again, by their Python names.
    pub fn settings(&self) -> Vec<(&'static str, String)> {
        let settings = [
            ("shape", Some(self.shape.to_string())),
            ("a_blocks", Some(self.k.to_string())),
            ("inner_blocks", self.m.map(|m| m.to_string())),
            ("b_blocks", self.l.map(|l| l.to_string())),
            ("colluders", Some(self.t.to_string())),
            ("spare", (self.spare > 0).then(|| self.spare.to_string())),
            ("family", (self.family != Family::Auto).then(|| self.family.name().into())),
            ("field", Some(self.field.to_string())),
            ("precompute", (!self.precompute).then(|| "false".into())),
            ("insecure_skip_audit", (!self.proved).then(|| "true".into())),
        ];
        settings.into_iter().filter_map(|(name, value)| Some((name, value?))).collect()
    }

    /// Records this kind in the store, where the record outlives the bundles.
    pub fn note_in(&self, store: &Store) -> Result<(), StoreError> {
        let settings = self.settings().into_iter().map(|(name, value)| format!("{name}={value}"));
        store.note(&settings.collect::<Vec<_>>().join(","))
    }

    fn parse(note: &str) -> Option<Self> {
        let text = |name| setting(note, name);
        let number = |name| text(name)?.parse().ok();
        Some(Self {
            shape: text("shape")?.parse().ok()?,
            k: number("a_blocks")?,
            m: number("inner_blocks"),
            l: number("b_blocks"),
            t: number("colluders")?,
            spare: number("spare").unwrap_or(0),
            family: text("family").and_then(|name| name.parse().ok()).unwrap_or_default(),
            field: text("field")?.parse().ok()?,
            precompute: text("precompute").is_none(),
            proved: text("insecure_skip_audit").is_none(),
        })
    }

    /// Every kind of whole bundle that has been noted in the store.
    pub fn all_in(store: &Store) -> Result<Vec<Self>, StoreError> {
        let mut notes = store.notes()?;
        notes.sort_unstable();
        Ok(notes.iter().filter_map(|note| Self::parse(note)).collect())
    }
}

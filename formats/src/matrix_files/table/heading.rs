//! Words that name a column, as against the labels or categories in it.

use std::collections::HashSet;

/// Words that name a column of labels far more often than they are a label.
const HEADINGS: [&str; 43] = [
    "account",
    "category",
    "city",
    "class",
    "client",
    "company",
    "country",
    "customer",
    "date",
    "day",
    "doc",
    "document",
    "feature",
    "gene",
    "group",
    "id",
    "index",
    "item",
    "key",
    "kind",
    "label",
    "month",
    "movie",
    "name",
    "patient",
    "person",
    "product",
    "region",
    "row",
    "sample",
    "shop",
    "site",
    "species",
    "state",
    "store",
    "student",
    "subject",
    "target",
    "time",
    "type",
    "user",
    "wavelength",
    "year",
];

/// Labels of a first row that sums up the others, or that they are compared with.
const SUMMARIES: [&str; 10] =
    ["average", "avg", "baseline", "control", "max", "mean", "median", "min", "sum", "total"];
/// A column holds categories if it has this many rows for each different word.
const ROWS_PER_CATEGORY: usize = 10;

/// Whether `word` is a usual heading, and the words `below` it are not.
pub(super) fn is_heading_of(word: &str, below: &[&str]) -> bool {
    is_heading(word) && !below.iter().any(|other| is_heading(other))
}

/// Whether the words `below` are a few categories, and `word` is none of them.
pub(super) fn is_no_category(word: &str, below: &[&str]) -> bool {
    let categories: HashSet<_> = below.iter().copied().collect();
    below.len() >= ROWS_PER_CATEGORY * categories.len().max(2) && !categories.contains(word)
}

/// Whether a label is one such as `mean`.
pub(super) fn is_summary(label: &str) -> bool {
    SUMMARIES.iter().any(|summary| label.eq_ignore_ascii_case(summary))
}

/// Whether a word is one such as `user`, `Samples`, `movieId` or `row\col`.
fn is_heading(word: &str) -> bool {
    let lower = word.to_lowercase();
    let is_listed = |word: &str| HEADINGS.contains(&word);
    is_listed(&lower)
        || lower.strip_suffix('s').is_some_and(is_listed)
        || ["_id", " id", "_name", " name", " labels"].iter().any(|end| lower.ends_with(end))
        || word.len() > 4 && (word.ends_with("Id") || word.ends_with("ID"))
        || word.contains('\\')
}

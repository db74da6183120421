//! The keys of a script that are options, and which of them each kind of table takes.

use std::path::PathBuf;

use serde::de::DeserializeOwned;
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::api::toml_file::{Table, TomlError};
use crate::{Error, Options, Scheme, Wording};

/// The keys of a `scheme` table that guide the planner, and so cannot stand beside a `file`.
const PLANNER_KEYS: &[&str] = &[
    "K",
    "M",
    "L",
    "workers",
    "collusion",
    "family",
    "chain",
    "precompute",
    "spare",
    "link_speed",
];
/// The keys of a `scheme` table that can.
const OTHER_SCHEME_KEYS: &[&str] = &["T", "field"];

/// The options that hold for the whole script.
pub(super) const SCRIPT_KEYS: &[&str] = &["budget", "insecure_skip_audit", "insecure_dealer"];
pub(super) const PLACE_KEYS: &[&str] = &["numbers", "tolerance", "digits", "timeout", "transcript"];
pub(super) const MULTIPLY_KEYS: &[&str] =
    &["numbers", "tolerance", "digits", "timeout", "transcript", "output", "bounds"];
/// The options for reading a matrix's `file`.
pub(super) const FILE_KEYS: &[&str] = &[
    "array",
    "header",
    "header_rows",
    "labels",
    "decimal",
    "delimiter",
    "quotes",
    "encoding",
    "columns",
    "drop",
];
/// The options of a step that appends to a placed matrix or shares it again.
pub(super) const CHANGE_KEYS: &[&str] = &["tolerance", "digits", "timeout"];

/// A scheme, and the line that asks for it.
#[derive(Clone, Debug, Default)]
pub struct SchemeAt {
    pub scheme: Scheme,
    /// `None` if neither the step nor the script has a `scheme` table.
    pub line: Option<usize>,
}

/// Takes those of these keys that the table has. A mistake in one is blamed on its own line.
fn take_entries<'a, T: DeserializeOwned>(
    table: &mut Table<'a>,
    keys: &[&'static str],
) -> Result<DeTable<'a>, TomlError> {
    let mut entries = DeTable::new();
    for &key in keys {
        let Some(value) = table.take_raw(key) else { continue };
        let entry = (Spanned::new(value.span(), key.into()), value);
        fill::<T>(table, DeTable::from_iter([entry.clone()])).map_err(|error| TomlError {
            message: format!("`{key}`: {}", error.message),
            ..error
        })?;
        entries.extend([entry]);
    }
    Ok(entries)
}

fn fill<T: DeserializeOwned>(table: &Table, entries: DeTable) -> Result<T, TomlError> {
    table.file.parse(Spanned::new(table.span.clone(), DeValue::Table(entries)))
}

/// Takes these keys from the table, as the fields of one value.
pub(super) fn take_fields<T: DeserializeOwned>(
    table: &mut Table,
    keys: &[&'static str],
) -> Result<T, TomlError> {
    let entries = take_entries::<T>(table, keys)?;
    fill(table, entries)
}

/// Takes these keys as a job's options, whose paths are relative to the script.
pub(super) fn take_options(table: &mut Table, keys: &[&'static str]) -> Result<Options, TomlError> {
    let mut options: Options = take_fields(table, keys)?;
    options.paths_mut().for_each(|path| *path = table.file.resolve(&path));
    Ok(options)
}

/// Takes the `scheme` table of a script or a step, if it has one.
pub(super) fn take_scheme(parent: &mut Table) -> Result<Option<SchemeAt>, TomlError> {
    let Some(value) = parent.take_raw("scheme") else { return Ok(None) };
    let file = parent.file;
    let mut table = file.table(value)?;
    let in_keys = |error: Error| error.worded(Wording::Script);
    let read = |path: PathBuf| Scheme::read(file.resolve(path)).map_err(in_keys);
    let given = table.take_with("file", read)?;
    let mut entries = take_entries::<Options>(&mut table, PLANNER_KEYS)?;
    // These two values ask for nothing.
    let asks = |key: &str, value: &DeValue| match key {
        "family" => value.as_str() != Some("auto"),
        "spare" => value.as_integer().is_none_or(|count| count.as_str() != "0"),
        _ => true,
    };
    let guides_planner = entries.iter().any(|(key, value)| asks(key.get_ref(), value.get_ref()));
    entries.extend(take_entries::<Options>(&mut table, OTHER_SCHEME_KEYS)?);
    table.finish()?;
    if given.is_some() && guides_planner {
        return Err(table.error(
            "a scheme `file` says everything about the scheme but its `field`; remove the other keys",
        ));
    }
    let scheme = fill::<Options>(&table, entries)?
        .scheme(given.unwrap_or_default())
        .and_then(|scheme| scheme.check().map(|()| scheme))
        .map_err(|error| table.error(in_keys(error)))?;
    Ok(Some(SchemeAt { scheme, line: Some(file.line(&table.span)) }))
}

//! Reading TOML so that every mistake has a line.

use std::fmt::Display;
use std::io::Read;
use std::ops::Range;
use std::path::{Path, PathBuf};

use sdmm_schemes::problem::{Blame, Problem};
use serde::de::{DeserializeOwned, IntoDeserializer};
use toml::Spanned;
use toml::de::{DeTable, DeValue};

const MAX_BYTES: u64 = 16 << 20;

/// A mistake in a TOML file. It does not quote the line, which may hold entries of a matrix.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{}{}: {message}", path.display(), line.map(|line| format!(", line {line}")).unwrap_or_default())]
pub struct TomlError {
    pub path: PathBuf,
    pub line: Option<usize>,
    pub message: String,
}

impl Problem for TomlError {
    fn blame(&self) -> Blame {
        Blame::Input
    }
}

/// A file's text, kept so that a span of it can be turned into a line.
pub struct TomlFile {
    path: PathBuf,
    text: String,
}

impl TomlFile {
    pub fn read(path: &Path) -> Result<Self, TomlError> {
        let mut file = Self { path: path.into(), text: String::new() };
        let mut bytes = Vec::new();
        std::fs::File::open(path)
            .and_then(|opened| opened.take(MAX_BYTES + 1).read_to_end(&mut bytes))
            .map_err(|error| file.error(format!("cannot be read ({error}); check the path")))?;
        if bytes.len() as u64 > MAX_BYTES {
            return Err(
                file.error("is larger than 16 MiB; keep large matrices in files of their own")
            );
        }
        // This follows a byte-order mark, and so reads what Windows editors save.
        file.text = encoding_rs::UTF_8.decode(&bytes).0.into_owned();
        Ok(file)
    }

    /// Resolves a path that the file names, which is relative to the file.
    pub fn resolve(&self, path: impl AsRef<Path>) -> PathBuf {
        self.path.parent().unwrap_or(Path::new("")).join(path)
    }

    /// The line that a span starts on, from 1.
    pub fn line(&self, span: &Range<usize>) -> usize {
        self.text.bytes().take(span.start).filter(|&byte| byte == b'\n').count() + 1
    }

    /// An error in the file as a whole.
    pub fn error(&self, message: impl Display) -> TomlError {
        TomlError { path: self.path.clone(), line: None, message: message.to_string() }
    }

    /// An error on the line of a span. It names any invisible character there.
    pub fn error_at(&self, span: &Range<usize>, message: impl Display) -> TomlError {
        // A table's span has comments in it, where any character is harmless.
        let value = self.text.get(span.clone()).filter(|text| !text.contains('\n'));
        let message = match value.and_then(|text| text.chars().find_map(invisible_name)) {
            Some(name) => format!("{message}; the text has {name} in it, so type it again"),
            None => message.to_string(),
        };
        TomlError { line: Some(self.line(span)), ..self.error(message) }
    }

    /// The parser's error, unless the cause is a character that passes for one of TOML's own, as
    /// text that was copied from a web page often has.
    fn syntax_error(&self, error: &toml::de::Error) -> TomlError {
        let line = self.line(&error.span().unwrap_or(0..0));
        let text = self.text.lines().nth(line - 1).unwrap_or_default();
        let message = match first_lookalike(text) {
            Some((column, name)) => {
                format!(
                    "column {column} has {name}, which TOML does not allow there; type it again in ASCII"
                )
            }
            None => error.message().trim().into(),
        };
        TomlError { line: Some(line), ..self.error(message) }
    }

    fn locate(&self, error: &toml::de::Error, fallback: &Range<usize>) -> TomlError {
        self.error_at(&error.span().unwrap_or(fallback.clone()), error.message().trim())
    }

    /// The top-level table, once its `version` is known to be at most `newest`.
    pub fn root(&self, newest: u32) -> Result<Table<'_>, TomlError> {
        let root = DeTable::parse(&self.text).map_err(|error| self.syntax_error(&error))?;
        let mut root =
            Table { file: self, span: root.span(), entries: root.into_inner(), known: vec![] };
        match root.take_spanned::<u32>("version")? {
            Some((version, span)) if !(1..=newest).contains(&version) => Err(self.error_at(
                &span,
                format!("this is version {version} of the format, and this sdmm reads {newest}; upgrade sdmm"),
            )),
            _ => Ok(root),
        }
    }

    /// Converts a value, blaming its line if it has another type.
    pub fn parse<T: DeserializeOwned>(&self, value: Spanned<DeValue<'_>>) -> Result<T, TomlError> {
        let span = value.span();
        T::deserialize(value.into_deserializer()).map_err(|error| self.locate(&error, &span))
    }

    /// A value as a table, whose keys can then be taken.
    pub fn table<'a>(&'a self, value: Spanned<DeValue<'a>>) -> Result<Table<'a>, TomlError> {
        let span = value.span();
        match value.into_inner() {
            DeValue::Table(entries) => Ok(Table { file: self, span, entries, known: vec![] }),
            other => Err(self
                .error_at(&span, format!("expected a table of keys, found {}", other.type_str()))),
        }
    }
}

/// The column and the name of a line's first misleading character outside its strings and comment.
fn first_lookalike(line: &str) -> Option<(usize, String)> {
    let mut open_quote = None;
    for (column, character) in (1..).zip(line.chars()) {
        match (open_quote, character) {
            (Some(quote), _) => open_quote = Some(quote).filter(|&quote| quote != character),
            (None, '"' | '\'') => open_quote = Some(character),
            (None, '#') => break,
            (None, _) => {
                if let Some(name) = invisible_name(character).or_else(|| lookalike_name(character))
                {
                    return Some((column, name));
                }
            }
        }
    }
    None
}

/// What to call a character that looks like a space, or like nothing.
pub(crate) fn invisible_name(character: char) -> Option<String> {
    let name = match character {
        '\u{A0}' => "a no-break space",
        '\u{202F}' => "a narrow no-break space",
        '\u{3000}' => "an ideographic space",
        '\u{200B}' => "a zero-width space",
        '\u{FEFF}' => "a zero-width no-break space",
        '\u{AD}' => "a soft hyphen",
        '\u{200C}'..='\u{200F}' | '\u{202A}'..='\u{202E}' | '\u{2060}' => "an invisible character",
        _ if character.is_whitespace() && !character.is_ascii() => "a typographic space",
        _ => return None,
    };
    Some(with_code_point(name, character))
}

/// What to call a character that looks like ASCII punctuation.
fn lookalike_name(character: char) -> Option<String> {
    let name = match character {
        '\u{2018}'..='\u{201F}' => "a curly quote",
        '\u{2010}'..='\u{2015}' | '\u{2212}' => "a typographic dash or minus sign",
        '\u{FF01}'..='\u{FF5E}' => "a full-width character",
        _ => return None,
    };
    Some(with_code_point(name, character))
}

fn with_code_point(name: &str, character: char) -> String {
    format!("{name} (U+{:04X})", u32::from(character))
}

/// A table whose keys are taken one by one. What is left at the end is a mistake.
pub struct Table<'a> {
    pub file: &'a TomlFile,
    pub span: Range<usize>,
    entries: DeTable<'a>,
    /// The keys that have been asked for, to list when another is left over.
    known: Vec<&'static str>,
}

impl<'a> Table<'a> {
    pub fn error(&self, message: impl Display) -> TomlError {
        self.file.error_at(&self.span, message)
    }

    /// Takes a value as it was parsed.
    pub fn take_raw(&mut self, key: &'static str) -> Option<Spanned<DeValue<'a>>> {
        self.known.push(key);
        self.entries.remove(key)
    }

    /// Takes a value, with its span for later errors.
    pub fn take_spanned<T: DeserializeOwned>(
        &mut self,
        key: &'static str,
    ) -> Result<Option<(T, Range<usize>)>, TomlError> {
        let Some(value) = self.take_raw(key) else { return Ok(None) };
        let span = value.span();
        let named = |error: TomlError| TomlError {
            message: format!("`{key}`: {}", error.message),
            ..error
        };
        Ok(Some((self.file.parse(value).map_err(named)?, span)))
    }

    pub fn take<T: DeserializeOwned>(&mut self, key: &'static str) -> Result<Option<T>, TomlError> {
        Ok(self.take_spanned(key)?.map(|(value, _)| value))
    }

    /// Takes a value and converts it, blaming its line if that fails.
    pub fn take_with<T: DeserializeOwned, U, E: Display>(
        &mut self,
        key: &'static str,
        convert: impl FnOnce(T) -> Result<U, E>,
    ) -> Result<Option<U>, TomlError> {
        let Some((value, span)) = self.take_spanned(key)? else { return Ok(None) };
        convert(value).map(Some).map_err(|error| self.file.error_at(&span, error))
    }

    /// Takes a bool, which is false if it is missing.
    pub fn take_flag(&mut self, key: &'static str) -> Result<bool, TomlError> {
        Ok(self.take(key)?.unwrap_or(false))
    }

    pub fn take_path(&mut self, key: &'static str) -> Result<Option<PathBuf>, TomlError> {
        Ok(self.take::<PathBuf>(key)?.map(|path| self.file.resolve(path)))
    }

    /// Takes a list, which is empty if it is missing.
    pub fn take_list(&mut self, key: &'static str) -> Result<Vec<Spanned<DeValue<'a>>>, TomlError> {
        let Some(value) = self.take_raw(key) else { return Ok(vec![]) };
        let span = value.span();
        match value.into_inner() {
            DeValue::Array(items) => Ok(items.into_iter().collect()),
            _ => Err(self.file.error_at(&span, format!("`{key}` must be a list"))),
        }
    }

    /// `value`, or the error that `key` is missing. A misspelt key is the likelier mistake, so
    /// call this after [`Self::finish`].
    pub fn require<T>(&self, key: &str, value: Option<T>) -> Result<T, TomlError> {
        value.ok_or_else(|| self.error(format!("the key `{key}` is missing; add it")))
    }

    /// Refuses any key that has not been taken.
    pub fn finish(&self) -> Result<(), TomlError> {
        match self.entries.keys().min_by_key(|key| key.span().start) {
            Some(key) => Err(self.file.error_at(
                &key.span(),
                format!(
                    "unknown key `{}`; the keys here are {}",
                    key.get_ref(),
                    self.known.join(", ")
                ),
            )),
            None => Ok(()),
        }
    }

    /// All the keys that are left, as one value.
    pub fn into_rest<T: DeserializeOwned>(self) -> Result<T, TomlError> {
        self.file.parse(Spanned::new(self.span, DeValue::Table(self.entries)))
    }
}

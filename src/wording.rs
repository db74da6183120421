//! How each front end spells an option, for the cures in its error messages.

use std::fmt::Display;

use sdmm_schemes::problem::{Terms, TomlKeys};

/// The terms in which an [`Error`](crate::Error) words its cure.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Wording {
    /// `.field(bn254)`
    Library,
    /// `--field bn254`
    CommandLine,
    /// `field = "bn254"`
    Script,
    /// `field="bn254"`
    Python,
}

/// The commands that Python has as functions. For the others it has the `sdmm` command.
const PYTHON_FUNCTIONS: [&str; 4] = ["audit", "place", "plan", "precompute"];

/// The command line's flag for an option that is named as in Python.
fn flag(name: &str) -> String {
    match name {
        "a_blocks" => "-K".into(),
        "inner_blocks" => "-M".into(),
        "b_blocks" => "-L".into(),
        "colluders" => "-T".into(),
        "precompute" => "--no-precompute".into(),
        other => format!("--{}", other.replace('_', "-")),
    }
}

/// The text as one word of a shell, in quotes if it needs them.
fn shell_word(text: &str) -> String {
    let is_plain = text.chars().all(|c| c.is_alphanumeric() || "/._-,:".contains(c));
    if is_plain { text.into() } else { format!("'{}'", text.replace('\'', r"'\''")) }
}

/// An option's value as a Python literal.
fn python_value(name: &str, text: &str) -> String {
    match text {
        "true" => "True".into(),
        "false" => "False".into(),
        _ if name == "shape" => format!("({})", text.replace('x', ", ")),
        _ if name != "store" && text.parse::<f64>().is_ok() => text.into(),
        _ => format!("{text:?}"),
    }
}

impl Terms for Wording {
    fn option(&self, name: &str) -> String {
        match self {
            Self::Library => format!("`.{name}(…)`"),
            Self::CommandLine => flag(name),
            Self::Script => TomlKeys.option(name),
            Self::Python => format!("`{name}`"),
        }
    }

    fn setting(&self, name: &str, value: &dyn Display) -> String {
        let text = value.to_string();
        match (self, name, &*text) {
            (Self::Script, ..) => TomlKeys.setting(name, value),
            (Self::Python, ..) => format!("{name}={}", python_value(name, &text)),
            (Self::Library, "precompute", "false") => "`.without_precomputation()`".into(),
            (Self::Library, "decimal", _) => format!("`.decimal_comma({})`", text == "comma"),
            (Self::Library, _, "yes" | "no") => format!("`.{name}({})`", text == "yes"),
            (Self::Library, _, "true") => format!("`.{name}()`"),
            (Self::Library, ..) => format!("`.{name}({text})`"),
            (Self::CommandLine, "precompute", "true") => "--precompute".into(),
            (Self::CommandLine, _, "true" | "false") => flag(name),
            (Self::CommandLine, ..) => format!("{} {}", flag(name), shell_word(&text)),
        }
    }

    fn command(&self, words: &str, settings: &[(&str, &str)]) -> String {
        let spelt =
            |terms: Self| settings.iter().map(move |(name, value)| terms.setting(name, value));
        let line: String = spelt(Self::CommandLine).map(|setting| format!(" {setting}")).collect();
        let line = format!("sdmm {words}{line}");
        let given = |name| settings.iter().find(|(key, _)| *key == name).map(|(_, value)| *value);
        if let (Self::Python, Some(columns), Some(_)) = (self, given("columns"), given("placed")) {
            let side = given("transpose_a").map_or("", |_| ".T");
            return format!("placed{side}.precompute(columns={columns})");
        }
        if *self == Self::Python && PYTHON_FUNCTIONS.contains(&words) {
            let keywords: Vec<_> = spelt(Self::Python).collect();
            return format!("sdmm.{words}({})", keywords.join(", "));
        }
        line
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_front_end_has_its_own_spelling() {
        let all = [Wording::CommandLine, Wording::Python, Wording::Script, Wording::Library];
        assert_eq!(
            all.map(|terms| terms.setting("field", &"bn254")),
            ["--field bn254", "field=\"bn254\"", "`field = \"bn254\"`", "`.field(bn254)`"]
        );
        let settings = [("store", "my store"), ("shape", "2x3x4"), ("colluders", "4")];
        assert_eq!(
            [Wording::CommandLine, Wording::Python].map(|t| t.command("precompute", &settings)),
            [
                "sdmm precompute --store 'my store' --shape 2x3x4 -T 4",
                "sdmm.precompute(store=\"my store\", shape=(2, 3, 4), colluders=4)"
            ]
        );
    }
}

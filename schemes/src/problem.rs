//! What every error of every crate can say: its cause, whose fault it is, and its cure.
//!
//! The cause is the error's `Display`, and names no option. The cure is worded by the front end,
//! since one option is a flag here, a keyword there, and a key in a script.

use std::fmt::Display;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Blame {
    Input,
    Audit,
    Store,
    Workers,
    System,
    Interrupted,
}

/// How a front end spells options. They go by their Python keywords here, such as `colluders`.
pub trait Terms {
    /// The option alone, as in "raise …".
    fn option(&self, name: &str) -> String;
    /// The option with a value. A switch has the value `true` or `false`.
    fn setting(&self, name: &str, value: &dyn Display) -> String;
    /// A command such as `store purge`, with settings.
    fn command(&self, words: &str, settings: &[(&str, &str)]) -> String;
}

pub trait Problem: std::error::Error + Send + Sync + 'static {
    fn blame(&self) -> Blame;

    /// What to do, where that takes an option or a command.
    fn cure(&self, _terms: &dyn Terms) -> Option<String> {
        None
    }

    /// The numbers of the workers at fault, if the error is theirs.
    fn faulty_workers(&self) -> Vec<usize> {
        Vec::new()
    }

    /// The cause and the cure.
    fn explain(&self, terms: &dyn Terms) -> String {
        self.cure(terms).map_or_else(|| self.to_string(), |cure| format!("{self}; {cure}"))
    }
}

/// Options as the keys of a TOML file.
pub struct TomlKeys;

impl TomlKeys {
    fn key(name: &str) -> &str {
        match name {
            "a_blocks" => "K",
            "inner_blocks" => "M",
            "b_blocks" => "L",
            "colluders" => "T",
            other => other,
        }
    }

    fn assignment(name: &str, value: &dyn Display) -> String {
        let (key, value) = (Self::key(name), value.to_string());
        let is_bare = value.parse::<f64>().is_ok() || value.parse::<bool>().is_ok();
        if is_bare { format!("{key} = {value}") } else { format!("{key} = {value:?}") }
    }
}

impl Terms for TomlKeys {
    fn option(&self, name: &str) -> String {
        format!("`{}`", Self::key(name))
    }

    fn setting(&self, name: &str, value: &dyn Display) -> String {
        format!("`{}`", Self::assignment(name, value))
    }

    fn command(&self, words: &str, settings: &[(&str, &str)]) -> String {
        let keys: Vec<_> =
            settings.iter().map(|(name, value)| Self::assignment(name, value)).collect();
        let with = if keys.is_empty() { "" } else { " with " };
        format!("`sdmm {words}`{with}{}", keys.join(", "))
    }
}

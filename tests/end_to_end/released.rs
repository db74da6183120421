//! The flags and JSON keys of the second release, as its own binary listed them.

use std::collections::HashSet;

use serde_json::Value;

use crate::support::{Folder, examples};
use crate::workers::{list_all, plain_workers};

/// A line for each command, with its flags. One that takes a value ends in `=`.
const FLAGS: &str = include_str!("../data/interface-v2/flags.txt");
/// A line for each command to run, in order, with the paths to the keys of its report.
const KEYS: &str = include_str!("../data/interface-v2/keys.txt");

/// The flags that a command's help lists, written as in [`FLAGS`].
pub fn flags_of(folder: &Folder, command: &str) -> HashSet<String> {
    let help = folder.command(&format!("{command} -h")).output().unwrap().stdout;
    let mut flags = HashSet::new();
    for line in String::from_utf8(help).unwrap().lines() {
        let usage = line.trim().split("  ").next().unwrap();
        let ending = if usage.contains(" <") { "=" } else { "" };
        let names = usage.split(' ').take_while(|word| word.starts_with('-'));
        flags.extend(names.map(|name| format!("{}{ending}", name.trim_end_matches(','))));
    }
    flags
}

/// Whether the report has a key at this path. In a list, any item may have it.
fn has_key(report: &Value, path: &[&str]) -> bool {
    match (report, path) {
        (_, []) => true,
        (Value::Array(items), _) => items.iter().any(|item| has_key(item, path)),
        (_, [key, rest @ ..]) => report.get(key).is_some_and(|value| has_key(value, rest)),
    }
}

#[test]
fn every_released_flag_is_still_taken() {
    let folder = Folder::new();
    for (command, released) in FLAGS.lines().map(|line| line.split_once(": ").unwrap()) {
        let flags = flags_of(&folder, command);
        for flag in released.split(' ') {
            assert!(flags.contains(flag), "`sdmm {command}` has lost {flag}");
        }
    }
}

#[test]
fn every_released_key_is_still_reported() {
    let folder = Folder::new();
    folder.copy_in(&examples(), "examples");
    let workers = plain_workers(&folder, 3);
    list_all(&folder, &workers);
    for (command, paths) in KEYS.lines().map(|line| line.split_once(" => ").unwrap()) {
        let report = folder.report(command, if command.contains("f31") { 3 } else { 0 });
        for path in paths.split(' ') {
            let keys: Vec<_> = path.split('.').collect();
            assert!(has_key(&report, &keys), "`sdmm {command}` no longer reports {path}");
        }
    }
}

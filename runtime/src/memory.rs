//! Refusing work that cannot fit in this machine, before it starts.

use std::fs::read_to_string;

use crate::Error;

/// Stands in where the system does not say.
const ASSUMED_BYTES: u64 = 64 << 30;

/// The value of a line such as `MemTotal:  1024 kB`.
fn bytes_in(table: &str, name: &str) -> Option<u64> {
    let value = table.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':'))?;
    Some(value.trim().strip_suffix(" kB")?.parse::<u64>().ok()? * 1024)
}

fn reported(path: &str, name: &str) -> Option<u64> {
    bytes_in(&read_to_string(path).ok()?, name)
}

/// The machine's memory, or the container's if that is less.
pub(crate) fn installed() -> u64 {
    let container = read_to_string("/sys/fs/cgroup/memory.max").ok();
    let container = container.and_then(|limit| limit.trim().parse().ok()).unwrap_or(u64::MAX);
    reported("/proc/meminfo", "MemTotal").unwrap_or(ASSUMED_BYTES).min(container)
}

/// What this process holds, and what it could still get.
fn usable() -> u64 {
    let held = reported("/proc/self/status", "RssAnon").unwrap_or(0);
    let free = reported("/proc/meminfo", "MemAvailable").unwrap_or(ASSUMED_BYTES);
    installed().min(held + free)
}

pub fn check(what: &str, bytes: u64) -> Result<(), Error> {
    let usable = usable();
    if bytes <= usable {
        return Ok(());
    }
    let [needed, usable] = [bytes, usable].map(|bytes| bytes as f64 / 1e9);
    Err(Error::Setup(format!(
        "{what} is too large: it needs about {needed:.1} GB of memory, and {usable:.1} GB is free; \
         split the job into smaller products, or use a smaller scheme"
    )))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_the_named_line_only() {
        let table = "MemTotalish: 1 kB\nMemTotal:   2048 kB\nHugePages_Total: 3\n";
        assert_eq!(bytes_in(table, "MemTotal"), Some(2 << 20));
        assert_eq!(bytes_in(table, "HugePages_Total"), None);
    }

    #[cfg(target_os = "linux")]
    #[test]
    fn not_all_installed_memory_can_be_had() {
        assert!(check("it", 1 << 20).is_ok());
        assert!(check("it", reported("/proc/meminfo", "MemTotal").unwrap()).is_err());
    }
}

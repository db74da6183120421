//! Refusing work, before it starts, that cannot fit in this machine, in this process's control
//! groups or under its resource limits.

use std::fs::read_to_string;
use std::path::{Path, PathBuf};

use crate::Error;

/// The memory that a machine is taken to have when its system does not say.
const ASSUMED_BYTES: u64 = 64 << 30;
/// The most memory that work may take unchecked, since looking would cost more than such work.
const TRIFLE_BYTES: u64 = 16 << 20;

/// The names under which one version of cgroups keeps its figures.
struct CgroupVersion {
    /// The hierarchy that has the memory controller. Version 2 has only one, with no name.
    controller: &'static str,
    /// The files with limits. Above `memory.high` a process is not killed, but all but stopped.
    limits: &'static [&'static str],
    /// The file with what the group uses.
    usage: &'static str,
    /// The lines of `memory.stat` for caches, which count as used but give way.
    reclaimable: &'static [&'static str],
    /// The file with all of the kernel's memory, if `memory.stat` has no line for its caches.
    /// Where that is large, it is nearly all cached names and inodes.
    kernel_usage: Option<&'static str>,
}

const CGROUP_VERSIONS: [CgroupVersion; 2] = [
    CgroupVersion {
        controller: "memory",
        limits: &["memory.limit_in_bytes"],
        usage: "memory.usage_in_bytes",
        reclaimable: &["total_active_file", "total_inactive_file"],
        kernel_usage: Some("memory.kmem.usage_in_bytes"),
    },
    CgroupVersion {
        controller: "",
        limits: &["memory.max", "memory.high"],
        usage: "memory.current",
        reclaimable: &["active_file", "inactive_file", "slab_reclaimable"],
        kernel_usage: None,
    },
];

/// A limit that `ulimit` sets on one process.
struct ResourceLimit {
    /// The line in `/proc/self/limits` that gives the limit, in bytes.
    limit: &'static str,
    /// The line in `/proc/self/status` that counts against it, in KiB.
    usage: &'static str,
}

/// The limits that `ulimit -v` and `ulimit -d` set.
const RESOURCE_LIMITS: [ResourceLimit; 2] = [
    ResourceLimit { limit: "Max address space", usage: "VmSize" },
    ResourceLimit { limit: "Max data size", usage: "VmData" },
];

/// The first number in a line such as `MemTotal:  1024 kB` or `active_file 4096`.
fn value_in(table: &str, name: &str) -> Option<u64> {
    let value = table.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix([':', ' ']))?;
    value.split_whitespace().next()?.parse().ok()
}

/// The bytes that one limit, or the tightest of several, leaves to this process.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Memory {
    /// What it could have if nothing were in use.
    total: u64,
    /// What it can have now, besides what it holds.
    free: u64,
}

impl CgroupVersion {
    /// The folders of this process's group and of those above it. `memberships` is the text of
    /// `/proc/self/cgroup`.
    fn groups(&self, root: &Path, memberships: &str) -> Vec<PathBuf> {
        let mount = root.join("sys/fs/cgroup").join(self.controller);
        let own = memberships.lines().find_map(|line| {
            let (controllers, path) = line.split_once(':')?.1.split_once(':')?;
            controllers.split(',').any(|name| name == self.controller).then_some(path)
        });
        // A container has its own group mounted, and so lacks the start of the path.
        let parts: Vec<_> = own.unwrap_or("").split('/').filter(|part| *part != "..").collect();
        let below = |start| mount.join(parts[start..].iter().collect::<PathBuf>());
        let group = (0..=parts.len()).map(below).find(|group| group.is_dir()).unwrap_or_default();
        group.ancestors().take_while(|above| above.starts_with(&mount)).map(Into::into).collect()
    }

    /// What one group allows, or `None` if it has no limit.
    fn memory(&self, group: &Path) -> Option<Memory> {
        let number = |name: &str| read_to_string(group.join(name)).ok()?.trim().parse::<u64>().ok();
        let limit = self.limits.iter().copied().filter_map(number).min()?;
        let stat = read_to_string(group.join("memory.stat")).unwrap_or_default();
        // Version 1 also tells of limits in groups that are out of sight.
        let limit = limit.min(value_in(&stat, "hierarchical_memory_limit").unwrap_or(limit));
        let caches = self.reclaimable.iter().filter_map(|name| value_in(&stat, name));
        let reclaimable = caches.chain(self.kernel_usage.and_then(number)).sum();
        let used = number(self.usage).unwrap_or(0).saturating_sub(reclaimable);
        Some(Memory::limited(limit, used))
    }
}

impl Memory {
    fn limited(limit: u64, used: u64) -> Self {
        Self { total: limit, free: limit.saturating_sub(used) }
    }

    /// What is left under both limits.
    fn tighter(self, other: Self) -> Self {
        Self { total: self.total.min(other.total), free: self.free.min(other.free) }
    }

    /// What all limits together allow, by the `proc` and `sys` under `root`.
    fn under(root: &Path) -> Self {
        let text = |path| read_to_string(root.join(path)).unwrap_or_default();

        let meminfo = text("proc/meminfo");
        let bytes = |name| value_in(&meminfo, name).map_or(ASSUMED_BYTES, |kib| kib * 1024);
        let machine = Self { total: bytes("MemTotal"), free: bytes("MemAvailable") };

        let memberships = text("proc/self/cgroup");
        let groups = CGROUP_VERSIONS.iter().flat_map(|version| {
            let folders = version.groups(root, &memberships);
            folders.into_iter().filter_map(|group| version.memory(&group))
        });

        let limits = text("proc/self/limits");
        let status = text("proc/self/status");
        let resources = RESOURCE_LIMITS.iter().filter_map(|resource| {
            let used = value_in(&status, resource.usage).unwrap_or(0) * 1024;
            Some(Self::limited(value_in(&limits, resource.limit)?, used))
        });

        groups.chain(resources).fold(machine, Self::tighter)
    }
}

/// The machine's memory, or the tightest limit on this process if that is less.
pub(crate) fn installed() -> u64 {
    Memory::under(Path::new("/")).total
}

/// Fails unless this process can grow to `bytes`, which includes what it holds already. `what`
/// names the work in the error.
pub fn check(what: &str, bytes: u64) -> Result<(), Error> {
    if bytes <= TRIFLE_BYTES {
        return Ok(());
    }
    let status = read_to_string("/proc/self/status").unwrap_or_default();
    let held = value_in(&status, "RssAnon").unwrap_or(0) * 1024;
    let memory = Memory::under(Path::new("/"));
    let usable = memory.total.min(held + memory.free);
    if bytes <= usable {
        return Ok(());
    }
    Err(Error::OutOfMemory { what: what.into(), needed: bytes, usable })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_the_named_line_only() {
        let table = "MemTotalish: 1 kB\nMemTotal:   2048 kB\ninactive_file 3\nactive_file 4\n";
        assert_eq!(
            [value_in(table, "MemTotal"), value_in(table, "active_file")],
            [Some(2048), Some(4)]
        );
    }

    fn memory_with(memberships: &str, files: &[(&str, &str)]) -> (u64, u64) {
        let root = tempfile::tempdir().unwrap();
        let write = |path: &str, text| {
            std::fs::create_dir_all(root.path().join(path).parent().unwrap()).unwrap();
            std::fs::write(root.path().join(path), text).unwrap();
        };
        write("proc/meminfo", "MemTotal: 8 kB\nMemAvailable: 4 kB\n");
        write("proc/self/cgroup", memberships);
        files.iter().for_each(|(path, text)| write(&format!("sys/fs/cgroup/{path}"), text));
        let Memory { total, free } = Memory::under(root.path());
        (total, free)
    }

    #[test]
    fn the_tightest_group_decides_and_what_it_uses_counts() {
        assert_eq!(memory_with("0::/\n", &[("memory.max", "max\n")]), (8192, 4096));
        let nested = [
            ("slurm/memory.max", "3000\n"),
            ("slurm/memory.current", "2900\n"),
            ("slurm/memory.stat", "anon 2500\nactive_file 100\ninactive_file 300\n"),
            ("slurm/job/memory.max", "2000\n"),
            ("slurm/job/memory.current", "50\n"),
            ("slurm/job/step/memory.max", "max\n"),
            ("other/memory.max", "1\n"),
        ];
        assert_eq!(memory_with("0::/slurm/job/step\n", &nested), (2000, 500));
        let old = [
            ("memory/memory.limit_in_bytes", "9223372036854771712\n"),
            ("memory/job/memory.limit_in_bytes", "1000\n"),
            ("memory/job/memory.usage_in_bytes", "700\n"),
            ("memory/job/memory.stat", "inactive_file 1\ntotal_inactive_file 100\n"),
        ];
        for memberships in ["5:cpu:/\n4:memory:/job\n0::/\n", "4:blkio,memory:/docker/f00/job\n"] {
            assert_eq!(memory_with(memberships, &old), (1000, 400));
        }
    }

    #[test]
    fn a_group_is_full_at_its_high_mark() {
        let throttled = [
            ("unit/memory.max", "max\n"),
            ("unit/memory.high", "3000\n"),
            ("unit/memory.current", "1000\n"),
            ("unit/job/memory.max", "3500\n"),
            ("unit/job/memory.high", "max\n"),
        ];
        assert_eq!(memory_with("0::/unit/job\n", &throttled), (3000, 2000));
    }

    #[test]
    fn the_kernels_caches_give_way() {
        let stat = "slab_reclaimable 2000\nslab_unreclaimable 100\nslab 2100\n";
        let new = [("memory.max", "3000\n"), ("memory.current", "2900\n"), ("memory.stat", stat)];
        assert_eq!(memory_with("0::/\n", &new), (3000, 2100));
        let old = [
            ("memory/memory.limit_in_bytes", "3000\n"),
            ("memory/memory.usage_in_bytes", "2900\n"),
            ("memory/memory.kmem.usage_in_bytes", "2000\n"),
        ];
        assert_eq!(memory_with("4:memory:/\n", &old), (3000, 2100));
    }

    #[cfg(target_os = "linux")]
    #[test]
    fn not_all_installed_memory_can_be_had() {
        let machine = read_to_string("/proc/meminfo").unwrap();
        assert!(check("it", 2 * TRIFLE_BYTES).is_ok());
        assert!(check("it", value_in(&machine, "MemTotal").unwrap() * 1024).is_err());
    }
}

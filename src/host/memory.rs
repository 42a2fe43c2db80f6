//! How much memory the process can still take without bringing the system's killer down on its host.

/// Smaller requests are granted without asking the system.
const TRIFLE: usize = 32 << 20;

/// Whether `bytes` are at most half of what is free. An allocation alone would not tell, since Linux promises
/// pages that it does not have.
pub(crate) fn can_spare(bytes: usize) -> bool {
    bytes <= TRIFLE || bytes as u64 <= available() / 2
}

/// The machine's available memory, or what is left under the limits of the process's control groups.
#[cfg(target_os = "linux")]
fn available() -> u64 {
    use std::path::Path;

    let read = |path: &Path| std::fs::read_to_string(path).unwrap_or_default();
    let after = |text: &str, key: &str| -> Option<u64> {
        text.lines().find_map(|line| line.strip_prefix(key))?.split_whitespace().next()?.parse().ok()
    };
    let mut least =
        after(&read(Path::new("/proc/meminfo")), "MemAvailable:").map_or(physical(), |kb| kb << 10);
    for line in read(Path::new("/proc/self/cgroup")).lines() {
        let (root, group, [limit, usage, cache]) = match line.splitn(3, ':').collect::<Vec<_>>()[..] {
            [_, "", group] => ("/sys/fs/cgroup", group, ["memory.max", "memory.current", "inactive_file "]),
            [_, "memory", group] => (
                "/sys/fs/cgroup/memory",
                group,
                ["memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file "],
            ),
            _ => continue,
        };
        for group in Path::new(group.trim_start_matches('/')).ancestors() {
            let number = |file: &str, key: &str| after(&read(&Path::new(root).join(group).join(file)), key);
            if let (Some(limit), Some(usage)) = (number(limit, ""), number(usage, "")) {
                let held = usage.saturating_sub(number("memory.stat", cache).unwrap_or(0));
                least = least.min(limit.saturating_sub(held));
            }
        }
    }
    least
}

#[cfg(not(target_os = "linux"))]
fn available() -> u64 {
    physical() / 2
}

#[cfg(unix)]
fn physical() -> u64 {
    // SAFETY: `sysconf` has no preconditions.
    let [pages, size] = [libc::_SC_PHYS_PAGES, libc::_SC_PAGESIZE].map(|name| unsafe { libc::sysconf(name) });
    (pages.max(0) as u64).saturating_mul(size.max(0) as u64)
}

/// Elsewhere an allocation that succeeds is backed by memory.
#[cfg(not(unix))]
fn physical() -> u64 {
    u64::MAX
}

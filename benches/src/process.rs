//! Child processes, and the resource counters of this one (Linux).

use std::process::{Command, Stdio};
use std::{fs, path::Path, thread, time::Duration};

use anyhow::{Context, ensure};
use rustix::time::{ClockId, clock_gettime};
use serde::de::DeserializeOwned;

/// Runs `command` to its end, and reads the JSON that it prints.
pub fn json_of<T: DeserializeOwned>(command: &mut Command) -> anyhow::Result<T> {
    let output = command.stderr(Stdio::inherit()).output().with_context(|| format!("cannot run {command:?}"))?;
    ensure!(output.status.success(), "{command:?} failed ({})", output.status);
    serde_json::from_slice(&output.stdout).with_context(|| format!("{command:?} printed something besides its report"))
}

/// User plus system time of all threads.
pub fn cpu_time() -> Duration {
    let time = clock_gettime(ClockId::ProcessCPUTime);
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}

pub fn resident_bytes() -> u64 {
    counter("/proc/self/status", "VmRSS:") * 1024
}

pub fn peak_resident_bytes() -> u64 {
    counter("/proc/self/status", "VmHWM:") * 1024
}

/// Bytes of file pages made dirty, through write calls or memory maps, also by children that have ended.
pub fn written_bytes() -> u64 {
    counter("/proc/self/io", "write_bytes:")
}

/// Bytes fetched from the disk; near zero while the page cache holds the store.
pub fn fetched_bytes() -> u64 {
    counter("/proc/self/io", "read_bytes:")
}

fn counter(file: &str, name: &str) -> u64 {
    let text = fs::read_to_string(file).expect("read process counters");
    let rest = text.lines().find_map(|line| line.strip_prefix(name)).expect("counter exists");
    rest.trim_end_matches("kB").trim().parse().expect("counter is a number")
}

/// Space allocated to the files under `path`; holes do not count.
pub fn disk_bytes(path: &Path) -> u64 {
    use std::os::unix::fs::MetadataExt;
    if path.is_dir() {
        let entries = fs::read_dir(path).expect("list directory");
        entries.map(|entry| disk_bytes(&entry.expect("directory entry").path())).sum()
    } else {
        fs::metadata(path).expect("file metadata").blocks() * 512
    }
}

/// Writes out the dirty pages of the file system that holds `dir`.
pub fn sync_file_system(dir: &Path) {
    let dir = fs::File::open(dir).expect("open directory");
    rustix::fs::syncfs(dir).expect("sync the file system");
}

/// Waits until background threads, such as compactions, have gone quiet.
pub fn wait_until_idle() {
    loop {
        let before = cpu_time();
        thread::sleep(Duration::from_millis(500));
        if cpu_time() - before < Duration::from_millis(10) {
            return;
        }
    }
}

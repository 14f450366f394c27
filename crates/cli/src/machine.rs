//! What the process has of its machine: memory, open files and disk.

use std::{fmt, fs, io, path::Path};

use prometheus_client::{encoding::text, metrics::gauge::ConstGauge, registry::Registry};

/// The bytes that this user can still write to the file system of `folder`.
pub(crate) fn free_bytes(folder: &Path) -> io::Result<u64> {
    fs4::available_space(folder)
}

/// Appends the metrics to `page`. Those that the system does not tell are left out; only Linux tells all.
pub(crate) fn write_metrics(page: &mut String, store: Option<&Path>) -> fmt::Result {
    let status = fs::read_to_string("/proc/self/status").unwrap_or_default();
    let kib =
        status.lines().find_map(|line| line.strip_prefix("VmRSS:")?.trim().strip_suffix(" kB")?.parse::<u64>().ok());
    let mut registry = Registry::with_prefix("erastate");
    for (name, help, value) in [
        ("memory_bytes", "The resident memory of the process", kib.map(|kib| kib << 10)),
        (
            "open_files",
            "The files and sockets that it has open",
            fs::read_dir("/proc/self/fd").ok().map(|files| files.count() as u64),
        ),
        ("open_files_limit", "How many it may have", rlimit::increase_nofile_limit(0).ok()),
        (
            "disk_free_bytes",
            "The free space of the store's file system",
            store.and_then(|folder| free_bytes(folder).ok()),
        ),
    ] {
        value.into_iter().for_each(|value| registry.register(name, help, ConstGauge::new(value)));
    }
    text::encode_registry(page, &registry)
}

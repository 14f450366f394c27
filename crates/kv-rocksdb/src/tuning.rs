//! RocksDB's settings for the tuned store.
//!
//! All of them leave a directory that `kvdb-rocksdb` can open: levelled compaction, the default comparator, and Snappy
//! or no compression.

use std::thread;

use rocksdb::{BlockBasedIndexType, BlockBasedOptions, Cache, DBCompressionType, LogLevel, LruCacheOptions};

use crate::{Access, Options, Workload};

const KIB: usize = 1 << 10;
const MIB: usize = 1 << 20;

/// Bounds the write buffers of all columns together, and so too the log that an opener has to replay.
const WRITE_BUFFERS: usize = 64 * MIB;
/// With less, not even the partitions of the indexes would stay in the cache.
const MIN_CACHE: usize = 4 * MIB;
/// Gives about 1% false positives.
const FILTER_BITS_PER_KEY: f64 = 10.0;

pub(crate) fn cache(options: &Options) -> Cache {
    let mut settings = LruCacheOptions::default();
    settings.set_capacity(options.cache_bytes.max(MIN_CACHE));
    settings.set_num_shard_bits(4);
    Cache::new_lru_cache_opts(&settings)
}

pub(crate) fn database(options: &Options) -> rocksdb::Options {
    let mut settings = rocksdb::Options::default();
    settings.create_if_missing(options.access == Access::Create);
    settings.create_missing_column_families(options.access == Access::Create);

    // Flushing all columns together frees the whole log each time, and keeps the table files consistent with each
    // other without it.
    settings.set_atomic_flush(true);
    settings.set_db_write_buffer_size(WRITE_BUFFERS);
    settings.set_max_total_wal_size(WRITE_BUFFERS as u64);
    settings.set_max_background_jobs(thread::available_parallelism().map_or(2, |cores| cores.get().clamp(2, 8)) as i32);
    settings.set_bytes_per_sync(4 * MIB as u64);
    // So that a sync finds little left to wait for.
    settings.set_wal_bytes_per_sync(MIB as u64);

    // For a quick opening.
    settings.set_max_manifest_file_size(8 * MIB);
    settings.set_skip_stats_update_on_db_open(true);
    settings.set_max_file_opening_threads(2);

    settings.set_stats_dump_period_sec(0);
    settings.set_keep_log_file_num(2);
    settings.set_max_log_file_size(8 * MIB);
    if options.access == Access::Follow {
        // All table files stay open, because an open file stays readable when the writer deletes it.
        settings.set_max_open_files(-1);
        settings.set_log_level(LogLevel::Header);
        settings.set_max_log_file_size(0);
    }
    settings
}

/// Keeps at most about `most` table files open. RocksDB takes less than 20 as 20.
pub(crate) fn limit_open_files(settings: &mut rocksdb::Options, most: i32) {
    settings.set_max_open_files(most);
    // Each shard of the cache of open files holds at least one, so a small cache needs few shards.
    settings.set_table_cache_num_shard_bits((most / 8).max(1).ilog2() as i32);
}

pub(crate) fn column(workload: Workload, cache: &Cache) -> rocksdb::Options {
    let mut settings = rocksdb::Options::default();
    settings.set_write_buffer_size(WRITE_BUFFERS / 2);
    settings.set_target_file_size_base(256 * MIB as u64);
    match workload {
        Workload::PointReads => {
            settings.set_compression_type(DBCompressionType::None);
            settings.set_block_based_table_factory(&uncached_table());
            // Each bulk write spans all keys, so merging it rewrites the level below. Several are merged at once;
            // until then their filters keep reads cheap.
            settings.set_level_zero_file_num_compaction_trigger(8);
            settings.set_max_bytes_for_level_base(2048 * MIB as u64);
        }
        Workload::Seeks => {
            // A seek reads a block of every file that spans its key, so blocks are small and need no unpacking.
            settings.set_compression_type(DBCompressionType::None);
            let mut table = BlockBasedOptions::default();
            table.set_block_size(2 * KIB);
            table.set_block_cache(cache);
            table.set_index_type(BlockBasedIndexType::TwoLevelIndexSearch);
            table.set_cache_index_and_filter_blocks(true);
            table.set_pin_top_level_index_and_filter(true);
            settings.set_block_based_table_factory(&table);
        }
        Workload::Queue => {
            settings.set_compression_type(DBCompressionType::None);
            settings.set_block_based_table_factory(&cached_table(cache));
            // By the time that this much has piled up most of it is deleted, and is not written again. Blob files
            // would spare the rest too, but RocksDB opens them lazily, so they could vanish under a follower.
            settings.set_level_zero_file_num_compaction_trigger(8);
            settings.set_max_bytes_for_level_base(1024 * MIB as u64);
        }
        // `Append`, and any workload that has no tuning of its own.
        _ => {
            settings.set_compression_type(DBCompressionType::Snappy);
            settings.set_block_based_table_factory(&cached_table(cache));
        }
    }
    settings
}

/// A read is one small read from the operating system's cache, which takes half as long as going through RocksDB's.
/// The indexes and filters of the open files stay in memory: under 1% of their size.
fn uncached_table() -> BlockBasedOptions {
    let mut table = BlockBasedOptions::default();
    table.set_block_size(2 * KIB);
    table.disable_cache();
    // A quarter of the size, so a search waits for memory less often.
    table.set_index_block_restart_interval(16);
    table.set_bloom_filter(FILTER_BITS_PER_KEY, false);
    table
}

/// Indexes and filters are cut into partitions that live in the cache, so memory does not grow with the store.
fn cached_table(cache: &Cache) -> BlockBasedOptions {
    let mut table = BlockBasedOptions::default();
    table.set_block_size(16 * KIB);
    table.set_block_cache(cache);
    table.set_bloom_filter(FILTER_BITS_PER_KEY, false);
    table.set_index_type(BlockBasedIndexType::TwoLevelIndexSearch);
    table.set_partition_filters(true);
    table.set_cache_index_and_filter_blocks(true);
    table.set_pin_top_level_index_and_filter(true);
    table
}

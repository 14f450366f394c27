//! Deleting by a prefix that has no upper bound.
//!
//! RocksDB deletes ranges, and no key is above all those that start with `0xff…` or with nothing. `kvdb-rocksdb` ends
//! such a range at [`UNBOUNDED_RANGE_END`] and deletes the stored keys beyond it one by one. It misses those that the
//! same transaction inserts, and fails on a prefix beyond that end; so both stores rewrite these cases here first.

use std::io;

use erastate_kv::{DBOp, DBTransaction, KeyValueDB, end_prefix};

/// Where the range of an unbounded prefix ends.
pub(crate) const UNBOUNDED_RANGE_END: [u8; 16] = [0xff; 16];

/// Rewrites `transaction` so that no deletion by prefix has to reach [`UNBOUNDED_RANGE_END`] or beyond.
pub(crate) fn bound_deletions(db: &dyn KeyValueDB, transaction: DBTransaction) -> io::Result<DBTransaction> {
    let is_unbounded = |op: &DBOp| matches!(op, DBOp::DeletePrefix { prefix, .. } if end_prefix(prefix).is_none());
    if !transaction.ops.iter().any(is_unbounded) {
        return Ok(transaction);
    }
    let mut ops: Vec<DBOp> = Vec::new();
    for op in transaction.ops {
        if is_unbounded(&op) {
            let (col, beyond) = (op.col(), op.key().max(&UNBOUNDED_RANGE_END));
            ops.retain(|earlier| {
                !matches!(earlier, DBOp::Insert { key, .. } if earlier.col() == col && key.starts_with(beyond))
            });
            for entry in db.iter_with_prefix(col, beyond) {
                let (key, _) = entry?;
                ops.push(DBOp::Delete { col, key });
            }
            if op.key() >= &UNBOUNDED_RANGE_END[..] {
                continue;
            }
        }
        ops.push(op);
    }
    Ok(DBTransaction { ops })
}

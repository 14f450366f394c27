//! The stores of this crate.

use erastate_kv::suite::{COLUMNS, Check};
use erastate_kv::{Adapter, DBTransaction, FailingStore, KeyValueDB, Store, in_memory, store_suite};

mod memory {
    use super::*;

    store_suite!(|check: Check| check(&*in_memory(COLUMNS)));
}

mod adapter {
    use super::*;

    store_suite!(|check: Check| check(&Adapter::new(kvdb_memorydb::create(COLUMNS))));
}

mod failing {
    use std::io;

    use super::*;

    store_suite!(|check: Check| check(&FailingStore::new(in_memory(COLUMNS))));

    fn batch(key: &[u8]) -> DBTransaction {
        let mut batch = DBTransaction::new();
        batch.put(0, key, b"value");
        batch
    }

    #[test]
    fn just_the_chosen_operation_fails() -> io::Result<()> {
        let operations: [fn(&FailingStore) -> io::Result<()>; 9] = [
            |store| store.write(batch(b"written")),
            |store| store.bulk_write(0).and_then(|mut bulk| bulk.put(b"bulk", b"value").and(bulk.finish())),
            |store| store.get(0, b"key").map(drop),
            |store| store.get_pinned(0, b"key").map(drop),
            |store| store.get_many(0, &[b"a", b"b"]).map(drop),
            |store| store.range(0, b"", None).try_for_each(|entry| entry.map(drop)),
            |store| store.snapshot().map(drop),
            |store| store.sync(),
            |store| store.catch_up(),
        ];
        for chosen in 0..operations.len() {
            let store = FailingStore::new(in_memory(1));
            store.write(batch(b"earlier"))?;
            store.fail_at(chosen as u64);
            for (n, operation) in operations.iter().enumerate() {
                assert_eq!(operation(&store).is_err(), n == chosen, "operation {n} with a fault at {chosen}");
            }
            assert_eq!((store.operations(), store.writes()), (10, 3));
            assert_eq!(store.has_key(0, b"written")?, chosen != 0);
            assert_eq!(store.has_key(0, b"bulk")?, chosen != 1);
        }
        Ok(())
    }

    #[test]
    fn healing_cancels_the_fault() -> io::Result<()> {
        let store = FailingStore::new(in_memory(1));
        store.fail_at(0);
        store.heal();
        store.write(batch(b"key"))
    }
}

//! A chain's own records, above all its receipts and their index.

use std::sync::{Arc, LazyLock};

use erastate_chain::{ErrorKind, ReadError, View};
use erastate_client::{
    BlockId, Client, Result, audit,
    logs::{LogFilter, LogSearch},
    receipts,
};
use erastate_journaldb::checksum;
use erastate_kv::{DBTransaction, Store};

use crate::{
    Verdict,
    chain::{CHAINS, CONTRACT, options},
    records::{Record, Records},
    template::{self, literal},
};

/// The bloom's, and the chain's four.
const COLUMNS: [u32; 5] = [6, 7, 8, 9, 10];

static SOUND: LazyLock<Records> = LazyLock::new(|| Records::of(&*CHAINS[1].whole));

/// The parts are pairs that overwrite a sound store: a column with a key, and a value without its checksum.
/// The top bit of the column removes the key.
pub(super) fn run(input: &[u8]) -> Verdict {
    let (store, mut batch) = (SOUND.store(), DBTransaction::new());
    for [place, body] in template::expand(input).parts.as_chunks().0 {
        let Some((choice, key)) = place.split_first() else { continue };
        let column = COLUMNS[usize::from(choice & 0x7f) % COLUMNS.len()];
        match (*choice >= 0x80, body.is_empty()) {
            (true, _) => batch.delete(column, key),
            (false, true) => batch.put(column, key, &[]),
            (false, false) => batch.put(column, key, &checksum::appended(key, body.clone())),
        }
    }
    store.write(batch).unwrap();

    let is_sound = audit::verify(&store, |_, _| ()).is_ok_and(|report| report.is_sound());
    let is_read = read(store.clone(), is_sound)
        .inspect_err(|error| assert!(!is_sound || error.kind() != ErrorKind::Fault, "{error}"))
        .is_ok();
    _ = audit::repair(&store, |_, _| ());
    Verdict::of(is_sound && is_read)
}

/// Receipts that the audit has passed must be the true ones.
fn read(store: Arc<dyn Store>, is_sound: bool) -> Result<()> {
    let client = Client::open(store, options())?;
    // Unlike the client, a view does not wait and try again after a fault.
    let view = client.chain().view();
    let (blocks, logs) = (blocks(&view, is_sound), logs(&view, is_sound));
    _ = (client.chain().sync_status(), client.chain().writer_stats());
    client.importer()?.rewind(2)?;
    blocks.and(logs)
}

fn blocks(view: &View, is_sound: bool) -> Result<()> {
    for number in 3..=4 {
        let block = view.block(BlockId::Number(number))?;
        let found = receipts::of_block(view, &block)?;
        assert!(!is_sound || found == CHAINS[1].client.receipts(BlockId::Hash(block.hash())).unwrap());
    }
    Ok(())
}

fn logs(view: &View, is_sound: bool) -> Result<()> {
    let search = |view: &View| {
        let (filter, mut found) = (LogFilter::default().addresses([CONTRACT]), Vec::new());
        let mut search = LogSearch::new(view, &filter, 3..=4)?;
        while let Some(logs) = search.step()? {
            found.extend(logs);
        }
        Result::<_>::Ok(found)
    };
    let (found, honest) = (search(view)?, CHAINS[1].client.chain().view());
    assert!(!is_sound || view.head().number() < 4 || found == search(&honest).unwrap());
    Ok(())
}

pub(super) fn seeds() -> Vec<Vec<u8>> {
    let seed = |Record { column, key, value }: &Record| {
        let choice = COLUMNS.iter().position(|other| other == column)? as u8;
        let body = if value.is_empty() { &[] } else { checksum::verified(key, value)? };
        let template = match (column, key.get(40)) {
            (9, Some(b'r')) => {
                let (terms, receipts) = body.split_at(8 + 8 * usize::from(body[7]));
                [literal(terms), template::of_rlp(receipts, &[])].concat()
            }
            (8 | 9, _) => template::of_rlp(body, &[]),
            (7, _) if key == b"tip" => template::of_rlp(body, &[]),
            _ => literal(body),
        };
        // Blocks 3 and 4 have the transactions.
        let is_dull = *column == 9 && !matches!(key[7], 3 | 4);
        (!is_dull).then(|| template::parts([literal(&[&[choice], &key[..]].concat()), template]))
    };
    SOUND.0.iter().filter_map(seed).collect()
}

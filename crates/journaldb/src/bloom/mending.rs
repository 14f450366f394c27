//! Loading the bloom, and adding the keys of blocks that were written past it.
//!
//! That happens when a block's batch goes straight to the store, when a journal is used without its bloom, and in every
//! store of release 0.1, which did not record what its bloom covers.

use super::{Bloom, Covered, Fingerprint, KeptBloom};
use crate::columns::HISTORY;
use crate::encoding::parse_stored;
use crate::key::{TOP_PAGES, page_id};
use crate::recovery::clear;
use crate::shared::Shared;
use crate::{Error, Result, history};
use erastate_kv::{DBTransaction, end_prefix};
use erastate_trie::paged;
use parking_lot::RwLock;
use std::sync::atomic::Ordering::SeqCst;

impl KeptBloom {
    /// The bloom in `column`, mended and stored so that it covers `blocks`, which are all that the journal has. A
    /// journal with no blocks gets an empty one. No flush may be running.
    ///
    /// `None` if the store has blocks and no bloom, or if damage hides keys that it may lack. Reads then go to the
    /// pages, and report the damage when they meet it.
    pub(crate) fn open(shared: &Shared, column: u32, blocks: Option<Covered>) -> Result<Option<Self>> {
        let Some(blocks) = blocks else {
            clear(&*shared.store, column)?;
            return Ok(Some(Self(RwLock::new(Bloom::new(column)))));
        };
        let Some(mut bloom) = Bloom::load(&*shared.store, column)? else { return Ok(None) };
        if bloom.covered != Some(blocks) {
            match mend(shared, &mut bloom, blocks) {
                Err(error) if error.is_damage() => return Ok(None),
                mended => mended?,
            }
            let mut batch = DBTransaction::new();
            bloom.save(&mut batch);
            shared.write(|| Ok(shared.store.write(batch)?))?;
            bloom.saved();
        }
        Ok(Some(Self(RwLock::new(bloom))))
    }

    /// Makes the bloom cover `blocks`, which a rewind has read from the store again. The next commit stores it.
    pub(crate) fn cover_replayed(&self, shared: &Shared, blocks: Option<Covered>) -> Result<()> {
        let bloom = &mut *self.0.write();
        if bloom.covered != blocks {
            add_unflushed(shared, bloom)?;
            bloom.covered = blocks;
        }
        Ok(())
    }
}

fn mend(shared: &Shared, bloom: &mut Bloom, blocks: Covered) -> Result<()> {
    let covers_flushed = |old: Covered| old.epoch == blocks.epoch && old.canonical >= shared.flushed.load(SeqCst);
    if !bloom.covered.is_some_and(covers_flushed) {
        tracing::info!("the bloom may lack flushed blocks, so the top trie is scanned");
        add_flushed(shared, bloom)?;
    }
    add_unflushed(shared, bloom)?;
    bloom.covered = Some(blocks);
    Ok(())
}

/// Scans the top trie's pages and their history.
fn add_flushed(shared: &Shared, bloom: &mut Bloom) -> Result<()> {
    let top_pages = |column| shared.store.range(column, TOP_PAGES, end_prefix(TOP_PAGES).as_deref());
    for entry in top_pages(shared.pages_column()) {
        let (key, stored) = entry?;
        add_page(bloom, &key, parse_stored("the page", &key, &stored, |body| Some(body.0))?)?;
    }
    for entry in top_pages(HISTORY) {
        let (entry_key, stored) = entry?;
        let (key, versions) = history::versions(&entry_key, &stored)?;
        versions.into_iter().flatten().try_for_each(|page| add_page(bloom, key, &page))?;
    }
    Ok(())
}

/// Goes through the versions of the top trie's pages that are in memory only.
fn add_unflushed(shared: &Shared, bloom: &mut Bloom) -> Result<()> {
    let mut keys = shared.cache.pinned_keys();
    keys.retain(|key| key.starts_with(TOP_PAGES));
    // In key order, so that the same store always gets the same bloom.
    keys.sort_unstable();
    for key in keys {
        let pages = shared.cache.get(&key, |versions| Vec::from_iter(versions.all().flatten()));
        pages.into_iter().flatten().try_for_each(|page| add_page(bloom, &key, &page))?;
    }
    Ok(())
}

fn add_page(bloom: &mut Bloom, key: &[u8], page: &[u8]) -> Result<()> {
    let id = page_id(key).ok_or_else(|| Error::damaged("the page", key))?;
    paged::keys_in(id, page)?.for_each(|key| bloom.insert(Fingerprint::of(key)));
    Ok(())
}

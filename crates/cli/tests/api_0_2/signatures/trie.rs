//! `erastate-trie`.

use alloy_primitives::{B256, Bytes};
use erastate_proof::{trie::Error, trie::Owner, trie::PageId};
use erastate_trie::{
    NodeSource, NodeView, RangeProof, TrieFactory, TrieRef, TrieUpdate, ordered_root, paged::BranchCache,
    paged::Lookup, paged::PageBytes, paged::PageSink, paged::PageSource, paged::Splice, paged::audit::AuditSource,
    paged::audit::Damage, paged::audit::Fault, paged::audit::Visitor, paged::audit::adds_up_to_root,
    paged::audit::check, paged::audit::has_root, paged::audit::leads_to, paged::has_more_pages, paged::keys_in,
    paged::prefetch, RangeFault as _, verify_range as _,
};
use std::{fmt::Debug, fmt::Display, ops::Range, ops::RangeInclusive, sync::atomic::AtomicU8};

fn node_view_prove_range<S: NodeSource>(it: &NodeView<S>, root: B256, keys: RangeInclusive<B256>, max_bytes: usize) -> Result<RangeProof, S::Error> { NodeView::<S>::prove_range(it, root, keys, max_bytes) }

implements!(RangeProof: Clone + Debug + Default + Eq + PartialEq + Send + Sync);
fn range_proof_entries_field(it: &mut RangeProof, value: Vec<(B256, Vec<u8>)>) { it.entries = value }
fn range_proof_nodes_field(it: &mut RangeProof, value: Vec<Bytes>) { it.nodes = value }
fn range_proof_entry_bytes(it: &RangeProof) -> usize { RangeProof::entry_bytes(it) }

fn trie_factory_for_each_key<const N: usize>(it: &TrieFactory, keys: &[[u8; N]], visit: impl FnMut(usize, &[u8])) { TrieFactory::for_each_key(it, keys, visit) }

fn trie_update_on_empty_trie(it: TrieUpdate) -> TrieUpdate { TrieUpdate::on_empty_trie(it) }
fn trie_update_inserted_keys<'s>(it: &'s TrieUpdate) -> impl Iterator<Item = &'s [u8]> { TrieUpdate::inserted_keys(it) }
fn trie_update_apply_sparse<S: NodeSource>(it: &TrieUpdate, source: &S, keep: impl FnMut(B256, Vec<u8>)) -> Result<B256, S::Error> { TrieUpdate::apply_sparse(it, source, keep) }

fn call_ordered_root<T>(items: &[T], encode: impl FnMut(&T, &mut Vec<u8>)) -> B256 { ordered_root(items, encode) }

implements!(BranchCache: Debug + Send + Sync);
fn paged_branch_cache_new(budget: usize) -> BranchCache { BranchCache::new(budget) }
fn paged_branch_cache_mem_used(it: &BranchCache) -> usize { BranchCache::mem_used(it) }

fn paged_lookup_depth_hint<'a>(it: Lookup<'a>, hint: &'a AtomicU8) -> Lookup<'a> { Lookup::depth_hint(it, hint) }
fn paged_lookup_filter<'a>(it: Lookup<'a>, may_exist: &'a dyn Fn() -> bool) -> Lookup<'a> { Lookup::filter(it, may_exist) }

fn paged_page_sink_reserve<Own: PageSink>(it: &mut Own, pages: usize, created_bytes: usize) { Own::reserve(it, pages, created_bytes) }
fn paged_page_sink_splice<'a, Own: PageSink>(it: &mut Own, id: PageId, old: PageBytes, splices: impl Iterator<Item = Splice<'a>>) { Own::splice(it, id, old, splices) }

fn paged_page_source_branch_cache<'s, Own: PageSource>(it: &'s Own) -> Option<&'s BranchCache> { Own::branch_cache(it) }

implements!(Splice<'static>: Clone + Debug + Eq + PartialEq + Send + Sync);
fn paged_splice_of<'a>(replaced: Range<usize>, bytes: &'a [u8]) -> Splice<'a> { Splice { replaced, bytes } }

fn paged_audit_audit_source_is_damage<Own: AuditSource>(error: &Own::Error) -> bool { Own::is_damage(error) }
fn paged_audit_audit_source_has_pages_under<Own: AuditSource>(it: &Own, id: &PageId) -> Result<bool, Own::Error> { Own::has_pages_under(it, id) }
fn paged_audit_audit_source_spares<Own: AuditSource>(it: &Own, id: &PageId) -> Result<Vec<PageBytes>, Own::Error> { Own::spares(it, id) }
#[derive(Clone, Debug, PartialEq)] struct OwnAuditSource<T>(T);
impl<T> AuditSource for OwnAuditSource<T> where Self: PageSource {
    fn is_damage(_: &Self::Error) -> bool { unimplemented!() }
}

implements!(Damage: Debug + Send + Sync);
fn paged_audit_damage_mend<S: AuditSource>(it: &Damage, source: &S, write: impl FnMut(PageId, &[u8]) -> Result<(), S::Error>) -> Result<bool, S::Error> { Damage::mend(it, source, write) }
fn paged_audit_damage_page(it: &Damage) -> PageId { Damage::page(it) }
fn paged_audit_damage_fault(it: &Damage) -> Fault { Damage::fault(it) }

implements!(Fault: Clone + Copy + Debug + Display + Eq + PartialEq + Send + Sync);
fn paged_audit_fault_variants(it: Fault) { match it {
    Fault::Missing => {}
    Fault::Unreadable => {}
    Fault::Malformed => {}
    Fault::WrongValues => {}
    Fault::WrongHashes => {}
    Fault::WrongCounts => {}
    _ => {}
} }

fn paged_audit_visitor_page<Own: Visitor<E>, E>(it: &mut Own, id: PageId) { Own::page(it, id) }
fn paged_audit_visitor_value<Own: Visitor<E>, E>(it: &mut Own, owner: Owner, key: &[u8], value: &[u8]) -> Result<(), E> { Own::value(it, owner, key, value) }
fn paged_audit_visitor_damage<Own: Visitor<E>, E>(it: &mut Own, damage: &Damage) -> Result<bool, E> { Own::damage(it, damage) }
struct OwnVisitor;
impl<E> Visitor<E> for OwnVisitor {
    fn page(&mut self, _: PageId) { unimplemented!() }
    fn value(&mut self, _: Owner, _: &[u8], _: &[u8]) -> Result<(), E> { unimplemented!() }
    fn damage(&mut self, _: &Damage) -> Result<bool, E> { unimplemented!() }
}

fn paged_audit_adds_up_to_root<S: AuditSource>(source: &S, trie: TrieRef) -> Result<bool, S::Error> { adds_up_to_root(source, trie) }

fn paged_audit_check<S: AuditSource>(source: &S, checked: Option<&S>, trie: TrieRef, visitor: &mut impl Visitor<S::Error>) -> Result<(), S::Error> { check(source, checked, trie, visitor) }

fn paged_audit_has_root<S: AuditSource>(source: &S, trie: TrieRef) -> Result<bool, S::Error> { has_root(source, trie) }

fn paged_audit_leads_to<S: PageSource>(source: &S, id: PageId) -> Result<bool, S::Error> { leads_to(source, id) }

fn paged_has_more_pages<S: PageSource>(source: &S, owner: Owner, count: usize) -> Result<bool, S::Error> { has_more_pages(source, owner, count) }

fn paged_keys_in(id: PageId, page: &[u8]) -> Result<impl Iterator<Item = &[u8]>, Error> { keys_in(id, page) }

fn paged_prefetch<S: PageSource>(source: &S, updates: &[TrieUpdate]) -> Result<(), S::Error> { prefetch(source, updates) }

//! Derives pages from nodes that `trie-db` made. Shares no node encoding or hashing with the batch commit.

use super::page::{BUCKET_LEAVES, Bucket, IndexBuilder, MANY, NodeRef, Page, check_key_lengths};
use super::source::{child_page, delete_subtree, required};
use super::{PageId, PageSink, PageSource, PageWrite};
use crate::leaf::Leaf;
use crate::{EMPTY_ROOT, Entry, Error, KeccakHasher, NodeSource, Path, RlpCodec, TrieRef};
use alloy_primitives::B256;
use hash_db::Hasher;
use trie_db::node::{Node, NodeHandle, Value};
use trie_db::{ChildReference, NibbleSlice, NodeCodec};

/// The writes that turn the trie `old` in `pages` into the trie with `new_root`.
///
/// `nodes` must give every node under the new root. Subtrees whose hashes did not change are not rewritten.
pub(super) fn repack<S, N, K: PageSink>(pages: &S, old: TrieRef, nodes: &N, new_root: B256) -> Result<K, S::Error>
where
    S: PageSource,
    N: NodeSource<Error = S::Error>,
{
    let mut repack = Repack { pages, nodes, writes: Vec::new() };
    let (id, existed) = (PageId::root(old.owner), old.root != EMPTY_ROOT);
    if new_root == EMPTY_ROOT && existed {
        delete_subtree(pages, id, &mut repack.writes)?;
    } else if new_root != old.root {
        let root = repack.fetch(NodeRef::hash(new_root.0), Path::ROOT)?;
        repack.subtree(id, &root, existed)?;
    }
    let mut sink = K::default();
    repack.writes.into_iter().for_each(|PageWrite { id, old, new }| sink.write(id, old, new.as_deref()));
    Ok(sink)
}

struct Repack<'a, S, N> {
    pages: &'a S,
    nodes: &'a N,
    writes: Vec<PageWrite>,
}

impl<S: PageSource, N: NodeSource<Error = S::Error>> Repack<'_, S, N> {
    /// Writes the pages for `node` at `id`, and returns its leaf count up to [`MANY`].
    fn subtree(&mut self, id: PageId, node: &[u8], existed: bool) -> Result<u8, S::Error> {
        let old = existed.then(|| required(self.pages, id)).transpose()?;
        let old_page = old.as_deref().map(|bytes| Page::parse(id, bytes)).transpose()?;
        let old_index = if let Some(Page::Index(index)) = old_page { Some(index) } else { None };
        let mut entries = Vec::new();
        self.collect(node, id.path, &mut entries)?;
        check_key_lengths(entries.iter().map(|entry| entry.key.len()))?;
        let key_len = entries.first().ok_or(Error::MalformedPage(id))?.key.len();

        let mut children = [const { None }; 16];
        if entries.len() > BUCKET_LEAVES {
            children = split(node)?;
        }
        let mut builder = IndexBuilder::new(key_len, None);
        for (nibble, child) in (0..).zip(children) {
            let old_child = old_index.and_then(|index| Some((index.child(nibble)?, index.leaves(nibble))));
            match (child, old_child) {
                (None, None) => {}
                (None, Some(_)) => delete_subtree(self.pages, child_page(id, nibble)?, &mut self.writes)?,
                (Some(child), Some((old, leaves))) if child.reference == old => {
                    check_key_lengths(old_page.iter().map(Page::key_len).chain([key_len]))?;
                    builder.set(nibble, leaves, Some(old));
                }
                (Some(Child { reference, made }), _) => {
                    let below = child_page(id, nibble)?;
                    let node = made.map_or_else(|| self.fetch(reference, below.path), Ok)?;
                    builder.set(nibble, self.subtree(below, &node, old_child.is_some())?, Some(reference));
                    let written = self.writes.last().and_then(|write| write.new.as_deref());
                    let written = written.map(|bytes| Page::parse(below, bytes)).transpose()?;
                    check_key_lengths(written.iter().map(Page::key_len).chain([key_len]))?;
                }
            }
        }
        let leaves: Vec<_> = entries.iter().map(|Entry { key, value }| Leaf::new(key, value)).collect();
        let mut new = Vec::new();
        if leaves.len() > BUCKET_LEAVES {
            new.extend(builder.as_bytes())
        } else {
            Bucket::encode(&leaves, &mut new)
        }
        self.writes.write(id, old, Some(&new));
        Ok(leaves.len().min(MANY.into()) as u8)
    }

    /// Appends the entries under `node`, until there are too many for a bucket.
    fn collect(&self, node: &[u8], path: Path, entries: &mut Vec<Entry>) -> Result<(), S::Error> {
        match decode(node)? {
            Node::Leaf(partial, Value::Inline(value)) => {
                let key = Some(extend(path, partial)?).filter(|key| key.len() % 2 == 0).ok_or(Error::KeyLength)?;
                entries.push(Entry { key: key.packed().to_vec(), value: value.to_vec() });
            }
            Node::Extension(partial, child) => {
                let path = extend(path, partial)?;
                self.collect(&self.fetch(reference(child), path)?, path, entries)?;
            }
            Node::Branch(children, None) => {
                for (nibble, child) in (0..).zip(children) {
                    if let Some(child) = child.filter(|_| entries.len() <= BUCKET_LEAVES) {
                        let path = path.child(nibble).ok_or(Error::KeyLength)?;
                        self.collect(&self.fetch(reference(child), path)?, path, entries)?;
                    }
                }
            }
            // A value in a branch belongs to a key that is a prefix of another.
            _ => return Err(Error::KeyLength.into()),
        }
        Ok(())
    }

    fn fetch(&self, node: NodeRef, path: Path) -> Result<Vec<u8>, S::Error> {
        let Some(hash) = node.as_hash().map(B256::from) else { return Ok(node.as_bytes().to_vec()) };
        Ok(self.nodes.node(hash, path.as_prefix())?.ok_or(Error::MissingNode(hash))?)
    }
}

/// What lies one nibble under a node.
struct Child {
    reference: NodeRef,
    /// The rest of an extension, which is no node of the real trie and so cannot be fetched.
    made: Option<Vec<u8>>,
}

fn split(node: &[u8]) -> Result<[Option<Child>; 16], Error> {
    let real = |handle| Child { reference: reference(handle), made: None };
    let mut children = [const { None }; 16];
    match decode(node)? {
        Node::Branch(handles, None) => {
            for (child, handle) in children.iter_mut().zip(handles) {
                *child = handle.map(real);
            }
        }
        Node::Extension(partial, handle) if partial.len() == 1 => {
            children[usize::from(partial.at(0))] = Some(real(handle));
        }
        Node::Extension(partial, handle) => {
            // More leaves than a bucket's never fit inline.
            let branch = ChildReference::Hash(*reference(handle).as_hash().ok_or(Error::KeyLength)?);
            let rest = RlpCodec::extension_node(partial.mid(1).right_iter(), partial.len() - 1, branch);
            let reference = NodeRef::hash(KeccakHasher::hash(&rest));
            children[usize::from(partial.at(0))] = Some(Child { reference, made: Some(rest) });
        }
        _ => return Err(Error::KeyLength),
    }
    Ok(children)
}

fn decode(node: &[u8]) -> Result<Node<'_>, Error> {
    RlpCodec::decode(node)
        .map_err(|reason| Error::MalformedNode { hash: KeccakHasher::hash(node).into(), reason: reason.to_string() })
}

/// The codec has checked that a hash has its full length and an inline node has less.
fn reference(handle: NodeHandle) -> NodeRef {
    let (NodeHandle::Inline(bytes) | NodeHandle::Hash(bytes)) = handle;
    bytes.try_into().map_or_else(|_| NodeRef::inline(bytes), NodeRef::hash)
}

fn extend(path: Path, partial: NibbleSlice) -> Result<Path, Error> {
    partial.iter().try_fold(path, Path::child).ok_or(Error::KeyLength)
}

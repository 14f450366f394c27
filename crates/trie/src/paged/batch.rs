//! The tuned commit. Changes are cut into jobs for all cores; a job descends once, rebuilds its
//! pages bottom-up, and hashes all their nodes together.

use super::descent::{CHANGES_PER_JOB, Task, Visit, descend};
use super::forest::{Forest, Node};
use super::nodes::branch_under;
use super::page::{BUCKET_LEAVES, Bucket, Index, IndexBuilder, MANY, NodeRef, Page, check_key_lengths, compare};
use super::source::{delete_subtree, required};
use super::{Commit, PageBytes, PageId, PageSource, PageWrite};
use crate::path::nibble;
use crate::update::Leaf;
use crate::{EMPTY_ROOT, Error, Path, TrieUpdate};
use rayon::prelude::*;
use smallvec::SmallVec;
use std::cell::RefCell;
use std::sync::Arc;

pub(super) fn commit<S: PageSource>(source: &S, updates: &[TrieUpdate]) -> Result<Commit, S::Error> {
    let mut commit = Commit::default();
    for trie in updates.iter().filter(|update| update.is_cleared()).map(TrieUpdate::trie) {
        if trie.root != EMPTY_ROOT {
            delete_subtree(source, PageId::root(trie.owner), &mut commit.writes)?;
        }
    }
    let parts = in_jobs(updates, TrieUpdate::len, |updates| commit_together(source, updates))?;
    commit.writes.reserve(parts.iter().map(|part| part.writes.len()).sum());
    for part in parts {
        commit.roots.extend(part.roots);
        commit.writes.extend(part.writes);
    }
    Ok(commit)
}

fn commit_together<S: PageSource>(source: &S, updates: &[TrieUpdate]) -> Result<Commit, S::Error> {
    let changes: Vec<_> = updates.iter().map(TrieUpdate::sorted).collect();
    let mut tasks = Vec::with_capacity(updates.len());
    for (update, changes) in updates.iter().zip(&changes).filter(|(_, changes)| !changes.is_empty()) {
        check_key_lengths(changes.iter().map(|leaf| leaf.key.len()))?;
        tasks.push(Task { id: PageId::root(update.trie().owner), exists: update.base_root() != EMPTY_ROOT, changes });
    }
    let Done { subtrees, writes } = Job::run(source, &tasks)?;
    let mut subtrees = subtrees.into_iter();
    let root = |update: &TrieUpdate| match (update.len() > 0).then(|| subtrees.next()).flatten() {
        None => update.base_root(),
        Some(Subtree { node: None, .. }) => EMPTY_ROOT,
        // A root is hashed however short it is.
        Some(Subtree { node: Some(node), .. }) => {
            node.as_hash().copied().unwrap_or_else(|| erastate_keccak::keccak256(node.as_bytes())).into()
        }
    };
    Ok(Commit { roots: updates.iter().map(root).collect(), writes })
}

/// Cuts `items` into runs of about [`CHANGES_PER_JOB`] changes and works on them in parallel.
fn in_jobs<T: Sync, R: Send, E: Send>(
    mut items: &[T],
    changes: impl Fn(&T) -> usize,
    work: impl Fn(&[T]) -> Result<R, E> + Sync,
) -> Result<Vec<R>, E> {
    let mut jobs = Vec::new();
    while !items.is_empty() {
        let mut total = 0;
        let last = items.iter().position(|item| {
            total += changes(item);
            total >= CHANGES_PER_JOB
        });
        jobs.extend(items.split_off(..last.map_or(items.len(), |last| last + 1)));
    }
    jobs.into_par_iter().with_max_len(1).map(&work).collect()
}

/// A rebuilt subtree, whose nodes are named by an `N`.
struct Subtree<N> {
    /// Capped at [`MANY`].
    leaves: u8,
    node: N,
    /// Where `node` leads, if it is the extension of an index with one child.
    extends_to: Option<Box<(Path, N)>>,
}

impl<N> Subtree<N> {
    fn map<M>(self, mut rename: impl FnMut(N) -> M) -> Subtree<M> {
        let extends_to = self.extends_to.map(|end| Box::new((end.0, rename(end.1))));
        Subtree { leaves: self.leaves, node: rename(self.node), extends_to }
    }
}

/// The rebuilt children of an index, by nibble.
type Rebuilt = SmallVec<[(u8, Subtree<Node>); 16]>;

struct Done {
    subtrees: Vec<Subtree<Option<NodeRef>>>,
    writes: Vec<PageWrite>,
}

/// A slot of an index among a job's writes that waits for a hash.
struct Hole {
    write: usize,
    nibble: u8,
    node: Node,
}

struct Job<'s, S> {
    source: &'s S,
    forest: Forest,
    writes: Vec<PageWrite>,
    holes: Vec<Hole>,
    buffer: Vec<u8>,
}

thread_local! {
    /// Forests whose memory is warm in this core's cache. Jobs nest, so there may be several.
    static SPARE_FORESTS: RefCell<Vec<Forest>> = const { RefCell::new(Vec::new()) };
}

impl<'s, S: PageSource> Job<'s, S> {
    fn run(source: &'s S, tasks: &[Task]) -> Result<Done, S::Error> {
        let visits = descend(source, tasks)?;
        let forest = SPARE_FORESTS.with_borrow_mut(Vec::pop).unwrap_or_default();
        let writes = Vec::with_capacity(visits.len());
        let mut job = Self { source, forest, writes, holes: Vec::with_capacity(visits.len()), buffer: Vec::new() };
        let subtrees: Result<Vec<_>, _> = visits[..tasks.len()].iter().map(|top| job.rebuild(top, &visits)).collect();
        let subtrees = subtrees?;

        let Self { mut forest, mut writes, holes, .. } = job;
        forest.hash();
        for holes in holes.chunk_by(|a, b| a.write == b.write) {
            let page = writes[holes[0].write].new.as_mut().and_then(Arc::get_mut).expect("the job made this index");
            for hole in holes {
                let node = forest.reference(hole.node);
                IndexBuilder::fill(page, hole.nibble, node.as_ref().and_then(NodeRef::as_hash).expect("it is hashed"));
            }
        }
        let subtrees = subtrees.into_iter().map(|subtree| subtree.map(|node| forest.reference(node))).collect();
        forest.clear();
        SPARE_FORESTS.with_borrow_mut(|spare| spare.push(forest));
        Ok(Done { subtrees, writes })
    }

    fn rebuild(&mut self, visit: &Visit, visits: &[Visit]) -> Result<Subtree<Node>, S::Error> {
        let Visit { task, page, .. } = visit;
        let mut kept = Vec::new();
        match page.as_deref().map(|bytes| Page::parse(task.id, bytes)).transpose()? {
            Some(Page::Index(index)) => {
                let mut children = Rebuilt::new();
                if task.is_large() {
                    children = self.share_out(*task, |nibble| index.leaves(nibble) > 0)?;
                }
                for child in &visits[visit.children.clone()] {
                    let nibble = nibble(child.task.changes[0].key, task.id.path.len());
                    children.push((nibble, self.rebuild(child, visits)?));
                }
                return self.join(*task, page.clone(), Some(index), children);
            }
            Some(Page::Bucket(bucket)) => {
                kept.reserve(BUCKET_LEAVES);
                bucket.read_into(&mut kept)?;
            }
            None if task.changes.iter().all(|leaf| !leaf.value.is_empty()) => {
                return self.pack(task.id, None, task.changes);
            }
            None => {}
        }
        self.pack(task.id, page.clone(), &merge(&kept, task.changes))
    }

    /// Rebuilds the children of a large task as jobs of their own.
    fn share_out(&mut self, task: Task, exists: impl Fn(u8) -> bool) -> Result<Rebuilt, S::Error> {
        let tasks = task.split(exists).collect::<Result<Vec<_>, _>>()?;
        let source = self.source;
        let mut subtrees = Vec::new();
        for done in in_jobs(&tasks, |task| task.changes.len(), |tasks| Job::run(source, tasks))? {
            self.writes.extend(done.writes);
            subtrees.extend(done.subtrees);
        }
        let nibbles = tasks.iter().map(|child| nibble(child.changes[0].key, task.id.path.len()));
        Ok(nibbles.zip(subtrees.into_iter().map(|subtree| subtree.map(|node| self.forest.known(node)))).collect())
    }

    /// Writes `leaves` as the whole subtree at `id`, where no page lies deeper than `old`.
    fn pack(&mut self, id: PageId, old: Option<PageBytes>, leaves: &[Leaf]) -> Result<Subtree<Node>, S::Error> {
        if leaves.len() <= BUCKET_LEAVES {
            let new = (!leaves.is_empty()).then(|| Bucket::encode(leaves, &mut self.buffer));
            if old.is_some() || new.is_some() {
                self.writes.push(PageWrite { id, old, new });
            }
            let node = self.forest.subtree(leaves, id.path.len());
            return Ok(Subtree { leaves: leaves.len() as u8, node, extends_to: None });
        }
        let task = Task { id, exists: false, changes: leaves };
        let mut children = Rebuilt::new();
        if task.is_large() {
            children = self.share_out(task, |_| false)?;
        } else {
            for child in task.split(|_| false) {
                let Task { id: child, changes, .. } = child?;
                children.push((nibble(changes[0].key, id.path.len()), self.pack(child, None, changes)?));
            }
        }
        self.join(task, old, None, children)
    }

    /// Writes the page over `rebuilt` and the other children of `old_index`.
    fn join(
        &mut self,
        Task { id, changes, .. }: Task,
        old: Option<PageBytes>,
        old_index: Option<Index>,
        rebuilt: Rebuilt,
    ) -> Result<Subtree<Node>, S::Error> {
        let mut builder = IndexBuilder::new(changes[0].key.len(), old_index);
        for (nibble, child) in &rebuilt {
            builder.set(*nibble, child.leaves, self.forest.reference(child.node));
        }
        let index = builder.as_index();
        if (0..16).map(|nibble| usize::from(index.leaves(nibble))).sum::<usize>() <= BUCKET_LEAVES {
            return self.collapse(id, old, index, &rebuilt);
        }
        let mut children = self.forest.children(index);
        for &(nibble, Subtree { node, .. }) in &rebuilt {
            children[usize::from(nibble)] = node;
            if matches!(node, Node::Waiting { .. }) {
                self.holes.push(Hole { write: self.writes.len(), nibble, node });
            }
        }
        self.writes.push(PageWrite { id, old, new: Some(builder.finish()) });

        let mut occupied = index.occupied();
        let (Some(only), None) = (occupied.next(), occupied.next()) else {
            return Ok(Subtree { leaves: MANY, node: self.forest.branch(&children), extends_to: None });
        };
        let (end, branch) = match rebuilt.into_iter().find(|(nibble, _)| *nibble == only) {
            Some((_, Subtree { extends_to: Some(end), .. })) => *end,
            Some((_, Subtree { node, .. })) => (id.child(only)?.path, node),
            None => {
                let (end, branch) = branch_under(self.source, id, index)?;
                (end, self.forest.known(Some(branch)))
            }
        };
        let node = self.forest.extension(end.packed(), id.path.len()..end.len(), branch);
        Ok(Subtree { leaves: MANY, node, extends_to: Some(Box::new((end, branch))) })
    }

    /// Replaces an index that has few leaves left, and the buckets under it, with one bucket.
    fn collapse(
        &mut self,
        id: PageId,
        old: Option<PageBytes>,
        index: Index,
        rebuilt: &Rebuilt,
    ) -> Result<Subtree<Node>, S::Error> {
        let mut buckets = Vec::new();
        for nibble in index.occupied() {
            let child = id.child(nibble)?;
            let bytes = if rebuilt.iter().any(|(changed, _)| *changed == nibble) {
                let write = self.writes.iter_mut().rfind(|write| write.id == child);
                write.and_then(|write| write.new.take()).ok_or(Error::MissingPage(child))?
            } else {
                let bytes = required(self.source, child)?;
                self.writes.push(PageWrite { id: child, old: Some(bytes.clone()), new: None });
                bytes
            };
            buckets.push((child, bytes));
        }
        let (mut leaves, key_len) = (Vec::new(), Page::Index(index).key_len());
        for (child, bytes) in &buckets {
            match Page::parse(*child, bytes)? {
                page if page.key_len() != key_len => return Err(Error::MalformedPage(*child).into()),
                Page::Bucket(bucket) => bucket.read_into(&mut leaves)?,
                Page::Index(_) => return Err(Error::MalformedPage(id).into()),
            }
        }
        self.pack(id, old, &leaves)
    }
}

/// Applies sorted `changes` to sorted `leaves`.
fn merge<'a>(mut leaves: &[Leaf<'a>], changes: &[Leaf<'a>]) -> Vec<Leaf<'a>> {
    let mut merged = Vec::with_capacity(leaves.len() + changes.len());
    for change in changes {
        let before = leaves.iter().take_while(|leaf| compare(leaf.key, change.key).is_lt()).count();
        merged.extend_from_slice(&leaves[..before]);
        let replaced = leaves.get(before).is_some_and(|leaf| leaf.key == change.key);
        leaves = &leaves[before + usize::from(replaced)..];
        if !change.value.is_empty() {
            merged.push(*change);
        }
    }
    merged.extend_from_slice(leaves);
    merged
}

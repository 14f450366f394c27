//! The tuned commit. Changes are cut into jobs for all cores; a job descends once, rebuilds its
//! pages bottom-up, and hashes all their nodes together.

use super::descent::{BucketTop, CHANGES_PER_JOB, Task, Visit, descend};
use super::drafts::Drafts;
use super::forest::{Forest, Node};
use super::nodes::branch_under;
use super::page::{
    BUCKET_LEAVES, Bucket, Index, IndexBuilder, Leaves, MANY, NodeRef, Page, by_nibble, check_key_lengths, compare,
};
use super::source::{child_page, delete_subtree, required};
use super::{Commit, PageBytes, PageId, PageSink, PageSource, PageWrite};
use crate::leaf::Leaf;
use crate::leaf::nibble;
use crate::{EMPTY_ROOT, Error, Path, TrieUpdate};
use rayon::prelude::*;
use smallvec::SmallVec;
use std::cell::RefCell;

pub(super) fn commit<S: PageSource, K: PageSink>(source: &S, updates: &[TrieUpdate]) -> Result<Commit<K>, S::Error> {
    let mut commit = Commit::default();
    for update in updates.iter().filter(|update| update.is_cleared() && update.trie().root != EMPTY_ROOT) {
        delete_subtree(source, PageId::root(update.trie().owner), commit.writes.push_mut(K::default()))?;
    }
    for part in in_jobs(updates, TrieUpdate::len, |updates| commit_together(source, updates))? {
        commit.roots.extend(part.roots);
        commit.writes.extend(part.writes);
    }
    Ok(commit)
}

fn commit_together<S: PageSource, K: PageSink>(source: &S, updates: &[TrieUpdate]) -> Result<Commit<K>, S::Error> {
    let changes: Vec<_> = updates.iter().map(TrieUpdate::sorted).collect();
    let mut tasks = Vec::with_capacity(updates.len());
    for (update, changes) in updates.iter().zip(&changes).filter(|(_, changes)| !changes.is_empty()) {
        check_key_lengths(changes.iter().map(|leaf| leaf.key.len()))?;
        tasks.push(Task { id: PageId::root(update.trie().owner), exists: update.base_root() != EMPTY_ROOT, changes });
    }
    let Done { subtrees, sinks, .. } = Job::run(source, &tasks)?;
    let mut subtrees = subtrees.into_iter();
    let root = |update: &TrieUpdate| match (!update.is_empty()).then(|| subtrees.next()).flatten() {
        None => update.base_root(),
        Some(Subtree { node: None, .. }) => EMPTY_ROOT,
        // A root is hashed however short it is.
        Some(Subtree { node: Some(node), .. }) => {
            node.as_hash().copied().unwrap_or_else(|| erastate_keccak::keccak256(node.as_bytes())).into()
        }
    };
    Ok(Commit { roots: updates.iter().map(root).collect(), writes: sinks })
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

struct Done<K> {
    subtrees: Vec<Subtree<Option<NodeRef>>>,
    sinks: Vec<K>,
    /// The top pages of tasks under a root, which their parent may yet merge.
    tops: Vec<PageWrite>,
}

/// A job's working memory.
#[derive(Default)]
struct Scratch {
    forest: Forest,
    drafts: Drafts,
    /// The branches of changed buckets, which the cache gets once they are hashed.
    branches: Vec<(BucketTop, Node)>,
}

thread_local! {
    /// Working memory that is warm in this core's cache. Jobs nest, so there may be several.
    static SPARE_SCRATCH: RefCell<Vec<Scratch>> = const { RefCell::new(Vec::new()) };
}

struct Job<'s, S, K> {
    source: &'s S,
    scratch: Scratch,
    /// Those of the jobs that this one shared its work with.
    sinks: Vec<K>,
}

impl<'s, S: PageSource, K: PageSink> Job<'s, S, K> {
    /// `tasks` are all at one depth.
    fn run(source: &'s S, tasks: &[Task]) -> Result<Done<K>, S::Error> {
        let visits = descend(source, tasks)?;
        let scratch = SPARE_SCRATCH.with_borrow_mut(Vec::pop).unwrap_or_default();
        let mut job = Self { source, scratch, sinks: Vec::new() };
        let subtrees: Result<Vec<_>, _> = visits[..tasks.len()].iter().map(|top| job.rebuild(top, &visits)).collect();
        let subtrees = subtrees?;

        let Self { mut scratch, mut sinks, .. } = job;
        scratch.forest.hash();
        let is_top = |id: &PageId| !id.path.is_empty() && id.path.len() == tasks[0].id.path.len();
        let tops = scratch.drafts.finish(&scratch.forest, sinks.push_mut(K::default()), is_top);
        if let Some(cache) = source.branch_cache().filter(|_| !scratch.branches.is_empty()) {
            let hashed = scratch.branches.drain(..).filter_map(|(BucketTop { place, mut cached, .. }, node)| {
                cached.set(scratch.forest.reference(node)?.as_hash()?, scratch.forest.encoding(node));
                Some((place, cached))
            });
            cache.put(hashed.collect());
        }
        let subtrees = subtrees.into_iter().map(|subtree| subtree.map(|node| scratch.forest.reference(node))).collect();
        scratch.forest.clear();
        SPARE_SCRATCH.with_borrow_mut(|spare| spare.push(scratch));
        Ok(Done { subtrees, sinks, tops })
    }

    fn rebuild(&mut self, visit: &Visit, visits: &[Visit]) -> Result<Subtree<Node>, S::Error> {
        let Visit { task, page, .. } = visit;
        match page.as_deref().map(|bytes| Page::parse(task.id, bytes)).transpose()? {
            Some(Page::Index(index)) => {
                let mut children = Rebuilt::new();
                if task.is_large() {
                    self.share_out(*task, |nibble| index.leaves(nibble) > 0, &mut children)?;
                }
                for child in &visits[visit.children.clone()] {
                    let nibble = nibble(child.task.changes[0].key, task.id.path.len());
                    children.push((nibble, self.rebuild(child, visits)?));
                }
                self.join(*task, page.clone(), Some(index), &mut children)
            }
            Some(Page::Bucket(bucket)) => self.merge(visit, bucket),
            None if task.changes.iter().all(|leaf| !leaf.is_removal()) => self.pack(task.id, None, task.changes),
            None => self.pack(
                task.id,
                None,
                &Leaves::from_iter(task.changes.iter().copied().filter(|leaf| !leaf.is_removal())),
            ),
        }
    }

    /// Applies a visit's changes to its bucket.
    fn merge(&mut self, visit: &Visit, bucket: Bucket) -> Result<Subtree<Node>, S::Error> {
        let Task { id, changes, .. } = visit.task;
        let (mut kept, mut merged, mut replaced) = (Leaves::new(), Leaves::new(), SmallVec::<[_; 8]>::new());
        bucket.read_into(&mut kept)?;
        let mut kept = &kept[..];
        for change in changes {
            let (before, rest) =
                kept.split_at(kept.iter().take_while(|leaf| compare(leaf.key, change.key).is_lt()).count());
            merged.extend_from_slice(before);
            kept = &rest[usize::from(rest.first().is_some_and(|leaf| leaf.key == change.key))..];
            replaced.push(bucket.start_of(rest)..bucket.start_of(kept));
            if !change.is_removal() {
                merged.push(*change);
            }
        }
        merged.extend_from_slice(kept);
        if merged.is_empty() || merged.len() > BUCKET_LEAVES {
            return self.pack(id, visit.page.clone(), &merged);
        }
        self.scratch.drafts.begin(id, visit.page.clone());
        for (change, replaced) in changes.iter().zip(replaced) {
            self.scratch.drafts.splice(replaced, |bytes| {
                if !change.is_removal() {
                    Bucket::encode_leaf(change, bytes)
                }
            });
        }
        Ok(Subtree { leaves: merged.len() as u8, node: self.bucket_node(visit, &merged), extends_to: None })
    }

    /// The top node of a changed bucket that now has `leaves`. If the cache has its old branch, only the children with
    /// changes are built.
    fn bucket_node(&mut self, visit: &Visit, leaves: &[Leaf]) -> Node {
        let (Scratch { forest, branches, .. }, depth) = (&mut self.scratch, visit.task.id.path.len());
        let is_branch = matches!(leaves, [first, .., last] if nibble(first.key, depth) != nibble(last.key, depth));
        let Some(top) = visit.top.take().filter(|_| is_branch) else { return forest.subtree(leaves, depth) };
        let node = match top.cached.encoding(&top.hash) {
            None => forest.subtree(leaves, depth),
            Some(old) => {
                let child = |(changed, _)| {
                    let start = leaves.iter().take_while(|leaf| nibble(leaf.key, depth) < changed).count();
                    let len = leaves[start..].iter().take_while(|leaf| nibble(leaf.key, depth) == changed).count();
                    (changed, forest.subtree(&leaves[start..][..len], depth + 1))
                };
                let children: SmallVec<[_; 16]> = by_nibble(visit.task.changes, depth).map(child).collect();
                forest.changed_branch(old, &children)
            }
        };
        branches.push((top, node));
        node
    }

    /// Rebuilds the children of a large task as jobs of their own.
    fn share_out(&mut self, task: Task, exists: impl Fn(u8) -> bool, rebuilt: &mut Rebuilt) -> Result<(), S::Error> {
        let tasks = task.split(exists).collect::<Result<Vec<_>, _>>()?;
        let source = self.source;
        let mut subtrees = Vec::new();
        for done in in_jobs(&tasks, |task| task.changes.len(), |tasks| Job::run(source, tasks))? {
            for PageWrite { id, old, new } in done.tops {
                self.scratch
                    .drafts
                    .replace(id, old, |bytes| bytes.extend_from_slice(new.as_deref().unwrap_or_default()));
            }
            self.sinks.extend(done.sinks);
            subtrees.extend(done.subtrees);
        }
        let nibbles = tasks.iter().map(|child| nibble(child.changes[0].key, task.id.path.len()));
        rebuilt.extend(
            nibbles.zip(subtrees.into_iter().map(|subtree| subtree.map(|node| self.scratch.forest.known(node)))),
        );
        Ok(())
    }

    /// Writes `leaves` as the whole subtree at `id`, where no page lies deeper than `old`.
    fn pack(&mut self, id: PageId, old: Option<PageBytes>, leaves: &[Leaf]) -> Result<Subtree<Node>, S::Error> {
        if leaves.len() <= BUCKET_LEAVES {
            self.scratch.drafts.replace(id, old, |bytes| {
                if !leaves.is_empty() {
                    Bucket::encode(leaves, bytes)
                }
            });
            let node = self.scratch.forest.subtree(leaves, id.path.len());
            return Ok(Subtree { leaves: leaves.len() as u8, node, extends_to: None });
        }
        let task = Task { id, exists: false, changes: leaves };
        let mut children = Rebuilt::new();
        if task.is_large() {
            self.share_out(task, |_| false, &mut children)?;
        } else {
            for child in task.split(|_| false) {
                let Task { id: child, changes, .. } = child?;
                children.push((nibble(changes[0].key, id.path.len()), self.pack(child, None, changes)?));
            }
        }
        self.join(task, old, None, &mut children)
    }

    /// Writes the page over `rebuilt` and the other children of `old_index`.
    fn join(
        &mut self,
        Task { id, changes, .. }: Task,
        old: Option<PageBytes>,
        old_index: Option<Index>,
        rebuilt: &mut Rebuilt,
    ) -> Result<Subtree<Node>, S::Error> {
        let mut builder = IndexBuilder::new(changes[0].key.len(), old_index);
        for (nibble, child) in rebuilt.iter() {
            builder.set(*nibble, child.leaves, self.scratch.forest.reference(child.node));
        }
        let index = builder.as_index();
        if (0..16).map(|nibble| usize::from(index.leaves(nibble))).sum::<usize>() <= BUCKET_LEAVES {
            return self.collapse(id, old, index, rebuilt);
        }
        let (drafts, page) = (&mut self.scratch.drafts, builder.as_bytes());
        if old_index.is_some() {
            drafts.begin(id, old);
            for (nibble, child) in rebuilt.iter() {
                let slot = IndexBuilder::slot(*nibble);
                drafts.splice(slot.clone(), |bytes| bytes.extend_from_slice(&page[slot]));
                drafts.await_hash(child.node, 0);
            }
        } else {
            drafts.replace(id, old, |bytes| bytes.extend_from_slice(page));
            for (nibble, child) in rebuilt.iter() {
                drafts.await_hash(child.node, page.len() - IndexBuilder::slot(*nibble).end);
            }
        }

        let mut occupied = index.occupied();
        let (Some(only), None) = (occupied.next(), occupied.next()) else {
            let node =
                self.scratch.forest.index_branch(index, rebuilt.iter().map(|(nibble, child)| (*nibble, child.node)));
            return Ok(Subtree { leaves: MANY, node, extends_to: None });
        };
        let (end, branch) = match rebuilt.drain(..).find(|(nibble, _)| *nibble == only) {
            Some((_, Subtree { extends_to: Some(end), .. })) => *end,
            Some((_, Subtree { node, .. })) => (child_page(id, only)?.path, node),
            None => {
                let (end, branch) = branch_under(self.source, id, index)?;
                (end, self.scratch.forest.known(Some(branch)))
            }
        };
        let node = self.scratch.forest.extension(end.packed(), id.path.len()..end.len(), branch);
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
            let child = child_page(id, nibble)?;
            let bytes = if rebuilt.iter().any(|(changed, _)| *changed == nibble) {
                self.scratch.drafts.take_bucket(child).ok_or(Error::MissingPage(child))?
            } else {
                let bytes = required(self.source, child)?;
                self.scratch.drafts.replace(child, Some(bytes.clone()), |_| ());
                bytes
            };
            buckets.push((child, bytes));
        }
        let (mut leaves, key_len) = (Leaves::new(), Page::Index(index).key_len());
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

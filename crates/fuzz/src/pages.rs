//! The pages of a paged trie.

use std::sync::atomic::AtomicU8;

use alloy_primitives::B256;
use erastate_account_state::AccountInfo;
use erastate_trie::{
    CommitMethod, EMPTY_ROOT, Error, NodeView, Owner, Path, TrieRef, TrieUpdate,
    paged::{
        self, Lookup, MemoryPages, PageBytes, PageId, PageNodes, PageSource, PageWrite,
        audit::{self, AuditSource, Damage, Visitor},
    },
};

use crate::{
    Verdict,
    nodes::{Values, root_of},
    template::{self, literal},
};

/// The first part is the root and then a key. Each other is the length of a path, the path, and the page there.
pub(super) fn run(parts: &[Vec<u8>]) -> Verdict {
    let Some((root, key)) = parts[0].split_first_chunk() else { return Verdict::Refused };
    let write = |part: &Vec<u8>| {
        let (&len, rest) = part.split_first()?;
        let path = Path::of_key(rest, len.into())?;
        Some(PageWrite {
            id: PageId { owner: Owner::Top, path },
            old: None,
            new: Some(rest[path.packed().len()..].into()),
        })
    };
    let mut pages = Pages::default();
    pages.0.apply(vec![parts[1..].iter().filter_map(write).collect()]);
    let verdict = Verdict::of(pages.check(root.into(), key).is_some());

    // A commit hashes the pages that it changes without checking them, which gives altered pages their root.
    let mut update = TrieUpdate::new(TrieRef::new(Owner::Top, root.into()));
    update.insert(key, b"new");
    if let Ok(commit) = paged::commit(&pages, &[update], CommitMethod::Batch) {
        pages.0.apply(commit.writes);
        pages.check(commit.roots[0], key);
    }
    verdict
}

#[derive(Default)]
struct Pages(MemoryPages);

impl Pages {
    /// Reads and changes the trie in every way. Each must be right if the audit finds nothing, and only then is this `Some`.
    fn check(&self, root: B256, key: &[u8]) -> Option<()> {
        let trie = TrieRef::new(Owner::Top, root);
        let mut seen = Seen { pages: self, values: Values::new(), reached: 0, is_sound: true };
        let is_sound = audit::check(self, None, trie, &mut seen).is_ok() && seen.is_sound;
        let Seen { mut values, reached, .. } = seen;

        let found =
            [0, 2].map(|depth| Lookup::new(trie, key).depth_hint(&AtomicU8::new(depth)).run(self, <[u8]>::to_vec));
        let listed = NodeView::new(PageNodes::new(self, Owner::Top)).entries(root, key, 2);
        let (mut update, mut clear) = (TrieUpdate::new(trie), TrieUpdate::new(trie));
        let removed: Vec<_> = values.keys().take(3).cloned().chain([key.into()]).collect();
        removed.iter().for_each(|key| update.remove(key));
        clear.clear();
        let commit = |update: &TrieUpdate, method| {
            paged::commit::<_, Vec<PageWrite>>(self, std::slice::from_ref(update), method).map(|commit| commit.roots[0])
        };
        let roots = [CommitMethod::Batch, CommitMethod::TrieDb].map(|method| commit(&update, method));
        let cleared = commit(&clear, CommitMethod::Batch);

        // Pages that no index leads to are for the journal's audit to find.
        (is_sound && reached == self.0.iter().count() && values.keys().next()?.len() == key.len()).then_some(())?;
        assert_eq!(root_of(&values), root);
        assert_eq!(found, [(); 2].map(|()| Ok(values.get(key).cloned())));
        let expected = values.range(key.to_vec()..).take(2);
        assert!(listed.unwrap().iter().map(|entry| (&entry.key, &entry.value)).eq(expected));
        values.retain(|key, _| !removed.contains(key));
        assert_eq!((roots, cleared), ([Ok(root_of(&values)), Ok(root_of(&values))], Ok(EMPTY_ROOT)));
        Some(())
    }
}

impl PageSource for Pages {
    type Error = Error;

    fn page(&self, id: &PageId) -> Result<Option<PageBytes>, Error> {
        self.0.page(id)
    }
}

impl AuditSource for Pages {
    fn is_damage(_: &Error) -> bool {
        true
    }

    fn has_pages_under(&self, id: &PageId) -> Result<bool, Error> {
        let is_under = |path: Path| path != id.path && Path::of_key(path.packed(), id.path.len()) == Some(id.path);
        Ok(self.0.iter().any(|(page, _)| page.path.len() > id.path.len() && is_under(page.path)))
    }
}

struct Seen<'a> {
    pages: &'a Pages,
    values: Values,
    reached: usize,
    is_sound: bool,
}

impl Visitor<Error> for Seen<'_> {
    fn page(&mut self, _: PageId) {
        self.reached += 1;
    }

    fn value(&mut self, _: Owner, key: &[u8], value: &[u8]) -> Result<(), Error> {
        assert_eq!(self.values.insert(key.into(), value.into()), None);
        Ok(())
    }

    fn damage(&mut self, damage: &Damage) -> Result<bool, Error> {
        self.is_sound = false;
        damage.mend(self.pages, |_, _| Ok(())).map(|_| false)
    }
}

pub(super) fn seeds() -> Vec<Vec<u8>> {
    let account = AccountInfo::default().with_storage_root(EMPTY_ROOT).to_rlp();
    let numbered = |count: u8, key: fn(u8) -> Vec<u8>| (0..count).map(|index| (key(index), vec![index])).collect();
    let tries: [Values; 5] = [
        [(vec![1; 32], account), (vec![2; 32], vec![7; 130])].into(),
        numbered(3, |index| vec![0, index]),
        numbered(34, |index| vec![index]),
        numbered(34, |index| vec![0x12, index / 17 * 16, index]),
        numbered(36, |index| vec![index / 34 * 16, index * 2]),
    ];
    let seed = |values: Values| {
        let (mut pages, mut update) = (MemoryPages::default(), TrieUpdate::new(TrieRef::new(Owner::Top, EMPTY_ROOT)));
        values.iter().for_each(|(key, value)| update.insert(key, value));
        pages.apply(paged::commit(&pages, &[update], CommitMethod::Batch).unwrap().writes);
        let head = [&root_of(&values)[..], values.keys().next().unwrap()].concat();
        let pages = pages.iter().map(|(id, page)| [&[id.path.len() as u8], id.path.packed(), page].concat());
        template::parts([head].into_iter().chain(pages).map(|part| literal(&part)))
    };
    tries.map(seed).into()
}

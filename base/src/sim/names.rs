use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsString;
use std::io::{self, ErrorKind};
use std::mem;
use std::path::{Component, Path, PathBuf};

use super::fate::Fate;

pub(super) type InodeId = u64;
type Entries = BTreeMap<PathBuf, InodeId>;

/// A create (no `from`), a removal (no `to`) or a rename.
#[derive(Clone)]
struct Change {
    inode: InodeId,
    from: Option<PathBuf>,
    to: Option<PathBuf>,
    replaced: Option<InodeId>,
}

impl Change {
    fn paths(&self) -> impl Iterator<Item = &PathBuf> {
        self.from.iter().chain(&self.to)
    }

    /// Does nothing if a change that this one builds on was forgotten. Otherwise a file that was
    /// renamed to make way for another could be lost under both names, which no real disk allows.
    fn apply(&self, entries: &mut Entries) {
        let has_source = self.from.iter().all(|from| entries.get(from) == Some(&self.inode));
        let in_the_way = self.to.as_ref().and_then(|to| entries.get(to)).copied();
        if has_source && (in_the_way.is_none() || in_the_way == self.replaced) {
            if let Some(from) = &self.from {
                entries.remove(from);
            }
            entries.extend(self.to.clone().map(|to| (to, self.inode)));
        }
    }
}

/// The folders and the names in them. Folders are durable as soon as they are made.
#[derive(Clone, Default)]
pub(super) struct Names {
    dirs: BTreeSet<PathBuf>,
    visible: Entries,
    durable: Entries,
    pending: Vec<Change>,
}

impl Names {
    pub(super) fn exists(&self, path: &Path) -> bool {
        let path = normalize(path);
        self.visible.contains_key(&path) || self.is_dir(&path)
    }

    /// The file at `path`, or `None` if one could be made there.
    pub(super) fn find(&self, path: &Path) -> io::Result<Option<InodeId>> {
        let path = normalize(path);
        match path.parent() {
            Some(parent) if !self.is_dir(&path) => self.require_dir(parent)?,
            _ => return Err(ErrorKind::IsADirectory.into()),
        }
        Ok(self.visible.get(&path).copied())
    }

    pub(super) fn create(&mut self, path: &Path, inode: InodeId) {
        self.record(Change { inode, from: None, to: Some(normalize(path)), replaced: None });
    }

    pub(super) fn remove(&mut self, path: &Path) -> io::Result<()> {
        let inode = self.find(path)?.ok_or(ErrorKind::NotFound)?;
        self.record(Change { inode, from: Some(normalize(path)), to: None, replaced: None });
        Ok(())
    }

    pub(super) fn rename(&mut self, from: &Path, to: &Path) -> io::Result<InodeId> {
        let inode = self.find(from)?.ok_or(ErrorKind::NotFound)?;
        let replaced = self.find(to)?;
        self.record(Change {
            inode,
            from: Some(normalize(from)),
            to: Some(normalize(to)),
            replaced,
        });
        Ok(inode)
    }

    pub(super) fn list(&self, dir: &Path) -> io::Result<Vec<OsString>> {
        let dir = normalize(dir);
        self.require_dir(&dir)?;
        let inside = self.visible.keys().chain(&self.dirs).filter(|path| is_in(path, &dir));
        let mut names: Vec<OsString> =
            inside.filter_map(|p| p.file_name()).map(Into::into).collect();
        names.sort();
        Ok(names)
    }

    pub(super) fn create_dir_all(&mut self, dir: &Path) -> io::Result<()> {
        let dir = normalize(dir);
        if self.visible.contains_key(&dir) {
            return Err(ErrorKind::AlreadyExists.into());
        }
        if dir.ancestors().any(|above| self.visible.contains_key(above)) {
            return Err(ErrorKind::NotADirectory.into());
        }
        for dir in dir.ancestors() {
            if self.dirs.insert(dir.into()) {
                // A removed file of the same name must not come back on top of the folder.
                self.settle(|path| path == dir);
            }
        }
        Ok(())
    }

    pub(super) fn sync_dir(&mut self, dir: &Path) -> io::Result<()> {
        let dir = normalize(dir);
        self.require_dir(&dir)?;
        self.settle(|path| is_in(path, &dir));
        Ok(())
    }

    pub(super) fn power_cut(&mut self, fate: &mut Fate<'_>) {
        for change in self.pending.drain(..).filter(|_| fate.keeps()) {
            change.apply(&mut self.durable);
        }
        self.visible = self.durable.clone();
    }

    /// The files that have a name now.
    pub(super) fn linked(&self) -> impl Iterator<Item = (&PathBuf, InodeId)> {
        self.visible.iter().map(|(path, &inode)| (path, inode))
    }

    /// The files that have a name now or could have one after a power cut.
    pub(super) fn reachable(&self) -> impl Iterator<Item = InodeId> {
        self.durable.values().copied().chain(self.pending.iter().map(|change| change.inode))
    }

    /// Makes durable the changes to the chosen paths, and the earlier changes that they build on.
    fn settle(&mut self, chosen: impl Fn(&Path) -> bool) {
        let mut needed = BTreeSet::new();
        let mut settled = Vec::new();
        for change in mem::take(&mut self.pending).into_iter().rev() {
            if change.paths().any(|path| chosen(path) || needed.contains(path)) {
                needed.extend(change.paths().cloned());
                settled.push(change);
            } else {
                self.pending.push(change);
            }
        }
        self.pending.reverse();
        settled.iter().rev().for_each(|change| change.apply(&mut self.durable));
    }

    fn record(&mut self, change: Change) {
        change.apply(&mut self.visible);
        self.pending.push(change);
    }

    fn is_dir(&self, path: &Path) -> bool {
        path.parent().is_none() || self.dirs.contains(path)
    }

    fn require_dir(&self, path: &Path) -> io::Result<()> {
        if self.is_dir(path) {
            Ok(())
        } else if path.ancestors().any(|above| self.visible.contains_key(above)) {
            Err(ErrorKind::NotADirectory.into())
        } else {
            Err(ErrorKind::NotFound.into())
        }
    }
}

fn is_in(path: &Path, dir: &Path) -> bool {
    path.parent() == Some(dir)
}

/// Resolves `.` and `..`, so that a file has one key. The current folder becomes the empty path.
fn normalize(path: &Path) -> PathBuf {
    let mut normal = PathBuf::new();
    for component in path.components() {
        match component {
            Component::CurDir => {}
            Component::ParentDir => _ = normal.pop(),
            other => normal.push(other),
        }
    }
    normal
}

use std::mem;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use super::contents::Contents;
use super::fate::Fate;

#[derive(Clone)]
enum Change {
    Write {
        offset: u64,
        bytes: Arc<[u8]>,
    },
    /// The growth that a write or an allocation caused, which can stop part way.
    Grow(Range<u64>),
    /// The first so many bytes were given room.
    Reserve(u64),
    Extend(u64),
    Truncate(u64),
}

/// A file, apart from its name: what reads see, what is durable, and the changes between.
#[derive(Clone)]
pub(super) struct Inode {
    /// Its latest name, for describing calls.
    pub(super) path: Arc<Path>,
    visible: Contents,
    durable: Contents,
    pending: Vec<Change>,
    /// A failed sync dropped writes, so `durable` plus `pending` no longer makes `visible`.
    diverged: bool,
}

impl Inode {
    pub(super) fn new(path: &Path) -> Self {
        let (visible, durable) = Default::default();
        Self { path: path.into(), visible, durable, pending: Vec::new(), diverged: false }
    }

    pub(super) fn visible(&self) -> &Contents {
        &self.visible
    }

    pub(super) fn is_durable(&self) -> bool {
        self.pending.is_empty() && !self.diverged
    }

    pub(super) fn write(&mut self, offset: u64, bytes: &[u8]) {
        if !bytes.is_empty() {
            self.grow(offset + bytes.len() as u64);
            self.visible.write(offset, bytes);
            self.pending.push(Change::Write { offset, bytes: bytes.into() });
        }
    }

    pub(super) fn set_size(&mut self, size: u64) {
        let shrinks = size < self.visible.size;
        self.pending.push(if shrinks { Change::Truncate(size) } else { Change::Extend(size) });
        self.visible.truncate(size);
    }

    pub(super) fn allocate(&mut self, size: u64) {
        self.grow(size);
        self.visible.extents.insert(0..size);
        self.pending.push(Change::Reserve(size));
    }

    fn grow(&mut self, size: u64) {
        if size > self.visible.size {
            self.pending.push(Change::Grow(self.visible.size..size));
            self.visible.size = size;
        }
    }

    pub(super) fn sync(&mut self) {
        for change in self.pending.drain(..) {
            match change {
                Change::Write { offset, bytes } if self.diverged => {
                    self.durable.write(offset, &bytes);
                }
                Change::Write { offset, bytes } => {
                    self.durable.share(&self.visible, offset, bytes.len());
                }
                Change::Reserve(size) => self.durable.extents.insert(0..size),
                Change::Truncate(size) => self.durable.truncate(size),
                Change::Grow(_) | Change::Extend(_) => {}
            }
        }
        self.durable.size = self.visible.size;
    }

    /// Makes durable the length and the bytes in `span`, as a synchronous write does. Writes to
    /// the rest of the file stay pending.
    pub(super) fn sync_span(&mut self, span: Range<u64>) {
        let mut unsynced: Vec<(u64, Arc<[u8]>)> = Vec::new();
        for change in self.pending.drain(..) {
            match change {
                Change::Write { offset, bytes } => {
                    if let Some((at, inside)) = clip(offset, &bytes, span.clone()) {
                        self.durable.write(at, &inside);
                    }
                    unsynced.extend(clip(offset, &bytes, 0..span.start));
                    unsynced.extend(clip(offset, &bytes, span.end..u64::MAX));
                }
                Change::Reserve(size) => self.durable.extents.insert(0..size),
                Change::Truncate(size) => {
                    self.durable.truncate(size);
                    unsynced =
                        unsynced.iter().filter_map(|it| clip(it.0, &it.1, 0..size)).collect();
                }
                Change::Grow(_) | Change::Extend(_) => {}
            }
        }
        self.durable.size = self.visible.size;
        let writes = unsynced.into_iter().map(|(offset, bytes)| Change::Write { offset, bytes });
        self.pending.extend(writes);
    }

    /// Marks some pending writes clean without storing them, as Linux does.
    pub(super) fn fail_sync(&mut self, fate: &mut Fate<'_>) {
        for change in mem::take(&mut self.pending) {
            let Change::Write { offset, bytes } = change else {
                self.pending.push(change);
                continue;
            };
            self.diverged = true;
            let pieces = surviving(fate, offset, &bytes);
            let writes =
                pieces.map(|(offset, bytes)| Change::Write { offset, bytes: bytes.into() });
            self.pending.extend(writes);
        }
    }

    pub(super) fn power_cut(&mut self, fate: &mut Fate<'_>) {
        let file = &mut self.durable;
        for change in self.pending.drain(..) {
            match change {
                Change::Write { offset, bytes } => {
                    surviving(fate, offset, &bytes).for_each(|(at, bytes)| file.write(at, bytes));
                }
                Change::Grow(growth) => file.size = file.size.max(fate.length(growth).unwrap_or(0)),
                _ if !fate.keeps() => {}
                Change::Reserve(size) => file.extents.insert(0..size),
                Change::Extend(size) => file.size = file.size.max(size),
                Change::Truncate(size) => file.truncate(size),
            }
        }
        // Data that landed past the surviving length is gone.
        file.truncate(file.size);
        self.visible = file.clone();
        self.diverged = false;
    }
}

/// The part of a write that lies in `span`, if any does.
fn clip(offset: u64, bytes: &Arc<[u8]>, span: Range<u64>) -> Option<(u64, Arc<[u8]>)> {
    let (start, end) = (span.start.max(offset), span.end.min(offset + bytes.len() as u64));
    (start < end).then(|| {
        let part = &bytes[(start - offset) as usize..(end - offset) as usize];
        (start, if part.len() == bytes.len() { Arc::clone(bytes) } else { part.into() })
    })
}

fn surviving<'a>(
    fate: &mut Fate<'_>,
    offset: u64,
    bytes: &'a [u8],
) -> impl Iterator<Item = (u64, &'a [u8])> + use<'a> {
    let pieces = fate.pieces(offset..offset + bytes.len() as u64).into_iter();
    pieces.map(move |Range { start, end }| {
        (start, &bytes[(start - offset) as usize..(end - offset) as usize])
    })
}

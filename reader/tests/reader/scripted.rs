//! A source whose copies hold what a test puts there.

use std::ops::RangeInclusive;
use std::sync::{Arc, Mutex};
use std::task::Waker;

use tamarack_reader::*;

/// A record, or else a gap.
type Item = Result<SourceRecord, (GapKind, RangeInclusive<Lsn>)>;

#[derive(Clone)]
pub(crate) struct Scripted {
    name: String,
    state: Arc<Mutex<State>>,
}

struct State {
    copies: Vec<OneCopy>,
    wakers: Vec<Waker>,
}

#[derive(Default)]
struct OneCopy {
    items: Vec<Item>,
    failure: Option<ErrorKind>,
    fetches: usize,
}

struct At {
    source: Scripted,
    copy: usize,
    next: usize,
}

impl Scripted {
    pub(crate) fn new(name: &str, copies: usize) -> Self {
        let state =
            State { copies: (0..copies).map(|_| OneCopy::default()).collect(), wakers: Vec::new() };
        Self { name: name.into(), state: Arc::new(Mutex::new(state)) }
    }

    /// One whose payloads are their numbers.
    pub(crate) fn with(name: &str, numbers: impl IntoIterator<Item = u64>) -> Self {
        let source = Self::new(name, 1);
        source.add(0, numbers);
        source
    }

    pub(crate) fn add(&self, copy: usize, numbers: impl IntoIterator<Item = u64>) {
        numbers
            .into_iter()
            .for_each(|it| self.push(copy, Ok(SourceRecord::new(it.into(), it.to_string()))));
    }

    pub(crate) fn add_gap(&self, copy: usize, kind: GapKind, lo: u64, hi: u64) {
        self.push(copy, Err((kind, lo.into()..=hi.into())));
    }

    pub(crate) fn push(&self, copy: usize, item: Item) {
        self.change(copy, |copy| copy.items.push(item));
    }

    pub(crate) fn fail(&self, copy: usize, failure: Option<ErrorKind>) {
        self.change(copy, |copy| copy.failure = failure);
    }

    pub(crate) fn fetches(&self, copy: usize) -> usize {
        self.state.lock().unwrap().copies[copy].fetches
    }

    fn change(&self, copy: usize, change: impl FnOnce(&mut OneCopy)) {
        let mut state = self.state.lock().unwrap();
        change(&mut state.copies[copy]);
        state.wakers.drain(..).for_each(Waker::wake);
    }
}

impl LogSource for Scripted {
    fn name(&self) -> &str {
        &self.name
    }

    fn tail(&self) -> Result<Lsn> {
        let state = self.state.lock().unwrap();
        let ends = state.copies.iter().filter_map(|copy| copy.items.last());
        Ok(ends
            .map(|item| item.as_ref().map_or_else(|gap| *gap.1.end(), |it| it.lsn))
            .max()
            .unwrap_or(Lsn::ZERO))
    }

    fn copies(&self) -> usize {
        self.state.lock().unwrap().copies.len()
    }

    /// It starts from its beginning whatever is asked, which the reader must cope with.
    fn open(&self, request: &Request) -> Result<Box<dyn LogCursor>> {
        Ok(Box::new(At { source: self.clone(), copy: request.copy, next: 0 }))
    }
}

impl LogCursor for At {
    fn fetch(&mut self, out: &mut Fetched, waker: &Waker) -> Result<()> {
        let State { copies, wakers } = &mut *self.source.state.lock().unwrap();
        let copy = &mut copies[self.copy];
        copy.fetches += 1;
        copy.failure.map_or(Ok(()), |kind| Err(Error::new(kind, "as scripted")))?;
        while let Some(item) = copy.items.get(self.next).filter(|_| !out.is_full()).cloned() {
            match item {
                Ok(record) => out.push_record(record),
                Err((kind, span)) => out.push_gap(kind, span),
            }
            self.next += 1;
        }
        wakers.push(waker.clone());
        Ok(())
    }
}

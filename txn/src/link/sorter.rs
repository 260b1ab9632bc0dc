//! A client's sorter. The server sorts, and is sent the entries in batches.

use std::mem;
use std::sync::Arc;

use parking_lot::Mutex;
use serde::de::DeserializeOwned;
use serde_bytes::Bytes;
use tamarack_base::Result;

use super::calls::{Call, SorterCall};
use super::index::take_entries;
use super::{Lease, Link, Stream};
use crate::{Database, Entry, Index};

const MOST_UNSENT: usize = 32 << 10;

#[derive(Default)]
pub(crate) struct RemoteSorter(Mutex<State>);

#[derive(Default)]
struct State {
    /// From the first call that needs the server.
    lease: Option<Arc<Lease>>,
    unsent: Vec<(Vec<u8>, Vec<u8>)>,
    unsent_bytes: usize,
    /// Some entries may have been lost, so the rest must not be taken for all.
    failure: Option<crate::Error>,
}

fn tell<R: DeserializeOwned>(lease: &Lease, call: SorterCall<'_>) -> Result<R> {
    lease.link().tell(None, &Call::OnSorter(lease.handle(), call))
}

impl State {
    fn send(&mut self, link: &Arc<Link>, memory: usize) -> Result<Arc<Lease>> {
        self.failure.clone().map_or(Ok(()), Err)?;
        let lease = match &mut self.lease {
            Some(lease) => lease,
            none => {
                let lease = Lease::new(link)?;
                tell::<()>(&lease, SorterCall::New(memory as u64))?;
                none.insert(Arc::new(lease))
            }
        };
        let unsent = mem::take(&mut self.unsent);
        self.unsent_bytes = 0;
        if !unsent.is_empty() {
            let added = tell::<()>(
                lease,
                SorterCall::Add(
                    unsent
                        .iter()
                        .map(|(key, value)| (Bytes::new(key), Bytes::new(value)))
                        .collect(),
                ),
            );
            added.inspect_err(|error| self.failure = Some(error.clone()))?;
        }
        Ok(Arc::clone(lease))
    }
}

impl RemoteSorter {
    pub(crate) fn add(
        &self,
        link: &Arc<Link>,
        memory: usize,
        entries: &[(&[u8], &[u8])],
    ) -> Result<()> {
        link.check_open()?;
        let mut state = self.0.lock();
        state.failure.clone().map_or(Ok(()), Err)?;
        for &(key, value) in entries {
            state.unsent.push((key.into(), value.into()));
            state.unsent_bytes += key.len() + value.len() + 2;
            if state.unsent_bytes >= MOST_UNSENT {
                state.send(link, memory)?;
            }
        }
        Ok(())
    }

    /// After a failure it starts afresh, as a local one does.
    fn ready(&self, link: &Arc<Link>, memory: usize) -> Result<Arc<Lease>> {
        let mut state = self.0.lock();
        state.send(link, memory).inspect_err(|_| *state = State::default())
    }

    pub(crate) fn finish(&self, link: &Arc<Link>, db: &Database, memory: usize) -> Result<Index> {
        let lease = self.ready(link, memory)?;
        let index = link.index_from(db, true, |handle| tell(&lease, SorterCall::Finish(handle)))?;
        index.ok_or_else(|| super::malformed("a sorter has made no index"))
    }

    pub(crate) fn finish_scan(
        &self,
        link: &Arc<Link>,
        db: &Database,
        memory: usize,
        forward: bool,
    ) -> Result<Stream<'static, Entry>> {
        let stream = Stream::new(db, None, take_entries)?;
        tell(
            &*self.ready(link, memory)?,
            SorterCall::FinishScan { stream: stream.handle(), forward },
        )
        .map(|()| stream)
    }

    pub(crate) fn reset(&self) {
        // It is released in any case. This only stops a thread that is finishing it.
        mem::take(&mut *self.0.lock())
            .lease
            .inspect(|lease| _ = tell::<()>(lease, SorterCall::Reset));
    }

    /// 0 if the server cannot be reached.
    pub(crate) fn progress(&self) -> u64 {
        let lease = self.0.lock().lease.clone();
        lease.and_then(|lease| tell(&lease, SorterCall::Progress).ok()).unwrap_or(0)
    }
}

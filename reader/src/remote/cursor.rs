//! A client's place in a log, which is a cursor on the server. A reader opens another if it is lost.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::Waker;
use std::time::{Duration, SystemTime};

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;
use tamarack_base::{Error, ErrorKind, Result};
use tamarack_txn::internal::link::{Lease, Link, Serving};
use tamarack_txn::internal::{ReaderProbe, show_reader};
use tamarack_txn::{Database, ReaderStats};

use super::{Call, SentFeed};
use crate::source::Item;
use crate::{
    ChangeFeed, Fetched, GapKind, KeyFilter, Log, LogCursor, LogSource, Monitor, Request,
    SourceRecord,
};

/// In the order of their numbers on the wire. One from a later version counts as the first.
const GAP_KINDS: [GapKind; 9] = {
    use GapKind::*;
    [Unknown, Bridge, Hole, DataLoss, Trim, Access, Removed, FilteredOut, Unlogged]
};

#[derive(Serialize, Deserialize)]
pub(crate) enum CursorCall<'a> {
    OpenLog(&'a str, u64, SentRequest),
    OpenFeed(SentFeed, SentRequest),
    /// With how far the reader has come. Returns items, and any error after them. If there are none,
    /// the handle has news when there may be some.
    Fetch(u64),
    /// Only tells how far it has come.
    Report(u64),
}

#[derive(Serialize, Deserialize)]
pub(crate) struct SentRequest {
    from: u64,
    until: u64,
    wants_payloads: bool,
    wants_trimmed: bool,
    /// Its lowest and highest key.
    filter: Option<[ByteBuf; 2]>,
    name: String,
    tags: Vec<String>,
}

#[derive(Serialize, Deserialize)]
enum SentItem {
    Record {
        first: u64,
        lsn: u64,
        payload: ByteBuf,
        keys: [Option<ByteBuf>; 2],
        since_1970: Option<Duration>,
        byte_offset: Option<u64>,
        part: u32,
        is_last: bool,
        is_batch: bool,
    },
    Gap(u8, u64, u64),
}

impl SentItem {
    fn of(item: Item) -> Self {
        let own = |bytes: bytes::Bytes| ByteBuf::from(Vec::from(bytes));
        match item {
            Item::Gap(kind, span) => Self::Gap(
                GAP_KINDS.iter().position(|&it| it == kind).unwrap_or(0) as u8,
                span.start().get(),
                span.end().get(),
            ),
            Item::Record(SourceRecord {
                lsn,
                first,
                payload,
                key,
                filter_key,
                timestamp,
                byte_offset,
                part,
                is_last,
                is_batch,
            }) => {
                let since_1970 =
                    timestamp.and_then(|time| time.duration_since(SystemTime::UNIX_EPOCH).ok());
                let (payload, keys) = (own(payload), [key, filter_key].map(|key| key.map(own)));
                Self::Record {
                    first: first.get(),
                    lsn: lsn.get(),
                    payload,
                    keys,
                    since_1970,
                    byte_offset,
                    part,
                    is_last,
                    is_batch,
                }
            }
        }
    }

    fn push_to(self, out: &mut Fetched, doubts_trims: bool) {
        match self {
            Self::Gap(kind, lo, hi) => out.push_gap(
                *GAP_KINDS
                    .get(usize::from(kind))
                    .filter(|&&it| !doubts_trims || it != GapKind::Trim)
                    .unwrap_or(&GAP_KINDS[0]),
                lo.into()..=hi.into(),
            ),
            Self::Record {
                first,
                lsn,
                payload,
                keys,
                since_1970,
                byte_offset,
                part,
                is_last,
                is_batch,
            } => {
                let timestamp =
                    since_1970.and_then(|time| SystemTime::UNIX_EPOCH.checked_add(time));
                let ([key, filter_key], payload) =
                    (keys.map(|key| key.map(|it| it.into_vec().into())), payload.into_vec().into());
                out.push_record(SourceRecord {
                    lsn: lsn.into(),
                    first: first.into(),
                    payload,
                    key,
                    filter_key,
                    timestamp,
                    byte_offset,
                    part,
                    is_last,
                    is_batch,
                });
            }
        }
    }
}

struct Place {
    lease: Lease,
    monitor: Arc<Monitor>,
    /// What a replica lacks, or fails at, says nothing of the log.
    is_replica: bool,
    /// It keeps the client open.
    _db: Database,
}

pub(crate) fn open_cursor<'a>(
    (db, link): (&Database, &Arc<Link>),
    request: &Request,
    open: impl FnOnce(SentRequest) -> CursorCall<'a>,
) -> Result<Box<dyn LogCursor>> {
    if request.copy == 0 {
        return open_at(db, link, request, open);
    }
    // A replica may not have the log yet, or no longer be one. The leader's copy decides.
    let opened = link
        .copy(request.copy)
        .and_then(|db| open_at(&db, Link::of(&db).expect("a copy is a client"), request, open));
    opened.map_err(|error| of_replica(&error))
}

fn of_replica(error: &Error) -> Error {
    error.escalate(ErrorKind::Unavailable, "a replica cannot be read")
}

fn open_at<'a>(
    db: &Database,
    link: &Arc<Link>,
    request: &Request,
    open: impl FnOnce(SentRequest) -> CursorCall<'a>,
) -> Result<Box<dyn LogCursor>> {
    let &Request { from, until, wants_payloads, wants_trimmed, ref monitor, .. } = request;
    let (lease, name, tags) = (Lease::new(link)?, monitor.name.clone(), monitor.tags.clone());
    let sent = SentRequest {
        from: from.get(),
        until: until.get(),
        wants_payloads,
        wants_trimmed,
        filter: request
            .filter
            .clone()
            .map(|it| [it.lowest, it.highest].map(|key| key.into_vec().into())),
        name,
        tags,
    };
    link.try_call::<()>(&Call::OnCursor(lease.handle(), open(sent)), true)?;
    let place = Arc::new(Place {
        lease,
        monitor: Arc::clone(monitor),
        is_replica: request.copy > 0,
        _db: db.clone(),
    });
    show_reader(db, Arc::downgrade(&place) as _);
    Ok(Box::new(place))
}

impl LogCursor for Arc<Place> {
    fn fetch(&mut self, out: &mut Fetched, waker: &Waker) -> Result<()> {
        let (link, handle) = (self.lease.link(), self.lease.handle());
        link.wake_on_news(handle, waker)?;
        let (items, outcome): (Vec<SentItem>, Result<()>) = link.try_call(
            &Call::OnCursor(handle, CursorCall::Fetch(self.monitor.next_lsn().get())),
            false,
        )?;
        items.into_iter().for_each(|item| item.push_to(out, self.is_replica));
        outcome.map_err(|error| if self.is_replica { of_replica(&error) } else { error })
    }
}

/// The server has the figures, and this only brings them up to date.
impl ReaderProbe for Place {
    fn stats(&self) -> Result<ReaderStats> {
        let call =
            Call::OnCursor(self.lease.handle(), CursorCall::Report(self.monitor.next_lsn().get()));
        self.lease.link().ask(None, &call).map(|()| self.monitor.stats(""))
    }
}

struct Served {
    cursor: Mutex<Box<dyn LogCursor>>,
    request: Request,
}

impl Served {
    fn open(source: &dyn LogSource, sent: SentRequest) -> Result<Self> {
        let SentRequest { from, until, wants_payloads, wants_trimmed, filter, name, tags } = sent;
        let request = Request {
            from: from.max(1).into(),
            until: until.into(),
            copy: 0,
            wants_payloads,
            wants_trimmed,
            monitor: Arc::new(Monitor { name, tags, next_lsn: from.into() }),
            filter: filter.map(|[lowest, highest]| KeyFilter::between(lowest, highest)),
        };
        Ok(Self { cursor: Mutex::new(source.open(&request)?), request })
    }

    /// Leaves out a payload that the reader would drop. Only the reader unpacks batches.
    fn to_send(&self, mut item: Item) -> SentItem {
        let Request { wants_payloads, filter, .. } = &self.request;
        if let Item::Record(record) = &mut item {
            let is_picked = filter.as_ref().is_none_or(|it| it.picks(record.filter_key.as_deref()));
            if !(record.is_batch || (is_picked && *wants_payloads)) {
                record.payload.clear();
            }
        }
        SentItem::of(item)
    }
}

pub(super) fn serve(
    serving: &mut Serving<'_, '_>,
    handle: u64,
    call: CursorCall<'_>,
) -> Result<()> {
    let (db, session) = (serving.database(), serving.session());
    let open = |source: &dyn LogSource, sent: SentRequest| {
        session.keep(handle, Served::open(source, sent)?)
    };
    let at = |next_lsn: u64| {
        session
            .find::<Served>(handle, "reader's place")
            .inspect(|it| it.request.monitor.next_lsn.store(next_lsn, Relaxed))
    };
    match call {
        CursorCall::OpenLog(name, id, request) => open(&Log::identified(db, name, id)?, request),
        CursorCall::OpenFeed(feed, request) => open(&ChangeFeed::received(db, &feed)?, request),
        CursorCall::Report(next_lsn) => at(next_lsn).map(drop),
        CursorCall::Fetch(next_lsn) => {
            let (served, mut fetched) = (at(next_lsn)?, Fetched::default());
            let outcome = served.cursor.lock().fetch(&mut fetched, &session.waker(handle));
            let items: Vec<SentItem> =
                std::iter::from_fn(|| fetched.pop()).map(|item| served.to_send(item)).collect();
            serving.reply(&(items, outcome.map_err(|error| serving.for_client(error))))
        }
    }
}

//! Logs and the change feed over a connection.
//!
//! The order of variants and fields is the protocol. Add only at the ends of enums.

mod cursor;

use std::time::{Duration, SystemTime};

pub(crate) use cursor::{CursorCall, open_cursor};
use serde::{Deserialize, Serialize};
use serde_bytes::Bytes;
use tamarack_base::Result;
use tamarack_txn::internal::link::{Message, Serving, Sight, malformed, take};
use tamarack_txn::internal::snapshot_of;

use crate::{ChangeFeed, Log, Logs, Retention};

#[derive(Serialize, Deserialize)]
pub(crate) enum Call<'a> {
    /// With whether to create it. Returns its id, if it is there.
    Open(&'a str, bool),
    /// Returns whether it was there.
    Delete(&'a str),
    /// With the log's name and id.
    OnLog(&'a str, u64, #[serde(borrow)] LogCall<'a>),
    OnFeed(SentFeed, FeedCall),
    OnCursor(u64, #[serde(borrow)] CursorCall<'a>),
}

impl Message for Call<'_> {
    const LAYER: u8 = 2;
}

/// Each does and returns what the method of its name does.
#[derive(Serialize, Deserialize)]
pub(crate) enum LogCall<'a> {
    /// A record as it is stored. In a transaction it has a number, for the receipt.
    Append(#[serde(borrow)] &'a Bytes, Option<u64>),
    Tail,
    Oldest,
    /// Since 1970.
    FindTime(Duration),
    FindKey(#[serde(borrow)] &'a Bytes),
    Trim(u64),
    Retention,
    SetRetention(Option<u64>, Option<Duration>),
}

#[derive(Serialize, Deserialize)]
pub(crate) struct SentFeed {
    /// What `After` has returned.
    pub(crate) seen: Option<Vec<u64>>,
    pub(crate) is_durable_only: bool,
}

#[derive(Serialize, Deserialize)]
pub(crate) enum FeedCall {
    Tail,
    Oldest,
    After(Sight),
}

/// Makes a client's call on logs.
pub fn serve(serving: &mut Serving<'_, '_>, mut call: &[u8]) -> Result<()> {
    let (db, call) = (serving.database(), take(&mut call)?);
    if !matches!(call, Call::OnCursor(_, CursorCall::Fetch(_) | CursorCall::Report(_))) {
        serving.catch_up()?;
    }
    match call {
        Call::Open(name, true) => serving.reply(&Some(db.open_log(name)?.id())),
        Call::Open(name, false) => serving.reply(&db.find_log(name)?.map(|log| log.id())),
        Call::Delete(name) => serving.reply(&db.delete_log(name)?),
        Call::OnLog(name, id, call) => serve_log(serving, &Log::identified(db, name, id)?, &call),
        Call::OnFeed(sent, call) => match (ChangeFeed::received(db, &sent)?, call) {
            (feed, FeedCall::Tail) => serving.reply(&feed.tail()?.get()),
            (feed, FeedCall::Oldest) => serving.reply(&feed.oldest()?.get()),
            (feed, FeedCall::After(sight)) => {
                let after = serving.seeing(sight, |access| {
                    feed.after(
                        snapshot_of(access).ok_or_else(|| malformed("it names no snapshot"))?,
                    )
                })?;
                serving.reply(&after.sent().seen)
            }
        },
        Call::OnCursor(handle, call) => cursor::serve(serving, handle, call),
    }
}

fn serve_log(serving: &mut Serving<'_, '_>, log: &Log, call: &LogCall<'_>) -> Result<()> {
    match *call {
        LogCall::Append(value, None) => serving.reply(&log.append_received(None, value)?.lsn()),
        LogCall::Append(value, Some(number)) => {
            let appended = log.append_received(Some(serving.needed_transaction()?), value)?;
            serving.expect_receipt(number, appended)
        }
        LogCall::Tail => serving.reply(&log.tail()?.get()),
        LogCall::Oldest => serving.reply(&log.oldest()?.get()),
        LogCall::FindTime(time) => {
            let time = SystemTime::UNIX_EPOCH
                .checked_add(time)
                .ok_or_else(|| malformed("a time is out of range"))?;
            serving.reply(&log.find_time(time)?.get())
        }
        LogCall::FindKey(key) => serving.reply(&log.find_key(key)?.get()),
        LogCall::Trim(last) => serving
            .transaction()
            .map_or_else(|| log.trim(last.into()), |txn| log.trim_in(txn, last.into())),
        LogCall::Retention => {
            log.retention().and_then(|it| serving.reply(&(it.max_bytes, it.max_age)))
        }
        LogCall::SetRetention(max_bytes, max_age) => {
            log.set_retention(Retention { max_bytes, max_age })
        }
    }
}

//! Records as readers get them.

use std::fmt;
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::SystemTime;

use bytes::Bytes;
use tamarack_base::{Error, Result};

use crate::batch::{self, Member};
use crate::{Gap, Lsn, SourceRecord};

/// A record or a gap.
#[derive(Clone, Debug)]
pub enum Event {
    /// A record.
    Record(Record),
    /// Sequence numbers that have none.
    Gap(Gap),
}

impl Event {
    /// Where to go on reading once this has been dealt with. `None` if more of its LSN is to come.
    #[inline]
    pub fn resume_from(&self) -> Option<Lsn> {
        match self {
            Self::Record(record) => record.resume_from(),
            Self::Gap(gap) => Some(gap.hi.next()),
        }
    }
}

/// A record of a log. It is cheap to clone, and may be kept for any time.
///
/// Several can have one LSN: the members of a batch, and the parts of a large transaction in the
/// change feed. They come one after the other. A member keeps its whole batch in memory.
#[derive(Clone)]
#[doc(alias = "DataRecord")]
pub struct Record {
    shared: Arc<(Arc<str>, SourceRecord)>,
    /// If it is one, the shared payload is the members of its batch.
    member: Option<Member>,
    index: u32,
    pub(crate) is_last: bool,
}

impl Record {
    pub(crate) fn new(log: Arc<str>, record: SourceRecord) -> Self {
        Self {
            member: None,
            index: record.part,
            is_last: record.is_last,
            shared: Arc::new((log, record)),
        }
    }

    #[inline]
    fn source(&self) -> &SourceRecord {
        &self.shared.1
    }

    /// The name of its log.
    pub fn log(&self) -> &str {
        &self.shared.0
    }

    /// Its sequence number.
    #[inline]
    pub fn lsn(&self) -> Lsn {
        self.source().lsn
    }

    /// The numbers that it accounts for, of which its LSN is the last. In the change feed they are
    /// many, for there they count the bytes of the redo log.
    pub fn span(&self) -> RangeInclusive<Lsn> {
        self.source().first..=self.lsn()
    }

    /// Its place among those that have its LSN, from 0.
    pub fn batch_index(&self) -> u32 {
        self.index
    }

    /// Whether the reader gets no other with its LSN after it.
    #[inline]
    pub fn is_last(&self) -> bool {
        self.is_last
    }

    /// Where to go on reading once it has been dealt with. `None` unless it [is last](Self::is_last).
    #[inline]
    pub fn resume_from(&self) -> Option<Lsn> {
        self.is_last.then(|| self.lsn().next())
    }

    /// Its bytes. They are empty for a reader who wants no payloads.
    #[inline]
    pub fn payload(&self) -> &[u8] {
        let all = &self.source().payload;
        self.member.map_or(all, |member| &all[member.payload()])
    }

    /// The same, to keep without a copy.
    pub fn payload_bytes(&self) -> Bytes {
        self.source().payload.slice_ref(self.payload())
    }

    /// When it was committed, to the millisecond, if its source says. The change feed does not.
    pub fn timestamp(&self) -> Option<SystemTime> {
        self.source().timestamp
    }

    /// The key that it can be found by.
    pub fn key(&self) -> Option<&[u8]> {
        let SourceRecord { payload, key, .. } = self.source();
        self.member.map_or(key.as_deref(), |member| Some(&payload[member.key()?]))
    }

    /// The key that [filters](crate::KeyFilter) test.
    pub fn filter_key(&self) -> Option<&[u8]> {
        let SourceRecord { payload, filter_key, .. } = self.source();
        self.member.map_or(filter_key.as_deref(), |member| Some(&payload[member.filter_key()?]))
    }

    /// About how many bytes its log had stored before it, for a reader who has asked for that.
    pub fn byte_offset(&self) -> Option<u64> {
        self.source().byte_offset
    }

    /// Whether it is a batch that has not been [unpacked](Self::unpack).
    pub fn is_batch(&self) -> bool {
        self.source().is_batch
    }

    /// The members of a batch, or else the record itself.
    #[doc(alias = "BufferedWriteDecoder")]
    pub fn unpack(&self) -> Result<Vec<Self>> {
        let mut records = Vec::new();
        self.unpack_each(|record| records.push(record)).map(|()| records)
    }

    /// After an error `take` has been given nothing.
    pub(crate) fn unpack_each(&self, mut take: impl FnMut(Self)) -> Result<()> {
        if !self.is_batch() {
            take(self.clone());
            return Ok(());
        }
        let damaged = || self.damaged("is not a whole batch");
        let payload = batch::members_of(&self.source().payload).ok_or_else(damaged)?;
        let mut position = 0;
        while position < payload.len() {
            position = Member::at(&payload, position).ok_or_else(damaged)?.payload().end;
        }
        let source = SourceRecord { payload, is_batch: false, ..self.source().clone() };
        let (shared, mut position, mut index) =
            (Arc::new((Arc::clone(&self.shared.0), source)), 0, 0);
        while let Some(member) = Member::at(&shared.1.payload, position) {
            position = member.payload().end;
            let is_last = self.is_last && position == shared.1.payload.len();
            take(Self { shared: Arc::clone(&shared), member: Some(member), index, is_last });
            index += 1;
        }
        Ok(())
    }

    pub(crate) fn drop_payload(&mut self) {
        match &mut self.member {
            Some(member) => member.payload_len = 0,
            None => Arc::make_mut(&mut self.shared).1.payload = Bytes::new(),
        }
    }

    pub(crate) fn damaged(&self, fault: &str) -> Error {
        Error::corrupt(
            format_args!("log {:?}", self.log()),
            format_args!("record {} {fault}", self.lsn()),
        )
    }
}

impl fmt::Debug for Record {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut debug = f.debug_struct("Record");
        debug.field("log", &self.log()).field("lsn", &self.lsn()).field("batch_index", &self.index);
        debug.field("payload_len", &self.payload().len()).finish_non_exhaustive()
    }
}

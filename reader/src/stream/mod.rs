//! Reading and committing from asynchronous code, on any runtime.
//!
//! Whatever may touch the disk runs on the thread pool of the `blocking` crate. A stream that is
//! waiting for records holds no thread.

#[cfg(feature = "txn")]
mod commit;

use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};
use std::{fmt, vec};

use blocking::{Task, unblock};
#[cfg(feature = "txn")]
pub use commit::{CommitAsync, Committing};
use futures_core::{FusedStream, Stream};
use tamarack_base::Result;

use crate::{Delivery, Event, Reader};

/// The records and gaps of a [`Reader`], as a stream. It ends when no log is being read any more.
#[must_use = "a stream reads nothing unless it is polled"]
pub struct RecordStream {
    events: vec::IntoIter<Event>,
    /// `None` while it is reading.
    reader: Option<Box<Reader>>,
    reading: Option<Task<(Box<Reader>, Result<Delivery>)>>,
}

impl Reader {
    /// Goes on as a stream, which has no time-out.
    pub fn into_stream(mut self) -> RecordStream {
        self.wait_only_when_no_data();
        RecordStream { events: Vec::new().into_iter(), reader: Some(Box::new(self)), reading: None }
    }
}

impl Stream for RecordStream {
    type Item = Result<Event>;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        loop {
            if let Some(event) = self.events.next() {
                return Poll::Ready(Some(Ok(event)));
            }
            if let Some(task) = &mut self.reading {
                let (reader, delivery) = ready!(Pin::new(task).poll(context));
                (self.reader, self.reading) = (Some(reader), None);
                self.events = delivery?.into_events().into_iter();
                continue;
            }
            let Some(mut reader) = self.reader.take().filter(|reader| reader.is_reading_any())
            else {
                return Poll::Ready(None);
            };
            // There is no timer without a runtime, so a thread waits for an unavailable source.
            let pause =
                reader.retries.first().map(|(at, _)| at.saturating_duration_since(Instant::now()));
            if pause.is_none()
                && reader.interrupted.is_none()
                && reader.ready.wake_when_filled(context.waker())
            {
                self.reader = Some(reader);
                return Poll::Pending;
            }
            reader.set_timeout(pause.unwrap_or(Duration::ZERO));
            self.reading = Some(unblock(move || {
                let delivery = reader.read_ahead();
                (reader, delivery)
            }));
        }
    }
}

impl FusedStream for RecordStream {
    fn is_terminated(&self) -> bool {
        self.reader.is_none() && self.reading.is_none()
    }
}

impl fmt::Debug for RecordStream {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RecordStream").field("reader", &self.reader).finish_non_exhaustive()
    }
}

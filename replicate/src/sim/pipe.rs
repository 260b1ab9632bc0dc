//! A simulated connection: a bounded queue of frames each way.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex, MutexGuard};
use tamarack_base::{Error, ErrorKind, Result};

use super::Fabric;
use crate::net::{Connection, Cutter};
use crate::progress::deadline;

/// A sender waits while this much is on its way.
const CAPACITY: usize = 256 << 10;
/// How often a reader looks whether its route has been healed.
const BLOCKED_TICK: Duration = Duration::from_millis(5);

struct Pipe {
    route: (String, String),
    flow: Mutex<Flow>,
    has_changed: Condvar,
}

#[derive(Default)]
struct Flow {
    /// Each with the time at which it arrives.
    frames: VecDeque<(Instant, Vec<u8>)>,
    bytes: usize,
    has_no_writer: bool,
    has_no_reader: bool,
}

impl Pipe {
    fn wait(&self, flow: &mut MutexGuard<'_, Flow>, until: Option<Instant>) {
        match until {
            Some(until) => drop(self.has_changed.wait_until(flow, until)),
            None => self.has_changed.wait(flow),
        }
    }
}

pub(super) struct End {
    fabric: Arc<Fabric>,
    outward: Arc<Pipe>,
    inward: Arc<Pipe>,
    queued: VecDeque<Vec<u8>>,
}

pub(super) fn pair(
    fabric: &Arc<Fabric>,
    out: (String, String),
    back: (String, String),
) -> (End, End) {
    let [out, back] = [out, back]
        .map(|route| Arc::new(Pipe { route, flow: Mutex::default(), has_changed: Condvar::new() }));
    let end = |outward, inward| {
        let (outward, inward) = (Arc::clone(outward), Arc::clone(inward));
        End { fabric: Arc::clone(fabric), outward, inward, queued: VecDeque::new() }
    };
    (end(&out, &back), end(&back, &out))
}

/// What has been sent still arrives.
fn cut(outward: &Pipe, inward: &Pipe) {
    outward.flow.lock().has_no_writer = true;
    outward.has_changed.notify_all();
    inward.flow.lock().has_no_reader = true;
    inward.has_changed.notify_all();
}

impl End {
    fn lost(&self) -> Error {
        Error::new(ErrorKind::Unavailable, format!("the connection with {} was lost", self.peer()))
    }
}

impl Connection for End {
    fn queue(&mut self, parts: &[&[u8]]) -> Result<()> {
        self.queued.push_back(parts.concat());
        Ok(())
    }

    fn flush(&mut self, timeout: Option<Duration>) -> Result<bool> {
        while !self.queued.is_empty() {
            let (is_lost, delay) = {
                let mut state = self.fabric.state.lock();
                (state.random.f64() < state.loss, state.delay.mul_f64(state.random.f64()))
            };
            if is_lost {
                cut(&self.outward, &self.inward);
            }
            let (until, mut flow) = (deadline(timeout), self.outward.flow.lock());
            loop {
                if flow.has_no_writer || flow.has_no_reader {
                    return Err(self.lost());
                } else if flow.bytes < CAPACITY {
                    break;
                } else if until.is_some_and(|until| Instant::now() >= until) {
                    return Ok(false);
                }
                self.outward.wait(&mut flow, until);
            }
            let frame = self.queued.pop_front().unwrap_or_default();
            flow.bytes += frame.len();
            flow.frames.push_back((Instant::now() + delay, frame));
            self.outward.has_changed.notify_all();
        }
        Ok(true)
    }

    fn receive(&mut self, frame: &mut Vec<u8>, timeout: Option<Duration>) -> Result<bool> {
        let (until, mut flow) = (deadline(timeout), self.inward.flow.lock());
        while !flow.has_no_reader {
            let now = Instant::now();
            // A block holds back the news of a close too.
            let has_news = flow.has_no_writer || !flow.frames.is_empty();
            let wake = if has_news && self.fabric.state.lock().blocked.contains(&self.inward.route)
            {
                Some(now + BLOCKED_TICK)
            } else if let Some((_, arrived)) = flow.frames.pop_front_if(|first| first.0 <= now) {
                flow.bytes -= arrived.len();
                *frame = arrived;
                self.inward.has_changed.notify_all();
                return Ok(true);
            } else if has_news && flow.frames.is_empty() {
                break;
            } else {
                flow.frames.front().map(|first| first.0)
            };
            if until.is_some_and(|until| now >= until) {
                return Ok(false);
            }
            self.inward.wait(&mut flow, wake.into_iter().chain(until).min());
        }
        Err(self.lost())
    }

    fn cutter(&self) -> Cutter {
        let (outward, inward) = (Arc::clone(&self.outward), Arc::clone(&self.inward));
        Arc::new(move || cut(&outward, &inward))
    }

    fn peer(&self) -> String {
        self.outward.route.1.clone()
    }
}

impl Drop for End {
    fn drop(&mut self) {
        cut(&self.outward, &self.inward);
    }
}

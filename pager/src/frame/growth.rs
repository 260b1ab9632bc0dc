//! Getting a growing cache's memory ready on another core.
//!
//! The first touch of a huge page waits while the system clears it, and in a virtual machine also
//! while the host finds it. That can take milliseconds, with a page latched.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use memmap2::MmapRaw;

const HUGE_PAGE: usize = 2 << 20;
/// A smaller cache takes no memory before it needs it.
const FIRST_AT: usize = 16 << 20;
/// At most this much is taken before it is needed.
const MOST_AHEAD: usize = 32 << 20;

/// How many bytes have been asked for.
#[derive(Default)]
pub(super) struct Growth(AtomicUsize);

impl Growth {
    /// Notes that `used` bytes are in use, of at most `limit`.
    #[inline]
    pub(super) fn note(&self, memory: &Arc<MmapRaw>, used: usize, limit: usize) {
        let asked = self.0.load(Relaxed);
        if let Some(step) = next_step(asked, used, limit)
            && self.0.compare_exchange(asked, step.end, Relaxed, Relaxed).is_ok()
        {
            populate_in_background(memory, step);
        }
    }
}

/// The next bytes to ask for, once half of the lead is used up.
#[inline]
fn next_step(asked: usize, used: usize, limit: usize) -> Option<std::ops::Range<usize>> {
    let lead = (used / 2).min(MOST_AHEAD);
    let step = asked.max(used.next_multiple_of(HUGE_PAGE))
        ..(used + lead).min(limit) / HUGE_PAGE * HUGE_PAGE;
    (used >= FIRST_AT && asked < used + lead / 2 && !step.is_empty()).then_some(step)
}

/// It changes no byte, so it does not matter whether or when it is done.
#[cold]
fn populate_in_background(memory: &Arc<MmapRaw>, bytes: std::ops::Range<usize>) {
    #[cfg(target_os = "linux")]
    {
        let memory = Arc::downgrade(memory);
        // A page at a time, since each call holds up any thread that maps or unmaps memory.
        let populate = move || {
            bytes.step_by(HUGE_PAGE).try_for_each(|start| {
                memory
                    .upgrade()?
                    .advise_range(memmap2::Advice::PopulateWrite, start, HUGE_PAGE)
                    .ok()
            })
        };
        _ = std::thread::Builder::new().name("tamarack-cache".into()).spawn(populate);
    }
    #[cfg(not(target_os = "linux"))]
    let _ = (memory, bytes);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_stays_a_little_ahead_and_within_the_limit() {
        let (limit, mut asked, mut steps) = ((301 << 20) + 4096, 0, 0);
        for used in (0..limit + (4 << 20)).step_by(4096) {
            if let Some(step) = next_step(asked, used, limit) {
                assert!(used >= FIRST_AT && (asked == 0 || step.start == asked));
                (asked, steps) = (step.end, steps + 1);
            }
            assert!(asked <= limit.min(used + MOST_AHEAD));
            assert!(used < FIRST_AT || asked > used.min(limit - HUGE_PAGE));
        }
        assert!(steps < 30, "{steps}");
    }
}

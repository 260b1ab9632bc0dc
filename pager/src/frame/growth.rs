//! Getting a growing cache's memory ready on another core.
//!
//! The first touch of a huge page waits while the system clears it, and in a virtual machine also
//! while the host finds it. That can take milliseconds, with a page latched.
//!
//! Where huge pages are that slow to come by, even another core cannot keep up with a writer. It is
//! then given small ones if those are much quicker, which the system joins up later.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use memmap2::MmapRaw;
use parking_lot::Mutex;

use super::Purpose;

const HUGE_PAGE: usize = 2 << 20;
/// A smaller cache takes no memory before it needs it.
const FIRST_AT: usize = 16 << 20;
/// At most this much is taken before it is needed.
const MOST_AHEAD: usize = 32 << 20;

#[derive(Default)]
pub(super) struct Growth {
    /// How many bytes have been asked for.
    asked: AtomicUsize,
    costs: Arc<Mutex<Costs>>,
}

/// How long the last huge page took to get, and the last as much of small ones.
#[derive(Default)]
#[cfg_attr(not(target_os = "linux"), expect(dead_code, reason = "only Linux is asked"))]
struct Costs {
    huge: Duration,
    small: Duration,
    choices: u32,
}

#[cfg(any(target_os = "linux", test))]
impl Costs {
    /// Clearing a huge page takes a tenth of this.
    const SLOW: Duration = Duration::from_millis(2);
    /// Every so often the other kind is tried, since its cost changes.
    const TRIAL_EVERY: u32 = 32;

    fn should_take_small(&mut self) -> bool {
        self.choices = self.choices.wrapping_add(1);
        let is_trial = self.choices.is_multiple_of(Self::TRIAL_EVERY);
        self.huge > Self::SLOW && (2 * self.small < self.huge) != is_trial
    }

    fn note(&mut self, was_small: bool, cost: Duration) {
        *if was_small { &mut self.small } else { &mut self.huge } = cost;
    }
}

impl Growth {
    /// Notes that `used` bytes are in use, of at most `limit`. Readers always get huge pages.
    #[inline]
    pub(super) fn note(&self, memory: &Arc<MmapRaw>, used: usize, limit: usize, purpose: Purpose) {
        let asked = self.asked.load(Relaxed);
        if let Some(step) = next_step(asked, used, limit)
            && self.asked.compare_exchange(asked, step.end, Relaxed, Relaxed).is_ok()
        {
            populate_in_background(memory, step, Arc::clone(&self.costs), purpose);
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
#[cfg(target_os = "linux")]
fn populate_in_background(
    memory: &Arc<MmapRaw>,
    bytes: std::ops::Range<usize>,
    costs: Arc<Mutex<Costs>>,
    purpose: Purpose,
) {
    use memmap2::Advice::{HugePage, NoHugePage, PopulateWrite};
    let memory = Arc::downgrade(memory);
    // A page at a time, since each call holds up any thread that maps or unmaps memory.
    let populate = move |start: usize| {
        let (memory, began) = (memory.upgrade()?, std::time::Instant::now());
        // The mapping need not begin on a huge page, and advice on a part of one splits it.
        let start = start - memory.as_ptr().addr() % HUGE_PAGE;
        let advise = |advice| memory.advise_range(advice, start, HUGE_PAGE).ok();
        let is_small = purpose == Purpose::Write && costs.lock().should_take_small();
        let is_small = is_small && advise(NoHugePage).is_some();
        let populated = advise(PopulateWrite);
        if is_small {
            advise(HugePage);
        }
        // One that was in use already says nothing.
        if began.elapsed() > Duration::from_micros(30) {
            costs.lock().note(is_small, began.elapsed());
        }
        populated
    };
    let builder = std::thread::Builder::new().name("tamarack-cache".into());
    _ = builder.spawn(move || bytes.step_by(HUGE_PAGE).try_for_each(populate));
}

#[cfg(not(target_os = "linux"))]
fn populate_in_background(
    _: &Arc<MmapRaw>,
    _: std::ops::Range<usize>,
    _: Arc<Mutex<Costs>>,
    _: Purpose,
) {
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn small_pages_are_taken_only_while_they_are_much_quicker() {
        let mut costs = Costs::default();
        let mut share_of_small = |huge_micros: u64, small_micros: u64| {
            let mut one = || {
                let is_small = costs.should_take_small();
                let micros = if is_small { small_micros } else { huge_micros };
                costs.note(is_small, Duration::from_micros(micros));
                is_small
            };
            (0..1000).filter(|_| one()).count() / 100
        };
        let spells = [(200, 50), (14_000, 500), (14_000, 14_000), (14_000, 500), (200, 500)];
        assert_eq!(spells.map(|(huge, small)| share_of_small(huge, small)), [0, 9, 0, 9, 0]);
    }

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

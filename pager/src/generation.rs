//! Generations: the changes between two checkpoint cuts, and the gate that keeps an operation
//! from straddling a cut.

use std::cell::RefCell;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicUsize};

use crossbeam_utils::CachePadded;
use parking_lot::{Condvar, Mutex};
use smallvec::SmallVec;

/// At most two generations exist, the live one and the one being checkpointed, so parity names
/// them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Parity {
    Even,
    Odd,
}

impl Parity {
    pub(crate) fn other(self) -> Self {
        match self {
            Self::Even => Self::Odd,
            Self::Odd => Self::Even,
        }
    }
}

/// Counters that every thread updates are split this many ways.
pub(crate) const STRIPES: usize = 8;

thread_local! {
    static STRIPE: usize = {
        static NEXT: AtomicUsize = AtomicUsize::new(0);
        NEXT.fetch_add(1, Relaxed) % STRIPES
    };
    /// The addresses of the gates that this thread is inside. It has no destructor, so that the
    /// destructors of other thread-locals can still write to a database.
    static ENTERED: ManuallyDrop<RefCell<SmallVec<[usize; 8]>>> =
        ManuallyDrop::new(RefCell::new(SmallVec::new()));
}

#[inline]
pub(crate) fn this_threads_stripe() -> usize {
    STRIPE.with(|stripe| *stripe)
}

/// A re-entrant read-write lock whose readers, the operations, share no cache line.
#[derive(Default)]
pub(crate) struct Gate {
    inside: [CachePadded<AtomicUsize>; STRIPES],
    shut: AtomicBool,
    odd: AtomicBool,
    mutex: Mutex<()>,
    changed: Condvar,
}

impl Gate {
    fn address(&self) -> usize {
        std::ptr::from_ref(self).addr()
    }

    pub(crate) fn is_entered_by_this_thread(&self) -> bool {
        ENTERED.with(|entered| entered.borrow().contains(&self.address()))
    }

    pub(crate) fn live(&self) -> Parity {
        if self.odd.load(SeqCst) { Parity::Odd } else { Parity::Even }
    }

    #[inline]
    pub(crate) fn enter(&self) -> Pass<'_> {
        let stripe = this_threads_stripe();
        loop {
            self.inside[stripe].fetch_add(1, SeqCst);
            // A cut cannot begin while this thread's outer pass lives, so an inner one goes on.
            if !self.shut.load(SeqCst) || self.is_entered_by_this_thread() {
                break;
            }
            self.leave(stripe);
            self.changed.wait_while(&mut self.mutex.lock(), |()| self.shut.load(SeqCst));
        }
        ENTERED.with(|entered| entered.borrow_mut().push(self.address()));
        Pass { gate: self, stripe, parity: self.live(), not_send: PhantomData }
    }

    #[inline]
    fn leave(&self, stripe: usize) {
        if self.inside[stripe].fetch_sub(1, SeqCst) == 1 && self.shut.load(SeqCst) {
            let _ordered_after_their_check = self.mutex.lock();
            self.changed.notify_all();
        }
    }

    /// Waits for the operations under way and holds new ones back. One caller at a time.
    pub(crate) fn shut(&self) -> Shut<'_> {
        let mut guard = self.mutex.lock();
        self.shut.store(true, SeqCst);
        for stripe in &self.inside {
            self.changed.wait_while(&mut guard, |()| stripe.load(SeqCst) != 0);
        }
        Shut(self)
    }
}

/// Proof that no cut happens, and so that `parity` is the live generation.
pub(crate) struct Pass<'a> {
    gate: &'a Gate,
    stripe: usize,
    pub(crate) parity: Parity,
    not_send: PhantomData<*const ()>,
}

impl Drop for Pass<'_> {
    #[inline]
    fn drop(&mut self) {
        ENTERED.with(|entered| {
            let mut entered = entered.borrow_mut();
            if let Some(index) = entered.iter().rposition(|&it| it == self.gate.address()) {
                entered.swap_remove(index);
            }
        });
        self.gate.leave(self.stripe);
    }
}

/// Proof that no operation is under way.
pub(crate) struct Shut<'a>(&'a Gate);

impl Shut<'_> {
    /// Starts the next generation and returns the one that it ends.
    pub(crate) fn next_generation(&self) -> Parity {
        self.0.odd.fetch_xor(true, SeqCst);
        self.0.live().other()
    }
}

impl Drop for Shut<'_> {
    fn drop(&mut self) {
        let _ordered_after_their_check = self.0.mutex.lock();
        self.0.shut.store(false, SeqCst);
        self.0.changed.notify_all();
    }
}

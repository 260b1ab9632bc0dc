use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use crate::Clock;

/// A clock that moves only when told to. Clones share one time.
#[derive(Clone, Debug, Default)]
pub struct SimClock(Arc<Mutex<Duration>>);

impl SimClock {
    /// Makes a clock that stands at zero.
    pub fn new() -> Self {
        Self::default()
    }

    /// Moves the time forward.
    pub fn advance(&self, by: Duration) {
        let mut now = self.0.lock();
        *now = now.saturating_add(by);
    }
}

impl Clock for SimClock {
    fn now(&self) -> Duration {
        *self.0.lock()
    }

    fn since_1970(&self) -> Duration {
        self.now()
    }
}

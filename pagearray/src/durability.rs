use parking_lot::Mutex;
use tamarack_base::{Error, ErrorKind, Result};

/// Remembers a failed sync, so that no later one is trusted.
///
/// Linux reports lost writes to one sync only and then counts them as clean. So syncs also take
/// turns: of two at once, the one that was not told would report success.
#[derive(Default)]
pub(crate) struct Durability {
    failure: Mutex<Option<Error>>,
}

impl Durability {
    pub(crate) fn sync(&self, sync: impl FnOnce() -> Result<()>) -> Result<()> {
        let mut failure = self.failure.lock();
        if let Some(earlier) = &*failure {
            let advice = "an earlier sync failed and may have lost writes, so reopen the file";
            return Err(earlier.escalate(ErrorKind::NeedsReopen, advice));
        }
        sync().inspect_err(|error| *failure = Some(error.clone()))
    }
}

use std::fmt;
use std::sync::Arc;

use tamarack_base::Result;

use crate::Database;
use crate::engine::ReadPoint;
use crate::link::Lease;
use crate::link::calls::Call;

/// The database as it was at [`Database::begin_read`], in every index.
///
/// Reading through it takes no lock and holds up no writer. While it or a clone lives, the values
/// that writers replace are kept for it.
#[derive(Clone)]
#[must_use]
pub struct Snapshot(Arc<Registered>);

struct Registered {
    db: Database,
    point: ReadPoint,
    /// A client's, or why it has none.
    remote: Option<Result<Lease>>,
}

impl Snapshot {
    pub(crate) fn new(db: &Database) -> Self {
        let point = db.engine().timeline.open_snapshot(&*db.engine().config.clock);
        let remote = db.link().map(|link| {
            let lease = Lease::new(link)?;
            link.ask(None, &Call::BeginRead(lease.handle())).map(|()| lease)
        });
        Self(Arc::new(Registered { db: db.clone(), point, remote }))
    }

    /// What the server knows a client's by.
    pub(crate) fn handle(&self) -> Result<u64> {
        self.0
            .remote
            .as_ref()
            .expect("it is a client's")
            .as_ref()
            .map(Lease::handle)
            .map_err(Clone::clone)
    }

    #[inline]
    pub(crate) fn db(&self) -> &Database {
        &self.0.db
    }

    #[inline]
    pub(crate) fn point(&self) -> &ReadPoint {
        &self.0.point
    }
}

impl Drop for Registered {
    fn drop(&mut self) {
        let engine = self.db.engine();
        engine.release_images(engine.timeline.close_snapshot(self.point.sequence));
    }
}

impl fmt::Debug for Snapshot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Snapshot").field("after_commit", &self.point().sequence).finish()
    }
}

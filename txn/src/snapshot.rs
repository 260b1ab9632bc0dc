use std::fmt;
use std::sync::Arc;

use crate::Database;
use crate::engine::ReadPoint;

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
}

impl Snapshot {
    pub(crate) fn new(db: &Database) -> Self {
        let point = db.engine().timeline.open_snapshot(&*db.engine().config.clock);
        Self(Arc::new(Registered { db: db.clone(), point }))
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

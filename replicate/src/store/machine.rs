//! openraft's state machine. It holds none of the application's data: to apply an entry is to tell
//! the readers that it is committed.

use std::io;
use std::sync::Arc;

use futures_util::{Stream, TryStreamExt};
use openraft::RaftSnapshotBuilder;
use openraft::storage::{EntryResponder, RaftStateMachine};
use openraft::type_config::alias::SnapshotMetaOf;

use super::Store;
use crate::progress::Progress;
use crate::types::{LogId, Marker, Snapshot, StoredMembership, Types};

pub(crate) struct Machine {
    pub(crate) store: Arc<Store>,
    pub(crate) progress: Arc<Progress>,
    pub(crate) applied: Marker,
}

pub(crate) struct Builder(Arc<Store>, Marker);

impl RaftSnapshotBuilder<Types> for Builder {
    type SnapshotData = Marker;

    async fn build_snapshot(&mut self) -> io::Result<Snapshot> {
        let Self(store, marker) = self;
        if marker.last > store.marker().last {
            store.adopt(marker).map_err(|error| store.fatal(error))?;
        }
        Ok(marker.clone().into_snapshot())
    }
}

impl RaftStateMachine<Types> for Machine {
    type SnapshotData = Marker;
    type SnapshotBuilder = Builder;

    async fn applied_state(&mut self) -> io::Result<(Option<LogId>, StoredMembership)> {
        Ok((self.applied.last, self.applied.membership.clone()))
    }

    async fn apply<S>(&mut self, mut entries: S) -> io::Result<()>
    where
        S: Stream<Item = io::Result<EntryResponder<Types>>> + Unpin + Send,
    {
        while let Some((entry, responder)) = entries.try_next().await? {
            self.applied.advance(&entry);
            self.progress.advance(&self.applied);
            if let Some(responder) = responder {
                responder.send(());
            }
        }
        Ok(())
    }

    /// A running openraft never forces one, so it gets the marker that `compact` has saved.
    async fn try_create_snapshot_builder(&mut self, force: bool) -> Option<Builder> {
        match force {
            true => Some(self.get_snapshot_builder().await),
            false => Some(Builder(Arc::clone(&self.store), self.store.marker())),
        }
    }

    async fn get_snapshot_builder(&mut self) -> Builder {
        Builder(Arc::clone(&self.store), self.applied.clone())
    }

    async fn install_snapshot(&mut self, _: &SnapshotMetaOf<Types>, to: Marker) -> io::Result<()> {
        self.store.adopt(&to).map_err(|error| self.store.fatal(error))?;
        self.progress.jump(&to);
        self.applied = to;
        Ok(())
    }

    async fn get_current_snapshot(&mut self) -> io::Result<Option<Snapshot>> {
        Ok(Some(self.store.marker()).filter(|it| it.last.is_some()).map(Marker::into_snapshot))
    }
}

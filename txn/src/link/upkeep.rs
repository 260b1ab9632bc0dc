//! A client's calls that look after the database.

use std::io::Write;
use std::sync::Arc;

use serde::de::DeserializeOwned;
use tamarack_base::{Error, Result};

use super::calls::{Call, Report, UpkeepCall};
use super::{Effect, Exchange, Hear, Lease, Link, take, wire};
use crate::Observer;

pub(crate) struct RemoteBackup {
    lease: Lease,
    pub(crate) length: u64,
    pub(crate) position: u64,
    pub(crate) is_compressible: bool,
}

impl Link {
    pub(crate) fn upkeep<R: DeserializeOwned>(&self, call: UpkeepCall<'_>) -> Result<R> {
        self.tell(None, &Call::Upkeep(call))
    }

    fn with_questions<R: DeserializeOwned>(
        &self,
        call: UpkeepCall<'_>,
        hear: Hear<'_>,
    ) -> Result<R> {
        let frame = self.frame(wire::CALL, &Call::Upkeep(call))?;
        self.call(
            None,
            Exchange {
                hear: Some(&mut |question| hear(question)),
                ..Exchange::new(Effect::Once, &frame)
            },
        )
    }

    pub(crate) fn observed<R: DeserializeOwned>(
        &self,
        call: UpkeepCall<'_>,
        observer: &dyn Observer,
    ) -> Result<R> {
        self.with_questions(call, &mut |mut question| {
            match take(&mut question)? {
                Report::Progress(progress) => return Ok(observer.progress(progress).is_continue()),
                Report::Index(report) => observer.index(&report),
                Report::Problem(problem) => observer.problem(&problem),
            }
            Ok(true)
        })
    }

    pub(crate) fn download(
        &self,
        call: UpkeepCall<'_>,
        what: &str,
        mut out: impl Write,
    ) -> Result<()> {
        let failed = |cause| Error::from(cause).context(format_args!("cannot write {what}"));
        self.with_questions::<()>(call, &mut |mut question| {
            out.write_all(take(&mut question)?).map(|()| true).map_err(failed)
        })?;
        out.flush().map_err(failed)
    }

    pub(crate) fn begin_backup(self: &Arc<Self>) -> Result<RemoteBackup> {
        let lease = Lease::new(self)?;
        let (length, position, is_compressible) =
            self.upkeep(UpkeepCall::BeginBackup(lease.handle()))?;
        Ok(RemoteBackup { lease, length, position, is_compressible })
    }
}

impl RemoteBackup {
    pub(crate) fn write_to(self, out: impl Write) -> Result<()> {
        self.lease.link().download(UpkeepCall::WriteBackup(self.lease.handle()), "the backup", out)
    }
}

use std::io::{self, ErrorKind};
use std::path::Path;
use std::sync::Arc;

use parking_lot::MutexGuard;

use super::disk::SimDisk;
use super::faults::{Call, CallKind, Verdict};
use super::names::InodeId;
use super::state::{HandleId, State};
use crate::fs::{Advice, DIRECT_IO_ALIGNMENT, File, OpenOptions, end_of};

/// An open file on a simulated disk.
#[derive(Debug)]
pub(super) struct Handle {
    pub(super) disk: SimDisk,
    pub(super) id: HandleId,
    pub(super) inode: InodeId,
    pub(super) opened_as: Arc<Path>,
    pub(super) options: OpenOptions,
}

impl Handle {
    /// Starts a call, unless the handle is dead. The caller must act on the verdict.
    fn begin(
        &self,
        kind: CallKind,
        offset: u64,
        len: u64,
    ) -> io::Result<(MutexGuard<'_, State>, Verdict)> {
        let is_alive = |state: &State| state.process.handles.contains_key(&self.id);
        let mut state = self.disk.lock();
        let path = if is_alive(&state) { &state.inode(self.inode).path } else { &self.opened_as };
        let path = Arc::clone(path);
        let call = Call { kind, path: &path, offset, len };
        SimDisk::announce(&mut state, &call);
        if !is_alive(&state) {
            state.storage.calls += 1;
            return Err(io::Error::other("the file was opened before a simulated crash"));
        }
        let verdict = state.admit(&call);
        Ok((state, verdict))
    }

    /// Starts a call that has no effect if it fails.
    fn enter(&self, kind: CallKind, offset: u64, len: u64) -> io::Result<MutexGuard<'_, State>> {
        let (state, verdict) = self.begin(kind, offset, len)?;
        verdict.result().map(|()| state)
    }

    fn check_alignment(&self, offset: u64, parts: &[&[u8]]) -> io::Result<()> {
        let fits = |part: &&[u8]| {
            part.is_empty()
                || (part.as_ptr().addr() | part.len()).is_multiple_of(DIRECT_IO_ALIGNMENT)
        };
        if self.options.direct_io
            && !(offset.is_multiple_of(DIRECT_IO_ALIGNMENT as u64) && parts.iter().all(fits))
        {
            return Err(io::Error::new(ErrorKind::InvalidInput, "direct I/O is misaligned"));
        }
        Ok(())
    }
}

impl Handle {
    fn lock(&self, is_exclusive: bool) -> io::Result<bool> {
        let locks = &mut self.enter(CallKind::Other, 0, 0)?.process.locks;
        let mut others =
            locks.iter().filter(|&(&id, &(inode, _))| id != self.id && inode == self.inode);
        let is_free = !others.any(|(_, held)| held.1 || is_exclusive);
        locks.extend(is_free.then_some((self.id, (self.inode, is_exclusive))));
        Ok(is_free)
    }
}

impl File for Handle {
    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let len = buffer.len() as u64;
        let mut state = self.enter(CallKind::Read, offset, len)?;
        self.check_alignment(offset, &[buffer])?;
        let contents = state.inode(self.inode).visible();
        if len > contents.size.saturating_sub(offset) {
            return Err(ErrorKind::UnexpectedEof.into());
        }
        contents.read(offset, buffer);
        state.storage.bytes_read += len;
        Ok(())
    }

    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.write_vectored_at(offset, &[bytes])
    }

    fn write_vectored_at(&self, offset: u64, parts: &[&[u8]]) -> io::Result<()> {
        let len = parts.iter().map(|part| part.len() as u64).sum();
        let (mut state, verdict) = self.begin(CallKind::Write, offset, len)?;
        self.options.require_writable()?;
        self.check_alignment(offset, parts)?;
        let fitting = state.reach(self.inode, offset..end_of(offset, len)?) - offset;
        let made = match verdict {
            Verdict::Proceed | Verdict::Ignore => fitting,
            Verdict::Halted => 0,
            Verdict::Fail | Verdict::Halt => match state.rng.u8(..4) {
                0 => 0,
                1 => fitting,
                _ => state.rng.u64(..=fitting),
            },
        };
        state.storage.bytes_written += made;
        let inode = state.inode_mut(self.inode);
        match parts {
            [bytes] => inode.write(offset, &bytes[..made as usize]),
            _ => inode.write(offset, &parts.concat()[..made as usize]),
        }
        verdict.result()?;
        if made < len {
            return Err(ErrorKind::StorageFull.into());
        }
        if self.options.sync_io && len > 0 {
            inode.sync_span(offset..offset + len);
        }
        Ok(())
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.enter(CallKind::Other, 0, 0)?.inode(self.inode).visible().size)
    }

    fn set_size(&self, size: u64) -> io::Result<()> {
        let mut state = self.enter(CallKind::Resize, 0, size)?;
        self.options.require_writable()?;
        state.inode_mut(self.inode).set_size(end_of(0, size)?);
        Ok(())
    }

    fn allocate(&self, size: u64) -> io::Result<()> {
        let mut state = self.enter(CallKind::Allocate, 0, size)?;
        self.options.require_writable()?;
        if state.reach(self.inode, 0..end_of(0, size)?) < size {
            return Err(ErrorKind::StorageFull.into());
        }
        state.inode_mut(self.inode).allocate(size);
        Ok(())
    }

    fn sync_data(&self) -> io::Result<()> {
        let (mut state, verdict) = self.begin(CallKind::Sync, 0, 0)?;
        match verdict {
            Verdict::Proceed => state.inode_mut(self.inode).sync(),
            Verdict::Fail => state.fail_sync(self.inode),
            Verdict::Ignore | Verdict::Halt | Verdict::Halted => {}
        }
        verdict.result()
    }

    fn sync_all(&self) -> io::Result<()> {
        self.sync_data()
    }

    fn try_lock(&self) -> io::Result<bool> {
        self.lock(true)
    }

    fn try_lock_shared(&self) -> io::Result<bool> {
        self.lock(false)
    }

    fn advise(&self, advice: Advice) -> io::Result<()> {
        self.enter(CallKind::Other, 0, 0).map(|mut state| state.process.advice.push(advice))
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        let process = &mut self.disk.lock().process;
        process.handles.remove(&self.id);
        process.locks.remove(&self.id);
    }
}

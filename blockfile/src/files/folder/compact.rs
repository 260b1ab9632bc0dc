//! Merging a folder's files.
//!
//! A merged file lists the files that it replaces, and views leave those out. So the rename that
//! gives it its name is the one step in which the merge happens. Two syncs of the folder do the rest:
//! the name is durable before an input is removed, and the removals are durable before the merged
//! file, with its list, can be merged away in turn.

use std::collections::HashSet;
use std::io;
use std::path::{Path, PathBuf};

use tamarack_base::fs::{File, OpenOptions};

use super::{CompactOptions, Folder, MERGED_PREFIX, is_block_file_name};
use crate::files::write::is_temporary_name;
use crate::{Collation, Error, ErrorKind, Reader, Result, Summary, Writer, collate};

const LOCK_NAME: &str = "compact.lock";

/// What a [compaction](Folder::compact) did.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Compaction {
    /// The number of files that it found.
    pub files_before: usize,
    /// The number that those became.
    pub files_after: usize,
    /// The number of files that it wrote.
    pub merges: usize,
    /// Their total size.
    pub bytes_written: u64,
    /// The number of rows that it pruned.
    pub rows_dropped: u64,
}

/// A file that is not held open, since there may be more than a process can open.
struct Entry {
    path: PathBuf,
    summary: Summary,
}

pub(super) fn compact(folder: &Folder, options: CompactOptions) -> Result<Compaction> {
    options.validate()?;
    let _lock = lock(folder)?;
    remove_abandoned(folder)?;
    let mut files = recover(folder)?;
    let mut report = Compaction { files_before: files.len(), ..Compaction::default() };
    let CompactOptions { target_files, fan_in, collation, output } = options;

    let mut has_rows_to_prune = matches!(&files[..], [only] if can_prune(only.summary, collation));
    while files.len() > target_files || has_rows_to_prune {
        // The first merge takes the odd files, so that the later and larger ones are all full.
        let count = match files.len().saturating_sub(target_files) {
            0 => 1,
            excess => (excess - 1) % (fan_in - 1) + 2,
        };
        files.sort_by_key(|file| file.summary.file_size);
        let inputs = files.drain(..count).map(|file| folder.open(&file.path));
        let inputs = inputs.collect::<Result<Vec<_>>>()?;
        let collation = safe_collation(folder, &inputs, collation)?;

        let path = folder.new_path(MERGED_PREFIX);
        let summary = merge(&inputs, collation, folder.create(&path, output.clone())?)?;
        report.merges += 1;
        report.bytes_written += summary.file_size;
        report.rows_dropped +=
            inputs.iter().map(|it| it.summary().rows).sum::<u64>() - summary.rows;
        remove_replaced(folder, inputs.into_iter().map(|it| (it.path().into(), it.identity())))?;
        files.push(Entry { path, summary });
        has_rows_to_prune = false;
    }
    Ok(Compaction { files_after: files.len(), ..report })
}

fn can_prune(summary: Summary, collation: Collation) -> bool {
    match collation {
        Collation::KeepAll => false,
        Collation::PruneVersions => summary.keys < summary.rows,
        Collation::PruneAll => summary.keys < summary.rows || summary.deletes > 0,
    }
}

/// A delete must be kept while any other file, even one added since the start, may hold its key.
fn safe_collation(folder: &Folder, inputs: &[Reader], wanted: Collation) -> Result<Collation> {
    if wanted == Collation::PruneAll && folder.list(is_block_file_name)?.len() > inputs.len() {
        return Ok(Collation::PruneVersions);
    }
    Ok(wanted)
}

fn merge(inputs: &[Reader], collation: Collation, mut writer: Writer) -> Result<Summary> {
    writer.replaces = inputs.iter().map(Reader::identity).collect();
    for (name, value) in inputs[0].metadata() {
        if inputs.iter().all(|input| input.metadata().get(name) == Some(value)) {
            writer.set_metadata(name, value)?;
        }
    }
    inputs.iter().for_each(|input| input.set_cache_size(0));
    writer.write_all(collate(inputs.iter().map(Reader::scan), collation))?;
    writer.finish()
}

/// The lock file stays for good: if it were removed, two compactors could lock different files.
fn lock(folder: &Folder) -> Result<Box<dyn File>> {
    let failed = |cause| Error::io("compact", &folder.path, cause);
    let options = OpenOptions::default().create(true);
    let file = folder.file_system.open(&folder.path.join(LOCK_NAME), options).map_err(failed)?;
    if !file.try_lock().map_err(failed)? {
        let message = format!("{} is being compacted; try again later", folder.path.display());
        return Err(Error::new(ErrorKind::InUse, message));
    }
    Ok(file)
}

/// Removes the temporary files of dead writers. An empty one may just not be locked yet.
fn remove_abandoned(folder: &Folder) -> Result<()> {
    let remove = |path: &Path| {
        let file = folder.file_system.open(path, OpenOptions::default())?;
        if file.size()? > 0 && file.try_lock()? { folder.file_system.remove(path) } else { Ok(()) }
    };
    folder.list(is_temporary_name)?.iter().try_for_each(|path| match remove(path) {
        // Its writer has finished, or is another user.
        Err(cause)
            if matches!(
                cause.kind(),
                io::ErrorKind::NotFound | io::ErrorKind::PermissionDenied
            ) =>
        {
            Ok(())
        }
        result => result.map_err(|cause| Error::io("clear away", path, cause)),
    })
}

/// Finishes a merge that was interrupted, and lists the files that are left.
fn recover(folder: &Folder) -> Result<Vec<Entry>> {
    let (mut files, mut successors) = (Vec::new(), Vec::new());
    for path in folder.list(is_block_file_name)? {
        let reader = folder.open(&path)?;
        successors.extend(reader.replaces().iter().map(|&identity| (identity, files.len())));
        files.push((Entry { path, summary: reader.summary() }, reader.identity()));
    }
    let present: HashSet<u64> = files.iter().map(|&(_, identity)| identity).collect();
    successors.retain(|(identity, _)| present.contains(identity));
    let replaced: HashSet<u64> = successors.iter().map(|&(identity, _)| identity).collect();

    // The merged file may have decayed since, and then its inputs are the only good copy.
    successors.dedup_by_key(|&mut (_, successor)| successor);
    for (_, successor) in successors {
        folder.open(&files[successor].0.path)?.verify()?;
    }
    // The last compactor may have died before either of its syncs.
    sync(folder)?;
    let (leftovers, live): (Vec<_>, Vec<_>) =
        files.into_iter().partition(|(_, identity)| replaced.contains(identity));
    if !leftovers.is_empty() {
        remove_replaced(folder, leftovers.into_iter().map(|(file, id)| (file.path, id)))?;
    }
    Ok(live.into_iter().map(|(file, _)| file).collect())
}

fn remove_replaced(folder: &Folder, files: impl Iterator<Item = (PathBuf, u64)>) -> Result<()> {
    for (path, identity) in files {
        // Another file may have been moved to this name during a long merge.
        if folder.open(&path)?.identity() == identity {
            folder.file_system.remove(&path).map_err(|cause| Error::io("remove", &path, cause))?;
        }
    }
    sync(folder)
}

fn sync(folder: &Folder) -> Result<()> {
    let synced = folder.file_system.sync_dir(&folder.path);
    synced.map_err(|cause| Error::io("sync", &folder.path, cause))
}

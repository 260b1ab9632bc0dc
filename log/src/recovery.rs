//! Brings a log's files into a durable state from which appending can start.

use std::sync::Arc;

use tamarack_base::fs::OpenOptions;
use tamarack_base::{Error, ErrorKind, Result};

use crate::config::LogConfig;
use crate::head::{HEAD_LEN, Header, MAX_START, MarkKind};
use crate::segment::{Segment, SegmentFile};
use crate::shared::Shared;
use crate::survey::{Survey, survey};

pub(crate) fn create(config: LogConfig, start: u64) -> Result<Shared> {
    let directory = &config.directory;
    let latest = MAX_START / 2;
    if start > latest {
        let message =
            format!("{} cannot start at {start}; the limit is {latest}", directory.name());
        return Err(Error::new(ErrorKind::InvalidArgument, message));
    }
    directory.clear()?;
    directory.create_folder()?;
    let salt = directory.new_salt();
    let header = Header { identity: config.identity, number: 0, start, salt, previous_salt: 0 };
    // The file gets its name only when it is whole, so a log that exists can be opened.
    let draft = SegmentFile::create(directory, &directory.draft_path(), header)?;
    draft.write_head()?;
    draft.sync()?;
    drop(draft);
    directory.rename(&directory.draft_path(), &directory.path(0))?;
    directory.sync()?;
    let segment = Segment::new(header, directory.path(0), HEAD_LEN as u64, None);
    let file = SegmentFile::for_writing(directory, &segment)?;
    Ok(Shared::new(config, Vec::new(), file, start))
}

pub(crate) fn open(config: LogConfig, from: u64, synced_through: u64) -> Result<Shared> {
    let Survey { earlier, last, end, synced, is_closed } = survey(&config, from, synced_through)?;
    let directory = &config.directory;
    let store_again = |segment: &Arc<Segment>, end: u64| {
        let file = SegmentFile::for_writing(directory, segment)?;
        file.store_again(synced.max(segment.start()).min(end), end).map(|()| file)
    };

    // A segment marked as continued was wholly durable by then.
    let unmarked: Vec<_> =
        earlier.iter().filter(|segment| segment.marked(MarkKind::Continued).is_none()).collect();
    for segment in &unmarked {
        store_again(segment, segment.end())?;
    }
    let file = store_again(&last, end)?;
    directory.sync()?;
    for segment in unmarked {
        SegmentFile::for_writing(directory, segment)?
            .set_mark(MarkKind::Continued, segment.end())?;
    }
    // Cutting ends the segment, so the positions that it frees are next used under a new salt.
    if !is_closed {
        file.cut(directory, end)?;
    }
    Ok(Shared::new(config, earlier, file, end))
}

pub(crate) fn open_read_only(config: LogConfig, from: u64, synced_through: u64) -> Result<Shared> {
    let Survey { earlier, last, end, synced, .. } = survey(&config, from, synced_through)?;
    // What a killed writer left is about to be passed on as durable. Read-only media may refuse a
    // sync, and have nothing to lose.
    if synced < end {
        for segment in earlier.iter().filter(|segment| segment.end() > synced).chain([&last]) {
            let file =
                config.directory.open(&segment.path, OpenOptions::default().read_only(true))?;
            _ = file.sync_data();
        }
        _ = config.directory.sync();
    }
    let file = SegmentFile::for_reading(&config.directory, &last)?;
    Ok(Shared::new(config, earlier, file, end).into_read_only())
}

//! The half of opening that only reads: it finds where the log ends, and whether it may end there.
//!
//! Records are followed until one is flawed. That is a torn tail unless something shows that the
//! log was once durable beyond it: the caller, a mark, or the frame of a later record.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;

use tamarack_base::fs::OpenOptions;
use tamarack_base::{Error, ErrorKind, Result};

use crate::config::LogConfig;
use crate::directory::Directory;
use crate::frame::{FRAME_LEN, Frame, MAX_RECORD_LEN};
use crate::head::{HEAD_LEN, Header, Mark, MarkKind};
use crate::segment::{Segment, SegmentFile};
use crate::window::{Flaw, Window};

/// What is to be kept.
pub(crate) struct Survey {
    /// The segments before the last, oldest first. Each knows its end.
    pub(crate) earlier: Vec<Arc<Segment>>,
    pub(crate) last: Arc<Segment>,
    pub(crate) end: u64,
    /// The log is known to be durable up to here.
    pub(crate) synced: u64,
    /// Whether the log was closed at `end` and has not been touched since.
    pub(crate) is_closed: bool,
}

pub(crate) fn survey(config: &LogConfig, from: u64, synced_through: u64) -> Result<Survey> {
    let directory = &config.directory;
    let numbers: BTreeSet<_> = directory.numbers()?.into_iter().collect();
    let mut segments = Vec::new();
    for &number in &numbers {
        segments.extend(read_head(config, number)?);
    }
    if let Some(cut) = segments.iter().position(|s| s.marked(MarkKind::Cutting).is_some()) {
        segments.truncate(cut + 1);
    }
    let Some(mut current) = segments.iter().rposition(|segment| segment.start() <= from) else {
        let number = match segments.first() {
            Some(first) => first.header.number.checked_sub(1),
            None => numbers.last().copied(),
        };
        return Err(match number {
            Some(number) => lost_segment(directory, &numbers, number, from),
            None => Error::corrupt(
                directory.name(),
                format_args!(
                    "none of its numbered files is there, and position {from} is needed; in a copy, \
                     they must be copied too"
                ),
            ),
        });
    };
    find_ends(&segments, current);

    let marks = segments.iter().filter_map(|segment| segment.mark());
    let mut synced = marks.map(|mark| mark.position).fold(from.max(synced_through), u64::max);
    let mut end = from;
    let flaw = loop {
        let flaw = follow(directory, &segments[current], &mut end, &mut synced)?;
        match segments.get(current + 1) {
            Some(next) if next.header.follows(&segments[current].header) && next.start() == end => {
                current += 1;
            }
            _ => break flaw,
        }
    };

    let last = Arc::clone(&segments[current]);
    let next_number = last.header.number + 1;
    if last.marked(MarkKind::Continued).is_some_and(|position| position <= end) {
        return Err(lost_segment(directory, &numbers, next_number, end));
    }
    if end > last.reserved() {
        let what = format_args!("the file is too short to hold position {end}");
        return Err(last.damage(last.reserved(), what));
    }
    let is_cutting = last.marked(MarkKind::Cutting).is_some();
    for segment in &segments[current..] {
        if synced <= end && !is_cutting {
            synced = synced.max(furthest_claim(directory, segment, end)?);
        }
    }
    if synced > end {
        let is_next_lost = segments
            .get(current + 1)
            .is_some_and(|next| end == last.reserved() && !next.header.follows(&last.header));
        if is_next_lost {
            return Err(lost_segment(directory, &numbers, next_number, end));
        }
        let what = format_args!("{flaw}, though the log was synced up to position {synced}");
        return Err(last.damage(end, what));
    }
    // Reserved space reads as zeros, so finding nothing at `from` does not show the log got there.
    let is_marked_end = last.mark().is_some_and(|mark| mark.position == end);
    if end == from
        && end > last.start()
        && !is_marked_end
        && !record_ends_at(directory, &last, end)?
    {
        return Err(last.damage(end, "no record ends, though the log was synced up to there"));
    }
    let is_closed = last.marked(MarkKind::Closed) == Some(end)
        && last.reserved() == end
        && numbers.last() == Some(&last.header.number);
    segments.truncate(current);
    Ok(Survey { earlier: segments, last, end, synced, is_closed })
}

/// Where the oldest segment begins. Trimming leaves it only once its header is durable.
pub(crate) fn oldest_start(config: &LogConfig) -> Result<u64> {
    let directory = &config.directory;
    let Some(&oldest) = directory.numbers()?.first() else {
        return Err(Error::new(
            ErrorKind::NotFound,
            format!("{} does not exist", directory.name()),
        ));
    };
    let damage = || Error::corrupt(directory.path(oldest).display(), "it has no valid header");
    read_head(config, oldest)?.map(|segment| segment.start()).ok_or_else(damage)
}

/// `None` if the header is torn or damaged.
fn read_head(config: &LogConfig, number: u64) -> Result<Option<Arc<Segment>>> {
    let path = config.directory.path(number);
    let file = config.directory.open(&path, OpenOptions::default().read_only(true))?;
    let failed = |error| Error::io("read", &path, error);
    let size = file.size().map_err(failed)?;
    let mut head = [0; HEAD_LEN];
    file.read_at(0, &mut head[..size.min(HEAD_LEN as u64) as usize]).map_err(failed)?;
    let Some(header) = Header::decode(&head, &path)? else { return Ok(None) };
    if header.identity != config.identity {
        let message = format!(
            "{} belongs to another log: its identity is {:032x}, not {:032x}",
            path.display(),
            header.identity,
            config.identity
        );
        return Err(Error::new(ErrorKind::Corrupt, message));
    }
    if header.number != number {
        let detail = format_args!("its header, at offset 0, is that of segment {}", header.number);
        return Err(Error::corrupt(path.display(), detail));
    }
    let mark = Mark::latest(&head, header.seed());
    Ok((size >= HEAD_LEN as u64).then(|| Segment::new(header, path, size, mark)))
}

/// Tells each segment the position beyond which it holds nothing, where the heads show that.
fn find_ends(segments: &[Arc<Segment>], first_needed: usize) {
    for (index, segment) in segments.iter().enumerate() {
        match segments.get(index + 1) {
            Some(next) if next.header.follows(&segment.header) => segment.end_at(next.start()),
            // A gap in records that are not needed now. A reader that comes to it reports it.
            Some(next) if index < first_needed => {
                segment.end_at(next.start().clamp(segment.start(), segment.reserved()));
            }
            _ => {}
        }
        if let Some(cut) = segment.marked(MarkKind::Cutting) {
            segment.end_at(cut);
        }
    }
}

/// Moves `end` over the segment's intact records, and returns what stopped it.
fn follow(
    directory: &Directory,
    segment: &Arc<Segment>,
    end: &mut u64,
    synced: &mut u64,
) -> Result<Flaw> {
    let limit = segment.end().min(segment.reserved());
    let mut window = Window::new(SegmentFile::for_reading(directory, segment)?);
    loop {
        match window.record(*end, limit)? {
            Ok(frame) => {
                *end += frame.span();
                *synced = frame.synced.max(*synced);
            }
            Err(flaw) => return Ok(flaw),
        }
    }
}

/// The furthest that any frame from `from` on says the log was synced.
fn furthest_claim(directory: &Directory, segment: &Arc<Segment>, from: u64) -> Result<u64> {
    let mut furthest = 0;
    let range = from.max(segment.start())..segment.reserved();
    find_frames(directory, segment, range, |_, frame| furthest = frame.synced.max(furthest))?;
    Ok(furthest)
}

/// Looks ever further back from `end` for a frame, and says whether the last one ends there.
fn record_ends_at(directory: &Directory, segment: &Arc<Segment>, end: u64) -> Result<bool> {
    let furthest = (end - segment.start()).min((FRAME_LEN + MAX_RECORD_LEN) as u64);
    let (mut distance, mut last_end) = (0, None);
    while last_end.is_none() && distance < furthest {
        distance = (distance * 2).max(512).min(furthest);
        let note_end = |position, frame: Frame| last_end = Some(position + frame.span());
        find_frames(directory, segment, end - distance..end, note_end)?;
    }
    Ok(last_end == Some(end))
}

/// Visits the frames in a range that need not start at one, by trying every byte between them.
fn find_frames(
    directory: &Directory,
    segment: &Arc<Segment>,
    range: Range<u64>,
    mut visit: impl FnMut(u64, Frame),
) -> Result<()> {
    let mut window = Window::new(SegmentFile::for_reading(directory, segment)?);
    let mut position = range.start;
    while range.end.saturating_sub(position) >= FRAME_LEN as u64 {
        position += match window.frame(position, range.end)? {
            Ok(frame) => {
                visit(position, frame);
                frame.span()
            }
            Err(_) => 1,
        };
    }
    Ok(())
}

fn lost_segment(directory: &Directory, present: &BTreeSet<u64>, number: u64, at: u64) -> Error {
    let path = directory.path(number);
    if present.contains(&number) {
        let detail = format_args!("at offset 0, it has no valid header for position {at}");
        return Error::corrupt(path.display(), detail);
    }
    let detail = format_args!("{} is missing, and position {at} is needed", path.display());
    Error::corrupt(directory.name(), detail)
}

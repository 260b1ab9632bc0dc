//! The checks of sizes and indexes that every kind of array makes, and their errors.

use std::io;

use tamarack_base::fs::MAX_FILE_SIZE;
use tamarack_base::{Error, ErrorKind, Result};

use crate::PageArray;

/// The smallest page size, in bytes.
pub const MIN_PAGE_SIZE: usize = 512;

/// The largest page size, in bytes.
pub const MAX_PAGE_SIZE: usize = 65536;

pub(crate) fn check_page_size(page_size: usize) -> Result<()> {
    if (MIN_PAGE_SIZE..=MAX_PAGE_SIZE).contains(&page_size) {
        return Ok(());
    }
    let range = format_args!("from {MIN_PAGE_SIZE} to {MAX_PAGE_SIZE} bytes");
    Err(invalid(format!("the page size must be {range}, not {page_size}")))
}

/// The most pages whose bytes all have a file offset.
pub(crate) fn addressable_pages(page_size: usize) -> u64 {
    MAX_FILE_SIZE / page_size as u64
}

pub(crate) fn check_page(array: &(impl PageArray + ?Sized), page: &[u8]) -> Result<()> {
    if page.len() == array.page_size() { Ok(()) } else { Err(wrong_length(array, page)) }
}

pub(crate) fn check_prefix(array: &impl PageArray, prefix: &[u8]) -> Result<()> {
    if prefix.len() <= array.page_size() { Ok(()) } else { Err(wrong_length(array, prefix)) }
}

/// Checks a whole write before any of it is made, for an array of at most `limit` pages.
pub(crate) fn check_write(
    array: &impl PageArray,
    first: u64,
    pages: &[&[u8]],
    limit: u64,
) -> Result<()> {
    check_writable(array)?;
    pages.iter().try_for_each(|page| check_page(array, page))?;
    if pages.len() as u64 > limit.saturating_sub(first) {
        return Err(no_room(array, first.max(limit), limit));
    }
    Ok(())
}

pub(crate) fn check_writable(array: &impl PageArray) -> Result<()> {
    if array.is_read_only() {
        let message = format!("cannot write to {}: it is read-only", array.name());
        return Err(Error::new(ErrorKind::ReadOnly, message));
    }
    Ok(())
}

/// Checks that an array of at most `limit` pages can have `count`.
pub(crate) fn check_count(array: &impl PageArray, count: u64, limit: u64) -> Result<()> {
    if count <= limit { Ok(()) } else { Err(no_room(array, count - 1, limit)) }
}

#[cold]
pub(crate) fn no_room(array: &impl PageArray, index: u64, limit: u64) -> Error {
    let name = array.name();
    let message = format!("{name} has no room for page {index}: it holds at most {limit} pages");
    Error::new(ErrorKind::Full, message)
}

#[cold]
pub(crate) fn past_the_end(array: &impl PageArray, index: u64) -> Error {
    let message = format!("cannot read page {index} of {}: it is past the end", array.name());
    Error::from(io::Error::new(io::ErrorKind::UnexpectedEof, message))
}

/// Whether `error` is one made by [`past_the_end`], here or in an array of the user's.
pub(crate) fn is_past_the_end(error: &Error) -> bool {
    error.io_error().is_some_and(|cause| cause.kind() == io::ErrorKind::UnexpectedEof)
}

#[cold]
pub(crate) fn cannot_lend(array: &(impl PageArray + ?Sized)) -> Error {
    let name = array.name();
    if array.is_closed() {
        return Error::new(ErrorKind::Closed, format!("{name} is closed"));
    }
    let message = format!("{name} is not fully mapped, so its pages can be copied but not lent");
    Error::new(ErrorKind::Unsupported, message)
}

#[cold]
pub(crate) fn invalid(message: impl Into<String>) -> Error {
    Error::new(ErrorKind::InvalidArgument, message)
}

#[cold]
fn wrong_length(array: &(impl PageArray + ?Sized), buffer: &[u8]) -> Error {
    let (name, page_size, len) = (array.name(), array.page_size(), buffer.len());
    invalid(format!("{name} has pages of {page_size} bytes, but the buffer has {len}"))
}

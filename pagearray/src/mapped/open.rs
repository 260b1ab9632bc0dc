//! Mapping a file, which is the one unsafe call that the crate offers.

use std::fs;
use std::path::Path;

use tamarack_base::fs::OsFileSystem;
use tamarack_base::{Error, Result};

use super::region::Region;
use super::{BackingFile, MappedPageArray, mapping_len};
use crate::durability::Durability;
use crate::{FileOptions, shape};

#[expect(unsafe_code, reason = "only the caller can keep others away from the file")]
impl MappedPageArray {
    /// Maps all the whole pages of a file, after growing it to `min_pages` if it has fewer. The
    /// space of a writable file is reserved first, because a mapping cannot report a full disk.
    ///
    /// The file has the same layout as a [`FilePageArray`](crate::FilePageArray)'s. The options
    /// `direct_io` and `sync_io` are refused, as is a read-only file that is too short.
    ///
    /// ```
    /// use tamarack_pagearray::{FileOptions, MappedPageArray, PageArray};
    ///
    /// let dir = tempfile::tempdir()?;
    /// let options = FileOptions::new().create(true);
    /// // SAFETY: nothing else knows of the folder.
    /// let array = unsafe { MappedPageArray::open(dir.path().join("pages"), 4096, 100, options)? };
    /// array.dirty_page(99)?[..4].copy_from_slice(b"last");
    /// array.sync_page(99)?;
    /// # Ok::<(), tamarack_base::Error>(())
    /// ```
    ///
    /// # Safety
    ///
    /// From this call until the array is closed or dropped and every page lent by it is dropped,
    /// nothing else, in this process or another, may write, shorten or replace the file. Unless
    /// the array is read-only, nothing else may map the file either. `path` must name the same file
    /// throughout this call, so the current directory must not change under a relative one.
    ///
    /// A device error while a page is touched ends the process (`SIGBUS`). So does a full disk
    /// where space cannot be reserved: on a copy-on-write file system, or in the holes of a sparse
    /// file on systems other than Linux.
    pub unsafe fn open(
        path: impl AsRef<Path>,
        page_size: usize,
        min_pages: u64,
        options: FileOptions,
    ) -> Result<Self> {
        let path = path.as_ref();
        shape::check_page_size(page_size)?;
        options.validate()?;
        if options.open.direct_io || options.open.sync_io {
            return Err(shape::invalid("a mapping cannot use `direct_io` or `sync_io`"));
        }
        mapping_len(page_size, min_pages)?;

        let failed = |action| move |cause| Error::io(action, path, cause);
        let file = options.open_file(&OsFileSystem, path).map_err(failed("open"))?;
        let size = file.size().map_err(failed("measure"))?;
        let stored_pages = size / page_size as u64;
        let page_count = stored_pages.max(min_pages);
        let len = mapping_len(page_size, page_count)?;
        let writable = !options.open.read_only;
        if writable {
            file.allocate(len as u64).map_err(failed("reserve space for"))?;
        } else if stored_pages < min_pages {
            return Err(shape::invalid(format!(
                "cannot map {min_pages} pages of {} read-only: it has {stored_pages}",
                path.display()
            )));
        }

        let handle = fs::OpenOptions::new().read(true).write(writable).open(path);
        let handle = handle.map_err(failed("open"))?;
        // SAFETY: the file was just measured or grown to `len`. The caller promises that it is not
        // replaced, shortened or used in conflict while the array or a loan holds the region.
        let region = unsafe { Region::of_file(&handle, page_size, len, writable) };
        let region = region.map_err(failed("map"))?;
        if options.random_access {
            region.advise_random_access().map_err(failed("advise on the mapping of"))?;
        }
        let file =
            BackingFile { file, path: path.into(), options, durability: Durability::default() };
        Ok(Self::new(region, Some(file), page_size, page_count, size == 0))
    }
}

//! How to make each kind of array, and what to expect of it.

use std::sync::Arc;

use tamarack_base::fs::OsFileSystem;
use tamarack_base::sim::SimDisk;
use tamarack_base::{ErrorKind, Result};
use tamarack_pagearray::{
    FileOptions, FilePageArray, MappedPageArray, MemoryPageArray, PageArray, SpilloverPageArray,
    StripedPageArray,
};
use tempfile::TempDir;

pub(crate) type Array = Arc<dyn PageArray>;

/// The limit of every kind that has one.
pub(crate) const LIMIT: u64 = 60;

pub(crate) struct Kind {
    pub(crate) make: fn(&Request<'_>) -> Result<Array>,
    pub(crate) limit: Option<u64>,
    /// Fully mapped, and so of a fixed size.
    pub(crate) mapped: bool,
    pub(crate) direct_io: bool,
    /// It can be closed and opened again.
    pub(crate) persistent: bool,
}

impl Kind {
    pub(crate) fn new(make: fn(&Request<'_>) -> Result<Array>) -> Self {
        Self { make, limit: None, mapped: false, direct_io: false, persistent: false }
    }

    fn limited(self) -> Self {
        Self { limit: Some(LIMIT), ..self }
    }

    fn mapped(self) -> Self {
        Self { mapped: true, ..self.limited() }
    }

    fn direct_io(self) -> Self {
        Self { direct_io: true, ..self }
    }

    fn persistent(self) -> Self {
        Self { persistent: true, ..self }
    }

    pub(crate) fn open(&self, site: &Site, page_size: usize, read_only: bool) -> Result<Array> {
        let options = FileOptions::new().create(!read_only).read_only(read_only);
        (self.make)(&Request { site, page_size, options })
    }

    pub(crate) fn create(&self, page_size: usize) -> (Site, Array) {
        let site = Site::new();
        let array = self.open(&site, page_size, false).unwrap();
        (site, array)
    }

    /// False only for direct I/O on a real file system without it.
    pub(crate) fn is_supported(&self) -> bool {
        match self.open(&Site::new(), 4096, false) {
            Err(error) if self.direct_io && error.kind() == ErrorKind::Unsupported => {
                eprintln!("skipped: {error}");
                false
            }
            _ => true,
        }
    }
}

/// Where an array's files go.
pub(crate) struct Site {
    dir: TempDir,
    disk: SimDisk,
}

impl Site {
    pub(crate) fn new() -> Self {
        Self { dir: TempDir::new_in(env!("CARGO_TARGET_TMPDIR")).unwrap(), disk: SimDisk::new(0) }
    }
}

pub(crate) struct Request<'a> {
    site: &'a Site,
    pub(crate) page_size: usize,
    options: FileOptions,
}

impl Request<'_> {
    fn file(&self, name: &str, options: FileOptions) -> Result<Array> {
        let path = self.site.dir.path().join(name);
        Ok(Arc::new(FilePageArray::open(&OsFileSystem, path, self.page_size, options)?))
    }

    fn simulated(&self, name: &str, options: FileOptions) -> Result<Array> {
        Ok(Arc::new(FilePageArray::open(&self.site.disk, name, self.page_size, options)?))
    }

    #[expect(unsafe_code, reason = "maps a file")]
    fn mapped(&self, name: &str, pages: u64) -> Result<Array> {
        let path = self.site.dir.path().join(name);
        // SAFETY: the folder is one test's, which closes each array before opening the next.
        Ok(Arc::new(unsafe { MappedPageArray::open(path, self.page_size, pages, self.options)? }))
    }

    fn memory(&self, limit: Option<u64>) -> Result<Array> {
        Ok(Arc::new(match limit {
            Some(limit) => MemoryPageArray::with_limit(self.page_size, limit)?,
            None => MemoryPageArray::new(self.page_size)?,
        }))
    }
}

fn striped<const N: usize>(parts: [Array; N]) -> Result<Array> {
    Ok(Arc::new(StripedPageArray::new(parts.into())?))
}

fn spillover(first: Array, at: u64, second: Array) -> Result<Array> {
    Ok(Arc::new(SpilloverPageArray::new(first, at, second)?))
}

pub(crate) fn file() -> Kind {
    Kind::new(|it| it.file("a", it.options.random_access(true).drop_cache_on_close(true)))
        .persistent()
}

pub(crate) fn file_direct() -> Kind {
    Kind::new(|it| it.file("a", it.options.direct_io(true))).persistent().direct_io()
}

pub(crate) fn simulated_file() -> Kind {
    Kind::new(|it| it.simulated("a", it.options)).persistent()
}

pub(crate) fn simulated_file_direct() -> Kind {
    Kind::new(|it| it.simulated("a", it.options.direct_io(true))).persistent().direct_io()
}

pub(crate) fn simulated_file_sync_io() -> Kind {
    Kind::new(|it| it.simulated("a", it.options.sync_io(true))).persistent()
}

pub(crate) fn mapped_file() -> Kind {
    Kind::new(|it| it.mapped("a", LIMIT)).persistent().mapped()
}

pub(crate) fn mapped_anonymous() -> Kind {
    Kind::new(|it| Ok(Arc::new(MappedPageArray::anonymous(it.page_size, LIMIT)?))).mapped()
}

pub(crate) fn memory() -> Kind {
    Kind::new(|it| it.memory(None))
}

pub(crate) fn memory_limited() -> Kind {
    Kind::new(|it| it.memory(Some(LIMIT))).limited()
}

pub(crate) fn striped_files() -> Kind {
    Kind::new(|it| {
        let part = |name| it.simulated(name, it.options);
        striped([part("a")?, part("b")?, it.file("c", it.options)?])
    })
    .persistent()
}

pub(crate) fn striped_mappings() -> Kind {
    Kind::new(|it| striped([it.mapped("a", LIMIT)?, it.mapped("b", LIMIT / 2)?]))
        .persistent()
        .mapped()
}

pub(crate) fn striped_limited() -> Kind {
    Kind::new(|it| {
        striped([it.memory(None)?, it.memory(Some(LIMIT / 3))?, it.memory(Some(LIMIT))?])
    })
    .limited()
}

pub(crate) fn striped_alone() -> Kind {
    Kind::new(|it| striped([it.memory(None)?]))
}

pub(crate) fn spillover_files() -> Kind {
    Kind::new(|it| spillover(it.file("a", it.options)?, 13, it.simulated("b", it.options)?))
        .persistent()
}

pub(crate) fn spillover_mappings() -> Kind {
    Kind::new(|it| spillover(it.mapped("a", 13)?, 13, it.mapped("b", LIMIT - 13)?))
        .persistent()
        .mapped()
}

pub(crate) fn spillover_limited() -> Kind {
    Kind::new(|it| spillover(it.memory(Some(LIMIT))?, LIMIT + 1, it.memory(None)?)).limited()
}

pub(crate) fn nested() -> Kind {
    Kind::new(|it| {
        let part = |name| it.simulated(name, it.options);
        let direct = it.simulated("d", it.options.direct_io(true))?;
        let inner = spillover(part("a")?, 3, part("b")?)?;
        spillover(striped([inner, part("c")?])?, 21, striped([direct, part("e")?])?)
    })
    .persistent()
    .direct_io()
}

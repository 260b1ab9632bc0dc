//! A data file that is dealt out over several. Each begins with a label that says where it belongs,
//! because stripes in a wrong order would be overwritten in the wrong places.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use tamarack_base::fs::{FileSystem, OpenOptions, parent_dir};
use tamarack_base::{Error, ErrorKind, Result};
use tamarack_pagearray::{FileOptions, FilePageArray, PageArray, StripedPageArray};
use twox_hash::XxHash3_64;

const MAGIC: [u8; 8] = *b"TMRK-STR";
const FORMAT_VERSION: u64 = 1;
/// Smaller places would share a disk block with those of other parts of the file.
pub(super) const SMALLEST_PLACE: usize = 4096;

#[derive(Clone, Copy, PartialEq, Eq)]
struct Label {
    /// The same in all stripes of one database.
    set: u64,
    number: u64,
    count: u64,
    place_size: u64,
}

impl Label {
    fn encode(self) -> Vec<u8> {
        let fields = [FORMAT_VERSION, self.set, self.number, self.count, self.place_size];
        let mut bytes = [&MAGIC[..], fields.map(u64::to_le_bytes).as_flattened()].concat();
        bytes.extend(XxHash3_64::oneshot(&bytes).to_le_bytes());
        bytes
    }

    fn read(fs: &dyn FileSystem, path: &Path) -> Result<Self> {
        let mut fields = [[0; 8]; 7];
        let read = fs
            .open(path, OpenOptions::default().read_only(true))
            .and_then(|file| file.read_at(0, fields.as_flattened_mut()));
        read.map_err(|cause| Error::io("read the label of the stripe", path, cause))?;
        let [_, version, set, number, count, place_size, _] = fields.map(u64::from_le_bytes);
        let label = Self { set, number, count, place_size };
        if fields[0] == MAGIC && version > FORMAT_VERSION {
            let message =
                format!("{} was written by a newer Tamarack; upgrade to open it", path.display());
            return Err(Error::new(ErrorKind::NewerFormat, message));
        }
        match label.encode() == fields.as_flattened() {
            true => Ok(label),
            false => Err(Error::corrupt(
                path.display(),
                "at byte offset 0 it has no valid label of a stripe",
            )),
        }
    }
}

pub(super) fn open(
    fs: &dyn FileSystem,
    paths: &[PathBuf],
    read_only: bool,
) -> Result<Arc<dyn PageArray>> {
    let labels = paths.iter().map(|path| Label::read(fs, path)).collect::<Result<Vec<Label>>>()?;
    for ((path, label), number) in paths.iter().zip(&labels).zip(0..) {
        if *label != (Label { number, count: paths.len() as u64, ..labels[0] }) {
            let whose = if label.set == labels[0].set { "" } else { " of another database" };
            let message = format!(
                "{} is stripe {} of {}{whose}, but was given as {} of {}",
                path.display(),
                label.number + 1,
                label.count,
                number + 1,
                paths.len(),
            );
            return Err(Error::new(ErrorKind::InvalidArgument, message));
        }
    }
    let open = |path: &PathBuf| {
        FilePageArray::open(
            fs,
            path,
            labels[0].place_size as usize,
            FileOptions::new().read_only(read_only),
        )
    };
    combine(paths.iter().map(open).collect::<Result<_>>()?)
}

/// Refuses files that are no stripes, that cannot be written, or that have no room for `places`.
pub(super) fn check_replaceable(
    fs: &dyn FileSystem,
    paths: &[PathBuf],
    place_size: usize,
    places: u64,
) -> Result<()> {
    let needed = (1 + places.div_ceil(paths.len() as u64)) * place_size as u64;
    for path in paths {
        let (dir, mut start) = (parent_dir(path), [0; MAGIC.len()]);
        fs.create_dir_all(dir).map_err(|cause| Error::io("create the folder", dir, cause))?;
        let found = fs.open(path, OpenOptions::default()).and_then(|file| {
            let size = file.size()?;
            file.read_at(0, &mut start[..size.min(MAGIC.len() as u64) as usize]).map(|()| size)
        });
        let size = match found {
            Err(cause) if cause.kind() == std::io::ErrorKind::NotFound => 0,
            found => found.map_err(|cause| Error::io("open", path, cause))?,
        };
        let is_torn_label = size <= place_size as u64
            && start.iter().zip(MAGIC).all(|(&byte, magic)| byte == magic || byte == 0);
        if start != MAGIC && !is_torn_label {
            return Err(Error::new(
                ErrorKind::AlreadyExists,
                format!("{} is not a stripe, and was left as it is", path.display()),
            ));
        }
        if fs.available_space(dir).is_some_and(|available| available.saturating_add(size) < needed)
        {
            return Err(Error::new(
                ErrorKind::Full,
                format!("the disk of {} has no room for its {needed} bytes", path.display()),
            ));
        }
    }
    Ok(())
}

/// Makes empty ones, whatever the files held.
pub(super) fn create(
    fs: &dyn FileSystem,
    paths: &[PathBuf],
    place_size: usize,
) -> Result<Arc<dyn PageArray>> {
    let (set, count) = (fs.unique_number(), paths.len() as u64);
    let create = |(path, number): (&PathBuf, u64)| {
        let dir = parent_dir(path);
        fs.create_dir_all(dir).map_err(|cause| Error::io("create the folder", dir, cause))?;
        let file = FilePageArray::open(fs, path, place_size, FileOptions::new().create(true))?;
        let mut label = Label { set, number, count, place_size: place_size as u64 }.encode();
        label.resize(place_size, 0);
        // In this order, so that after a crash it is still known for a stripe.
        file.write_page(0, &label).and_then(|()| file.sync(false))?;
        file.truncate_page_count(1).map(|()| file)
    };
    combine(paths.iter().zip(0..).map(create).collect::<Result<_>>()?)
}

fn combine(files: Vec<FilePageArray>) -> Result<Arc<dyn PageArray>> {
    let parts = files.into_iter().map(|file| Arc::new(AfterLabel(file)) as Arc<dyn PageArray>);
    // In turn, so that a seed replays a simulated failure.
    Ok(Arc::new(StripedPageArray::new(parts.collect())?.parallel_sync(false)))
}

/// A file without its first page.
#[derive(Debug)]
struct AfterLabel(FilePageArray);

impl PageArray for AfterLabel {
    fn name(&self) -> String {
        self.0.name()
    }

    fn page_size(&self) -> usize {
        self.0.page_size()
    }

    fn is_read_only(&self) -> bool {
        self.0.is_read_only()
    }

    fn page_count(&self) -> Result<u64> {
        Ok(self.0.page_count()?.saturating_sub(1))
    }

    fn page_count_limit(&self) -> Result<Option<u64>> {
        self.0.page_count_limit()
    }

    fn truncate_page_count(&self, count: u64) -> Result<()> {
        self.0.truncate_page_count(count.saturating_add(1))
    }

    fn expand_page_count(&self, count: u64) -> Result<()> {
        self.0.expand_page_count(count.saturating_add(1))
    }

    fn read_page_prefix(&self, index: u64, prefix: &mut [u8]) -> Result<()> {
        self.0.read_page_prefix(index.saturating_add(1), prefix)
    }

    fn write_pages(&self, first: u64, pages: &[&[u8]]) -> Result<()> {
        self.0.write_pages(first.saturating_add(1), pages)
    }

    fn sync(&self, metadata: bool) -> Result<()> {
        self.0.sync(metadata)
    }

    fn release_cache(&self) {
        self.0.release_cache();
    }

    fn close_with_cause(&self, cause: Option<&Error>) -> Result<()> {
        self.0.close_with_cause(cause)
    }

    fn is_closed(&self) -> bool {
        self.0.is_closed()
    }
}

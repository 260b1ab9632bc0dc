//! Cache primers: the ids of the cached pages, as differences, sealed if the database is encrypted.

use std::io::{Read, Write};

use tamarack_base::fs::OpenOptions;
use tamarack_base::{Error, ErrorKind, Result};
use tamarack_pager::SEAL_LEN;

use super::Engine;
use super::files::Files;
use crate::envelope::{Kind, Reader, Writer};
use crate::varint;

const PRIMER: Kind = Kind { magic: *b"TMRK-PRM", name: "cache primer" };
const SEALED_PRIMER: &[u8] = b"primer";
/// Enough for a cache of hundreds of gigabytes.
const MAX_PRIMER_LEN: usize = 128 << 20;
const LONGEST_NUMBER: usize = 10;

impl Engine {
    pub(crate) fn write_primer(&self, out: impl Write) -> Result<()> {
        self.check_open().and_then(|()| self.list_cached_pages(out))
    }

    fn list_cached_pages(&self, out: impl Write) -> Result<()> {
        let (cipher, mut last) = (self.pager().cipher(), 0);
        let mut bytes: Vec<u8> = vec![cipher.is_some().into()];
        for page in self.pager().cached_pages().iter() {
            if bytes.len() + LONGEST_NUMBER + SEAL_LEN <= MAX_PRIMER_LEN {
                varint::put(&mut bytes, page - std::mem::replace(&mut last, page));
            }
        }
        let seal = cipher.map(|cipher| cipher.seal(SEALED_PRIMER, &mut bytes[1..]));
        bytes.extend(seal.into_iter().flatten());
        let mut writer = Writer::new(out, PRIMER, bytes.len() as u64)?;
        writer.write(&bytes).and_then(|()| writer.finish())
    }

    pub(crate) fn apply_primer(&self, primer: impl Read) -> Result<()> {
        self.check_open()?;
        let mut reader = Reader::new(primer, PRIMER)?;
        let len = Some(reader.remaining()).filter(|&len| len <= MAX_PRIMER_LEN as u64);
        let mut bytes = vec![0; len.ok_or_else(|| reader.malformed())? as usize];
        reader.read(&mut bytes)?;
        let list = match (bytes.split_first_mut(), self.pager().cipher()) {
            (Some((0, list)), None) => Some(list),
            (Some((1, sealed)), Some(cipher)) => sealed
                .split_last_chunk_mut()
                .and_then(|(list, seal)| cipher.open(SEALED_PRIMER, list, seal).then_some(list)),
            _ => None,
        };
        let foreign = || {
            Error::new(
                ErrorKind::WrongKey,
                format!("the cache primer is not encrypted as {} is", self.name),
            )
        };
        let mut list: &[u8] = list.ok_or_else(foreign)?;
        let differences = std::iter::from_fn(|| varint::take(&mut list));
        self.pager().prime(differences.scan(0_u64, |page, difference| {
            *page = page.checked_add(difference)?;
            Some(*page)
        }))
    }

    /// A primer is only a hint, so nothing fails for it.
    pub(super) fn save_primer(&self, files: &Files) {
        let (path, mut bytes) = (files.path(".primer"), Vec::new());
        let saved = self.list_cached_pages(&mut bytes).and_then(|()| {
            let file = files.fs.open(&path, OpenOptions::default().create(true));
            let written =
                file.and_then(|file| file.set_size(0).and_then(|()| file.write_at(0, &bytes)));
            written.map_err(|cause| Error::io("write", &path, cause))
        });
        saved.unwrap_or_else(
            |error| tracing::warn!(database = self.name, %error, "the cache primer was not saved"),
        );
    }

    pub(super) fn load_primer(&self, files: &Files) {
        let Some(bytes) = files.read_whole(&files.path(".primer"), 2 * MAX_PRIMER_LEN as u64)
        else {
            return;
        };
        match self.apply_primer(&bytes[..]) {
            Ok(()) => tracing::info!(database = self.name, "primed the cache"),
            Err(error) => tracing::warn!(database = self.name, %error, "the cache was not primed"),
        }
    }
}

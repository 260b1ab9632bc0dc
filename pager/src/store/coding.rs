//! From a page to the bytes that are stored, and back: compression, then a seal.

use std::borrow::Cow;
use std::sync::Arc;

use super::header::Layout;
use super::location::checksum;
use crate::cipher::{Cipher, Purpose, SEAL_LEN, Seal};

/// A compressed page begins with the length of its LZ4 block.
const LENGTH_LEN: usize = 2;

#[derive(Clone)]
pub(crate) struct Coding {
    pub(crate) layout: Layout,
    pub(crate) cipher: Option<Arc<Cipher>>,
}

/// A page in whole places, ready to be written.
pub(crate) struct Encoded<'a> {
    pub(crate) bytes: Cow<'a, [u8]>,
    pub(crate) len: u8,
    pub(crate) seal: Seal,
}

fn plain_seal(bytes: &[u8]) -> Seal {
    let mut seal = [0; SEAL_LEN];
    seal[..8].copy_from_slice(&checksum(bytes).to_le_bytes());
    seal
}

impl Coding {
    pub(crate) fn encode<'a>(&self, page: &'a [u8]) -> Encoded<'a> {
        let compressed = self.layout.is_compressed().then(|| self.compress(page)).flatten();
        self.seal(compressed.map_or(page.into(), Cow::Owned))
    }

    /// For a page whose length must be known before its contents.
    pub(crate) fn encode_whole<'a>(&self, page: &'a [u8]) -> Encoded<'a> {
        self.seal(page.into())
    }

    fn seal<'a>(&self, mut bytes: Cow<'a, [u8]>) -> Encoded<'a> {
        let seal = match &self.cipher {
            Some(cipher) => cipher.seal_for(Purpose::Page, &[], bytes.to_mut()),
            None => plain_seal(&bytes),
        };
        Encoded { len: (bytes.len() / self.layout.place_size) as u8, bytes, seal }
    }

    /// `None` if that would save no place.
    fn compress(&self, page: &[u8]) -> Option<Vec<u8>> {
        let mut bytes = vec![0; LENGTH_LEN + lz4_flex::block::get_maximum_output_size(page.len())];
        let len = lz4_flex::block::compress_into(page, &mut bytes[LENGTH_LEN..]).ok()?;
        let stored_len = (LENGTH_LEN + len).next_multiple_of(self.layout.place_size);
        (stored_len < page.len()).then(|| {
            bytes[..LENGTH_LEN].copy_from_slice(&(len as u16).to_le_bytes());
            bytes[LENGTH_LEN + len..stored_len].fill(0);
            bytes.truncate(stored_len);
            bytes
        })
    }

    /// Checks stored bytes, and decrypts them in place.
    pub(crate) fn unseal(&self, stored: &mut [u8], seal: &Seal) -> Result<(), &'static str> {
        match &self.cipher {
            Some(cipher) => cipher
                .open_for(Purpose::Page, &[], stored, seal)
                .then_some(())
                .ok_or("fails its authentication"),
            None => (plain_seal(stored) == *seal).then_some(()).ok_or("fails its checksum"),
        }
    }

    pub(crate) fn decompress(stored: &[u8], page: &mut [u8]) -> Result<(), &'static str> {
        let block = stored
            .split_first_chunk()
            .and_then(|(len, rest)| rest.get(..u16::from_le_bytes(*len).into()));
        let written = block.and_then(|block| lz4_flex::block::decompress_into(block, page).ok());
        (written == Some(page.len())).then_some(()).ok_or("cannot be decompressed")
    }
}

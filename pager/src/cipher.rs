//! Authenticated encryption, by AES-256-GCM-SIV.
//!
//! A store has a random data key, which its header keeps wrapped in the user's key. So the user's
//! key can change without a page being rewritten.

use std::fmt;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use aes_gcm_siv::{AeadInOut, Aes256GcmSiv, KeyInit, Nonce};
use tamarack_base::{Error, ErrorKind, Result};
use zeroize::Zeroizing;

const KEY_LEN: usize = 32;
const NONCE_LEN: usize = 10;

/// The bytes of a [`Seal`].
pub const SEAL_LEN: usize = NONCE_LEN + 16;

/// The nonce and the tag of some encrypted bytes.
pub type Seal = [u8; SEAL_LEN];

pub(crate) const WRAPPED_KEY_LEN: usize = KEY_LEN + SEAL_LEN;
pub(crate) type WrappedKey = [u8; WRAPPED_KEY_LEN];

/// A user's key. It is never shown, and its memory is wiped when it is dropped.
#[derive(Clone)]
pub struct EncryptionKey(Zeroizing<[u8; KEY_LEN]>);

impl From<[u8; KEY_LEN]> for EncryptionKey {
    fn from(bytes: [u8; KEY_LEN]) -> Self {
        Self(bytes.into())
    }
}

impl fmt::Debug for EncryptionKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("EncryptionKey").finish_non_exhaustive()
    }
}

/// The end of a nonce, which keeps bytes that were sealed for one use from passing in another.
#[derive(Clone, Copy)]
pub(crate) enum Purpose {
    Page = 0,
    Header = 1,
    Key = 2,
    Caller = 3,
}

/// Encrypts with a store's data key.
pub struct Cipher {
    key: EncryptionKey,
    aead: Aes256GcmSiv,
    /// Nonces count up from a random number, so that none depends on what a crash may lose or a
    /// copy of the store may share.
    first_nonce: u128,
    nonces_used: AtomicU64,
}

fn random<const N: usize>() -> Result<[u8; N]> {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes).map(|()| bytes).map_err(|cause| {
        Error::new(ErrorKind::Io, format!("the system gives no random numbers: {cause}"))
    })
}

fn whole_nonce(start: &[u8], purpose: Purpose) -> Nonce {
    let mut nonce = Nonce::default();
    nonce[..NONCE_LEN].copy_from_slice(&start[..NONCE_LEN]);
    nonce[NONCE_LEN] = purpose as u8;
    nonce
}

impl Cipher {
    fn new(key: EncryptionKey) -> Result<Self> {
        let (aead, first_nonce) =
            (Aes256GcmSiv::new((&*key.0).into()), u128::from_le_bytes(random()?));
        Ok(Self { key, aead, first_nonce, nonces_used: AtomicU64::new(0) })
    }

    pub(crate) fn generate() -> Result<Self> {
        Self::new(random()?.into())
    }

    pub(crate) fn wrap(&self, users: &EncryptionKey) -> Result<WrappedKey> {
        let (wrapper, mut wrapped) = (Self::new(users.clone())?, [0; WRAPPED_KEY_LEN]);
        let (key, seal) = wrapped.split_at_mut(KEY_LEN);
        key.copy_from_slice(&*self.key.0);
        seal.copy_from_slice(&wrapper.seal_for(Purpose::Key, &[], key));
        Ok(wrapped)
    }

    /// `None` if it was wrapped in another key.
    pub(crate) fn unwrap(wrapped: &WrappedKey, users: &EncryptionKey) -> Result<Option<Self>> {
        let mut key = EncryptionKey::from(std::array::from_fn(|at| wrapped[at]));
        let seal: Seal = std::array::from_fn(|at| wrapped[KEY_LEN + at]);
        let fits = Self::new(users.clone())?.open_for(Purpose::Key, &[], &mut *key.0, &seal);
        fits.then(|| Self::new(key)).transpose()
    }

    /// Encrypts `bytes` in place. They will open only with the seal and the same `context`.
    pub fn seal(&self, context: &[u8], bytes: &mut [u8]) -> Seal {
        self.seal_for(Purpose::Caller, context, bytes)
    }

    /// Decrypts `bytes` in place. Returns false if they, the seal or the context have changed.
    #[must_use]
    pub fn open(&self, context: &[u8], bytes: &mut [u8], seal: &Seal) -> bool {
        self.open_for(Purpose::Caller, context, bytes, seal)
    }

    pub(crate) fn seal_for(&self, purpose: Purpose, context: &[u8], bytes: &mut [u8]) -> Seal {
        let number = self.first_nonce.wrapping_add(self.nonces_used.fetch_add(1, Relaxed).into());
        let nonce = whole_nonce(&number.to_le_bytes(), purpose);
        let tag = self.aead.encrypt_inout_detached(&nonce, context, bytes.into());
        let mut seal = [0; SEAL_LEN];
        seal[..NONCE_LEN].copy_from_slice(&nonce[..NONCE_LEN]);
        seal[NONCE_LEN..].copy_from_slice(&tag.expect("nothing that is sealed has 64 GiB"));
        seal
    }

    pub(crate) fn open_for(
        &self,
        purpose: Purpose,
        context: &[u8],
        bytes: &mut [u8],
        seal: &Seal,
    ) -> bool {
        let tag: [u8; SEAL_LEN - NONCE_LEN] = std::array::from_fn(|at| seal[NONCE_LEN + at]);
        let nonce = whole_nonce(seal, purpose);
        self.aead.decrypt_inout_detached(&nonce, context, bytes.into(), &tag.into()).is_ok()
    }
}

impl fmt::Debug for Cipher {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Cipher").finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    #[test]
    fn two_openings_with_one_key_share_no_nonce() -> Result<()> {
        let (users, mut nonces) = (EncryptionKey::from([7; 32]), HashSet::new());
        let wrapped = Cipher::generate()?.wrap(&users)?;
        for _ in 0..100 {
            let cipher = Cipher::unwrap(&wrapped, &users)?.unwrap();
            (0..100).for_each(|_| {
                assert!(nonces.insert(cipher.seal(&[], &mut [0])[..NONCE_LEN].to_vec()))
            });
        }
        Ok(())
    }

    #[test]
    fn bytes_open_only_for_their_own_purpose_and_context() -> Result<()> {
        let (cipher, mut bytes) = (Cipher::generate()?, *b"apple");
        let seal = cipher.seal(b"here", &mut bytes);
        assert!(!cipher.open(b"there", &mut { bytes }, &seal));
        assert!(!cipher.open_for(Purpose::Page, b"here", &mut { bytes }, &seal));
        assert_ne!(&bytes, b"apple");
        assert!(cipher.open(b"here", &mut bytes, &seal));
        assert_eq!(&bytes, b"apple");
        Ok(())
    }
}

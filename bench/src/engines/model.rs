//! A `BTreeMap` as an engine, to check the adapters against. It can be given a bug.

use std::collections::BTreeMap;
use std::fs;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use anyhow::{Context, Result};

use super::{Engine, MISSING, Settings};

pub(super) const NO_BUG: u8 = 0;
pub(super) const LOSES_AN_ENTRY_ON_CLOSE: u8 = 1;
pub(super) const FLIPS_A_BIT_IN_GETS: u8 = 2;
pub(super) const ENDS_RANGES_EARLY: u8 = 3;
pub(super) const DROPS_SINGLE_INSERTS: u8 = 4;
pub(super) const DROPS_THE_LAST_UPDATE: u8 = 5;
pub(super) const MISSES_A_DELETE: u8 = 6;

#[derive(Clone)]
pub(super) struct Model<const BUG: u8> {
    map: Arc<Mutex<BTreeMap<Vec<u8>, Vec<u8>>>>,
    path: PathBuf,
}

impl<const BUG: u8> Engine for Model<BUG> {
    const LAZY_SURVIVES_KILL: bool = false;

    fn open(settings: &Settings) -> Result<Self> {
        let path = settings.dir.join("model.json");
        let entries: Vec<_> =
            if path.exists() { serde_json::from_slice(&fs::read(&path)?)? } else { Vec::new() };
        Ok(Self { map: Arc::new(Mutex::new(entries.into_iter().collect())), path })
    }

    fn handle(&self) -> Result<Self> {
        Ok(self.clone())
    }

    fn get_each(
        &mut self,
        keys: impl Iterator<Item = impl AsRef<[u8]>>,
        mut visit: impl FnMut(&[u8]),
    ) -> Result<()> {
        let map = self.map.lock().unwrap();
        for key in keys {
            let mut value = map.get(key.as_ref()).context(MISSING)?.clone();
            value[75] ^= u8::from(BUG == FLIPS_A_BIT_IN_GETS);
            visit(&value);
        }
        Ok(())
    }

    fn range_each(
        &mut self,
        starts: impl Iterator<Item = impl AsRef<[u8]>>,
        length: usize,
        mut visit: impl FnMut(&[u8], &[u8]),
    ) -> Result<()> {
        let map = self.map.lock().unwrap();
        let length = length - usize::from(BUG == ENDS_RANGES_EARLY);
        for start in starts {
            map.range(start.as_ref().to_vec()..)
                .take(length)
                .for_each(|(key, value)| visit(key, value));
        }
        Ok(())
    }

    fn scan(&mut self, mut visit: impl FnMut(&[u8], &[u8])) -> Result<()> {
        self.map.lock().unwrap().iter().for_each(|(key, value)| visit(key, value));
        Ok(())
    }

    fn insert_batch(
        &mut self,
        entries: impl Iterator<Item = (impl AsRef<[u8]>, impl AsRef<[u8]>)>,
    ) -> Result<()> {
        let entries = entries.map(|(key, value)| (key.as_ref().to_vec(), value.as_ref().to_vec()));
        self.map.lock().unwrap().extend(entries);
        Ok(())
    }

    fn insert_one(&mut self, key: &[u8], value: &[u8]) -> Result<()> {
        if BUG != DROPS_SINGLE_INSERTS {
            self.map.lock().unwrap().insert(key.to_vec(), value.to_vec());
        }
        Ok(())
    }

    fn delete_batch(&mut self, keys: impl Iterator<Item = impl AsRef<[u8]>>) -> Result<()> {
        let mut map = self.map.lock().unwrap();
        keys.skip(usize::from(BUG == MISSES_A_DELETE)).for_each(|key| _ = map.remove(key.as_ref()));
        Ok(())
    }

    fn update<const N: usize, V: AsRef<[u8]>>(
        &mut self,
        keys: [&[u8]; N],
        change: impl Fn(usize, Option<&[u8]>) -> Result<V>,
    ) -> Result<()> {
        let mut map = self.map.lock().unwrap();
        for (place, key) in keys.into_iter().enumerate() {
            let new = change(place, map.get(key).map(Vec::as_slice))?;
            if BUG != DROPS_THE_LAST_UPDATE || place + 1 < N {
                map.insert(key.to_vec(), new.as_ref().to_vec());
            }
        }
        Ok(())
    }

    fn compact(&mut self) -> Result<()> {
        self.checkpoint()
    }

    fn checkpoint(&mut self) -> Result<()> {
        let map = self.map.lock().unwrap();
        Ok(fs::write(&self.path, serde_json::to_vec(&map.iter().collect::<Vec<_>>())?)?)
    }

    fn close(mut self) -> Result<()> {
        if BUG == LOSES_AN_ENTRY_ON_CLOSE {
            self.map.lock().unwrap().pop_last();
        }
        self.checkpoint()
    }
}

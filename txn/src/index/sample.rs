//! What random descents can tell or do: estimates, samples and eviction.

use tamarack_base::Result;
use tamarack_btree::{Key, Probe, Stored};

use super::Index;
use crate::link::calls::{IndexCall, Keys};
use crate::scan::slots_in;
use crate::span::Span;
use crate::transaction::Fate;
use crate::{Access, Entry, KeyRange, LockMode, View, WriteAccess};

const PROBES_PER_ESTIMATE: u32 = 32;
const PROBES_PER_EVICTION: usize = 4;

/// About what a range of an index holds; see [`Index::analyze`].
#[derive(Clone, Copy, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
#[doc(alias = "IndexStats")]
#[non_exhaustive]
pub struct Estimate {
    /// Keys with their values.
    pub entries: f64,
    /// The lengths of the keys, added up.
    pub key_bytes: f64,
    /// The lengths of the values, added up.
    pub value_bytes: f64,
    /// Room in the leaves that no entry uses.
    pub free_bytes: f64,
    /// The size of the leaves, and the lengths of the values that have pages of their own.
    pub total_bytes: f64,
}

impl Index {
    fn probe(&self, span: &Span) -> Result<Probe> {
        let engine = self.db().engine();
        engine.check_open()?;
        self.state().check_exists()?;
        engine.complete_deferred_in(self.state().id);
        let mut rng = fastrand::Rng::with_seed(engine.new_seed());
        self.state().tree.probe(&span.low, span.high.as_deref(), |choices| rng.usize(..choices))
    }

    /// Estimates what is committed in `range`, from 32 random leaves and with no lock. Average
    /// several calls for a closer figure. For a range within one leaf the counts are exact.
    pub fn analyze(&self, range: impl KeyRange) -> Result<Estimate> {
        let (span, mut sum) = (range.into_span(), Estimate::default());
        if let Some(remote) = self.remote() {
            return remote.ask(None, IndexCall::Analyze(Keys::of(&span)));
        }
        let page_size = self.db().engine().pager().page_size() as f64;
        for _ in (0..PROBES_PER_ESTIMATE).take_while(|_| !span.is_empty()) {
            let Probe { leaf, weight, .. } = self.probe(&span)?;
            let (slots, weight) = (slots_in(&leaf, &span), weight / f64::from(PROBES_PER_ESTIMATE));
            let share = if leaf.is_empty() { 1.0 } else { slots.len() as f64 / leaf.len() as f64 };
            sum.free_bytes += weight * share * leaf.free_bytes() as f64;
            sum.total_bytes += weight * share * page_size;
            for slot in slots {
                let value = leaf.value(slot);
                sum.entries += weight;
                sum.key_bytes += weight * leaf.key(slot).len() as f64;
                sum.value_bytes += weight * value.size() as f64;
                if let Stored::Large(large) = value {
                    sum.total_bytes += weight * large.size() as f64;
                }
            }
        }
        Ok(sum)
    }

    /// A key of `span` that had a value a moment ago, if the leaf that is picked has any.
    pub(crate) fn random_key(&self, span: &Span) -> Result<Option<Key>> {
        if span.is_empty() {
            return Ok(None);
        } else if let Some(remote) = self.remote() {
            return remote.random_key(span);
        }
        let leaf = self.probe(span)?.leaf;
        let mut rng = fastrand::Rng::with_seed(self.db().engine().new_seed());
        Ok(rng.choice(slots_in(&leaf, span)).map(|slot| leaf.key(slot)))
    }

    /// Deletes about a leaf's worth of the entries in `range`, for an index that serves as a cache.
    /// Returns the bytes of their keys and values, which may be 0 though entries are left.
    ///
    /// It prefers entries that are not in memory, and then those written longest ago. It passes
    /// over those that another transaction has locked.
    pub fn evict<'t>(&self, txn: impl WriteAccess<'t>, range: impl KeyRange) -> Result<u64> {
        self.evict_some(txn, &range.into_span(), None)
    }

    /// As [`evict`](Index::evict), but it spares the entries for which `may_go` returns false.
    pub fn evict_if<'t>(
        &self,
        txn: impl WriteAccess<'t>,
        range: impl KeyRange,
        mut may_go: impl FnMut(&Entry) -> bool,
    ) -> Result<u64> {
        self.evict_some(txn, &range.into_span(), Some(&mut may_go))
    }

    fn evict_some<'t>(
        &self,
        txn: impl WriteAccess<'t>,
        span: &Span,
        mut may_go: Option<&mut dyn FnMut(&Entry) -> bool>,
    ) -> Result<u64> {
        if let Some(remote) = self.remote() {
            return remote.evict(txn.transaction(), span, may_go);
        }
        let probes = (0..PROBES_PER_EVICTION).take_while(|_| !span.is_empty());
        let probes = probes.map(|_| self.probe(span)).collect::<Result<Vec<Probe>>>()?;
        let with_entries = probes.iter().filter(|probe| !slots_in(&probe.leaf, span).is_empty());
        let coldest = with_entries.min_by_key(|probe| (!probe.was_cold, probe.leaf.stamp()));
        let Some(Probe { leaf, .. }) = coldest else { return Ok(0) };

        self.db().within(txn.transaction(), |txn| {
            let mut bytes = 0;
            for key in slots_in(leaf, span).map(|slot| leaf.key(slot)) {
                let mark = txn.mark();
                let try_lock = |mode: LockMode| self.try_lock(txn, &key, mode, Default::default());
                let mut stored = match try_lock(LockMode::Upgradable)? {
                    Some(_) => self.find(Access::of(&txn), (*key).into())?,
                    None => None,
                };
                if let (Some(may_go), Some(found)) = (&mut may_go, &stored) {
                    let value = self.read_whole(&key, found.clone())?;
                    stored = stored.filter(|_| may_go(&Entry { key: key.clone(), value }));
                }
                match stored {
                    Some(stored) if try_lock(LockMode::Exclusive)?.is_some() => {
                        self.delete(txn, &key)?;
                        bytes += key.len() as u64 + stored.size();
                    }
                    _ => txn.settle(mark, Fate::KeepReadLocks),
                }
            }
            Ok(bytes)
        })
    }
}

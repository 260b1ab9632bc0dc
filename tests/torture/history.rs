//! The states that a crash may leave.

use tamarack::Durability;

use crate::state::State;

pub(crate) struct History {
    /// From the last that is sure to survive a power cut, to the visible one.
    acknowledged: Vec<State>,
    /// The place among them of the last that is sure to survive a kill.
    flushed: usize,
    /// That of a commit whose fate is open.
    unknown: Option<State>,
}

impl History {
    pub(crate) fn starting_at(state: State) -> Self {
        Self { acknowledged: vec![state], flushed: 0, unknown: None }
    }

    pub(crate) fn visible(&self) -> &State {
        self.acknowledged.last().unwrap()
    }

    pub(crate) fn acknowledge(&mut self, state: State, durability: Durability) {
        assert!(self.unknown.is_none(), "a commit was acknowledged after an unknown outcome");
        self.acknowledged.push(state);
        match durability {
            Durability::Sync => self.note_sync(),
            Durability::NoSync => self.note_flush(),
            _ => {}
        }
    }

    pub(crate) fn note_unknown(&mut self, state: State) {
        assert!(self.unknown.replace(state).is_none(), "two outcomes are unknown");
    }

    pub(crate) fn note_flush(&mut self) {
        self.flushed = self.acknowledged.len() - 1;
    }

    pub(crate) fn note_sync(&mut self) {
        self.acknowledged.drain(..self.acknowledged.len() - 1);
        self.flushed = 0;
    }

    /// The system has dropped what was not synced, or may have.
    pub(crate) fn forget_flushes(&mut self) {
        self.flushed = 0;
    }

    /// The state that a reopening found, which must be one that was allowed.
    pub(crate) fn survivor(&self, version: u64) -> &State {
        let mut allowed = self.acknowledged[self.flushed..].iter().chain(&self.unknown);
        allowed.find(|state| state.version == version).unwrap_or_else(|| {
            let promised = self.acknowledged[self.flushed].version;
            panic!("version {version} was refused, or is older than the promised {promised}")
        })
    }
}

use std::ops::Range;

use fastrand::Rng;

const SECTOR: u64 = 512;

/// Decides what becomes of unsynced changes in one failure.
pub(super) struct Fate<'a> {
    rng: &'a mut Rng,
    /// The temperament: 0 loses everything and 100 keeps everything.
    keep_percent: u8,
}

impl<'a> Fate<'a> {
    /// Independent coin tosses would almost never keep or lose everything, or all but one change,
    /// so each cut draws its own odds.
    pub(super) fn of_power_cut(rng: &'a mut Rng) -> Self {
        Self::drawn_from(&[0, 0, 10, 50, 50, 90, 100, 100], rng)
    }

    pub(super) fn of_failed_sync(rng: &'a mut Rng) -> Self {
        Self::drawn_from(&[0, 0, 50, 90], rng)
    }

    fn drawn_from(temperaments: &[u8], rng: &'a mut Rng) -> Self {
        let keep_percent = temperaments[usize::from(rng.u8(..temperaments.len() as u8))];
        Self { rng, keep_percent }
    }

    pub(super) fn keeps(&mut self) -> bool {
        self.rng.u8(..100) < self.keep_percent
    }

    /// Tears are likeliest at even odds, and never happen at the extremes.
    fn tears(&mut self) -> bool {
        self.rng.u8(..150) < self.keep_percent.min(100 - self.keep_percent)
    }

    /// The parts of a write that survive.
    pub(super) fn pieces(&mut self, written: Range<u64>) -> Vec<Range<u64>> {
        if !self.tears() {
            return self.keeps().then_some(written).into_iter().collect();
        }
        let Range { start, end } = written;
        let (a, b) = (self.rng.u64(start..=end), self.rng.u64(start..=end));
        let sector = (a - a % SECTOR).max(start);
        let piece = match self.rng.u8(..8) {
            0 => start..a,
            1 => a..end,
            2 => return vec![start..a.min(b), a.max(b)..end],
            3 => start..sector,
            4 => sector..end,
            _ => {
                let sectors = (start / SECTOR..end.div_ceil(SECTOR)).filter(|_| self.rng.bool());
                let clip = |n: u64| (n * SECTOR).max(start)..((n + 1) * SECTOR).min(end);
                return sectors.map(clip).collect();
            }
        };
        vec![piece]
    }

    /// The length that survives when a file was growing through `growth`, if any does.
    pub(super) fn length(&mut self, growth: Range<u64>) -> Option<u64> {
        if !self.tears() {
            return self.keeps().then_some(growth.end);
        }
        let size = self.rng.u64(growth.start..=growth.end);
        Some(if self.rng.bool() { size } else { (size - size % SECTOR).max(growth.start) })
    }
}

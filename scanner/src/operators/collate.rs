//! Merging sorted scanners with a tournament tree.
//!
//! Each inner node remembers the input that lost the match there. When the winner advances, only
//! its own path is played again: one comparison a level, and no item is moved.

use std::hint::select_unpredictable;

use super::order::Compare;
use crate::Scanner;
use crate::macros::opaque_debug;

/// See [`Scanner::collate`]. `S` yields the scanners.
#[must_use = "a scanner reads nothing until it is advanced"]
pub struct Collate<S: Scanner, C> {
    scanners: S,
    compare: C,
    inputs: Vec<S::Item>,
    /// Node `n` has the children `2n` and `2n + 1`, and input `i` is node `inputs.len() + i`.
    losers: Vec<usize>,
    winner: usize,
}

impl<S: Scanner, C> Collate<S, C> {
    pub(crate) fn new(scanners: S, compare: C) -> Self {
        Self { scanners, compare, inputs: Vec::new(), losers: Vec::new(), winner: 0 }
    }
}

/// Whether input `left` goes before input `right`. One that has ended goes last.
#[inline]
fn beats<N: Scanner>(
    inputs: &[N],
    compare: &mut impl Compare<N::Item>,
    left: usize,
    right: usize,
) -> bool {
    match (inputs[left].current(), inputs[right].current()) {
        (Some(ours), Some(theirs)) => {
            let order = compare.compare(ours, theirs);
            order.is_lt() | (order.is_eq() & (left < right))
        }
        (ours, _) => ours.is_some(),
    }
}

impl<S, C> Collate<S, C>
where
    S: Scanner,
    S::Item: Scanner<Error = S::Error>,
    C: Compare<<S::Item as Scanner>::Item>,
{
    #[cold]
    fn start(&mut self) -> Result<(), S::Error> {
        while let Some(mut input) = self.scanners.next_item()? {
            if input.advance()? {
                self.inputs.push(input);
            }
        }
        let count = self.inputs.len();
        let mut winners: Vec<usize> = (0..count).chain(0..count).collect();
        self.losers = vec![0; count];
        for node in (1..count).rev() {
            let (left, right) = (winners[2 * node], winners[2 * node + 1]);
            let left_wins = beats(&self.inputs, &mut self.compare, left, right);
            (winners[node], self.losers[node]) =
                if left_wins { (left, right) } else { (right, left) };
        }
        self.winner = winners.get(1).copied().unwrap_or(0);
        Ok(())
    }

    #[inline]
    fn step(&mut self) -> Result<(), S::Error> {
        let Some(last_winner) = self.inputs.get_mut(self.winner) else { return self.start() };
        last_winner.advance()?;
        let (mut winner, mut node) = (self.winner, (self.inputs.len() + self.winner) / 2);
        while node > 0 {
            let other = self.losers[node];
            let is_beaten = beats(&self.inputs, &mut self.compare, other, winner);
            self.losers[node] = select_unpredictable(is_beaten, winner, other);
            winner = select_unpredictable(is_beaten, other, winner);
            node /= 2;
        }
        self.winner = winner;
        Ok(())
    }
}

impl<S, C> Scanner for Collate<S, C>
where
    S: Scanner,
    S::Item: Scanner<Error = S::Error>,
    C: Compare<<S::Item as Scanner>::Item>,
{
    type Item = <S::Item as Scanner>::Item;
    type Error = S::Error;

    #[inline]
    fn advance(&mut self) -> Result<bool, S::Error> {
        let found = self.step().map(|()| Self::current(self).is_some());
        if !matches!(found, Ok(true)) {
            self.close();
        }
        found
    }

    #[inline]
    fn current(&self) -> Option<&Self::Item> {
        self.inputs.get(self.winner)?.current()
    }

    #[inline]
    fn take_current(&mut self) -> Option<Self::Item> {
        self.inputs.get_mut(self.winner)?.take_current()
    }

    fn close(&mut self) {
        self.inputs.drain(..).for_each(|mut input| input.close());
        self.scanners.close();
    }
}

opaque_debug! {
    Collate<S: Scanner, C>;
}

//! Merging sorted sources with a tree of losers.
//!
//! Each inner node has the source that lost the match there, so replacing the winner takes one
//! match at each level. Of equal keys the newer source wins, and the loser is marked to be skipped.

use std::cmp::Ordering;
use std::mem;

use tamarack_base::Result;

use super::buffer::BufferReader;
use super::run::RunReader;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Direction {
    Up,
    Down,
}

/// Entries in order, with no key twice. It starts before the first.
pub(super) enum Source {
    Empty,
    Buffer(BufferReader),
    Run(Box<RunReader>),
    Merge(Box<Merge>),
}

impl Source {
    /// `sources` are oldest first.
    pub(super) fn merging(sources: impl Iterator<Item = Self>, direction: Direction) -> Self {
        let players = sources.map(|source| Player { source, head: 0, is_replaced: false });
        Self::Merge(Box::new(Merge { players: players.collect(), tree: Vec::new(), direction }))
    }

    /// Moves to the next entry. If there is none, it frees its memory and pages.
    #[inline]
    pub(super) fn advance(&mut self) -> Result<bool> {
        let has_entry = match self {
            Self::Empty => false,
            Self::Buffer(reader) => reader.advance(),
            Self::Run(reader) => reader.advance()?,
            Self::Merge(merge) => merge.advance()?,
        };
        if !has_entry {
            *self = Self::Empty;
        }
        Ok(has_entry)
    }

    #[inline]
    pub(super) fn current(&self) -> (&[u8], &[u8]) {
        match self {
            Self::Empty => (&[], &[]),
            Self::Buffer(reader) => reader.current(),
            Self::Run(reader) => reader.current(),
            Self::Merge(merge) => merge.players[merge.tree[0]].source.current(),
        }
    }

    #[inline]
    pub(super) fn has_ended(&self) -> bool {
        matches!(self, Self::Empty)
    }
}

struct Player {
    source: Source,
    /// The start of its key, such that the lower number comes first.
    head: u128,
    /// A newer source has the same key.
    is_replaced: bool,
}

impl Player {
    #[inline]
    fn advance(&mut self, direction: Direction) -> Result<()> {
        self.is_replaced = false;
        self.head = match (self.source.advance()?, direction) {
            (true, Direction::Up) => head_of(self.source.current().0),
            (true, Direction::Down) => !head_of(self.source.current().0),
            (false, _) => u128::MAX,
        };
        Ok(())
    }
}

#[inline]
fn head_of(key: &[u8]) -> u128 {
    u128::from_be_bytes(key.first_chunk().copied().unwrap_or_else(|| {
        let mut padded = [0; 16];
        padded[..key.len()].copy_from_slice(key);
        padded
    }))
}

pub(super) struct Merge {
    players: Vec<Player>,
    /// The winner, and then the losers. Node `n` is over `2n` and `2n + 1`, and the players are the
    /// nodes beyond the end. It is empty at first.
    tree: Vec<usize>,
    direction: Direction,
}

impl Merge {
    fn advance(&mut self) -> Result<bool> {
        if self.tree.is_empty() {
            self.players.iter_mut().try_for_each(|player| player.advance(self.direction))?;
            self.tree = vec![0; self.players.len()];
            self.tree[0] = self.play_under(1);
        } else {
            self.replace_winner()?;
        }
        while self.players[self.tree[0]].is_replaced {
            self.replace_winner()?;
        }
        Ok(!self.players[self.tree[0]].source.has_ended())
    }

    /// Returns the winner.
    fn play_under(&mut self, node: usize) -> usize {
        if let Some(player) = node.checked_sub(self.players.len()) {
            return player;
        }
        let (left, right) = (self.play_under(2 * node), self.play_under(2 * node + 1));
        let (winner, loser) = if self.beats(left, right) { (left, right) } else { (right, left) };
        self.tree[node] = loser;
        winner
    }

    #[inline]
    fn replace_winner(&mut self) -> Result<()> {
        let mut winner = self.tree[0];
        self.players[winner].advance(self.direction)?;
        let mut node = (winner + self.players.len()) / 2;
        while node > 0 {
            if self.beats(self.tree[node], winner) {
                mem::swap(&mut self.tree[node], &mut winner);
            }
            node /= 2;
        }
        self.tree[0] = winner;
        Ok(())
    }

    #[inline]
    fn beats(&mut self, one: usize, other: usize) -> bool {
        let heads = (self.players[one].head, self.players[other].head);
        if heads.0 == heads.1 { self.beats_by_key(one, other) } else { heads.0 < heads.1 }
    }

    fn beats_by_key(&mut self, one: usize, other: usize) -> bool {
        let sources = (&self.players[one].source, &self.players[other].source);
        if sources.0.has_ended() || sources.1.has_ended() {
            return sources.1.has_ended();
        }
        match sources.0.current().0.cmp(sources.1.current().0) {
            Ordering::Less => self.direction == Direction::Up,
            Ordering::Greater => self.direction == Direction::Down,
            Ordering::Equal => {
                self.players[one.min(other)].is_replaced = true;
                one > other
            }
        }
    }
}

//! What random transactions are made of.

use std::ops::Range;

use fastrand::Rng;

pub(super) const INDEXES: usize = 3;

/// Keys and values are numbers here. The driver turns them into bytes.
pub(super) type Key = u8;
pub(super) type Value = u32;

/// What an operation returned, as entries. A "yes" is the key with 0, and a "no" is no entry.
pub(super) type Seen = Vec<(Key, Value)>;

#[derive(Clone, Debug)]
pub(super) enum Operation {
    Read(usize, Read),
    Write(usize, Key, Write),
    /// Moves a cursor, and stores or deletes wherever it lands.
    WalkAndWrite(usize, Walk, Option<Value>),
    /// Moves each entry to the next key while the scan is open.
    Shift(usize, Range<Key>),
    Clear(usize),
    Scope {
        operations: Vec<Operation>,
        commits: bool,
    },
}

#[derive(Clone, Debug)]
pub(super) enum Read {
    Load(Key),
    LoadMany(Vec<Key>),
    /// Takes an entry for each flag: from the front if it is set, and else from the back.
    Scan(Range<Key>, Vec<bool>),
    Count(Range<Key>),
    Walk(Walk),
}

/// A cursor finds the first entry from a key on, and then skips by each of `moves`.
#[derive(Clone, Debug)]
pub(super) struct Walk {
    pub(super) from: Key,
    pub(super) moves: Vec<i64>,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Write {
    Store(Value),
    Exchange(Value),
    Insert(Value),
    Replace(Value),
    Update(Value),
    Swap { expected: Option<Value>, new: Option<Value> },
    Delete,
    Take,
}

impl Operation {
    /// Whether it is several calls, so that failing may leave some of them done.
    pub(super) fn can_fail_halfway(&self) -> bool {
        matches!(self, Self::WalkAndWrite(..) | Self::Shift(..))
    }
}

pub(super) struct Generator {
    pub(super) rng: Rng,
    pub(super) keys: Key,
}

impl Generator {
    fn key(&mut self) -> Key {
        self.rng.u8(..self.keys)
    }

    /// Most are unique. The others are common, so that comparisons succeed too.
    pub(super) fn value(&mut self) -> Value {
        if self.rng.u8(..3) == 0 { self.rng.u32(..2) } else { self.rng.u32(..) }
    }

    /// Some are empty, or end before they start.
    fn range(&mut self) -> Range<Key> {
        let (start, longest) = (self.key(), [4, 4, 12, 100][self.rng.usize(..4)]);
        start..(start + self.rng.u8(..longest)).saturating_sub(1)
    }

    fn walk(&mut self) -> Walk {
        let moves =
            (0..self.rng.u8(..4)).map(|_| [1, 1, -1, -1, 2, -3][self.rng.usize(..6)]).collect();
        Walk { from: self.key(), moves }
    }

    pub(super) fn read(&mut self) -> Operation {
        let read = match self.rng.u8(..10) {
            0..3 => Read::Load(self.key()),
            3 => Read::LoadMany((0..4).map(|_| self.key()).collect()),
            4..8 => {
                let (count, odds) = ([1, 2, 5, 100][self.rng.usize(..4)], self.rng.u8(..=2));
                Read::Scan(self.range(), (0..count).map(|_| self.rng.u8(..2) < odds).collect())
            }
            8 => Read::Count(self.range()),
            _ => Read::Walk(self.walk()),
        };
        Operation::Read(self.rng.usize(..INDEXES), read)
    }

    pub(super) fn write(&mut self) -> Operation {
        let value = self.value();
        let write = match self.rng.u8(..11) {
            0..2 => Write::Store(value),
            2 => Write::Exchange(value),
            3..5 => Write::Insert(value),
            5 => Write::Replace(value),
            6 => Write::Update(value),
            7..9 => {
                let expected = self.rng.u32(..3).checked_sub(1);
                Write::Swap { expected, new: self.rng.bool().then_some(value) }
            }
            9 => Write::Delete,
            _ => Write::Take,
        };
        Operation::Write(self.rng.usize(..INDEXES), self.key(), write)
    }

    /// Only what key locks shield: no range, and no scope that is undone.
    pub(super) fn operation_by_key(&mut self) -> Operation {
        match self.rng.bool() {
            true => Operation::Read(self.rng.usize(..INDEXES), Read::Load(self.key())),
            false => self.write(),
        }
    }

    pub(super) fn operation(&mut self) -> Operation {
        let index = self.rng.usize(..INDEXES);
        match self.rng.u8(..200) {
            0..70 => self.read(),
            70..165 => self.write(),
            165..175 => {
                let value = Some(self.value()).filter(|_| self.rng.bool());
                Operation::WalkAndWrite(index, self.walk(), value)
            }
            175..180 => Operation::Shift(index, self.range()),
            180 => Operation::Clear(index),
            _ => Operation::Scope {
                operations: (0..self.rng.u8(1..6)).map(|_| self.operation()).collect(),
                commits: self.rng.bool(),
            },
        }
    }
}

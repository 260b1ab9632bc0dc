//! Searches for a serial order of a history, in which `BTreeMap`s return what the database did.
//!
//! It knows nothing of locks or of the order of commits. It tries every order that agrees with
//! real time, so a rejection means that there is none.

use std::collections::{BTreeMap, HashSet, VecDeque};
use std::ops::Range;

use super::operation::*;

pub(super) type State = [BTreeMap<Key, Value>; INDEXES];

/// A transaction, a snapshot, or a call without either.
#[derive(Clone, Debug)]
pub(super) struct Record {
    /// Ticks of a counter that all sessions share. It took effect somewhere between them.
    pub(super) lifetime: Range<u64>,
    pub(super) operations: Vec<(Operation, Seen)>,
    /// If not, its reads must still make sense.
    pub(super) commits: bool,
}

/// What each session did, in order.
pub(super) type History = Vec<Vec<Record>>;

/// The error describes the furthest that any order got.
pub(super) fn check(history: &History) -> Result<(), String> {
    let total: usize = history.iter().map(Vec::len).sum();
    let start = (vec![0; history.len()], State::default());
    let (mut furthest, mut tried, mut stack) = (start.clone(), HashSet::new(), vec![start]);
    let next_of = |done: &[usize]| -> Vec<(usize, &Record)> {
        (0..done.len()).filter_map(|it| Some((it, history[it].get(done[it])?))).collect()
    };
    while let Some((done, state)) = stack.pop() {
        let count: usize = done.iter().sum();
        if count == total {
            return Ok(());
        }
        let mut next = next_of(&done);
        // The one that ended first is the likeliest, so it goes on top of the stack.
        next.sort_by_key(|(_, record)| record.lifetime.end);
        let first_end = next[0].1.lifetime.end;
        for &(session, record) in next.iter().rev().filter(|it| it.1.lifetime.start < first_end) {
            let Ok(after) = replay(record, &state) else { continue };
            let mut node = (done.clone(), after);
            node.0[session] += 1;
            if tried.insert(node.clone()) {
                stack.push(node);
            }
        }
        if count > furthest.0.iter().sum() {
            furthest = (done, state);
        }
    }
    let (done, state) = furthest;
    let describe =
        |(_, it): (_, &Record)| format!("{:?}: {:?}\n", it.lifetime, replay(it, &state).err());
    let next: String = next_of(&done).into_iter().map(describe).collect();
    Err(format!("no order gets past {done:?}, with {state:?}. Next are:\n{next}"))
}

/// The state after the record, or its first operation that would have seen something else.
fn replay<'r>(record: &'r Record, before: &State) -> Result<State, &'r (Operation, Seen)> {
    let mut state = before.clone();
    match record.operations.iter().find(|(operation, seen)| apply(operation, &mut state) != *seen) {
        Some(wrong) => Err(wrong),
        None => Ok(if record.commits { state } else { before.clone() }),
    }
}

type Map = BTreeMap<Key, Value>;

fn within(map: &Map, range: &Range<Key>) -> VecDeque<(Key, Value)> {
    map.iter().map(|(&key, &value)| (key, value)).filter(|(key, _)| range.contains(key)).collect()
}

fn set(map: &mut Map, key: Key, value: Option<Value>) {
    map.remove(&key);
    map.extend(value.map(|value| (key, value)));
}

fn apply(operation: &Operation, state: &mut State) -> Seen {
    match operation {
        Operation::Read(index, what) => read(what, &mut state[*index]),
        Operation::Write(index, key, what) => write(*key, *what, &mut state[*index]),
        Operation::WalkAndWrite(index, route, value) => {
            walk(route, &mut state[*index], |map, key| set(map, key, *value))
        }
        Operation::Shift(index, range) => {
            let entries = within(&state[*index], range);
            state[*index].extend(entries.iter().map(|&(key, value)| (key + 1, value)));
            entries.into()
        }
        Operation::Clear(index) => {
            state[*index].clear();
            Seen::new()
        }
        Operation::Scope { operations, commits } => {
            let mut copy = state.clone();
            let state = if *commits { state } else { &mut copy };
            operations.iter().flat_map(|operation| apply(operation, state)).collect()
        }
    }
}

fn read(read: &Read, map: &mut Map) -> Seen {
    let load = |key: &Key| Some((*key, *map.get(key)?));
    match read {
        Read::Load(key) => load(key).into_iter().collect(),
        Read::LoadMany(keys) => keys.iter().filter_map(load).collect(),
        Read::Scan(range, ends) => {
            let mut left = within(map, range);
            let take = |&front: &bool| if front { left.pop_front() } else { left.pop_back() };
            ends.iter().map_while(take).collect()
        }
        Read::Count(range) => vec![(0, within(map, range).len() as Value)],
        Read::Walk(route) => walk(route, map, |_, _| ()),
    }
}

fn walk(route: &Walk, map: &mut Map, at_each: impl Fn(&mut Map, Key)) -> Seen {
    let (mut seen, mut moves) = (Seen::new(), route.moves.iter());
    let mut at = map.range(route.from..).next();
    while let Some((&key, &value)) = at {
        seen.push((key, value));
        at_each(map, key);
        at = moves.next().and_then(|&count| match count > 0 {
            true => map.range(key + 1..).nth(count as usize - 1),
            false => map.range(..key).nth_back(-count as usize - 1),
        });
    }
    seen
}

fn write(key: Key, write: Write, map: &mut Map) -> Seen {
    let old = map.get(&key).copied();
    let only_if = |holds: bool, new| if holds { (new, Some(0)) } else { (old, None) };
    let (new, result) = match write {
        Write::Store(value) => (Some(value), None),
        Write::Exchange(value) => (Some(value), old),
        Write::Insert(value) => only_if(old.is_none(), Some(value)),
        Write::Replace(value) => only_if(old.is_some(), Some(value)),
        Write::Update(value) => only_if(old != Some(value), Some(value)),
        Write::Swap { expected, new } => only_if(old == expected, new),
        Write::Delete => only_if(old.is_some(), None),
        Write::Take => (None, old),
    };
    set(map, key, new);
    result.map(|value| (key, value)).into_iter().collect()
}

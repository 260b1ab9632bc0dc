//! Finding a cycle of waiting transactions as it forms.
//!
//! Only a new wait can close a cycle, so only cycles through the newest waiter are looked for.
//! If someone in a cycle is merely keeping its turn, it goes ahead. Otherwise the youngest
//! transaction is refused; one that is run again keeps its age, so it cannot lose for ever.

use std::fmt::Write;

use tamarack_base::{Error, ErrorKind};

use super::Owner;
use super::queue::{Blocker, Queue};

/// A waiter's position, and whom it waits for.
type Edge = (usize, Blocker);

impl Queue {
    pub(super) fn break_cycles_through(&mut self, owner: Owner) {
        // It is last in line, so only its locks can hold anyone up. A crowd on one key ends here.
        if !self.is_waited_for(owner) {
            return;
        }
        while let Some(cycle) = self.cycle_through(owner) {
            let position = match cycle.iter().find(|(_, blocker)| !blocker.holds) {
                Some(&(position, _)) => {
                    self.waiters[position].jumps = true;
                    position
                }
                None => {
                    let positions = cycle.iter().map(|&(position, _)| position);
                    let youngest = positions.max_by_key(|&it| self.waiters[it].request.owner);
                    let youngest = youngest.expect("a cycle has members");
                    self.waiters[youngest].refusal = Some(self.deadlock(&cycle, youngest));
                    youngest
                }
            };
            self.waiters[position].wake.notify_one();
        }
    }

    /// A breadth-first search, so the cycle is a shortest one.
    fn cycle_through(&self, owner: Owner) -> Option<Vec<Edge>> {
        let unrefused = self.waiters.iter().enumerate().filter(|(_, it)| it.refusal.is_none());
        let positions: foldhash::HashMap<Owner, usize> =
            unrefused.map(|(position, waiter)| (waiter.request.owner, position)).collect();
        let waiting = |owner: Owner| positions.get(&owner).copied();
        let start = waiting(owner)?;
        let mut reached_by: Vec<Option<Edge>> = vec![None; self.waiters.len()];
        let mut frontier = std::collections::VecDeque::from([start]);
        while let Some(from) = frontier.pop_front() {
            for blocker in self.blockers(from) {
                let Some(to) = waiting(blocker.owner) else { continue };
                if to == start {
                    let back = |&(position, _): &Edge| reached_by[position];
                    let mut cycle: Vec<Edge> =
                        std::iter::successors(Some((from, blocker)), back).collect();
                    cycle.reverse();
                    return Some(cycle);
                }
                if reached_by[to].is_none() {
                    reached_by[to] = Some((from, blocker));
                    frontier.push_back(to);
                }
            }
        }
        None
    }

    fn deadlock(&self, cycle: &[Edge], refused: usize) -> Error {
        let mut message = String::from("deadlock: ");
        for &(position, blocker) in cycle {
            let request = &self.waiters[position].request;
            let (owner, holder) = (self.name(request.owner), self.name(blocker.owner));
            let _ = write!(message, "{owner} wants {request}, held by {holder}; ");
        }
        let refused = self.waiters[refused].request.owner;
        Error::new(
            ErrorKind::Deadlock,
            format!("{message}roll back transaction {refused} and try again"),
        )
    }
}

//! Sending appends without waiting, and passing on their replies.
//!
//! openraft takes a success as the answer to every request in flight that ends at the same entry, and as
//! proof that the follower was loyal when the last of them was sent. That would let a deposed leader
//! confirm a read. So a success is held back if a request with no entries follows it: the reply to that
//! one says as much, and truly.

use std::collections::VecDeque;
use std::future;
use std::sync::Arc;

use futures_util::{Stream, StreamExt};
use parking_lot::Mutex;

/// Each call comes with whether it has no entries.
pub(super) fn replies<F: Future>(
    calls: impl Stream<Item = (bool, F)>,
    window: usize,
    is_success: fn(&F::Output) -> bool,
) -> impl Stream<Item = F::Output> {
    let are_empty = Arc::new(Mutex::new(VecDeque::<bool>::new()));
    let theirs = Arc::clone(&are_empty);
    let calls = calls.map(move |(is_empty, call)| {
        theirs.lock().push_back(is_empty);
        call
    });
    calls.buffered(window).filter(move |reply| {
        let mut are_empty = are_empty.lock();
        are_empty.pop_front();
        future::ready(!is_success(reply) || are_empty.front() != Some(&true))
    })
}

#[cfg(test)]
mod tests {
    use futures_util::{FutureExt, stream};

    use super::*;

    #[test]
    fn a_success_does_not_answer_for_an_empty_request_after_it() {
        let calls = [(false, 1), (false, 2), (true, 3), (true, 4), (false, -5), (true, 6)];
        let calls = stream::iter(calls.map(|(is_empty, reply)| (is_empty, future::ready(reply))));
        let passed = replies(calls, 8, |&reply| reply > 0).collect::<Vec<i32>>().now_or_never();
        assert_eq!(passed.unwrap(), [1, 4, -5, 6]);
    }
}

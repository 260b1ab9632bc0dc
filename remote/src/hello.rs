//! The first frames of a connection that has been admitted.

use tamarack_txn::internal::link::Wishes;

/// The number of the database among a port's services.
pub(crate) const SERVICE: u8 = 1;
/// Of the calls and replies.
pub(crate) const VERSION: u16 = 1;

const DIRECT: u8 = 1;
const STALE_READS: u8 = 2;

/// A client picks it, and all its connections share what the server holds for it.
pub(crate) type SessionId = [u8; 32];

pub(crate) fn encode(session: &SessionId, wishes: Wishes) -> Vec<u8> {
    let flags =
        u8::from(wishes.is_direct) * DIRECT + u8::from(wishes.takes_stale_reads) * STALE_READS;
    [&VERSION.to_le_bytes()[..], session, &[flags]].concat()
}

/// A later version may have another form after its number.
pub(crate) fn decode(frame: &[u8]) -> Option<(u16, Option<(SessionId, Wishes)>)> {
    let (version, rest) = frame.split_first_chunk()?;
    let greeting = match rest.split_first_chunk() {
        Some((session, &[flags])) if flags <= DIRECT | STALE_READS => Some((
            *session,
            Wishes { is_direct: flags & DIRECT != 0, takes_stale_reads: flags & STALE_READS != 0 },
        )),
        _ => None,
    };
    Some((u16::from_le_bytes(*version), greeting))
}

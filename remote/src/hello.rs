//! The first frames of a connection that has been admitted.

/// The number of the database among a port's services.
pub(crate) const SERVICE: u8 = 1;
/// Of the calls and replies.
pub(crate) const VERSION: u16 = 1;

/// A client picks it, and all its connections share what the server holds for it.
pub(crate) type SessionId = [u8; 32];

pub(crate) fn encode(session: &SessionId) -> Vec<u8> {
    [&VERSION.to_le_bytes()[..], session].concat()
}

/// A later version may have another form after its number.
pub(crate) fn decode(frame: &[u8]) -> Option<(u16, Option<SessionId>)> {
    let (version, session) = frame.split_first_chunk()?;
    Some((u16::from_le_bytes(*version), session.try_into().ok()))
}

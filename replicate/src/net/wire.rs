//! What members say to each other. This is the only module that uses bincode.

use std::collections::BTreeMap;

use bincode::config::{Configuration, Limit, LittleEndian, Varint};
use openraft::raft::{
    AppendEntriesRequest, AppendEntriesResponse, SnapshotResponse, TransferLeaderRequest,
    TransferLeaderResponse, VoteRequest, VoteResponse,
};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tamarack_base::{Error, ErrorKind, Result};

use crate::member::Role;
use crate::types::{Kind, Marker, Nodes, Types, Vote};

pub(crate) const MAGIC: &[u8; 8] = b"TMRK-REP";
pub(crate) const VERSION: u16 = 1;
/// The largest entry fits.
pub(crate) const MAX_FRAME: usize = 32 << 20;

/// The first message of a connection. It is answered with a `Result`, of `()` unless said otherwise.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Hello {
    /// Answered with a [`Welcome`].
    Join(Applicant),
    /// Asks a member that is joining for its ticket.
    Ticket,
    /// `to` is `None` if any member at that address will do.
    Member { group: u128, to: Option<u64>, purpose: Purpose },
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Purpose {
    /// The two halves of a link. This one is opened first.
    Replies {
        link: u64,
    },
    Requests {
        link: u64,
    },
    /// Answered with an [`Offer`], if there is one from `lowest` or later.
    Snapshot {
        from: String,
        lowest: u64,
        options: BTreeMap<String, String>,
    },
    Socket {
        from: String,
    },
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Applicant {
    pub(crate) address: String,
    pub(crate) ticket: u64,
    pub(crate) kind: Kind,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Welcome {
    pub(crate) group: u128,
    pub(crate) id: u64,
    pub(crate) origin: u64,
    /// Where the leader's log starts.
    pub(crate) start: u64,
    pub(crate) nodes: Nodes,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Offer {
    pub(crate) length: Option<u64>,
    pub(crate) position: u64,
    pub(crate) options: BTreeMap<String, String>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Request {
    /// Every member that is alive has the entries before index `floor`.
    Append {
        request: AppendEntriesRequest<Types>,
        floor: u64,
    },
    Vote(VoteRequest<Types>),
    PreVote(VoteRequest<Types>),
    Marker(Vote, Marker),
    Transfer(TransferLeaderRequest<Types>),
    HasLeft(u64),
    Petition(Petition),
}

/// What only the leader can do. Each can be repeated without harm.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Petition {
    ReadPosition,
    Join(Applicant),
    SetRole(u64, Role),
    Remove(u64),
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Reply {
    Append(AppendEntriesResponse<Types>),
    Vote(VoteResponse<Types>),
    Marker(SnapshotResponse<Types>),
    Transfer(TransferLeaderResponse<Types>),
    HasLeft(bool),
    Position(u64),
    Welcome(Welcome),
    Done,
}

pub(crate) fn out_of_turn() -> Error {
    Error::new(ErrorKind::Corrupt, "a member gave an answer that does not fit the question")
}

/// The limit counts decoded bytes, of which there may be more than there are on the wire.
const CONFIG: Configuration<LittleEndian, Varint, Limit<{ 2 * MAX_FRAME }>> =
    bincode::config::standard().with_limit();

pub(crate) fn encode(message: &impl Serialize, out: &mut Vec<u8>) -> Result<()> {
    let cause = match bincode::serde::encode_into_std_write(message, out, CONFIG) {
        Ok(len) if len + 32 <= MAX_FRAME => return Ok(()),
        Ok(len) => format!("it has {len} bytes, and the limit is {MAX_FRAME}"),
        Err(cause) => cause.to_string(),
    };
    Err(Error::new(ErrorKind::TooLarge, format!("cannot send a message to a member: {cause}")))
}

pub(crate) fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Option<T> {
    let (message, len) = bincode::serde::decode_from_slice(bytes, CONFIG).ok()?;
    (len == bytes.len()).then_some(message)
}

#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

mod blob;
mod bulk;
mod copy;
mod cursor;
mod descend;
mod dismantle;
mod forest;
mod guess;
mod key;
mod large;
mod layout;
mod leaf;
mod long_key;
mod node;
mod prefetch;
mod probe;
mod reshape;
mod scratch;
mod tree;
mod value;
mod verify;
mod write;

pub use bulk::Builder;
pub use cursor::Cursor;
pub use descend::Seek;
pub use forest::Forest;
pub use key::Key;
pub use large::{Difference, Edit, LargeValue, MAX_LARGE_VALUE_LEN};
pub use layout::{MAX_KEY_LEN, check_key};
pub use leaf::Leaf;
pub use node::check_page;
#[doc(no_inline)]
pub use tamarack_base::{Error, ErrorKind, Result};
pub use tree::{Lookup, Tree};
pub use value::{Stored, Value};
pub use verify::TreeStats;
pub use write::{Writer, Written};
// These serve the tuning of Tamarack's other crates, and are not stable.
#[doc(hidden)]
pub use {
    prefetch::{PREFETCHED_KEYS, Routed},
    probe::Probe,
    reshape::{Packed, Packing},
    verify::Branch,
};

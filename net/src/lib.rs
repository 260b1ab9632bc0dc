#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

mod acceptor;
mod address;
mod connection;
mod dialer;
mod gate;
mod handshake;
mod socket;
mod tls;
mod token;

pub use acceptor::{Acceptor, Service};
pub use address::Address;
pub use connection::Connection;
#[doc(hidden)]
pub use connection::Line;
pub use dialer::Dialer;
pub use gate::Gate;
#[doc(hidden)]
pub use handshake::new_nonce;
pub use tamarack_base::{Error, ErrorKind, Result};
pub use tls::{ClientTls, ServerTls};
pub use token::{Token, Tokens};

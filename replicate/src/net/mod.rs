//! How members talk. [`Network`] is the seam between real sockets and simulated ones.

mod channel;
mod client;
mod link;
mod pipeline;
mod server;
mod sockets;
pub(crate) mod wire;

use std::fmt::Debug;
use std::sync::Arc;
use std::time::Duration;

use tamarack_base::Result;
use tamarack_net::{Acceptor, Address};

pub(crate) use self::channel::{Channel, Port, Tether};
pub(crate) use self::client::{Lane, Peers};
pub(crate) use self::link::random_number;
pub(crate) use self::server::Server;
pub(crate) use self::sockets::Sockets;

/// Ends a connection from another thread.
pub(crate) type Cutter = Arc<dyn Fn() + Send + Sync>;

/// Serves an admitted connection on a thread of its own. It is cut when this returns.
pub(crate) type Handler = Arc<dyn Fn(Box<dyn Connection>) -> Result<()> + Send + Sync>;

/// One end of a connection, which carries frames in order. A time-out gives `false`.
pub(crate) trait Connection: Send + Sync {
    fn queue(&mut self, parts: &[&[u8]]) -> Result<()>;
    fn flush(&mut self, timeout: Option<Duration>) -> Result<bool>;
    fn receive(&mut self, frame: &mut Vec<u8>, timeout: Option<Duration>) -> Result<bool>;
    fn cutter(&self) -> Cutter;
    fn peer(&self) -> String;
}

pub(crate) trait Listener: Send + Sync {
    /// With the port that was picked.
    fn address(&self) -> &Address;

    /// Gives the address up.
    fn close(&self);

    fn acceptor(&self) -> Option<Arc<Acceptor>> {
        None
    }
}

pub(crate) trait Network: Debug + Send + Sync {
    fn listen(&self, address: &Address, handler: Handler) -> Result<Box<dyn Listener>>;
    fn dial(&self, from: &Address, to: &Address, timeout: Duration) -> Result<Box<dyn Connection>>;
}

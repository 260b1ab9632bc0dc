//! The real network.

use std::sync::Arc;
use std::time::Duration;

use tamarack_base::Result;
use tamarack_net::{Acceptor, Address, Dialer, Gate, Service};

use super::wire::MAX_FRAME;
use super::{Connection, Cutter, Handler, Listener, Network};

/// The database's server has 1.
const SERVICE: u8 = 2;

#[derive(Debug)]
pub(crate) struct Sockets {
    pub(crate) gate: Gate,
    pub(crate) dialer: Dialer,
}

impl Network for Sockets {
    fn listen(&self, address: &Address, handler: Handler) -> Result<Box<dyn Listener>> {
        let acceptor =
            Acceptor::new(self.gate.clone(), [(SERVICE, Arc::new(Served(handler)) as _)])?;
        Ok(Box::new(Bound { address: acceptor.listen(address)?, acceptor: Arc::new(acceptor) }))
    }

    fn dial(&self, _: &Address, to: &Address, timeout: Duration) -> Result<Box<dyn Connection>> {
        self.dialer.clone().timeout(timeout).connect(to, SERVICE).map(boxed)
    }
}

fn boxed(mut connection: tamarack_net::Connection) -> Box<dyn Connection> {
    connection.set_max_frame(MAX_FRAME);
    Box::new(connection)
}

struct Served(Handler);

impl Service for Served {
    fn serve(&self, connection: tamarack_net::Connection) -> Result<()> {
        self.0(boxed(connection))
    }
}

struct Bound {
    address: Address,
    acceptor: Arc<Acceptor>,
}

impl Listener for Bound {
    fn address(&self) -> &Address {
        &self.address
    }

    fn close(&self) {
        self.acceptor.close();
    }

    fn acceptor(&self) -> Option<Arc<Acceptor>> {
        Some(Arc::clone(&self.acceptor))
    }
}

impl Connection for tamarack_net::Connection {
    fn queue(&mut self, parts: &[&[u8]]) -> Result<()> {
        Self::queue(self, parts)
    }

    fn flush(&mut self, timeout: Option<Duration>) -> Result<bool> {
        Self::flush(self, timeout)
    }

    fn receive(&mut self, frame: &mut Vec<u8>, timeout: Option<Duration>) -> Result<bool> {
        Self::receive(self, frame, timeout)
    }

    fn cutter(&self) -> Cutter {
        let line = self.line();
        Arc::new(move || line.cut())
    }

    fn peer(&self) -> String {
        Self::peer(self).into()
    }
}

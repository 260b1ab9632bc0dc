//! Stands between clients and their server on loopback, to count and to lose what passes.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread;

use tamarack_remote::{ClientConfig, Remote};
use tamarack_txn::Database;

use crate::fixture::*;

#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum Fault {
    #[default]
    None,
    /// The next reply is dropped, and its connection cut.
    LoseReply,
    /// Nothing passes, and nothing is cut.
    Silence,
}

#[derive(Default)]
pub(crate) struct State {
    pub(crate) fault: Fault,
    pub(crate) replies: usize,
    /// The start of each piece that has passed, and all that clients have sent.
    pub(crate) seen: Vec<u8>,
    pub(crate) calls: Vec<u8>,
    sockets: Vec<TcpStream>,
    is_dropped: bool,
}

pub(crate) struct Proxy {
    address: String,
    state: Arc<Mutex<State>>,
}

impl Proxy {
    pub(crate) fn new(served: &Served) -> Self {
        let (listener, target) =
            (TcpListener::bind("127.0.0.1:0").unwrap(), served.address.to_string());
        let proxy =
            Self { address: listener.local_addr().unwrap().to_string(), state: Arc::default() };
        let state = Arc::clone(&proxy.state);
        thread::spawn(move || {
            for client in listener
                .incoming()
                .map(Result::unwrap)
                .take_while(|_| !state.lock().unwrap().is_dropped)
            {
                let server = TcpStream::connect(&target).unwrap();
                for (from, to, is_reply) in [(&client, &server, false), (&server, &client, true)] {
                    let ([from, to, kept], state) =
                        ([from, to, from].map(|it| it.try_clone().unwrap()), Arc::clone(&state));
                    to.set_nodelay(true).unwrap();
                    state.lock().unwrap().sockets.push(kept);
                    thread::spawn(move || pass_on(from, to, is_reply, &state));
                }
            }
        });
        proxy
    }

    pub(crate) fn config(&self) -> ClientConfig {
        ClientConfig::new(&self.address, token())
    }

    pub(crate) fn client(&self) -> Database {
        Database::connect(self.config()).unwrap()
    }

    pub(crate) fn state(&self) -> std::sync::MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }

    pub(crate) fn cut_all(&self) {
        self.state().sockets.drain(..).for_each(|socket| _ = socket.shutdown(Shutdown::Both));
    }
}

fn pass_on(mut from: TcpStream, mut to: TcpStream, is_reply: bool, state: &Mutex<State>) {
    let mut buffer = vec![0; 1 << 16];
    while let Ok(len @ 1..) = from.read(&mut buffer) {
        let mut state = state.lock().unwrap();
        state.replies += usize::from(is_reply);
        state.seen.extend(buffer[..len].iter().take(1000));
        state.calls.extend(buffer[..len].iter().filter(|_| !is_reply));
        match state.fault {
            Fault::Silence => continue,
            Fault::LoseReply if is_reply => {
                state.fault = Fault::None;
                break;
            }
            _ => drop(state),
        }
        if to.write_all(&buffer[..len]).is_err() {
            break;
        }
    }
    if state.lock().unwrap().fault != Fault::Silence {
        _ = (from.shutdown(Shutdown::Both), to.shutdown(Shutdown::Both));
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        self.state().is_dropped = true;
        self.cut_all();
        _ = TcpStream::connect(&self.address);
    }
}

//! The two kinds of socket. This is the only place with system calls.

use std::io::{self, Read, Write};
use std::net::{Ipv4Addr, Ipv6Addr, Shutdown, SocketAddr, TcpListener, TcpStream, ToSocketAddrs};
#[cfg(unix)]
use std::os::unix::net::{UnixListener, UnixStream};
use std::sync::Arc;
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, Timespec, poll};

use crate::address::{Address, Place};

#[derive(Debug)]
enum Kind {
    Tcp(TcpStream),
    #[cfg(unix)]
    Unix(UnixStream),
}

/// Clones share one descriptor.
#[derive(Clone, Debug)]
pub(crate) struct Socket(Arc<Kind>);

macro_rules! either {
    ($socket:expr, |$stream:pat_param| $work:expr) => {
        match &*$socket.0 {
            Kind::Tcp(stream) => {
                let $stream = stream;
                $work
            }
            #[cfg(unix)]
            Kind::Unix(stream) => {
                let $stream = stream;
                $work
            }
        }
    };
}

#[cfg(not(unix))]
fn no_unix_sockets<T>() -> io::Result<T> {
    Err(io::Error::new(io::ErrorKind::Unsupported, "Unix sockets are not supported on this system"))
}

impl Socket {
    pub(crate) fn connect(address: &Address, timeout: Duration) -> io::Result<Self> {
        match &address.0 {
            Place::Tcp { host, port } => {
                let mut outcome =
                    Err(io::Error::new(io::ErrorKind::NotFound, "the host has no address"));
                for resolved in (&**host, *port).to_socket_addrs()? {
                    outcome = outcome.or_else(|_| TcpStream::connect_timeout(&resolved, timeout));
                }
                outcome.and_then(Self::of_tcp)
            }
            #[cfg(unix)]
            Place::Unix(path) => Ok(Self(Arc::new(Kind::Unix(UnixStream::connect(path)?)))),
            #[cfg(not(unix))]
            Place::Unix(_) => no_unix_sockets(),
        }
    }

    fn of_tcp(stream: TcpStream) -> io::Result<Self> {
        use rustix::net::sockopt;
        stream.set_nodelay(true)?;
        // A peer whose machine has gone is noticed within about a minute, even in a long call.
        sockopt::set_socket_keepalive(&stream, true)?;
        #[cfg(any(target_os = "linux", target_os = "macos"))]
        {
            sockopt::set_tcp_keepidle(&stream, Duration::from_secs(15))?;
            sockopt::set_tcp_keepintvl(&stream, Duration::from_secs(5))?;
        }
        Ok(Self(Arc::new(Kind::Tcp(stream))))
    }

    pub(crate) fn set_read_timeout(&self, timeout: Option<Duration>) -> io::Result<()> {
        either!(self, |stream| stream.set_read_timeout(timeout.map(at_least_a_moment)))
    }

    pub(crate) fn set_write_timeout(&self, timeout: Option<Duration>) -> io::Result<()> {
        either!(self, |stream| stream.set_write_timeout(timeout.map(at_least_a_moment)))
    }

    pub(crate) fn shut_down(&self, how: Shutdown) {
        // It fails only if the peer has done so first.
        _ = either!(self, |stream| stream.shutdown(how));
    }

    fn is_ready_for(&self, events: PollFlags) -> bool {
        let at_once = Timespec { tv_sec: 0, tv_nsec: 0 };
        either!(self, |stream| poll(&mut [PollFd::new(stream, events)], Some(&at_once)))
            .is_ok_and(|ready| ready > 0)
    }

    /// Whether it has bytes to read, or has ended.
    pub(crate) fn has_news(&self) -> bool {
        self.is_ready_for(PollFlags::IN)
    }

    pub(crate) fn is_hung_up(&self) -> bool {
        #[cfg(target_os = "linux")]
        return self.is_ready_for(PollFlags::RDHUP);
        #[cfg(not(target_os = "linux"))]
        return self.is_ready_for(PollFlags::HUP);
    }
}

/// The system takes zero to mean for ever.
fn at_least_a_moment(timeout: Duration) -> Duration {
    timeout.max(Duration::from_millis(1))
}

impl Read for Socket {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        either!(self, |mut stream| stream.read(buffer))
    }
}

impl Write for Socket {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        either!(self, |mut stream| stream.write(bytes))
    }

    fn write_vectored(&mut self, parts: &[io::IoSlice<'_>]) -> io::Result<usize> {
        either!(self, |mut stream| stream.write_vectored(parts))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub(crate) enum Listener {
    Tcp(TcpListener),
    #[cfg(unix)]
    Unix(UnixListener, std::path::PathBuf),
}

impl Listener {
    /// `check` is asked first about each IP address.
    pub(crate) fn bind(
        address: &Address,
        check: impl Fn(&SocketAddr) -> io::Result<()>,
    ) -> io::Result<Self> {
        let listener = match &address.0 {
            Place::Tcp { host, port } => {
                let resolved: Vec<SocketAddr> = (&**host, *port).to_socket_addrs()?.collect();
                resolved.iter().try_for_each(check)?;
                Self::Tcp(TcpListener::bind(&resolved[..])?)
            }
            #[cfg(unix)]
            Place::Unix(path) => {
                use std::os::unix::fs::FileTypeExt;
                let is_socket = path.symlink_metadata().is_ok_and(|it| it.file_type().is_socket());
                // A server that was killed has left it.
                if is_socket
                    && UnixStream::connect(path)
                        .is_err_and(|it| it.kind() == io::ErrorKind::ConnectionRefused)
                {
                    std::fs::remove_file(path)?;
                }
                Self::Unix(UnixListener::bind(path)?, path.clone())
            }
            #[cfg(not(unix))]
            Place::Unix(_) => return no_unix_sockets(),
        };
        match &listener {
            Self::Tcp(it) => it.set_nonblocking(true)?,
            #[cfg(unix)]
            Self::Unix(it, _) => it.set_nonblocking(true)?,
        }
        Ok(listener)
    }

    /// With the port that was picked. If it listens everywhere, it is that of loopback.
    pub(crate) fn address(&self) -> io::Result<Address> {
        match self {
            Self::Tcp(listener) => listener.local_addr().map(|address| match address {
                SocketAddr::V4(it) if it.ip().is_unspecified() => {
                    SocketAddr::from((Ipv4Addr::LOCALHOST, it.port())).into()
                }
                SocketAddr::V6(it) if it.ip().is_unspecified() => {
                    SocketAddr::from((Ipv6Addr::LOCALHOST, it.port())).into()
                }
                address => address.into(),
            }),
            #[cfg(unix)]
            Self::Unix(_, path) => Ok(Address::unix(path)),
        }
    }

    /// A new connection and a name for its peer, or `None` after `timeout`.
    pub(crate) fn accept(&self, timeout: Duration) -> io::Result<Option<(Socket, String)>> {
        let waited_on = match self {
            Self::Tcp(listener) => PollFd::new(listener, PollFlags::IN),
            #[cfg(unix)]
            Self::Unix(listener, _) => PollFd::new(listener, PollFlags::IN),
        };
        _ = poll(&mut [waited_on], Timespec::try_from(timeout).ok().as_ref());
        let accepted = match self {
            Self::Tcp(listener) => listener
                .accept()
                .and_then(|(stream, peer)| Ok((Socket::of_tcp(stream)?, peer.to_string()))),
            #[cfg(unix)]
            Self::Unix(listener, _) => listener
                .accept()
                .map(|it| (Socket(Arc::new(Kind::Unix(it.0))), "a local client".into())),
        };
        match accepted {
            // Some systems hand on the listener's mode.
            Ok((socket, peer)) => either!(socket, |stream| stream.set_nonblocking(false))
                .map(|()| Some((socket, peer))),
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => Ok(None),
            Err(error) => Err(error),
        }
    }
}

#[cfg(unix)]
impl Drop for Listener {
    fn drop(&mut self) {
        if let Self::Unix(_, path) = self {
            // The next to bind it removes it otherwise.
            _ = std::fs::remove_file(path);
        }
    }
}

//! Where a server is.

use std::fmt;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use tamarack_base::{Error, ErrorKind, Result};

const SCHEME: &str = "tamarack://";
const LONGEST: usize = 1024;

/// A host and port, such as `db.example:7100` or `[::1]:7100`, or the path of a Unix socket, which
/// must have a `/`. It may have `tamarack://` in front.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Address(pub(crate) Place);

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Place {
    Tcp { host: String, port: u16 },
    Unix(PathBuf),
}

impl Address {
    /// That of a Unix socket.
    pub fn unix(path: impl AsRef<Path>) -> Self {
        Self(Place::Unix(path.as_ref().into()))
    }

    /// Those of a list with commas in between.
    pub fn parse_list(text: &str) -> Result<Vec<Self>> {
        text.split(',').map(str::parse).collect()
    }
}

impl From<SocketAddr> for Address {
    fn from(address: SocketAddr) -> Self {
        Self(Place::Tcp { host: address.ip().to_string(), port: address.port() })
    }
}

impl FromStr for Address {
    type Err = Error;

    /// The error does not quote the text, since someone may have put a token in it.
    fn from_str(text: &str) -> Result<Self> {
        let refuse = |fault: &str| Error::new(ErrorKind::InvalidArgument, fault);
        let text = match text.trim().split_at_checked(SCHEME.len()) {
            Some((scheme, rest)) if scheme.eq_ignore_ascii_case(SCHEME) => rest,
            _ => text.trim(),
        };
        if text.len() > LONGEST
            || text.contains(['?', '\0'])
            || (text.contains('@') && !text.starts_with(['/', '.']))
        {
            return Err(refuse(
                "an address has no user, token or options; give the token apart from it",
            ));
        }
        let tcp =
            text.strip_suffix('/').unwrap_or(text).rsplit_once(':').and_then(|(host, port)| {
                let bracketed = host.strip_prefix('[').and_then(|host| host.strip_suffix(']'));
                let is_plain = !host.is_empty() && !host.contains([':', '/', '[', ' ']);
                Some(Place::Tcp {
                    host: bracketed.or(is_plain.then_some(host))?.into(),
                    port: port.parse().ok()?,
                })
            });
        let unix =
            || (text.contains('/') && !text.contains("://")).then(|| Place::Unix(text.into()));
        let advice = "an address is a host and a port, such as 127.0.0.1:7100, or the path of a Unix socket, such as ./shop.sock";
        tcp.or_else(unix).map(Self).ok_or_else(|| refuse(advice))
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Place::Tcp { host, port } if host.contains(':') => write!(f, "[{host}]:{port}"),
            Place::Tcp { host, port } => write!(f, "{host}:{port}"),
            Place::Unix(path) if path.is_absolute() || path.starts_with(".") => {
                path.display().fmt(f)
            }
            Place::Unix(path) => Path::new(".").join(path).display().fmt(f),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn addresses_are_parsed_and_secrets_in_them_are_not_repeated() {
        let shown = |text: &str| text.parse::<Address>().map(|it| it.to_string());
        for plain in ["localhost:7100", "[::1]:0", "/run/a@b:1.sock", "./shop.sock"] {
            assert_eq!(
                [shown(plain).unwrap(), shown(&format!("TAMARACK://{plain}")).unwrap()],
                [plain; 2]
            );
        }
        assert_eq!(
            Address::parse_list("tamarack://a:1, b:2/").unwrap(),
            ["a:1", "b:2"].map(|it| it.parse().unwrap())
        );
        for bad in [
            "",
            "host",
            ":1",
            "host:70000",
            "::1:5",
            "secret@host:1",
            "host:1?token=secret",
            "http://host:1",
        ] {
            assert!(!shown(bad).unwrap_err().to_string().contains("secret"), "{bad}");
        }
    }
}

//! Certificates. This is the only place that configures rustls.

use std::fmt::{self, Display};
use std::sync::Arc;

use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName};
use rustls::{ClientConfig, ClientConnection, RootCertStore, ServerConfig, ServerConnection};
use tamarack_base::{Error, ErrorKind, Result};

use crate::address::{Address, Place};

/// A server's certificate and key, for TLS 1.3.
#[derive(Clone)]
pub struct ServerTls(Arc<ServerConfig>);

/// The certificates that a client trusts.
#[derive(Clone)]
pub struct ClientTls {
    config: Arc<ClientConfig>,
    name: Option<String>,
}

#[expect(
    deprecated,
    reason = "it lacks post-quantum key exchange, but the other needs a large C build"
)]
fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

fn invalid<E: Display>(what: &str) -> impl FnOnce(E) -> Error {
    move |cause| Error::new(ErrorKind::InvalidArgument, format!("{what}: {cause}"))
}

fn certificates(pem: &[u8]) -> Result<Vec<CertificateDer<'static>>> {
    let all: Vec<_> = CertificateDer::pem_slice_iter(without_mark(pem))
        .collect::<Result<_, _>>()
        .map_err(invalid("a certificate is not valid PEM"))?;
    let none = || {
        Error::new(
            ErrorKind::InvalidArgument,
            "no certificate was found; it must be in PEM form, from a line with BEGIN CERTIFICATE",
        )
    };
    Some(all).filter(|all| !all.is_empty()).ok_or_else(none)
}

fn without_mark(pem: &[u8]) -> &[u8] {
    pem.strip_prefix("\u{feff}".as_bytes()).unwrap_or(pem)
}

impl ServerTls {
    /// From its chain of certificates, with its own first, and its private key.
    pub fn from_pem(chain: impl AsRef<[u8]>, key: impl AsRef<[u8]>) -> Result<Self> {
        // The parser's error could quote the key.
        let no_key = |_| {
            Error::new(
                ErrorKind::InvalidArgument,
                "no private key was found; it must be in PEM form, and have no password",
            )
        };
        let (chain, key) = (
            certificates(chain.as_ref())?,
            PrivateKeyDer::from_pem_slice(without_mark(key.as_ref())).map_err(no_key)?,
        );
        let builder =
            ServerConfig::builder_with_provider(provider()).with_safe_default_protocol_versions();
        let config = builder.and_then(|it| it.with_no_client_auth().with_single_cert(chain, key));
        let mut config =
            config.map_err(invalid("the certificate and the key cannot be used together"))?;
        // A ticket would arrive unasked, and make an idle connection look ended.
        config.send_tls13_tickets = 0;
        Ok(Self(Arc::new(config)))
    }

    pub(crate) fn start(&self) -> Result<ServerConnection> {
        ServerConnection::new(Arc::clone(&self.0)).map_err(invalid("cannot start TLS"))
    }
}

impl ClientTls {
    /// Trusts these authorities, or this self-signed certificate, and no others.
    pub fn trusting_pem(trusted: impl AsRef<[u8]>) -> Result<Self> {
        let mut roots = RootCertStore::empty();
        certificates(trusted.as_ref())?
            .into_iter()
            .try_for_each(|it| roots.add(it))
            .map_err(invalid("a certificate cannot be trusted"))?;
        let builder =
            ClientConfig::builder_with_provider(provider()).with_safe_default_protocol_versions();
        let config = builder
            .map_err(invalid("cannot start TLS"))?
            .with_root_certificates(roots)
            .with_no_client_auth();
        Ok(Self { config: Arc::new(config), name: None })
    }

    /// The name that the server's certificate must have. By default it is the address's host, or
    /// `localhost` for a Unix socket.
    #[must_use]
    pub fn server_name(self, name: impl Into<String>) -> Self {
        Self { name: Some(name.into()), ..self }
    }

    pub(crate) fn start(&self, address: &Address) -> Result<ClientConnection> {
        let host = if let Place::Tcp { host, .. } = &address.0 { host } else { "localhost" };
        let name = ServerName::try_from(self.name.as_deref().unwrap_or(host).to_owned())
            .map_err(invalid("the server's name"))?;
        ClientConnection::new(Arc::clone(&self.config), name).map_err(invalid("cannot start TLS"))
    }
}

impl fmt::Debug for ServerTls {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ServerTls").finish_non_exhaustive()
    }
}

impl fmt::Debug for ClientTls {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ClientTls").field("server_name", &self.name).finish_non_exhaustive()
    }
}

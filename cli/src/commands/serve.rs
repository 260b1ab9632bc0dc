//! `tamarack serve`

use std::io::{self, Write};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use bytesize::ByteSize;
use clap::{Args, value_parser};
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;
use tamarack::remote::{Address, Remote, Server, ServerConfig, ServerTls};

use super::WrongUsage;
use crate::arguments::{Location, Settings};
use crate::credentials::read_pem;
use crate::output::{self, Stdout};

const SIGNAL_CHECK: Duration = Duration::from_millis(50);

const EXAMPLES: &str = "\
Examples:
  openssl rand -hex 32 > token
  tamarack serve shop --listen 127.0.0.1:7100 --token-file token
  tamarack tables tamarack://127.0.0.1:7100 --token-file token

It prints `ready` once it serves. SIGTERM or Ctrl-C stops it, and SIGHUP reads the token file again.";

#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Serve {
    #[command(flatten)]
    db: Location,
    /// A host and port, or the path of a Unix socket; give it again for more
    #[arg(long, value_name = "ADDR", required = true)]
    listen: Vec<String>,
    /// Insist on TLS, with the chain of certificates in this PEM file
    #[arg(long, value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// The certificate's private key
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
    /// Listen beyond loopback without TLS, where others can read and change the traffic
    #[arg(long, conflicts_with = "tls_cert")]
    allow_plaintext: bool,
    /// The most connections at once [default: 1024]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..))]
    max_connections: Option<u32>,
    /// The most scans and queries that one client has open [default: 1024]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..))]
    max_cursors: Option<u32>,
    /// The longest call [default: 256MiB]
    #[arg(long, value_name = "SIZE")]
    max_frame: Option<ByteSize>,
    /// Roll back a transaction that is idle for so long [default: 60]
    #[arg(long, value_name = "SECONDS", value_parser = value_parser!(u32).range(1..))]
    idle_transaction: Option<u32>,
}

impl Serve {
    pub(super) fn run(&self, settings: &Settings) -> Result<()> {
        self.db.check_local()?;
        ensure!(
            !settings.credentials.has_client_tls(),
            WrongUsage("--tls-ca is for clients; a server takes --tls-cert and --tls-key")
        );
        let addresses = self
            .listen
            .iter()
            .map(|text| text.parse())
            .collect::<tamarack::Result<Vec<Address>>>()
            .context("--listen")?;
        let (config, [is_stopped, is_reloading]) = (self.config(settings)?, catch_signals()?);
        tracing_subscriber::fmt().with_writer(io::stderr).with_target(false).init();

        let db = self.db.open_or_create(settings)?;
        let server = db.new_server(config)?;
        for address in addresses {
            let advise = |error: tamarack::Error| match error.kind() {
                tamarack::ErrorKind::InvalidArgument => {
                    anyhow!("{error} (--tls-cert, --allow-plaintext)")
                }
                _ => error.into(),
            };
            output::note(format_args!(
                "listening on tamarack://{}",
                server.listen(address).map_err(advise)?
            ));
        }
        let mut out = Stdout::new();
        writeln!(out, "ready").and_then(|()| out.flush())?;

        while !is_stopped.load(SeqCst) && !server.is_closed() {
            if is_reloading.swap(false, SeqCst) {
                reload_tokens(&server, settings);
            }
            thread::sleep(SIGNAL_CHECK);
        }
        server.close();
        db.shutdown().context("the commits are safe, but the database did not close cleanly")
    }

    fn config(&self, settings: &Settings) -> Result<ServerConfig> {
        let mut config =
            ServerConfig::new(settings.credentials.tokens()?).allow_plaintext(self.allow_plaintext);
        if let (Some(chain), Some(key)) = (&self.tls_cert, &self.tls_key) {
            config = config.tls(
                ServerTls::from_pem(read_pem(chain)?, read_pem(key)?)
                    .context("--tls-cert and --tls-key")?,
            );
        }
        let config = self
            .max_connections
            .iter()
            .fold(config, |config, &count| config.max_connections(count as usize));
        let config = self
            .max_cursors
            .iter()
            .fold(config, |config, &count| config.max_cursors(count as usize));
        let config = self.max_frame.iter().fold(config, |config, size| {
            config.max_frame(size.as_u64().try_into().unwrap_or(usize::MAX))
        });
        Ok(self.idle_transaction.iter().fold(config, |config, &seconds| {
            config.idle_transaction_timeout(Duration::from_secs(seconds.into()))
        }))
    }
}

/// Flags for being told to stop, and to reload. Being told twice to stop ends it at once, as a kill does.
fn catch_signals() -> Result<[Arc<AtomicBool>; 2]> {
    let [is_stopped, is_reloading]: [Arc<AtomicBool>; 2] = Default::default();
    for signal in [SIGTERM, SIGINT] {
        flag::register_conditional_shutdown(signal, 1, Arc::clone(&is_stopped))?;
        flag::register(signal, Arc::clone(&is_stopped))?;
    }
    #[cfg(unix)]
    flag::register(signal_hook::consts::SIGHUP, Arc::clone(&is_reloading))?;
    Ok([is_stopped, is_reloading])
}

fn reload_tokens(server: &Server, settings: &Settings) {
    match settings.credentials.tokens() {
        Ok(tokens) => {
            server.set_tokens(tokens);
            output::note("the tokens have been read again");
        }
        Err(error) => output::note(format_args!("the tokens stay as they were: {error:#}")),
    }
}

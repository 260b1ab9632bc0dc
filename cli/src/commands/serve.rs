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
use clap::{Args, ValueEnum, value_parser};
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;
use tamarack::remote::{Address, ClientTls, Remote, Server, ServerConfig, ServerTls};
use tamarack::replicate::{Replicate, ReplicatorConfig};
use tamarack::{Database, Role};
use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::prelude::*;

use crate::arguments::{Location, Settings};
use crate::credentials::read_pem;
use crate::failure::WrongUsage;
use crate::output::{self, Stdout};

const SIGNAL_CHECK: Duration = Duration::from_millis(50);

const EXAMPLES: &str = "\
Examples:
  openssl rand -hex 32 > token
  tamarack serve shop --listen 127.0.0.1:7100 --token-file token
  tamarack tables tamarack://127.0.0.1:7100 --token-file token

  tamarack serve a/shop --listen 127.0.0.1:7101 --token-file token --replicate
  tamarack serve b/shop --listen 127.0.0.1:7102 --token-file token --replicate --seed 127.0.0.1:7101

It prints `ready` once it serves. SIGTERM or Ctrl-C stops it, and SIGHUP reads the token file again.";

#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Serve {
    #[command(flatten)]
    db: Location,
    /// A host and port, or the path of a Unix socket; give it again for more
    #[arg(long, value_name = "ADDR", required = true)]
    listen: Vec<String>,
    /// Be a member of a group, at the first --listen address: return to it, join the seeds', or found one
    #[arg(long)]
    replicate: bool,
    /// The address of any member of the group to join; give it again for more
    #[arg(long, value_name = "ADDR", requires = "replicate")]
    seed: Vec<String>,
    /// Where others reach this member, if not where it listens
    #[arg(long, value_name = "ADDR", requires = "replicate")]
    advertise: Option<String>,
    /// A standby votes but does not lead, and an observer does neither [default: the last, or normal]
    #[arg(long, requires = "replicate")]
    role: Option<RoleName>,
    /// Raise it, on every member, for slow disks or a slow network [default: 400]
    #[arg(long, value_name = "MILLISECONDS", requires = "replicate")]
    election_timeout: Option<u64>,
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

#[derive(Clone, Copy, ValueEnum)]
enum RoleName {
    Normal,
    Standby,
    Observer,
}

impl Serve {
    pub(super) fn run(&self, settings: &Settings) -> Result<()> {
        self.db.check_local()?;
        let tls = self.tls(settings)?;
        let mut addresses = self
            .listen
            .iter()
            .map(|text| text.parse())
            .collect::<tamarack::Result<Vec<Address>>>()
            .context("--listen")?;
        let (config, [is_stopped, is_reloading]) =
            (self.config(settings, tls.0.clone())?, catch_signals()?);
        // The consensus library tells of every message that a member misses.
        let filter = Targets::new()
            .with_default(LevelFilter::INFO)
            .with_target("openraft", LevelFilter::OFF);
        tracing_subscriber::fmt()
            .with_writer(io::stderr)
            .with_target(false)
            .finish()
            .with(filter)
            .init();

        let db = match self.replicate {
            true => self.open_member(settings, tls, &mut addresses[0])?,
            false => self.db.open_or_create(settings)?,
        };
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

        let mut membership = Ok(());
        while !is_stopped.load(SeqCst) && !server.is_closed() && membership.is_ok() {
            if is_reloading.swap(false, SeqCst) {
                reload_tokens(&server, settings, self.replicate);
            }
            thread::sleep(SIGNAL_CHECK);
            membership = db.members().map(drop);
        }
        // While it still serves, so that its clients are sent on to the next leader.
        _ = membership.is_ok().then(|| db.failover());
        server.close();
        let closed =
            db.shutdown().context("the commits are safe, but the database did not close cleanly");
        membership.context("it cannot go on as a member").and(closed)
    }

    /// How it answers, and how it calls other members.
    fn tls(&self, settings: &Settings) -> Result<(Option<ServerTls>, Option<ClientTls>)> {
        let calling = settings.credentials.client_tls()?;
        let fault = match (self.replicate && self.tls_cert.is_some(), calling.is_some()) {
            (true, false) => {
                Some("members call each other too, so give --tls-ca with the certificates to trust")
            }
            (false, true) => {
                Some("--tls-ca is for clients and members; a server takes --tls-cert and --tls-key")
            }
            _ => None,
        };
        fault.map_or(Ok(()), |fault| Err(WrongUsage(fault)))?;
        let Some((chain, key)) = self.tls_cert.as_ref().zip(self.tls_key.as_ref()) else {
            return Ok((None, calling));
        };
        let answering = ServerTls::from_pem(read_pem(chain)?, read_pem(key)?)
            .context("--tls-cert and --tls-key")?;
        Ok((Some(answering), calling))
    }

    /// Changes `address` to the one that it has in its group.
    fn open_member(
        &self,
        settings: &Settings,
        tls: (Option<ServerTls>, Option<ClientTls>),
        address: &mut Address,
    ) -> Result<Database> {
        let tokens = settings.credentials.tokens()?;
        let member = match &self.advertise {
            Some(advertised) => ReplicatorConfig::new(advertised, tokens).listen(&*address),
            None => {
                let is_wildcard =
                    ["0.0.0.0:", "[::]:"].iter().any(|host| address.to_string().starts_with(host));
                ensure!(
                    !is_wildcard,
                    WrongUsage(
                        "others cannot reach a member at that address; add --advertise HOST:PORT"
                    )
                );
                ReplicatorConfig::new(&*address, tokens)
            }
        };
        let member = self
            .seed
            .iter()
            .fold(member.allow_plaintext(self.allow_plaintext), ReplicatorConfig::seed);
        let member = tls
            .0
            .zip(tls.1)
            .into_iter()
            .fold(member, |member, (answering, calling)| member.tls(answering, calling));
        let member = self
            .election_timeout
            .map(Duration::from_millis)
            .into_iter()
            .fold(member, ReplicatorConfig::election_timeout);
        let member = self.role.iter().fold(member, |member, role| {
            member.role(match role {
                RoleName::Normal => Role::Normal,
                RoleName::Standby => Role::Standby,
                RoleName::Observer => Role::Observer,
            })
        });
        let db = Database::open(self.db.config(settings)?.replicate(member))?;
        let own = db.members()?.into_iter().find(|member| member.is_local);
        *address = own.context("the group does not list this member")?.address.parse()?;
        Ok(db)
    }

    fn config(&self, settings: &Settings, tls: Option<ServerTls>) -> Result<ServerConfig> {
        let config =
            ServerConfig::new(settings.credentials.tokens()?).allow_plaintext(self.allow_plaintext);
        let config = tls.into_iter().fold(config, ServerConfig::tls);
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

fn reload_tokens(server: &Server, settings: &Settings, is_member: bool) {
    match settings.credentials.tokens() {
        Ok(tokens) => {
            server.set_tokens(tokens);
            let among_members =
                if is_member { "; among members they change at a restart" } else { "" };
            output::note(format_args!("the tokens have been read again{among_members}"));
        }
        Err(error) => output::note(format_args!("the tokens stay as they were: {error:#}")),
    }
}

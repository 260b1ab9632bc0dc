//! What it takes to reach a server, or to be one.

use std::path::{Path, PathBuf};
use std::{env, fs};

use anyhow::{Context, Result, bail};
use clap::Args;
use tamarack::Database;
use tamarack::remote::{ClientConfig, ClientTls, Pipelining, Remote, Tokens};

use crate::failure::WrongUsage;

const TOKEN_VARIABLE: &str = "TAMARACK_TOKEN";
const LONGEST_PEM: u64 = 4 << 20;

#[derive(Args)]
pub(crate) struct Credentials {
    /// For a server: a file with its token, or with two on two lines [default: `TAMARACK_TOKEN`]
    #[arg(long, global = true, value_name = "FILE", display_order = 102)]
    token_file: Option<PathBuf>,
    /// Connect with TLS, and trust the certificates in this PEM file
    #[arg(long, global = true, value_name = "FILE", display_order = 103)]
    tls_ca: Option<PathBuf>,
    /// The name that the server's certificate must have [default: the address's host]
    #[arg(long, global = true, value_name = "NAME", requires = "tls_ca", display_order = 104)]
    tls_name: Option<String>,
    /// Use just that member of a group, with the data that it has, and not the leader
    #[arg(long, global = true, display_order = 105)]
    direct: bool,
}

impl Credentials {
    pub(crate) fn tokens(&self) -> Result<Tokens> {
        match (&self.token_file, env::var(TOKEN_VARIABLE)) {
            (Some(path), _) => Ok(Tokens::from_file(path)?),
            (None, Ok(text)) => Tokens::parse(&text).context(TOKEN_VARIABLE),
            (None, Err(env::VarError::NotUnicode(_))) => bail!("{TOKEN_VARIABLE} is not UTF-8"),
            (None, Err(env::VarError::NotPresent)) => bail!(WrongUsage(
                "a server needs a token: set TAMARACK_TOKEN, or pass --token-file"
            )),
        }
    }

    pub(crate) fn client_tls(&self) -> Result<Option<ClientTls>> {
        let Some(path) = &self.tls_ca else { return Ok(None) };
        let tls =
            ClientTls::trusting_pem(read_pem(path)?).with_context(|| path.display().to_string())?;
        Ok(Some(self.tls_name.iter().fold(tls, ClientTls::server_name)))
    }

    pub(crate) fn connect(&self, address: &str) -> Result<Database> {
        self.connect_with(address, self.direct)
    }

    pub(crate) fn connect_directly(&self, address: &str) -> Result<Database> {
        self.connect_with(address, true)
    }

    fn connect_with(&self, address: &str, is_direct: bool) -> Result<Database> {
        let config = ClientConfig::new(address, self.tokens()?).pipelining(Pipelining::Always);
        let config = self.client_tls()?.into_iter().fold(config, ClientConfig::tls);
        Ok(Database::connect(config.direct(is_direct).stale_reads(is_direct))?)
    }
}

pub(crate) fn read_pem(path: &Path) -> Result<Vec<u8>> {
    use std::io::Read;
    let mut bytes = Vec::new();
    let read = fs::File::open(path).and_then(|file| file.take(LONGEST_PEM).read_to_end(&mut bytes));
    read.map(|_| bytes).with_context(|| format!("cannot read {}", path.display()))
}

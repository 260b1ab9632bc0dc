//! `tamarack kv get`

use std::io::Write;

use anyhow::{Context, Result};
use clap::Args;

use crate::arguments::{Bytes, IndexLocation, Settings};
use crate::output::Stdout;
use crate::quoting::{excerpt, quote_if_needed};

#[derive(Args)]
#[command(allow_negative_numbers = true)]
pub(crate) struct Get {
    #[command(flatten)]
    index: IndexLocation,
    /// The key
    key: Bytes,
}

impl Get {
    pub(super) fn run(&self, settings: &Settings) -> Result<()> {
        let (_, index) = self.index.open(settings)?;
        let value = index
            .load(None, &*self.key)?
            .with_context(|| format!("key {} not found in {}", excerpt(&self.key), self.index))?;
        let mut out = Stdout::new();
        if Stdout::is_terminal() {
            out.write_all(quote_if_needed(&value, &['\t', '\n']).as_bytes())?;
        } else {
            out.write_all(&value)?;
        }
        out.write_all(b"\n")?;
        Ok(out.flush()?)
    }
}

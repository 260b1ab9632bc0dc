//! `tamarack compact`

use anyhow::Result;
use bytesize::ByteSize;
use clap::Args;

use crate::arguments::{Location, Settings};
use crate::output;
use crate::progress::Stages;

#[derive(Args)]
#[command(after_help = "Example:\n  tamarack compact shop --target 0.9")]
pub(crate) struct Compact {
    #[command(flatten)]
    db: Location,
    /// The share of the file that should be in use afterwards, from 0 to 1
    #[arg(long, value_name = "SHARE", default_value = "1", value_parser = parse_share)]
    target: f64,
}

fn parse_share(text: &str) -> Result<f64, &'static str> {
    text.parse()
        .ok()
        .filter(|share| (0.0..=1.0).contains(share))
        .ok_or("give a number from 0 to 1, such as 0.9")
}

impl Compact {
    pub(super) fn run(&self, settings: &Settings) -> Result<()> {
        let db = self.db.open_to_write(settings)?;
        let compaction = db.compact_file(self.target, &Stages::new())?;
        db.close()?;
        let (before, after) = (ByteSize(compaction.bytes_before), ByteSize(compaction.bytes_after));
        let rest = if compaction.is_target_met {
            ""
        } else {
            "; it still has gaps, which a rebuild would close"
        };
        output::note(format_args!("compacted {} from {before} to {after}{rest}", self.db));
        Ok(())
    }
}

//! `tamarack shell`

mod completion;
mod session;

use std::io::{self, BufRead, IsTerminal};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use anyhow::{Context, Result};
use clap::Args;
use completion::Names;
use rustyline::error::ReadlineError;
use rustyline::history::FileHistory;
use rustyline::{CompletionType, Config, Editor};
use session::{Next, Session};

use crate::arguments::{Location, Settings};
use crate::failure::SilentFailure;
use crate::output::{self, Format};

/// At a prompt, a query prints this many rows until `.limit` says otherwise.
const ROWS_AT_A_PROMPT: u64 = 100;
const HISTORY_LINES: usize = 1000;

#[derive(Args)]
#[command(
    after_help = "Examples:\n  tamarack shell shop\n  echo 'items {name} price > 5' | tamarack shell shop --format csv"
)]
pub(crate) struct Shell {
    #[command(flatten)]
    db: Location,
    /// How to print rows, until .format says otherwise
    #[arg(long, default_value = "table")]
    format: Format,
}

impl Shell {
    pub(super) fn run(&self, settings: &Settings) -> Result<()> {
        let mut session = Session::new(self.db.open(settings)?, self.format);
        if io::stdin().is_terminal() { prompt(session) } else { run_script(&mut session) }
    }
}

/// Goes on after an error, and fails at the end.
fn run_script(session: &mut Session) -> Result<()> {
    let mut has_failed = false;
    for line in io::stdin().lock().lines() {
        match session
            .run(line.context("cannot read standard input")?.trim_start_matches('\u{feff}'))
        {
            Ok(Next::Quit) => break,
            Ok(Next::GoOn) => {}
            Err(error) if output::is_closed_pipe(&error) => return Err(error),
            Err(error) => {
                output::report(&error);
                has_failed = true;
            }
        }
    }
    if has_failed { Err(SilentFailure.into()) } else { Ok(()) }
}

fn history_file() -> Option<PathBuf> {
    match std::env::var_os("TAMARACK_HISTORY") {
        Some(path) => Some(path.into()).filter(|path: &PathBuf| !path.as_os_str().is_empty()),
        None => std::env::home_dir().map(|home| home.join(".tamarack_history")),
    }
}

fn prompt(mut session: Session) -> Result<()> {
    let config = Config::builder()
        .completion_type(CompletionType::List)
        .max_history_size(HISTORY_LINES)?
        .build();
    let mut editor: Editor<Names, FileHistory> = Editor::with_config(config)?;
    editor.set_helper(Some(Names::of(&session.db)?));
    let mut history = history_file();
    // There is none the first time.
    history.iter().for_each(|file| _ = editor.load_history(file));
    let stop = Arc::clone(&session.stop);
    ctrlc::set_handler(move || stop.store(true, Relaxed)).context("cannot catch Ctrl-C")?;
    (session.limit, session.is_at_prompt) = (Some(ROWS_AT_A_PROMPT), true);
    output::note(
        "Type a table's name and a query, or .help. Tab completes names, and Ctrl-D leaves.",
    );
    loop {
        let line = match editor.readline("tamarack> ") {
            Err(ReadlineError::Interrupted) => continue,
            Err(ReadlineError::Eof) => return Ok(()),
            line => line?,
        };
        if editor.add_history_entry(&line)?
            && let Some(Err(error)) = history.as_ref().map(|file| editor.append_history(file))
        {
            output::note(format_args!("note: the history cannot be saved: {error}"));
            history = None;
        }
        session.stop.store(false, Relaxed);
        match session.run(&line) {
            Ok(Next::Quit) => return Ok(()),
            Ok(Next::GoOn) => {}
            Err(error) => output::report(&error),
        }
    }
}

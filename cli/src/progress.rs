//! How much is done: counts and bars. Bars show only when standard error is a terminal, and vanish when dropped.

use std::ops::ControlFlow;
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};
use tamarack::{Observer, Progress, Stage};

/// For reading `length` bytes, or an unknown number.
pub(crate) fn byte_progress(length: Option<u64>) -> ProgressBar {
    match length {
        Some(length) => {
            styled(ProgressBar::new(length), "{prefix}{wide_bar} {bytes}/{total_bytes}, {eta}")
        }
        None => styled(ProgressBar::no_length(), "{spinner} {bytes} read"),
    }
}

/// For work that cannot say how far it is.
pub(crate) fn spinner(doing: &'static str) -> ProgressBar {
    let bar = styled(ProgressBar::no_length(), "{spinner} {msg}, {elapsed}").with_message(doing);
    if !bar.is_hidden() {
        bar.enable_steady_tick(Duration::from_millis(100));
    }
    bar
}

/// For a task of the library's.
pub(crate) struct Stages(ProgressBar);

impl Stages {
    const STEPS: u64 = 1000;

    pub(crate) fn new() -> Self {
        Self(styled(ProgressBar::new(Self::STEPS), "{msg} {wide_bar} {percent}%, {elapsed}"))
    }
}

impl Observer for Stages {
    fn progress(&self, progress: Progress) -> ControlFlow<()> {
        self.0.set_position((progress.fraction * Self::STEPS as f64) as u64);
        self.0.set_message(match progress.stage {
            Stage::Packing => "filling pages",
            Stage::Moving => "moving pages",
            Stage::Checking => "verifying",
            _ => "copying",
        });
        ControlFlow::Continue(())
    }
}

fn styled(bar: ProgressBar, template: &'static str) -> ProgressBar {
    bar.with_style(ProgressStyle::with_template(template).expect("the templates are constants"))
}

/// `1 line` or `2 lines`.
pub(crate) fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

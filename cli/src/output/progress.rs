//! Progress bars. They show only when standard error is a terminal, and vanish when dropped.

use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};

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

fn styled(bar: ProgressBar, template: &'static str) -> ProgressBar {
    bar.with_style(ProgressStyle::with_template(template).expect("the templates are constants"))
}

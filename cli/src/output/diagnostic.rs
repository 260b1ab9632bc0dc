//! Errors that underline their place in a query.

use std::fmt;
use std::io::{self, IsTerminal};

use ariadne::{Color, Config, IndexType, Label, Report, ReportKind, Source};

use crate::quoting::{is_hidden, push_visible};

/// A longer text is not shown: the message has an excerpt.
const LONGEST_SHOWN: usize = 2000;

/// An error with a span, and the text that it is about.
#[derive(Debug)]
pub(crate) struct Underlined {
    error: tamarack::Error,
    label: &'static str,
    text: String,
}

/// For `map_err`. `label` says what the text is.
pub(crate) fn underline(
    label: &'static str,
    text: &str,
) -> impl Fn(tamarack::Error) -> anyhow::Error {
    move |error| match error.span() {
        Some(span) if text.len() <= LONGEST_SHOWN && text.get(span.clone()).is_some() => {
            Underlined { error, label, text: text.into() }.into()
        }
        _ => error.into(),
    }
}

impl Underlined {
    pub(super) fn print(&self) {
        // Each stand-in has the length of what it hides, so that the span stays right.
        let hide = |it: char| {
            if is_hidden(it) && it != '\n' { " ".repeat(it.len_utf8()) } else { it.into() }
        };
        let text = self.text.chars().map(hide).collect::<String>() + " ";
        let span = self.error.span().unwrap_or_default();
        let span = (self.label, span.start..text.ceil_char_boundary(span.end.max(span.start + 1)));
        let (whole, mut message) = (self.error.to_string(), String::new());
        let end = [" (at character ", " (at the end)"].iter().find_map(|place| whole.find(place));
        whole[..end.unwrap_or(whole.len())].chars().for_each(|it| push_visible(&mut message, it));

        let has_color = io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none();
        let report = Report::build(ReportKind::Custom("error", Color::Red), span.clone())
            .with_config(Config::new().with_index_type(IndexType::Byte).with_color(has_color))
            .with_message(message)
            .with_label(Label::new(span).with_message("here").with_color(Color::Red));
        let mut printed = Vec::new();
        _ = report.finish().write((self.label, Source::from(text)), &mut printed);
        let printed = String::from_utf8_lossy(&printed);
        // A custom kind is coloured whatever the settings say.
        let printed = match printed.split_once("error:") {
            Some((_, rest)) if !has_color => {
                format!("error:{}", rest.trim_start_matches("\x1b[0m"))
            }
            _ => printed.into(),
        };
        _ = io::Write::write_all(&mut io::stderr(), printed.as_bytes());
    }
}

impl fmt::Display for Underlined {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.error.fmt(f)
    }
}

impl std::error::Error for Underlined {}

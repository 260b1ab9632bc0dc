//! Results go to standard output; notes and progress to standard error.

mod csv;
mod diagnostic;
mod jsonl;
mod rows;
mod sink;
mod table;
mod values;

use std::fmt::Display;
use std::io::{self, BufWriter, IsTerminal, StdoutLock, Write};

pub(crate) use diagnostic::underline;
pub(crate) use jsonl::json_object;
pub(crate) use rows::{Cell, Format, Style, write_records};
pub(crate) use sink::Sink;

use crate::quoting::push_visible;

/// Standard output, buffered. Flush it, or the last error is lost.
pub(crate) struct Stdout(BufWriter<StdoutLock<'static>>);

impl Stdout {
    pub(crate) fn new() -> Self {
        Self(BufWriter::with_capacity(64 << 10, io::stdout().lock()))
    }

    pub(crate) fn is_terminal() -> bool {
        io::stdout().is_terminal()
    }
}

impl Write for Stdout {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes).map_err(|cause| name_stdout(&cause))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush().map_err(|cause| name_stdout(&cause))
    }
}

fn name_stdout(cause: &io::Error) -> io::Error {
    io::Error::new(cause.kind(), format!("cannot write to standard output: {cause}"))
}

/// Whether the error is only that the reader of the output has seen enough.
pub(crate) fn is_closed_pipe(error: &anyhow::Error) -> bool {
    let cause =
        error.downcast_ref().or_else(|| error.downcast_ref().and_then(tamarack::Error::io_error));
    cause.map(io::Error::kind) == Some(io::ErrorKind::BrokenPipe)
}

/// Prints an error on standard error.
pub(crate) fn report(error: &anyhow::Error) {
    match error.downcast_ref::<diagnostic::Underlined>() {
        Some(underlined) => underlined.print(),
        None if error.downcast_ref().map(tamarack::Error::kind)
            == Some(tamarack::ErrorKind::WrongKey) =>
        {
            note(format_args!("error: {error:#} (--key-file)"));
        }
        None => note(format_args!("error: {error:#}")),
    }
}

/// Prints a line on standard error, with its control characters escaped.
pub(crate) fn note(message: impl Display) {
    let mut line = String::new();
    message.to_string().chars().for_each(|character| push_visible(&mut line, character));
    line.push('\n');
    // There is nowhere left to report a failure.
    let _ = io::stderr().write_all(line.as_bytes());
}

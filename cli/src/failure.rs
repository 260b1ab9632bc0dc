//! The failures that end a command in a way of their own.

use std::fmt;

/// Ends a command with status 1 and no message.
#[derive(Debug)]
pub(crate) struct SilentFailure;

impl fmt::Display for SilentFailure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the command did not finish")
    }
}

impl std::error::Error for SilentFailure {}

/// Ends a command with status 2, for arguments that do not go together.
#[derive(Debug)]
pub(crate) struct WrongUsage(pub(crate) &'static str);

impl fmt::Display for WrongUsage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.0)
    }
}

impl std::error::Error for WrongUsage {}

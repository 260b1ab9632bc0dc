//! The secrets that admit a client.

use std::fmt;
use std::fs::File;
use std::io::Read;
use std::path::Path;

use ring::hmac;
use tamarack_base::{Error, ErrorKind, Result};

const SHORTEST: usize = 16;
const LONGEST_FILE: u64 = 64 << 10;

/// A secret that a server and its clients share. It cannot be read back or printed.
#[derive(Clone)]
pub struct Token(hmac::Key);

/// One token, or two while one is taking the place of the other. Any that both sides have will do.
#[derive(Clone, Debug)]
pub struct Tokens(pub(crate) Vec<Token>);

impl Token {
    /// It must have at least 16 bytes, and should be random.
    pub fn new(secret: impl AsRef<[u8]>) -> Result<Self> {
        if secret.as_ref().len() < SHORTEST {
            let message = format!(
                "a token must have at least {SHORTEST} bytes; to make one, run: openssl rand -hex 32"
            );
            return Err(Error::new(ErrorKind::InvalidArgument, message));
        }
        Ok(Self(hmac::Key::new(hmac::HMAC_SHA256, secret.as_ref())))
    }

    pub(crate) fn prove(&self, statement: &[u8]) -> hmac::Tag {
        hmac::sign(&self.0, statement)
    }

    /// In constant time.
    pub(crate) fn accepts(&self, statement: &[u8], proof: &[u8]) -> bool {
        hmac::verify(&self.0, statement, proof).is_ok()
    }
}

impl Tokens {
    /// Those of a text with one on each line. Blank lines, and spaces around a token, are left out.
    pub fn parse(text: &str) -> Result<Self> {
        let lines = text
            .trim_start_matches('\u{feff}')
            .split(['\n', '\r'])
            .map(str::trim)
            .filter(|line| !line.is_empty());
        match lines.map(Token::new).collect::<Result<Vec<Token>>>()? {
            tokens if (1..=2).contains(&tokens.len()) => Ok(Self(tokens)),
            tokens => Err(Error::new(
                ErrorKind::InvalidArgument,
                format!("there must be one token or two, not {}", tokens.len()),
            )),
        }
    }

    /// The same, from a file of UTF-8 of up to 64 KiB.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self> {
        let (path, mut bytes) = (path.as_ref(), Vec::new());
        let read =
            File::open(path).and_then(|file| file.take(LONGEST_FILE + 1).read_to_end(&mut bytes));
        read.map_err(|cause| Error::io("read the token file", path, cause))?;
        let text = str::from_utf8(&bytes)
            .ok()
            .filter(|text| text.len() as u64 <= LONGEST_FILE && !text.contains('\0'));
        let text = text.ok_or_else(|| {
            Error::new(ErrorKind::InvalidArgument, "it is not UTF-8 text of up to 64 KiB")
        });
        text.and_then(Self::parse)
            .map_err(|error| error.context(format_args!("the token file {}", path.display())))
    }
}

impl From<Token> for Tokens {
    fn from(token: Token) -> Self {
        Self(vec![token])
    }
}

impl From<[Token; 2]> for Tokens {
    fn from(tokens: [Token; 2]) -> Self {
        Self(tokens.into())
    }
}

impl fmt::Debug for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Token(..)")
    }
}

//! Splitting text into tokens.

use std::borrow::Cow;

use tamarack_base::{Error, Result};

use super::{MAX_QUERY_LEN, Span, error_at, literals};
use crate::{DataType, Datum};

/// Longer ones come before their prefixes.
const SYMBOLS: [&str; 30] = [
    "==", "!=", "<=", ">=", "&&", "||", "..", "{", "}", "(", ")", "[", "]", ",", ";", ":", ".",
    "*", "+", "-", "/", "%", "!", "~", "=", "<", ">", "&", "|", "^",
];
const KEYWORDS: [&str; 4] = ["true", "false", "null", "in"];

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Token {
    Name(String),
    Literal(Datum, Option<DataType>),
    /// Left as text, because its type depends on a sign before it.
    Number,
    /// With its number, if it has one.
    Argument(Option<usize>),
    Symbol(&'static str),
    End,
}

fn starts_name(character: char) -> bool {
    character.is_alphabetic() || character == '_'
}

fn continues_name(character: char) -> bool {
    character.is_alphanumeric() || character == '_'
}

/// A column's name as a query must write it: in backticks unless it is plain.
pub fn quote(name: &str) -> Cow<'_, str> {
    let is_plain = |part: &str| {
        part.starts_with(starts_name)
            && part.chars().all(continues_name)
            && !KEYWORDS.contains(&part)
    };
    match name.split('.').all(is_plain) {
        true => name.into(),
        false => format!("`{}`", name.replace('`', "``")).into(),
    }
}

/// The tokens of a text, with a place among them.
pub(super) struct Tokens<'a> {
    pub(super) text: &'a str,
    tokens: Vec<(Token, Span)>,
    next: usize,
}

impl<'a> Tokens<'a> {
    pub(super) fn new(text: &'a str) -> Result<Self> {
        if text.len() > MAX_QUERY_LEN {
            let message = format!(
                "the query has {} bytes, over the limit of {MAX_QUERY_LEN}; pass long values as arguments",
                text.len()
            );
            return Err(Error::query(message, text.floor_char_boundary(MAX_QUERY_LEN)..text.len()));
        }
        let (mut tokens, mut rest) = (Vec::new(), text.trim_start());
        while !rest.is_empty() {
            let start = text.len() - rest.len();
            let (token, len) =
                first_token(rest).map_err(|(len, why)| error_at(text, start..start + len, why))?;
            tokens.push((token, start..start + len));
            rest = rest[len..].trim_start();
        }
        tokens.push((Token::End, text.len()..text.len()));
        Ok(Self { text, tokens, next: 0 })
    }

    pub(super) fn peek(&self) -> &Token {
        self.peek_past(0)
    }

    pub(super) fn peek_past(&self, skipped: usize) -> &Token {
        &self.tokens[(self.next + skipped).min(self.tokens.len() - 1)].0
    }

    /// That of the next token.
    pub(super) fn span(&self) -> Span {
        self.tokens[self.next].1.clone()
    }

    /// From `start` to the end of the last token taken.
    pub(super) fn span_from(&self, start: usize) -> Span {
        start..self.tokens[self.next.saturating_sub(1)].1.end.max(start)
    }

    pub(super) fn take(&mut self) -> Token {
        let token = std::mem::replace(&mut self.tokens[self.next].0, Token::End);
        self.next = (self.next + 1).min(self.tokens.len() - 1);
        token
    }

    pub(super) fn is_at(&self, symbol: &'static str) -> bool {
        *self.peek() == Token::Symbol(symbol)
    }

    /// Takes the next token if it is `symbol`.
    pub(super) fn accept(&mut self, symbol: &'static str) -> bool {
        let is_there = self.is_at(symbol);
        self.next += usize::from(is_there);
        is_there
    }

    pub(super) fn expect(&mut self, symbol: &'static str) -> Result<()> {
        if self.accept(symbol) { Ok(()) } else { Err(self.expected(&format!("`{symbol}`"))) }
    }

    /// A name, with the dots and names that follow it.
    pub(super) fn path(&mut self, what: &str) -> Result<String> {
        let Token::Name(mut path) = self.peek().clone() else { return Err(self.expected(what)) };
        self.next += 1;
        while let (true, Token::Name(part)) = (self.is_at("."), self.peek_past(1)) {
            path.extend([".", part]);
            self.next += 2;
        }
        Ok(path)
    }

    pub(super) fn expected(&self, what: &str) -> Error {
        let word =
            if let Token::Name(name) = self.peek() { name.to_lowercase() } else { String::new() };
        let hint = match &*word {
            _ if self.is_at("=") => "; to compare, write `==`",
            _ if self.is_at("..") => "; a range can only be a window's frame",
            "and" => "; write `&&`",
            "or" => "; write `||`",
            "is" => "; write `== null` or `!= null`",
            "like" => "; use starts_with, ends_with or contains",
            _ => "",
        };
        error_at(self.text, self.span(), format_args!("expected {what}{hint}"))
    }
}

/// The token at the start of `rest`, and its length; or the length at fault, and why.
fn first_token(rest: &str) -> Result<(Token, usize), (usize, &'static str)> {
    let run = |from: usize, belongs: fn(char) -> bool| {
        rest[from..].find(|it| !belongs(it)).map_or(rest.len(), |len| from + len)
    };
    match rest.chars().next().unwrap_or_default() {
        '\'' | '"' => literals::text(rest)
            .map(|(text, len)| (Token::Literal(Datum::Text(text), Some(DataType::Text)), len)),
        '`' => literals::quoted_name(rest).map(|(name, len)| (Token::Name(name), len)),
        '0'..='9' => Ok((Token::Number, literals::number_len(rest))),
        '?' => {
            let len = run(1, |it| it.is_ascii_digit());
            Ok((
                Token::Argument((len > 1).then(|| rest[1..len].parse().unwrap_or(usize::MAX))),
                len,
            ))
        }
        first if starts_name(first) => {
            let word = &rest[..run(0, continues_name)];
            let token = match word {
                "true" | "false" => {
                    Token::Literal(Datum::Bool(word == "true"), Some(DataType::Bool))
                }
                "null" => Token::Literal(Datum::Null, None),
                "in" => Token::Symbol("in"),
                _ => Token::Name(word.into()),
            };
            Ok((token, word.len()))
        }
        first => match SYMBOLS.iter().find(|symbol| rest.starts_with(**symbol)) {
            Some(symbol) => Ok((Token::Symbol(symbol), symbol.len())),
            None => Err((
                first.len_utf8(),
                "this character means nothing here; put an unusual name in backticks",
            )),
        },
    }
}

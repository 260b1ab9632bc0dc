//! Writing any bytes as harmless text, and reading them back.
//!
//! Ordinary text stands for itself, backslashes and all. Anything else is quoted as Bash would
//! have it: `$'two\nlines'`. A field counts as quoted only if those quotes hold a backslash or
//! nothing. Text that happens to look so is itself quoted, so no two byte strings are written alike.

use std::borrow::Cow;

use anyhow::{Context, Result};

const EXCERPT_BYTES: usize = 60;

/// `bytes` as they are if they are text with no control characters but `allowed`, else quoted.
pub(crate) fn quote_if_needed<'a>(bytes: &'a [u8], allowed: &[char]) -> Cow<'a, str> {
    match str::from_utf8(bytes) {
        Ok(text) if is_plain(text, allowed) => text.into(),
        _ => quote(bytes).into(),
    }
}

fn is_plain(text: &str, allowed: &[char]) -> bool {
    // Without an early exit this is vectorised, and it settles most fields.
    let is_printable_ascii = text.bytes().fold(true, |all, byte| all & matches!(byte, b' '..=b'~'));
    (is_printable_ascii || !text.chars().any(|it| is_hidden(it) && !allowed.contains(&it)))
        && inside_quotes(text.as_bytes()).is_none()
}

/// Whether a terminal would obey it, or a reader would drop it as a byte-order mark.
pub(crate) fn is_hidden(character: char) -> bool {
    character.is_control() || character == '\u{feff}'
}

fn inside_quotes(field: &[u8]) -> Option<&[u8]> {
    let inside = field.strip_prefix(b"$'")?.strip_suffix(b"'")?;
    (inside.is_empty() || inside.contains(&b'\\')).then_some(inside)
}

fn quote(bytes: &[u8]) -> String {
    let mut quoted = String::from("$'");
    for chunk in bytes.utf8_chunks() {
        for character in chunk.valid().chars() {
            if matches!(character, '\\' | '\'') {
                quoted.push('\\');
            }
            push_visible(&mut quoted, character);
        }
        push_escaped(&mut quoted, chunk.invalid());
    }
    quoted + "'"
}

/// Appends a character, or its escape if it is hidden.
pub(crate) fn push_visible(text: &mut String, character: char) {
    if is_hidden(character) {
        push_escaped(text, character.encode_utf8(&mut [0; 4]).as_bytes());
    } else {
        text.push(character);
    }
}

fn push_escaped(text: &mut String, bytes: &[u8]) {
    text.extend(bytes.escape_ascii().map(char::from));
}

/// The bytes that a field stands for.
pub(crate) fn unquote(field: &[u8]) -> Result<Cow<'_, [u8]>> {
    let Some(mut rest) = inside_quotes(field) else { return Ok(field.into()) };
    let mut bytes = Vec::with_capacity(rest.len());
    while let Some(at) = memchr::memchr(b'\\', rest) {
        bytes.extend_from_slice(&rest[..at]);
        let (byte, after) = unescape(&rest[at + 1..]).with_context(|| {
            let bad = excerpt(&rest[at..]);
            format!(r"bad escape at {bad}; inside $'...' use \\, \', \t, \n, \r or \xHH")
        })?;
        bytes.push(byte);
        rest = after;
    }
    bytes.extend_from_slice(rest);
    Ok(bytes.into())
}

/// The byte that the text after a backslash names, and what follows.
fn unescape(text: &[u8]) -> Option<(u8, &[u8])> {
    let digit = |digit: &u8| char::from(*digit).to_digit(16).map(|value| value as u8);
    match text {
        [byte @ (b'\\' | b'\''), rest @ ..] => Some((*byte, rest)),
        [b't', rest @ ..] => Some((b'\t', rest)),
        [b'n', rest @ ..] => Some((b'\n', rest)),
        [b'r', rest @ ..] => Some((b'\r', rest)),
        [b'x', high, low, rest @ ..] => Some((digit(high)? << 4 | digit(low)?, rest)),
        _ => None,
    }
}

/// The first `limit` bytes, less any part of a character at their end.
pub(crate) fn head(bytes: &[u8], limit: usize) -> &[u8] {
    let starts_character = |&at: &usize| bytes.get(at).is_none_or(|byte| byte & 0xc0 != 0x80);
    let end = (limit.saturating_sub(3)..=limit).rev().find(starts_character).unwrap_or(limit);
    &bytes[..end.min(bytes.len())]
}

/// The start of some bytes, in quotes, for a message.
pub(crate) fn excerpt(bytes: &[u8]) -> String {
    let shown = head(bytes, EXCERPT_BYTES);
    let more = if shown.len() < bytes.len() { "..." } else { "" };
    match quote_if_needed(shown, &[]) {
        Cow::Borrowed(plain) => format!("\"{plain}\"{more}"),
        Cow::Owned(quoted) => quoted + more,
    }
}

/// Whether it is a formula after any apostrophes, which count so that ours can be taken off again.
pub(crate) fn needs_apostrophe(text: &str) -> bool {
    let text = text.trim_start_matches('\'').trim_start();
    match text.as_bytes() {
        [b'=' | b'@', ..] => true,
        [b'+' | b'-', rest @ ..] => {
            let is_phone_number = rest.iter().all(|byte| b"0123456789 ().-".contains(byte));
            let is_number = rest.iter().any(u8::is_ascii_digit) && text.parse::<f64>().is_ok();
            !is_phone_number && !is_number
        }
        _ => false,
    }
}

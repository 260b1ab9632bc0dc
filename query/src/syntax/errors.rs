//! Errors that point into a query.

use std::fmt::Display;

use tamarack_base::Error;

use super::{Span, quote};

/// An error quotes this many characters of the query.
const EXCERPT: usize = 30;
const NAMES_LISTED: usize = 12;
const LONGEST_NAME_SHOWN: usize = 100;

#[cold]
pub(crate) fn error_at(text: &str, span: Span, message: impl Display) -> Error {
    let excerpt: String = text[span.start..].chars().take(EXCERPT).collect();
    let place = match excerpt.is_empty() {
        true => "at the end".to_owned(),
        false => format!("at character {}: {excerpt:?}", text[..span.start].chars().count() + 1),
    };
    Error::query(format!("{message} ({place})"), span)
}

/// Says that there is no `what` called `name`, and which of `known` was probably meant.
#[cold]
pub fn unknown_name<'a>(
    what: &str,
    name: &str,
    known: impl IntoIterator<Item = &'a str>,
) -> String {
    let name: String = name.chars().take(LONGEST_NAME_SHOWN).collect();
    let (known, wanted): (Vec<&str>, String) = (known.into_iter().collect(), name.to_lowercase());
    let distance = |candidate: &str| {
        let candidate = candidate.to_lowercase();
        let last_part = candidate.rsplit('.').next().unwrap_or_default();
        strsim::osa_distance(&wanted, &candidate).min(strsim::osa_distance(&wanted, last_part))
    };
    let shown = |name: &str| quote(name).chars().flat_map(escape_control).collect::<String>();
    let advice = match known.iter().min_by_key(|candidate| distance(candidate)) {
        Some(nearest) if distance(nearest) <= wanted.chars().count().div_ceil(3) => {
            format!("; did you mean {}?", shown(nearest))
        }
        Some(_) => {
            let names: Vec<String> = known.iter().take(NAMES_LISTED).map(|it| shown(it)).collect();
            let more = if known.len() > NAMES_LISTED { " and more" } else { "" };
            format!("; there are {}{more}", names.join(", "))
        }
        None => String::new(),
    };
    format!("there is no {what} {}{advice}", shown(&name))
}

fn escape_control(character: char) -> Vec<char> {
    if character.is_control() { character.escape_default().collect() } else { vec![character] }
}

//! Join specifications, such as `i=Item >: s=Shelf`.

use tamarack_base::Result;

use super::lexer::{Token, Tokens};
use super::{Span, error_at};

/// The most tables in one specification, and the deepest that its parentheses nest.
const MAX_SOURCES: usize = 32;

/// Which rows a join gives.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct JoinKind {
    /// Those of the left side that match none.
    pub keeps_left: bool,
    /// The pairs that match.
    pub keeps_matches: bool,
    /// Those of the right side that match none.
    pub keeps_right: bool,
    /// `::`, an inner join that reads its left side first.
    pub is_straight: bool,
}

/// The shape of a join.
#[derive(Clone, Debug)]
pub enum JoinSpec {
    /// `alias=table`, or a name that is both.
    Source {
        /// What its columns' names begin with.
        alias: String,
        /// The table's name.
        table: String,
        /// Where that is in the text.
        span: Span,
    },
    /// Two sides.
    Join(JoinKind, Box<[JoinSpec; 2]>),
}

impl JoinSpec {
    /// `None` for an empty text.
    pub fn parse(text: &str) -> Result<Option<Self>> {
        let mut tokens = Tokens::new(text)?;
        if *tokens.peek() == Token::End {
            return Ok(None);
        }
        let spec = chain(&mut tokens, &mut Vec::new(), 0)?;
        match tokens.peek() {
            Token::End => Ok(Some(spec)),
            _ => Err(tokens.expected("one of : >: :< >:< > < >< ::")),
        }
    }

    /// The alias, table and span of each source, from the left.
    pub fn sources(&self) -> Vec<(&str, &str, Span)> {
        match self {
            Self::Source { alias, table, span } => vec![(alias, table, span.clone())],
            Self::Join(_, sides) => sides.iter().flat_map(Self::sources).collect(),
        }
    }
}

fn chain(tokens: &mut Tokens<'_>, aliases: &mut Vec<String>, depth: usize) -> Result<JoinSpec> {
    let mut left = source(tokens, aliases, depth)?;
    loop {
        let (keeps_left, keeps_matches) = (tokens.accept(">"), tokens.accept(":"));
        let is_straight = !keeps_left && keeps_matches && tokens.accept(":");
        let keeps_right = !is_straight && tokens.accept("<");
        if !(keeps_left || keeps_matches || keeps_right) {
            return Ok(left);
        }
        let kind = JoinKind { keeps_left, keeps_matches, keeps_right, is_straight };
        left = JoinSpec::Join(kind, Box::new([left, source(tokens, aliases, depth)?]));
    }
}

fn source(tokens: &mut Tokens<'_>, aliases: &mut Vec<String>, depth: usize) -> Result<JoinSpec> {
    if aliases.len().max(depth) >= MAX_SOURCES {
        let message = format_args!("a join has at most {MAX_SOURCES} tables, and nests no deeper");
        return Err(error_at(tokens.text, tokens.span(), message));
    }
    if tokens.accept("(") {
        let inner = chain(tokens, aliases, depth + 1)?;
        return tokens.expect(")").map(|()| inner);
    }
    let mut start = tokens.span().start;
    let alias = tokens.path("a table")?;
    if aliases.contains(&alias) {
        let message = "this name is in the join already; give each its own, as in `a=T : b=T`";
        return Err(error_at(tokens.text, tokens.span_from(start), message));
    }
    aliases.push(alias.clone());
    let mut table = alias.clone();
    if tokens.accept("=") {
        start = tokens.span().start;
        table = tokens.path("a table")?;
    }
    Ok(JoinSpec::Source { alias, table, span: tokens.span_from(start) })
}

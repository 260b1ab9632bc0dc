//! What is between the braces, and the lists of columns that keys and orders are declared by.

use tamarack_base::Result;

use super::lexer::{Token, Tokens};
use super::parser::Parser;
use super::{Direction, Item, Parsed, Span};

/// The most items between the braces.
const MAX_ITEMS: usize = 4096;

impl Tokens<'_> {
    fn direction(&mut self) -> Option<Direction> {
        let is_descending = self.accept("-");
        (is_descending || self.accept("+"))
            .then(|| Direction { is_descending, is_null_low: self.accept("!") })
    }
}

/// Reads a list like `a, -b` or `+a-!b`. Each name comes with its place in `text`.
pub fn parse_column_list(text: &str) -> Result<Vec<(String, Direction, Span)>> {
    let (mut tokens, mut columns) = (Tokens::new(text)?, Vec::new());
    while *tokens.peek() != Token::End {
        let is_apart = columns.is_empty() || tokens.accept(",");
        let direction = tokens.direction();
        if !is_apart && direction.is_none() {
            return Err(tokens.expected("`,`, `+` or `-`; put a name with spaces in backticks"));
        }
        let start = tokens.span().start;
        columns.push((
            tokens.path("a column")?,
            direction.unwrap_or_default(),
            tokens.span_from(start),
        ));
    }
    Ok(columns)
}

impl Item {
    fn wildcard(name: String, span: Span) -> Self {
        Self { span, name, is_wildcard: true, is_excluded: false, direction: None, value: None }
    }
}

impl Parser<'_> {
    pub(super) fn query(mut self) -> Result<Parsed> {
        let (mut group, mut items) = (None, vec![Item::wildcard(String::new(), 0..0)]);
        if self.tokens.accept("{") {
            items = self.items()?;
            if self.tokens.accept(";") {
                group = Some(std::mem::replace(&mut items, self.items()?));
            }
            if !self.tokens.accept("}") {
                return Err(self.tokens.expected("`,` or `}`"));
            }
        }
        let filter = (*self.tokens.peek() != Token::End).then(|| self.expression()).transpose()?;
        if *self.tokens.peek() != Token::End {
            return Err(self.tokens.expected("an operator, or the end of the query"));
        }
        Ok(Parsed {
            text: self.tokens.text.into(),
            group,
            items,
            filter,
            argument_count: self.argument_count,
        })
    }

    fn items(&mut self) -> Result<Vec<Item>> {
        let mut items = Vec::new();
        while !self.tokens.is_at("}") && !self.tokens.is_at(";") {
            if items.len() == MAX_ITEMS {
                return Err(self.error(
                    self.tokens.span(),
                    format_args!("a query has at most {MAX_ITEMS} items"),
                ));
            }
            items.push(self.item()?);
            if !self.tokens.accept(",") {
                break;
            }
        }
        Ok(items)
    }

    fn item(&mut self) -> Result<Item> {
        let (is_excluded, direction) = (self.tokens.accept("~"), self.tokens.direction());
        let start = self.tokens.span().start;
        let mut name = match self.tokens.is_at("*") {
            true => String::new(),
            false => self.tokens.path("a column, `*`, or `name = expression`")?,
        };
        let is_nested = !name.is_empty() && self.tokens.accept(".");
        if is_nested || (name.is_empty() && self.tokens.is_at("*")) {
            self.tokens.expect("*")?;
            name.extend(is_nested.then_some('.'));
            let span = self.tokens.span_from(start);
            return match direction {
                Some(_) => Err(self.error(span, "only single columns can be sorted")),
                None => Ok(Item { is_excluded, ..Item::wildcard(name, span) }),
            };
        }
        let span = self.tokens.span_from(start);
        let value = self.tokens.accept("=").then(|| self.expression()).transpose()?;
        if value.is_none()
            && matches!(self.tokens.peek(), Token::Symbol(it) if ![",", ";", "}"].contains(it))
        {
            return Err(self.error(span, "an expression needs a name, as in `total = price * qty`"));
        }
        Ok(Item { span, name, is_wildcard: false, is_excluded, direction, value })
    }
}

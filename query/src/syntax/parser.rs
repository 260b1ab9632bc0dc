//! Expressions, by precedence climbing.

use tamarack_base::{Error, Result};

use super::lexer::{Token, Tokens};
use super::{Form, FrameUnit, MAX_ARGUMENTS, MAX_QUERY_DEPTH, Node, Span, error_at, literals};
use crate::expr::{Comparison, Operator};

/// That of `+` and `-`. The ends of a frame bind at least so tightly.
const ADDITIVE: u8 = 8;

pub(super) struct Parser<'a> {
    pub(super) tokens: Tokens<'a>,
    nesting: usize,
    unnumbered_arguments: usize,
    pub(super) argument_count: usize,
}

/// A binary operator, and how tightly it binds.
fn binary(token: &Token) -> Option<(u8, Form)> {
    let Token::Symbol(symbol) = token else { return None };
    Some(match *symbol {
        "||" => (1, Form::Or),
        "&&" => (2, Form::And),
        "|" => (3, Form::Arithmetic(Operator::BitOr)),
        "^" => (4, Form::Arithmetic(Operator::BitXor)),
        "&" => (5, Form::Arithmetic(Operator::BitAnd)),
        "==" => (6, Form::Compare(Comparison::Equal)),
        "!=" => (6, Form::Compare(Comparison::NotEqual)),
        "<" => (7, Form::Compare(Comparison::Less)),
        "<=" => (7, Form::Compare(Comparison::LessOrEqual)),
        ">" => (7, Form::Compare(Comparison::Greater)),
        ">=" => (7, Form::Compare(Comparison::GreaterOrEqual)),
        "in" => (7, Form::In),
        "+" => (ADDITIVE, Form::Arithmetic(Operator::Add)),
        "-" => (ADDITIVE, Form::Arithmetic(Operator::Subtract)),
        "*" => (9, Form::Arithmetic(Operator::Multiply)),
        "/" => (9, Form::Arithmetic(Operator::Divide)),
        "%" => (9, Form::Arithmetic(Operator::Remainder)),
        _ => return None,
    })
}

impl<'a> Parser<'a> {
    pub(super) fn new(text: &'a str) -> Result<Self> {
        Ok(Self {
            tokens: Tokens::new(text)?,
            nesting: 0,
            unnumbered_arguments: 0,
            argument_count: 0,
        })
    }

    pub(super) fn error(&self, span: Span, message: impl std::fmt::Display) -> Error {
        error_at(self.tokens.text, span, message)
    }

    fn too_deep(&self, span: Span) -> Error {
        self.error(span, format_args!("this nests deeper than the limit of {MAX_QUERY_DEPTH}"))
    }

    /// It ends with the last token taken.
    fn node(&self, start: usize, form: Form, operands: Vec<Node>) -> Result<Node> {
        let depth = 1 + operands.iter().map(|operand| operand.depth).max().unwrap_or(0);
        let span = self.tokens.span_from(start);
        if depth > MAX_QUERY_DEPTH {
            Err(self.too_deep(span))
        } else {
            Ok(Node { form, span, operands, depth })
        }
    }

    pub(super) fn expression(&mut self) -> Result<Node> {
        self.binding_at_least(0)
    }

    fn binding_at_least(&mut self, lowest: u8) -> Result<Node> {
        self.nesting += 1;
        if self.nesting > MAX_QUERY_DEPTH {
            return Err(self.too_deep(self.tokens.span()));
        }
        let start = self.tokens.span().start;
        let mut left = self.unary()?;
        while let Some((binding, form)) = binary(self.tokens.peek()).filter(|it| it.0 >= lowest) {
            let (symbol, mut operands) = (self.tokens.take(), vec![left]);
            operands.push(match form {
                Form::In if self.tokens.is_at("(") => self.list(")")?,
                _ => self.binding_at_least(binding + 1)?,
            });
            while matches!(form, Form::And | Form::Or) && *self.tokens.peek() == symbol {
                self.tokens.take();
                operands.push(self.binding_at_least(binding + 1)?);
            }
            left = self.node(start, form, operands)?;
        }
        self.nesting -= 1;
        Ok(left)
    }

    fn unary(&mut self) -> Result<Node> {
        let start = self.tokens.span().start;
        let form = match self.tokens.peek() {
            Token::Symbol("!") => Form::Not,
            Token::Symbol("+") => Form::Plus,
            Token::Symbol("-") => Form::Minus,
            _ => return self.primary(),
        };
        self.tokens.take();
        if matches!((&form, self.tokens.peek()), (Form::Minus, Token::Number)) {
            return self.number(start, true);
        }
        let operand = self.primary()?;
        self.node(start, form, vec![operand])
    }

    fn primary(&mut self) -> Result<Node> {
        let start = self.tokens.span().start;
        let form = match self.tokens.peek().clone() {
            Token::Number => return self.number(start, false),
            Token::Symbol("[") => return self.list("]"),
            Token::Symbol("(") => {
                self.tokens.take();
                let inner = self.expression()?;
                return self.tokens.expect(")").map(|()| inner);
            }
            Token::Name(name) if *self.tokens.peek_past(1) == Token::Symbol("(") => {
                return self.call(name);
            }
            Token::Name(_) => {
                let path = self.tokens.path("a name")?;
                return self.node(start, Form::Name(path), Vec::new());
            }
            Token::Literal(value, data_type) => Form::Literal(value, data_type),
            Token::Argument(number) => Form::Argument(self.argument(number)?),
            Token::Symbol(_) | Token::End => {
                return Err(self.tokens.expected("a column, a value or `(`"));
            }
        };
        self.tokens.take();
        self.node(start, form, Vec::new())
    }

    fn number(&mut self, start: usize, is_negative: bool) -> Result<Node> {
        let span = self.tokens.span();
        let (value, data_type) = literals::number(&self.tokens.text[span.clone()], is_negative)
            .ok_or_else(|| {
                self.error(span, "this is not a number, or is too large for its type")
            })?;
        self.tokens.take();
        self.node(start, Form::Literal(value, Some(data_type)), Vec::new())
    }

    fn argument(&mut self, number: Option<usize>) -> Result<usize> {
        self.unnumbered_arguments += usize::from(number.is_none());
        let number = number.unwrap_or(self.unnumbered_arguments);
        if !(1..=MAX_ARGUMENTS).contains(&number) {
            let message = format_args!("arguments are numbered from 1 to {MAX_ARGUMENTS}");
            return Err(self.error(self.tokens.span(), message));
        }
        self.argument_count = self.argument_count.max(number);
        Ok(number - 1)
    }

    /// From the opening bracket through `closing`.
    fn bracketed(
        &mut self,
        closing: &'static str,
        item: fn(&mut Self) -> Result<Node>,
    ) -> Result<Vec<Node>> {
        self.tokens.take();
        let mut items = Vec::new();
        while !self.tokens.accept(closing) {
            items.push(item(self)?);
            if !self.tokens.accept(",") && !self.tokens.is_at(closing) {
                return Err(self.tokens.expected(&format!("`,` or `{closing}`")));
            }
        }
        Ok(items)
    }

    fn list(&mut self, closing: &'static str) -> Result<Node> {
        let start = self.tokens.span().start;
        let items = self.bracketed(closing, Self::expression)?;
        self.node(start, Form::List, items)
    }

    fn call(&mut self, name: String) -> Result<Node> {
        let start = self.tokens.span().start;
        self.tokens.take();
        let arguments = self.bracketed(")", |parser| match parser.tokens.peek_past(1) {
            Token::Symbol(":") => parser.frame(),
            _ if parser.tokens.is_at("*") => {
                Err(parser.error(parser.tokens.span(), "to count rows, write count()"))
            }
            _ => parser.expression(),
        })?;
        self.node(start, Form::Call(name), arguments)
    }

    fn frame(&mut self) -> Result<Node> {
        let start = self.tokens.span().start;
        let unit = match self.tokens.peek() {
            Token::Name(label) if label == "rows" => FrameUnit::Rows,
            Token::Name(label) if label == "groups" => FrameUnit::Groups,
            Token::Name(label) if label == "range" => FrameUnit::Range,
            _ => return Err(self.tokens.expected("`rows`, `groups` or `range`")),
        };
        self.tokens.take();
        self.tokens.expect(":")?;
        let first =
            (!self.tokens.is_at("..")).then(|| self.binding_at_least(ADDITIVE)).transpose()?;
        self.tokens.expect("..")?;
        let is_open = self.tokens.is_at(")") || self.tokens.is_at(",");
        let last = (!is_open).then(|| self.binding_at_least(ADDITIVE)).transpose()?;
        let form = Form::Frame { unit, has_start: first.is_some(), has_end: last.is_some() };
        self.node(start, form, first.into_iter().chain(last).collect())
    }
}

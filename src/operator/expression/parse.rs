//! A recursive-descent parser for expressions, whose errors say where the mistake is.
//!
//! ```text
//! sum     = product { ("+" | "-") product }
//! product = operand { ("@" | "*") operand }
//! operand = NUMBER | [ "-" ] factor
//! factor  = ( NAME | NAME "(" arguments ")" | "(" sum ")" ) { ".H" }
//! ```
//!
//! The arguments of each function are parsed in [`super::functions`].

use std::ops::{Range, RangeInclusive};

use super::term::{Array, Leaf, Term};
use crate::error::{Error, Result, refuse};
use crate::operator::LONGEST_SIDE;

/// The length of the longest expression, in bytes.
const MOST_BYTES: usize = 1 << 16;
/// The deepest nesting of parentheses, which bounds the parser's recursion.
const MOST_DEPTH: usize = 64;
/// A message quotes at most this many characters of the expression.
const MOST_QUOTED: usize = 40;
/// The magnitudes that a multiple other than 0 may have.
const MULTIPLES: RangeInclusive<f64> = 1e-60..=1e60;

pub(super) struct Parser<'a> {
    text: &'a str,
    /// The byte offset of the first character that has not been parsed.
    at: usize,
    /// The number of factors that are being parsed, one within another.
    depth: usize,
    /// Looks up the array with a given name.
    pub describe: &'a mut dyn FnMut(&str) -> Result<Array>,
}

/// A term, with the bytes of the text that it came from.
pub(super) struct Parsed {
    pub term: Term,
    pub span: Range<usize>,
}

/// Parses an expression and checks its shapes. `describe` looks up the array with a given name.
pub fn parse(text: &str, describe: &mut dyn FnMut(&str) -> Result<Array>) -> Result<Term> {
    if text.len() > MOST_BYTES {
        refuse!("it has {} bytes, and the limit is {MOST_BYTES}", text.len());
    }
    let mut parser = Parser { text, at: 0, depth: 0, describe };
    let term = parser.sum()?.term;
    if !parser.rest().is_empty() {
        return Err(parser.expected("`@`, `*`, `+`, `-` or the end"));
    }
    let longest = term.longest();
    if longest > LONGEST_SIDE {
        refuse!(Shape: "a product passes through {longest} entries, and the limit is {LONGEST_SIDE}");
    }
    Ok(term)
}

impl<'a> Parser<'a> {
    /// Skips any white space, and returns the text that is left.
    fn rest(&mut self) -> &'a str {
        let rest = self.text[self.at..].trim_start();
        self.at = self.text.len() - rest.len();
        rest
    }

    /// Skips any white space, and returns the byte offset of the next token.
    pub fn here(&mut self) -> usize {
        self.rest();
        self.at
    }

    /// An error about the text at byte offset `at`.
    pub fn error(&self, at: usize, message: impl std::fmt::Display) -> Error {
        let character = self.text[..at].chars().count() + 1;
        Error::Input(format!("at character {character}: {message}"))
    }

    /// A part of the text as a message shows it: on one line, shortened, and with no control
    /// characters.
    fn quote(&self, span: Range<usize>) -> String {
        let words = self.text[span].split_whitespace().collect::<Vec<_>>().join(" ");
        let printable = |c: char| if c.is_control() { '?' } else { c };
        let shown: String = words.chars().take(MOST_QUOTED).map(printable).collect();
        let ellipsis = if words.chars().count() > MOST_QUOTED { "…" } else { "" };
        format!("`{shown}{ellipsis}`")
    }

    /// The error that `what` should come next, but does not.
    pub fn expected(&mut self, what: &str) -> Error {
        let found = if self.rest().is_empty() {
            "the end".into()
        } else {
            self.quote(self.at..self.text.len())
        };
        self.error(self.at, format!("expected {what}, but found {found}"))
    }

    /// The error that the shapes of two terms do not fit. `need` states the rule that they break.
    pub fn mismatch(&self, first: &Parsed, second: &Parsed, need: &str) -> Error {
        let shape_of = |parsed: &Parsed| {
            let (m, n) = parsed.term.shape;
            format!("{} is {m}×{n}", self.quote(parsed.span.clone()))
        };
        let message = format!("{} and {}, but {need}", shape_of(first), shape_of(second));
        self.error(second.span.start, message)
    }

    /// Consumes `symbol` if it comes next, and says whether it did.
    pub fn accept(&mut self, symbol: &str) -> bool {
        let is_next = self.rest().starts_with(symbol);
        if is_next {
            self.at += symbol.len();
        }
        is_next
    }

    /// Consumes a comma if one comes next, and says whether another argument follows it.
    pub fn has_more(&mut self) -> bool {
        self.accept(",") && !self.rest().starts_with(')')
    }

    /// Consumes `symbol`, which must come next.
    pub fn require(&mut self, symbol: &str) -> Result<()> {
        if self.accept(symbol) { Ok(()) } else { Err(self.expected(&format!("`{symbol}`"))) }
    }

    /// Consumes a name, which may be a path within an HDF5 file. If there is none, the error says
    /// that `what` was expected.
    pub fn name(&mut self, what: &str) -> Result<&'a str> {
        let rest = self.rest();
        let is_in_name = |c: char| c.is_alphanumeric() || "_/".contains(c);
        let length = rest.find(|c| !is_in_name(c)).unwrap_or(rest.len());
        let name = &rest[..length];
        if name.is_empty() || name.starts_with(|c: char| c.is_ascii_digit()) {
            return Err(self.expected(what));
        }
        self.at += name.len();
        Ok(name)
    }

    /// Consumes the longest number that comes next, if one does.
    pub fn number(&mut self) -> Option<f64> {
        /// No double needs more characters.
        const MOST_CHARACTERS: usize = 40;
        let rest = self.rest();
        let may_be_in_number = |byte: &u8| b"0123456789.eE+-".contains(byte);
        let longest = rest.bytes().take(MOST_CHARACTERS).take_while(may_be_in_number).count();
        for length in (1..=longest).rev() {
            if let Ok(number) = rest[..length].parse() {
                self.at += length;
                return Some(number);
            }
        }
        None
    }

    /// Parses a sum of one product or more.
    pub fn sum(&mut self) -> Result<Parsed> {
        let first = self.product(1.0)?;
        let mut others = Vec::new();
        while let Some(sign) = self.sign() {
            let next = self.product(sign)?;
            if next.term.shape != first.term.shape {
                return Err(self.mismatch(&first, &next, "a sum needs equal shapes"));
            }
            others.push(next.term);
        }
        let terms = std::iter::once(first.term).chain(others).collect();
        Ok(Parsed { term: Term::sum(terms), span: first.span.start..self.at })
    }

    /// Consumes a `+` or a `-` if one comes next, and returns it as 1 or −1.
    fn sign(&mut self) -> Option<f64> {
        if self.accept("+") { Some(1.0) } else { self.accept("-").then_some(-1.0) }
    }

    /// Parses a product, and multiplies it by `sign`. Its numbers and signs may stand anywhere, and are gathered into one
    /// multiple at its left. Either `*` or `@` may join a number to its neighbour, but two factors
    /// need an `@` somewhere between them.
    fn product(&mut self, sign: f64) -> Result<Parsed> {
        let start = self.here();
        let mut factors = Vec::new();
        let mut multiple = sign;
        let mut may_take_factor = true;
        loop {
            let at = self.here();
            if let Some(number) = self.number() {
                multiple *= number;
            } else if may_take_factor {
                if self.accept("-") {
                    multiple = -multiple;
                }
                self.append_factor(&mut factors)?;
                may_take_factor = false;
            } else {
                return Err(
                    self.error(at, "`*` takes a number; the product of two operators is `@`")
                );
            }
            if self.accept("@") {
                may_take_factor = true;
            } else if !self.accept("*") {
                break;
            }
        }
        let term = self.multiply(multiple, factors, start)?;
        Ok(Parsed { term, span: start..self.at })
    }

    /// Parses the next factor of a product, and checks that it fits the one before.
    fn append_factor(&mut self, factors: &mut Vec<Parsed>) -> Result<()> {
        let next = self.factor()?;
        if let Some(last) = factors.last()
            && last.term.columns() != next.term.rows()
        {
            let need = "a product needs as many columns in the first as rows in the second";
            return Err(self.mismatch(last, &next, need));
        }
        factors.push(next);
        Ok(())
    }

    /// The term for `multiple` times the product of `factors`, whose text begins at `start`.
    fn multiply(&self, multiple: f64, factors: Vec<Parsed>, start: usize) -> Result<Term> {
        let Some(first) = factors.first() else {
            let message = "a number alone is no operator; multiply one by it, as in 2 * eye(8)";
            return Err(self.error(start, message));
        };
        if multiple != 0.0 && !MULTIPLES.contains(&multiple.abs()) {
            let message = format!(
                "a multiple must lie between {:e} and {:e}",
                MULTIPLES.start(),
                MULTIPLES.end()
            );
            return Err(self.error(start, message));
        }
        let mut terms = Vec::new();
        if multiple != 1.0 {
            let rows = first.term.rows();
            terms.push(Term::leaf(Leaf::Multiple(multiple), (rows, rows), false));
        }
        terms.extend(factors.into_iter().map(|factor| factor.term));
        Ok(Term::product(terms))
    }

    /// Parses a matrix's name, a call of a function or a sum in parentheses, and any `.H` after
    /// it.
    fn factor(&mut self) -> Result<Parsed> {
        let start = self.here();
        self.depth += 1;
        if self.depth > MOST_DEPTH {
            return Err(self.error(start, format!("parentheses may be at most {MOST_DEPTH} deep")));
        }
        let term = if self.accept("(") {
            let inner = self.sum()?;
            self.require(")")?;
            inner.term
        } else {
            let name = self.name("an operator")?;
            if self.accept("(") { self.call(name, start)? } else { self.matrix(name, start)? }
        };
        let mut is_adjoint = false;
        while self.accept(".") {
            if !self.accept("H") {
                return Err(self.expected("`H`, for the adjoint"));
            }
            is_adjoint = !is_adjoint;
        }
        self.depth -= 1;
        let term = if is_adjoint { term.adjoint() } else { term };
        Ok(Parsed { term, span: start..self.at })
    }
}

//! Text to a syntax tree with spans.

pub mod ast;
mod data;
mod diagnostic;
mod expression;
mod hints;
pub mod scan;
mod statement;

pub use diagnostic::{Diagnostic, Fault, Source, Span};
pub use hints::RESERVED;

use pest::Parser;
use pest::error::InputLocation;

#[derive(pest_derive::Parser)]
#[grammar = "../grammar/vips.pest"]
struct Grammar;

type Pair<'a> = pest::iterators::Pair<'a, Rule>;

/// The signs that the grammar reads as `~`.
pub const TILDES: [char; 3] = ['~', '∼', '～'];

/// A result whose error points into the model's text.
pub type Checked<T> = Result<T, Diagnostic>;

/// Parses a whole model.
pub fn parse(text: &str) -> Checked<Vec<ast::Statement>> {
    let scanned = scan::prepare(text)?;
    statement::statements(run(Rule::model, &scanned)?)
}

/// Parses the one expression that the text holds from byte `start` on.
pub fn parse_expression(text: &str, start: usize) -> Checked<ast::Expr> {
    let scanned = scan::prepare(&(" ".repeat(start) + &text[start..]))?;
    expression::expression(next(&mut run(Rule::formula, &scanned)?.into_inner()))
}

/// Whether the text is one expression, as opposed to statements.
pub fn is_expression(text: &str) -> bool {
    scan::prepare(text).is_ok_and(|scanned| Grammar::parse(Rule::formula, &scanned).is_ok())
}

fn run(rule: Rule, scanned: &str) -> Checked<Pair<'_>> {
    match Grammar::parse(rule, scanned) {
        Ok(mut pairs) => Ok(next(&mut pairs)),
        Err(error) => {
            let (InputLocation::Pos(position) | InputLocation::Span((position, _))) = error.location;
            Err(hints::explain(scanned, position))
        }
    }
}

/// The next part of a rule, which the grammar guarantees.
fn next<'a>(parts: &mut impl Iterator<Item = Pair<'a>>) -> Pair<'a> {
    parts.next().expect("the grammar requires this part")
}

fn span(pair: &Pair) -> Span {
    let start = pair.as_span().start();
    // A rule that ends in an optional part takes in the blanks after it.
    Span { start, end: start + pair.as_str().trim_end().len() }
}

fn name(pair: &Pair) -> ast::Name {
    ast::Name { text: pair.as_str().to_owned(), span: span(pair), id: 0 }
}

/// The text between a string's quotes.
fn string(pair: &Pair) -> String {
    let mut characters = pair.as_str().chars();
    characters.next();
    characters.next_back();
    characters.collect()
}

/// The same as a cell would hold it.
fn label(pair: &Pair) -> String {
    crate::text::normalised(string(pair).trim()).into_owned()
}

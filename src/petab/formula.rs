//! The formulas in a problem's tables.

use super::functions::applied;
use super::math::{Math, Symbol};
use super::place::Place;
use crate::text::{excerpt, grouped};
use crate::{Result, limits};
use pest::Parser;
use pest::iterators::Pair;
use pest::pratt_parser::{Assoc, Op, PrattParser};

#[derive(pest_derive::Parser)]
#[grammar = "../grammar/petab.pest"]
struct Grammar;

/// The most operators in one formula, each of which could add a level to it.
const MOST_SIGNS: usize = 5000;

fn primary(pair: Pair<Rule>, place: &Place) -> Result<Math> {
    Ok(match (pair.as_rule(), pair.as_str()) {
        (Rule::number, text) => Math::Number(text.parse().unwrap_or(f64::NAN)),
        (Rule::name, "time") => Math::Symbol(Symbol::Time),
        (Rule::name, name) => Math::now(name),
        (Rule::call, _) => {
            let mut parts = pair.into_inner();
            let name = parts.next().map_or("", |name| name.as_str());
            applied(&name.to_lowercase(), parts.map(|own| expression(own, place)).collect::<Result<_>>()?, place)?
        }
        _ => expression(pair, place)?,
    })
}

fn expression(pair: Pair<Rule>, place: &Place) -> Result<Math> {
    let left = |rule: Rule| Op::infix(rule, Assoc::Left);
    let precedence = PrattParser::new()
        .op(left(Rule::logic))
        .op(left(Rule::comparison))
        .op(left(Rule::plus) | left(Rule::minus))
        .op(left(Rule::product))
        .op(Op::prefix(Rule::positive) | Op::prefix(Rule::negative) | Op::prefix(Rule::not))
        .op(Op::infix(Rule::power, Assoc::Right));
    let infix = |a: Result<Math>, sign: Pair<Rule>, b: Result<Math>| {
        let operator = match sign.as_str() {
            "&&" => "and",
            "||" => "or",
            text => ["+", "-", "*", "/", "<", "<=", ">", ">=", "==", "!="]
                .into_iter()
                .find(|own| *own == text)
                .unwrap_or("^"),
        };
        Ok(a?.with(operator, b?))
    };
    let prefix = |sign: Pair<Rule>, x: Result<Math>| match sign.as_rule() {
        Rule::positive => x,
        rule => Ok(x?.prefixed(if rule == Rule::not { "not" } else { "-" })),
    };
    precedence.map_primary(|own| primary(own, place)).map_prefix(prefix).map_infix(infix).parse(pair.into_inner())
}

/// A formula, with every name taken for a quantity of the model.
pub fn parse(text: &str, place: &Place) -> Result<Math> {
    let depths = text.bytes().scan(0, |depth: &mut isize, byte| {
        *depth += isize::from(byte == b'(') - isize::from(byte == b')');
        Some(*depth)
    });
    let signs = text.bytes().filter(|byte| b"^*!<>=&|+-".contains(byte)).count();
    if depths.max() > Some(limits::NESTING as isize) || signs > MOST_SIGNS {
        let (text, signs, levels) = (excerpt(text), grouped(MOST_SIGNS), limits::NESTING);
        return Err(
            place.error(format!("the formula `{text}` is over the limit of {signs} operators or {levels} levels"))
        );
    }
    let mut parsed = Grammar::parse(Rule::formula, text).map_err(|error| {
        let (pest::error::InputLocation::Pos(at) | pest::error::InputLocation::Span((at, _))) = error.location;
        let rest = if at < text.len() { format!("at `{}`", excerpt(&text[at..])) } else { "at its end".to_owned() };
        place.error(format!("the formula `{}` cannot be read {rest}", excerpt(text)))
    })?;
    let whole = parsed.next().and_then(|formula| formula.into_inner().next());
    expression(whole.ok_or_else(|| place.error("this formula is empty"))?, place)
}

//! Builds expressions from the grammar's flat lists of operands and operators, by precedence.

use super::ast::{Callee, Expr, ExprKind, Operator};
use super::{Checked, Pair, Rule, label, name, next, scan, span};
use crate::limits;
use crate::text::grouped;
use std::iter::Peekable;

type Parts<'a> = Peekable<pest::iterators::Pairs<'a, Rule>>;

/// How tightly an operator binds, loosest first.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Level {
    Any,
    Or,
    And,
    Not,
    Comparison,
    Range,
    Sum,
    Product,
    Sign,
    Power,
}

fn infix(rule: Rule) -> Option<(Operator, Level)> {
    Some(match rule {
        Rule::OR => (Operator::Or, Level::Or),
        Rule::AND => (Operator::And, Level::And),
        Rule::below => (Operator::Below, Level::Comparison),
        Rule::at_most => (Operator::AtMost, Level::Comparison),
        Rule::above => (Operator::Above, Level::Comparison),
        Rule::at_least => (Operator::AtLeast, Level::Comparison),
        Rule::equal => (Operator::Equal, Level::Comparison),
        Rule::unequal => (Operator::Unequal, Level::Comparison),
        Rule::range => (Operator::Range, Level::Range),
        Rule::plus => (Operator::Add, Level::Sum),
        Rule::minus => (Operator::Subtract, Level::Sum),
        Rule::times => (Operator::Multiply, Level::Product),
        Rule::divide => (Operator::Divide, Level::Product),
        Rule::remainder => (Operator::Remainder, Level::Product),
        Rule::matmul => (Operator::MatrixProduct, Level::Product),
        Rule::power => (Operator::Power, Level::Power),
        _ => return None,
    })
}

pub(super) fn expression(pair: Pair) -> Checked<Expr> {
    nested(pair, 0)
}

fn nested(pair: Pair, depth: usize) -> Checked<Expr> {
    tighter_than(Level::Any, &mut pair.into_inner().peekable(), depth)
}

/// Takes an operand and every following operator that binds tighter than `floor`.
fn tighter_than(floor: Level, parts: &mut Parts, depth: usize) -> Checked<Expr> {
    let upcoming = |parts: &mut Parts| parts.peek().and_then(|pair| infix(pair.as_rule()));
    let mut left = operand(parts, depth)?;
    while let Some((_, level)) = upcoming(parts).filter(|(_, level)| *level > floor) {
        let (mut rest, mut whole) = (Vec::new(), left.span);
        while let Some((operator, _)) = upcoming(parts).filter(|(_, next)| *next == level) {
            let here = span(&next(parts));
            match level {
                Level::Comparison if !rest.is_empty() => {
                    return Err(here.error("comparisons do not chain").help("write `a < b and b < c`"));
                }
                Level::Range if !rest.is_empty() => {
                    return Err(here
                        .error("a range takes no step")
                        .help("scale a range, as in `2 * (1:5)`, or use `linspace`"));
                }
                _ if rest.len() + 1 == limits::CHAIN => {
                    let message = format!("this chain is over the limit of {} terms", grouped(limits::CHAIN));
                    return Err(here.limit_error(message).help("put the terms in a vector, and use `sum` or `prod`"));
                }
                _ => {}
            }
            // A power runs right to left, and its exponent may have a sign.
            let right = match level {
                Level::Power => tighter_than(Level::Sign, parts, depth + 1)?,
                _ => tighter_than(level, parts, depth)?,
            };
            whole = whole.to(right.span);
            rest.push((operator, right));
        }
        left = Expr { kind: ExprKind::Chain(Box::new(left), rest), span: whole };
    }
    Ok(left)
}

fn operand(parts: &mut Parts, mut depth: usize) -> Checked<Expr> {
    let first = next(parts);
    let here = span(&first);
    if depth > limits::NESTING {
        return Err(scan::too_deep(here));
    }
    let rule = first.as_rule();
    if matches!(rule, Rule::minus | Rule::plus | Rule::NOT) {
        let inner = tighter_than(if rule == Rule::NOT { Level::Not } else { Level::Sign }, parts, depth + 1)?;
        let span = here.to(inner.span);
        let kind = match rule {
            Rule::minus => ExprKind::Negate(Box::new(inner)),
            Rule::NOT => ExprKind::Not(Box::new(inner)),
            _ => inner.kind,
        };
        return Ok(Expr { kind, span });
    }
    let mut value = Expr { kind: primary(first, depth + 1)?, span: here };
    while let Some(suffix) = parts.next_if(|pair| matches!(pair.as_rule(), Rule::index | Rule::field)) {
        let whole = here.to(span(&suffix));
        depth += 1;
        if depth + height(&value) > 2 * limits::NESTING || depth > limits::NESTING {
            return Err(scan::too_deep(span(&suffix)));
        }
        let kind = match (suffix.as_rule(), value.kind) {
            (Rule::index, kind) => {
                let index = |pair: Pair| (pair.as_rule() == Rule::expr).then(|| nested(pair, depth)).transpose();
                let indices = suffix.into_inner().map(index).collect::<Checked<_>>()?;
                ExprKind::Index(Box::new(Expr { kind, span: value.span }), indices)
            }
            (_, ExprKind::Name(ode)) => ExprKind::Field(ode, name(&next(&mut suffix.into_inner()))),
            _ => {
                return Err(whole
                    .error("only the name of an `ode` can stand before a dot")
                    .help("write `pop.u[2]`, or index with `[ ]`"));
            }
        };
        value = Expr { kind, span: whole };
    }
    Ok(value)
}

/// The levels of the tree. Indices wrap what came before them, so depth alone does not bound it.
fn height(expr: &Expr) -> usize {
    1 + match &expr.kind {
        ExprKind::Number(_) | ExprKind::Label(_) | ExprKind::Name(_) | ExprKind::Field(..) => 0,
        ExprKind::Negate(inner) | ExprKind::Not(inner) => height(inner),
        ExprKind::Array(items) | ExprKind::Call(_, _, items) => items.iter().map(height).max().unwrap_or(0),
        ExprKind::Chain(first, rest) => rest.iter().map(|(_, term)| height(term)).fold(height(first), usize::max),
        ExprKind::Index(base, indices) => indices.iter().flatten().map(height).fold(height(base), usize::max),
    }
}

fn primary(pair: Pair, depth: usize) -> Checked<ExprKind> {
    let list =
        |parts: pest::iterators::Pairs<Rule>| parts.map(|pair| nested(pair, depth)).collect::<Checked<Vec<Expr>>>();
    Ok(match pair.as_rule() {
        Rule::number => ExprKind::Number(number(&pair)?),
        Rule::string => ExprKind::Label(label(&pair)),
        Rule::name => ExprKind::Name(name(&pair)),
        Rule::element => {
            let mut parts = pair.into_inner();
            let (array, index) = (name(&next(&mut parts)), |own: Pair| {
                Ok(Some(Expr { kind: ExprKind::Number(number(&own)?), span: span(&own) }))
            });
            let whole = Expr { span: array.span, kind: ExprKind::Name(array) };
            ExprKind::Index(Box::new(whole), parts.map(index).collect::<Checked<_>>()?)
        }
        Rule::array => ExprKind::Array(list(pair.into_inner())?),
        Rule::call => {
            let mut parts = pair.into_inner();
            ExprKind::Call(name(&next(&mut parts)), Callee::Unresolved, list(parts)?)
        }
        _ => nested(next(&mut pair.into_inner()), depth)?.kind,
    })
}

fn number(pair: &Pair) -> Checked<f64> {
    match pair.as_str() {
        "pi" => Ok(std::f64::consts::PI),
        "inf" | "∞" => Ok(f64::INFINITY),
        digits => {
            let value =
                digits.replace(|c: char| !c.is_ascii(), "-").parse().ok().filter(|value: &f64| value.is_finite());
            value.ok_or_else(|| {
                span(pair).error("this number is too large for a 64-bit float").help("write `inf` for infinity")
            })
        }
    }
}

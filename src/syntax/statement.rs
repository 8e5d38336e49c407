//! Builds statements from the grammar's rules.

use super::ast::{
    Binding, Block, Expr, ExprKind, Name, Observation, Ode, Operator, Param, Place, Statement, StatementKind,
};
use super::data::data;
use super::expression::expression;
use super::{Checked, Pair, Rule, name, next, span, string};

type Parts<'a> = pest::iterators::Pairs<'a, Rule>;

/// The statements of a model or a block.
pub(super) fn statements(pair: Pair) -> Checked<Block> {
    pair.into_inner().filter(|pair| pair.as_rule() != Rule::EOI).map(statement).collect()
}

fn statement(pair: Pair) -> Checked<Statement> {
    let (rule, whole) = (pair.as_rule(), span(&pair));
    let mut parts = pair.into_inner();
    // A keyword, or the expression on the left.
    let first = next(&mut parts);
    let items = parts
        .clone()
        .filter(|part| matches!(part.as_rule(), Rule::data_item | Rule::param_item))
        .map(|item| span(&item))
        .collect();
    let kind = match rule {
        Rule::data => data(parts)?,
        Rule::param => param(parts)?,
        Rule::binding => {
            let binding = match first.as_rule() {
                Rule::LET => Binding::Let,
                Rule::VAR => Binding::Var,
                _ => Binding::Report,
            };
            StatementKind::Bind(binding, name(&next(&mut parts)), expression(next(&mut parts))?)
        }
        Rule::function => function(parts)?,
        Rule::return_value => StatementKind::Return(expression(next(&mut parts))?),
        Rule::target => StatementKind::Target(expression(next(&mut parts))?),
        Rule::for_loop => {
            let (counter, _in) = (name(&next(&mut parts)), next(&mut parts));
            StatementKind::For(counter, expression(next(&mut parts))?, statements(next(&mut parts))?)
        }
        Rule::if_else => if_else(parts)?,
        Rule::ode => ode(parts)?,
        Rule::state => StatementKind::State(name(&next(&mut parts)), expression(next(&mut parts))?),
        Rule::event => {
            let times = expression(next(&mut parts))?;
            let body = statements(next(&mut parts.by_ref().rev()))?;
            StatementKind::Event(times, parts.last().as_ref().map(name), body)
        }
        Rule::trigger => StatementKind::Trigger(expression(next(&mut parts))?, statements(next(&mut parts))?),
        _ => expression_statement(expression(first)?, next(&mut parts))?,
    };
    Ok(Statement { kind, span: whole, items })
}

fn bounds(pair: Pair) -> Checked<[Expr; 2]> {
    let mut ends = pair.into_inner().skip(1);
    Ok([expression(next(&mut ends))?, expression(next(&mut ends))?])
}

fn param(parts: Parts) -> Checked<StatementKind> {
    let mut param = Param { items: Vec::new(), ordered: false, prior: None, bounds: None, periodic: None, start: None };
    let last_expression = |pair: Pair| expression(next(&mut pair.into_inner().rev()));
    for part in parts {
        match part.as_rule() {
            Rule::param_item => {
                let mut words = part.into_inner();
                param.items.push((name(&next(&mut words)), words.map(expression).collect::<Checked<_>>()?));
            }
            Rule::ordered => param.ordered = true,
            Rule::periodic => param.periodic = Some(span(&part)),
            Rule::prior => param.prior = Some(last_expression(part)?),
            Rule::bounds => param.bounds = Some(bounds(part)?),
            _ => param.start = Some(last_expression(part)?),
        }
    }
    Ok(StatementKind::Param(Box::new(param)))
}

fn function(mut parts: Parts) -> Checked<StatementKind> {
    let called = name(&next(&mut parts));
    let last = next(&mut parts.by_ref().rev());
    let body = match last.as_rule() {
        Rule::block => statements(last)?,
        _ => vec![Statement { span: span(&last), items: Vec::new(), kind: StatementKind::Return(expression(last)?) }],
    };
    Ok(StatementKind::Function(called, parts.map(|pair| name(&pair)).collect(), body))
}

fn if_else(parts: Parts) -> Checked<StatementKind> {
    let (mut branches, mut otherwise) = (Vec::new(), Vec::new());
    for part in parts {
        match part.as_rule() {
            Rule::branch => {
                let mut halves = part.into_inner();
                branches.push((expression(next(&mut halves))?, statements(next(&mut halves))?));
            }
            Rule::block => otherwise = statements(part)?,
            _ => {}
        }
    }
    Ok(StatementKind::If(branches, otherwise))
}

fn ode(mut parts: Parts) -> Checked<StatementKind> {
    let called = name(&next(&mut parts));
    let body = statements(next(&mut parts.by_ref().rev()))?;
    let time = Name { text: "t".to_owned(), ..called.clone() };
    let mut ode = Ode { name: called, time, options: Vec::new(), solver: None, body };
    let mut seen = std::collections::HashSet::new();
    for option in parts {
        let mut halves = option.into_inner();
        let (key, value) = (name(&next(&mut halves)), next(&mut halves));
        if !seen.insert(key.text.clone()) {
            return Err(key.span.error(format!("`{}` is given twice", key.text)).help("keep one"));
        }
        match (key.text == "solver", value.as_rule() == Rule::string) {
            (true, true) => ode.solver = Some((string(&value), span(&value))),
            (false, false) => ode.options.push((key, expression(value)?)),
            (true, false) => {
                return Err(span(&value).error("a solver's name goes in quotes").help("write `solver = \"stiff\"`"));
            }
            (false, true) => {
                return Err(span(&value).error(format!("`{}` takes no text", key.text)).help("remove the quotes"));
            }
        }
    }
    Ok(StatementKind::Ode(Box::new(ode)))
}

fn expression_statement(left: Expr, rest: Pair) -> Checked<StatementKind> {
    let rule = rest.as_rule();
    let mut parts = rest.into_inner();
    if rule == Rule::observation {
        let distribution = expression(next(&mut parts))?;
        let mut observation = Observation { variate: left, distribution, bounds: None, censored: None };
        for part in parts {
            match part.as_rule() {
                Rule::bounds => observation.bounds = Some(bounds(part)?),
                _ => observation.censored = Some(expression(next(&mut part.into_inner().rev()))?),
            }
        }
        return Ok(StatementKind::Observe(Box::new(observation)));
    }
    let (place, value) = (place(left)?, expression(next(&mut parts.by_ref().rev()))?);
    if rule == Rule::derivative {
        return Ok(StatementKind::Derivative(place, value));
    }
    let operator = parts.next().map(|sign| match sign.as_rule() {
        Rule::add_to => Operator::Add,
        Rule::take_from => Operator::Subtract,
        _ => Operator::Multiply,
    });
    Ok(StatementKind::Assign(place, operator, value))
}

fn place(expr: Expr) -> Checked<Place> {
    match expr.kind {
        ExprKind::Name(name) => Ok(Place { name, indices: Vec::new(), span: expr.span }),
        ExprKind::Index(base, indices) => {
            let mut place = place(*base)?;
            place.indices.push(indices);
            Ok(Place { span: expr.span, ..place })
        }
        ExprKind::Chain(_, ref rest) if matches!(rest[..], [(Operator::Divide, Expr { kind: ExprKind::Name(ref name), .. })] if name.text == "dt") => {
            Err(expr.span.error("a derivative is written with a prime").help("write `x' = ...` inside an `ode` block"))
        }
        _ => Err(expr
            .span
            .error("only a variable, or part of one, can be given a value")
            .help("declare one with `var name = ...`")),
    }
}

//! Which statements a program needs, and in what order.

use crate::compile::resolve::Footprint;
use crate::compile::sites::Siting;
use crate::compile::{Context, Output};
use crate::syntax::ast::{Binding, Expr, ExprKind, Statement, StatementKind};
use std::collections::HashSet;

/// The name that an expression begins with, as `x` in `x[2:n] - x[1:n - 1]` or `diff(x)`.
pub fn subject(expr: &Expr) -> Option<usize> {
    match &expr.kind {
        ExprKind::Name(name) => Some(name.id),
        ExprKind::Index(first, _) | ExprKind::Chain(first, _) => subject(first),
        ExprKind::Call(_, _, arguments) => subject(arguments.first()?),
        _ => None,
    }
}

fn subjects(statement: &Statement) -> Vec<usize> {
    match &statement.kind {
        StatementKind::Observe(observation) => subject(&observation.variate).into_iter().collect(),
        StatementKind::For(_, _, body) => body.iter().flat_map(subjects).collect(),
        StatementKind::If(branches, last) => {
            branches.iter().flat_map(|(_, body)| body).chain(last).flat_map(subjects).collect()
        }
        _ => Vec::new(),
    }
}

/// Whether a statement is of some kind, or has one that is among its own.
fn holds(statement: &Statement, is_kind: &dyn Fn(&StatementKind) -> bool) -> bool {
    match &statement.kind {
        StatementKind::For(_, _, body) => body.iter().any(|own| holds(own, is_kind)),
        StatementKind::If(branches, last) => {
            branches.iter().flat_map(|(_, body)| body).chain(last).any(|own| holds(own, is_kind))
        }
        kind => is_kind(kind),
    }
}

/// The parameters that have no prior of their own, and stand on the left of some `~`.
pub fn chains(statements: &[Statement]) -> HashSet<usize> {
    let flat = statements.iter().flat_map(|statement| match &statement.kind {
        StatementKind::Param(param) if param.prior.is_none() => &param.items[..],
        _ => &[],
    });
    let flat: HashSet<usize> = flat.map(|(name, _)| name.id).collect();
    statements.iter().flat_map(subjects).filter(|id| flat.contains(id)).collect()
}

/// Whether each statement is a root or feeds one. If `guards`, so is one that reads what a later such one changes.
fn closure(
    statements: &[Statement],
    footprints: &[Footprint],
    guards: bool,
    is_root: &dyn Fn(&Statement) -> bool,
) -> Vec<bool> {
    let (mut read, mut written, mut kept) = (HashSet::new(), HashSet::new(), vec![false; statements.len()]);
    for (at, (statement, footprint)) in statements.iter().zip(footprints).enumerate().rev() {
        kept[at] = is_root(statement)
            || footprint.writes.iter().any(|id| read.contains(id))
            || guards && footprint.reads.iter().chain(&footprint.writes).any(|id| written.contains(id));
        if kept[at] {
            read.extend(footprint.reads.iter().copied());
            written.extend(footprint.writes.iter().copied());
        }
    }
    kept
}

/// The statements that an output depends on. Draws' columns, say, seldom need an ODE solved. With sites, those that
/// place parameters come first, so that the others find them placed.
pub fn needed<'a>(
    statements: &'a [Statement],
    footprints: &[Footprint],
    output: Output,
    context: &Context,
) -> Vec<&'a Statement> {
    let (chains, siting, has_reports) = (chains(statements), context.siting, !context.scenario.skips_reports);
    let is_root = |statement: &Statement| match (&statement.kind, siting) {
        (StatementKind::Param(_), _) => true,
        (_, Siting::Discover | Siting::Use(_)) => subjects(statement).iter().any(|id| chains.contains(id)),
        _ if matches!(output, Output::Likelihoods | Output::Predictions) => {
            holds(statement, &|own| matches!(own, StatementKind::Observe(_)))
        }
        _ if output == Output::Trajectories => holds(statement, &|own| matches!(own, StatementKind::Ode(_))),
        (StatementKind::Bind(Binding::Report, ..), _) => output != Output::Unconstrained && has_reports,
        _ => !matches!(output, Output::Columns | Output::Unconstrained),
    };
    let kept = closure(statements, footprints, !matches!(siting, Siting::None), &is_root);
    let those =
        |wanted: bool| statements.iter().zip(&kept).filter(move |(_, kept)| **kept == wanted).map(|(own, _)| own);
    let has_rest =
        matches!(siting, Siting::Use(_)) && matches!(output, Output::Density | Output::Columns) && has_reports;
    those(true).chain(those(false).filter(|_| has_rest)).collect()
}

//! Ties each name to its declaration, and checks all that needs no data: scopes, what may stand
//! where, and calls. Branches that never run are checked too.

mod expression;
mod scope;
mod setting;
mod spelling;
mod statement;

pub use spelling::NOT_DECLARED;

use super::declaration::{Declaration, Effort, Role};
use super::uses::{Priors, Uses, uses};
use crate::math::stats;
use crate::syntax::ast::Statement;
use crate::syntax::{Checked, Diagnostic, Source, Span};
use crate::text::excerpt;
use crate::warning::Kind;
use setting::Setting;
use std::collections::{HashMap, HashSet};

/// The declarations that a top-level statement reads, and those that it declares or changes.
#[derive(Default)]
pub struct Footprint {
    pub reads: Vec<usize>,
    pub writes: Vec<usize>,
}

/// Stands in a footprint for all the outer variables that functions read. A call reads them as they are at the call,
/// which the footprint of the function's definition does not show.
const READ_BY_FUNCTIONS: usize = usize::MAX;

#[derive(Default)]
pub struct Resolved {
    pub declarations: Vec<Declaration>,
    pub footprints: Vec<Footprint>,
    pub uses: Uses,
    pub warnings: Vec<(Kind, Diagnostic)>,
}

struct Resolver<'a> {
    source: &'a Source,
    out: Resolved,
    visible: HashMap<String, usize>,
    /// Names to restore when a block ends.
    hidden: Vec<(String, Option<usize>)>,
    functions: HashMap<String, usize>,
    /// The function whose body is in hand.
    defining: Option<String>,
    /// The declarations that the functions so far read.
    captured: HashSet<usize>,
    footprint: Footprint,
    effort: Effort,
    level: usize,
}

/// The warning for a `~` on something that has a prior.
pub fn second_prior(span: Span, name: &str) -> (Kind, Diagnostic) {
    let message =
        format!("`{name}` already has a prior. The two are multiplied, so the evidence is known only up to a constant");
    (
        Kind::SecondPrior,
        span.error(message).help("keep one prior; for a measurement of it, put the data on the left of `~`"),
    )
}

pub fn resolve(statements: &mut [Statement], source: &Source) -> Checked<Resolved> {
    let mut resolver = Resolver {
        source,
        out: Resolved::default(),
        visible: HashMap::new(),
        hidden: Vec::new(),
        functions: HashMap::new(),
        defining: None,
        captured: HashSet::new(),
        footprint: Footprint::default(),
        effort: Effort::default(),
        level: 0,
    };
    for statement in &mut *statements {
        resolver.statement(statement, Setting::default())?;
        resolver.out.footprints.push(std::mem::take(&mut resolver.footprint));
    }
    let mut out = resolver.out;
    out.uses = uses(statements, &out.declarations, &Default::default());
    if let Some([draw, place]) = out.uses.random {
        return Err(draw
            .error(format!("this `draw` could reach the density, on line {}", source.line(place)))
            .help("only a `report` may use a random value; make an unknown quantity a `param`"));
    }
    out.warnings.retain(|(_, warning)| !out.uses.scaled.contains(&warning.span));
    out.warnings.extend(out.uses.scaled.iter().map(|span| {
        let warning = span.error("the left of `~` scales data by a parameter, and no Jacobian is added");
        (
            Kind::NoJacobian,
            warning.help("put the data alone on the left, and scale the distribution's arguments instead"),
        )
    }));
    let doubled = out.uses.priors.iter().filter(|(_, priors)| **priors == Priors::Own);
    out.warnings.extend(doubled.map(|(span, _)| second_prior(*span, &excerpt(source.at(*span)))));
    let unused =
        out.declarations.iter().filter(|declaration| declaration.role == Role::Parameter && !declaration.is_used());
    let warn = |unused: &Declaration| {
        let message = format!("`{}` is never used, so no data can inform it", unused.name);
        (Kind::UnusedParameter, unused.span.error(message).help("use it, or remove it"))
    };
    out.warnings.extend(unused.map(warn));
    out.warnings = stats::sorted_by(&out.warnings, |(_, warning)| warning.span.start as f64);
    Ok(out)
}

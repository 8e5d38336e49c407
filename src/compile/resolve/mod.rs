//! Ties each name to its declaration, and checks all that needs no data: scopes, what may stand
//! where, and calls. Branches that never run are checked too.

mod expression;
mod scope;
mod setting;
mod spelling;
mod statement;

use super::declaration::{Declaration, Effort, Role};
use crate::math::stats;
use crate::syntax::ast::Statement;
use crate::syntax::{Checked, Diagnostic, Source};
use crate::warning::Kind;
use setting::Setting;
use std::collections::HashMap;

/// The declarations that a top-level statement reads, and those that it declares or changes.
#[derive(Default)]
pub struct Footprint {
    pub reads: Vec<usize>,
    pub writes: Vec<usize>,
}

#[derive(Default)]
pub struct Resolved {
    pub declarations: Vec<Declaration>,
    pub footprints: Vec<Footprint>,
    pub warnings: Vec<(Kind, Diagnostic)>,
}

struct Resolver<'a> {
    source: &'a Source,
    out: Resolved,
    visible: HashMap<String, usize>,
    /// Names to restore when a block ends.
    hidden: Vec<(String, Option<usize>)>,
    functions: HashMap<String, usize>,
    defining: Option<String>,
    footprint: Footprint,
    effort: Effort,
    level: usize,
}

pub fn resolve(statements: &mut [Statement], source: &Source) -> Checked<Resolved> {
    let mut resolver = Resolver {
        source,
        out: Resolved::default(),
        visible: HashMap::new(),
        hidden: Vec::new(),
        functions: HashMap::new(),
        defining: None,
        footprint: Footprint::default(),
        effort: Effort::default(),
        level: 0,
    };
    for statement in statements {
        resolver.statement(statement, Setting::default())?;
        resolver.out.footprints.push(std::mem::take(&mut resolver.footprint));
    }
    let mut out = resolver.out;
    let unused = out.declarations.iter().filter(|declaration| declaration.role == Role::Parameter && !declaration.used);
    let warn = |unused: &Declaration| {
        let message = format!("`{}` is never used, so no data can inform it", unused.name);
        (Kind::UnusedParameter, unused.span.error(message).help("use it, or remove it"))
    };
    out.warnings.extend(unused.map(warn));
    out.warnings = stats::sorted_by(&out.warnings, |(_, warning)| warning.span.start as f64);
    Ok(out)
}

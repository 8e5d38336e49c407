//! Finds the earlier statements that a new one repeats, so that no data counts twice unnoticed.

use crate::Model;
use crate::compile::Output;
use crate::compile::missing::Cell;
use crate::compile::observed::Step;
use crate::syntax::TILDES;
use crate::syntax::ast::{Statement, StatementKind};
use crate::warning::Kind;
use std::collections::HashSet;

/// Whether a statement has a `~` in it, other than that of a prior. It spares the rest a compilation.
fn may_observe(model: &Model, statement: &Statement) -> bool {
    model.source().at(statement.span).contains(TILDES) && !matches!(statement.kind, StatementKind::Param(_))
}

/// For each statement, the cells that it observes: themselves or on another scale, or if `in_part`, in any way.
fn cells(model: &Model, in_part: bool) -> Vec<HashSet<Cell>> {
    let (statements, mut all) = (model.statements(), vec![HashSet::new(); model.statements().len()]);
    let Ok((_, layout)) = model.design().program(Output::Likelihoods, &Default::default()) else { return all };
    // A test of a cell, or its sum with another, says only part of it, and a model may rightly say the rest elsewhere.
    let is_partial = |step: Step| matches!(step, Step::Equals { .. } | Step::Test | Step::Joined | Step::Lost);
    for own in
        layout.observed.all.iter().filter(|own| in_part || !layout.observed.places.steps(own.place).any(is_partial))
    {
        all[statements.partition_point(|statement| statement.span.end <= own.site.start)]
            .extend(layout.observed.cell(own));
    }
    all
}

/// The earlier statements that observe nothing but what the last one does, and those that observe some of it.
pub fn observed_again(model: &Model) -> [Vec<usize>; 2] {
    let (statements, source) = (model.statements(), model.source());
    let Some((_, earlier)) = statements.split_last().filter(|(last, _)| may_observe(model, last)) else {
        return Default::default();
    };
    let (all, is_certain) = (cells(model, false), model.cautions().iter().any(|own| own.kind == Kind::ObservedTwice));
    // Two branches on a parameter may never both be taken.
    let has_branch = |at: usize| {
        source.at(statements[at].span).split(|c: char| !c.is_alphanumeric() && c != '_').any(|word| word == "if")
    };
    let overlaps = |&at: &usize| {
        !all[at].is_disjoint(&all[earlier.len()]) && (is_certain || !has_branch(at) && !has_branch(earlier.len()))
    };
    let (covered, shared) = (0..earlier.len()).filter(overlaps).partition(|&at| all[at].is_subset(&all[earlier.len()]));
    [covered, shared]
}

/// An earlier statement that the last one adds to, though it looks like a correction of it.
pub fn added_again(model: &Model) -> Option<usize> {
    let ((last, earlier), source) = (model.statements().split_last()?, model.source());
    let bare = |text: &str| text.split_whitespace().collect::<String>();
    let head = |span| bare(source.at(span).split('{').next().unwrap_or_default());
    earlier.iter().rposition(|own| match (&own.kind, &last.kind) {
        (StatementKind::Target(_), StatementKind::Target(_)) => true,
        (StatementKind::If(..), StatementKind::If(..)) => head(own.span) == head(last.span),
        (StatementKind::For(..), StatementKind::For(..)) if source.at(last.span).contains("target") => {
            head(own.span) == head(last.span) && source.at(own.span).contains("target")
        }
        _ => bare(source.at(own.span)) == bare(source.at(last.span)),
    })
}

/// An earlier statement that takes in some of the same data as the last one, by any formula or name, and that data.
pub fn read_again(model: &Model) -> Option<(usize, String)> {
    let (design, (last, earlier)) = (model.design(), model.statements().split_last()?);
    let terms = |statement: &Statement| {
        let within = design
            .resolved()
            .uses
            .terms
            .iter()
            .filter(|(own, _)| (statement.span.start..statement.span.end).contains(&own.start));
        within.flat_map(|(_, read)| read.iter().copied()).collect::<Vec<usize>>()
    };
    if terms(last).is_empty() && !may_observe(model, last) {
        return None;
    }
    // A column is the same under any name, and a term takes in all of those that it reads.
    let column = |id: usize| design.variable(id).and_then(|own| Some((own.file.as_ref()?, &own.column))).ok_or(id);
    let all = cells(model, true);
    let taken = |at: usize| {
        let whole = |variable: usize| {
            let len = design.variable(variable).filter(|own| !own.shape.is_empty()).map_or(0, |own| own.values.len());
            (0..len).map(move |element| Cell { variable, element })
        };
        all[at].iter().copied().chain(terms(&model.statements()[at]).into_iter().flat_map(whole))
    };
    let new: HashSet<_> = taken(earlier.len()).map(|cell| (column(cell.variable), cell.element)).collect();
    (0..earlier.len()).rev().find_map(|at| {
        let shared = taken(at).filter(|cell| new.contains(&(column(cell.variable), cell.element))).min()?;
        Some((at, design.name_of(shared.variable).to_owned()))
    })
}

//! New data in the place of a fit's own. The parameters keep their shapes, labels and origins.

use super::design::Design;
use super::inputs::{self, Purpose};
use super::on_large_stack;
use crate::compile::Layout;
use crate::data::{Data, Variable};
use crate::syntax::Diagnostic;
use crate::syntax::ast::{DataSource, Statement, StatementKind};
use crate::text::{excerpt, listed, to_digits};
use crate::{Error, Result};
use indexmap::IndexSet;
use std::collections::{BTreeMap, BTreeSet};

pub struct Renewal {
    pub design: Design,
    /// The data that belongs to the new rows, and that part of it which they lack.
    pub renewed: BTreeSet<usize>,
    lacking: BTreeSet<usize>,
    pub notes: Vec<String>,
}

/// An array that new data has replaced.
struct Change<'a> {
    statement: &'a Statement,
    old: &'a Variable,
    rows: usize,
}

impl Change<'_> {
    /// Whether other data came from the same table.
    fn is_beside(&self, statement: &Statement, other: &Variable) -> bool {
        let is_supplied = |own: &Statement| matches!(own.kind, StatementKind::Data(_, DataSource::Supplied));
        self.old.file == other.file
            || self.statement.span == statement.span
            || [self.statement, statement].map(is_supplied) == [true; 2]
    }
}

impl Design {
    pub(crate) fn renewed(&self, data: &Data) -> Result<Renewal> {
        let fitted = self.all_data();
        let new = inputs::gather(self.statements(), self.resolved(), self.source(), None, data, Purpose::New(&fitted))?;
        if let (Some(warning), true) = (new.warnings.first(), new.variables.is_empty()) {
            return Err(Error::Data(warning.text.clone()));
        }
        let mut renewal = self.replaced(new.variables);
        renewal.notes.splice(0..0, new.warnings.into_iter().map(|warning| warning.text));
        let layout = self.parameter_layout()?;
        renewal.check_keys(self, &layout)?;
        on_large_stack(|| renewal.check_shapes(&layout))?;
        Ok(renewal)
    }

    fn all_data(&self) -> BTreeMap<String, Variable> {
        self.survey().inline.clone().into_iter().chain(self.variables().clone()).collect()
    }

    /// The design with some arrays replaced, and the rest of their tables made to suit.
    pub(crate) fn replaced(&self, new: BTreeMap<String, Variable>) -> Renewal {
        let (resolved, fitted) = (self.resolved(), self.all_data());
        let changes: Vec<Change> = (self.items())
            .filter_map(|(statement, item)| {
                let old = fitted.get(&item.name.text).filter(|old| !old.shape.is_empty())?;
                Some(Change { statement, old, rows: *new.get(&item.name.text)?.shape.first()? })
            })
            .collect();
        let mut renewal =
            Renewal { design: self.clone(), renewed: BTreeSet::new(), lacking: BTreeSet::new(), notes: Vec::new() };
        let (mut changed, mut kept) = (new, Vec::<&str>::new());
        for (statement, item) in self.items() {
            let (id, name) = (item.name.id, &item.name.text);
            if changed.contains_key(name) {
                renewal.renewed.insert(id);
                continue;
            }
            // Data that the model works out from other data follows that.
            let place = self.statements().iter().position(|own| own.span == statement.span).unwrap_or(0);
            let is_derived = !resolved.footprints[place].reads.is_empty() && !self.variables().contains_key(name);
            let Some(old) = fitted.get(name).filter(|_| !is_derived) else { continue };
            let is_outcome = resolved.uses.outcomes.contains(&id);
            let rows = |size: f64| {
                let alike = || changes.iter().filter(move |own| own.old.shape[0] as f64 == size);
                let found = alike().find(|own| own.is_beside(statement, old));
                found.or(alike().find(|_| is_outcome && !old.shape.is_empty())).map(|own| own.rows)
            };
            let axes = old.shape.iter().enumerate().take(if is_outcome { usize::MAX } else { 1 });
            if let Some((axis, rows)) = axes.clone().find_map(|(axis, &size)| Some((axis, rows(size as f64)?))) {
                let mut shape = old.shape.clone();
                shape[axis] = rows;
                changed.insert(name.clone(), Variable { file: None, ..old.blanked(&shape) });
                renewal.renewed.insert(id);
                renewal.lacking.insert(id);
            } else if !old.shape.is_empty() {
                kept.extend(resolved.declarations[id].is_used().then_some(name.as_str()));
            } else if let Some(rows) = rows(old.values[0]).filter(|_| !resolved.uses.measures.contains_key(&id)) {
                changed.insert(name.clone(), Variable { values: vec![rows as f64].into(), ..old.clone() });
                renewal.notes.push(format!("`{name}` counted the rows, so it is now {rows}"));
            }
        }
        renewal.notes.extend((!kept.is_empty()).then(|| format!("the fit's own data still gives {}", listed(kept))));
        renewal.design = self.with(changed);
        renewal
    }
}

impl Renewal {
    /// Refuses a table of groups whose rows have moved, if a parameter has an element for each.
    fn check_keys(&self, own: &Design, fitted: &Layout) -> Result<()> {
        let uses = &own.resolved().uses;
        let rows = |id: &usize| own.variable(*id)?.shape.first().copied();
        let outcome_rows: Vec<usize> = self.renewed.intersection(&uses.outcomes).filter_map(rows).collect();
        let is_key = |id: &&usize| !uses.measures.contains_key(id) && uses.axes.values().all(|by| !by.contains_key(id));
        for &id in self.renewed.difference(&self.lacking).filter(is_key) {
            let (Some(old), Some(new)) = (own.variable(id), self.design.variable(id)) else { continue };
            let len = old.values.len();
            let sized = fitted.parameters.iter().map(|own| &own.quantity).find(|own| own.shape.contains(&len));
            let Some(parameter) = sized.filter(|_| old.shape == [len] && !outcome_rows.contains(&len)) else {
                continue;
            };
            let keys: IndexSet<String> = (0..len).map(|at| old.shown(at)).collect();
            let moved = |at: usize| Some((at, keys.get_index_of(&new.shown(at)).filter(|was| *was != at)?));
            if let Some((at, was)) = (0..new.values.len()).find_map(moved).filter(|_| keys.len() == len) {
                return Err(Error::Data(format!(
                    "{} is `{}`, which was row {} in the fit, and `{}` keeps the fit's order; put the rows in that order",
                    new.describe(at),
                    excerpt(&keys[was]),
                    was + 1,
                    parameter.name
                )));
            }
        }
        Ok(())
    }

    fn check_shapes(&self, fitted: &Layout) -> Result<()> {
        let own = self.design.program(crate::compile::Output::Unconstrained, &Default::default());
        let (_, own) = own.map_err(|error| self.error(error))?;
        let mut pairs = fitted.parameters.iter().zip(&own.parameters).map(|(old, new)| (&old.quantity, &new.quantity));
        let Some((old, new)) = pairs.find(|(old, new)| old.shape != new.shape) else { return Ok(()) };
        let mut declarations = self.design.resolved().declarations.iter();
        let span =
            declarations.find(|own| own.is_global && own.name == old.name).map(|own| own.span).unwrap_or_default();
        let message = format!(
            "`{}` was fitted with the shape {:?}, but the new data would give it {:?}",
            old.name, old.shape, new.shape
        );
        let help = "the fit knows nothing of elements that it never had; add the new rows to its data with their outcomes missing, fit again, and use `predict --missing`";
        Err(self.design.error(&span.error(message).help(help)))
    }

    /// A fault under the new data, in words that fit it.
    pub fn error(&self, error: Diagnostic) -> Error {
        let lacking = error.lacks.filter(|id| self.lacking.contains(id));
        let header = self.design.items().find(|(_, item)| Some(item.name.id) == lacking).map(|(_, item)| &item.header);
        let error = match (header, error.lacks) {
            (Some(header), _) => error
                .span
                .error(format!("the new data has no `{}`, but this needs it", excerpt(header)))
                .help("add it; only what is to be predicted may be left out"),
            (None, Some(_)) => error.help("fill it in, or leave its row out of the new data"),
            (None, None) => {
                let held = self.design.checked.held.iter().flat_map(|held| held_note(&self.design, held));
                let help: Vec<String> = error.help.iter().cloned().chain(held).collect();
                Diagnostic { help: (!help.is_empty()).then(|| help.join("\n")), ..error }
            }
        };
        self.design.error(&error)
    }

    /// The note on the summaries that a program of the new data used.
    pub fn held_note(&self, layout: &Layout) -> Option<String> {
        let held = self.design.checked.held.as_deref()?;
        let used = held.iter().filter(|(key, _)| layout.survey.summaries.contains_key(*key));
        held_note(&self.design, &used.map(|(key, summary)| (key.clone(), summary.clone())).collect())
    }
}

fn held_note(design: &Design, held: &crate::compile::scenario::Summaries) -> Option<String> {
    const SHOWN: usize = 8;
    let described = held.iter().filter_map(|(key, summary)| {
        let (call, summary) = (excerpt(design.source().at(*key.last()?)), summary.as_ref()?);
        Some(match summary.values[..] {
            [value] if summary.shape.is_empty() => {
                format!("`{call}` = {}", to_digits(value, 6))
            }
            _ => format!("`{call}`"),
        })
    });
    let mut all = Vec::from_iter(described.collect::<IndexSet<String>>());
    let more = all.split_off(all.len().min(SHOWN)).len();
    all.extend((more > 0).then(|| format!("and {more} more")));
    (!all.is_empty()).then(|| format!("these keep the values that they had in the fit: {}", all.join(", ")))
}

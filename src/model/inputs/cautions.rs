//! Warnings of data that can be read, but may not mean what the model takes it to.

use super::{Gathering, Wanted};
use crate::compile::resolve::Resolved;
use crate::compile::uses::Uses;
use crate::data::{Labels, alike};
use crate::syntax::ast::DataSource;
use crate::syntax::{Diagnostic, Span};
use crate::text::{excerpt, listed};
use crate::warning::{Kind, Warning};
use std::collections::{BTreeMap, BTreeSet};

impl Wanted<'_> {
    fn name(&self) -> &str {
        &self.item.name.text
    }

    fn labels(&self) -> Option<&Labels> {
        self.variable.as_ref()?.labels()
    }
}

impl Gathering<'_> {
    fn numbered(&self, id: usize) -> Option<&Wanted<'_>> {
        self.wanted.get(self.wanted.binary_search_by_key(&id, |own| own.item.name.id).ok()?)
    }

    pub(super) fn cautions(&self, uses: &Uses, resolved: &Resolved) -> Vec<Warning> {
        let variables = || self.wanted.iter().filter_map(|own| own.variable.as_ref());
        let mut has_rows = BTreeMap::<&str, bool>::new();
        for (file, variable) in variables().filter_map(|own| Some((own.file.as_deref()?, own))) {
            *has_rows.entry(file).or_default() |= !variable.values.is_empty();
        }
        let blank = has_rows.into_iter().filter(|(_, has_rows)| !has_rows);
        let mut all: Vec<Warning> =
            blank.map(|(file, _)| Kind::EmptyFile.says(format!("{file} has no rows of data"))).collect();
        all.extend(variables().flat_map(|own| own.warnings.iter().cloned().chain(alike(own))));

        let statements = self.wanted.chunk_by(|a, b| a.statement == b.statement);
        let replaced =
            statements.filter_map(|names| self.partly_replaced(names)).map(|own| (Kind::PartlyReplaced, own));
        let measured = uses
            .measures
            .iter()
            .filter_map(|(&id, &(span, is_observed))| as_numbers(self.numbered(id)?, span, is_observed));
        let mut told = BTreeSet::new();
        let looked_up = uses.lookups.iter().filter_map(|(&(rows, index), &span)| {
            self.out_of_order(self.numbered(rows)?, self.numbered(index)?, span).filter(|_| told.insert(span))
        });
        let shared = uses
            .axes
            .iter()
            .filter_map(|((array, _), own)| self.unlike_codes(&resolved.declarations[*array].name, own));
        let placed = (replaced.chain(measured.map(|own| (Kind::CodesAsNumbers, own))))
            .chain(looked_up.chain(shared).map(|own| (Kind::CodesOutOfOrder, own)));
        all.extend(placed.map(|(kind, warning)| kind.says(self.source.render(&warning))));
        let mut said = BTreeSet::new();
        all.retain(|warning| said.insert(warning.text.clone()));
        all
    }

    /// For the names of one statement, if some are still from a table that others no longer are.
    fn partly_replaced(&self, names: &[Wanted]) -> Option<Diagnostic> {
        let is_left = |old: &Wanted, new: &Wanted| match old.is_supplied {
            true => old.file.is_some_and(|file| new.replaced.contains(&file)),
            false => new.is_supplied && matches!(old.from, DataSource::File(..)),
        };
        let supplied: Vec<&Wanted> = names.iter().filter(|own| own.is_supplied).collect();
        let is_column = |own: &&Wanted| own.file.is_some_and(|file| self.files[file].1.is_table());
        let old: Vec<&Wanted> =
            names.iter().filter(is_column).filter(|old| supplied.iter().any(|new| is_left(old, new))).collect();
        let (first, file) = (old.first()?, self.files[old.first()?.file?].1.name());
        let new = listed(supplied.iter().filter(|new| is_left(first, new)).map(|own| own.name()));
        let message = format!(
            "other data replaces {new} but not {}, so its rows are paired with those of {file}",
            listed(old.iter().map(|own| own.name()))
        );
        Some(
            first
                .item
                .name
                .span
                .error(message)
                .help("supply all of the table's columns; if this is meant, give each its own `data` line"),
        )
    }

    /// For codes that index another file's rows, if a column there shows those rows to have other labels.
    fn out_of_order(&self, rows: &Wanted, index: &Wanted, span: Span) -> Option<Diagnostic> {
        let (labels, file) = (index.labels()?, &self.files[rows.file?].1);
        if rows.file == index.file && file.is_table() {
            return None;
        }
        let own = index.variable.as_ref().filter(|_| rows.file == index.file).map(|own| own.column.as_str());
        let mut columns = file.texts(*rows.variable.as_ref()?.shape.first()?);
        columns.retain(|(header, cells)| {
            let shared: BTreeSet<&String> = cells.iter().filter(|cell| labels.names.contains(*cell)).collect();
            Some(*header) != own && 2 * shared.len() >= labels.names.len()
        });
        let first_wrong = |cells: &[String]| labels.names.iter().zip(cells).position(|(label, cell)| label != cell);
        let wrong: Vec<usize> = columns.iter().map(|(_, cells)| first_wrong(cells)).collect::<Option<_>>()?;
        let ((header, cells), at, name) = (columns.first()?, *wrong.first()?, index.name());
        let (label, cell) = (excerpt(&labels.names[at]), excerpt(&cells[at]));
        let message = format!(
            "the code {} of `{name}` stands for `{label}`, but that row of {} is for `{cell}`",
            at + 1,
            file.name()
        );
        Some(span.error(message).help(format!(
            "read `\"{}\" as name` from that file too, and index by `match({name}, name)`",
            excerpt(header)
        )))
    }

    /// For text columns that index one axis, if they give some label different codes.
    fn unlike_codes(&self, array: &str, indices: &BTreeMap<usize, Span>) -> Option<Diagnostic> {
        let mut texts = indices
            .iter()
            .filter_map(|(&id, span)| Some((self.numbered(id)?.name(), self.numbered(id)?.labels()?, span)));
        let (first, labels, _) = texts.next()?;
        let (second, other, span) = texts.find(|(_, other, _)| !labels.agrees_with(other))?;
        let (code, (a, b)) = (1..).zip(labels.names.iter().zip(&other.names)).find(|(_, (a, b))| a != b)?;
        let message = format!(
            "element {code} of `{array}` serves both for `{}` in `{first}` and for `{}` in `{second}`",
            excerpt(a),
            excerpt(b)
        );
        Some(
            span.error(message)
                .help(format!("give both the same `levels`, or index by `match({second}, unique({first}))`")),
        )
    }
}

fn as_numbers(wanted: &Wanted, span: Span, is_observed: bool) -> Option<Diagnostic> {
    let (labels, name) = (wanted.labels().filter(|labels| !labels.is_listed)?, wanted.name());
    let shown: Vec<String> =
        (1..=3).zip(&labels.names).map(|(code, label)| format!("{code} = {}", excerpt(label))).collect();
    let more = if labels.names.len() > shown.len() { ", …" } else { "" };
    let how = if is_observed { "observed as numbers" } else { "used as numbers" };
    let message = format!(
        "`{name}` is text, and its codes ({}{more}) are {how}, though they only follow the order of the rows",
        shown.join(", ")
    );
    let label = excerpt(labels.names.last()?);
    Some(
        span.error(message)
            .help(format!("set their order with `levels [...]`, or test for one with `{name} == \"{label}\"`")),
    )
}

//! The model as the REPL holds it: a list of statements' texts that can be replaced one by one.

use crate::model::parse;
use crate::syntax::ast::{Binding, DataSource, Statement, StatementKind};
use crate::syntax::scan::{Region, regions};
use crate::syntax::{Source, Span, TILDES};
use crate::text::{excerpt, listed, suggestion};
use crate::{Error, Result};
use std::collections::HashSet;

/// One statement, with the comments above it and beside it.
#[derive(Clone)]
pub struct Entry {
    text: String,
    /// What it defines: names, a function, or the left side of a `~`.
    keys: Vec<String>,
    /// Where the statement begins, and where each item of a `data` or `param` stands.
    start: usize,
    items: Vec<Span>,
    /// Whether it only names a value, and so cannot change the posterior.
    is_inert: bool,
    /// Whether it is `data` that says where its values are.
    has_source: bool,
}

#[derive(Clone, Default)]
pub struct Draft {
    entries: Vec<Entry>,
}

pub fn source(text: String) -> Source {
    Source { name: "<repl>".to_owned(), text }
}

fn keys(statement: &Statement, source: &Source) -> Vec<String> {
    match &statement.kind {
        StatementKind::Function(name, ..) => vec![format!("{}()", name.text)],
        StatementKind::Observe(observation) => {
            vec![source.at(observation.variate.span).split_whitespace().collect::<String>() + "~"]
        }
        _ => statement.declared().iter().map(|name| name.text.clone()).collect(),
    }
}

/// The statements of some text, each with its own share of that text.
pub fn entries(source: &Source) -> Result<Vec<Entry>> {
    let (statements, text) = (parse(source)?, &source.text);
    let mut from = 0;
    let entry = |(k, statement): (usize, &Statement)| {
        let next = statements.get(k + 1).map(|next| next.span.start);
        let line_end = text[statement.span.end..].find('\n').map_or(text.len(), |at| statement.span.end + at);
        let end = next.map_or(text.len(), |next| if next < line_end { statement.span.end } else { line_end });
        let shift = std::mem::replace(
            &mut from,
            if next.is_some_and(|next| next < line_end) { next.unwrap_or(end) } else { end + 1 },
        );
        let is_inert = matches!(
            statement.kind,
            StatementKind::Bind(Binding::Let | Binding::Report, ..)
                | StatementKind::Function(..)
                | StatementKind::Data(..)
        );
        let items =
            statement.items.iter().map(|item| Span { start: item.start - shift, end: item.end - shift }).collect();
        Entry {
            text: text[shift..end].trim_end().to_owned(),
            keys: keys(statement, source),
            start: statement.span.start - shift,
            items,
            is_inert,
            has_source: matches!(&statement.kind, StatementKind::Data(_, from) if !matches!(from, DataSource::Supplied)),
        }
    };
    Ok(statements.iter().enumerate().map(entry).collect())
}

impl Entry {
    /// The entry less the items that another defines; `None` if nothing would be left.
    fn without(&self, taken: &[String]) -> Result<Option<Entry>> {
        let kept: Vec<&str> = self
            .items
            .iter()
            .zip(&self.keys)
            .filter(|(_, key)| !taken.contains(key))
            .map(|(item, _)| &self.text[item.start..item.end])
            .collect();
        let (Some(first), Some(last), false) = (self.items.first(), self.items.last(), kept.is_empty()) else {
            return Ok(None);
        };
        Ok(entries(&source([&self.text[..first.start], &kept.join(", "), &self.text[last.end..]].concat()))?.pop())
    }

    /// The names whose data it gives.
    pub fn given(&self) -> &[String] {
        if self.has_source { &self.keys } else { &[] }
    }

    fn code(&self) -> String {
        regions(&self.text).map(|(_, c, region)| if region == Region::Code { c } else { ' ' }).collect()
    }

    fn words(&self) -> HashSet<String> {
        words(&self.code()).map(str::to_owned).collect()
    }

    /// Whether a name is the first on the left of any `~` within it.
    fn observes(&self, name: &str) -> bool {
        let code = self.code();
        let mut lefts = code.split(['\n', ';', '{']).filter_map(|part| Some(part.split_once(TILDES)?.0));
        lefts.any(|left| words(left).next() == Some(name))
    }
}

fn words(code: &str) -> impl Iterator<Item = &str> {
    code.split(|c: char| !c.is_alphanumeric() && c != '_').filter(|word| !word.is_empty())
}

impl Draft {
    pub fn new(entries: Vec<Entry>) -> Draft {
        Draft { entries }
    }

    pub fn text(&self) -> String {
        self.entries.iter().map(|entry| format!("{}\n", entry.text)).collect()
    }

    /// The line that a statement starts on.
    pub fn line(&self, at: usize) -> usize {
        let (before, own) = (&self.entries[..at], &self.entries[at]);
        before.iter().map(|entry| entry.text.split('\n').count()).sum::<usize>()
            + own.text[..own.start].split('\n').count()
    }

    /// A statement, without the comments above it.
    pub fn statement(&self, at: usize) -> &str {
        &self.entries[at].text[self.entries[at].start..]
    }

    pub fn is_inert(&self, at: usize) -> bool {
        self.entries[at].is_inert
    }

    /// The statement on a line, or the one that declares a name, or with `~` after it, the one that has it on its left.
    pub fn find(&self, which: &str) -> Result<usize> {
        let (key, all) = (which.split_whitespace().collect::<String>(), 0..self.entries.len());
        if let Ok(line) = which.parse::<usize>() {
            let holds =
                |&at: &usize| (self.line(at)..self.line(at) + self.statement(at).lines().count()).contains(&line);
            return all
                .into_iter()
                .find(holds)
                .ok_or_else(|| Error::Setting(format!("no statement is on line {line}; `:model` shows them")));
        }
        let is_meant = |own: &String| own.trim_end_matches("()") == key.trim_end_matches("()");
        if let Some(at) = self.entries.iter().position(|entry| entry.keys.iter().any(is_meant)) {
            return Ok(at);
        }
        let observers: Vec<usize> =
            all.filter(|&at| key.strip_suffix('~').is_some_and(|name| self.entries[at].observes(name))).collect();
        if observers.len() > 1 {
            let lines = listed(observers.iter().map(|&at| self.line(at).to_string())).replace('`', "");
            return Err(Error::Setting(format!("`{}` stands on lines {lines}; give one of them", excerpt(which))));
        }
        observers.first().copied().ok_or_else(|| {
            let guess = suggestion(&key, self.entries.iter().flat_map(|entry| &entry.keys).map(String::as_str));
            let cure = if guess.is_empty() { "; give its line, as `:model` numbers them" } else { &guess };
            Error::Setting(format!("no statement declares `{}`{cure}", excerpt(which)))
        })
    }

    /// Takes out statements, or where a name is given, only that one of the names that a statement declares.
    pub fn remove(&mut self, places: &[(usize, Option<String>)]) -> Result<()> {
        for at in (0..self.entries.len()).rev() {
            let names: Vec<Option<String>> =
                places.iter().filter(|(own, _)| *own == at).map(|(_, name)| name.clone()).collect();
            let rest = match names.into_iter().collect::<Option<Vec<String>>>() {
                Some(names) if names.is_empty() => continue,
                Some(names) => self.entries[at].without(&names)?,
                None => None,
            };
            self.entries.splice(at..=at, rest);
        }
        Ok(())
    }

    /// Puts other statements in the place of one, under its comments, and returns them.
    pub fn replace(&mut self, at: usize, text: &str) -> Result<Vec<Entry>> {
        entries(&source(text.to_owned()))?;
        let new = entries(&source(format!("{}{text}", &self.entries[at].text[..self.entries[at].start])))?;
        self.entries.splice(at..=at, new.clone());
        Ok(new)
    }

    /// Takes the last statement off, as when an `else` is about to join it.
    pub fn pop(&mut self) -> String {
        self.entries.pop().map(|entry| entry.text).unwrap_or_default()
    }

    /// Adds a statement, or puts it in the place of those that define the same names. If `late`, a
    /// replacement and all that depends on it move to the end, where it can use any name.
    /// Returns whether it replaced anything, and whether the posterior may have changed.
    pub fn enter(&mut self, mut new: Entry, late: bool) -> Result<(bool, bool)> {
        let clashes = |entry: &Entry| entry.keys.iter().any(|key| new.keys.contains(key));
        let Some(first) = self.entries.iter().position(clashes) else {
            let changes = !new.is_inert;
            self.entries.push(new);
            return Ok((false, changes));
        };
        let mut after = Vec::new();
        let mut heading = String::new();
        for (k, entry) in self.entries.split_off(first).into_iter().enumerate() {
            match (k, if clashes(&entry) { entry.without(&new.keys)? } else { Some(entry.clone()) }) {
                (0, Some(rest)) => self.entries.push(rest),
                (0, None) => heading = entry.text[..entry.start].to_owned(),
                (_, rest) => after.extend(rest),
            }
        }
        if new.start == 0 {
            new = entries(&source(heading + &new.text))?.pop().unwrap_or(new);
        }
        let mut moved: HashSet<String> = new.keys.iter().map(|key| key.trim_end_matches("()").to_owned()).collect();
        let mut dependent = vec![new];
        for entry in after {
            let words = entry.words();
            if late && words.is_disjoint(&moved) {
                self.entries.push(entry);
                continue;
            }
            // A statement that declares nothing may change any variable that it names.
            moved.extend(if entry.keys.is_empty() {
                words
            } else {
                entry.keys.iter().map(|key| key.trim_end_matches("()").to_owned()).collect()
            });
            dependent.push(entry);
        }
        self.entries.extend(dependent);
        Ok((true, true))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_observation_in_a_loop_is_found_under_any_tilde() {
        for tilde in TILDES {
            let text = format!("data y = [1, 2]\nfor i in 1:2 {{ y[i] {tilde} normal(0, 1) }}");
            assert_eq!(Draft::new(entries(&source(text)).unwrap()).find("y ~").unwrap(), 1);
        }
    }
}

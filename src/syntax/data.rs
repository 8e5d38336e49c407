//! Builds a `data` statement, with the clauses of each name.

use super::ast::{DataItem, DataSource, StatementKind};
use super::expression::expression;
use super::{Checked, Pair, Rule, label, name, next, span, string};
use crate::text::excerpt;
use std::collections::HashSet;

pub(super) fn data(parts: pest::iterators::Pairs<Rule>) -> Checked<StatementKind> {
    let (mut items, mut source) = (Vec::new(), DataSource::Supplied);
    for part in parts {
        match part.as_rule() {
            Rule::data_item => items.push(item(part)?),
            Rule::string => source = DataSource::File(string(&part), span(&part)),
            Rule::expr => source = inline(part, &items)?,
            _ => {}
        }
    }
    Ok(StatementKind::Data(items, source))
}

fn inline(pair: Pair, items: &[DataItem]) -> Checked<DataSource> {
    let [item] = items else {
        return Err(span(&pair)
            .error("one value cannot fill several names")
            .help("give each name its own `data` line"));
    };
    let value = expression(pair)?;
    match value.labels() {
        Some(_) if value.label().is_some() => Err(value
            .span
            .error("one label is not data")
            .help(format!("to read a file, write `data {} from \"FILE\"`; labels go in a list", item.name.text))),
        Some(labels) => Ok(DataSource::Labels(labels.into_iter().map(str::to_owned).collect())),
        None if item.levels.is_some() || item.since.is_some() || !item.missing.is_empty() => {
            Err(value.span.error("a clause says how to read text, but these are numbers").help("put each in quotes"))
        }
        None => Ok(DataSource::Inline(value)),
    }
}

fn item(pair: Pair) -> Checked<DataItem> {
    let (clauses, words): (Vec<Pair>, Vec<Pair>) =
        pair.into_inner().partition(|part| matches!(part.as_rule(), Rule::levels | Rule::missing | Rule::since));
    let (first, name) = (&words[0], name(&words[words.len() - 1]));
    let header = if first.as_rule() == Rule::string { string(first) } else { first.as_str().to_owned() };
    let mut item = DataItem { header, name, levels: None, missing: Vec::new(), since: None };
    // No clause and no text may stand twice.
    let (mut keywords, mut listed) = (HashSet::new(), HashSet::new());
    for clause in clauses {
        let (rule, mut parts) = (clause.as_rule(), clause.into_inner());
        let keyword = next(&mut parts);
        if !keywords.insert(rule) {
            return Err(span(&keyword).error(format!("`{}` is given twice", keyword.as_str())).help("keep one"));
        }
        let mut once = |text: Pair| match listed.insert(label(&text)) {
            true => Ok(label(&text)),
            false => Err(span(&text).error(format!("`{}` is listed twice", excerpt(&label(&text)))).help("keep one")),
        };
        match rule {
            Rule::levels => item.levels = Some(parts.map(&mut once).collect::<Checked<_>>()?),
            Rule::missing => item.missing = parts.map(&mut once).collect::<Checked<_>>()?,
            _ => item.since = parts.next().map(|date| (label(&date), span(&date))),
        }
    }
    Ok(item)
}

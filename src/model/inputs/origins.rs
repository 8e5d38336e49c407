//! Gives dates their origins: one for all that meet.

use crate::compile::resolve::Resolved;
use crate::compile::uses::uses;
use crate::data::{Variable, date_text, parse_date};
use crate::syntax::ast::{DataItem, Statement, StatementKind};
use crate::syntax::{Checked, Span};
use crate::text::excerpt;
use chrono::NaiveDateTime;
use std::collections::{BTreeMap, BTreeSet};

/// The date of a `since` clause.
fn since(item: &DataItem, variable: &Variable) -> Checked<Option<NaiveDateTime>> {
    let Some((text, span)) = &item.since else { return Ok(None) };
    let unclear = || span.error(format!("`{}` is not clearly a date", excerpt(text))).help("write it as 2024-01-31");
    let date = parse_date(text).ok_or_else(unclear)?;
    if variable.origin().is_none() && !variable.is_blank() {
        return Err(span
            .error(format!("{} does not hold dates, so `since` cannot apply", variable.place()))
            .help("write its cells as 2024-01-31"));
    }
    Ok(Some(date))
}

/// Joins the sets that share a member.
fn merged(meetings: BTreeMap<BTreeSet<usize>, Span>) -> Vec<(BTreeSet<usize>, Span)> {
    let mut groups: Vec<(BTreeSet<usize>, Span)> = Vec::new();
    for (mut members, span) in meetings {
        let joined: Vec<_> = groups.extract_if(.., |(own, _)| !own.is_disjoint(&members)).collect();
        members.extend(joined.into_iter().flat_map(|(own, _)| own));
        groups.push((members, span));
    }
    groups
}

pub fn share_origins(
    variables: &mut BTreeMap<String, Variable>,
    statements: &[Statement],
    resolved: &Resolved,
) -> Checked<()> {
    let items =
        statements.iter().flat_map(|own| if let StatementKind::Data(items, _) = &own.kind { &items[..] } else { &[] });
    let (mut free, mut fixed) = (BTreeMap::new(), BTreeMap::new());
    for item in items {
        let Some(variable) = variables.get(&item.name.text) else { continue };
        match (since(item, variable)?, variable.origin()) {
            (Some(date), Some(_)) => fixed.insert(item.name.id, date),
            (None, Some(origin)) => free.insert(item.name.id, origin),
            _ => None,
        };
    }
    let (dates, name) = (free.keys().chain(fixed.keys()).copied().collect::<BTreeSet<usize>>(), |id: usize| {
        &resolved.declarations[id].name
    });
    let meetings =
        if dates.len() > 1 { uses(statements, &resolved.declarations, &dates).meetings } else { BTreeMap::new() };
    // A column with its own `since` passes no other origin on.
    let loose = |members: &BTreeSet<usize>| {
        members.iter().copied().filter(|id| !fixed.contains_key(id)).collect::<BTreeSet<usize>>()
    };
    for (members, span) in merged(meetings.iter().map(|(members, span)| (loose(members), *span)).collect()) {
        let Some(earliest) = members.iter().filter_map(|id| free.get(id)).min().copied() else { continue };
        let met = meetings.keys().filter(|own| !own.is_disjoint(&members)).flatten();
        let given: BTreeMap<NaiveDateTime, usize> = met.filter_map(|id| Some((*fixed.get(id)?, *id))).collect();
        if let [(a, first), (b, second), ..] = given.iter().collect::<Vec<_>>()[..] {
            let (first, a, second, b) = (name(*first), date_text(*a), name(*second), date_text(*b));
            return Err(span
                .error(format!(
                    "these dates meet both `{first}`, which counts from {a}, and `{second}`, which counts from {b}"
                ))
                .help("give them all the same `since`"));
        }
        let origin = given.keys().next().copied().unwrap_or(earliest);
        free.iter_mut().filter(|(id, _)| members.contains(id)).for_each(|(_, own)| *own = origin);
    }
    for (id, origin) in free.into_iter().chain(fixed) {
        variables.get_mut(name(id)).into_iter().for_each(|variable| variable.count_from(origin));
    }
    Ok(())
}

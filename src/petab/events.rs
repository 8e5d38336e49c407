//! SBML's events, in the order that they run, and where running them in turn departs from SBML.

use super::math::{Math, Symbol};
use super::system::{Event, Law, System};
use super::xml::Element;
use crate::Result;
use crate::text::excerpt;
use indexmap::IndexMap;
use std::collections::HashSet;

/// Reads the `math` of an element, if it has any.
pub type Formulas<'f> = &'f dyn Fn(&Element) -> Result<Option<Math>>;

/// An event, with the quantities that SBML would read for it before any other event at that instant has run.
struct Entry {
    event: Event,
    priority: f64,
    early_reads: HashSet<String>,
}

fn entry(own: &Element, system: &System, math: Formulas) -> Result<Option<Entry>> {
    let part = |name: &str| own.child(name).map_or(Ok(None), math);
    if part("delay")?.is_some_and(|delay| delay != 0.0.into()) {
        return Err(own.place.unsupported("an event with a `delay`"));
    }
    let priority = match part("priority")? {
        Some(Math::Number(priority)) => priority,
        Some(_) => return Err(own.place.unsupported("an event whose `priority` is not a number")),
        None => f64::NEG_INFINITY,
    };
    let (Some(element), Some(mut trigger)) = (own.child("trigger"), part("trigger")?) else { return Ok(None) };
    let mut assignments = IndexMap::new();
    for assignment in own.list("listOfEventAssignments") {
        let (id, place) = (assignment.need("variable")?, &assignment.place);
        let target =
            system.quantities.get(id).ok_or_else(|| place.error(format!("`{}` is not declared", excerpt(id))))?;
        if matches!(target.law, Law::Rule(_)) || assignments.contains_key(id) {
            return Err(place.error(format!("something else already sets `{}`", excerpt(id))));
        }
        assignments.extend(math(assignment)?.map(|math| (id.to_owned(), math)));
    }
    // The time must show in a trigger, since the side of an output that it turns on depends on that.
    let whole = system.written_out(&trigger, &|_| None)?;
    if whole.symbols().contains(&&Symbol::Time) {
        trigger = whole;
    }
    let is_early = own.flag("useValuesFromTriggerTime", true)?;
    let early =
        assignments.values().filter(|_| is_early).chain((!element.flag("persistent", true)?).then_some(&trigger));
    let early = early.map(|math| system.written_out(math, &|_| None)).collect::<Result<Vec<Math>>>()?;
    let early_reads = early.iter().flat_map(Math::reads).map(str::to_owned).collect();
    let (id, starts_true) = (own.get("id").unwrap_or("event").to_owned(), element.flag("initialValue", true)?);
    Ok(Some(Entry {
        event: Event { id, place: own.place.clone(), trigger, starts_true, assignments },
        priority,
        early_reads,
    }))
}

/// The number that a trigger compares the time with, if it does no more.
fn moment(trigger: &Math) -> Option<f64> {
    let Math::Chain(first, rest) = trigger else { return None };
    match (&**first, &rest[..]) {
        (Math::Symbol(Symbol::Time), [(_, Math::Number(at))])
        | (Math::Number(at), [(_, Math::Symbol(Symbol::Time))]) => Some(*at),
        _ => None,
    }
}

/// The events of a model, and any warning about them.
pub fn read(model: &Element, system: &System, math: Formulas) -> Result<(Vec<Event>, Option<String>)> {
    let entries = model.list("listOfEvents").filter_map(|own| entry(own, system, math).transpose());
    let (mut all, mut warning) = (entries.collect::<Result<Vec<Entry>>>()?, None);
    all.sort_by(|a, b| b.priority.total_cmp(&a.priority));
    for (at, Entry { event, early_reads, .. }) in all.iter().enumerate() {
        for Entry { event: other, .. } in &all[..at] {
            let Some(id) = other.assignments.keys().find(|id| early_reads.contains(*id)) else { continue };
            let setting = "`useValuesFromTriggerTime` or a trigger that is not `persistent`";
            let moments = moment(&event.trigger).zip(moment(&other.trigger));
            if other.trigger == event.trigger || moments.is_some_and(|(a, b)| a == b) {
                let what =
                    format!("{setting}, where an event at the same instant changes `{}`; join the two", excerpt(id));
                return Err(event.place.unsupported(what));
            }
            warning = warning.or_else(|| {
                moments.is_none().then(|| event.place.says(format!(
                    "if this event and another that changes `{}` ever come at one instant, they run in turn, without {setting}",
                    excerpt(id)
                )))
            });
        }
    }
    Ok((all.into_iter().map(|entry| entry.event).collect(), warning))
}

//! What the size of a compartment does to the concentrations in it. Reactions move amounts, and a change of size keeps them.

use super::math::{Math, Symbol};
use super::system::{Law, Quantity, System};
use crate::Result;
use indexmap::IndexMap;
use std::collections::HashSet;

/// `homes` has the compartment of each species that is a concentration. `ruled` is all that has a rule in the SBML.
pub fn apply_sizes(system: &mut System, homes: &IndexMap<String, String>, ruled: &HashSet<&str>) -> Result<()> {
    let is_moving = system.moving()?;
    for (id, home) in homes {
        let swells =
            system.quantities.get_full(home).is_some_and(|(at, _, own)| is_moving[at] && own.law != Law::Steady);
        let has_rule = ruled.contains(id.as_str());
        if swells && !has_rule {
            follow_amount(system, id, home);
            continue;
        }
        match &mut system.quantities[id].law {
            Law::Rule(_) => continue,
            Law::Rate(flow) if !has_rule => *flow = flow.clone().with("/", Math::now(home)),
            _ => {}
        }
        keep_amount_in_events(system, id, home)?;
    }
    Ok(())
}

/// Makes `ID.amount` the state, and the species a rule of it.
fn follow_amount(system: &mut System, id: &str, home: &str) {
    let (amount, species) = (format!("{id}.amount"), &mut system.quantities[id]);
    let law = std::mem::replace(&mut species.law, Law::Rule(Math::now(&amount).with("/", Math::now(home))));
    let held = Quantity { law, title: String::new(), ..species.clone() };
    system.quantities.insert(amount.clone(), held);
    for event in &mut system.events {
        let value = event.assignments.shift_remove(id);
        event.assignments.extend(value.map(|value| (amount.clone(), value.with("*", Math::now(home)))));
    }
    system.amounts.insert(id.to_owned(), home.to_owned());
}

/// Scales a concentration in each event that changes its compartment, directly or through a rule.
fn keep_amount_in_events(system: &mut System, id: &str, home: &str) -> Result<()> {
    let size = Math::now(home);
    for at in 0..system.events.len() {
        let assignments = &system.events[at].assignments;
        let assigned = |symbol: &Symbol| if let Symbol::Now(id) = symbol { assignments.get(id).cloned() } else { None };
        let new = system.written_out(&size, &assigned)?;
        if new != system.written_out(&size, &|_| None)? {
            let value = system.events[at].assignments.entry(id.to_owned()).or_insert_with(|| Math::now(id));
            *value = value.clone().with("*", size.clone()).with("/", new);
        }
    }
    Ok(())
}

//! A model as equations: what each quantity starts at, and how it changes.

use super::functions::copied;
use super::math::{Math, Symbol};
use super::place::Place;
use crate::text::excerpt;
use crate::{Result, limits};
use indexmap::IndexMap;
use std::collections::HashSet;

#[derive(Clone, Default, PartialEq)]
pub enum Law {
    /// Only conditions and events change it.
    #[default]
    Steady,
    /// It equals this at all times.
    Rule(Math),
    Rate(Math),
}

#[derive(Clone, Default)]
pub struct Quantity {
    pub place: Place,
    /// Its name for people.
    pub title: String,
    pub initial: Option<Math>,
    pub law: Law,
    pub is_species: bool,
}

#[derive(Clone)]
pub struct Event {
    pub id: String,
    pub place: Place,
    pub trigger: Math,
    /// Whether the trigger counts as true before the start.
    pub starts_true: bool,
    /// All are worked out before any is made.
    pub assignments: IndexMap<String, Math>,
}

#[derive(Clone)]
pub struct Function {
    pub place: Place,
    pub arguments: Vec<String>,
    pub body: Math,
}

#[derive(Clone, Default)]
pub struct System {
    pub quantities: IndexMap<String, Quantity>,
    /// Each after those that it calls.
    pub functions: IndexMap<String, Function>,
    pub events: Vec<Event>,
    /// The species that are followed as `ID.amount`, with their compartments, which swell or shrink.
    pub amounts: IndexMap<String, String>,
}

/// The numbers up to `count`, each after those that it needs; or else one that needs itself.
pub fn ordered(count: usize, needs: &dyn Fn(usize) -> Vec<usize>) -> std::result::Result<Vec<usize>, usize> {
    let (mut order, mut is_done) = (Vec::new(), vec![None; count]);
    let mut stack: Vec<(usize, bool)> = (0..count).rev().map(|at| (at, false)).collect();
    while let Some((at, is_leaving)) = stack.pop() {
        match (is_done[at], is_leaving) {
            (_, true) => {
                is_done[at] = Some(true);
                order.push(at);
            }
            (Some(true), _) => {}
            (Some(false), _) => return Err(at),
            (None, _) => {
                is_done[at] = Some(false);
                stack.push((at, true));
                stack.extend(needs(at).into_iter().rev().map(|need| (need, false)));
            }
        }
    }
    Ok(order)
}

impl System {
    /// The quantities, each after those that some formulas of it read.
    pub fn in_order<'s>(&'s self, reads: &dyn Fn(usize) -> Vec<&'s str>) -> Result<Vec<usize>> {
        let needs = |at: usize| reads(at).into_iter().filter_map(|id| self.quantities.get_index_of(id)).collect();
        ordered(self.quantities.len(), &needs).map_err(|at| {
            self.quantities[at].place.error(format!("the value of `{}` depends on itself", excerpt(self.id(at))))
        })
    }

    pub fn id(&self, at: usize) -> &str {
        self.quantities.get_index(at).map_or("", |(id, _)| id)
    }

    pub fn rule(&self, at: usize) -> Option<&Math> {
        if let Law::Rule(math) = &self.quantities[at].law { Some(math) } else { None }
    }

    pub fn rules_in_order(&self) -> Result<Vec<usize>> {
        self.in_order(&|at| self.rule(at).into_iter().flat_map(Math::reads).collect())
    }

    /// A formula with each rule in the place of its name, and with what `put` gives for any other symbol.
    pub fn written_out(&self, math: &Math, put: &dyn Fn(&Symbol) -> Option<Math>) -> Result<Math> {
        self.written_within(math, put, 0)
    }

    fn written_within(&self, math: &Math, put: &dyn Fn(&Symbol) -> Option<Math>, depth: usize) -> Result<Math> {
        math.replaced(&mut |symbol| match if let Symbol::Now(id) = symbol { self.quantities.get(id) } else { None } {
            Some(own) if depth > limits::NESTING => Err(own.place.error("this lies in too long a chain of rules")),
            Some(Quantity { law: Law::Rule(rule), place, .. }) => {
                copied(&self.written_within(rule, put, depth + 1)?, place)
            }
            _ => Ok(put(symbol).unwrap_or(Math::Symbol(symbol.clone()))),
        })
    }

    /// For each quantity, whether it can change within a period.
    pub fn moving(&self) -> Result<Vec<bool>> {
        let set: HashSet<&String> = self.events.iter().flat_map(|event| event.assignments.keys()).collect();
        let mut is_moving = vec![false; self.quantities.len()];
        for at in self.rules_in_order()? {
            let moves = |symbol: &Symbol| match symbol {
                Symbol::Now(id) => self.quantities.get_index_of(id).is_some_and(|other| is_moving[other]),
                other => *other == Symbol::Time,
            };
            is_moving[at] = match &self.quantities[at].law {
                Law::Rate(_) => true,
                Law::Rule(math) => math.symbols().into_iter().any(moves),
                Law::Steady => set.contains(&self.id(at).to_owned()),
            };
        }
        Ok(is_moving)
    }
}

//! The value that each quantity has where each period starts.

use super::math::{Math, Symbol};
use super::periods::Period;
use super::system::{Law, System};
use crate::Result;
use crate::text::{excerpt, grouped};

/// The most values that are worked out, of all quantities in all periods.
const MOST_VALUES: usize = 5_000_000;

pub struct Starts<'s> {
    system: &'s System,
    periods: &'s [Period],
    version: u8,
    pub is_moving: Vec<bool>,
    /// For each quantity and period, in terms of the others there, and of the period before. `None` if it has none.
    pub values: Vec<Vec<Option<Math>>>,
    /// Whether it is the same in all periods, and needs nothing of any.
    pub is_global: Vec<bool>,
    /// Each quantity comes after those that its values read.
    pub order: Vec<usize>,
}

impl<'s> Starts<'s> {
    pub fn new(system: &'s System, periods: &'s [Period], version: u8) -> Result<Starts<'s>> {
        let count = system.quantities.len();
        if count * periods.len() > MOST_VALUES {
            let limit = grouped(MOST_VALUES);
            return Err(system.quantities[0]
                .place
                .error(format!("this model's quantities times its periods are over the limit of {limit}")));
        }
        let is_moving = system.moving()?;
        let mut own = Starts {
            system,
            periods,
            version,
            is_moving,
            values: Vec::new(),
            is_global: vec![false; count],
            order: Vec::new(),
        };
        // `None` stands for a value that is carried over, until it is known what that comes to.
        let mut values: Vec<Vec<Option<Math>>> = (0..count)
            .map(|at| periods.iter().map(|period| own.stated(at, period)).collect())
            .collect::<Result<_>>()?;
        let reads = |at: usize| {
            values[at]
                .iter()
                .flatten()
                .flat_map(Math::reads)
                .filter_map(|id| system.quantities.get_key_value(id))
                .map(|(id, _)| id.as_str())
                .collect()
        };
        own.order = system.in_order(&reads)?;
        for &at in &own.order {
            let is_fixed = |math: &Math| {
                math.symbols().into_iter().all(|symbol| match symbol {
                    Symbol::Now(id) => system.quantities.get_index_of(id).is_some_and(|other| own.is_global[other]),
                    other => !matches!(other, Symbol::Before(_)),
                })
            };
            for (k, parent) in periods.iter().enumerate().filter_map(|(k, period)| Some((k, period.parent?))) {
                if values[at][k].is_none() && (values[at][parent].is_some() || own.is_moving[at]) {
                    let kept = values[at][parent].clone().filter(|math| !own.is_moving[at] && is_fixed(math));
                    values[at][k] =
                        Some(kept.map_or_else(|| own.as_left(&Math::now(system.id(at)), periods[k].start), Ok)?);
                }
            }
            own.is_global[at] =
                values[at].iter().all(|math| *math == values[at][0]) && values[at][0].as_ref().is_none_or(is_fixed);
        }
        Ok(Starts { values, ..own })
    }

    /// What the model or a condition says that a quantity starts a period at.
    fn stated(&self, at: usize, period: &Period) -> Result<Option<Math>> {
        let (system, id, quantity) = (self.system, self.system.id(at), &self.system.quantities[at]);
        let amount = id.strip_suffix(".amount").and_then(|species| system.amounts.get_key_value(species));
        let is_later = period.parent.is_some();
        // Version 1 gives each condition's parameters afresh, and carries only the states over.
        let is_afresh = |math: &&Math| {
            let is_steady = |id: &str| system.quantities.get_index_of(id).is_some_and(|at| !self.is_moving[at]);
            self.version == 1 && !quantity.is_species && is_steady(id) && math.reads().all(is_steady)
        };
        let math = match (period.changes.get(id), amount, &quantity.law) {
            (Some(value), ..) if is_later && self.version > 1 => Some(self.as_left(value, period.start)?),
            (Some(value), ..) => Some(value.clone()),
            (_, Some((species, home)), _) => Some(Math::now(species).with("*", Math::now(home))),
            (_, _, Law::Rule(rule)) if !system.amounts.contains_key(id) => Some(rule.clone()),
            _ => quantity.initial.as_ref().filter(|math| !is_later || is_afresh(math)).cloned(),
        };
        Ok(math.map(|math| math.with_symbols(&|symbol| (*symbol == Symbol::Time).then_some(period.start.into()))))
    }

    /// A formula of the states and constants that the period before left, at this time.
    pub fn as_left(&self, math: &Math, time: f64) -> Result<Math> {
        self.system.written_out(math, &|symbol| match symbol {
            Symbol::Time => Some(time.into()),
            Symbol::Now(id) => Some(Math::Symbol(Symbol::Before(id.clone()))),
            _ => None,
        })
    }

    /// Under version 1, a warning of any parameter that keeps its value, though its initial assignment would give another.
    pub fn stale(&self) -> Option<String> {
        let is_stale = |at: usize, k: usize, parent: usize| {
            let (own, is_kept) = (&self.system.quantities[at], |math: &Math| {
                math.symbols().iter().any(|own| matches!(own, Symbol::Before(_)))
            });
            let is_set = |id: &str| {
                self.system
                    .quantities
                    .get_index_of(id)
                    .is_some_and(|other| !self.is_moving[other] && self.values[other][k] != self.values[other][parent])
            };
            !own.is_species
                && own.law == Law::Steady
                && self.values[at][k].as_ref().is_some_and(is_kept)
                && own.initial.iter().flat_map(Math::reads).any(is_set)
        };
        let later = || {
            self.periods.iter().enumerate().filter_map(|(k, own)| Some((k, own.parent.filter(|_| self.version == 1)?)))
        };
        let at = (0..self.values.len()).find(|&at| later().any(|(k, parent)| is_stale(at, k, parent)))?;
        Some(self.system.quantities[at].place.says(format!(
            "`{}` keeps its value from the pre-equilibration, since it rests on a state or an event sets it; to change it, give it a column in the condition table",
            excerpt(self.system.id(at))
        )))
    }

    /// A quantity's value in each period.
    pub fn of(&self, at: usize) -> Result<Vec<&Math>> {
        let lacking = |period: &Period| {
            let (id, quantity) = (excerpt(self.system.id(at)), &self.system.quantities[at]);
            let when = if self.is_global[at] { String::new() } else { format!(" under `{}`", excerpt(&period.label)) };
            quantity.place.error(format!("`{id}` has no value{when}"))
        };
        self.values[at]
            .iter()
            .zip(self.periods)
            .map(|(math, period)| math.as_ref().ok_or_else(|| lacking(period)))
            .collect()
    }
}

//! Draws missing outcomes one after another, where some depend on others, as in an autoregression.
//!
//! Each round draws those that need no missing value, and puts them into the data for the next.

use super::plan::Plan;
use crate::compile::Output;
use crate::compile::missing::Cell;
use crate::compile::observed::{Observed, Step};
use crate::compile::scenario::Scenario;
use crate::data::Variable;
use crate::model::Design;
use crate::syntax::{Diagnostic, Span};
use crate::{Draws, Result};
use std::collections::{BTreeMap, HashMap};

pub struct Generated {
    /// With the outcomes that were drawn.
    pub design: Design,
    /// That of the last round, and what was drawn for each of its columns.
    pub plan: Plan,
    pub values: Vec<f64>,
    /// The first observation whose draw could not be put back into the data, and why.
    pub fault: Option<(Span, &'static str)>,
}

/// The value of a cell that gives `value` after some steps, if one can be told.
fn undone(mut value: f64, steps: impl Iterator<Item = Step>, variable: &Variable) -> Option<f64> {
    for step in steps {
        value = match step {
            Step::Plus(constant) => value - constant,
            Step::Times(constant) => value / constant,
            Step::Over(constant) => value * constant,
            Step::Power(constant) => value.powf(constant.recip()),
            Step::Through(inverse) => inverse(value),
            Step::Equals { number, truth } if value == truth => number,
            Step::Equals { number, .. } if variable.labels().is_some_and(|labels| labels.names.len() > 1) => {
                if number == 1.0 { 2.0 } else { 1.0 }
            }
            Step::Equals { number, .. } if number == 0.0 || number == 1.0 => 1.0 - number,
            Step::Joined => value,
            Step::Equals { .. } | Step::Test | Step::Lost => return None,
        };
    }
    Some(value)
}

/// Fills the missing outcomes of a design, at one row of parameters. `explain` words any fault of the model.
pub fn generate(
    design: &Design,
    scenario: &Scenario,
    (parameters, seed): (&Draws, u64),
    explain: &dyn Fn(Diagnostic) -> crate::Error,
) -> Result<Generated> {
    const UNTRACED: &str = "this left side cannot be undone, so there is no telling what data would give it";
    let (mut design, mut fault) = (design.clone(), None);
    let (mut drawn, mut filled) = (HashMap::<(u32, u32), f64>::new(), std::collections::HashSet::<Cell>::new());
    for round in 0u64.. {
        let plan = Plan::new(&design, Output::Predictions, scenario).map_err(explain)?;
        let (values, gaps) = (plan.values(parameters, seed.wrapping_add(round << 40))?, plan.gaps());
        let key = |own: &Observed| (own.series, own.element);
        let mut changed = BTreeMap::<String, Variable>::new();
        for ((own, &value), _) in plan.columns.iter().zip(&values).zip(gaps).filter(|(_, gap)| gap.is_none()) {
            let std::collections::hash_map::Entry::Vacant(place) = drawn.entry(key(own)) else { continue };
            if place.insert(value).is_nan() {
                continue;
            }
            let Some((cell, old)) =
                plan.observed().cell(own).and_then(|cell| Some((cell, design.variable(cell.variable)?)))
            else {
                fault = fault.or(Some((own.site, UNTRACED)));
                continue;
            };
            if filled.contains(&cell) {
                fault = fault.or(Some((own.site, "this observes a value that another `~` has already drawn")));
            } else if old.values[cell.element].is_nan() {
                let Some(value) = undone(value, plan.observed().places.steps(own.place), old) else {
                    fault = fault.or(Some((own.site, UNTRACED)));
                    continue;
                };
                let variable = changed.entry(design.name_of(cell.variable).to_owned()).or_insert_with(|| old.clone());
                variable.set(cell.element, value, None);
                filled.insert(cell);
            }
        }
        if changed.is_empty() {
            let values = plan.columns.iter().map(|own| drawn.get(&key(own)).copied().unwrap_or(f64::NAN)).collect();
            return Ok(Generated { design, plan, values, fault });
        }
        design = design.with(changed);
    }
    unreachable!("each round fills a cell")
}

/// The fault of an observation that needs a missing value.
pub fn lack(design: &Design, site: Span, cell: Cell) -> Diagnostic {
    let error = site.error(format!("{} is missing, but this needs it", design.describe(cell)));
    Diagnostic { lacks: Some(cell.variable), ..error }
}

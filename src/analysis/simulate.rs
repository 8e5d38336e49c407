//! Simulates a whole data set, from parameters that are given or drawn from the prior.

use super::censoring::censored;
use super::generate::{Generated, generate, lack};
use super::plan::Plan;
use crate::compile::Output;
use crate::compile::missing::Cell;
use crate::compile::scenario::Scenario;
use crate::data::{Variable, write};
use crate::math::Generator;
use crate::model::{Design, on_large_stack};
use crate::syntax::Diagnostic;
use crate::text::{counted, listed};
use crate::{Draws, Error, Model, Result};
use rand::{RngExt, SeedableRng};
use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, Write};
use std::sync::Arc;

/// Draws that may fail, as where a solve does, before the model is taken to give no data.
const ATTEMPTS: usize = 200;

/// One simulated data set, with the parameters that made it.
#[derive(Clone, Debug)]
pub struct Simulation {
    model: Model,
    truth: Draws,
    /// The data that was drawn, by declaration.
    outcomes: BTreeSet<usize>,
    notes: Vec<String>,
    warnings: Vec<String>,
}

/// A design that is ready to be simulated many times.
pub struct Simulator<'a> {
    own: &'a Design,
    /// The observations as the model's own data has them, and the design with all of those missing.
    before: Plan,
    pub blank: Design,
    scenario: Scenario,
}

fn blanked(design: &Design, cells: impl IntoIterator<Item = Cell>) -> Design {
    let mut blanks = BTreeMap::<usize, Variable>::new();
    for (cell, old) in cells.into_iter().filter_map(|cell| Some((cell, design.variable(cell.variable)?))) {
        blanks.entry(cell.variable).or_insert_with(|| old.clone()).set(cell.element, f64::NAN, None);
    }
    design.with(blanks.into_iter().map(|(id, own)| (design.name_of(id).to_owned(), own)))
}

impl<'a> Simulator<'a> {
    pub fn new(own: &'a Design) -> Result<Simulator<'a>> {
        let scenario = Scenario { has_missing: true, hides_gaps: true, is_partial: true, ..Scenario::default() };
        let before = Plan::new(own, Output::Predictions, &scenario).map_err(|error| own.error(&error))?;
        if before.columns.is_empty() && before.layout.halt.is_none() {
            return Err(Error::Data(
                "the model has nothing to simulate: none of its `~` has data on the left".to_owned(),
            ));
        }
        let outcomes = own.resolved().uses.outcomes.iter();
        let former = outcomes.filter_map(|&id| Some((id, own.variable(id)?.values.clone()))).collect();
        let blank = blanked(own, before.observed().all.iter().filter_map(|observed| before.observed().cell(observed)));
        Ok(Simulator { own, before, blank, scenario: Scenario { former: Arc::new(former), ..scenario } })
    }

    /// Draws every outcome. One may decide which others are observed, as in a hurdle, and those are then drawn too.
    fn generated(&self, parameters: &Draws, seed: u64) -> Result<Generated> {
        let mut blank = self.blank.clone();
        loop {
            let generated = generate(&blank, &self.scenario, (parameters, seed), &|error| self.error(error))?;
            let is_old =
                |cell: &Cell| blank.variable(cell.variable).is_some_and(|own| !own.values[cell.element].is_nan());
            let observed = generated.plan.observed();
            let old: Vec<Cell> = observed.all.iter().filter_map(|own| observed.cell(own)).filter(is_old).collect();
            if old.is_empty() {
                return Ok(generated);
            }
            blank = blanked(&blank, old);
        }
    }

    /// A fault of the model, which may be that it needs an outcome before it has drawn it.
    pub fn error(&self, error: Diagnostic) -> Error {
        let Some(id) = error.lacks.filter(|id| self.own.resolved().uses.outcomes.contains(id)) else {
            return self.own.error(&error);
        };
        let message =
            format!("this needs a value of `{}` that is not given, and cannot be drawn first", self.own.name_of(id));
        let help =
            "a model can be simulated only if each outcome has a `~` that does not depend on that outcome itself";
        self.own.error(&error.span.error(message).help(help))
    }

    /// The data at one row of parameters, with what was drawn. `None` if some value could not be.
    fn attempt(&self, parameters: &Draws, generator: &mut Generator) -> Result<Option<(Model, BTreeSet<usize>)>> {
        let generated = self.generated(parameters, generator.random())?;
        if let Some((site, cause)) = generated.fault {
            return Err(self.own.error(&site.error(cause).help("put the data itself on the left of one `~`")));
        }
        let (plan, mut outcomes, mut waiting) = (&generated.plan, BTreeSet::new(), None);
        let is_outcome = |id: usize| self.own.resolved().uses.outcomes.contains(&id);
        for (own, gap) in plan.columns.iter().zip(plan.gaps()) {
            let Some(cell) = plan.observed().cell(own) else { continue };
            let is_drawn =
                generated.design.variable(cell.variable).is_some_and(|own| own.values[cell.element].abs() < f64::MAX);
            match gap {
                None if !is_drawn => return Ok(None),
                None => drop(outcomes.insert(cell.variable)),
                // A row that lacks a predictor stays missing, as it was.
                Some(gap) if !is_outcome(gap.variable) && waiting.is_some() => {}
                Some(gap) => waiting = Some((own.site, gap)),
            }
        }
        if let Some(halt) = &plan.layout.halt {
            return Err(self.error(halt.clone()));
        }
        if let Some((site, gap)) = waiting.filter(|(_, gap)| is_outcome(gap.variable) || outcomes.is_empty()) {
            return Err(self.error(lack(self.own, site, gap)));
        }
        outcomes.extend(self.own.resolved().uses.censors.values().flatten());
        // A value on the edge of its support, such as a rate that rounds to 0, is one that no fit would take.
        Ok(censored(self.own, &self.before, &generated, generator)?.model().ok().map(|model| (model, outcomes)))
    }

    pub fn simulate(&self, at: Option<&Draws>, seed: u64) -> Result<Simulation> {
        let (generator, bare) =
            (&mut Generator::seed_from_u64(seed), Scenario { skips_reports: true, ..Scenario::default() });
        for failures in 0..ATTEMPTS {
            let parameters =
                at.map_or_else(|| self.own.prior_draws(1, generator.random(), &bare), |at| Ok(at.clone()))?;
            let Some((model, outcomes)) = self.attempt(&parameters, generator)? else { continue };
            let is_possible = model.log_joint(parameters.as_slice(), 1)?[0] > f64::NEG_INFINITY;
            if !is_possible && at.is_none() {
                continue;
            }
            let mut notes = self.own.notes.clone();
            notes.extend(
                (failures > 0)
                    .then(|| format!("{} gave no valid data, and another was taken", counted(failures, "draw"))),
            );
            notes.extend(at.iter().flat_map(|_| orders(&model)));
            let mut warnings =
                Vec::from_iter(unsimulated(&model.design(), None).map(|error| self.own.source().render(&error)));
            let caution = match at {
                Some(_) if !is_possible => {
                    Some("the model gives these parameters no density, so no fit could find them")
                }
                None if !model.is_normalised() => Some(UNNORMALISED),
                _ => None,
            };
            warnings.extend(caution.map(str::to_owned));
            return Ok(Simulation { truth: model.completed(&parameters)?, model, outcomes, notes, warnings });
        }
        let source = if at.is_some() { "at these parameters" } else { "from the prior" };
        Err(Error::NoAnswer(format!(
            "{ATTEMPTS} draws {source} gave no valid data: each time a solve failed, an argument was out of range, a value overflowed, or no data could give the value drawn for a formula such as `sqrt(y)`"
        )))
    }
}

/// What the positions in labelled parameters stand for, since a point that came from other data may differ in that.
fn orders(model: &Model) -> Vec<String> {
    let legend = model.legend();
    let order = |own: &crate::compile::Parameter| {
        let labels: Vec<String> = own.quantity.column_names().filter_map(|name| legend.label(&name)).collect();
        (!labels.is_empty())
            .then(|| format!("in this data, the elements of `{}` are {}", own.quantity.name, listed(labels)))
    };
    model.layout().parameters.iter().filter_map(order).collect()
}

pub const UNNORMALISED: &str =
    "a parameter has two priors, or one that is not normalised, so its draws do not follow the model's prior";

/// The fault of the first statement that adds to the density but cannot be simulated. Any `ending` says what follows
/// from that, in place of what follows for a simulation.
pub fn unsimulated(design: &Design, ending: Option<&str>) -> Option<Diagnostic> {
    let span = *design.resolved().uses.terms.keys().next()?;
    let (cause, usual) = match design.source().at(span).starts_with("target") {
        true => ("a `target +=` term cannot be simulated", ", so the data will not follow it"),
        false => (
            "this mixes data with parameters on the left of `~`, so like a `target +=` term it cannot be simulated",
            "",
        ),
    };
    let help = "write it as `data ~ distribution`; `censored`, `mixture` and `zero_inflated` may help";
    Some(span.error(format!("{cause}{}", ending.unwrap_or(usual))).help(help))
}

impl Design {
    /// Simulates every outcome, missing ones too. The parameters are `at`, in the order of
    /// [`Design::parameter_names`], or else a draw from the prior.
    ///
    /// # Errors
    /// If a parameter has no prior to draw from, an outcome depends on itself, or no valid data comes of it.
    pub fn simulate(&self, at: Option<&[f64]>, seed: u64) -> Result<Simulation> {
        let names = self.parameter_names()?;
        if let Some(at) = at.filter(|at| at.len() != names.len()) {
            return Err(Error::Data(format!(
                "the model has {}, but {} were given",
                counted(names.len(), "parameter"),
                at.len()
            )));
        }
        let at = at.map(|at| Draws::new(names, 1, at.to_vec()));
        on_large_stack(|| Simulator::new(self)?.simulate(at.as_ref(), seed))
    }
}

impl Simulation {
    /// The model with the simulated data, to fit.
    pub fn model(&self) -> &Model {
        &self.model
    }

    /// The parameters and reports that made the data, as one row.
    pub fn truth(&self) -> &Draws {
        &self.truth
    }

    /// What had to be assumed.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// Why the data may not follow the model.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// All the data but that which the model itself gives: each with its header, and whether it was drawn.
    fn arrays(&self) -> Vec<(String, &Variable, bool)> {
        let design = self.model.design();
        let is_shared = |header: &str| {
            design.items().filter(|(_, item)| item.header == header || item.name.text == header).count() > 1
        };
        let array = |item: &crate::syntax::ast::DataItem| {
            let key = if is_shared(&item.header) { &item.name.text } else { &item.header };
            Some((key.clone(), self.model.variables().get(&item.name.text)?, self.outcomes.contains(&item.name.id)))
        };
        design.items().filter_map(|(_, item)| array(item)).collect()
    }

    /// Writes the data as JSON, which [`Data::file`](crate::Data::file) reads back.
    ///
    /// # Errors
    /// If the writer fails.
    pub fn write_json(&self, mut writer: impl Write) -> io::Result<()> {
        let arrays = self.arrays();
        write::json(&arrays.iter().map(|(key, variable, _)| (key.as_str(), *variable)).collect::<Vec<_>>(), &mut writer)
    }

    /// The outcomes, and all other data of their length, as CSV.
    ///
    /// # Errors
    /// If the outcomes are not the columns of one table.
    pub fn to_csv(&self) -> Result<String> {
        let arrays = self.arrays();
        let drawn: Vec<_> = arrays.iter().filter(|(_, own, is_drawn)| *is_drawn && !own.shape.is_empty()).collect();
        let shape = drawn.first().map(|(_, own, _)| &own.shape).filter(|shape| shape.len() == 1);
        let is_outcome = |name: &str| {
            self.model.design().items().any(|(_, item)| {
                item.header == name && self.model.design().resolved().uses.outcomes.contains(&item.name.id)
            })
        };
        let strays =
            arrays.iter().filter(|(name, own, is_drawn)| *is_drawn && Some(&own.shape) != shape && is_outcome(name));
        if shape.is_none() || strays.count() > 0 {
            let names = listed(arrays.iter().filter(|(.., is_drawn)| *is_drawn).map(|(name, ..)| name));
            return Err(Error::Data(format!(
                "the outcomes ({names}) are not the columns of one table, so they need a .json file"
            )));
        }
        let columns =
            arrays.iter().filter(|(_, own, _)| Some(&own.shape) == shape).map(|(key, own, _)| (key.as_str(), *own));
        let mut text = Vec::new();
        write::table(&columns.collect::<Vec<_>>(), &mut text).map_err(|error| Error::Data(error.to_string()))?;
        Ok(String::from_utf8_lossy(&text).into_owned())
    }
}

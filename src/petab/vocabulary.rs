//! Joins a model to the tables: the names that they may use, and the values that they give.

use super::formula;
use super::math::{Math, Symbol};
use super::parameters::Parameters;
use super::place::Place;
use super::system::{Law, Quantity, System};
use super::table::Row;
use crate::Result;
use crate::text::{excerpt, suggestion};
use std::collections::HashMap;

pub struct Vocabulary<'p> {
    pub system: System,
    parameters: &'p Parameters,
    /// The model's id for each name in the mapping table.
    aliases: HashMap<String, String>,
    /// Of parameters that are mapped to something that the model lacks.
    pub warnings: Vec<String>,
}

impl<'p> Vocabulary<'p> {
    pub fn new(system: System, parameters: &'p Parameters, mappings: &[Row]) -> Result<Vocabulary<'p>> {
        let mut own = Vocabulary { system, parameters, aliases: HashMap::new(), warnings: Vec::new() };
        for row in mappings {
            let (alias, Some(id)) = (row.need("petabEntityId")?, row.get("modelEntityId")) else { continue };
            if own.system.quantities.contains_key(id) {
                own.aliases.insert(alias.to_owned(), id.to_owned());
            } else if alias != id && parameters.contains_key(alias) {
                // It may be meant for another of the problem's models.
                let (alias, id) = (excerpt(alias), excerpt(id));
                own.warnings.push(row.place.says(format!("the model has no `{id}` to take the value of `{alias}`")));
            }
        }
        for (name, parameter) in parameters {
            let id = own.id(name).to_owned();
            let Some(quantity) = own.system.quantities.get_mut(&id) else { continue };
            if matches!(quantity.law, Law::Rule(_)) {
                return Err(parameter
                    .place
                    .error(format!("the model has a rule for `{}`, so it cannot be given a value", excerpt(name))));
            }
            quantity.initial = Some(Math::Symbol(Symbol::Given(name.clone())));
        }
        Ok(own)
    }

    fn id<'n>(&'n self, name: &'n str) -> &'n str {
        self.aliases.get(name).map_or(name, String::as_str)
    }

    pub fn meaning(&self, name: &str, place: &Place) -> Result<Math> {
        if self.system.quantities.contains_key(self.id(name)) {
            return Ok(Math::now(self.id(name)));
        }
        let guess =
            || suggestion(name, self.system.quantities.keys().chain(self.parameters.keys()).map(String::as_str));
        match name.to_lowercase().as_str() {
            _ if self.parameters.contains_key(name) => Ok(Math::Symbol(Symbol::Given(name.to_owned()))),
            "inf" => Ok(f64::INFINITY.into()),
            "true" => Ok(1.0.into()),
            "false" => Ok(0.0.into()),
            _ => Err(place.error(format!(
                "`{}` is in neither the model nor the parameter table{}",
                excerpt(name),
                guess()
            ))),
        }
    }

    pub fn formula(&self, text: &str, place: &Place) -> Result<Math> {
        formula::parse(text, place)?.replaced(&mut |symbol| match symbol {
            Symbol::Now(name) => self.meaning(name, place),
            other => Ok(Math::Symbol(other.clone())),
        })
    }

    /// The id of what a condition sets. With `is_read`, an observable reads it, and it is declared if the model lacks it.
    pub fn target(&mut self, name: &str, is_read: bool, place: &Place) -> Result<String> {
        let (id, shown) = (self.id(name).to_owned(), excerpt(name));
        if self.parameters.contains_key(name) {
            return Err(place.error(format!("`{shown}` is in the parameter table, so no condition may set it")));
        }
        if is_read {
            self.system
                .quantities
                .entry(id.clone())
                .or_insert_with(|| Quantity { place: place.clone(), ..Quantity::default() });
        }
        self.meaning(name, place)?;
        let quantity = self
            .system
            .quantities
            .get(&id)
            .ok_or_else(|| place.error(format!("`{shown}` is a number, and cannot be set")))?;
        if matches!(quantity.law, Law::Rule(_)) && !self.system.amounts.contains_key(&id) {
            return Err(place.error(format!("the model has a rule for `{shown}`, so no condition may set it")));
        }
        Ok(id)
    }
}

//! Reads an SBML model of level 2 or 3 as equations.

use super::math::{Math, Symbol};
use super::mathml::{Scope, content};
use super::system::{Function, Law, Quantity, System, ordered};
use super::xml::{self, Element};
use super::{compartments, events};
use crate::Result;
use crate::text::excerpt;
use indexmap::IndexMap;
use std::collections::{HashMap, HashSet};
use std::path::Path;

/// The lists of a model that are read, or that have no bearing on its equations.
const KNOWN_LISTS: [&str; 15] = [
    "FunctionDefinitions",
    "UnitDefinitions",
    "CompartmentTypes",
    "SpeciesTypes",
    "Compartments",
    "Species",
    "Parameters",
    "InitialAssignments",
    "Rules",
    "Constraints",
    "Reactions",
    "Events",
    "Layouts",
    "Groups",
    "Ports",
];
const SIDES: [(&str, &str); 2] = [("listOfReactants", "-"), ("listOfProducts", "+")];

struct Reader<'x> {
    model: &'x Element,
    system: System,
    ids: HashSet<String>,
    arities: HashMap<String, usize>,
    /// The compartment of each species whose name stands for a concentration.
    homes: IndexMap<String, String>,
}

fn local_parameters(reaction: &Element) -> impl Iterator<Item = &Element> {
    reaction
        .child("kineticLaw")
        .into_iter()
        .flat_map(|law| law.list("listOfParameters").chain(law.list("listOfLocalParameters")))
}

/// Refuses a package that could change the equations.
fn check_packages(root: &Element, model: &Element) -> Result<()> {
    let is_harmless = |package: &str| match package {
        "l3v2extendedmath" => true,
        // Some programs require this of every model, but it acts only through submodels.
        "comp" => model.list("listOfSubmodels").next().is_none(),
        _ => false,
    };
    let set = root.attributes.iter().filter(|(_, value)| matches!(value.as_str(), "true" | "1"));
    match set.filter_map(|(key, _)| key.strip_suffix(":required")).find(|package| !is_harmless(package)) {
        Some(package) => Err(root.place.unsupported(format!("the SBML package `{}`", excerpt(package)))),
        None => Ok(()),
    }
}

/// A model, and any warnings about it.
pub fn read(path: &Path) -> Result<(System, Vec<String>)> {
    let root = xml::read(path)?;
    let model = root
        .child("model")
        .filter(|_| root.name == "sbml")
        .ok_or_else(|| root.place.error("this is not an SBML model"))?;
    if !matches!(root.need("level")?, "2" | "3") {
        return Err(root.place.unsupported(format!("SBML of level {}", excerpt(root.need("level")?))));
    }
    check_packages(&root, model)?;
    let is_known = |own: &&Element| own.name.strip_prefix("listOf").is_some_and(|list| KNOWN_LISTS.contains(&list));
    if let Some(other) = model.children.iter().find(|own| !is_known(own)) {
        return Err(other.place.unsupported(format!("`{}` in a model", excerpt(&other.name))));
    }
    let mut reader = Reader {
        model,
        system: System::default(),
        ids: HashSet::new(),
        arities: HashMap::new(),
        homes: IndexMap::new(),
    };
    reader.functions()?;
    reader.quantities()?;
    reader.rules()?;
    let flows = reader.reactions()?;
    reader.system.rules_in_order()?;
    let (events, warning) = events::read(model, &reader.system, &|owner| reader.math(owner))?;
    reader.system.events = events;
    reader.species(flows)?;
    let ruled = model.list("listOfRules").filter_map(|rule| rule.get("variable")).collect();
    compartments::apply_sizes(&mut reader.system, &reader.homes, &ruled)?;
    let unchecked = |own: &Element| own.place.says("this constraint changes no equation, and is not checked");
    Ok((reader.system, model.list("listOfConstraints").map(unchecked).chain(warning).collect()))
}

impl Reader<'_> {
    fn math(&self, owner: &Element) -> Result<Option<Math>> {
        Scope { quantity: &|name| self.ids.get(name).cloned(), functions: &self.arities }.of(owner)
    }

    fn functions(&mut self) -> Result<()> {
        let mut lambdas = Vec::new();
        for own in self.model.list("listOfFunctionDefinitions") {
            let lambda =
                content(own)?.filter(|lambda| lambda.name == "lambda").and_then(|own| own.children.split_last());
            let Some((body, variables)) = lambda else { continue };
            let name =
                |variable: &Element| variable.child("ci").map(|name| name.text.trim().to_owned()).unwrap_or_default();
            if self.arities.insert(own.need("id")?.to_owned(), variables.len()).is_some() {
                return Err(own.place.error(format!("`{}` is declared twice", excerpt(own.need("id")?))));
            }
            lambdas.push((own, variables.iter().map(name).collect::<Vec<String>>(), body));
        }
        let mut all = IndexMap::new();
        for (own, arguments, body) in lambdas {
            let quantity = |name: &str| arguments.iter().find(|own| *own == name).cloned();
            let body = Scope { quantity: &quantity, functions: &self.arities }.math(body)?;
            if body.symbols().contains(&&Symbol::Time) {
                return Err(own.place.unsupported("the time within a function definition; pass it as an argument"));
            }
            all.insert(own.need("id")?.to_owned(), Function { place: own.place.clone(), arguments, body });
        }
        let calls = |at: usize| all[at].body.calls().into_iter().filter_map(|id| all.get_index_of(id)).collect();
        let order = ordered(all.len(), &calls).map_err(|at| all[at].place.error("this function calls itself"))?;
        self.system.functions =
            order.into_iter().filter_map(|at| all.get_index(at)).map(|(id, own)| (id.clone(), own.clone())).collect();
        Ok(())
    }

    fn declare(&mut self, id: String, own: &Element, initial: Option<Math>) -> Result<()> {
        if !self.ids.insert(id.clone()) {
            return Err(own.place.error(format!("`{}` is declared twice", excerpt(&id))));
        }
        let (place, title) = (own.place.clone(), own.get("name").unwrap_or_default().to_owned());
        self.system
            .quantities
            .insert(id, Quantity { place, title, initial, law: Law::Steady, is_species: own.name == "species" });
        Ok(())
    }

    /// The quantity that an attribute names.
    fn named(&mut self, own: &Element, key: &str) -> Result<&mut Quantity> {
        let id = own.need(key)?;
        self.system.quantities.get_mut(id).ok_or_else(|| own.place.error(format!("`{}` is not declared", excerpt(id))))
    }

    fn quantities(&mut self) -> Result<()> {
        let (model, value) = (self.model, |own: &Element, key: &str| own.number(key).map(|own| own.map(Math::Number)));
        let mut points = HashSet::new();
        for own in model.list("listOfCompartments") {
            points.extend((own.number("spatialDimensions")? == Some(0.0)).then_some(own.need("id")?));
            self.declare(own.need("id")?.to_owned(), own, value(own, "size")?)?;
        }
        for own in model.list("listOfSpecies") {
            self.named(own, "compartment")?;
            let (id, home) = (own.need("id")?, own.need("compartment")?);
            let is_amount = own.flag("hasOnlySubstanceUnits", false)? || points.contains(home);
            let initial = match (value(own, "initialAmount")?, value(own, "initialConcentration")?) {
                (Some(amount), _) if !is_amount => Some(amount.with("/", Math::now(home))),
                (None, Some(concentration)) if is_amount => Some(concentration.with("*", Math::now(home))),
                (amount, concentration) => amount.or(concentration),
            };
            self.homes.extend((!is_amount).then(|| (id.to_owned(), home.to_owned())));
            self.declare(id.to_owned(), own, initial)?;
        }
        for own in model.list("listOfParameters") {
            self.declare(own.need("id")?.to_owned(), own, value(own, "value")?)?;
        }
        for reaction in model.list("listOfReactions") {
            let id = reaction.need("id")?;
            for own in local_parameters(reaction) {
                self.declare(format!("{id}.{}", own.need("id")?), own, value(own, "value")?)?;
            }
            for own in SIDES.iter().flat_map(|(side, _)| reaction.list(side)).filter(|own| own.get("id").is_some()) {
                self.declare(own.need("id")?.to_owned(), own, value(own, "stoichiometry")?.or(Some(1.0.into())))?;
            }
            self.declare(id.to_owned(), reaction, None)?;
        }
        Ok(())
    }

    fn rules(&mut self) -> Result<()> {
        let mut assigned = HashSet::new();
        for own in self.model.list("listOfInitialAssignments") {
            if !assigned.insert(own.need("symbol")?) {
                return Err(own.place.error(format!("`{}` has two initial assignments", excerpt(own.need("symbol")?))));
            }
            let (math, target) = (self.math(own)?, self.named(own, "symbol")?);
            target.initial = math.or(target.initial.take());
        }
        for own in self.model.list("listOfRules") {
            let law = match own.name.as_str() {
                "assignmentRule" => Law::Rule,
                "rateRule" => Law::Rate,
                "algebraicRule" => return Err(own.place.unsupported("algebraic rules (`algebraicRule`)")),
                other => return Err(own.place.unsupported(format!("the rule `{}`", excerpt(other)))),
            };
            let (math, target) = (self.math(own)?, self.named(own, "variable")?);
            if target.law != Law::Steady {
                return Err(own.place.error(format!("`{}` has two rules", excerpt(own.need("variable")?))));
            }
            target.law = math.map_or(Law::Steady, law);
        }
        Ok(())
    }

    /// Gives each reaction its rate, and returns the amount of each species that they make in unit time.
    fn reactions(&mut self) -> Result<HashMap<String, Math>> {
        let mut flows = HashMap::<String, Math>::new();
        for reaction in self.model.list("listOfReactions") {
            let id = reaction.need("id")?;
            if reaction.flag("fast", false)? {
                return Err(reaction.place.unsupported(format!("`fast` reactions, such as `{}`", excerpt(id))));
            }
            let quantity = |name: &str| self.ids.get(&format!("{id}.{name}")).or(self.ids.get(name)).cloned();
            let scope = Scope { quantity: &quantity, functions: &self.arities };
            let rate = reaction.child("kineticLaw").map_or(Ok(None), |law| scope.of(law))?;
            let rate =
                rate.ok_or_else(|| reaction.place.error(format!("the reaction `{}` has no kinetic law", excerpt(id))))?;
            self.named(reaction, "id")?.law = Law::Rule(rate);
            for (own, sign) in SIDES.iter().flat_map(|(side, sign)| reaction.list(side).map(move |own| (own, *sign))) {
                if !self.named(own, "species")?.is_species {
                    return Err(own.place.error(format!("`{}` is not a species", excerpt(own.need("species")?))));
                }
                let count = match own.child("stoichiometryMath").map_or(Ok(None), |part| self.math(part))? {
                    Some(math) => math,
                    None => own.get("id").map_or(own.number("stoichiometry")?.unwrap_or(1.0).into(), Math::now),
                };
                let (species, term) = (own.need("species")?, count.with("*", Math::now(id)));
                let sum = match flows.remove(species) {
                    Some(sum) => sum.with(sign, term),
                    None if sign == "-" => term.prefixed(sign),
                    None => term,
                };
                flows.insert(species.to_owned(), sum);
            }
        }
        Ok(flows)
    }

    /// Gives each species that reactions change its rate, as an amount.
    fn species(&mut self, mut flows: HashMap<String, Math>) -> Result<()> {
        for own in self.model.list("listOfSpecies") {
            let id = own.need("id")?;
            let Some(mut flow) = flows.remove(id) else { continue };
            if own.flag("boundaryCondition", false)? {
                continue;
            }
            if self.named(own, "id")?.law != Law::Steady || own.flag("constant", false)? {
                return Err(own.place.error(format!(
                    "reactions change `{}`, though it is constant or has a rule; make it a `boundaryCondition`",
                    excerpt(id)
                )));
            }
            if let Some(owner) = [own, self.model].into_iter().find(|owner| owner.get("conversionFactor").is_some()) {
                self.named(owner, "conversionFactor")?;
                flow = Math::now(owner.need("conversionFactor")?).with("*", flow);
            }
            self.named(own, "id")?.law = Law::Rate(flow);
        }
        Ok(())
    }
}

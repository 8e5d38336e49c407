//! Turns a whole problem into a model and its tables.

use super::manifest::{self, Part};
use super::math::{Math, Symbol};
use super::observables::Observables;
use super::page::{Names, Page, labels};
use super::parameters::{self, Parameters};
use super::periods::{Period, Schedule};
use super::section::{Naming, Observation, Section, Words};
use super::sheet::{Filling, Measurements, Series};
use super::system::System;
use super::table::{self, Row};
use super::vocabulary::Vocabulary;
use super::{Import, sbml};
use crate::compile::library::manual;
use crate::text::{excerpt, number};
use crate::{Error, Result};
use indexmap::IndexMap;
use std::collections::HashMap;
use std::path::Path;

/// Names that are not reserved, but mean the time in an `ode` and the log density in the draws.
const TAKEN: [&str; 2] = ["t", "lp__"];

struct Translation<'p> {
    version: u8,
    parameters: &'p Parameters,
    given: HashMap<String, String>,
    names: Names,
    function_names: Names,
    page: Page,
    import: Import,
}

/// The tables that go with some models.
struct Tables {
    conditions: Vec<Row>,
    experiments: Vec<Row>,
    observables: Vec<Row>,
    mappings: Vec<Row>,
}

fn csv(columns: &IndexMap<String, Vec<String>>) -> String {
    let line = |cells: Vec<&str>| cells.join(",") + "\n";
    let row = |at: usize| line(columns.values().map(|cells| cells[at].as_str()).collect());
    line(columns.keys().map(String::as_str).collect()) + &(0..columns[0].len()).map(row).collect::<String>()
}

pub fn translate(path: &Path) -> Result<Import> {
    let manifest = manifest::read(path)?;
    let (parameters, warnings) = parameters::read(&table::read(&manifest.parameters)?)?;
    let stem = Names::new([]).claim(path.file_stem().unwrap_or_default().to_string_lossy().trim_matches('_'));
    let mut own = Translation {
        version: manifest.version,
        parameters: &parameters,
        given: HashMap::new(),
        names: Names::new(TAKEN),
        function_names: Names::new(manual().map(|(name, ..)| name)),
        page: Page::default(),
        import: Import {
            stem,
            model: String::new(),
            tables: Vec::new(),
            warnings: [manifest.warnings, warnings].concat(),
        },
    };
    own.page.text = format!(
        "# Imported from the PEtab problem {}.\n",
        excerpt(&crate::text::unify_lines(path.file_name().unwrap_or_default().to_string_lossy().into_owned()))
    );
    own.declare_parameters();
    manifest.parts.iter().try_for_each(|part| own.part(part))?;
    if own.import.tables.is_empty() {
        return Err(Error::Data(format!("{}: the problem has no measurements", path.display())));
    }
    let estimated = parameters.iter().filter(|(_, own)| own.prior.is_some());
    let nominal = estimated.map(|(id, parameter)| Some((own.given[id].clone(), vec![number(parameter.nominal?)])));
    let nominal = nominal.collect::<Option<IndexMap<_, _>>>().filter(|columns| !columns.is_empty());
    own.import.tables.extend(nominal.map(|columns| (format!("{}_nominal.csv", own.import.stem), csv(&columns))));
    Ok(Import { model: own.page.text, ..own.import })
}

impl Translation<'_> {
    fn declare_parameters(&mut self) {
        // Those that can keep their ids come first, so that none loses its own to a changed one.
        let (kept, changed): (Vec<&String>, _) =
            self.parameters.keys().partition(|id| Names::new(TAKEN).claim(id) == **id);
        self.given = kept.iter().chain(&changed).map(|&id| (id.clone(), self.names.claim(id))).collect();
        for id in changed {
            let words = format!("`{}` cannot be a name in a model, so it is `{}`", excerpt(id), self.given[id]);
            self.import.warnings.push(self.parameters[id].place.says(words));
        }
        self.page.heading("Estimated parameters, on their linear scale");
        for (id, own, prior) in self.parameters.iter().filter_map(|(id, own)| Some((id, own, own.prior.as_ref()?))) {
            self.page.noted(&format!("param {}{prior}", self.given[id]), &own.title);
        }
        self.page.heading("Fixed parameters");
        for (id, own) in self.parameters.iter().filter(|(_, own)| own.prior.is_none()) {
            self.page
                .noted(&format!("let {} = {}", self.given[id], number(own.nominal.unwrap_or_default())), &own.title);
        }
    }

    fn part(&mut self, part: &Part) -> Result<()> {
        let tables = Tables {
            conditions: table::read(&part.conditions)?,
            experiments: table::read(&part.experiments)?,
            observables: table::read(&part.observables)?,
            mappings: table::read(&part.mappings)?,
        };
        let (measurements, mut shares) = (table::read(&part.measurements)?, vec![Vec::new(); part.models.len()]);
        for row in &measurements {
            let id = row.get("modelId").filter(|_| self.version > 1);
            let at = part.models.iter().position(|(own, _)| id.map_or(part.models.len() == 1, |id| id == own));
            shares[at.ok_or_else(|| row.place.error("`modelId` must name one of the problem's models"))?].push(row);
        }
        for ((_, path), rows) in part.models.iter().zip(shares).filter(|(_, rows)| !rows.is_empty()) {
            let (system, warnings) = sbml::read(path)?;
            self.import.warnings.extend(warnings);
            self.model(Vocabulary::new(system, self.parameters, &tables.mappings)?, &tables, &rows)?;
        }
        Ok(())
    }

    fn model(&mut self, mut vocabulary: Vocabulary, tables: &Tables, rows: &[&Row]) -> Result<()> {
        self.import.warnings.append(&mut vocabulary.warnings);
        let observables = Observables::read(&tables.observables)?;
        let mut schedule =
            Schedule::new(self.version, [&tables.conditions, &tables.experiments], observables.names(rows))?;
        schedule.declare_outputs(&mut vocabulary)?;
        let measurements = Measurements::read(rows, &observables, &mut schedule, &mut vocabulary)?;
        let periods: Vec<Period> = schedule.periods.into_values().collect();
        let system = &vocabulary.system;
        let own = self.quantity_names(system)?;
        let functions = system.functions.keys().map(|id| (id.clone(), self.function_names.claim(id))).collect();
        let [period, time, p, rows] = ["condition", "time", "c", "rows"].map(|wish| self.names.claim(wish));
        let words = Words { period, time, p, rows };

        let (levels, mut columns) = (labels(periods.iter().map(|own| own.label.as_str())), IndexMap::new());
        if periods.len() > 1 {
            columns.insert(words.period.clone(), measurements.times().map(|(at, _)| levels[at].clone()).collect());
        }
        let times: Vec<f64> = measurements.times().map(|(_, time)| time).collect();
        columns.insert(words.time.clone(), times.iter().copied().map(number).collect());
        let series = measurements.columns(&observables, &mut self.names, &mut columns);
        self.declare_table(&columns, Some(&levels[..]).filter(|levels| levels.len() > 1));

        let within = if periods.len() > 1 { format!("[{}]", words.rows) } else { String::new() };
        let observation = |own: &Series| observation(own, &within, (&observables, &vocabulary), &mut self.names);
        let observations = series.iter().map(observation).collect::<Result<Vec<Observation>>>()?;
        let naming = Naming { given: &self.given, own, functions, words };
        let warnings = Section::write(
            (system, &periods, self.version),
            (&observations, &times),
            naming,
            (&mut self.names, &mut self.page),
        )?;
        self.import.warnings.extend(warnings);
        Ok(())
    }

    /// A constant that the parameter table gives is that parameter.
    fn quantity_names(&mut self, system: &System) -> Result<Vec<String>> {
        let name = |((id, own), is_moving): ((&String, &super::system::Quantity), bool)| match &own.initial {
            Some(Math::Symbol(Symbol::Given(given))) if !is_moving => self.given[given].clone(),
            _ => self.names.claim(id),
        };
        Ok(system.quantities.iter().zip(system.moving()?).map(name).collect())
    }

    fn declare_table(&mut self, columns: &IndexMap<String, Vec<String>>, levels: Option<&[String]>) {
        let (stem, count) = (&self.import.stem, self.import.tables.len());
        let file = if count == 0 { format!("{stem}.csv") } else { format!("{stem}_{}.csv", count + 1) };
        let mut items: Vec<String> = columns.keys().cloned().collect();
        items[0].extend(levels.map(|levels| format!(" levels [\"{}\"]", levels.join("\", \""))));
        self.page.heading("Measurements: a column for each observable, which is missing where it was not measured");
        self.page.line(&format!("data {} from \"{file}\"", items.join(", ")));
        self.import.tables.push((file, csv(columns)));
    }
}

/// `within` picks the rows in hand from a column.
fn observation(
    series: &Series,
    within: &str,
    (observables, vocabulary): (&Observables, &Vocabulary),
    names: &mut Names,
) -> Result<Observation> {
    let filled = |filling: &Filling| match filling {
        Filling::Same(math) => math.clone(),
        Filling::Column(column, None) => Math::code(format!("{column}{within}")),
        Filling::Column(column, Some(choices)) => Math::Choice(choices.clone(), format!("{column}{within}")),
    };
    let (filled, own): (Vec<Math>, _) =
        (series.fillings.iter().map(filled).collect(), &observables.0[series.observable]);
    let (mut centre, mut bindings) = (observables.formula(series.observable, &filled, None, vocabulary)?, Vec::new());
    let name = names.claim(&format!("{}_fitted", series.name));
    let mut scale = observables.formula(series.observable, &filled, Some(&Math::code(&name)), vocabulary)?;
    if scale.symbols().contains(&&Symbol::Code(name.clone())) {
        bindings.push((name.clone(), std::mem::replace(&mut centre, Math::code(name))));
    }
    let noise = own.noise()?;
    if let Some(unit) = noise.unit {
        (centre, scale) = (centre.apply("log"), scale.with("*", unit));
    }
    let (column, title) = (series.name.clone(), own.row.get("observableName").unwrap_or_default().to_owned());
    Ok(Observation { column, title, family: noise.family, bindings, arguments: [centre, scale] })
}

//! The observable table: formulas, noise, and the placeholders that each measurement fills.

use super::formula;
use super::functions::copied;
use super::math::{Math, Symbol};
use super::table::Row;
use super::vocabulary::Vocabulary;
use crate::Result;
use crate::text::{counted, excerpt, suggestion};
use indexmap::IndexMap;
use std::collections::HashSet;

/// For the observable and then the noise: the columns of the formula, of the placeholders, and of their values.
const COLUMNS: [[&str; 3]; 2] = [
    ["observableFormula", "observablePlaceholders", "observableParameters"],
    ["noiseFormula", "noisePlaceholders", "noiseParameters"],
];

/// A name with a higher number is no placeholder. It would make a list of that length.
const MOST_PLACEHOLDERS: usize = 100;
/// The uses of other observables in one formula, counting theirs too. This also ends a circle of them.
const MOST_REFERENCES: usize = 100;

pub struct Observable<'t> {
    pub row: &'t Row,
    /// The value and the noise, with their names as written.
    formulas: [Math; 2],
    placeholders: [Vec<String>; 2],
}

pub struct Observables<'t>(pub IndexMap<&'t str, Observable<'t>>);

/// A distribution of the measurements on their linear scale.
pub struct Noise {
    pub family: &'static str,
    /// The base of the logarithm that the noise is added to, as its natural logarithm.
    pub unit: Option<Math>,
}

/// The placeholders that are known by their names, such as `noiseParameter2_ID`, up to the last that is used.
fn numbered(formulas: &[Math], kind: &str, id: &str) -> Vec<String> {
    let number = |name: &str| name.strip_prefix(kind)?.strip_suffix(id)?.strip_suffix('_')?.parse::<usize>().ok();
    let last = formulas.iter().flat_map(Math::reads).filter_map(number).filter(|last| *last <= MOST_PLACEHOLDERS).max();
    (1..=last.unwrap_or(0)).map(|k| format!("{kind}{k}_{id}")).collect()
}

impl<'t> Observables<'t> {
    pub fn read(rows: &'t [Row]) -> Result<Observables<'t>> {
        let mut all = IndexMap::new();
        for row in rows {
            let (id, parsed) =
                (row.need("observableId")?, |header: &str| formula::parse(row.need(header)?, &row.place));
            let formulas = [parsed(COLUMNS[0][0])?, parsed(COLUMNS[1][0])?];
            let placeholders = COLUMNS.map(|[_, header, values]| match row.list(header) {
                listed if listed.is_empty() => numbered(&formulas, values.trim_end_matches('s'), id),
                listed => listed.into_iter().map(str::to_owned).collect(),
            });
            if all.insert(id, Observable { row, formulas, placeholders }).is_some() {
                return Err(row.place.error(format!("`{}` is in the table twice", excerpt(id))));
            }
        }
        Ok(Observables(all))
    }

    /// The names in the formulas, and those that some measurements put into them.
    pub fn names(&self, measurements: &[&Row]) -> HashSet<String> {
        let given = measurements.iter().flat_map(|row| COLUMNS.into_iter().flat_map(|[.., header]| row.list(header)));
        self.0.values().flat_map(|own| &own.formulas).flat_map(Math::reads).chain(given).map(str::to_owned).collect()
    }

    /// The observable that a measurement is of, and its value for each placeholder.
    pub fn of(&self, row: &Row, vocabulary: &Vocabulary) -> Result<(usize, Vec<Math>)> {
        let id = row.need("observableId")?;
        let (at, _, own) = self.0.get_full(id).ok_or_else(|| {
            row.place.error(format!(
                "there is no observable `{}`{}",
                excerpt(id),
                suggestion(id, self.0.keys().copied())
            ))
        })?;
        let mut values = Vec::new();
        for ([.., header], names) in COLUMNS.into_iter().zip(&own.placeholders) {
            let given = row.list(header);
            if given.len() != names.len() {
                let (given, wanted) = (counted(given.len(), "value"), counted(names.len(), "placeholder"));
                return Err(row
                    .place
                    .error(format!("`{header}` has {given}, but `{}` has {wanted} for it", excerpt(id))));
            }
            for text in given {
                values.push(
                    text.parse::<f64>()
                        .ok()
                        .filter(|own| own.is_finite())
                        .map_or_else(|| vocabulary.meaning(text, &row.place), |own| Ok(own.into()))?,
                );
            }
        }
        Ok((at, values))
    }

    /// An observable's value, or with `fitted` for that, its noise. `filled` stands for each of its placeholders.
    pub fn formula(&self, at: usize, filled: &[Math], fitted: Option<&Math>, vocabulary: &Vocabulary) -> Result<Math> {
        let (own, mut budget) = (&self.0[at], MOST_REFERENCES);
        let is_own =
            |name: &str| self.0.get_index_of(name) == Some(at) && vocabulary.meaning(name, &own.row.place).is_err();
        let put = |name: &str| {
            let placeholder = own.placeholders().position(|own| own == name).map(|k| &filled[k]);
            placeholder.or(fitted.filter(|_| is_own(name))).cloned()
        };
        self.resolved(&own.formulas[usize::from(fitted.is_some())], own.row, &put, vocabulary, &mut budget)
    }

    fn resolved(
        &self,
        math: &Math,
        row: &Row,
        put: &dyn Fn(&str) -> Option<Math>,
        vocabulary: &Vocabulary,
        budget: &mut usize,
    ) -> Result<Math> {
        math.replaced(&mut |symbol| {
            let Symbol::Now(name) = symbol else { return Ok(Math::Symbol(symbol.clone())) };
            match (put(name).map_or_else(|| vocabulary.meaning(name, &row.place), Ok), self.0.get(name.as_str())) {
                (Err(_), Some(other)) => {
                    *budget = budget
                        .checked_sub(1)
                        .ok_or_else(|| row.place.error("this formula depends on itself, or on too many observables"))?;
                    copied(&self.resolved(&other.formulas[0], row, put, vocabulary, budget)?, &row.place)
                }
                (found, _) => found,
            }
        })
    }
}

impl Observable<'_> {
    pub fn placeholders(&self) -> impl Iterator<Item = &String> {
        self.placeholders.iter().flatten()
    }

    pub fn noise(&self) -> Result<Noise> {
        const KNOWN: &str = "normal, laplace, log-normal and log-laplace";
        let written = self.row.get("noiseDistribution").unwrap_or("normal");
        let (scale, family) = match (written.split_once('-'), self.row.get("observableTransformation").unwrap_or("lin"))
        {
            (Some((scale @ ("log" | "log10"), family)), "lin") => (scale, family),
            (_, scale @ ("lin" | "log" | "log10")) => (scale, written),
            _ => return Err(self.row.unknown("observableTransformation", "lin, log and log10")),
        };
        let family = match (family, scale) {
            ("normal", "lin") => "normal",
            ("laplace", "lin") => "laplace",
            ("normal", _) => "lognormal",
            ("laplace", _) => "log_laplace",
            _ => return Err(self.row.unknown("noiseDistribution", KNOWN)),
        };
        let unit = if scale == "log10" { Math::from(10.0).apply("log") } else { 1.0.into() };
        Ok(Noise { family, unit: (scale != "lin").then_some(unit) })
    }
}

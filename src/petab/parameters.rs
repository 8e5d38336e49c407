//! The parameter table: what is estimated, and with what prior on its linear scale.

use super::place::Place;
use super::table::Row;
use crate::Result;
use crate::text::{counted, excerpt, number};
use indexmap::IndexMap;

pub struct Parameter {
    pub place: Place,
    pub title: String,
    pub nominal: Option<f64>,
    /// What follows its name in a `param` statement, if it is estimated.
    pub prior: Option<String>,
}

pub type Parameters = IndexMap<String, Parameter>;

/// The columns of a prior's kind and of its numbers: in version 2, and in version 1.
const PRIOR_COLUMNS: [[&str; 2]; 2] =
    [["priorDistribution", "priorParameters"], ["objectivePriorType", "objectivePriorParameters"]];
const PRIORS: &str = "uniform, normal, laplace, cauchy, gamma, exponential, chisquare, rayleigh, log-uniform, log-normal, \
                      log-laplace, parameterScaleUniform, parameterScaleNormal and parameterScaleLaplace";

fn call(name: &str, arguments: [f64; 2]) -> String {
    format!(" ~ {name}({}, {})", number(arguments[0]), number(arguments[1]))
}

/// A prior that is level between two numbers, or in their logarithms.
fn level(row: &Row, is_log: bool, [low, high]: [f64; 2]) -> Result<String> {
    match (is_log, low.is_finite() && high.is_finite()) {
        _ if !(low < high) => Err(row.place.error("the bounds and the prior leave this parameter no room")),
        (true, is_finite) if !is_finite || low <= 0.0 => {
            Err(row.place.error("on a log scale, both bounds must be finite and above 0"))
        }
        (true, _) => Ok(call("loguniform", [low, high])),
        (false, true) => Ok(call("uniform", [low, high])),
        (false, false) if low.is_finite() || high.is_finite() => Ok(format!(" in ({}, {})", number(low), number(high))),
        (false, false) => Ok(String::new()),
    }
}

fn prior(row: &Row) -> Result<String> {
    let [low, high] = [row.number("lowerBound")?, row.number("upperBound")?];
    let base = match row.get("parameterScale").unwrap_or("lin") {
        "lin" => None,
        "log" => Some(std::f64::consts::E),
        "log10" => Some(10.0),
        _ => return Err(row.unknown("parameterScale", "lin, log and log10")),
    };
    let [kind, header] = PRIOR_COLUMNS[usize::from(row.get(PRIOR_COLUMNS[0][0]).is_none())];
    let given = row.list(header).into_iter().map(|text| row.parsed(header, text)).collect::<Result<Vec<f64>>>()?;
    let name = row.get(kind).unwrap_or("parameterScaleUniform").to_lowercase().replace('-', "");
    let (name, base) = match (name.strip_prefix("parameterscale"), name.strip_prefix("log")) {
        (Some(name @ ("uniform" | "normal" | "laplace")), _) => (name, base),
        (_, Some("uniform")) if given.len() == 2 => return level(row, true, [low.max(given[0]), high.min(given[1])]),
        (_, Some(name @ ("uniform" | "normal" | "laplace"))) => (name, Some(std::f64::consts::E)),
        _ => (name.as_str(), None),
    };
    let (unit, linear) = (base.map_or(1.0, f64::ln), |x: f64| base.map_or(x, |base| base.powf(x)));
    let (law, least) = match (name, &given[..]) {
        ("uniform", []) => return level(row, base.is_some(), [low, high]),
        ("uniform", &[a, b]) => return level(row, base.is_some(), [low.max(linear(a)), high.min(linear(b))]),
        ("normal", &[a, b]) if base.is_some() => (call("lognormal", [a * unit, b * unit]), 0.0),
        ("laplace", &[a, b]) if base.is_some() => (call("log_laplace", [a * unit, b * unit]), 0.0),
        ("normal" | "laplace" | "cauchy", &[a, b]) => (call(name, [a, b]), f64::NEG_INFINITY),
        ("gamma", &[shape, scale]) => (format!(" ~ gamma({}, 1 / {})", number(shape), number(scale)), 0.0),
        ("exponential", &[scale]) => (format!(" ~ exponential(1 / {})", number(scale)), 0.0),
        ("chisquare", &[freedom]) => (call("gamma", [freedom / 2.0, 0.5]), 0.0),
        ("rayleigh", &[scale]) => (format!(" ~ weibull(2, sqrt(2) * {})", number(scale)), 0.0),
        ("uniform" | "normal" | "laplace" | "cauchy" | "gamma" | "exponential" | "chisquare" | "rayleigh", _) => {
            return Err(row
                .place
                .error(format!("`{header}` has {}, which does not suit this prior", counted(given.len(), "number"))));
        }
        _ => return Err(row.unknown(kind, PRIORS)),
    };
    if !given.iter().all(|own| own.is_finite()) || given.last() <= Some(&0.0) || !(low.max(least) < high) {
        return Err(row.place.error("this prior needs finite numbers, a scale above 0, and room within the bounds"));
    }
    Ok(if low > least || high.is_finite() { format!("{law} in ({}, {})", number(low), number(high)) } else { law })
}

/// The parameters, and any warnings about them.
pub fn read(rows: &[Row]) -> Result<(Parameters, Vec<String>)> {
    let mut all = Parameters::new();
    for row in rows {
        let is_estimated = match row.need("estimate")?.to_lowercase().as_str() {
            "1" | "1.0" | "true" => true,
            "0" | "0.0" | "false" => false,
            _ => return Err(row.unknown("estimate", "1, 0, true and false")),
        };
        let has_nominal = !is_estimated || row.get("nominalValue").is_some();
        let parameter = Parameter {
            place: row.place.clone(),
            title: row.get("parameterName").unwrap_or_default().to_owned(),
            nominal: has_nominal.then(|| row.number("nominalValue")).transpose()?,
            prior: is_estimated.then(|| prior(row)).transpose()?,
        };
        if all.insert(row.need("parameterId")?.to_owned(), parameter).is_some() {
            return Err(row.place.error(format!("`{}` is in the table twice", excerpt(row.need("parameterId")?))));
        }
    }
    Ok((all, unused_priors(rows)))
}

/// Warnings of the columns that speak of priors, but give none to the model.
fn unused_priors(rows: &[Row]) -> Vec<String> {
    let is_foreign = |header: &str| {
        header.to_lowercase().contains("prior")
            && !PRIOR_COLUMNS.as_flattened().contains(&header)
            && !header.starts_with("initializationPrior")
    };
    let foreign = rows.iter().find_map(|row| {
        let (header, _) = row.cells().find(|(header, cell)| cell.is_some() && is_foreign(header))?;
        Some(row.place.says(format!(
            "`{}` is no column of PEtab, so it is not used; name a prior under `objectivePriorType`, or in version 2, `priorDistribution`",
            excerpt(header)
        )))
    });
    let initial = rows.iter().find(|row| row.get("initializationPriorType").is_some()).map(|row| {
        row.place
            .says("initialization priors change no posterior, and are not used: the search starts from the whole prior")
    });
    foreign.into_iter().chain(initial).collect()
}

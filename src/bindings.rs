//! What the Python package needs beyond the library's API. None of it is part of that API.

use crate::analysis::statistics_of;
use crate::files::{self, Kind};
use crate::posterior::legend::{Interval, Legend};
use crate::posterior::summary::{self, Statistics};
use crate::{Design, Fit, Model, Result, Simulation};
use std::path::Path;

pub use crate::saved::{pack, unpack_design, unpack_model};

/// The headings, and the rows under their labels.
pub type Summary = ([String; 5], Vec<(String, [f64; 5])>);

const CURE: &str = "pass `force=True` to replace it";

/// Refuses to save a fit over a file of another kind.
pub fn check_fit_path(path: &Path) -> Result<()> {
    files::check_kind(path, Kind::Fit, CURE)
}

/// Writes a report. Only with `force` may it replace a file of another kind.
pub fn write_page(path: &Path, page: &str, force: bool) -> Result<()> {
    (!force).then(|| files::check_kind(path, Kind::Page, CURE)).transpose()?;
    files::write(path, false, &mut |out| out.write_all(page.as_bytes()))
}

/// The verdict and the summary, as a part of a page.
pub fn brief(fit: &Fit) -> String {
    fit.brief()
}

/// For everything, or for some names or expressions: each row's label, mean, sd, and its interval with the median.
pub fn summary(fit: &Fit, names: &[String], interval: f64) -> Result<Summary> {
    let interval = Interval::new(interval)?;
    let all = match names {
        [] => summary::of_columns(fit.draws(), &Legend { interval, ..fit.model().legend() }),
        _ => statistics_of(fit.model(), fit.draws(), names, interval)?,
    };
    let row = |own: &Statistics| (own.shown().to_owned(), [own.mean, own.sd, own.ends[0], own.q50, own.ends[1]]);
    Ok((summary::headings(interval), all.iter().map(row).collect()))
}

/// The text column, other than an outcome, that has just these labels.
pub fn column_of(fit: &Fit, labels: &[String]) -> Option<String> {
    let design = fit.model().design();
    let mut inputs =
        design.items().map(|(_, item)| item.name.id).filter(|id| !design.resolved().uses.outcomes.contains(id));
    let has_them =
        |id: &usize| design.variable(*id).and_then(|own| own.labels()).is_some_and(|own| own.names.iter().eq(labels));
    inputs.find(has_them).map(|id| design.name_of(id).to_owned())
}

/// The simulated data as JSON, under the names that the model declares.
pub fn simulated(simulation: &Simulation) -> String {
    let (variables, mut text) = (simulation.model().variables(), Vec::new());
    let design: Design = simulation.model().design();
    let arrays: Vec<_> = design
        .items()
        .filter_map(|(_, item)| Some((item.name.text.as_str(), variables.get(&item.name.text)?)))
        .collect();
    crate::data::write::json(&arrays, &mut text)
        .map(|()| String::from_utf8_lossy(&text).into_owned())
        .unwrap_or_default()
}

/// The log joint and its parts, at rows of parameters in the order of [`Design::parameter_names`].
pub fn log_parts(model: &Model, parameters: &[f64], count: usize) -> Result<crate::Draws> {
    if parameters.len() != count * model.parameter_columns().len() {
        return Err(crate::Error::Data("each point needs a value for every parameter".to_owned()));
    }
    model.log_table(parameters, count, true)
}

/// The model's name, with its counts of parameters and observations.
pub fn headline(model: &Model) -> String {
    model.headline()
}

//! What the commands and the REPL both show of a model or a fit.

use super::terminal;
use crate::analysis::statistics_of;
use crate::posterior::legend::Interval;
use crate::posterior::summary::{self, aligned, rounded, wrapped};
use crate::text::{counted, excerpt, printable};
use crate::{Draws, Fit, Model, Result};

pub fn print_rows(rows: &[Vec<String>], left: usize) -> Result<()> {
    terminal::print(&printable(&(aligned(rows, left).join("\n") + "\n")))
}

/// `b` or `m[2, 3]`
pub fn with_shape(name: &str, shape: &[usize]) -> String {
    if shape.is_empty() { name.to_owned() } else { format!("{name}{shape:?}") }
}

/// The notes on how a model's data was read.
pub fn notes(model: &Model) -> String {
    model.notes().iter().map(|note| wrapped(&format!("note: {note}"), terminal::width())).collect()
}

/// Lists the parameters and observations, and tries the prior.
pub fn check(model: &Model) -> Result<()> {
    let layout = model.layout();
    terminal::print(&format!("{}\n{}", model.headline(), notes(model)))?;
    if model.dimension() == 0 {
        return Ok(());
    }
    let mut rows = vec![vec![], ["parameter", "support", "prior"].map(String::from).to_vec()];
    for parameter in model.parameters() {
        let unwritten = if parameter.normalised { "in `~` statements" } else { "flat" };
        let prior = excerpt(parameter.prior.as_deref().unwrap_or(unwritten));
        rows.push(vec![
            with_shape(&parameter.quantity.name, &parameter.quantity.shape),
            parameter.support.clone(),
            prior,
        ]);
    }
    let reports: Vec<String> = layout.reports.iter().map(|report| with_shape(&report.name, &report.shape)).collect();
    rows.extend((!reports.is_empty()).then(|| vec![format!("\nreports: {}", reports.join(", "))]));
    print_rows(&rows, 3)?;
    let share = model.try_start()?;
    if share == 0.0 {
        return terminal::print(
            "\nok: the density is finite at none of the draws from the prior, but a search from them found where it is\n",
        );
    }
    let percent = if share >= 0.1 { format!("{:.0}", 100.0 * share) } else { rounded(100.0 * share, 100.0 * share) };
    terminal::print(&format!("\nok: the density is finite at {percent}% of the draws from the prior\n"))
}

/// A table for some names or expressions, with no element left out.
pub fn summarise(model: &Model, draws: &Draws, names: &[String], interval: Interval) -> Result<()> {
    let statistics = statistics_of(model, draws, names, interval)?;
    terminal::print(&summary::table(&statistics, interval, terminal::width(), true))
}

/// Each component's weight, and the parameters at its mean for as many as fit.
pub fn components(fit: &Fit) -> Result<()> {
    let (means, statistics) =
        (fit.component_means()?, summary::of_some(fit.draws(), &fit.model().legend(), 0..terminal::width()));
    let table = |count: usize| -> Vec<Vec<String>> {
        let header = ["component", "weight"]
            .map(String::from)
            .into_iter()
            .chain(statistics[..count].iter().map(|own| own.shown().to_owned()));
        let row = |(k, (weight, mean)): (usize, (f64, &[f64]))| {
            let cells =
                mean.iter().zip(&statistics).take(count).map(|(&value, column)| rounded(value, column.uncertainty()));
            [(k + 1).to_string(), if weight >= 1e-4 { format!("{weight:.4}") } else { format!("{weight:.0e}") }]
                .into_iter()
                .chain(cells)
                .collect()
        };
        std::iter::once(header.collect())
            .chain(fit.run().optimizer.mixture().weights().into_iter().zip(means.rows()).enumerate().map(row))
            .collect()
    };
    let all = fit.model().parameter_columns().len();
    let count = (1..=all)
        .take_while(|&count| aligned(&table(count), 0)[0].chars().count() <= terminal::width())
        .last()
        .unwrap_or(0);
    let mut rows = table(count);
    rows.extend((count < all).then(|| {
        vec![format!("… {}; a saved fit has every mean and covariance", counted(all - count, "more column"))]
    }));
    print_rows(&rows, 0)
}

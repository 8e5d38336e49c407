//! What the commands and the REPL both show of a model or a fit.

use super::arguments::PredictOptions;
use super::terminal;
use crate::math::stats;
use crate::posterior::predict::{self, Pointwise, Trajectory};
use crate::posterior::summary::{self, Statistics, aligned, rounded, shortened};
use crate::run::default_draws;
use crate::text::{counted, excerpt, number, printable};
use crate::{Draws, Error, Fit, Model, Result};
use std::io::{self, Write};

/// Draws for trajectories, where none are asked for.
const TRAJECTORY_DRAWS: usize = 1000;
pub const BANDS: [f64; 5] = [0.05, 0.25, 0.5, 0.75, 0.95];

pub fn print_rows(rows: &[Vec<String>], left: usize) -> Result<()> {
    terminal::print(&printable(&(aligned(rows, left).join("\n") + "\n")))
}

/// `b` or `m[2, 3]`
pub fn with_shape(name: &str, shape: &[usize]) -> String {
    if shape.is_empty() { name.to_owned() } else { format!("{name}{shape:?}") }
}

/// Lists the parameters and observations, and tries the prior.
pub fn check(model: &Model) -> Result<()> {
    let layout = model.layout();
    let notes: String = model.notes().iter().map(|note| format!("note: {note}\n")).collect();
    let (size, data) = (counted(model.free_parameters(), "parameter"), counted(layout.observations, "observation"));
    terminal::print(&format!("{}: {size}, {data}\n{notes}", printable(&model.source().name)))?;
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

/// The draws of a column, or of any expression.
pub fn values_of(model: &Model, draws: &Draws, name: &str) -> Result<Draws> {
    match draws.column(name) {
        Some(values) => Ok(Draws::new(vec![name.to_owned()], values.len(), values)),
        None => Ok(model.evaluate(name, Some(draws))?.draws),
    }
}

/// A table for some names or expressions, with no element left out.
pub fn summarise(model: &Model, draws: &Draws, names: &[String]) -> Result<()> {
    let mut statistics = Vec::new();
    for name in names {
        let values = values_of(model, draws, name)?;
        let (circles, columns) = (model.circles_among(&values, draws), values.columns().iter().enumerate());
        statistics.extend(columns.map(|(at, name)| Statistics::new(name, &values.column_at(at), &circles)));
    }
    terminal::print(&summary::table(&statistics, terminal::width(), true))
}

/// Each component's weight, and the parameters at its mean for as many as fit.
pub fn components(fit: &Fit) -> Result<()> {
    let (means, statistics) =
        (fit.component_means()?, summary::of_some(fit.draws(), &fit.model().circles(), 0..terminal::width()));
    let table = |count: usize| -> Vec<Vec<String>> {
        let header =
            ["component", "weight"].map(String::from).into_iter().chain(means.columns()[..count].iter().cloned());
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

/// Predictions at a fit's draws, or with none, at draws from the prior.
pub fn predict(model: &Model, draws: Option<&Draws>, options: &PredictOptions, as_summary: bool) -> Result<()> {
    let most = options.draws.map(|draws| draws as usize).or(options.trajectories.then_some(TRAJECTORY_DRAWS));
    let usual = draws.map_or_else(|| default_draws(model), Draws::len);
    let count = most.map_or_else(|| predict::most_draws(model).map(|most| most.min(usual)), Ok)?;
    if most.is_none() && count < usual {
        terminal::say(&format!("note: this uses {}, since a table holds no more", counted(count, "draw")));
    }
    let draws = draws.map_or_else(|| model.prior_draws(count, options.seed), |draws| Ok(draws.head(count)))?;
    let output = options.output.as_deref();
    if options.trajectories {
        let trajectories = predict::trajectories(model, &draws)?;
        if trajectories.is_empty() {
            return Err(Error::Data("the model solves no ODE, so it has no trajectories".to_owned()));
        }
        return terminal::write(output, &mut |out| write_trajectories(&trajectories, out));
    }
    let pointwise = if options.log_lik {
        predict::log_likelihoods(model, &draws)?
    } else {
        predict::predictions(model, &draws, options.seed)?
    };
    if pointwise.observed.is_empty() {
        return Err(Error::Data("the model has no observations: none of its `~` has data on the left".to_owned()));
    }
    let as_summary = as_summary && !options.log_lik;
    if output.is_some() || !as_summary {
        terminal::write(output, &mut |out| pointwise.draws.write_csv(out))?;
    }
    if as_summary { predictive_table(&pointwise) } else { Ok(()) }
}

/// The quantiles in [`BANDS`], of the values that are finite.
pub fn bands(values: &[f64]) -> [f64; 5] {
    let sorted = stats::sorted(values.iter().copied().filter(|value| value.is_finite()));
    BANDS.map(|probability| stats::quantile(&sorted, probability))
}

fn write_trajectories(trajectories: &[Trajectory], out: &mut dyn Write) -> io::Result<()> {
    writeln!(out, "state,solve,time,q5,q25,q50,q75,q95")?;
    for trajectory in trajectories {
        for (time, values) in trajectory.curve.times.iter().zip(&trajectory.values) {
            writeln!(
                out,
                "{},{},{},{}",
                trajectory.curve.name,
                trajectory.solve,
                number(*time),
                bands(values).map(number).join(",")
            )?;
        }
    }
    Ok(())
}

fn predictive_table(predictions: &Pointwise) -> Result<()> {
    let statistics = summary::of_columns(&predictions.draws, &summary::Circles::new());
    let quantiles: Vec<[f64; 5]> = (0..statistics.len()).map(|at| bands(&predictions.draws.column_at(at))).collect();
    let is_inside = |at: usize| (quantiles[at][0]..=quantiles[at][4]).contains(&predictions.observed[at].value);
    let mut rows = vec![["", "observed", "5%", "50%", "95%", ""].map(String::from).to_vec()];
    for line in shortened(&statistics, false) {
        rows.push(line.map_or_else(
            |gap| vec![gap],
            |at| {
                let [low, _, middle, _, high] = quantiles[at];
                let cells =
                    [predictions.observed[at].value, low, middle, high].map(|value| rounded(value, (high - low) / 4.0));
                [&[statistics[at].name.clone()], &cells[..], &[if is_inside(at) { "" } else { "outside" }.to_owned()]]
                    .concat()
            },
        ));
    }
    let inside = (0..statistics.len()).filter(|&at| is_inside(at)).count();
    rows.push(vec![format!(
        "\n{inside} of {} are inside their 90% intervals",
        counted(statistics.len(), "observation")
    )]);
    print_rows(&rows, 1)
}

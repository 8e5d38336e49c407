//! Compares fits by their evidence and by leave-one-out cross-validation.

use super::{terminal, views};
use crate::math::stats;
use crate::posterior::loo::{self, Loo};
use crate::posterior::predict;
use crate::text::counted;
use crate::{Fit, Result};
use serde::Serialize;

#[derive(Serialize)]
struct Row<'a> {
    name: &'a str,
    verdict: &'a str,
    log_evidence: Option<f64>,
    log_evidence_se: Option<f64>,
    log_evidence_up_to_constant: bool,
    /// With equal prior chances for the models.
    probability: Option<f64>,
    elpd_loo: Option<f64>,
    elpd_loo_se: Option<f64>,
    /// Against the best, from the pointwise differences.
    elpd_diff: Option<f64>,
    elpd_diff_se: Option<f64>,
    p_loo: Option<f64>,
    high_pareto_k: Option<usize>,
}

#[derive(Serialize)]
struct Comparison<'a> {
    fits: Vec<Row<'a>>,
    warnings: Vec<String>,
}

/// A fit's cross-validation with its observations in order of value, so that models can be paired
/// whatever they call their data and however they loop over it.
fn validated(fit: &Fit) -> Result<(Option<Loo>, Vec<f64>)> {
    /// Fewer draws than this say too little of the tail of any observation's weights.
    const FEWEST_DRAWS: usize = 500;
    let most = predict::most_draws(fit.model())?.max(FEWEST_DRAWS);
    let likelihoods = predict::log_likelihoods(fit.model(), &fit.draws().head(most))?;
    let values: Vec<f64> = likelihoods.observed.iter().map(|observed| observed.value).collect();
    let (order, mut loo) = (stats::order(&values), loo::loo(&likelihoods.draws));
    loo.pointwise = order.iter().map(|&at| loo.pointwise[at]).collect();
    Ok((Some(loo).filter(|_| !values.is_empty() && !fit.run().has_simulator()), stats::sorted(values)))
}

fn compare(fits: &[(String, Fit)]) -> Result<Comparison<'_>> {
    let (loos, data): (Vec<Option<Loo>>, Vec<Vec<f64>>) =
        fits.iter().map(|(_, fit)| validated(fit)).collect::<Result<Vec<_>>>()?.into_iter().unzip();
    let mut warnings = Vec::new();
    let same_data = data.iter().all(|own| *own == data[0]);
    if !same_data {
        warnings.push(
            "the fits are not of the same observations, on the same scale, so they cannot be compared".to_owned(),
        );
    }
    for ((name, fit), loo) in fits.iter().zip(&loos) {
        warnings.extend((!fit.is_ok()).then(|| format!("{name} is unreliable, so its figures may be wrong")));
        warnings.extend((!fit.model().is_normalised()).then(|| {
            format!("{name} has a flat prior, so its evidence is only up to a constant and cannot be compared")
        }));
        let doubtful = loo.as_ref().map_or(0, |loo| loo.doubtful);
        warnings.extend((doubtful > 0).then(|| {
            format!(
                "{name} has {} with Pareto k over 0.7, so its elpd_loo may be too high",
                counted(doubtful, "observation")
            )
        }));
    }
    let evidence = |(_, fit): &(String, Fit)| {
        fit.log_evidence()
            .filter(|(_, error)| same_data && error.is_finite() && fit.model().is_normalised())
            .map(|(value, _)| value)
    };
    let probabilities = fits.iter().map(evidence).collect::<Option<Vec<f64>>>().map(|logs| stats::normalised(&logs));
    let best = loos
        [stats::arg_max(loos.iter().map(|loo| loo.as_ref().map_or(f64::NAN, |loo| loo::total(&loo.pointwise).0)))]
    .as_ref()
    .filter(|_| same_data);
    let row = |k: usize| {
        let ((name, fit), loo) = (&fits[k], &loos[k]);
        let total = loo.as_ref().map(|loo| loo::total(&loo.pointwise));
        let gap = loo.as_ref().zip(best).map(|(own, best)| {
            loo::total(&own.pointwise.iter().zip(&best.pointwise).map(|(own, best)| own - best).collect::<Vec<f64>>())
        });
        Row {
            name,
            verdict: fit.verdict(),
            log_evidence: fit.answer.log_evidence,
            log_evidence_se: fit.answer.log_evidence_se,
            log_evidence_up_to_constant: !fit.model().is_normalised(),
            probability: probabilities.as_ref().map(|probabilities| probabilities[k]),
            elpd_loo: total.map(|(value, _)| value),
            elpd_loo_se: total.map(|(_, error)| error),
            elpd_diff: gap.map(|(value, _)| value),
            elpd_diff_se: gap.map(|(_, error)| error),
            p_loo: loo.as_ref().map(|loo| loo.parameters),
            high_pareto_k: loo.as_ref().map(|loo| loo.doubtful),
        }
    };
    Ok(Comparison { fits: (0..fits.len()).map(row).collect(), warnings })
}

pub fn print(fits: &[(String, Fit)], json: bool) -> Result<()> {
    let comparison = compare(fits)?;
    comparison.warnings.iter().for_each(|warning| terminal::warn(warning));
    if json {
        return terminal::print(&(serde_json::to_string(&comparison).unwrap_or_default() + "\n"));
    }
    let figure = |value: Option<f64>, error: Option<f64>, digits: usize| match (
        value,
        error.filter(|error| error.is_finite()),
    ) {
        (Some(value), Some(error)) => format!("{value:.digits$} ± {error:.digits$}"),
        (Some(value), None) => format!("{value:.digits$}"),
        (None, _) => "-".to_owned(),
    };
    let mut rows =
        vec![["", "log evidence", "probability", "elpd_loo", "difference", "p_loo"].map(String::from).to_vec()];
    rows.extend(comparison.fits.iter().map(|row| {
        let evidence = figure(row.log_evidence, row.log_evidence_se.map(|error| error.max(0.01)), 2)
            + if row.log_evidence_up_to_constant { " + c" } else { "" };
        let (elpd, gap) = (figure(row.elpd_loo, row.elpd_loo_se, 1), figure(row.elpd_diff, row.elpd_diff_se, 1));
        vec![row.name.to_owned(), evidence, figure(row.probability, None, 3), elpd, gap, figure(row.p_loo, None, 1)]
    }));
    views::print_rows(&rows, 1)
}

//! Compares fits by their evidence and by leave-one-out cross-validation.

use super::pairing::{self, Match};
use super::plan::Plan;
use crate::compile::Output;
use crate::compile::observed::{Observed, Step};
use crate::math::{pareto, stats};
use crate::model::Design;
use crate::posterior::loo::{self, Loo};
use crate::posterior::summary::aligned;
use crate::syntax::ast::StatementKind;
use crate::text::{counted, listed, printable};
use crate::{Fit, Result, limits};
use serde::Serialize;
use std::collections::BTreeSet;

/// Fewer draws than this say too little of the tail of any observation's weights.
const FEWEST_DRAWS: usize = 500;

#[derive(Clone, Debug, Serialize)]
struct Row {
    name: String,
    verdict: &'static str,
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

/// Some fits side by side. It prints as a table.
#[derive(Clone, Debug, Serialize)]
pub struct Comparison {
    fits: Vec<Row>,
    warnings: Vec<String>,
}

/// A fit's cross-validation over some folds, and the draws that it used. A large one is done in parts.
fn validated(
    fit: &Fit,
    (design, whole): &(Design, Plan),
    (folds, count): &(Vec<usize>, usize),
) -> Result<(Loo, usize)> {
    let (observed, mut loo) = (whole.observed(), Loo::default());
    let draws = fit.draws().head((limits::TABLE / observed.units).max(FEWEST_DRAWS));
    let mut of_unit = vec![0; observed.units];
    observed.all.iter().zip(folds).for_each(|(own, &fold)| of_unit[own.unit as usize] = fold);
    let (mut sizes, mut first) = (vec![0; *count], 0);
    of_unit.iter().for_each(|&fold| sizes[fold] += 1);
    while first < *count {
        let mut room = limits::TABLE / draws.len();
        let fitting = sizes[first..].iter().map_while(|size| room.checked_sub(*size).map(|left| room = left)).count();
        let part = first..first + fitting.max(1);
        let chosen = Some(of_unit.iter().map(|fold| part.contains(fold)).collect());
        let own = (part.len() < *count).then(|| Plan::part(design, Output::Likelihoods, chosen)).transpose()?;
        let homes: Vec<usize> = of_unit.iter().filter(|fold| part.contains(fold)).map(|fold| fold - first).collect();
        let mut sums = vec![0.0; part.len() * draws.len()];
        for (draw, row) in own.as_ref().unwrap_or(whole).outputs(&draws, 0)?.chunks_exact(homes.len()).enumerate() {
            row.iter().zip(&homes).for_each(|(value, home)| sums[home * draws.len() + draw] += value);
        }
        loo.extend(&sums, draws.len());
        first = part.end;
    }
    Ok((loo, draws.len()))
}

/// The `target +=` terms of a model: their text with that of all that they rest on but priors, and the data that they read.
fn terms(design: &Design) -> (Vec<String>, Vec<u64>) {
    let (resolved, mut read, mut texts) = (design.resolved(), BTreeSet::new(), Vec::new());
    for (statement, footprint) in design.statements().iter().zip(&resolved.footprints).rev() {
        let has_term =
            resolved.uses.terms.keys().any(|own| (statement.span.start..statement.span.end).contains(&own.start));
        let is_given = matches!(statement.kind, StatementKind::Param(_) | StatementKind::Data(..));
        if has_term || !is_given && footprint.writes.iter().any(|id| read.contains(id)) {
            read.extend(footprint.reads.iter().copied());
            texts.push(design.source().at(statement.span).split_whitespace().collect());
        }
    }
    let data = design.items().filter(|(_, item)| read.contains(&item.name.id));
    (texts, data.filter_map(|(_, item)| design.variable(item.name.id)).map(pairing::fingerprint).collect())
}

/// Warnings on one fit.
fn cautions(name: &str, fit: &Fit, loo: Option<&(Loo, usize)>) -> Vec<String> {
    let (design, mut warnings) = (fit.model().design(), Vec::new());
    warnings.extend((!fit.is_ok()).then(|| format!("{name} is unreliable, so its figures may be wrong")));
    warnings.extend((!fit.model().is_normalised()).then(|| {
        format!("{name} has a flat prior, or one that is not normalised, so its evidence is only up to a constant and cannot be compared")
    }));
    let terms = &design.resolved().uses.terms;
    if let Some((span, _)) = terms.iter().find(|(_, read)| !read.is_empty()) {
        let data = listed(terms.values().flatten().collect::<BTreeSet<_>>().into_iter().map(|id| design.name_of(*id)));
        warnings.push(format!(
            "{name} takes in {data} through `target +=` or a like term, on line {}. Those rows are outside the cross-validation, so elpd_loo ignores how well they are predicted",
            design.source().line(*span)
        ));
    }
    warnings.extend(loo.filter(|(loo, _)| loo.doubtful > 0).map(|(loo, draws)| {
        let (count, threshold) =
            (counted(loo.doubtful, "observation"), (100.0 * pareto::threshold(*draws)).round() / 100.0);
        format!("{name} has {count} with Pareto k over {threshold}, so its elpd_loo may be too high")
    }));
    warnings
}

/// Warnings on how the fits differ in what they observe, or in their `target +=` terms.
fn mismatches(fits: &[(&str, &Fit)], plans: &[(Design, Plan)], matching: Match) -> Vec<String> {
    let mut warnings = Vec::from_iter(match matching {
        Match::Paired => None,
        Match::Unpaired => Some("the fits have the same values in other orders, and equal ones cannot be paired, so the differences have no standard error"),
        Match::Different => Some("the fits are not of the same observations, on the same scale, so they cannot be compared"),
    }.map(str::to_owned));
    // Whether a fit gives any of its data a probability, and whether it gives any a density.
    let kinds = |(_, plan): &(Design, Plan)| {
        let observed = plan.observed();
        let is_whole = |own: &&Observed| !observed.places.steps(own.place).any(Step::is_test);
        [true, false].map(|is_discrete| observed.all.iter().filter(is_whole).any(|own| own.is_discrete == is_discrete))
    };
    let has_one = |own: [bool; 2]| plans.iter().any(|plan| kinds(plan) == own);
    if matching != Match::Different && has_one([true, false]) && has_one([false, true]) {
        let warning = "one fit gives the data a probability and another a density, which agree only if the density changes little within one unit";
        warnings.push(warning.to_owned());
    }
    let with_terms = fits.iter().zip(plans).filter(|(_, (design, _))| !design.resolved().uses.terms.is_empty());
    let with_terms: Vec<&str> = with_terms.map(|((name, _), _)| *name).collect();
    if !with_terms.is_empty() && plans.windows(2).any(|pair| terms(&pair[0].0) != terms(&pair[1].0)) {
        warnings.push(format!(
            "the fits differ in their `target +=` terms (in {}), so their evidences are on different scales unless each is a whole log likelihood of the same data, constants included",
            with_terms.join(", ")
        ));
    }
    warnings
}

fn planned(fit: &Fit) -> Result<(Design, Plan)> {
    let design = fit.model().design();
    let plan = Plan::whole(&design, Output::Likelihoods)?;
    Ok((design, plan))
}

/// Whether two fits are of the same observations.
pub fn are_comparable(a: &Fit, b: &Fit) -> Result<bool> {
    Ok(pairing::folds(&[planned(a)?, planned(b)?]).matching != Match::Different)
}

/// Compares fits of the same data, each under a name. Observations are paired by their places in that data.
///
/// # Errors
/// If the log likelihoods of one cannot be worked out.
pub fn compare(fits: &[(&str, &Fit)]) -> Result<Comparison> {
    let plans: Vec<(Design, Plan)> = fits.iter().map(|(_, fit)| planned(fit)).collect::<Result<_>>()?;
    let folds = pairing::folds(&plans);
    let (is_same, mut warnings) = (folds.matching != Match::Different, mismatches(fits, &plans, folds.matching));
    let mut loos = Vec::new();
    for (((name, fit), plan), own @ (elements, count)) in fits.iter().zip(&plans).zip(&folds.of) {
        let is_one_piece = *count == 1 && elements.len() > 1;
        let can_validate = *count > 0 && !is_one_piece && !fit.run().has_simulator();
        loos.push(can_validate.then(|| validated(fit, plan, own)).transpose()?);
        warnings.extend(is_one_piece.then(|| {
            format!("all the data of {name} is compared as one multivariate observation, so none of it can be left out")
        }));
        warnings.extend(cautions(name, fit, loos[loos.len() - 1].as_ref()));
    }
    let evidence = |(_, fit): &(&str, &Fit)| {
        let is_comparable = |(_, error): &(f64, f64)| is_same && error.is_finite() && fit.model().is_normalised();
        fit.log_evidence().filter(is_comparable).map(|(value, _)| value)
    };
    let probabilities = fits.iter().map(evidence).collect::<Option<Vec<f64>>>().map(|logs| stats::normalised(&logs));
    let totals: Vec<Option<(f64, f64)>> = loos.iter().map(|own| Some(loo::total(&own.as_ref()?.0.pointwise))).collect();
    let best = stats::arg_max(totals.iter().map(|own| own.map_or(f64::NAN, |(value, _)| value)));
    let row = |k: usize| {
        let ((name, fit), loo) = (fits[k], loos[k].as_ref().map(|(loo, _)| loo));
        let gaps = loo.zip(loos[best].as_ref()).filter(|_| folds.matching == Match::Paired).map(|(own, (best, _))| {
            own.pointwise.iter().zip(&best.pointwise).map(|(own, best)| own - best).collect::<Vec<f64>>()
        });
        Row {
            name: name.to_owned(),
            verdict: fit.verdict(),
            log_evidence: fit.answer.log_evidence,
            log_evidence_se: fit.answer.log_evidence_se,
            log_evidence_up_to_constant: !fit.model().is_normalised(),
            probability: probabilities.as_ref().map(|probabilities| probabilities[k]),
            elpd_loo: totals[k].map(|(value, _)| value),
            elpd_loo_se: totals[k].map(|(_, error)| error),
            elpd_diff: totals[k].zip(totals[best]).filter(|_| is_same).map(|((own, _), (best, _))| own - best),
            elpd_diff_se: gaps.map(|gaps| loo::total(&gaps).1),
            p_loo: loo.map(|loo| loo.parameters),
            high_pareto_k: loo.map(|loo| loo.doubtful),
        }
    };
    Ok(Comparison { fits: (0..fits.len()).map(row).collect(), warnings })
}

impl Comparison {
    /// Why the ranking may mislead.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// One JSON object, as `vips compare --json` prints it.
    pub fn to_json(&self) -> String {
        serde_json::to_string(self).unwrap_or_default()
    }
}

impl std::fmt::Display for Comparison {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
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
        rows.extend(self.fits.iter().map(|row| {
            let evidence = figure(row.log_evidence, row.log_evidence_se.map(|error| error.max(0.01)), 2)
                + if row.log_evidence_up_to_constant { " + c" } else { "" };
            let (elpd, gap) = (figure(row.elpd_loo, row.elpd_loo_se, 1), figure(row.elpd_diff, row.elpd_diff_se, 1));
            vec![row.name.clone(), evidence, figure(row.probability, None, 3), elpd, gap, figure(row.p_loo, None, 1)]
        }));
        formatter.write_str(&printable(&aligned(&rows, 1).join("\n")))
    }
}

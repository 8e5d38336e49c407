//! A fit's summary, as text and as JSON.

use super::{Fit, default_draws};
use crate::math::stats;
use crate::posterior::legend::{Interval, Legend};
use crate::posterior::summary::{self, Statistics, aligned, rounded, shortened, wrapped};
use crate::text::{counted, grouped, printable};
use crate::{Settings, limits};
use serde::Serialize;

/// The most modes that get a column of their own; and if all do, the most in one block of the table.
const MODES_SHOWN: usize = 12;
const MODES_ABREAST: usize = 20;
/// A mode with this share of the draws all but decides the pooled means, which then need no caution.
const DOMINANT: f64 = 0.99;
/// An error in the evidence under this rounds to less than 0.01, so it gets a third decimal.
const SMALL_ERROR: f64 = 0.0095;
/// The width of a summary where no terminal gives one.
const WIDTH: usize = 100;

#[derive(Serialize)]
struct Json<'a> {
    verdict: &'a str,
    warnings: Vec<String>,
    notes: Vec<String>,
    evaluations: u64,
    gradients: u64,
    components: usize,
    modes: usize,
    elbo: Option<f64>,
    log_evidence: Option<f64>,
    log_evidence_se: Option<f64>,
    log_evidence_up_to_constant: bool,
    pareto_k: Option<f64>,
    ess: Option<u64>,
    parameters: Vec<Statistics>,
    mode_summaries: Vec<Mode>,
}

#[derive(Serialize)]
pub struct Mode {
    pub weight: f64,
    pub parameters: Vec<Statistics>,
}

impl Fit {
    /// The summary as one JSON object, as `vips fit --json` prints it.
    pub fn to_json(&self) -> String {
        let (answer, parameters, weights) = (
            &self.answer,
            summary::of_columns(self.draws(), &Legend { is_bare: true, ..self.model().legend() }),
            self.mode_weights(),
        );
        let json = Json {
            verdict: self.verdict(),
            warnings: self.warnings().into_iter().chain(self.run.model_warnings()).collect(),
            notes: self.notes(),
            evaluations: self.run.progress().evaluations,
            gradients: self.run.progress().gradients,
            components: self.mixture.len(),
            modes: weights.len(),
            elbo: answer.elbo,
            log_evidence: answer.log_evidence,
            log_evidence_se: answer.log_evidence_se,
            log_evidence_up_to_constant: !self.model().is_normalised(),
            pareto_k: answer.pareto_k,
            ess: answer.ess.map(|ess| ess as u64),
            mode_summaries: if weights.len() > 1 { self.modes() } else { Vec::new() },
            parameters,
        };
        serde_json::to_string(&json).unwrap_or_default()
    }

    /// How the data was read, and why there are fewer draws than usual.
    pub(crate) fn notes(&self) -> Vec<String> {
        let (count, limit) = (self.draws().len(), limits::TABLE / 1_000_000);
        let cause = match count == default_draws(self.model()) && count < Settings::default().draws {
            true => Some(format!("a table holds at most {limit} million numbers")),
            false => (count < self.run.settings().draws).then(|| "there was no time for more".to_owned()),
        };
        let note = cause.map(|cause| format!("there are only {} draws, since {cause}", grouped(count)));
        self.model().notes().into_iter().chain(note).collect()
    }

    pub(crate) fn verdict(&self) -> &'static str {
        if self.is_ok() { "ok" } else { "unreliable" }
    }

    /// Each mode's weight and statistics.
    pub(crate) fn modes(&self) -> Vec<Mode> {
        let (draws, weights, legend) = (self.draws(), self.mode_weights(), self.model().legend());
        let mut members: Vec<Vec<&[f64]>> = vec![Vec::new(); weights.len()];
        draws.rows().zip(&self.answer.modes).for_each(|(row, &mode)| members[mode].push(row));
        let statistics = |rows: &[&[f64]]| {
            let columns = draws.columns().iter().enumerate().skip(1);
            columns
                .map(|(at, name)| Statistics::new(name, &rows.iter().map(|row| row[at]).collect::<Vec<f64>>(), &legend))
                .collect()
        };
        members.iter().zip(weights).map(|(rows, weight)| Mode { weight, parameters: statistics(rows) }).collect()
    }

    /// Each mode's weight and means side by side, in as many blocks as the width needs.
    pub(crate) fn modes_table(&self, width: usize, whole: bool) -> String {
        let modes = self.modes();
        let shown = &modes[..if whole { modes.len() } else { modes.len().min(MODES_SHOWN) }];
        let block =
            |first: usize, count: usize| {
                let row = |label: &str, cell: &dyn Fn(usize) -> String| {
                    std::iter::once(label.to_owned()).chain((first..first + count).map(cell)).collect()
                };
                let mut rows = vec![
                    row("means in", &|mode| format!("mode {}", mode + 1)),
                    row("weight", &|mode| format!("{:.1}%", 100.0 * modes[mode].weight)),
                ];
                for line in shortened(&modes[0].parameters, whole) {
                    let mean = |mode: usize, at: usize| {
                        rounded(modes[mode].parameters[at].mean, modes[mode].parameters[at].uncertainty())
                    };
                    rows.push(line.map_or_else(
                        |gap| vec![gap],
                        |at| row(modes[0].parameters[at].shown(), &|mode| mean(mode, at)),
                    ));
                }
                aligned(&rows, 1)
            };
        let (mut text, mut first) = (String::new(), 0);
        while first < shown.len() {
            let count = (2..=(shown.len() - first).min(MODES_ABREAST))
                .take_while(|&count| block(first, count)[0].chars().count() <= width)
                .last()
                .unwrap_or(1);
            text += &format!("{}\n\n", block(first, count).join("\n"));
            first += count;
        }
        if modes.len() > shown.len() {
            let rest: f64 = modes[shown.len()..].iter().map(|mode| mode.weight).sum();
            text +=
                &format!("… {} with {:.1}% in all\n\n", counted(modes.len() - shown.len(), "more mode"), 100.0 * rest);
        }
        text
    }

    pub(crate) fn headline(&self) -> String {
        let (model, name) = (self.model(), printable(&self.model().source().name));
        match self.run.has_simulator() {
            true => format!("{name}: {}, likelihood from a simulator", counted(model.free_parameters(), "parameter")),
            false => model.headline(),
        }
    }

    /// "log evidence -146.69 ± 0.02"
    pub(crate) fn evidence_text(&self) -> Option<String> {
        let (value, error) = self.log_evidence()?;
        let constant = if self.model().is_normalised() { "" } else { ", up to a constant" };
        if error.is_infinite() {
            return Some(format!("log evidence perhaps {value:.1}{constant}"));
        }
        let digits = if error < SMALL_ERROR { 3 } else { 2 };
        Some(format!("log evidence {value:.digits$} ± {:.digits$}{constant}", error.max(0.001)))
    }

    /// The modes, components and evaluations.
    pub(crate) fn effort_text(&self) -> [String; 2] {
        let shape =
            format!("{}, {}", counted(self.mode_weights().len(), "mode"), counted(self.mixture.len(), "component"));
        [shape, counted(self.run.progress().evaluations as usize, "evaluation")]
    }

    /// What the verdict rests on.
    pub(crate) fn grounds(&self) -> Vec<String> {
        let answer = &self.answer;
        let size = answer.ess.map_or_else(String::new, |ess| format!("{} effective draws", grouped(ess as u64)));
        match answer.pareto_k {
            _ if !self.is_ok() => answer.reasons.iter().map(|reason| printable(reason)).collect(),
            Some(shape) => vec![format!("{size}, Pareto k {:.2}", (100.0 * shape).round() / 100.0 + 0.0)],
            None => vec![format!("{size}, from particles that have settled")],
        }
    }

    /// The whole summary. `whole` leaves long arrays unshortened.
    pub(crate) fn summary(&self, interval: Interval, width: usize, whole: bool) -> String {
        let legend = Legend { interval, ..self.model().legend() };
        let mut text = wrapped(&self.headline(), width);
        text.extend(self.notes().iter().map(|note| wrapped(&format!("note: {note}"), width)));
        text += &format!(
            "\n{}\n",
            summary::table(&summary::of_shown(self.draws(), &legend, whole), interval, width, whole)
        );
        let weights = self.mode_weights();
        if weights.len() > 1 {
            if stats::max(&weights) < DOMINANT {
                text += &wrapped(
                    &format!("The table above pools {} modes, so its means may lie in none of them.", weights.len()),
                    width,
                );
                text += "\n";
            }
            text += &self.modes_table(width, whole);
        }
        let elbo = self.answer.elbo.filter(|_| self.answer.raw).map(|elbo| format!("ELBO {elbo:.2}"));
        let figures: Vec<String> = self.evidence_text().into_iter().chain(elbo).chain(self.effort_text()).collect();
        let line = figures.join("   ");
        match line.chars().count() <= width {
            true => text += &(line + "\n"),
            false => text.extend(figures.iter().map(|figure| wrapped(figure, width))),
        }
        text.extend(self.grounds().iter().map(|ground| wrapped(&format!("{}: {ground}", self.verdict()), width)));
        text
    }
}

impl std::fmt::Display for Fit {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        let warnings = self
            .answer
            .warnings
            .iter()
            .map(|warning| wrapped(&format!("warning: {}", printable(&warning.text)), WIDTH));
        formatter.write_str(
            warnings.fold(self.summary(Interval::default(), WIDTH, false), |text, warning| text + &warning).trim_end(),
        )
    }
}

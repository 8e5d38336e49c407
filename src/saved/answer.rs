//! The answer and the counts that a saved fit holds.

use super::numbers::Numbers;
use crate::posterior::Draws;
use crate::run::{Answer, Simulator};
use crate::warning::Kind;
use serde::{Deserialize, Serialize};

/// Far more modes than any search finds. A higher number would only make a vast table.
const MOST_MODES: usize = 20_000;

#[derive(Serialize, Deserialize)]
pub struct SavedAnswer<'a> {
    reasons: Vec<String>,
    warnings: Vec<String>,
    #[serde(default)]
    pub warning_kinds: Vec<Kind>,
    raw: bool,
    elbo: Option<f64>,
    log_evidence: Option<f64>,
    log_evidence_se: Option<f64>,
    pareto_k: Option<f64>,
    ess: Option<f64>,
    modes: Vec<usize>,
    draws: Table<'a>,
}

#[derive(Serialize, Deserialize)]
struct Table<'a> {
    columns: Vec<String>,
    rows: usize,
    values: Numbers<'a>,
}

impl<'a> SavedAnswer<'a> {
    pub fn new(answer: &'a Answer) -> SavedAnswer<'a> {
        let draws = &answer.draws;
        SavedAnswer {
            reasons: answer.reasons.clone(),
            warnings: answer.warnings.iter().map(|warning| warning.text.clone()).collect(),
            warning_kinds: answer.warnings.iter().map(|warning| warning.kind).collect(),
            raw: answer.raw,
            elbo: answer.elbo,
            log_evidence: answer.log_evidence,
            log_evidence_se: answer.log_evidence_se,
            pareto_k: answer.pareto_k,
            ess: answer.ess,
            modes: answer.modes.clone(),
            draws: Table { columns: draws.columns().to_vec(), rows: draws.len(), values: draws.as_slice().into() },
        }
    }

    pub fn warning_count(&self) -> usize {
        self.warnings.len()
    }

    /// `None` if the parts disagree.
    pub fn answer(self) -> Option<Answer> {
        let Table { columns, rows, values } = self.draws;
        let is_whole = rows > 0
            && rows.checked_mul(columns.len()) == Some(values.0.len())
            && self.modes.len() == rows
            && self.modes.iter().all(|&mode| mode < rows.min(MOST_MODES));
        let kinds = self.warning_kinds.into_iter().chain(std::iter::repeat(Kind::Other));
        is_whole.then(|| Answer {
            reasons: self.reasons,
            warnings: kinds.zip(self.warnings).map(|(kind, text)| kind.says(text)).collect(),
            raw: self.raw,
            elbo: self.elbo,
            log_evidence: self.log_evidence,
            log_evidence_se: self.log_evidence_se,
            pareto_k: self.pareto_k,
            ess: self.ess,
            modes: self.modes,
            draws: Draws::new(columns, rows, values.into()),
        })
    }
}

#[derive(Serialize, Deserialize)]
pub struct SavedSimulator<'a> {
    values: Numbers<'a>,
    round: Vec<usize>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    slopes: Option<Numbers<'a>>,
}

impl<'a> SavedSimulator<'a> {
    pub fn new(simulator: &'a Simulator) -> SavedSimulator<'a> {
        let slopes = simulator.slopes.as_deref().map(Numbers::from);
        SavedSimulator { values: simulator.values[..].into(), round: simulator.round.clone(), slopes }
    }

    pub fn gives_gradients(&self) -> bool {
        self.slopes.is_some()
    }

    pub fn simulator(self) -> Simulator {
        Simulator { values: self.values.into(), round: self.round, slopes: self.slopes.map(Vec::from) }
    }
}

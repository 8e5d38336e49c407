//! Counts failed solves and NaNs among the points near the posterior.

use crate::Model;
use crate::density::Total;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// A smaller share is only the proposal's far tails.
const WORTH_A_WARNING: f64 = 0.004;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Failures {
    pub points: u64,
    /// By line of the model.
    solves: BTreeMap<usize, u64>,
    invalid: BTreeMap<usize, u64>,
}

impl Failures {
    pub fn note(&mut self, model: &Model, totals: &[Total]) {
        self.points = self.points.saturating_add(totals.len() as u64);
        let layout = model.layout();
        let is_failure = |&(term, value): &(usize, f64)| {
            value != f64::NEG_INFINITY || layout.ode_sites.contains(&layout.sites[term])
        };
        let mut terms: Vec<usize> =
            totals.iter().filter_map(|total| total.fault.filter(is_failure)).map(|(term, _)| term).collect();
        terms.sort_unstable();
        for same in terms.chunk_by(|a, b| a == b) {
            let site = layout.sites[same[0]];
            let count = if layout.ode_sites.contains(&site) { &mut self.solves } else { &mut self.invalid }
                .entry(model.source().line(site))
                .or_default();
            *count = count.saturating_add(same.len() as u64);
        }
    }

    pub fn warnings(&self, model: &Model) -> Vec<String> {
        let kinds = [(&self.solves, "the ODE solve failed"), (&self.invalid, "the density was NaN or invalid")];
        let all = kinds.into_iter().flat_map(|(counts, what)| {
            counts.iter().map(move |(line, &count)| (line, what, count as f64 / self.points as f64))
        });
        let warning = |(line, what, share): (&usize, &str, f64)| {
            format!(
                "{}:{line}: {what} at {:.1}% of the points near the posterior; they count as zero density",
                model.source().name,
                100.0 * share
            )
        };
        all.filter(|(.., share)| *share >= WORTH_A_WARNING).map(warning).collect()
    }
}

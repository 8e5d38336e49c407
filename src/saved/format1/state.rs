//! The first release's optimizer: what it knew, and the outcome and verdict that it would have given.

use super::corrector::{Corrector, Estimate};
use super::node::Node;
use super::scout::Scout;
use crate::engine::{self, Doubt, Knowledge, Mixture, Outcome, Phase, Points, Search, pick};
use crate::limits;
use crate::math::{Generator, stats};
use crate::saved::progress::{self, SavedSettings};
use rand::SeedableRng;
use rand::seq::SliceRandom;
use std::sync::Arc;

/// Nats below the heaviest component at which another was left out of the mixture.
const WEIGHTLESS: f64 = 18.0;
/// The share of the target effective size that was trusted.
const ENOUGH: f64 = 0.6;
/// The spread of repeated values that counted as noise.
const NOISY: f64 = 2e-3;
/// The least share of an endless direction for which a coordinate was named.
const INVOLVED: f64 = 1e-3;

pub struct State {
    pub known: Knowledge,
    pub scout: Scout,
    corrector: Option<Corrector>,
    is_out_of_budget: bool,
}

fn phase(node: Node) -> Option<Phase> {
    Some(match node.0.as_str()? {
        "Scout" => Phase::Scout,
        "Learn" => Phase::Learn,
        "Correct" => Phase::Correct,
        "Done" => Phase::Done,
        _ => return None,
    })
}

fn settings(node: Node) -> Option<SavedSettings> {
    let mut entries = SavedSettings::new();
    for (key, value) in node.0.as_map()?.iter().chain(node.get("tuning").0.as_map()?) {
        let value = match value {
            rmpv::Value::Boolean(flag) => (*flag).into(),
            rmpv::Value::Integer(whole) => whole.as_u64()?.into(),
            rmpv::Value::F64(number) => (*number).into(),
            other => other.as_str().into(),
        };
        entries.insert(key.as_str()?.to_owned(), value);
    }
    Some(entries)
}

/// The learner's components, heaviest first, without those that were untried or weighed nothing.
fn learned(learner: Node, n: usize) -> Option<Mixture> {
    let is_new = learner.get("schedule").get("iterations").count()? == 0;
    let (mut all, mut tried) = (Vec::new(), Vec::new());
    for component in learner.get("components").0.as_array().filter(|all| !all.is_empty())?.iter().map(Node) {
        let part = (Arc::new(component.get("gaussian").gaussian(n)?), component.get("log_weight").number()?);
        tried.extend((is_new || component.get("history").at(0).present().is_some()).then(|| part.clone()));
        all.push(part);
    }
    let mut kept = stats::sorted_by(&tried, |(_, log_weight)| -log_weight);
    let Some(floor) = kept.first().map(|(_, heaviest)| heaviest - WEIGHTLESS) else { return Some(Mixture::new(all)) };
    kept.retain(|(_, log_weight)| !(*log_weight < floor));
    Some(Mixture::new(kept))
}

impl State {
    /// `None` if it is damaged.
    pub fn read(mut bytes: &[u8]) -> Option<State> {
        let tree = rmpv::decode::read_value(&mut bytes).ok()?;
        let node = Node(&tree);
        let n = node
            .get("scout")
            .get("start")
            .get("pool")
            .get("dimension")
            .count()
            .filter(|n| *n <= limits::PARAMETERS_WITHOUT_GRADIENTS)?;
        let (scout, now, cut_short) =
            (Scout::read(node.get("scout"), n)?, phase(node.get("phase"))?, phase(node.get("cut_short")));
        let has_doubts = scout.flat.is_some() || scout.has_level_ridge() || scout.is_overwhelmed();
        let known = Knowledge {
            settings: progress::settings(&settings(node.get("settings"))?)?,
            phase: now,
            evaluations: node.get("evaluations").0.as_u64()?,
            has_seen_density: node.get("has_seen_density").flag()?,
            cut_short,
            search: Search {
                is_complete: now != Phase::Scout && cut_short != Some(Phase::Scout) && !has_doubts,
                peaks: scout.summits(),
                noise: scout.noise,
            },
            trace: node.get("trace").list(&|own| Some((own.at(0).0.as_u64()?, own.at(1).number()?)))?,
            pending: node.get("pending").present().map_or(Some(Points::empty(n)), |pending| pending.points(n))?,
            mixture: node
                .get("learner")
                .present()
                .map_or_else(|| Some(scout.mixture()), |learner| learned(learner, n))?,
        };
        let corrector = match node.get("corrector").present() {
            Some(corrector) => Some(Corrector::read(corrector, n)?),
            None => None,
        };
        let is_out_of_budget = node.get("is_out_of_budget").flag()?;
        known.is_whole().then_some(State { known, scout, corrector, is_out_of_budget })
    }

    /// `None` if no value had been finite.
    pub fn outcome(&self) -> Option<Outcome> {
        let Knowledge { settings, mixture, search, .. } = Some(&self.known).filter(|known| known.has_seen_density)?;
        let (generator, corrector) =
            (&mut Generator::seed_from_u64(!settings.seed), self.corrector.as_ref().filter(|_| !settings.raw));
        let estimate = corrector.map(Corrector::estimate).filter(|estimate| estimate.ess > 0.0);
        let mut order: Vec<usize> = (0..settings.draws).collect();
        order.shuffle(generator);
        let (draws, values) = match corrector.and_then(|corrector| corrector.draws(settings.draws, generator)) {
            Some(sample) => (sample.points.select(&order), Some(pick(&sample.values, &order))),
            None => (mixture.draw(settings.draws, generator), None),
        };
        let doubts = self.doubts(estimate.as_ref(), &draws);
        let evidence = estimate.as_ref().map(|estimate| (estimate.log_evidence, estimate.error));
        Some(Outcome {
            modes: engine::modes_of_draws(mixture, &draws, values.as_deref(), &search.peaks.iter().collect::<Vec<_>>()),
            is_raw: values.is_none(),
            values,
            elbo: corrector.and_then(Corrector::elbo),
            evidence: evidence
                .filter(|(value, error)| (value + error).is_finite() && !matches!(doubts[..], [Doubt::Improper(_)])),
            pareto_k: estimate.as_ref().and_then(|estimate| estimate.pareto_k),
            ess: estimate.map(|estimate| estimate.ess),
            noise: search.noise.filter(|noise| *noise > NOISY),
            doubts,
            ..Outcome::raw(draws, mixture.clone())
        })
    }

    fn doubts(&self, estimate: Option<&Estimate>, draws: &Points) -> Vec<Doubt> {
        let Knowledge { settings, phase, cut_short, .. } = &self.known;
        if let Some(direction) = &self.scout.flat {
            let least = INVOLVED * direction.iter().fold(0.0, |most: f64, step| most.max(step.abs()));
            return vec![Doubt::Improper((0..direction.len()).filter(|&axis| direction[axis].abs() > least).collect())];
        }
        if let Some(axes) =
            self.scout.has_level_ridge().then(|| engine::sprawling(draws)).filter(|axes| !axes.is_empty())
        {
            return vec![Doubt::Improper(axes)];
        }
        let (mut doubts, is_done) = (Vec::new(), *phase == Phase::Done);
        doubts.extend((!settings.tuning.scout).then_some(Doubt::NoSearch));
        doubts.extend(self.scout.is_overwhelmed().then_some(Doubt::TooManyModes { are_alike: false }));
        let enough = ENOUGH * settings.tuning.target_ess as f64;
        match estimate.is_some_and(|estimate| estimate.trusted && estimate.ess >= enough) {
            _ if *phase == Phase::Scout || *cut_short == Some(Phase::Scout) => {
                doubts.push(Doubt::Unfinished { phase: Phase::Scout, by_budget: *phase != Phase::Scout });
            }
            _ if settings.raw => doubts.push(Doubt::Unchecked),
            true => {}
            false if !is_done || self.is_out_of_budget => {
                doubts.push(Doubt::Unfinished { phase: Phase::Correct, by_budget: is_done })
            }
            false => {
                doubts.push(Doubt::Unsettled(
                    self.corrector.as_ref().map_or_else(Vec::new, |own| own.restless(draws.dimension())),
                ));
                doubts.extend(engine::funnel(draws).map(Doubt::Funnel));
            }
        }
        doubts
    }
}

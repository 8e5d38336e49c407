//! The settings of a fit and how far it has come: with the mixture, all that a warm start needs.

use super::numbers::Numbers;
use crate::engine::{Knowledge, Mixture, Phase, Points, Search, Settings};
use serde::{Deserialize, Serialize};
use serde_json::Value;

pub type SavedSettings = serde_json::Map<String, Value>;

pub fn saved_settings(settings: &Settings) -> SavedSettings {
    let mut entries = settings.entries();
    entries.remove("threads");
    entries.remove("max_time");
    entries
}

/// Keys that this release does not know are passed over, and those that are absent have their defaults.
pub fn settings(saved: &SavedSettings) -> Option<Settings> {
    let mut settings = Settings::default();
    for key in saved_settings(&settings).keys() {
        match saved.get(key) {
            None => Ok(()),
            Some(Value::Null) => settings.set(key, "none"),
            Some(Value::String(text)) => settings.set(key, text),
            Some(value) => settings.set(key, &value.to_string()),
        }
        .ok()?;
    }
    Some(settings)
}

#[derive(Serialize, Deserialize)]
pub struct SavedProgress {
    stage: String,
    evaluations: u64,
    has_density: bool,
    cut_short: Option<String>,
    searched: bool,
    peaks: Numbers<'static>,
    noise: Option<f64>,
    trace: Vec<(u64, f64)>,
    pending: Numbers<'static>,
}

const STAGES: [(Phase, &str); 4] =
    [(Phase::Scout, "scouting"), (Phase::Learn, "learning"), (Phase::Correct, "correcting"), (Phase::Done, "finished")];

fn stage(phase: Phase) -> String {
    STAGES.iter().find(|(own, _)| *own == phase).map_or("", |(_, name)| name).to_owned()
}

fn phase(stage: &str) -> Option<Phase> {
    STAGES.iter().find(|(_, name)| *name == stage).map(|(phase, _)| *phase)
}

impl SavedProgress {
    pub fn new(known: &Knowledge) -> SavedProgress {
        SavedProgress {
            stage: stage(known.phase),
            evaluations: known.evaluations,
            has_density: known.has_seen_density,
            cut_short: known.cut_short.map(stage),
            searched: known.search.is_complete,
            peaks: known.search.peaks.as_slice().to_vec().into(),
            noise: known.search.noise,
            trace: known.trace.clone(),
            pending: known.pending.as_slice().to_vec().into(),
        }
    }

    /// `None` if the parts disagree.
    pub fn knowledge(self, settings: Settings, mixture: Mixture) -> Option<Knowledge> {
        let points = |numbers: Numbers| Points::new(mixture.dimension(), numbers.into()).ok();
        Some(Knowledge {
            settings,
            phase: phase(&self.stage)?,
            evaluations: self.evaluations,
            has_seen_density: self.has_density,
            cut_short: self.cut_short.as_deref().and_then(phase),
            search: Search { is_complete: self.searched, peaks: points(self.peaks)?, noise: self.noise },
            trace: self.trace,
            pending: points(self.pending)?,
            mixture,
        })
        .filter(Knowledge::is_whole)
    }
}

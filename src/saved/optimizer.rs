//! An [`Optimizer`] in any serde format: a sealed text, which holds a stable part and a resume state
//! as a saved fit does.

use super::mixture::SavedMixture;
use super::numbers::Numbers;
use super::progress::{self, SavedProgress, SavedSettings};
use super::{FORMAT, format1, resume};
use crate::engine::{Doubt, Gradients, Mixture, Optimizer, Outcome, Points, Start};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser};
use serde_json::value::RawValue;

/// Some formats cannot skip or add a field, so these four are fixed for good.
#[derive(Serialize, Deserialize)]
#[serde(rename = "Checkpoint")]
struct Envelope {
    format: u32,
    asked: bool,
    crc32: u32,
    state: String,
}

#[derive(Serialize, Deserialize)]
struct Contents {
    settings: SavedSettings,
    mixture: SavedMixture,
    progress: SavedProgress,
    /// Draws from where the search begins.
    start: Numbers<'static>,
    outcome: Option<SavedOutcome>,
    resume: Option<Box<RawValue>>,
}

#[derive(Serialize, Deserialize)]
struct SavedOutcome {
    draws: Numbers<'static>,
    modes: Vec<usize>,
    evidence: Option<(f64, f64)>,
    reasons: Vec<String>,
}

impl SavedOutcome {
    fn new(outcome: Outcome) -> SavedOutcome {
        let (draws, reasons) = (outcome.draws.as_slice().to_vec().into(), outcome.reasons());
        SavedOutcome { draws, reasons, modes: outcome.modes, evidence: outcome.evidence }
    }

    /// All that a program can see of an outcome.
    fn outcome(self, mixture: Mixture) -> Option<Outcome> {
        let draws = Points::new(mixture.dimension(), self.draws.into()).ok()?;
        (self.modes.len() == draws.len() && self.modes.iter().all(|&mode| mode < draws.len())).then(|| Outcome {
            modes: self.modes,
            evidence: self.evidence,
            doubts: self.reasons.into_iter().map(Doubt::Saved).collect(),
            ..Outcome::raw(draws, mixture)
        })
    }
}

fn write(optimizer: &Optimizer) -> serde_json::Result<Envelope> {
    let known = optimizer.knowledge();
    let contents = Contents {
        settings: progress::saved_settings(&known.settings),
        mixture: SavedMixture::new(&known.mixture, &[], None),
        progress: SavedProgress::new(&known),
        start: optimizer.start().pool().as_slice().to_vec().into(),
        outcome: optimizer.outcome().ok().map(SavedOutcome::new),
        resume: resume::write(optimizer),
    };
    let mut bytes = Vec::new();
    serde_json::to_writer(&mut bytes as &mut dyn std::io::Write, &contents)?;
    let (state, crc32) = resume::sealed(&bytes);
    Ok(Envelope { format: FORMAT, asked: optimizer.has_asked(), crc32, state })
}

fn read_current(bytes: &[u8]) -> Option<Optimizer> {
    let contents: Contents = serde_json::from_str(str::from_utf8(bytes).ok()?).ok()?;
    let known = contents.progress.knowledge(progress::settings(&contents.settings)?, contents.mixture.mixture()?)?;
    let outcome = contents.outcome.and_then(|outcome| outcome.outcome(known.mixture.clone()));
    let optimizer = match resume::read(contents.resume.as_deref()).ok()? {
        Some(optimizer) => optimizer,
        None => {
            let start = Start::from_draws(Points::new(known.mixture.dimension(), contents.start.into()).ok()?).ok()?;
            Optimizer::warm(start, known, Gradients::None)
        }
    };
    Some(optimizer.inheriting(outcome))
}

fn read(envelope: Envelope) -> Result<Optimizer, String> {
    let Envelope { format, asked, crc32, state } = envelope;
    let read: fn(&[u8]) -> Option<Optimizer> = match format {
        1 => format1::optimizer,
        FORMAT => read_current,
        _ => return Err(format!("the optimizer has format {format}, but this release reads up to {FORMAT}")),
    };
    let mut optimizer =
        resume::unsealed(&state, crc32).and_then(|bytes| read(&bytes)).ok_or("the optimizer's state is damaged")?;
    if asked {
        optimizer.ask();
    }
    Ok(optimizer)
}

impl Serialize for Optimizer {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        write(self).map_err(ser::Error::custom)?.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Optimizer {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Optimizer, D::Error> {
        read(Envelope::deserialize(deserializer)?).map_err(de::Error::custom)
    }
}

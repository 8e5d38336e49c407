//! The optimizer as text that any serde format can hold.
//!
//! Its state has infinities, which JSON cannot write, and megabytes of floats. So it is MessagePack
//! with named fields, in base64, with a checksum. A later release adds fields with defaults.

use super::{Optimizer, Phase, State};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser};

const FORMAT: u32 = 1;

#[derive(Serialize, Deserialize)]
struct Checkpoint {
    format: u32,
    asked: bool,
    crc32: u32,
    state: String,
}

impl Serialize for Optimizer {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let bytes = rmp_serde::to_vec_named(&self.state).map_err(ser::Error::custom)?;
        Checkpoint { format: FORMAT, asked: self.asked, crc32: crc32fast::hash(&bytes), state: STANDARD.encode(bytes) }
            .serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Optimizer {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Optimizer, D::Error> {
        let checkpoint = Checkpoint::deserialize(deserializer)?;
        if checkpoint.format != FORMAT {
            return Err(de::Error::custom(format!(
                "the optimizer has format {}, but this release reads up to {FORMAT}",
                checkpoint.format
            )));
        }
        let bytes = STANDARD.decode(checkpoint.state).ok().filter(|bytes| crc32fast::hash(bytes) == checkpoint.crc32);
        let state = bytes.and_then(|bytes| rmp_serde::from_slice::<State>(&bytes).ok()).filter(State::is_whole);
        Ok(Optimizer {
            state: state.ok_or_else(|| de::Error::custom("the optimizer's state is damaged"))?,
            asked: checkpoint.asked,
        })
    }
}

impl State {
    /// Whether every part agrees with the others, so that going on cannot index out of range.
    fn is_whole(&self) -> bool {
        let dimension = self.scout.dimension();
        let pending = |phase: Phase| self.pending.as_ref().filter(|_| self.phase == phase).map(|points| points.len());
        self.settings.check().is_ok()
            && self.evaluations < 1 << 60
            && self.pending.as_ref().map_or(self.phase == Phase::Done, |points| {
                points.dimension() == dimension && !points.is_empty() && self.phase != Phase::Done
            })
            && self.scout.fits(dimension, pending(Phase::Scout))
            && self
                .learner
                .as_ref()
                .map_or(self.phase != Phase::Learn, |learner| learner.fits(dimension, pending(Phase::Learn)))
            && self
                .corrector
                .as_ref()
                .map_or(self.phase != Phase::Correct, |corrector| corrector.fits(dimension, pending(Phase::Correct)))
    }
}

impl std::fmt::Debug for Optimizer {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.debug_struct("Optimizer").field("progress", &self.progress()).finish_non_exhaustive()
    }
}

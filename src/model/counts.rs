//! Refuses a continuous value where a count is needed. A formula may round in any way, so it is tried at some points.

use super::Model;
use crate::Result;
use crate::compile::{Input, Output};
use crate::density::rough::Roughness;

/// The points that are tried, and how many of them may give a fraction, as rounding errors can.
const TRIALS: usize = 32;
const EXCUSED: usize = 7;

impl Model {
    pub(super) fn check_counts(&self) -> Result<()> {
        if self.layout().counts.is_empty() || self.dimension() == 0 {
            return Ok(());
        }
        let (program, layout) = self.program(Input::Unconstrained, Output::Fractions)?;
        let terms = program.terms(self.drawn_starts(TRIALS, 0)?.as_slice(), TRIALS, Roughness::None);
        let is_fractional =
            |at: usize| terms.iter().skip(at).step_by(layout.sites.len()).filter(|own| **own > 0.0).count() > EXCUSED;
        let found = layout
            .sites
            .iter()
            .enumerate()
            .find_map(|(at, span)| Some((span, layout.counts.get(span)?)).filter(|_| is_fractional(at)));
        let Some((span, need)) = found else { return Ok(()) };
        let text = crate::text::excerpt(self.source().at(*span));
        let help = format!("round it down with `floor({text})`, or sum over its whole values with `log_sum_exp`");
        Err(self.source().error(&span.error(format!("`{text}` is continuous, but {need}")).help(help)))
    }
}

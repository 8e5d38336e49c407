//! When the search ends: after a run of scouts that find nothing new, or at a limit.

use super::Scout;

/// Draws from the start after which a density that was never finite is given up.
const MAX_SCREENED: usize = 50_000;
const MAX_SCOUTS: usize = 1500;
const MAX_MODES: usize = 150;
/// The most modes with no sure summit that may prolong the search.
pub const MAX_LIKELY: usize = 12;
/// Evaluations worth spending on finding nothing new, in a simple landscape and in a rugged one.
const PATIENCE: [f64; 2] = [1500.0, 12_000.0];

impl Scout {
    fn is_at_limit(&self) -> bool {
        self.sent >= MAX_SCOUTS || self.notable() >= MAX_MODES
    }

    /// How many more scouts would end the search, if neither they nor those now climbing found anything new.
    pub(super) fn scouts_lacking(&self, least: usize, climbing: usize) -> usize {
        let is_barren = self.screened >= MAX_SCREENED.max(self.seen.len() * 1000);
        if self.is_at_limit() || is_barren { 0 } else { self.patience(least).saturating_sub(self.quiet + climbing) }
    }

    /// Whether smooth modes were still turning up when the search reached its limit.
    pub fn is_overwhelmed(&self) -> bool {
        self.is_at_limit() && self.quiet < 3 * self.notable()
    }

    /// How many scouts in a row must find nothing new. More modes, and cheaper scouts, ask for more.
    fn patience(&self, least: usize) -> usize {
        let [simple, rugged] =
            PATIENCE.map(|evaluations| (evaluations * self.sent as f64 / self.spent.max(1) as f64) as usize);
        let optima: usize = self.modes.iter().map(|mode| if mode.summit { 5 } else { 2 }).sum();
        let by_optima = (least + optima.saturating_sub(5)).min(rugged.clamp(2 * least, 200.max(2 * least)));
        let by_modes = least + 5 * (self.notable() + self.likely().min(MAX_LIKELY)).saturating_sub(1);
        by_optima.max(by_modes).max(simple.min(48))
    }
}

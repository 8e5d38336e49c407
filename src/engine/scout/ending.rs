//! When the search ends: after a run of scouts that find nothing new, or at a limit.

use super::Scout;

/// Draws from the start after which the search is given up: at least the first, and the second for each kept draw
/// that had density. They bound the cost of a start that misses the posterior.
const MAX_SCREENED: usize = 50_000;
const SCREENED_PER_SEEN: usize = 1000;
/// Limits that end the search where modes never run out, as with a periodic density. They allow ten scouts a mode.
const MAX_SCOUTS: usize = 1500;
const MAX_MODES: usize = 150;
/// Quiet scouts for each mode that make a search at its limit count as complete. If modes were equally easy to find,
/// one more would be missed about e⁻³ of the time.
const QUIET_AT_LIMIT: usize = 3;
/// The most modes with no sure summit that may prolong the search, since a level ridge has any number of them.
pub const MAX_LIKELY: usize = 12;

/// Evaluations worth spending on finding nothing new in any landscape, and the most scouts that they buy. Tuned: more
/// finds rarer modes, and slows every easy fit.
const SIMPLE_PATIENCE: f64 = 1500.0;
const MAX_SIMPLE_SCOUTS: usize = 48;
/// The same where there are many local optima, of any weight. A better one is then likelier, and worth more.
const RUGGED_PATIENCE: f64 = 12_000.0;
const MAX_RUGGED_SCOUTS: usize = 200;
/// However dear scouts are, many local optima may ask for this many times the least number.
const RUGGED_FACTOR: usize = 2;
/// Further quiet scouts for each mode after the first, and for each stop short of a summit, which is weaker evidence.
/// The more modes there are, the smaller the share of starts that leads to a missing one.
const SCOUTS_PER_MODE: usize = 5;
const SCOUTS_PER_STOP: usize = 2;

impl Scout {
    fn is_at_limit(&self) -> bool {
        if self.is_rugged { self.is_spent() } else { self.sent >= MAX_SCOUTS || self.notable() >= MAX_MODES }
    }

    /// How many more scouts would end the search, if neither they nor those now climbing found anything new.
    pub(super) fn scouts_lacking(&self, least: usize, climbing: usize) -> usize {
        let is_barren = self.screened >= MAX_SCREENED.max(self.seen.len() * SCREENED_PER_SEEN);
        let lacking = match self.is_rugged {
            _ if is_barren => return 0,
            _ if self.is_at_limit() => 0,
            true if self.ridge.is_none() && self.is_unexplored() => usize::MAX,
            true => least.saturating_sub(self.quiet + climbing),
            false => self.patience(least).saturating_sub(self.quiet + climbing),
        };
        lacking.max(self.hops_lacking())
    }

    /// Whether modes were still turning up when the search reached its limit.
    pub fn is_overwhelmed(&self) -> bool {
        let is_finding =
            if self.is_rugged { self.has_unseen_mass() } else { self.quiet < QUIET_AT_LIMIT * self.notable() };
        self.is_at_limit() && is_finding || self.is_top_unconfirmed() || self.is_spent() && self.is_top_lonely()
    }

    /// How many scouts in a row must find nothing new. More modes, and cheaper scouts, ask for more.
    fn patience(&self, least: usize) -> usize {
        let [simple, rugged] = [SIMPLE_PATIENCE, RUGGED_PATIENCE]
            .map(|evaluations| (evaluations * self.sent as f64 / self.spent.max(1) as f64) as usize);
        let optima: usize =
            self.modes.iter().map(|mode| if mode.summit { SCOUTS_PER_MODE } else { SCOUTS_PER_STOP }).sum();
        let rugged_floor = RUGGED_FACTOR * least;
        let by_optima = (least + optima.saturating_sub(SCOUTS_PER_MODE))
            .min(rugged.clamp(rugged_floor, MAX_RUGGED_SCOUTS.max(rugged_floor)));
        let by_modes = least + SCOUTS_PER_MODE * (self.notable() + self.likely().min(MAX_LIKELY)).saturating_sub(1);
        by_optima.max(by_modes).max(simple.min(MAX_SIMPLE_SCOUTS))
    }
}

//! Which phases use gradients, and how the work passes between those that do and those that do not.

use super::correct::Corrector;
use super::guided::{Guided, MOST_MODES, Next, Request, Sloped, Want};
use super::mixture::Mixture;
use super::points::Points;
use super::settings::Settings;
use super::start::Start;
use super::{Phase, State, modes};
use serde::{Deserialize, Serialize};

/// Up to this dimension, the settled modes go to the search by values, which tells more of them apart. Full-rank VIPS++
/// and importance sampling then need far fewer evaluations than particles, wherever they work.
pub const SEARCHED_AGAIN: usize = 16;
/// Up to this one, random walks mix well enough where importance sampling fails, and can jump between modes.
const WALKABLE: usize = 12;

/// What the caller can give.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub enum Gradients {
    #[default]
    None,
    /// Only where importance sampling fails.
    Spare,
    /// Only where random walks fail too, since each costs many values.
    Dear,
    /// From the start; and better coordinates too, if it can move points.
    Lead { can_move: bool },
}

impl Gradients {
    /// How a density that has gradients is best fitted. `has_funnel` says that the caller can take one out.
    pub fn suiting(dimension: usize, has_funnel: bool, settings: &Settings) -> Gradients {
        /// Up to this dimension, values alone are enough where there is no funnel.
        const SMALL: usize = 64;
        /// A smaller budget would be spent before the coordinates were learned.
        const LEAST_BUDGET: u64 = 30_000;

        let is_poor = settings.max_evals.is_some_and(|budget| budget < LEAST_BUDGET);
        match dimension {
            _ if !settings.tuning.gradients || !settings.tuning.scout => Gradients::None,
            ..=SMALL if !has_funnel || is_poor => Gradients::Spare,
            _ => Gradients::Lead { can_move: has_funnel },
        }
    }

    /// The draws that a start should have.
    pub fn pool_size(self, dimension: usize) -> usize {
        /// Twice as many as scouts with gradients are chosen from.
        const FEW: usize = 512;
        let is_led = matches!(self, Gradients::Lead { .. }) && dimension > SEARCHED_AGAIN;
        Start::pool_size(dimension).min(if is_led { FEW } else { usize::MAX })
    }
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Route {
    pub gradients: Gradients,
    pub guided: Option<Guided>,
    /// While the phases with gradients lead, what they want of the next batch, and that batch until it is handed out.
    pub want: Option<Want>,
    pub held: Option<Points>,
    /// The evaluations that had a gradient.
    pub count: u64,
}

impl State {
    pub(super) fn dimension(&self) -> usize {
        self.scout.dimension()
    }

    pub(super) fn leader(&self) -> Option<&Guided> {
        self.route.guided.as_ref().filter(|_| self.route.want.is_some())
    }

    /// Puts the phases with gradients in the lead, from this start. If it `is_informed`, its first draws are scouts.
    pub(super) fn lead_from(&mut self, start: Start, is_informed: bool) {
        let can_move = self.route.gradients == Gradients::Lead { can_move: true };
        self.route.guided = Some(Guided::new(start, is_informed, can_move));
        self.lead_on();
    }

    /// The same with as many scouts in each mode of a mixture, since its weights may be far out.
    pub(super) fn lead_from_mixture(&mut self, mixture: &Mixture) {
        let (draws, modes) = self.modes_of(mixture);
        let turns = (0..draws.len()).flat_map(|turn| modes.iter().map(move |own| own[turn % own.len()]));
        let start = Start::from_draws(draws.select(&turns.take(draws.len()).collect::<Vec<usize>>()));
        let mut start = start.unwrap_or_else(|_| self.scout.origin().rewound());
        start.proper.clone_from(&self.scout.origin().proper);
        self.lead_from(start, true);
    }

    /// Draws of every component alike, and those in each mode.
    fn modes_of(&self, mixture: &Mixture) -> (Points, Vec<Vec<usize>>) {
        let (even, generator) = (mixture.evened(), &mut self.generator.clone());
        let draws = even.draw(Start::pool_size(mixture.dimension()), generator);
        let labels = modes::of_draws(&even, &draws, None, &self.scout.summits());
        let mut members = vec![Vec::new(); labels.iter().max().map_or(0, |last| last + 1)];
        labels.iter().enumerate().for_each(|(at, &mode)| members[mode].push(at));
        (draws, members)
    }

    pub(super) fn lead_on(&mut self) {
        if let Some(next) = self.route.guided.as_mut().map(|guided| guided.go_on(&mut self.generator)) {
            self.follow(next);
        }
    }

    /// Whether Hamiltonian particles should take over, once importance sampling or random walks have failed.
    pub(super) fn can_fly(&self) -> bool {
        let (scout, has_walked) = (&self.scout, self.corrector.as_ref().is_some_and(Corrector::is_moving_particles));
        let is_plain = self.cut_short.is_none() && !scout.is_overwhelmed() && !scout.has_level_ridge();
        match &self.route.guided {
            Some(_) => is_plain && self.modes_of(&self.mixture()).1.len() == 1,
            None if self.route.gradients == Gradients::None || self.dimension() <= WALKABLE => false,
            None if self.route.gradients == Gradients::Dear && !has_walked => false,
            None => is_plain && self.modes_of(&self.mixture()).1.len() <= MOST_MODES,
        }
    }

    /// Whether they would beat importance sampling that is merely slow. That takes one mode in many dimensions.
    pub(super) fn is_flight_quicker(&self) -> bool {
        self.dimension() > SEARCHED_AGAIN && self.scout.summits().len() <= 1 && self.can_fly()
    }

    pub(super) fn fly(&mut self) {
        match &mut self.route.guided {
            Some(guided) => {
                // The learned mixture stays, and so must its coordinates.
                guided.fix_coordinates();
                self.lead_on();
            }
            None => {
                self.route.gradients = Gradients::Spare;
                self.lead_from_mixture(&self.mixture());
            }
        }
        self.corrector = None;
    }

    pub(super) fn absorb_guided(&mut self, told: Sloped) {
        let Some(guided) = &mut self.route.guided else { return };
        let next = guided.tell(told, &self.settings, &mut self.generator);
        let elbo = guided.elbo().filter(|_| guided.phase() == Phase::Learn && self.learner.is_none());
        self.trace.extend(elbo.map(|elbo| (self.evaluations, elbo)));
        self.follow(next);
    }

    pub(super) fn follow(&mut self, next: Next) {
        match next {
            Next::Ask(Request(want, points)) => (self.route.want, self.route.held) = (Some(want), Some(points)),
            Next::Settled if self.dimension() > SEARCHED_AGAIN || self.learner.is_some() => self.lead_on(),
            Next::Settled => {
                let mixture = self.mixture();
                self.route.want = None;
                self.scout.revisit(&mixture);
                self.enter(Phase::Scout);
            }
            Next::Done => (self.route.want, self.route.held) = (Some(Want::Values), None),
        }
    }

    /// Hands out the batch that the phases with gradients want, if the budget allows.
    pub(super) fn advance_guided(&mut self) {
        let Some(phase) = self.leader().map(Guided::phase) else { return };
        let left = self.settings.max_evals.map_or(u64::MAX, |budget| budget.saturating_sub(self.evaluations));
        let cost = match (self.route.want, &self.route.held) {
            (Some(Want::Coordinates(count)), _) => 2 * count,
            (_, held) => held.as_ref().map_or(0, Points::len),
        };
        self.is_out_of_budget = cost as u64 > left;
        if self.is_out_of_budget && !self.has_seen_density && left > 0 {
            // Even the least budget buys some answer.
            self.route.held = self.route.held.take().map(|points| points.range(0, left as usize));
            self.is_out_of_budget = false;
        }
        self.cut_short = self.is_out_of_budget.then_some(phase);
        self.pending = self.route.held.take_if(|_| !self.is_out_of_budget);
        self.phase = if self.pending.is_some() { phase } else { Phase::Done };
    }
}

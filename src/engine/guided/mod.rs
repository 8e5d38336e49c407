//! The three phases with gradients, for models that are large or hierarchical.
//!
//! Scouts find the modes, and a flock of particles settles in each. VIPS++ then learns a low-rank component for each
//! mode, and the flocks correct it.

mod history;
mod learner;
mod ray;
mod reach;
mod record;
mod request;
mod sampler;
mod scan;
mod scouts;
mod settling;
mod shape;
mod swarm;
mod tempering;
mod verdict;

pub use request::{Request, Want};
pub use swarm::Sloped;

use super::Phase;
use super::low_rank::LowRank;
use super::mixture::Mixture;
use super::settings::Settings;
use super::start::Start;
use crate::math::Generator;
use learner::Learner;
use request::PARTICLES;
use sampler::{Sampled, Sampler};
use scan::Scan;
use scouts::Scouts;
use serde::{Deserialize, Serialize};
use settling::Settling;
use swarm::Swarm;

/// Draws from the start for each scout, and the most numbers in them.
const POOL: usize = 8;
const MOST_NUMBERS: usize = 1_000_000;
/// Draws with no density after which the search is given up, and after which the start is spread twice as wide.
const MOST_IN_VAIN: usize = 50_000;
const REACH_DOUBLES: f64 = 5000.0;
/// The most modes that get a flock.
pub const MOST_MODES: usize = 8;
/// The most times that the shapes are learned again.
const MOST_RETRIES: usize = 2;
/// The most times that scans add flocks, after each of which all must settle again.
const MOST_COLONIES: usize = 6;

#[derive(Clone, Serialize, Deserialize)]
enum Stage {
    /// So many draws from the start have had no density.
    Screen(usize),
    Scouts(Scouts),
    Settling(Settling),
    /// A scan from this flock.
    Scanning(Settling, usize, Scan),
    Learning(Settling, Learner),
    Sampling(Learner, Sampler),
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Guided {
    start: Start,
    /// Whether the start is already spread over the modes, so that no draw of it is better than another.
    is_informed: bool,
    stage: Stage,
    /// Whether the caller can give the points in better coordinates.
    can_move: bool,
    /// Whether a scan or an earlier search has found more modes than get a flock.
    has_more_modes: bool,
    /// Whether the scouts seemed to. They may have been on one curved ridge, whose flocks then mingle.
    has_more_scouted: bool,
    /// Whether time ran out before the search was complete.
    is_cut_short: bool,
    retries: usize,
    /// How often a scan has added flocks.
    colonies: usize,
}

/// What comes of a batch.
pub enum Next {
    Ask(Request),
    /// The modes and their shapes are known. [`Guided::go_on`] learns and corrects them.
    Settled,
    Done,
}

impl Guided {
    pub fn new(start: Start, is_informed: bool, can_move: bool) -> Guided {
        Guided {
            start,
            is_informed,
            stage: Stage::Screen(0),
            can_move,
            has_more_modes: false,
            has_more_scouted: false,
            is_cut_short: false,
            retries: 0,
            colonies: 0,
        }
    }

    /// Whether a loaded state is whole. `pending` is the size of the batch that is out.
    pub fn fits(&self, dimension: usize, pending: Option<usize>) -> bool {
        self.start.dimension() == dimension
            && self.start.is_valid()
            && match &self.stage {
                Stage::Screen(_) => true,
                Stage::Scouts(scouts) => pending.is_some_and(|pending| scouts.fits(dimension, pending)),
                Stage::Settling(settling) => {
                    pending.map_or(settling.swarm.fits(dimension), |pending| settling.fits(dimension, pending))
                }
                Stage::Scanning(settling, flock, scan) => {
                    settling.swarm.fits(dimension)
                        && *flock < settling.swarm.flocks.len()
                        && pending.is_some_and(|pending| scan.fits(dimension, pending))
                }
                Stage::Learning(settling, learner) => {
                    settling.swarm.fits(dimension) && learner.fits(dimension, settling.swarm.flocks.len(), pending)
                }
                Stage::Sampling(learner, sampler) => {
                    sampler.fits(dimension, pending) && learner.fits(dimension, sampler.swarm.flocks.len(), None)
                }
            }
    }

    pub fn phase(&self) -> Phase {
        match self.stage {
            Stage::Learning(..) => Phase::Learn,
            Stage::Sampling(..) => Phase::Correct,
            _ => Phase::Scout,
        }
    }

    /// Keeps the doubt of an earlier search, whose modes were the start of this one.
    pub fn share_doubt(&mut self, earlier: &Guided) {
        self.has_more_modes = earlier.is_overwhelmed();
    }

    pub fn fix_coordinates(&mut self) {
        self.can_move = false;
    }

    pub fn elbo(&self) -> Option<f64> {
        if let Stage::Learning(_, learner) | Stage::Sampling(learner, _) = &self.stage { learner.elbo() } else { None }
    }

    pub fn mixture(&self) -> Mixture {
        Mixture::of_low_rank(match &self.stage {
            Stage::Screen(_) => vec![(LowRank::diagonal(&self.start.centre, &self.start.scale), 0.0)],
            Stage::Scouts(scouts) => vec![(scouts.best(), 0.0)],
            Stage::Settling(settling) | Stage::Scanning(settling, ..) => {
                settling.swarm.flocks.iter().map(|flock| (flock.shape.clone(), 0.0)).collect()
            }
            Stage::Learning(_, learner) | Stage::Sampling(learner, _) => {
                learner.components.iter().cloned().zip(learner.rewards.clone()).collect()
            }
        })
    }

    /// What it wants at its start, after [`Next::Settled`], and after [`Next::Done`] if more draws are needed.
    pub fn go_on(&mut self, generator: &mut Generator) -> Next {
        Next::Ask(match &mut self.stage {
            Stage::Screen(tried) if *tried < MOST_IN_VAIN => {
                let pool = if self.is_informed { 1 } else { POOL };
                let count = (pool * PARTICLES).min(MOST_NUMBERS / self.start.dimension()).max(PARTICLES);
                Request(
                    Want::Gradients,
                    self.start.draw(count, 1.0 + (*tried as f64 / REACH_DOUBLES).powi(2), generator),
                )
            }
            Stage::Settling(settling) if settling.endless.is_none() => {
                let (learner, request) =
                    Learner::new(settling.swarm.flocks.iter().map(|flock| flock.shape.clone()).collect(), generator);
                self.stage = Stage::Learning(settling.clone(), learner);
                request
            }
            Stage::Sampling(learner, sampler) => sampler.ask(learner, generator),
            _ => return Next::Done,
        })
    }

    /// The share of the time before correcting by which this stage of the search should end.
    pub fn share_of_search(&self) -> f64 {
        /// For the scouts, and for settling and scans. Settling gets most, since the shapes come from it.
        const SHARES: [f64; 2] = [0.35, 0.9];
        SHARES[usize::from(!matches!(self.stage, Stage::Screen(_) | Stage::Scouts(_)))]
    }

    /// Leaves this stage for the next, if it can do so without the batch that is out.
    pub fn hurry(&mut self, generator: &mut Generator) -> Option<Next> {
        let is_searching = self.phase() == Phase::Scout && self.retries == 0;
        let next = match &mut self.stage {
            Stage::Screen(_) | Stage::Sampling(..) => return None,
            Stage::Scouts(scouts) => {
                let (settling, request) = Settling::new(scouts.best_flock(), self.can_move, false);
                self.stage = Stage::Settling(settling);
                Next::Ask(request)
            }
            Stage::Settling(settling) | Stage::Scanning(settling, ..) => {
                self.stage = Stage::Settling(settling.grounded()?);
                self.go_on(generator)
            }
            Stage::Learning(settling, learner) => {
                self.stage = Stage::Sampling(learner.clone(), Sampler::new(settling.swarm.clone(), learner));
                self.go_on(generator)
            }
        };
        self.is_cut_short |= is_searching;
        Some(next)
    }

    /// Scans from the next flock that has had no scan.
    fn scan_on(&mut self, settings: &Settings, generator: &mut Generator) -> Next {
        let Stage::Settling(settling @ Settling { endless: None, .. }) = &mut self.stage else { return Next::Done };
        let Swarm { flocks, now, .. } = &mut settling.swarm;
        let Some(number) = flocks.iter().position(|flock| !flock.is_scanned) else { return Next::Settled };
        flocks[number].is_scanned = true;
        let first = flocks[..number].iter().map(|flock| flock.count).sum();
        let mut scan = Scan::new(now.points.get(first), now.values[first], &flocks[number].shape.scales, &self.start);
        let next = scan.ask(settings, generator).map_or(Next::Settled, Next::Ask);
        self.stage = Stage::Scanning(settling.clone(), number, scan);
        next
    }

    pub fn tell(&mut self, told: Sloped, settings: &Settings, generator: &mut Generator) -> Next {
        let (stage, request) = match &mut self.stage {
            Stage::Screen(tried) if !told.values.iter().any(|value| value.is_finite()) => {
                *tried += told.values.len();
                return self.go_on(generator);
            }
            Stage::Screen(_) => {
                let (scouts, request) = Scouts::new(&told, &self.start.scale, self.can_move, generator);
                (Stage::Scouts(scouts), request)
            }
            Stage::Scouts(scouts) => {
                if let Some(request) = scouts.tell(told, generator) {
                    return Next::Ask(request);
                }
                let (swarm, has_more) = scouts.flocks(PARTICLES.max(settings.workers).next_multiple_of(4), MOST_MODES);
                self.has_more_scouted = has_more;
                let (settling, request) = Settling::new(swarm, self.can_move, false);
                (Stage::Settling(settling), request)
            }
            Stage::Settling(settling) => {
                return match settling.tell(told, generator) {
                    Some(request) => Next::Ask(request),
                    None if self.retries == 0 && settling.endless.is_none() => self.scan_on(settings, generator),
                    None => self.go_on(generator),
                };
            }
            Stage::Scanning(settling, flock, scan) => {
                scan.tell(&told);
                if let Some(request) = scan.ask(settings, generator) {
                    return Next::Ask(request);
                }
                let (swarm, is_full) = scan.colonised(&settling.swarm, *flock, MOST_MODES);
                let is_late = self.colonies == MOST_COLONIES;
                self.has_more_modes |= is_full || is_late && swarm.is_some();
                match swarm.filter(|_| !is_late && scan.endless.is_empty()) {
                    Some(swarm) => {
                        self.colonies += 1;
                        let (settling, request) = Settling::new(swarm, self.can_move, false);
                        (Stage::Settling(settling), request)
                    }
                    None => {
                        let line = |axis: usize| f64::from(scan.endless.contains(&axis));
                        let line = (0..told.points.dimension()).map(line).collect();
                        settling.endless = Some(line).filter(|_| !scan.endless.is_empty());
                        self.stage = Stage::Settling(settling.clone());
                        return self.scan_on(settings, generator);
                    }
                }
            }
            Stage::Learning(settling, learner) => match learner.tell(&told, settings, generator) {
                Some(request) => return Next::Ask(request),
                None if settings.raw => return Next::Done,
                None => {
                    self.stage = Stage::Sampling(learner.clone(), Sampler::new(settling.swarm.clone(), learner));
                    return self.go_on(generator);
                }
            },
            Stage::Sampling(learner, sampler) => match sampler.tell(told, learner, settings, generator) {
                Sampled::Ask(request) => return Next::Ask(request),
                Sampled::Stuck if self.retries < MOST_RETRIES && !self.is_cut_short => {
                    self.retries += 1;
                    let (settling, request) = Settling::new(sampler.swarm.clone(), self.can_move, true);
                    (Stage::Settling(settling), request)
                }
                Sampled::Stuck => return self.go_on(generator),
                Sampled::Done => return Next::Done,
            },
        };
        self.stage = stage;
        Next::Ask(request)
    }
}

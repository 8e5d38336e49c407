//! The second phase, VIPS++: Arenz, Zhong and Neumann, "Trust-Region Variational Inference with
//! Gaussian Mixture Models", JMLR 2020.
//!
//! An iteration deletes and adds components, picks stored samples to reuse, asks for new ones
//! where those fall short, and then updates every component and weight.

mod adding;
mod component;
mod database;
mod schedule;
mod surrogate;
pub mod trust_region;
mod warm;

use super::gaussian::Gaussian;
use super::mixture::Mixture;
use super::points::{Points, Sample};
use super::settings::{NewCovariance, Settings, Tuning};
use super::{Round, Step};
use crate::math::{Generator, stats};
use crate::parallel;
use adding::Candidates;
use component::{Component, MAX_GAP};
use database::{Batch, Database, log_weights};
use rand::{RngExt, SeedableRng};
use schedule::{Record, Schedule};
use serde::{Deserialize, Serialize};
use std::sync::Arc;

/// ln 1e-30, below which no weight falls, so that it can still recover.
const LOG_WEIGHT_FLOOR: f64 = -69.0;
/// A component this many nats below the heaviest would give about one draw in 10⁸, and is left out of the answer.
const NEGLIGIBLE: f64 = 18.0;
/// A damped update fits each half of its samples, so it counts a dimension below this as this.
const LEAST_DAMPED_DIMENSION: usize = 5;
/// The same for an undamped update, since even one dimension has three terms to fit.
const LEAST_DIMENSION: usize = 2;
/// Batches for each component that are kept however large they are, so that there is something to reuse.
const BATCHES_PER_COMPONENT: usize = 2;
/// The share of the mass that new components must find for the mixture to count as still exploring. Tuned: less
/// follows a ridge further, but takes noise for a find more often.
const DISCOVERY: f64 = 0.003;

/// A batch that is out for evaluation.
#[derive(Clone, Serialize, Deserialize)]
struct Request {
    component: usize,
    source: Arc<Gaussian>,
    count: usize,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Learner {
    components: Vec<Component>,
    database: Database,
    requests: Vec<Request>,
    /// New components whose covariance waits on a line search, each with the search's other end.
    undecided: Vec<(usize, Arc<Gaussian>)>,
    schedule: Schedule,
    added: usize,
    /// Whether it began from modes that a Gaussian describes.
    is_plain: bool,
}

impl Learner {
    pub fn new(mixture: &Mixture, is_plain: bool, tuning: &Tuning) -> Learner {
        let component =
            |(gaussian, &log_weight): (&Arc<Gaussian>, &f64)| Component::new(gaussian.clone(), log_weight, tuning);
        let components = mixture.components.iter().zip(&mixture.log_weights).map(component).collect();
        let (database, requests, undecided, schedule) = Default::default();
        Learner { components, database, requests, undecided, schedule, added: 0, is_plain }
    }

    /// Whether a loaded state is whole. `pending` is the size of the batch that is out.
    pub fn fits(&self, dimension: usize, pending: Option<usize>) -> bool {
        let (count, stored) = (self.components.len(), &self.database.batches);
        let sources =
            stored.iter().map(|batch| &batch.source).chain(self.requests.iter().map(|request| &request.source));
        let mut gaussians = self
            .components
            .iter()
            .map(|component| &component.gaussian)
            .chain(sources)
            .chain(self.undecided.iter().map(|(_, end)| end));
        count > 0
            && gaussians.all(|gaussian| gaussian.dimension() == dimension)
            && stored.iter().all(|batch| batch.sample.fits(dimension))
            && self.components.iter().flat_map(|component| &component.batches).all(|&batch| batch < stored.len())
            && self
                .requests
                .iter()
                .map(|request| request.component)
                .chain(self.undecided.iter().map(|(component, _)| *component))
                .all(|component| component < count)
            && pending.is_none_or(|pending| {
                self.requests.iter().try_fold(0usize, |sum, request| sum.checked_add(request.count)) == Some(pending)
            })
    }

    fn whole_mixture(&self) -> Mixture {
        Mixture::new(self.components.iter().map(|component| (component.gaussian.clone(), component.log_weight)))
    }

    /// The mixture so far, heaviest first, without components that are untried or weigh nothing.
    pub fn mixture(&self) -> Mixture {
        let tried = |component: &&Component| self.schedule.iterations == 0 || component.reward().is_some();
        let kept: Vec<&Component> = self.components.iter().filter(tried).collect();
        let mut kept = stats::sorted_by(&kept, |component| -component.log_weight);
        let Some(floor) = kept.first().map(|heaviest| heaviest.log_weight - NEGLIGIBLE) else {
            return self.whole_mixture();
        };
        kept.retain(|component| !(component.log_weight < floor));
        Mixture::new(kept.iter().map(|component| (component.gaussian.clone(), component.log_weight)))
    }

    /// The ELBO of the last iteration's mixture, from its own softened samples.
    pub fn elbo(&self) -> Option<f64> {
        self.schedule.latest().map(|record| record.elbo).filter(|elbo| elbo.abs() < MAX_GAP)
    }

    /// Frees the stored samples, once they can be of no more use.
    pub fn forget_samples(&mut self) {
        self.database = Database::default();
        self.components.iter_mut().for_each(|component| component.batches.clear());
    }

    pub fn ask(&mut self, round: &mut Round) -> Step {
        /// The factor by which the budget may fall short of a request. Half of the samples still make a fair update;
        /// fewer do harm.
        const MAX_SHORTFALL: usize = 2;

        while !self.schedule.finished {
            self.database.age(BATCHES_PER_COMPONENT * self.components.len());
            self.components.iter_mut().for_each(|component| component.batches.clear());
            self.schedule.plan_ending(
                round.allowance,
                self.usual_samples(round.settings) * self.components.len(),
                round.settings,
            );
            self.delete(&round.settings.tuning);
            self.add(round.settings);
            self.request(round);
            let needed: usize = self.requests.iter().map(|request| request.count).sum();
            if needed > round.allowance {
                self.requests
                    .iter_mut()
                    .for_each(|request| request.count = request.count * round.allowance / needed / 2 * 2);
                self.requests.retain(|request| request.count > 0);
                if MAX_SHORTFALL * round.allowance < needed || self.requests.is_empty() {
                    self.requests.clear();
                    self.undecided.clear();
                    self.components.retain(|component| self.schedule.iterations == 0 || component.reward().is_some());
                    return Step::OutOfBudget;
                }
            }
            if needed > 0 {
                let mut points = Points::empty(self.components[0].gaussian.dimension());
                let (seed, mirror) = (round.generator.random::<u64>(), round.settings.tuning.mirror);
                let draw = |k: usize| {
                    let Request { source, count, .. } = &self.requests[k];
                    source.draw(*count, mirror, &mut Generator::seed_from_u64(seed ^ k as u64))
                };
                parallel::map(self.requests.len(), &draw).iter().for_each(|own| points.extend(own.as_slice()));
                return Step::Ask(points);
            }
            self.update(round.settings);
        }
        Step::Done
    }

    pub fn tell(&mut self, told: &Sample, settings: &Settings) {
        let mut start = 0;
        for Request { component, source, count } in std::mem::take(&mut self.requests) {
            self.components[component].batches.push(self.database.batches.len());
            self.database.batches.push_back(Batch { source, sample: told.range(start, count), reuses: 0.0 });
            start += count;
        }
        for (index, _) in std::mem::take(&mut self.undecided) {
            let component = &mut self.components[index];
            if let [first, second] = component.batches[..]
                && let Some(blend) = adding::line_search(&self.database, [first, second])
            {
                component.gaussian = Arc::new(blend);
            }
        }
        self.schedule.spent += told.len();
        self.update(settings);
    }

    fn delete(&mut self, tuning: &Tuning) {
        let best = self.components.iter().filter_map(Component::reward).fold(f64::NEG_INFINITY, f64::max);
        // With no adding, the number of components is fixed.
        self.components.retain(|component| tuning.add_every == 0 || !component.is_hopeless(best, tuning));
    }

    fn add(&mut self, settings: &Settings) {
        /// Stored points searched for a new mean, after scouting and without it. Each costs a density of the mixture,
        /// and only exploring needs the old, far ones.
        const FILLING_CANDIDATES: usize = 20_000;
        const EXPLORING_CANDIDATES: usize = 100_000;
        /// A new component's greatest weight, as a share of the average, so that untried ones never dominate.
        const MAX_NEW_WEIGHT: f64 = 0.1;

        let (tuning, iterations) = (&settings.tuning, self.schedule.iterations);
        if iterations == 0 || !iterations.is_multiple_of(tuning.add_every) || !self.schedule.wants_components(settings)
        {
            return;
        }
        let mixture = self.whole_mixture();
        let count = (1 + (tuning.add_share * mixture.len() as f64) as usize)
            .min(tuning.max_components.saturating_sub(mixture.len()));
        let searched = if tuning.scout { FILLING_CANDIDATES } else { EXPLORING_CANDIDATES };
        let mut candidates = Candidates::new(&self.database, &mixture, if count == 0 { 0 } else { searched });
        let (log_det, dimension) = (adding::usual_log_det(&mixture), mixture.dimension() as f64);
        for _ in 0..count {
            let depth = if tuning.scout {
                0.5 * dimension + adding::FILLING[self.added % adding::FILLING.len()]
            } else {
                adding::EXPLORING[self.added % adding::EXPLORING.len()]
            };
            self.added += 1;
            let Some(mean) = candidates.best(depth) else { return };
            // With the modes known, a neighbour's size is a better guess than the mixture's average.
            let averaged = adding::averaged(&mean, &mixture)
                .and_then(|own| if tuning.scout { Some(own) } else { adding::with_log_det(&own, log_det) });
            let isotropic = adding::isotropic(&mean, log_det);
            let gaussian = match (tuning.new_covariance, averaged) {
                (NewCovariance::Isotropic, _) | (_, None) => isotropic,
                (NewCovariance::Averaged, Some(averaged)) => averaged,
                (NewCovariance::LineSearch, Some(averaged)) => {
                    self.undecided.push((self.components.len(), Arc::new(isotropic)));
                    averaged
                }
            };
            candidates.cover(&gaussian, -(mixture.len() as f64).ln());
            let log_weight = tuning.new_weight.min(MAX_NEW_WEIGHT / mixture.len() as f64).ln();
            self.components.push(Component::new(Arc::new(gaussian), log_weight, tuning));
        }
    }

    /// The effective samples that a component wants.
    fn usual_samples(&self, settings: &Settings) -> usize {
        let dimension = self.components[0].gaussian.dimension().max(if settings.tuning.damp {
            LEAST_DAMPED_DIMENSION
        } else {
            LEAST_DIMENSION
        });
        (settings.tuning.samples * dimension).max(settings.workers / self.components.len())
    }

    /// Picks each component's stored batches, and requests what they lack of the effective size.
    fn request(&mut self, round: &mut Round) {
        /// Stored points that all components together reuse, which bounds the arithmetic of an iteration.
        const MAX_REUSED_POINTS: usize = 40_000;
        /// A request is at least one in this many of the samples desired. Few batches are reused, so tiny ones waste
        /// a place.
        const TOP_UP_PARTS: usize = 8;

        let (tuning, count) = (&round.settings.tuning, self.components.len());
        let desired = self.usual_samples(round.settings) * self.schedule.thoroughness();
        let reused = (desired * tuning.reuse / tuning.samples)
            .min((MAX_REUSED_POINTS * self.schedule.thoroughness() / count).max(desired));
        let (database, undecided, means, seed) =
            (&self.database, &self.undecided, self.database.means(), round.generator.random::<u64>());
        let requests = |index: usize, component: &mut Component| {
            let request = |source: &Arc<Gaussian>, count: usize| Request {
                component: index,
                source: source.clone(),
                count: count.next_multiple_of(2),
            };
            if let Some((_, other_end)) = undecided.iter().find(|(own, _)| *own == index) {
                return vec![request(&component.gaussian, desired / 2), request(other_end, desired / 2)];
            }
            component.batches = database.select(
                &component.gaussian,
                &means,
                reused,
                tuning.distance,
                &mut Generator::seed_from_u64(seed ^ index as u64),
            );
            let points = database.points(&component.batches);
            let effective = stats::effective_size(&log_weights(
                &component.gaussian,
                &points,
                &database.background(&component.batches, &points),
            ));
            match desired.saturating_sub(effective as usize) {
                0 => Vec::new(),
                lacking => vec![request(&component.gaussian, lacking.max(desired / TOP_UP_PARTS))],
            }
        };
        self.requests = parallel::map_mut(&mut self.components, &requests).concat();
    }

    fn update(&mut self, settings: &Settings) {
        let mixture = self.whole_mixture();
        let mut in_use = vec![false; self.database.batches.len()];
        self.components.iter().flat_map(|component| &component.batches).for_each(|&batch| in_use[batch] = true);
        let gaps_of = |at: usize, batch: &mut Batch| {
            let in_use = in_use[at];
            batch.reuses += f64::from(in_use);
            let covered = mixture.log_density(if in_use { batch.sample.points.as_slice() } else { &[] });
            let gap = |(value, covered): (&f64, f64)| {
                Some(value - covered).filter(|gap| gap.abs() < MAX_GAP).unwrap_or(f64::NEG_INFINITY)
            };
            batch.sample.values.iter().zip(covered).map(gap).collect()
        };
        let gaps: Vec<Vec<f64>> = parallel::map_mut(self.database.batches.make_contiguous(), &gaps_of);

        let update = |k: usize, component: &mut Component| {
            component.log_weight = mixture.log_weights[k];
            component.update(&self.database, &gaps, &settings.tuning)
        };
        let assessments = parallel::map_mut(&mut self.components, &update);
        // Each weight is now proportional to the exponential of its reward.
        let updated = self.whole_mixture().log_weights;
        self.components
            .iter_mut()
            .zip(updated)
            .for_each(|(component, log_weight)| component.log_weight = log_weight.max(LOG_WEIGHT_FLOOR));

        let weighed = || assessments.iter().zip(&mixture.log_weights);
        let moment = |k: usize| {
            stats::log_sum_exp(
                &weighed().map(|(own, log_weight)| log_weight + own.log_moments[k]).collect::<Vec<f64>>(),
            )
        };
        let elbo =
            weighed().filter(|(own, _)| own.gain > -MAX_GAP).map(|(own, log_weight)| log_weight.exp() * own.gain).sum();
        let efficiency = Some((2.0 * moment(0) - moment(1)).exp()).filter(|share| share.is_finite()).unwrap_or(0.0);
        // Later components start in covered ground, so only the first ones have far to go.
        let first = self.components.len().saturating_sub(self.added).max(1);
        let travelling = self.components[..first].iter().any(|component| component.travelling);
        // The mass that p has under a new component, beyond what the mixture gave it.
        let found = |((own, log_weight), _): ((&component::Assessment, &f64), &Component)| {
            log_weight.exp() * (own.gain - moment(0)).exp_m1().max(0.0)
        };
        let discovering = weighed()
            .zip(&self.components)
            .skip(first)
            .filter(|(_, component)| component.is_young())
            .map(found)
            .sum::<f64>()
            > DISCOVERY;
        self.schedule.record(
            Record { elbo, efficiency, travelling, discovering },
            self.is_plain,
            mixture.dimension(),
            settings,
        );
    }
}

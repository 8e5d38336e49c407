//! Evaluates a model for its optimizer, round by round, within any limit of time.
//!
//! A phase that would overrun its share of that time is cut short, but only in a copy of the run. The answer is the
//! copy's, and the run itself is kept to go on from. So a resumed fit ends as an unbroken one does.

use super::{Failures, Run};
use crate::density::Total;
use crate::engine::{Aid, Points, Want};
use crate::math::lanes::LANES;
use crate::{Error, Model, Result, limits};
use std::sync::Arc;
use std::time::{Duration, Instant};

/// About how long the density runs between two chances to stop.
const SLICE: Duration = Duration::from_millis(50);
/// The most points in a slice, since the clock may show no time at all for a quick one.
const MOST_PACE: f64 = 1e6;
/// Seconds that it takes to work out, summarise and write one number of the draws.
const SECONDS_PER_NUMBER: f64 = 2e-7;
/// They are kept back from the limit, up to this share of it, and may run so many seconds past it.
const FINISHING_SHARE: f64 = 0.3;
const OVERTIME: f64 = 0.4;
/// The pace of evaluations is that of about this share of the limit.
const RECENT: f64 = 0.1;

/// How many times its tolerance a solve may err while it only shapes a proposal. Dopri5 then takes half the steps.
const GUIDING_LAXITY: f64 = 32.0;

/// What is worked out at some points.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Need {
    /// Values, from ODE solves that may err `laxity` times as much, and any aid at so many of the first points.
    Values {
        laxity: f64,
        aid: Option<(Aid, usize)>,
    },
    Gradients,
}

struct Clock {
    began: Instant,
    /// The seconds that evaluations may take.
    limit: f64,
    /// Recent seconds and evaluations, and the time at which they were last counted.
    recent: [f64; 2],
    counted: f64,
    tried: u64,
    /// When the latest slice began, and the seconds that the one before it took.
    sliced: f64,
    slice: f64,
}

impl Clock {
    fn elapsed(&self) -> f64 {
        self.began.elapsed().as_secs_f64()
    }

    /// Whether a share of the limit leaves no time for one more slice, and then one of the draws. `is_later` says that
    /// a slice has just ended.
    fn is_late(&mut self, share: f64, is_later: bool) -> bool {
        let now = self.elapsed();
        let seconds = now - std::mem::replace(&mut self.sliced, now);
        self.slice = if is_later { seconds } else { self.slice };
        now + 2.0 * (self.slice - SLICE.as_secs_f64()).max(0.0) > share * self.limit
    }

    fn count(&mut self, evaluations: usize) {
        let now = self.elapsed();
        self.slice = if evaluations > 0 { now - self.sliced } else { self.slice };
        let seconds = now - std::mem::replace(&mut self.counted, now);
        let kept = (-seconds / (RECENT * self.limit)).exp();
        self.recent = [kept * self.recent[0] + seconds, kept * self.recent[1] + evaluations as f64];
        self.tried += evaluations as u64;
    }

    /// The evaluations that there is time for, up to a share of the limit; if their pace is known.
    fn allowance(&self, share: f64) -> Option<u64> {
        let [seconds, evaluations] = self.recent;
        (evaluations > 0.0 && self.limit.is_finite())
            .then(|| ((share * self.limit - self.elapsed()) * evaluations / seconds) as u64)
    }
}

impl Run {
    /// Evaluates the model until the fit is finished, `max_time` passes, or `go_on` returns false.
    /// `go_on` is called between rounds, and many times a second within a long one.
    ///
    /// # Errors
    /// If the density is never finite, or the fit takes its values from a simulator.
    pub fn advance(&mut self, go_on: impl FnMut(&Run) -> bool + Send) -> Result<()> {
        self.advance_sparing(Duration::ZERO, go_on)
    }

    /// The same, if so much of `max_time` is needed for other work. It is given up to half.
    pub(crate) fn advance_sparing(
        &mut self,
        spared: Duration,
        mut go_on: impl FnMut(&Run) -> bool + Send,
    ) -> Result<()> {
        if self.has_simulator() && !self.is_finished() {
            return Err(Error::Setting(
                "this fit takes its likelihood from a simulator; go on with `ask` and `tell`".to_owned(),
            ));
        }
        self.unhurry();
        let (began, whole) = (Instant::now(), self.max_time.unwrap_or(f64::INFINITY));
        let finishing = SECONDS_PER_NUMBER * (self.settings().draws * super::table_width(&self.model)) as f64;
        let kept = finishing.min(FINISHING_SHARE * whole)
            + (spared + std::mem::take(&mut self.setting_up)).as_secs_f64().min(0.5 * whole);
        let (limit, tried) = (if kept < whole { whole - kept } else { 0.0 }, self.progress().evaluations);
        let clock = &mut Clock { began, limit, recent: [0.0; 2], counted: 0.0, tried, sliced: 0.0, slice: 0.0 };
        self.deadline = Duration::try_from_secs_f64(limit).ok().and_then(|limit| began.checked_add(limit));
        self.threads.clone().run(|| {
            self.rounds(clock, true, &mut go_on)?;
            let Some(own) = self.unhurried.as_deref().filter(|_| self.has_ended()) else { return Ok(()) };
            // The copy may have left time for the run itself to finish.
            let mut own = own.clone();
            own.rounds(clock, false, &mut |_| go_on(self))?;
            if own.is_finished() {
                *self = own
            } else {
                self.unhurried = Some(Arc::new(own))
            }
            Ok(())
        })
    }

    pub(crate) fn has_time_for(&self, work: Duration) -> bool {
        self.deadline.is_none_or(|deadline| Instant::now() + work < deadline)
    }

    /// The draws of the answer. A wide model that is out of time gets fewer, unless their number was chosen.
    pub(super) fn draws_in_time(&self) -> usize {
        let draws = self.settings().draws;
        let is_late = self.deadline.is_some() && !self.is_finished() && draws == super::default_draws(&self.model);
        let Some(limit) = self.max_time.filter(|_| is_late) else { return draws };
        draws
            .min(super::draws_within(((FINISHING_SHARE * limit + OVERTIME) / SECONDS_PER_NUMBER) as usize, &self.model))
    }

    /// Goes back from a hurried copy to the run itself.
    pub(super) fn unhurry(&mut self) {
        if let Some(own) = self.unhurried.take() {
            *self = Run { threads: self.threads.clone(), max_time: self.max_time, ..Arc::unwrap_or_clone(own) };
        }
    }

    fn rounds(&mut self, clock: &mut Clock, may_hurry: bool, go_on: &mut dyn FnMut(&Run) -> bool) -> Result<()> {
        while let Some(want) = self.next_batch()? {
            if may_hurry && self.hurry(clock) {
                continue;
            }
            self.laxity = self.is_loosened().then(|| self.laxity());
            let Some(points) = self.optimizer.pending() else { break };
            if let Want::Coordinates(count) = want {
                self.change_coordinates(&self.model.survey(points, count, self.progress().evaluations), None)?;
                continue;
            }
            let (mut pace, is_first) = (self.pace, !self.optimizer.has_seen_density());
            let (mut is_hopeless, mut is_late) = (false, false);
            let aid = self.optimizer.aid_wanted();
            let need = match want {
                Want::Gradients => Need::Gradients,
                _ if self.optimizer.is_only_guided() => Need::Values { laxity: GUIDING_LAXITY, aid },
                _ => Need::Values { laxity: self.laxity.unwrap_or(1.0), aid },
            };
            let (totals, gradients, aid) = self.evaluate(points, need, &mut pace, |so_far| {
                let has_density = !is_first || so_far.iter().any(|total| total.value.is_finite());
                is_hopeless = !has_density && !so_far.is_empty() && Model::has_tried_enough(clock.began.elapsed());
                // Even the shortest time allows one finite value, so that there is some answer.
                let share = if is_first { self.optimizer.share_of_time() } else { 1.0 };
                is_late = clock.is_late(share, !so_far.is_empty()) && has_density;
                !is_hopeless && !is_late && go_on(self)
            });
            self.pace = pace;
            clock.count(totals.len());
            let values: Vec<f64> = totals.iter().copied().map(Total::log_density).collect();
            if values.len() == self.optimizer.pending().map_or(0, Points::len) {
                if self.optimizer.is_near_posterior() {
                    self.failures.note(&self.model, &totals);
                }
                self.optimizer.take(&values, gradients, &aid)?;
                is_hopeless = !self.optimizer.has_seen_density() && Model::has_tried_enough(clock.began.elapsed());
            } else if is_first && is_late && may_hurry {
                self.unhurried = Some(Arc::new(self.clone()));
                self.optimizer.take_first(values, gradients);
            } else if !is_hopeless {
                break;
            }
            if is_hopeless {
                return Err(self.model.never_finite(clock.tried));
            }
        }
        Ok(())
    }

    /// Cuts the work in hand short, if its next batch would end after its share of the time. Returns whether it did.
    fn hurry(&mut self, clock: &Clock) -> bool {
        let wanted = self.optimizer.pending().map_or(0, Points::len) as u64;
        let Some(allowed) = clock.allowance(self.optimizer.share_of_time()).filter(|allowed| *allowed < wanted) else {
            return false;
        };
        let own = self.unhurried.clone().unwrap_or_else(|| Arc::new(self.clone()));
        let has_hurried = self.optimizer.hurry(allowed);
        if has_hurried {
            self.unhurried = Some(own);
        }
        has_hurried
    }

    /// Learns better coordinates from a survey, and gives the optimizer its points in them.
    pub(super) fn change_coordinates(&mut self, survey: &Points, slopes: Option<&[f64]>) -> Result<()> {
        let Some(points) = self.optimizer.pending() else { return Ok(()) };
        let moved;
        (self.model, moved) = self.model.resited(points, survey, slopes)?;
        self.optimizer.tell_coordinates(moved);
        Ok(())
    }

    fn next_batch(&mut self) -> Result<Option<Want>> {
        if self.is_finished() {
            self.tighten_if_needed()?;
        }
        // A comparison of parameters may be only a hinge, which gradients can follow. If they could not, it is a jump.
        let is_small = self.model.dimension() <= limits::PARAMETERS_WITHOUT_GRADIENTS;
        if self.model.layout().has_jumps
            && is_small
            && self.unhurried.is_none()
            && self.optimizer.have_gradients_failed()
        {
            (self.model, self.failures) = (self.model.plain().clone(), Failures::default());
            self.optimizer.begin_without_gradients(self.model.start(self.settings().seed)?);
        }
        Ok(self.optimizer.ask().is_some().then(|| self.optimizer.want()))
    }

    /// The density at as many points as `go_on` allows, and any gradients and aid. Slices are whole blocks, so
    /// that how the work is cut never changes a value.
    pub(super) fn evaluate(
        &self,
        points: &Points,
        need: Need,
        pace: &mut usize,
        mut go_on: impl FnMut(&[Total]) -> bool,
    ) -> (Vec<Total>, Vec<f64>, Vec<f64>) {
        let (laxity, aid) = if let Need::Values { laxity, aid } = need { (laxity, aid) } else { (1.0, None) };
        let (aided, mut beside) = (aid.map_or(0, |(_, count)| count), Vec::new());
        let (mut totals, mut gradients, n) = (Vec::with_capacity(points.len()), Vec::new(), points.dimension());
        while totals.len() < points.len() && go_on(&totals) {
            let least = LANES * rayon::current_num_threads();
            let end = if totals.len() < aided { aided } else { points.len() };
            let (began, count) = (Instant::now(), (*pace).max(1).next_multiple_of(least).min(end - totals.len()));
            let slice = &points.as_slice()[totals.len() * n..][..count * n];
            if need == Need::Gradients {
                let (values, own) = self.model.gradients(slice);
                // Only a plain evaluation says why a point has no density.
                let is_plain = !self.optimizer.is_near_posterior() || values.iter().all(|value| value.is_finite());
                let causes = if is_plain { Vec::new() } else { self.model.totals(slice) };
                let total = |(at, value): (usize, f64)| {
                    causes
                        .get(at)
                        .copied()
                        .filter(|_| !value.is_finite())
                        .unwrap_or(Total { value, ..Total::default() })
                };
                totals.extend(values.into_iter().enumerate().map(total));
                if gradients.is_empty() { gradients = own } else { gradients.extend(own) }
            } else if totals.len() < aided && matches!(aid, Some((Aid::Residuals, _))) {
                totals.extend(self.model.residuals(slice, &mut beside));
            } else if totals.len() < aided {
                let (values, own) = self.model.gradients(slice);
                totals.extend(values.into_iter().map(|value| Total { value, ..Total::default() }));
                beside.extend(own);
            } else {
                totals.extend(self.model.lax_totals(slice, laxity));
            }
            *pace =
                (count.max(least) as f64 * SLICE.as_secs_f64() / began.elapsed().as_secs_f64()).min(MOST_PACE) as usize;
        }
        (totals, gradients, beside)
    }
}

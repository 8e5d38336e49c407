//! Each lane's choice of step and of method.

use super::accuracy::Verdict;
use super::system::Method;
use crate::math::lanes::{Lane, Number, each};

/// The share of the best step that is taken, and the most that a step shrinks at once (Hairer, Nørsett
/// and Wanner, section II.4).
const SAFETY: f64 = 0.9;
const MOST_SHRINKING: f64 = 0.2;
/// The power of the last error in Dopri5's choice, which damps its swings at the edge of stability, and
/// the least that such an error counts as, as a power of 2.
const MEMORY: f64 = 0.04;
const LEAST_LOG_ERROR: f64 = -13.0;
/// What each other step takes from the count of steps that stability limited, and the count that shows stiffness.
const DOUBT: f64 = 0.25;
const STIFF_COUNT: f64 = 8.0;
/// What is left of the count of stumbles after a good step, so that it tells of the last five hundred.
const FORGETTING: f64 = 0.998;

#[derive(Default)]
pub struct Pace {
    /// The next step, before any stop or bound cuts it.
    pub wish: Lane,
    /// The wish after the first step from the last event, which suits the next such event too.
    pub opening: Lane,
    pub is_opening: Lane,
    /// Steps taken, but for those that a stop or output ended; and steps refused.
    pub steps: Lane,
    pub refusals: Lane,
    /// Recent refusals that followed another. A smooth solution has hardly any.
    pub stumbles: Lane,
    /// 1 where the last step is to be taken again, exactly as short as wished.
    pub is_retaking: Lane,
    was_refused: Lane,
    log_error: Lane,
    stiff_steps: Lane,
}

/// A float's bits are its logarithm to base 2, within 0.09: close enough for choosing a step, and far quicker.
#[inline(always)]
fn rough_log2(x: Lane) -> Lane {
    each!(l => f64::from_bits((x.0[l].to_bits() >> 12) | 4096f64.to_bits()) - (4096.0 + 1023.0))
}

/// The inverse, for powers that are well within the range of a float.
#[inline(always)]
fn rough_exp2(x: Lane) -> Lane {
    each!(l => f64::from_bits((x.0[l] + (4096.0 + 1023.0)).to_bits() << 12))
}

impl Pace {
    /// Takes the verdict on a step of some lanes, and returns those that accept it. `was_cut` marks a
    /// step that was shorter than the wish.
    #[inline(always)]
    pub fn update(
        &mut self,
        method: Method,
        verdict: &Verdict,
        step: Lane,
        lanes: Lane,
        was_cut: Lane,
        most_growth: f64,
    ) -> Lane {
        let (one, error) = (Lane::from(1.0), verdict.squared_error);
        let (power, memory) = match method {
            Method::Dop853 => (1.0 / 8.0, 0.0),
            Method::Stiff => (1.0 / 4.0, 0.0),
            _ => (1.0 / 5.0 - 0.75 * MEMORY, MEMORY),
        };
        let accepted = each!(l => if error.0[l] <= 1.0 { lanes.0[l] } else { 0.0 });
        let (refused, log_error) = (lanes - accepted, rough_log2(error) * 0.5.into());
        let ideal = rough_exp2(self.log_error * accepted * memory.into() - log_error * power.into()) * SAFETY.into();
        let factor = ideal.max(MOST_SHRINKING.into()).min(self.was_refused.if_positive(one, most_growth.into()));
        // A step that was cut short says nothing against the size that was wished.
        let kept = (accepted * was_cut).if_positive(self.wish, Lane::ZERO);
        self.wish.set_where(lanes, (step * factor).max(kept));
        self.log_error.set_where(accepted, log_error.max(LEAST_LOG_ERROR.into()));
        self.opening.set_where(self.is_opening * accepted, self.wish);
        self.is_opening.set_where(accepted, Lane::ZERO);
        self.stumbles =
            accepted.if_positive(self.stumbles * FORGETTING.into(), self.stumbles + refused * self.was_refused);
        self.was_refused.set_where(lanes, refused);
        self.refusals = self.refusals + refused;
        let evidence = verdict.stiffness.if_positive(one, (-DOUBT).into());
        self.stiff_steps = Lane::ZERO.max(self.stiff_steps.plus_product(accepted, evidence));
        accepted
    }

    /// Above zero where stability has been limiting Dopri5's steps.
    #[inline(always)]
    pub fn seems_stiff(&self) -> Lane {
        self.stiff_steps - STIFF_COUNT.into()
    }
}

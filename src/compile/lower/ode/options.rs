//! The options of an `ode`, and its output times.

use crate::compile::array::Numbers;
use crate::compile::lower::Lowering;
use crate::compile::value::{Arg, Shape};
use crate::density::ode::system::{Method, Options};
use crate::limits;
use crate::math::stats;
use crate::syntax::ast::Ode;
use crate::syntax::{Checked, Diagnostic, Fault, Span};
use crate::text::{excerpt, listed, number, suggestion};
use std::rc::Rc;

const OPTIONS: [&str; 9] = ["times", "start", "period", "rtol", "atol", "max_step", "max_steps", "solver", "step"];
const SOLVERS: [&str; 5] = ["auto", "dopri5", "dop853", "stiff", "rk4"];
const USUAL_RTOL: f64 = 1e-6;
/// A tighter tolerance is lost in rounding.
const LEAST_RTOL: f64 = 1e-14;
/// Times in the grid of a trajectory.
const GRID: usize = 201;
/// The grid is logarithmic if it reaches this many times as far as the first output, and half of the outputs lie
/// within the share below of its reach. An even grid would give those only a few points.
const CROWDED_RATIO: f64 = 1e3;
const CROWDED_SHARE: f64 = 0.05;
/// The rounding, as a share of the times, by which one may miss the end of a period and still be at it.
const ROUNDING: f64 = 8.0 * f64::EPSILON;
/// However far apart or close the outputs, a smooth input asks for this range of steps to cover the solve.
const INPUT_STEPS: [f64; 2] = [30.0, 1000.0];
/// What each level of strictness does to the tolerances, the longest step and `max_steps`.
const TIGHTER: f64 = 100.0;
const SHORTER: f64 = 4.0;
const MORE_STEPS: f64 = 16.0;
/// At the first level, the fewest steps that cover the solve. A pulse that the states cannot foretell is
/// seen only by steps about as short as it is.
const LEAST_STRICT_STEPS: f64 = 500.0;

/// What the head of an `ode` says.
pub struct Header {
    pub options: Options,
    has_max_step: bool,
    pub start: f64,
    /// The end of the period, or else the last finite output.
    pub end: f64,
    pub is_periodic: bool,
    /// The times as written, and their shape.
    pub times: Rc<Numbers>,
    pub shape: Shape,
}

impl Header {
    pub fn has_steady_state(&self) -> bool {
        self.times.contains(&f64::INFINITY)
    }

    /// Whether an event at this time, which the data gives, can affect an output.
    pub fn reaches(&self, time: f64) -> bool {
        match self.is_periodic {
            true => time < self.end - ROUNDING * self.end.abs().max(self.start.abs()),
            false => time < if self.has_steady_state() { f64::INFINITY } else { self.end },
        }
    }

    fn finite_times(&self) -> Vec<f64> {
        let mut times = stats::sorted(self.times.iter().copied().filter(|time| time.is_finite()));
        times.dedup();
        times
    }

    /// The options to solve with. Each level of `strictness` is far more exact than the one before.
    pub fn solver_options(&self, has_smooth_input: bool, strictness: u8) -> Options {
        let (mut options, span, level) = (self.options, self.end - self.start, i32::from(strictness));
        let gaps = stats::sorted(self.finite_times().windows(2).map(|pair| pair[1] - pair[0]));
        if has_smooth_input && !self.has_max_step && span > 0.0 {
            let median = gaps.get(gaps.len().saturating_sub(1) / 2).unwrap_or(&span);
            options.max_step = median.min(span / INPUT_STEPS[0]).max(span / INPUT_STEPS[1]);
        }
        if let Method::Rk4 { step } = &mut options.method {
            (*step, options.max_step) = (step.min(self.options.max_step) / SHORTER.powi(level), f64::INFINITY);
        } else if level > 0 && span > 0.0 {
            options.max_step = (options.max_step / SHORTER).min(span / LEAST_STRICT_STEPS) / SHORTER.powi(level - 1);
        }
        options.rtol = (options.rtol / TIGHTER.powi(level)).max(LEAST_RTOL);
        options.atol /= TIGHTER.powi(level);
        options.allows_closed_form &= level == 0;
        if level > 0 {
            let least = 2.0 * span / options.max_step;
            options.max_steps = (options.max_steps as f64 * MORE_STEPS + least) as usize;
        }
        options
    }

    /// Times for a trajectory, up to the last output or to `until`. The solve is made to reach them.
    pub fn fine_grid(&mut self, until: Option<f64>) -> Vec<f64> {
        let (start, times, until) = (self.start, self.finite_times(), until.filter(|_| !self.is_periodic));
        let (end, is_wanted) = until.map_or((self.end, !times.is_empty()), |until| (until, until > start));
        let reach = end - start;
        self.end = self.end.max(end);
        let nearest = times.iter().map(|time| time - start).find(|gap| *gap > 0.0).unwrap_or(f64::INFINITY);
        let is_crowded = |reach: f64| {
            reach > CROWDED_RATIO * nearest && stats::quantile(&times, 0.5) - start < CROWDED_SHARE * reach
        };
        let logarithmic = is_crowded(reach) && times.last().is_some_and(|last| is_crowded(last - start));
        let at = |k: usize| match k as f64 / (GRID - 1) as f64 {
            1.0 => end,
            share => end.min(start + if logarithmic { nearest * (reach / nearest).powf(share) } else { reach * share }),
        };
        (0..if is_wanted { GRID } else { 0 }).map(at).collect()
    }
}

fn method(ode: &Ode, step: Option<(f64, Span)>) -> Checked<Method> {
    let (solver, span) = ode.solver.as_ref().map_or(("auto", ode.name.span), |(solver, span)| (solver.as_str(), *span));
    match (solver, step) {
        ("rk4", Some((step, _))) => Ok(Method::Rk4 { step }),
        ("rk4", None) => Err(span.error("`rk4` needs the size of its step").help("add `step = 0.01`")),
        (_, Some((_, span))) if SOLVERS.contains(&solver) => Err(span
            .error("only `rk4` takes a `step`")
            .help("add `solver = \"rk4\"`, or bound the steps with `max_step`")),
        ("auto", _) => Ok(Method::Auto),
        ("dopri5", _) => Ok(Method::Dopri5),
        ("dop853", _) => Ok(Method::Dop853),
        ("stiff", _) => Ok(Method::Stiff),
        _ => Err(span
            .error(format!("there is no solver `{}`{}", excerpt(solver), suggestion(solver, SOLVERS)))
            .help(format!("there are {}", listed(SOLVERS)))),
    }
}

/// The output times, and where the solve ends.
fn checked_times(times: &Arg, start: f64, period: Option<f64>) -> Checked<(Rc<Numbers>, f64)> {
    let Some(period) = period else {
        let need = format!("no earlier than the start, {}", number(start));
        let times =
            times.each("a time", &need, |time| time >= start && (time - start).is_finite() == time.is_finite())?;
        let end = times.iter().copied().filter(|time| time.is_finite()).fold(start, f64::max);
        return Ok((times, end));
    };
    let end = start + period;
    let need = format!("within the period, from {} to {}", number(start), number(end));
    let within = |time: f64| time >= start && time <= end + ROUNDING * end.abs().max(start.abs());
    let times = times.each("a time", &need, within).map_err(|error| {
        if error.help.is_some() {
            error
        } else {
            error.help("count each time from its own dose, as with `time % period`")
        }
    })?;
    let end = times.iter().copied().fold(end, f64::max);
    Ok((times, end))
}

impl<'a> Lowering<'a> {
    /// Whether new data has left an `ode` with no output times.
    pub(super) fn is_idle(&mut self, ode: &'a Ode) -> Checked<bool> {
        let times = ode.options.iter().find(|(key, _)| key.text == "times").filter(|_| self.context.held.is_some());
        times.map_or(Ok(false), |(_, times)| self.expr(times).map(|times| self.is_vacant(&times)))
    }

    pub(super) fn header(&mut self, ode: &'a Ode) -> Checked<Header> {
        let mut options = Options {
            method: Method::Auto,
            rtol: USUAL_RTOL,
            atol: 0.0,
            max_steps: limits::SOLVER_STEPS,
            max_step: f64::INFINITY,
            allows_closed_form: !ode.options.iter().any(|(key, _)| key.text.starts_with("max_step")),
        };
        let (mut start, mut times, mut step, mut period) = (0.0, None, None, None);
        for (key, value) in &ode.options {
            self.is_in_times = key.text == "times";
            let (value, role) = (self.arg(value), format!("`{}`", key.text));
            self.is_in_times = false;
            let value = value?;
            let positive =
                || value.number(&role, "a finite number above 0", |number| number > 0.0 && number.is_finite());
            match key.text.as_str() {
                "start" => start = value.number(&role, "finite", f64::is_finite)?,
                "rtol" => options.rtol = positive()?,
                "atol" => options.atol = positive()?,
                "max_step" => options.max_step = positive()?,
                "step" => step = Some((positive()?, key.span)),
                "period" => period = Some((positive()?, value.span)),
                "max_steps" => {
                    let within =
                        |steps: f64| (1.0..=limits::OPERATIONS as f64).contains(&steps) && steps.fract() == 0.0;
                    value.as_scalar(&role).and(value.complete(&role))?;
                    let steps = value.number(&role, "a whole number from 1 to the limit of 1 billion", within);
                    options.max_steps = steps.map_err(|error| Diagnostic { kind: Fault::Limit, ..error })? as usize;
                }
                "times" if value.shape.len() > 1 => return Err(value.wrong_shape("`times` must be a vector")),
                "times" => times = Some(value),
                other => {
                    let message = format!("an `ode` has no option `{}`{}", excerpt(other), suggestion(other, OPTIONS));
                    return Err(key.span.error(message).help(format!("it has {}", listed(OPTIONS))));
                }
            }
        }
        options.method = method(ode, step)?;
        let name = &ode.name;
        let asked = times.ok_or_else(|| {
            name.span
                .error(format!("`{}` has no output times", name.text))
                .help(format!("write `ode {}(times = ...)`", name.text))
        })?;
        if let Some((_, span)) = period.filter(|(period, _)| !(start + period > start && (start + period).is_finite()))
        {
            return Err(span
                .error("this period is lost in rounding when it is added to `start`")
                .help("count time from nearer the cycle"));
        }
        let (times, end) = checked_times(&asked, start, period.map(|(period, _)| period))?;
        let has_max_step = options.max_step.is_finite();
        let header = Header {
            options,
            has_max_step,
            start,
            end,
            is_periodic: period.is_some(),
            times,
            shape: asked.shape.clone(),
        };
        if step.is_some() && header.has_steady_state() {
            return Err(asked
                .span
                .error("`rk4` cannot reach a steady state with its fixed step")
                .help("remove `solver` and `step`"));
        }
        Ok(header)
    }
}

//! Draws of a parameter: from its prior, and to start a search from.

use super::Lowering;
use super::law::{Law, intersection};
use crate::compile::array::Array;
use crate::compile::interval::FAR;
use crate::compile::library::distribution::{Bounds, Distribution, draws, unbounded};
use crate::compile::library::univariate::{NORMAL, UNIFORM};
use crate::compile::transform::{Constraint, Transform};
use crate::compile::value::Arg;
use crate::density::primitive::Primitive::{Abs, AtMost, Max, Min};
use crate::syntax::Checked;

/// No search starts from a coordinate past this size: its sums of squares would overflow.
const FARTHEST_START: f64 = 1e100;

/// One parameter, with all that was said of it lowered.
pub struct Declared<'a> {
    /// Its shape and name, with no value yet.
    pub blank: Arg<'a>,
    pub prior: Option<Law<'a>>,
    pub truncation: Option<Bounds>,
    pub transform: Transform,
}

impl<'a> Lowering<'a> {
    /// A draw from a law, cut to the parameter's support.
    pub(super) fn draw_parameter(&mut self, law: &Law<'a>, declared: &Declared<'a>) -> Checked<Array> {
        let (transform, len) = (&declared.transform, declared.blank.len());
        let x = match (law, transform.constraint.interval()) {
            _ if len == 0 => Array::data(Vec::new()),
            (Law::Scalar(law), Some(interval)) => law.distribution.draw(&mut self.emitter, &interval.bounds, len),
            (Law::Scalar(law), _) => law.distribution.draw(&mut self.emitter, &unbounded(), len),
            (Law::Vector(law), _) => {
                let (rows, _) = self.rows(law, &declared.blank)?;
                (law.form.draw)(&mut self.emitter, &rows)
            }
        };
        Ok(self.in_order(x, transform))
    }

    fn in_order(&mut self, x: Array, transform: &Transform) -> Array {
        let x = self.emitter.settled(x);
        if !matches!(transform.constraint, Constraint::Ordered(_)) {
            return x;
        }
        self.emitter.sorted(&x, transform.rows, transform.n)
    }

    /// Unconstrained coordinates drawn from the `start`, or from a vast range within `reach`, or else from the prior.
    /// A standard normal stands in where there is none of these, or where a draw lands on a bound or outside.
    pub(super) fn starting_point(
        &mut self,
        start: Option<&Law<'a>>,
        declared: &Declared<'a>,
        reach: f64,
    ) -> Checked<Array> {
        let count = declared.transform.free_elements().count();
        let standard = draws(&mut self.emitter, &NORMAL, &[0.0.into(), 1.0.into()], count);
        let x = match (near_origin(declared, reach).filter(|_| start.is_none()), start.or(declared.prior.as_ref())) {
            (Some(range), _) => {
                let x = draws(&mut self.emitter, &UNIFORM, &range, count);
                self.in_order(x, &declared.transform)
            }
            (_, Some(law)) => self.draw_parameter(law, declared)?,
            _ => return Ok(standard),
        };
        // The largest float stands for a draw that overflowed.
        let x = self.emitter.settled(x.apply(Abs).below(f64::MAX).select(&x, f64::NAN));
        let u = declared.transform.unconstrain(&mut self.emitter, &x);
        Ok(self.emitter.settled(u.apply(Abs).below(FARTHEST_START).select(&u, standard)))
    }
}

/// The point of an interval that is nearest to 0.
fn origin([low, high]: &Bounds) -> Array {
    low.with(Max, 0.0).with(Min, high)
}

/// Half the width of a level prior whose bounds may only mean "no bound", so that its draws say nothing of the scale.
pub fn vast_width(declared: &Declared) -> Option<f64> {
    let is_level = declared.prior.as_ref().is_none_or(|law| {
        matches!(law, Law::Scalar(law) if matches!(law.distribution, Distribution::Plain { family, .. } if std::ptr::eq(family, &UNIFORM)))
    });
    let bounds @ [low, high] = &declared.transform.constraint.interval().filter(|_| is_level)?.bounds;
    let (width, unit) = (high * 0.5 - low * 0.5, origin(bounds).apply(Abs).with(Max, 1.0));
    let vast = (unit * (0.5 * FAR)).with(AtMost, &width).select(&width, 0.0);
    vast.known()?.iter().copied().filter(|width| width.is_normal()).reduce(f64::max)
}

/// The part of a vast range that is within `reach` of its origin.
fn near_origin(declared: &Declared, reach: f64) -> Option<Bounds> {
    vast_width(declared).filter(|_| reach.is_finite())?;
    let bounds = &declared.transform.constraint.interval()?.bounds;
    Some(intersection(bounds, &[origin(bounds) - reach, origin(bounds) + reach]))
}

//! Indices that depend on the time, as in `beta[floor(t / 7) + 1]`.

use super::Pass;
use super::options::Header;
use super::trace::Trace;
use crate::compile::array::{Array, Numbers};
use crate::compile::index::Selection;
use crate::compile::lower::Lowering;
use crate::compile::memory::View;
use crate::compile::missing;
use crate::compile::value::{Arg, Value};
use crate::density::ode::signal::Jumps;
use crate::density::op::Kind;
use crate::density::primitive::Primitive::{AtMost, Equal, Floor};
use crate::syntax::{Checked, Diagnostic, Span};
use crate::text::{counted, excerpt, number};

/// How far an index is followed toward a steady state, in lengths of the solve.
const HORIZON: f64 = 1e30;
/// The share of the time that rounding may leave between a last jump and the last output.
const ROUNDING: f64 = 16.0 * f64::EPSILON;

/// An index that the data does not give, to be checked once it is known what it depends on.
pub struct Moving<'a> {
    index: Arg<'a>,
    values: View,
    /// The indexed array's name, and its size along this axis.
    name: &'a str,
    size: usize,
}

impl<'a> Lowering<'a> {
    /// Whether an index within an `ode` must be left to the solve.
    pub(in crate::compile::lower) fn is_moving(&self, index: &Arg, size: usize) -> bool {
        match (self.equations.as_ref().map(|equations| equations.pass), index.array.known()) {
            _ if index.shape.len() > 1 => false,
            (Some(Pass::Own | Pass::Replay), None) => true,
            // At the start or at an event, `t` may be on the very edge of what an index covers.
            (Some(Pass::Replay), Some(known)) => known.iter().any(|&at| at < 1.0 || at > size as f64),
            _ => false,
        }
    }

    /// The elements at indices of which some are moving. One that is out of range gives NaN.
    pub(in crate::compile::lower) fn look_up(
        &mut self,
        whole: &Value,
        indices: &[Option<Arg<'a>>],
        name: &'a str,
        span: Span,
    ) -> Checked<Value> {
        let is_moving =
            |axis: usize, index: &Arg| whole.shape.get(axis).is_some_and(|&size| self.is_moving(index, size));
        let moving: Vec<bool> = indices
            .iter()
            .enumerate()
            .map(|(axis, index)| index.as_ref().is_some_and(|index| is_moving(axis, index)))
            .collect();
        // The elements that would be chosen if each moving index were 1, and then how far each moves them.
        let mut firsts = indices.to_vec();
        for index in firsts.iter_mut().zip(&moving).filter(|(_, moves)| **moves).filter_map(|(index, _)| index.as_mut())
        {
            index.value.array = Array::from(1.0).slice(0, index.len());
        }
        let selection = Selection::whole(&whole.shape).index(&firsts, name, span)?;
        let len = selection.len();
        let starts: Vec<f64> = (0..len).map(|element| selection.position(element)).collect();
        if let Some(cell) = missing::first(&starts) {
            return Err(self.context.missing(cell, span));
        }
        let (mut positions, mut inner) = (Array::data(starts), len);
        for (axis, index) in indices.iter().enumerate() {
            let count = index.as_ref().map_or(whole.shape[axis], |index| index.len());
            inner /= count.max(1);
            let Some(index) = index.as_ref().filter(|_| moving[axis] && len > 0) else { continue };
            let (size, values) = (whole.shape[axis], self.emitter.copy(&index.array, count));
            let at = Array::Stored(values.clone())
                .gather(&Numbers::new((0..len).map(|k| (k / inner % count) as f64).collect::<Vec<f64>>()));
            let is_valid =
                Array::from(1.0).with(AtMost, &at) * at.with(AtMost, size as f64) * at.apply(Floor).with(Equal, &at);
            let stride = whole.shape[axis + 1..].iter().product::<usize>() as f64;
            positions = self.emitter.bounded(positions + is_valid.select((&at - 1.0) * stride, f64::NAN));
            if let Some(equations) = self.equations.as_mut().filter(|equations| equations.pass == Pass::Own) {
                equations.indices.push(Moving { index: index.clone(), values, name, size });
            }
        }
        if len == 0 {
            return Ok(Value::new(&selection.shape, positions));
        }
        let (table, positions) = (self.emitter.whole(&whole.array, whole.len()), self.emitter.store(&positions, len));
        let out = self.emitter.allocate(len);
        self.emitter.push(
            Kind::Lookup { size: whole.len() as u32 },
            len,
            out.at(),
            &[table.operand, positions.operand()],
        );
        Ok(Value::new(&selection.shape, Array::Stored(out)))
    }
}

impl Moving<'_> {
    fn error(&self, message: String, help: &str) -> Diagnostic {
        self.index.span.error(format!("`{}` {message}", self.index.text())).help(help)
    }

    /// Refuses an index that depends on more than the time and data. The time of an event, as `t`, may itself
    /// depend on more. With a `header`, also refuses one that leaves its range during the solve.
    pub fn check(&self, trace: &mut Trace, header: Option<&Header>) -> Checked<()> {
        for at in self.values.addresses() {
            let origin = trace.at(at);
            let Some(source) = origin.source.filter(|_| !origin.causes.parameters) else {
                let cause = if origin.causes.states { "a state" } else { "a parameter" };
                let message = format!("depends on {cause}, but an index must be known from the data and `t`");
                return Err(self.error(message, "to choose by a parameter or state, use `if` or `ifelse`"));
            };
            let Some(header) = header else { continue };
            let (signal, mut jumps) = (trace.signal(source), Jumps { times: vec![header.start], blur: 0.0 });
            let span = header.end - header.start;
            let end = if header.has_steady_state() { header.end + HORIZON * span.max(1.0) } else { header.end };
            signal.find_jumps(&|_| f64::NAN, [header.start, end], header.options.max_steps, &mut jumps);
            for (k, &from) in jumps.times.iter().enumerate() {
                let to = jumps.times.get(k + 1).copied().unwrap_or(end).min(from + span.max(from.abs()).max(1.0));
                if to - from > jumps.blur.max(ROUNDING * to.abs()) {
                    self.check_value(
                        signal.level(
                            from + 0.5 * (to - from).min(2.0 * jumps.blur.max(ROUNDING * to.abs().max(from.abs()))),
                        ),
                        from,
                    )?;
                }
            }
        }
        Ok(())
    }

    fn check_value(&self, value: Option<f64>, from: f64) -> Checked<()> {
        let name = excerpt(self.name);
        let Some(value) = value.filter(|value| value.fract() == 0.0) else {
            let message =
                format!("is no whole number after t = {}, but an index of `{name}` must be one", number(from));
            return Err(self.error(message, "round it with `floor`"));
        };
        let found =
            format!("is {} after t = {}", number(value), number(format!("{from:.11e}").parse().unwrap_or(from)));
        if value < 1.0 {
            Err(self.error(
                format!("{found}, but indices of `{name}` start at 1"),
                "count from the start, as in `floor((t - start) / 7) + 1`",
            ))
        } else if value > self.size as f64 {
            let help = format!("make `{name}` longer, or keep to its last element with `min(..., {})`", self.size);
            Err(self.error(format!("{found}, but `{name}` has only {}", counted(self.size, "element")), &help))
        } else {
            Ok(())
        }
    }
}

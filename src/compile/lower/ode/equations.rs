//! The derivatives of an `ode`: each element gets one, and only one.

use super::System;
use super::lookup::Moving;
use crate::compile::array::Array;
use crate::compile::emit::Surroundings;
use crate::compile::lower::{Bound, Lowering};
use crate::compile::memory::View;
use crate::compile::value::{Value, indices};
use crate::density::op::Op;
use crate::syntax::ast::{Expr, Place};
use crate::syntax::{Checked, Span};

/// Why the statements of an `ode` are being lowered.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Pass {
    /// For the equations, an event or a condition.
    #[default]
    Own,
    InitialValue,
    /// Only for the names that they declare.
    Replay,
}

/// The equations being lowered.
#[derive(Default)]
pub struct Equations<'a> {
    /// Each state's declaration, offset and rates; empty in the passes that skip derivatives.
    pub(super) rates: Vec<(usize, usize, View)>,
    /// Which elements have their derivative so far.
    pub given: Vec<bool>,
    pub(super) pass: Pass,
    pub(super) indices: Vec<Moving<'a>>,
    /// Where they are to be watched, the gap of each comparison.
    pub(super) gaps: Option<Vec<View>>,
}

impl Equations<'_> {
    /// How many indices and gaps have been noted.
    pub fn noted(&self) -> (usize, usize) {
        (self.indices.len(), self.gaps.as_ref().map_or(0, Vec::len))
    }

    pub fn forget_since(&mut self, (indices, gaps): (usize, usize)) {
        self.indices.truncate(indices);
        self.gaps.iter_mut().for_each(|all| all.truncate(gaps));
    }
}

/// Checks that the branches of one `if` give the same derivatives.
#[derive(Default)]
pub struct Coverage(Option<Vec<bool>>);

impl Coverage {
    pub fn end_branch(&mut self, equations: &mut Equations, before: Vec<bool>, span: Span) -> Checked<()> {
        let after = std::mem::replace(&mut equations.given, before);
        if *self.0.get_or_insert_with(|| after.clone()) != after {
            return Err(span
                .error("the branches of this `if` do not give the same derivatives")
                .help("give each in every branch, `else` included"));
        }
        Ok(())
    }

    pub fn finish(self, equations: Option<&mut Equations>) {
        if let Some((equations, given)) = equations.zip(self.0) {
            equations.given = given;
        }
    }
}

impl<'a> Lowering<'a> {
    pub(super) fn set_pass(&mut self, pass: Pass) {
        self.equations.iter_mut().for_each(|equations| equations.pass = pass);
    }

    /// Binds `t`, and each state to its place in memory.
    pub(super) fn bind_states(&mut self, system: &System<'a>, time: Array) {
        self.bound[system.ode.time.id] = Bound::Value(Value::scalar(time));
        for state in &system.states {
            let value = Value::new(
                &state.initial.shape,
                Array::Stored(system.values.clone()).slice(state.offset, state.initial.len()),
            );
            self.bound[state.name.id] = Bound::Variable { value, depth: 0 };
        }
    }

    /// The instructions of the equations, the values that they need kept, and what was noted of them.
    pub(super) fn equations(
        &mut self,
        system: &System<'a>,
        rates: &View,
        notes_gaps: bool,
    ) -> Checked<(Vec<Op>, Vec<View>, Equations<'a>)> {
        self.equations = Some(Equations {
            rates: system
                .states
                .iter()
                .map(|state| (state.name.id, state.offset, rates.slice(state.offset, state.initial.len())))
                .collect(),
            given: vec![false; rates.len],
            gaps: notes_gaps.then(Vec::new),
            ..Equations::default()
        });
        self.emitter.solve = Some(Surroundings { ops: std::mem::take(&mut self.emitter.ops), kept: Vec::new() });
        self.bind_states(system, Array::Stored(system.time.clone()));
        self.block(&system.ode.body)?;
        let surroundings = self.emitter.solve.take().unwrap_or_default();
        let body = std::mem::replace(&mut self.emitter.ops, surroundings.ops);
        let equations = self.equations.replace(Equations::default()).unwrap_or_default();
        for state in &system.states {
            if let Some(element) =
                equations.given[state.offset..][..state.initial.len()].iter().position(|given| !given)
            {
                let name = element_name(&state.name.text, &state.initial.shape, element);
                return Err(state
                    .name
                    .span
                    .error(format!("`{name}` has no derivative"))
                    .help(format!("add `{name}' = ...`; write 0 if it is constant")));
            }
        }
        Ok((body, surroundings.kept, equations))
    }

    pub(in crate::compile::lower) fn derivative(&mut self, place: &'a Place, value: &'a Expr) -> Checked<()> {
        let own = self.equations.iter().flat_map(|equations| &equations.rates).find(|(id, ..)| *id == place.name.id);
        let Some((_, offset, rates)) = own.cloned() else { return Ok(()) };
        let (selection, value) = self.destination(place, value)?;
        let shape = self.value_of(&place.name)?.shape.clone();
        for given in self.equations.iter_mut().map(|equations| &mut equations.given) {
            for element in (0..selection.len()).map(|at| selection.position(at) as usize) {
                if std::mem::replace(&mut given[offset + element], true) {
                    let name = element_name(&place.name.text, &shape, element);
                    return Err(place
                        .span
                        .error(format!("`{name}` already has a derivative"))
                        .help("add the terms up in one equation"));
                }
            }
        }
        let rate = self.masked(value.value.array, selection.read(&Array::Stored(rates.clone())).array);
        self.write_selection(&rates, &selection, &rate);
        Ok(())
    }
}

/// `x` or `x[2]`
fn element_name(name: &str, shape: &[usize], element: usize) -> String {
    if shape.is_empty() { name.to_owned() } else { format!("{name}{:?}", indices(shape, element)) }
}

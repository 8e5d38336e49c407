//! Finds the quantities and functions that the equations and the observations rest on.

use super::{Section, When};
use crate::Result;
use crate::petab::math::{Math, Symbol};
use crate::petab::system::Law;
use std::collections::BTreeSet;

/// The quantities that must be written, by where.
#[derive(Default)]
pub struct Needs {
    pub states: BTreeSet<usize>,
    /// Constants, and starting values that others read.
    pub named: BTreeSet<usize>,
    pub in_solve: BTreeSet<usize>,
    pub at_outputs: BTreeSet<usize>,
    /// Those whose last values later periods read.
    pub kept: BTreeSet<usize>,
    pub calls: BTreeSet<usize>,
}

impl Section<'_> {
    pub(super) fn gather_needs(&mut self, memories: &[Option<Vec<Math>>]) -> Result<()> {
        let (system, starts, mut needs, mut open) = (self.system, &self.starts, Needs::default(), Vec::new());
        // A state that nothing reads, such as a sink, may never come to rest.
        let is_set = |at: usize| system.events.iter().any(|event| event.assignments.contains_key(system.id(at)));
        let mut states: Vec<usize> = self.all_states().filter(|&at| !self.has_rest || is_set(at)).collect();
        let of_events = system.events.iter().flat_map(|event| event.assignments.values().chain([&event.trigger]));
        open.extend(of_events.map(|math| (math, When::InSolve)));
        open.extend(memories.iter().flatten().flatten().map(|math| (math, When::AtStart)));
        let observed =
            self.observations.iter().flat_map(|own| own.bindings.iter().map(|(_, math)| math).chain(&own.arguments));
        open.extend(observed.map(|math| (math, When::AtOutputs)));
        let called = |math: &Math| -> Vec<usize> {
            math.calls().into_iter().filter_map(|id| system.functions.get_index_of(id)).collect()
        };
        loop {
            for at in states.drain(..).filter(|&at| needs.states.insert(at)) {
                open.extend(starts.of(at)?.into_iter().map(|math| (math, When::AtStart)));
                if let Law::Rate(rate) = &system.quantities[at].law {
                    open.push((rate, When::InSolve));
                }
            }
            let Some((math, when)) = open.pop() else { break };
            needs.calls.extend(called(math));
            for symbol in math.symbols() {
                let (Symbol::Now(id) | Symbol::Before(id)) = symbol else { continue };
                let (at, is_before) = (self.index(id), matches!(symbol, Symbol::Before(_)));
                needs.kept.extend((is_before && !self.is_constant(at)).then_some(at));
                let is_state = starts.is_moving[at] && system.rule(at).is_none();
                states.extend((is_state && (is_before || when != When::AtStart)).then_some(at));
                match (starts.is_moving[at], when) {
                    (true, _) if is_before => {}
                    (true, When::InSolve | When::AtOutputs) => {
                        let own = if when == When::InSolve { &mut needs.in_solve } else { &mut needs.at_outputs };
                        open.extend(system.rule(at).filter(|_| !own.contains(&at)).map(|rule| (rule, when)));
                        own.insert(at);
                    }
                    _ if needs.named.insert(at) => {
                        open.extend(starts.of(at)?.into_iter().map(|math| (math, When::AtStart)))
                    }
                    _ => {}
                }
            }
        }
        // A function comes after those that it calls.
        for (at, function) in system.functions.values().enumerate().rev() {
            if needs.calls.contains(&at) {
                needs.calls.extend(called(&function.body));
            }
        }
        self.needs = needs;
        Ok(())
    }
}

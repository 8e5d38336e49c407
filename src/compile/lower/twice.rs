//! Notices an element of data that is observed more than once, or one of a parameter that two `~` give priors.

use super::Lowering;
use crate::compile::declaration::Role;
use crate::compile::missing::is_missing;
use crate::compile::resolve::second_prior;
use crate::compile::value::{Arg, Cells, indices};
use crate::compile::{Input, Output};
use crate::warning::Kind;
use std::collections::HashMap;

/// The branch number of statements that always run.
const ALWAYS: u32 = 0;

#[derive(Default)]
pub struct Sightings {
    /// For each array, the branch in which each element was last observed.
    seen: HashMap<usize, Vec<Option<u32>>>,
    /// The number of the innermost branch on parameters, and how many there have been.
    branch: u32,
    branches: u32,
}

impl Sightings {
    /// Returns the branch to go back to.
    pub fn enter_branch(&mut self) -> u32 {
        self.branches = self.branches.saturating_add(1);
        std::mem::replace(&mut self.branch, self.branches)
    }

    pub fn leave_branch(&mut self, outer: u32) {
        self.branch = outer;
    }

    /// Records elements, and returns the first that surely was observed before. Two branches may never both run.
    fn record(&mut self, variable: usize, elements: impl Iterator<Item = usize> + Clone) -> Option<usize> {
        let (seen, branch) = (self.seen.entry(variable).or_default(), self.branch);
        let size = elements.clone().max()? + 1;
        seen.resize(seen.len().max(size), None);
        let clashes = |earlier: u32| earlier == branch || earlier.min(branch) == ALWAYS;
        let repeated = elements.clone().find(|&at| seen[at].is_some_and(clashes));
        elements.for_each(|at| seen[at] = Some(branch));
        repeated
    }
}

impl Lowering<'_> {
    pub(super) fn note_observed(&mut self, x: &Arg) {
        let is_due = (self.input, self.output) == (Input::Unconstrained, Output::Density);
        let Some(Cells { variable, positions: Some(positions) }) = x.cells.as_ref().filter(|_| is_due) else { return };
        let present =
            (0..x.len()).filter(|&at| !is_missing(positions.at(at)) && !x.array.known_at(at).is_some_and(is_missing));
        let Some(element) = self.sightings.record(*variable, present.map(|at| positions.at(at) as usize)) else {
            return;
        };
        let (declaration, whole) = (&self.context.declarations[*variable], self.value_at(*variable));
        let place = whole.filter(|own| !own.is_scalar()).map(|own| format!("{:?}", indices(&own.shape, element)));
        let name = declaration.name.clone() + &place.unwrap_or_default();
        let (kind, warning) = match declaration.role {
            Role::Parameter => second_prior(x.span, &name),
            _ => {
                let warning =
                    x.span.error(format!("`{name}` is observed more than once, so it counts as more data than it is"));
                (Kind::ObservedTwice, warning.help("put each element on the left of one `~`; in a loop, index it"))
            }
        };
        self.warn(kind, x.span, |_| warning);
    }
}

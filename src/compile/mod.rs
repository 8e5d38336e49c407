//! A syntax tree and data to a checked program.
//!
//! Lowering runs the model once with the data known and the parameters unknown. What depends on
//! data alone is worked out, and the rest is written down as instructions. One model gives several
//! programs, by what goes in and what comes out.

mod affine;
mod array;
mod circle;
pub mod declaration;
mod difference;
mod emit;
mod index;
mod interval;
mod kernels;
pub mod library;
mod lower;
mod memory;
pub mod missing;
pub mod observed;
mod repeats;
pub mod resolve;
mod roll;
pub mod scenario;
mod shortfall;
pub mod sites;
mod sums;
mod tails;
mod transform;
pub mod uses;
mod value;

pub use lower::lower;
pub use missing::is_missing;
pub use tails::note::Keepers;
pub use value::Context;

use crate::data::Variable;
use crate::density::program::Program;
use crate::syntax::{Diagnostic, Span};
use crate::warning::Kind;
use observed::Observations;
use scenario::{LabelIndices, Summaries};
use std::collections::BTreeMap;
use std::sync::Arc;

/// Where a program gets its parameters.
#[derive(Clone, Copy, PartialEq)]
pub enum Input {
    /// From a point in the optimizer's space.
    Unconstrained,
    /// From their declared values, in the order of a draw's columns.
    Declared,
    /// Drawn from the `start` distributions. A vast range is cut to within `reach` of 0.
    Start { reach: f64 },
    /// Drawn from the priors.
    Prior,
}

/// What a program works out.
#[derive(Clone, Copy, PartialEq)]
pub enum Output {
    /// The log density, as the program's terms. It has the Jacobian if the input is unconstrained.
    Density,
    /// How far the values on the left of each `~` lie outside their supports, as the program's terms.
    Shortfall,
    /// How far a part of a mixture is from having shrunk onto a value, likewise.
    Collapse(Collapse),
    /// How many elements of each of [`Layout::counts`] are not whole, likewise.
    Fractions,
    /// The point in the optimizer's space.
    Unconstrained,
    /// Parameters and reports, then the log Jacobian, then how many values were rounded onto a bound.
    Columns,
    /// From sited coordinates: the plain ones; the values that are placed, if those differ; the slope of each such
    /// value by its own coordinate; and the log Jacobian.
    Plain,
    /// From plain coordinates, the sited ones.
    Sited,
    /// For each observation, its log likelihood.
    Likelihoods,
    /// For each observation, a new draw.
    Predictions,
    /// The states of each ODE on a fine grid.
    Trajectories,
    /// Nothing. It is lowered for its [`Survey`].
    Survey,
    /// For each element of the `~` at this place: its log density, its value and the arguments.
    Witness(Span),
}

/// The priors of `param` statements, or all the other terms of a density.
#[derive(Clone, Copy, PartialEq)]
pub enum Part {
    Priors,
    Rest,
}

/// A part of the mixture at `site`, centred on `value` with a scale under `width`. The readings there have this `spread`.
#[derive(Clone, Copy, PartialEq)]
pub struct Collapse {
    pub site: Span,
    pub part: usize,
    pub value: f64,
    pub width: f64,
    pub spread: f64,
}

/// A named array of parameters or of reported values.
#[derive(Clone)]
pub struct Quantity {
    pub name: String,
    pub shape: Vec<usize>,
}

#[derive(Clone)]
pub struct Parameter {
    pub quantity: Quantity,
    /// Such as "(0, inf)" or "simplex".
    pub support: String,
    /// The saved format's name for the map from its coordinates to its value.
    pub map: &'static str,
    /// The lower and upper bounds of that map, where the data gives them.
    pub bounds: [Option<Vec<f64>>; 2],
    /// Whether its bounds are one place. Each element then has two coordinates.
    pub is_periodic: bool,
    /// The prior as written, if there is one.
    pub prior: Option<String>,
    /// Whether the prior integrates to 1.
    pub normalised: bool,
    /// Whether it has a prior or a `start` to begin a search from.
    pub has_start: bool,
    /// The size of its range, if that is too vast to start a search from.
    pub vast_width: Option<f64>,
    /// The names of the elements that have a coordinate in the optimizer's space.
    pub coordinates: Vec<String>,
}

/// The label of each position along an axis, where it has one.
pub type Axis = Arc<[Option<String>]>;

/// What analyses need to know of a model, and fits do not.
#[derive(Clone, Default)]
pub struct Survey {
    /// For each parameter and report that has any labels, those of each axis.
    pub axes: BTreeMap<String, Vec<Option<Axis>>>,
    pub label_indices: LabelIndices,
    pub summaries: Summaries,
    /// The data that is written in the model itself.
    pub inline: BTreeMap<String, Variable>,
    /// The shape of every array that has a name, or is an argument of a `~`, outside any loop.
    pub shapes: Vec<Vec<usize>>,
}

/// One element of an ODE's state along a grid of times.
#[derive(Clone)]
pub struct Curve {
    pub name: String,
    /// Its solve's number among the program's.
    pub solve: usize,
    pub times: Vec<f64>,
}

/// What is known of a model once it is lowered.
#[derive(Clone, Default)]
pub struct Layout {
    pub parameters: Vec<Parameter>,
    pub reports: Vec<Quantity>,
    /// Whether the last report depends on data alone.
    pub last_report_is_known: bool,
    /// The statement behind each of the program's terms.
    pub sites: Vec<Span>,
    /// The statement behind each of the program's solves.
    pub ode_sites: Vec<Span>,
    /// Whether each coordinate is placed by its prior, and how many of those have a scale that is itself unknown.
    pub placed: Vec<bool>,
    pub funnelled: usize,
    /// How many are placed as their product with another parameter.
    pub multiplied: usize,
    /// Whether the model compares or rounds parameters, so that its density may jump.
    pub has_jumps: bool,
    /// For each `~` of a mixture: the parts whose place and scale are both unknown, and the data that it observes.
    pub mixtures: BTreeMap<Span, (Vec<usize>, Vec<f64>)>,
    /// Values that depend on parameters but must be whole, each with the reason.
    pub counts: BTreeMap<Span, String>,
    pub observations: usize,
    pub skipped: usize,
    pub warnings: Vec<(Kind, Diagnostic)>,
    /// What each output is, for likelihoods and predictions.
    pub observed: Observations,
    /// The missing value that a partial program ends at.
    pub halt: Option<Diagnostic>,
    pub survey: Survey,
    /// What the outputs are, for trajectories.
    pub curves: Vec<Curve>,
    /// Each `ode` that new data gave no times, with the count of solves before it.
    pub idle_solves: Vec<(String, usize)>,
}

pub struct Compiled {
    pub program: Program,
    pub layout: Layout,
    /// What a careful twin of the program needs, if it would differ.
    pub keepers: Option<Keepers>,
}

/// `b`, `b.2` or `m.1.2`, as Stan names a column.
pub fn column_name(name: &str, indices: &[impl std::fmt::Display]) -> String {
    indices.iter().fold(name.to_owned(), |name, index| format!("{name}.{index}"))
}

impl Quantity {
    pub fn len(&self) -> usize {
        self.shape.iter().product()
    }

    /// The elements in the order of Stan's columns, where the first index runs fastest.
    pub fn column_order(&self) -> impl Iterator<Item = usize> {
        (0..self.len()).map(|column| {
            self.shape.iter().fold((0, column), |(at, rest), size| (at * size + rest % size, rest / size)).0
        })
    }

    fn element_name(&self, element: usize) -> String {
        column_name(&self.name, &value::indices(&self.shape, element))
    }

    pub fn column_names(&self) -> impl Iterator<Item = String> {
        self.column_order().map(|element| self.element_name(element))
    }
}

impl Parameter {
    /// Whether its prior has a finite integral, as even a flat one has between bounds.
    pub fn is_proper(&self) -> bool {
        let is_bounded =
            |bound: &Option<Vec<f64>>| bound.as_ref().is_some_and(|own| own.iter().all(|own| own.is_finite()));
        self.normalised || self.prior.is_some() || self.bounds.iter().all(is_bounded)
    }

    /// The name and bounds of each column, if the data gives both.
    pub fn known_ranges(&self) -> impl Iterator<Item = (String, [f64; 2])> {
        self.quantity.column_order().filter_map(|element| {
            let [low, high] = self.bounds.each_ref().map(|bound| bound.as_ref().map(|own| own[element % own.len()]));
            Some((self.quantity.element_name(element), [low?, high?]))
        })
    }
}

//! How an analysis departs from a model as it was fitted.

use crate::syntax::Span;
use std::collections::BTreeMap;
use std::sync::Arc;

#[derive(Clone, Default)]
pub struct Scenario {
    /// Whether missing outcomes are observations too, and whether `is_missing` then takes them for present.
    pub has_missing: bool,
    pub hides_gaps: bool,
    /// What outcomes held before they were blanked, by declaration. A draw of counts keeps their total.
    pub former: Arc<BTreeMap<usize, Arc<Vec<f64>>>>,
    /// Which units of observation get outputs, if not all.
    pub chosen: Option<Arc<[bool]>>,
    /// Whether a missing value that is needed ends the program there, and is no error.
    pub is_partial: bool,
    /// Whether a survey passes over statements that fail, and so finds the shapes of all that needs no absent data.
    pub skips_faults: bool,
    /// Whether a table of columns leaves out the reports.
    pub skips_reports: bool,
    /// Whether a parameter with no prior is drawn as NaN, and is no error.
    pub skips_flat: bool,
    /// Where trajectories end, and further times for those of each solve.
    pub until: Option<f64>,
    pub grids: Arc<Vec<Vec<f64>>>,
}

/// The values of calls such as `mean(x)`, by their place and those of the calls around them. One that did not always
/// give the same has none.
pub type Summaries = BTreeMap<Vec<Span>, Option<Summary>>;

#[derive(Clone, PartialEq)]
pub struct Summary {
    pub shape: Vec<usize>,
    pub values: Vec<f64>,
}

/// What the labels that serve as indices stand for.
pub type LabelIndices = BTreeMap<Span, Vec<f64>>;

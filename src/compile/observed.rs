//! What a model observes, and where in its data each observation lies.

use super::column_name;
use super::missing::{Cell, ELEMENT_BITS};
use super::value::indices;
use crate::syntax::Span;
use indexmap::IndexSet;

/// Observations that share a name: an array's, or `line_3` for those that have none.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Series {
    pub name: String,
    pub shape: Vec<usize>,
}

/// One known element on the left of a `~`.
#[derive(Clone, Copy)]
pub struct Observed {
    pub site: Span,
    /// The series and the element of it that name its column.
    pub series: u32,
    pub element: u32,
    /// Its number among all observations. The elements of a multivariate row share one, and one log likelihood.
    pub unit: u32,
    pub output: u32,
    pub value: f64,
    /// The mark of its [place](Places).
    pub place: f64,
    /// 1 if the true value lies above, and -1 if it is at most this. `None` if that is missing.
    pub censoring: Option<i8>,
    pub is_discrete: bool,
    pub is_joint: bool,
}

/// One thing that was done to a cell of data on its way to a `~`.
#[derive(Clone, Copy)]
pub enum Step {
    Plus(f64),
    Times(f64),
    Over(f64),
    Power(f64),
    /// A function, given by its inverse.
    Through(fn(f64) -> f64),
    /// A test that gives `truth` where the cell is this number, and the other truth value elsewhere.
    Equals {
        number: f64,
        truth: f64,
    },
    /// Any other test.
    Test,
    /// The next step has another cell for its constant.
    Joined,
    /// Something that cannot be undone.
    Lost,
}

impl Step {
    pub fn is_test(self) -> bool {
        matches!(self, Step::Equals { .. } | Step::Test)
    }
}

/// The ways from cells to values. Each is known by a mark, a number that can stand in an array beside the values:
/// above 0 for a cell itself, below 0 for one after some steps, and otherwise for none.
#[derive(Clone, Default)]
pub struct Places {
    steps: Vec<(f64, Step)>,
}

#[derive(Clone, Default)]
pub struct Observations {
    pub series: IndexSet<Series>,
    /// In the order of the program.
    pub all: Vec<Observed>,
    pub places: Places,
    /// How many units there are, chosen or not.
    pub units: usize,
}

/// Work on data that goes past this many steps is no longer followed.
const MOST_STEPS: usize = 20_000_000;

impl Places {
    pub fn mark(cell: Cell) -> f64 {
        ((cell.variable << ELEMENT_BITS | cell.element) + 1) as f64
    }

    /// The mark of a value after one more step.
    pub fn after(&mut self, mark: f64, step: Step) -> f64 {
        if !(mark.abs() > 0.0) || self.steps.len() == MOST_STEPS {
            return 0.0;
        }
        self.steps.push((mark, step));
        -(self.steps.len() as f64)
    }

    fn path(&self, mark: f64) -> impl Iterator<Item = (f64, Step)> {
        let before = |mark: f64| (mark < 0.0).then(|| self.steps[-mark as usize - 1]);
        std::iter::successors(before(mark), move |(mark, _)| before(*mark))
    }

    /// The steps behind a mark, last first.
    pub fn steps(&self, mark: f64) -> impl Iterator<Item = Step> {
        self.path(mark).map(|(_, step)| step)
    }

    pub fn cell(&self, mark: f64) -> Option<Cell> {
        let code = (self.path(mark).last().map_or(mark, |(first, _)| first) as usize).checked_sub(1)?;
        Some(Cell { variable: code >> ELEMENT_BITS, element: code & ((1 << ELEMENT_BITS) - 1) })
    }
}

impl Observations {
    pub fn name(&self, observed: &Observed) -> &str {
        &self.series[observed.series as usize].name
    }

    pub fn indices(&self, observed: &Observed) -> Vec<usize> {
        match &self.series[observed.series as usize].shape[..] {
            [0] => vec![observed.element as usize + 1],
            shape => indices(shape, observed.element as usize),
        }
    }

    /// `y.3`
    pub fn column(&self, observed: &Observed) -> String {
        column_name(self.name(observed), &self.indices(observed))
    }

    pub fn cell(&self, observed: &Observed) -> Option<Cell> {
        self.places.cell(observed.place)
    }
}

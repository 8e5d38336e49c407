//! Arrays with shapes, and the checks that name an expression when it has the wrong one.

use super::array::{Array, Numbers};
use super::declaration::Declaration;
use super::missing::{self, Cell};
use super::scenario::{LabelIndices, Scenario, Summaries};
use super::sites::Siting;
use super::uses::Uses;
use crate::data::{Labels, Variable};
use crate::limits;
use crate::syntax::{Checked, Diagnostic, Source, Span};
use crate::text::{counted, excerpt, grouped, number};
use smallvec::SmallVec;
use std::collections::BTreeMap;
use std::ops::Deref;
use std::rc::Rc;
use std::sync::Arc;

pub type Shape = SmallVec<[usize; 4]>;

/// An array with its shape. Elements run row by row.
#[derive(Clone)]
pub struct Value {
    pub shape: Shape,
    pub array: Array,
    /// Set while its elements are those of one array of data or parameters, unchanged.
    pub cells: Option<Cells>,
    pub trail: Option<Rc<Trail>>,
}

/// What an analysis follows from one value to the next. Programs that fit have none.
#[derive(Clone, Default)]
pub struct Trail {
    /// For each element, the mark of its [place](super::observed::Places) in the data.
    pub places: Option<Array>,
    pub strands: Vec<Strand>,
    /// The labels that its elements are codes of, where no column says so.
    pub labels: Option<Arc<Labels>>,
}

/// An axis of a named array that lies along the axis `along` of a value, from position `offset`.
#[derive(Clone, Copy, PartialEq)]
pub struct Strand {
    pub array: usize,
    pub axis: usize,
    pub len: usize,
    pub along: usize,
    pub offset: usize,
}

#[derive(Clone)]
pub struct Cells {
    /// The number of its declaration.
    pub variable: usize,
    /// Which of its elements they are, if that is known.
    pub positions: Option<Positions>,
}

#[derive(Clone)]
pub enum Positions {
    /// One after another, from this position.
    Run(usize),
    /// Missing where an index was.
    List(Rc<Numbers>),
}

impl Positions {
    pub fn at(&self, element: usize) -> f64 {
        match self {
            Positions::Run(start) => (start + element) as f64,
            Positions::List(list) => list[element],
        }
    }
}

impl Cells {
    /// Elements of the same data, in no known order.
    pub fn shuffled(&self) -> Cells {
        Cells { variable: self.variable, positions: None }
    }
}

impl Value {
    pub fn new(shape: &[usize], array: Array) -> Value {
        Value { shape: shape.into(), array, cells: None, trail: None }
    }

    pub fn scalar(array: impl Into<Array>) -> Value {
        Value::new(&[], array.into())
    }

    pub fn vector(values: Vec<f64>) -> Value {
        Value::new(&[values.len()], Array::data(values))
    }

    pub fn len(&self) -> usize {
        self.shape.iter().product()
    }

    pub fn is_scalar(&self) -> bool {
        self.shape.is_empty()
    }
}

/// The elements in an array of this shape, if within the limit.
pub fn elements(shape: &[usize], span: Span) -> Checked<usize> {
    // An empty axis does not excuse the others: a slice may keep them alone.
    if shape.iter().fold(1usize, |count, &size| count.saturating_mul(size.max(1))) > limits::ELEMENTS {
        return Err(span
            .limit_error(format!("this array is over the limit of {} elements", grouped(limits::ELEMENTS)))
            .help("use a smaller array"));
    }
    if shape.len() > limits::NESTING {
        return Err(span.limit_error(format!("this array is nested past the limit of {} levels", limits::NESTING)));
    }
    Ok(shape.iter().product())
}

/// "is a scalar", "has 20 elements", "is 2 × 3"
pub fn describe(shape: &[usize]) -> String {
    match shape {
        [] => "is a scalar".to_owned(),
        [len] => format!("has {}", counted(*len, "element")),
        _ => format!("is {}", shape.iter().map(usize::to_string).collect::<Vec<_>>().join(" × ")),
    }
}

/// The indices, from 1, of an element.
pub fn indices(shape: &[usize], mut element: usize) -> Vec<usize> {
    let mut indices = vec![0; shape.len()];
    for (index, &size) in indices.iter_mut().zip(shape).rev() {
        *index = element % size + 1;
        element /= size;
    }
    indices
}

/// What lowering and its messages need to know of a model.
pub struct Context<'a> {
    pub source: &'a Source,
    pub declarations: &'a [Declaration],
    pub uses: &'a Uses,
    pub data: &'a BTreeMap<String, Variable>,
    pub label_indices: &'a LabelIndices,
    /// If this is other data than the model was fitted or made with, the summaries of that.
    pub held: Option<&'a Summaries>,
    pub scenario: &'a Scenario,
    /// How many times the settings of every ODE solver have been tightened.
    pub strictness: u8,
    /// Whether no interval is centred, as in the coordinates of a fit saved in format 1.
    pub has_first_maps: bool,
    pub siting: Siting<'a>,
    /// Whether a point is followed by a slope for each parameter's column, and the density gains their products. It
    /// then has the gradient of an outside likelihood that has those slopes.
    pub is_tilted: bool,
    /// Whether a density also puts out the residual of each observation that has one.
    pub has_residuals: bool,
    /// The terms of the density that count, if not all.
    pub part: Option<super::Part>,
}

impl Context<'_> {
    /// The data whose elements a value has, if it was read from text or a file.
    pub fn variable_of(&self, value: &Value) -> Option<&Variable> {
        self.data.get(&self.declarations[value.cells.as_ref()?.variable].name)
    }

    /// The error for a missing value that is used at `span`.
    pub fn missing(&self, cell: Cell, span: Span) -> Diagnostic {
        let name = self.declarations.get(cell.variable).map_or("", |declaration| &declaration.name);
        let place =
            self.data.get(name).map_or_else(|| "a value".to_owned(), |variable| variable.describe(cell.element));
        let error = span.error(format!("{place} is missing, but this needs it"))
            .help(format!("only the left of `~` may be missing; drop the row with `which(not is_missing({name}))`, or fill it in with `ifelse`"));
        Diagnostic { lacks: Some(cell.variable), ..error }
    }
}

/// A value with the expression that gave it.
#[derive(Clone)]
pub struct Arg<'a> {
    pub value: Value,
    pub span: Span,
    pub context: &'a Context<'a>,
}

impl Deref for Arg<'_> {
    type Target = Value;
    fn deref(&self) -> &Value {
        &self.value
    }
}

impl Arg<'_> {
    pub fn text(&self) -> String {
        excerpt(self.context.source.at(self.span))
    }

    /// "`y[14]` is -1", for an element that is known.
    pub fn element_is(&self, element: usize) -> String {
        let (text, value) = (self.text(), number(self.array.known_at(element).unwrap_or(f64::NAN)));
        let index = || indices(&self.shape, element).iter().map(usize::to_string).collect::<Vec<_>>().join(", ");
        match self.is_scalar() {
            true if text == value => format!("this is {value}"),
            true => format!("`{text}` is {value}"),
            false if text.chars().all(|c| c.is_alphanumeric() || c == '_') => {
                format!("`{text}[{}]` is {value}", index())
            }
            false => format!("element {} of `{text}` is {value}", index()),
        }
    }

    pub fn wrong_shape(&self, need: &str) -> Diagnostic {
        self.span.error(format!("`{}` {}, but {need}", self.text(), describe(&self.shape)))
    }

    pub fn mismatch(&self, other: &Arg) -> Diagnostic {
        let message =
            format!("`{}` {} but `{}` {}", self.text(), describe(&self.shape), other.text(), describe(&other.shape));
        let help = match ([&self.shape[..], &other.shape[..]], [self.text(), other.text()]) {
            ([&[len], &[rows, columns]], [v, _]) | ([&[rows, columns], &[len]], [_, v]) => {
                let forms = [
                    (len == columns, format!("`rep_rows({v}, {rows})`")),
                    (len == rows, format!("`rep_cols({v}, {columns})`")),
                ];
                let fitting: Vec<String> = forms.into_iter().filter(|(fits, _)| *fits).map(|(_, form)| form).collect();
                let forms =
                    if fitting.is_empty() { "`rep_rows` or `rep_cols`".to_owned() } else { fitting.join(" or ") };
                format!("a vector is not stretched across a matrix; repeat it with {forms}")
            }
            _ => "shapes must be the same, or one must be a scalar; nothing is recycled".to_owned(),
        };
        other.span.error(message).help(help)
    }

    pub fn as_scalar(&self, role: &str) -> Checked<&Array> {
        if self.is_scalar() { Ok(&self.array) } else { Err(self.wrong_shape(&format!("{role} must be a scalar"))) }
    }

    /// The length of a vector.
    pub fn as_vector(&self, role: &str) -> Checked<usize> {
        match self.shape[..] {
            [len] => Ok(len),
            _ => Err(self.wrong_shape(&format!("{role} must be a vector"))),
        }
    }

    /// The side of a square matrix.
    pub fn as_square(&self, role: &str) -> Checked<usize> {
        match self.shape[..] {
            [rows, columns] if rows == columns && rows > 0 => Ok(rows),
            _ => Err(self.wrong_shape(&format!("{role} must be a square matrix"))),
        }
    }

    /// The numbers, which must not depend on parameters. Some may be missing.
    pub fn data(&self, role: &str) -> Checked<Rc<Numbers>> {
        self.array.expanded(self.len()).ok_or_else(|| {
            let message = format!("`{}` depends on a parameter, but {role} must be known from the data", self.text());
            self.span.error(message).help("to choose by a parameter, use `if` or `ifelse`")
        })
    }

    /// The numbers, which must be known and not missing.
    pub fn complete(&self, role: &str) -> Checked<Rc<Numbers>> {
        let values = self.data(role)?;
        missing::first(&values).map_or(Ok(values), |cell| Err(self.context.missing(cell, self.span)))
    }

    /// The numbers, which must be known and pass a test.
    pub fn each(&self, role: &str, need: &str, test: impl Fn(f64) -> bool) -> Checked<Rc<Numbers>> {
        let values = self.complete(role)?;
        match values.iter().position(|&value| !test(value)) {
            Some(element) => Err(self.span.error(format!("{}, but {role} must be {need}", self.element_is(element)))),
            None => Ok(values),
        }
    }

    /// One known number that passes a test.
    pub fn number(&self, role: &str, need: &str, test: impl Fn(f64) -> bool) -> Checked<f64> {
        match self.as_scalar(role)? {
            Array::Scalar(value) if test(*value) && !value.is_nan() => Ok(*value),
            _ => Ok(self.each(role, need, test)?[0]),
        }
    }

    pub fn size(&self) -> Checked<usize> {
        Ok(self.number("a size", "a whole number from 0", |size| size >= 0.0 && size.fract() == 0.0)? as usize)
    }
}

/// The shape that some operands share, scalars aside.
pub fn common_shape<'v, 'a: 'v>(operands: impl IntoIterator<Item = &'v Arg<'a>>) -> Checked<Shape> {
    let mut shaped = operands.into_iter().filter(|operand| !operand.is_scalar());
    let Some(first) = shaped.next() else { return Ok(Shape::new()) };
    shaped
        .find(|other| other.shape != first.shape)
        .map_or_else(|| Ok(first.shape.clone()), |other| Err(first.mismatch(other)))
}

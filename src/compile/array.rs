//! Flat arrays at compile time: known numbers, a place in working memory, or a formula over both.
//!
//! Arithmetic on data is done at once. Arithmetic on parameters builds a formula, which the emitter
//! later turns into instructions a tile at a time, so that no long temporary ever exists.

use super::memory::View;
use super::missing;
use crate::density::primitive::Primitive::{self, *};
use smallvec::SmallVec;
use std::cell::Cell;
use std::ops::Deref;
use std::rc::Rc;
use std::sync::Arc;

/// An array of length one stands for that value repeated as often as needed.
#[derive(Clone)]
pub enum Array {
    Scalar(f64),
    Data(Rc<Numbers>),
    Stored(View),
    Formula(Rc<Node>),
}

pub struct Node {
    pub len: usize,
    /// Nodes in the formula, with shared ones counted at each use.
    pub size: usize,
    /// Whether it reads anything that changes during an ODE solve.
    pub changes: bool,
    pub kind: NodeKind,
}

pub enum NodeKind {
    Map(Primitive, SmallVec<[Array; 3]>),
    /// Elements of a stored array, by position.
    Gather(View, Rc<Numbers>),
    /// A matrix of data times a stored vector.
    Product(Rc<Numbers>, View),
}

/// The most nodes in a recipe of data, and the most elements. A recipe keeps all its arguments in memory.
const RECIPE_NODES: usize = 16;
const RECIPE_ELEMENTS: usize = 100_000;
/// A link's value that is this near to 1 has lost digits of its distance from 1.
const NEAR_ONE: f64 = 1e-6;
/// One whose size is past this, or under its inverse, is about to overflow or underflow.
const EXTREME: f64 = 1e290;
/// The highest power that is written as products. Each product adds a rounding error.
const HIGHEST_WRITTEN_POWER: f64 = 16.0;

thread_local! {
    static NUMBERS_HELD: Cell<usize> = const { Cell::new(0) };
}

/// Known numbers. Those in existence are counted, so that a model cannot exhaust memory.
pub struct Numbers {
    values: Arc<Vec<f64>>,
    /// How they were worked out, if rounding took a tail from any of them.
    recipe: Option<Node>,
}

impl Numbers {
    pub fn new(values: impl Into<Arc<Vec<f64>>>) -> Rc<Numbers> {
        let values = values.into();
        NUMBERS_HELD.set(NUMBERS_HELD.get() + values.len());
        Rc::new(Numbers { values, recipe: None })
    }

    pub fn held() -> usize {
        NUMBERS_HELD.get()
    }

    /// The numbers, copied first if anything else refers to them.
    pub fn make_mut(numbers: &mut Rc<Numbers>) -> &mut [f64] {
        if Rc::get_mut(numbers).is_none() {
            *numbers = Numbers::new(numbers.to_vec());
        }
        Rc::get_mut(numbers).map_or(&mut [], |unique| {
            unique.recipe = None;
            Arc::make_mut(&mut unique.values).as_mut_slice()
        })
    }
}

impl Drop for Numbers {
    fn drop(&mut self) {
        NUMBERS_HELD.set(NUMBERS_HELD.get() - self.values.len());
    }
}

impl Deref for Numbers {
    type Target = [f64];
    fn deref(&self) -> &[f64] {
        &self.values
    }
}

impl Array {
    pub fn data(values: impl Into<Arc<Vec<f64>>>) -> Array {
        let values = values.into();
        if let [only] = values[..] { Array::Scalar(only) } else { Array::Data(Numbers::new(values)) }
    }

    pub fn node(len: usize, kind: NodeKind) -> Array {
        let (size, changes) = match &kind {
            NodeKind::Map(_, args) => {
                (args.iter().map(Array::size).fold(1, usize::saturating_add), args.iter().any(Array::changes))
            }
            NodeKind::Gather(view, _) | NodeKind::Product(_, view) => (1, view.changes()),
        };
        if len == 0 { Array::data(Vec::new()) } else { Array::Formula(Rc::new(Node { len, size, changes, kind })) }
    }

    pub fn len(&self) -> usize {
        match self {
            Array::Scalar(_) => 1,
            Array::Data(values) => values.len(),
            Array::Stored(view) => view.len,
            Array::Formula(node) => node.len,
        }
    }

    pub fn size(&self) -> usize {
        if let Array::Formula(node) = self { node.size } else { 0 }
    }

    pub fn changes(&self) -> bool {
        match self {
            Array::Stored(view) => view.changes(),
            Array::Formula(node) => node.changes,
            _ => false,
        }
    }

    /// The numbers, if they do not depend on parameters.
    pub fn known(&self) -> Option<&[f64]> {
        match self {
            Array::Scalar(value) => Some(std::slice::from_ref(value)),
            Array::Data(values) => Some(values),
            _ => None,
        }
    }

    /// One element, if it does not depend on parameters.
    pub fn known_at(&self, index: usize) -> Option<f64> {
        self.known().map(|values| values[if values.len() == 1 { 0 } else { index }])
    }

    /// All `len` numbers, if they do not depend on parameters.
    pub fn expanded(&self, len: usize) -> Option<Rc<Numbers>> {
        match self {
            Array::Scalar(value) => Some(Numbers::new(vec![*value; len])),
            Array::Data(values) if values.len() == 1 => Some(Numbers::new(vec![values[0]; len])),
            Array::Data(values) => Some(values.clone()),
            _ => None,
        }
    }

    pub fn is(&self, number: f64) -> bool {
        matches!(self, Array::Scalar(value) if *value == number)
    }

    /// Whether every element is known and passes the test.
    pub fn all(&self, test: impl Fn(f64) -> bool) -> bool {
        self.known().is_some_and(|values| values.iter().all(|&value| test(value)))
    }

    pub fn as_map(&self) -> Option<(Primitive, &[Array])> {
        match self {
            Array::Formula(node) => match &node.kind {
                NodeKind::Map(primitive, args) => Some((*primitive, args)),
                _ => None,
            },
            _ => None,
        }
    }

    /// The last operation of a formula, or of data that has lost a tail.
    pub fn recipe(&self) -> Option<(Primitive, &[Array])> {
        match self {
            Array::Data(numbers) => match &numbers.recipe.as_ref()?.kind {
                NodeKind::Map(primitive, args) => Some((*primitive, args)),
                _ => None,
            },
            _ => self.as_map(),
        }
    }

    /// Data that `primitive` has just given, with its recipe if that could restore a tail.
    fn remembering(self, primitive: Primitive, args: &[&Array]) -> Array {
        let size = |arg: &&Array| {
            if let Array::Data(numbers) = arg { numbers.recipe.as_ref().map_or(0, |node| node.size) } else { 0 }
        };
        let (size, len) = (1 + args.iter().map(size).sum::<usize>(), self.len());
        let is_saturated = |index: usize| {
            let value = self.known_at(index).unwrap_or(0.0).abs();
            ((value - 1.0).abs() < NEAR_ONE || value.max(value.recip()) > EXTREME)
                && args
                    .iter()
                    .all(|arg| arg.known_at(index).is_some_and(|x| x.is_finite() && x != 0.0 && x.abs() != 1.0))
        };
        let has_lost = size > 1 && (primitive.is_link() || primitive.is_arithmetic())
            || primitive.is_link() && (0..len).any(is_saturated);
        if !has_lost || size > RECIPE_NODES || len > RECIPE_ELEMENTS {
            return self;
        }
        let mut numbers = Numbers::new(self.known().unwrap_or_default().to_vec());
        let kind = NodeKind::Map(primitive, args.iter().map(|&arg| arg.clone()).collect());
        if let Some(own) = Rc::get_mut(&mut numbers) {
            own.recipe = Some(Node { len, size, changes: false, kind });
        }
        Array::Data(numbers)
    }

    pub fn map(primitive: Primitive, args: &[&Array]) -> Array {
        let len = args.iter().map(|arg| arg.len()).find(|&len| len != 1).unwrap_or(1);
        if args.iter().all(|arg| arg.known().is_some()) {
            let element = |index: usize| {
                let at = |k: usize| args.get(k).and_then(|arg| arg.known_at(index)).unwrap_or(0.0);
                missing::apply(primitive, [at(0), at(1), at(2)])
            };
            let values =
                if len == 1 { element(0).into() } else { Array::data((0..len).map(element).collect::<Vec<f64>>()) };
            return values.remembering(primitive, args);
        }
        simplified(primitive, args).unwrap_or_else(|| {
            Array::node(len, NodeKind::Map(primitive, args.iter().map(|&arg| arg.clone()).collect()))
        })
    }

    pub fn apply(&self, primitive: Primitive) -> Array {
        Array::map(primitive, &[self])
    }

    pub fn with(&self, primitive: Primitive, other: impl Into<Array>) -> Array {
        Array::map(primitive, &[self, &other.into()])
    }

    /// `yes` where `self` is true, otherwise `no`.
    pub fn select(&self, yes: impl Into<Array>, no: impl Into<Array>) -> Array {
        Array::map(Select, &[self, &yes.into(), &no.into()])
    }

    pub fn ln(&self) -> Array {
        self.apply(Log)
    }

    pub fn exp(&self) -> Array {
        self.apply(Exp)
    }

    pub fn square(&self) -> Array {
        self.apply(Square)
    }

    pub fn below(&self, other: impl Into<Array>) -> Array {
        self.with(Below, other)
    }

    pub fn above(&self, other: impl Into<Array>) -> Array {
        other.into().with(Below, self)
    }

    pub fn slice(&self, start: usize, len: usize) -> Array {
        match self {
            _ if len == 0 => Array::data(Vec::new()),
            _ if self.len() == 1 || self.len() == len => self.clone(),
            Array::Data(values) if values.recipe.is_some() => self.pick(start..start + len),
            Array::Data(values) if len == 1 => Array::Scalar(values[start]),
            Array::Data(values) => Array::data(values[start..][..len].to_vec()),
            Array::Stored(view) => Array::Stored(view.slice(start, len)),
            _ => self.pick(start..start + len),
        }
    }

    pub fn element(&self, index: usize) -> Array {
        self.slice(index, 1)
    }

    /// The elements at the given positions, counted from 0.
    pub fn gather(&self, positions: &Rc<Numbers>) -> Array {
        if let Some((primitive, args)) = self.recipe().filter(|_| self.len() > 1 && !positions.is_empty()) {
            let args: SmallVec<[Array; 3]> = args.iter().map(|arg| arg.gather(positions)).collect();
            return Array::map(primitive, &args.iter().collect::<SmallVec<[&Array; 3]>>());
        }
        let pick = |values: &[f64]| positions.iter().map(|&at| values[at as usize]).collect::<Vec<f64>>();
        match self {
            _ if positions.is_empty() => Array::data(Vec::new()),
            _ if self.len() == 1 => self.clone(),
            Array::Scalar(_) => self.clone(),
            Array::Data(values) => Array::data(pick(values)),
            Array::Stored(view) if is_run(positions) => {
                Array::Stored(view.slice(positions[0] as usize, positions.len()))
            }
            Array::Stored(view) => Array::node(positions.len(), NodeKind::Gather(view.clone(), positions.clone())),
            Array::Formula(node) => match &node.kind {
                NodeKind::Gather(view, inner) => Array::Stored(view.clone()).gather(&Numbers::new(pick(inner))),
                NodeKind::Product(matrix, vector) => {
                    let rows = positions.iter().flat_map(|&row| &matrix[row as usize * vector.len..][..vector.len]);
                    Array::node(
                        positions.len(),
                        NodeKind::Product(Numbers::new(rows.copied().collect::<Vec<f64>>()), vector.clone()),
                    )
                }
                NodeKind::Map(..) => self.clone(),
            },
        }
    }

    pub fn pick(&self, positions: impl IntoIterator<Item = usize>) -> Array {
        self.gather(&Numbers::new(positions.into_iter().map(|at| at as f64).collect::<Vec<f64>>()))
    }
}

/// Whether positions follow one another.
pub fn is_run(positions: &[f64]) -> bool {
    positions.windows(2).all(|pair| pair[1] == pair[0] + 1.0)
}

/// A cheaper formula with the same value, if there is one.
fn simplified(primitive: Primitive, args: &[&Array]) -> Option<Array> {
    let factors = |array: &Array| {
        array.as_map().filter(|(inner, _)| *inner == Multiply).map(|(_, args)| (args[0].clone(), args[1].clone()))
    };
    // A product that is scalar, or fixed during a solve, is better worked out once on its own.
    let fuse = |fused: Primitive, product: &Array, other: &Array| {
        let alike = product.len() >= other.len() && product.changes() >= other.changes();
        factors(product).filter(|_| alike).map(|(a, b)| Array::map(fused, &[&a, &b, other]))
    };
    match (primitive, args) {
        (Copy, &[a]) => Some(a.clone()),
        (Negate, &[a]) => a.as_map().filter(|(inner, _)| *inner == Negate).map(|(_, args)| args[0].clone()),
        (Log, &[a]) => a.as_map().filter(|(inner, _)| *inner == Exp).map(|(_, args)| args[0].clone()),
        (LogAddExp, &[zero, x] | &[x, zero]) if zero.is(0.0) => Some(x.apply(Log1pExp)),
        (Multiply, &[a, b]) if a.is(1.0) => Some(b.clone()),
        (Multiply | Divide, &[a, b]) if b.is(1.0) => Some(a.clone()),
        (Divide, &[a, &Array::Scalar(b)]) if is_power_of_two(b) => Some(a * b.recip()),
        (Add, &[a, b]) if a.is(0.0) => Some(b.clone()),
        (Add | Subtract, &[a, b]) if b.is(0.0) => Some(a.clone()),
        (Add, &[a, b]) => fuse(ProductPlus, b, a).or_else(|| fuse(ProductPlus, a, b)),
        (Subtract, &[a, b]) => fuse(MinusProduct, b, a).or_else(|| fuse(ProductMinus, a, b)),
        (Weigh, &[a, _]) if a.is(0.0) => Some(a.clone()),
        (Weigh, &[a, b]) if a.all(|a| a != 0.0) || b.all(f64::is_finite) => Some(a * b),
        (Select, &[condition, yes, _]) if condition.all(|c| c.abs() > 0.0) => Some(yes.clone()),
        (Select, &[condition, _, no]) if condition.all(|c| c == 0.0) => Some(no.clone()),
        (Max | LogAddExp, &[a, b]) if a.is(f64::NEG_INFINITY) => Some(b.clone()),
        (Max | LogAddExp, &[a, b]) if b.is(f64::NEG_INFINITY) => Some(a.clone()),
        (Min, &[a, b]) if a.is(f64::INFINITY) => Some(b.clone()),
        (Min, &[a, b]) if b.is(f64::INFINITY) => Some(a.clone()),
        (Power, &[base, &Array::Scalar(exponent)]) => power(base, exponent),
        _ => None,
    }
}

/// Whether a number and its inverse are both exact.
fn is_power_of_two(value: f64) -> bool {
    value.is_normal() && value.recip().is_normal() && value.to_bits().trailing_zeros() >= f64::MANTISSA_DIGITS - 1
}

/// Small whole powers as products.
fn power(base: &Array, exponent: f64) -> Option<Array> {
    match exponent {
        0.5 => Some(base.apply(Sqrt)),
        1.0 => Some(base.clone()),
        _ if exponent == 0.0 || exponent.fract() != 0.0 || exponent.abs() > HIGHEST_WRITTEN_POWER => None,
        _ if exponent < 0.0 => Some(1.0 / power(base, -exponent)?),
        _ if exponent % 2.0 == 0.0 => Some(power(base, exponent / 2.0)?.square()),
        _ => Some(power(base, exponent - 1.0)? * base),
    }
}

impl From<f64> for Array {
    fn from(value: f64) -> Array {
        Array::Scalar(value)
    }
}

impl From<&Array> for Array {
    fn from(array: &Array) -> Array {
        array.clone()
    }
}

impl std::iter::Sum for Array {
    fn sum<I: Iterator<Item = Array>>(terms: I) -> Array {
        terms.fold(Array::Scalar(0.0), |sum, term| sum + term)
    }
}

macro_rules! operators {
    ($($name:ident $method:ident $primitive:ident),*) => {$(
        operators!(@for Array, $name $method $primitive);
        operators!(@for &Array, $name $method $primitive);
    )*};
    (@for $array:ty, $name:ident $method:ident $primitive:ident) => {
        impl<T: Into<Array>> std::ops::$name<T> for $array {
            type Output = Array;
            fn $method(self, other: T) -> Array {
                self.with($primitive, other)
            }
        }
        impl std::ops::$name<$array> for f64 {
            type Output = Array;
            fn $method(self, other: $array) -> Array {
                Array::Scalar(self).with($primitive, other)
            }
        }
    };
}
operators!(Add add Add, Sub sub Subtract, Mul mul Multiply, Div div Divide);

impl std::ops::Neg for &Array {
    type Output = Array;
    fn neg(self) -> Array {
        self.apply(Negate)
    }
}

impl std::ops::Neg for Array {
    type Output = Array;
    fn neg(self) -> Array {
        -&self
    }
}

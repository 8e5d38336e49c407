//! What a stored array remembers of its tails, and which statements must remember them.
//!
//! To keep tails costs memory and time, so a model is first lowered with none kept. Each store leaves a mark
//! instead. If a logarithm meets a mark, the model is lowered again, and the statements behind it keep theirs.

use crate::compile::array::{Array, NodeKind};
use crate::compile::memory::View;
use crate::density::primitive::Primitive::*;
use crate::syntax::Span;
use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

/// Which tails of a value are wanted: its distance from 0, or from 1 as well.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Sides {
    Lower,
    Both,
}

/// The statements that keep tails.
pub type Keepers = BTreeMap<Span, Sides>;

/// What the first lowering learns.
#[derive(Default)]
pub struct Demand {
    asked: BTreeSet<(Span, Sides)>,
    /// For each statement, those whose stores it reads.
    sources: BTreeMap<Span, BTreeSet<(Span, Sides)>>,
}

#[derive(Clone)]
pub struct Mark {
    pub site: Span,
    pub demand: Rc<RefCell<Demand>>,
    /// Whether the value is a link and nothing more, so that 1 less it is one too.
    pub is_link: bool,
    /// Whether a subtraction went into it.
    pub subtracts: bool,
}

pub enum Note {
    Dropped(Mark),
    /// An equal formula, with its size when the notes that it reads are written out.
    Formula {
        formula: Array,
        weight: usize,
    },
    /// A parameter: its formula in its coordinates, and for a proportion, 1 less it.
    Parameter {
        formula: Array,
        complement: Option<Array>,
    },
    Split(Split),
}

/// Each element as `sign × exp(ln)`, or where it `is_high`, as 1 less that.
#[derive(Clone)]
pub struct Split {
    /// `is_high`, `sign` and `ln`.
    pub parts: [Array; 3],
    pub is_written: bool,
    pub sides: Sides,
}

impl Demand {
    pub fn link(&mut self, site: Span, sources: impl IntoIterator<Item = (Span, Sides)>) {
        self.sources.entry(site).or_default().extend(sources);
    }

    pub fn keepers(&self) -> Keepers {
        let (mut keepers, mut waiting) = (Keepers::new(), Vec::from_iter(self.asked.iter().copied()));
        while let Some((site, sides)) = waiting.pop() {
            if keepers.get(&site).is_none_or(|kept| *kept < sides) {
                keepers.insert(site, sides);
                waiting.extend(
                    self.sources.get(&site).into_iter().flatten().map(|&(source, own)| (source, own.max(sides))),
                );
            }
        }
        keepers
    }
}

impl Mark {
    pub fn ask(&self, sides: Sides) {
        self.demand.borrow_mut().asked.insert((self.site, sides));
    }
}

/// The slot that an array is some elements of.
pub fn source(array: &Array) -> Option<&View> {
    match array {
        Array::Stored(view) => Some(view),
        Array::Formula(node) => {
            if let NodeKind::Gather(view, _) = &node.kind {
                Some(view)
            } else {
                None
            }
        }
        _ => None,
    }
}

/// Those elements of `whole` that `array` is of its own slot.
pub fn aligned(whole: &Array, array: &Array) -> Array {
    let part = source(array).map_or_else(|| whole.clone(), |view| whole.slice(view.start(), view.len));
    if let Array::Formula(node) = array
        && let NodeKind::Gather(_, positions) = &node.kind
    {
        return part.gather(positions);
    }
    part
}

impl Note {
    pub fn of(array: &Array) -> Option<Rc<Note>> {
        source(array)?.note()?.downcast().ok()
    }

    pub fn attach(self, view: &View) {
        view.set_note(Some(Rc::new(self)));
    }

    /// 1 less a parameter that is a proportion.
    pub fn complement_of(array: &Array) -> Option<Array> {
        let Note::Parameter { complement, .. } = &*Note::of(array)? else { return None };
        Some(aligned(complement.as_ref()?, array))
    }

    /// A formula that a stored array is the rounding of, and whether the model wrote its links.
    pub fn formula_of(array: &Array) -> Option<(Array, bool)> {
        match &*Note::of(array)? {
            Note::Dropped(_) => None,
            Note::Formula { formula, .. } => Some((aligned(formula, array), true)),
            Note::Parameter { formula, .. } => Some((aligned(formula, array), false)),
            Note::Split(split) => {
                let [is_high, sign, ln] = split.parts.each_ref().map(|part| aligned(part, array));
                let distance = sign * ln.exp();
                Some((is_high.select(1.0 - &distance, &distance), split.is_written))
            }
        }
    }
}

/// What a formula leads back to through arithmetic.
#[derive(Default)]
pub struct Survey {
    pub has_tails: bool,
    pub subtracts: bool,
    pub marks: Vec<(Mark, Sides)>,
    pub weight: usize,
}

impl Survey {
    pub fn of(array: &Array) -> Survey {
        let mut survey = Survey::default();
        if !array.changes() {
            survey.visit(array, Sides::Lower);
        }
        survey
    }

    /// It must find all that [`super::term::Reader`] reads.
    fn visit(&mut self, array: &Array, sides: Sides) {
        self.weight += 1;
        if let Some(note) = Note::of(array) {
            self.has_tails = true;
            match &*note {
                Note::Dropped(mark) => {
                    self.subtracts |= mark.subtracts;
                    self.marks.push((mark.clone(), sides));
                }
                Note::Formula { weight, .. } => self.weight += weight,
                Note::Parameter { .. } | Note::Split(_) => {}
            }
        }
        let Some((primitive, args)) = array.recipe() else { return };
        let is_sum = matches!(primitive, Add | Subtract | ProductPlus | ProductMinus | MinusProduct);
        self.has_tails |= primitive.is_link() || is_sum && args.iter().any(|arg| arg.is(1.0));
        let (followed, sides) = match primitive {
            Subtract | ProductMinus | MinusProduct | ExpM1 => (args, Sides::Both),
            Add | ProductPlus if args.iter().any(|arg| matches!(arg, Array::Scalar(value) if *value < 0.0)) => {
                (args, Sides::Both)
            }
            Negate => (args, Sides::Both),
            // Only 1 − exp(x) needs more of x than its value.
            Exp if sides == Sides::Both => (args, sides),
            Power => (&args[..1], sides),
            Select => (&args[1..], sides),
            _ if primitive.is_arithmetic() => (args, sides),
            _ => return,
        };
        self.subtracts |= sides == Sides::Both;
        followed.iter().for_each(|arg| self.visit(arg, sides));
    }
}

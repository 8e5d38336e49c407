//! A formula, read as arithmetic on atoms: the numbers whose logarithms are known without rounding them first.

use super::note::Note;
use crate::compile::array::{Array, NodeKind};
use crate::density::primitive::Primitive::{self, *};
use std::f64::consts::SQRT_2;
use std::rc::Rc;

/// How an atom comes from its argument.
#[derive(Clone, Copy, PartialEq)]
pub enum Link {
    Exp,
    Logistic,
    Normal,
    Softplus,
    /// Any number that is taken from 1, which it may be too small to change.
    Identity,
}

#[derive(Clone)]
pub struct Atom {
    pub link: Link,
    pub argument: Array,
    /// Whether it is 1 less the link's value.
    pub is_mirrored: bool,
    /// Whether the model wrote the link. If not, it comes from a parameter's bounds, and is seldom extreme.
    pub is_written: bool,
}

#[derive(Clone)]
pub struct Term {
    /// As floating point has it.
    pub value: Array,
    pub form: Rc<Form>,
}

pub enum Form {
    Plain,
    Atom(Atom),
    Sum(Term, Term),
    Product(Term, Term),
    Quotient(Term, Term),
    Choice(Array, Term, Term),
}

/// Whether two arrays are sure to hold the same numbers.
pub fn same(a: &Array, b: &Array) -> bool {
    match (a, b) {
        (Array::Stored(a), Array::Stored(b)) => a.is(b),
        (Array::Formula(a), Array::Formula(b)) => match (&a.kind, &b.kind) {
            _ if Rc::ptr_eq(a, b) => true,
            (NodeKind::Map(own, a), NodeKind::Map(other, b)) => {
                own == other && a.iter().zip(b).all(|(a, b)| same(a, b))
            }
            (NodeKind::Gather(a, own), NodeKind::Gather(b, other))
            | (NodeKind::Product(own, a), NodeKind::Product(other, b)) => a.is(b) && own[..] == other[..],
            _ => false,
        },
        _ => a
            .known()
            .zip(b.known())
            .is_some_and(|(a, b)| a.iter().map(|x| x.to_bits()).eq(b.iter().map(|x| x.to_bits()))),
    }
}

impl Atom {
    pub fn term(self) -> Term {
        let x = &self.argument;
        let value = match (self.link, self.is_mirrored) {
            (Link::Exp, false) => x.exp(),
            (Link::Exp, true) => -x.apply(ExpM1),
            (Link::Logistic | Link::Normal, _) => {
                self.signed_argument().apply(if self.link == Link::Normal { Phi } else { InvLogit })
            }
            (Link::Softplus, _) => x.apply(Log1pExp),
            (Link::Identity, false) => x.clone(),
            (Link::Identity, true) => 1.0 - x,
        };
        Term { value, form: Rc::new(Form::Atom(self)) }
    }

    /// For a symmetric link, the argument that needs no mirror.
    pub fn signed_argument(&self) -> Array {
        if self.is_mirrored { -&self.argument } else { self.argument.clone() }
    }

    pub fn mirror(&self) -> Atom {
        Atom { is_mirrored: !self.is_mirrored, ..self.clone() }
    }

    /// Whether the two are one atom, or mirrors of each other.
    pub fn is_akin(&self, other: &Atom) -> bool {
        self.link == other.link && same(&self.argument, &other.argument)
    }
}

impl Term {
    pub fn plain(value: impl Into<Array>) -> Term {
        Term { value: value.into(), form: Rc::new(Form::Plain) }
    }

    pub fn is_plain(&self) -> bool {
        matches!(*self.form, Form::Plain)
    }

    /// Whether the data gives it, with no atom, and every element passes the test.
    pub fn is_known(&self, test: impl Fn(f64) -> bool) -> bool {
        self.is_plain() && self.value.all(test)
    }

    pub fn is_zero(&self) -> bool {
        self.is_known(|value| value == 0.0)
    }

    fn of(value: Array, form: Form, parts: [&Term; 2]) -> Term {
        if parts.iter().all(|part| part.is_plain()) { Term::plain(value) } else { Term { value, form: Rc::new(form) } }
    }

    /// What it is the negative of, if it shows that.
    fn opposite(&self) -> Option<Term> {
        match (&*self.form, self.value.as_map()) {
            (Form::Product(sign, rest), _) if sign.value.is(-1.0) => Some(rest.clone()),
            (Form::Plain, Some((Negate, [rest]))) => Some(Term::plain(rest)),
            _ => None,
        }
    }

    pub fn negated(&self) -> Term {
        let form = Form::Product(Term::plain(-1.0), self.clone());
        self.opposite().unwrap_or_else(|| Term::of(-&self.value, form, [self, self]))
    }

    pub fn plus(&self, other: &Term) -> Term {
        for (a, b) in [(self, other), (other, self)] {
            match (b.opposite(), a.value.is(1.0)) {
                _ if a.is_zero() => return b.clone(),
                (Some(taken), _) if same(&a.value, &taken.value) => return Term::plain(0.0),
                (Some(taken), true) => match &*taken.form {
                    Form::Atom(atom) if atom.link != Link::Softplus => return atom.mirror().term(),
                    _ => {}
                },
                _ => {}
            }
        }
        Term::of(&self.value + &other.value, Form::Sum(self.clone(), other.clone()), [self, other])
    }

    pub fn minus(&self, other: &Term) -> Term {
        self.plus(&other.negated())
    }

    pub fn times(&self, other: &Term) -> Term {
        for (a, b) in [(self, other), (other, self)] {
            match a.value {
                _ if a.is_zero() => return Term::plain(0.0),
                Array::Scalar(1.0) => return b.clone(),
                Array::Scalar(-1.0) => return b.negated(),
                _ => {}
            }
        }
        Term::of(&self.value * &other.value, Form::Product(self.clone(), other.clone()), [self, other])
    }

    pub fn over(&self, other: &Term) -> Term {
        match self.is_zero() {
            true => self.clone(),
            false => Term::of(&self.value / &other.value, Form::Quotient(self.clone(), other.clone()), [self, other]),
        }
    }

    pub fn choice(condition: &Array, yes: &Term, no: &Term) -> Term {
        let form = Form::Choice(condition.clone(), yes.clone(), no.clone());
        Term::of(condition.select(&yes.value, &no.value), form, [yes, no])
    }

    pub fn parts(&self) -> Option<[&Term; 2]> {
        match &*self.form {
            Form::Plain | Form::Atom(_) => None,
            Form::Sum(a, b) | Form::Product(a, b) | Form::Quotient(a, b) | Form::Choice(_, a, b) => Some([a, b]),
        }
    }

    /// The first of its parts, at any depth, that passes the test.
    pub fn find(&self, test: &dyn Fn(&Term) -> bool) -> Option<&Term> {
        if test(self) { Some(self) } else { self.parts()?.into_iter().find_map(|part| part.find(test)) }
    }

    pub fn find_atom(&self, test: &dyn Fn(&Atom) -> bool) -> Option<&Atom> {
        let found = self.find(&|part| matches!(&*part.form, Form::Atom(atom) if test(atom)))?;
        if let Form::Atom(atom) = &*found.form { Some(atom) } else { None }
    }

    pub fn has_written_link(&self) -> bool {
        self.find_atom(&|atom| atom.is_written).is_some()
    }
}

/// The base and exponent of a root, or of a whole power that was written out as products.
fn as_power(array: &Array) -> (&Array, f64) {
    match array.recipe() {
        Some((Sqrt, [x])) => (x, 0.5),
        Some((Square, [x])) => match as_power(x) {
            (base, exponent) if exponent.fract() == 0.0 => (base, 2.0 * exponent),
            _ => (x, 2.0),
        },
        Some((Multiply, [x, by])) => match as_power(x) {
            (base, exponent @ 2.0..) if same(base, by) => (base, exponent + 1.0),
            _ => (array, 1.0),
        },
        Some((Divide, [one, x])) if one.is(1.0) => match as_power(x) {
            (base, exponent @ 2.0..) => (base, -exponent),
            _ => (array, 1.0),
        },
        _ => (array, 1.0),
    }
}

/// Gives a power as a term. That takes the logarithm of its base, which is for the caller to find.
pub type Raise<'a> = &'a dyn Fn(&Term, &Array) -> Term;

/// Reads arrays as terms, through the notes on stored ones.
#[derive(Clone, Copy)]
pub struct Reader<'a> {
    pub raise: Raise<'a>,
    pub is_written: bool,
    pub is_in_sum: bool,
}

impl Reader<'_> {
    pub fn read(self, array: &Array) -> Term {
        let term = match Note::formula_of(array) {
            Some((formula, is_written)) => Reader { is_written, ..self }.read(&formula),
            None => {
                array.recipe().map_or_else(|| Term::plain(array), |(primitive, args)| self.map(primitive, args, array))
            }
        };
        if term.is_zero() { term } else { Term { value: array.clone(), ..term } }
    }

    fn atom(self, link: Link, x: &Array) -> Atom {
        match x.as_map() {
            Some((Negate, [x])) if matches!(link, Link::Logistic | Link::Normal) => self.atom(link, x).mirror(),
            _ => Atom { link, argument: x.clone(), is_mirrored: false, is_written: self.is_written },
        }
    }

    fn sum(self, a: &Term, b: &Term) -> Term {
        match [(a, b), (b, a)].into_iter().find(|(one, x)| one.value.is(1.0) && x.is_plain()) {
            Some((_, x)) if x.value.known().is_none() => {
                Atom { is_written: false, ..self.atom(Link::Identity, &x.negated().value).mirror() }.term()
            }
            _ => a.plus(b),
        }
    }

    fn map(self, primitive: Primitive, args: &[Array], array: &Array) -> Term {
        let (read, summand) = (|x: &Array| self.read(x), |x: &Array| Reader { is_in_sum: true, ..self }.read(x));
        let odd = |atom: Atom| atom.clone().term().minus(&atom.mirror().term());
        if let (base, exponent) = as_power(array)
            && exponent.abs() != 1.0
        {
            let base = read(base);
            return if base.is_plain() { Term::plain(array) } else { (self.raise)(&base, &exponent.into()) };
        }
        match (primitive, args) {
            (Exp, [x]) => self.atom(Link::Exp, x).term(),
            (ExpM1, [x]) => self.atom(Link::Exp, x).mirror().term().negated(),
            (InvLogit, [x]) => self.atom(Link::Logistic, x).term(),
            (Phi, [x]) => self.atom(Link::Normal, x).term(),
            (Erfc, [x]) => self.atom(Link::Normal, &(x * SQRT_2)).mirror().term().times(&Term::plain(2.0)),
            (Log1pExp, [x]) => self.atom(Link::Softplus, x).term(),
            // Alone, these two are best as they are.
            (Erf, [x]) if self.is_in_sum => odd(self.atom(Link::Normal, &(x * SQRT_2))),
            (Tanh, [x]) if self.is_in_sum => odd(self.atom(Link::Logistic, &(x * 2.0))),
            (Negate, [a]) => read(a).negated(),
            (Add, [a, b]) => self.sum(&summand(a), &summand(b)),
            (Subtract, [a, b]) => match Note::complement_of(b).filter(|_| a.is(1.0)) {
                Some(rest) => self.read(&rest),
                None => self.sum(&summand(a), &summand(b).negated()),
            },
            (Multiply, [a, b]) => read(a).times(&read(b)),
            (Divide, [a, b]) => read(a).over(&read(b)),
            (ProductPlus, [a, b, c]) => self.sum(&summand(&(a * b)), &summand(c)),
            (ProductMinus, [a, b, c]) => self.sum(&summand(&(a * b)), &summand(c).negated()),
            (MinusProduct, [a, b, c]) => self.sum(&summand(c), &summand(&(a * b)).negated()),
            (Power, [base, exponent]) => (self.raise)(&read(base), exponent),
            (Select, [condition, yes, no]) => Term::choice(condition, &read(yes), &read(no)),
            // A limit applies only past itself, so that a probability which rounds onto it keeps its tail.
            (Min, [limit, x] | [x, limit]) if limit.known().is_some() => {
                Term::choice(&x.above(limit), &read(limit), &read(x))
            }
            (Max, [limit, x] | [x, limit]) if limit.known().is_some() => {
                Term::choice(&x.below(limit), &read(limit), &read(x))
            }
            _ => Term::plain(array),
        }
    }
}

//! A distribution as written, and the checks that tie a broken rule to its place and row.

use super::Lowering;
use crate::compile::Output;
use crate::compile::array::{Array, Numbers};
use crate::compile::library::distribution::{Bounds, Distribution, Rule, any_broken, unbounded};
use crate::compile::library::families::{FAMILIES, Family, Form};
use crate::compile::library::multivariate::{Multivariate, Role, Rows, Space};
use crate::compile::library::univariate::Domain;
use crate::compile::missing::is_missing;
use crate::compile::value::{Arg, Shape, Value, common_shape};
use crate::density::primitive::Primitive::{AtMost, Max, Min};
use crate::syntax::ast::{Callee, Expr, ExprKind};
use crate::syntax::{Checked, Diagnostic, Span};
use std::rc::Rc;

/// An argument as written, with the family and place in it that it was given to.
#[derive(Clone)]
pub struct Argument<'a> {
    pub arg: Arg<'a>,
    family: &'static str,
    pub name: &'static str,
    pub domain: Domain,
}

pub enum Law<'a> {
    Scalar(ScalarLaw<'a>),
    Vector(VectorLaw<'a>),
}

pub struct ScalarLaw<'a> {
    pub name: &'static str,
    pub distribution: Distribution,
    /// In written order, a mixture's parts included.
    pub arguments: Vec<Argument<'a>>,
    /// For each matrix of weights, a stand-in with an element for each of its rows.
    pub rows: Vec<Arg<'a>>,
}

pub struct VectorLaw<'a> {
    pub name: &'static str,
    pub form: &'static Multivariate,
    pub arguments: Vec<Argument<'a>>,
}

/// The elements of a variate that count, where some are missing.
pub type Kept = Option<Rc<Numbers>>;

impl<'a> Law<'a> {
    pub fn arguments(&self) -> &[Argument<'a>] {
        let (Law::Scalar(ScalarLaw { arguments, .. }) | Law::Vector(VectorLaw { arguments, .. })) = self;
        arguments
    }

    /// Whether the data gives all of its arguments.
    pub fn is_fixed(&self) -> bool {
        self.arguments().iter().all(|argument| argument.arg.array.known().is_some())
    }
}

impl<'a> ScalarLaw<'a> {
    /// The arguments that have an element for each of the variate's.
    pub fn elementwise(&self) -> impl Iterator<Item = &Arg<'a>> {
        let plain = self.arguments.iter().filter(|argument| argument.domain != Domain::Structured);
        plain.map(|argument| &argument.arg).chain(&self.rows)
    }

    /// Refuses a use that needs tails which the distribution lacks.
    pub fn check_tails(&self, span: Span, purpose: &str) -> Checked<()> {
        if self.distribution.has_tails() {
            return Ok(());
        }
        let lacking = self
            .arguments
            .iter()
            .map(|own| own.family)
            .find(|name| FAMILIES.iter().any(|own| own.name == *name && own.lacks_tails()));
        Err(span.error(format!("`{}` has no distribution function, so {purpose}", lacking.unwrap_or(self.name))))
    }
}

impl VectorLaw<'_> {
    /// The shape of a draw, if the arguments give it.
    fn own_shape(&self, span: Span) -> Checked<Shape> {
        let shapes = self.arguments.iter().zip(self.form.roles).filter_map(|(argument, role)| match role {
            Role::Vector if self.form.space != Space::Counts => Some(&argument.arg.shape[..]),
            Role::Matrix => argument.arg.shape.get(1..),
            _ => None,
        });
        shapes.filter(|shape| !shape.is_empty()).max_by_key(|shape| shape.len()).map(Shape::from).ok_or_else(|| {
            span.error(format!("the arguments of `{}` do not give the size of a draw", self.name))
                .help("observe data of that size with `~`, and use `vips predict`")
        })
    }
}

impl Argument<'_> {
    fn needs(&self, found: String, need: &str) -> Diagnostic {
        let link = if found.ends_with("is not valid") { ":" } else { ", but" };
        self.arg.span.error(format!("{found}{link} `{}` needs `{}` to be {need}", self.family, self.name))
    }

    /// Logits may, since −∞ rules a category out.
    fn may_be_infinite(&self) -> bool {
        self.domain == Domain::Extended || self.family == "categorical_logit"
    }

    /// The first known element that is NaN, or infinite where it may not be.
    fn not_a_number(&self, kept: &Kept) -> Option<usize> {
        let values = self.arg.array.known()?;
        let bad = |&at: &usize| {
            values[at].is_nan() && !is_missing(values[at]) || values[at].is_infinite() && !self.may_be_infinite()
        };
        match kept {
            Some(kept) if values.len() > 1 && self.domain != Domain::Structured => {
                kept.iter().map(|&at| at as usize).find(bad)
            }
            _ => (0..values.len()).find(bad),
        }
    }
}

/// The first element where data alone breaks a rule.
pub fn first_broken(rule: &Rule, kept: &Kept) -> Option<usize> {
    let at = rule.broken.known()?.iter().position(|&flag| flag > 0.0)?;
    kept.as_ref().map_or(Some(at), |kept| kept.get(at).map(|&at| at as usize))
}

/// Both sets of bounds at once.
pub fn intersection([low, high]: &Bounds, [other_low, other_high]: &Bounds) -> Bounds {
    [low.with(Max, other_low), high.with(Min, other_high)]
}

impl<'a> Lowering<'a> {
    pub(super) fn law(&mut self, expr: &'a Expr) -> Checked<Law<'a>> {
        let ExprKind::Call(_, Callee::Distribution(index), written) = &expr.kind else {
            return Err(expr.span.error("a distribution is needed here"));
        };
        let family: &'static Family = &FAMILIES[*index];
        let mut arguments = Vec::with_capacity(written.len());
        for (&(name, domain), value) in family.arguments.iter().zip(written) {
            let mut arg = self.arg(value)?;
            // Formulas use an argument several times. A vector is shared within each tile.
            if arg.array.len() == 1 || domain == Domain::Structured && !matches!(family.form, Form::Multivariate(_)) {
                arg.value.array = self.emitter.settled_with_tails(arg.value.array);
            }
            if domain == Domain::Count {
                self.note_count(&arg, || format!("`{}` needs `{name}` to be a whole number", family.name))?;
            }
            arguments.push(Argument { arg, family: family.name, name, domain });
        }
        self.afford_copies(4, arguments.iter().map(|argument| &argument.arg), expr.span)?;
        let distribution = match &family.form {
            Form::Multivariate(form) => return Ok(Law::Vector(VectorLaw { name: family.name, form, arguments })),
            Form::Univariate(form) => Distribution::Plain {
                family: form,
                domains: family.arguments,
                arguments: arguments.iter().map(|argument| argument.arg.array.clone()).collect(),
            },
            _ => return self.compound(family, arguments, &written[family.arguments.len()..]).map(Law::Scalar),
        };
        Ok(Law::Scalar(ScalarLaw { name: family.name, distribution, arguments, rows: Vec::new() }))
    }

    pub(super) fn scalar_law(&mut self, expr: &'a Expr, need: &str, help: &str) -> Checked<ScalarLaw<'a>> {
        match self.law(expr)? {
            Law::Scalar(law) => Ok(law),
            Law::Vector(law) => Err(expr.span.error(format!("`{}` is multivariate, but {need}", law.name)).help(help)),
        }
    }

    /// The values of `in (low, high)`, which must be in order wherever the data decides.
    pub(super) fn bounds(&mut self, written: &'a Option<[Expr; 2]>, variate: &Arg<'a>) -> Checked<Option<Bounds>> {
        let Some([low, high]) = written else { return Ok(None) };
        let (low, high) = (self.arg(low)?, self.arg(high)?);
        fits(variate, [&low, &high])?;
        let reversed = Rule { broken: high.array.below(&low.array), need: "" };
        if let Some(at) = first_broken(&reversed, &None).filter(|_| self.masks.is_empty()) {
            return Err(high
                .span
                .error(format!("{}, which is below the lower bound", high.element_is(at)))
                .help("write `in (low, high)`"));
        }
        Ok(Some([low, high].map(|bound| self.emitter.settled_with_tails(bound.value.array))))
    }

    /// Checks a law's arguments, and returns the rules that must wait for the parameters.
    pub(super) fn checked_arguments(&mut self, law: &ScalarLaw<'a>, kept: &Kept) -> Checked<Vec<Rule>> {
        let rules = law.distribution.argument_rules(&mut self.emitter, true);
        // In a branch on parameters, bad data only rules that branch out.
        if self.masks.is_empty() {
            if let Some((argument, at)) =
                law.arguments.iter().find_map(|argument| Some((argument, argument.not_a_number(kept)?)))
            {
                return Err(argument.needs(argument.arg.element_is(at), "a finite number"));
            }
            if let Some((argument, at, rule)) =
                rules.iter().find_map(|(k, rule)| Some((&law.arguments[*k], first_broken(rule, kept)?, rule)))
            {
                let found = if argument.domain == Domain::Structured {
                    format!("`{}` is not valid", argument.arg.text())
                } else {
                    argument.arg.element_is(at)
                };
                return Err(argument.needs(found, rule.need));
            }
        }
        Ok(rules.into_iter().map(|(_, rule)| rule).collect())
    }

    /// The terms of a log density that is truncated to `bounds`, and -inf if a rule is broken.
    pub(super) fn density_terms(
        &mut self,
        distribution: &Distribution,
        x: &Array,
        bounds: Option<&Bounds>,
        rules: Vec<Rule>,
    ) -> Vec<Array> {
        let mut terms = distribution.terms(&mut self.emitter, x);
        terms.extend(bounds.map(|bounds| -self.truncated_mass(distribution, bounds)));
        terms.push(any_broken(&mut self.emitter, rules).select(f64::NEG_INFINITY, 0.0));
        terms
    }

    /// The log mass within bounds; NaN if there is none, so that the density is not +inf.
    pub(super) fn truncated_mass(&mut self, distribution: &Distribution, bounds: &Bounds) -> Array {
        let mass = distribution.log_mass(&mut self.emitter, bounds);
        mass.with(AtMost, f64::NEG_INFINITY).select(f64::NAN, &mass)
    }

    /// The rows of a multivariate law, with shapes checked, and the shape of their log densities.
    pub(super) fn rows(&mut self, law: &VectorLaw<'a>, x: &Arg<'a>) -> Checked<(Rows, Shape)> {
        let axes = law.form.space.axes();
        let n = x.shape.last().copied().unwrap_or(0);
        if x.shape.len() < axes || n == 0 || x.shape[x.shape.len() - axes] != n {
            return Err(x.wrong_shape(&format!(
                "`{}` is a distribution of {}",
                law.name,
                ["vectors", "square matrices"][axes - 1]
            )));
        }
        let vectors = || {
            law.arguments
                .iter()
                .zip(law.form.roles)
                .filter(|(_, role)| **role == Role::Vector)
                .map(|(argument, _)| &argument.arg)
        };
        // One variate may meet a row of arguments for each of several densities.
        let whole = vectors()
            .find(|vector| x.shape.len() == 1 && vector.shape.len() > 1 && vector.shape.last() == Some(&n))
            .unwrap_or(x);
        let len = whole.len();
        self.emitter.afford(6 * len, x.span)?;
        let repeated = |array: &Array, given: usize| {
            if given == len { array.clone() } else { array.pick((0..len).map(|at| at % n)) }
        };
        let mut arguments = Vec::new();
        for (Argument { arg, name, .. }, role) in law.arguments.iter().zip(law.form.roles) {
            arguments.push(match role {
                Role::Scalar => arg.as_scalar(&format!("`{name}`"))?.clone(),
                Role::Matrix if arg.shape[..] == [n, n] => arg.array.clone(),
                Role::Vector if arg.is_scalar() || arg.shape[..] == [n] || arg.shape == whole.shape => {
                    repeated(&arg.array, arg.len())
                }
                Role::Matrix => return Err(x.mismatch(arg).help(format!("`{name}` must be {n} × {n}"))),
                Role::Vector => {
                    return Err(x
                        .mismatch(arg)
                        .help(format!("`{name}` must be one vector of {n}, or have a row for each observation")));
                }
            });
        }
        let shape: Shape = whole.shape[..whole.shape.len() - axes].into();
        Ok((
            Rows { x: repeated(&x.array, x.len()), count: shape.iter().product(), n, arguments, rules: Vec::new() },
            shape,
        ))
    }

    /// The log density of each row: -inf outside the support, and NaN for invalid arguments.
    /// With a `variate`, data that breaks a rule is an error.
    pub(super) fn row_densities(
        &mut self,
        law: &VectorLaw<'a>,
        mut rows: Rows,
        variate: Option<(&Arg<'a>, &Kept)>,
    ) -> Checked<Array> {
        if rows.count == 0 {
            return Ok(Array::data(Vec::new()));
        }
        let density = (law.form.density)(&mut self.emitter, &mut rows);
        for (subject, rule) in &rows.rules {
            if let Some((x, kept)) = variate.filter(|_| self.masks.is_empty())
                && let Some(row) = first_broken(rule, kept)
            {
                let arg = subject.map_or(x, |k| &law.arguments[k].arg);
                if let Some(cell) =
                    arg.array.known().and_then(crate::compile::missing::first).filter(|_| subject.is_some())
                {
                    return Err(self.context.missing(cell, arg.span));
                }
                let found = if rule.broken.len() > 1 {
                    format!("row {} of `{}` is not valid", row + 1, arg.text())
                } else {
                    format!("`{}` is not valid", arg.text())
                };
                return Err(match subject {
                    Some(k) => law.arguments[*k].needs(found, rule.need),
                    None => x.span.error(format!("{found}: `{}` needs {}", law.name, rule.need)),
                });
            }
        }
        let (of_arguments, of_variate): (Vec<_>, Vec<_>) =
            rows.rules.into_iter().partition(|(subject, _)| subject.is_some());
        let mut broken =
            |rules: Vec<(Option<usize>, Rule)>| any_broken(&mut self.emitter, rules.into_iter().map(|(_, rule)| rule));
        Ok(broken(of_arguments).select(f64::NAN, broken(of_variate).select(f64::NEG_INFINITY, density)))
    }

    /// `logpdf(law, x)`
    pub(super) fn log_density(&mut self, law: &'a Expr, x: &'a Expr) -> Checked<Value> {
        let (law, x) = (self.law(law)?, self.arg(x)?);
        self.afford_copies(4, [&x], x.span)?;
        match law {
            Law::Scalar(law) => {
                self.check_order(&law, &x)?;
                let shape = common_shape(std::iter::once(&x).chain(law.elementwise()))?;
                Ok(Value::new(
                    &shape,
                    law.distribution.log_density(&mut self.emitter, &x.array).slice(0, shape.iter().product()),
                ))
            }
            Law::Vector(law) => {
                let (rows, shape) = self.rows(&law, &x)?;
                Ok(Value::new(&shape, self.row_densities(&law, rows, None)?))
            }
        }
    }

    /// `draw(law)`. Only reports can see it, so any other program gets a stand-in.
    pub(super) fn random_value(&mut self, written: &'a Expr) -> Checked<Value> {
        let is_wanted = self.output == Output::Columns;
        let (shape, draws) = match self.law(written)? {
            Law::Scalar(law) => {
                let shape = common_shape(law.elementwise())?;
                self.checked_arguments(&law, &None)?;
                let draws =
                    is_wanted.then(|| law.distribution.draw(&mut self.emitter, &unbounded(), shape.iter().product()));
                (shape, draws)
            }
            Law::Vector(law) => {
                let blank = Arg {
                    value: Value::new(&law.own_shape(written.span)?, 0.0.into()),
                    span: written.span,
                    context: self.context,
                };
                let (rows, _) = self.rows(&law, &blank)?;
                (blank.shape.clone(), is_wanted.then(|| (law.form.draw)(&mut self.emitter, &rows)))
            }
        };
        let (len, draws) = (shape.iter().product(), draws.unwrap_or(0.0.into()));
        Ok(Value::new(
            &shape,
            if len == 0 { Array::data(Vec::new()) } else { Array::Stored(self.emitter.store(&draws, len)) },
        ))
    }

    /// `logcdf(law, x)` and `logccdf(law, x)`
    pub(super) fn log_tail(&mut self, law: &'a Expr, x: &'a Expr, upper: bool) -> Checked<Value> {
        let (law, x) =
            (self.scalar_law(law, "a tail probability is of a single number", "use its margins")?, self.arg(x)?);
        self.afford_copies(6, [&x], x.span)?;
        law.check_tails(x.span, "only `logpdf` can take it")?;
        self.check_order(&law, &x)?;
        let shape = common_shape(std::iter::once(&x).chain(law.elementwise()))?;
        Ok(Value::new(
            &shape,
            law.distribution.log_tail(&mut self.emitter, &x.array, upper).slice(0, shape.iter().product()),
        ))
    }
}

/// Checks that each argument is a scalar or has the variate's shape.
pub fn fits<'v, 'a: 'v>(variate: &Arg<'a>, arguments: impl IntoIterator<Item = &'v Arg<'a>>) -> Checked<()> {
    let misfit = arguments.into_iter().find(|argument| !argument.is_scalar() && argument.shape != variate.shape);
    misfit.map_or(Ok(()), |argument| {
        Err(variate.mismatch(argument).help("each argument must be a scalar, or have the shape of the left side"))
    })
}

pub fn no_truncation(name: &str, span: Span) -> Diagnostic {
    span.error(format!("`{name}` is multivariate, so `in` cannot truncate it")).help("remove the bounds")
}

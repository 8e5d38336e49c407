//! Resolves expressions and calls, and finds how each depends on the parameters.

use super::{READ_BY_FUNCTIONS, Resolver, spelling};
use crate::compile::declaration::{Declaration, Degree, Effort, Role};
use crate::compile::emit::too_much_work;
use crate::compile::library::families::FAMILIES;
use crate::compile::library::functions::{Body, FUNCTIONS};
use crate::limits;
use crate::syntax::ast::{Callee, Expr, ExprKind, Name, Operator};
use crate::syntax::{Checked, Span};
use crate::text::{counted, listed, suggestion};

/// The most levels of expressions and blocks through all the calls in progress. Lowering takes stack for each.
const MOST_LEVELS: usize = 20 * limits::NESTING;

impl Resolver<'_> {
    pub(super) fn all<'e>(&mut self, exprs: impl IntoIterator<Item = &'e mut Expr>) -> Checked<Degree> {
        exprs.into_iter().try_fold(Degree::Constant, |degree, expr| Ok(degree.max(self.expr(expr)?)))
    }

    pub(super) fn expr(&mut self, expr: &mut Expr) -> Checked<Degree> {
        self.level += 1;
        self.effort.operations = self.effort.operations.saturating_add(1);
        self.effort.levels_deep = self.effort.levels_deep.max(self.level);
        let degree = match &mut expr.kind {
            ExprKind::Number(_) => Degree::Constant,
            ExprKind::Label(_) => {
                return Err(expr
                    .span
                    .error("a label in quotes is not a value")
                    .help("compare it with a text column, as in `drug == \"aspirin\"`, or give it to `match`"));
            }
            ExprKind::Name(name) => match self.look_up(name)? {
                Declaration { role: Role::Solution, members, .. } => {
                    return Err(name
                        .span
                        .error(format!("`{}` is an `ode`, not a value", name.text))
                        .help(format!("pick a state: `{}.{}`", name.text, members[0])));
                }
                declaration => declaration.degree,
            },
            ExprKind::Field(ode, state) => match self.look_up(ode)? {
                Declaration { role: Role::Solution, members, .. } if members.contains(&state.text) => Degree::Nonlinear,
                Declaration { role: Role::Solution, members, .. } => {
                    let message = format!(
                        "`{}` has no state `{}`{}",
                        ode.text,
                        state.text,
                        suggestion(&state.text, members.iter().map(String::as_str))
                    );
                    return Err(state.span.error(message).help(format!("it has {}", listed(&*members))));
                }
                _ => {
                    return Err(expr
                        .span
                        .error(format!("`{}` is not an `ode`, so it has no `.{}`", ode.text, state.text))
                        .help("functions are called as `f(x)`"));
                }
            },
            ExprKind::Array(items) => self.all(items)?,
            ExprKind::Negate(inner) => self.expr(inner)?,
            ExprKind::Not(inner) => self.expr(inner)?.bent(),
            ExprKind::Index(base, indices) => {
                let numbers = indices.iter_mut().flatten().filter(|index| index.labels().is_none());
                self.all(std::iter::once(&mut **base).chain(numbers))?
            }
            ExprKind::Chain(first, rest) if rest[0].0.is_comparison() => match [&mut **first, &mut rest[0].1] {
                [label, other] | [other, label] if label.label().is_some() => self.expr(other)?.bent(),
                both => self.all(both)?.bent(),
            },
            ExprKind::Chain(first, rest) => {
                let mut degree = self.expr(first)?;
                let mut unknowns =
                    Vec::from_iter((degree > Degree::Constant).then_some((Operator::Multiply, &**first)));
                for (operator, right) in rest.iter_mut() {
                    let own = self.expr(right)?;
                    unknowns.extend((own > Degree::Constant).then_some((*operator, &*right)));
                    degree = Degree::combined(*operator, degree, own);
                }
                if let [(Operator::Multiply, a), (Operator::Multiply, b)] = unknowns[..] {
                    self.note_product(a, b);
                    self.note_product(b, a);
                }
                degree
            }
            ExprKind::Call(name, callee, arguments) => self.call(name, callee, arguments, expr.span)?,
        };
        self.level -= 1;
        Ok(degree)
    }

    /// Notes a parameter that multiplies a later one, or some of its elements.
    fn note_product(&mut self, factor: &Expr, other: &Expr) {
        let other = if let ExprKind::Index(whole, _) = &other.kind { whole } else { other };
        let (ExprKind::Name(factor), ExprKind::Name(other)) = (&factor.kind, &other.kind) else { return };
        let declarations = &mut self.out.declarations;
        if factor.id < other.id && [factor, other].iter().all(|own| declarations[own.id].role == Role::Parameter) {
            declarations[other.id].multipliers.push(factor.id);
        }
    }

    fn call(&mut self, name: &mut Name, callee: &mut Callee, arguments: &mut [Expr], span: Span) -> Checked<Degree> {
        // A model's own function comes first, so that a new built-in never changes an old model.
        if let Some(&id) = self.functions.get(&name.text) {
            (name.id, *callee) = (id, Callee::User);
            self.footprint.reads.extend([id, READ_BY_FUNCTIONS]);
            let Declaration { members, effort, degree, .. } = &self.out.declarations[id];
            let (effort, degree) = (*effort, *degree);
            check_arity(arguments.len() == members.len(), arguments.len(), span, &name.text, || {
                format!("{}({})", name.text, members.join(", "))
            })?;
            self.charge(effort, span)?;
            let given = self.all(arguments)?;
            return Ok(if given == Degree::Constant { given } else { given.max(degree) });
        }
        let Some(index) = FUNCTIONS.iter().position(|function| function.name == name.text) else {
            if self.defining.as_ref() == Some(&name.text) {
                return Err(name
                    .span
                    .error(format!("`{}` calls itself, but a function cannot recurse", name.text))
                    .help("use a `for` loop and a `var`"));
            }
            return Err(spelling::unknown_function(
                name,
                self.functions.keys().map(String::as_str),
                self.visible.contains_key(&name.text),
            ));
        };
        *callee = Callee::Function(index);
        let function = &FUNCTIONS[index];
        check_arity(function.arity().contains(&arguments.len()), arguments.len(), span, &name.text, || {
            format!("{}({})", function.name, function.arguments)
        })?;
        Ok(match function.body {
            Body::LogDensity | Body::LogTail { .. } => {
                self.distribution(&mut arguments[0])?.max(self.expr(&mut arguments[1])?).bent()
            }
            Body::Draw => self.distribution(&mut arguments[0])?.bent(),
            Body::Linear(_) => self.all(arguments)?,
            Body::Match => self.all(arguments.iter_mut().filter(|argument| argument.labels().is_none()))?,
            Body::Measure(_) => self.all(arguments).map(|_| Degree::Constant)?,
            _ => self.all(arguments)?.bent(),
        })
    }

    /// Adds a call's effort to the caller's, and refuses one that passes a limit.
    fn charge(&mut self, call: Effort, span: Span) -> Checked<()> {
        let own = &mut self.effort;
        own.operations = own.operations.saturating_add(call.operations);
        own.calls_deep = own.calls_deep.max(call.calls_deep + 1);
        own.levels_deep = own.levels_deep.max(self.level + call.levels_deep);
        if own.calls_deep > limits::NESTING || own.levels_deep > MOST_LEVELS {
            return Err(span
                .limit_error(format!("these calls are nested past the limit of {} levels", limits::NESTING))
                .help("use a `for` loop and a `var`"));
        }
        if self.defining.is_none() && call.operations > limits::OPERATIONS { Err(too_much_work(span)) } else { Ok(()) }
    }

    pub(super) fn distribution(&mut self, expr: &mut Expr) -> Checked<Degree> {
        let ExprKind::Call(name, callee, arguments) = &mut expr.kind else {
            return Err(expr
                .span
                .error("a distribution is needed here")
                .help("write one with its arguments, such as `normal(0, 1)`"));
        };
        let index = FAMILIES
            .iter()
            .position(|family| family.name == name.text)
            .ok_or_else(|| spelling::unknown_distribution(name))?;
        *callee = Callee::Distribution(index);
        let (family, given) = (&FAMILIES[index], arguments.len());
        let is_right = given.checked_sub(family.arguments.len()).is_some_and(|parts| family.parts().contains(&parts));
        check_arity(is_right, given, expr.span, family.name, || family.signature())?;
        let (values, parts) = arguments.split_at_mut(family.arguments.len());
        let degree = self.all(values)?;
        parts.iter_mut().try_fold(degree, |degree, part| Ok(degree.max(self.distribution(part)?)))
    }
}

fn check_arity(right: bool, given: usize, span: Span, name: &str, signature: impl FnOnce() -> String) -> Checked<()> {
    if right {
        Ok(())
    } else {
        Err(span
            .error(format!("`{name}` cannot take {}", counted(given, "argument")))
            .help(format!("write `{}`", signature())))
    }
}

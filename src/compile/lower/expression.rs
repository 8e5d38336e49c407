//! Lowers expressions.

use super::trail::Operation;
use super::{Bound, Lowering};
use crate::compile::array::Array;
use crate::compile::index::Selection;
use crate::compile::library::functions::{Body, FUNCTIONS, Function, Handling, elementwise};
use crate::compile::library::matrices;
use crate::compile::value::{Arg, Cells, Shape, Value, common_shape, elements};
use crate::compile::{missing, tails};
use crate::density::primitive::Primitive;
use crate::syntax::ast::{Callee, Expr, ExprKind, Name, Operator};
use crate::syntax::{Checked, Span};
use smallvec::SmallVec;

impl<'a> Lowering<'a> {
    pub(super) fn arg(&mut self, expr: &'a Expr) -> Checked<Arg<'a>> {
        Ok(Arg { value: self.expr(expr)?, span: expr.span, context: self.context })
    }

    pub(super) fn expr(&mut self, expr: &'a Expr) -> Checked<Value> {
        self.emitter.spend(1);
        let value = match &expr.kind {
            ExprKind::Number(number) => return Ok(Value::scalar(*number)),
            ExprKind::Label(_) => return Err(expr.span.error("a label in quotes is not a value")),
            ExprKind::Name(name) => return self.value_of(name).cloned(),
            ExprKind::Field(ode, state) => return self.state_of(ode, state),
            ExprKind::Array(items) => self.array(items, expr.span)?,
            ExprKind::Negate(inner) => self.unary(Operation::Negate, Primitive::Negate, inner)?,
            ExprKind::Not(inner) => self.unary(Operation::Not, Primitive::Not, inner)?,
            ExprKind::Chain(first, rest) => return self.chain(first, rest),
            ExprKind::Index(base, indices) => self.part(base, indices, expr.span)?,
            ExprKind::Call(name, Callee::User, arguments) => self.call_user(name, arguments)?,
            ExprKind::Call(_, Callee::Function(index), arguments) => self.call_builtin(*index, arguments, expr.span)?,
            ExprKind::Call(name, ..) => return Err(name.span.error("a distribution is not a value")),
        };
        self.accounted(value, expr.span)
    }

    fn unary(&mut self, operation: Operation<'_, 'a>, primitive: Primitive, inner: &'a Expr) -> Checked<Value> {
        let inner = self.arg(inner)?;
        Ok(self.follow(operation, &[&inner], elementwise(primitive, &[&inner])?))
    }

    fn part(&mut self, base: &'a Expr, indices: &'a [Option<Expr>], span: Span) -> Checked<Value> {
        let (whole, name) = (self.arg(base)?, self.context.source.at(base.span));
        let indices = self.indices((Some(&whole), base.span), indices, span)?;
        if self.is_vacant(&whole) && indices.iter().all(|index| index.as_ref().is_some_and(|own| own.is_scalar())) {
            return Ok(Value::scalar(missing::mark(missing::NOWHERE)));
        }
        let is_moving =
            |(index, &size): (&Option<Arg>, &usize)| index.as_ref().is_some_and(|index| self.is_moving(index, size));
        if indices.iter().zip(&whole.shape).any(is_moving) {
            return self.look_up(&whole, &indices, name, span);
        }
        let selection = Selection::whole(&whole.shape).index(&indices, name, span)?;
        Ok(self.follow(Operation::Index(&selection, &indices), &[&whole], selection.part_of(&whole)))
    }

    /// Whether it is a vector that new data has left empty, as it does the rows of a subject that it lacks. What is
    /// taken from it is then missing, which is a fault only if a prediction needs it.
    pub(super) fn is_vacant(&self, value: &Value) -> bool {
        self.context.held.is_some() && value.shape[..] == [0]
    }

    /// Counts the work and memory that a new value took, and keeps its formula small.
    fn accounted(&mut self, value: Value, span: Span) -> Checked<Value> {
        if let Array::Data(values) = &value.array {
            self.emitter.spend_once(values.len());
        }
        self.emitter.afford(0, span)?;
        Ok(Value { array: self.emitter.bounded_with_tails(value.array), ..value })
    }

    pub(super) fn value_of(&self, name: &Name) -> Checked<&Value> {
        self.value_at(name.id).ok_or_else(|| name.span.error(format!("`{}` has no value here", name.text)))
    }

    pub(super) fn value_at(&self, declaration: usize) -> Option<&Value> {
        match &self.bound[declaration] {
            Bound::Value(value) | Bound::Variable { value, .. } => Some(value),
            _ => None,
        }
    }

    /// Narrows a selection by indices. `base` is what is indexed, and `whole` takes in the brackets.
    pub(super) fn select(
        &mut self,
        from: &Selection,
        indices: &'a [Option<Expr>],
        base: Span,
        whole: Span,
    ) -> Checked<Selection> {
        from.index(&self.indices((None, base), indices, whole)?, self.context.source.at(base), whole)
    }

    /// `array` is what they index, if it is at hand, and its place.
    fn indices(
        &mut self,
        array: (Option<&Value>, Span),
        indices: &'a [Option<Expr>],
        whole: Span,
    ) -> Checked<SmallVec<[Option<Arg<'a>>; 2]>> {
        let mut lowered = |axis: usize, index: &'a Expr| match index.labels() {
            Some(labels) => self.label_index(index, labels, array, axis),
            None => self.arg(index),
        };
        let indices: SmallVec<[Option<Arg>; 2]> = (indices.iter().enumerate())
            .map(|(axis, index)| index.as_ref().map(|index| lowered(axis, index)).transpose())
            .collect::<Checked<_>>()?;
        let listed = indices
            .iter()
            .flatten()
            .filter(|index| !index.is_scalar())
            .fold(1usize, |count, index| count.saturating_mul(index.len()));
        self.emitter.afford(2 * elements(&[listed], whole)?, whole)?;
        Ok(indices)
    }

    fn array(&mut self, items: &'a [Expr], span: Span) -> Checked<Value> {
        let mut all: Vec<Arg> = Vec::with_capacity(items.len());
        for item in items {
            let item = self.arg(item)?;
            if let Some(first) = all.first().filter(|first| first.shape != item.shape) {
                return Err(first
                    .mismatch(&item)
                    .help("the items of an array have one shape; `concat` joins scalars and vectors"));
            }
            all.push(item);
        }
        let shape: Shape =
            std::iter::once(items.len()).chain(all.first().iter().flat_map(|first| first.shape.clone())).collect();
        self.emitter.afford(elements(&shape, span)?, span)?;
        let parts: Vec<(Array, usize)> = all.iter().map(|item| (item.array.clone(), item.len())).collect();
        let array = self.emitter.join_with_tails(&parts);
        let cells = self.shared_cells(all.iter().flat_map(|item| &item.cells), span);
        Ok(self.follow(
            Operation::Array,
            &all.iter().collect::<Vec<&Arg>>(),
            Value { cells, ..Value::new(&shape, array) },
        ))
    }

    fn chain(&mut self, first: &'a Expr, rest: &'a [(Operator, Expr)]) -> Checked<Value> {
        if let [(operator, second)] = rest
            && (first.label().is_some() || second.label().is_some())
        {
            let value = self.compare_with_label(*operator, [first, second])?;
            return self.accounted(value, first.span.to(second.span));
        }
        let mut left = self.arg(first)?;
        for (operator, right) in rest {
            let span = left.span.to(right.span);
            // `i > 1 and x[i - 1] > 0` must not look at x[0].
            let decided =
                matches!((operator, known_truth(&left)), (Operator::And, Some(false)) | (Operator::Or, Some(true)));
            let value = if decided {
                let shape = self.shape_if_valid(right).unwrap_or_default();
                Value::new(&shape, Array::from(f64::from(*operator == Operator::Or)).slice(0, shape.iter().product()))
            } else {
                let right = self.arg(right)?;
                self.binary(*operator, &left, &right, span)?
            };
            left = Arg { value: self.accounted(value, span)?, span, context: self.context };
        }
        Ok(left.value)
    }

    pub(super) fn binary(&mut self, operator: Operator, left: &Arg<'a>, right: &Arg<'a>, span: Span) -> Checked<Value> {
        let result = self.operate(operator, left, right, span)?;
        Ok(self.follow(Operation::Binary(operator), &[left, right], result))
    }

    fn operate(&mut self, operator: Operator, left: &Arg, right: &Arg, span: Span) -> Checked<Value> {
        use Primitive::*;
        if operator.is_comparison() {
            self.check_comparison(operator, [left, right], span);
        }
        if matches!(operator, Operator::Equal | Operator::Unequal)
            && let Some([left, right]) = self.in_shared_codes(left, right)?
        {
            return self.operate(operator, &left, &right, span);
        }
        let (primitive, operands) = match operator {
            Operator::MatrixProduct => return matrices::product(&mut self.emitter, left, right, span),
            Operator::Range => {
                let (first, count) = range(left, right)?;
                self.emitter.afford(elements(&[count], span)?, span)?;
                return Ok(Value::vector((0..count).map(|i| first + i as f64).collect()));
            }
            Operator::Power => (Power, [left, right]),
            Operator::Multiply => (Multiply, [left, right]),
            Operator::Divide => (Divide, [left, right]),
            Operator::Remainder => (Remainder, [left, right]),
            Operator::Add => (Add, [left, right]),
            Operator::Subtract => (Subtract, [left, right]),
            Operator::Below => (Below, [left, right]),
            Operator::AtMost => (AtMost, [left, right]),
            Operator::Above => (Below, [right, left]),
            Operator::AtLeast => (AtMost, [right, left]),
            Operator::Equal => (Equal, [left, right]),
            Operator::Unequal => (Unequal, [left, right]),
            Operator::And => (And, [left, right]),
            Operator::Or => (Or, [left, right]),
        };
        common_shape([left, right])?;
        if left.array.known().is_some() && right.array.known().is_some() {
            self.emitter.afford(left.array.len().max(right.array.len()), span)?;
        }
        let [first, second] = operands.map(|operand| &operand.array);
        if matches!(primitive, Below | AtMost | Equal | Unequal | Remainder) {
            self.note_jump([first, second]);
        }
        match primitive {
            Below => self.note_gap(first, second),
            AtMost => self.note_gap(second, first),
            Subtract => {
                let exact = self.emitter.solution_difference(first, second);
                if let Some(array) = exact.or_else(|| tails::difference(first, second)) {
                    return Ok(Value::new(&common_shape([left, right])?, array));
                }
            }
            _ => {}
        }
        elementwise(primitive, &operands)
    }

    /// A jump in an ODE's rates leaves its solution continuous.
    fn note_jump<const N: usize>(&mut self, operands: [&Array; N]) {
        self.layout.has_jumps |= self.equations.is_none() && operands.iter().any(|operand| operand.known().is_none());
    }

    /// The shape of an expression that will never run, if it has one. Nothing is emitted.
    fn shape_if_valid(&mut self, expr: &'a Expr) -> Option<Shape> {
        let (ops, masks) = (self.emitter.ops.len(), self.masks.len());
        let noted = self.equations.as_ref().map(super::ode::Equations::noted);
        let value = self.expr(expr);
        self.equations.iter_mut().zip(noted).for_each(|(equations, noted)| equations.forget_since(noted));
        self.emitter.ops.truncate(ops);
        self.masks.truncate(masks);
        value.ok().map(|value| value.shape)
    }

    fn if_else(&mut self, function: &'static Function, arguments: &'a [Expr]) -> Checked<Value> {
        let condition = self.arg(&arguments[0])?;
        let Some(truth) = known_truth(&condition) else {
            let (a, b) = (self.arg(&arguments[1])?, self.arg(&arguments[2])?);
            let cells = self.shared_cells(a.cells.iter().chain(&b.cells), a.span.to(b.span));
            let chosen = Value { cells, ..elementwise(Primitive::Select, &[&condition, &a, &b])? };
            return Ok(self.follow(Operation::Call(function), &[&condition, &a, &b], chosen));
        };
        let (taken, other) = if truth { (&arguments[1], &arguments[2]) } else { (&arguments[2], &arguments[1]) };
        let taken = self.arg(taken)?;
        let other = Arg {
            value: Value::new(&self.shape_if_valid(other).unwrap_or_default(), 0.0.into()),
            span: other.span,
            context: self.context,
        };
        let shape = common_shape([&taken, &other])?;
        Ok(Value {
            array: taken.array.slice(0, shape.iter().product()),
            trail: taken.trail.clone().filter(|_| shape == taken.shape),
            shape,
            cells: taken.cells.as_ref().map(Cells::shuffled),
        })
    }

    fn call_builtin(&mut self, index: usize, arguments: &'a [Expr], span: Span) -> Checked<Value> {
        let function = &FUNCTIONS[index];
        let Some(key) = self.summary_key(function, arguments, span) else {
            return self.call(function, arguments, span);
        };
        let value = match (self.held(&key), function.name) {
            // A longer run of output times changes no meaning, and lets new data look ahead.
            (Some(held), "max") if self.is_in_times => {
                let own = self.call(function, arguments, span)?;
                Value::scalar(held.array.with(Primitive::Max, own.array))
            }
            (Some(held), "unique") => Value { cells: self.call(function, arguments, span)?.cells, ..held },
            (Some(held), _) => held,
            (None, _) => self.call(function, arguments, span)?,
        };
        self.note_summary(key, &value);
        Ok(value)
    }

    fn call(&mut self, function: &'static Function, arguments: &'a [Expr], span: Span) -> Checked<Value> {
        let args: SmallVec<[Arg; 3]> = match function.body {
            Body::IfElse => return self.if_else(function, arguments),
            Body::Match => return self.positions_in_table(&arguments[0], &arguments[1]),
            Body::Draw => return self.random_value(&arguments[0]),
            Body::LogDensity => return self.log_density(&arguments[0], &arguments[1]),
            Body::LogTail { upper } => return self.log_tail(&arguments[0], &arguments[1], upper),
            _ => arguments.iter().map(|argument| self.arg(argument)).collect::<Checked<_>>()?,
        };
        let operands: SmallVec<[&Arg; 3]> = args.iter().collect();
        let result = match function.body {
            _ if function.handling() == Handling::Summarises && args.len() == 1 && self.is_vacant(&args[0]) => {
                Value::scalar(missing::mark(missing::NOWHERE))
            }
            _ if function.name == "is_missing" && self.context.scenario.hides_gaps && args[0].trail.is_some() => {
                Value::new(&args[0].shape, Array::from(0.0).slice(0, args[0].len()))
            }
            Body::Each(primitive) => {
                self.afford_copies(1, &args, span)?;
                self.note_corner(function.name, &args);
                if matches!(primitive, Primitive::Sign | Primitive::Floor | Primitive::Ceil | Primitive::Round) {
                    self.note_jump([&args[0].array]);
                }
                elementwise(primitive, &operands)?
            }
            Body::Formula(formula) => {
                self.afford_copies(3, &args, span)?;
                Value::new(&args[0].shape, formula(&args[0].array))
            }
            Body::Whole(build) | Body::Linear(build) => {
                self.afford_copies(if function.name == "sum" { 0 } else { 2 }, &args, span)?;
                args.iter().for_each(|arg| self.emitter.spend_once(arg.array.len()));
                self.note_corner(function.name, &args);
                let kept = args.iter().filter(|_| function.handling() == Handling::Keeps).flat_map(|arg| &arg.cells);
                Value { cells: self.shared_cells(kept, span), ..build(&mut self.emitter, &args, span)? }
            }
            Body::Measure(build) => build(&mut self.emitter, &args, span)?,
            _ => unreachable!("these lower their own arguments"),
        };
        Ok(self.follow(Operation::Call(function), &operands, result))
    }

    /// Checks that there is room for temporaries the size of the largest argument.
    pub(super) fn afford_copies<'v>(
        &self,
        copies: usize,
        args: impl IntoIterator<Item = &'v Arg<'a>>,
        span: Span,
    ) -> Checked<()>
    where
        'a: 'v,
    {
        self.emitter.afford(copies * args.into_iter().map(|arg| arg.len()).max().unwrap_or(0), span)
    }
}

/// Whether a scalar is true, if the data decides it.
fn known_truth(condition: &Value) -> Option<bool> {
    match condition.array.known() {
        Some(&[value]) if condition.is_scalar() && !value.is_nan() => Some(value != 0.0),
        _ => None,
    }
}

/// The first number of `a:b`, and how many there are.
pub(super) fn range(a: &Arg, b: &Arg) -> Checked<(f64, usize)> {
    let end = |end: &Arg| end.number("the end of a range", "a whole number", |end| end.fract() == 0.0);
    let (first, last) = (end(a)?, end(b)?);
    Ok((first, (last - first + 1.0) as usize))
}

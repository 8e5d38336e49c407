//! The `param` statement: support, transform and prior.

use super::law::{Law, fits, intersection, no_truncation};
use super::start::{Declared, vast_width};
use super::{Bound, Lowering, check_column_name};
use crate::compile::array::Array;
use crate::compile::interval::{FAR, Interval};
use crate::compile::library::distribution::{Bounds, unbounded};
use crate::compile::library::multivariate::Space;
use crate::compile::library::univariate::Support;
use crate::compile::transform::{Constraint, Transform};
use crate::compile::value::{Arg, Cells, Positions, Shape, Value, elements};
use crate::compile::{Input, Output, Parameter, Quantity};
use crate::density::primitive::Primitive::{AtMost, Below, Min, Weigh};
use crate::limits;
use crate::syntax::ast::{Expr, Name, Param};
use crate::syntax::{Checked, Span};
use crate::text::{grouped, number};
use std::f64::consts::LN_2;

impl<'a> Lowering<'a> {
    pub(super) fn param(&mut self, param: &'a Param, name: &Name, sizes: &'a [Expr], site: Span) -> Checked<()> {
        check_column_name(name)?;
        let declared = self.declared(param, name, sizes)?;
        let (transform, quantity) =
            (&declared.transform, Quantity { name: name.text.clone(), shape: declared.blank.shape.to_vec() });
        let coordinates: Vec<String> =
            transform.free_elements().map(|element| quantity.element_name(element)).collect();
        let start = param.start.as_ref().map(|start| self.continuous_law(start, &declared.blank)).transpose()?;
        if let (Some(written), Some(start), Constraint::Simplex | Constraint::CorrelationFactor) =
            (&param.start, &start, &transform.constraint)
            && space(Some(start)) != space(declared.prior.as_ref())
        {
            return Err(written
                .span
                .error("this start does not lie in the parameter's support")
                .help("start from the prior's own family"));
        }

        let mut is_placed = false;
        let (x, extra) = match self.input {
            Input::Declared => {
                let x = self.input(&quantity.column_order().collect::<Vec<_>>());
                let outside = transform.violations(&mut self.emitter, &x, AtMost).select(f64::NEG_INFINITY, 0.0);
                (x, outside)
            }
            Input::Prior => match &declared.prior {
                Some(prior) => {
                    self.layout.placed.resize(self.layout.placed.len() + coordinates.len(), false);
                    (self.draw_parameter(prior, &declared)?, 0.0.into())
                }
                None if self.will_place(coordinates.len()) => {
                    let given = Array::Stored(self.emitter.copy(&0.0.into(), coordinates.len()));
                    (self.place_declared(given, name, &declared, site)?.0, 0.0.into())
                }
                None if self.context.scenario.skips_flat => {
                    self.layout.placed.resize(self.layout.placed.len() + coordinates.len(), false);
                    (Array::Stored(self.emitter.copy(&f64::NAN.into(), quantity.len())), 0.0.into())
                }
                None => {
                    return Err(name
                        .span
                        .error(format!("`{}` has no prior to draw from", name.text))
                        .help("give it one with `~`"));
                }
            },
            Input::Unconstrained | Input::Start { .. } => {
                let u = match self.input {
                    Input::Start { reach } => self.starting_point(start.as_ref(), &declared, reach)?,
                    _ => {
                        let (given, plain);
                        given = self.input(&(0..coordinates.len()).collect::<Vec<_>>());
                        (plain, is_placed) = self.place_declared(given, name, &declared, site)?;
                        plain
                    }
                };
                if self.output == Output::Unconstrained {
                    self.put_out(&u, coordinates.len());
                }
                transform.constrain(&mut self.emitter, &u)
            }
        };
        // Later `~` may give each element of a flat one its prior.
        let cells = param.prior.is_none().then_some(Cells { variable: name.id, positions: Some(Positions::Run(0)) });
        let x = Arg {
            value: Value { cells, ..Value::new(&quantity.shape, self.emitter.settled(x)) },
            ..declared.blank.clone()
        };
        let symmetric = is_symmetric(&declared);
        match self.output {
            Output::Density if !is_placed => {
                let orders = if param.ordered && symmetric {
                    transform.rows as f64 * libm::lgamma(transform.n as f64 + 1.0)
                } else {
                    0.0
                };
                self.add_prior(&declared, &x, site)?;
                self.add_to_target(extra + orders, site)?;
            }
            Output::Columns => {
                let is_given = self.input == Input::Declared || self.input == Input::Prior && declared.prior.is_none();
                let shown = if is_given { x.array.clone() } else { transform.inside(&x.array) };
                let shown = self.emitter.settled(shown);
                let columns = self.pin_columns(&quantity, &shown);
                self.parameter_outputs.extend(columns);
                self.log_jacobian = self.emitter.settled(&self.log_jacobian + extra);
                let on_bounds = transform.violations(&mut self.emitter, &shown, Below);
                self.on_bounds = self.emitter.settled(&self.on_bounds + on_bounds);
            }
            _ => {}
        }
        self.tilted.extend(self.context.is_tilted.then(|| (x.array.clone(), site)));
        let prior = param
            .prior
            .as_ref()
            .map(|prior| self.context.source.at(prior.span).split_whitespace().collect::<Vec<_>>().join(" "));
        let is_defective = matches!(&declared.prior, Some(Law::Scalar(law)) if law.distribution.any(&|own| own.support == Support::Delayed));
        let normalised = prior.is_some() && (symmetric || !param.ordered) && !is_defective;
        self.layout.parameters.push(Parameter {
            quantity,
            support: describe(&transform.constraint),
            map: transform.constraint.map(),
            bounds: transform.constraint.known_bounds(),
            is_periodic: matches!(transform.constraint, Constraint::Circle(_)),
            prior,
            normalised,
            has_start: param.prior.is_some() || start.is_some(),
            vast_width: vast_width(&declared).filter(|_| start.is_none()),
            coordinates,
        });
        self.bound[name.id] = Bound::Value(self.named(name, x.value, true));
        Ok(())
    }

    /// Adds each parameter's columns to the density, times further inputs.
    pub(super) fn tilt(&mut self) -> Checked<()> {
        for (at, (value, site)) in std::mem::take(&mut self.tilted).into_iter().enumerate() {
            let order: Vec<usize> = self.layout.parameters[at].quantity.column_order().collect();
            let slopes = self.input(&order);
            self.add_terms(&[slopes.with(Weigh, value)], order.len(), site)?;
        }
        Ok(())
    }

    fn declared(&mut self, param: &'a Param, name: &Name, sizes: &'a [Expr]) -> Checked<Declared<'a>> {
        let shape: Shape = sizes.iter().map(|size| self.arg(size)?.size()).collect::<Checked<_>>()?;
        let too_many = || {
            name.span
                .limit_error(format!(
                    "this takes the model past the limit of {} free parameters",
                    grouped(limits::PARAMETERS)
                ))
                .help("sum some of them out, or fit a part of the data")
        };
        // No parameter has more elements for each coordinate than a 2 × 2 correlation factor, which has 4.
        let len = elements(&shape, name.span).ok().filter(|&len| len <= 4 * limits::PARAMETERS).ok_or_else(too_many)?;
        let n = shape.last().copied().unwrap_or(1).max(1);
        let blank =
            Arg { value: Value::new(&shape, Array::from(0.0).slice(0, len)), span: name.span, context: self.context };
        if param.ordered && blank.is_scalar() {
            return Err(blank
                .wrong_shape("`ordered` makes an increasing vector")
                .help(format!("give it a size: `{}[2]`", name.text)));
        }
        let prior = param.prior.as_ref().map(|prior| self.continuous_law(prior, &blank)).transpose()?;
        let truncation = self.bounds(&param.bounds, &blank)?;
        let support = match &prior {
            Some(Law::Vector(law)) if truncation.is_some() => return Err(no_truncation(law.name, name.span)),
            Some(Law::Scalar(law)) => {
                self.checked_arguments(law, &None)?;
                truncation.as_ref().map_or(Ok(()), |_| law.check_tails(name.span, "it cannot be truncated"))?;
                law.distribution.support(&mut self.emitter)
            }
            _ => unbounded(),
        };
        let bounds = truncation
            .as_ref()
            .map_or(support.clone(), |truncation| intersection(&support, truncation))
            .map(|bound| self.emitter.settled_with_tails(bound));
        for bound in bounds.iter().filter_map(Array::known) {
            if let Some(cell) = crate::compile::missing::first(bound) {
                return Err(self.context.missing(cell, name.span));
            }
        }
        let empty = bounds[1].with(AtMost, &bounds[0]).known().is_some_and(|flags| flags.contains(&1.0));
        if empty || bounds.iter().filter_map(Array::known).flatten().any(|bound| bound.is_nan()) {
            return Err(name
                .span
                .error(format!("the bounds leave `{}` no room", name.text))
                .help("`in (low, high)` must overlap the prior's support"));
        }
        if let Some(word) = param.periodic {
            check_periodic(word, param, &bounds)?;
        }
        let is_angle = matches!(&prior, Some(Law::Scalar(law)) if law.distribution.is_on_circle());
        let interval = self.interval(bounds, prior.as_ref());
        let (constraint, rows) = match (space(prior.as_ref()), param.ordered) {
            (Space::Real, false) if param.periodic.is_some() || is_angle => (Constraint::Circle(interval), len / n),
            (Space::Real, false) => (Constraint::Interval(interval), len / n),
            (Space::Real, true) => (Constraint::Ordered(interval), len / n),
            (_, true) => {
                return Err(name.span.error("this prior cannot be `ordered`").help("order another parameter instead"));
            }
            (Space::CorrelationFactor, _) => (Constraint::CorrelationFactor, len / (n * n)),
            _ => (Constraint::Simplex, len / n),
        };
        let transform = Transform { constraint, rows, n };
        let earlier: usize = self.layout.parameters.iter().map(|parameter| parameter.coordinates.len()).sum();
        if earlier + transform.free_elements().count() > limits::PARAMETERS {
            return Err(too_many());
        }
        Ok(Declared { blank, prior, truncation, transform })
    }

    /// The interval, centred if its bounds are far from 0: by themselves, or beside the prior.
    fn interval(&mut self, bounds: Bounds, prior: Option<&Law<'a>>) -> Interval {
        let plain = Interval { bounds, is_centred: false };
        let (spans, core) = (plain.spans_zero(), plain.bounds.each_ref().map(|bound| bound / FAR));
        if self.context.has_first_maps || plain.is_symmetric() || spans.all(|flag| flag == 0.0) {
            return plain;
        }
        let mut is_far = core[0].with(AtMost, -1.0) * Array::from(1.0).with(AtMost, &core[1]);
        if let Some(Law::Scalar(law)) = prior.filter(|law| law.is_fixed())
            && law.distribution.has_tails()
        {
            let nearer = (-&core[0]).with(Min, &core[1]);
            is_far = is_far + law.distribution.log_mass(&mut self.emitter, &[-&nearer, nearer]).above(-LN_2);
        }
        Interval { is_centred: !(spans * is_far).all(|flag| !(flag > 0.0)), ..plain }
    }

    /// A prior or start, checked against the parameter's shape.
    fn continuous_law(&mut self, expr: &'a Expr, blank: &Arg<'a>) -> Checked<Law<'a>> {
        let law = self.law(expr)?;
        let discrete = match &law {
            Law::Scalar(law) => fits(blank, law.elementwise()).map(|()| law.distribution.is_discrete())?,
            Law::Vector(law) if self.rows(law, blank)?.0.count * blank.shape[blank.shape.len() - 1] > blank.len() => {
                return Err(blank.wrong_shape("the arguments have several rows"));
            }
            Law::Vector(law) => law.form.space == Space::Counts,
        };
        if discrete {
            return Err(expr
                .span
                .error("a parameter cannot be discrete")
                .help("sum it out, with `log_sum_exp` over its values or with `mixture`"));
        }
        Ok(law)
    }

    /// An array whose elements come from the point, in the given order.
    fn input(&mut self, order: &[usize]) -> Array {
        if order.is_empty() {
            return Array::data(Vec::new());
        }
        let view = self.emitter.memory.allocate_untouched(order.len());
        self.emitter.program.inputs.extend(order.iter().map(|&element| view.slice(element, 1).at()));
        self.pinned.push(view.clone());
        Array::Stored(view)
    }

    fn add_prior(&mut self, declared: &Declared<'a>, x: &Arg<'a>, site: Span) -> Checked<()> {
        match &declared.prior {
            None => Ok(()),
            Some(Law::Scalar(law)) => {
                let mut rules = self.checked_arguments(law, &None)?;
                if self.input == Input::Declared {
                    rules.extend(law.distribution.support_rules(&mut self.emitter, &x.array));
                }
                let terms = self.density_terms(&law.distribution, &x.array, declared.truncation.as_ref(), rules);
                self.add_terms(&terms, x.len(), site).map(drop)
            }
            Some(Law::Vector(law)) => {
                let (rows, _) = self.rows(law, x)?;
                let count = rows.count;
                let densities = self.row_densities(law, rows, Some((x, &None)))?;
                self.add_terms(&[densities], count, site).map(drop)
            }
        }
    }
}

fn check_periodic(word: Span, param: &Param, bounds: &Bounds) -> Checked<()> {
    if param.ordered {
        return Err(word.error("values round a circle have no order").help("remove `ordered` or `periodic`"));
    }
    if bounds.iter().filter_map(Array::known).flatten().any(|bound| bound.is_infinite()) {
        return Err(word
            .error("`periodic` joins the two ends of a range, but this one lacks an end")
            .help("give it a prior such as `uniform(0, 2 * pi)`, or bounds with `in (low, high)`"));
    }
    Ok(())
}

fn space(law: Option<&Law>) -> Space {
    if let Some(Law::Vector(law)) = law { law.form.space } else { Space::Real }
}

/// Whether the prior treats all elements alike, so that each ordering has the same mass.
fn is_symmetric(declared: &Declared) -> bool {
    let scalar_bounds = declared.truncation.iter().flatten().all(|bound| bound.len() == 1);
    matches!(&declared.prior, Some(Law::Scalar(law)) if scalar_bounds && law.elementwise().all(|argument| argument.is_scalar()))
}

fn describe(constraint: &Constraint) -> String {
    let interval = |Interval { bounds, .. }: &Interval| {
        let [low, high] = bounds
            .each_ref()
            .map(|bound| if let Some(&[bound]) = bound.known() { number(bound) } else { "varies".to_owned() });
        format!("({low}, {high})")
    };
    match constraint {
        Constraint::Interval(bounds) => interval(bounds),
        Constraint::Circle(bounds) => format!("periodic in {}", interval(bounds)),
        Constraint::Ordered(bounds) => format!("ordered in {}", interval(bounds)),
        Constraint::Simplex => "simplex".to_owned(),
        Constraint::CorrelationFactor => "correlation factor".to_owned(),
    }
}

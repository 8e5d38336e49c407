//! The `~` statement: its density, or the likelihoods and predictions of what it observes.

use super::law::{Kept, Law, ScalarLaw, VectorLaw, first_broken, fits, no_truncation};
use super::record::Entry;
use super::{Lowering, censor};
use crate::compile::array::Array;
use crate::compile::library::distribution::{Bounds, Distribution, Rule, any_broken, fractional, unbounded};
use crate::compile::library::multivariate::{Role, Space};
use crate::compile::value::Arg;
use crate::compile::{Collapse, Output, missing, shortfall};
use crate::density::primitive::Primitive::{Equal, Remainder};
use crate::syntax::ast::{Expr, Observation};
use crate::syntax::{Checked, Span};
use crate::text::excerpt;
use std::f64::consts::{PI, TAU};

impl<'a> Lowering<'a> {
    pub(super) fn observe(&mut self, observation: &'a Observation, span: Span) -> Checked<()> {
        if self.place_observed(observation, span)? {
            return Ok(());
        }
        if self.output == Output::Survey {
            return self.survey_observation(observation);
        }
        let wanted = matches!(
            self.output,
            Output::Density | Output::Shortfall | Output::Fractions | Output::Likelihoods | Output::Predictions
        ) || matches!(self.output, Output::Witness(site) | Output::Collapse(Collapse { site, .. }) if site == span);
        if !wanted {
            return Ok(());
        }
        let x = self.arg(&observation.variate)?;
        self.afford_copies(4, [&x], x.span)?;
        self.note_observed(&x);
        match self.law(&observation.distribution)? {
            Law::Scalar(law) => self.observe_elements(observation, &x, law, span),
            Law::Vector(law) if observation.bounds.is_some() => Err(no_truncation(law.name, span)),
            Law::Vector(law) if observation.censored.is_some() => Err(span
                .error(format!("`{}` is multivariate, so it cannot be `censored`", law.name))
                .help("remove the clause")),
            Law::Vector(law) => self.observe_rows(observation, &x, &law, span),
        }
    }

    /// Lowers the expressions of a `~`, for what they show. Text that is observed as categories labels their chances.
    fn survey_observation(&mut self, observation: &'a Observation) -> Checked<()> {
        let law = self.law(&observation.distribution)?;
        let shapes =
            law.arguments().iter().map(|own| own.arg.shape.to_vec()).filter(|own| self.repeats == 0 && !own.is_empty());
        self.layout.survey.shapes.extend(shapes);
        let x = self.arg(&observation.variate)?;
        if let Law::Scalar(law) = law
            && law.name.starts_with("categorical")
        {
            let chances = &law.arguments[0].arg;
            self.note_choice(chances, chances.shape.len().saturating_sub(1), &x);
        }
        observation.bounds.iter().flatten().chain(&observation.censored).try_for_each(|own| self.expr(own).map(drop))
    }

    fn is_pointwise(&self) -> bool {
        matches!(self.output, Output::Likelihoods | Output::Predictions)
    }

    fn count_observations(&mut self, x: &Arg, kept: usize, all: usize) {
        if x.array.known().is_some() {
            self.layout.observations += kept;
            self.layout.skipped += all - kept;
        }
    }

    /// Notes a value that depends on parameters, though `need` says why it must be whole.
    pub(super) fn note_count(&mut self, count: &Arg, need: impl FnOnce() -> String) -> Checked<()> {
        if count.array.known().is_some() || self.equations.is_some() {
            return Ok(());
        }
        self.layout.counts.entry(count.span).or_insert_with(need);
        match self.output {
            Output::Fractions => self.add_terms(&[fractional(&count.array)], count.len(), count.span).map(drop),
            _ => Ok(()),
        }
    }

    fn note_mixture(&mut self, distribution: &Distribution, x: &Array, site: Span) {
        let parts = shortfall::movable_parts(distribution);
        if let Some(readings) = x.known().filter(|_| parts.iter().any(Option::is_some)) {
            let movable = || ((0..parts.len()).filter(|&part| parts[part].is_some()).collect(), Vec::new());
            self.layout.mixtures.entry(site).or_insert_with(movable).1.extend(readings);
        }
    }

    fn observe_elements(
        &mut self,
        observation: &'a Observation,
        variate: &Arg<'a>,
        mut law: ScalarLaw<'a>,
        span: Span,
    ) -> Checked<()> {
        fits(variate, law.elementwise())?;
        self.check_order(&law, variate)?;
        if observation.bounds.is_some() || observation.censored.is_some() {
            law.check_tails(span, "it cannot be truncated or censored")?;
        }
        if law.distribution.is_of_counts() && observation.censored.is_none() {
            self.note_count(variate, || format!("`{}` is a distribution of whole numbers", law.name))?;
        }
        let mut bounds = self.bounds(&observation.bounds, variate)?;
        let (mut x, mut kept) = (variate.array.clone(), self.complete_groups(variate, 1));
        if self.is_pointwise() && x.known().is_none() {
            return Ok(());
        }
        if self.is_pointwise() || matches!(self.output, Output::Witness(_)) {
            let (complete, is_discrete) = (kept, law.distribution.is_of_counts());
            kept = self.chosen_groups(&complete, variate.len());
            let entry = Entry { observation, site: span, variate, kept: &complete, width: 1, axes: 0, is_discrete };
            self.record(entry, false)?;
        }
        if let Some(kept) = &kept {
            (x, law.distribution) = (x.gather(kept), law.distribution.gather(kept));
            bounds = bounds.map(|bounds| bounds.map(|bound| bound.gather(kept)));
        }
        let len = kept.as_ref().map_or(variate.len(), |kept| kept.len());
        self.count_observations(variate, len, variate.len());
        if len == 0 {
            return Ok(());
        }
        if self.output == Output::Predictions {
            self.checked_arguments(&law, &kept)?;
            let draws = law.distribution.draw(&mut self.emitter, &bounds.unwrap_or_else(unbounded), len);
            // Angles are predicted on the turn that the data uses.
            let is_from_zero =
                law.distribution.is_on_circle() && x.all(|angle| !(angle < 0.0)) && !x.all(|angle| !(angle > PI));
            let draws = if is_from_zero { draws.with(Remainder, TAU) } else { draws };
            self.put_out(&self.masked(draws, f64::NAN), len);
            return Ok(());
        }
        let flags = observation.censored.as_ref().map_or(Ok(0.0.into()), |own| self.censoring(own, variate, &kept))?;
        let mut rules = self.checked_arguments(&law, &kept)?;
        if !flags.is(0.0) {
            // A tail does not refuse a bad scale by itself, as a density does.
            rules =
                law.distribution.argument_rules(&mut self.emitter, false).into_iter().map(|(_, rule)| rule).collect();
        }
        rules.extend(self.checked_variate(observation, (variate, &x, &kept), &law, bounds.as_ref(), &flags)?);

        let (distribution, groups) = (&law.distribution, censor::groups(&flags, len));
        match self.output {
            Output::Fractions => {}
            Output::Collapse(collapse) => {
                self.add_terms(&[shortfall::of_collapse(distribution, &x, collapse)], len, span)?;
            }
            Output::Density | Output::Shortfall => {
                self.note_mixture(distribution, &x, span);
                if self.context.has_residuals
                    && let Some(residual) = distribution.residual(&mut self.emitter, &x)
                {
                    self.put_out(&self.masked(flags.select(0.0, residual), 0.0), len);
                }
                let broken = any_broken(&mut self.emitter, rules).select(f64::NEG_INFINITY, 0.0);
                for group in &groups {
                    let terms =
                        [self.group_terms(group, distribution, &x, bounds.as_ref()), vec![group.of(&broken)]].concat();
                    if self.add_terms(&terms, group.len, span)?.is(f64::NEG_INFINITY) && self.masks.is_empty() {
                        return Err(span
                            .error("this has zero probability, whatever the parameters")
                            .help("correct the data or the distribution"));
                    }
                }
            }
            _ => {
                let density = self.pointwise(&groups, distribution, &x, bounds.as_ref());
                let density = any_broken(&mut self.emitter, rules).select(f64::NEG_INFINITY, density);
                if self.output != Output::Likelihoods {
                    let of_kept = |arg: &Arg| kept.as_ref().map_or(arg.array.clone(), |kept| arg.array.gather(kept));
                    let columns = [self.masked(density, 0.0), x].into_iter().chain(law.elementwise().map(of_kept));
                    let views: Vec<_> = columns.map(|column| self.pin(&column, len)).collect();
                    self.emitter
                        .program
                        .outputs
                        .extend((0..len).flat_map(|at| views.iter().map(move |view| view.slice(at, 1).at())));
                } else {
                    self.put_out(&self.masked(density, 0.0), len);
                }
            }
        }
        Ok(())
    }

    /// Checks the left side against the support and any bounds, and returns the rules that must wait for the
    /// parameters. `x` holds the elements of `variate` that are `kept`, and `flags` says which are censored.
    fn checked_variate(
        &mut self,
        observation: &'a Observation,
        (variate, x, kept): (&Arg<'a>, &Array, &Kept),
        law: &ScalarLaw<'a>,
        bounds: Option<&Bounds>,
        flags: &Array,
    ) -> Checked<Vec<Rule>> {
        let mut on_variate = law.distribution.support_rules(&mut self.emitter, x);
        let truncated = |broken: Array| Rule { broken, need: "a value within the bounds of `in`" };
        on_variate.extend(bounds.iter().flat_map(|[low, high]| [truncated(x.below(low)), truncated(x.above(high))]));
        // A limit need not be a value that could occur.
        on_variate.iter_mut().filter(|_| !flags.is(0.0)).for_each(|rule| rule.broken = flags.select(0.0, &rule.broken));
        if x.known().is_some() {
            on_variate.insert(0, Rule { broken: 1.0 - (x * 0.0).with(Equal, 0.0), need: "a finite number" });
        }
        if let Some((at, rule)) =
            on_variate.iter().find_map(|rule| Some((first_broken(rule, kept)?, rule))).filter(|_| self.masks.is_empty())
        {
            let found = self.element_as_written(&observation.variate, variate, at)?;
            let help = match self.context.variable_of(variate).and_then(|own| own.labels()?.affirmative()) {
                Some(label) => format!(
                    "it holds the codes of labels; for 0 and 1, write `({} == \"{}\")`",
                    variate.text(),
                    excerpt(label)
                ),
                None => "correct the data, or choose a distribution that allows it".to_owned(),
            };
            return Err(variate.span.error(format!("{found}, but `{}` needs {}", law.name, rule.need)).help(help));
        }
        Ok(on_variate)
    }

    fn observe_rows(
        &mut self,
        observation: &'a Observation,
        variate: &Arg<'a>,
        law: &VectorLaw<'a>,
        span: Span,
    ) -> Checked<()> {
        let (mut rows, shape) = self.rows(law, variate)?;
        if law.form.space == Space::Counts {
            self.note_count(variate, || format!("`{}` is a distribution of whole numbers", law.name))?;
        }
        let axes = law.form.space.axes();
        if shape.len() + axes != variate.shape.len() {
            return Err(variate
                .wrong_shape("the arguments have several rows")
                .help("give one vector, or a row for each row on the left"));
        }
        let (all, width) = (rows.count, rows.n.pow(axes as u32));
        let mut kept = self.complete_groups(variate, width);
        if self.is_pointwise() {
            if variate.array.known().is_none() {
                return Ok(());
            }
            let (complete, is_discrete) = (kept, law.form.space == Space::Counts);
            kept = self.chosen_groups(&complete, all);
            let entry = Entry { observation, site: span, variate, kept: &complete, width, axes, is_discrete };
            self.record(entry, self.output == Output::Likelihoods)?;
        }
        let kept_rows: Vec<usize> =
            kept.as_ref().map_or_else(|| (0..all).collect(), |kept| kept.iter().map(|&row| row as usize).collect());
        let elements = || kept_rows.iter().flat_map(|row| row * width..(row + 1) * width);
        if kept.is_some() {
            let vectors = rows
                .arguments
                .iter_mut()
                .zip(law.form.roles)
                .filter(|(_, role)| **role == Role::Vector)
                .map(|(argument, _)| argument);
            vectors.chain([&mut rows.x]).for_each(|array| *array = array.pick(elements()));
            rows.count = kept_rows.len();
        }
        let count = rows.count;
        self.count_observations(variate, count, all);
        match self.output {
            Output::Density => {
                let densities = self.row_densities(law, rows, Some((variate, &kept)))?;
                let total = self.emitter.sum(&densities, count);
                self.add_to_target(total, span)
            }
            Output::Likelihoods if count > 0 => {
                let densities = self.row_densities(law, rows, None)?;
                self.put_out(&self.masked(densities, 0.0), count);
                Ok(())
            }
            Output::Predictions if count > 0 => {
                let former = |own: &f64| {
                    let cell = missing::origin(*own)?;
                    Some(self.context.scenario.former.get(&cell.variable)?[cell.element]).filter(|old| !old.is_nan())
                };
                if let Some(x) = rows.x.expanded(count * width).filter(|_| law.form.space == Space::Counts) {
                    rows.x = Array::data(x.iter().map(|own| former(own).unwrap_or(*own)).collect::<Vec<f64>>());
                }
                let draws = (law.form.draw)(&mut self.emitter, &rows);
                self.put_out(&self.masked(draws, f64::NAN), count * width);
                Ok(())
            }
            _ => Ok(()),
        }
    }

    /// "`y[14]` is -1", with the element's place in the data and not in some slice of it.
    fn element_as_written(&mut self, expr: &'a Expr, variate: &Arg<'a>, element: usize) -> Checked<String> {
        Ok(match self.origin(expr)? {
            Some((name, part)) => Arg { value: self.value_of(name)?.clone(), span: name.span, context: self.context }
                .element_is(part.position(element) as usize),
            None => variate.element_is(element),
        })
    }
}

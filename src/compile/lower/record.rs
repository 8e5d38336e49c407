//! Records what each output of a program of predictions or likelihoods is.

use super::Lowering;
use super::law::Kept;
use crate::compile::array::Numbers;
use crate::compile::index::Selection;
use crate::compile::missing::is_missing;
use crate::compile::observed::{Observed, Series};
use crate::compile::value::Arg;
use crate::syntax::ast::{Expr, ExprKind, Name, Observation};
use crate::syntax::{Checked, Span};

/// Some groups of elements on the left of a `~`, and what they share.
pub struct Entry<'e, 'a> {
    pub observation: &'a Observation,
    pub site: Span,
    pub variate: &'e Arg<'a>,
    /// Which groups they are, if not all, and the elements in each.
    pub kept: &'e Kept,
    pub width: usize,
    /// The last axes of the variate that lie within a group.
    pub axes: usize,
    pub is_discrete: bool,
}

impl<'a> Lowering<'a> {
    /// The groups of `width` elements that count, if not all: those with none missing.
    pub(super) fn complete_groups(&self, x: &Arg, width: usize) -> Kept {
        let has_gaps = |values: &&[f64]| values.iter().copied().any(is_missing);
        let values = x.array.known().filter(|_| !self.context.scenario.has_missing).filter(has_gaps)?;
        let complete = |&group: &usize| values.len() > 1 && !has_gaps(&&values[group * width..][..width]);
        Some(Numbers::new((0..x.len() / width).filter(complete).map(|group| group as f64).collect::<Vec<f64>>()))
    }

    /// Those of them that the scenario has chosen.
    pub(super) fn chosen_groups(&self, kept: &Kept, groups: usize) -> Kept {
        let Some(chosen) = &self.context.scenario.chosen else { return kept.clone() };
        let all =
            (0..kept.as_ref().map_or(groups, |kept| kept.len())).zip(chosen.iter().skip(self.layout.observed.units));
        let group = |(at, _): (usize, _)| kept.as_ref().map_or(at as f64, |kept| kept[at]);
        Some(Numbers::new(all.filter(|(_, is_chosen)| **is_chosen).map(group).collect::<Vec<f64>>()))
    }

    /// The named array that an expression is part of, and which part.
    pub(super) fn origin(&mut self, expr: &'a Expr) -> Checked<Option<(&'a Name, Selection)>> {
        Ok(match &expr.kind {
            ExprKind::Name(name) => Some((name, Selection::whole(&self.value_of(name)?.shape))),
            ExprKind::Index(base, indices) => match self.origin(base)? {
                Some((name, whole)) => Some((name, self.select(&whole, indices, base.span, expr.span)?)),
                None => None,
            },
            _ => None,
        })
    }

    /// Records the outputs that are about to be put out: one for each element of the chosen groups, or if `is_by_group`,
    /// for each group.
    pub(super) fn record(&mut self, entry: Entry<'_, 'a>, is_by_group: bool) -> Checked<()> {
        let Entry { observation, site, variate, kept, width, axes, is_discrete } = entry;
        // A name declared in a loop stands for other data at each turn.
        let origin =
            self.origin(&observation.variate)?.filter(|(name, _)| self.context.declarations[name.id].is_global);
        let (mut series, mut stride) = (Series { name: String::new(), shape: vec![0] }, 1);
        match &origin {
            Some((name, part)) => {
                series = Series { name: name.text.clone(), shape: self.value_of(name)?.shape.to_vec() };
                let outer = series.shape.len().saturating_sub(axes);
                // A slice of a vector is one observation among others of that vector.
                if is_by_group && part.shape.ends_with(&series.shape[outer..]) {
                    stride = series.shape.drain(outer..).product();
                }
            }
            None => series.name = format!("line_{}", self.line_of(site, &observation.variate)),
        }
        let flags = observation.censored.as_ref().map(|flags| self.expr(flags)).transpose()?;
        let censoring = |at: usize| match &flags {
            Some(flags) => {
                flags.array.known_at(at.min(flags.len().max(1) - 1)).filter(|own| !own.is_nan()).map(|own| own as i8)
            }
            None => Some(0),
        };
        let (observed, chosen) = (&mut self.layout.observed, &self.context.scenario.chosen);
        let series = observed.series.insert_full(series).0;
        let (count, mut output) = (self.unnamed.entry(series).or_default(), self.emitter.program.outputs.len());
        for at in 0..kept.as_ref().map_or(variate.len() / width, |kept| kept.len()) {
            let (first, unit) = (width * kept.as_ref().map_or(at, |kept| kept[at] as usize), observed.units);
            let (own, outputs) = (*count, if is_by_group { 1 } else { width });
            (*count, observed.units) = (own + outputs, unit + 1);
            if chosen.as_ref().is_some_and(|chosen| chosen.get(unit) != Some(&true)) {
                continue;
            }
            observed.all.extend((0..width).map(|within| {
                let k = if is_by_group { 0 } else { within };
                let element = origin.as_ref().map_or(own + k, |(_, part)| part.position(first + k) as usize / stride);
                Observed {
                    site,
                    series: series as u32,
                    element: element as u32,
                    unit: unit as u32,
                    output: (output + k) as u32,
                    value: variate.array.known_at(first + within).unwrap_or(f64::NAN),
                    place: Self::place_of(variate, first + within),
                    censoring: censoring(first + within),
                    is_discrete,
                    is_joint: axes > 0,
                }
            }));
            output += outputs;
        }
        Ok(())
    }

    /// Finding a line takes a walk through the text, so it is done once for each statement.
    fn line_of(&mut self, site: Span, variate: &Expr) -> usize {
        *self.lines.entry(site).or_insert_with(|| self.context.source.line(variate.span))
    }
}

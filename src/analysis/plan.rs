//! A program of predictions or log likelihoods, with its outputs sorted into columns.

use crate::compile::missing::{self, Cell};
use crate::compile::observed::{Observations, Observed};
use crate::compile::scenario::Scenario;
use crate::compile::{Layout, Output};
use crate::density::Evaluator;
use crate::math::stats;
use crate::model::Design;
use crate::syntax::Diagnostic;
use crate::{Draws, Result};
use std::sync::Arc;

pub struct Plan {
    program: Evaluator,
    pub layout: Layout,
    output: Output,
    /// The first observation of each column: series in order of appearance, and elements in the order of Stan's columns.
    pub columns: Vec<Observed>,
    /// The column of each output. An observation that stands in several branches has several.
    homes: Vec<usize>,
}

/// The rows of parameters that a program with this layout takes.
pub fn parameter_rows(layout: &Layout, draws: &Draws) -> Result<Vec<f64>> {
    draws.rows_of(&layout.parameters.iter().flat_map(|own| own.quantity.column_names()).collect::<Vec<String>>())
}

impl Plan {
    pub fn new(design: &Design, output: Output, scenario: &Scenario) -> std::result::Result<Plan, Diagnostic> {
        let (program, layout) = design.program(output, scenario)?;
        let observed = &layout.observed;
        let firsts: Vec<&Observed> = observed.all.chunk_by(|a, b| a.output == b.output).map(|own| &own[0]).collect();
        let key = |own: &&Observed| {
            let (shape, element) = (&observed.series[own.series as usize].shape, own.element as usize);
            let in_stan =
                || observed.indices(own).iter().zip(shape).rev().fold(0, |at, (index, size)| at * size + index - 1);
            f64::from(own.series) * f64::from(u32::MAX) + if shape.len() > 1 { in_stan() } else { element } as f64
        };
        let keys: Vec<f64> = firsts.iter().map(key).collect();
        let (mut columns, mut homes) = (Vec::new(), vec![0; keys.len()]);
        for outputs in stats::order(&keys).chunk_by(|&a, &b| keys[a] == keys[b]) {
            outputs.iter().for_each(|&at| homes[at] = columns.len());
            columns.push(*firsts[outputs[0]]);
        }
        Ok(Plan { program, layout, output, columns, homes })
    }

    /// The plan of a design's observations as they stand.
    pub fn whole(design: &Design, output: Output) -> Result<Plan> {
        Plan::part(design, output, None)
    }

    /// The same for the units in a mask, such as [`Plan::choose`] gives.
    pub fn part(design: &Design, output: Output, chosen: Option<Arc<[bool]>>) -> Result<Plan> {
        Plan::new(design, output, &Scenario { chosen, ..Scenario::default() }).map_err(|error| design.error(&error))
    }

    pub fn observed(&self) -> &Observations {
        &self.layout.observed
    }

    pub fn names(&self) -> Vec<String> {
        self.columns.iter().map(|own| self.observed().column(own)).collect()
    }

    /// For each column, any missing value that it needs.
    pub fn gaps(&self) -> Vec<Option<Cell>> {
        let mut gaps = vec![None; self.columns.len()];
        for (gap, &home) in missing::reaching_outputs(&self.program.program).into_iter().zip(&self.homes) {
            gaps[home] = gaps[home].or(gap);
        }
        gaps
    }

    /// The mask that chooses some columns, from a plan that has every unit.
    pub fn choose(&self, is_chosen: impl Fn(usize, &Observed) -> bool) -> Option<Arc<[bool]>> {
        let wanted: Vec<bool> = self.columns.iter().enumerate().map(|(at, own)| is_chosen(at, own)).collect();
        let mut units = vec![false; self.observed().units];
        self.observed().all.iter().for_each(|own| units[own.unit as usize] |= wanted[self.homes[own.output as usize]]);
        Some(units.into())
    }

    /// The program's own outputs, a row for each draw.
    pub fn outputs(&self, draws: &Draws, seed: u64) -> Result<Vec<f64>> {
        Draws::check_size(draws.len(), self.homes.len())?;
        // Another stream than the one that may have drawn the parameters.
        Ok(self.program.outputs(&parameter_rows(&self.layout, draws)?, draws.len(), !seed))
    }

    /// The columns, a row for each draw.
    pub fn values(&self, draws: &Draws, seed: u64) -> Result<Vec<f64>> {
        let outputs = self.outputs(draws, seed)?;
        if self.homes.iter().copied().eq(0..self.homes.len()) {
            return Ok(outputs);
        }
        let is_sum = self.output == Output::Likelihoods;
        let mut merged = vec![if is_sum { 0.0 } else { f64::NAN }; draws.len() * self.columns.len()];
        for (row, merged) in outputs.chunks_exact(self.homes.len()).zip(merged.chunks_exact_mut(self.columns.len())) {
            for (&value, &home) in row.iter().zip(&self.homes) {
                let old = merged[home];
                merged[home] = if is_sum {
                    old + value
                } else if old.is_nan() {
                    value
                } else {
                    old
                };
            }
        }
        Ok(merged)
    }

    /// The same under their names.
    pub fn table(&self, draws: &Draws, seed: u64) -> Result<Draws> {
        Ok(Draws::new(self.names(), draws.len(), self.values(draws, seed)?))
    }
}

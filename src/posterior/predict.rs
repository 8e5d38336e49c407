//! Predictive draws, pointwise log likelihoods and ODE trajectories, at each of some draws.

use super::Draws;
use crate::compile::{Curve, Input, Observed, Output, column_name};
use crate::{Model, Result, limits};
use std::collections::HashMap;

/// A column for each observation.
pub struct Pointwise {
    pub observed: Vec<Observed>,
    pub draws: Draws,
}

/// Runs one of the model's programs at each draw.
fn outputs(model: &Model, draws: &Draws, output: Output, seed: u64) -> Result<(Vec<f64>, crate::compile::Layout)> {
    let (program, layout) = model.program(Input::Declared, output)?;
    Draws::check_size(draws.len(), program.program.outputs.len())?;
    Ok((program.outputs(&draws.rows_of(&model.parameter_columns())?, draws.len(), seed), layout))
}

/// The most draws whose predictions or log likelihoods fit in one table.
pub fn most_draws(model: &Model) -> Result<usize> {
    let width = model.program(Input::Declared, Output::Predictions)?.1.observed.len();
    Ok((limits::TABLE / width.max(1)).max(1))
}

/// An observation that stands in several branches has several outputs, which `merge` makes one.
fn pointwise(
    model: &Model,
    draws: &Draws,
    output: Output,
    seed: u64,
    blank: f64,
    merge: fn(f64, f64) -> f64,
) -> Result<Pointwise> {
    let (values, layout) = outputs(model, draws, output, seed)?;
    // Variables in order of appearance, and their elements in the order of Stan's columns.
    let mut rank: HashMap<&str, usize> = HashMap::new();
    let mut keys: Vec<(usize, Vec<usize>)> = Vec::new();
    for observed in &layout.observed {
        let next = rank.len();
        keys.push((*rank.entry(&observed.variable).or_insert(next), observed.indices.iter().rev().copied().collect()));
    }
    let mut distinct: Vec<usize> = (0..keys.len()).collect();
    distinct.sort_by_key(|&at| &keys[at]);
    distinct.dedup_by_key(|at| &keys[*at]);
    let columns: Vec<usize> = keys.iter().map(|key| distinct.partition_point(|&at| keys[at] < *key)).collect();

    let mut merged = vec![blank; draws.len() * distinct.len()];
    for (row, merged) in values.chunks_exact(columns.len().max(1)).zip(merged.chunks_exact_mut(distinct.len().max(1))) {
        row.iter().zip(&columns).for_each(|(&value, &column)| merged[column] = merge(merged[column], value));
    }
    let observed: Vec<Observed> = distinct.iter().map(|&at| layout.observed[at].clone()).collect();
    let names = observed.iter().map(|observed| column_name(&observed.variable, &observed.indices)).collect();
    Ok(Pointwise { draws: Draws::new(names, draws.len(), merged), observed })
}

/// New data for every observation.
pub fn predictions(model: &Model, draws: &Draws, seed: u64) -> Result<Pointwise> {
    // Another stream than the one that may have drawn the parameters.
    pointwise(
        model,
        draws,
        Output::Predictions,
        !seed,
        f64::NAN,
        |first, next| if first.is_nan() { next } else { first },
    )
}

pub fn log_likelihoods(model: &Model, draws: &Draws) -> Result<Pointwise> {
    pointwise(model, draws, Output::Likelihoods, 0, 0.0, |sum, next| sum + next)
}

/// One state of one solve, with its values at each time of a fine grid.
pub struct Trajectory {
    pub curve: Curve,
    /// Which solve of its `ode` this is, from 1.
    pub solve: usize,
    /// For each time, the value at each draw.
    pub values: Vec<Vec<f64>>,
}

pub fn trajectories(model: &Model, draws: &Draws) -> Result<Vec<Trajectory>> {
    let (values, layout) = outputs(model, draws, Output::Trajectories, 0)?;
    let (width, mut first, mut solves) = (values.len() / draws.len().max(1), 0, HashMap::new());
    let trajectory = |curve: Curve| {
        let at_time = |time: usize| values[first + time..].iter().step_by(width).copied().collect();
        let values = (0..curve.times.len()).map(at_time).collect();
        first += curve.times.len();
        Trajectory {
            solve: *solves.entry(curve.name.clone()).and_modify(|solve| *solve += 1).or_insert(1),
            curve,
            values,
        }
    };
    Ok(layout.curves.into_iter().map(trajectory).collect())
}

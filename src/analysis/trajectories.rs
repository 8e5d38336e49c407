//! The states of ODEs along a fine grid of times, which has a point on each side of every event.

use super::plan::parameter_rows;
use super::query::{Query, Subject};
use crate::compile::scenario::Scenario;
use crate::compile::{Curve, Layout, Output};
use crate::density::Evaluator;
use crate::density::ode::system::{Ode, Stop};
use crate::math::stats;
use crate::model::Design;
use crate::text::{counted, number};
use crate::{Draws, Error, Fit, Result, parallel};
use std::collections::HashMap;
use std::io::{self, Write};
use std::sync::Arc;

pub const BANDS: [f64; 5] = [0.05, 0.25, 0.5, 0.75, 0.95];
/// Draws, where none are asked for, and those that show where a curve jumps.
const USUAL_DRAWS: usize = 1000;
const SCOUTING_DRAWS: usize = 48;
/// How far after an event its second point lies, as a share of the grid's length.
const JUST_AFTER: f64 = 1e-9;
/// Events that parameters move have no one time. A step of the grid over which a median moves by this share of its
/// range is cut into so many parts, up to so many times, while the grid stays under so many points.
const STEEP: f64 = 0.04;
const PARTS: usize = 8;
const REFINEMENTS: usize = 5;
const MOST_POINTS: usize = 3000;
/// With this many stops or more, jumps get no points of their own, which would crowd the grid.
const MANY_STOPS: usize = MOST_POINTS / 4;

/// One state of one solve.
#[derive(Clone, Debug)]
pub struct Trajectory {
    pub name: String,
    /// Which solve of its `ode` this is, from 1.
    pub solve: usize,
    /// Each time, with the quantiles in [`BANDS`].
    pub points: Vec<(f64, [f64; 5])>,
}

/// Quantiles of each state of each solve, before any measurement noise.
#[derive(Clone, Debug)]
pub struct Trajectories {
    pub(crate) all: Vec<Trajectory>,
    notes: Vec<String>,
}

/// The quantiles in [`BANDS`], of the values that are finite.
pub fn bands(values: impl IntoIterator<Item = f64>) -> [f64; 5] {
    let sorted = stats::sorted(values.into_iter().filter(|value| value.is_finite()));
    BANDS.map(|probability| stats::quantile(&sorted, probability))
}

/// The quantiles at each time of each curve, and how many draws failed anywhere.
fn solved(program: &Evaluator, layout: &Layout, draws: &Draws) -> Result<(Vec<Vec<[f64; 5]>>, usize)> {
    let width = program.program.outputs.len();
    Draws::check_size(draws.len(), width)?;
    let values = program.outputs(&parameter_rows(layout, draws)?, draws.len(), 0);
    let mut all = parallel::map(width, &|at| bands(values[at..].iter().step_by(width).copied())).into_iter();
    let failed = values.chunks_exact(width).filter(|row| row.iter().any(|value| !value.is_finite())).count();
    Ok((layout.curves.iter().map(|curve| all.by_ref().take(curve.times.len()).collect()).collect(), failed))
}

/// The times at and just after each event whose time the data gives, and each jump if they are few.
fn around_stops(ode: &Ode, end: f64) -> Vec<f64> {
    let is_shown = |stop: &&Stop| stop.time < end && (stop.event != Stop::JUMP || ode.stops.len() < MANY_STOPS);
    // Far from 0, so small a share could be lost to rounding.
    let after =
        |time: f64| (time + JUST_AFTER * (end - ode.start)).max(time + 64.0 * f64::EPSILON * time.abs()).min(end);
    ode.stops.iter().filter(is_shown).flat_map(|stop| [stop.time, after(stop.time)]).collect()
}

/// The times that cut each steep step of a curve into parts.
fn within_steep_steps(curve: &Curve, quantiles: &[[f64; 5]]) -> Vec<f64> {
    let medians = stats::sorted(quantiles.iter().map(|own| own[2]));
    let (range, length) =
        (medians[medians.len() - 1] - medians[0], curve.times[curve.times.len() - 1] - curve.times[0]);
    let steps = curve.times.windows(2).zip(quantiles.windows(2));
    let steep = steps.filter(|(times, own)| {
        (own[1][2] - own[0][2]).abs() > STEEP * range && times[1] - times[0] > 2.0 * JUST_AFTER * length
    });
    steep
        .flat_map(|(times, _)| (1..PARTS).map(|k| times[0] + (times[1] - times[0]) * k as f64 / PARTS as f64))
        .collect()
}

/// Trajectories at a fit's draws, or with none, at draws from the prior.
pub fn trajectories(design: &Design, posterior: Option<&Draws>, query: &Query) -> Result<Trajectories> {
    if query.until.is_some_and(|until| !until.is_finite()) {
        return Err(Error::Setting("a forecast needs a finite time to end at".to_owned()));
    }
    let subject = Subject::new(design, posterior, query)?;
    let lowered = |grids: &[Vec<f64>]| {
        let scenario = Scenario { until: query.until, grids: Arc::new(grids.to_vec()), ..Scenario::default() };
        let (program, layout) =
            subject.design().program(Output::Trajectories, &scenario).map_err(|error| subject.error(error))?;
        let gap = crate::compile::missing::reaching_outputs(&program.program).into_iter().flatten().next();
        match gap.zip(layout.ode_sites.first()) {
            Some((cell, site)) => Err(subject.error(super::generate::lack(subject.design(), *site, cell))),
            None => Ok((program, layout)),
        }
    };
    let (mut program, mut layout) = lowered(&[])?;
    if layout.curves.is_empty() {
        return Err(Error::Data(match (query.until, program.program.odes.first()) {
            (Some(until), Some(ode)) => {
                format!("the solve starts at {}, so it cannot end at {}", number(ode.start), number(until))
            }
            _ => "the model solves no ODE over a stretch of time, so it has no trajectories".to_owned(),
        }));
    }
    let (odes, mut notes) = (&program.program.odes, subject.notes(&layout));
    if query.until.is_some() && odes.iter().any(|ode| ode.is_periodic) {
        notes.push("an `ode` with a `period` repeats for ever, so one cycle of it is given".to_owned());
    }
    let mut grids = vec![Vec::new(); odes.len()];
    for curve in &layout.curves {
        grids[curve.solve] = around_stops(&odes[curve.solve], stats::max(&curve.times));
    }
    let moves =
        |ode: &Ode| !ode.triggers.conditions.is_empty() || ode.events.iter().any(|event| event.moving_time.is_some());
    let is_moving: Vec<bool> = odes.iter().map(moves).collect();
    if grids.iter().any(|grid| !grid.is_empty()) {
        (program, layout) = lowered(&grids)?;
    }
    for _ in (0..REFINEMENTS).filter(|_| is_moving.contains(&true)) {
        let draws = subject.draws(SCOUTING_DRAWS, program.program.outputs.len(), &mut Vec::new())?.head(SCOUTING_DRAWS);
        let curves = layout.curves.iter().zip(solved(&program, &layout, &draws)?.0);
        for (curve, quantiles) in curves.filter(|(curve, _)| is_moving[curve.solve] && curve.times.len() < MOST_POINTS)
        {
            grids[curve.solve].extend(within_steep_steps(curve, &quantiles));
        }
        (program, layout) = lowered(&grids)?;
    }
    let draws = subject.draws(USUAL_DRAWS, program.program.outputs.len(), &mut notes)?;
    let (quantiles, failed) = solved(&program, &layout, &draws)?;
    notes.extend(
        (failed > 0).then(|| {
            format!("a solve failed at {failed} of {}, which the bands leave out", counted(draws.len(), "draw"))
        }),
    );
    let mut counts = HashMap::new();
    let trajectory = |(curve, quantiles): (&Curve, Vec<[f64; 5]>)| {
        let is_earlier =
            |(ode, before): &&(String, usize)| *before <= curve.solve && curve.name.split('.').next() == Some(ode);
        let solved = *counts.entry(curve.name.clone()).and_modify(|count| *count += 1).or_insert(1);
        let solve = solved + layout.idle_solves.iter().filter(is_earlier).count();
        Trajectory { name: curve.name.clone(), solve, points: curve.times.iter().copied().zip(quantiles).collect() }
    };
    Ok(Trajectories { all: layout.curves.iter().zip(quantiles).map(trajectory).collect(), notes })
}

impl Trajectories {
    /// What a user should know of how they were made.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// Writes a table with the columns `state`, `solve`, `time`, `q5`, `q25`, `q50`, `q75` and `q95`.
    ///
    /// # Errors
    /// If the writer fails.
    pub fn write_csv(&self, mut writer: impl Write) -> io::Result<()> {
        writeln!(writer, "state,solve,time,q5,q25,q50,q75,q95")?;
        for Trajectory { name, solve, points } in &self.all {
            for (time, quantiles) in points {
                writeln!(writer, "{name},{solve},{},{}", number(*time), quantiles.map(number).join(","))?;
            }
        }
        Ok(())
    }
}

impl Fit {
    /// The states of the model's ODEs through time, as far as [`Query::until`] and under any new data.
    ///
    /// # Errors
    /// If the model solves no ODE, or its inputs do not reach so far.
    pub fn trajectories(&self, query: &Query) -> Result<Trajectories> {
        trajectories(&self.model().design(), Some(self.draws()), query)
    }
}

impl Design {
    /// The same as [`Fit::trajectories`], with the parameters drawn from the prior.
    ///
    /// # Errors
    /// As for that, or if a parameter has no prior.
    pub fn trajectories(&self, query: &Query) -> Result<Trajectories> {
        trajectories(self, None, query)
    }
}

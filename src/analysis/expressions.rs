//! The statistics of names and expressions that a user asks for.

use crate::posterior::legend::{Interval, Legend};
use crate::posterior::summary::Statistics;
use crate::{Draws, Model, Result};

/// The statistics of every element of each, at some draws. Unlike a whole summary, it may have `lp__`.
pub fn statistics_of(model: &Model, draws: &Draws, names: &[String], interval: Interval) -> Result<Vec<Statistics>> {
    let mut statistics = Vec::new();
    for name in names {
        let values = model.values_of(name, draws)?;
        let (legend, columns) = (Legend { interval, ..values.legend }, values.draws.columns().iter().enumerate());
        statistics.extend(columns.map(|(at, name)| Statistics::new(name, &values.draws.column_at(at), &legend)));
    }
    Ok(statistics)
}

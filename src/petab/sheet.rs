//! The measurements as one table: a row for each period, time and replicate, and a column for each observable.

use super::math::Math;
use super::observables::Observables;
use super::page::Names;
use super::periods::Schedule;
use super::table::Row;
use super::vocabulary::Vocabulary;
use crate::text::{excerpt, grouped, number};
use crate::{Result, limits};
use indexmap::IndexMap;
use std::collections::{BTreeMap, HashMap};

struct Measurement {
    /// The period, the [`rank`] of its time, and the replicate.
    row: (usize, u64, usize),
    value: f64,
    placeholders: Vec<Math>,
}

pub struct Measurements {
    /// By observable.
    all: BTreeMap<usize, Vec<Measurement>>,
    /// The period and time of each row.
    rows: BTreeMap<(usize, u64, usize), f64>,
}

/// What a placeholder stands for.
pub enum Filling {
    Same(Math),
    /// A column of numbers, or one of positions among these.
    Column(String, Option<Vec<Math>>),
}

/// One observable's column, and its placeholders.
pub struct Series {
    pub observable: usize,
    pub name: String,
    pub fillings: Vec<Filling>,
}

/// Bits that rise as the numbers do.
fn rank(time: f64) -> u64 {
    let bits = (time + 0.0).to_bits();
    if time < 0.0 { !bits } else { bits | 1 << 63 }
}

impl Measurements {
    pub fn read<'t>(
        rows: &[&'t Row],
        observables: &Observables,
        schedule: &mut Schedule<'t>,
        vocabulary: &mut Vocabulary,
    ) -> Result<Measurements> {
        let (mut own, mut counts) = (Measurements { all: BTreeMap::new(), rows: BTreeMap::new() }, HashMap::new());
        for row in rows {
            let ((observable, placeholders), time, value) =
                (observables.of(row, vocabulary)?, row.number("time")?, row.number("measurement")?);
            if !value.is_finite() || value <= 0.0 && observables.0[observable].noise()?.unit.is_some() {
                let id = excerpt(row.need("observableId")?);
                return Err(row.place.error(format!("`{id}` cannot be {} under its noise", number(value))));
            }
            let period = schedule.period_of(row, time, vocabulary)?;
            let replicate =
                *counts.entry((observable, period, rank(time))).and_modify(|count| *count += 1).or_insert(0);
            own.rows.insert((period, rank(time), replicate), time);
            own.all.entry(observable).or_default().push(Measurement {
                row: (period, rank(time), replicate),
                value,
                placeholders,
            });
            if own.rows.len() * own.all.len() > limits::TABLE {
                let limit = grouped(limits::TABLE);
                return Err(row.place.error(format!("the measurements would make a table of more than {limit} cells")));
            }
        }
        Ok(own)
    }

    /// The period and time of each row.
    pub fn times(&self) -> impl Iterator<Item = (usize, f64)> {
        self.rows.iter().map(|((period, ..), time)| (*period, *time))
    }

    /// Adds the columns of each observable to a table.
    pub fn columns(
        &self,
        observables: &Observables,
        names: &mut Names,
        table: &mut IndexMap<String, Vec<String>>,
    ) -> Vec<Series> {
        let positions: HashMap<_, usize> = self.rows.keys().zip(0..).collect();
        let mut series = Vec::new();
        for (&observable, all) in &self.all {
            let mut add = |wish: &str, blank: &str, cell: &dyn Fn(&Measurement) -> f64| {
                let (name, mut cells) = (names.claim(wish), vec![blank.to_owned(); self.rows.len()]);
                all.iter().for_each(|own| cells[positions[&own.row]] = number(cell(own)));
                table.insert(name.clone(), cells);
                name
            };
            let Some((id, described)) = observables.0.get_index(observable) else { continue };
            let name = add(id, "NA", &|own| own.value);
            let filling = |(k, wish): (usize, &String)| {
                let value =
                    |own: &Measurement| if let Math::Number(value) = own.placeholders[k] { value } else { f64::NAN };
                let key = |own: &Measurement| format!("{:?}", own.placeholders[k]);
                let choices: IndexMap<String, Math> =
                    all.iter().map(|own| (key(own), own.placeholders[k].clone())).collect();
                match choices.len() {
                    1 => Filling::Same(choices[0].clone()),
                    _ if all.iter().all(|own| !value(own).is_nan()) => Filling::Column(add(wish, "NA", &value), None),
                    _ => {
                        let position =
                            |own: &Measurement| choices.get_index_of(&key(own)).map_or(1.0, |at| at as f64 + 1.0);
                        Filling::Column(add(wish, "1", &position), Some(choices.into_values().collect()))
                    }
                }
            };
            series.push(Series {
                observable,
                name,
                fillings: described.placeholders().enumerate().map(filling).collect(),
            });
        }
        series
    }
}

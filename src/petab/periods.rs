//! The stretches of time that are solved. Experiments that begin alike share those stretches.

use super::math::Math;
use super::table::Row;
use super::vocabulary::Vocabulary;
use crate::Result;
use crate::text::{excerpt, number, suggestion};
use indexmap::IndexMap;
use std::collections::HashSet;

/// A stretch of time under the same conditions.
pub struct Period {
    pub label: String,
    /// The one that it goes on from.
    pub parent: Option<usize>,
    pub start: f64,
    /// Where others go on from it. `inf` is a steady state.
    pub end: Option<f64>,
    pub changes: IndexMap<String, Math>,
}

/// When a period starts, and the ids of its conditions. `-inf` is a pre-equilibration.
type Stage<'t> = (f64, Vec<&'t str>);

/// A period's parent, the bits of its start and of the next one's, and its conditions.
type Key<'t> = (Option<usize>, [u64; 2], Vec<&'t str>);

pub struct Schedule<'t> {
    version: u8,
    /// What each condition sets, and to what.
    conditions: IndexMap<&'t str, Vec<(&'t Row, &'t str, &'t str)>>,
    experiments: IndexMap<&'t str, Vec<Stage<'t>>>,
    /// The names in the observables' formulas.
    outputs: HashSet<String>,
    pub periods: IndexMap<Key<'t>, Period>,
}

fn unknown<'k>(row: &Row, what: &str, id: &str, known: impl Iterator<Item = &'k &'k str>) -> crate::Error {
    row.place.error(format!("there is no {what} `{}`{}", excerpt(id), suggestion(id, known.copied())))
}

impl<'t> Schedule<'t> {
    pub fn new(
        version: u8,
        [conditions, experiments]: [&'t [Row]; 2],
        outputs: HashSet<String>,
    ) -> Result<Schedule<'t>> {
        let mut own = Schedule {
            version,
            conditions: IndexMap::new(),
            experiments: IndexMap::new(),
            outputs,
            periods: IndexMap::new(),
        };
        for row in conditions {
            let id = row.need("conditionId")?;
            if version == 1 && own.conditions.contains_key(id) {
                return Err(row.place.error(format!("`{}` is in the table twice", excerpt(id))));
            }
            let changes = own.conditions.entry(id).or_default();
            if version == 1 {
                let cells = row.cells().filter(|(header, _)| !matches!(*header, "conditionId" | "conditionName"));
                changes.extend(cells.filter_map(|(target, value)| Some((row, target, value?))));
            } else if row.get("targetId").is_some()
                || row.get("targetValue").is_some()
                || row.cells().all(|(header, _)| header != "targetId")
            {
                changes.push((row, row.need("targetId")?, row.need("targetValue")?));
            }
        }
        for row in experiments {
            let (time, stages) =
                (row.number("time")? + 0.0, own.experiments.entry(row.need("experimentId")?).or_default());
            if time == f64::INFINITY {
                return Err(row.place.error("a period cannot start at `inf`"));
            }
            let at = stages.partition_point(|(own, _)| *own < time);
            if stages.get(at).is_none_or(|(own, _)| *own != time) {
                stages.insert(at, (time, Vec::new()));
            }
            match row.get("conditionId") {
                Some(id) if !own.conditions.contains_key(id) => {
                    return Err(unknown(row, "condition", id, own.conditions.keys()));
                }
                id => stages[at].1.extend(id),
            }
        }
        Ok(own)
    }

    /// The name of a measurement's experiment, and its stages.
    fn stages(&self, row: &'t Row) -> Result<(String, Vec<Stage<'t>>)> {
        if self.version == 1 {
            let ids = [row.get("preequilibrationConditionId"), Some(row.need("simulationConditionId")?)];
            if let Some(id) = ids.into_iter().flatten().find(|id| !self.conditions.contains_key(id)) {
                return Err(unknown(row, "condition", id, self.conditions.keys()));
            }
            let stages = [f64::NEG_INFINITY, 0.0].into_iter().zip(ids).filter_map(|(time, id)| Some((time, vec![id?])));
            return Ok((ids.into_iter().flatten().last().unwrap_or_default().to_owned(), stages.collect()));
        }
        for old in ["simulationConditionId", "preequilibrationConditionId"] {
            if row.get(old).is_some() {
                return Err(row.place.error(format!("version 2 of PEtab has `experimentId` in the place of `{old}`")));
            }
        }
        let Some(id) = row.get("experimentId") else { return Ok(("as is".to_owned(), vec![(0.0, Vec::new())])) };
        let stages = self.experiments.get(id).ok_or_else(|| unknown(row, "experiment", id, self.experiments.keys()))?;
        let after_rest = matches!(stages[..], [(f64::NEG_INFINITY, _)]).then_some((0.0, Vec::new()));
        Ok((id.to_owned(), stages.iter().cloned().chain(after_rest).collect()))
    }

    /// Declares what the conditions set though the model lacks it, so that any formula may read it.
    pub fn declare_outputs(&self, vocabulary: &mut Vocabulary) -> Result<()> {
        let mut read = self.conditions.values().flatten().filter(|(_, target, _)| self.outputs.contains(*target));
        read.try_for_each(|(row, target, _)| vocabulary.target(target, true, &row.place).map(drop))
    }

    fn changes(&self, ids: &[&str], vocabulary: &mut Vocabulary) -> Result<IndexMap<String, Math>> {
        let mut changes = IndexMap::new();
        for (row, target, value) in ids.iter().flat_map(|id| &self.conditions[id]) {
            let id = vocabulary.target(target, false, &row.place)?;
            if changes.insert(id, vocabulary.formula(value, &row.place)?).is_some() {
                return Err(row.place.error(format!("`{}` is set twice at one time", excerpt(target))));
            }
        }
        Ok(changes)
    }

    /// The period that a measurement lies in. It is added, with those before it, if it is new.
    pub fn period_of(&mut self, row: &'t Row, time: f64, vocabulary: &mut Vocabulary) -> Result<usize> {
        let (name, stages) = self.stages(row)?;
        let reached = stages.partition_point(|(start, _)| *start <= time);
        if reached == 0 || stages[reached - 1].0 == f64::NEG_INFINITY {
            return Err(row.place.error(format!("the time {} is before the experiment starts", number(time))));
        }
        let (mut parent, timed) = (None, stages.iter().filter(|(start, _)| start.is_finite()).count());
        for (at, (start, ids)) in stages[..reached].iter().enumerate() {
            let next =
                stages.get(at + 1).map_or(f64::NAN, |(next, _)| if start.is_finite() { *next } else { f64::INFINITY });
            let key = (parent, [start.to_bits(), next.to_bits()], ids.clone());
            if !self.periods.contains_key(&key) {
                let label = match (start.is_finite(), timed) {
                    (false, _) => format!("{} at rest", ids.first().copied().unwrap_or(&name)),
                    (_, 1) => name.clone(),
                    _ => format!("{name} from {}", number(*start)),
                };
                let (start, changes) = (if start.is_finite() { *start } else { 0.0 }, self.changes(ids, vocabulary)?);
                self.periods.insert(key.clone(), Period { label, parent, start, end: None, changes });
            }
            parent = self.periods.get_index_of(&key);
            if at + 1 < reached {
                self.periods[&key].end = Some(next);
            }
        }
        Ok(parent.unwrap_or(0))
    }
}

//! The data that a saved fit holds: the values that were fitted, and what they stand for.

use super::numbers::Numbers;
use crate::data::{Data, Labels, Meaning, Variable, date_text, parse_date};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::sync::Arc;

#[derive(Serialize, Deserialize)]
pub struct SavedVariable<'a> {
    shape: Vec<usize>,
    values: Numbers<'a>,
    file: Option<String>,
    column: String,
    note: Option<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    file_notes: Vec<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    labels: Option<Vec<String>>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    has_levels: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    since: Option<String>,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    missing: BTreeMap<String, Vec<usize>>,
}

impl<'a> SavedVariable<'a> {
    pub fn new(variable: &'a Variable) -> SavedVariable<'a> {
        let Variable { shape, file, column, note, file_notes, .. } = variable.clone();
        SavedVariable {
            shape,
            values: variable.values[..].into(),
            file,
            column,
            note,
            file_notes,
            labels: variable.labels().map(|labels| labels.names.iter().cloned().collect()),
            has_levels: variable.labels().is_some_and(|labels| labels.is_listed),
            since: variable.origin().map(date_text),
            missing: (*variable.markers).clone(),
        }
    }

    /// `None` if it is damaged.
    pub fn variable(self) -> Option<Variable> {
        let SavedVariable { shape, values, file, column, note, file_notes, labels, has_levels, since, missing } = self;
        let meaning = match (labels, since) {
            (Some(names), _) => {
                Meaning::Codes(Arc::new(Labels { names: names.into_iter().collect(), is_listed: has_levels }))
            }
            (None, Some(date)) => Meaning::DaysSince(parse_date(&date)?),
            (None, None) => Meaning::Numbers,
        };
        let (values, markers) = (Arc::new(values.into()), Arc::new(missing));
        Some(Variable { shape, values, meaning, markers, file, column, note, file_notes, warnings: Vec::new() })
    }
}

/// `None` if any is damaged.
pub fn restored(data: BTreeMap<String, SavedVariable>) -> Option<Data> {
    data.into_iter().map(|(name, saved)| Some((name, saved.variable()?))).collect::<Option<Vec<_>>>().map(Data::of)
}

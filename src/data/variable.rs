//! One array of data: its numbers, what they stand for, and where they came from.

use crate::text;
use crate::warning::Warning;
use chrono::{NaiveDateTime, NaiveTime, TimeDelta};
use indexmap::IndexSet;
use std::collections::BTreeMap;
use std::sync::Arc;

const DAY_MILLISECONDS: f64 = 86_400_000.0;

#[derive(Clone, Debug, Default)]
pub struct Variable {
    pub shape: Vec<usize>,
    /// Row by row; NaN where missing.
    pub values: Arc<Vec<f64>>,
    pub meaning: Meaning,
    /// For each text of a `missing` clause, the elements that held it, rising.
    pub markers: Arc<BTreeMap<String, Vec<usize>>>,
    pub file: Option<String>,
    /// Its header or key.
    pub column: String,
    /// How it was read, and how its file was, where that is worth telling.
    pub note: Option<String>,
    pub file_notes: Vec<String>,
    pub warnings: Vec<Warning>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub enum Meaning {
    #[default]
    Numbers,
    Codes(Arc<Labels>),
    DaysSince(NaiveDateTime),
}

#[derive(Debug, Default)]
pub struct Labels {
    /// In the order of their codes, which count from 1.
    pub names: IndexSet<String>,
    /// Whether the user chose that order.
    pub is_listed: bool,
}

impl PartialEq for Labels {
    fn eq(&self, other: &Labels) -> bool {
        self.is_listed == other.is_listed && self.names.as_slice() == other.names.as_slice()
    }
}

impl Labels {
    /// Whether no code stands for one label here and another there.
    pub fn agrees_with(&self, other: &Labels) -> bool {
        self.names.iter().zip(&other.names).all(|(a, b)| a == b)
    }

    /// The label that most likely stands for 1, where the others stand for 0.
    pub fn affirmative(&self) -> Option<&String> {
        let is_yes =
            |name: &&String| ["yes", "y", "true", "success", "present"].contains(&name.to_lowercase().as_str());
        self.names.iter().find(is_yes).or(self.names.first())
    }

    pub fn code(&self, name: &str) -> Option<f64> {
        self.names.get_index_of(name).map(|at| at as f64 + 1.0)
    }

    pub fn name(&self, code: f64) -> Option<&str> {
        self.names.get_index((code as usize).checked_sub(1)?).filter(|_| code.fract() == 0.0).map(String::as_str)
    }
}

pub fn days_between(origin: NaiveDateTime, date: NaiveDateTime) -> f64 {
    (date - origin).num_milliseconds() as f64 / DAY_MILLISECONDS
}

pub fn date_after(origin: NaiveDateTime, days: f64) -> Option<NaiveDateTime> {
    let milliseconds = Some((days * DAY_MILLISECONDS).round()).filter(|own| own.is_finite())?;
    origin.checked_add_signed(TimeDelta::try_milliseconds(milliseconds as i64)?)
}

/// A date with no time if it is at midnight.
pub fn date_text(date: NaiveDateTime) -> String {
    if date.time() == NaiveTime::MIN { date.date().to_string() } else { date.to_string() }
}

impl Variable {
    /// A vector of numbers.
    pub fn new(values: Vec<f64>, note: Option<String>) -> Variable {
        Variable { shape: vec![values.len()], values: Arc::new(values), note, ..Variable::default() }
    }

    /// Whether there are as many values as the shape says.
    pub fn is_consistent(&self) -> bool {
        self.shape.iter().try_fold(1usize, |count, &size| count.checked_mul(size)) == Some(self.values.len())
    }

    pub fn is_blank(&self) -> bool {
        self.values.iter().all(|value| value.is_nan())
    }

    pub fn labels(&self) -> Option<&Labels> {
        if let Meaning::Codes(labels) = &self.meaning { Some(labels) } else { None }
    }

    pub fn origin(&self) -> Option<NaiveDateTime> {
        if let Meaning::DaysSince(origin) = self.meaning { Some(origin) } else { None }
    }

    /// Makes dates count from another day.
    pub fn count_from(&mut self, origin: NaiveDateTime) {
        let Some(old) = self.origin() else { return };
        if old != origin {
            let moved = |&days: &f64| date_after(old, days).map_or(f64::NAN, |date| days_between(origin, date));
            self.values = Arc::new(self.values.iter().map(moved).collect());
        }
        self.meaning = Meaning::DaysSince(origin);
        self.note = Some(format!("dates read as days since {}", date_text(origin)));
    }

    /// The same data in another shape, with every value missing.
    pub fn blanked(&self, shape: &[usize]) -> Variable {
        let markers = Arc::new(self.markers.keys().map(|text| (text.clone(), Vec::new())).collect());
        let values = Arc::new(vec![f64::NAN; shape.iter().product()]);
        Variable { shape: shape.to_vec(), values, markers, warnings: Vec::new(), ..self.clone() }
    }

    /// Changes one element. `marker` is the text that it holds, if it is missing.
    pub fn set(&mut self, element: usize, value: f64, marker: Option<&str>) {
        let old = std::mem::replace(&mut Arc::make_mut(&mut self.values)[element], value);
        if self.markers.is_empty() || !old.is_nan() && marker.is_none() {
            return;
        }
        for (text, held) in Arc::make_mut(&mut self.markers) {
            match (held.binary_search(&element), marker == Some(text)) {
                (Ok(at), false) => drop(held.remove(at)),
                (Err(at), true) => held.insert(at, element),
                _ => {}
            }
        }
    }

    /// An element as a person would write it; empty if it is missing.
    pub fn shown(&self, element: usize) -> String {
        let value = self.values[element];
        self.text_at(element).unwrap_or_else(|| if value.is_nan() { String::new() } else { text::number(value) })
    }

    /// The text that an element stands for: a label, a date, or a text that is listed as missing.
    pub fn text_at(&self, element: usize) -> Option<String> {
        match (self.values[element], &self.meaning) {
            (value, _) if value.is_nan() => {
                self.markers.iter().find(|(_, held)| held.binary_search(&element).is_ok()).map(|(text, _)| text.clone())
            }
            (code, Meaning::Codes(labels)) => labels.name(code).map(str::to_owned),
            (days, Meaning::DaysSince(origin)) => date_after(*origin, days).map(date_text),
            (_, Meaning::Numbers) => None,
        }
    }

    /// "`dose` in trial.csv"
    pub fn place(&self) -> String {
        let file = self.file.as_ref().map_or_else(String::new, |file| format!(" in {file}"));
        format!("`{}`{file}", text::excerpt(&self.column))
    }

    /// "row 3 of `dose` in trial.csv"
    pub fn describe(&self, element: usize) -> String {
        let width = self.shape.iter().skip(1).product::<usize>().max(1);
        match self.shape.len() {
            0 => self.place(),
            1 => format!("row {} of {}", element + 1, self.place()),
            _ => format!("row {}, element {} of {}", element / width + 1, element % width + 1, self.place()),
        }
    }
}

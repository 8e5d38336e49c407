//! Data as people save it: tables, workbooks, Stan's JSON and R's dumps.
//!
//! Where a file could be read in two ways, it is refused with the cause. Nothing is guessed silently.

mod cells;
mod column;
mod dates;
mod delimited;
mod dump;
mod file;
mod forms;
mod header;
mod json;
mod labels;
mod nested;
mod numbers;
mod request;
mod rows;
mod table;
mod variable;
mod workbook;
pub mod write;

pub use dates::parse_date;
pub use file::DataFile;
pub use labels::alike;
pub use nested::Nested;
pub use request::Request;
pub use variable::{Labels, Meaning, Variable, date_after, date_text, days_between};

use std::collections::BTreeMap;
use std::path::PathBuf;

/// Data for a model, given from outside it. It overrides the model's own by name, and a later
/// entry overrides an earlier one.
///
/// ```
/// let data = vips::Data::new().array("y", &[3], vec![1.2, 0.4, f64::NAN]);
/// let model = vips::Model::from_text("data y; param m ~ normal(0, 1); y ~ normal(m, 1)", &data)?;
/// assert_eq!(model.dimension(), 1);
/// # Ok::<(), vips::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Data {
    pub(crate) entries: Vec<Entry>,
    pub(crate) levels: BTreeMap<String, Vec<String>>,
}

#[derive(Clone, Debug)]
pub enum Entry {
    File(PathBuf),
    Array(String, Box<Variable>),
}

impl Data {
    /// No data.
    pub fn new() -> Data {
        Data::default()
    }

    /// Adds the columns of a table, or the keys of a JSON object.
    #[must_use]
    pub fn file(mut self, path: impl Into<PathBuf>) -> Data {
        self.entries.push(Entry::File(path.into()));
        self
    }

    /// Adds one array, row by row. A scalar has an empty shape, and NaN is a missing value.
    #[must_use]
    pub fn array(mut self, name: &str, shape: &[usize], values: Vec<f64>) -> Data {
        let variable = Variable { shape: shape.to_vec(), column: name.to_owned(), ..Variable::new(values, None) };
        self.entries.push(Entry::Array(name.to_owned(), Box::new(variable)));
        self
    }

    /// Reads the column or array of this name as if the model had a `levels` clause for it. One that it does have wins.
    #[must_use]
    pub fn levels(mut self, name: &str, levels: impl IntoIterator<Item = impl AsRef<str>>) -> Data {
        let normalised = levels.into_iter().map(|level| crate::text::normalised(level.as_ref().trim()).into_owned());
        self.levels.insert(name.to_owned(), normalised.collect());
        self
    }

    /// Data that has already been read.
    pub(crate) fn of(variables: impl IntoIterator<Item = (String, Variable)>) -> Data {
        let entries = variables.into_iter().map(|(name, variable)| Entry::Array(name, Box::new(variable))).collect();
        Data { entries, ..Data::default() }
    }
}

/// A number as it might be typed, with any thousands separators.
pub fn parse_number(text: &str) -> Option<f64> {
    numbers::parse(text, '.')
}

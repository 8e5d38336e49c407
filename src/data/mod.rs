//! Data as people save it: tables, Stan's JSON and workbooks.
//!
//! Where a file could be read in two ways, it is refused with the cause. Nothing is guessed silently.

mod cells;
mod column;
mod dates;
mod delimited;
mod json;
mod numbers;
mod table;
mod workbook;

pub use table::Table;

use crate::{Error, Result, limits, text};
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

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
}

#[derive(Clone, Debug)]
pub enum Entry {
    File(PathBuf),
    Array(String, Variable),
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
        self.entries.push(Entry::Array(name.to_owned(), Variable::new(name, shape.to_vec(), values)));
        self
    }
}

/// One array of data, with where it came from.
#[derive(Clone, Debug)]
pub struct Variable {
    pub shape: Vec<usize>,
    /// Row by row; NaN where missing.
    pub values: Arc<Vec<f64>>,
    pub file: Option<String>,
    /// Its header or key.
    pub column: String,
    /// How it was read, where that is worth telling.
    pub note: Option<String>,
    /// Whether the values stand for text or dates.
    pub is_coded: bool,
}

impl Variable {
    fn new(column: &str, shape: Vec<usize>, values: Vec<f64>) -> Variable {
        Variable { shape, values: Arc::new(values), file: None, column: column.to_owned(), note: None, is_coded: false }
    }

    /// Whether there are as many values as the shape says.
    pub fn is_consistent(&self) -> bool {
        self.shape.iter().try_fold(1usize, |count, &size| count.checked_mul(size)) == Some(self.values.len())
    }

    /// "row 3 of `dose` in trial.csv"
    pub fn describe(&self, element: usize) -> String {
        let width = self.shape.iter().skip(1).product::<usize>().max(1);
        let place = match self.shape.len() {
            0 => String::new(),
            1 => format!("row {} of ", element + 1),
            _ => format!("row {}, element {} of ", element / width + 1, element % width + 1),
        };
        format!(
            "{place}`{}`{}",
            text::excerpt(&self.column),
            self.file.as_ref().map_or_else(String::new, |file| format!(" in {file}"))
        )
    }
}

/// A data file, opened for the names that are wanted from it.
pub struct DataFile {
    name: String,
    contents: Contents,
}

enum Contents {
    Table(Table),
    Json(BTreeMap<String, std::result::Result<Variable, String>>),
}

/// What a file is called in messages and saved fits: its name without the folders.
fn short_name(path: &Path) -> String {
    text::printable(&path.file_name().unwrap_or(path.as_os_str()).to_string_lossy())
}

impl DataFile {
    /// The `wanted` names show which row of a table is its header.
    pub fn open(path: &Path, wanted: &[&str]) -> Result<DataFile> {
        DataFile::from_bytes(&short_name(path), text::read_bytes(path, limits::FILE_BYTES)?, wanted)
    }

    pub fn from_bytes(name: &str, bytes: Vec<u8>, wanted: &[&str]) -> Result<DataFile> {
        let contents = || -> std::result::Result<Contents, String> {
            if bytes.starts_with(b"PK\x03\x04") {
                return workbook::read(&bytes, wanted).map(Contents::Table);
            }
            if bytes.starts_with(b"\xd0\xcf\x11\xe0") {
                return Err("it is an old or encrypted Excel file; save it as .xlsx or CSV".to_owned());
            }
            let text = text::decode(bytes)
                .ok_or("it is a binary file; vips reads CSV and other text tables, JSON and .xlsx")?;
            if text.trim_start().starts_with('{') || name.to_lowercase().ends_with(".json") {
                json::read(&text, wanted).map(Contents::Json)
            } else {
                delimited::read(&text, wanted).map(Contents::Table)
            }
        };
        Ok(DataFile {
            name: name.to_owned(),
            contents: contents().map_err(|cause| Error::Data(format!("{name}: {cause}")))?,
        })
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    /// Every header or key.
    pub fn names(&self) -> Vec<&str> {
        match &self.contents {
            Contents::Table(table) => table.headers().collect(),
            Contents::Json(keys) => keys.keys().map(String::as_str).collect(),
        }
    }

    /// The variable under one of the wanted names, if the file has it.
    pub fn get(&self, name: &str) -> Result<Option<Variable>> {
        let found = match &self.contents {
            Contents::Table(table) => table.variable(name),
            Contents::Json(keys) => keys.get(name).cloned().transpose(),
        };
        let found = found.map_err(|cause| Error::Data(format!("{}: {cause}", self.name)))?;
        Ok(found.map(|variable| Variable { file: Some(self.name.clone()), ..variable }))
    }

    /// A column that must be there and must hold numbers. NaN is an empty or missing cell.
    pub fn numbers(&self, name: &str) -> Result<Vec<f64>> {
        match self.get(name)? {
            Some(Variable { is_coded: true, .. }) => {
                Err(Error::Data(format!("{}: the column `{name}` must hold numbers", self.name)))
            }
            Some(variable) => Ok(variable.values.to_vec()),
            None => Err(Error::Data(self.lacks(name))),
        }
    }

    /// The message for a name that the file does not have.
    pub fn lacks(&self, name: &str) -> String {
        let kind = if matches!(self.contents, Contents::Json(_)) { "key" } else { "column" };
        let (guess, names) = (text::suggestion(name, self.names()), self.names());
        let rest =
            if guess.is_empty() && !names.is_empty() { format!("; it has {}", text::listed(names)) } else { guess };
        format!("{} has no {kind} `{}`{rest}", self.name, text::excerpt(name))
    }
}

/// A number as it might be typed, with any thousands separators.
pub fn parse_number(text: &str) -> Option<f64> {
    numbers::parse(text, '.')
}

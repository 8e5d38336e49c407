//! The tab-separated tables of a problem.

use super::place::{self, Place};
use crate::text::excerpt;
use crate::{Result, limits};
use indexmap::IndexSet;
use std::path::PathBuf;
use std::rc::Rc;

pub struct Row {
    pub place: Place,
    headers: Rc<IndexSet<String>>,
    cells: csv::StringRecord,
}

impl Row {
    /// `None` if the cell is empty, or the column absent.
    pub fn get(&self, header: &str) -> Option<&str> {
        self.cells.get(self.headers.get_index_of(header)?).filter(|cell| !is_empty(cell))
    }

    pub fn need(&self, header: &str) -> Result<&str> {
        self.get(header).ok_or_else(|| match self.headers.contains(header) {
            true => self.place.error(format!("`{header}` is empty")),
            false => self.place.at(1).error(format!("there is no column `{header}`; columns are parted by tabs")),
        })
    }

    pub fn parsed(&self, header: &str, text: &str) -> Result<f64> {
        let wrong = || self.place.error(format!("`{header}` has `{}`, which is not a number", excerpt(text)));
        text.trim().parse().ok().filter(|number: &f64| !number.is_nan()).ok_or_else(wrong)
    }

    pub fn number(&self, header: &str) -> Result<f64> {
        self.parsed(header, self.need(header)?)
    }

    /// The items of a cell, which semicolons part.
    pub fn list(&self, header: &str) -> Vec<&str> {
        self.get(header).map_or_else(Vec::new, |cell| cell.split(';').map(str::trim).collect())
    }

    /// Each header, with its cell unless that is empty.
    pub fn cells(&self) -> impl Iterator<Item = (&str, Option<&str>)> {
        self.headers.iter().map(|header| (header.as_str(), self.get(header)))
    }

    /// The refusal of a cell that is none of some words.
    pub fn unknown(&self, header: &str, known: &str) -> crate::Error {
        let cell = excerpt(self.get(header).unwrap_or_default());
        self.place.error(format!("`{header}` is `{cell}`, but it must be one of {known}"))
    }
}

fn is_empty(cell: &str) -> bool {
    cell.is_empty() || cell.eq_ignore_ascii_case("nan")
}

/// The rows of some files, one after another.
pub fn read(paths: &[PathBuf]) -> Result<Vec<Row>> {
    let mut rows = Vec::new();
    for path in paths {
        let (text, start) = place::read(path, limits::MARKUP_BYTES)?;
        let mut format = csv::ReaderBuilder::new();
        format.delimiter(b'\t').flexible(true).has_headers(false).trim(csv::Trim::All);
        let mut headers: Option<Rc<IndexSet<String>>> = None;
        for cells in format.from_reader(text.as_bytes()).into_records() {
            let cells = cells.map_err(|error| start.error(error.to_string()))?;
            let place = start.at(cells.position().map_or(1, |own| own.line() as usize));
            let Some(last) = cells.iter().enumerate().filter(|(_, cell)| !cell.is_empty()).last() else { continue };
            if cells.iter().any(|cell| cell.contains('\t') && cell.contains('\n')) {
                return Err(place.error("a quote here is not closed, and takes in the lines after it"));
            }
            match &headers {
                Some(headers) if last.0 >= headers.len() => {
                    return Err(place.error("this has more cells than the header"));
                }
                Some(headers) => rows.push(Row { place, headers: headers.clone(), cells }),
                None => {
                    let mut all = IndexSet::new();
                    if let Some(twice) = cells.iter().take(last.0 + 1).find(|cell| !all.insert((*cell).to_owned())) {
                        return Err(place.error(format!("the column `{}` is there twice", excerpt(twice))));
                    }
                    headers = Some(Rc::new(all));
                }
            }
        }
    }
    Ok(rows)
}

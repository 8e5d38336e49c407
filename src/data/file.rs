//! Opens a data file of any kind.

use super::column::Column;
use super::nested::Nested;
use super::request::Request;
use super::table::Table;
use super::variable::{Meaning, Variable};
use super::{delimited, dump, json, numbers, workbook};
use crate::text::{self, excerpt, grouped};
use crate::{Error, Result, limits};
use flate2::bufread::MultiGzDecoder;
use std::collections::BTreeMap;
use std::io::Read;
use std::path::Path;

/// A data file, opened for the names that are wanted from it.
pub struct DataFile {
    name: String,
    contents: Contents,
}

enum Contents {
    Table(Table),
    Arrays(BTreeMap<String, std::result::Result<Nested, String>>),
}

/// The bytes inside a gzipped file. They are counted first, so that too many are never held.
fn unpacked(bytes: &[u8]) -> std::result::Result<Vec<u8>, String> {
    let damaged = |error: std::io::Error| format!("its gzip data is damaged or cut short: {error}");
    let inside = || MultiGzDecoder::new(bytes).take(limits::FILE_BYTES + 1);
    let size = std::io::copy(&mut inside(), &mut std::io::sink()).map_err(damaged)?;
    if size > limits::FILE_BYTES {
        return Err(format!("it unpacks past the limit of {} GB", limits::FILE_BYTES >> 30));
    }
    let mut all = vec![0; size as usize];
    inside().read_exact(&mut all).map_err(damaged)?;
    Ok(all)
}

fn contents(name: &str, mut bytes: Vec<u8>, wanted: &[Request]) -> std::result::Result<Contents, String> {
    if bytes.starts_with(b"\x1f\x8b") {
        bytes = unpacked(&bytes)?;
    }
    if bytes.starts_with(b"PK\x03\x04") {
        return workbook::read(&bytes, wanted).map(Contents::Table);
    }
    if bytes.starts_with(b"\xd0\xcf\x11\xe0") {
        return Err("it is an old or encrypted Excel file; save it as .xlsx or CSV".to_owned());
    }
    // Counting is far quicker than reading, and holds nothing.
    let is_past_limit = |sign: u8| {
        bytes.len() > limits::ELEMENTS && bytes.iter().filter(|&&own| own == sign).count() > limits::ELEMENTS + 1
    };
    if is_past_limit(b'\n') || is_past_limit(b'\r') {
        return Err(format!("it is over the limit of {} rows", grouped(limits::ELEMENTS)));
    }
    let is_crowded = is_past_limit(b',');
    let text = text::decode(bytes).ok_or(
        "it is a binary file; vips reads CSV and other text tables, JSON and R's dumps, plain or gzipped, and .xlsx",
    )?;
    let name = name.to_lowercase();
    let is = |extension: &str| name.trim_end_matches(".gz").ends_with(extension);
    let is_json = text.trim_start().starts_with('{') || is(".json");
    let is_dump = is(".r") || is(".rdump") || dump::is_dump(&text);
    if is_crowded && (is_json || is_dump) {
        Err(format!("it is over the limit of {} elements", grouped(limits::ELEMENTS)))
    } else if is_json {
        let is_wanted = |key: &str| wanted.iter().any(|request| request.header == key || request.is_looked_up);
        json::read(&text, &is_wanted).map(Contents::Arrays)
    } else if is_dump {
        dump::read(&text).map(Contents::Arrays)
    } else {
        delimited::read(&text, wanted).map(Contents::Table)
    }
}

impl DataFile {
    /// The `wanted` names show which row of a table is its header.
    pub fn open(path: &Path, wanted: &[Request]) -> Result<DataFile> {
        // Messages and saved fits call a file by its name without the folders.
        let name = text::printable(&path.file_name().unwrap_or(path.as_os_str()).to_string_lossy());
        let contents = contents(&name, text::read_bytes(path, limits::FILE_BYTES)?, wanted);
        Ok(DataFile { contents: contents.map_err(|cause| Error::Data(format!("{name}: {cause}")))?, name })
    }

    pub fn with_columns(path: &Path, headers: &[impl AsRef<str>]) -> Result<DataFile> {
        DataFile::open(path, &headers.iter().map(|header| Request::named(header.as_ref())).collect::<Vec<Request>>())
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn is_table(&self) -> bool {
        matches!(self.contents, Contents::Table(_))
    }

    /// Every header or key.
    pub fn names(&self) -> Vec<&str> {
        match &self.contents {
            Contents::Table(table) => table.headers.iter().map(String::as_str).filter(|own| !own.is_empty()).collect(),
            Contents::Arrays(keys) => keys.keys().map(String::as_str).collect(),
        }
    }

    /// The variable under one of the wanted names, if the file has it.
    pub fn get(&self, request: &Request) -> Result<Option<Variable>> {
        let found = match &self.contents {
            Contents::Table(table) => table.variable(request),
            Contents::Arrays(keys) => (keys.get(&request.header))
                .map(|array| array.as_ref().map_err(String::clone)?.variable(request))
                .transpose()
                .map_err(|cause| format!("the key `{}`: {cause}", excerpt(&request.header))),
        };
        let mut found = found.map_err(|cause| Error::Data(format!("{}: {cause}", self.name)))?;
        if let Some(variable) = &mut found {
            variable.file = Some(self.name.clone());
            variable.warnings.iter_mut().for_each(|own| own.text = format!("{}: {}", self.name, own.text));
        }
        Ok(found)
    }

    /// The cells of each column of text that has so many rows, with its name. All are there if one was looked up.
    pub fn texts(&self, rows: usize) -> Vec<(&str, Vec<String>)> {
        let cells = |column: &Column| {
            let is_text =
                column.len() == rows && column.cells().any(|cell| !cell.is_missing() && !numbers::is_number(cell));
            is_text.then(|| column.cells().map(|cell| text::normalised(cell.text).into_owned()).collect())
        };
        match &self.contents {
            Contents::Table(table) => {
                let columns = table.headers.iter().zip(&table.columns);
                columns.filter_map(|(header, column)| Some((header.as_str(), cells(column.as_ref()?)?))).collect()
            }
            Contents::Arrays(keys) => {
                let arrays = keys.iter().filter_map(|(key, array)| Some((key.as_str(), array.as_ref().ok()?)));
                let texts = arrays.filter(|(_, array)| !array.texts.is_empty());
                texts.filter_map(|(key, array)| Some((key, cells(&array.column())?))).collect()
            }
        }
    }

    /// A column that must be there and must hold numbers. NaN is an empty or missing cell.
    pub fn numbers(&self, name: &str) -> Result<Vec<f64>> {
        match self.get(&Request::named(name))? {
            Some(Variable { meaning: Meaning::Numbers, values, .. }) => Ok(values.to_vec()),
            Some(_) => Err(Error::Data(format!("{}: the column `{name}` must hold numbers", self.name))),
            None => Err(Error::Data(self.lacks(name))),
        }
    }

    /// The message for a name that the file does not have.
    pub fn lacks(&self, name: &str) -> String {
        let kind = if self.is_table() { "column" } else { "key" };
        let (guess, names) = (text::suggestion(name, self.names()), self.names());
        let rest =
            if guess.is_empty() && !names.is_empty() { format!("; it has {}", text::listed(names)) } else { guess };
        format!("{} has no {kind} `{}`{rest}", self.name, excerpt(name))
    }
}

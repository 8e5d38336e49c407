//! Errors, tables and settings, between the two languages.

use pyo3::exceptions::PyException;
use pyo3::prelude::*;
use pyo3::types::PyBytes;

pyo3::create_exception!(vips, VipsError, PyException, "A fault in a model, its data, a setting or a file.");

pub fn raised(error: vips::Error) -> PyErr {
    VipsError::new_err(error.to_string())
}

/// Column names, and the rows as native 64-bit floats.
pub type Table<'py> = (Vec<String>, Bound<'py, PyBytes>);

pub fn table<'py>(py: Python<'py>, draws: &vips::Draws) -> Table<'py> {
    let mut bytes = Vec::with_capacity(draws.len() * draws.columns().len());
    draws.rows().for_each(|row| bytes.extend(row.iter().map(|value| value.to_ne_bytes())));
    (draws.columns().to_vec(), PyBytes::new(py, bytes.as_flattened()))
}

pub fn floats(bytes: &[u8]) -> Vec<f64> {
    bytes.as_chunks().0.iter().copied().map(f64::from_ne_bytes).collect()
}

/// Whether the preset is the paper's, and each key with its value.
pub type Settings = (bool, Vec<(String, String)>);

pub fn settings((is_paper, pairs): Settings) -> PyResult<vips::Settings> {
    let mut all = if is_paper { vips::Settings::paper() } else { vips::Settings::default() };
    pairs.iter().try_for_each(|(key, value)| all.set(key, value)).map_err(raised)?;
    Ok(all)
}

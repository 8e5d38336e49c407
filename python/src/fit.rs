//! A fit's answer, and what is made from it.

use crate::convert::{Table, raised, table};
use crate::query::{Predictions, Query, csv};
use pyo3::prelude::*;
use std::path::PathBuf;
use vips::bindings;

#[pyclass(frozen)]
pub struct Fit(pub vips::Fit);

#[pymethods]
impl Fit {
    #[staticmethod]
    fn open(py: Python<'_>, path: PathBuf) -> PyResult<Fit> {
        py.detach(|| vips::Fit::open(path)).map(Fit).map_err(raised)
    }

    fn save(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        py.detach(|| self.0.save(path)).map_err(raised)
    }

    fn text(&self) -> String {
        self.0.to_string()
    }

    fn json(&self) -> String {
        self.0.to_json()
    }

    fn draws<'py>(&self, py: Python<'py>) -> Table<'py> {
        table(py, self.0.draws())
    }

    fn observed<'py>(&self, py: Python<'py>) -> PyResult<Table<'py>> {
        Ok(table(py, &py.detach(|| self.0.observed()).map_err(raised)?))
    }

    fn predict<'py>(&self, py: Python<'py>, seed: u64) -> PyResult<Table<'py>> {
        Ok(table(py, &py.detach(|| self.0.predict(seed)).map_err(raised)?))
    }

    fn log_likelihood<'py>(&self, py: Python<'py>) -> PyResult<Table<'py>> {
        Ok(table(py, &py.detach(|| self.0.log_likelihood()).map_err(raised)?))
    }

    fn predictions(&self, py: Python<'_>, query: &Query) -> PyResult<Predictions> {
        py.detach(|| self.0.predictions(&query.0)).map(Predictions).map_err(raised)
    }

    fn trajectories(&self, py: Python<'_>, query: &Query) -> PyResult<(String, Vec<String>)> {
        csv(py.detach(|| self.0.trajectories(&query.0)))
    }

    fn evaluate<'py>(&self, py: Python<'py>, expression: &str) -> PyResult<Table<'py>> {
        Ok(table(py, &py.detach(|| self.0.evaluate(expression)).map_err(raised)?))
    }

    fn summary(&self, py: Python<'_>, names: Vec<String>, interval: f64) -> PyResult<bindings::Summary> {
        py.detach(|| bindings::summary(&self.0, &names, interval)).map_err(raised)
    }

    /// The labels along an axis, and the column that they are from.
    fn labels(&self, name: &str, axis: usize) -> Option<(Vec<String>, Option<String>)> {
        let labels = self.0.labels(name, axis)?;
        let column = bindings::column_of(&self.0, &labels);
        Some((labels, column))
    }

    fn brief(&self) -> String {
        bindings::brief(&self.0)
    }

    fn report(&self, py: Python<'_>, x: Option<String>, by: Option<String>, log_x: bool) -> PyResult<String> {
        let mut charts = vips::Charts::default();
        (charts.x, charts.by, charts.log_x) = (x, by, log_x);
        py.detach(|| self.0.report(&charts)).map_err(raised)
    }
}

/// The comparison as JSON.
#[pyfunction]
pub fn compare(py: Python<'_>, fits: Vec<(String, Py<Fit>)>) -> PyResult<String> {
    let named: Vec<(&str, &vips::Fit)> = fits.iter().map(|(name, fit)| (name.as_str(), &fit.get().0)).collect();
    Ok(py.detach(|| vips::compare(&named)).map_err(raised)?.to_json())
}

#[pyfunction]
pub fn check_fit_path(path: PathBuf) -> PyResult<()> {
    bindings::check_fit_path(&path).map_err(raised)
}

#[pyfunction]
pub fn write_page(path: PathBuf, page: &str, force: bool) -> PyResult<()> {
    bindings::write_page(&path, page, force).map_err(raised)
}

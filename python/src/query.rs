//! What to predict, and the predictions.

use crate::convert::{Table, raised, table};
use crate::model::Data;
use pyo3::prelude::*;

#[pyclass(frozen)]
pub struct Query(pub vips::Query);

#[pymethods]
impl Query {
    #[new]
    #[pyo3(signature = (data, *, missing=false, log_lik=false, prior=false, until=None, draws=None, seed=1))]
    fn new(
        data: Option<&Data>,
        missing: bool,
        log_lik: bool,
        prior: bool,
        until: Option<f64>,
        draws: Option<usize>,
        seed: u64,
    ) -> Query {
        let mut query = vips::Query::default();
        (query.data, query.missing, query.log_lik, query.prior) =
            (data.map(|own| own.0.clone()), missing, log_lik, prior);
        (query.until, query.draws, query.seed) = (until, draws, seed);
        Query(query)
    }
}

#[pyclass(frozen)]
pub struct Predictions(pub vips::Predictions);

#[pymethods]
impl Predictions {
    fn draws<'py>(&self, py: Python<'py>) -> Table<'py> {
        table(py, self.0.draws())
    }

    fn notes(&self) -> Vec<String> {
        self.0.notes().to_vec()
    }

    fn warnings(&self) -> Vec<String> {
        self.0.warnings().to_vec()
    }

    fn json(&self, py: Python<'_>, interval: f64) -> PyResult<String> {
        py.detach(|| self.0.to_json(interval)).map_err(raised)
    }
}

/// Trajectories as CSV, with their notes.
pub fn csv(trajectories: vips::Result<vips::Trajectories>) -> PyResult<(String, Vec<String>)> {
    let (trajectories, mut text) = (trajectories.map_err(raised)?, Vec::new());
    trajectories.write_csv(&mut text)?;
    Ok((String::from_utf8_lossy(&text).into_owned(), trajectories.notes().to_vec()))
}

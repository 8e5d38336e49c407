//! Data, models, and designs to simulate.

use crate::convert::{Settings, Table, VipsError, floats, raised, settings, table};
use crate::query::{Predictions, Query, csv};
use pyo3::prelude::*;
use std::path::PathBuf;
use vips::bindings;

#[pyclass(frozen)]
pub struct Data(pub vips::Data);

#[pymethods]
impl Data {
    #[new]
    fn new(
        files: Vec<PathBuf>,
        arrays: Vec<(String, Vec<usize>, Vec<u8>)>,
        levels: Vec<(String, Vec<String>)>,
    ) -> Data {
        let data = files.into_iter().fold(vips::Data::new(), vips::Data::file);
        let data =
            arrays.into_iter().fold(data, |data, (name, shape, bytes)| data.array(&name, &shape, floats(&bytes)));
        Data(levels.into_iter().fold(data, |data, (name, levels)| data.levels(&name, levels)))
    }
}

#[pyclass(frozen)]
pub struct Model(pub vips::Model);

#[pymethods]
impl Model {
    #[new]
    fn new(py: Python<'_>, source: &str, is_path: bool, data: &Data) -> PyResult<Model> {
        let compile = || {
            if is_path {
                vips::Model::from_file_with_data(source, &data.0)
            } else {
                vips::Model::from_text(source, &data.0)
            }
        };
        py.detach(compile).map(Model).map_err(raised)
    }

    #[staticmethod]
    fn unpack(py: Python<'_>, text: &str) -> PyResult<Model> {
        py.detach(|| bindings::unpack_model(text)).map(Model).map_err(raised)
    }

    fn dimension(&self) -> usize {
        self.0.dimension()
    }

    fn headline(&self) -> String {
        bindings::headline(&self.0)
    }

    fn design(&self) -> Design {
        Design(self.0.design())
    }

    fn log_parts<'py>(&self, py: Python<'py>, points: Vec<Vec<f64>>) -> PyResult<Table<'py>> {
        let parts = py.detach(|| bindings::log_parts(&self.0, &points.concat(), points.len()));
        Ok(table(py, &parts.map_err(raised)?))
    }
}

/// The model's path, and any warnings.
#[pyfunction]
pub fn import_petab(
    py: Python<'_>,
    problem: PathBuf,
    folder: PathBuf,
    force: bool,
) -> PyResult<(PathBuf, Vec<String>)> {
    let import = py.detach(|| vips::Import::petab(problem)).map_err(raised)?;
    Ok((import.write(folder, force).map_err(raised)?, import.warnings().to_vec()))
}

#[pyclass(frozen)]
pub struct Design(vips::Design);

/// The model, the data as JSON, the truth, and any notes and warnings.
type Simulation<'py> = (Model, String, Table<'py>, Vec<String>, Vec<String>);

/// As text, and as JSON.
type Calibration = (String, String);

fn both(calibration: vips::Calibration) -> Calibration {
    (calibration.to_string(), calibration.to_json())
}

#[pymethods]
impl Design {
    #[new]
    fn new(py: Python<'_>, source: &str, is_path: bool, data: &Data) -> PyResult<Design> {
        let compile = || {
            if is_path { vips::Design::from_file(source, &data.0) } else { vips::Design::from_text(source, &data.0) }
        };
        py.detach(compile).map(Design).map_err(raised)
    }

    fn pack(&self) -> String {
        bindings::pack(&self.0)
    }

    #[staticmethod]
    fn unpack(py: Python<'_>, text: &str) -> PyResult<Design> {
        py.detach(|| bindings::unpack_design(text)).map(Design).map_err(raised)
    }

    fn warnings(&self) -> Vec<String> {
        self.0.warnings()
    }

    fn parameter_names(&self) -> PyResult<Vec<String>> {
        self.0.parameter_names().map_err(raised)
    }

    fn predictions(&self, py: Python<'_>, query: &Query) -> PyResult<Predictions> {
        py.detach(|| self.0.predictions(&query.0)).map(Predictions).map_err(raised)
    }

    fn trajectories(&self, py: Python<'_>, query: &Query) -> PyResult<(String, Vec<String>)> {
        csv(py.detach(|| self.0.trajectories(&query.0)))
    }

    fn simulate<'py>(&self, py: Python<'py>, at: Option<Vec<f64>>, seed: u64) -> PyResult<Simulation<'py>> {
        let own = py.detach(|| self.0.simulate(at.as_deref(), seed)).map_err(raised)?;
        let (model, truth) = (Model(own.model().clone()), table(py, own.truth()));
        Ok((model, bindings::simulated(&own), truth, own.notes().to_vec(), own.warnings().to_vec()))
    }

    /// `watch` hears how many sets are done.
    fn calibrate(&self, py: Python<'_>, chosen: Settings, sets: usize, watch: Py<PyAny>) -> PyResult<Calibration> {
        let (all, mut fault) = (settings(chosen)?, None);
        let go_on = |done: usize| {
            let heard = Python::attach(|py| py.check_signals().and_then(|()| watch.call1(py, (done,)).map(drop)));
            fault = fault.take().or(heard.err());
            fault.is_none()
        };
        let calibration = py.detach(|| self.0.calibrate(&all, sets, go_on));
        fault.map_or_else(|| calibration.map(both).map_err(raised), Err)
    }

    /// One set's trial, as JSON.
    fn trial(&self, py: Python<'_>, chosen: Settings, set: usize) -> PyResult<String> {
        let all = settings(chosen)?;
        Ok(serde_json::to_string(&py.detach(|| self.0.trial(&all, set)).map_err(raised)?).unwrap_or_default())
    }

    fn calibration(&self, py: Python<'_>, chosen: Settings, trials: Vec<String>) -> PyResult<Calibration> {
        let trials = trials.iter().map(|text| serde_json::from_str(text)).collect::<Result<Vec<vips::Trial>, _>>();
        let (all, trials) =
            (settings(chosen)?, trials.map_err(|_| VipsError::new_err("a worker has another release of vips"))?);
        py.detach(|| self.0.calibration(&all, &trials)).map(both).map_err(raised)
    }
}

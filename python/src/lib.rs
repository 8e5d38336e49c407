//! The native half of the Python package. `vips/` holds the typed API that users see.

use pyo3::exceptions::PyException;
use pyo3::prelude::*;
use pyo3::types::PyBytes;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

/// How often a running fit looks for Ctrl-C.
const HEARTBEAT: Duration = Duration::from_millis(50);

pyo3::create_exception!(vips, VipsError, PyException, "A fault in a model, its data, a setting or a file.");

fn raised(error: vips::Error) -> PyErr {
    VipsError::new_err(error.to_string())
}

/// Column names, and the rows as native 64-bit floats.
type Table<'py> = (Vec<String>, Bound<'py, PyBytes>);

fn table<'py>(py: Python<'py>, draws: &vips::Draws) -> Table<'py> {
    let mut bytes = Vec::with_capacity(draws.len() * draws.columns().len());
    draws.rows().for_each(|row| bytes.extend(row.iter().map(|value| value.to_ne_bytes())));
    (draws.columns().to_vec(), PyBytes::new(py, bytes.as_flattened()))
}

fn floats(bytes: &[u8]) -> Vec<f64> {
    bytes.as_chunks().0.iter().copied().map(f64::from_ne_bytes).collect()
}

#[pyclass(frozen)]
struct Model(vips::Model);

#[pymethods]
impl Model {
    #[new]
    fn new(
        py: Python<'_>,
        source: &str,
        is_path: bool,
        files: Vec<PathBuf>,
        arrays: Vec<(String, Vec<usize>, Vec<u8>)>,
        levels: Vec<(String, Vec<String>)>,
    ) -> PyResult<Model> {
        let mut data = files.into_iter().fold(vips::Data::new(), vips::Data::file);
        for (name, shape, bytes) in arrays {
            data = data.array(&name, &shape, floats(&bytes));
        }
        for (name, levels) in levels {
            data = data.levels(&name, levels);
        }
        let compile = || {
            if is_path {
                vips::Model::from_file_with_data(source, &data)
            } else {
                vips::Model::from_text(source, &data)
            }
        };
        py.detach(compile).map(Model).map_err(raised)
    }

    fn dimension(&self) -> usize {
        self.0.dimension()
    }
}

#[pyclass]
struct Run(vips::Run);

#[pymethods]
impl Run {
    #[new]
    fn new(
        py: Python<'_>,
        model: &Model,
        simulator: bool,
        differentiable: bool,
        paper: bool,
        settings: Vec<(String, String)>,
    ) -> PyResult<Run> {
        let mut all = if paper { vips::Settings::paper() } else { vips::Settings::default() };
        settings.iter().try_for_each(|(key, value)| all.set(key, value)).map_err(raised)?;
        let begin = match (simulator, differentiable) {
            (true, true) => vips::Run::with_differentiable_simulator,
            (true, false) => vips::Run::with_simulator,
            (false, _) => vips::Run::new,
        };
        py.detach(|| begin(&model.0, &all)).map(Run).map_err(raised)
    }

    #[staticmethod]
    fn open(py: Python<'_>, path: PathBuf) -> PyResult<Run> {
        py.detach(|| vips::Run::open(path)).map(Run).map_err(raised)
    }

    fn save(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        py.detach(|| self.0.save(path)).map_err(raised)
    }

    fn model_warnings(&self) -> Vec<String> {
        self.0.model_warnings()
    }

    fn warnings(&self) -> Vec<String> {
        self.0.warnings()
    }

    fn evaluations(&self) -> u64 {
        self.0.progress().evaluations
    }

    fn is_finished(&self) -> bool {
        self.0.is_finished()
    }

    fn has_simulator(&self) -> bool {
        self.0.has_simulator()
    }

    fn has_differentiable_simulator(&self) -> bool {
        self.0.has_differentiable_simulator()
    }

    fn set_max_evals(&mut self, py: Python<'_>, max_evals: u64) -> PyResult<()> {
        py.detach(|| self.0.set_max_evals(Some(max_evals))).map_err(raised)
    }

    /// Runs until the end, or for `max_time` seconds. It keeps any file `save` up to date, in saves that are at least
    /// `gap` seconds and `share` times their own length apart.
    fn advance(&mut self, py: Python<'_>, max_time: Option<f64>, save: Option<(PathBuf, f64, f64)>) -> PyResult<()> {
        self.0.set_max_time(max_time).map_err(raised)?;
        let (stop, run, began) = (AtomicBool::new(false), &mut self.0, std::time::Instant::now());
        // Only the main thread sees Python's signals, so the fit runs on another.
        std::thread::scope(|scope| {
            let (caller, stop) = (std::thread::current(), &stop);
            let (sender, receiver) = std::sync::mpsc::channel();
            scope.spawn(move || {
                let (mut saved, mut last, mut next) = (Ok(()), run.progress().evaluations, 0.0);
                let outcome = run.advance(|run| {
                    let (now, evaluations) = (began.elapsed().as_secs_f64(), run.progress().evaluations);
                    if let Some((path, gap, share)) =
                        save.as_ref().filter(|(_, gap, _)| evaluations > last && now > gap.max(next))
                    {
                        saved = run.save(path);
                        let ended = began.elapsed().as_secs_f64();
                        (last, next) = (evaluations, ended + gap.max(share * (ended - now)));
                    }
                    saved.is_ok() && !stop.load(Ordering::Relaxed)
                });
                let outcome = outcome.and(saved);
                let _ = sender.send(outcome);
                caller.unpark();
            });
            loop {
                match receiver.try_recv() {
                    Ok(outcome) => return outcome.map_err(raised),
                    Err(std::sync::mpsc::TryRecvError::Disconnected) => {
                        return Err(VipsError::new_err("the fit ended unexpectedly"));
                    }
                    Err(std::sync::mpsc::TryRecvError::Empty) => py.detach(|| std::thread::park_timeout(HEARTBEAT)),
                }
                py.check_signals().inspect_err(|_| stop.store(true, Ordering::Relaxed))?;
            }
        })
    }

    fn ask<'py>(&self, py: Python<'py>) -> PyResult<Option<(Vec<u64>, Table<'py>, bool)>> {
        let request = py.detach(|| self.0.ask()).map_err(raised)?;
        Ok(request.map(|request| (request.ids, table(py, &request.points), request.wants_gradients)))
    }

    fn tell(&mut self, py: Python<'_>, values: Vec<(u64, f64, Vec<u8>)>) -> PyResult<()> {
        let values = values.into_iter().map(|(id, value, gradient)| (id, value, floats(&gradient)));
        py.detach(|| self.0.tell_gradients(values)).map_err(raised)
    }

    fn result(&self, py: Python<'_>) -> PyResult<Fit> {
        py.detach(|| self.0.clone().finish()).map(Fit).map_err(raised)
    }
}

#[pyclass(frozen)]
struct Fit(vips::Fit);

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
}

#[pymodule]
mod _native {
    #[pymodule_export]
    use super::{Fit, Model, Run, VipsError};
}

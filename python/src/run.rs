//! A fit in progress.

use crate::convert::{Settings, Table, VipsError, floats, raised, settings, table};
use crate::fit::Fit;
use crate::model::Model;
use pyo3::prelude::*;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Duration;

/// How often a running fit looks for Ctrl-C.
const HEARTBEAT: Duration = Duration::from_millis(50);

#[pyclass]
pub struct Run(vips::Run);

#[pymethods]
impl Run {
    #[new]
    fn new(py: Python<'_>, model: &Model, simulator: bool, differentiable: bool, chosen: Settings) -> PyResult<Run> {
        let all = settings(chosen)?;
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
    /// `gap` seconds and `share` times their own length apart. `watch` hears the count of evaluations.
    fn advance(
        &mut self,
        py: Python<'_>,
        max_time: Option<f64>,
        save: Option<(PathBuf, f64, f64)>,
        watch: Bound<'_, PyAny>,
    ) -> PyResult<()> {
        self.0.set_max_time(max_time).map_err(raised)?;
        let (stop, run, began) = (AtomicBool::new(false), &mut self.0, std::time::Instant::now());
        let count = &AtomicU64::new(run.progress().evaluations);
        // Only the main thread sees Python's signals, so the fit runs on another.
        std::thread::scope(|scope| {
            let (caller, stop) = (std::thread::current(), &stop);
            let (sender, receiver) = std::sync::mpsc::channel();
            scope.spawn(move || {
                let (mut saved, mut last, mut next) = (Ok(()), run.progress().evaluations, 0.0);
                let outcome = run.advance(|run| {
                    let (now, evaluations) = (began.elapsed().as_secs_f64(), run.progress().evaluations);
                    count.store(evaluations, Ordering::Relaxed);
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
                let heard = py.check_signals().and_then(|()| watch.call1((count.load(Ordering::Relaxed),)));
                heard.inspect_err(|_| stop.store(true, Ordering::Relaxed))?;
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

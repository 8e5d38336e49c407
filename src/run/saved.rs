//! The saved fit: one JSON file that needs no other. docs/saved-fits.md gives the format.

use super::failures::Failures;
use super::fit::Answer;
use super::simulator::Simulator;
use super::{Fit, Run};
use crate::compile::Quantity;
use crate::data::{Data, Entry, Variable};
use crate::engine::Optimizer;
use crate::syntax::Source;
use crate::text::{excerpt, read_bytes};
use crate::{Error, Model, Result, files, limits};
use serde::{Deserialize, Serialize};
use std::borrow::Cow;
use std::collections::BTreeMap;
use std::path::Path;

const FORMAT: u64 = 1;

#[derive(Serialize, Deserialize)]
struct Saved<'a> {
    format: u64,
    model: Cow<'a, Source>,
    /// For people and other programs. The optimizer holds its own.
    #[serde(skip_deserializing)]
    settings: serde_json::Map<String, serde_json::Value>,
    #[serde(skip_deserializing)]
    mixture: ReadableMixture,
    data: Cow<'a, BTreeMap<String, Variable>>,
    /// Absent while the fit is running.
    answer: Option<Cow<'a, Answer>>,
    failures: Cow<'a, Failures>,
    simulator: Option<Cow<'a, Simulator>>,
    optimizer: Cow<'a, Optimizer>,
}

#[derive(Default, Serialize)]
struct ReadableMixture {
    coordinates: Vec<Coordinate>,
    weights: Vec<f64>,
    means: Vec<Vec<f64>>,
    covariances: Vec<Vec<Vec<f64>>>,
}

#[derive(Serialize)]
struct Coordinate {
    name: String,
    support: String,
}

#[derive(Deserialize)]
struct Header {
    format: Option<u64>,
}

fn write(run: &Run, answer: Option<&Answer>, path: &Path) -> Result<()> {
    let (model, mixture) = (&run.model, run.optimizer.mixture());
    let coordinates = model.parameters().iter().flat_map(|own| {
        own.coordinates.iter().map(|name| Coordinate { name: name.clone(), support: own.support.clone() })
    });
    let mut settings = run.settings().entries();
    settings.retain(|key, _| key != "threads" && key != "max_time");
    let saved = Saved {
        format: FORMAT,
        model: Cow::Borrowed(model.source()),
        settings,
        mixture: ReadableMixture {
            coordinates: coordinates.collect(),
            weights: mixture.weights(),
            means: mixture.means(),
            covariances: mixture.covariances(),
        },
        data: Cow::Borrowed(model.variables()),
        answer: answer.map(Cow::Borrowed),
        failures: Cow::Borrowed(&run.failures),
        simulator: run.simulator.as_ref().map(Cow::Borrowed),
        optimizer: Cow::Borrowed(&run.optimizer),
    };
    files::write(path, true, |file| {
        serde_json::to_writer(&mut *file, &saved)?;
        file.write_all(b"\n")
    })
}

/// A run from a saved fit's bytes, with its answer if it has one. It reads no other file.
fn parse(name: &str, bytes: Vec<u8>) -> Result<(Run, Option<Answer>)> {
    let refusal = |cause: &str| Error::SavedFit(format!("{name} {cause}"));
    let not_a_fit = || refusal("is not a saved fit; make one with `vips fit MODEL --save FILE`");
    let text = crate::text::decode(bytes)
        .filter(|text| text.is_empty() || text.trim_start().starts_with('{'))
        .ok_or_else(not_a_fit)?;
    let damaged = |error: serde_json::Error| match error.is_eof() {
        true => refusal("is truncated: it ends too soon, as after a failed copy"),
        false => refusal(&format!("is damaged: {}", excerpt(&error.to_string()))),
    };
    match serde_json::from_str::<Header>(&text).map_err(damaged)?.format {
        Some(FORMAT) => {}
        Some(newer @ FORMAT..) => {
            return Err(refusal(&format!(
                "has format {newer}, from a newer vips; this one reads up to format {FORMAT}"
            )));
        }
        _ => return Err(not_a_fit()),
    }
    let saved: Saved = serde_json::from_str(&text).map_err(damaged)?;
    let data = Data {
        entries: saved.data.into_owned().into_iter().map(|(name, variable)| Entry::Array(name, variable)).collect(),
    };
    let model = Model::compile(saved.model.into_owned(), None, &data)?;
    let (optimizer, simulator, answer) =
        (saved.optimizer.into_owned(), saved.simulator.map(Cow::into_owned), saved.answer.map(Cow::into_owned));

    let reports = model.layout().reports.iter().flat_map(Quantity::column_names);
    let columns = std::iter::once("lp__".to_owned()).chain(model.parameter_columns()).chain(reports);
    let answer_fits = |answer: &Answer| {
        let count = answer.draws.len();
        count > 0
            && answer.modes.len() == count
            && answer.modes.iter().all(|&mode| mode < count.min(20_000))
            && columns.eq(answer.draws.columns().iter().cloned())
    };
    let simulator_fits = |simulator: &Simulator| simulator.fits(optimizer.pending().map_or(0, |points| points.len()));
    if optimizer.dimension() != model.dimension()
        || !answer.as_ref().is_none_or(answer_fits)
        || !simulator.as_ref().is_none_or(simulator_fits)
    {
        return Err(refusal("is damaged: its parts do not belong to one model"));
    }
    Ok((Run::assemble(model, optimizer, saved.failures.into_owned(), simulator), answer))
}

fn read(path: &Path) -> Result<(Run, Option<Answer>)> {
    parse(&path.display().to_string(), read_bytes(path, limits::FILE_BYTES)?)
}

impl Run {
    /// Saves the run as it stands. The file is replaced in one step, or not at all.
    ///
    /// # Errors
    /// If the file cannot be written.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        write(self, None, path.as_ref())
    }

    /// Opens a saved run or fit, to go on with.
    ///
    /// # Errors
    /// If the file cannot be read, is damaged, or is from a later release.
    pub fn open(path: impl AsRef<Path>) -> Result<Run> {
        Ok(read(path.as_ref())?.0)
    }
}

impl Fit {
    /// Saves the fit with its model, data and draws. The file is replaced in one step, or not at all.
    ///
    /// # Errors
    /// If the file cannot be written.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        write(&self.run, Some(&self.answer), path.as_ref())
    }

    /// Opens a saved fit. One that was saved while running gives its best answer so far.
    ///
    /// # Errors
    /// As for [`Run::open`] and [`Run::finish`].
    pub fn open(path: impl AsRef<Path>) -> Result<Fit> {
        match read(path.as_ref())? {
            (run, Some(answer)) => Ok(Fit { mixture: run.optimizer.mixture(), run, answer }),
            (run, None) => run.finish(),
        }
    }
}

//! The saved fit: one JSON file that needs no other.

use super::answer::{SavedAnswer, SavedSimulator};
use super::data::{SavedVariable, restored};
use super::mixture::SavedMixture;
use super::progress::{self, SavedProgress, SavedSettings};
use super::{FORMAT, format1, resume};
use crate::compile::Quantity;
use crate::engine::{Gradients, Knowledge, Optimizer};
use crate::run::{Answer, Failures, Fit, MOST_STRICTNESS, Run};
use crate::syntax::Source;
use crate::text::{self, excerpt};
use crate::{Error, Model, Result, files, limits};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use std::collections::BTreeMap;
use std::path::Path;

#[derive(Serialize, Deserialize)]
struct File<'a> {
    format: u32,
    model: Source,
    settings: SavedSettings,
    solver_strictness: u8,
    mixture: SavedMixture,
    data: BTreeMap<String, SavedVariable<'a>>,
    answer: Option<SavedAnswer<'a>>,
    progress: SavedProgress,
    failures: Failures,
    simulator: Option<SavedSimulator<'a>>,
    resume: Option<Box<RawValue>>,
    /// If the rest is of a copy that was hurried to an answer: the run itself.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    unhurried: Option<Standing>,
}

/// Those parts of a file that change as a run goes on.
#[derive(Serialize, Deserialize)]
struct Standing {
    solver_strictness: u8,
    mixture: SavedMixture,
    progress: SavedProgress,
    failures: Failures,
    resume: Option<Box<RawValue>>,
}

impl Standing {
    fn new(run: &Run) -> Standing {
        let (model, known) = (run.model(), run.optimizer.knowledge());
        Standing {
            solver_strictness: model.strictness(),
            mixture: SavedMixture::new(&known.mixture, model.parameters(), model.sites().map(|sites| &**sites)),
            progress: SavedProgress::new(&known),
            failures: run.failures.clone(),
            resume: resume::write(&run.optimizer),
        }
    }
}

#[derive(Deserialize)]
struct Header {
    format: Option<u64>,
}

fn write(run: &Run, answer: Option<&Answer>, path: &Path) -> Result<()> {
    let (model, Standing { solver_strictness, mixture, progress, failures, resume }) =
        (run.model(), Standing::new(run));
    let file = File {
        format: FORMAT,
        model: model.source().clone(),
        settings: progress::saved_settings(run.settings()),
        solver_strictness,
        mixture,
        data: model.variables().iter().map(|(name, variable)| (name.clone(), SavedVariable::new(variable))).collect(),
        answer: answer.map(SavedAnswer::new),
        progress,
        failures,
        simulator: run.simulator.as_ref().map(SavedSimulator::new),
        resume,
        unhurried: run.unhurried.as_deref().map(Standing::new),
    };
    files::write(path, true, &mut |out| {
        serde_json::to_writer(&mut *out, &file)?;
        out.write_all(b"\n")
    })
}

/// Reads one file, and words its faults.
struct Reader<'a> {
    name: &'a str,
}

impl Reader<'_> {
    fn refusal(&self, cause: &str) -> Error {
        Error::SavedFit(format!("{} {cause}", self.name))
    }

    fn damaged(&self, error: serde_json::Error) -> Error {
        match error.is_eof() {
            true => self.refusal("is truncated: it ends too soon, as after a failed copy"),
            false => self.refusal(&format!("is damaged: {}", excerpt(&error.to_string()))),
        }
    }

    fn mismatched(&self) -> Error {
        self.refusal("is damaged: its parts do not belong to one model")
    }

    /// A run with its answer, if it has one. It reads no other file.
    fn read(&self, bytes: Vec<u8>) -> Result<(Run, Option<Answer>)> {
        let not_a_fit = || self.refusal("is not a saved fit; make one with `vips fit MODEL --save FILE`");
        let text = text::decode(bytes)
            .filter(|text| text.is_empty() || text.trim_start().starts_with('{'))
            .ok_or_else(not_a_fit)?;
        let (run, answer) = match serde_json::from_str::<Header>(&text).map_err(|error| self.damaged(error))?.format {
            Some(1) => self.first_format(&text)?,
            Some(2) => self.current_format(&text)?,
            Some(newer @ 3..) => {
                return Err(self
                    .refusal(&format!("has format {newer}, from a newer vips; this one reads up to format {FORMAT}")));
            }
            _ => return Err(not_a_fit()),
        };
        let (model, answer) =
            (run.model(), answer.map(|saved| saved.answer().ok_or_else(|| self.mismatched())).transpose()?);
        let reports = model.layout().reports.iter().flat_map(Quantity::column_names);
        let columns: Vec<String> =
            ["lp__".to_owned()].into_iter().chain(model.parameter_columns()).chain(reports).collect();
        if answer.as_ref().is_some_and(|answer| answer.draws.columns() != columns) || !run.is_round_whole() {
            return Err(self.mismatched());
        }
        Ok((run.inheriting(answer.as_ref()), answer))
    }

    fn current_format(&self, text: &str) -> Result<(Run, Option<SavedAnswer<'static>>)> {
        let file: File = serde_json::from_str(text).map_err(|error| self.damaged(error))?;
        let File { solver_strictness, mixture, progress, failures, resume, .. } = file;
        let (model, own) =
            (self.compile(file.model, file.data)?, Standing { solver_strictness, mixture, progress, failures, resume });
        let mut run = self.run(&model, &file.settings, own, file.simulator)?;
        if let Some(own) = file.unhurried.filter(|_| !run.has_simulator()) {
            run.unhurried = Some(self.run(&model, &file.settings, own, None)?.into());
        }
        Ok((run, file.answer))
    }

    fn run(
        &self,
        model: &Model,
        settings: &SavedSettings,
        file: Standing,
        simulator: Option<SavedSimulator>,
    ) -> Result<Run> {
        let mut model = model.with_strictness(file.solver_strictness.min(MOST_STRICTNESS))?;
        if file.mixture.foreign_map(model.parameters()).is_some() {
            model = model.with_first_maps()?;
        }
        if !file.mixture.is_of(model.parameters()) {
            return Err(self.mismatched());
        }
        if let Some((parameter, map)) = file.mixture.foreign_map(model.parameters()) {
            let (parameter, map) = (excerpt(parameter), excerpt(map));
            return Err(self.refusal(&format!("is from a newer vips: this one cannot map `{parameter}` by `{map}`")));
        }
        if let Some(sites) = file.mixture.sites(&model.layout().placed).ok_or_else(|| self.mismatched())? {
            model = model.with_sites(sites.into())?;
        }
        let damaged = "has a damaged resume state; without its `resume` key it would go on from the mixture";
        let optimizer = match resume::read(file.resume.as_deref()).map_err(|_| self.refusal(damaged))? {
            Some(optimizer) => optimizer,
            None => {
                let parts = progress::settings(settings).zip(file.mixture.mixture());
                let known = parts.and_then(|(settings, mixture)| file.progress.knowledge(settings, mixture));
                self.warm(&model, known, simulator.as_ref())?
            }
        };
        if optimizer.dimension() != model.dimension() {
            return Err(self.mismatched());
        }
        Ok(Run::assemble(model, optimizer, file.failures, simulator.map(SavedSimulator::simulator)))
    }

    fn first_format(&self, text: &str) -> Result<(Run, Option<SavedAnswer<'static>>)> {
        let file: format1::File = serde_json::from_str(text).map_err(|error| self.damaged(error))?;
        let (known, outcome) =
            file.progress().ok_or_else(|| self.refusal("is damaged: the optimizer's state is damaged"))?;
        let (failures, model) = (file.failures(), self.compile(file.model, file.data)?.with_first_maps()?);
        let optimizer = self.warm(&model, Some(known), file.simulator.as_ref())?.inheriting(outcome);
        let answer = file.answer.map(|answer| format1::with_kinds(answer, model.dimension()));
        Ok((Run::assemble(model, optimizer, failures, file.simulator.map(SavedSimulator::simulator)), answer))
    }

    fn warm(&self, model: &Model, known: Option<Knowledge>, simulator: Option<&SavedSimulator>) -> Result<Optimizer> {
        let known =
            known.filter(|known| known.mixture.dimension() == model.dimension()).ok_or_else(|| self.mismatched())?;
        // A full-rank mixture goes on as it is, in the coordinates that it has.
        let gradients =
            match model.offer(Gradients::suiting(model.dimension(), model.sites().is_some(), &known.settings)) {
                _ if !simulator.is_none_or(SavedSimulator::gives_gradients) => Gradients::None,
                Gradients::Lead { .. } if !known.mixture.components.is_empty() => Gradients::Spare,
                gradients => gradients,
            };
        Ok(Optimizer::warm(model.start(known.settings.seed)?, known, gradients))
    }

    fn compile(&self, source: Source, data: BTreeMap<String, SavedVariable>) -> Result<Model> {
        let data = restored(data).ok_or_else(|| self.refusal("is damaged: the origin of its dates is no date"))?;
        Model::compile(source, None, &data)
    }
}

fn read(path: &Path) -> Result<(Run, Option<Answer>)> {
    Reader { name: &path.display().to_string() }.read(text::read_bytes(path, limits::SAVED_BYTES)?)
}

impl Run {
    /// Saves the run as it stands, with its best answer so far. The file is replaced in one step, or
    /// not at all.
    ///
    /// # Errors
    /// If the file cannot be written.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        write(self, self.best_answer().ok().as_ref(), path.as_ref())
    }

    /// Saves without the answer, which can take seconds to work out.
    pub(crate) fn save_at_once(&self, path: &Path) -> Result<()> {
        write(self, None, path)
    }

    /// Opens a saved run or fit, to go on with. If another release saved it, it goes on from its
    /// mixture, and [`Run::warnings`] says so.
    ///
    /// # Errors
    /// If the file cannot be read, is damaged, or has a later format.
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
        write(self.run(), Some(&self.answer), path.as_ref())
    }

    /// Opens a saved fit. One that was saved while running gives its best answer so far.
    ///
    /// # Errors
    /// As for [`Run::open`] and [`Run::finish`].
    pub fn open(path: impl AsRef<Path>) -> Result<Fit> {
        match read(path.as_ref())? {
            (run, Some(answer)) => Ok(Fit::new(run, answer)),
            (run, None) => run.finish(),
        }
    }
}

//! `ask` and `tell`: rounds with an outside simulator, through files.

use super::arguments::{AskCommand, Budget, Choices, TellCommand};
use super::{Status, outputs, terminal};
use crate::analysis::fingerprint;
use crate::data::DataFile;
use crate::text::{counted, number};
use crate::{Draws, Error, Model, Result, Run, files};
use std::path::Path;

fn check_names(model: &Model) -> Result<()> {
    let clash = || Error::Data("a parameter called `id` would clash with the points' own column; rename it".to_owned());
    model.parameter_columns().iter().all(|name| name != "id").then_some(()).ok_or_else(clash)
}

/// Whether two models have the same text, and the same values in their data.
fn are_same(old: &Model, new: &Model) -> bool {
    let is_kept = |(name, variable)| new.variables().get(name).map(fingerprint) == Some(fingerprint(variable));
    old.source().text == new.source().text && old.variables().iter().all(is_kept)
}

fn start(command: &AskCommand, model: &Model) -> Result<Run> {
    let settings = command.choices.settings(&[])?;
    check_names(model)?;
    if !command.fit.exists() {
        let run = Run::with_simulator(model, &settings)?;
        return run.save(&command.fit).map(|()| run);
    }
    // The same first command may be run again, but must never replace what the simulator has done.
    let run = Run::open(&command.fit)?;
    if !are_same(run.model(), model)
        || run.settings().entries() != (crate::Settings { threads: None, max_time: None, ..settings }).entries()
    {
        return Err(Error::SavedFit(format!(
            "{} already holds a fit of another model, data or settings; choose another name, or remove it",
            command.fit.display()
        )));
    }
    Ok(run)
}

fn go_on(command: &AskCommand) -> Result<Run> {
    let max_evals = command.choices.budget.max_evals;
    if command.choices != (Choices { budget: Budget { max_evals, ..Budget::default() }, ..Choices::default() })
        || !command.data.files.is_empty()
    {
        return Err(Error::Setting(
            "only the first `ask`, with --model, takes options other than --max-evals".to_owned(),
        ));
    }
    let mut run = Run::open(&command.fit)?;
    check_names(run.model())?;
    outputs::spare_sources(command.output.as_deref(), &run.model().design(), command.force)?;
    if max_evals.is_some() && run.has_simulator() {
        run.set_max_evals(max_evals)?;
        run.save(&command.fit)?;
    }
    Ok(run)
}

/// Says so in the round that begins one. The summary's JSON says so for good.
fn announce_warm_start(run: &Run) {
    run.warnings().iter().filter(|_| run.optimizer.is_unmoved()).for_each(|warning| terminal::warn(warning));
}

fn require(fit: &Path) -> Result<()> {
    let absent =
        || Error::SavedFit(format!("there is no {0}; start it with `vips ask {0} --model MODEL`", fit.display()));
    fit.exists().then_some(()).ok_or_else(absent)
}

pub fn ask(command: &AskCommand) -> Result<Status> {
    if command.model.is_none() {
        require(&command.fit)?;
    }
    let model =
        command.model.as_ref().map(|path| Model::from_file_with_data(path, &command.data.data())).transpose()?;
    let named = command.model.iter().chain(&command.data.files).chain([&command.fit]);
    let inputs = named.chain(model.iter().flat_map(Model::files)).cloned();
    outputs::check(&[(command.output.as_deref(), files::Kind::Table)], inputs, command.force)?;
    let lock = files::lock(&command.fit)?;
    let run = model.as_ref().map_or_else(|| go_on(command), |model| start(command, model))?;
    drop(lock);
    announce_warm_start(&run);
    let table = match run.ask()? {
        Some(request) => {
            request.points.preceded_by("id", &request.ids.iter().map(|&id| id as f64).collect::<Vec<f64>>())
        }
        None => Draws::new(run.model().parameter_columns(), 0, Vec::new()).preceded_by("id", &[]),
    };
    terminal::write(command.output.as_deref(), &mut |out| table.write_csv(out)).map(|()| Status::Success)
}

fn read_values(path: &Path) -> Result<Vec<(u64, f64)>> {
    let table = DataFile::with_columns(path, &["id", "log_lik"])?;
    let (ids, values) = (table.numbers("id")?, table.numbers("log_lik")?);
    if ids.len() != values.len() {
        return Err(Error::Data(format!("{}: `id` and `log_lik` differ in length", table.name())));
    }
    match ids.iter().position(|id| !(*id >= 0.0 && id.fract() == 0.0)) {
        Some(row) => Err(Error::Data(format!(
            "{}: row {} has the id {}, but ids are whole numbers",
            table.name(),
            row + 1,
            number(ids[row])
        ))),
        None => Ok(ids.into_iter().map(|id| id as u64).zip(values).collect()),
    }
}

pub fn tell(TellCommand { fit, values: tables }: &TellCommand) -> Result<Status> {
    require(fit)?;
    let values = tables.iter().map(|path| read_values(path)).collect::<Result<Vec<_>>>()?.concat();
    let _lock = files::lock(fit)?;
    let mut run = Run::open(fit)?;
    let count = values.len();
    announce_warm_start(&run);
    run.tell(values)?;
    run.save(fit)?;
    if std::io::IsTerminal::is_terminal(&std::io::stderr()) {
        let waiting = run.ask()?.map_or_else(
            || "the fit is finished".to_owned(),
            |request| format!("{} waiting", counted(request.ids.len(), "point")),
        );
        terminal::say(&format!("{} taken; {waiting}", counted(count, "value")));
    }
    Ok(Status::Success)
}

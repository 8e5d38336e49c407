//! The commands that take a model or a saved fit.

use super::arguments::{FitCommand, ModelFile, PredictCommand, ResumeCommand, Show};
use super::fitting::{check_outputs, deliver, drive, warn_if_unreliable};
use super::{Status, compare, report, signals, terminal, views};
use crate::data::DataFile;
use crate::posterior::Draws;
use crate::{Error, Fit, Model, Result, Run};
use std::path::{Path, PathBuf};

fn load(file: &ModelFile) -> Result<Model> {
    let model = file.load()?;
    model.warnings().iter().for_each(|warning| terminal::warn(warning));
    Ok(model)
}

/// Makes this thread one of `threads` that do all parallel work, so that none waits on another.
fn use_threads(threads: Option<usize>) {
    // It fails only if there already is a pool, or no thread can start; a fit then makes its own.
    let _ = rayon::ThreadPoolBuilder::new().num_threads(threads.unwrap_or(0)).use_current_thread().build_global();
}

fn complete(run: Run, save: Option<&Path>, show: &Show) -> Result<Status> {
    match drive(run, save) {
        Err(Error::NoAnswer(message)) if signals::is_interrupted() => {
            terminal::say(&format!("interrupted: {message}"));
            Ok(Status::Interrupted)
        }
        fit => deliver(&fit?, save, show, false),
    }
}

pub fn fit(command: &FitCommand) -> Result<Status> {
    let (options, settings) = (&command.options, command.options.choices.settings(&[])?);
    use_threads(settings.threads);
    let model = load(&command.model)?;
    check_outputs(
        &[options.save.as_deref(), options.show.output.as_deref()],
        model.files().iter().chain([&command.model.path]).cloned(),
    )?;
    signals::catch();
    complete(Run::new(&model, &settings)?, options.save.as_deref(), &options.show)
}

pub fn resume(command: &ResumeCommand) -> Result<Status> {
    let (budget, save) = (&command.budget, command.save.as_ref().unwrap_or(&command.fit));
    crate::Settings { threads: budget.threads, ..Default::default() }.check()?;
    use_threads(budget.threads);
    let mut run = Run::open(&command.fit)?;
    check_outputs(&[command.show.output.as_deref()], [command.fit.clone(), save.clone()])?;
    if run.has_simulator() && (!run.is_finished() || budget.max_evals.is_some()) {
        let help = format!("go on with `vips ask {}`, which takes a new --max-evals", command.fit.display());
        return Err(Error::Tell(format!("this fit takes its likelihood from a simulator; {help}")));
    }
    run.set_resources(budget.threads, budget.max_time)?;
    if budget.max_evals.is_some() {
        run.set_max_evals(budget.max_evals)?;
    }
    signals::catch();
    complete(run, Some(save), &command.show)
}

pub fn check(file: &ModelFile) -> Result<Status> {
    views::check(&load(file)?).map(|()| Status::Success)
}

pub fn logp(file: &ModelFile, at: &Path) -> Result<Status> {
    let model = file.load()?;
    let names = model.parameter_columns();
    // `b[1]` and `m[1,2]`, as ArviZ and R write them, will do too.
    let bracketed = |name: &String| {
        name.split_once('.')
            .map_or_else(|| name.clone(), |(base, indices)| format!("{base}[{}]", indices.replace('.', ",")))
    };
    let others: Vec<String> = names.iter().map(bracketed).collect();
    let table = DataFile::with_columns(at, &[&names[..], &others].concat())?;
    let column = |(name, other): (&String, &String)| {
        let name = if table.names().contains(&other.as_str()) { other } else { name };
        let values = table.numbers(name)?;
        match values.iter().position(|value| value.is_nan()) {
            Some(row) => Err(Error::Data(format!("{}: row {} of `{name}` has no value", table.name(), row + 1))),
            None => Ok(values),
        }
    };
    let columns: Vec<Vec<f64>> = names.iter().zip(&others).map(column).collect::<Result<_>>()?;
    let count = columns.first().map_or(1, Vec::len);
    if columns.iter().any(|column| column.len() != count) {
        return Err(Error::Data(format!("{}: the columns differ in length", table.name())));
    }
    let points: Vec<f64> = (0..count).flat_map(|row| columns.iter().map(move |column| column[row])).collect();
    let values = Draws::new(vec!["lp__".to_owned()], count, model.log_joint(&points, count)?);
    terminal::write(None, &mut |out| values.write_csv(out)).map(|()| Status::Success)
}

fn open(path: &Path, output: Option<&Path>) -> Result<Fit> {
    let fit = Fit::open(path)?;
    check_outputs(&[output], [path.to_owned()]).map(|()| fit)
}

pub fn summary(path: &Path, names: &[String], all: bool, show: &Show) -> Result<Status> {
    if !names.is_empty() && (show.json || show.output.is_some()) {
        return Err(Error::Setting("--json and --output give everything, so they take no names".to_owned()));
    }
    let fit = open(path, show.output.as_deref())?;
    if names.is_empty() {
        return deliver(&fit, None, show, all);
    }
    views::summarise(fit.model(), fit.draws(), names)?;
    warn_if_unreliable(&fit);
    Ok(if fit.is_ok() { Status::Success } else { Status::Unreliable })
}

pub fn draws(path: &Path, count: Option<u64>, raw: bool, show: &Show) -> Result<Status> {
    let fit = open(path, show.output.as_deref())?;
    warn_if_unreliable(&fit);
    if show.output.is_some() || !show.json {
        let draws = fit.more_draws(count.map_or(fit.draws().len(), |count| count as usize), raw, |_| true)?;
        terminal::write(show.output.as_deref(), &mut |out| draws.write_csv(out))?;
    }
    if show.json {
        terminal::print(&(fit.to_json() + "\n"))?;
    }
    Ok(Status::Success)
}

pub fn predict(command: &PredictCommand) -> Result<Status> {
    let (options, path) = (&command.options, &command.fit);
    let is_model = path.extension().is_some_and(|extension| extension == "vips");
    let (model, fit) = match (is_model, options.prior) {
        (true, true) => (Model::from_file_with_data(path, &command.data.data())?, None),
        (true, false) => {
            return Err(Error::Setting(
                "a model has only prior predictions; add --prior, or give a saved fit".to_owned(),
            ));
        }
        _ if !command.data.files.is_empty() => {
            return Err(Error::Setting("a saved fit holds its own data, so it takes no --data".to_owned()));
        }
        (false, true) => (Run::open(path)?.model().clone(), None),
        (false, false) => Fit::open(path).map(|fit| (fit.model().clone(), Some(fit)))?,
    };
    check_outputs(&[options.output.as_deref()], model.files().iter().chain([path]).cloned())?;
    fit.iter().for_each(warn_if_unreliable);
    views::predict(&model, fit.as_ref().map(Fit::draws), options, command.summary).map(|()| Status::Success)
}

pub fn report(path: &Path, output: Option<PathBuf>) -> Result<Status> {
    let output = output.unwrap_or_else(|| path.with_extension("html"));
    let fit = open(path, Some(&output))?;
    warn_if_unreliable(&fit);
    report::write(&fit, &output).map(|()| Status::Success)
}

pub fn compare(paths: &[PathBuf], json: bool) -> Result<Status> {
    let fits: Vec<(String, Fit)> =
        paths.iter().map(|path| Ok((path.display().to_string(), Fit::open(path)?))).collect::<Result<_>>()?;
    compare::print(&fits, json).map(|()| Status::Success)
}

//! The commands that take a model or a saved fit.

use super::analyses::{self, Manner};
use super::arguments::{
    CalibrateOptions, FitCommand, ImportCommand, LogpOptions, ModelFile, PredictOptions, ReportOptions, ResumeCommand,
    Show, SimulateOptions, Spread, SummaryOptions,
};
use super::fitting::{deliver, drive, warn_if_unreliable};
use super::progress::during;
use super::{Status, outputs, points, signals, terminal, views};
use crate::files::{self, Kind};
use crate::{Design, Error, Fit, Import, Model, Result, Run};
use std::path::{Path, PathBuf};

fn load(file: &ModelFile) -> Result<Model> {
    let model = during("reading", || file.load())?;
    model.warnings().iter().for_each(|warning| terminal::warn(warning));
    Ok(model)
}

fn design(file: &ModelFile) -> Result<Design> {
    let design = during("reading", || file.design())?;
    design.warnings().iter().for_each(|warning| terminal::warn(warning));
    Ok(design)
}

/// Makes this thread one of `threads` that do all parallel work, so that none waits on another.
fn use_threads(threads: Option<usize>) {
    // It fails only if there already is a pool, or no thread can start; a fit then makes its own.
    let _ = rayon::ThreadPoolBuilder::new().num_threads(threads.unwrap_or(0)).use_current_thread().build_global();
}

fn complete(run: Run, save: Option<&Path>, show: &Show, spread: Spread) -> Result<Status> {
    match drive(run, save) {
        Err(Error::NoAnswer(message)) if signals::is_interrupted() => {
            terminal::say(&format!("interrupted: {message}"));
            Ok(Status::Interrupted)
        }
        fit => deliver(&fit?, save, show, spread.interval.unwrap_or_default(), false),
    }
}

pub fn fit(command: &FitCommand) -> Result<Status> {
    let (options, settings) = (&command.options, command.options.choices.settings(&[])?);
    use_threads(settings.threads);
    let model = load(&command.model)?;
    outputs::check(
        &[(options.save.as_deref(), Kind::Fit), (options.show.output.as_deref(), Kind::Table)],
        model.files().iter().chain([&command.model.path]).cloned(),
        options.show.force,
    )?;
    signals::catch();
    complete(Run::new(&model, &settings)?, options.save.as_deref(), &options.show, options.spread)
}

pub fn resume(command: &ResumeCommand) -> Result<Status> {
    let (budget, save) = (&command.budget, command.save.as_ref().unwrap_or(&command.fit));
    crate::Settings { threads: budget.threads, ..Default::default() }.check()?;
    use_threads(budget.threads);
    let mut run = Run::open(&command.fit)?;
    outputs::check(&[(Some(save.as_path()), Kind::Fit)], [], command.show.force)?;
    analyses::check_table(
        command.show.output.as_deref(),
        &run.model().design(),
        &[command.fit.clone(), save.clone()],
        command.show.force,
    )?;
    if run.has_simulator() && (!run.is_finished() || budget.max_evals.is_some()) {
        let help = format!("go on with `vips ask {}`, which takes a new --max-evals", command.fit.display());
        return Err(Error::Tell(format!("this fit takes its likelihood from a simulator; {help}")));
    }
    run.set_resources(budget.threads, budget.max_time)?;
    if budget.max_evals.is_some() {
        run.set_max_evals(budget.max_evals)?;
    }
    signals::catch();
    complete(run, Some(save), &command.show, command.spread)
}

pub fn check(file: &ModelFile) -> Result<Status> {
    views::check(&load(file)?).map(|()| Status::Success)
}

pub fn logp(file: &ModelFile, options: &LogpOptions) -> Result<Status> {
    points::logp(&file.load()?, options).map(|()| Status::Success)
}

/// Returns the model's path.
pub fn import(command: &ImportCommand) -> Result<PathBuf> {
    let import = during("importing", || Import::petab(&command.problem))?;
    import.warnings().iter().for_each(|warning| terminal::warn(warning));
    let path = import.write(&command.output, command.force)?;
    terminal::print(&crate::text::printable(&format!("wrote {}, with its data beside it\n", path.display())))?;
    Ok(path)
}

fn open(path: &Path) -> Result<Fit> {
    during("reading", || Fit::open(path))
}

fn open_to_show(path: &Path, show: &Show) -> Result<Fit> {
    let fit = open(path)?;
    analyses::check_table(show.output.as_deref(), &fit.model().design(), &[path.to_owned()], show.force).map(|()| fit)
}

pub fn summary(path: &Path, options: &SummaryOptions) -> Result<Status> {
    let fit = open_to_show(path, &options.show)?;
    analyses::summary(&fit, fit.model(), options, options.spread.interval.unwrap_or_default())
}

pub fn draws(path: &Path, count: Option<u64>, raw: bool, show: &Show) -> Result<Status> {
    let fit = open_to_show(path, show)?;
    warn_if_unreliable(&fit);
    if show.output.is_some() || !show.json {
        let count = count.map_or(fit.draws().len(), |count| count as usize);
        let draws = during("drawing", || fit.more_draws(count, raw, |_| true))?;
        terminal::write(show.output.as_deref(), &mut |out| draws.write_csv(out))?;
    }
    if show.json {
        terminal::print(&(fit.to_json() + "\n"))?;
    }
    Ok(Status::Success)
}

pub fn predict(path: &Path, options: &PredictOptions) -> Result<Status> {
    let is_model = path.extension().is_some_and(|extension| extension == "vips");
    let (design, fit) = match (is_model, options.prior) {
        (true, true) => (Design::from_file(path, &options.data())?, None),
        (true, false) => {
            return Err(Error::Setting(
                "a model has only prior predictions; add --prior, or give a saved fit".to_owned(),
            ));
        }
        (false, true) => (Run::open(path)?.model().design(), None),
        (false, false) => open(path).map(|fit| (fit.model().design(), Some(fit)))?,
    };
    analyses::check_table(
        options.output.as_deref(),
        &design,
        &[&options.files[..], &[path.to_owned()]].concat(),
        options.force,
    )?;
    fit.iter().for_each(warn_if_unreliable);
    let query = options.query(!is_model);
    analyses::predict(&design, fit.as_ref().map(Fit::draws), &query, options, Manner::Table).map(|()| Status::Success)
}

pub fn simulate(file: &ModelFile, options: &SimulateOptions) -> Result<Status> {
    analyses::simulate(&design(file)?, options, std::slice::from_ref(&file.path)).map(|()| Status::Success)
}

pub fn calibrate(file: &ModelFile, options: &CalibrateOptions) -> Result<Status> {
    let (settings, design) = (options.choices.settings(&[])?, design(file)?);
    signals::catch();
    analyses::calibrate(&design, options, &settings)
}

pub fn report(path: &Path, options: &ReportOptions) -> Result<Status> {
    let beside = || if files::is_stream(path) { "-".into() } else { path.with_extension("html") };
    let (output, fit) = (options.output.clone().unwrap_or_else(beside), open(path)?);
    warn_if_unreliable(&fit);
    analyses::report(&fit, &output, options, &[path.to_owned()])?;
    if options.output.is_none() && std::io::IsTerminal::is_terminal(&std::io::stderr()) {
        terminal::say(&format!("wrote {}", output.display()));
    }
    Ok(Status::Success)
}

pub fn compare(paths: &[PathBuf], json: bool) -> Result<Status> {
    let fits: Vec<(String, Fit)> =
        paths.iter().map(|path| Ok((path.display().to_string(), open(path)?))).collect::<Result<_>>()?;
    analyses::compare(&fits, json).map(|()| Status::Success)
}

//! The commands that fit, and those that use a fit or simulate.

use super::session::Session;
use super::words::{before_options, expressions, forced_path, options, path, words};
use crate::analysis::are_comparable;
use crate::cli::analyses::{self, Manner};
use crate::cli::arguments::{
    self, Budget, CalibrateOptions, Choices, DataFiles, FitOptions, Force, PredictOptions, ReportOptions, Show,
    SimulateOptions, SummaryOptions, count,
};
use crate::cli::fitting::{deliver, drive};
use crate::cli::progress::during;
use crate::cli::{outputs, signals, terminal, views};
use crate::files::{self, Kind};
use crate::posterior::legend::Interval;
use crate::text::{counted, printable};
use crate::{Error, Fit, Result, Run};
use clap::Args;
use std::io::IsTerminal;
use std::path::Path;

/// Draws shown when no count and no file is given.
const GLIMPSE: usize = 10;

/// Options, with data for this command alone.
#[derive(Args)]
pub struct WithData<T: Args> {
    #[command(flatten)]
    options: T,
    #[command(flatten)]
    data: DataFiles,
}

pub fn wrote(what: &str, path: Option<&Path>) -> Result<()> {
    let path = path.filter(|path| !files::is_stream(path));
    path.map_or(Ok(()), |path| terminal::print(&printable(&format!("wrote {what}{}\n", path.display()))))
}

fn complete(
    session: &mut Session,
    (run, version): (Run, usize),
    save: Option<&Path>,
    show: &Show,
    interval: Interval,
) -> Result<()> {
    let fit = drive(run, save)?;
    let delivered = deliver(&fit, save, show, interval, false);
    if !fit.run().is_finished() {
        terminal::say("`:more` goes on from here");
    }
    session.keep(fit, version);
    delivered.map(drop)
}

pub fn fit(session: &mut Session, rest: &str) -> Result<()> {
    let FitOptions { choices, save, spread, show } = options("fit", words(rest)?, "")?;
    outputs::check(
        &[(save.as_deref(), Kind::Fit), (show.output.as_deref(), Kind::Table)],
        session.inputs(),
        show.force,
    )?;
    session.spare_sources(show.output.as_deref(), show.force)?;
    signals::catch();
    let run = Run::new(&session.state.model, &choices.settings(&session.settings)?)?;
    session.state.model.warnings().iter().for_each(|warning| terminal::warn(warning));
    complete(session, (run, session.state.version), save.as_deref(), &show, spread.interval.unwrap_or(session.interval))
}

pub fn more(session: &mut Session, rest: &str) -> Result<()> {
    let budget: Budget = options("more", words(rest)?, "--max-evals")?;
    let (mut run, version) = (session.fit()?.run().clone(), session.fit.as_ref().map_or(0, |(_, version)| *version));
    run.set_resources(budget.threads, budget.max_time)?;
    signals::catch();
    // A fit that was stopped keeps its budget; one that has used it up is freed from it.
    if budget.max_evals.is_some() || run.is_finished() {
        run.set_max_evals(budget.max_evals)?;
    }
    if run.is_finished() {
        return terminal::print("the fit is finished, so there is no more to do; `:draws N` gives more draws\n");
    }
    complete(session, (run, version), None, &Show::default(), session.interval)
}

pub fn summary(session: &mut Session, rest: &str) -> Result<()> {
    let (names, flags) = before_options(rest)?;
    let mut options: SummaryOptions = options("summary", flags, "")?;
    options.names.splice(0..0, expressions(names));
    let fit = session.fit()?;
    analyses::check_table(
        options.show.output.as_deref(),
        &fit.model().design(),
        &session.inputs(),
        options.show.force,
    )?;
    analyses::summary(fit, session.fitted_model(), &options, options.spread.interval.unwrap_or(session.interval))
        .map(drop)
}

pub fn draws(session: &mut Session, rest: &str) -> Result<()> {
    let (mut wanted, mut file, mut raw, mut force) = (None, None, false, Force::default());
    for word in words(rest)? {
        match count(&word) {
            _ if word == "--raw" => raw = true,
            _ if word == "--force" => force.is_forced = true,
            Ok(count) if wanted.is_none() => wanted = Some(count as usize),
            Err(_) if file.is_none() && (word == "-" || !word.starts_with('-')) && word.parse::<f64>().is_err() => {
                file = Some(path(&word))
            }
            _ => return Err(Error::Setting("the form is `:draws [n] [file] [--raw]`".to_owned())),
        }
    }
    let fit = session.fit()?;
    analyses::check_table(file.as_deref(), &fit.model().design(), &session.inputs(), force)?;
    signals::catch();
    let count = wanted.unwrap_or(if file.is_some() { fit.draws().len() } else { GLIMPSE });
    let draws = during("drawing", || fit.more_draws(count, raw, |_| !signals::is_interrupted()))?;
    terminal::write(file.as_deref(), &mut |out| draws.write_csv(out))?;
    wrote(&format!("{} to ", counted(draws.len(), "draw")), file.as_deref())
}

pub fn predict(session: &mut Session, rest: &str) -> Result<()> {
    let mut options: PredictOptions = options("predict", words(rest)?, "--output")?;
    options.spread.interval.get_or_insert(session.interval);
    let fit = if options.prior { None } else { Some(session.fit()?) };
    let design = fit.map_or(&session.state.model, Fit::model).design();
    analyses::check_table(
        options.output.as_deref(),
        &design,
        &[session.inputs(), options.files.clone()].concat(),
        options.force,
    )?;
    let manner = if std::io::stdout().is_terminal() { Manner::Glance } else { Manner::Summary };
    analyses::predict(&design, fit.map(Fit::draws), &options.query(true), &options, manner)?;
    wrote("", options.output.as_deref())
}

pub fn simulate(session: &mut Session, rest: &str) -> Result<()> {
    let WithData::<SimulateOptions> { options, data } = options("simulate", words(rest)?, "--output")?;
    for output in [&options.output, &options.truth] {
        session.spare_sources(output.as_deref(), options.force)?;
    }
    analyses::simulate(&session.design(&data.files)?, &options, &session.inputs())?;
    wrote("", options.output.as_deref()).and_then(|()| wrote("", options.truth.as_deref()))
}

pub fn calibrate(session: &mut Session, rest: &str) -> Result<()> {
    let WithData::<CalibrateOptions> { options, data } = options("calibrate", words(rest)?, "--sets")?;
    signals::catch();
    analyses::calibrate(&session.design(&data.files)?, &options, &options.choices.settings(&session.settings)?)
        .map(drop)
}

pub fn report(session: &mut Session, rest: &str) -> Result<()> {
    let (file, flags) = before_options(rest)?;
    let options: ReportOptions = options("report", flags, if file.is_empty() { "--output" } else { "" })?;
    let path = Some(path(file)).filter(|_| !file.is_empty()).or(options.output.clone());
    let path = path.ok_or_else(|| Error::Setting("the form is `:report FILE [options]`".to_owned()))?;
    analyses::report(session.fit()?, &path, &options, &session.inputs()).and_then(|()| wrote("", Some(&path)))
}

pub fn save(session: &mut Session, rest: &str) -> Result<()> {
    let (path, force) = forced_path(rest);
    outputs::check(&[(Some(&path), Kind::Fit)], session.inputs(), force)?;
    session.fit()?.save(&path).and_then(|()| wrote("", Some(&path)))
}

pub fn compare(session: &mut Session, rest: &str) -> Result<()> {
    let (flags, files): (Vec<String>, Vec<String>) = words(rest)?.into_iter().partition(|word| word == "--json");
    let saved: Vec<Fit> = files.iter().map(|file| Fit::open(path(file))).collect::<Result<_>>()?;
    let (mut fits, mut odd) = (Vec::<(String, Fit)>::new(), Vec::new());
    for (k, (version, fit)) in (1..).zip(&session.fits) {
        let is_current = *version == session.state.version;
        // The first few numbers of its draws tell a fit from any other of the same text.
        let is_copy = |other: &Fit| {
            other.draws().as_slice().first_chunk::<4>() == fit.draws().as_slice().first_chunk()
                && other.model().source().text == fit.model().source().text
        };
        let mut later = saved.iter().chain(session.fits[k..].iter().map(|(_, fit)| fit));
        if !is_current && later.any(is_copy) {
            continue;
        }
        let is_like = session.fit.as_ref().map_or(Ok(true), |(latest, _)| are_comparable(fit, latest))?;
        (if is_like { &mut fits } else { &mut odd })
            .push((format!("fit {k}{}", if is_current { " (now)" } else { "" }), fit.clone()));
    }
    // With nothing else to set beside the latest, the comparison itself says what is wrong.
    if fits.len() + saved.len() < 2 {
        fits.splice(0..0, odd);
    } else if !odd.is_empty() {
        let names: Vec<&str> = odd.iter().map(|(name, _)| name.as_str()).collect();
        terminal::note(&[format!("this leaves out what has other observations than the latest: {}", names.join(", "))]);
    }
    fits.extend(files.into_iter().zip(saved));
    if fits.is_empty() { session.fit().map(drop) } else { analyses::compare(&fits, !flags.is_empty()) }
}

pub fn set(session: &mut Session, rest: &str) -> Result<()> {
    let mut settings = Choices::default().settings(&session.settings)?;
    if rest.is_empty() {
        let row = |(key, value): (String, serde_json::Value)| {
            vec![key, value.to_string().replace('"', "").replace("null", "none")]
        };
        let all = settings.entries().into_iter().chain([("interval".to_owned(), session.interval.share().into())]);
        return views::print_rows(&all.map(row).collect::<Vec<_>>(), 2);
    }
    let (key, value) =
        rest.split_once(['=', ' ']).ok_or_else(|| Error::Setting("the form is `:set [KEY VALUE]`".to_owned()))?;
    let value = value.trim_start_matches(['=', ' ']);
    if key == "interval" {
        return arguments::interval(value).map(|interval| session.interval = interval).map_err(Error::Setting);
    }
    settings.set(key, value)?;
    session.settings.push((key.to_owned(), value.to_owned()));
    Ok(())
}

//! The analyses that the commands and the REPL share, once a model or a fit is in hand.

use super::arguments::{CalibrateOptions, Force, PredictOptions, ReportOptions, SimulateOptions, SummaryOptions};
use super::fitting::{deliver, warn_if_unreliable};
use super::progress::{self, REDRAW_GAP, during};
use super::{Status, outputs, plot, points, signals, terminal, views};
use crate::analysis::{self, trajectories::trajectories};
use crate::files::Kind;
use crate::posterior::legend::Interval;
use crate::posterior::summary::{self, rounded};
use crate::text::{counted, printable};
use crate::{Design, Draws, Error, Fit, Model, Query, Result, Settings};
use std::path::{Path, PathBuf};
use std::time::Instant;

/// Prints a fit's summary, or that of some names in the terms of `model`.
pub fn summary(fit: &Fit, model: &Model, options: &SummaryOptions, interval: Interval) -> Result<Status> {
    let SummaryOptions { names, all, show, .. } = options;
    if names.is_empty() {
        return deliver(fit, None, show, interval, *all);
    }
    if show.json || show.output.is_some() {
        return Err(Error::Setting("--json and --output give everything, so they take no names".to_owned()));
    }
    views::summarise(model, fit.draws(), names, interval)?;
    warn_if_unreliable(fit);
    Ok(if fit.is_ok() { Status::Success } else { Status::Unreliable })
}

/// How predictions that go to no file are printed.
#[derive(Clone, Copy, PartialEq)]
pub enum Manner {
    Table,
    /// A shortened summary, but CSV where there is no such thing.
    Summary,
    /// Never more than a screen.
    Glance,
}

/// Predictions at a fit's draws, or with none, at draws from the prior.
pub fn predict(
    design: &Design,
    draws: Option<&Draws>,
    query: &Query,
    options: &PredictOptions,
    manner: Manner,
) -> Result<()> {
    let (output, interval) = (options.output.as_deref(), options.spread.interval.unwrap_or_default());
    let (is_glance, cure) =
        (manner == Manner::Glance && output.is_none(), "name a file to get them all, or `-` to print them");
    if options.trajectories {
        let found = during("solving", || trajectories(design, draws, query))?;
        terminal::note(found.notes());
        return match is_glance {
            true => terminal::print(&format!(
                "{}These are medians; {cure}.\n",
                plot::trajectories(&found.all, terminal::width())
            )),
            false => terminal::write(output, &mut |out| found.write_csv(out)),
        };
    }
    let found = during("predicting", || analysis::predict(design, draws, query))?;
    found.warnings().iter().for_each(|warning| terminal::warn(warning));
    terminal::note(found.notes());
    if options.log_lik && is_glance {
        let table = summary::table(
            &summary::of_shown(found.draws(), &Default::default(), false),
            Interval::default(),
            terminal::width(),
            false,
        );
        return terminal::print(&format!("{table}These are log likelihoods; {cure}.\n"));
    }
    let is_summary = options.summary || options.json || manner != Manner::Table && output.is_none() && !options.log_lik;
    if output.is_some() || !is_summary {
        terminal::write(output, &mut |out| found.draws().write_csv(out))?;
    }
    match (options.json, is_summary) {
        (true, _) => terminal::print(&(found.to_json(interval.share())? + "\n")),
        (_, true) => terminal::print(&printable(&found.summary(interval, options.summary))),
        _ => Ok(()),
    }
}

/// `inputs` are further files that no output may replace.
pub fn simulate(design: &Design, options: &SimulateOptions, inputs: &[PathBuf]) -> Result<()> {
    let (output, truth) = (options.output.as_deref(), options.truth.as_deref());
    let is_table = output.and_then(Path::extension).is_some_and(|own| own.eq_ignore_ascii_case("csv"));
    let kinds = [(output, if is_table { Kind::Table } else { Kind::Data }), (truth, Kind::Table)];
    outputs::check(&kinds, design.files().iter().chain(inputs).chain(&options.at).cloned(), options.force)?;
    let at = options.at.as_deref().map(|path| points::first(design, path)).transpose()?;
    let simulation = during("simulating", || design.simulate(at.as_deref(), options.seed))?;
    simulation.warnings().iter().for_each(|warning| terminal::warn(warning));
    terminal::note(simulation.notes());
    match is_table.then(|| simulation.to_csv()).transpose()? {
        Some(text) => terminal::write(output, &mut |out| out.write_all(text.as_bytes()))?,
        None => terminal::write(output, &mut |out| simulation.write_json(out))?,
    }
    if truth.is_some() {
        return terminal::write(truth, &mut |out| simulation.truth().write_csv(out));
    }
    if at.is_none() && output.is_some_and(|path| !crate::files::is_stream(path)) {
        let statistics = summary::of_shown(simulation.truth(), &simulation.model().legend(), false);
        let row = |at: usize| vec![statistics[at].shown().to_owned(), rounded(statistics[at].mean, 0.0)];
        let rows =
            summary::shortened(&statistics, false).into_iter().map(|line| line.map_or_else(|gap| vec![gap], row));
        views::print_rows(&[vec![vec![String::new(), "drawn from the prior".to_owned()]], rows.collect()].concat(), 2)?;
    }
    Ok(())
}

/// Signals must be caught already. Ctrl-C keeps the sets that are done.
pub fn calibrate(design: &Design, options: &CalibrateOptions, settings: &Settings) -> Result<Status> {
    let (began, mut bar) = (Instant::now(), None);
    let go_on = |done: usize| {
        if began.elapsed() > REDRAW_GAP {
            let bar = bar.get_or_insert_with(|| progress::bar(Some(options.sets)));
            bar.set_position(done as u64);
            bar.set_message(format!("calibrating: {done} of {}", counted(options.sets as usize, "set")));
        }
        !signals::is_interrupted()
    };
    let calibration = design.calibrate(settings, options.sets as usize, go_on);
    bar.iter().for_each(indicatif::ProgressBar::finish_and_clear);
    let calibration = match calibration {
        Err(Error::NoAnswer(message)) if signals::is_interrupted() => {
            terminal::say(&format!("interrupted: {message}"));
            return Ok(Status::Interrupted);
        }
        other => other?,
    };
    terminal::print_summary(&if options.json {
        calibration.to_json() + "\n"
    } else {
        calibration.summary(terminal::width(), options.all)
    })?;
    Ok(match calibration.is_ok() {
        _ if signals::is_interrupted() => Status::Interrupted,
        true => Status::Success,
        false => Status::Unreliable,
    })
}

pub fn report(fit: &Fit, path: &Path, options: &ReportOptions, inputs: &[PathBuf]) -> Result<()> {
    outputs::check(&[(Some(path), Kind::Page)], inputs.iter().cloned(), options.force)?;
    let page = during("drawing", || fit.report(&options.charts()))?;
    terminal::write(Some(path), &mut |out| out.write_all(page.as_bytes()))
}

pub fn compare(fits: &[(String, Fit)], json: bool) -> Result<()> {
    let named: Vec<(&str, &Fit)> = fits.iter().map(|(name, fit)| (name.as_str(), fit)).collect();
    let comparison = during("cross-validating", || crate::compare(&named))?;
    comparison.warnings().iter().for_each(|warning| terminal::warn(warning));
    terminal::print(&(if json { comparison.to_json() } else { comparison.to_string() } + "\n"))
}

/// Refuses a table that would replace an input, or the data that a fit came from.
pub fn check_table(output: Option<&Path>, design: &Design, inputs: &[PathBuf], force: Force) -> Result<()> {
    outputs::check(&[(output, Kind::Table)], design.files().iter().chain(inputs).cloned(), force)?;
    outputs::spare_sources(output, design, force)
}

//! Drives a fit for a person: a progress line, Ctrl-C, saving as it goes, and the results.

use super::arguments::Show;
use super::progress::{self, REDRAW_GAP};
use super::{Status, signals, terminal};
use crate::posterior::legend::Interval;
use crate::text::grouped;
use crate::{Error, Fit, Result, Run, files};
use indicatif::ProgressBar;
use std::io::IsTerminal;
use std::path::Path;
use std::time::{Duration, Instant};

/// Saves come at least this far apart, and far enough to take a thirtieth of the time.
const SAVE_GAP: Duration = Duration::from_millis(500);
const SAVE_SHARE: u32 = 30;
/// A later save holds an answer and perhaps two states, so it takes about this many times as long as the first.
const SAVE_GROWTH: u32 = 3;

struct Watcher<'a> {
    bar: Option<ProgressBar>,
    next_draw: Instant,
    save: Option<&'a Path>,
    next_save: Instant,
    saved_at: u64,
    /// About how long a save takes.
    cost: Duration,
}

impl Watcher<'_> {
    fn save(&mut self, run: &Run) -> Result<()> {
        let began = Instant::now();
        let saved = self.save.map_or(Ok(()), |path| run.save(path));
        (self.next_save, self.saved_at) =
            (Instant::now() + SAVE_GAP.max(began.elapsed() * SAVE_SHARE), run.progress().evaluations);
        saved
    }

    fn go_on(&mut self, run: &Run) -> bool {
        let (now, progress) = (Instant::now(), run.progress());
        if now >= self.next_save
            && progress.evaluations > self.saved_at
            && run.has_time_for(self.cost)
            && let Err(error) = self.save(run)
        {
            terminal::warn(&format!("{error}; the fit goes on, and the last good save stands"));
            self.next_save += 60 * SAVE_GAP;
        }
        if now >= self.next_draw && std::io::stderr().is_terminal() {
            let bar = self.bar.get_or_insert_with(|| progress::bar(run.settings().max_evals));
            let elbo = progress.elbo.map_or_else(String::new, |elbo| format!(", ELBO {elbo:.2}"));
            bar.set_message(format!("{}: {} evaluations{elbo}", progress.activity, grouped(progress.evaluations)));
            bar.set_position(progress.evaluations);
            bar.tick();
            self.next_draw = now + REDRAW_GAP;
        }
        !signals::is_interrupted()
    }
}

/// Runs to the end, a budget or Ctrl-C, and gives the best answer so far. Signals must be caught already.
pub fn drive(mut run: Run, save: Option<&Path>) -> Result<Fit> {
    run.warnings().iter().for_each(|warning| terminal::warn(warning));
    // A stream cannot be rewritten, so it gets only the last save.
    let (began, save) = (Instant::now(), save.filter(|path| !files::is_stream(path)));
    let mut watcher =
        Watcher { bar: None, next_draw: began + REDRAW_GAP, save, next_save: began, saved_at: 0, cost: Duration::ZERO };
    watcher.save(&run)?;
    watcher.cost = began.elapsed() * SAVE_GROWTH;
    let advanced = run.advance_sparing(began.elapsed() + watcher.cost, |run| watcher.go_on(run));
    watcher.bar.iter().for_each(ProgressBar::finish_and_clear);
    advanced?;
    if signals::is_interrupted() {
        // The answer may take a moment, and another Ctrl-C would end the process.
        save.map_or(Ok(()), |path| run.save_at_once(path)).unwrap_or_else(|error| terminal::error(&error));
    }
    let fit = run.finish()?;
    if std::io::stderr().is_terminal() {
        terminal::say(&format!(
            "{} after {:.2} s",
            if signals::is_interrupted() { "interrupted" } else { "finished" },
            began.elapsed().as_secs_f64()
        ));
    }
    Ok(fit)
}

/// Saves, writes and prints a fit. One output that fails does not stop the others.
pub fn deliver(fit: &Fit, save: Option<&Path>, show: &Show, interval: Interval, whole: bool) -> Result<Status> {
    let saved = save.map_or(Ok(()), |path| terminal::unless_closed(fit.save(path)));
    let written = show
        .output
        .as_deref()
        .map_or(Ok(()), |path| terminal::write(Some(path), &mut |out| fit.draws().write_csv(out)));
    fit.answer
        .warnings
        .iter()
        .filter(|warning| !warning.kind.comes_early())
        .for_each(|warning| terminal::warn(&warning.text));
    let text = if show.json { fit.to_json() + "\n" } else { fit.summary(interval, terminal::width(), whole) };
    let printed = if save.is_some_and(files::is_standard_output) {
        // Anything after the fit would spoil it.
        terminal::say(text.trim_end());
        Ok(())
    } else {
        terminal::print_summary(&text)
    };
    if show.json {
        warn_if_unreliable(fit);
    }
    let mut errors: Vec<Error> = [saved, written, printed].into_iter().filter_map(Result::err).collect();
    let last = errors.pop();
    errors.iter().for_each(terminal::error);
    match last {
        Some(error) => Err(error),
        None if signals::is_interrupted() => Ok(Status::Interrupted),
        None => Ok(if fit.is_ok() { Status::Success } else { Status::Unreliable }),
    }
}

pub fn warn_if_unreliable(fit: &Fit) {
    fit.answer.reasons.iter().for_each(|reason| terminal::warn(&format!("the fit is unreliable: {reason}")));
}

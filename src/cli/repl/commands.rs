//! The `:commands`, declared once for running, help and completion.

use super::help::{self, Usage};
use super::session::Session;
use crate::cli::arguments::{Budget, FitOptions, PredictOptions, Show, count};
use crate::cli::fitting::{check_outputs, deliver, drive};
use crate::cli::{compare, plot, report, signals, terminal, views};
use crate::posterior::summary;
use crate::syntax::ast::{Statement, StatementKind};
use crate::text::{counted, excerpt, printable, suggestion};
use crate::{Error, Fit, Result, Run};
use clap::{Args, FromArgMatches};
use std::path::{Path, PathBuf};

/// Draws shown when no count and no file is given.
const GLIMPSE: usize = 10;

struct Command {
    usage: Usage,
    run: fn(&mut Session, &str) -> Result<()>,
}

const fn command(
    name: &'static str,
    arguments: &'static str,
    about: &'static str,
    run: fn(&mut Session, &str) -> Result<()>,
) -> Command {
    Command { usage: Usage { name, arguments, about }, run }
}

#[rustfmt::skip]
const COMMANDS: &[Command] = &[
    command("load", "FILE", "replace the model with a file's", |session, rest| session.load(&path(rest))),
    command("reload", "", "load that file again", reload),
    command("model", "", "show the model", |session, _| terminal::print(&printable(&session.text()))),
    command("write", "FILE", "write the model to a file that loads", |session, rest| session.write(&output(session, rest, false)?)),
    command("undo", "", "take back the last change to the model", |session, _| session.undo()),
    command("reset", "", "start an empty model", |session, _| session.reset()),
    command("data", "[FILE]", "list the data, or supply some from a file", data),
    command("check", "", "list the parameters, and try the prior", check),
    command("prior", "[names]", "summarise draws from the prior", prior),
    command("fit", "[options]", "fit the model, with the options of `vips fit`", fit),
    command("more", "[options]", "go on with a fit that was stopped or ran out of budget", more),
    command("summary", "[names]", "show the fit's summary, or that of some names", summary),
    command("draws", "[n] [file] [--raw]", "show or write draws; raw ones come straight from the mixture", draws),
    command("components", "", "show the learned mixture", |session, _| views::components(session.fit()?)),
    command("modes", "", "show each mode's weight and means", |session, _| terminal::print(&format!("{}\n", session.fit()?.modes_table(terminal::width(), true).trim_end()))),
    command("plot", "NAME [NAME]", "plot a histogram, or the density of a pair", plot),
    command("predict", "[file] [options]", "set the data beside predictions, with the options of `vips predict`", predict),
    command("report", "FILE", "write an HTML report", report),
    command("save", "FILE", "save the fit", save),
    command("open", "FILE", "open a saved fit, with its model and data", |session, rest| session.open(&path(rest))),
    command("compare", "[FIT...]", "compare this session's fits, and any saved ones", compare),
    command("set", "[KEY VALUE]", "change a setting for later fits, or list them all", set),
    command("help", "[topic]", "explain a command, function or distribution", |_, topic| terminal::print(&help::about(topic, &usages())?)),
    command("quit", "", "leave; so does Ctrl-D", |_, _| Ok(())),
];

pub fn usages() -> Vec<Usage> {
    COMMANDS.iter().map(|command| command.usage).collect()
}

pub fn is_quit(line: &str) -> bool {
    matches!(line.trim(), ":quit" | ":q" | ":exit")
}

/// Runs a line that starts with a colon.
pub fn run(session: &mut Session, line: &str) -> Result<()> {
    let line = line.split_once(" # ").map_or(line, |(command, _)| command).trim().trim_start_matches(':');
    let (name, rest) = line.split_once(char::is_whitespace).map_or((line, ""), |(name, rest)| (name, rest.trim()));
    let Some(command) = COMMANDS.iter().find(|command| command.usage.name == name) else {
        let guess = suggestion(name, COMMANDS.iter().map(|command| command.usage.name)).replace("mean `", "mean `:");
        return Err(Error::Setting(format!(
            "there is no command `:{}`{}",
            excerpt(name),
            if guess.is_empty() { "; `:help` lists them" } else { &guess }
        )));
    };
    let needs_arguments = !command.usage.arguments.is_empty() && !command.usage.arguments.starts_with('[');
    if needs_arguments && rest.is_empty() || command.usage.arguments.is_empty() && !rest.is_empty() {
        return Err(usage(name));
    }
    (command.run)(session, rest)
}

fn usage(name: &str) -> Error {
    let form = usages().iter().find(|usage| usage.name == name).map(Usage::form).unwrap_or_default();
    Error::Setting(format!("the form is `{form}`"))
}

fn words(rest: &str) -> Result<Vec<String>> {
    shlex::split(rest).ok_or_else(|| Error::Setting("a quote is never closed".to_owned()))
}

/// A file's name, which may have spaces in it, with or without quotes.
fn path(rest: &str) -> PathBuf {
    let name = match shlex::split(rest).as_deref() {
        Some([only]) if !Path::new(rest).exists() => only.clone(),
        _ => rest.to_owned(),
    };
    name.strip_prefix("~/")
        .zip(std::env::home_dir())
        .map_or_else(|| name.clone().into(), |(inside, home)| home.join(inside))
}

/// The files that the model came from, which no output may replace.
fn inputs(session: &Session, with_model: bool) -> Vec<PathBuf> {
    session.state.model.files().iter().chain(session.state.loaded.iter().filter(|_| with_model)).cloned().collect()
}

fn output(session: &Session, rest: &str, spare_model: bool) -> Result<PathBuf> {
    let path = path(rest);
    check_outputs(&[Some(&path)], inputs(session, spare_model)).map(|()| path)
}

fn wrote(what: &str, path: &Path) -> Result<()> {
    terminal::print(&printable(&format!("wrote {what}{}\n", path.display())))
}

/// Options as the command line takes them. Bare words fill the named options in turn.
fn options<T: Args + FromArgMatches>(name: &'static str, mut words: Vec<String>, bare: &str) -> Result<T> {
    if words.first().is_some_and(|word| !word.starts_with('-')) && !bare.is_empty() {
        words.insert(0, bare.to_owned());
    }
    let matches = T::augment_args(clap::Command::new(name).no_binary_name(true).disable_help_flag(true))
        .try_get_matches_from(words);
    matches.and_then(|matches| T::from_arg_matches(&matches)).map_err(|error| {
        let text = error.to_string();
        Error::Setting(format!(
            "{}; see `:help {name}`",
            text.lines().next().unwrap_or_default().trim_start_matches("error: ")
        ))
    })
}

/// Names or expressions, parted by spaces or commas outside brackets.
fn expressions(rest: &str) -> Vec<String> {
    if crate::syntax::is_expression(rest) {
        return vec![rest.to_owned()];
    }
    let split = |is_separator: fn(char) -> bool| {
        let mut depth = 0;
        let parts = rest.split(move |c: char| {
            depth += i32::from(matches!(c, '(' | '[')) - i32::from(matches!(c, ')' | ']'));
            depth == 0 && is_separator(c)
        });
        parts.map(str::trim).filter(|part| !part.is_empty()).map(str::to_owned).collect::<Vec<String>>()
    };
    Some(split(|c| c == ',')).filter(|parts| parts.len() > 1).unwrap_or_else(|| split(char::is_whitespace))
}

fn reload(session: &mut Session, _: &str) -> Result<()> {
    let loaded = session
        .state
        .loaded
        .clone()
        .ok_or_else(|| Error::Setting("no file has been loaded; use `:load FILE`".to_owned()))?;
    session.load(&loaded)
}

fn data(session: &mut Session, rest: &str) -> Result<()> {
    if !rest.is_empty() {
        return session.supply(&path(rest));
    }
    let model = &session.state.model;
    let mut rows = vec![["data", "from", "missing", "least", "greatest"].map(String::from).to_vec()];
    for name in model
        .statements()
        .iter()
        .filter(|own| matches!(own.kind, StatementKind::Data(..)))
        .flat_map(Statement::declared)
    {
        let (values, variable) = (model.evaluate(&name.text, None)?, model.variables().get(&name.text));
        let all: Vec<f64> = values.draws.rows().flatten().copied().collect();
        let present = crate::math::stats::sorted(all.iter().copied().filter(|value| !value.is_nan()));
        let [least, greatest] = [present.first(), present.last()]
            .map(|value| value.map_or_else(String::new, |&value| summary::rounded(value, 0.0)));
        let file = variable.and_then(|variable| variable.file.clone()).unwrap_or_else(|| "the model".to_owned());
        rows.push(vec![
            views::with_shape(&name.text, &values.quantity.shape),
            file,
            (all.len() - present.len()).to_string(),
            least,
            greatest,
        ]);
    }
    rows.extend(model.notes().iter().map(|note| vec![format!("note: {note}")]));
    if rows.len() == 1 { terminal::print("the model has no data\n") } else { views::print_rows(&rows, 2) }
}

fn check(session: &mut Session, _: &str) -> Result<()> {
    session.state.model.warnings().iter().for_each(|warning| terminal::warn(warning));
    views::check(&session.state.model)
}

fn prior(session: &mut Session, rest: &str) -> Result<()> {
    let model = &session.state.model;
    let draws = model.prior_draws(crate::run::default_draws(model), 1)?;
    if rest.is_empty() {
        terminal::print(&summary::table(&summary::of_columns(&draws, &model.circles()), terminal::width(), false))
    } else {
        views::summarise(model, &draws, &expressions(rest))
    }
}

fn complete(session: &mut Session, run: Run, version: usize, save: Option<&Path>, show: &Show) -> Result<()> {
    let fit = drive(run, save)?;
    let delivered = deliver(&fit, save, show, false);
    if !fit.run().is_finished() {
        terminal::say("`:more` goes on from here");
    }
    session.keep(fit, version);
    delivered.map(drop)
}

fn fit(session: &mut Session, rest: &str) -> Result<()> {
    let options: FitOptions = options("fit", words(rest)?, "")?;
    check_outputs(&[options.save.as_deref(), options.show.output.as_deref()], inputs(session, true))?;
    signals::catch();
    let run = Run::new(&session.state.model, &options.choices.settings(&session.settings)?)?;
    session.state.model.warnings().iter().for_each(|warning| terminal::warn(warning));
    complete(session, run, session.state.version, options.save.as_deref(), &options.show)
}

fn more(session: &mut Session, rest: &str) -> Result<()> {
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
    complete(session, run, version, None, &Show::default())
}

fn summary(session: &mut Session, rest: &str) -> Result<()> {
    let fit = session.fit()?;
    match rest {
        "" | "--all" => terminal::print_summary(&fit.summary(terminal::width(), !rest.is_empty())),
        _ => views::summarise(session.fitted_model(), fit.draws(), &expressions(rest)),
    }
}

fn draws(session: &mut Session, rest: &str) -> Result<()> {
    let (mut wanted, mut file, mut raw) = (None, None, false);
    for word in words(rest)? {
        match count(&word) {
            _ if word == "--raw" => raw = true,
            Ok(count) if wanted.is_none() => wanted = Some(count as usize),
            Err(_) if file.is_none() && !word.starts_with('-') && word.parse::<f64>().is_err() => {
                file = Some(output(session, &word, true)?)
            }
            _ => return Err(usage("draws")),
        }
    }
    let fit = session.fit()?;
    signals::catch();
    let draws =
        fit.more_draws(wanted.unwrap_or(if file.is_some() { fit.draws().len() } else { GLIMPSE }), raw, |_| {
            !signals::is_interrupted()
        })?;
    terminal::write(file.as_deref(), &mut |out| draws.write_csv(out))?;
    file.map_or(Ok(()), |file| wrote(&format!("{} to ", counted(draws.len(), "draw")), &file))
}

fn plot(session: &mut Session, rest: &str) -> Result<()> {
    let (fit, mut columns) = (session.fit()?, Vec::new());
    for name in expressions(rest) {
        let values = views::values_of(session.fitted_model(), fit.draws(), &name)?;
        columns
            .extend(values.columns().iter().enumerate().take(3).map(|(at, name)| (name.clone(), values.column_at(at))));
    }
    match &columns[..] {
        [(name, values)] => terminal::print(&plot::single(name, values, terminal::width())),
        [(x_name, x), (y_name, y)] if x.len() == y.len() => {
            terminal::print(&plot::pair([x_name, y_name], [x, y], terminal::width()))
        }
        _ => Err(Error::Setting(
            "a plot takes one or two quantities that vary; pick elements of an array, as in `:plot b[1] b[2]`"
                .to_owned(),
        )),
    }
}

fn predict(session: &mut Session, rest: &str) -> Result<()> {
    let mut words = words(rest)?;
    // The file may come last, after options that take no value.
    if let [.., flag, _] = &words[..]
        && ["--prior", "--log-lik", "--trajectories"].contains(&flag.as_str())
    {
        words.rotate_right(1);
    }
    let options: PredictOptions = options("predict", words, "--output")?;
    check_outputs(&[options.output.as_deref()], inputs(session, true))?;
    let fit = if options.prior { None } else { Some(session.fit()?) };
    views::predict(
        fit.map_or(&session.state.model, Fit::model),
        fit.map(Fit::draws),
        &options,
        options.output.is_none(),
    )?;
    options.output.map_or(Ok(()), |file| wrote("", &file))
}

fn report(session: &mut Session, rest: &str) -> Result<()> {
    let path = output(session, rest, true)?;
    report::write(session.fit()?, &path).and_then(|()| wrote("", &path))
}

fn save(session: &mut Session, rest: &str) -> Result<()> {
    let path = output(session, rest, true)?;
    session.fit()?.save(&path).and_then(|()| wrote("", &path))
}

fn compare(session: &mut Session, rest: &str) -> Result<()> {
    let label = |k: usize, version: usize| {
        format!("fit {}{}", k + 1, if version == session.state.version { " (this model)" } else { "" })
    };
    let mut fits: Vec<(String, Fit)> =
        session.fits.iter().enumerate().map(|(k, (version, fit))| (label(k, *version), fit.clone())).collect();
    for file in words(rest)? {
        fits.push((file.clone(), Fit::open(path(&file))?));
    }
    if fits.is_empty() { session.fit().map(drop) } else { compare::print(&fits, false) }
}

fn set(session: &mut Session, rest: &str) -> Result<()> {
    let mut settings = crate::cli::arguments::Choices::default().settings(&session.settings)?;
    if rest.is_empty() {
        let row = |(key, value): (String, serde_json::Value)| {
            vec![key, value.to_string().replace('"', "").replace("null", "none")]
        };
        return views::print_rows(&settings.entries().into_iter().map(row).collect::<Vec<_>>(), 2);
    }
    let (key, value) = rest
        .split_once(['=', ' '])
        .map(|(key, value)| (key, value.trim_start_matches(['=', ' '])))
        .ok_or_else(|| usage("set"))?;
    settings.set(key, value)?;
    session.settings.push((key.to_owned(), value.to_owned()));
    Ok(())
}

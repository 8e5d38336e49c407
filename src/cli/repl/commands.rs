//! The `:commands`, declared once for running, help and completion.

use super::help::{self, Usage};
use super::session::Session;
use super::words::{options, path, words};
use super::{editing, looking, plotting, results, writing};
use crate::cli::{examples, exchange, points, terminal, views};
use crate::text::{excerpt, suggestion};
use crate::{Error, Result};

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
    command("reload", "", "load that file again", editing::reload),
    command("import", "PROBLEM [-o FOLDER]", "write a PEtab problem as a model, and load that", |session, rest| session.load(&crate::cli::commands::import(&options("import", words(rest)?, "")?)?)),
    command("examples", "[name]", "list the bundled models, or copy one here", |_, rest| examples::run(Some(rest).filter(|name| !name.is_empty())).map(drop)),
    command("model", "[-n]", "show the model, with the numbers of its lines", editing::model),
    command("drop", "WHICH...", "remove statements: by line, by a name, or as `y ~`", editing::drop),
    command("replace", "WHICH STATEMENT", "put another statement in the place of one", editing::replace),
    command("edit", "WHICH", "bring a statement to the prompt, to change it", editing::edit),
    command("undo", "", "take back the last change to the model", |session, _| session.step(true)),
    command("redo", "", "make it again", |session, _| session.step(false)),
    command("reset", "", "start an empty model", |session, _| session.reset()),
    command("write", "FILE", "write the model to a file that loads", writing::write),
    command("data", "[FILE|--forget]", "list the data, or supply some from a file", looking::data),
    command("head", "[n] [names]", "show the first rows of the data", looking::head),
    command("plot", "NAME [NAME]", "plot data or draws: one quantity, a pair or an array", plotting::plot),
    command("check", "", "list the parameters, and try the prior", looking::check),
    command("prior", "[names]", "summarise draws from the prior", looking::prior),
    command("logp", "FILE [--parts]", "give the log joint at each row of a table", |session, rest| points::logp(&session.state.model, &options("logp", words(rest)?, "--at")?)),
    command("simulate", "[file] [options]", "simulate a data set", results::simulate),
    command("calibrate", "[sets] [options]", "fit many simulated sets, and rank the truth", results::calibrate),
    command("fit", "[options]", "fit the model, with the options of `vips fit`", results::fit),
    command("more", "[options]", "go on with a fit that was stopped or ran out of budget", results::more),
    command("summary", "[names] [options]", "show the fit's summary, or that of some names", results::summary),
    command("draws", "[n] [file] [--raw]", "show or write draws; raw ones come from the mixture", results::draws),
    command("components", "", "show the learned mixture", |session, _| views::components(session.fit()?)),
    command("modes", "", "show each mode's weight and means", |session, _| terminal::print(&format!("{}\n", session.fit()?.modes_table(terminal::width(), true).trim_end()))),
    command("predict", "[file] [options]", "predict the data, new rows or missing outcomes", results::predict),
    command("compare", "[FIT...]", "compare this session's fits, and any saved ones", results::compare),
    command("report", "FILE [options]", "write an HTML report", results::report),
    command("save", "FILE", "save the fit", results::save),
    command("open", "FILE", "open a saved fit, with its model and data", |session, rest| session.open(&path(rest))),
    command("ask", "FIT [options]", "get the points that wait for an outside simulator", |_, rest| exchange::ask(&options("ask", words(rest)?, "")?).map(drop)),
    command("tell", "FIT FILE...", "give it their log likelihoods", |_, rest| exchange::tell(&options("tell", words(rest)?, "")?).map(drop)),
    command("set", "[KEY VALUE]", "change a setting for later fits, or list them all", results::set),
    command("help", "[topic]", "explain a command, function or distribution", |_, topic| terminal::print(&help::about(topic, &usages())?)),
    command("quit", "", "leave; so does Ctrl-D", |_, _| Ok(())),
];

pub fn usages() -> Vec<Usage> {
    COMMANDS.iter().map(|command| command.usage).collect()
}

/// The command that a line means by a bare word, as other programs take them, unless the model has that name.
pub fn spelled_out(session: &Session, line: &str) -> Option<String> {
    let (word, rest) = line.trim().split_once(' ').unwrap_or((line.trim(), ""));
    let word = word.trim_end_matches("()");
    match word {
        _ if session.names().iter().any(|name| name == word) => None,
        "exit" | "quit" | "q" if rest.is_empty() => Some(":quit".to_owned()),
        "help" | "?" if rest.chars().all(|c| c.is_alphanumeric() || "_:~".contains(c)) => Some(format!(":help {rest}")),
        _ => None,
    }
}

/// A command less any comment. A `#` within quotes starts none, and the statement of a `:replace` keeps its own.
fn without_comment(line: &str) -> &str {
    let is_quoted = |at: usize| words(&line[..at]).is_err() && words(line).is_ok();
    let start = line.match_indices(" # ").map(|(at, _)| at).find(|&at| !is_quoted(at));
    start.filter(|_| !line.starts_with(":replace")).map_or(line, |at| &line[..at]).trim()
}

pub fn is_quit(line: &str) -> bool {
    matches!(without_comment(line), ":quit" | ":q" | ":exit")
}

/// Runs a line that starts with a colon.
pub fn run(session: &mut Session, line: &str) -> Result<()> {
    let line = without_comment(line).trim_start_matches(':');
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
        return Err(Error::Setting(format!("the form is `{}`", command.usage.form())));
    }
    (command.run)(session, rest)
}

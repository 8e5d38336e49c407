//! The REPL: reads entries from a terminal or a pipe, and hands each to the session.

mod commands;
mod draft;
mod editing;
mod editor;
mod help;
mod looking;
mod overlap;
mod paths;
mod plotting;
mod results;
mod session;
mod words;
mod writing;

use super::{Status, signals, terminal};
use crate::{Data, Error, Result, files, limits, syntax, text};
use editor::{Assistant, needs_more_lines};
use rustyline::error::ReadlineError;
use rustyline::history::DefaultHistory;
use rustyline::{ColorMode, CompletionType, Config, Editor};
use session::Session;
use std::io::{self, BufRead, IsTerminal, Read};
use std::path::{Path, PathBuf};

/// The unwritten models that are kept.
const RESCUED: usize = 20;
/// The entries that the history keeps.
const HISTORY: usize = 2000;

pub(super) fn run(model: Option<&Path>, data: Data) -> Result<Status> {
    let mut session = Session::new(data)?;
    model.map_or(Ok(()), |path| session.load(path))?;
    if !io::stdin().is_terminal() {
        return script(&mut session);
    }
    let status = converse(&mut session);
    rescue(&session);
    status
}

/// Runs an entry, and says whether it worked.
fn enter(session: &mut Session, entry: &str) -> bool {
    let outcome = match entry.trim() {
        "" => Ok(()),
        command if command.starts_with(':') => commands::run(session, command),
        expression if syntax::is_expression(expression) && !expression.contains("<-") => {
            looking::expression(session, expression)
        }
        _ => session.statements(entry),
    };
    outcome.inspect_err(terminal::error).is_ok()
}

/// Gathers lines into whole entries and runs each. A paste may hold commands among its statements.
#[derive(Default)]
struct Reader {
    pending: String,
    has_failed: bool,
}

impl Reader {
    /// Takes a line, and returns false at `:quit`.
    fn take(&mut self, session: &mut Session, line: &str) -> bool {
        let command = commands::spelled_out(session, line).filter(|_| self.pending.is_empty());
        let line = command.as_deref().unwrap_or(line);
        // A command ends whatever was left open before it.
        if line.trim_start().strip_prefix(':').is_some_and(|rest| rest.starts_with(char::is_alphabetic)) {
            self.flush(session);
        }
        if commands::is_quit(line) {
            return false;
        }
        self.pending += line;
        self.pending.push('\n');
        if !needs_more_lines(&self.pending) || self.pending.len() as u64 > limits::MODEL_BYTES {
            self.flush(session);
        }
        true
    }

    fn flush(&mut self, session: &mut Session) {
        self.has_failed |= !enter(session, &std::mem::take(&mut self.pending));
    }
}

fn script(session: &mut Session) -> Result<Status> {
    let (mut reader, mut input) = (Reader::default(), io::stdin().lock());
    'input: loop {
        let mut bytes = Vec::new();
        signals::waiting(|| input.by_ref().take(limits::MODEL_BYTES + 1).read_until(b'\n', &mut bytes))
            .map_err(Error::file("read", Path::new("the standard input")))?;
        if bytes.is_empty() {
            break;
        }
        if bytes.len() as u64 > limits::MODEL_BYTES {
            let limit = limits::MODEL_BYTES >> 20;
            return Err(Error::Model(format!("a line of the script is over the limit of {limit} MB")));
        }
        let lines = text::decode(bytes).ok_or_else(|| Error::Model("the script is not UTF-8 text".to_owned()))?;
        for line in lines.lines() {
            if !reader.take(session, line) {
                break 'input;
            }
            if signals::is_interrupted() {
                return Ok(Status::Interrupted);
            }
        }
    }
    reader.flush(session);
    Ok(if reader.has_failed { Status::Fault } else { Status::Success })
}

fn history_file() -> Option<PathBuf> {
    std::env::var_os("VIPS_HISTORY").map(PathBuf::from).or_else(|| Some(std::env::home_dir()?.join(".vips_history")))
}

/// Keeps a model that was never written beside the history, since leaving would lose it.
fn rescue(session: &Session) {
    let Some(history) = history_file().filter(|_| session.text() != session.kept && !session.text().is_empty()) else {
        return;
    };
    let named = |k: usize| {
        let mut path = history.clone();
        path.as_mut_os_string().push(if k == 1 { ".vips".to_owned() } else { format!(".{k}.vips") });
        path
    };
    // A free name comes first, and then that of the oldest.
    let age = |path: &PathBuf| std::fs::metadata(path).and_then(|found| found.modified()).ok();
    let Some(path) = (1..=RESCUED).map(named).min_by_key(age) else { return };
    let moved = paths::moved(&draft::source(session.text()), [Path::new("."), files::folder_of(&path)], &|_, _| None);
    if moved.and_then(|text| files::write(&path, false, &mut |out| out.write_all(text.as_bytes()))).is_ok() {
        terminal::say(&format!("the model had changes that were never written, so it is kept in {}", path.display()));
    }
}

/// Reads lines until they make a whole entry. Two empty ones end it as it is, so that a stray bracket gets its error.
fn read_entry(editor: &mut Editor<Assistant, DefaultHistory>, offer: &str) -> rustyline::Result<String> {
    let mut entry = text::unify_lines(editor.readline_with_initial("vips> ", (offer, ""))?);
    while needs_more_lines(&entry) && !entry.ends_with("\n\n") {
        match editor.readline("  ... ") {
            Err(ReadlineError::Eof) => break,
            line => entry = format!("{entry}\n{}", text::unify_lines(line?)),
        }
    }
    editor.add_history_entry(entry.trim_end()).map(|_| entry)
}

fn converse(session: &mut Session) -> Result<Status> {
    let broken = |error: ReadlineError| Error::file("read", Path::new("the terminal"))(io::Error::other(error));
    let colour = if terminal::wants_colour(io::stdout()) { ColorMode::Enabled } else { ColorMode::Disabled };
    let config = Config::builder()
        .completion_type(CompletionType::List)
        .color_mode(colour)
        .max_history_size(HISTORY)
        .map_err(broken)?;
    let mut editor: Editor<Assistant, DefaultHistory> = Editor::with_config(config.build()).map_err(broken)?;
    editor.set_helper(Some(Assistant::default()));
    // History is a convenience, so a file that cannot be read or written is no fault.
    let history = history_file().inspect(|path| drop(editor.load_history(path)));
    terminal::print(&format!(
        "vips {}. Enter statements, expressions or commands; `:help` lists them.\n",
        env!("CARGO_PKG_VERSION")
    ))?;
    while !signals::is_terminated() {
        editor.helper_mut().into_iter().for_each(|assistant| assistant.names = session.names());
        let entry = match signals::waiting(|| read_entry(&mut editor, &std::mem::take(&mut session.offer))) {
            Ok(entry) => entry,
            Err(ReadlineError::Interrupted) => continue,
            Err(ReadlineError::Eof) => return Ok(Status::Success),
            Err(error) => return Err(broken(error)),
        };
        history.iter().for_each(|path| drop(editor.append_history(path)));
        signals::catch();
        let mut reader = Reader::default();
        if !entry.lines().take_while(|_| !signals::is_terminated()).all(|line| reader.take(session, line)) {
            return Ok(Status::Success);
        }
        reader.flush(session);
    }
    Ok(Status::Interrupted)
}

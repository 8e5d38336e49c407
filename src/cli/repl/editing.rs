//! The commands that show the model's statements, and drop or replace them.

use super::session::Session;
use super::words::expressions;
use crate::cli::terminal;
use crate::text::{excerpt, printable};
use crate::{Error, Result};
use std::io::IsTerminal;

/// On a terminal, or if asked, each line has its number.
pub fn model(session: &mut Session, rest: &str) -> Result<()> {
    if !matches!(rest, "" | "-n") {
        return Err(Error::Setting("the form is `:model [-n]`".to_owned()));
    }
    let text = printable(&session.text());
    if rest.is_empty() && !std::io::stdout().is_terminal() {
        return terminal::print(&text);
    }
    let digits = text.lines().count().to_string().len();
    terminal::print(
        &(1..)
            .zip(text.lines())
            .map(|(number, line)| format!("{number:>digits$}  {line}").trim_end().to_owned() + "\n")
            .collect::<String>(),
    )
}

pub fn reload(session: &mut Session, _: &str) -> Result<()> {
    let loaded = session.state.loaded.clone();
    session.load(&loaded.ok_or_else(|| Error::Setting("no file has been loaded; use `:load FILE`".to_owned()))?)
}

pub fn drop(session: &mut Session, rest: &str) -> Result<()> {
    let (mut draft, mut places, mut gone) = (session.state.draft.clone(), Vec::new(), Vec::new());
    for which in expressions(&rest.replace(" ~", "~")) {
        let at = draft.find(&which)?;
        let is_name = which.parse::<usize>().is_err() && !which.ends_with('~');
        gone.push(format!("`{}`", excerpt(if is_name { &which } else { draft.statement(at) })));
        places.push((at, is_name.then_some(which)));
    }
    let changes = places.iter().any(|(at, _)| !draft.is_inert(*at));
    draft.remove(&places)?;
    session.revise(draft, &[], &format!("dropped {}", gone.join(" and ")), changes).map_err(|error| match error {
        Error::Model(text) => Error::Model(format!("nothing was dropped, since the rest needs it. Without it: {text}")),
        other => other,
    })
}

pub fn replace(session: &mut Session, rest: &str) -> Result<()> {
    let (first, text) = rest.split_once(char::is_whitespace).unwrap_or((rest, ""));
    // No statement starts with `~`, so one here belongs to a WHICH of the form `y ~`.
    let (which, text) = match text.trim_start().strip_prefix('~') {
        Some(text) => (format!("{first} ~"), text.trim()),
        None => (first.to_owned(), text.trim()),
    };
    if text.is_empty() {
        return Err(Error::Setting("the form is `:replace WHICH STATEMENT`".to_owned()));
    }
    let mut draft = session.state.draft.clone();
    let new = draft.replace(draft.find(&which)?, text)?;
    session.revise(draft, &new, "replaced the earlier statement", true)
}

/// Offers a statement at the next prompt, ready to replace itself.
pub fn edit(session: &mut Session, rest: &str) -> Result<()> {
    if !std::io::stdin().is_terminal() {
        return Err(Error::Setting("`:edit` needs a terminal; a script can use `:replace`".to_owned()));
    }
    let (draft, at) = (&session.state.draft, session.state.draft.find(rest)?);
    session.offer = format!(":replace {} {}", draft.line(at), draft.statement(at));
    Ok(())
}

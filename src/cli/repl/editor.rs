//! Line editing: completion, highlighting, and knowing when an entry needs more lines.

use super::commands::usages;
use super::help;
use crate::cli::terminal::painted;
use crate::compile::library::manual;
use crate::syntax::RESERVED;
use crate::syntax::scan::{Region, is_unfinished, regions};
use rustyline::completion::{Completer, FilenameCompleter, Pair};
use rustyline::highlight::{CmdKind, Highlighter};
use rustyline::hint::Hinter;
use rustyline::validate::Validator;
use rustyline::{Context, Helper};
use std::borrow::Cow;

#[derive(Default)]
pub struct Assistant {
    /// The model's own names.
    pub names: Vec<String>,
    paths: FilenameCompleter,
}

pub fn needs_more_lines(entry: &str) -> bool {
    let statements = entry.trim_start().strip_prefix(":replace").unwrap_or(entry);
    !statements.trim_start().starts_with(':') && is_unfinished(statements)
}

fn is_letter(c: char) -> bool {
    c.is_alphanumeric() || c == '_'
}

impl Completer for Assistant {
    type Candidate = Pair;

    fn complete(&self, line: &str, position: usize, context: &Context) -> rustyline::Result<(usize, Vec<Pair>)> {
        let before = &line[..position];
        let start = before.trim_end_matches(is_letter).len();
        let command = before.trim_start().strip_prefix(':').map(|rest| rest.split_once(' ').map(|(name, _)| name));
        let takes_file = |name: &str| {
            usages().iter().any(|own| {
                own.name == name && ["FILE", "FIT", "PROBLEM", "file"].iter().any(|word| own.arguments.contains(word))
            })
        };
        let in_text = regions(before).filter(|(_, c, _)| *c == '"').count() % 2 == 1;
        let words: Vec<String> = match command {
            Some(None) => usages().iter().map(|command| command.name.to_owned()).collect(),
            Some(Some("help")) => help::topics(&usages()).map(str::to_owned).collect(),
            Some(Some("set")) => crate::Settings::default().entries().into_iter().map(|(key, _)| key).collect(),
            Some(Some(name)) if takes_file(name) || name == "fit" => {
                return self.paths.complete(line, position, context);
            }
            Some(Some(_)) => self.names.clone(),
            None if in_text => return self.paths.complete(line, position, context),
            None => self
                .names
                .iter()
                .cloned()
                .chain(
                    RESERVED
                        .into_iter()
                        .chain([
                            "state", "when", "from", "ordered", "periodic", "levels", "missing", "since", "censored",
                        ])
                        .chain(manual().map(|(name, ..)| name))
                        .map(str::to_owned),
                )
                .collect(),
        };
        let mut matching: Vec<String> = words.into_iter().filter(|word| word.starts_with(&before[start..])).collect();
        matching.sort_unstable();
        matching.dedup();
        Ok((start, matching.into_iter().map(|word| Pair { display: word.clone(), replacement: word }).collect()))
    }
}

/// The colour of a word that is followed by `after`.
fn style(word: &str, after: &str) -> Option<&'static str> {
    if RESERVED.contains(&word) || ["state", "at", "when", "from", "as"].contains(&word) && after.starts_with(' ') {
        Some("35")
    } else if word.starts_with(|c: char| c.is_ascii_digit()) {
        Some("33")
    } else {
        (after.starts_with('(') && manual().any(|(name, ..)| name == word)).then_some("36")
    }
}

impl Highlighter for Assistant {
    fn highlight<'l>(&self, line: &'l str, _: usize) -> Cow<'l, str> {
        if line.starts_with(':') {
            let (name, rest) = line.split_at(line.find(' ').unwrap_or(line.len()));
            return Cow::Owned(painted(name, "1;34") + rest);
        }
        let (characters, mut text) = (regions(line).collect::<Vec<_>>(), String::new());
        for run in characters.chunk_by(|a, b| a.2 == b.2 && (a.2 != Region::Code || is_letter(a.1) == is_letter(b.1))) {
            let word: String = run.iter().map(|(_, c, _)| c).collect();
            let style = match run[0] {
                (.., Region::Comment) => Some("2"),
                (.., Region::Text) => Some("32"),
                (start, ..) => style(&word, &line[start + word.len()..]),
            };
            text += &style.map_or_else(|| word.clone(), |style| painted(&word, style));
        }
        Cow::Owned(text)
    }

    fn highlight_char(&self, _: &str, _: usize, kind: CmdKind) -> bool {
        kind != CmdKind::MoveCursor
    }
}

impl Validator for Assistant {}

impl Hinter for Assistant {
    type Hint = String;
}

impl Helper for Assistant {}

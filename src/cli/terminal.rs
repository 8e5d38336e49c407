//! Standard output and error, and colour.

use crate::posterior::summary::wrapped;
use crate::text::printable;
use crate::{Error, Result, files};
use std::io::{self, IsTerminal, Write};
use std::path::Path;

pub const RED: &str = "1;31";
pub const GREEN: &str = "1;32";
pub const YELLOW: &str = "1;33";

pub fn wants_colour(stream: impl IsTerminal) -> bool {
    stream.is_terminal()
        && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
        && std::env::var_os("TERM").is_none_or(|term| term != "dumb")
}

pub fn painted(text: &str, style: &str) -> String {
    format!("\x1b[{style}m{text}\x1b[0m")
}

/// The columns that output may use.
pub fn width() -> usize {
    let measured = terminal_size::terminal_size_of(io::stdout()).map(|(width, _)| usize::from(width.0));
    measured.or_else(|| std::env::var("COLUMNS").ok()?.parse().ok()).unwrap_or(100).clamp(20, 1000)
}

/// A reader that has had enough is no fault.
pub fn unless_closed(written: Result<()>) -> Result<()> {
    match written {
        Err(Error::File { source, .. }) if source.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        other => other,
    }
}

/// Writes to a file, or else to standard output.
pub fn write(path: Option<&Path>, fill: files::Fill) -> Result<()> {
    unless_closed(files::write(path.unwrap_or(Path::new("-")), false, fill))
}

pub fn print(text: &str) -> Result<()> {
    write(None, &mut |out| out.write_all(text.as_bytes()))
}

/// Prints a summary, with its verdict in colour on a terminal.
pub fn print_summary(text: &str) -> Result<()> {
    let verdicts = [("ok:", GREEN), ("unreliable:", RED)].into_iter().filter(|_| wants_colour(io::stdout()));
    print(&verdicts.fold(text.to_owned(), |text, (word, style)| {
        text.replace(&format!("\n{word}"), &format!("\n{}", painted(word, style)))
    }))
}

/// A line on standard error, which is the last resort and so cannot fail.
pub fn say(text: &str) {
    let _ = writeln!(io::stderr(), "{}", fitted(&printable(text)));
}

pub fn note(notes: &[String]) {
    notes.iter().for_each(|note| say(&format!("note: {note}")));
}

/// A message with its lines broken between words, where a terminal would break them anywhere. Quoted code is left be.
fn fitted(message: &str) -> String {
    let Some((width, _)) = terminal_size::terminal_size_of(io::stderr()) else { return message.to_owned() };
    let is_code = |line: &str| line.trim_start_matches(|c: char| c == ' ' || c.is_ascii_digit()).starts_with('|');
    let line =
        |line: &str| if is_code(line) { format!("{line}\n") } else { wrapped(line, usize::from(width.0).max(20)) };
    message.lines().map(line).collect::<String>().trim_end().to_owned()
}

fn labelled(label: &str, style: &str, message: &str) {
    let (message, colour) = (fitted(&printable(&format!("{label}: {message}"))), wants_colour(io::stderr()));
    let line = |line: &str| match line.split_once('|') {
        Some((margin, marks)) if colour && margin.trim().is_empty() && marks.contains('^') => {
            format!("{margin}|{}", painted(marks, style))
        }
        _ => line.to_owned(),
    };
    let (rest, label) = (&message[label.len()..], if colour { painted(label, style) } else { label.to_owned() });
    let _ = writeln!(io::stderr(), "{label}{}", rest.lines().map(line).collect::<Vec<String>>().join("\n"));
}

pub fn error(error: &Error) {
    labelled("error", RED, &error.to_string());
}

pub fn warn(message: &str) {
    labelled("warning", YELLOW, message);
}

//! The command line and the REPL: thin layers over the library, and all of the printing.

mod analyses;
mod arguments;
mod commands;
mod examples;
mod exchange;
mod fitting;
mod outputs;
mod plot;
mod points;
mod progress;
mod repl;
mod signals;
mod terminal;
mod views;

use crate::{Error, Result, text};
use arguments::{Arguments, Command};
use clap::{CommandFactory, Parser};
use std::process::ExitCode;

/// How a command ended, as its exit status.
#[derive(Clone, Copy, PartialEq)]
enum Status {
    Success = 0,
    Fault = 1,
    WrongCall = 2,
    Unreliable = 3,
    Interrupted = 130,
}

/// Runs the `vips` command on the process's arguments.
pub fn main() -> ExitCode {
    keep_freed_memory();
    let status = match (misspelt_command(), Arguments::try_parse()) {
        (Some(error), _) => fail(&error),
        (_, Ok(arguments)) => run(arguments).unwrap_or_else(|error| fail(&error)),
        (_, Err(error)) => {
            // A closed pipe is no reason to change the status.
            let _ = error.print();
            if error.use_stderr() { Status::WrongCall } else { Status::Success }
        }
    };
    ExitCode::from(status as u8)
}

/// glibc hands back to the system any freed block that is larger than all before it, and a fit would then spend up to a
/// fifth of its time in faulting such pages in again. So the largest block that counts is freed first, untouched.
fn keep_freed_memory() {
    const BYTES: usize = 31 << 20;
    drop(std::hint::black_box(Vec::<u8>::with_capacity(BYTES)));
}

/// The error for a first word that can only be meant as a command, though the REPL would take it for a model.
fn misspelt_command() -> Option<Error> {
    let (word, commands) = (std::env::args_os().nth(1)?.into_string().ok()?, Arguments::command());
    let known = || commands.get_subcommands().map(clap::Command::get_name).chain(["help"]);
    let is_unknown = !word.starts_with('-') && !word.contains(['.', '/']) && !known().any(|name| name == word);
    (is_unknown && !std::path::Path::new(&word).exists()).then(|| {
        let guess = Some(text::suggestion(&word, known())).filter(|guess| !guess.is_empty());
        let cure = guess.unwrap_or_else(|| "; `vips --help` lists the commands".to_owned());
        Error::Setting(format!("`{}` is neither a command nor a file{cure}", text::excerpt(&word)))
    })
}

fn fail(error: &Error) -> Status {
    terminal::error(error);
    if error.is_wrong_call() { Status::WrongCall } else { Status::Fault }
}

fn run(arguments: Arguments) -> Result<Status> {
    let Some(command) = arguments.command else { return repl::run(arguments.model.as_deref(), arguments.data.data()) };
    match command {
        Command::Fit(options) => commands::fit(&options),
        Command::Check { model } => commands::check(&model),
        Command::Logp { model, options } => commands::logp(&model, &options),
        Command::Import(command) => commands::import(&command).map(|_| Status::Success),
        Command::Summary { fit, options } => commands::summary(&fit, &options),
        Command::Draws { fit, draws, raw, show } => commands::draws(&fit, draws, raw, &show),
        Command::Resume(options) => commands::resume(&options),
        Command::Predict { fit, options } => commands::predict(&fit, &options),
        Command::Simulate { model, options } => commands::simulate(&model, &options),
        Command::Calibrate { model, options } => commands::calibrate(&model, &options),
        Command::Report { fit, options } => commands::report(&fit, &options),
        Command::Compare { fits, json } => commands::compare(&fits, json),
        Command::Ask(options) => exchange::ask(&options),
        Command::Tell(options) => exchange::tell(&options),
        Command::Examples { name } => examples::run(name.as_deref()),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Arguments::command(), "vips", &mut script);
            terminal::print(&String::from_utf8_lossy(&script)).map(|()| Status::Success)
        }
    }
}

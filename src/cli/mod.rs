//! The command line and the REPL: thin layers over the library, and all of the printing.

mod arguments;
mod commands;
mod compare;
mod examples;
mod exchange;
mod fitting;
mod plot;
mod repl;
mod report;
mod signals;
mod terminal;
mod views;

use crate::{Error, Result};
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
    let status = match Arguments::try_parse() {
        Ok(arguments) => run(arguments).unwrap_or_else(|error| fail(&error)),
        Err(error) => {
            // A closed pipe is no reason to change the status.
            let _ = error.print();
            if error.use_stderr() { Status::WrongCall } else { Status::Success }
        }
    };
    ExitCode::from(status as u8)
}

fn fail(error: &Error) -> Status {
    terminal::error(error);
    if matches!(error, Error::Setting(message) if !message.contains("pass the limit")) {
        Status::WrongCall
    } else {
        Status::Fault
    }
}

fn run(arguments: Arguments) -> Result<Status> {
    let Some(command) = arguments.command else { return repl::run(arguments.model.as_deref(), arguments.data.data()) };
    match command {
        Command::Fit(options) => commands::fit(&options),
        Command::Check { model } => commands::check(&model),
        Command::Logp { model, at } => commands::logp(&model, &at),
        Command::Summary { fit, names, all, show } => commands::summary(&fit, &names, all, &show),
        Command::Draws { fit, draws, raw, show } => commands::draws(&fit, draws, raw, &show),
        Command::Resume(options) => commands::resume(&options),
        Command::Predict(options) => commands::predict(&options),
        Command::Report { fit, output } => commands::report(&fit, output),
        Command::Compare { fits, json } => commands::compare(&fits, json),
        Command::Ask(options) => exchange::ask(&options),
        Command::Tell { fit, values } => exchange::tell(&fit, &values),
        Command::Examples { name } => examples::run(name.as_deref()),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Arguments::command(), "vips", &mut script);
            terminal::print(&String::from_utf8_lossy(&script)).map(|()| Status::Success)
        }
    }
}

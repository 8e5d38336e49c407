//! `:help`

use super::results::WithData;
use crate::cli::arguments::{
    AskCommand, Budget, CalibrateOptions, FitOptions, PredictOptions, ReportOptions, SimulateOptions, SummaryOptions,
};
use crate::cli::terminal;
use crate::compile::library::families::{FAMILIES, Family};
use crate::compile::library::functions::FUNCTIONS;
use crate::compile::library::manual;
use crate::posterior::summary::wrapped;
use crate::text::{excerpt, suggestion};
use crate::{Error, Result};
use clap::Args;

const LISTS: [&str; 3] = ["statements", "distributions", "functions"];

/// Each statement's keyword, an example, and what it does.
const STATEMENTS: [(&str, &str, &str); 17] = [
    ("data", "data x, y from \"f.csv\"", "columns of a table, or keys of a JSON file; or write data y = [1, 2]"),
    (
        "levels",
        "data dose levels [\"low\", \"high\"]",
        "sets the codes of a text column; dose == \"low\" tests for a label",
    ),
    (
        "missing",
        "data dv missing [\"BQL\", \"-99\"]",
        "more cells that are missing; dv == \"BQL\" tells which held that text",
    ),
    ("since", "data seen since \"2024-03-01\"", "the date from which a column counts its days"),
    ("param", "param s ~ normal(0, 1) in (0, inf)", "parameters with their prior; b[3] is a vector"),
    ("let", "let m = a + b * x", "names a value"),
    ("var", "var total = 0", "a variable, which =, +=, -= and *= change"),
    ("~", "y ~ normal(m, s)", "adds the log density of y"),
    (
        "censored",
        "y ~ weibull(k, s) censored c",
        "where c is 1 the true value is above y, and where it is -1, at most y",
    ),
    ("target", "target += -x^2", "adds any term to the log density"),
    ("report", "report ratio = a / b", "like let, and shown in summaries and draws"),
    ("for", "for i in 1:n { ... }", "a loop"),
    ("if", "if a > 0 { ... } else { ... }", "a branch, which may depend on parameters"),
    ("fn", "fn f(a, b) = a + b", "a function"),
    ("ode", "ode s(times = t) { state x = 1; x' = -k * x }", "solves an ODE; s.x has the solution"),
    ("at", "at [0, 12] + lag as j { x += dose[j] }", "inside an ode, changes the states at each of these times"),
    ("when", "when x > 30 { x = 0 }", "inside an ode, changes the states each time that the condition turns true"),
];

/// How a command is written, and what it does.
#[derive(Clone, Copy)]
pub struct Usage {
    pub name: &'static str,
    pub arguments: &'static str,
    pub about: &'static str,
}

impl Usage {
    /// `:load FILE`
    pub fn form(&self) -> String {
        format!(":{} {}", self.name, self.arguments).trim_end().to_owned()
    }
}

/// Every word that `:help` knows.
pub fn topics(commands: &[Usage]) -> impl Iterator<Item = &'static str> {
    LISTS
        .into_iter()
        .chain(commands.iter().map(|command| command.name))
        .chain(STATEMENTS.map(|(word, ..)| word))
        .chain(manual().map(|(name, ..)| name))
}

/// Terms with what they mean: side by side, or on a narrow screen, one under the other.
fn two_columns(rows: impl Iterator<Item = [String; 2]>) -> String {
    const NARROWEST: usize = 40;
    let (rows, width) = (rows.collect::<Vec<_>>(), terminal::width());
    let widest = rows.iter().map(|[term, _]| term.len() + 2).max().unwrap_or(0);
    let indent = if widest + NARROWEST <= width { widest } else { 4 };
    let row = |[term, about]: &[String; 2]| {
        let about = wrapped(about, width - indent).trim_end().replace('\n', &format!("\n{:indent$}", ""));
        if indent == widest { format!("{term:indent$}{about}\n") } else { format!("{term}\n{:indent$}{about}\n", "") }
    };
    rows.iter().map(row).collect()
}

fn options_of<T: Args>() -> String {
    let command = T::augment_args(clap::Command::new(""));
    let row = |own: &clap::Arg| {
        let value =
            own.get_value_names().filter(|_| own.get_action().takes_values()).map(|names| format!(" {}", names[0]));
        Some([format!("  --{}{}", own.get_long()?, value.unwrap_or_default()), own.get_help()?.to_string()])
    };
    two_columns(command.get_arguments().filter_map(row))
}

pub fn about(topic: &str, commands: &[Usage]) -> Result<String> {
    let (name, width) = (topic.trim_start_matches(':').trim_end_matches("()"), terminal::width());
    let text = match name {
        "" => {
            let commands = two_columns(commands.iter().map(|command| [command.form(), command.about.to_owned()]));
            let first = wrapped(
                "Enter a statement to add it to the model, an expression to see its value, or a command.",
                width,
            );
            let last =
                wrapped("Try `:help statements`, `:help distributions`, `:help functions` or `:help normal`.", width);
            format!("{first}\n{commands}\n{last}")
        }
        "statements" | "language" => STATEMENTS
            .iter()
            .map(|(_, example, about)| format!("{example}\n{}", wrapped(&format!("  {about}"), width)))
            .collect(),
        "distributions" => wrapped(
            &FAMILIES
                .iter()
                .map(Family::signature)
                .map(|signature| signature.replace(' ', "\u{a0}"))
                .collect::<Vec<_>>()
                .join(" "),
            width,
        )
        .replace('\u{a0}', " "),
        "functions" => wrapped(&FUNCTIONS.iter().map(|function| function.name).collect::<Vec<_>>().join(" "), width),
        _ => {
            let commands = commands.iter().map(|command| (command.name, command.form(), command.about));
            let all = commands
                .chain(STATEMENTS.map(|(word, example, about)| (word, example.to_owned(), about)))
                .chain(manual());
            let found: String = all
                .filter(|(own, ..)| *own == name)
                .map(|(_, form, about)| format!("{form}\n{}", wrapped(&format!("  {about}"), width)))
                .collect();
            found
                + &match name {
                    "fit" => options_of::<FitOptions>(),
                    "more" => options_of::<Budget>(),
                    "summary" => options_of::<SummaryOptions>(),
                    "predict" => options_of::<PredictOptions>(),
                    "simulate" => options_of::<WithData<SimulateOptions>>(),
                    "calibrate" => options_of::<WithData<CalibrateOptions>>(),
                    "report" => options_of::<ReportOptions>(),
                    "ask" => options_of::<AskCommand>(),
                    _ => String::new(),
                }
        }
    };
    if text.is_empty() {
        Err(Error::Setting(format!("there is no help on `{}`{}", excerpt(name), suggestion(name, topics(commands)))))
    } else {
        Ok(text)
    }
}

//! The commands and their options.

use crate::posterior::legend::Interval;
use crate::{Charts, Data, Design, Error, Model, Query, Result, Settings};
use clap::{Args, Parser, Subcommand, ValueEnum};
use std::path::PathBuf;

/// Quick Bayesian inference. With no command, it opens the REPL.
#[derive(Parser)]
#[command(name = "vips", version, args_conflicts_with_subcommands = true)]
#[command(
    after_help = "Exit status: 0 success, 1 a fault in a model, data or file, 2 a wrong call, 3 an unreliable fit, 130 interrupted."
)]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Option<Command>,
    /// A model to load into the REPL
    pub model: Option<PathBuf>,
    #[command(flatten)]
    pub data: DataFiles,
}

#[derive(Subcommand)]
pub enum Command {
    /// Fit a model, and print a summary of its posterior
    Fit(FitCommand),
    /// Compile a model with its data, list its parameters, and try its prior
    Check {
        #[command(flatten)]
        model: ModelFile,
    },
    /// Print the log joint at given points
    Logp {
        #[command(flatten)]
        model: ModelFile,
        #[command(flatten)]
        options: LogpOptions,
    },
    /// Write a PEtab problem as a model with its data
    Import(ImportCommand),
    /// Print the summary of a saved fit
    Summary {
        /// A saved fit
        fit: PathBuf,
        #[command(flatten)]
        options: SummaryOptions,
    },
    /// Print the draws of a saved fit as CSV
    Draws {
        /// A saved fit
        fit: PathBuf,
        /// How many draws [default: the fit's own]
        #[arg(long, short = 'n', value_name = "N", value_parser = count)]
        draws: Option<u64>,
        /// Draw straight from the learned mixture
        #[arg(long)]
        raw: bool,
        #[command(flatten)]
        show: Show,
    },
    /// Go on with a saved fit
    Resume(ResumeCommand),
    /// Predict the fitted rows, new ones or the missing outcomes, or forecast an ODE
    Predict {
        /// A saved fit; with --prior, a model will do
        fit: PathBuf,
        #[command(flatten)]
        options: PredictOptions,
    },
    /// Simulate one data set from a model
    Simulate {
        #[command(flatten)]
        model: ModelFile,
        #[command(flatten)]
        options: SimulateOptions,
    },
    /// Simulate and fit many data sets, to see whether fits can be believed and what such data would teach
    Calibrate {
        #[command(flatten)]
        model: ModelFile,
        #[command(flatten)]
        options: CalibrateOptions,
    },
    /// Write a saved fit's plots and summary as one HTML file
    Report {
        /// A saved fit
        fit: PathBuf,
        #[command(flatten)]
        options: ReportOptions,
    },
    /// Compare saved fits by evidence and by cross-validation
    Compare {
        /// Saved fits of the same data
        #[arg(required = true)]
        fits: Vec<PathBuf>,
        /// Print one JSON object
        #[arg(long)]
        json: bool,
    },
    /// Print the points that wait for an outside simulator; none once the fit is finished
    Ask(AskCommand),
    /// Give a fit the log likelihoods of points that it asked for
    Tell(TellCommand),
    /// List the bundled models, or write one and its data into the current folder
    Examples {
        /// The model to write
        name: Option<String>,
    },
    /// Print a completion script for a shell
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

#[derive(Args)]
pub struct LogpOptions {
    /// A table with a column for each parameter, on the declared scale
    #[arg(long, value_name = "POINTS.csv")]
    pub at: PathBuf,
    /// Add the log prior and the log likelihood, which sum to it
    #[arg(long)]
    pub parts: bool,
}

#[derive(Args)]
pub struct ImportCommand {
    /// The YAML file of a PEtab problem, of version 1 or 2
    #[arg(value_name = "PROBLEM.yaml")]
    pub problem: PathBuf,
    /// Where to write the model and its tables
    #[arg(long, short, value_name = "FOLDER", default_value = ".")]
    pub output: PathBuf,
    /// Replace files there that differ
    #[arg(long)]
    pub force: bool,
}

#[derive(Args)]
pub struct DataFiles {
    /// Data that supplies or overrides the model's by name; may be repeated
    #[arg(long = "data", value_name = "FILE")]
    pub files: Vec<PathBuf>,
}

#[derive(Args)]
pub struct ModelFile {
    /// A .vips model
    #[arg(value_name = "MODEL")]
    pub path: PathBuf,
    #[command(flatten)]
    pub data: DataFiles,
}

#[derive(Args, Default)]
pub struct Show {
    /// Write the draws here, as CSV
    #[arg(long, short, value_name = "FILE.csv")]
    pub output: Option<PathBuf>,
    /// Print the summary as one JSON object
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub force: Force,
}

#[derive(Args, Clone, Copy, Default)]
pub struct Force {
    /// Replace a file though it is of another kind
    #[arg(long = "force")]
    pub is_forced: bool,
}

#[derive(Args, Clone, Copy, Default)]
pub struct Spread {
    /// The share of the draws that the printed interval holds [default: 0.9]
    #[arg(long, value_name = "SHARE", value_parser = interval)]
    pub interval: Option<Interval>,
}

/// What `vips summary` and `:summary` share.
#[derive(Args, Default)]
pub struct SummaryOptions {
    /// Names or expressions to summarise, in place of everything
    pub names: Vec<String>,
    /// Show every element of long arrays
    #[arg(long)]
    pub all: bool,
    #[command(flatten)]
    pub spread: Spread,
    #[command(flatten)]
    pub show: Show,
}

#[derive(Args, Default, PartialEq)]
pub struct Budget {
    /// The most evaluations of the density, in all [default: it stops by itself]
    #[arg(long, value_name = "N", value_parser = count)]
    pub max_evals: Option<u64>,
    /// Stop after this long, with the best answer so far
    #[arg(long, value_name = "SECONDS")]
    pub max_time: Option<f64>,
    /// Threads to use; they never change the result [default: all cores]
    #[arg(long, value_name = "N")]
    pub threads: Option<usize>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Preset {
    /// Search for modes, learn the mixture, and correct its draws
    Default,
    /// VIPS++ as published, and nothing else
    Paper,
}

#[derive(Args, Default, PartialEq)]
pub struct Choices {
    /// The same seed gives the same result [default: 1]
    #[arg(long, value_name = "N")]
    pub seed: Option<u64>,
    /// How many posterior draws to give [default: 4000]
    #[arg(long, value_name = "N", value_parser = count)]
    pub draws: Option<u64>,
    /// Refine the mixture and draw straight from it, with no correction
    #[arg(long)]
    pub raw: bool,
    #[command(flatten)]
    pub budget: Budget,
    /// How many points an outside simulator can run at once [default: 1]
    #[arg(long, value_name = "N")]
    pub workers: Option<usize>,
    /// A set of settings to start from
    #[arg(long)]
    pub preset: Option<Preset>,
    /// Change any setting of the engine; may be repeated
    #[arg(long, value_name = "KEY=VALUE")]
    pub set: Vec<String>,
}

/// What `vips fit` and `:fit` share.
#[derive(Args)]
pub struct FitOptions {
    #[command(flatten)]
    pub choices: Choices,
    /// Save the fit here, as it goes
    #[arg(long, value_name = "FIT.json")]
    pub save: Option<PathBuf>,
    #[command(flatten)]
    pub spread: Spread,
    #[command(flatten)]
    pub show: Show,
}

#[derive(Args)]
pub struct FitCommand {
    #[command(flatten)]
    pub model: ModelFile,
    #[command(flatten)]
    pub options: FitOptions,
}

#[derive(Args)]
pub struct ResumeCommand {
    /// A saved fit, which is updated as it goes
    pub fit: PathBuf,
    #[command(flatten)]
    pub budget: Budget,
    /// Save here, and leave the old file as it is
    #[arg(long, value_name = "FIT.json")]
    pub save: Option<PathBuf>,
    #[command(flatten)]
    pub spread: Spread,
    #[command(flatten)]
    pub show: Show,
}

/// What `vips predict` and `:predict` share.
#[derive(Args)]
pub struct PredictOptions {
    /// New rows to predict, which may lack the outcomes; with a model, its data. May be repeated
    #[arg(long = "data", value_name = "FILE")]
    pub files: Vec<PathBuf>,
    /// Predict the outcomes that were missing, and only those
    #[arg(long, conflicts_with_all = ["log_lik", "trajectories"])]
    pub missing: bool,
    /// Draw the parameters from their priors
    #[arg(long)]
    pub prior: bool,
    /// Give each observation's log likelihood, in place of a new value
    #[arg(long, conflicts_with = "trajectories")]
    pub log_lik: bool,
    /// Give quantiles of the ODEs' states along a fine grid of times
    #[arg(long)]
    pub trajectories: bool,
    /// Carry the trajectories on to this time
    #[arg(long, value_name = "T", requires = "trajectories", allow_negative_numbers = true)]
    pub until: Option<f64>,
    /// Print each prediction's interval, beside any observation, in place of the CSV
    #[arg(long, conflicts_with_all = ["log_lik", "trajectories"])]
    pub summary: bool,
    /// Print that summary as one JSON object
    #[arg(long, conflicts_with_all = ["log_lik", "trajectories"])]
    pub json: bool,
    #[command(flatten)]
    pub spread: Spread,
    /// Use at most this many draws
    #[arg(long, value_name = "N", value_parser = count)]
    pub draws: Option<u64>,
    /// The seed of the new values
    #[arg(long, value_name = "N", default_value_t = 1)]
    pub seed: u64,
    /// Write the CSV here
    #[arg(long, short, value_name = "FILE.csv")]
    pub output: Option<PathBuf>,
    #[command(flatten)]
    pub force: Force,
}

/// What `vips simulate` and `:simulate` share.
#[derive(Args)]
pub struct SimulateOptions {
    /// Write the data here: a table if the name ends in .csv, and otherwise JSON
    #[arg(long, short, value_name = "DATA.json")]
    pub output: Option<PathBuf>,
    /// Take the parameters from the first row of this table [default: a draw from the prior]
    #[arg(long, value_name = "POINT.csv")]
    pub at: Option<PathBuf>,
    /// Write the parameters that were used here
    #[arg(long, value_name = "POINT.csv")]
    pub truth: Option<PathBuf>,
    /// The same seed gives the same data
    #[arg(long, value_name = "N", default_value_t = 1)]
    pub seed: u64,
    #[command(flatten)]
    pub force: Force,
}

/// What `vips calibrate` and `:calibrate` share. The other options are those of each fit.
#[derive(Args)]
pub struct CalibrateOptions {
    /// How many data sets to simulate and fit
    #[arg(long, value_name = "N", default_value_t = 100, value_parser = count)]
    pub sets: u64,
    /// Show every element of long arrays
    #[arg(long)]
    pub all: bool,
    /// Print one JSON object
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub choices: Choices,
}

/// What `vips report` and `:report` share.
#[derive(Args)]
pub struct ReportOptions {
    /// Where to write [default: the fit's name, with .html]
    #[arg(long, short, value_name = "FILE.html")]
    pub output: Option<PathBuf>,
    /// The column to draw the data against [default: the most telling one]
    #[arg(long, value_name = "COLUMN")]
    pub x: Option<String>,
    /// The column whose values each get a panel [default: the model's groups]
    #[arg(long, value_name = "COLUMN")]
    pub by: Option<String>,
    /// Put the horizontal axis on a log scale
    #[arg(long)]
    pub log_x: bool,
    #[command(flatten)]
    pub force: Force,
}

#[derive(Args)]
pub struct AskCommand {
    /// The file that holds the fit
    pub fit: PathBuf,
    /// Start a new fit, from a model that holds the priors
    #[arg(long)]
    pub model: Option<PathBuf>,
    #[command(flatten)]
    pub data: DataFiles,
    #[command(flatten)]
    pub choices: Choices,
    /// Write the points here
    #[arg(long, short, value_name = "FILE.csv")]
    pub output: Option<PathBuf>,
    #[command(flatten)]
    pub force: Force,
}

#[derive(Args)]
pub struct TellCommand {
    /// The fit that asked
    pub fit: PathBuf,
    /// Tables with the columns id and log_lik
    #[arg(required = true, value_name = "VALUES.csv")]
    pub values: Vec<PathBuf>,
}

pub fn interval(text: &str) -> std::result::Result<Interval, String> {
    Interval::new(text.parse().unwrap_or(f64::NAN)).map_err(|error| error.to_string())
}

/// A whole number from 1, which may be written as `2e5` or `200,000`.
pub fn count(text: &str) -> std::result::Result<u64, String> {
    let value = crate::data::parse_number(&text.replace('_', ""))
        .filter(|value| (1.0..=1e18).contains(value) && value.fract() == 0.0);
    value.map(|value| value as u64).ok_or_else(|| "it needs a whole number from 1".to_owned())
}

impl DataFiles {
    pub fn data(&self) -> Data {
        self.files.iter().fold(Data::new(), Data::file)
    }
}

impl ModelFile {
    pub fn load(&self) -> Result<Model> {
        Model::from_file_with_data(&self.path, &self.data.data())
    }

    pub fn design(&self) -> Result<Design> {
        Design::from_file(&self.path, &self.data.data())
    }
}

impl PredictOptions {
    pub fn data(&self) -> Data {
        self.files.iter().fold(Data::new(), Data::file)
    }

    /// `is_new` is whether the data is of new rows, and not a model's own.
    pub fn query(&self, is_new: bool) -> Query {
        let PredictOptions { missing, log_lik, prior, until, seed, .. } = *self;
        let (data, draws) =
            ((is_new && !self.files.is_empty()).then(|| self.data()), self.draws.map(|own| own as usize));
        Query { data, missing, log_lik, prior, until, draws, seed }
    }
}

impl ReportOptions {
    pub fn charts(&self) -> Charts {
        Charts { x: self.x.clone(), by: self.by.clone(), log_x: self.log_x }
    }
}

impl Choices {
    /// The preset, then the `standing` settings, then these options.
    pub fn settings(&self, standing: &[(String, String)]) -> Result<Settings> {
        let mut settings = if self.preset == Some(Preset::Paper) { Settings::paper() } else { Settings::default() };
        standing.iter().try_for_each(|(key, value)| settings.set(key, value))?;
        settings.seed = self.seed.unwrap_or(settings.seed);
        settings.draws = self.draws.map_or(settings.draws, |draws| draws as usize);
        settings.raw |= self.raw;
        settings.workers = self.workers.unwrap_or(settings.workers);
        settings.max_evals = self.budget.max_evals.or(settings.max_evals);
        settings.max_time = self.budget.max_time.or(settings.max_time);
        settings.threads = self.budget.threads.or(settings.threads);
        for pair in &self.set {
            let (key, value) = pair.split_once('=').ok_or_else(|| {
                Error::Setting(format!("`--set {}` needs the form KEY=VALUE", crate::text::excerpt(pair)))
            })?;
            settings.set(key, value)?;
        }
        settings.check().map(|()| settings)
    }
}

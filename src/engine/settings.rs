//! What a user can set.

use crate::text::{excerpt, listed, suggestion};
use crate::{Error, Result, limits};
use serde::{Deserialize, Serialize};
use serde_json::Value;

/// Effective draws wanted for each draw given. Resampling adds noise of its own, so more would gain little.
const ESS_PER_DRAW: f64 = 0.75;

/// How to fit. The defaults serve any model.
///
/// ```
/// let mut settings = vips::Settings::default();
/// settings.seed = 7;
/// settings.set("target_ess", "10000")?;
/// # Ok::<(), vips::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Settings {
    /// The same seed gives the same result on one machine, whatever `threads` is.
    pub seed: u64,
    /// How many posterior draws to give.
    pub draws: usize,
    /// Refine the mixture and draw straight from it, with no correction.
    pub raw: bool,
    /// The most evaluations of the density to ask for.
    pub max_evals: Option<u64>,
    /// Seconds after which a fit stops. An [`Optimizer`](crate::Optimizer) reads no clock.
    #[serde(skip)]
    pub max_time: Option<f64>,
    /// Threads for a fit; all cores if `None`.
    #[serde(skip)]
    pub threads: Option<usize>,
    /// How many points can be evaluated at once. More give wider batches and fewer rounds.
    pub workers: usize,
    pub(crate) tuning: Tuning,
}

/// The choices inside the method, each set by name. docs/method.md describes them.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Tuning {
    pub scout: bool,
    pub quiet_scouts: usize,
    pub start_components: usize,
    pub max_components: usize,
    pub max_iterations: usize,
    pub samples: usize,
    pub reuse: usize,
    pub distance: Distance,
    pub mirror: bool,
    pub damp: bool,
    pub solver: Solver,
    pub ridge_min: f64,
    pub ridge_max: f64,
    pub kl_start: f64,
    pub kl_min: f64,
    pub kl_max: f64,
    pub add_every: usize,
    pub add_share: f64,
    pub new_weight: f64,
    pub new_covariance: NewCovariance,
    pub delete_after: usize,
    pub min_weight: f64,
    pub stop_on_stall: bool,
    pub target_ess: usize,
    pub particles: usize,
    pub max_sweeps: usize,
    pub gradients: bool,
}

/// How far a stored batch is from a component.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Distance {
    Mahalanobis,
    ForwardKl,
    ReverseKl,
    Uniform,
}

/// How the quadratic surrogate is fitted.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Solver {
    Auto,
    Direct,
    Iterative,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum NewCovariance {
    Isotropic,
    Averaged,
    LineSearch,
}

impl Default for Settings {
    fn default() -> Settings {
        Settings {
            seed: 1,
            draws: 4000,
            raw: false,
            max_evals: None,
            max_time: None,
            threads: None,
            workers: 1,
            tuning: Tuning::default(),
        }
    }
}

impl Default for Tuning {
    fn default() -> Tuning {
        Tuning {
            scout: true,
            quiet_scouts: 12,
            start_components: 1,
            max_components: 200,
            max_iterations: 100_000,
            samples: 20,
            reuse: 40,
            distance: Distance::Mahalanobis,
            mirror: true,
            damp: true,
            solver: Solver::Auto,
            ridge_min: 0.02,
            ridge_max: 1.0,
            kl_start: 1.0,
            kl_min: 0.01,
            kl_max: 5.0,
            add_every: 3,
            add_share: 0.25,
            new_weight: 0.002,
            new_covariance: NewCovariance::Averaged,
            delete_after: 10,
            min_weight: 1e-6,
            stop_on_stall: true,
            target_ess: 3000,
            particles: 2000,
            max_sweeps: 1200,
            gradients: true,
        }
    }
}

impl Settings {
    /// VIPS++ as published and nothing else: no search for modes, and raw draws.
    pub fn paper() -> Settings {
        let tuning = Tuning {
            scout: false,
            max_components: 1000,
            mirror: false,
            damp: false,
            solver: Solver::Direct,
            ridge_min: 1e-14,
            ridge_max: 1e-6,
            kl_start: 0.5,
            add_every: 30,
            add_share: 0.0,
            new_weight: 1e-29,
            new_covariance: NewCovariance::LineSearch,
            stop_on_stall: false,
            gradients: false,
            ..Tuning::default()
        };
        Settings { raw: true, tuning, ..Settings::default() }
    }

    /// Every setting that [`Settings::set`] takes, with its value.
    pub(crate) fn entries(&self) -> serde_json::Map<String, Value> {
        let mut entries =
            serde_json::to_value(self).ok().and_then(|value| value.as_object().cloned()).unwrap_or_default();
        if let Some(Value::Object(tuning)) = entries.remove("tuning") {
            entries.extend(tuning);
        }
        entries.extend([("max_time".to_owned(), self.max_time.into()), ("threads".to_owned(), self.threads.into())]);
        entries
    }

    /// Changes any setting by name, as `--set KEY=VALUE` does.
    ///
    /// # Errors
    /// If there is no such setting, or it cannot take the value. Nothing is then changed.
    pub fn set(&mut self, key: &str, value: &str) -> Result<()> {
        let (key, value, mut entries) = (key.trim().replace('-', "_"), value.trim(), self.entries());
        let Some(entry) = entries.get_mut(&key) else {
            let keys = || entries.keys().map(String::as_str);
            let guess = suggestion(&key, keys());
            let rest = if guess.is_empty() { format!("; there are {}", listed(keys())) } else { guess };
            return Err(Error::Setting(format!("there is no setting `{}`{rest}", excerpt(&key))));
        };
        *entry = match (value.parse::<u64>(), value.parse::<f64>(), value.parse::<bool>()) {
            (Ok(whole), ..) => whole.into(),
            (_, Ok(number), _) if number.fract() == 0.0 && (0.0..1e18).contains(&number) => (number as u64).into(),
            (_, Ok(number), _) if number.is_finite() => number.into(),
            (.., Ok(flag)) => flag.into(),
            _ if value == "none" => Value::Null,
            _ => value.replace('-', "_").into(),
        };
        let all = Value::Object(entries);
        let read = || -> serde_json::Result<Settings> {
            let (max_time, threads) =
                (Deserialize::deserialize(&all["max_time"])?, Deserialize::deserialize(&all["threads"])?);
            Ok(Settings { tuning: Tuning::deserialize(&all)?, max_time, threads, ..Settings::deserialize(&all)? })
        };
        let cause = |error: serde_json::Error| {
            let text = error
                .to_string()
                .replace("usize", "a whole number")
                .replace("u64", "a whole number")
                .replace("f64", "a number");
            text.rsplit_once("expected").map_or(text.clone(), |(_, need)| format!("it needs{need}"))
        };
        let changed = read()
            .map_err(|error| Error::Setting(format!("`{key}` cannot be `{}`: {}", excerpt(value), cause(error))))?;
        changed.check()?;
        *self = changed;
        Ok(())
    }

    /// Refuses values out of range.
    pub(crate) fn check(&self) -> Result<()> {
        let tuning = &self.tuning;
        let whole = |value: usize| value as f64;
        let ranges = [
            ("draws", whole(self.draws), 1.0, whole(limits::DRAWS)),
            ("max_evals", self.max_evals.unwrap_or(1) as f64, 1.0, f64::INFINITY),
            ("max_time", self.max_time.unwrap_or(0.0), 0.0, f64::INFINITY),
            ("threads", whole(self.threads.unwrap_or(1)), 1.0, 1024.0),
            ("workers", whole(self.workers), 1.0, 1e5),
            ("quiet_scouts", whole(tuning.quiet_scouts), 1.0, 1e5),
            ("start_components", whole(tuning.start_components), 1.0, 1000.0),
            ("max_components", whole(tuning.max_components), 1.0, 1e4),
            ("samples", whole(tuning.samples), 1.0, 1e4),
            ("reuse", whole(tuning.reuse), 0.0, 1e4),
            ("ridge_min", tuning.ridge_min, 1e-300, 1e6),
            ("ridge_max", tuning.ridge_max, 1e-300, 1e6),
            ("kl_start", tuning.kl_start, 1e-9, 1e6),
            ("kl_min", tuning.kl_min, 1e-9, 1e6),
            ("kl_max", tuning.kl_max, 1e-9, 1e6),
            ("add_every", whole(tuning.add_every), 0.0, 1e4),
            ("add_share", tuning.add_share, 0.0, 1.0),
            ("new_weight", tuning.new_weight, 1e-300, 1.0),
            ("delete_after", whole(tuning.delete_after), 0.0, 1e4),
            ("min_weight", tuning.min_weight, 0.0, 1.0),
            ("target_ess", whole(tuning.target_ess), 100.0, whole(limits::DRAWS)),
            ("particles", whole(tuning.particles), 200.0, 1e6),
        ];
        match ranges.into_iter().find(|(_, value, low, high)| !(low..=high).contains(&value)) {
            Some((key, value, low, high)) => {
                let [value, low, high] = [value, low, high].map(crate::text::number);
                Err(Error::Setting(
                    format!("`{key}` cannot be {value}: it needs to be from {low} to the limit of {high}")
                        .replace(" to the limit of inf", ""),
                ))
            }
            None => Ok(()),
        }
    }

    /// The effective sample size to reach.
    pub(crate) fn target_ess(&self) -> f64 {
        (self.tuning.target_ess as f64).max(ESS_PER_DRAW * self.draws as f64)
    }
}

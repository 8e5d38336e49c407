//! Simulation-based calibration (Talts, Betancourt, Simpson, Vehtari and Gelman 2018): simulates data, fits it, and
//! ranks the truth among the draws. If fits are right, the ranks are uniform.

use super::simulate::{Simulation, Simulator, UNNORMALISED, unsimulated};
use super::uniformity;
use crate::compile::scenario::Scenario;
use crate::math::{Generator, stats};
use crate::model::{Design, on_large_stack};
use crate::posterior::legend::{Interval, base_name};
use crate::posterior::summary::{aligned, histogram, spark, wrapped};
use crate::text::{counted, listed, printable};
use crate::{Draws, Error, Result, Run, Settings, parallel};
use rand::{RngExt, SeedableRng};
use serde::{Deserialize, Serialize};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Mutex, PoisonError};

/// The chance that right fits are called wrong, over all parameters together.
const FALSE_ALARMS: f64 = 0.01;
/// With a greater share of unreliable fits, the rest say too little of the design.
const MOST_UNRELIABLE: f64 = 0.5;
/// Elements that are listed of a longer array: its first, and all that fail.
const SHOWN_ELEMENTS: usize = 8;
const RANK_BINS: usize = 10;

/// One simulated data set, fitted. It can be serialised, so that sets can be fitted on many machines.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Trial {
    /// Why the fit is unreliable, if it is.
    reason: Option<String>,
    /// For each parameter and report: the share of the draws below the truth, and their variance.
    ranks: Vec<Option<f64>>,
    variances: Vec<Option<f64>>,
}

#[derive(Clone, Debug, Serialize)]
struct Parameter {
    name: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    label: Option<String>,
    p_value: f64,
    coverage_90: f64,
    contraction: f64,
    posterior_sd: f64,
    #[serde(skip)]
    spark: String,
}

/// Whether fits of a design can be believed, and how much its data would teach. It prints as a table.
#[derive(Clone, Debug, Serialize)]
pub struct Calibration {
    sets: usize,
    unreliable: usize,
    /// Whether the ranks are uniform, and most fits reliable.
    ok: bool,
    /// The least `p_value` that passes, given how many there are.
    threshold: f64,
    reasons: Vec<String>,
    notes: Vec<String>,
    parameters: Vec<Parameter>,
    #[serde(skip)]
    name: String,
}

/// The place of a value among draws, with ties broken at random.
fn rank(truth: f64, draws: &[f64], generator: &mut Generator) -> f64 {
    let count = |test: fn(&f64, &f64) -> bool| draws.iter().filter(|draw| test(draw, &truth)).count() as f64;
    (count(f64::lt) + generator.random::<f64>() * (count(f64::eq) + 1.0)) / (draws.len() as f64 + 1.0)
}

impl Trial {
    fn new(truth: &Draws, draws: &Draws, generator: &mut Generator) -> Trial {
        // The draws have `lp__` first.
        let column = |(at, &truth): (usize, &f64)| {
            let values = draws.column_at(at + 1);
            let rank = rank(truth, &values, generator);
            (Some(rank).filter(|_| !truth.is_nan()), Some(stats::variance(&values)).filter(|own| own.is_finite()))
        };
        let (ranks, variances) = truth.as_slice().iter().enumerate().map(column).unzip();
        Trial { reason: None, ranks, variances }
    }
}

/// The seeds of one set.
fn generator(settings: &Settings, set: usize) -> Generator {
    Generator::seed_from_u64(Generator::seed_from_u64(settings.seed).random::<u64>().wrapping_add(set as u64))
}

impl Design {
    /// A simulation from the very prior and likelihood that fits will use.
    fn faithful(&self, seed: u64) -> Result<Simulation> {
        if let Some(error) = unsimulated(self, Some(", so the model cannot be calibrated")) {
            return Err(self.error(&error));
        }
        let simulation = on_large_stack(|| {
            let simulator = Simulator::new(self)?;
            simulator.blank.check_priors().map_err(|error| simulator.error(error))?;
            simulator.simulate(None, seed)
        })?;
        match simulation.model().is_normalised() {
            true => Ok(simulation),
            false => Err(Error::Model(format!("{}: {UNNORMALISED}, and it cannot be calibrated", self.source().name))),
        }
    }

    /// Simulates and fits the set of this number. With [`Design::calibration`], it lets a program share out the work of
    /// [`Design::calibrate`].
    ///
    /// # Errors
    /// As for [`Design::calibrate`].
    pub fn trial(&self, settings: &Settings, set: usize) -> Result<Trial> {
        self.stoppable_trial(settings, set, &AtomicBool::new(false))
    }

    fn stoppable_trial(&self, settings: &Settings, set: usize, stop: &AtomicBool) -> Result<Trial> {
        let generator = &mut generator(settings, set);
        let simulation = self.faithful(generator.random())?;
        let mut run =
            Run::new(simulation.model(), &Settings { seed: generator.random::<u32>().into(), ..settings.clone() })?;
        let fit = run.advance(|_| !stop.load(Ordering::Relaxed)).and_then(|()| run.finish());
        let reason = match fit {
            Ok(fit) if fit.is_ok() => return Ok(Trial::new(simulation.truth(), fit.draws(), generator)),
            Ok(fit) => fit.answer.reasons[0].clone(),
            Err(error) => error.to_string().lines().next().unwrap_or_default().to_owned(),
        };
        Ok(Trial { reason: Some(reason), ranks: Vec::new(), variances: Vec::new() })
    }

    /// Simulates, fits and ranks so many sets, each on one thread. `go_on` hears now and then how many are done, and
    /// may stop the rest.
    ///
    /// # Errors
    /// If the model cannot be simulated, has a `target +=` term, or has a prior that is flat or not normalised.
    pub fn calibrate(
        &self,
        settings: &Settings,
        sets: usize,
        mut go_on: impl FnMut(usize) -> bool,
    ) -> Result<Calibration> {
        self.calibrate_while(settings, sets, &mut go_on)
    }

    fn calibrate_while(
        &self,
        settings: &Settings,
        sets: usize,
        go_on: &mut dyn FnMut(usize) -> bool,
    ) -> Result<Calibration> {
        settings.check()?;
        let (next, stop, done) = (AtomicUsize::new(0), AtomicBool::new(false), Mutex::new(Vec::new()));
        let finished = || done.lock().unwrap_or_else(PoisonError::into_inner);
        let single = Settings { threads: Some(1), ..settings.clone() };
        let work = || {
            for set in std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed)).take_while(|&set| set < sets) {
                let trial = self.stoppable_trial(&single, set, &stop);
                if stop.fetch_or(trial.is_err(), Ordering::Relaxed) {
                    break;
                }
                finished().push((set, trial));
            }
        };
        parallel::crew(settings.threads, sets, &work, &mut || {
            let count = finished().len();
            stop.fetch_or(!go_on(count), Ordering::Relaxed);
        })?;
        let mut trials = std::mem::take(&mut *finished());
        trials.sort_by_key(|(set, _)| *set);
        self.calibration(settings, &trials.into_iter().map(|(_, trial)| trial).collect::<Result<Vec<Trial>>>()?)
    }

    /// What some trials show.
    ///
    /// # Errors
    /// If there are none, or they are of another design.
    pub fn calibration(&self, settings: &Settings, trials: &[Trial]) -> Result<Calibration> {
        let first = self.faithful(generator(settings, 0).random())?;
        let (model, names) = (first.model(), first.truth().columns());
        let ranked: Vec<&Trial> = trials.iter().filter(|trial| trial.reason.is_none()).collect();
        if trials.is_empty()
            || ranked.iter().any(|trial| [trial.ranks.len(), trial.variances.len()] != [names.len(); 2])
        {
            return Err(Error::NoAnswer("no set of this design has been fitted".to_owned()));
        }
        let bare = Scenario { skips_reports: true, ..Scenario::default() };
        let prior = model.completed(&self.prior_draws(crate::run::default_draws(model), settings.seed, &bare)?)?;
        let (legend, [low, high]) = (model.legend(), Interval::default().ends());
        let parameter = |at: usize| {
            let ranks: Vec<f64> = ranked.iter().filter_map(|trial| trial.ranks[at]).collect();
            let variance = stats::mean(&ranked.iter().filter_map(|trial| trial.variances[at]).collect::<Vec<f64>>());
            let spread =
                stats::variance(&prior.column_at(at).into_iter().filter(|own| own.is_finite()).collect::<Vec<f64>>());
            (spread != 0.0 && !model.is_random(&names[at])).then(|| Parameter {
                name: names[at].clone(),
                label: legend.label(&names[at]),
                p_value: if ranks.is_empty() { f64::NAN } else { uniformity::p_value(&ranks) },
                coverage_90: ranks.iter().filter(|rank| (low..=high).contains(*rank)).count() as f64
                    / ranks.len() as f64,
                contraction: 1.0 - variance / spread,
                posterior_sd: variance.sqrt(),
                spark: spark(&histogram(&ranks, (0.0, 1.0), RANK_BINS)),
            })
        };
        let parameters: Vec<Parameter> = parallel::map(names.len(), &parameter).into_iter().flatten().collect();
        let (threshold, unreliable) = (FALSE_ALARMS / parameters.len().max(1) as f64, trials.len() - ranked.len());
        let failing: Vec<String> =
            parameters.iter().filter(|own| own.p_value < threshold).map(|own| legend.shown(&own.name)).collect();
        let (mut reasons, mut notes) = (Vec::new(), self.notes.clone());
        reasons.extend((!failing.is_empty()).then(|| {
            format!(
                "the ranks of {} are not uniform, so such fits are off centre or of the wrong width",
                listed(failing)
            )
        }));
        if let Some(reason) = trials.iter().find_map(|trial| trial.reason.as_ref()) {
            let list =
                if unreliable as f64 > MOST_UNRELIABLE * trials.len() as f64 { &mut reasons } else { &mut notes };
            list.push(format!(
                "{unreliable} of {} said that they were unreliable, and are not ranked. The first: {reason}",
                counted(trials.len(), "fit")
            ));
        }
        let name = self.source().name.clone();
        Ok(Calibration {
            sets: trials.len(),
            unreliable,
            ok: reasons.is_empty(),
            threshold,
            reasons,
            notes,
            parameters,
            name,
        })
    }
}

impl Calibration {
    /// Whether the ranks are uniform, allowing for the number of parameters, and most fits were reliable.
    pub fn is_ok(&self) -> bool {
        self.ok
    }

    /// One JSON object, as `vips calibrate --json` prints it.
    pub fn to_json(&self) -> String {
        serde_json::to_string(self).unwrap_or_default()
    }

    /// `whole` lists every element of long arrays.
    pub(crate) fn summary(&self, width: usize, whole: bool) -> String {
        let mut rows = vec![["", "in 90%", "contraction", "sd", "p", "ranks"].map(String::from).to_vec()];
        let figure = |value: f64, text: String| if value.is_finite() { text } else { "-".to_owned() };
        for array in self.parameters.chunk_by(|a, b| base_name(&a.name) == base_name(&b.name)) {
            let is_shown =
                |(at, own): &(usize, &Parameter)| whole || *at < SHOWN_ELEMENTS || own.p_value < self.threshold;
            let shown: Vec<&Parameter> = array.iter().enumerate().filter(is_shown).map(|(_, own)| own).collect();
            rows.extend(shown.iter().map(|own| {
                let p =
                    if own.p_value < 0.001 { format!("{:.0e}", own.p_value) } else { format!("{:.3}", own.p_value) };
                vec![
                    own.label.as_ref().unwrap_or(&own.name).clone(),
                    figure(own.coverage_90, format!("{:.0}%", 100.0 * own.coverage_90)),
                    figure(own.contraction, format!("{:.2}", own.contraction)),
                    figure(own.posterior_sd, crate::text::two_digits(own.posterior_sd)),
                    figure(own.p_value, p),
                    own.spark.clone(),
                ]
            }));
            let more = array.len() - shown.len();
            rows.extend((more > 0).then(|| vec![format!("… {more} more of {}", base_name(&array[0].name))]));
        }
        let mut text = wrapped(
            &format!("{}: {}, {} unreliable", self.name, counted(self.sets, "simulated set"), self.unreliable),
            width,
        );
        text.extend(self.notes.iter().map(|note| wrapped(&format!("note: {note}"), width)));
        text += &format!("\n{}\n\n", aligned(&rows, 1).join("\n"));
        text += &wrapped(
            "Contraction is the share of the prior's variance that such data removes, and sd what it leaves.",
            width,
        );
        text.extend(self.reasons.iter().map(|reason| wrapped(&format!("unreliable: {reason}"), width)));
        text.extend(self.ok.then(|| {
            wrapped(
                &format!("ok: the ranks are uniform; no p is under {}", crate::text::two_digits(self.threshold)),
                width,
            )
        }));
        printable(&text)
    }
}

impl std::fmt::Display for Calibration {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str(self.summary(100, false).trim_end())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A calibration whose fits have their draws moved by `spoil`, which is given their mean.
    fn spoiled(spoil: fn(f64, f64) -> f64) -> Calibration {
        let design =
            Design::from_text("data y = zeros(4); param m ~ normal(0, 1); y ~ normal(m, 1)", &crate::Data::new())
                .unwrap();
        let settings = Settings { draws: 500, ..Settings::default() };
        let trial = |set: usize| {
            let simulation = design.faithful(set as u64).unwrap();
            let values = crate::fit(simulation.model(), &settings).unwrap().draws().column("m").unwrap();
            let spoiled = values.iter().map(|&value| spoil(value, stats::mean(&values))).collect();
            let draws = Draws::new(vec!["m".to_owned()], values.len(), spoiled).preceded_by("lp__", &values);
            Trial::new(simulation.truth(), &draws, &mut generator(&settings, set))
        };
        design.calibration(&settings, &(0..100).map(trial).collect::<Vec<Trial>>()).unwrap()
    }

    #[test]
    fn fits_that_are_made_wrong_on_purpose_fail() {
        assert!(spoiled(|value, _| value).is_ok());
        let (shifted, narrow) = (spoiled(|value, _| value + 0.3), spoiled(|value, mean| mean + 0.6 * (value - mean)));
        assert!(!shifted.is_ok() && !narrow.is_ok() && narrow.parameters[0].coverage_90 < 0.8);
        assert!(!spoiled(|value, mean| mean + 1.7 * (value - mean)).is_ok());
    }
}

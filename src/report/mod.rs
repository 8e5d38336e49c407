//! The HTML report: one file, with no script and nothing to fetch.

mod axis;
mod bins;
mod checks;
mod choice;
mod curve;
mod fitted;
mod html;
mod outcome;
mod posterior;
mod svg;

use crate::math::stats;
use crate::posterior::legend::Legend;
use crate::posterior::summary;
use crate::text::{counted, grouped};
use crate::{Fit, Query, Result};
use axis::{Axis, Scale};
use html::{caption, escaped, first_of, grid, prose, section, table};
use outcome::Sampler;
use svg::{LARGE, SMALL, chart};

/// A summary of more rows than this has its long arrays shortened.
const SHORT_TABLE: usize = 40;
/// Up to this many rows, the whole table lies folded beneath it.
const MOST_ROWS: usize = 500;
const MOST_MODES: usize = 12;
const MOST_TRAJECTORIES: usize = 24;
/// More trajectories than this are drawn small.
const LARGE_TRAJECTORIES: usize = 6;
/// The numbers that the trajectories may come to, and the fewest and most draws.
const TRAJECTORY_NUMBERS: usize = 10_000_000;
const TRAJECTORY_DRAWS: [usize; 2] = [16, 400];
/// The first iterations can lie millions below the rest, so the trace stops this far down.
const ELBO_DEPTH: f64 = 30.0;

/// How a report draws the data. What is not given is chosen.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Charts {
    /// The column, or expression of data, along the horizontal axis.
    pub x: Option<String>,
    /// The one whose values each get a panel.
    pub by: Option<String>,
    /// Whether the horizontal axis has a log scale.
    pub log_x: bool,
}

fn verdict(fit: &Fit) -> String {
    let notice = |class: &str, text: &str| {
        format!("<p class=\"verdict {class}\"><strong>{class}:</strong> {}</p>\n", prose(text))
    };
    let mut text: String = fit.grounds().iter().map(|ground| notice(fit.verdict(), ground)).collect();
    text.extend(fit.answer.warnings.iter().map(|warning| notice("warning", &warning.text)));
    text.extend(
        fit.run().model_warnings().iter().map(|warning| notice("warning", warning.lines().next().unwrap_or_default())),
    );
    let figures: Vec<String> = fit.evidence_text().into_iter().chain(fit.effort_text()).collect();
    text += &format!("<p>{}</p>\n", escaped(&figures.join(" · ")));
    text + &fit.notes().iter().map(|note| caption(note)).collect::<String>()
}

/// A row for each statistic that is shown, with its cells.
fn rows(statistics: &[summary::Statistics], whole: bool, cells: &dyn Fn(usize) -> Vec<String>) -> Vec<Vec<String>> {
    let row = |at: usize| [vec![statistics[at].shown().to_owned()], cells(at)].concat();
    summary::shortened(statistics, whole).into_iter().map(|line| line.map_or_else(|gap| vec![gap], row)).collect()
}

fn summary_table(fit: &Fit, legend: &Legend, whole: bool) -> String {
    let (statistics, header) = (
        summary::of_shown(fit.draws(), legend, whole),
        [&[String::new()], &summary::headings(legend.interval)[..]].concat(),
    );
    table(&header, &rows(&statistics, whole, &|at| statistics[at].cells().to_vec()))
}

fn summaries(fit: &Fit, legend: &Legend) -> String {
    let count = fit.draws().columns().len() - 1;
    let mut body = summary_table(fit, legend, count <= SHORT_TABLE);
    if (SHORT_TABLE + 1..=MOST_ROWS).contains(&count) {
        body +=
            &format!("<details><summary>All {count} rows</summary>\n{}</details>\n", summary_table(fit, legend, true));
    }
    let mut text = section("Summary", &format!("From {}.", counted(fit.draws().len(), "draw")), &body);
    if fit.mode_weights().len() > 1 {
        let modes: Vec<_> = fit.modes().into_iter().take(MOST_MODES).collect();
        let weights = modes.iter().zip(1..).map(|(mode, k)| format!("mode {k}: {:.1}%", 100.0 * mode.weight));
        let means = rows(&modes[0].parameters, count <= SHORT_TABLE, &|at| {
            modes.iter().map(|mode| mode.parameters[at].cells()[0].clone()).collect()
        });
        let about = "The weight and means of each mode. The summary above pools them, so its means may lie in none.";
        let about = format!("{about}{}", first_of(modes.len(), fit.mode_weights().len()));
        text += &section("Modes", &about, &table(&[vec![String::new()], weights.collect()].concat(), &means));
    }
    text
}

fn predictions(fit: &Fit, charts: &Charts) -> Result<String> {
    let sampler = Sampler::new(fit)?;
    let ((outcomes, count), mut text) = (sampler.outcomes()?, String::new());
    for (outcome, choice) in outcomes.iter().zip(choice::choose(fit.model(), &outcomes, charts)?) {
        let mut body =
            fitted::fitted(&sampler, outcome, &choice, charts.log_x)? + &grid("wide", &checks::checks(outcome));
        let (rows, all) = (outcome.rows.len(), outcome.all.len());
        body.extend(
            (rows < all)
                .then(|| caption(&format!("The checks use a sample of {} of {} rows.", grouped(rows), grouped(all)))),
        );
        text += &section(&format!("Data against predictions: {}", outcome.name), "", &body);
    }
    Ok(text
        + &if count > outcomes.len() {
            caption(&format!("These are the first {} of {count} outcomes.", outcomes.len()))
        } else {
            String::new()
        })
}

fn trajectories(fit: &Fit, charts: &Charts) -> String {
    let with = |draws: usize| fit.trajectories(&Query { draws: Some(draws), ..Query::default() }).ok();
    let Some(first) = (!fit.model().layout().ode_sites.is_empty()).then(|| with(1)).flatten() else {
        return String::new();
    };
    let points: usize = first.all.iter().map(|own| own.points.len()).sum();
    let all = with((TRAJECTORY_NUMBERS / points).clamp(TRAJECTORY_DRAWS[0], TRAJECTORY_DRAWS[1])).unwrap_or(first).all;
    let (is_small, has_several) = (all.len() > LARGE_TRAJECTORIES, all.iter().any(|own| own.solve > 1));
    let picture = |own: &crate::analysis::trajectories::Trajectory| {
        let (times, ends) =
            (|| own.points.iter().map(|(time, _)| *time), || own.points.iter().flat_map(|(_, own)| [own[0], own[4]]));
        let is_log = charts.log_x && times().any(|time| time > 0.0);
        let x = Axis::around("time", if is_log { Scale::Log } else { Scale::suiting(times()) }, times());
        let points: Vec<_> = own.points.iter().copied().filter(|(time, _)| x.share(*time).is_finite()).collect();
        let title = if has_several { format!("solve {}", own.solve) } else { String::new() };
        let axes = [x, Axis::around(&own.name, Scale::suiting(ends()), ends())];
        chart(if is_small { SMALL } else { LARGE }, &title, axes, &mut |panel| panel.bands(&points))
    };
    let pictures: Vec<String> = all.iter().take(MOST_TRAJECTORIES).map(picture).collect();
    let about = format!(
        "Each state's median, with 50% and 90% bands, before any measurement noise.{}",
        first_of(pictures.len(), all.len())
    );
    section("ODE trajectories", &about, &grid(if is_small { "small" } else { "" }, &pictures))
}

/// The ELBO as the mixture was learned, and as it ended.
fn elbo(fit: &Fit) -> String {
    let mut points: Vec<(f64, f64)> =
        fit.trace().iter().map(|&(evaluations, elbo)| (evaluations as f64, elbo)).collect();
    points.extend(fit.answer.elbo.map(|elbo| (fit.run().progress().evaluations as f64, elbo)));
    let floor = stats::max(&points.iter().map(|(_, elbo)| *elbo).collect::<Vec<f64>>()) - ELBO_DEPTH;
    let heights = points.iter().map(|(_, elbo)| elbo.max(floor)).chain(fit.answer.log_evidence);
    let x = Axis::around("evaluations", Scale::Linear, points.iter().map(|(x, _)| *x).chain([0.0]));
    let y = Axis::around("ELBO", Scale::Linear, heights.flat_map(|height| [height - 0.05, height + 0.05]));
    let picture = chart(LARGE, "", [x, y], &mut |panel| {
        fit.answer.log_evidence.into_iter().for_each(|level| panel.level(level));
        panel.path("median", points.iter().copied());
        panel.dots("data many", points.iter().copied());
    });
    let about = "The ELBO of the mixture as it was learned. It can only approach the log evidence, the dashed line; the correction of the draws closes the gap.";
    section("ELBO trace", about, &grid("", &[picture][..usize::from(!points.is_empty())]))
}

impl Fit {
    /// The report as one HTML page: the verdict, the summary, the data against predictions, checks, plots of the
    /// posterior, and the model.
    ///
    /// # Errors
    /// If `charts` names a column that the fit does not have, or that does not go with any outcome.
    pub fn report(&self, charts: &Charts) -> Result<String> {
        // Folders mean nothing to the reader, and may be private.
        let (headline, legend, name) = (self.headline(), self.model().legend(), &self.model().source().name);
        let folders = name.rfind(['/', '\\']).map_or("", |at| &name[..=at]);
        let title = match headline.strip_prefix(name).filter(|_| name.starts_with('<')) {
            Some(rest) => escaped(&format!("A model{rest}")),
            None => escaped(headline.strip_prefix(folders).unwrap_or(&headline)),
        };
        let origin = format!(
            "Fitted with seed {}. This report is from vips {}.",
            self.run().settings().seed,
            env!("CARGO_PKG_VERSION")
        );
        let body = [
            verdict(self),
            summaries(self, &legend),
            predictions(self, charts)?,
            trajectories(self, charts),
            posterior::forests(self, &legend),
            posterior::priors(self, &legend),
            posterior::corner(self, &legend),
            elbo(self),
            section("Model", &origin, &format!("<pre>{}</pre>\n", escaped(&self.model().source().text))),
        ];
        let head = "<meta charset=\"utf-8\">\n<meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
                    <meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'\">";
        Ok(format!(
            "<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n{head}\n<title>{title}</title>\n<style>\n{}</style>\n</head>\n\
             <body>\n<h1>{title}</h1>\n{}</body>\n</html>\n",
            include_str!("style.css"),
            body.concat()
        ))
    }

    /// The verdict and the summary alone, as a part of a page.
    pub(crate) fn brief(&self) -> String {
        let summary = summary_table(self, &self.model().legend(), self.draws().columns().len() <= SHORT_TABLE);
        format!("<p><strong>{}</strong></p>\n{}{summary}", escaped(&self.headline()), verdict(self))
    }
}

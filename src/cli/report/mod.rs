//! The HTML report: one file, with no script and nothing to fetch.

mod charts;
mod svg;

use super::terminal;
use crate::posterior::{predict, summary};
use crate::{Fit, Result, limits};
use std::path::Path;
use svg::escaped;

const CORNER_PARAMETERS: usize = 8;
const MOST_ROWS: usize = 300;
const MOST_MODES: usize = 12;
const MOST_TRAJECTORIES: usize = 16;
const PREDICTIVE_DRAWS: usize = 2000;
const TRAJECTORY_DRAWS: usize = 400;

fn table(header: &[String], rows: impl Iterator<Item = Vec<String>>) -> String {
    let row = |tag: &str, cells: &[String]| {
        format!(
            "<tr>{}</tr>\n",
            cells.iter().map(|cell| format!("<{tag}>{}</{tag}>", escaped(cell))).collect::<String>()
        )
    };
    format!(
        "<div class=\"scroll\"><table>\n{}{}</table></div>",
        row("th", header),
        rows.map(|cells| row("td", &cells)).collect::<String>()
    )
}

fn section(title: &str, caption: &str, body: &str) -> String {
    if body.is_empty() {
        String::new()
    } else {
        format!("<h2>{title}</h2>\n<p class=\"caption\">{}</p>\n{body}\n", escaped(caption))
    }
}

fn verdict(fit: &Fit) -> String {
    let notice = |class: &str, label: &str, text: &String| {
        format!("<p class=\"verdict {class}\"><strong>{label}:</strong> {}</p>\n", escaped(text))
    };
    let grounds = fit.grounds().iter().map(|ground| notice(fit.verdict(), fit.verdict(), ground)).collect::<String>();
    let warnings =
        fit.answer.warnings.iter().map(|warning| notice("warning", "warning", &warning.text)).collect::<String>();
    let notes =
        fit.notes().iter().map(|note| format!("<p class=\"caption\">{}</p>\n", escaped(note))).collect::<String>();
    let figures: Vec<String> = fit.evidence_text().into_iter().chain(fit.effort_text()).collect();
    format!("{grounds}{warnings}<p>{}</p>\n{notes}", escaped(&figures.join(" · ")))
}

fn summaries(fit: &Fit) -> String {
    let is_whole = fit.draws().columns().len() <= 1 + MOST_ROWS;
    let statistics = summary::of_shown(fit.draws(), &fit.model().circles(), is_whole);
    let lines = summary::shortened(&statistics, is_whole);
    let rows = |cells: &dyn Fn(usize) -> Vec<String>| -> Vec<Vec<String>> {
        lines
            .iter()
            .map(|line| {
                line.as_ref()
                    .map_or_else(|gap| vec![gap.clone()], |&at| [vec![statistics[at].name.clone()], cells(at)].concat())
            })
            .collect()
    };
    let pooled = table(
        &["", "mean", "sd", "5%", "50%", "95%"].map(String::from),
        rows(&|at| statistics[at].cells().to_vec()).into_iter(),
    );
    let mut text = section("Summary", &format!("From {}.", crate::text::counted(fit.draws().len(), "draw")), &pooled);
    if fit.mode_weights().len() > 1 {
        let modes: Vec<_> = fit.modes().into_iter().take(MOST_MODES).collect();
        let header: Vec<String> = std::iter::once(String::new())
            .chain(modes.iter().zip(1..).map(|(mode, k)| format!("mode {k}: {:.1}%", 100.0 * mode.weight)))
            .collect();
        let means = rows(&|at| modes.iter().map(|mode| mode.parameters[at].cells()[0].clone()).collect());
        text += &section(
            "Modes",
            "The weight and means of each mode. The summary above pools them, so its means may lie in none.",
            &table(&header, means.into_iter()),
        );
    }
    text
}

fn corner(fit: &Fit) -> String {
    let mut names = fit.model().parameter_columns();
    let all = names.len();
    if all > CORNER_PARAMETERS {
        // Scalars first, since they are usually what a reader looks for.
        names = crate::math::stats::sorted_by(&names, |name| f64::from(name.contains('.')));
        names.truncate(CORNER_PARAMETERS);
    }
    let part =
        if all > names.len() { format!(" It shows {} of the {all} parameters.", names.len()) } else { String::new() };
    let colours = if fit.mode_weights().len() > 1 { ", coloured by mode" } else { "" };
    section(
        "Corner plot",
        &format!("Each parameter's histogram, and the draws of each pair{colours}.{part}"),
        &charts::corner(fit, &names),
    )
}

fn checks(fit: &Fit) -> Result<String> {
    let model = fit.model();
    let affordable = limits::TABLE / 4 / model.layout().observations.max(1);
    let predictions = predict::predictions(model, &fit.draws().head(PREDICTIVE_DRAWS.min(affordable).max(1)), 1)?;
    let caption =
        "Dots are the data. Bands hold 50% and 90% of new data drawn from the fitted model, about its median.";
    let text = section("Data against predictions", caption, &charts::predictive(model, &predictions).concat());

    let solves = model.layout().ode_sites.len();
    let states = if solves == 0 {
        0
    } else {
        predict::trajectories(model, &fit.draws().head(1))?.iter().map(|own| own.values.len()).sum()
    };
    let draws = fit.draws().head(TRAJECTORY_DRAWS.min(limits::TABLE / 4 / states.max(1)).max(1));
    let all = if states == 0 { Vec::new() } else { predict::trajectories(model, &draws)? };
    let shown = &all[..all.len().min(MOST_TRAJECTORIES)];
    let pictures: String =
        shown.iter().map(|own| charts::trajectory(own, all.iter().any(|other| other.solve > 1))).collect();
    let part = if all.len() > shown.len() {
        format!(" These are the first {} of {}.", shown.len(), all.len())
    } else {
        String::new()
    };
    Ok(text
        + &section(
            "ODE trajectories",
            &format!("Each state's median, with 50% and 90% bands, before any measurement noise.{part}"),
            &pictures,
        ))
}

pub fn write(fit: &Fit, path: &Path) -> Result<()> {
    let title = escaped(&fit.headline());
    let caption = "The ELBO of the mixture as it was learned. It can only approach the log evidence, the dashed line; the correction of the draws closes the gap.";
    let body = [
        verdict(fit),
        summaries(fit),
        corner(fit),
        checks(fit)?,
        section("ELBO trace", caption, &charts::elbo(fit)),
        section(
            "Model",
            &format!("Fitted by vips with seed {}.", fit.run().settings().seed),
            &format!("<pre>{}</pre>", escaped(&fit.model().source().text)),
        ),
    ];
    let head = "<meta charset=\"utf-8\">\n<meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
                <meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'\">";
    let style = include_str!("style.css");
    terminal::write(Some(path), &mut |out| {
        write!(
            out,
            "<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n{head}\n<title>{title}</title>\n<style>\n{style}</style>\n</head>\n"
        )?;
        write!(out, "<body>\n<h1>{title}</h1>\n{}</body>\n</html>\n", body.concat())
    })
}

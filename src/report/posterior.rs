//! Pictures of the posterior itself: arrays, priors beside posteriors, and pairs.

use super::axis::{Axis, Scale};
use super::choice::is_path;
use super::html::{first_of, grid, section};
use super::svg::{LARGE, Panel, SMALL, chart, drawing};
use crate::analysis::trajectories::bands;
use crate::compile::Quantity;
use crate::compile::scenario::Scenario;
use crate::math::stats;
use crate::posterior::legend::Legend;
use crate::posterior::summary::{central_range, histogram};
use crate::text::{grouped, listed};
use crate::{Draws, Fit};

/// The most charts of each kind.
const MOST_CHARTS: usize = 24;
/// The most elements that are each named in a forest plot, and that are drawn of a longer array.
const NAMED: usize = 60;
const DRAWN: usize = 300;
/// A matrix of so few columns gets a plot for each, and an array of so few elements a density for each.
const FEW: usize = 4;
const BINS: usize = 32;
/// A prior is shown whole if it is no more than this many times as wide as the posterior.
const WIDEST_PRIOR: f64 = 8.0;
/// The numbers that may be drawn from the prior, and the fewest and most draws.
const PRIOR_NUMBERS: usize = 4_000_000;
const PRIOR_DRAWS: [usize; 2] = [200, 8000];
/// Draws from a prior can make an ODE very slow to solve.
const SOLVED_DRAWS: usize = 400;
/// More pairs than this many columns make would be too small to read.
const CORNER_COLUMNS: usize = 8;
const CORNER_DOTS: usize = 600;
/// Classes `dot0` and so on have a colour each.
const COLOURS: usize = 6;

/// Each parameter and report, with the position of its first column.
fn quantities(fit: &Fit) -> Vec<(&Quantity, usize)> {
    let all = fit.model().parameters().iter().map(|own| &own.quantity).chain(&fit.model().layout().reports);
    all.scan(1, |first, own| Some((own, std::mem::replace(first, *first + own.len())))).collect()
}

fn forest(name: &str, columns: std::ops::Range<usize>, draws: &Draws, label: &dyn Fn(usize) -> String) -> String {
    let (len, first) = (columns.len(), columns.start);
    let mut rows: Vec<(f64, [f64; 5])> =
        columns.step_by(len.div_ceil(DRAWN)).map(|at| ((at - first + 1) as f64, bands(draws.column_at(at)))).collect();
    let ends: Vec<f64> = rows.iter().flat_map(|(_, own)| [own[0], own[4]]).collect();
    let values = Axis::around(name, Scale::suiting(ends.iter().copied()), ends);
    let has_zero = (0.0..1.0).contains(&values.share(0.0));
    if len <= NAMED {
        let names = Axis::around("", Scale::Labels((first..first + len).rev().map(label).collect()), []);
        return chart([LARGE[0], 56.0 + 15.0 * len as f64], "", [values, names], &mut |panel| {
            let bar = |low: usize, high: usize| {
                rows.iter().map(move |(at, own)| [own[low], own[high]].map(|x| (x, len as f64 + 1.0 - at)))
            };
            panel.lines("level", has_zero.then_some([(0.0, 0.5), (0.0, len as f64 + 0.5)]));
            panel.lines("thin", bar(0, 4));
            panel.lines("thick", bar(1, 3));
            panel.dots("data", bar(2, 2).map(|[middle, _]| middle));
        });
    }
    let is_path = is_path(&rows.iter().map(|(_, own)| own[2]).collect::<Vec<f64>>());
    let part =
        if rows.len() < len { format!("{} of {} elements", rows.len(), grouped(len)) } else { "elements".to_owned() };
    if !is_path {
        rows = (1..)
            .map(f64::from)
            .zip(stats::sorted_by(&rows, |(_, own)| own[2]))
            .map(|(at, (_, own))| (at, own))
            .collect();
    }
    let x = Axis::around(
        &format!("{part}{}", if is_path { "" } else { ", sorted" }),
        Scale::Linear,
        rows.iter().map(|(at, _)| *at),
    );
    chart(LARGE, "", [x, values], &mut |panel| {
        if is_path { panel.bands(&rows) } else { panel.boxes(&rows, 0.9 / rows.len() as f64) }
    })
}

pub fn forests(fit: &Fit, legend: &Legend) -> String {
    let (draws, mut parts) = (fit.draws(), Vec::new());
    let indices = |at: usize| {
        let column = &draws.columns()[at];
        legend.indices(column).unwrap_or_else(|| column.split('.').skip(1).map(str::to_owned).collect())
    };
    for (quantity, first) in quantities(fit).into_iter().filter(|(own, _)| own.len() > 1) {
        match quantity.shape[..] {
            [rows, columns @ ..=FEW] if rows > columns => parts.extend(
                (0..columns)
                    .map(|k| first + k * rows)
                    .map(|start| (format!("{}[:, {}]", quantity.name, indices(start)[1]), start..start + rows, 1)),
            ),
            _ => parts.push((quantity.name.clone(), first..first + quantity.len(), quantity.shape.len())),
        }
    }
    let picture = |(name, columns, axes): &(String, std::ops::Range<usize>, usize)| {
        forest(name, columns.clone(), draws, &|at| indices(at)[..*axes].join(", "))
    };
    let pictures: Vec<String> = parts.iter().take(MOST_CHARTS).map(picture).collect();
    let about = format!(
        "Forest plots: each element's median, with its 50% and 90% intervals.{}",
        first_of(pictures.len(), parts.len())
    );
    section("Arrays", &about, &grid("stacked", &pictures))
}

/// The columns that a reader looks for first, each with the length of its array: scalars, then the elements of small
/// arrays, and then the rest. Constants are left out.
fn foremost(fit: &Fit) -> Vec<(usize, usize)> {
    let all = quantities(fit)
        .into_iter()
        .flat_map(|(own, first)| (first..first + own.len().min(MOST_CHARTS)).map(|at| (at, own.len())));
    let varies = |(at, _): &(usize, usize)| fit.draws().rows().any(|row| row[*at] != fit.draws().as_slice()[*at]);
    stats::sorted_by(&all.filter(varies).collect::<Vec<_>>(), |(_, len)| f64::from(*len > 1) + f64::from(*len > FEW))
}

/// The outline of a histogram whose area is the share of the values that it shows.
fn outline(values: &[f64], (low, high): (f64, f64)) -> Vec<(f64, f64)> {
    let (edge, scale) =
        (|bin: usize| low + (high - low) * bin as f64 / BINS as f64, BINS as f64 / (high - low) / values.len() as f64);
    let tops = histogram(values, (low, high), BINS)
        .into_iter()
        .enumerate()
        .flat_map(|(bin, count)| [bin, bin + 1].map(|at| (edge(at), count * scale)));
    [(low, 0.0)].into_iter().chain(tops).chain([(high, 0.0)]).collect()
}

/// The density of sorted values along a range, from those within a window of each point.
fn smoothed(sorted: &[f64], (low, high): (f64, f64)) -> Vec<(f64, f64)> {
    let (Some(&first), Some(&last)) = (sorted.first(), sorted.last()) else { return Vec::new() };
    // Silverman's rule for a flat window, but no narrower than a bin.
    let reach = (1.8 * stats::spread(sorted) * (sorted.len() as f64).powf(-0.2)).max((high - low) / BINS as f64);
    let point = |k: usize| {
        let x = low + (high - low) * k as f64 / BINS as f64;
        let (from, to) = ((x - reach).max(first), (x + reach).min(last));
        let count = sorted.partition_point(|own| *own <= to).saturating_sub(sorted.partition_point(|own| *own < from));
        (x, if to > from { count as f64 / sorted.len() as f64 / (to - from) } else { 0.0 })
    };
    (0..=BINS).map(point).collect()
}

fn beside_prior(name: &str, values: &[f64], prior: Vec<f64>) -> String {
    let prior = stats::sorted(prior.into_iter().filter(|own| own.is_finite()));
    let ((low, high), (from, to)) = (central_range(values), central_range(&prior));
    let (room, is_whole) = (high - low, to - from <= WIDEST_PRIOR * (high - low));
    let (from, to) = if is_whole { (from, to) } else { (from.max(low - 0.3 * room), to.min(high + 0.3 * room)) };
    let range = (low.min(from), high.max(to));
    let (bars, line) = (outline(values, range), smoothed(&prior, range));
    let top = stats::max(&bars.iter().chain(&line).map(|(_, height)| *height).collect::<Vec<f64>>());
    let axes = [Axis::between(name, Scale::Linear, range), Axis::between("", Scale::Linear, (0.0, 1.08 * top))];
    chart([SMALL[0], 130.0], "", axes, &mut |panel| {
        panel.path("bars", bars.iter().copied());
        panel.path("prior", line.iter().copied());
    })
}

pub fn priors(fit: &Fit, legend: &Legend) -> String {
    let (model, all) = (fit.model(), foremost(fit));
    let small = all.iter().filter(|(_, len)| *len <= FEW).count();
    let shown = &all[..if small > 0 { small } else { all.len() }.min(MOST_CHARTS)];
    let scenario = Scenario { skips_flat: true, skips_reports: true, ..Scenario::default() };
    let count = (PRIOR_NUMBERS / fit.draws().columns().len()).clamp(PRIOR_DRAWS[0], PRIOR_DRAWS[1]);
    let prior = model.design().prior_draws(count, 1, &scenario).ok().map(|own| {
        let has_reports = shown.iter().any(|(at, _)| *at > model.parameter_width());
        has_reports
            .then(|| model.completed(&own.head(if model.reports_solve() { SOLVED_DRAWS } else { count })).ok())
            .flatten()
            .unwrap_or(own)
    });
    let picture = |&(at, _): &(usize, usize)| {
        let name = &fit.draws().columns()[at];
        beside_prior(
            &legend.shown(name),
            &fit.draws().column_at(at),
            prior.as_ref().and_then(|own| own.column(name)).unwrap_or_default(),
        )
    };
    let about = "The posterior in blue, and in orange the prior, where it can be drawn from. Where they are alike, the data has said little.";
    let about =
        format!("{about}{}", first_of(shown.len(), if small > 0 { small } else { fit.draws().columns().len() - 1 }));
    section("Prior and posterior", &about, &grid("small", &shown.iter().map(picture).collect::<Vec<String>>()))
}

/// Histograms of some columns, and below them each pair's draws, coloured by mode.
fn pairs(fit: &Fit, places: &[usize], legend: &Legend) -> String {
    let columns: Vec<Vec<f64>> = places.iter().map(|&at| fit.draws().column_at(at)).collect();
    let ranges: Vec<(f64, f64)> = columns.iter().map(|column| central_range(column)).collect();
    let axis = |k: usize| Axis::between(&legend.shown(&fit.draws().columns()[places[k]]), Scale::Linear, ranges[k]);
    let (count, gap, left) = (columns.len(), 8.0, 72.0);
    let (side, mut marks) = ((950.0 / count as f64).floor().min(150.0) - gap, String::new());
    for (row, column) in (0..count).flat_map(|row| (0..=row).map(move |column| (row, column))) {
        let area = [left + column as f64 * (side + gap), 4.0 + row as f64 * (side + gap), side, side];
        let mut panel = Panel::new(axis(column), axis(row), area);
        if row == column {
            let bars = outline(&columns[row], ranges[row]);
            let top = stats::max(&bars.iter().map(|(_, height)| *height).collect::<Vec<f64>>());
            panel.y = Axis::between(&panel.y.name, Scale::Linear, (0.0, 1.1 * top));
            panel.path("bars", bars);
        }
        for colour in (0..fit.mode_weights().len().min(COLOURS)).filter(|_| row != column) {
            let own = (0..columns[row].len().min(CORNER_DOTS)).filter(|&at| fit.answer.modes[at] % COLOURS == colour);
            panel.dots(&format!("dot dot{colour}"), own.map(|at| (columns[column][at], columns[row][at])));
        }
        if row + 1 == count {
            panel.label_x();
        }
        if column == 0 {
            panel.label_y(&if row > 0 { panel.y.ticks(4.0) } else { Vec::new() });
        }
        marks += &panel.marks;
    }
    let size = [count as f64 * (side + gap) + left + 4.0, count as f64 * (side + gap) + 40.0];
    // On a phone it scrolls, where shrinking would leave nothing to read.
    let style = format!("max-width: {:.0}px; min-width: {:.0}px", size[0], 0.7 * size[0]);
    format!(
        "<div class=\"scroll\"><div style=\"{style}\">{}</div></div>\n",
        drawing(size, "corner plot of the posterior draws", &marks)
    )
}

pub fn corner(fit: &Fit, legend: &Legend) -> String {
    let mut places: Vec<usize> = foremost(fit).into_iter().map(|(at, _)| at).collect();
    let (all, is_report) = (fit.draws().columns().len() - 1, |at: &usize| *at > fit.model().parameter_width());
    // Reports follow from the parameters, so they come after all of those.
    places = stats::sorted_by(&places, |at| f64::from(is_report(at)));
    places.truncate(CORNER_COLUMNS);
    places.sort_unstable();
    let mut about = "Each histogram, and below it the draws of each pair".to_owned();
    about += if fit.mode_weights().len() > 1 { ", coloured by mode." } else { "." };
    if places.len() < all {
        let names = listed(places.iter().map(|&at| legend.shown(&fit.draws().columns()[at]))).replace('`', "");
        about += &format!(
            " Of {} quantities it shows {names}: scalars come first, and more than {CORNER_COLUMNS} would be too small to read.",
            grouped(all)
        );
    }
    section("Corner plot", &about, &if places.len() > 1 { pairs(fit, &places, legend) } else { String::new() })
}

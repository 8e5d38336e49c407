//! The report's pictures.

use super::svg::{Axis, Panel, chart, drawing};
use crate::cli::plot::finite_range;
use crate::cli::views::bands;
use crate::math::stats;
use crate::posterior::predict::{Pointwise, Trajectory};
use crate::posterior::summary::histogram;
use crate::{Fit, Model};

const CORNER_DOTS: usize = 1000;
const BINS: usize = 28;
const MOST_OBSERVATIONS: usize = 1500;
/// Classes `dot0` and so on have a colour each.
const COLOURS: usize = 6;

/// Histograms of some columns, and below them each pair's draws, coloured by mode.
pub fn corner(fit: &Fit, names: &[String]) -> String {
    let columns: Vec<Vec<f64>> = names.iter().filter_map(|name| fit.draws().column(name)).collect();
    let ranges: Vec<(f64, f64)> = columns.iter().map(|column| finite_range(column)).collect();
    let (count, gap) = (columns.len(), 6.0);
    let side = (830.0 / count as f64).floor().min(200.0) - gap;
    let mut marks = String::new();
    for (row, column) in (0..count).flat_map(|row| (0..=row).map(move |column| (row, column))) {
        let (x, area) = (
            Axis::linear(ranges[column]),
            [72.0 + column as f64 * (side + gap), 4.0 + row as f64 * (side + gap), side, side],
        );
        let mut panel;
        if row == column {
            let ((low, high), counts) = (ranges[row], histogram(&columns[row], ranges[row], BINS));
            let edge = |bin: usize| low + (high - low) * bin as f64 / BINS as f64;
            let tops = counts.iter().enumerate().flat_map(|(bin, &count)| [(edge(bin), count), (edge(bin + 1), count)]);
            panel = Panel::new(x, Axis::linear((0.0, 1.1 * stats::max(&counts))), area);
            panel.path("bars", [(low, 0.0)].into_iter().chain(tops).chain([(high, 0.0)]));
        } else {
            panel = Panel::new(x, Axis::linear(ranges[row]), area);
            for colour in 0..fit.mode_weights().len().min(COLOURS) {
                let own =
                    (0..columns[row].len().min(CORNER_DOTS)).filter(|&at| fit.answer.modes[at] % COLOURS == colour);
                panel.dots(&format!("dot dot{colour}"), own.map(|at| (columns[column][at], columns[row][at])));
            }
        }
        if row + 1 == count {
            panel.label_x(&names[column], 4.0);
        }
        if column == 0 {
            // A histogram's height has no ticks.
            panel.label_y(&names[row], if row > 0 { 4.0 } else { 0.0 });
        }
        marks += &panel.marks;
    }
    let extent = count as f64 * (side + gap);
    drawing(extent + 86.0, extent + 44.0, "corner plot of the posterior draws", &marks)
}

/// A column of data that orders the observations: the one with no ties that best follows the medians.
fn predictor<'a>(
    model: &'a Model,
    predictions: &Pointwise,
    members: &[usize],
    medians: &[f64],
) -> Option<(&'a str, Vec<f64>)> {
    let own = &predictions.observed[members[0]].variable;
    let rows = model.variables().get(own).filter(|variable| variable.shape.len() == 1)?.values.len();
    let is_observed = |name: &str| predictions.observed.iter().any(|observed| observed.variable == name);
    let candidates = model.variables().iter().filter(|(name, variable)| variable.shape == [rows] && !is_observed(name));
    let roughness = |xs: &[f64]| {
        let order = stats::order(xs);
        let path: f64 = order.windows(2).map(|pair| (medians[pair[1]] - medians[pair[0]]).abs()).sum();
        let distinct = 1 + order.windows(2).filter(|pair| xs[pair[0]] != xs[pair[1]]).count();
        // Along a true predictor the medians make a curve; along another they jump about.
        Some(path / (stats::max(medians) + stats::max(&medians.iter().map(|median| -median).collect::<Vec<f64>>())))
            .filter(|turns| {
                2 * distinct > xs.len() && *turns < 4.0 + xs.len() as f64 / 6.0 && xs.iter().all(|x| x.is_finite())
            })
    };
    let scored = candidates.filter_map(|(name, variable)| {
        let xs: Vec<f64> = members
            .iter()
            .map(|&at| variable.values.get(predictions.observed[at].indices.first()? - 1).copied())
            .collect::<Option<_>>()?;
        Some((roughness(&xs)?, name.as_str(), xs))
    });
    scored.min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, name, xs)| (name, xs))
}

/// A chart for each observed variable: its data over the predictive bands.
pub fn predictive(model: &Model, predictions: &Pointwise) -> Vec<String> {
    let all: Vec<usize> = (0..predictions.observed.len()).collect();
    let of_variable = |members: &[usize]| {
        let members: Vec<usize> = members.iter().copied().step_by(members.len().div_ceil(MOST_OBSERVATIONS)).collect();
        let quantiles: Vec<[f64; 5]> = members.iter().map(|&at| bands(&predictions.draws.column_at(at))).collect();
        let medians: Vec<f64> = quantiles.iter().map(|quantiles| quantiles[2]).collect();
        let found = predictor(model, predictions, &members, &medians);
        let is_curve = found.is_some() || members.len() > 60;
        let (x_name, xs) = found.unwrap_or_else(|| {
            let mean = |&at: &usize| stats::mean(&predictions.draws.column_at(at));
            let mut ranks: Vec<f64> = (1..=members.len()).map(|rank| rank as f64).collect();
            if is_curve {
                stats::order(&members.iter().map(mean).collect::<Vec<f64>>())
                    .into_iter()
                    .zip(1..)
                    .for_each(|(at, rank)| ranks[at] = f64::from(rank));
            }
            (if is_curve { "observations, in order of predicted mean" } else { "observation" }, ranks)
        });
        let data: Vec<(f64, f64)> =
            xs.iter().zip(&members).map(|(&x, &at)| (x, predictions.observed[at].value)).collect();
        let x =
            if is_curve { Axis::around(xs.iter().copied()) } else { Axis::linear((0.4, members.len() as f64 + 0.6)) };
        let y = Axis::around(quantiles.iter().flatten().copied().chain(data.iter().map(|(_, y)| *y)));
        chart((x_name, x), (&predictions.observed[members[0]].variable, y), |panel| {
            let ordered: Vec<(f64, [f64; 5])> =
                stats::order(&xs).into_iter().map(|at| (xs[at], quantiles[at])).collect();
            match is_curve {
                true => panel.bands(&ordered),
                false => ordered
                    .iter()
                    .for_each(|&(x, quantiles)| panel.bands(&[(x - 0.35, quantiles), (x + 0.35, quantiles)])),
            }
            panel.dots(if data.len() > 150 { "data many" } else { "data" }, data);
        })
    };
    all.chunk_by(|&a, &b| predictions.observed[a].variable == predictions.observed[b].variable)
        .take(12)
        .map(of_variable)
        .collect()
}

pub fn trajectory(trajectory: &Trajectory, is_one_of_several: bool) -> String {
    let (curve, solve) = (&trajectory.curve, trajectory.solve);
    let quantiles: Vec<(f64, [f64; 5])> =
        curve.times.iter().copied().zip(trajectory.values.iter().map(|values| bands(values))).collect();
    let name = if is_one_of_several { format!("{}, solve {solve}", curve.name) } else { curve.name.clone() };
    let y = Axis::around(quantiles.iter().flat_map(|(_, quantiles)| *quantiles));
    chart(("time", Axis::around(curve.times.iter().copied())), (&name, y), |panel| panel.bands(&quantiles))
}

/// The ELBO as the mixture was learned, and as it ended.
pub fn elbo(fit: &Fit) -> String {
    let mut points: Vec<(f64, f64)> =
        fit.trace().iter().map(|&(evaluations, elbo)| (evaluations as f64, elbo)).collect();
    points.extend(fit.answer.elbo.map(|elbo| (fit.run().progress().evaluations as f64, elbo)));
    // The first iterations can lie millions below the rest.
    let floor = stats::max(&points.iter().map(|(_, elbo)| *elbo).collect::<Vec<f64>>()) - 30.0;
    let heights = points.iter().map(|(_, elbo)| elbo.max(floor)).chain(fit.answer.log_evidence);
    let (x, y) = (
        Axis::around(points.iter().map(|(x, _)| *x).chain([0.0])),
        Axis::around(heights.flat_map(|height| [height - 0.05, height + 0.05])),
    );
    chart(("evaluations", x), ("ELBO", y), |panel| {
        panel.path(
            "level",
            fit.answer.log_evidence.into_iter().flat_map(|level| [(f64::MIN, level), (f64::MAX, level)]),
        );
        panel.path("median", points.iter().copied());
        panel.dots("data many", points);
    })
}

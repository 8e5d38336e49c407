//! Checks of an outcome against its predictions: residuals, and one of its distribution that suits its kind.

use super::axis::{Axis, Scale};
use super::bins::{averaged, binned, share_bins};
use super::fitted::{dot_class, varies};
use super::html::figure;
use super::outcome::{Nature, Outcome, Row};
use super::svg::{LARGE, chart};
use crate::analysis::trajectories::{BANDS, bands};
use crate::math::{special, stats};
use crate::posterior::summary::central_range;

/// The most bins of a histogram, and the times at which a survival curve is drawn.
const MOST_BINS: usize = 30;
const TIMES: usize = 60;
/// A histogram of fewer rows shows nothing.
const FEWEST_ROWS: usize = 20;
/// New values of each row that help to set a histogram's range.
const RANGING_DRAWS: usize = 8;
/// A rootogram ends at this quantile, so that one huge count cannot squeeze the rest.
const LAST_COUNT: f64 = 0.995;

/// The randomised quantile residual (Dunn and Smyth 1996), which is standard normal if the model is right.
fn residual(row: &Row) -> f64 {
    let count = |test: fn(&f64, &f64) -> bool| row.draws.iter().filter(|draw| test(draw, &row.value)).count() as f64;
    let (below, up_to, all) = (count(f64::lt), count(f64::le) + 1.0, row.draws.len() as f64 + 1.0);
    let (low, high) = match row.censoring {
        0 => (below, up_to),
        1 => (up_to - 1.0, all),
        _ => (0.0, up_to),
    };
    special::normal_quantile((low + row.jitter() * (high - low)).clamp(0.5, all - 0.5) / all)
}

fn residuals(outcome: &Outcome) -> String {
    let (rows, has_trend) = (&outcome.rows, varies(&outcome.rows));
    let place = |row: &Row| if has_trend { row.centre } else { row.element as f64 + 1.0 };
    let name = if has_trend { format!("predicted {}", outcome.name) } else { "row".to_owned() };
    let scale = if has_trend { Scale::suiting(rows.iter().map(place)) } else { Scale::Linear };
    let axes =
        [Axis::around(&name, scale, rows.iter().map(place)), Axis::between("residual", Scale::Linear, (-4.0, 4.0))];
    let picture = chart(LARGE, "", axes, &mut |panel| {
        let [low, high] = [0.0, 1.0].map(|end| (panel.x.at(end), BANDS.map(special::normal_quantile)));
        panel.bands(&[low, high]);
        panel.dots(dot_class(rows.len()), rows.iter().map(|row| (place(row), residual(row))));
    });
    figure(
        &picture,
        "Residuals, as normal scores of each value among its predictions. They should show no pattern, and 90% should lie in the band.",
    )
}

/// How many rows fall in each bin: in the data, and as quantiles over the new data sets.
fn frequencies(rows: &[Row], bins: usize, bin: &dyn Fn(f64) -> f64) -> (Vec<f64>, Vec<[f64; 5]>) {
    let counts = |value: &dyn Fn(&Row) -> f64| {
        let mut counts = vec![0.0; bins];
        let places = rows.iter().map(|row| bin(value(row))).filter(|place| (0.0..bins as f64).contains(place));
        places.for_each(|place| counts[place as usize] += 1.0);
        counts
    };
    let sets: Vec<Vec<f64>> = (0..rows[0].draws.len()).map(|draw| counts(&|row| row.draws[draw])).collect();
    (counts(&|row| row.value), (0..bins).map(|at| bands(sets.iter().map(|set| set[at]))).collect())
}

/// The data, and a few new values for each row.
fn sample(rows: &[Row]) -> Vec<f64> {
    stats::sorted(
        rows.iter()
            .flat_map(|row| row.draws.iter().take(RANGING_DRAWS).chain([&row.value]))
            .copied()
            .filter(|own| own.is_finite()),
    )
}

fn bins_for(rows: &[Row]) -> usize {
    ((2.0 * (rows.len() as f64).sqrt()) as usize).min(MOST_BINS)
}

fn density(outcome: &Outcome) -> String {
    let (rows, (low, high)) = (&outcome.rows, central_range(&sample(&outcome.rows)));
    let values = || rows.iter().map(|row| row.value);
    let (mut x, mut bins) =
        (Axis::around(&outcome.name, Scale::suiting(values()), values().chain([low, high])), bins_for(rows));
    // Rounded data would fill bins unevenly, unless each holds as many of its steps.
    let seen = stats::sorted(values());
    let step = seen.windows(2).map(|pair| pair[1] - pair[0]).filter(|gap| *gap > 0.0).fold(f64::NAN, f64::min);
    let (width, is_linear) =
        (((x.at(1.0) - x.at(0.0)) / bins as f64 / step).round().max(1.0) * step, matches!(x.scale, Scale::Linear));
    let first = seen[0] - 0.5 * step - ((seen[0] - x.at(0.0)) / width).floor() * width;
    if is_linear && (x.at(1.0) - first) / width < 2.0 * MOST_BINS as f64 {
        bins = ((x.at(1.0) - first) / width).ceil().max(1.0) as usize;
        x = Axis::between(&outcome.name, Scale::Linear, (first, first + bins as f64 * width));
    }
    let (seen, expected) = frequencies(rows, bins, &|value| x.share(value) * bins as f64);
    let edges = |at: usize| [at, at + 1].map(|edge| x.at(edge as f64 / bins as f64));
    let y =
        Axis::around("rows", Scale::Linear, seen.iter().copied().chain(expected.iter().map(|own| own[4])).chain([0.0]));
    let picture = chart(LARGE, "", [x.clone(), y], &mut |panel| {
        panel.bands(&(0..bins).flat_map(|at| edges(at).map(|edge| (edge, expected[at]))).collect::<Vec<_>>());
        panel.path("seen", (0..bins).flat_map(|at| edges(at).map(|edge| (edge, seen[at]))));
    });
    figure(&picture, "The density of the data, in black, over 50% and 90% of those of new data sets.")
}

/// A rootogram (Kleiber and Zeileis 2016) for counts, and the same with names for categories.
fn counts(outcome: &Outcome) -> String {
    let (rows, sorted) = (&outcome.rows, sample(&outcome.rows));
    let labels = outcome.data.as_ref().and_then(|(_, own)| own.labels()).filter(|_| outcome.nature != Nature::Counts);
    let (low, high) = labels
        .map_or((stats::quantile(&sorted, 0.0), stats::quantile(&sorted, LAST_COUNT).ceil()), |own| {
            (1.0, own.names.len() as f64)
        });
    let is_few = labels.is_some() || high - low < MOST_BINS as f64;
    let width = if is_few { 1.0 } else { ((high - low + 1.0) / bins_for(rows) as f64).ceil() };
    let bins = ((high - low + 1.0) / width).ceil() as usize;
    let (seen, expected) = frequencies(rows, bins, &|value| (value - low) / width);
    let place = |at: usize| low + (at as f64 + 0.5) * width - 0.5;
    let x = match labels {
        Some(labels) => Axis::around(&outcome.name, Scale::Labels(labels.names.iter().cloned().collect()), []),
        None => Axis::between(&outcome.name, Scale::Whole, (low - 0.5, low + bins as f64 * width - 0.5)),
    };
    let y =
        Axis::around("rows", Scale::Root, seen.iter().copied().chain(expected.iter().map(|own| own[4])).chain([0.0]));
    let picture = chart(LARGE, "", [x, y], &mut |panel| {
        panel.boxes(&(0..bins).map(|at| (place(at), expected[at])).collect::<Vec<_>>(), 0.8 / bins as f64);
        panel.dots("data", (0..bins).map(|at| (place(at), seen[at])));
    });
    let each = if width > 1.0 {
        format!("range of {width} counts")
    } else if labels.is_some() {
        "category".to_owned()
    } else {
        "count".to_owned()
    };
    figure(
        &picture,
        &format!("A rootogram: how many rows have each {each}, as dots, over 50% and 90% of new data sets."),
    )
}

fn calibration(outcome: &Outcome) -> String {
    let points = stats::sorted_by(&outcome.rows.iter().map(|row| (row.centre, row)).collect::<Vec<_>>(), |(x, _)| *x);
    let means: Vec<_> = binned(&points, share_bins(points.len())).into_iter().map(averaged).collect();
    let ends = means.iter().flat_map(|(x, share, own)| [*x, *share, own[0], own[4]]);
    let axes = ["predicted probability", &format!("share of {}", outcome.name)]
        .map(|name| Axis::around(name, Scale::Linear, ends.clone()));
    let picture = chart(LARGE, "", axes, &mut |panel| {
        panel.boxes(&means.iter().map(|(x, _, own)| (*x, *own)).collect::<Vec<_>>(), 0.025);
        panel.lines("level", [[0.0, 1.0].map(|end| (panel.x.at(end), panel.x.at(end)))]);
        panel.dots("data", means.iter().map(|(x, share, _)| (*x, *share)));
    });
    figure(
        &picture,
        "Calibration: the share of 1 among rows of like probability, over 50% and 90% of new data sets. Dots should lie near the dashed line.",
    )
}

/// The estimate of Kaplan and Meier, for data that is censored on one `side`.
fn survival(outcome: &Outcome, side: f64) -> String {
    let rows: Vec<&Row> = outcome.rows.iter().collect();
    // At a tie, a censored row is still at risk.
    let rows = stats::sorted_by(&stats::sorted_by(&rows, |row| f64::from(row.censoring.abs())), |row| side * row.value);
    let (mut share, mut steps) = (1.0, Vec::new());
    for (at, row) in rows.iter().enumerate() {
        steps.push((row.value, share));
        share *= if row.censoring == 0 { 1.0 - 1.0 / (rows.len() - at) as f64 } else { 1.0 };
        steps.push((row.value, share));
    }
    let values = || rows.iter().map(|row| row.value);
    let x = Axis::around(&outcome.name, Scale::suiting(values()), values());
    let band = |k: usize| {
        let time = x.at(x.share(rows[0].value)
            + (x.share(rows[rows.len() - 1].value) - x.share(rows[0].value)) * k as f64 / TIMES as f64);
        let beyond = |draw: usize| {
            rows.iter().filter(|row| side * row.draws[draw] > side * time).count() as f64 / rows.len() as f64
        };
        (time, bands((0..rows[0].draws.len()).map(beyond)))
    };
    let (curve, name) =
        ((0..=TIMES).map(band).collect::<Vec<_>>(), if side > 0.0 { "share above" } else { "share below" });
    let picture = chart(LARGE, "", [x.clone(), Axis::around(name, Scale::Linear, [0.0, 1.0])], &mut |panel| {
        panel.bands(&curve);
        panel.path("seen", steps.iter().copied());
    });
    figure(
        &picture,
        "The Kaplan–Meier curve of the data, in black, over 50% and 90% of those of new, uncensored data sets.",
    )
}

/// The figures that check an outcome.
pub fn checks(outcome: &Outcome) -> Vec<String> {
    let has = |side: i8| outcome.rows.iter().any(|row| row.censoring == side);
    let distribution = match (outcome.nature, has(1), has(-1)) {
        _ if outcome.rows.len() < FEWEST_ROWS => None,
        (_, true, true) => None,
        (_, true, _) => Some(survival(outcome, 1.0)),
        (_, _, true) => Some(survival(outcome, -1.0)),
        (Nature::Continuous, ..) => Some(density(outcome)),
        (Nature::Binary, ..) => Some(calibration(outcome)),
        _ => Some(counts(outcome)),
    };
    let has_order = outcome.nature != Nature::Categories { is_ordered: false };
    has_order.then(|| residuals(outcome)).into_iter().chain(distribution).collect()
}

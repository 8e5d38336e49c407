//! Draws an outcome's data over its predictions, against a predictor and with a panel for each group.

use super::axis::{Axis, Scale};
use super::bins::{Point, SHARE_BINS, averaged, binned, pooled, share_bins};
use super::choice::{Choice, Column};
use super::curve::{Curve, curves};
use super::html::{caption, grid, responsive};
use super::outcome::{Nature, Outcome, Row, Sampler};
use super::svg::{BROAD, LARGE, Panel, SMALL, chart};
use crate::math::stats;
use crate::text::{counted, grouped};
use crate::{Error, Result};

const MOST_PANELS: usize = 24;
/// The most groups along an axis, and the panels that are still drawn large.
const MOST_PLACES: usize = 60;
const LARGE_PANELS: usize = 4;
/// With more rows than this, a panel has small dots, and pools its predictions in so many bins.
const MANY_ROWS: usize = 150;
const BINS: usize = 30;
/// With no more places than this, a smooth band has a point at each.
const TRACED_PLACES: usize = 2 * MANY_ROWS;
/// Predictions make a curve if their path is no longer than this many times their range. A series may wander freely.
const TURNS: f64 = 1.3;
/// By chance alone, medians of n draws spread over 1.25 of their 90% interval divided by the root of n.
/// Predictions differ among the rows if they spread twice as far.
const TELLING: f64 = 2.5;
/// Panels share their vertical axis unless most would fill less than this share of it.
const FLATTENED: f64 = 0.12;

pub fn dot_class(rows: usize) -> &'static str {
    if rows > MANY_ROWS { "data many" } else { "data" }
}

/// Shares or mean codes, since single values of 0 and 1 show nothing.
fn draw_means(panel: &mut Panel, points: &[Point], curve: Option<&Curve>, places: Option<usize>) {
    let bins = if places.is_some() {
        points.chunk_by(|a, b| a.0 == b.0).collect()
    } else {
        binned(points, share_bins(points.len()))
    };
    let means: Vec<(f64, f64, [f64; 5])> = bins.into_iter().map(averaged).collect();
    match curve {
        Some(curve) => panel.bands(curve),
        None => panel.boxes(
            &means.iter().map(|(x, _, own)| (*x, *own)).collect::<Vec<_>>(),
            0.5 / places.unwrap_or(SHARE_BINS) as f64,
        ),
    }
    panel.dots("data", means.iter().map(|(x, mean, _)| (*x, *mean)));
}

fn draw_values(panel: &mut Panel, points: &[Point], curve: Option<&Curve>, x: &Horizontal, nature: Nature) {
    let ties: Vec<&[Point]> = points.chunk_by(|a, b| a.0 == b.0).collect();
    let centres: Vec<f64> = points.iter().map(|(_, row)| panel.y.share(row.centre)).collect();
    let path: f64 = centres.windows(2).map(|pair| (pair[1] - pair[0]).abs()).sum();
    let range = stats::max(&centres) + stats::max(&centres.iter().map(|own| -own).collect::<Vec<f64>>());
    let is_series = x.column.is_some_and(|own| own.is_time) && ties.len() == points.len();
    let (is_smooth, places) = ((is_series || path <= TURNS * range) && ties.len() > 2, x.groups.as_ref().map(Vec::len));
    let pool = |bins: Vec<&[Point]>| bins.into_iter().map(|bin| pooled(bin, nature)).collect::<Curve>();
    match (curve, places) {
        (Some(curve), _) => panel.bands(curve),
        // Boxes stand apart, so counts need no smoothing.
        (_, Some(places)) => {
            let boxes: Curve = ties.iter().map(|tie| pooled(tie, Nature::Continuous)).collect();
            panel.boxes(&boxes, 0.6 / places as f64);
        }
        _ if is_smooth && ties.len() <= TRACED_PLACES => panel.bands(&pool(ties)),
        _ if points.len() > MANY_ROWS => panel.bands(&pool(binned(points, if is_smooth { MANY_ROWS } else { BINS }))),
        _ => panel.boxes(
            &points.iter().map(|(x, row)| (*x, row.bands)).collect::<Curve>(),
            0.4 / points.len().max(10) as f64,
        ),
    }
    let spread = if places.is_some_and(|places| points.len() > places) { 0.4 } else { 0.0 };
    for (class, is_censored) in [("", false), (" censored", true)] {
        let own = points.iter().filter(|(_, row)| (row.censoring != 0) == is_censored);
        let dots: Vec<(f64, f64)> = own.map(|(x, row)| (x + spread * (row.jitter() - 0.5), row.value)).collect();
        if !dots.is_empty() {
            panel.dots(&format!("{}{class}", dot_class(points.len())), dots);
        }
    }
}

/// The horizontal axis, and the place of each row along it.
struct Horizontal<'c> {
    axis: Axis,
    column: Option<&'c Column>,
    /// The values that have places of their own, if it is one of groups.
    groups: Option<Vec<f64>>,
}

impl<'c> Horizontal<'c> {
    fn new(
        outcome: &Outcome,
        column: Option<&'c Column>,
        rows: &[Row],
        is_log: bool,
        words: &mut String,
    ) -> Result<Horizontal<'c>> {
        let Some(own) = column else {
            let centres = || rows.iter().map(|row| row.centre);
            let axis = Axis::around(&format!("predicted {}", outcome.name), Scale::suiting(centres()), centres());
            return Ok(Horizontal { axis, column, groups: None });
        };
        if own.is_named() {
            let mut groups = own.groups(outcome);
            if groups.len() > MOST_PLACES {
                *words +=
                    &format!(" It shows the first {MOST_PLACES} of {} values of {}.", grouped(groups.len()), own.name);
            }
            groups.truncate(MOST_PLACES);
            let (values, labels) = groups.into_iter().unzip();
            return Ok(Horizontal {
                axis: Axis::around(&own.name, Scale::Labels(labels), []),
                column,
                groups: Some(values),
            });
        }
        let values = || rows.iter().map(|row| own.at(row.element));
        let is_log = is_log && own.variable.origin().is_none();
        let lost = values().filter(|value| is_log && *value <= 0.0).count();
        if lost == rows.len() {
            return Err(Error::Data(format!("`{}` has no value above 0, so it cannot be on a log scale", own.name)));
        }
        words.extend(
            (lost > 0).then(|| {
                format!(" The log scale leaves out {} where {} is not above 0.", counted(lost, "row"), own.name)
            }),
        );
        let scale = match own.variable.origin() {
            _ if is_log => Scale::Log,
            Some(origin) => Scale::Dates(origin),
            None => Scale::suiting(values()),
        };
        Ok(Horizontal { axis: Axis::around(&own.name, scale, values()), column, groups: None })
    }

    fn points<'r>(&self, rows: &[&'r Row]) -> Vec<Point<'r>> {
        let place = |&row: &&'r Row| {
            let value = self.column.map_or(row.centre, |column| column.at(row.element));
            let x = self
                .groups
                .as_ref()
                .map_or(Some(value), |groups| Some(groups.iter().position(|own| *own == value)? as f64 + 1.0))?;
            self.axis.share(x).is_finite().then_some((x, row))
        };
        stats::sorted_by(&rows.iter().filter_map(place).collect::<Vec<Point>>(), |(x, _)| *x)
    }
}

/// Whether the predictions differ among the rows by more than their own noise.
pub fn varies(rows: &[Row]) -> bool {
    let (centres, widths): (Vec<f64>, Vec<f64>) =
        rows.iter().map(|row| (row.centre, row.bands[4] - row.bands[0])).unzip();
    let draws = rows.first().map_or(1, |row| row.draws.len()) as f64;
    let sorted = stats::sorted(centres);
    stats::quantile(&sorted, 0.95) - stats::quantile(&sorted, 0.05) > TELLING * stats::mean(&widths) / draws.sqrt()
}

/// What the marks of an outcome's charts stand for.
fn meaning(nature: Nature, has_curves: bool, is_censored: bool) -> &'static str {
    match nature {
        Nature::Binary if has_curves => {
            "Dots are the shares of 1 among neighbouring rows. Bands hold 50% and 90% of the fitted probability."
        }
        Nature::Binary => {
            "Dots are the shares of 1 among neighbouring rows. Bars hold 50% and 90% of those shares in new data."
        }
        Nature::Categories { .. } => {
            "Dots are the mean levels among neighbouring rows. Bars hold 50% and 90% of those means in new data."
        }
        _ if is_censored => {
            "Dots are the data, in orange where it is censored. Bands hold 50% and 90% of new, uncensored data, about its median."
        }
        _ => "Dots are the data. Bands hold 50% and 90% of new data from the fitted model, about its median.",
    }
}

/// The charts of one outcome with their caption, if there is anything to draw it against.
pub fn fitted(sampler: &Sampler, outcome: &Outcome, choice: &Choice, is_log: bool) -> Result<String> {
    if outcome.nature == (Nature::Categories { is_ordered: false })
        || choice.x.is_none() && choice.by.is_none() && (!varies(&outcome.rows) || outcome.nature == Nature::Binary)
    {
        return Ok(String::new());
    }
    let (mut groups, mut words) = (choice.by.as_ref().map(|by| by.groups(outcome)).unwrap_or_default(), String::new());
    if let Some(by) = choice.by.as_ref().filter(|_| groups.len() > MOST_PANELS) {
        words += &format!(" These are the first {MOST_PANELS} of {} values of {}.", grouped(groups.len()), by.name);
        groups.truncate(MOST_PANELS);
    }
    let is_in = |element: usize, group: f64| choice.by.as_ref().is_none_or(|by| by.at(element) == group);
    let mut shown = outcome.all.clone();
    shown.retain(|(_, element)| groups.is_empty() || groups.iter().any(|(group, _)| is_in(*element, *group)));
    let is_sampled = outcome.rows.len() < outcome.all.len() && shown.len() < outcome.all.len();
    let own = is_sampled.then(|| sampler.rows(&[&shown])).transpose()?.and_then(|mut lists| lists.pop());
    let rows = own.as_deref().unwrap_or(&outcome.rows);
    words.extend(
        (rows.len() < shown.len())
            .then(|| format!(" It draws a sample of {} of {} rows.", grouped(rows.len()), grouped(shown.len()))),
    );
    if groups.is_empty() {
        groups.push((f64::NAN, String::new()));
    }
    let members =
        |(group, _): &(f64, String)| rows.iter().filter(|row| is_in(row.element, *group)).collect::<Vec<&Row>>();
    let (panels, x) = (
        groups.iter().map(members).collect::<Vec<_>>(),
        Horizontal::new(outcome, choice.x.as_ref(), rows, is_log, &mut words)?,
    );
    let has_means = matches!(outcome.nature, Nature::Binary | Nature::Categories { .. });
    let can_curve = x.groups.is_none() && !matches!(outcome.nature, Nature::Categories { .. });
    let curves = x.column.filter(|_| can_curve).and_then(|column| curves(sampler, outcome, (column, &x.axis), &panels));
    let vertical = |chosen: std::ops::Range<usize>| {
        let rows = || panels[chosen.clone()].iter().flatten();
        let values = || rows().map(|row| row.value);
        let along = curves.iter().flat_map(|all| &all[chosen.clone()]).flatten().map(|(_, own)| own);
        let edges = rows().map(|row| &row.bands).chain(along).flat_map(|own| [own[0], own[4]]);
        match (outcome.nature, outcome.data.as_ref().and_then(|(_, own)| own.labels())) {
            (Nature::Binary, _) => Axis::around(&outcome.name, Scale::Linear, [0.0, 1.0]),
            (Nature::Categories { .. }, Some(labels)) => {
                Axis::around(&outcome.name, Scale::Labels(labels.names.iter().cloned().collect()), [])
            }
            _ => Axis::around(&outcome.name, Scale::suiting(values()), values().chain(edges)),
        }
    };
    let (shared, own) = (vertical(0..panels.len()), Vec::from_iter((0..panels.len()).map(|k| vertical(k..k + 1))));
    let heights = stats::sorted(own.iter().map(|own| shared.share(own.at(1.0)) - shared.share(own.at(0.0))));
    let is_flattened = stats::quantile(&heights, 0.5) < FLATTENED;
    words.extend(is_flattened.then_some(" Each panel has its own vertical scale."));
    let picture = |(k, ((_, label), rows)): (usize, (&(f64, String), &Vec<&Row>))| {
        let title = choice
            .by
            .as_ref()
            .map(|by| if by.variable.labels().is_some() { label.clone() } else { format!("{} {label}", by.name) });
        let (points, curve) = (x.points(rows), curves.as_ref().map(|all| &all[k]));
        let mut draw = |panel: &mut Panel| match has_means {
            true => draw_means(panel, &points, curve, x.groups.as_ref().map(Vec::len)),
            false => draw_values(panel, &points, curve, &x, outcome.nature),
        };
        let mut sized = |size: [f64; 2]| {
            chart(
                size,
                title.as_deref().unwrap_or_default(),
                [x.axis.clone(), if is_flattened { &own[k] } else { &shared }.clone()],
                &mut draw,
            )
        };
        match panels.len() {
            1 => responsive(&sized(BROAD), &sized(LARGE)),
            ..=LARGE_PANELS => sized(LARGE),
            _ => sized(SMALL),
        }
    };
    let pictures: Vec<String> = groups.iter().zip(&panels).enumerate().map(picture).collect();
    let about = meaning(outcome.nature, curves.is_some(), rows.iter().any(|row| row.censoring != 0));
    let class = match panels.len() {
        1 => "whole",
        ..=LARGE_PANELS => "",
        _ => "small",
    };
    Ok(caption(&format!("{about}{words}")) + &grid(class, &pictures))
}

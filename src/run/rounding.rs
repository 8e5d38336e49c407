//! Checks that floating point has neither blurred the posterior nor cut any of it off.

use crate::Model;
use crate::density::Total;
use crate::density::ode::system::Failure;
use crate::density::rough::Roughness;
use crate::engine::{Outcome, Points, centre_and_scale};
use crate::math::lanes::LANES;
use crate::math::stats;
use crate::syntax::Span;
use crate::text::two_digits;

/// The change in log density that other rounding errors may make at three draws in four. They are about three times
/// the true ones, which then move nothing by more than a fit's own error.
const HARMLESS_NOISE: f64 = 0.3;
/// Steps taken from draws, and the angle of each on its way round to another draw: half a standard deviation.
const STEPS: usize = 1024;
const ANGLE: f64 = 0.5;
/// The share of steps that may be lost. So many cross a border that cuts 0.7% off a normal.
const HARMLESS_LOSS: f64 = 0.004;
/// Steps whose border is located, and the halvings that locate it. It stays far wider than any rounding.
const EXAMINED: usize = 2 * LANES;
const HALVINGS: usize = 10;
/// A border counts if its log density is no further under the least of any draw. It may itself be the lowest place.
const FRINGE: f64 = 3.0;
/// Under this, a log density that was kept from overflowing is still that of a true zero.
const NO_DENSITY: f64 = -1e100;

fn place(model: &Model, site: Span) -> String {
    format!("{}:{}", model.source().name, model.source().line(site))
}

/// Why the density has too few digits at the draws, if it has.
pub fn noise(model: &Model, draws: &Points) -> Option<String> {
    let (points, sites) = (draws.range(0, draws.len().min(LANES)), &model.layout().sites);
    let [usual, rough] = [Roughness::None, Roughness::LastDigit].map(|how| model.terms(points.as_slice(), how));
    let moves: Vec<f64> = rough.iter().zip(usual).map(|(rough, usual)| rough - usual).collect();
    let typical = |of: &dyn Fn(&[f64]) -> f64| {
        let sizes = moves.chunks_exact(sites.len().max(1)).map(|row| of(row).abs());
        stats::quantile(&stats::sorted(sizes.filter(|size| size.is_finite())), 0.75)
    };
    let size = Some(typical(&|row| row.iter().sum())).filter(|size| *size > HARMLESS_NOISE)?;
    let site = sites[stats::arg_max((0..sites.len()).map(|term| typical(&|row| row[term])))];
    Some(format!(
        "{}: rounding errors move the log density by about {}, so it has too few digits for this posterior. Measure large numbers from a reference near them, and write large terms that cancel as a built-in distribution",
        place(model, site),
        two_digits(size)
    ))
}

/// Arcs from draws, each round the centre of its mode. They keep to where the posterior is, in any dimension.
struct Arcs<'a> {
    draws: &'a Points,
    modes: &'a [usize],
    centres: Vec<Vec<f64>>,
    /// Each arc's own draw, and the one that it heads for.
    ends: Vec<[usize; 2]>,
}

impl<'a> Arcs<'a> {
    fn new(outcome: &'a Outcome) -> Arcs<'a> {
        let (draws, modes) = (&outcome.draws, &outcome.modes[..]);
        let mut members = vec![Vec::new(); modes.iter().max().map_or(0, |last| last + 1)];
        modes.iter().enumerate().take(STEPS).for_each(|(draw, &mode)| members[mode].push(draw));
        let pairs = members.iter().flat_map(|own| (0..own.len()).map(|at| [own[at], own[(at + 1) % own.len()]]));
        let centres = members.iter().map(|own| centre_and_scale(&draws.select(own)).0).collect();
        Arcs { draws, modes, centres, ends: pairs.collect() }
    }

    fn points(&self, places: impl IntoIterator<Item = (usize, f64)>) -> Vec<f64> {
        let point = |(arc, angle): (usize, f64)| {
            let ([from, to], (sin, cos)) = (self.ends[arc], angle.sin_cos());
            let axes = self.centres[self.modes[from]].iter().zip(self.draws.get(from)).zip(self.draws.get(to));
            axes.map(move |((centre, from), to)| centre + cos * (from - centre) + sin * (to - centre))
        };
        places.into_iter().flat_map(point).collect()
    }
}

/// Where an arc leaves the points that have a density: the angles on each side, and the totals there.
struct Border {
    arc: usize,
    angles: [f64; 2],
    totals: [Total; 2],
}

/// Why posterior mass may be missing, if points that failed for no fault of the model's border on it.
pub fn loss(model: &Model, outcome: &Outcome, values: &[f64]) -> Option<String> {
    let arcs = Arcs::new(outcome);
    let ends = model.totals(&arcs.points((0..arcs.ends.len()).map(|arc| (arc, ANGLE))));
    let start = |arc: usize| Total { value: values[arcs.ends[arc][0]], ..Total::default() };
    let crossing: Vec<usize> =
        (0..ends.len()).filter(|&arc| !ends[arc].value.is_finite() && start(arc).value.is_finite()).collect();
    let share = crossing.len() as f64 / ends.len() as f64;
    if !(share >= HARMLESS_LOSS) {
        return None;
    }
    let examined = crossing.iter().step_by(crossing.len().div_ceil(EXAMINED));
    let mut borders: Vec<Border> =
        examined.map(|&arc| Border { arc, angles: [0.0, ANGLE], totals: [start(arc), ends[arc]] }).collect();
    for _ in 0..HALVINGS {
        let middle = |border: &Border| (border.arc, border.angles[0].midpoint(border.angles[1]));
        for (total, border) in model.totals(&arcs.points(borders.iter().map(middle))).into_iter().zip(&mut borders) {
            let side = usize::from(!total.value.is_finite());
            (border.angles[side], border.totals[side]) = (middle(border).1, total);
        }
    }
    let lowest = values.iter().take(STEPS).copied().filter(|value| value.is_finite()).fold(f64::INFINITY, f64::min);
    let losses: Vec<String> = borders
        .iter()
        .filter(|border| border.totals[0].value >= lowest - FRINGE)
        .filter_map(|border| cause(model, &arcs.points([(border.arc, border.angles[1])]), border.totals[1]))
        .collect();
    let commonest = losses.iter().max_by_key(|&loss| losses.iter().filter(|&other| other == loss).count())?;
    (share * losses.len() as f64 / borders.len() as f64 >= HARMLESS_LOSS).then(|| commonest.clone())
}

/// What lost a point, unless it is beyond a true wall of the model.
fn cause(model: &Model, point: &[f64], total: Total) -> Option<String> {
    const HARM: &str = "at points that border on the posterior, so some of it may be missing";
    let (layout, is_loss) = (model.layout(), |(_, failure): &(usize, Failure)| !failure.is_wall());
    if let Some((solve, failure)) = total.failure.filter(is_loss) {
        let place = place(model, layout.ode_sites[solve]);
        return Some(format!(
            "{place}: the ODE solve fails {HARM}. It fails because {}; {}",
            failure.cause(),
            failure.cure()
        ));
    }
    let forgiven = model.terms(&point.repeat(LANES), Roughness::Forgiving);
    let is_rescued = |row: &[f64]| (NO_DENSITY..f64::INFINITY).contains(&row.iter().sum());
    let (term, _) = total.fault.filter(|_| forgiven.chunks_exact(layout.sites.len()).any(is_rescued))?;
    let cure = match model.factors_a_matrix() {
        true => {
            "If a covariance matrix is nearly singular, add a little to its diagonal, as in `K + 1e-8 * identity(n)`; otherwise keep very large and small numbers as logarithms"
        }
        false => "Keep very large and small numbers as logarithms, or narrow a prior that reaches them",
    };
    Some(format!("{}: the density is lost to overflow or rounding {HARM}. {cure}", place(model, layout.sites[term])))
}

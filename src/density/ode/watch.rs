//! Watches the conditions of `when` and the equations' own switches, and finds the first place in a step
//! where any could have changed.
//!
//! A condition changes only where one of its comparisons does, so each comparison's gap is followed along
//! the step's curve. Five values give a quartic, whose turning points show a crossing that comes and goes.

use super::equations::Equations;
use crate::math::lanes::{LANES, Lane, Number, each};
use crate::math::simd;

/// Parts into which a step is sampled.
const PARTS: usize = 4;
/// A gap is not yet resolved while its fourth difference is over this share of its range: about half a
/// wave in a step.
const UNRESOLVED: f64 = 0.2;
/// A gap is far from zero if its range is under this share of its size.
const FAR: f64 = 0.25;
/// A range under this share of the largest gap so far is rounding.
const ROUNDING: f64 = 1e-9;
/// A turning point within this share of the range from zero is looked at closely.
const NEAR_MISS: f64 = 0.1;
/// Within this share of either end of a step, even a rough curve is exact.
const NEAR_END: f64 = 0.02;
/// Places at which a quartic's slope is tried for a change of sign, and halvings that close on it.
const SLOPES_TRIED: usize = 16;
const HALVINGS: usize = 24;
/// A crossing is located to this share of its time from the step's start.
const PRECISION: f64 = 1e-13;
/// Tries by the secant alone, after which every second one halves; and the most tries of all.
const SECANTS: usize = 12;
const MOST_TRIES: usize = 120;

/// A solution slides along a switch once this many steps in a row have crossed within this share of their length.
const SLIDING: [f64; 2] = [8.0, 1e-3];

/// Every gap, and then every condition as 1 or −1, at one place in each lane.
pub type Reading = Vec<Lane>;

#[derive(Default)]
pub struct Watch {
    /// Where the step begins.
    pub present: Reading,
    /// The largest size of each gap so far.
    peaks: Vec<Lane>,
    /// Steps in a row that crossed at once.
    streak: Lane,
}

/// The share of a step that may stand, in each lane.
pub struct Cut {
    pub share: Lane,
    /// 1 where a comparison changes there.
    pub crosses: Lane,
    /// 1 where that much must be taken again as a step of its own.
    pub again: Lane,
}

/// Runs the conditions on the states and time in memory.
pub fn read(equations: &mut Equations) -> Reading {
    let triggers = &equations.ode.triggers;
    equations.run(&triggers.watch);
    let memory = &equations.interpreter.memory;
    let mut reading: Reading = triggers.gaps.iter().map(|&at| memory[at as usize]).collect();
    for gap in &mut reading[..triggers.switches] {
        *gap = equations.is_sliding.if_positive(1.0.into(), *gap);
    }
    for (at, _) in &triggers.conditions {
        reading.push(each!(l => if memory[*at as usize].0[l].abs() > 0.0 { 1.0 } else { -1.0 }));
    }
    reading
}

simd! {
    fn read_within(equations: &mut Equations, share: Lane) -> Reading {
        equations.set_within(share);
        read(equations)
    }
}

/// The first gap or condition that is on another side in one reading than in the other.
fn changed(before: &[Lane], after: &[Lane], lane: usize) -> Option<usize> {
    (0..before.len()).find(|&k| (before[k].0[lane] > 0.0) != (after[k].0[lane] > 0.0))
}

fn copy_lane(to: &mut Reading, from: &Reading, lane: usize) {
    (0..from.len()).for_each(|k| to[k].0[lane] = from[k].0[lane]);
}

/// What five even values of a gap say of the places between them.
enum Survey {
    Clear,
    Unresolved,
    /// The share of the step at its first turning point that is near zero or past it.
    Turns(f64),
}

fn survey(values: [f64; PARTS + 1], peak: f64) -> Survey {
    let (low, high) =
        values.iter().fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), &x| (low.min(x), high.max(x)));
    let range = high - low;
    if !(range > FAR * low.max(-high) && range > ROUNDING * peak) {
        return Survey::Clear;
    }
    // The quartic about the middle value, from its central differences.
    let [a, b, c, d, e] = values;
    let (third, fourth) = ((e - 2.0 * d + 2.0 * b - a) / 2.0, e - 4.0 * d + 6.0 * c - 4.0 * b + a);
    if fourth.abs() > UNRESOLVED * range {
        return Survey::Unresolved;
    }
    let terms = [(d - b) / 2.0 - third / 6.0, (d - 2.0 * c + b) / 2.0 - fourth / 24.0, third / 6.0, fourth / 24.0];
    let rises = |x: f64| terms[0] + x * (2.0 * terms[1] + x * (3.0 * terms[2] + x * 4.0 * terms[3])) > 0.0;
    let place = |k: usize| 4.0 * k as f64 / SLOPES_TRIED as f64 - 2.0;
    for k in (0..SLOPES_TRIED).filter(|&k| rises(place(k)) != rises(place(k + 1))) {
        let (mut x, mut beyond) = (place(k), place(k + 1));
        for _ in 0..HALVINGS {
            let middle = 0.5 * (x + beyond);
            *(if rises(middle) == rises(x) { &mut x } else { &mut beyond }) = middle;
        }
        let value = c + x * (terms[0] + x * (terms[1] + x * (terms[2] + x * terms[3])));
        if value.abs() < NEAR_MISS * range || (value > 0.0) != (a > 0.0) {
            return Survey::Turns((beyond + 2.0) / 4.0);
        }
    }
    Survey::Clear
}

/// Two places in a step, with a change between them.
struct Bracket {
    shares: [Lane; 2],
    readings: [Reading; 2],
    /// 1 in the lanes that have one.
    lanes: Lane,
}

impl Bracket {
    /// Closes on the first change by the Illinois form of the secant method. Returns the share just past it.
    fn close(mut self, equations: &mut Equations) -> Lane {
        let (mut weights, mut last_side) = ([Lane::from(1.0); 2], [2; LANES]);
        for tries in 0..MOST_TRIES {
            let [near, far] = self.shares;
            let open =
                each!(l => if far.0[l] - near.0[l] > 2.0 * PRECISION * far.0[l] { self.lanes.0[l] } else { 0.0 });
            if open == Lane::ZERO {
                break;
            }
            let trial = each!(l => {
                let k = changed(&self.readings[0], &self.readings[1], l).unwrap_or(0);
                let [a, b] = [0, 1].map(|side| self.readings[side][k].0[l].abs() * weights[side].0[l]);
                let part = Some(a / (a + b)).filter(|part| part.is_finite() && (tries < SECANTS || tries % 2 == 0));
                let least = PRECISION * far.0[l];
                (near.0[l] + part.unwrap_or(0.5) * (far.0[l] - near.0[l])).max(near.0[l] + least).min(far.0[l] - least)
            });
            let reading = read_within(equations, trial);
            for l in (0..LANES).filter(|&l| open.0[l] > 0.0) {
                let side = usize::from(changed(&self.readings[0], &reading, l).is_some());
                (self.shares[side].0[l], weights[side].0[l]) = (trial.0[l], 1.0);
                copy_lane(&mut self.readings[side], &reading, l);
                weights[1 - side].0[l] *= if std::mem::replace(&mut last_side[l], side) == side { 0.5 } else { 1.0 };
            }
        }
        self.shares[1]
    }
}

impl Watch {
    /// Takes a reading as the present one, in some lanes.
    pub fn accept(&mut self, reading: &Reading, lanes: Lane) {
        self.present.resize(reading.len(), Lane::ZERO);
        self.peaks.resize(reading.len(), Lane::ZERO);
        for l in (0..LANES).filter(|&l| lanes.0[l] > 0.0) {
            copy_lane(&mut self.present, reading, l);
            (0..reading.len()).for_each(|k| self.peaks[k].0[l] = self.peaks[k].0[l].max(reading[k].0[l].abs()));
        }
    }

    /// Looks along the step that some lanes have taken. `is_exact` says that its curve is as good as its end,
    /// and `is_instant` marks steps too short to cut any further.
    pub fn scan(&mut self, equations: &mut Equations, lanes: Lane, is_exact: bool, is_instant: Lane) -> Cut {
        let (place, switches) = (|part: usize| part as f64 / PARTS as f64, equations.ode.triggers.switches);
        let mut readings = vec![self.present.clone()];
        readings.extend((1..=PARTS).map(|part| read_within(equations, place(part).into())));
        let mut cut = Cut { share: 1.0.into(), crosses: Lane::ZERO, again: Lane::ZERO };
        let (mut turn, mut switched) = (Lane::from(f64::INFINITY), [false; LANES]);
        for l in (0..LANES).filter(|&l| lanes.0[l] > 0.0 && is_instant.0[l] == 0.0) {
            for (k, peak) in self.peaks[..equations.ode.triggers.gaps.len()].iter().enumerate() {
                match survey(std::array::from_fn(|part| readings[part][k].0[l]), peak.0[l]) {
                    Survey::Clear => {}
                    Survey::Unresolved => (cut.share.0[l], cut.again.0[l]) = (0.5, 1.0),
                    Survey::Turns(share) => turn.0[l] = turn.0[l].min(share),
                }
            }
        }
        let at_turn =
            turn.0.iter().any(|share| share.is_finite()).then(|| read_within(equations, turn.min(1.0.into())));
        let mut bracket =
            Bracket { shares: [Lane::ZERO; 2], readings: [0, 0].map(|_| self.present.clone()), lanes: Lane::ZERO };
        for l in (0..LANES).filter(|&l| lanes.0[l] > 0.0) {
            let mut places: Vec<(f64, &Reading)> = (0..=PARTS).map(|part| (place(part), &readings[part])).collect();
            if let Some(reading) = at_turn.as_ref().filter(|_| turn.0[l].is_finite()) {
                places.insert(places.partition_point(|(share, _)| *share < turn.0[l]), (turn.0[l], reading));
            }
            match places.windows(2).find(|pair| changed(pair[0].1, pair[1].1, l).is_some()) {
                _ if cut.again.0[l] > 0.0 => {}
                // An instant has felt the switch already. To end on it exactly would leave no side to go on from.
                Some(_)
                    if is_instant.0[l] > 0.0
                        && changed(&readings[0][switches..], &readings[PARTS][switches..], l).is_none() => {}
                Some(pair)
                    if pair[0].0 < turn.0[l].max(NEAR_END) || turn.0[l] > 1.0 - NEAR_END || turn.0[l] < NEAR_END =>
                {
                    for (side, &(share, reading)) in pair.iter().enumerate() {
                        bracket.shares[side].0[l] = share;
                        copy_lane(&mut bracket.readings[side], reading, l);
                    }
                    bracket.lanes.0[l] = 1.0;
                    switched[l] = changed(&pair[0].1[..switches], &pair[1].1[..switches], l).is_some();
                }
                // A step that ends at the near miss shows it exactly.
                _ if (NEAR_END..1.0 - NEAR_END).contains(&turn.0[l]) => {
                    (cut.share.0[l], cut.again.0[l]) = (turn.0[l], 1.0)
                }
                _ => {}
            }
        }
        let crossing = bracket.lanes;
        let found = bracket.close(equations);
        for l in (0..LANES).filter(|&l| crossing.0[l] > 0.0) {
            // A switch spoils the curve of its step, which is taken again to just short of it. Where the curve is
            // merely rough, the step goes a little further, so that the crossing falls just inside.
            let is_rough = is_instant.0[l] == 0.0
                && found.0[l] >= NEAR_END
                && (switched[l] || !is_exact && found.0[l] < 1.0 - NEAR_END);
            let leeway = f64::from(is_rough) * if switched[l] { -0.25 } else { 0.25 } * NEAR_END;
            cut.share.0[l] = found.0[l] * (1.0 + leeway);
            *(if is_rough { &mut cut.again.0[l] } else { &mut cut.crosses.0[l] }) = 1.0;
        }
        self.accept(&readings[PARTS], lanes - cut.crosses - cut.again);
        let at_once = (cut.share - SLIDING[1].into()).if_positive(Lane::ZERO, cut.crosses);
        self.streak = (lanes - cut.again).if_positive(at_once * (self.streak + 1.0.into()), self.streak);
        equations.is_sliding = equations.is_sliding.max(self.streak - SLIDING[0].into());
        cut
    }
}

//! Looks about from a settled mode, for others that no scout fell into.
//!
//! The few coordinates that the data narrows most get the whole search of a small model, with the rest held. Then
//! every coordinate gets a [ray](super::ray) each way.

use super::ray::{Fate, Ray};
use super::request::{Request, Want};
use super::swarm::{Flock, Sloped, Swarm, members};
use crate::engine::low_rank::LowRank;
use crate::engine::points::{Points, Sample, pick};
use crate::engine::scout::{NOTABLE, SLIGHT, Scout};
use crate::engine::settings::Settings;
use crate::engine::start::Start;
use crate::engine::{Round, Step};
use crate::math::{Generator, stats};
use serde::{Deserialize, Serialize};

/// Rays share so many points in a round, since a gradient has every one's slope. As many more may go alone.
const POINTS: usize = 128;
/// The most rounds. They allow the longest ray, and a few hundred that must go alone.
const MOST_ROUNDS: usize = 80;
/// The search takes the coordinates that are narrower than this share of the start, and at most so many.
const NARROW: f64 = 0.5;
const SEARCHED: usize = 8;
/// The most numbers in one of its batches.
const MOST_NUMBERS: usize = 10_000_000;

/// Another peak: some coordinates with their values there, and how many nats heavier it seems.
#[derive(Clone, Serialize, Deserialize)]
struct Find {
    places: Vec<(usize, f64)>,
    gain: f64,
}

/// A search of some coordinates, and their values at the points that are out.
#[derive(Clone, Serialize, Deserialize)]
struct Search {
    axes: Vec<usize>,
    scout: Scout,
    asked: Points,
}
#[derive(Clone, Serialize, Deserialize)]
pub struct Scan {
    origin: Vec<f64>,
    value: f64,
    rays: Vec<Ray>,
    rounds: usize,
    search: Option<Search>,
    finds: Vec<Find>,
    /// The coordinates along which the density never falls off.
    pub endless: Vec<usize>,
}

impl Scan {
    /// A scan from a draw of a mode that has these scales.
    pub fn new(origin: &[f64], value: f64, scales: &[f64], start: &Start) -> Scan {
        let axes = || 0..scales.len();
        let rays = [1.0, -1.0].iter().flat_map(|sign| axes().map(move |axis| Ray::new(axis, sign * scales[axis])));
        let shares: Vec<f64> = scales.iter().zip(&start.scale).map(|(own, whole)| own / whole).collect();
        let axes: Vec<usize> =
            stats::order(&shares).into_iter().take(SEARCHED).filter(|&at| shares[at] < NARROW).collect();
        let draws = Points::new(axes.len(), start.pool().iter().flat_map(|point| pick(point, &axes)).collect());
        let search = draws.and_then(Start::from_draws).ok().map(|start| {
            let (mut scout, asked) = (Scout::new(start), Points::from_rows(axes.len(), pick(origin, &axes)));
            scout.send_from(asked.clone());
            Search { axes, scout, asked }
        });
        let (rounds, finds, endless) = Default::default();
        Scan { origin: origin.to_vec(), value, rays: rays.collect(), rounds, search, finds, endless }
    }

    pub fn fits(&self, dimension: usize, pending: usize) -> bool {
        let found = self.finds.iter().flat_map(|find| &find.places).map(|(axis, _)| axis);
        let searched = self.search.iter().flat_map(|search| &search.axes);
        self.origin.len() == dimension
            && self.rays.iter().map(|ray| &ray.axis).chain(found).chain(searched).all(|&axis| axis < dimension)
            && self.search.as_ref().map_or(self.teams().len() == pending, |Search { axes, scout, asked }| {
                (asked.len(), asked.dimension()) == (pending, axes.len()) && scout.fits(axes.len(), Some(pending))
            })
    }

    /// The rays that share each point. The two rays of a coordinate never do.
    fn teams(&self) -> Vec<Vec<usize>> {
        let those = |test: &dyn Fn(&Ray) -> bool| (0..self.rays.len()).filter(|&at| test(&self.rays[at])).collect();
        let alone: Vec<usize> = those(&|ray| ray.is_alone);
        let mut teams: Vec<Vec<usize>> = alone.into_iter().take(POINTS).map(|at| vec![at]).collect();
        for is_up in [true, false] {
            let own: Vec<usize> = those(&|ray| !ray.is_alone && (ray.unit > 0.0) == is_up);
            let count = own.len().min(POINTS / 2);
            teams.extend((0..count).map(|first| own[first..].iter().copied().step_by(count).collect()));
        }
        teams
    }

    /// `None` once it is over.
    pub fn ask(&mut self, settings: &Settings, generator: &mut Generator) -> Option<Request> {
        let mut points = Points::empty(self.origin.len());
        let mut add = |places: &mut dyn Iterator<Item = (usize, f64)>| {
            let mut point = self.origin.clone();
            places.for_each(|(axis, place)| point[axis] = place);
            points.extend(&point);
        };
        if let Some(mut search) = self.search.take() {
            let round =
                &mut Round { settings, generator, allowance: (MOST_NUMBERS / self.origin.len()).max(POINTS * 2) };
            if let Step::Ask(asked) = search.scout.ask(round) {
                asked.iter().for_each(|own| add(&mut search.axes.iter().copied().zip(own.iter().copied())));
                self.search = Some(Search { asked, ..search });
                return Some(Request(Want::Values, points));
            }
            let others = search.scout.summits_beside(&pick(&self.origin, &search.axes));
            let find = |(peak, gain): (&[f64], f64)| Find {
                places: search.axes.iter().copied().zip(peak.to_vec()).collect(),
                gain,
            };
            self.finds.extend(others.into_iter().map(find));
        }
        for team in self.teams() {
            add(&mut team.iter().map(|&at| &self.rays[at]).map(|ray| (ray.axis, self.origin[ray.axis] + ray.shift())));
        }
        (!points.is_empty() && self.rounds < MOST_ROUNDS).then_some(Request(Want::Gradients, points))
    }

    pub fn tell(&mut self, told: &Sloped) {
        if let Some(Search { scout, asked, .. }) = &mut self.search {
            return scout.tell(&Sample { points: asked.clone(), values: told.values.clone() }, &[]);
        }
        let gains: Vec<f64> = told.values.iter().map(|value| value - self.value).collect();
        let mut is_open = vec![true; self.rays.len()];
        for (team, (gradient, &gain)) in self.teams().into_iter().zip(told.gradients.iter().zip(&gains)) {
            for &at in &team {
                let ray = &mut self.rays[at];
                let slope = if gain.is_finite() { gradient[ray.axis] } else { f64::NAN };
                let fate = ray.advance(slope, (team.len() == 1).then_some(gain));
                is_open[at] = matches!(fate, Fate::Open);
                match fate {
                    Fate::Peak(shift, gain) => {
                        self.finds.push(Find { places: vec![(ray.axis, self.origin[ray.axis] + shift)], gain })
                    }
                    Fate::Endless => self.endless.push(ray.axis),
                    Fate::Open | Fate::Ended => {}
                }
            }
        }
        let mut is_open = is_open.into_iter();
        self.rays.retain(|_| is_open.next().unwrap_or_default());
        self.rounds += 1;
    }

    /// The swarm with a flock at each new find of a scan from its flock `parent`, if there is any; and whether some
    /// that matter found no room among the `most`. The new particles' values are still their parents'.
    pub fn colonised(&self, swarm: &Swarm, parent: usize, most: usize) -> (Option<Swarm>, bool) {
        /// A find is a known mode if no coordinate is so many scales from that mode's centre.
        const NEAR: f64 = 5.0;
        /// As if so many scouts had reached it, since a scan's find is no sign that the scouts' luck was poor.
        const SCOUTS: usize = 2;

        let (mut flocks, home) = (swarm.flocks.clone(), &swarm.flocks[parent]);
        let finds = stats::sorted_by(&self.finds, |find| -find.gain);
        // Several coordinates may each be on their lighter side, so all the gains are tried together too.
        let mut together = Find { places: Vec::new(), gain: 0.0 };
        for find in finds.iter().filter(|find| find.gain > 0.0) {
            if !find.places.iter().any(|(axis, _)| together.places.iter().any(|(taken, _)| taken == axis)) {
                together.places.extend(&find.places);
                together.gain += find.gain;
            }
        }
        let (count, mut added, mut is_full) = (home.count / if flocks.len() == 1 { 2 } else { 1 }, Vec::new(), false);
        for Find { places, gain } in [together].into_iter().chain(finds).filter(|find| !find.places.is_empty()) {
            let mut place = home.shape.mean.clone();
            places.iter().for_each(|&(axis, value)| place[axis] = value);
            let is_near = |flock: &Flock| {
                let axes = place.iter().zip(&flock.shape.mean).zip(&flock.shape.scales);
                axes.into_iter().all(|((place, mean), scale)| (place - mean).abs() < NEAR * scale)
            };
            let mass = home.mass + gain;
            let top = flocks.iter().map(|flock| flock.mass).fold(f64::MIN, f64::max);
            if flocks.iter().any(is_near) || mass < top - SLIGHT {
                continue;
            } else if flocks.len() >= most {
                is_full |= mass > top - NOTABLE;
                continue;
            }
            let shape = LowRank::diagonal(&place, &home.shape.scales);
            flocks.push(Flock { shape, count, mass, step: home.step / 2.0, scouts: SCOUTS, is_scanned: false });
            added.push(places);
        }
        if added.is_empty() {
            return (None, is_full);
        }
        let firsts: Vec<usize> = members(&swarm.flocks).map(|(_, own)| own.start).collect();
        let sources =
            firsts.iter().chain(added.iter().map(|_| &firsts[parent])).flat_map(|&first| first..first + count);
        let mut now = swarm.now.select(&sources.collect::<Vec<usize>>());
        let new = now.points.as_mut_slice().chunks_exact_mut(self.origin.len()).skip(firsts.len() * count);
        for (at, point) in new.enumerate() {
            added[at / count].iter().for_each(|&(axis, value)| point[axis] = value);
        }
        flocks.iter_mut().for_each(|flock| flock.count = count);
        (Some(Swarm::new(flocks, now)), is_full)
    }
}

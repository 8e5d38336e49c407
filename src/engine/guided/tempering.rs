//! The evidence where a component and its mode overlap too little for one bridge.
//!
//! Particles are annealed from the mode to the component, and draws of the component to the mode (Neal 2001). Their
//! weights then stand in the bridge for the plain ratios of densities (Crooks 2000).

use super::request::{Request, Want};
use super::settling::LENGTH;
use super::swarm::{Flight, Rule, Sloped, Swarm, members, owners};
use crate::engine::low_rank::LowRank;
use crate::engine::points::Points;
use crate::math::Generator;
use serde::{Deserialize, Serialize};

/// Rungs for each nat between a mode and its component, which give the log weights a variance near 1; and the fewest
/// and most rungs.
const RUNGS_PER_NAT: f64 = 1.5;
const RUNGS: [usize; 2] = [20, 1000];
/// The most steps of the trajectory on each rung.
const MOST_STEPS: usize = 16;

#[derive(Clone, Serialize, Deserialize)]
pub struct Tempering {
    /// Its values and gradients are those of q^(1 − heat) × p^heat.
    swarm: Swarm,
    rungs: usize,
    rung: usize,
    is_rising: bool,
    /// Each particle's log weight so far, as an estimate of log p − log q.
    weights: Vec<f64>,
    /// Those of the way down, once it is over.
    fallen: Vec<f64>,
}

pub enum Tempered {
    Ask(Request),
    /// Each particle's log weight on the way down, and on the way up.
    Done([Vec<f64>; 2]),
}

/// Multiplies each point's log p − log q by a factor, and gives what it was.
fn reheat(own: &mut Sloped, counts: &[usize], components: &[LowRank], factor: f64) -> Vec<f64> {
    let (n, mut gaps) = (own.points.dimension(), Vec::new());
    for (component, &count) in components.iter().zip(counts) {
        let (first, span) = (gaps.len(), gaps.len() * n..(gaps.len() + count) * n);
        let (covered, slopes) = component.log_densities_and_gradients(&own.points.as_slice()[span.clone()]);
        for (value, covered) in own.values[first..].iter_mut().zip(covered) {
            gaps.push(*value - covered);
            *value = covered + factor * (*value - covered);
        }
        let gradients = own.gradients.as_mut_slice()[span].iter_mut();
        gradients.zip(slopes).for_each(|(gradient, slope)| *gradient = slope + factor * (*gradient - slope));
    }
    gaps
}

impl Tempering {
    /// From particles that follow their modes. `distance` is the most nats between a mode and its component, as the
    /// sum of both KL divergences. `None` if that is too far.
    pub fn new(swarm: &Swarm, distance: f64) -> Option<(Tempering, Request)> {
        let rungs = Some((RUNGS_PER_NAT * distance) as usize).filter(|rungs| *rungs <= RUNGS[1])?.max(RUNGS[0]);
        let (swarm, weights, request) =
            (swarm.clone(), vec![0.0; swarm.len()], Request(Want::Gradients, swarm.now.points.clone()));
        Some((Tempering { swarm, rungs, rung: rungs, is_rising: false, weights, fallen: Vec::new() }, request))
    }

    pub fn fits(&self, like: &Swarm) -> bool {
        self.swarm.fits(like.dimension())
            && self.swarm.flocks.iter().map(|own| own.count).eq(like.flocks.iter().map(|own| own.count))
            && [self.weights.len(), if self.is_rising { self.fallen.len() } else { like.len() }] == [like.len(); 2]
            && self.rung <= self.rungs
    }

    /// The rungs lie closer at both ends, where one density may have tails that the other lacks.
    fn heat(&self) -> f64 {
        let share = self.rung as f64 / self.rungs as f64;
        share * share * (3.0 - 2.0 * share)
    }

    pub fn tell(&mut self, mut told: Sloped, components: &[LowRank], generator: &mut Generator) -> Tempered {
        let counts: Vec<usize> = self.swarm.flocks.iter().map(|flock| flock.count).collect();
        let (before, mut stored) = (self.heat(), 1.0);
        if self.swarm.is_flying() {
            reheat(&mut told, &counts, components, before);
            if let Flight::Onward(points) = self.swarm.fly(told, Rule::WithinMode, generator) {
                return Tempered::Ask(Request(Want::Gradients, points));
            }
            stored = before;
        } else {
            let owners = owners(&self.swarm.flocks, &told.points);
            for (k, (_, own)) in members(&self.swarm.flocks).enumerate() {
                own.filter(|&at| owners[at] != k).for_each(|at| self.weights[at] = f64::NEG_INFINITY);
            }
            self.swarm.now = told;
        }
        self.rung = if self.is_rising { self.rung + 1 } else { self.rung.saturating_sub(1) };
        let heat = self.heat();
        let gaps = reheat(&mut self.swarm.now, &counts, components, heat / stored);
        self.weights.iter_mut().zip(gaps).for_each(|(weight, gap)| *weight += (heat - before).abs() * gap / stored);
        if self.rung >= self.rungs {
            return Tempered::Done([std::mem::take(&mut self.fallen), std::mem::take(&mut self.weights)]);
        } else if self.rung > 0 {
            let plan = self.swarm.plan(LENGTH, MOST_STEPS, generator);
            return Tempered::Ask(Request(Want::Gradients, self.swarm.launch(plan, generator)));
        }
        (self.is_rising, self.fallen) = (true, std::mem::replace(&mut self.weights, vec![0.0; self.swarm.len()]));
        let mut points = Points::empty(self.swarm.dimension());
        components.iter().zip(counts).for_each(|(own, count)| points.extend(own.draw(count, generator).as_slice()));
        Tempered::Ask(Request(Want::Gradients, points))
    }
}

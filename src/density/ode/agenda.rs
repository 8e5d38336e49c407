//! Each lane's stops, in the order that they happen: events, and jumps in the equations.

use super::signal::Jumps;
use super::system::{Failure, Ode, Stop};
use crate::math::lanes::Lane;
use crate::math::stats;

#[derive(Clone, Default)]
pub struct Agenda {
    /// The stops whose times depend on this lane's parameters, the last first.
    own: Vec<Stop>,
    /// The next of the stops that all lanes share.
    shared: usize,
    /// How far rounding may have put any stop from its jump.
    pub blur: f64,
}

/// The time of each event that depends on parameters, with its number. In a cycle, those after `horizon` are
/// yet to begin.
pub fn moving_events(ode: &Ode, memory: &[Lane], lane: usize, horizon: f64) -> Result<Vec<Stop>, Failure> {
    let mut stops = Vec::new();
    for (event, at) in ode.events.iter().enumerate().filter_map(|(k, event)| Some((k, event.moving_time?))) {
        let time = match memory[at as usize].0[lane] {
            time if time < ode.start => return Err(Failure::EarlyEvent),
            time if time >= horizon && time.is_finite() => continue,
            time if ode.is_periodic && time >= ode.end => Some(ode.start + (time - ode.start) % (ode.end - ode.start))
                .filter(|time| *time != ode.end)
                .unwrap_or(ode.start),
            time => time,
        };
        stops.push(Some(Stop { time, event }).filter(|_| !time.is_nan()).ok_or(Failure::NotANumber)?);
    }
    Ok(stops)
}

impl Agenda {
    /// The stops of one lane from one time up to, but not at, another.
    pub fn new(ode: &Ode, memory: &[Lane], lane: usize, [from, to]: [f64; 2], horizon: f64) -> Result<Agenda, Failure> {
        let mut jumps = Jumps { times: Vec::new(), blur: ode.blur };
        for signal in ode.signals.iter().filter(|signal| signal.has_parameters || to > ode.end) {
            let from = if signal.has_parameters { from } else { from.max(ode.end) };
            if !signal.find_jumps(&|at| memory[at as usize].0[lane], [from, to], ode.options.max_steps, &mut jumps) {
                return Err(Failure::TooManySteps);
            }
        }
        let mut own = moving_events(ode, memory, lane, horizon)?;
        own.retain(|stop| (from..to).contains(&stop.time));
        // The search for the data's jumps goes on from `end`, and would pass over one that is just there.
        jumps.times.extend((from < ode.end && ode.end < to).then_some(ode.end));
        own.extend(jumps.times.iter().map(|&time| Stop { time, event: Stop::JUMP }));
        if own.len() > 1 {
            own = stats::sorted_by(&own, |stop| stop.time + 0.0);
            own.reverse();
        }
        Ok(Agenda { own, shared: ode.stops.partition_point(|stop| stop.time < from), blur: jumps.blur })
    }

    /// Whether the next stop is one of its own.
    fn is_own_next(&self, ode: &Ode) -> bool {
        match (self.own.last(), ode.stops.get(self.shared)) {
            (Some(own), Some(shared)) => (own.time, own.event) < (shared.time, shared.event),
            (own, _) => own.is_some(),
        }
    }

    /// The next event, if it is due by `now`. Jumps that are due are passed.
    pub fn due(&mut self, ode: &Ode, now: f64) -> Option<usize> {
        loop {
            let next = if self.is_own_next(ode) { self.own.last() } else { ode.stops.get(self.shared) };
            match next.filter(|stop| stop.time <= now)?.event {
                Stop::JUMP => self.pass(ode),
                event => return Some(event),
            }
        }
    }

    pub fn pass(&mut self, ode: &Ode) {
        if self.is_own_next(ode) {
            self.own.pop();
        } else {
            self.shared += 1;
        }
    }

    /// The time of the first stop after `now`.
    pub fn next_after(&self, ode: &Ode, now: f64) -> f64 {
        let first = |stops: &mut dyn Iterator<Item = &Stop>| {
            stops.map(|stop| stop.time).find(|time| *time > now).unwrap_or(f64::INFINITY)
        };
        first(&mut self.own.iter().rev()).min(first(&mut ode.stops[self.shared..].iter()))
    }
}

//! The way back through an ODE solve.
//!
//! A block has few inputs, even when the model has many. It is solved again with each moved in its seventh digit, so
//! the steps are all but the same, and their errors cancel. That serves every kind of event, rest and cycle alike.

use super::adjoints::{Adjoints, weigh};
use super::elements;
use crate::density::machine::{self, Machine};
use crate::density::ode::system::Ode;
use crate::density::op::{Kind, Op};
use crate::density::program::Program;
use crate::math::lanes::{Lane, Number, each};
use std::collections::{BTreeMap, BTreeSet};

/// The share by which an input moves: about the root of a float's precision, with room for many steps' rounding.
const NUDGE: f64 = 1e-7;
/// A block with more inputs than this gets its slopes from solves that may err so many times as much. The value
/// stays exact, and a rough gradient only slows a fit.
const FEW_INPUTS: usize = 4;
const LAXITY: f64 = 300.0;

/// Addresses that move together, as the times of doses do with their one lag. Each is a constant, plus its factor
/// times a number that they share, so one solve serves them all.
pub type Input = Vec<(u32, f64)>;

/// The addresses of a solution and of its remainders.
pub fn results(ode: &Ode) -> impl Iterator<Item = usize> + Clone {
    let len = ode.times.len() * ode.uses.len();
    [ode.solution].into_iter().chain(ode.remainders).flat_map(move |first| first as usize..first as usize + len)
}

fn each_op(program: &Program, ops: &[Op], each: &mut dyn FnMut(&Op)) {
    for op in ops {
        match op.kind {
            Kind::Loop(index) => program.loops[index as usize].for_each_turn(|body| each_op(program, body, each)),
            _ => each(op),
        }
    }
}

/// What a solve reads that was there before it began.
fn reads(program: &Program, ode: &Ode) -> BTreeSet<usize> {
    let (mut read, mut written) = (BTreeSet::new(), BTreeSet::from([ode.time as usize]));
    let changes = ode.events.iter().map(|event| &event.ops).chain(ode.triggers.conditions.iter().map(|(_, ops)| ops));
    for ops in [&ode.body, &ode.triggers.watch].into_iter().chain(changes) {
        each_op(program, ops, &mut |op| {
            op.each_read(&program.constants, &mut |at| _ = read.insert(at));
            op.each_written(&program.constants, &mut |at| _ = written.insert(at));
        });
    }
    let times = ode.events.iter().filter_map(|event| event.moving_time).map(|at| at as usize);
    let states = (ode.states as usize..).take(ode.uses.len());
    written.extend((ode.rates as usize..).take(ode.uses.len()));
    read.difference(&written).copied().chain(times).chain(states).collect()
}

/// For each solve, what it reads that depends on the point.
pub fn inputs(program: &Program) -> Vec<Vec<Input>> {
    // What each address that varies is an affine function of, by a number of its own, and with what factor.
    let mut origins: Vec<Option<(usize, f64)>> = vec![None; program.memory];
    let mut fresh = (0..).map(|number| (number, 1.0));
    program.inputs.iter().for_each(|&at| origins[at as usize] = fresh.next());
    let mut inputs = vec![Vec::new(); program.odes.len()];
    each_op(program, if inputs.is_empty() { &[] } else { &program.ops }, &mut |op| {
        if let Kind::Ode(index) = op.kind {
            let (ode, mut groups) = (&program.odes[index as usize], BTreeMap::<usize, Input>::new());
            for (at, (origin, factor)) in reads(program, ode).into_iter().filter_map(|at| Some((at, origins[at]?))) {
                groups.entry(origin).or_default().push((at as u32, factor));
            }
            results(ode).for_each(|at| origins[at] = fresh.next().filter(|_| !groups.is_empty()));
            inputs[index as usize].extend(groups.into_values());
            return;
        }
        let mut any = false;
        op.each_read(&program.constants, &mut |at| any |= origins[at].is_some());
        op.each_written(&program.constants, &mut |at| {
            let kept = elements::affine(op, at, &program.constants)
                .and_then(|(from, slope)| origins[from].map(|(origin, factor)| (origin, factor * slope)));
            origins[at] = kept.filter(|(_, factor)| factor.is_normal()).or_else(|| fresh.next().filter(|_| any));
        });
    });
    inputs
}

/// Runs a solve, and keeps the slope of each result by each input.
#[inline(never)]
pub fn record(machine: &mut Machine, op: &Op, inputs: &[Input], memory: &mut [Lane], tape: &mut Vec<Lane>) {
    let Kind::Ode(index) = op.kind else { return };
    let (program, failures) = (machine.program, machine.failures);
    let ode = &program.odes[index as usize];
    let states = ode.states as usize..ode.states as usize + ode.uses.len();
    let initial = memory[states.clone()].to_vec();
    machine::run(machine, std::slice::from_ref(op), memory);
    let (usual, solved): (Vec<Lane>, Lane) = (results(ode).map(|at| memory[at]).collect(), memory[ode.solved as usize]);
    let laxity = if inputs.len() > FEW_INPUTS { LAXITY } else { 1.0 };
    let mut twin =
        Machine { linear: machine.linear.take(), ..Machine::new(program, machine.generator.clone(), laxity) };
    // Returns how far the input's first address moved. That one is given the slope of them all.
    let mut solve_again = |memory: &mut [Lane], input: &[(u32, f64)]| {
        memory[states.clone()].copy_from_slice(&initial);
        (memory[ode.solved as usize], twin.failures) = (solved, failures);
        let before: Vec<Lane> = input.iter().map(|&(at, _)| memory[at as usize]).collect();
        let sizes = before.iter().zip(input).map(|(value, (_, factor))| (*value / (*factor).into()).abs());
        let least =
            sizes.fold(Lane::ZERO, |least, size| size.if_positive(least.if_positive(least.min(size), size), least));
        let nudge = least.if_positive(least, 1.0.into()) * NUDGE.into();
        for &(at, factor) in input {
            memory[at as usize] = memory[at as usize].plus_product(nudge, factor.into());
        }
        machine::run(&mut twin, std::slice::from_ref(op), memory);
        input.iter().zip(before).for_each(|(&(at, _), before)| memory[at as usize] = before);
        nudge * input.first().map_or(0.0, |&(_, factor)| factor).into()
    };
    let mut lax = Vec::new();
    if laxity > 1.0 {
        solve_again(memory, &[]);
        lax.extend(results(ode).map(|at| memory[at]));
    }
    for input in inputs {
        let change = solve_again(memory, input);
        for (at, unmoved) in results(ode).zip(if lax.is_empty() { &usual } else { &lax }) {
            let slope = (memory[at] - *unmoved) / change;
            tape.push(each!(l => if slope.0[l].is_finite() { slope.0[l] } else { 0.0 }));
        }
    }
    results(ode).zip(usual).for_each(|(at, usual)| memory[at] = usual);
    (memory[ode.solved as usize], machine.linear) = (solved, twin.linear);
}

#[inline(always)]
pub fn undo(ode: &Ode, inputs: &[Input], tape: &[Lane], adjoints: &mut Adjoints, given: &mut Vec<Lane>) {
    given.clear();
    given.extend(results(ode).map(|at| adjoints.take(at).unwrap_or(Lane::ZERO)));
    for (input, slopes) in inputs.iter().zip(tape.chunks_exact(given.len().max(1))) {
        let mut sum = Lane::ZERO;
        for (adjoint, slope) in given.iter().zip(slopes) {
            sum = sum + weigh(*adjoint, *slope);
        }
        adjoints.add(input[0].0 as usize, sum);
    }
}
